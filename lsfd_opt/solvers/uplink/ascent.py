"""A monotone ascent on sum_n priority_n utility(SINR_n), with the best weights at every step.

With the weights fixed, SINR_n = s_n p_n / I_n(p) and I_n is affine. At the current p0,

    ln SINR_n(p) >= ln SINR_n(p0) + ln(p_n / p0_n) - I_n(p) / I_n(p0) + 1.

Weight these bounds by alpha_n = priority_n d utility / d ln SINR_n. Their sum separates over the
powers, and its maximiser multiplies each p_n by the ratio of

    benefit_n = alpha_n / p_n    to    harm_n = sum_j alpha_j / I_j x d I_j / d p_n.

Each user's step, in the logarithm, is lengthened while that ratio keeps its side of 1. A step that
would lower the objective is taken back and shortened. Where noise hardly matters, whole groups of
users must move together, so a run that lasts long switches to momentum.
"""

import functools
from typing import NamedTuple

import numpy as np

from lsfd_opt.decoding.algebra import TINY, squared, total
from lsfd_opt.decoding.decoder import Decoder
from lsfd_opt.inputs import Array
from lsfd_opt.solvers.loop import Limits, Run, iterate, where, within
from lsfd_opt.solvers.uplink.limits import NO_SIGNAL, to_tightest_limit
from lsfd_opt.solvers.utilities import DORMANT_SINR, OBJECTIVE_ROUNDING, Utility

# A step length grows by at most this factor at a time, and up to this. A user with the SINR x
# needs a length of about 1 / x.
_MOST_LENGTHENING = 1.5
_LONGEST_LENGTH = 1e9
# A log power moves by at most the first, or by the plain step if that is more, up to the second.
_LONGEST_MOVE = 4.0
_LONGEST_PLAIN_MOVE = 50
# Most runs have ended by this iteration. Those that have not are crawling.
_MOMENTUM_AFTER = 50
# Users below this SINR keep their own step lengths, and get no momentum.
_WEAK_SINR = 0.1


class AscentState(NamedTuple):
    """Arrays are [user, lane] or [lane]."""

    point: Array  # The powers, in mW.
    objective: Array
    done: Array
    residual: Array  # The most that moving one power still offers, to first order.
    priority: Array
    sinr: Array
    log_ratio: Array  # ln(benefit / harm) of raising a power: the plain step in the log power.
    gradient: Array  # In the log powers.
    floor: Array  # The power at which a user who is off waits.
    step_length: Array  # As a multiple of the plain step.
    last_move: Array  # In the log powers.
    age: Array  # Iterations so far.
    momentum_steps: Array  # Steps since the momentum was last dropped.


def ascend(
    decoder: Decoder, utility: Utility, priority: Array, start: Array, limits: Limits
) -> Run[AscentState]:
    """Maximise priority . utility from powers [user, lane], until the residual is at most `tol`.

    `priority` is [user, lane or 1]; users with priority 0 stay off.
    """
    priority = np.broadcast_to(priority, start.shape)
    state = _assess(decoder, utility, priority, start * (priority > 0), limits.tol)
    step = functools.partial(_step, utility=utility, tol=limits.tol)
    return iterate(step, decoder, state, limits.iterations)


def _step(decoder: Decoder, state: AscentState, utility: Utility, tol: float) -> AscentState:
    """One iteration: move the log powers, and keep the move if the objective did not fall."""
    origin = np.maximum(state.point, state.floor)
    power = _moved_powers(decoder, state, origin)
    candidate = _assess(decoder, utility, state.priority, power, tol)

    move = np.log((power + TINY) / (origin + TINY))
    still_uphill = total(move * candidate.gradient) > 0
    candidate = candidate._replace(
        step_length=_next_step_length(decoder, state, candidate),
        last_move=move,
        age=state.age + 1,
        momentum_steps=np.where(still_uphill, state.momentum_steps + 1, 0),
    )
    return _accept_or_shorten(state, candidate)


def _assess(
    decoder: Decoder, utility: Utility, priority: Array, power: Array, tol: float
) -> AscentState:
    """The state at these powers, with no memory of earlier steps."""
    receiver, interference, sinr = decoder.at(power)
    value, slope = utility(decoder, sinr)
    sinr_per_mw = squared(receiver.gain) / interference
    benefit = priority * slope * sinr_per_mw
    harm = decoder.interference_gradient(receiver, priority * slope * sinr / interference)

    # A power may fall to zero, or rise by itself or by what gives an SINR of 1, up to its limit.
    mw_per_sinr = 1 / (sinr_per_mw + NO_SIGNAL)
    room_up = np.minimum(decoder.limit - power, np.maximum(power, mw_per_sinr))
    room = np.where(benefit > harm, room_up, power)
    residual = (abs(benefit - harm) * room).max(axis=0)

    no_steps = np.zeros(power.shape[1], int)
    return AscentState(
        point=power,
        objective=total(priority * value),
        done=within(residual, tol),
        residual=residual,
        priority=priority,
        sinr=sinr,
        log_ratio=np.log(benefit + TINY) - np.log(harm + TINY),
        gradient=(benefit - harm) * power,
        floor=np.where(benefit > 0, DORMANT_SINR * np.minimum(mw_per_sinr, decoder.limit), 0),
        step_length=np.ones(power.shape),
        last_move=np.zeros(power.shape),
        age=no_steps,
        momentum_steps=no_steps,
    )


def _moved_powers(decoder: Decoder, state: AscentState, origin: Array) -> Array:
    """origin x (benefit / harm)^step_length, or with momentum, within the limits."""
    move = state.step_length * state.log_ratio
    crawling = state.age >= _MOMENTUM_AFTER
    if crawling.any():
        momentum = state.momentum_steps / (state.momentum_steps + 3)  # As in Nesterov's method.
        plain = np.minimum(state.step_length, 1) * state.log_ratio
        with_momentum = plain + momentum * state.last_move
        move = np.where(crawling & (state.sinr > _WEAK_SINR), with_momentum, move)

    longest = np.maximum(np.minimum(abs(state.log_ratio), _LONGEST_PLAIN_MOVE), _LONGEST_MOVE)
    power = origin * np.exp(_clip(move, -longest, longest))
    power = _clip(power, state.floor, decoder.limit)
    # Raising all powers together lowers no SINR, and the bound alone would do it slowly.
    return np.asarray(np.minimum(to_tightest_limit(decoder, power), decoder.limit))


def _next_step_length(decoder: Decoder, state: AscentState, candidate: AscentState) -> Array:
    """The secant estimate of the length that would have brought each ratio to 1."""
    share_left = candidate.log_ratio / np.where(state.log_ratio == 0, 1, state.log_ratio)
    secant = state.step_length / np.maximum(1 - share_left, 1 / _MOST_LENGTHENING)
    length = _clip(secant, np.minimum(state.step_length, 1), _LONGEST_LENGTH)
    is_free = (candidate.point < decoder.limit) & (candidate.point > state.floor)
    return np.where(is_free, length, 1)


def _accept_or_shorten(state: AscentState, candidate: AscentState) -> AscentState:
    """A lane whose objective fell stays where it was, with shorter steps and no momentum."""
    rounding = OBJECTIVE_ROUNDING * (abs(state.objective) + total(state.priority))
    accepted = candidate.objective >= state.objective - rounding
    if accepted.all():
        return candidate
    # Lengthened steps first go back towards the plain one, which only then is halved.
    length = state.step_length
    shorter = np.where(length.max(axis=0) > 1, np.maximum(length / 4, 1), length / 2)
    no_momentum = np.zeros_like(state.momentum_steps)
    retry = state._replace(step_length=shorter, age=candidate.age, momentum_steps=no_momentum)
    return where(accepted, candidate, retry)


def _clip(values: Array, low: Array, high: Array | float) -> Array:
    """np.clip, which takes several times as long on small arrays."""
    return np.asarray(np.minimum(np.maximum(values, low), high))
