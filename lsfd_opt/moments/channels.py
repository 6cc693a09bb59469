"""Plain simulation: draw the channels, estimate them, combine, and add up.

It serves a line of sight and centralised combiners, to which `sampler.py` does not apply.
"""

import math
from collections.abc import Callable, Iterator

import numpy as np

from lsfd_opt import memory
from lsfd_opt.inputs import Array
from lsfd_opt.moments import rician
from lsfd_opt.moments.combiners import Centralised, Combiner, LocalEstimates
from lsfd_opt.moments.estimators import adjoint, pilot_energy
from lsfd_opt.network.network import Network

_ENTRIES_AT_ONCE = 2**20
Tick = Callable[[int], object]


class Channels:
    """The links of some stations.

    Attributes:
        errors: the estimates' error covariances [bs, user, M, M].
    """

    def __init__(self, network: Network, stations: list[int], estimator: str) -> None:
        self.shape = len(stations), network.users, network.antennas
        size = 16 * (4 * len(stations) + 10) * network.users * network.antennas**2
        memory.require(size, "Simulating these channels", "Use fewer antennas or users")
        roots, matrices, errors = [], [], []
        for bs in stations:
            made = rician.filters(network, bs, np.arange(network.users), estimator)
            values, vectors = np.linalg.eigh(network.links.matrices(bs))
            roots.append(vectors * np.sqrt(np.maximum(values, 0))[:, None])
            matrices.append(made.matrix)
            errors.append(rician.error_covariances(made))
        self._root, self._matrix, self.errors = map(np.array, (roots, matrices, errors))
        self._los = None if network.los is None else network.los[stations, :, :, None]
        self._turns = network.los_phase != "fixed"
        self._predicts = network.los_phase != "unknown" and estimator != "ls"
        self._pilot = np.unique(network.pilot, return_inverse=True)[1]
        self._sent = np.sqrt(pilot_energy(network)) * (
            np.unique(self._pilot)[:, None] == self._pilot
        )

    def chunks(
        self, rng: np.random.Generator, counts: Array, tick: Tick
    ) -> Iterator[tuple[int, Array, Array]]:
        """A batch's number, and channels and estimates [bs, M, sample, user], piece by piece."""
        most = max(1, _ENTRIES_AT_ONCE // max(math.prod(self.shape), self.shape[1] ** 2))
        for batch, total in enumerate(counts):
            for done in range(0, total, most):
                pair = self.draw(rng, count := min(most, total - done))
                yield batch, *pair
                tick(count)

    def draw(self, rng: np.random.Generator, count: int) -> tuple[Array, Array]:
        stations, users, size = self.shape

        def gaussian(rows: int) -> Array:
            return rng.standard_normal((stations, rows, size, 2 * count)).view(complex) / 2**0.5

        h, known = self._root @ gaussian(users), np.zeros(())
        if self._los is not None:
            turn = rng.random((stations, users, 1, count)) if self._turns else 0
            direct = self._los * np.exp(2j * np.pi * turn)
            h, known = h + direct, direct * self._predicts
        heard = (self._sent @ (h - known).reshape(stations, users, -1)).reshape(
            stations, -1, size, count
        )
        estimate = known + self._matrix @ (heard + gaussian(len(self._sent)))[:, self._pilot]
        h, estimate = (np.ascontiguousarray(x.transpose(0, 2, 3, 1)) for x in (h, estimate))
        return h, estimate


class LocalSampler:
    """One station's sums, with the interface of `StationSampler`."""

    def __init__(self, network: Network, bs: int, estimator: str, power: Array) -> None:
        self._bs, self._power, self._served = bs, power, np.flatnonzero(network.serving[bs])
        self._channels = Channels(network, [bs], estimator)
        counted = np.stack([power, power * network.serving[bs]])
        self._errors = np.tensordot(counted, self._channels.errors[0], axes=1)

    def draw(self, rng: np.random.Generator, count: int) -> tuple[LocalEstimates, Array]:
        h, estimates = self._channels.draw(rng, count)
        return self._local(estimates), h

    def sums(
        self, combine: Combiner, rng: np.random.Generator, counts: Array, tick: Tick
    ) -> tuple[Array, Array, Array]:
        """Sums of v^H h, |v^H h|^2 [batch, served, user] and |v|^2 over `counts` samples."""
        shape = len(counts), len(self._served), len(self._power)
        first, second, noise = np.zeros(shape, complex), np.zeros(shape), np.zeros(shape[:2])
        for batch, h, estimates in self._channels.chunks(rng, counts, tick):
            v = combine(self._local(estimates))
            heard = adjoint(v) @ h[0].swapaxes(0, 1)
            first[batch] += heard.sum(axis=0)
            second[batch] += (abs(heard) ** 2).sum(axis=0)
            noise[batch] += (abs(v) ** 2).sum(axis=(0, 1))
        return first, second, noise

    def _local(self, estimates: Array) -> LocalEstimates:
        everyone = estimates[0].swapaxes(0, 1)
        return LocalEstimates(
            bs=self._bs,
            users=self._served,
            estimates=everyone[:, :, self._served],
            power_mw=self._power[self._served],
            all_estimates=everyone,
            all_power_mw=self._power,
            error_covariance=self._errors[0],
            served_error_covariance=self._errors[1],
        )


def centralised_sums(
    network: Network,
    estimator: str,
    kind: Centralised,
    power: Array,
    rng: np.random.Generator,
    counts: Array,
    tick: Tick,
) -> tuple[Array, Array, Array]:
    """Sums of v^H h, |v^H h|^2 [batch, user, user], and of |v|^2 as [batch, user, bs].

    The matrix to invert is B + H P H^H, where B = I + sum_i p_i C_i has a block for each station.
    With B^-1 = W^H W and G = W H, the combiner is W^H G (I + P G^H G)^-1 e_k p_k.
    """
    channels = Channels(network, list(range(network.stations)), estimator)
    serving, users, size = network.serving, network.users, network.antennas
    plans = []
    for stations in map(np.flatnonzero, serving.T):
        counted = power * (serving[stations].any(axis=0) if kind.partial else 1)
        floor = np.eye(size) + np.einsum(
            "i,liab->lab", counted * kind.errors, channels.errors[stations]
        )
        plans.append((stations, counted, np.linalg.inv(np.linalg.cholesky(floor))))
    shape = len(counts), users, users
    first, second = np.zeros(shape, complex), np.zeros(shape)
    energy = np.zeros((len(counts), users, network.stations))
    for batch, h, estimates in channels.chunks(rng, counts, tick):
        count = h.shape[2]
        for k, (stations, counted, whiten) in enumerate(plans):
            g = whiten @ estimates[stations].reshape(len(stations), size, -1)
            g = g.reshape(-1, count, users).swapaxes(0, 1)  # [sample, antenna, user]
            whitened = _regularised(g, counted, k).T.reshape(len(stations), size, count)
            v = adjoint(whiten) @ whitened * (power[k] or 1)
            rows = v.reshape(-1, count).T.conj()[:, None].copy()
            heard = (rows @ h[stations].reshape(-1, count, users).swapaxes(0, 1))[:, 0]
            first[batch, k] += heard.sum(axis=0)
            second[batch, k] += (abs(heard) ** 2).sum(axis=0)
            energy[batch, k, stations] += (abs(v) ** 2).sum(axis=(1, 2))
    return first, second, energy


def _regularised(g: Array, power: Array, k: int) -> Array:
    """(I + G P G^H)^-1 g_k as [sample, antenna], through the smaller of the two systems."""
    if g.shape[1] <= g.shape[2]:
        matrix = (g * power) @ adjoint(g) + np.eye(g.shape[1])
        return np.asarray(np.linalg.solve(matrix, g[:, :, k, None])[:, :, 0])
    identity = np.eye(len(power))
    matrix = power[:, None] * (adjoint(g) @ g) + identity
    return np.asarray((g @ np.linalg.solve(matrix, identity[None, :, k, None]))[:, :, 0])
