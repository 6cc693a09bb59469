"""Fast complex Gaussian draws, stored as alternate rows of real and imaginary parts."""

import functools
import itertools
from typing import Any

import numpy as np

from lsfd_opt.inputs import Array

_LEVELS = 2**16
_TILE = 40


def white(rng: np.random.Generator, count: int, size: int, dtype: np.dtype[Any]) -> Array:
    """CN(0, 1) entries [2 x count, size]: a radius and a phase, each one of 65536 levels.

    This is four times faster than NumPy's normal draws. The variance is exact, and the fourth
    moment is short by less than 1e-5 of itself.
    """
    bits = rng.bit_generator.random_raw((count * size + 1) // 2).view(np.uint16)
    level, phase = bits[: 2 * count * size].reshape(2, count, size)
    radii, circle = _tables(dtype)
    radius, point = radii.take(level, mode="wrap"), circle.take(phase, mode="wrap")
    rows = np.empty((count, 2, size), dtype)
    np.multiply(radius, point.real, out=rows[:, 0])
    np.multiply(radius, point.imag, out=rows[:, 1])
    return rows.reshape(-1, size)


class Colouring:
    """Multiplies white draws by matrices [matrix, M, M], skipping what rounding would lose.

    Correlation that decays along the array makes the matrices banded to working precision.
    """

    def __init__(self, matrices: Array) -> None:
        size = matrices.shape[1]
        edges = np.linspace(0, size, max(1, size // _TILE) + 1).astype(int).tolist()
        tiles = [slice(*pair) for pair in itertools.pairwise(edges)]
        reach = np.array([abs(matrices[:, rows]).max(axis=1) for rows in tiles])
        least = np.finfo(matrices.dtype).eps * reach.max(axis=(0, 2), keepdims=True)
        self._pieces = []
        for rows, needed in zip(tiles, (reach >= least).any(axis=1), strict=True):
            columns = slice(needed.argmax(), size - needed[::-1].argmax())
            piece = np.ascontiguousarray(matrices[:, rows, columns].swapaxes(1, 2))
            self._pieces.append((rows, columns, piece))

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
def _tables(dtype: np.dtype[Any]) -> tuple[Array, Array]:
    """Each squared radius is the mean of the exponential law over one equally likely slice."""
    tail = np.arange(1, _LEVELS + 1) / _LEVELS
    radii = np.sqrt(_LEVELS * np.diff(tail * (1 - np.log(tail)), prepend=0))
    circle = np.exp(2j * np.pi * tail)
    return radii.astype(dtype), circle.astype(np.result_type(dtype, np.complex64))
