"""Textbook formulations, for a generic solver to check the tailored algorithms against.

Throughout, `served` is a boolean [user] that selects the users who count. The others are silent.
"""

import cvxpy as cp
import numpy as np
from scipy import sparse

from lsfd_opt.inputs import Array
from lsfd_opt.models.numerics import inverse_or_zero, sinr_for, squared_row_norms, summing_matrix
from lsfd_opt.models.solving import solve_feasible
from lsfd_opt.models.uplink_sums import FreeWeights, sinr_terms
from lsfd_opt.moments.moments import Moments

# Far below the tolerance of any check, so that a difference is not the solver's.
_ACCURACY = 1e-10


def best_sinr(moments: Moments, mask: Array, power_mw: Array, solver: str) -> Array:
    """The largest SINR [user] over the weights, which Corollary 2 gives in closed form.

    The SINR does not depend on the scale of a_n. So fix the signal a_n^H b_n, and minimise

        sum_{j != n} p_j |a_n^H b_j|^2 + sum_o |a_no|^2 (c_o . p + d_o).

    The variable x is conj(a) in the unit that makes the second sum |x_n|^2. The users' problems are
    separate, so one program minimises their sum.
    """
    free = FreeWeights(moments, mask)
    products = free.product_matrix(free.whitening(power_mw))
    signal = products[free.is_signal]
    # Each signal is fixed at the norm of its row, which keeps x near 1.
    signal_norm = np.sqrt(squared_row_norms(signal))
    if not signal_norm.any():
        return np.zeros(moments.users)
    unit_signal = (sparse.diags_array(inverse_or_zero(signal_norm)) @ signal)[signal_norm > 0]
    interferer_amplitude = np.where(free.is_signal, 0, np.sqrt(power_mw)[free.heard])
    leak = sparse.diags_array(interferer_amplitude) @ products

    x = cp.Variable(len(free.user), complex=True)
    leaked = leak @ x
    parts = cp.hstack([cp.real(leaked), cp.imag(leaked), cp.real(x), cp.imag(x)])
    problem = cp.Problem(cp.Minimize(cp.sum_squares(parts)), [unit_signal @ x == 1])
    solve_feasible(problem, "the best-SINR problem", solver, _ACCURACY)

    coherent = np.bincount(free.decoded, weights=abs(leak @ x.value) ** 2, minlength=moments.users)
    noncoherent = np.bincount(free.user, weights=abs(x.value) ** 2, minlength=moments.users)
    return np.asarray(power_mw * signal_norm**2 * inverse_or_zero(coherent + noncoherent))


def max_min_gp(moments: Moments, weights: Array, served: Array, solver: str) -> float:
    """The max-min SE for fixed weights [bs, user], as a geometric program.

    Maximise t subject to t (leak[n] . p + noise_n) / p_n <= 1 for each user n, and p <= Pmax.
    The variables are ln t and ln(p / Pmax).
    """
    leak, noise = _relative_to_signal(moments, weights, served)
    limit = moments.max_power_mw[served]
    decoded, heard = np.nonzero(leak)
    log_leak = np.log(leak[decoded, heard] * limit[heard] / limit[decoded])

    log_sinr = cp.Variable()
    log_power = cp.Variable(len(limit))
    leak_terms = cp.exp(log_leak + log_power[heard] - log_power[decoded] + log_sinr)
    noise_terms = cp.exp(np.log(noise / limit) - log_power + log_sinr)
    constraints = [
        summing_matrix(decoded, len(limit)) @ leak_terms + noise_terms <= 1,
        log_power <= 0,
    ]
    problem = cp.Problem(cp.Maximize(log_sinr), constraints)
    solve_feasible(problem, "the geometric program", solver, _ACCURACY)
    return float(moments.prelog * np.log1p(np.exp(log_sinr.value)) / np.log(2))


def min_power_lp(
    moments: Moments, weights: Array, served: Array, *, target_se: float, solver: str
) -> float:
    """The least total power in mW for fixed weights [bs, user], as a linear program.

    Minimise sum_n p_n subject to p_n >= SINR (leak[n] . p + noise_n), and 0 <= p <= Pmax. The
    variable x is p in units of the power that each user would need without interference.
    """
    leak, noise = _relative_to_signal(moments, weights, served)
    sinr = sinr_for(target_se, moments.prelog)
    unit_mw = sinr * noise
    coupling = sinr * leak * unit_mw / unit_mw[:, None]
    share_of_limit = unit_mw / moments.max_power_mw[served]

    x = cp.Variable(len(unit_mw))
    constraints = [x >= coupling @ x + 1, x >= 0, cp.multiply(share_of_limit, x) <= 1]
    problem = cp.Problem(cp.Minimize(unit_mw / unit_mw.sum() @ x), constraints)
    solve_feasible(problem, "the linear program", solver, _ACCURACY)
    return float(unit_mw @ x.value)


def _relative_to_signal(moments: Moments, weights: Array, served: Array) -> tuple[Array, Array]:
    """leak [served, served] and noise [served] such that SINR_n = p_n / (leak[n] . p + noise_n)."""
    gain, leak, noise = sinr_terms(moments, weights)
    signal = abs(gain[served]) ** 2
    return leak[np.ix_(served, served)] / signal[:, None], noise[served] / signal
