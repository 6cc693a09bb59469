"""Small array tools for writing models."""

import numpy as np
from scipy import sparse

from lsfd_opt.inputs import Array

# Smaller values count as 0, so that an inverse can still be multiplied without overflow.
_LEAST_INVERTIBLE = 1e-280


def summing_matrix(index: Array, size: int) -> sparse.csr_array:
    """The matrix [size, entry] that adds entry i of a vector into place index[i]."""
    entries = len(index)
    return sparse.csr_array((np.ones(entries), (index, np.arange(entries))), shape=(size, entries))


def inverse_or_zero(values: Array) -> Array:
    """1 / values, and 0 where they vanish."""
    values = np.asarray(values)
    invertible = abs(values) > _LEAST_INVERTIBLE
    return np.asarray(np.divide(1, values, out=np.zeros_like(values), where=invertible))


def squared_row_norms(matrix: sparse.csr_array) -> Array:
    """sum_j |matrix[i, j]|^2, [row]."""
    return np.asarray(abs(matrix).power(2).sum(axis=1))


def sinr_for(se: float, prelog: float) -> float:
    """SINR = 2^(SE / prelog) - 1, for an SE in bit/s/Hz."""
    sinr: float = np.expm1(np.log(2) * se / prelog)
    return sinr
