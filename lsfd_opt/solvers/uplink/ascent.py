"""A monotone ascent on sum_n utility(SINR_n), with the best weights at every step.

With the weights fixed, SINR_n = s_n p_n / I_n(p) and I_n is affine. At the current p0, with
alpha_n = SINR_n / (1 + SINR_n),

    ln(1 + SINR_n(p)) >= ln(1 + SINR_n(p0)) + alpha_n [ln(p_n / p0_n) - I_n(p) / I_n(p0) + 1].

A weighted sum of these bounds separates over the powers, and its maximiser multiplies each by a
ratio. Each user's step, in the logarithm, is lengthened while that ratio keeps its side of 1. A
step that would lower the objective is taken back and shortened. Where noise hardly matters, whole
groups of users must move together, so a run that lasts long switches to momentum.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from lsfd_opt import inputs
from lsfd_opt.decoding.algebra import TINY, squared, total
from lsfd_opt.decoding.decoder import Decoder
from lsfd_opt.errors import InputError
from lsfd_opt.inputs import Array
from lsfd_opt.solvers.loop import Run, iterate, to_tightest_limit, where

# (decoder, sinr) -> each user's utility and its derivative in the SINR.
Utility: TypeAlias = Callable[[Decoder, Array], tuple[Array, Array]]

# Zero power is a fixed point of the ratio, so a user who is off waits at this SINR instead.
DORMANT_SINR = 1e-13
_GROWTH = 1.5
_LONGEST_STEP = 4.0
_MOMENTUM_AFTER = 50


class Ascent(NamedTuple):
    """Arrays are [user, lane] or [lane]."""

    power: Array
    objective: Array
    done: Array
    residual: Array
    priority: Array
    sinr: Array
    log_ratio: Array  # ln(benefit / harm) of raising a power.
    gradient: Array  # In the log powers.
    floor: Array  # The power at which a user who is off waits.
    stride: Array
    last_move: Array
    age: Array
    streak: Array  # Steps since the momentum was last dropped.


def ascend(
    decoder: Decoder, utility: Utility, priority: Array, start: Array, iterations: int, tol: float
) -> Run[Ascent]:
    """Maximise priority . utility from powers [user, lane], until the residual is at most `tol`.

    `priority` is [user, lane or 1]; users with priority 0 stay off.
    """
    priority = np.broadcast_to(priority, start.shape)
    state = _assess(decoder, utility, priority, start * (priority > 0), tol)
    return iterate(functools.partial(_step, utility=utility, tol=tol), decoder, state, iterations)


def checked_priority(priority: ArrayLike | None, users: int) -> Array:
    """Priorities [user, 1]; None is all ones."""
    values = inputs.per_user("priority", 1 if priority is None else priority, users)
    if not values.any():
        raise InputError("priority is 0 for every user. Make at least one positive.")
    return values[:, None]


def _assess(
    decoder: Decoder, utility: Utility, priority: Array, power: Array, tol: float
) -> Ascent:
    point = decoder.at(power)
    value, slope = utility(decoder, point.sinr)
    sinr_per_mw = squared(point.receiver.gain) / point.interference
    benefit = priority * slope * sinr_per_mw
    harm = decoder.interference_gradient(
        point.receiver, priority * slope * point.sinr / point.interference
    )
    # A power may fall to zero, or rise by itself or by what gives an SINR of 1, up to its limit.
    unit = 1 / (sinr_per_mw + 1e-200)
    room = np.where(
        benefit > harm, np.minimum(decoder.limit - power, np.maximum(power, unit)), power
    )
    residual = (abs(benefit - harm) * room).max(axis=0)
    counter = np.zeros(power.shape[1], int)
    return Ascent(
        power=power,
        objective=total(priority * value),
        done=residual <= (tol or -1),
        residual=residual,
        priority=priority,
        sinr=point.sinr,
        log_ratio=np.log(benefit + TINY) - np.log(harm + TINY),
        gradient=(benefit - harm) * power,
        floor=DORMANT_SINR * np.minimum(unit, decoder.limit) * (benefit > 0),
        stride=np.ones(power.shape),
        last_move=np.zeros(power.shape),
        age=counter,
        streak=counter,
    )


def _step(decoder: Decoder, state: Ascent, utility: Utility, tol: float) -> Ascent:
    stride, before = state.stride, state.log_ratio
    move = stride * before
    late = state.age >= _MOMENTUM_AFTER
    if late.any():
        momentum = state.streak / (state.streak + 3) * state.last_move
        plain = np.minimum(stride, 1) * before
        # A weak user needs steps about 1 / SINR times longer, so it keeps its own stride.
        move = np.where(late & (state.sinr > 0.1), plain + momentum, move)
    reach = np.maximum(np.minimum(abs(before), 50), _LONGEST_STEP)
    origin = np.maximum(state.power, state.floor)
    power = origin * np.exp(np.minimum(np.maximum(move, -reach), reach))
    power = np.minimum(np.maximum(power, state.floor), decoder.limit)
    # Raising all powers together lowers no SINR, and the bound alone would do it slowly.
    power = np.minimum(to_tightest_limit(decoder, power), decoder.limit)
    new = _assess(decoder, utility, state.priority, power, tol)
    # The secant estimate of the stride that would have brought each ratio to 1.
    kept = new.log_ratio / np.where(before == 0, 1, before)
    longer = stride / np.maximum(1 - kept, 1 / _GROWTH)
    free = (power < decoder.limit) & (power > state.floor)
    moved = np.log((power + TINY) / (origin + TINY))
    new = new._replace(
        stride=np.where(free, np.minimum(np.maximum(longer, np.minimum(stride, 1)), 1e9), 1),
        last_move=moved,
        age=state.age + 1,
        # Momentum starts afresh once it leads downhill.
        streak=(state.streak + 1) * (total(moved * new.gradient) > 0),
    )
    slack = 1e-14 * (abs(state.objective) + total(state.priority))
    better = new.objective >= state.objective - slack
    if better.all():
        return new
    shorter = np.where(stride.max(axis=0) > 1, np.maximum(stride / 4, 1), stride / 2)
    return where(better, new, state._replace(stride=shorter, age=new.age, streak=0 * new.streak))
