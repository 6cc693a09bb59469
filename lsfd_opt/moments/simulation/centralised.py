"""Simulation of centralised combiners, which span the antennas of a user's serving stations.

With H the estimates on those antennas and P the powers of the users who count, user k has

    v = p_k (B + H P H^H)^-1 h_k,        B = noise + sum_i p_i C_i.

B has a block for each station, and is the same in every sample. So it is factored once, as
B^-1 = W^H W. With the whitened estimates G = W H, the combiner is p_k W^H (I + G P G^H)^-1 g_k.
"""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from lsfd_opt import memory, progress
from lsfd_opt.inputs import Array
from lsfd_opt.moments.algebra import adjoint
from lsfd_opt.moments.combiners import Build, Centralised, column_scale
from lsfd_opt.moments.simulation.channels import prepare_channels
from lsfd_opt.moments.sums import BATCHES, Sums, chunks, require_chunk, zero_sums
from lsfd_opt.network.network import Network

# Keeps the shares of a user with v = 0 at 0, in place of 0 / 0.
_LEAST_SQUARED_NORM = 1e-300
# Estimates up to this size are kept between the rounds of `optimize_combiners`, if they fit.
_MOST_HELD_BYTES = 4e8


class Cluster(NamedTuple):
    """The part of one user's combiner that is the same in every sample."""

    user: int  # k
    stations: Array  # Those that serve it.
    power: Array  # The diagonal of P [user], zero for users who do not count.
    whitening: Array  # The blocks of W, [serving station, M, M].
    scale: float  # p_k, or 1 for a silent user.


class SharedDraws:
    """All stations' channels for one seed, which can be gone through several times."""

    def __init__(self, network: Network, *, estimator: str, seed: int, sizes: Array) -> None:
        self.channels = prepare_channels(network, list(range(network.stations)), estimator)
        self.sizes = sizes
        self._seed = seed
        self._held: list[tuple[int, Array, Array]] = []
        chunk_bytes = self.channels.chunk_bytes(sizes.max())
        require_chunk(chunk_bytes)
        entries = int(sizes.sum()) * network.serving.size * network.antennas
        held_bytes = memory.COMPLEX_BYTES * entries
        self._can_hold = held_bytes <= _MOST_HELD_BYTES and memory.fits(held_bytes + chunk_bytes)

    def chunks(self, *, exact: bool) -> Iterable[tuple[int, Array, Array]]:
        """Each chunk's batch, channels and estimates, both [bs, M, sample, user].

        If `exact`, the estimates stand for the channels too, and are kept for the next time.
        """
        if not exact:
            return self._drawn()
        only_estimates = ((batch, estimates, estimates) for batch, _, estimates in self._drawn())
        if self._can_hold and not self._held:
            self._held = list(only_estimates)
        return self._held or only_estimates

    def _drawn(self) -> Iterator[tuple[int, Array, Array]]:
        rng = np.random.default_rng(self._seed)
        for batch, samples in chunks(self.sizes, self.channels.chunk_size):
            yield batch, *self.channels.draw(rng, samples)


def centralised_sums(draws: SharedDraws, kind: Centralised, build: Build) -> tuple[Sums, Array]:
    """The sums of one output for each user, and each station's share [bs, user] of E{|v|^2}."""
    stations, users = build.serving.shape
    errors = draws.channels.error_covariance
    clusters = clusters_of(errors, kind, build)
    sums = zero_sums(outputs=users, users=users)
    norm_by_station = np.zeros((BATCHES, users, stations))
    with progress.bar("Simulating", int(draws.sizes.sum())) as bar:
        for batch, h, estimates in draws.chunks(exact=build.exact):
            for cluster in clusters:
                user = cluster.user
                v = combiner(cluster, estimates)
                sums.add(batch, inner_products(v, h[cluster.stations]), user)
                if build.exact:  # Add the sum of v^H C v, station by station.
                    own_errors = errors[cluster.stations]
                    from_errors = np.einsum("lba,ljab->j", v @ adjoint(v), own_errors)
                    sums.squared_gain[batch, user] += from_errors.real
                norm_by_station[batch, user, cluster.stations] += (abs(v) ** 2).sum(axis=(1, 2))
            bar.update(h.shape[2])
    sums.squared_norm[:] = norm_by_station.sum(axis=2)
    total = np.maximum(sums.squared_norm.sum(axis=0), _LEAST_SQUARED_NORM)
    return sums, norm_by_station.sum(axis=0).T / total


def clusters_of(errors: Array, kind: Centralised, build: Build) -> list[Cluster]:
    """One for each user who has a station, from the error covariances C [bs, user, M, M]."""
    users = np.flatnonzero(build.serving.any(axis=0)).tolist()
    return [_cluster(errors, kind, build, user) for user in users]


def _cluster(errors: Array, kind: Centralised, build: Build, user: int) -> Cluster:
    """P, and W = L^-1 for the Cholesky factor L of each block of B."""
    stations = np.flatnonzero(build.serving[:, user])
    counted_power = build.power
    if kind.partial:
        shares_a_station = build.serving[stations].any(axis=0)
        counted_power = np.where(shares_a_station, build.power, 0)
    blocks = build.noise[stations, None, None] * np.eye(errors.shape[-1])
    if kind.errors:
        blocks = blocks + np.array([np.tensordot(counted_power, errors[bs], 1) for bs in stations])
    return Cluster(
        user=user,
        stations=stations,
        power=counted_power,
        whitening=np.linalg.inv(np.linalg.cholesky(blocks)),
        scale=float(column_scale(build.power[user])),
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
