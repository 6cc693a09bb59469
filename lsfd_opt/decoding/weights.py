"""The best LSFD weights, up to their scale.

With B the mean gains [output, sharer] of a user's pilot sharers, P their powers, and D the diagonal
of each output's non-coherent interference plus noise,

    C~ = B P B^H + D,    a = C~^-1 b,

where b is the user's own column of B. Corollary 2's C leaves the user's own signal out of C~, which
changes only the scale of a. So all sharers of one pilot can use one solve.

Correlated stations add a matrix X to C~, which is sum_j p_j Q_nj without the diagonal that D has.
"""

import numpy as np

from lsfd_opt.decoding import algebra
from lsfd_opt.inputs import Array


def best_weights(
    mean: Array,
    own: Array,
    place: Array,
    power: Array,
    noncoherent: Array,
    cross: Array | None = None,
) -> Array:
    """C~^-1 b for each member of each group, as [group, output, member, lane].

    Args:
        mean: B as [group, output, sharer, lane].
        own, place: the members' columns of B, and their places [group, member] among the sharers.
        power: P as [group, sharer, lane].
        noncoherent: D as [group, output, lane].
        cross: X as [group, output, output, lane], for groups of one member.
    """
    outputs, sharers = mean.shape[1:3]
    if cross is None and outputs > max(sharers, algebra.SMALL_MATRIX):
        return _through_sharers(mean, place, power, noncoherent)
    matrix = algebra.product(mean * power[:, None], _adjoint(mean))
    algebra.diagonal(matrix)[...] += noncoherent
    if cross is not None:
        matrix = matrix + cross
    return algebra.solve(matrix, own)


def _through_sharers(mean: Array, place: Array, power: Array, noncoherent: Array) -> Array:
    """The same vector as D^-1 B (I + P G)^-1 e, with G = B^H D^-1 B and e the member's unit vector.

    That system has only as many rows as there are sharers. Their gains may differ by many decades,
    so it is solved as S (I + P G) S^-1, with S the root of G's diagonal.
    """
    whitened = mean / noncoherent[:, :, None]
    gram = algebra.product(_adjoint(mean), whitened)
    size = np.sqrt(algebra.diagonal(gram).real)[:, :, None]
    size = np.where(size > 0, size, 1)
    matrix = gram * (power[:, :, None] * size / size.swapaxes(1, 2))
    algebra.diagonal(matrix)[...] += 1
    is_member = np.arange(mean.shape[2])[:, None] == place[:, None, :]
    return algebra.product(whitened, algebra.solve(matrix, is_member[..., None] * size) / size)


def _adjoint(mean: Array) -> Array:
    return mean.conj().swapaxes(1, 2)
