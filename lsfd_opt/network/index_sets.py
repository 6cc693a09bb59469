"""From a user's pilots, home stations and serving stations, any of them missing, to the graph."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from lsfd_opt import inputs
from lsfd_opt.errors import InputError
from lsfd_opt.inputs import Array
from lsfd_opt.network import assignment
from lsfd_opt.network.fields import SPECS
from lsfd_opt.network.notes import Notes
from lsfd_opt.network.topology import Pairs, Topology, neighbours_from_gains


def topology_for(
    gain: Array,
    *,
    pilot: Any,
    cell: Any,
    serving: Any,
    pilots: int | None,
    notes: Notes,
    neighbours: Pairs | Callable[[], Pairs] | None = None,
) -> Topology:
    """`serving` is None for a cellular network, a mask, or the name of a rule."""
    stations, users = gain.shape
    served = None
    if isinstance(serving, str):
        SPECS["serving"].clean("serving", serving)
    elif serving is not None:
        served = inputs.mask("serving", serving, (stations, users))
        if not served.any(axis=0).all():
            lone = served.any(axis=0).argmin()
            raise InputError(f"serving gives user {lone} no station (counting from 0). Add one.")
    if cell is None:
        home = assignment.strongest_station(gain, served)
    else:
        home = inputs.indices("cell", cell, users, stations)
    if pilot is not None:
        sequence = inputs.indices("pilot", pilot, users)
    elif pilots is None and serving is None:
        notes.assume("No pilots given: the k-th user of each cell has pilot k.")
        sequence = assignment.pilots_in_order(home)
    else:
        count = min(users, pilots or 10)
        notes.assume(f"No pilots given: {count} pilots were assigned greedily.")
        sequence = assignment.greedy_pilots(gain, home, count)
    if isinstance(serving, str):
        served = assignment.serving_mask(serving, gain, home, sequence)
    if served is not None:
        unserved = ~served[home, np.arange(users)]
        inputs.reject("cell", home, unserved, "That station is not among the user's serving ones")
    later = functools.partial(neighbours_from_gains, gain, home)
    return Topology(stations, home, sequence, later if neighbours is None else neighbours, served)


def numbered_pilots(pilot: Any, users: int) -> tuple[Any, int | None]:
    """Pilot numbers, and the length if they came as sequences [symbol, user] or [user, symbol]."""
    values = None if pilot is None else inputs.finite("pilot", pilot, allow_complex=True)
    if values is None or values.ndim != 2:
        return pilot, None
    if values.size == users and users > 1:
        return values.ravel(), None
    if values.shape.count(users) != 1:
        raise InputError(
            f"pilot has shape {values.shape}, which does not tell the axis of the {users} users "
            "from that of the symbols. Give each user's pilot number."
        )
    sequences = values if len(values) == users else values.T
    return assignment.pilots_from_sequences("pilot", sequences), sequences.shape[1]
