"""Fast complex Gaussian draws, stored as alternate rows of real and imaginary parts."""

import functools
import itertools
from typing import Any

import numpy as np
from scipy import special

from lsfd_opt.inputs import Array

_LEVELS = 2**16
_TILE = 40


def white(rng: np.random.Generator, count: int, size: int, dtype: np.dtype[Any]) -> Array:
    """CN(0, 1) entries [2 x count, size], whose parts each take one of 65536 levels.

    This is several times faster than NumPy's normal draws. The variance is exact, and the fourth
    moment is short by less than 1e-4 of itself.
    """
    bits = rng.bit_generator.random_raw((count * size + 1) // 2).view(np.uint16)
    return _levels(dtype).take(bits[: 2 * count * size].reshape(-1, size), mode="wrap")


def band(matrices: Array, negligible: float) -> list[tuple[slice, slice]]:
    """Tiles of rows, each with the columns where some matrix [matrix, M, M] is not negligible.

    Correlation that decays along the array makes the matrices banded. `negligible` is relative to
    each matrix's largest entry.
    """
    size = matrices.shape[1]
    edges = np.linspace(0, size, max(1, size // _TILE) + 1).astype(int).tolist()
    tiles = [slice(*pair) for pair in itertools.pairwise(edges)]
    reach = np.array([abs(matrices[:, rows]).max(axis=1) for rows in tiles])
    needed = (reach > negligible * reach.max(axis=(0, 2), keepdims=True)).any(axis=1)
    return [
        (rows, slice(columns.argmax(), size - columns[::-1].argmax()))
        for rows, columns in zip(tiles, needed, strict=True)
    ]


class Colouring:
    """Multiplies white draws by the band of matrices [matrix, M, M]."""

    def __init__(self, matrices: Array, negligible: float) -> None:
        self._pieces = [
            (rows, columns, np.ascontiguousarray(matrices[:, rows, columns].swapaxes(1, 2)))
            for rows, columns in band(matrices, negligible)
        ]

    def apply(self, draws: Array, out: Array) -> None:
        """Fill out[2 x sample, matrix, M] from draws [2 x sample, M]."""
        for rows, columns, piece in self._pieces:
            part, target = draws[:, columns], out[:, :, rows].swapaxes(0, 1)
            if piece.dtype.kind == "c":
                product = (part[::2] + 1j * part[1::2]) @ piece
                target[:, ::2], target[:, 1::2] = product.real, product.imag
            else:
                np.matmul(part, piece, out=target)


@functools.cache
def _levels(dtype: np.dtype[Any]) -> Array:
    """The signed root mean square of N(0, 1/2) over each of the equally likely slices."""
    share = np.arange(1, _LEVELS // 2 + 1) / _LEVELS
    edge = special.ndtri(share)
    energy = share - edge * np.exp(-(edge**2) / 2) / np.sqrt(2 * np.pi)  # Of x^2, up to the edge.
    size = np.sqrt(_LEVELS / 2 * np.diff(energy, prepend=0))
    return np.concatenate([-size, size[::-1]]).astype(dtype)
