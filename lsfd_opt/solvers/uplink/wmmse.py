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
from lsfd_opt.solvers.loop import Run, iterate

# Fading users are cut off here, before their squares become slow subnormal numbers.
_OFF = 1e-120


class Score(NamedTuple):
    """The iterate to report. Its weights were chosen for the powers `weights_for`."""

    power: Array
    objective: Array
    done: Array
    weights_for: Array
    best: Array


class Iteration(NamedTuple):
    """A Score, and then the next iterate, seen through the weights for the powers `source`."""

    power: Array
    objective: Array
    done: Array
    weights_for: Array
    best: Array
    rho: Array
    next_power: Array
    level: Array
    gain: Array
    interference: Array
    source: Array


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
    """The minimiser of sum w e over 0 <= rho <= sqrt(Pmax), a clipped ratio."""
    cost = w * squared(u)
    curvature = decoder.interference_gradient(receiver, cost) + cost * squared(receiver.gain)
    rho = w * (u * receiver.gain).real / (curvature + TINY)
    return np.asarray(np.minimum(rho, np.sqrt(decoder.limit)) * (rho > _OFF))


def run_batch(batch: Batch) -> list[Lane]:
    """As in the paper: a fixed number of iterations, from random powers."""
    return _counted(batch, batch.random_start(), batch.iterations)


def run_full_power(batch: Batch) -> list[Lane]:
    return _counted(batch, batch.decoder.limit, 0)


def _counted(batch: Batch, start: Array, iterations: int) -> list[Lane]:
    run = run_wmmse(batch.decoder, start, iterations, 0, batch.history)
    pairs = zip(lanes_of(run), run.final.weights_for.T, strict=True)
    return [lane._replace(weights_for=source, status="ok") for lane, source in pairs]


def run_wmmse(
    decoder: Decoder, start: Array, iterations: int, tol: float, history: bool = True
) -> Run[Iteration]:
    """Iterate from powers [user, drop] until the sum SE changes by at most `tol`.

    Without `history`, iterates are scored only where the result depends on it.
    """
    level = decoder.noncoherent(start)
    point = decoder.at(start, level)
    gain, interference = point.receiver.gain, point.interference
    state = Iteration(*unscored(start), np.sqrt(start), start, level, gain, interference, start)
    scored = history or tol > 0 or decoder.rule.kind == "approximate"
    step = functools.partial(_step, tol=tol, scored=scored)
    return iterate(step, decoder, step(decoder, state), iterations)


def unscored(start: Array) -> Score:
    """What `score` needs before its first call."""
    unseen = np.full(start.shape[1], -np.inf)
    return Score(start, unseen, unseen > 0, start, unseen)


def score(
    decoder: Decoder, state: Score | Iteration, power: Array, source: Array, sinr: Array, tol: float
) -> Score:
    """Record an iterate, whose weights were chosen for the powers `source`."""
    objective = total(decoder.se(sinr))
    if decoder.rule.kind == "approximate":  # Not monotone, so keep the best iterate.
        better = objective > state.best
        power = np.where(better, power, state.power)
        source = np.where(better, source, state.weights_for)
    return Score(
        power=np.minimum(power, decoder.limit),
        objective=objective,
        done=abs(objective - state.objective) <= (tol or -1),
        weights_for=source,
        best=np.maximum(objective, state.best),
    )


def _step(decoder: Decoder, state: Iteration, tol: float, scored: bool) -> Iteration:
    """Score the current powers, and prepare the next.

    The weights that score these powers are also the next update of a, so one solve serves both.
    Scheme (vi) is instead scored with the weights it holds, which lag the powers by one step.
    """
    rho, power = state.rho, state.next_power
    receiver = decoder.receiver(power, state.level)
    u = update_u(rho, state.gain, state.interference)
    w = update_w(rho, state.gain, state.interference, u)
    source, gain, interference = state.source, state.gain, state.interference
    if decoder.rule.kind == "best":
        u = u * scale_of_a(rho, u).conj()  # Scaling u instead of a gives the same u a^H.
        source, gain = power, receiver.gain
        if scored:
            interference = decoder.interference(receiver, power, state.level)
    sinr = power * squared(gain) / interference if scored else power[:0]
    rho = update_rho(decoder, receiver, u, w)
    following = rho * rho
    level = decoder.noncoherent(following)
    return Iteration(
        *score(decoder, state, power, source, sinr, tol),
        rho=rho,
        next_power=following,
        level=level,
        gain=receiver.gain,
        interference=decoder.interference(receiver, following, level),
        source=power,
    )
