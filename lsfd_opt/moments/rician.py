"""Estimators and MR moments with a line of sight, h = m exp(j phase) + CN(0, R).

With Q = R + m m^H and pilot amplitudes alpha, a station observes y = sum_i alpha_i h_i + CN(0, I).
What it cannot predict has the covariance X: R if it knows the phases, and Q if it does not. Then
Psi = sum_i alpha_i^2 X_i + I, and an estimate is u + A (y - E{y}), with u = 0 for an unknown phase.
"""

from typing import NamedTuple

import numpy as np

from lsfd_opt.inputs import Array
from lsfd_opt.moments import estimators
from lsfd_opt.moments.estimators import adjoint
from lsfd_opt.network.network import Network


class Filters(NamedTuple):
    """Some users' estimators at one station. `phase` is as the estimator treats it."""

    phase: str
    los: Array  # m, [any user, M]
    spread: Array  # X, [any user, M, M]
    alpha: Array  # [user, any user], zero across pilots.
    psi: Array  # [user, M, M]
    matrix: Array  # A, [user, M, M]
    mean: Array  # u, [user, M]


def filters(network: Network, bs: int, users: Array, estimator: str) -> Filters:
    """Rayleigh fading is the case m = 0."""
    spread, phase = network.links.matrices(bs), network.los_phase
    los = np.zeros(spread.shape[:2]) if network.los is None else network.los[bs]
    if estimator == "ls" and phase == "known":  # LS makes no use of the phases.
        phase = "unknown"
    if phase == "unknown":
        spread = spread + outer(los)
    energy = estimators.pilot_energy(network)
    alpha = np.sqrt(energy) * (network.pilot[users, None] == network.pilot)
    psi = estimators.observation_covariance(spread, alpha**2)
    matrix = estimators.estimator_matrix(estimator, energy[users], spread[users], psi)
    mean = np.einsum("nab,nb->na", matrix, alpha @ los) if estimator == "ls" else los[users]
    return Filters(phase, los, spread, alpha, psi, matrix, mean * (phase != "unknown"))


def mr_moments(
    network: Network, bs: int, users: Array, estimator: str
) -> tuple[Array, Array, Array]:
    """b, c [output, user] and d [output] of one station's outputs for `users`. With S = A Psi A^H,

    fixed    b = alpha_j tr(A^H R_j) + u^H m_j   c = tr(S Q_j) + u^H R_j u   d = tr S + |u|^2
    known    the same, but another user's u^H m_j turns at random, so it counts in c instead
    unknown  b = alpha_j tr(A^H Q_j)   c = tr(S Q_j) - alpha_j^2 |m_j^H A m_j|^2   d = tr S
    """
    phase, m, x, alpha, psi, a, u = filters(network, bs, users, estimator)
    s = a @ psi @ adjoint(a)
    b, d = alpha * _traces(a, x), np.trace(s, axis1=1, axis2=2).real + (abs(u) ** 2).sum(axis=1)
    if phase == "unknown":
        return b, _traces(s, x).real - abs(alpha * _traces(a, outer(m))) ** 2, d
    c = (_traces(s, x + outer(m)) + _traces(outer(u), x)).real
    direct = u.conj() @ m.T
    steady = (phase == "fixed") | (users[:, None] == np.arange(network.users))
    return b + direct * steady, c + abs(direct) ** 2 * ~steady, d


def error_covariances(made: Filters) -> Array:
    """E{e e^H} of e = h - estimate, as [user, M, M], from the filters of all users."""
    cross = np.diag(made.alpha)[:, None, None] * made.matrix @ made.spread
    estimate = made.matrix @ made.psi @ adjoint(made.matrix)
    bias = (made.los - made.mean) * (made.phase == "fixed")
    return np.asarray(made.spread - cross - adjoint(cross) + estimate + outer(bias))


def outer(vectors: Array) -> Array:
    return np.asarray(vectors[:, :, None] * vectors[:, None, :].conj())


def _traces(left: Array, right: Array) -> Array:
    """tr(left_o^H right_j) as [o, j]."""
    return np.asarray(left.reshape(len(left), -1).conj() @ right.reshape(len(right), -1).T)
