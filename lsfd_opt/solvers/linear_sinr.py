"""Power control with the weights or precoding directions held, in either direction.

Every array here has users last, after an optional axis of lanes.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from lsfd_opt.decoding.algebra import TINY, squared
from lsfd_opt.decoding.decoder import Decoder, Receiver
from lsfd_opt.inputs import Array

# Targets this far below the SE already reached keep the system regular, however weak the noise.
_SHIFT = 1e-13


class LinearSinr(NamedTuple):
    """SINR = signal p / (leak p + noise), with `leak` as [user decoded, user heard]."""

    leak: Array
    noise: Array | float
    signal: Array | float = 1.0

    def interference(self, power: Array) -> Array:
        """leak p + noise."""
        return np.asarray((self.leak @ power[..., None])[..., 0] + self.noise)

    def sinr(self, power: Array) -> Array:
        return np.asarray(self.signal * power / self.interference(power))


def through(decoder: Decoder, receiver: Receiver) -> LinearSinr:
    """The uplink through these weights, with lanes first."""
    matrix, noise = decoder.coupling(receiver)
    return LinearSinr(leak=matrix, noise=noise.T, signal=squared(receiver.gain).T)


def least_powers(links: LinearSinr, target: Array, near: Array) -> Array:
    """The p with SINR = target. Some entry is negative if no powers meet the targets.

    `near` are powers of about the right size.
    """
    return _solve(links, target, near, (target * links.noise)[..., None])[..., 0]


def newton_step(
    decoder: Decoder, links: LinearSinr, load: Callable[[Array], Array], se: Array, power: Array
) -> Array:
    """Powers at the tightest limit that give every user more than `se`, which `power` reaches.

    This is Newton's step on signal p = target(t) (leak p + noise), where target(t) is the SINR for
    the SE t x `se`, from t = 1. With A = diag(signal) - diag(target) leak, it goes to

        least + length x tangent,   least = A^-1 (target noise),
                                    tangent = A^-1 (d target / dt) (leak power + noise).

    Since `power` meets the targets, A^-1 has no negative entry. So `least` meets them exactly and
    within the limits, and any positive length exceeds them all. The limits allow a positive length
    unless t = 1 is already the optimum.

    Args:
        load: a linear map from powers to the share of each limit that they use.
    """
    target = decoder.sinr_for(se * (1 - _SHIFT))
    slope = (1 + target) * np.log1p(target)
    sources = np.stack([target * links.noise, slope * links.interference(power)], axis=-1)
    solved = abs(_solve(links, target, power, sources))  # Only rounding gives a negative entry.
    least = solved[..., 0]
    tangent = solved[..., 1]
    room = np.maximum(1 - load(least), _SHIFT)
    length = 1 / ((load(tangent) / room).max(axis=-1, keepdims=True) + TINY)
    # One substitution restores the digits of a power that fell by many orders of magnitude.
    needed = target * links.interference(least + length * tangent) + length * sources[..., 1]
    new = needed / (links.signal + TINY)
    return np.asarray(new / (load(new).max(axis=-1, keepdims=True) + TINY))


def _solve(links: LinearSinr, target: Array, near: Array, sources: Array) -> Array:
    """A^-1 sources [user, column], solved for p / near so that powers of any size keep digits."""
    received = (links.signal * near + TINY)[..., None]
    system = -(target[..., None] / received) * links.leak * near[..., None, :]
    np.einsum("...ii->...i", system)[...] += 1
    return np.asarray(near[..., None] * np.linalg.solve(system, sources / received))
