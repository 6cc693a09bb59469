"""Weighted max-min SE in the downlink, to the global optimum.

Give station l the noise lambda_l >= 0, with sum_l lambda_l P_l = 1, and the users a total power
of 1. That uplink's max-min bounds the downlink's from above, and its weights are precoding
directions, whose best powers bound it from below. The upper bound's gradient in lambda_l is
proportional to P_l less the power used, and L-BFGS on the roots of lambda closes the bracket.
"""

import functools
from typing import NamedTuple

import numpy as np

from lsfd_opt.downlink.precoder import Precoder
from lsfd_opt.inputs import Array
from lsfd_opt.solvers.downlink.directions import Directions, balance, directions, dual_directions
from lsfd_opt.solvers.downlink.dual_search import Bracketed, search
from lsfd_opt.solvers.loop import Limits

LIMITS = Limits(iterations=1000, tol=1e-6)
# Every station keeps this share of the noise, so that the dual uplink stays regular.
_LEAST_NOISE = 1e-15
_MOST_DUAL_STEPS = 30
# The dual uplink's max-min is solved to this share of the squared gap, within these limits.
_DUAL_ACCURACY = 1e-3
_DUAL_ACCURACY_LIMITS = 1e-13, 1e-6
# Its powers are balanced to this share of the accuracy that is needed.
_BALANCE_ACCURACY = 0.1
# Repairs begin once the loads are within this many tolerances of the limits, and go on while each
# closes this share of the gap.
_REPAIR_WITHIN = 30
_WORTHWHILE_REPAIR = 0.05
_MOST_REPAIRS = 8
_MOST_REPAIRS_AT_RESTART = 32
# A root at zero has no gradient, so a restart adds this to those of overloaded stations.
_REVIVED_ROOT = 1e-4
# L-BFGS restarts after this many steps, or when a line search needs more than this many.
_STEPS_BEFORE_RESTART = 150
_MOST_LINE_STEPS = 6


class _Problem(NamedTuple):
    precoder: Precoder
    on: Array  # The users with a priority who can be served [user].
    priority: Array  # [on]
    sending: Array  # The stations with a link to one of them [bs].
    per_limit: Array  # 1 / P_l, or 0 for a silent station [bs].
    tol: float


class _State(NamedTuple):
    """The amplitudes `x` reach `low`. The other arrays are the latest, to go on from."""

    x: Array
    low: float
    high: float
    directions: Directions
    power: Array  # [on]
    dual_power: Array  # [on]
    load: Array  # Each station's power over its limit [bs].

    @property
    def objective(self) -> float:
        return self.low

    def closed(self, tol: float) -> bool:
        return self.high - self.low <= tol * self.low


def max_min(precoder: Precoder, priority: Array, limits: Limits) -> Bracketed:
    """Max-min of SE / priority [user], among the users with a priority who can be served."""
    iterations, tol = limits
    on = (priority > 0) & precoder.servable
    if not on.any():
        silence = np.zeros((*precoder.mask.shape, 1))
        return Bracketed(on, silence, low=0.0, high=0.0, history=[0.0], closed=True)
    problem = _Problem(
        precoder=precoder,
        on=on,
        priority=priority[on],
        sending=precoder.mask[:, on].any(axis=1),
        per_limit=1 / np.where(precoder.limit > 0, precoder.limit, np.inf),
        tol=tol,
    )
    state = _balance_downlink(problem, _start(problem))
    if precoder.has_choice(on):
        state, history = search(
            functools.partial(_evaluate, problem),
            functools.partial(_restart, problem),
            state._replace(high=_without_interference(problem)),
            _normalised(np.ones(problem.sending.sum())),
            limits=limits,
            maxiter=_STEPS_BEFORE_RESTART,
            maxls=_MOST_LINE_STEPS,
        )
    else:
        history = [state.low]
        while len(history) <= iterations and not (tol > 0 and state.closed(tol)):
            state = _balance_downlink(problem, state)
            history.append(state.low)
    high = max(state.high, state.low)
    return Bracketed(on, state.x, state.low, high, history, closed=state.closed(tol))


def _start(problem: _Problem) -> _State:
    """Matched directions, as if only the noise counted."""
    precoder = problem.precoder
    matched = precoder.mean
    if precoder.nonnegative:
        matched = np.maximum((matched * precoder.phase.T.conj()).real, 0)
    if precoder.share is None:
        matched = matched / np.where(precoder.mask, precoder.energy, 1) * precoder.limit[:, None]
    return _State(
        x=np.zeros((*precoder.mask.shape, 1)),
        low=0.0,
        high=np.inf,
        directions=directions(precoder, problem.on, matched[:, :, None]),
        power=np.ones(len(problem.priority)),
        dual_power=np.ones(len(problem.priority)),
        load=np.ones(len(precoder.limit)),
    )


def _without_interference(problem: _Problem) -> float:
    """A first upper bound: each user alone, with every station's whole power."""
    precoder = problem.precoder
    amplitude = np.sqrt(precoder.limit[:, None] / np.where(precoder.mask, precoder.energy, 1))
    snr = (amplitude * abs(precoder.mean)).sum(axis=0)[problem.on] ** 2
    return float((precoder.decoder.se(snr) / problem.priority).min())


def _balance_downlink(problem: _Problem, state: _State) -> _State:
    """The best powers for the state's directions. `high` then holds for those directions only."""
    found = state.directions
    load = found.cost * problem.per_limit[:, None]
    best = balance(problem.precoder.decoder, found.downlink, load, problem.priority, state.power)
    return _offer(problem, state, found, best.power)._replace(power=best.power, high=best.high)


def _evaluate(problem: _Problem, state: _State, root: Array) -> tuple[_State, float, Array]:
    """ln of the upper bound and its gradient, for lambda_l P_l proportional to root^2."""
    decoder = problem.precoder.decoder
    noise_share = np.zeros(len(problem.sending))
    noise_share[problem.sending] = root**2 / (root @ root) + _LEAST_NOISE
    noise_share /= noise_share.sum()
    noise = noise_share * problem.per_limit
    state, value = _balance_dual(problem, state, noise)

    # The downlink reaches the same value under the one limit sum_l lambda_l (power used) <= 1.
    found = state.directions
    one_limit = (noise @ found.cost)[None]
    power = balance(decoder, found.downlink, one_limit, problem.priority, state.power).power
    load = found.cost @ power * problem.per_limit
    state = _offer(problem, state._replace(power=power, load=load), found, power / load.max())
    if noise_share @ abs(load - 1) < _REPAIR_WITHIN * problem.tol:
        state = _repair(problem, state, _MOST_REPAIRS)

    sinr = decoder.sinr_for(value * problem.priority)
    growth = np.log1p(sinr) * (1 + sinr) / sinr  # d ln SINR / d ln SE
    elasticity = 1 / (power * state.dual_power / sinr @ growth)  # -d ln value / d ln noise
    gradient = 2 * elasticity * root * (1 - load[problem.sending]) / (root @ root)
    return state, float(np.log(value)), gradient


def _balance_dual(problem: _Problem, state: _State, noise: Array) -> tuple[_State, float]:
    """The dual uplink's max-min for this noise [bs], by best weights and best powers in turn."""
    decoder = problem.precoder.decoder
    gap = (state.high - state.low) / state.low
    accuracy = np.clip(_DUAL_ACCURACY * min(gap, 1) ** 2, *_DUAL_ACCURACY_LIMITS)
    total = np.ones((1, len(problem.priority)))
    power = state.dual_power / state.dual_power.sum()
    for _ in range(_MOST_DUAL_STEPS):
        found, sinr = dual_directions(problem.precoder, problem.on, power, noise)
        ratio = decoder.se(sinr) / problem.priority
        high = float(ratio.max())
        # Powers need to be balanced only as well as the next weights will leave them.
        spread = min(high / ratio.min() - 1, 1)
        tol = _BALANCE_ACCURACY * max(accuracy, spread**2)
        uplink = found.dual_uplink(noise)
        power, value, _ = balance(decoder, uplink, total, problem.priority, power, tol)
        if high - value <= accuracy * value:
            break
    return state._replace(high=min(state.high, high), directions=found, dual_power=power), value


def _restart(problem: _Problem, state: _State, root: Array) -> tuple[_State, Array]:
    """Repair at length, and move noise to the overloaded stations."""
    load = state.load[problem.sending]
    root = abs(root) * np.sqrt(load) + _REVIVED_ROOT * np.clip(load - 1, 0, 1)
    return _repair(problem, state, _MOST_REPAIRS_AT_RESTART), _normalised(root)


def _repair(problem: _Problem, state: _State, rounds: int) -> _State:
    """Turn overloaded stations down and balance the users again, for as long as that helps."""
    precoder = problem.precoder
    found = state.directions
    power = state.power
    before = 0.0
    for _ in range(rounds):
        if state.closed(problem.tol):
            break
        found = directions(precoder, problem.on, precoder.within_limits(found.amplitudes(power)))
        load = found.cost * problem.per_limit[:, None]
        power, low, _ = balance(precoder.decoder, found.downlink, load, problem.priority, power)
        state = _offer(problem, state, found, power)
        if low - before < _WORTHWHILE_REPAIR * (state.high - low):
            break
        before = low
        # Aim at the upper bound, so that each station shows what it lacks.
        aim = precoder.decoder.sinr_for(state.high * (1 - problem.tol / 2) * problem.priority)
        power = aim * found.downlink.interference(power)
    return state


def _offer(problem: _Problem, state: _State, found: Directions, power: Array) -> _State:
    """Keep these powers, which are within the limits, if they beat the best."""
    se = problem.precoder.decoder.se(found.downlink.sinr(power))
    low = float((se / problem.priority).min())
    return state._replace(low=low, x=found.amplitudes(power)) if low > state.low else state


def _normalised(root: Array) -> Array:
    return np.asarray(root / np.linalg.norm(root))
