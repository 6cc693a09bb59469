"""Linear algebra on arrays whose last axis holds lanes.

A *lane* is one of several independent problems that are worked side by side: the drops of a sweep,
or the starts of a search on one drop.

Tiny matrices are worked entry by entry across the lanes, which beats a LAPACK call for each by
an order of magnitude. Larger ones, and single lanes, go to BLAS. With two or more lanes, no
lane's rounding depends on the others, so a sweep's results do not depend on its chunks.
"""

import numpy as np
from scipy import sparse

from lsfd_opt.inputs import Array

# Added to denominators that are zero only when the numerator is.
TINY = 1e-300
# Matrices up to this size are worked entry by entry.
SMALL_MATRIX = 6


def squared(values: Array) -> Array:
    """|values|^2."""
    if values.dtype.kind == "c":
        return np.asarray(values.real**2 + values.imag**2)
    return np.asarray(values * values)


def product(left: Array, right: Array) -> Array:
    """Matrix products of [group, i, k, lane] and [group, k, j, lane]."""
    if _is_entrywise(left, right):
        return np.asarray(np.einsum("gikb,gkjb->gijb", left, right))
    return _lanes_last(_lanes_first(left) @ _lanes_first(right))


def diagonal(matrix: Array) -> Array:
    """A view [group, i, lane] of the diagonals of [group, i, i, lane], which can be written to."""
    return np.asarray(np.einsum("giib->gib", matrix))


def solve(matrix: Array, right: Array) -> Array:
    """Solve [group, i, i, lane] systems that need no pivoting. `matrix` is overwritten."""
    if _is_entrywise(matrix, right):
        return _gauss_jordan(matrix, right)
    # Outputs may differ by many decades, so give the matrix a diagonal of ones first.
    scale = 1 / np.sqrt(diagonal(matrix).real)[:, :, None]
    matrix *= scale * scale.swapaxes(1, 2)
    solved = np.linalg.solve(_lanes_first(matrix), _lanes_first(right * scale))
    return np.asarray(_lanes_last(solved) * scale)


def apply(matrices: Array, vectors: Array) -> Array:
    """Matrices [lane or 1, i, k] times vectors [k, lane], as [i, lane]."""
    if len(matrices) == 1:
        return np.asarray(matrices[0] @ vectors)
    columns = np.ascontiguousarray(vectors.T)[:, :, None]
    return np.ascontiguousarray((matrices @ columns)[:, :, 0].T)


def total(values: Array) -> Array:
    """Sum [lane] over users."""
    return np.asarray(values.sum(axis=0))


class Scatter:
    """Adds the rows of several blocks into `size` rows, at fixed indices."""

    def __init__(self, indices: list[Array], size: int) -> None:
        flat = np.concatenate([index.ravel() for index in indices])
        self._order = None
        self._matrix = None
        if np.array_equal(np.sort(flat), np.arange(size)):  # Nothing to add: only reorder.
            self._order = np.argsort(flat)
        else:
            ones = np.ones(len(flat))
            column_starts = np.arange(len(flat) + 1)
            self._matrix = sparse.csc_array((ones, flat, column_starts), shape=(size, len(flat)))

    def __call__(self, blocks: list[Array]) -> Array:
        rows = [block.reshape(-1, block.shape[-1]) for block in blocks]
        flat = rows[0] if len(rows) == 1 else np.concatenate(rows)
        if self._order is not None:
            return flat.take(self._order, axis=0)
        return np.asarray(self._matrix @ flat)


def _gauss_jordan(matrix: Array, right: Array) -> Array:
    """Eliminate on the rows of [matrix, right], held as [row, column, group, lane]."""
    size = matrix.shape[1]
    right = np.broadcast_to(right, (*right.shape[:3], matrix.shape[3]))
    rows = np.concatenate([matrix.transpose(1, 2, 0, 3), right.transpose(1, 2, 0, 3)], axis=1)
    rows = np.ascontiguousarray(rows)
    for k in range(size):
        pivot_row = rows[k, k + 1 :]
        pivot_row *= 1 / rows[k, k]
        for i in range(size):
            if i != k:
                rows[i, k + 1 :] -= rows[i, k] * pivot_row
    return rows[:, size:].transpose(2, 0, 1, 3)


def _is_entrywise(left: Array, right: Array) -> bool:
    lanes = max(left.shape[3], right.shape[3])
    size = max(left.shape[1], left.shape[2], right.shape[2])
    return bool(lanes > 1 and size <= SMALL_MATRIX)


def _lanes_first(values: Array) -> Array:
    return np.ascontiguousarray(values.transpose(3, 0, 1, 2))


def _lanes_last(values: Array) -> Array:
    return np.ascontiguousarray(values.transpose(1, 2, 3, 0))
