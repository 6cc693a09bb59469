"""Simulation of centralised combiners, which span the antennas of a user's serving stations.

With H the estimates on those antennas and P the powers of the users who count, user k has

    v = p_k (B + H P H^H)^-1 h_k,        B = I + sum_i p_i C_i.

B has a block for each station, and is the same in every sample. So it is factored once, as
B^-1 = W^H W. With the whitened estimates G = W H, the combiner is p_k W^H (I + G P G^H)^-1 g_k.
"""

from typing import NamedTuple

import numpy as np

from lsfd_opt import progress
from lsfd_opt.inputs import Array
from lsfd_opt.moments.algebra import adjoint
from lsfd_opt.moments.combiners import Centralised, column_scale
from lsfd_opt.moments.simulation.channels import Channels, prepare_channels
from lsfd_opt.moments.sums import BATCHES, Sums, chunks, zero_sums
from lsfd_opt.network.network import Network

# Keeps the shares of a user with v = 0 at 0, in place of 0 / 0.
_LEAST_SQUARED_NORM = 1e-300


class Cluster(NamedTuple):
    """The part of one user's combiner that is the same in every sample."""

    user: int  # k
    stations: Array  # Those that serve it.
    power: Array  # The diagonal of P [user], zero for users who do not count.
    whitening: Array  # The blocks of W, [serving station, M, M].
    scale: float  # p_k, or 1 for a silent user.


def centralised_sums(
    network: Network, kind: Centralised, *, estimator: str, power: Array, seed: int, sizes: Array
) -> tuple[Sums, Array]:
    """The sums of one output for each user, and each station's share [bs, user] of E{|v|^2}."""
    rng = np.random.default_rng(seed)
    with progress.bar("Simulating", int(sizes.sum())) as bar:
        channels = prepare_channels(network, list(range(network.stations)), estimator)
        clusters = [
            cluster_of(network, channels, kind, power, user) for user in range(network.users)
        ]
        sums = zero_sums(outputs=network.users, users=network.users)
        norm_by_station = np.zeros((BATCHES, network.users, network.stations))
        for batch, samples in chunks(sizes, channels.chunk_size):
            h, estimates = channels.draw(rng, samples)
            for user, cluster in enumerate(clusters):
                v = combiner(cluster, estimates)
                gain = inner_products(v, h[cluster.stations])
                sums.gain[batch, user] += gain.sum(axis=0)
                sums.squared_gain[batch, user] += (abs(gain) ** 2).sum(axis=0)
                norm_by_station[batch, user, cluster.stations] += (abs(v) ** 2).sum(axis=(1, 2))
            bar.update(samples)
    sums.squared_norm[:] = norm_by_station.sum(axis=2)
    total = np.maximum(sums.squared_norm.sum(axis=0), _LEAST_SQUARED_NORM)
    return sums, norm_by_station.sum(axis=0).T / total


def cluster_of(
    network: Network, channels: Channels, kind: Centralised, power: Array, user: int
) -> Cluster:
    """P, and W = L^-1 for the Cholesky factor L of each block of B."""
    stations = np.flatnonzero(network.serving[:, user])
    counted_power = power
    if kind.partial:
        shares_a_station = network.serving[stations].any(axis=0)
        counted_power = np.where(shares_a_station, power, 0)
    error_power = counted_power if kind.errors else np.zeros_like(power)
    errors = np.einsum("i,liab->lab", error_power, channels.error_covariance[stations])
    blocks = np.eye(network.antennas) + errors
    return Cluster(
        user=user,
        stations=stations,
        power=counted_power,
        whitening=np.linalg.inv(np.linalg.cholesky(blocks)),
        scale=float(column_scale(power[user])),
    )


def combiner(cluster: Cluster, estimates: Array) -> Array:
    """v = p_k W^H (I + G P G^H)^-1 g_k as [serving station, M, sample].

    `estimates` are those of all stations, [bs, M, sample, user].
    """
    _, antennas, samples, users = estimates.shape
    stations = len(cluster.stations)
    g = cluster.whitening @ estimates[cluster.stations].reshape(stations, antennas, -1)
    g = g.reshape(-1, samples, users).swapaxes(0, 1)  # [sample, antenna of the cluster, user]
    solved = _regularised_solve(g, cluster.power, cluster.user)
    solved = solved.T.reshape(stations, antennas, samples)
    return np.asarray(adjoint(cluster.whitening) @ solved * cluster.scale)


def _regularised_solve(g: Array, power: Array, user: int) -> Array:
    """(I + G P G^H)^-1 g_k as [sample, antenna], for G [sample, antenna, user].

    With fewer users than antennas, the equal G (I + P G^H G)^-1 e_k has the smaller system.
    """
    _, antennas, users = g.shape
    if antennas <= users:
        matrix = (g * power) @ adjoint(g) + np.eye(antennas)
        return np.asarray(np.linalg.solve(matrix, g[:, :, user, None])[:, :, 0])
    identity = np.eye(users)
    matrix = power[:, None] * (adjoint(g) @ g) + identity
    return np.asarray((g @ np.linalg.solve(matrix, identity[None, :, user, None]))[:, :, 0])


def inner_products(v: Array, h: Array) -> Array:
    """v^H h as [sample, user], for v [station, M, sample] and h [station, M, sample, user]."""
    _, _, samples, users = h.shape
    v_adjoint = v.reshape(-1, samples).T.conj()[:, None].copy()  # [sample, 1, antenna]
    h = h.reshape(-1, samples, users).swapaxes(0, 1)  # [sample, antenna, user]
    return np.asarray((v_adjoint @ h)[:, 0])
