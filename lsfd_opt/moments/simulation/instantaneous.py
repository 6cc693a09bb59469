"""Samples of the SINR of a receiver that decodes with its channel estimates.

For user k's combiner v, with MMSE estimates g_i and error covariances C_i on the same antennas,

    SINR_k = p_k |v^H g_k|^2 / (sum_{i != k} p_i |v^H g_i|^2 + v^H (sum_i p_i C_i + I) v).

All users interfere, whichever the combiner was built from.
"""

import numpy as np

from lsfd_opt import progress
from lsfd_opt.inputs import Array
from lsfd_opt.moments.algebra import adjoint
from lsfd_opt.moments.combiners import CENTRALISED, Build, Centralised, Combiner
from lsfd_opt.moments.simulation import centralised, combiner_checks
from lsfd_opt.moments.simulation.channels import ChannelSampler
from lsfd_opt.moments.sums import BATCHES, chunks
from lsfd_opt.network.network import Network


def log_sinr_sums(
    network: Network, combiner: str | Combiner, *, power: Array, seed: int, sizes: Array
) -> Array:
    """The sum [batch, user] of ln(1 + SINR) over batches of these sizes."""
    if isinstance(combiner, str) and combiner in CENTRALISED:
        return _centralised(network, CENTRALISED[combiner], power=power, seed=seed, sizes=sizes)
    return _at_home(network, combiner, power=power, seed=seed, sizes=sizes)


def _centralised(
    network: Network, kind: Centralised, *, power: Array, seed: int, sizes: Array
) -> Array:
    draws = centralised.SharedDraws(network, estimator="mmse", seed=seed, sizes=sizes)
    channels = draws.channels
    build = Build(power, noise=np.ones(network.stations), serving=network.serving)
    clusters = centralised.clusters_of(channels.error_covariance, kind, build)
    # sum_i p_i C_i + I has a block [M, M] for each station.
    blocks = np.einsum("i,liab->lab", power, channels.error_covariance) + np.eye(network.antennas)
    sums = np.zeros((BATCHES, network.users))
    with progress.bar("Simulating", int(sizes.sum())) as bar:
        for batch, _, estimates in draws.chunks(exact=False):
            for cluster in clusters:
                user = cluster.user
                v = centralised.combiner(cluster, estimates)  # [station, M, sample]
                gain = centralised.inner_products(v, estimates[cluster.stations])
                floor = (v.conj() * (blocks[cluster.stations] @ v)).sum(axis=(0, 1)).real
                sums[batch, user] += np.log1p(_sinr(gain, floor, power, user)).sum()
            bar.update(estimates.shape[2])
    return sums


def _at_home(
    network: Network, combiner: str | Combiner, *, power: Array, seed: int, sizes: Array
) -> Array:
    """Each user is decoded at its home station alone. Each station has its own random stream."""
    combine = combiner_checks.checked_function(combiner)
    homes = np.unique(network.cell).tolist()
    sums = np.zeros((BATCHES, network.users))
    with progress.bar("Simulating", int(sizes.sum()) * len(homes)) as bar:
        for bs in homes:
            rng = np.random.default_rng([seed, bs])
            sampler = ChannelSampler(
                network,
                bs,
                estimator="mmse",
                power=power,
                served=np.flatnonzero(network.serving[bs]),
            )
            for batch, samples in chunks(sizes, sampler.chunk_size):
                local, _ = sampler.draw(rng, samples)
                v = combine(local)  # [sample, M, served user]
                gain = adjoint(v) @ local.all_estimates
                floor = (v.conj() * (local.error_covariance @ v + v)).sum(axis=1).real
                for place in np.flatnonzero(network.cell[local.users] == bs):
                    user = local.users[place]
                    sinr = _sinr(gain[:, place], floor[:, place], power, user)
                    sums[batch, user] += np.log1p(sinr).sum()
                bar.update(samples)
    return sums


def _sinr(gain: Array, floor: Array, power: Array, user: int) -> Array:
    """[sample], from v^H g [sample, user] and v^H (sum_i p_i C_i + I) v. With v = 0 it is 0."""
    received = power * abs(gain) ** 2
    signal = received[:, user].copy()
    received[:, user] = 0
    interference = received.sum(axis=1) + floor
    return np.asarray(signal / np.where(interference > 0, interference, 1))
