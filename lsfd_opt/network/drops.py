"""Random drops: positions, path loss and shadowing."""

import dataclasses
import enum
import functools

import numpy as np
from scipy import special

from lsfd_opt import memory
from lsfd_opt.errors import InputError
from lsfd_opt.inputs import Array
from lsfd_opt.network import assignment, layouts
from lsfd_opt.network.covariance import ModelCovariance
from lsfd_opt.network.fields import Fields, pilot_length, user_count
from lsfd_opt.network.labels import numbered
from lsfd_opt.network.network import Network
from lsfd_opt.network.reuse import reuse_groups
from lsfd_opt.network.topology import Topology

MOST_USERS = 500_000


class Stream(enum.IntEnum):
    """A drop's independent random streams. Stored sweeps depend on these numbers."""

    NETWORK = 0
    START = 1
    FADING = 2
    USER = 3


def generator(seed: int, index: int, stream: Stream) -> np.random.Generator:
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(index, int(stream))))


def check_size(scenario: Fields, *, solving: bool = False) -> None:
    """Refuse a scenario whose links and graph would not fit, or, if `solving`, its moments."""
    users, cells = user_count(scenario), scenario.cells
    size = 100 * cells * users + 2000 * (cells + users)
    size += 48 * users**2 * bool(solving or scenario.shadowing_decorrelation_m)
    size += 64 * cells**2 * (scenario.pilot_reuse > 1)
    # Beyond this a float would overflow.
    memory.require(
        min(size, 10**300), f"A scenario of {cells} stations and {users} users", "Use fewer"
    )
    if max(users, cells) > MOST_USERS:
        raise InputError(
            f"A scenario may have at most {MOST_USERS:,} users or stations. Use fewer."
        )


def draw(scenario: Fields, seed: int, index: int) -> Network:
    check_size(scenario)
    rng = generator(seed, index, Stream.NETWORK)
    topology, pilots = None, pilot_length(scenario)
    if scenario.layout == "cell-free":
        layout = layouts.place_stations(scenario, rng)
    else:
        layout, topology, pilots = _cellular(scenario)
    users = layouts.place_users(scenario, layout, rng)
    offset = layout.offsets(users)
    ground, height = np.maximum(abs(offset), scenario.min_distance_m), scenario.station_height_m
    gain_db = _gain_db(scenario, np.hypot(ground, height), layout, users, topology, rng)
    gain = 10 ** ((gain_db - scenario.noise_dbm) / 10)
    if topology is None:
        cell = gain.argmax(axis=0)
        pilot = assignment.greedy_pilots(gain, cell, pilots)
        serving = assignment.serving_mask(scenario.serving, gain, cell, pilot)
        topology = Topology(scenario.cells, cell, pilot, layout.neighbours, serving)
    elevation = np.rad2deg(np.arctan2(height, ground)) if height else None
    links, los = ModelCovariance(gain, np.angle(offset, deg=True), scenario, elevation), None
    if scenario.rician_factor_db is not None:
        links, los = links.split(scenario.rician_factor_db)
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
        user_points=users,
    )


@functools.lru_cache(maxsize=8)
def _cellular(scenario: Fields) -> tuple[layouts.Layout, Topology, int]:
    """What all drops of a cellular scenario share: the layout, the graph and the pilot length."""
    layout = layouts.place_stations(scenario)
    neighbours = layout.neighbours()
    if scenario.users_m:
        cell = abs(layout.offsets(layouts.points_of(scenario.users_m))).argmin(axis=0)
        rank = assignment.pilots_in_order(cell)
    else:
        cell, rank = np.divmod(np.arange(user_count(scenario)), scenario.users_per_cell)
    group, fullest = reuse_groups(layout, neighbours, scenario.pilot_reuse), int(rank.max()) + 1
    topology = Topology(scenario.cells, cell, group[cell] * fullest + rank, neighbours)
    return layout, topology, scenario.pilots or fullest * scenario.pilot_reuse


def _gain_db(
    scenario: Fields,
    distance: Array,
    layout: layouts.Layout,
    users: Array,
    cells: Topology | None,
    rng: np.random.Generator,
) -> Array:
    """Path loss and shadowing [bs, user]. In a cellular network the home link is the strongest."""
    slope, deviation = 10 * scenario.path_loss_exponent, scenario.shadowing_db
    median_db = scenario.gain_at_1km_db - slope * np.log10(distance / 1000)
    normal = rng.standard_normal(distance.shape)
    if scenario.shadowing_decorrelation_m:
        apart = abs(dataclasses.replace(layout, stations=users).offsets(users))
        normal = normal @ _root(2 ** (-apart / scenario.shadowing_decorrelation_m))
    gain_db: Array = median_db + deviation * normal
    if cells is None or deviation == 0:
        return gain_db
    # Redraw each home link from the normal law truncated at the strongest other link.
    home = cells.cell, np.arange(len(users))
    gain_db[home] = -np.inf
    floor = (gain_db.max(axis=0) - median_db[home]) / deviation
    log_quantile = -rng.standard_exponential(len(users))
    if scenario.shadowing_decorrelation_m:  # Its first draw's quantile keeps the correlation.
        log_quantile = special.log_ndtr(-normal[home])
    # Inverting the log of the tail stays exact however far out the floor lies.
    tail = special.ndtri_exp(special.log_ndtr(-floor) + log_quantile)
    gain_db[home] = median_db[home] - deviation * tail
    return gain_db


def _root(correlation: Array) -> Array:
    """The symmetric root, with unit columns: wraparound can make an eigenvalue negative."""
    values, vectors = np.linalg.eigh(correlation)
    root = (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T
    return np.asarray(root / np.linalg.norm(root, axis=0))
