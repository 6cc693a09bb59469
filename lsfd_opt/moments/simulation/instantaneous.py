"""Samples of the SINR of a receiver that decodes with its channel estimates.

For user k's combiner v, with MMSE estimates g_i and error covariances C_i on the same antennas,

    SINR_k = p_k |v^H g_k|^2 / (sum_{i != k} p_i |v^H g_i|^2 + v^H (sum_i p_i C_i + I) v).

All users interfere, whichever the combiner was built from.
"""

import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from lsfd_opt import progress
from lsfd_opt.inputs import Array
from lsfd_opt.moments.algebra import adjoint
from lsfd_opt.moments.combiners import CENTRALISED, Build, Combiner, LocalEstimates
from lsfd_opt.moments.simulation import centralised, combiner_checks
from lsfd_opt.moments.simulation.channels import ChannelSampler, prepare_channels
from lsfd_opt.moments.sums import BATCHES, chunks, require_chunk
from lsfd_opt.network.network import Network


class Receiver(NamedTuple):
    """A combiner, and the users' powers [user] that it is built for and judged at."""

    combiner: str | Combiner
    power: Array


def log_sinr_sums(
    network: Network, receivers: Sequence[Receiver], *, seed: int, sizes: Array
) -> Array:
    """The sum [receiver, batch, user] of ln(1 + SINR) over batches of these sizes.

    Drawing the channels is most of the work, so the receivers share it.
    """
    sums = np.zeros((len(receivers), BATCHES, network.users))
    is_centralised = np.array([x.combiner in list(CENTRALISED) for x in receivers])
    for simulate, is_chosen in ((_centralised, is_centralised), (_at_home, ~is_centralised)):
        if is_chosen.any():
            chosen = [receivers[number] for number in np.flatnonzero(is_chosen).tolist()]
            sums[is_chosen] = simulate(network, chosen, seed, sizes)
    return sums


def _centralised(network: Network, receivers: list[Receiver], seed: int, sizes: Array) -> Array:
    draws = centralised.SharedDraws(network, estimator="mmse", seed=seed, sizes=sizes)
    errors = draws.channels.error_covariance
    clusters = []
    blocks = []  # sum_i p_i C_i + I has a block [M, M] for each station.
    for combiner, power in receivers:
        build = Build(power, noise=np.ones(network.stations), serving=network.serving)
        clusters.append(centralised.clusters_of(errors, CENTRALISED[str(combiner)], build))
        blocks.append(np.einsum("i,liab->lab", power, errors) + np.eye(network.antennas))

    sums = np.zeros((len(receivers), BATCHES, network.users))
    with progress.bar("Simulating", int(sizes.sum())) as bar:
        for batch, _, estimates in draws.chunks(exact=False):
            for number, (_, power) in enumerate(receivers):
                for cluster in clusters[number]:
                    sinr = _cluster_sinr(cluster, estimates, blocks[number], power)
                    sums[number, batch, cluster.user] += np.log1p(sinr).sum()
            bar.update(estimates.shape[2])
    return sums


def _cluster_sinr(
    cluster: centralised.Cluster, estimates: Array, blocks: Array, power: Array
) -> Array:
    v = centralised.combiner(cluster, estimates)  # [station, M, sample]
    gain = centralised.inner_products(v, estimates[cluster.stations])
    floor = (v.conj() * (blocks[cluster.stations] @ v)).sum(axis=(0, 1)).real
    return _sinr(gain, floor, power, cluster.user)


def _at_home(network: Network, receivers: list[Receiver], seed: int, sizes: Array) -> Array:
    """Each user is decoded at its home station alone. Each station has its own random stream."""
    combiners = [combiner_checks.checked_function(x.combiner) for x in receivers]
    homes = np.unique(network.cell).tolist()
    sums = np.zeros((len(receivers), BATCHES, network.users))
    with progress.bar("Simulating", int(sizes.sum()) * len(homes)) as bar:
        for bs in homes:
            rng = np.random.default_rng([seed, bs])
            channels = prepare_channels(network, [bs], "mmse")
            require_chunk(channels.chunk_bytes(sizes.sum()))
            served = np.flatnonzero(network.serving[bs])
            at_home = np.flatnonzero(network.cell == bs)
            samplers = [
                ChannelSampler(network, bs, channels=channels, power=x.power, served=served)
                for x in receivers
            ]
            for batches, counts in _in_groups(sizes, channels.chunk_size):
                _, estimates = channels.draw(rng, *counts)
                is_in_batch = np.arange(BATCHES)[:, None] == np.repeat(batches, counts)
                for number, sampler in enumerate(samplers):
                    local = sampler.local_estimates(estimates)
                    sinr = _local_sinr(local, combiners[number](local), at_home)
                    sums[number][:, at_home] += is_in_batch @ np.log1p(sinr).T
                bar.update(sum(counts))
    return sums


def _in_groups(sizes: Array, chunk_size: int) -> Iterator[tuple[list[int], list[int]]]:
    """The chunks' batches and sizes, in groups of as many small ones as fill a large one."""
    remaining = chunks(sizes, chunk_size)
    while group := list(itertools.islice(remaining, max(1, chunk_size // sizes.max()))):
        yield [batch for batch, _ in group], [samples for _, samples in group]


def _local_sinr(local: LocalEstimates, v: Array, users: Array) -> Array:
    """[one of these users, sample], for the combiners v [sample, M, served user]."""
    gain = adjoint(v) @ local.all_estimates
    floor = (v.conj() * (local.error_covariance @ v + v)).sum(axis=1).real
    sinr = np.zeros((len(users), len(v)))
    for place in np.flatnonzero(np.isin(local.users, users)):
        user = local.users[place]
        sinr[users == user] = _sinr(gain[:, place], floor[:, place], local.all_power_mw, user)
    return sinr


def _sinr(gain: Array, floor: Array, power: Array, user: int) -> Array:
    """[sample], from v^H g [sample, user] and v^H (sum_i p_i C_i + I) v. With v = 0 it is 0."""
    received = power * abs(gain) ** 2
    signal = received[:, user].copy()
    received[:, user] = 0
    interference = received.sum(axis=1) + floor
    return np.asarray(signal / np.where(interference > 0, interference, 1))
