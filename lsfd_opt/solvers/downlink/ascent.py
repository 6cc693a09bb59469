"""A monotone ascent on sum_n priority_n utility(SINR_n) in the downlink.

Write SINR_n = |s_n|^2 / I_n, with s_n the mean signal and I_n the interference plus noise. At the
current amplitudes, whose common phase for each user is chosen to make s_n0 positive,

    ln SINR_n >= ln SINR_n0 + 2 ln(Re s_n / s_n0) - I_n / I_n0 + 1,

which is concave in the amplitudes. Weight these bounds by

    alpha_n = priority_n d utility / d ln SINR_n.

The SE is convex in ln SINR, so for it their sum is a lower bound on the objective, up to a
constant. For ln SE it has only the same gradient.

Give station l's power limit P_l the multiplier lambda_l, and let q_n = alpha_n / I_n0. In the
Lagrangian, user n's amplitudes x_n then appear only as

    2 alpha_n ln Re(x_n^H b_n) - x_n^H C_n x_n,

where C_n is the matrix of the paper's Corollary 2 in a *dual uplink*, whose users have the powers q
and whose stations have the noise lambda. So the maximiser is that uplink's best weights,

    x_n = sqrt(alpha_n / b_n^H C_n^-1 b_n) C_n^-1 b_n.

Non-negative amplitudes keep the phase of s_n0, and take the best non-negative weights for it.

Each iteration takes a few steps on lambda towards the limits. Since lambda is then inexact, and the
sum is not always a bound, an iteration may lower the objective. It is then taken back and
shortened.

A lane is one of several starts that are worked side by side; see `decoding/algebra.py`.
"""

import functools
from typing import NamedTuple

import numpy as np

from lsfd_opt.decoding.algebra import TINY, squared, total
from lsfd_opt.downlink.precoder import Precoder
from lsfd_opt.inputs import Array
from lsfd_opt.solvers.downlink.multipliers import first_multipliers, next_multipliers
from lsfd_opt.solvers.loop import Limits, Run, iterate, where, within
from lsfd_opt.solvers.utilities import DORMANT_SINR, OBJECTIVE_ROUNDING, Utility

# The multipliers carry over between iterations, so this many steps on them in each are enough.
_MULTIPLIER_STEPS = 2
# Each station keeps this share of noise in the dual uplink, so that C stays regular.
_LEAST_NOISE = 1e-15
# Stands for the largest SINR if all are zero, so that alpha stays positive.
_NO_SINR = 1e-100
# Momentum carries a logarithm on by at most this much.
_LONGEST_EXTRAPOLATION = 2
_SHORTEST_STEP = 1e-3
# Momentum that gains less than tol goes on for at most this many steps, and only while the last
# residual was above this many times tol.
_MOST_SLOW_STEPS = 30
_FAR_FROM_DONE = 10


class AmplitudeState(NamedTuple):
    """Arrays are [user, lane] or [lane], unless their comment says otherwise."""

    point: Array  # The amplitudes x [bs, user, lane].
    objective: Array
    done: Array
    residual: Array  # The most that the bound could still gain, when that was last measured.
    priority: Array
    sinr: Array
    log_signal: Array  # ln |s|^2
    log_ratio: Array  # ln of the factor by which the last maximiser would raise |s|^2.
    log_alpha: Array
    log_dual_power: Array  # ln q
    previous_log_alpha: Array  # These two are from the step before, for the momentum.
    previous_log_dual_power: Array
    multipliers: Array  # lambda [bs, lane]
    step_length: Array  # The share of the way to the maximiser that the next step goes.
    momentum_steps: Array  # Steps since the momentum was last dropped.


class _Bound(NamedTuple):
    """The concave bound is sum_n 2 alpha_n ln Re s_n - q_n I_n, plus a constant."""

    alpha: Array
    dual_power: Array


class _Maximiser(NamedTuple):
    """The maximiser of the Lagrangian for `used_multipliers`, and the step on from those."""

    amplitudes: Array
    log_signal: Array
    used_multipliers: Array
    next_multipliers: Array


def ascend(
    precoder: Precoder, utility: Utility, priority: Array, start: Array, limits: Limits
) -> Run[AmplitudeState]:
    """Maximise priority . utility from amplitudes [bs, user, lane], until the residual is `tol`.

    `priority` is [user, lane or 1]. Users with priority 0, or out of reach, stay off.
    """
    priority = np.broadcast_to(priority * precoder.servable[:, None], start.shape[1:])
    if not precoder.nonnegative:
        start = _with_positive_signals(precoder, start)
    start = precoder.within_limits(start * (priority > 0))
    state = _assess(precoder, utility, priority, start)
    multipliers = first_multipliers(precoder, start, np.exp(state.log_dual_power))
    step = functools.partial(_step, utility=utility, tol=limits.tol)
    return iterate(step, precoder, state._replace(multipliers=multipliers), limits.iterations)


def _with_positive_signals(precoder: Precoder, x: Array) -> Array:
    """Turn all of a user's amplitudes together, which changes no SINR, so that x^H b > 0.

    The maximiser has that phase, and a shortened step towards it must not cancel the signal.
    """
    return np.asarray(x * precoder.signal_phase(x))


def _step(
    precoder: Precoder, state: AmplitudeState, utility: Utility, tol: float
) -> AmplitudeState:
    """One iteration: maximise the concave bound, and keep the step if the true objective rose."""
    bound = _extrapolated_bound(state)
    phase = precoder.signal_phase(state.point) if precoder.nonnegative else None
    maximiser = _maximise_bound(precoder, bound, state.multipliers, phase)
    log_ratio = maximiser.log_signal - state.log_signal
    # With momentum the bound is not tight at the current point, so it says nothing of the residual.
    possible_gain = _possible_gain(precoder, state, bound, maximiser.used_multipliers, log_ratio)
    residual = np.where(state.momentum_steps > 0, state.residual, possible_gain)

    target = _at_limits(precoder, maximiser.amplitudes, is_binding=maximiser.next_multipliers > 0)
    amplitudes = state.point + state.step_length * (target - state.point)
    candidate = _assess(precoder, utility, state.priority, amplitudes)
    kept = _accept_or_shorten(state, candidate, residual, tol)
    return kept._replace(log_ratio=log_ratio, multipliers=maximiser.next_multipliers)


def _assess(precoder: Precoder, utility: Utility, priority: Array, x: Array) -> AmplitudeState:
    """The state at these amplitudes, with no memory of earlier steps."""
    sinr, interference = precoder.received(x)
    # The bound needs a signal, so a user who is off counts as having a very faint one.
    least_sinr = DORMANT_SINR * np.minimum(sinr.max(axis=0) + _NO_SINR, 1)
    positive_sinr = np.maximum(sinr, least_sinr)
    alpha = priority * utility(precoder.decoder, positive_sinr).slope * positive_sinr + TINY
    log_alpha = np.log(alpha)
    log_dual_power = np.log(alpha / interference)
    lanes = x.shape[-1]
    return AmplitudeState(
        point=x,
        objective=total(priority * utility(precoder.decoder, sinr).value),
        done=np.zeros(lanes, bool),
        residual=np.full(lanes, np.inf),
        priority=priority,
        sinr=sinr,
        log_signal=np.log(positive_sinr * interference),
        log_ratio=np.zeros(sinr.shape),
        log_alpha=log_alpha,
        log_dual_power=log_dual_power,
        previous_log_alpha=log_alpha,
        previous_log_dual_power=log_dual_power,
        multipliers=np.zeros((len(x), lanes)),
        step_length=np.ones(lanes),
        momentum_steps=np.zeros(lanes),
    )


def _extrapolated_bound(state: AmplitudeState) -> _Bound:
    """The bound's alpha and q, carried on along their last change by the momentum."""
    momentum = state.momentum_steps / (state.momentum_steps + 2)

    def ahead(now: Array, before: Array) -> Array:
        change = np.clip(now - before, -_LONGEST_EXTRAPOLATION, _LONGEST_EXTRAPOLATION)
        return np.where(state.priority > 0, np.exp(now + momentum * change), 0)

    return _Bound(
        alpha=ahead(state.log_alpha, state.previous_log_alpha),
        dual_power=ahead(state.log_dual_power, state.previous_log_dual_power),
    )


def _maximise_bound(
    precoder: Precoder, bound: _Bound, multipliers: Array, phase: Array | None
) -> _Maximiser:
    """Alternate the Lagrangian's maximiser and a step on the multipliers.

    For best weights a of any scale, that maximiser is x = a sqrt(alpha / a^H C a), and a^H C a is
    the dual uplink's interference.
    """
    least_noise = _LEAST_NOISE * total(bound.dual_power) / (precoder.limit[:, None] + TINY)
    for _ in range(_MULTIPLIER_STEPS):
        noise = np.maximum(multipliers, least_noise)
        noncoherent = precoder.dual_noncoherent(bound.dual_power, noise)
        dual, weights = precoder.dual_uplink(bound.dual_power, noncoherent, phase)
        amplitudes = weights * np.sqrt(bound.alpha / dual.interference)
        multipliers = next_multipliers(precoder, noise, amplitudes, bound.dual_power, noncoherent)
    signal = bound.alpha * squared(dual.receiver.gain) / dual.interference
    return _Maximiser(amplitudes, np.log(signal + TINY), noise, multipliers)


def _possible_gain(
    precoder: Precoder, state: AmplitudeState, bound: _Bound, multipliers: Array, log_ratio: Array
) -> Array:
    """The most [lane] that the bound could gain, or roughly what a user who is off might.

    By weak duality, the bound gains at most the Lagrangian's maximum for any lambda >= 0. There
    x_n^H C_n x_n = alpha_n, which leaves sum_n (alpha_n log_ratio_n - q_n) + sum_l lambda_l P_l.
    """
    from_users = total(bound.alpha * log_ratio - bound.dual_power)
    duality_gap = from_users + total(multipliers * precoder.limit[:, None])
    # A user who is off has alpha near 0, so that gap misses it. With r its log ratio, the SINR t
    # gains it ln(1 + t) and costs the others t e^-r. For r below 1 the best t nets about r^2 / 2.
    # Half of that serves as a guide, in units of the largest SINR if the network is weak. For a
    # user who is on, r tends to 0.
    sinr_unit = np.minimum(state.sinr.max(axis=0), 1)
    from_switching_on = state.priority * sinr_unit * np.clip(log_ratio, 0, 1) ** 2 / 4
    return np.asarray(np.maximum(duality_gap, from_switching_on.max(axis=0)))


def _at_limits(precoder: Precoder, x: Array, is_binding: Array) -> Array:
    """Rescale x, whose multipliers are inexact, so that no station is above its limit.

    A station [bs, lane] with a positive multiplier goes to its limit exactly, where it can be
    scaled alone. Then all go up or down together to the tightest limit: more power for all lowers
    no SINR.
    """
    load = precoder.load(x)
    if not precoder.is_centralised:
        x = x / np.sqrt(np.where(is_binding | (load > 1), load + TINY, 1))[:, None]
        load = precoder.load(x)
    return np.asarray(x / np.sqrt(load.max(axis=0) + TINY))


def _accept_or_shorten(
    state: AmplitudeState, candidate: AmplitudeState, residual: Array, tol: float
) -> AmplitudeState:
    """The candidate where it is no worse, and else the state. A lane that is done stays."""
    is_plain = state.momentum_steps == 0
    done = is_plain & within(residual, tol)
    gain = candidate.objective - state.objective
    no_worse = gain >= -OBJECTIVE_ROUNDING * (abs(state.objective) + total(state.priority))

    # If a step with momentum fails, dropping the momentum is enough. A plain one is halved.
    halved = np.maximum(state.step_length / 2, _SHORTEST_STEP)
    doubled = np.minimum(2 * state.step_length, 1)
    step_length = np.where(is_plain & ~no_worse, halved, doubled)

    # Momentum ends once it stops gaining, so that the next step measures the residual.
    far_from_done = residual > _FAR_FROM_DONE * tol
    slowly_gaining = (gain >= 0) & far_from_done & (state.momentum_steps < _MOST_SLOW_STEPS)
    momentum_steps = np.where((gain > tol) | slowly_gaining, state.momentum_steps + 1, 0)

    candidate = candidate._replace(
        previous_log_alpha=state.log_alpha, previous_log_dual_power=state.log_dual_power
    )
    return where(no_worse & ~done, candidate, state)._replace(
        done=done, residual=residual, step_length=step_length, momentum_steps=momentum_steps
    )
