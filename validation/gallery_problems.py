"""The gallery's problems, each written once for both CVXPY and NumPy.

`write(xp, rate, power, variable, context)` returns an objective to maximise, and pairs (high, low)
that mean high >= low. Where Model gets a non-smooth atom instead, that is `direct`, and `own` gives
the smooth form's variables from the rates.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass

import cvxpy as cp
import numpy as np

import lsfd_opt as lo


class Context:
    """A drop, in units with `hz` for 1 bit/s/Hz and `per_mw` for 1 mW."""

    def __init__(self, network, hz, per_mw):
        self.moments, self.hz, self.per_mw = lo.closed_form(network), hz, per_mw
        self.users, self.limit = network.users, per_mw * network.max_power_mw
        self.fair = hz * lo.max_min_se(self.moments).se.min()
        self.full = hz * lo.evaluate(self.moments).se
        self.cells = 1.0 * (np.unique(network.cell)[:, None] == network.cell)
        self.heard = network.gain[:3] * (10**-9.6 if per_mw < 1 else 1)
        self.priority = np.linspace(1, 3, network.users)


@dataclass
class Problem:
    write: Callable
    logarithmic: bool = False
    direct: Callable | None = None
    own: Callable | None = None


def alpha_fair(alpha, xp, rate, power, variable, c):
    return xp.sum(xp.power(rate, 1 - alpha)) / (1 - alpha), []


def max_min(xp, rate, power, variable, c):
    least = variable()
    return least, [(rate, c.priority * least)]


def worst_five(xp, rate, power, variable, c):
    level, short = variable(), variable(c.users)
    return 5 * level - xp.sum(short), [(rate + short, level), (short, 0)]


def worst_five_variables(rate, c):
    return [np.sort(rate)[4], np.maximum(np.sort(rate)[4] - rate, 0)]


def demand(xp, rate, power, variable, c):
    served = variable(c.users)
    return xp.sum(served), [(rate, served), (np.median(c.full), served)]


def fronthaul(xp, rate, power, variable, c):
    carried = variable(c.users)
    return xp.sum(xp.log(carried)), [(rate, carried), (0.8 * c.cells @ c.full, c.cells @ carried)]


def cell_minima(xp, rate, power, variable, c):
    least = variable(len(c.cells))
    return xp.sum(xp.log(least)), [(rate, c.cells.T @ least)]


def efficiency(xp, rate, power, variable, c):
    """One step of Dinkelbach's method, at twice the efficiency of full power."""
    return xp.sum(rate) - 2 * c.full.sum() / c.limit.sum() * xp.sum(power), []


def plain(objective, constraints=lambda *_: []):
    return lambda xp, rate, power, _, c: (
        objective(xp, rate, power, c),
        constraints(xp, rate, power, c),
    )


def total(xp, rate, power, c):
    return xp.sum(rate)


PROBLEMS = {
    "sum rate": Problem(plain(total)),
    "weighted sum, with floors": Problem(
        plain(lambda xp, r, p, c: c.priority @ r, lambda xp, r, p, c: [(r, c.fair / 2)])
    ),
    "sum, with interference caps": Problem(
        plain(total, lambda xp, r, p, c: [(0.1 * c.heard @ c.limit, c.heard @ p)])
    ),
    "least power for floors": Problem(
        plain(lambda xp, r, p, c: -xp.sum(p), lambda xp, r, p, c: [(r, 0.8 * c.fair)])
    ),
    "energy efficiency": Problem(efficiency),
    "weighted max-min": Problem(max_min),
    "worst five": Problem(
        worst_five, direct=lambda r, c: cp.sum_smallest(r, 5), own=worst_five_variables
    ),
    "capped demand": Problem(
        demand,
        direct=lambda r, c: cp.sum(cp.minimum(r, np.median(c.full))),
        own=lambda r, c: [np.minimum(r, np.median(c.full))],
    ),
    "proportional fair": Problem(plain(lambda xp, r, p, c: xp.sum(xp.log(r))), True),
    "Nash bargaining": Problem(plain(lambda xp, r, p, c: xp.sum(xp.log(r - 0.7 * c.fair))), True),
    "geometric mean, with cell budgets": Problem(
        plain(
            lambda xp, r, p, c: xp.geo_mean(r), lambda xp, r, p, c: [(c.limit[0] / 2, c.cells @ p)]
        )
    ),
    "exponential utility": Problem(plain(lambda xp, r, p, c: -xp.sum(xp.exp(-r / c.full.mean())))),
    "fronthaul caps": Problem(fronthaul, True),
    "product of cell minima": Problem(cell_minima, True),
    **{f"alpha-fair {a:g}": Problem(functools.partial(alpha_fair, a)) for a in (0.5, 2, 5, 20)},
}
