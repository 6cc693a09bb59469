"""choose_clusters: which links are worth their fronthaul."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from lsfd_opt import inputs
from lsfd_opt.decoding.evaluate import start_power
from lsfd_opt.decoding.solution import Solution
from lsfd_opt.inputs import Array
from lsfd_opt.moments import correlation
from lsfd_opt.moments.moments import Moments, check_moments

_TIE_BREAK = 1e-12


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
    noncoherent = moments.variance @ power + moments.noise
    mask = np.zeros(moments.output.shape, bool)
    worth = np.zeros(moments.output.shape)
    for user in range(moments.users):
        stations, sinr_per_mw = _ranked_stations(moments, user, power, noncoherent)
        mask[stations[0], user] = True
        gains = np.diff(np.log1p(power[user] * sinr_per_mw))
        # A link counts for less than those before it, so that they are chosen first.
        tie_break = 1 - _TIE_BREAK * np.arange(len(gains))
        worth[stations[1:], user] = np.minimum.accumulate(gains) * tie_break
    best = np.argsort(-worth, axis=None, kind="stable")[:spare]
    mask.flat[best[worth.flat[best] > 0]] = True
    return mask


def _ranked_stations(
    moments: Moments, user: int, power: Array, noncoherent: Array
) -> tuple[Array, Array]:
    """The user's stations, best first, and b^H C^-1 b with the first one, two, ... of them.

    Dropping output o from the best weights a = C^-1 b lowers that by |a_o|^2 / (C^-1)_oo.
    """
    stations = np.flatnonzero(moments.output[:, user] >= 0)
    b, inverse = _whitened_system(moments, user, stations, power, noncoherent)
    kept = np.ones(len(stations), bool)
    dropped = []
    sinr_per_mw = []
    while kept.any():
        a = inverse @ b
        sinr_per_mw.append(np.vdot(b, a).real)
        loss = abs(a[kept]) ** 2 / inverse.diagonal()[kept].real
        cheapest = np.flatnonzero(kept)[loss.argmin()]
        inverse = _without_output(inverse, cheapest)
        kept[cheapest] = False
        dropped.append(cheapest)
    return stations[dropped[::-1]], np.maximum(sinr_per_mw[::-1], 0)


def _whitened_system(
    moments: Moments, user: int, stations: Array, power: Array, noncoherent: Array
) -> tuple[Array, Array]:
    """b and C^-1 of Corollary 2, with each output scaled to a non-coherent part of 1."""
    outputs = moments.output[stations, user]
    root = np.sqrt(np.where(noncoherent > 0, noncoherent, 1))[outputs]
    mean = moments.mean_gain[outputs] / root[:, None]
    sharers = np.flatnonzero(moments.groups == moments.groups[user])
    interferers = mean[:, sharers] * np.sqrt(np.where(sharers == user, 0, power[sharers]))
    matrix = interferers @ interferers.conj().T + np.eye(len(outputs))
    if moments.covariance is not None:
        cross = correlation.off_diagonal_of(user, stations, moments.covariance, power)
        matrix = matrix + cross / np.outer(root, root)
    return mean[:, user], np.linalg.inv(matrix)


def _without_output(inverse: Array, output: int) -> Array:
    """The inverse of C without this row and column, which are left as zeros: a Schur complement."""
    result = inverse - np.outer(inverse[:, output], inverse[output]) / inverse[output, output]
    result[output] = 0
    result[:, output] = 0
    return np.asarray(result)
