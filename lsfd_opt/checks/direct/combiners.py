"""The first-layer combiners, each straight from its definition."""

from typing import Literal, NamedTuple

import numpy as np

from lsfd_opt.checks.direct.station import Station
from lsfd_opt.inputs import Array
from lsfd_opt.moments.combiners import Build


class Definition(NamedTuple):
    """What sets one combiner apart.

    Attributes:
        centralised: whether it spans the antennas of all the stations that serve its user.
        suppresses: whose interference it counts. "served" are the users of those stations.
        with_errors: whether it counts their estimation errors too.
    """

    centralised: bool
    suppresses: Literal["nobody", "served", "all"]
    with_errors: bool


COMBINERS = {
    "mr": Definition(centralised=False, suppresses="nobody", with_errors=False),
    "simulated-mr": Definition(centralised=False, suppresses="nobody", with_errors=False),
    "zf": Definition(centralised=False, suppresses="served", with_errors=False),
    "rzf": Definition(centralised=False, suppresses="served", with_errors=False),
    "l-mmse": Definition(centralised=False, suppresses="all", with_errors=True),
    "team-mmse": Definition(centralised=False, suppresses="all", with_errors=True),
    "lp-mmse": Definition(centralised=False, suppresses="served", with_errors=True),
    "c-mmse": Definition(centralised=True, suppresses="all", with_errors=True),
    "p-mmse": Definition(centralised=True, suppresses="served", with_errors=True),
    "p-rzf": Definition(centralised=True, suppresses="served", with_errors=False),
}


def needed_estimates(combiner: str, serving: Array) -> Array:
    """Boolean [bs, user]: the channels that each station must estimate."""
    definition = COMBINERS[combiner]
    if definition.centralised or definition.suppresses == "all":
        return np.ones_like(serving)
    return serving


def combining_vectors(
    combiner: str, estimate: Array, stations: list[Station], build: Build
) -> Array:
    """v from the estimates, both [sample, bs, antenna, user]. It is 0 where bs does not serve."""
    definition = COMBINERS[combiner]
    serving = build.serving
    power_mw = build.power
    vectors = np.where(serving[:, None], estimate, 0)
    if definition.suppresses == "nobody":
        return vectors

    samples, _, antennas, users = estimate.shape
    for cluster, served in _clusters(serving, centralised=definition.centralised):
        stacked = estimate[:, cluster].reshape(samples, -1, users)
        if combiner == "zf":
            found = _zero_forcing(stacked[:, :, served])
        else:
            counted_mw = power_mw
            if definition.suppresses == "served":
                counted_mw = np.where(serving[cluster].any(axis=0), power_mw, 0)
            floor = np.diag(np.repeat(build.noise[cluster], antennas))
            if definition.with_errors:
                floor = floor + _error_covariance([stations[bs] for bs in cluster], counted_mw)
            # A silent user's factor p_k is 1 instead.
            mix = np.diag(np.where(power_mw > 0, power_mw, 1))
            if build.mixes is not None:  # Team MMSE's statistics are taken as they were built.
                mix = build.mixes[cluster[0]] * build.noise[cluster[0]]
            found = _regularised(stacked, mix[:, served], power_mw=counted_mw, floor=floor)
        place = np.ix_(np.arange(samples), cluster, np.arange(antennas), served)
        vectors[place] = found.reshape(samples, len(cluster), antennas, -1)
    return vectors


def _clusters(serving: Array, *, centralised: bool) -> list[tuple[Array, Array]]:
    """Each set of stations that combine jointly, with the users for whom they do."""
    stations, users = serving.shape
    if centralised:
        return [(np.flatnonzero(serving[:, user]), np.array([user])) for user in range(users)]
    return [
        (np.array([bs]), np.flatnonzero(serving[bs])) for bs in range(stations) if serving[bs].any()
    ]


def _zero_forcing(estimate: Array) -> Array:
    """V = (H^+)^H, with H^+ the pseudo-inverse. Both are [sample, antenna, served user]."""
    return np.asarray(np.linalg.pinv(estimate).conj().swapaxes(1, 2))


def _regularised(estimate: Array, mix: Array, *, power_mw: Array, floor: Array) -> Array:
    """(sum_i p_i h_i h_i^H + floor)^-1 H mix, as [sample, antenna, served user].

    The estimates H are [sample, antenna, user], and `floor` holds the noise and any errors.
    """
    matrix = (estimate * power_mw) @ estimate.conj().swapaxes(1, 2) + floor
    return np.asarray(np.linalg.solve(matrix, estimate @ mix))


def _error_covariance(cluster: list[Station], power_mw: Array) -> Array:
    """sum_i p_i E{e_i e_i^H} on the stacked antennas, with one diagonal block for each station."""
    from scipy.linalg import block_diag

    blocks = [np.tensordot(power_mw[station.users], station.errors, 1) for station in cluster]
    return np.asarray(block_diag(*blocks))
