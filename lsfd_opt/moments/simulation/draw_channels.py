"""draw_channels: a network's channels and their estimates, for a simulation of your own."""

from __future__ import annotations

import numpy as np

from lsfd_opt import inputs, memory
from lsfd_opt.inputs import Array
from lsfd_opt.moments.estimators import ESTIMATORS
from lsfd_opt.moments.own import repeats
from lsfd_opt.moments.simulation.channels import prepare_channels
from lsfd_opt.network.network import Network, check_network


def draw_channels(
    network: Network,
    samples: int,
    *,
    seed: int | np.random.Generator = 0,
    estimator: str = "mmse",
) -> tuple[Array, Array]:
    """The channels h and their estimates, both complex [sample, bs, user, antenna].

    They are divided by the root of the noise power in mW. So a station receives
    sum_j sqrt(p_j) h_j s_j + CN(0, I), with p in mW. It estimates every user's channel, whether it
    serves that user or not.

    Args:
        seed: a whole number, or a Generator, such as the one that `Moments.from_simulation` passes.
        estimator: "mmse", "ew-mmse" or "ls".
    """
    check_network(network)
    samples = inputs.integer("samples", samples, 1)
    rng = inputs.generator(seed)
    repeats.note_seed(seed, samples)
    inputs.choice("estimator", estimator, ESTIMATORS)
    shape = (samples, network.stations, network.users, network.antennas)
    channels = prepare_channels(network, list(range(network.stations)), estimator)
    memory.require(
        2 * memory.COMPLEX_BYTES * np.prod(shape, dtype=float) + channels.chunk_bytes(samples),
        f"Holding {samples} samples of these channels",
        "Draw them in chunks, with Moments.from_simulation",
    )
    channel = np.empty(shape, complex)
    estimate = np.empty(shape, complex)
    for first in range(0, samples, channels.chunk_size):
        count = min(channels.chunk_size, samples - first)
        for whole, part in zip((channel, estimate), channels.draw(rng, count), strict=True):
            whole[first : first + count] = part.transpose(2, 0, 3, 1)
    return channel, estimate
