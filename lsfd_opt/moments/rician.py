"""Estimators and MR moments with a line of sight, h = m exp(j phase) + CN(0, R).

With Q = R + m m^H and pilot amplitudes alpha, a station observes y = sum_i alpha_i h_i + CN(0, I).
What it cannot predict has the covariance X: R if it knows the phases, and Q if it does not. Then
Psi = sum_i alpha_i^2 X_i + I, and an estimate is u + A (y - E{y}), with u = 0 for an unknown phase.
"""

from typing import NamedTuple

import numpy as np

from lsfd_opt.inputs import Array
from lsfd_opt.moments import estimators
from lsfd_opt.moments.algebra import adjoint, outer, traces
from lsfd_opt.moments.statistics import Statistics
from lsfd_opt.network.network import Network


class Filters(NamedTuple):
    """Some users' estimators at one station. `phase` is as the estimator treats it."""

    phase: str
    los: Array  # m, [any user, M]
    unpredictable: Array  # X, [any user, M, M]
    alpha: Array  # [user, any user], zero across pilots.
    psi: Array  # [user, M, M]
    matrix: Array  # A, [user, M, M]
    mean: Array  # u, [user, M]

    def estimate_covariance(self) -> Array:
        """S = A Psi A^H, [user, M, M]."""
        return np.asarray(self.matrix @ self.psi @ adjoint(self.matrix))


def filters(network: Network, bs: int, users: Array, estimator: str) -> Filters:
    """The estimators of `users` at station `bs`. Rayleigh fading is the case m = 0."""
    phase = network.los_phase
    if estimator == "ls" and phase == "known":  # LS makes no use of the phases.
        phase = "unknown"
    los = np.zeros((network.users, network.antennas)) if network.los is None else network.los[bs]
    unpredictable = network.links.matrices(bs)
    if phase == "unknown":
        unpredictable = unpredictable + outer(los)

    pilots, place = np.unique(network.pilot[users], return_inverse=True)
    on_pilots = estimators.energy_on_pilots(network, pilots)
    alpha = np.sqrt(on_pilots)[place]
    psi = estimators.observation_covariance(unpredictable, on_pilots)[place]
    energy = estimators.pilot_energy(network)[users]
    matrix = estimators.estimator_matrix(estimator, energy, unpredictable[users], psi)
    if phase == "unknown":
        mean = np.zeros_like(los[users])
    elif estimator == "ls":  # Its estimate is A y, so u = A E{y}.
        mean = np.einsum("nab,nb->na", matrix, alpha @ los)
    else:
        mean = los[users]
    return Filters(
        phase=phase,
        los=los,
        unpredictable=unpredictable,
        alpha=alpha,
        psi=psi,
        matrix=matrix,
        mean=mean,
    )


def mr_moments(network: Network, bs: int, users: Array, estimator: str) -> Statistics:
    """b, c [output, user] and d [output] of one station's outputs for `users`. With S = A Psi A^H,

    fixed    b = alpha_j tr(A^H R_j) + u^H m_j   c = tr(S Q_j) + u^H R_j u   d = tr S + |u|^2
    known    the same, but another user's u^H m_j turns at random, so it counts in c instead
    unknown  b = alpha_j tr(A^H Q_j)   c = tr(S Q_j) - alpha_j^2 |m_j^H A m_j|^2   d = tr S
    """
    made = filters(network, bs, users, estimator)
    alpha = made.alpha
    a = made.matrix
    m = made.los
    s = made.estimate_covariance()
    u = made.mean
    d = np.trace(s, axis1=1, axis2=2).real + (abs(u) ** 2).sum(axis=1)

    if made.phase == "unknown":
        q = made.unpredictable
        b = alpha * traces(a, q)
        c = traces(s, q).real - abs(alpha * traces(a, outer(m))) ** 2
        return Statistics(b, c, d)

    r = made.unpredictable
    b = alpha * traces(a, r)
    c = (traces(s, r + outer(m)) + traces(outer(u), r)).real
    los_gain = u.conj() @ m.T  # u^H m_j
    if made.phase == "fixed":
        return Statistics(b + los_gain, c, d)
    is_owner = users[:, None] == np.arange(network.users)
    b = b + np.where(is_owner, los_gain, 0)
    c = c + np.where(is_owner, 0, abs(los_gain) ** 2)
    return Statistics(b, c, d)


def error_covariances(made: Filters) -> Array:
    """E{e e^H} of e = h - estimate, as [user, M, M], from the filters of all users.

    It is X - alpha A X - (alpha A X)^H + S + bias bias^H, where alpha is the user's own amplitude.
    The bias is m - u for a fixed phase, and otherwise 0.
    """
    cross = np.diag(made.alpha)[:, None, None] * made.matrix @ made.unpredictable
    bias = made.los - made.mean if made.phase == "fixed" else np.zeros_like(made.los)
    return np.asarray(
        made.unpredictable - cross - adjoint(cross) + made.estimate_covariance() + outer(bias)
    )
