"""Algorithm 1 and Corollary 3: the four closed-form updates of Theorem 4, and their iteration.

`gain` is a^H b and `interference` the SINR's denominator, so u-tilde = rho^2 |gain|^2 +
interference. Arrays are [user, lane].
"""

import functools
from typing import NamedTuple

import numpy as np

from lsfd_opt.decoding.algebra import TINY, squared, total
from lsfd_opt.decoding.decoder import Decoder, Receiver
from lsfd_opt.inputs import Array
from lsfd_opt.solvers.batch import Batch, Lane, lanes_of
from lsfd_opt.solvers.loop import Limits, Run, iterate, within

# Fading users are cut off here, before their squares become slow subnormal numbers.
_OFF = 1e-120


class Score(NamedTuple):
    """The iterate to report. Its weights were chosen for the powers `weights_for`."""

    power: Array
    objective: Array
    done: Array
    weights_for: Array
    best: Array  # The largest objective so far.


class Iteration(NamedTuple):
    """A Score, and then the next iterate, seen through the weights that are now held."""

    power: Array
    objective: Array
    done: Array
    weights_for: Array
    best: Array
    next_rho: Array
    next_power: Array
    next_noncoherent: Array
    held_gain: Array
    held_interference: Array
    held_weights_for: Array


def update_u(rho: Array, gain: Array, interference: Array) -> Array:
    """u = rho conj(a^H b) / u-tilde."""
    signal = rho * gain
    return np.asarray(signal.conj() / (squared(signal) + interference))


def update_w(rho: Array, gain: Array, interference: Array, u: Array) -> Array:
    """w = 1 / e, with e written as a sum of squares so that a large SINR cancels nothing."""
    return np.asarray(1 / (squared(1 - rho * gain * u) + squared(u) * interference))


def scale_of_a(rho: Array, u: Array) -> Array:
    """The update of a is rho / conj(u) times C~^-1 b. Where u = 0, any a is as good."""
    return np.asarray(np.divide(rho, u.conj(), out=np.ones_like(u), where=u != 0))


def update_rho(decoder: Decoder, receiver: Receiver, u: Array, w: Array) -> Array:
    """The minimiser of sum_n w_n e_n over 0 <= rho <= sqrt(Pmax):

        w_n Re(u_n gain_n) / (w_n |u_n gain_n|^2 + sum_j w_j |u_j|^2 d interference_j / d p_n),

    cut off at the limit.
    """
    cost = w * squared(u)
    curvature = decoder.interference_gradient(receiver, cost) + cost * squared(receiver.gain)
    rho = w * (u * receiver.gain).real / (curvature + TINY)
    return np.where(rho <= _OFF, 0, np.minimum(rho, np.sqrt(decoder.limit)))


def run_batch(batch: Batch) -> list[Lane]:
    """As in the paper: a fixed number of iterations, from random powers."""
    return _counted(batch, batch.random_start(), batch.iterations)


def run_full_power(batch: Batch) -> list[Lane]:
    return _counted(batch, batch.decoder.limit, 0)


def _counted(batch: Batch, start: Array, iterations: int) -> list[Lane]:
    run = run_wmmse(batch.decoder, start, Limits(iterations, tol=0), history=batch.history)
    pairs = zip(lanes_of(run, run.final.power), run.final.weights_for.T, strict=True)
    return [lane._replace(weights_for=weights_for, status="ok") for lane, weights_for in pairs]


def run_wmmse(
    decoder: Decoder, start: Array, limits: Limits, *, history: bool = True
) -> Run[Iteration]:
    """Iterate from powers [user, drop] until the sum SE changes by at most `tol`.

    Without `history`, iterates are scored only where the result depends on it.
    """
    noncoherent = decoder.noncoherent(start)
    reception = decoder.at(start, noncoherent)
    state = Iteration(
        *unscored(start),
        next_rho=np.sqrt(start),
        next_power=start,
        next_noncoherent=noncoherent,
        held_gain=reception.receiver.gain,
        held_interference=reception.interference,
        held_weights_for=start,
    )
    scored = history or limits.tol > 0 or decoder.rule.kind == "approximate"
    step = functools.partial(_step, tol=limits.tol, scored=scored)
    return iterate(step, decoder, step(decoder, state), limits.iterations)


def unscored(start: Array) -> Score:
    """What `score` needs before its first call."""
    lanes = start.shape[1]
    unseen = np.full(lanes, -np.inf)
    never = np.zeros(lanes, bool)
    return Score(power=start, objective=unseen, done=never, weights_for=start, best=unseen)


def score(
    decoder: Decoder,
    before: Score | Iteration,
    *,
    power: Array,
    weights_for: Array,
    sinr: Array,
    tol: float,
) -> Score:
    """Record an iterate, whose weights were chosen for the powers `weights_for`."""
    objective = total(decoder.se(sinr))
    if decoder.rule.kind == "approximate":  # Not monotone, so keep the best iterate.
        better = objective > before.best
        power = np.where(better, power, before.power)
        weights_for = np.where(better, weights_for, before.weights_for)
    return Score(
        power=np.minimum(power, decoder.limit),
        objective=objective,
        done=within(abs(objective - before.objective), tol),
        weights_for=weights_for,
        best=np.maximum(objective, before.best),
    )


def _step(decoder: Decoder, state: Iteration, tol: float, scored: bool) -> Iteration:
    """Update u, w, a and rho in turn. Score the powers from before that, and prepare the next.

    The weights that score these powers are also the update of a, so one solve serves both.
    """
    rho = state.next_rho
    power = state.next_power
    u = update_u(rho, state.held_gain, state.held_interference)
    w = update_w(rho, state.held_gain, state.held_interference, u)
    receiver = decoder.receiver(power, state.next_noncoherent)
    if decoder.rule.kind == "best":
        u = u * scale_of_a(rho, u).conj()  # Scaling u instead of a gives the same u a^H.
    next_rho = update_rho(decoder, receiver, u, w)

    weights_for = power if decoder.rule.kind == "best" else state.held_weights_for
    sinr = _sinr_to_score(decoder, state, receiver) if scored else power[:0]
    next_power = next_rho * next_rho
    next_noncoherent = decoder.noncoherent(next_power)
    return Iteration(
        *score(decoder, state, power=power, weights_for=weights_for, sinr=sinr, tol=tol),
        next_rho=next_rho,
        next_power=next_power,
        next_noncoherent=next_noncoherent,
        held_gain=receiver.gain,
        held_interference=decoder.interference(receiver, next_power, next_noncoherent),
        held_weights_for=power,
    )


def _sinr_to_score(decoder: Decoder, state: Iteration, receiver: Receiver) -> Array:
    """Through the best weights, `receiver`. Scheme (vi)'s weights lag the powers by a step."""
    power = state.next_power
    if decoder.rule.kind != "best":
        return np.asarray(power * squared(state.held_gain) / state.held_interference)
    interference = decoder.interference(receiver, power, state.next_noncoherent)
    return np.asarray(power * squared(receiver.gain) / interference)
