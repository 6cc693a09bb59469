"""Drops with different pilots and clusters, put into one shape so that they can share a batch.

Users are reordered so that equally large groups of pilot sharers line up, and a station that does
not serve a user gets an empty output for it.
"""

import dataclasses

import numpy as np

from lsfd_opt.inputs import Array
from lsfd_opt.moments.moments import Moments
from lsfd_opt.network.network import Network

# Beyond this many moments a drop, the empty outputs cost more than a batch saves.
_MOST_ENTRIES = 20_000


def aligned_entries(network: Network) -> int:
    """The size of an aligned moment: an output for each station and user, and each user's gain."""
    return network.stations * network.users**2


def is_worth_aligning(network: Network) -> bool:
    return aligned_entries(network) <= _MOST_ENTRIES


def aligned(moments: Moments, *, single_layer: bool) -> tuple[Moments, Array]:
    """Moments whose index sets depend only on the groups' sizes, and the order of their users.

    User i of the result is user `order[i]` of `moments`. With `single_layer`, the result has one
    station, which stands for each user's home.
    """
    groups = moments.groups
    group_size = np.bincount(groups)[groups]
    order = np.lexsort((groups, -group_size))  # The largest group first, and each kept together.
    starts_group = np.diff(groups[order]) != 0
    pilot = np.r_[0, np.cumsum(starts_group)]

    if single_layer:
        output = moments.output[moments.cell[order], order][None]
    else:
        output = moments.output[:, order]
    rows = output.ravel()
    is_empty = rows < 0  # The station does not serve the user.
    mean_gain = moments.mean_gain[rows][:, order]
    variance = moments.variance[rows][:, order]
    noise = moments.noise[rows]
    for moment in (mean_gain, variance, noise):
        moment[is_empty] = 0

    result = dataclasses.replace(
        moments,
        mean_gain=mean_gain,
        variance=variance,
        noise=noise,
        output=np.arange(output.size).reshape(output.shape),
        serving=np.ones(output.shape, bool),
        cell=np.zeros(moments.users, int),
        pilot=pilot,
        max_power_mw=moments.max_power_mw[order],
        station_share=None,
        on_diagonals=None,
        replicates=(),
        origin=None,
    )
    return result, order
