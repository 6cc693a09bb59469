"""First-layer combiners, built from one station's channel estimates."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np

from lsfd_opt.inputs import Array
from lsfd_opt.moments.algebra import adjoint


@dataclass(frozen=True, eq=False, kw_only=True)
class LocalEstimates:
    """What one station knows in a batch of fading samples. The noise power is 1.

    A combiner is a function from this to V[sample, antenna, served user]. Your own function gets
    copies of the arrays, and may change them.

    Attributes:
        bs: the station.
        users: the users it serves [served user].
        estimates: their channel estimates [sample, antenna, served user].
        power_mw: their data powers [served user].
        all_estimates, all_power_mw: the same for every user in the network.
        error_covariance: sum_n p_n E{e_n e_n^H} over every user's error, [antenna, antenna].
        served_error_covariance: the same sum over the served users.
        all_pilots: every user's pilot [user].
        all_gains: every user's mean gain at this station [user], as in `Network.gain`.
    """

    bs: int
    users: Array
    estimates: Array
    power_mw: Array
    all_estimates: Array
    all_power_mw: Array
    error_covariance: Array
    served_error_covariance: Array | None = None
    all_pilots: Array | None = None
    all_gains: Array | None = None


Combiner: TypeAlias = Callable[[LocalEstimates], Array]


def maximum_ratio(local: LocalEstimates) -> Array:
    """V = H."""
    return local.estimates


def zero_forcing(local: LocalEstimates) -> Array:
    """V = H (H^H H)^-1."""
    gram = _gram(local.estimates)
    diagonal = np.einsum("sii->si", gram)
    diagonal[diagonal == 0] = 1  # A user whom the station does not hear gets v = 0.
    return _times(local.estimates, np.linalg.inv(gram))


def regularised_zero_forcing(local: LocalEstimates) -> Array:
    """V = H (H^H H + P^-1)^-1, which is H (P H^H H + I)^-1 P."""
    power = local.power_mw
    inverse = np.linalg.inv(power[:, None] * _gram(local.estimates) + np.eye(len(power)))
    return _times(local.estimates, inverse * column_scale(power))


def local_mmse(local: LocalEstimates) -> Array:
    """V = (sum_n p_n (h_n h_n^H + C_n) + I)^-1 H P, summed over all users' estimates and errors."""
    own_columns = np.eye(len(local.all_power_mw))[:, local.users]
    return mmse_mix(local, own_columns * column_scale(local.power_mw))


def mmse_mix(local: LocalEstimates, mix: Array) -> Array:
    """(sum_n p_n (h_n h_n^H + C_n) + I)^-1 H X, for all estimates H and a mix X [user, n]."""
    estimates = local.all_estimates
    power = local.all_power_mw
    antennas, users = estimates.shape[1:]
    errors_and_noise = local.error_covariance + np.eye(antennas)
    if antennas <= users:
        matrix = (estimates * power) @ adjoint(estimates) + errors_and_noise
        return np.asarray(np.linalg.solve(matrix, estimates @ mix))
    # Fewer users than antennas: the push-through identity gives the smaller system.
    whitened = np.linalg.inv(errors_and_noise) @ estimates
    matrix = power[:, None] * (adjoint(estimates) @ whitened) + np.eye(users)
    return np.asarray(whitened @ np.linalg.solve(matrix, mix[None]))


def local_partial_mmse(local: LocalEstimates) -> Array:
    """The same, summed over the served users alone."""
    served = dataclasses.replace(
        local,
        users=np.arange(len(local.users)),
        all_estimates=local.estimates,
        all_power_mw=local.power_mw,
        error_covariance=local.served_error_covariance,  # type: ignore[arg-type]
    )
    return local_mmse(served)


COMBINERS: dict[str, Combiner] = {
    "mr": maximum_ratio,
    "zf": zero_forcing,
    "rzf": regularised_zero_forcing,
    "l-mmse": local_mmse,
    "lp-mmse": local_partial_mmse,
    "simulated-mr": maximum_ratio,  # For a sweep, in which "mr" stands for the closed form.
}
# Its function needs a first pass over the samples; see `simulation/team.py`.
TEAM = "team-mmse"
WITHOUT_POWERS = ("mr", "simulated-mr", "zf")


class Build(NamedTuple):
    """What combiners are built for. With the same, they can be applied to other samples.

    Attributes:
        power: the data powers [user].
        noise: each station's noise power [bs]. It is 1, except in the downlink's dual uplink.
        serving: boolean [bs, user], the stations that take part in each user's combiner.
        exact: whether to average the errors of MMSE estimates in closed form, in double precision.
            The MMSE combiner is then the best one on the samples themselves.
        mixes: for team MMSE, [bs, column, user], once they have been found.
    """

    power: Array
    noise: Array
    serving: Array
    exact: bool = False
    mixes: Array | None = None


class Reads(NamedTuple):
    """What a local combiner needs. The simulation saves time by leaving out the rest."""

    all_users: bool = True  # The estimates of users whom the station does not serve.
    errors: bool = True  # The error covariances.
    # Which antenna is which. Most combiners commute with any unitary change of basis.
    single_antennas: bool = True


_SERVED_ESTIMATES = Reads(all_users=False, errors=False, single_antennas=False)
# A combiner that is not here gets everything.
READS = {
    **dict.fromkeys(("mr", "simulated-mr", "zf", "rzf"), _SERVED_ESTIMATES),
    **dict.fromkeys(("l-mmse", TEAM), Reads(single_antennas=False)),
    "lp-mmse": Reads(all_users=False, single_antennas=False),
}


class Centralised(NamedTuple):
    """v = p_k (I + sum_i p_i (h_i h_i^H + C_i))^-1 h_k, on the antennas of k's serving stations."""

    partial: bool  # Whether the sum is only over the users who share a serving station with k.
    errors: bool  # Whether it includes the error covariances C.


CENTRALISED = {
    "c-mmse": Centralised(partial=False, errors=True),
    "p-mmse": Centralised(partial=True, errors=True),
    "p-rzf": Centralised(partial=True, errors=False),
}
NAMES = (*COMBINERS, TEAM, *CENTRALISED)


def column_scale(power: Array) -> Array:
    """The factor p_k of each combiner, or 1 for a silent user.

    A silent user so keeps a combiner, and an optimiser can still switch it on.
    """
    return np.where(power > 0, power, 1)


def error_weights(power: Array, served: Array) -> Array:
    """The weights [2, user] of the sums in `error_covariance` and `served_error_covariance`."""
    served_power = np.zeros_like(power)
    served_power[served] = power[served]
    return np.stack([power, served_power])


def _gram(estimates: Array) -> Array:
    """H^H H, in double precision for the inverse that follows."""
    return np.asarray(adjoint(estimates) @ estimates, dtype=complex)


def _times(estimates: Array, small: Array) -> Array:
    """estimates @ small, kept with the antennas adjacent in memory."""
    rows = small.swapaxes(1, 2).astype(estimates.dtype) @ estimates.swapaxes(1, 2)
    return np.asarray(rows.swapaxes(1, 2))
