"""The field's usual baselines: powers that follow from the gains by a rule, with no optimisation.

The rules are those of Demir, Björnson and Sanguinetti, Foundations of User-Centric Cell-Free
Massive MIMO, chapter 7. In a cellular network a user's only serving station is its home.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from lsfd_opt import inputs
from lsfd_opt.decoding.solution import Solution
from lsfd_opt.downlink.downlink import Downlink
from lsfd_opt.downlink.precoder import Precoder
from lsfd_opt.errors import InputError, warn
from lsfd_opt.inputs import Array
from lsfd_opt.moments.moments import Moments
from lsfd_opt.network.network import Network, check_network
from lsfd_opt.solvers.evaluate import evaluate
from lsfd_opt.solvers.objectives import checked_exponent

# The book's usual exponents.
_UPLINK_EXPONENT = -0.5
_LOCAL_EXPONENT = 0.5
_CENTRALISED_EXPONENT = -0.5
_SHARE_EXPONENT = 0.5
# A station whose load is above 1 by less than this is at its limit, up to rounding.
_LOAD_ROUNDING = 1e-12


def fractional_power_control(network: Network, *, exponent: float = _UPLINK_EXPONENT) -> Array:
    """Uplink powers [user] in mW. With G_k the sum of the gains to user k's serving stations,

        p_k = max_power_k G_k^exponent / max_i G_i^exponent,

    where i runs over the users who share a serving station with k. A negative exponent favours
    weak users, and 0 is full power. A user whom no serving station hears gets 0.

    Give the same powers to `monte_carlo`, so that the combiners are built for them.
    """
    check_network(network)
    serving = network.serving
    weight = _raised(np.where(serving, network.gain, 0).sum(axis=0), checked_exponent(exponent))
    largest_at_station = np.where(serving, weight, 0).max(axis=1)
    largest_nearby = np.where(serving, largest_at_station[:, None], 0).max(axis=0)
    return np.asarray(network.max_power_mw * _ratio(weight, largest_nearby))


def fractional_power_allocation(
    network: Network,
    downlink: Downlink,
    *,
    exponent: float | None = None,
    share_exponent: float = _SHARE_EXPONENT,
) -> Array:
    """Radiated downlink powers in mW, as `evaluate(downlink, powers)` takes them.

    With local precoders they are [bs, user]. Station l shares its limit P_l among the users that it
    serves in proportion to gain^exponent. The default exponent is 0.5.

    With centralised precoders they are [user]. Let G_k be the sum of the gains from user k's
    serving stations, and w_k the largest share that any station has of its precoder. Then

        p_k = u_k min_l (P_l / sum_i w_i u_i),    u_k = G_k^exponent / w_k^share_exponent,

    where l runs over k's stations and i over that station's users. The default exponent is -0.5.
    """
    check_network(network)
    inputs.instance("downlink", downlink, Downlink, "Call Downlink(moments) first")
    share_exponent = checked_exponent(share_exponent, "share_exponent")
    return _fractional_allocation(network, Precoder(downlink, "lsfd"), exponent, share_exponent)


def uplink_fractional_powers(network: Network, exponent: float | None = None) -> Array:
    return fractional_power_control(
        network, exponent=_UPLINK_EXPONENT if exponent is None else exponent
    )


def fractional(
    system: Moments | Downlink,
    *,
    network: Network,
    decoding: str | ArrayLike,
    exponent: float | None = None,
) -> Solution:
    """The scheme `fractional`, in either direction."""
    if isinstance(system, Downlink):
        precoder = Precoder(system, decoding)
        power = _fractional_allocation(network, precoder, exponent, _SHARE_EXPONENT)
    else:
        power = uplink_fractional_powers(network, exponent)
    return evaluate(system, power, decoding=decoding)


def equal_power(downlink: Downlink, *, network: Network, decoding: str | ArrayLike) -> Solution:
    """The scheme `equal-power`: limit / pilots for each link, or each user if centralised.

    That keeps the limit of a station with at most one user on each pilot. Any station that it would
    overload is turned down, with a warning.
    """
    precoder = Precoder(downlink, decoding)
    each = precoder.limit[:, None] / network.pilots
    if precoder.share is None:
        power = np.where(precoder.mask & network.serving, each, 0)
        overload = np.maximum(_ratio(power.sum(axis=1), precoder.limit), 1)
        power = power / overload[:, None]
    else:
        power = np.where(network.serving, each, np.inf).min(axis=0)
        power = np.where(precoder.mask.any(axis=0), power, 0)
        overload = np.maximum(_ratio(precoder.share @ power, precoder.limit), 1)
        power = power / np.where(network.serving, overload[:, None], 1).max(axis=0)
    if overload.max() > 1 + _LOAD_ROUNDING:
        warn(
            "equal-power gives each user a station's limit divided by the number of pilots. A "
            "station that serves more users than that would exceed its limit, and was turned down."
        )
    elif not network.topology.cell_free and network.serving.sum(axis=1).max() < network.pilots:
        warn(
            "equal-power gives each user a station's limit divided by the number of pilots. These "
            "cells have fewer users than pilots, so no station radiates its whole limit. For the "
            "equal power of 'Massive MIMO Networks', use full-power."
        )
    return evaluate(downlink, power, decoding=decoding)


def _fractional_allocation(
    network: Network, precoder: Precoder, exponent: float | None, share_exponent: float
) -> Array:
    if network.gain.shape != precoder.mask.shape:
        raise InputError(
            f"The network has {network.stations} stations and {network.users} users, but the "
            f"downlink is on {precoder.moments}. Give the network that the moments are from."
        )
    if precoder.share is not None:
        exponent = checked_exponent(_CENTRALISED_EXPONENT if exponent is None else exponent)
        return _centralised_allocation(network, precoder, exponent, share_exponent)
    if share_exponent != _SHARE_EXPONENT:
        raise InputError("share_exponent has no effect on local precoders. Leave it out.")
    exponent = checked_exponent(_LOCAL_EXPONENT if exponent is None else exponent)
    weight = _raised(np.where(precoder.mask & network.serving, network.gain, 0), exponent)
    return np.asarray(precoder.limit[:, None] * _ratio(weight, weight.sum(axis=1, keepdims=True)))


def _centralised_allocation(
    network: Network, precoder: Precoder, exponent: float, share_exponent: float
) -> Array:
    assert precoder.share is not None
    serving = network.serving & precoder.mask.any(axis=0)
    total_gain = np.where(serving, network.gain, 0).sum(axis=0)
    largest_share = precoder.share.max(axis=0)
    u = _raised(total_gain, exponent) * _raised(largest_share, -share_exponent)
    per_unit = _ratio(precoder.limit, serving @ (largest_share * u))
    tightest = np.where(serving, per_unit[:, None], np.inf).min(axis=0)
    return np.asarray(u * np.where(u > 0, tightest, 0))


def _raised(values: Array, exponent: float) -> Array:
    """values^exponent, up to a common factor that keeps it in range. A 0 stays 0."""
    positive = values > 0
    if not positive.any():
        return np.zeros(values.shape)
    relative = np.where(positive, values / values.max(), 1)
    return np.where(positive, relative**exponent, 0)


def _ratio(numerator: Array, denominator: Array) -> Array:
    """0 where the denominator is."""
    return np.where(denominator > 0, numerator / np.where(denominator > 0, denominator, 1), 0)
