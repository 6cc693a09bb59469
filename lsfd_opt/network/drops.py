"""Random drops: positions, path loss and shadowing."""

import enum
import functools

import numpy as np
from scipy import special

from lsfd_opt import memory
from lsfd_opt.inputs import Array
from lsfd_opt.network import assignment, layouts
from lsfd_opt.network.covariance import ModelCovariance
from lsfd_opt.network.fields import Fields, pilot_length, user_count
from lsfd_opt.network.labels import numbered
from lsfd_opt.network.network import Network
from lsfd_opt.network.topology import Topology


class Stream(enum.IntEnum):
    """A drop's independent random streams. Stored sweeps depend on these numbers."""

    NETWORK = 0
    START = 1
    FADING = 2
    USER = 3


def generator(seed: int, index: int, stream: Stream) -> np.random.Generator:
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(index, int(stream))))


def check_size(scenario: Fields) -> None:
    """Refuse a scenario whose links and graph would not fit."""
    users = user_count(scenario)
    memory.require(
        100 * scenario.cells * users + 2000 * (scenario.cells + users),
        f"A scenario of {scenario.cells} stations and {users} users",
        "Use fewer",
    )


def draw(scenario: Fields, seed: int, index: int) -> Network:
    check_size(scenario)
    rng = generator(seed, index, Stream.NETWORK)
    topology = None
    if scenario.layout == "cell-free":
        layout = layouts.place_stations(scenario, rng)
        users = scenario.side_m * layouts.uniform_square(rng, user_count(scenario))
    else:
        layout, topology = _cellular(scenario)
        users = layouts.place_users(scenario, layout, rng)
    offset = layout.offsets(users)
    kilometres = np.maximum(abs(offset), scenario.min_distance_m) / 1000
    median_db = scenario.gain_at_1km_db - 10 * scenario.path_loss_exponent * np.log10(kilometres)
    gain_db = median_db + scenario.shadowing_db * rng.standard_normal(offset.shape)
    if topology is not None and scenario.shadowing_db > 0:
        _make_home_strongest(gain_db, median_db, topology.cell, scenario.shadowing_db, rng)
    gain = 10 ** ((gain_db - scenario.noise_dbm) / 10)
    if topology is None:
        cell = gain.argmax(axis=0)
        pilot = assignment.greedy_pilots(gain, cell, pilot_length(scenario))
        serving = assignment.user_centric_clusters(gain, cell, pilot)
        topology = Topology(scenario.cells, cell, pilot, layout.neighbours(), serving)
    return Network(
        topology=topology,
        pilot_power_mw=np.asarray(scenario.pilot_power_mw),
        max_power_mw=np.asarray(scenario.max_power_mw),
        pilots=pilot_length(scenario),
        coherence=scenario.coherence,
        labels=numbered(scenario.cells, topology.pilot),
        links=ModelCovariance(gain, np.angle(offset, deg=True), scenario),
        layout=layout,
        user_points=users,
    )


@functools.lru_cache(maxsize=8)
def _cellular(scenario: Fields) -> tuple[layouts.Layout, Topology]:
    """What all drops of a cellular scenario share."""
    layout = layouts.place_stations(scenario)
    neighbours = layout.neighbours()
    cell, rank = np.divmod(np.arange(user_count(scenario)), scenario.users_per_cell)
    group = assignment.reuse_groups(scenario.cells, neighbours, scenario.pilot_reuse)
    pilot = group[cell] * scenario.users_per_cell + rank
    return layout, Topology(scenario.cells, cell, pilot, neighbours)


def _make_home_strongest(
    gain_db: Array, median_db: Array, cell: Array, deviation: float, rng: np.random.Generator
) -> None:
    """Redraw each home link from the normal law truncated at the strongest other link."""
    home = cell, np.arange(len(cell))
    gain_db[home] = -np.inf
    floor = (gain_db.max(axis=0) - median_db[home]) / deviation
    # Inverting the log of the tail stays exact however far out the floor lies.
    log_tail = special.log_ndtr(-floor) - rng.standard_exponential(len(cell))
    gain_db[home] = median_db[home] - deviation * special.ndtri_exp(log_tail)
