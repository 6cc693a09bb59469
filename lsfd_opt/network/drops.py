"""Random drops. A drop is one draw of a scenario's positions and shadowing."""

import enum
import functools
from typing import NamedTuple

import numpy as np

from lsfd_opt import memory
from lsfd_opt.errors import InputError
from lsfd_opt.inputs import LARGEST_INTEGER, Array
from lsfd_opt.network import assignment, layouts
from lsfd_opt.network.covariance import ModelCovariance
from lsfd_opt.network.fields import Fields, pilot_length, user_count
from lsfd_opt.network.labels import numbered
from lsfd_opt.network.layouts import Layout
from lsfd_opt.network.network import Network
from lsfd_opt.network.propagation import draw_gain_db
from lsfd_opt.network.reuse import reuse_groups
from lsfd_opt.network.topology import Topology

# Of users, and of stations: a fixed limit, whatever the memory, that docs/files.md states.
MOST_USERS = 500_000

# Estimates of peak memory.
_BYTES_PER_LINK = 100  # A dozen [bs, user] arrays of doubles.
_BYTES_PER_NODE = 2000  # A station or user in the graph, with its edges and label.
_BYTES_PER_USER_PAIR = 48  # The moments, or the shadowing's correlation and its root.
_BYTES_PER_STATION_PAIR = 64  # The distances that pilot reuse compares.


class Stream(enum.IntEnum):
    """A drop's independent random streams. Stored sweeps depend on these numbers."""

    NETWORK = 0
    START = 1
    FADING = 2
    USER = 3
    FRESH = 4


class _Cells(NamedTuple):
    """What all drops of a cellular scenario share."""

    layout: Layout
    topology: Topology
    pilots: int


def generator(seed: int, index: int, stream: Stream) -> np.random.Generator:
    """One random stream of drop number `index`."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(index, int(stream))))


def network_generator(seed: int, index: int) -> np.random.Generator:
    """The stream from which drop number `index` draws its network."""
    return generator(seed, index, Stream.NETWORK)


def check_size(scenario: Fields, *, solving: bool = False) -> None:
    """Refuse a scenario whose links and graph would not fit, or, if `solving`, its moments."""
    users = user_count(scenario)
    stations = scenario.cells
    size = _BYTES_PER_LINK * stations * users + _BYTES_PER_NODE * (stations + users)
    if solving or scenario.shadowing_decorrelation_m:
        size += _BYTES_PER_USER_PAIR * users**2
    if scenario.pilot_reuse > 1:
        size += _BYTES_PER_STATION_PAIR * stations**2
    memory.require(
        min(size, LARGEST_INTEGER),
        f"A scenario of {stations} stations and {users} users",
        "Use fewer",
    )
    if max(users, stations) > MOST_USERS:
        raise InputError(
            f"A scenario may have at most {MOST_USERS:,} users or stations. Use fewer."
        )


def draw(scenario: Fields, rng: np.random.Generator) -> Network:
    """Seeds depend on the order of the draws: stations, users, shadowing and any random pilots."""
    check_size(scenario)
    if scenario.layout == "cell-free":
        layout = layouts.place_stations(scenario, rng)
        topology = None  # It follows from the gains.
        pilots = pilot_length(scenario)
    else:
        layout, topology, pilots = _cells(scenario)

    user_points = layouts.place_users(scenario, layout, rng)
    offset = layout.offsets(user_points)
    ground_distance_m = np.maximum(abs(offset), scenario.min_distance_m)
    gain_db = draw_gain_db(
        scenario,
        np.hypot(ground_distance_m, scenario.station_height_m),
        rng,
        layout=layout,
        user_points=user_points,
        cell=None if topology is None else topology.cell,
    )
    gain = 10 ** ((gain_db - scenario.noise_dbm) / 10)  # Over the noise power in mW.
    random_pilot = None
    if scenario.pilot_assignment == "random":
        random_pilot = rng.integers(pilots, size=len(user_points))
    if topology is None:
        topology = _cell_free_topology(scenario, layout, gain, random_pilot)
    elif random_pilot is not None:
        topology = Topology(
            stations=scenario.cells,
            cell=topology.cell,
            pilot=random_pilot,
            neighbours=layout.neighbours,
        )

    links = ModelCovariance(
        gain=gain,
        angle_deg=np.angle(offset, deg=True),
        model=scenario,
        elevation_deg=_elevation_deg(scenario.station_height_m, ground_distance_m),
    )
    los = None
    if scenario.rician_factor_db is not None:
        links, los = links.split_line_of_sight(scenario.rician_factor_db)
    return Network(
        topology=topology,
        pilot_power_mw=np.asarray(scenario.pilot_power_mw),
        max_power_mw=np.asarray(scenario.max_power_mw),
        station_power_mw=np.asarray(scenario.station_power_mw),
        pilots=pilots,
        coherence=scenario.coherence,
        labels=numbered(scenario.cells, topology.pilot),
        los=los,
        los_phase=scenario.los_phase,
        links=links,
        layout=layout,
        user_points=user_points,
    )


@functools.lru_cache(maxsize=8)
def _cells(scenario: Fields) -> _Cells:
    """A cellular scenario's layout, graph and pilot length.

    The k-th user of a cell in reuse group g has pilot g K + k, with K users in the fullest cell.
    """
    layout = layouts.place_stations(scenario)
    neighbours = layout.neighbours()
    if scenario.users_m:
        distance_m = abs(layout.offsets(layouts.points_of(scenario.users_m)))
        cell = distance_m.argmin(axis=0)
        place_in_cell = assignment.pilots_in_order(cell)
    else:
        cell, place_in_cell = np.divmod(np.arange(user_count(scenario)), scenario.users_per_cell)
    group = reuse_groups(layout, neighbours, scenario.pilot_reuse)
    pilots_per_group = int(place_in_cell.max()) + 1
    pilot = group[cell] * pilots_per_group + place_in_cell
    topology = Topology(stations=scenario.cells, cell=cell, pilot=pilot, neighbours=neighbours)
    pilots = scenario.pilots or pilots_per_group * scenario.pilot_reuse
    return _Cells(layout, topology, pilots)


def _cell_free_topology(
    scenario: Fields, layout: Layout, gain: Array, pilot: Array | None
) -> Topology:
    """Each user's home is its strongest station. Pilots, unless given, and clusters follow."""
    cell = assignment.strongest_station(gain, serving=None)
    if pilot is None:
        pilot = assignment.greedy_pilots(gain, cell, pilot_length(scenario))
    return Topology(
        stations=scenario.cells,
        cell=cell,
        pilot=pilot,
        neighbours=layout.neighbours,  # Called only if the graph is needed.
        serving=assignment.serving_mask(scenario.serving, gain, cell, pilot),
    )


def _elevation_deg(height_m: float, ground_distance_m: Array) -> Array | None:
    """arctan(height / ground distance) as [bs, user], or None for stations at the users' height."""
    if height_m == 0:
        return None
    return np.asarray(np.rad2deg(np.arctan2(height_m, ground_distance_m)))
