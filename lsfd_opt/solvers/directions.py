"""The downlink with its precoding directions held: a linear problem in one power for each user."""

from typing import NamedTuple

import numpy as np

from lsfd_opt.decoding.algebra import TINY, squared
from lsfd_opt.decoding.decoder import Decoder, Receiver
from lsfd_opt.downlink.precoder import Precoder
from lsfd_opt.inputs import Array

_MOST_STEPS = 60


class Directions(NamedTuple):
    """Amplitudes x with a mean gain of 1 for the users who are `on`.

    With the amplitudes x sqrt(p), SINR = p / (leak^T p + 1) and the stations radiate cost p. The
    dual uplink with the noise lambda has SINR = q / (leak q + cost^T lambda).
    """

    on: Array
    x: Array  # [bs, user, 1]
    leak: Array  # [on, on]
    cost: Array  # [bs, on]

    def amplitudes(self, power: Array) -> Array:
        return np.asarray(self.x * np.sqrt(everyone(self.on, power)))


def directions(
    precoder: Precoder, on: Array, x: Array, receiver: Receiver | None = None
) -> Directions:
    receiver = precoder.decoder.through(x) if receiver is None else receiver
    gain = receiver.gain[on, 0]
    leak = precoder.decoder.coupling(receiver).matrix[0][np.ix_(on, on)] / squared(gain)[:, None]
    x = x * everyone(on, 1 / gain.conj())
    links = precoder.radiated(x)[:, on, 0]
    cost = links if precoder.share is None else precoder.share[:, on] * links.sum(axis=0)
    return Directions(on, x, leak, cost)


def everyone(on: Array, values: Array) -> Array:
    """[user, 1], with 0 for those who are not on."""
    result = np.zeros((len(on), 1), values.dtype)
    result[on, 0] = values
    return result


def balance(
    decoder: Decoder, leak: Array, noise: Array, load: Array, priority: Array, power: Array
) -> tuple[Array, float, float]:
    """Max-min of SE / priority with SINR = p / (leak p + noise), under load p <= 1.

    Returns powers, and the least and largest SE / priority there, which bracket the optimum. With
    the tightest limit met, this is an eigenproblem, solved by inverse iteration from `power`.
    """
    best = power, 0.0, np.inf
    for step in range(_MOST_STEPS):
        power = power / (load @ power).max()
        sinr = power / (leak @ power + noise)
        ratio = decoder.se(sinr) / priority
        low, high = float(ratio.min()), float(ratio.max())
        stalled = high - low < 1e-9 * low and high - low > (best[2] - best[1]) / 2
        best = (
            (power, low, min(high, best[2])) if low >= best[1] else (*best[:2], min(high, best[2]))
        )
        if high - low <= 1e-14 * low or stalled:
            break
        # Shifting just below the bracket keeps the matrix an M-matrix, and so the powers positive.
        se = low * (1 - 1e-13) * priority
        target = decoder.sinr_for(se)
        if high > 4 * low and step % 2 == 0:  # From far away, a plain step does more.
            power = power * decoder.sinr_for(np.median(ratio) * priority) / (sinr + TINY)
            continue
        coupled = leak + noise[:, None] * load[(load @ power).argmax()]
        system = np.eye(len(power)) - (target / power)[:, None] * coupled * power
        power = power * abs(np.linalg.solve(system, se * (1 + target) / target))
    return best


def least_powers(leak: Array, noise: Array, target: Array, near: Array) -> Array:
    """The p with p / (leak p + noise) = target, solved relative to powers of about that size."""
    system = np.eye(len(near)) - (target / near)[:, None] * leak * near
    return np.asarray(near * np.linalg.solve(system, target * noise / near))
