"""Convex problems in physical units, each with its closed form.

Each function takes a generator, and factors on the units of the variable and of the objective. It
returns the problem, its variable, the optimum, and another feasible point.
"""

import cvxpy as cp
import numpy as np
from scipy import optimize

from tests.moments.support import gaussian


def water_filling(rng, x_unit, f_unit):
    gain, noise = 10 ** rng.uniform(-14, -10, 8) / x_unit, 4e-13
    budget = 10 ** rng.uniform(-2, 1) * x_unit
    p = cp.Variable(8, name="p")
    rate = 20e6 * f_unit / np.log(2) * cp.sum(cp.log(noise + cp.multiply(gain, p)) - np.log(noise))
    floors = np.sort(noise / gain)
    level = ((budget + floors.cumsum()) / np.arange(1, 9)).min()
    problem = cp.Problem(cp.Maximize(rate), [cp.sum(p) <= budget, p >= 0])
    return problem, p, np.maximum(level - noise / gain, 0), np.zeros(8)


def mmse_receiver(rng, x_unit, f_unit):
    """At SNRs from -10 to 50 dB."""
    h = 1e-6 * gaussian(rng, 6, 3) / x_unit
    noise = 1e-12 / x_unit**2 / 10 ** rng.uniform(-1, 5)
    v = cp.Variable(6, complex=True, name="v")
    mse = cp.sum_squares(h.conj().T @ v - np.eye(3)[0]) + noise * cp.sum_squares(v)
    best = h @ np.linalg.solve(h.conj().T @ h + noise * np.eye(3), np.eye(3)[0])
    return cp.Problem(cp.Minimize(f_unit * mse)), v, best, best * 1j


def wmmse_powers(rng, x_unit, f_unit):
    limit = np.sqrt(0.2) * x_unit
    cost = 10 ** rng.uniform(0, 4, 10) / x_unit**2
    reward = cost * limit * 10 ** rng.uniform(-2, 0.5, 10)
    rho = cp.Variable(10, nonneg=True, name="rho")
    objective = cp.Minimize(f_unit * (cost @ cp.square(rho) - 2 * reward @ rho))
    best = np.minimum(reward / cost, limit)
    return cp.Problem(objective, [rho <= limit]), rho, best, best / 2


def station_update(rng, x_unit, f_unit):
    """One station's precoders, with a multiplier for its limit."""
    h = 10 ** rng.uniform(-6, -5, 3) * gaussian(rng, 4, 3) / x_unit
    u = 10 ** rng.uniform(4.5, 5.5, 3)
    a, limit = (h * u).conj().T, 10 ** rng.uniform(-1, 1) * x_unit**2
    x = cp.Variable((4, 3), complex=True, name="x")

    def at(multiplier):
        return a.conj().T @ np.linalg.inv(a @ a.conj().T + multiplier / x_unit**2 * np.eye(3))

    def excess(multiplier):
        return (abs(at(multiplier)) ** 2).sum() / limit - 1

    best = at(optimize.brentq(excess, 0, 1e3, xtol=1e-18) if excess(0) > 0 else 0)
    objective = cp.Minimize(f_unit * (cp.sum_squares(a @ x - np.eye(3)) + 0.1))
    return cp.Problem(objective, [cp.sum_squares(x) <= limit]), x, best, best / 2


def quadratic_transform(rng, x_unit, f_unit):
    """The power step of fractional programming."""
    reward = 10 ** rng.uniform(0, 2, 6) / np.sqrt(x_unit)
    cost, limit = 10 ** rng.uniform(1, 3, 6) / x_unit, 0.2 * x_unit
    p = cp.Variable(6, name="p")
    objective = cp.Maximize(f_unit * (2 * reward @ cp.sqrt(p) - cost @ p))
    best = np.minimum((reward / cost) ** 2, limit)
    return cp.Problem(objective, [p <= limit]), p, best, best / 2


def least_power(rng, x_unit, f_unit):
    """A linear program, at up to 99% of the largest common SINR."""
    own = 10 ** rng.uniform(-11, -8, 5) / x_unit
    leak = 10 ** rng.uniform(-13, -11, (5, 5)) * (1 - np.eye(5)) / x_unit
    sinr = rng.uniform(0.1, 0.99) / abs(np.linalg.eigvals(leak / own[:, None])).max()
    p = cp.Variable(5, nonneg=True, name="p")
    targets = cp.multiply(own, p) >= sinr * (leak @ p + 4e-13)
    best = np.linalg.solve(np.diag(own) - sinr * leak, np.full(5, sinr * 4e-13))
    return cp.Problem(cp.Minimize(f_unit * cp.sum(p)), [targets]), p, best, 2 * best


def max_min_bandwidth(rng, x_unit, f_unit):
    """With an epigraph variable, which is left out."""
    se, total = 10 ** rng.uniform(-2, 1, 6) * f_unit / x_unit, 20e6 * x_unit
    hz, least = cp.Variable(6, name="hz"), cp.Variable(name="least")
    problem = cp.Problem(cp.Maximize(least), [cp.multiply(se, hz) >= least, cp.sum(hz) == total])
    return problem, hz, total / se / (1 / se).sum(), np.full(6, total / 6)


def shared_processor(rng, x_unit, f_unit):
    """Its epigraph variable meets no constant."""
    cycles, total = 10 ** rng.uniform(7, 10, 4) * x_unit * f_unit, 2e10 * x_unit
    hz, longest = cp.Variable(4, name="hz"), cp.Variable(name="longest")
    limits = [cp.multiply(cycles, cp.inv_pos(hz)) <= longest, cp.sum(hz) <= total]
    best = total * cycles / cycles.sum()
    return cp.Problem(cp.Minimize(longest), limits), hz, best, np.full(4, total / 4)


def zero_forcing(rng, x_unit, f_unit):
    h = 10 ** rng.uniform(-7, -5, 3) * gaussian(rng, 5, 3) / x_unit
    x = cp.Variable(5, complex=True, name="x")
    problem = cp.Problem(cp.Minimize(f_unit * cp.norm(x)), [h.conj().T @ x == 1e-6 * np.eye(3)[0]])
    best = 1e-6 * np.linalg.pinv(h.conj().T)[:, 0]
    unheard = np.linalg.svd(h)[0][:, -1]
    return problem, x, best, best + np.linalg.norm(best) * unheard


KINDS = [
    water_filling,
    mmse_receiver,
    wmmse_powers,
    station_update,
    quadratic_transform,
    least_power,
    max_min_bandwidth,
    shared_processor,
    zero_forcing,
]


def mistaken(problem, variable, best, other, share):
    """The point between `best` and `other` that costs this share of the objective."""

    def value(step):
        variable.value = best + step * (other - best)
        if len(problem.variables()) > 1:
            below, above = problem.constraints[0].args
            is_max_min = isinstance(problem.objective, cp.Maximize)
            return above.value.min() if is_max_min else below.value.max()
        return problem.objective.value

    def excess(step):
        return abs(value(step) / value(0) - 1) - share

    return best + optimize.brentq(excess, 0, 1, xtol=1e-15) * (other - best)


def zero_forcing_moments(network):
    """The formula of problems/zero_forcing.py."""
    gain = network.gain
    energy = network.pilots * network.pilot_power_mw
    shared = network.pilot[:, None] == network.pilot
    gamma = energy * gain**2 / ((energy * gain) @ shared + 1)
    served = network.serving.sum(axis=1, keepdims=True)
    d = network.serving / ((network.antennas - served) * gamma)
    b = shared * gain[:, None, :] / gain[:, :, None]
    return {"b": b, "c": (gain - gamma)[:, None, :] * d[:, :, None], "d": d}
