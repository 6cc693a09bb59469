"""Products and traces that skip the negligible entries of matrices.

Correlation that decays along the array makes the matrices banded. The band is covered by tiles,
each a range of rows with the columns that matter there, so that the work stays in dense products.
`negligible` is relative to each matrix's largest entry.
"""

import itertools
from typing import NamedTuple

import numpy as np

from lsfd_opt.inputs import Array
from lsfd_opt.moments.algebra import adjoint
from lsfd_opt.moments.simulation.draws import joined

# Smaller tiles follow the band more closely, but make each product less efficient.
_TILE_ROWS = 40


class _Tile(NamedTuple):
    rows: slice
    columns: slice
    entries: Array  # [matrix, row, column]


class BandedProduct:
    """Multiplies vectors by each of some matrices [matrix, M, M]."""

    def __init__(self, matrices: Array, negligible: float) -> None:
        self._tiles = []
        for rows, columns in _band(matrices, negligible):
            # Samples are rows, so `apply` needs the transposes contiguous.
            transposed = np.ascontiguousarray(matrices[:, rows, columns].swapaxes(1, 2))
            self._tiles.append(_Tile(rows, columns, transposed.swapaxes(1, 2)))

    def apply(self, vectors: Array, *, out: Array) -> None:
        """Fill out [2 x sample, matrix, M] from vectors [2 x sample, M], split as in `draws.py`."""
        for rows, columns, entries in self._tiles:
            transposed = entries.swapaxes(1, 2)
            target = out[:, :, rows].swapaxes(0, 1)  # [matrix, 2 x sample, row]
            if entries.dtype.kind == "c":
                product = joined(vectors[:, columns]) @ transposed
                target[:, ::2] = product.real
                target[:, 1::2] = product.imag
            else:
                np.matmul(vectors[:, columns], transposed, out=target)


class BandedTraces:
    """tr(C S) for each of some Hermitian C [matrix, M, M], where S = sum v v^H grows by chunks.

    tr(C S) = sum_ab C[a, b] S^T[a, b], and the terms below the diagonal are the conjugates of
    those above. So only the upper band of S^T is kept, as a list with an array for each tile.
    """

    def __init__(self, matrices: Array, negligible: float) -> None:
        self.is_real = matrices.dtype.kind == "f"
        self._tiles = []
        for rows, columns in _band(matrices, negligible):
            upper = slice(rows.start, max(rows.stop, columns.stop))
            entries = matrices[:, rows, upper].copy()
            # A tile starts with a square on the diagonal. The rest stands for the lower band too.
            height = rows.stop - rows.start
            entries[:, :, height:] *= 2
            self._tiles.append(_Tile(rows, upper, entries))

    def zeros(self, batches: int, outputs: int) -> list[Array]:
        """S = 0 for each batch and output: [batch, output, row, column] for each tile."""
        return [
            np.zeros((batches, outputs, *tile.entries.shape[1:]), tile.entries.dtype)
            for tile in self._tiles
        ]

    def add(self, outer_sums: list[Array], batch: int, v: Array) -> None:
        """Add sum v v^H to this batch's S, for v [output, sample, M]."""
        for tile, outer_sum in zip(self._tiles, outer_sums, strict=True):
            outer_sum[batch] += adjoint(v[:, :, tile.rows]) @ v[:, :, tile.columns]

    def traces(self, outer_sums: list[Array]) -> tuple[Array, Array]:
        """tr(C S) as [batch, output, matrix], and tr S as [batch, output], in double precision."""
        with_matrices = []
        alone = []
        for tile, outer_sum in zip(self._tiles, outer_sums, strict=True):
            with_matrices.append(np.tensordot(outer_sum, tile.entries, axes=((2, 3), (1, 2))).real)
            alone.append(np.trace(outer_sum, axis1=2, axis2=3).real)
        return np.sum(with_matrices, axis=0, dtype=float), np.sum(alone, axis=0, dtype=float)


def _band(matrices: Array, negligible: float) -> list[tuple[slice, slice]]:
    """Ranges of rows, each with the columns where some matrix [matrix, M, M] is not negligible."""
    antennas = matrices.shape[1]
    tiles = max(1, antennas // _TILE_ROWS)
    edges = np.linspace(0, antennas, tiles + 1).astype(int).tolist()
    row_ranges = [slice(*pair) for pair in itertools.pairwise(edges)]
    # The largest entry of each [tile, matrix, column].
    peak = np.array([abs(matrices[:, rows]).max(axis=1) for rows in row_ranges])
    matrix_peak = peak.max(axis=(0, 2), keepdims=True)
    needed = (peak > negligible * matrix_peak).any(axis=1)  # [tile, column]
    band = []
    for rows, is_needed in zip(row_ranges, needed, strict=True):
        start = is_needed.argmax()
        stop = antennas - is_needed[::-1].argmax()
        band.append((rows, slice(start, stop)))
    return band
