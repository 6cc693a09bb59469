"""Textbook formulations, for a generic solver to check the tailored algorithms against."""

import cvxpy as cp
import numpy as np
from scipy import sparse

from lsfd_opt.inputs import Array
from lsfd_opt.models import solving
from lsfd_opt.models.numerics import inverse, summing
from lsfd_opt.models.uplink_sums import Entries, terms
from lsfd_opt.moments.moments import Moments

_ACCURACY = 1e-10


def best_sinr(moments: Moments, mask: Array, power: Array, solver: str) -> Array:
    """The largest SINR [user] over the weights: least interference subject to a^H b = 1."""
    free = Entries(moments, mask)
    unit = inverse(np.sqrt(moments.variance @ power + moments.noise))[free.output]
    shape = len(free.decoded), len(free.user)
    heard = sparse.csr_array((unit[free.entry] * free.mean_gain, (free.product, free.entry)), shape)
    own = free.decoded == free.sharer
    size = np.sqrt(abs(heard[own]).power(2).sum(axis=1))
    if not size.any():
        return np.zeros(moments.users)
    signal = (sparse.diags_array(inverse(size)) @ heard[own])[size > 0]
    leak = sparse.diags_array(np.sqrt(power)[free.sharer] * ~own) @ heard
    conj_a = cp.Variable(len(free.user), complex=True)
    leaked = leak @ conj_a
    parts = cp.hstack([cp.real(leaked), cp.imag(leaked), cp.real(conj_a), cp.imag(conj_a)])
    problem = cp.Problem(cp.Minimize(cp.sum_squares(parts)), [signal @ conj_a == 1])
    _solve(problem, "the best-SINR problem", solver)
    interference = np.bincount(free.decoded, abs(leak @ conj_a.value) ** 2, moments.users)
    interference += np.bincount(free.user, abs(conj_a.value) ** 2, moments.users)
    return np.asarray(power * size**2 * inverse(interference))


def max_min_gp(moments: Moments, weights: Array, on: Array, solver: str) -> float:
    """The max-min SE of the users in `on` for fixed weights, as a geometric program.

    Maximise t subject to t (leak p + noise)_n / (|gain_n|^2 p_n) <= 1, in ln t and ln(p / Pmax).
    """
    leak, noise = _per_signal(moments, weights, on)
    limit = moments.max_power_mw[on]
    log_t, log_p = cp.Variable(), cp.Variable(len(limit))
    decoded, source = np.nonzero(leak)
    exponent = np.log(leak[decoded, source] * limit[source] / limit[decoded])
    interference = cp.exp(exponent + log_p[source] - log_p[decoded] + log_t)
    floor = cp.exp(np.log(noise / limit) - log_p + log_t)
    constraints = [summing(decoded, len(limit)) @ interference + floor <= 1, log_p <= 0]
    _solve(cp.Problem(cp.Maximize(log_t), constraints), "the geometric program", solver)
    return float(moments.prelog * np.log1p(np.exp(log_t.value)) / np.log(2))


def min_power_lp(
    moments: Moments, weights: Array, on: Array, target_se: float, solver: str
) -> float:
    """The least total power in mW for fixed weights, as a linear program."""
    leak, noise = _per_signal(moments, weights, on)
    sinr = np.expm1(np.log(2) * target_se / moments.prelog)
    alone = sinr * noise  # Each user's power without interference serves as its unit.
    x = cp.Variable(len(alone))
    ceiling = alone / moments.max_power_mw[on]
    constraints = [x >= (sinr * leak * alone / alone[:, None]) @ x + 1, x >= 0]
    constraints.append(cp.multiply(ceiling, x) <= 1)
    objective = cp.Minimize(alone / alone.sum() @ x)
    _solve(cp.Problem(objective, constraints), "the linear program", solver)
    return float(alone @ x.value)


def _per_signal(moments: Moments, weights: Array, on: Array) -> tuple[Array, Array]:
    gain, leak, noise = terms(moments, weights)
    signal = abs(gain[on]) ** 2
    return leak[np.ix_(on, on)] / signal[:, None], noise[on] / signal


def _solve(problem: cp.Problem, what: str, solver: str) -> None:
    if not solving.solve(problem, what, solver, _ACCURACY):
        raise solving.failure(what, solver, "it was reported infeasible")
