"""The gallery's problems, each written once for both CVXPY and NumPy.

`write(xp, rate, power, variable, context)` returns an objective to maximise, and pairs (high, low)
that mean high >= low. Where Model gets a non-smooth atom instead, that is `direct`, and `own` gives
the smooth form's variables from the rates and powers. In the downlink, `power` is [bs, user].
A problem with several models gets a list of rates and a list of powers.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass

import cvxpy as cp
import numpy as np

import lsfd_opt as lo


class Context:
    """A drop, in units with `hz` for 1 bit/s/Hz and `per_mw` for 1 mW."""

    def __init__(self, network, hz, per_mw, directions):
        moments = lo.closed_form(network)
        self.systems = [lo.Downlink(moments) if x == "downlink" else moments for x in directions]
        self.system = self.systems[0]
        self.hz, self.per_mw = hz, per_mw
        self.users, self.limit = network.users, per_mw * network.max_power_mw
        self.fair = hz * lo.max_min_se(self.system).se.min()
        self.full = hz * lo.evaluate(self.system).se
        self.cells = 1.0 * (np.unique(network.cell)[:, None] == network.cell)
        self.heard = network.gain[:3] * (10**-9.6 if per_mw < 1 else 1)
        self.gain = network.gain
        self.priority = np.linspace(1, 3, network.users)


@dataclass
class Problem:
    write: Callable
    logarithmic: bool = False
    direct: Callable | None = None
    own: Callable | None = None
    directions: tuple[str, ...] = ("uplink",)
    start_mw: Callable | None = None
    # The variables' values at full power, if SLSQP is also to solve the problem from there.
    at_full_power: Callable | None = None

    def of(self, xp, rates, powers, variable, context):
        """`write`, from lists with an entry for each model."""
        if len(self.directions) == 1:
            return self.write(xp, rates[0], powers[0], variable, context)
        return self.write(xp, rates, powers, variable, context)


def alpha_fair(alpha, xp, rate, power, variable, c):
    return xp.sum(xp.power(rate, 1 - alpha)) / (1 - alpha), []


def max_min(xp, rate, power, variable, c):
    least = variable()
    return least, [(rate, c.priority * least)]


def worst_five(xp, rate, power, variable, c):
    level, short = variable(), variable(c.users)
    return 5 * level - xp.sum(short), [(rate + short, level), (short, 0)]


def worst_five_variables(rate, power, c):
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


def priced(xp, rate, power, variable, c):
    """One step of Dinkelbach's method, at twice the efficiency of full power."""
    return xp.sum(rate) - 2 * c.full.sum() / c.limit.sum() * xp.sum(power), []


def consumed(power, c):
    """What each user consumes: amplifiers of 40% efficiency, and 100 mW for circuits."""
    return power / 0.4 + 100 * c.per_mw


def efficiency(xp, rate, power, c):
    return xp.sum(rate) / xp.sum(consumed(power, c))


def least_efficiency(xp, rate, power, variable, c):
    least = variable()
    return least, [(rate / consumed(power, c), least)]


def efficiency_floor(xp, rate, power, c):
    """Half as efficient again as full power."""
    return [(efficiency(xp, rate, power, c), 1.5 * efficiency(np, c.full, c.limit, c))]


def root_amplifiers(xp, rate, power, c):
    """A traditional amplifier consumes in proportion to the root of its output."""
    return xp.sum(rate) / xp.sum(consumed(xp.sqrt(c.limit[0] * power), c))


def downlink_efficiency(xp, rate, power, c):
    return efficiency(xp, rate, xp.sum(power, axis=0), c)


def sparse_links(xp, rate, power, c):
    return xp.sum(xp.log(rate)) - 0.01 * xp.sum(xp.sqrt(power / c.per_mw))


def carried_at_a_cost(cost, xp, rate, power, variable, c):
    """The rates that are carried, less a price on power and a concave cost of each rate."""
    carried = variable(c.users)
    profit = xp.sum(carried) / c.hz - xp.sum(power) / (100 * c.per_mw)
    return profit - xp.sum(cost(xp, carried / c.hz)), [(rate, carried), (carried, 0)]


def with_rate_cost(cost):
    return Problem(functools.partial(carried_at_a_cost, cost), at_full_power=lambda c: c.full)


def upload(xp, rate, power, variable, c):
    """Each user sends 1 bit/Hz in a time of its own, and pays for that time and for its energy."""
    time = variable(c.users)
    energy = xp.multiply(power, time) / (100 * c.per_mw)
    return -xp.sum(energy + time), [(xp.multiply(time, rate), c.hz), (time, 0)]


def harvest_floor(xp, rate, power, c):
    """Each user receives at least half of what it would if all stations sent their limit."""
    most = c.per_mw * c.gain.T @ c.system.station_power_mw
    return [(c.gain.T @ xp.sum(power, axis=1), most / 2), (rate, c.fair / 2)]


def shortest_round(xp, rates, powers, variable, c):
    """All users upload 1 bit/Hz and then download it. Their energy counts too."""
    up, down = variable(), variable()
    energy = up * xp.sum(powers[0]) / c.limit.sum()
    pairs = [(up * rates[0], c.hz), (down * rates[1], c.hz), (up, 0), (down, 0)]
    return -(up + down + energy), pairs


def two_slots(xp, rates, powers, variable, c):
    return xp.sum(xp.log(rates[0] + rates[1])), [(c.limit, powers[0] + powers[1])]


def alternate_users(c):
    is_even = np.arange(c.users) % 2 == 0
    return [np.where(mask, 0.9, 0.1) * c.system.max_power_mw for mask in (is_even, ~is_even)]


def link_caps(xp, rate, power, c):
    return [(100 * c.per_mw, power)]


def half_fair(xp, rate, power, c):
    return [(rate, c.fair / 2)]


def plain(objective, constraints=lambda *_: []):
    return lambda xp, rate, power, _, c: (
        objective(xp, rate, power, c),
        constraints(xp, rate, power, c),
    )


def total(xp, rate, power, c):
    return xp.sum(rate)


PROBLEMS = {
    "sum rate": Problem(plain(total)),
    "weighted sum, with floors": Problem(plain(lambda xp, r, p, c: c.priority @ r, half_fair)),
    "sum, with interference caps": Problem(
        plain(total, lambda xp, r, p, c: [(0.1 * c.heard @ c.limit, c.heard @ p)])
    ),
    "least power for floors": Problem(
        plain(lambda xp, r, p, c: -xp.sum(p), lambda xp, r, p, c: [(r, 0.8 * c.fair)])
    ),
    "sum, with a price on power": Problem(priced),
    "weighted max-min": Problem(max_min),
    "worst five": Problem(
        worst_five, direct=lambda r, p, c: cp.sum_smallest(r, 5), own=worst_five_variables
    ),
    "capped demand": Problem(
        demand,
        direct=lambda r, p, c: cp.sum(cp.minimum(r, np.median(c.full))),
        own=lambda r, p, c: [np.minimum(r, np.median(c.full))],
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
    "global energy efficiency, with floors": Problem(plain(efficiency, half_fair)),
    "sum of efficiencies": Problem(plain(lambda xp, r, p, c: xp.sum(r / consumed(p, c)))),
    "least efficiency": Problem(
        least_efficiency,
        direct=lambda r, p, c: cp.min(r / consumed(p, c)),
        own=lambda r, p, c: [np.min(r / consumed(p, c))],
    ),
    "energy per bit": Problem(plain(lambda xp, r, p, c: -xp.sum(consumed(p, c) / r))),
    "sum, with an efficiency floor": Problem(plain(total, efficiency_floor)),
    "efficiency with root amplifiers": Problem(plain(root_amplifiers)),
    "profit, with a fee for each user": with_rate_cost(lambda xp, r: 0.05 * xp.log1p(r / 1e-3)),
    "profit, with a root cost on rates": with_rate_cost(lambda xp, r: 0.1 * xp.sqrt(r)),
    "downlink efficiency, with link caps": Problem(
        plain(downlink_efficiency, link_caps), directions=("downlink",)
    ),
    "downlink sparse precoding": Problem(plain(sparse_links), True, directions=("downlink",)),
    "energy and time of an upload": Problem(upload),
    "least power, with a floor on harvest": Problem(
        plain(lambda xp, r, p, c: -xp.sum(p), harvest_floor), directions=("downlink",)
    ),
    "shortest round of upload and download": Problem(
        shortest_round, directions=("uplink", "downlink")
    ),
    "two slots on one energy budget": Problem(
        two_slots, True, directions=("uplink", "uplink"), start_mw=alternate_users
    ),
}
