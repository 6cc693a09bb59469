"""Coherence blocks, drawn a few at a time."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from lsfd_opt import memory, progress
from lsfd_opt.checks.direct.batches import BATCHES, batch_size
from lsfd_opt.checks.direct.combiners import combining_vectors, needed_estimates
from lsfd_opt.checks.direct.station import Station
from lsfd_opt.inputs import Array
from lsfd_opt.moments.combiners import Build
from lsfd_opt.moments.moments import Moments
from lsfd_opt.network.network import Network

# This keeps each array of complex samples within 32 MiB. Seeded samples depend on it.
_ENTRIES_AT_ONCE = 2**21
# A link has four complex matrices: its covariance, the root of that, a filter and an error.
_BYTES_PER_MATRIX_ENTRY = 4 * 16
# For each batch, link and user heard: the sums, their means, and the arrays that compare them.
_BYTES_PER_SUM = 200
# For each entry of a chunk: the channels, estimates and combiners, and what is made of them.
_BYTES_PER_SAMPLED_ENTRY = 130


class Blocks(NamedTuple):
    """Some coherence blocks of one batch.

    Attributes:
        batch: its number.
        channel: h [sample, bs, antenna, user].
        combiner: v, likewise. It is zero at a station that does not serve its user.
    """

    batch: int
    channel: Array
    combiner: Array


def draw_blocks(
    network: Network, moments: Moments, samples: int, rng: np.random.Generator
) -> Iterator[Blocks]:
    """Simulate the first layer that `moments` name. Their statistics are not used."""
    _require_memory(network, samples)
    build = moments.build or Build(network.max_power_mw, np.ones(network.stations), network.serving)
    if moments.built_for_mw is not None:
        build = build._replace(power=moments.built_for_mw)
    needed = needed_estimates(moments.combiner, network.serving)
    stations = [
        Station(network, bs, moments.estimator, users=np.flatnonzero(needed[bs]))
        for bs in range(network.stations)
    ]
    with progress.bar("Simulating", samples) as bar:
        for batch in range(BATCHES):
            for count in _chunk_sizes(network, batch_size(samples)):
                channel, estimate = np.stack([each.draw(rng, count) for each in stations], axis=2)
                combiner = combining_vectors(moments.combiner, estimate, stations, build)
                yield Blocks(batch, channel, combiner)
                bar.update(count)


def _require_memory(network: Network, samples: int) -> None:
    links = network.serving.size
    matrices = _BYTES_PER_MATRIX_ENTRY * links * network.antennas**2
    sums = _BYTES_PER_SUM * BATCHES * links * network.users
    largest_chunk = _chunk_sizes(network, batch_size(samples))[0]
    chunk = _BYTES_PER_SAMPLED_ENTRY * largest_chunk * _entries_per_sample(network)
    memory.require(matrices + sums + chunk, "The simulation", "Use a smaller network")


def _entries_per_sample(network: Network) -> int:
    return network.serving.size * max(network.antennas, network.users)


def _chunk_sizes(network: Network, samples: int) -> list[int]:
    """`samples` in parts that are small enough to hold at once."""
    most = max(1, _ENTRIES_AT_ONCE // _entries_per_sample(network))
    return [min(most, samples - done) for done in range(0, samples, most)]
