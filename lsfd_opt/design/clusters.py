"""choose_clusters: which links are worth their fronthaul."""

import numpy as np
from numpy.typing import ArrayLike

from lsfd_opt import inputs
from lsfd_opt.decoding.evaluate import start_power
from lsfd_opt.decoding.solution import Solution
from lsfd_opt.inputs import Array
from lsfd_opt.moments.moments import Moments, check_moments


def choose_clusters(
    moments: Moments, *, links: int, power_mw: Solution | ArrayLike | None = None
) -> Array:
    """A `decoding` mask [bs, user] that keeps as much sum SE as it can with at most `links` links.

    Each user drops its cheapest output again and again, and the budget then goes to the largest
    gains in SE. That is greedy, not a proven optimum. Every user keeps at least one link.

    Args:
        power_mw: the data powers, one number, [user] or a Solution. None is full power.
    """
    check_moments(moments)
    spare = inputs.integer("links", links, moments.users) - moments.users
    power = start_power(power_mw, moments.max_power_mw, "power_mw")
    level = moments.variance @ power + moments.noise
    mask, worth = np.zeros(moments.output.shape, bool), np.zeros(moments.output.shape)
    for user in range(moments.users):
        stations, sinr_per_mw = _ranked(moments, user, power, level)
        mask[stations[0], user] = True
        # A link counts for no more than those before it, so that they are chosen first.
        gains = np.minimum.accumulate(np.diff(np.log1p(power[user] * sinr_per_mw)))
        worth[stations[1:], user] = gains * (1 - 1e-12 * np.arange(len(gains)))
    best = np.argsort(-worth, axis=None, kind="stable")[:spare]
    mask.flat[best[worth.flat[best] > 0]] = True
    return mask


def _ranked(moments: Moments, user: int, power: Array, level: Array) -> tuple[Array, Array]:
    """The user's stations, best first, and b^H C^-1 b with the first one, two, ... of them.

    Dropping output o from the best weights a = C^-1 b lowers that by |a_o|^2 / (C^-1)_oo.
    """
    stations = np.flatnonzero(moments.output[:, user] >= 0)
    outputs, sharers = (
        moments.output[stations, user],
        np.flatnonzero(moments.groups == moments.groups[user]),
    )
    mean = moments.mean_gain[outputs] / np.sqrt(np.where(level > 0, level, 1))[outputs, None]
    others = mean[:, sharers] * np.sqrt(power[sharers] * (sharers != user))
    inverse = np.linalg.inv(others @ others.conj().T + np.eye(len(outputs)))
    kept, dropped, values = np.ones(len(outputs), bool), [], []
    for _ in outputs:
        a = inverse @ mean[:, user]
        values.append(np.vdot(mean[:, user], a).real)
        cost = abs(a[kept]) ** 2 / inverse.diagonal()[kept].real
        dropped.append(o := np.flatnonzero(kept)[cost.argmin()])
        inverse = inverse - np.outer(inverse[:, o], inverse[o]) / inverse[o, o]
        inverse[o], inverse[:, o], kept[o] = 0, 0, False
    return stations[dropped[::-1]], np.maximum(values[::-1], 0)
