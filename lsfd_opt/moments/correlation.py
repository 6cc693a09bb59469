"""The covariance between stations, which makes the diagonal c of Theorem 1 a matrix.

q[l, m, n, j] is the covariance of the gains g[l, n, j] and g[m, n, j], with the second conjugated.
So q[:, :, n, j] is a matrix Q_nj over the stations, and weights a on user n's outputs let through
a^H Q_nj a for each mW of user j.
"""

import numpy as np
from numpy.typing import ArrayLike

from lsfd_opt import inputs, memory
from lsfd_opt.errors import InputError
from lsfd_opt.inputs import Array

AXES = "[bs, bs, user decoded, user heard]"
# The checked copy, and temporary ones.
_COPIES = 3
# Q may be off by this share of c, and by the second share of |b|^2, which c is often taken from.
_ERROR_IN_C = 1e-9
_ERROR_IN_B = 1e-13
# Entries off the diagonal count by this share, so that rounding cannot take a null below 0.
_SHRINKAGE = 1 - 1e-12


def matrices(q: Array) -> Array:
    """A view of q as [user decoded, user heard, bs, bs], and back. `checked` stores it that way."""
    return q.transpose(2, 3, 0, 1)


def variances(q: Array) -> Array:
    """c as [bs, user decoded, user heard]."""
    return np.asarray(np.einsum("llnj->lnj", q).real)


def require_memory(stations: int, users: int) -> None:
    memory.require(
        memory.COMPLEX_BYTES * _COPIES * float(stations * users) ** 2,
        f"A covariance between {stations} stations, for {users} users,",
        "Use fewer",
    )


def checked(covariance: ArrayLike, b: Array, c: Array) -> Array | None:
    """A copy that is a covariance with the diagonal c, or None if it has no other entries.

    b and c are [bs, user decoded, user heard].
    """
    stations, users, _ = b.shape
    require_memory(stations, users)
    q = inputs.finite("covariance", covariance, allow_complex=True)
    inputs.shaped("covariance", q, (stations, stations, users, users), AXES)
    slack = _ERROR_IN_C * c + _ERROR_IN_B * abs(b) ** 2
    if (abs(variances(q) - c) > slack).any():
        raise InputError(
            "variance must be the diagonal of covariance, so one cannot change without the other. "
            "Change the arrays of to_arrays(full=True), and give them to Moments.from_arrays."
        )
    q = matrices(np.ascontiguousarray(matrices(q)))
    for decoded, heard in np.ndindex(users, users):
        if fault := _fault(q[:, :, decoded, heard], slack[:, decoded, heard]):
            raise InputError(
                f"The covariance for user {decoded} hearing user {heard} is not {fault}. Entry "
                "[l, m, n, j] must be E{g_l conj(g_m)} - b_l conj(b_m), in double precision."
            )
    return q if np.count_nonzero(q) > np.count_nonzero(variances(q)) else None


def _fault(matrix: Array, slack: Array) -> str | None:
    """What a covariance [bs, bs] must be and this one is not, beyond an error `slack` [bs]."""
    if (abs(matrix - matrix.conj().T) > np.sqrt(np.outer(slack, slack))).any():
        return "Hermitian"
    varies = slack > 0
    if matrix[~varies].any():
        return "positive semidefinite"
    try:
        np.linalg.cholesky((matrix + np.diag(slack))[np.ix_(varies, varies)])
    except np.linalg.LinAlgError:
        return "positive semidefinite"
    return None


def off_diagonal(q: Array, power: Array) -> Array:
    """sum_j p_j Q_nj without its diagonal, as [user decoded, bs, bs, lane] for p [user, lane]."""
    stations, _, decoded, heard = q.shape
    summed = matrices(q).reshape(decoded, heard, -1).mT @ power
    summed = summed.reshape(decoded, stations, stations, -1)
    np.einsum("nllb->nlb", summed)[...] = 0
    return np.asarray(_SHRINKAGE * summed)


def off_diagonal_of(user: int, stations: Array, q: Array, power: Array) -> Array:
    """`off_diagonal` for one decoded user at some stations, as [bs, bs] for p [user]."""
    whole = off_diagonal(q[:, :, user : user + 1], power[:, None])[0, :, :, 0]
    return np.asarray(whole[np.ix_(stations, stations)])


def through_off_diagonal(q: Array, weights: Array) -> Array:
    """a^H Q_nj a - sum_l |a_l|^2 c_lnj, as [n, j, lane], for weights a [bs, user, lane]."""
    stations, _, users, _ = q.shape
    a = weights.swapaxes(0, 1)
    q_a = (matrices(q).reshape(users, -1, stations) @ a).reshape(users, users, stations, -1)
    whole = np.einsum("nlb,njlb->njb", a.conj(), q_a).real
    apart = np.einsum("nlb,lnj->njb", abs(a) ** 2, variances(q))
    return np.asarray(_SHRINKAGE * (whole - apart))


def interference_matrices(b: Array, q: Array, d: Array, power: Array) -> Array:
    """Theorem 1's C_n = sum_j p_j Q_nj + sum_{j != n} p_j b_nj b_nj^H + diag(d_n), [user, bs, bs].

    A station whose d is 0 is left out: its row and column are those of the identity.
    """
    stations, users = d.shape
    leak = b.swapaxes(0, 1) * np.sqrt(power * (1 - np.eye(users)))[:, None]
    matrix = np.einsum("lmnj,j->nlm", q, power) + leak @ leak.conj().mT
    is_on = d.T > 0
    matrix = matrix * (is_on[:, :, None] & is_on[:, None])
    return np.asarray(matrix + np.where(is_on, d.T, 1)[:, :, None] * np.eye(stations))
