"""Algorithm 1 and Corollary 3: the four closed-form updates of Theorem 4, and their iteration.

`gain` is a^H b and `interference` the SINR's denominator, so u-tilde = rho^2 |gain|^2 +
interference. Arrays are [user, lane].
"""

import functools

import numpy as np

from lsfd_opt.decoding.algebra import TINY, squared, total
from lsfd_opt.decoding.decoder import Decoder, Receiver
from lsfd_opt.inputs import Array
from lsfd_opt.solvers.loop import Run, State, iterate

# Fading users are cut off here, before their squares become slow subnormal numbers.
_OFF = 1e-120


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
    curvature = decoder.price(receiver, cost) + cost * squared(receiver.gain)
    rho = w * (u * receiver.gain).real / (curvature + TINY)
    return np.asarray(np.minimum(rho, np.sqrt(decoder.limit)) * (rho > _OFF))


def run_wmmse(
    decoder: Decoder, start: Array, iterations: int, tol: float, history: bool = True
) -> Run:
    """Iterate from powers [user, drop] until the sum SE changes by at most `tol`.

    Without `history`, iterates are scored only where the result depends on it.
    """
    level = decoder.level(start)
    point = decoder.at(start, level)
    state = {
        "rho": np.sqrt(start),
        "next": start,
        "level": level,
        "gain": point.receiver.gain,
        "interference": point.interference,
        "source": start,
    }
    scored = history or tol > 0 or decoder.rule.kind == "approximate"
    step = functools.partial(_step, tol=tol, scored=scored)
    return iterate(step, decoder, step(decoder, state | unscored(start)), iterations)


def unscored(start: Array) -> State:
    """What `score` needs before its first call."""
    unseen = np.full(start.shape[1], -np.inf)
    return {"power": start, "weights_for": start, "objective": unseen, "best": unseen}


def score(
    decoder: Decoder, state: State, power: Array, source: Array, sinr: Array, tol: float
) -> State:
    """Record an iterate, whose weights were chosen for the powers `source`."""
    objective = total(decoder.se(sinr))
    if decoder.rule.kind == "approximate":  # Not monotone, so keep the best iterate.
        better = objective > state["best"]
        power = np.where(better, power, state["power"])
        source = np.where(better, source, state["weights_for"])
    return {
        "power": np.minimum(power, decoder.limit),
        "weights_for": source,
        "objective": objective,
        "best": np.maximum(objective, state["best"]),
        "done": abs(objective - state["objective"]) <= (tol or -1),
    }


def _step(decoder: Decoder, state: State, tol: float, scored: bool) -> State:
    """Score the current powers, and prepare the next.

    The weights that score these powers are also the next update of a, so one solve serves both.
    Scheme (vi) is instead scored with the weights it holds, which lag the powers by one step.
    """
    rho, power = state["rho"], state["next"]
    receiver = decoder.receiver(power, state["level"])
    u = update_u(rho, state["gain"], state["interference"])
    w = update_w(rho, state["gain"], state["interference"], u)
    source, gain, interference = state["source"], state["gain"], state["interference"]
    if decoder.rule.kind == "best":
        u = u * scale_of_a(rho, u).conj()  # Scaling u instead of a gives the same u a^H.
        source, gain = power, receiver.gain
        if scored:
            interference = decoder.interference(receiver, power, state["level"])
    sinr = power * squared(gain) / interference if scored else power[:0]
    rho = update_rho(decoder, receiver, u, w)
    following = rho * rho
    level = decoder.level(following)
    return score(decoder, state, power, source, sinr, tol) | {
        "rho": rho,
        "next": following,
        "level": level,
        "gain": receiver.gain,
        "interference": decoder.interference(receiver, following, level),
        "source": power,
    }
