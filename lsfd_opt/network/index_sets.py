"""From a user's pilots, home stations and serving stations, any of them missing, to the graph."""

import functools
from typing import Any

import numpy as np

from lsfd_opt import inputs
from lsfd_opt.errors import InputError
from lsfd_opt.inputs import Array
from lsfd_opt.network import assignment
from lsfd_opt.network.fields import CELL_FREE_PILOTS, SPECS
from lsfd_opt.network.notes import Notes
from lsfd_opt.network.topology import Neighbours, Topology, neighbours_from_gains


def topology_for(
    gain: Array,
    *,
    pilot: Any,
    cell: Any,
    serving: Any,
    pilots: int | None,
    notes: Notes,
    neighbours: Neighbours | None = None,
) -> Topology:
    """The graph for gains [bs, user], with whatever is None filled in.

    `serving` is None for a cellular network, a mask, or the name of a rule.
    """
    stations, users = gain.shape
    rule = None
    mask = None
    if isinstance(serving, str):
        rule = SPECS["serving"].clean("serving", serving)
    elif serving is not None:
        mask = _checked_serving(serving, stations, users)

    if cell is None:
        cell = assignment.strongest_station(gain, mask)
    else:
        cell = inputs.indices("cell", cell, users, stations)

    if pilot is None:
        pilot = _default_pilots(gain, cell, pilots, notes, cell_free=serving is not None)
    else:
        pilot = inputs.indices("pilot", pilot, users)

    if rule is not None:
        mask = assignment.serving_mask(rule, gain, cell, pilot)
    if mask is not None:
        unserved = ~mask[cell, np.arange(users)]
        inputs.reject("cell", cell, unserved, "That station is not among the user's serving ones")

    if neighbours is None:
        neighbours = functools.partial(neighbours_from_gains, gain, cell)
    return Topology(stations=stations, cell=cell, pilot=pilot, neighbours=neighbours, serving=mask)


def _checked_serving(serving: Any, stations: int, users: int) -> Array:
    """A boolean [bs, user] mask in which every user has a station."""
    mask = inputs.mask("serving", serving, (stations, users))
    has_station = mask.any(axis=0)
    if not has_station.all():
        user = has_station.argmin()
        raise InputError(f"serving gives user {user} no station (counting from 0). Add one.")
    return mask


def _default_pilots(
    gain: Array, cell: Array, pilots: int | None, notes: Notes, *, cell_free: bool
) -> Array:
    """Pilot numbers [user]: the paper's, unless a pilot length or serving stations were given."""
    if pilots is None and not cell_free:
        notes.assume("No pilots given: the k-th user of each cell has pilot k.")
        return assignment.pilots_in_order(cell)
    count = min(len(cell), pilots or CELL_FREE_PILOTS)
    notes.assume(f"No pilots given: {count} pilots were assigned greedily.")
    return assignment.greedy_pilots(gain, cell, count)


def numbered_pilots(pilot: Any, users: int) -> tuple[Any, int | None]:
    """Pilot numbers, and the length if they came as sequences [symbol, user] or [user, symbol]."""
    if pilot is None:
        return None, None
    values = inputs.finite("pilot", pilot, allow_complex=True)
    if values.ndim != 2:
        return pilot, None
    if values.size == users and users > 1:  # Numbers in one row or column, as MATLAB has them.
        return values.ravel(), None
    if values.shape.count(users) != 1:
        raise InputError(
            f"pilot has shape {values.shape}, which does not tell the axis of the {users} users "
            "from that of the symbols. Give each user's pilot number."
        )
    sequences = values if len(values) == users else values.T
    return assignment.pilots_from_sequences("pilot", sequences), sequences.shape[1]
