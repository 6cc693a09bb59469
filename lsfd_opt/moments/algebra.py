"""Operations on stacks of matrices."""

import numpy as np

from lsfd_opt.inputs import Array


def adjoint(matrices: Array) -> Array:
    """A^H. A view for real matrices, so that NumPy recognises A A^T and does half the work."""
    if matrices.dtype.kind == "c":
        matrices = matrices.conj()
    return matrices.swapaxes(-1, -2)


def outer(vectors: Array) -> Array:
    """x x^H as [n, M, M], for each of the vectors [n, M]."""
    return np.asarray(vectors[:, :, None] * vectors[:, None, :].conj())


def traces(left: Array, right: Array) -> Array:
    """tr(left_o^H right_j) as [o, j], from matrices [o, M, M] and [j, M, M]."""
    return np.asarray(left.reshape(len(left), -1).conj() @ right.reshape(len(right), -1).T)
