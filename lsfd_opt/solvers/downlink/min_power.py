"""The least radiated power that meets SE targets in the downlink, to the global optimum.

The uplink with the noise 1 + lambda_l at station l needs some total power for the same targets.
That, less sum_l lambda_l P_l, bounds the downlink's from below for any lambda >= 0, and its
gradient is the power used less the limit. Unless a limit binds, lambda = 0 closes the gap at once.
"""

import functools
from typing import NamedTuple

import numpy as np

from lsfd_opt.decoding.algebra import TINY
from lsfd_opt.downlink.precoder import Precoder
from lsfd_opt.inputs import Array
from lsfd_opt.solvers.downlink import max_min
from lsfd_opt.solvers.downlink.directions import Directions, directions, dual_directions
from lsfd_opt.solvers.downlink.dual_search import Bracketed, search
from lsfd_opt.solvers.linear_sinr import least_powers
from lsfd_opt.solvers.loop import Limits

# Targets count as reached if this multiple of them can be.
LEAST_REACH = 1 - max_min.LIMITS.tol
# Max-min's tolerance for targets that lie inside its usual bracket.
_BORDER_TOL = 1e-8
# An overload this small is scaled away, which keeps each SE within 1e-9 of its target. Near the
# border the safe amplitudes have no power to spare, so a mix with them would undo all progress.
_NEGLIGIBLE_OVERLOAD = 5e-10
_MOST_DUAL_STEPS = 50
_POWER_ROUNDING = 1e-14
# Repairs begin once lambda . |limit - used| is below this many tolerances of the total power.
_REPAIR_WITHIN = 1e3
_MOST_REPAIRS = 4
_MOST_LINE_STEPS = 10


class _Problem(NamedTuple):
    precoder: Precoder
    on: Array  # The users with a target [user].
    target: Array  # The SINR to meet [on].
    near: Array  # Powers of about the right size [on].
    safe: Array  # Amplitudes that meet the targets within the limits.
    scale: float  # Their total power, in mW.
    # The search runs on root^2 = (1 + lambda) unit [bs], where all curvatures are about the same.
    unit: Array
    tol: float


class _State(NamedTuple):
    """The amplitudes `x` radiate `high` in all. `directions` are the latest, to go on from."""

    x: Array
    low: float
    high: float
    directions: Directions

    @property
    def objective(self) -> float:
        return self.high

    def closed(self, tol: float) -> bool:
        return self.high - self.low <= tol * self.high


def reach(precoder: Precoder, target_se: Array) -> Bracketed:
    """Max-min with the targets [user] as priorities: the largest multiple that can be reached."""
    fair = max_min.max_min(precoder, target_se, max_min.LIMITS)
    if fair.low >= 1 or fair.high < LEAST_REACH:
        return fair
    finer = max_min.max_min(precoder, target_se, max_min.LIMITS._replace(tol=_BORDER_TOL))
    better = finer if finer.low > fair.low else fair
    return better._replace(high=min(fair.high, finer.high))


def min_power(precoder: Precoder, fair: Bracketed, target_se: Array, limits: Limits) -> Bracketed:
    """The least total power in mW for the targets [user], or for as much of them as `fair` has."""
    on = fair.on
    if not on.any():
        return fair
    target = precoder.decoder.sinr_for(target_se[on] * min(fair.low, 1))
    near = precoder.received(fair.x).interference[on, 0] * target
    found = directions(precoder, on, fair.x)
    safe = found.amplitudes(least_powers(found.downlink, target, near))
    total = _total_power(precoder, safe)
    if not precoder.has_choice(on):
        history = [_total_power(precoder, fair.x), total]
        return Bracketed(on, safe, low=total, high=total, history=history, closed=True)
    unit = np.where(precoder.limit > 0, np.minimum(precoder.limit, total), total) / total
    problem = _Problem(
        precoder, on, target, near, safe=safe, scale=total, unit=unit, tol=limits.tol
    )
    state, history = search(
        functools.partial(_evaluate, problem),
        lambda state, root: (state, root),
        _State(safe, low=0.0, high=total, directions=found),
        np.sqrt(unit),
        limits=limits,
        floor=np.sqrt(unit),
        maxls=_MOST_LINE_STEPS,
    )
    low = min(state.low, state.high)
    return Bracketed(on, state.x, low, state.high, history, closed=state.closed(limits.tol))


def _evaluate(problem: _Problem, state: _State, root: Array) -> tuple[_State, float, Array]:
    """Minus the lower bound over `scale`, and its gradient."""
    precoder = problem.precoder
    multiplier = np.maximum(root**2 / problem.unit - 1, 0)
    found, dual_total = _least_dual_power(problem, state.directions, 1 + multiplier)
    bound = float(dual_total - multiplier @ precoder.limit)
    x = found.amplitudes(least_powers(found.downlink, problem.target, problem.near))
    spare = precoder.limit - precoder.at_stations(precoder.radiated(x))[:, 0]
    state = _offer(problem, state._replace(low=max(state.low, bound), directions=found), x)
    near_optimum = multiplier @ abs(spare) < _REPAIR_WITHIN * problem.tol * state.high
    if near_optimum and not state.closed(problem.tol):
        state = _repair(problem, state, x)
    return state, -bound / problem.scale, spare * 2 * root / (problem.unit * problem.scale)


def _least_dual_power(
    problem: _Problem, found: Directions, noise: Array
) -> tuple[Directions, float]:
    """The dual uplink's best weights and least total power, for this noise [bs].

    Directions that met the targets do so at any noise, so the search can start from `found`.
    """
    before = np.inf
    for _ in range(_MOST_DUAL_STEPS):
        uplink = found.dual_uplink(noise)
        power = least_powers(uplink, problem.target, problem.target * uplink.noise)
        if power.sum() >= before * (1 - _POWER_ROUNDING):
            break
        before = power.sum()
        found, _ = dual_directions(problem.precoder, problem.on, power, noise)
    return found, float(power.sum())


def _repair(problem: _Problem, state: _State, x: Array) -> _State:
    """Turn overloaded stations down and meet the targets again, a few times."""
    precoder = problem.precoder
    for _ in range(_MOST_REPAIRS):
        found = directions(precoder, problem.on, precoder.within_limits(x))
        power = least_powers(found.downlink, problem.target, problem.near)
        if not (power > 0).all():  # These directions cannot meet the targets.
            break
        x = found.amplitudes(power)
        state = _offer(problem, state, x)
    return state


def _offer(problem: _Problem, state: _State, x: Array) -> _State:
    """Bring amplitudes that meet the targets within the limits, and keep them if they are best.

    Such amplitudes form a convex set, so a mix with the safe ones meets the targets too. Only
    non-negative ones may have signals of other phases than the safe ones, and are checked.
    """
    precoder = problem.precoder
    load = precoder.load(x)
    excess = np.maximum(load - 1 - _NEGLIGIBLE_OVERLOAD, 0)
    relief = np.maximum(load - precoder.load(problem.safe), excess) + TINY
    mixed = x + (excess / relief).max() * (problem.safe - x)
    mixed /= np.sqrt(max(precoder.load(mixed).max(), 1))
    if precoder.nonnegative:
        sinr = precoder.received(mixed).sinr[problem.on, 0]
        if (sinr < problem.target * (1 - 2 * _NEGLIGIBLE_OVERLOAD)).any():
            return state
    total = _total_power(precoder, mixed)
    return state._replace(x=mixed, high=total) if total < state.high else state


def _total_power(precoder: Precoder, x: Array) -> float:
    return float(precoder.radiated(x).sum())
