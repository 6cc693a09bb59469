"""Drops with different pilots and clusters, put into one shape so that they can share a batch.

Users are reordered so that equally large groups of pilot sharers line up, and a station that does
not serve a user gets an empty output for it.
"""

import dataclasses

import numpy as np

from lsfd_opt.inputs import Array
from lsfd_opt.moments.moments import Moments

# Beyond this many moments a drop, the empty outputs cost more than a batch saves.
MOST_ENTRIES = 20_000


def aligned(moments: Moments, single_layer: bool) -> tuple[Moments, Array]:
    """Moments whose index sets depend only on the groups' sizes, and the order of their users."""
    groups, users = moments.groups, moments.users
    order = np.lexsort((groups, -np.bincount(groups)[groups]))
    output = (
        moments.output[moments.cell[order], order][None]
        if single_layer
        else moments.output[:, order]
    )
    rows, present = output.ravel(), output.ravel() >= 0
    pilot = np.r_[0, np.cumsum(np.diff(groups[order]) != 0)]
    same = dataclasses.replace(
        moments,
        mean_gain=moments.mean_gain[rows][:, order] * present[:, None],
        variance=moments.variance[rows][:, order] * present[:, None],
        noise=moments.noise[rows] * present,
        output=np.arange(output.size).reshape(output.shape),
        serving=np.ones(output.shape, bool),
        cell=np.zeros(users, int),
        pilot=pilot,
        max_power_mw=moments.max_power_mw[order],
        station_share=None,
        on_diagonals=None,
        replicates=(),
        origin=None,
    )
    return same, order
