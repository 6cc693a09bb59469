"""Two small array tools for writing models."""

import numpy as np
from scipy import sparse

from lsfd_opt.inputs import Array


def summing(index: Array, size: int) -> sparse.csr_array:
    """The matrix that adds entry i of a vector into place index[i]."""
    count = len(index)
    return sparse.csr_array((np.ones(count), (index, np.arange(count))), (size, count))


def inverse(values: Array) -> Array:
    """1 / values, and 0 where they vanish."""
    values = np.asarray(values)
    return np.asarray(np.divide(1, values, out=np.zeros_like(values), where=abs(values) > 1e-280))
