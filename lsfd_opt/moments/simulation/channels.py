"""Plain simulation: draw the channels, estimate them, combine, and add up.

It serves a line of sight, a user's channel samples and centralised combiners, to which `sampler.py`
does not apply. The symbols are those of `rician.py`.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lsfd_opt import memory
from lsfd_opt.errors import SolverError
from lsfd_opt.inputs import Array
from lsfd_opt.moments import rician
from lsfd_opt.moments.algebra import adjoint, outer, traces
from lsfd_opt.moments.combiners import Combiner, LocalEstimates, error_weights
from lsfd_opt.moments.estimators import (
    NOT_DEFINITE,
    energy_on_pilots,
    observation_covariance,
    pilot_energy,
)
from lsfd_opt.moments.sums import Advance, Sums, chunks, require_chunk, zero_sums
from lsfd_opt.network.network import Network
from lsfd_opt.network.samples import SampledCovariance

# The entries of a chunk's largest array, which bound the memory. Seeded samples depend on this.
_ENTRIES_AT_ONCE = 2**20

# Allowances for the memory check, in M x M matrices.
_MATRICES_PER_LINK = 4
_TEMPORARY_MATRICES_PER_USER = 10
# A chunk's random numbers, channels, estimates and combiners, and their reordered copies.
_COPIES_OF_A_CHUNK = 7


@dataclass(frozen=True, eq=False)
class GaussianFading:
    """Links that are CN(0, R)."""

    covariance_root: Array  # A square root of R, [bs, user, M, M].

    def random(self, rng: np.random.Generator, samples: int) -> Array:
        """White samples [bs, user, M, sample]."""
        return _gaussian(rng, (*self.covariance_root.shape[:3], samples))

    def links(self, random: Array) -> Array:
        return np.asarray(self.covariance_root @ random)


@dataclass(frozen=True, eq=False)
class SampledFading:
    """Links that are a user's channel samples.

    The SINR's formula needs links that are independent and have no mean. So each link draws its
    own sample and its own uniform phase, which leaves its second moment as it is.
    """

    stored: Array  # Of all stations, [bs, user, stored sample, M].
    stations: Array  # Those to draw.

    def random(self, rng: np.random.Generator, samples: int) -> Array:
        """[bs, user, M, sample]."""
        _, users, count, _ = self.stored.shape
        shape = (len(self.stations), users, samples)
        chosen = rng.integers(count, size=shape)
        phase = np.exp(2j * np.pi * rng.random(shape))
        h = self.stored[self.stations[:, None, None], np.arange(users)[:, None], chosen]
        return np.ascontiguousarray((h * phase[..., None]).swapaxes(2, 3))

    def links(self, random: Array) -> Array:
        return random


class Estimators(NamedTuple):
    """One station's estimators, or with a first axis [bs] those of several. An estimate is G W y.

    For MMSE, W = L^-1 with Psi = L L^H, so only one matrix is factored for each pilot. Then
    G = sqrt(e) X W^H and C = X - G G^H. The other estimators have W = I.
    """

    whitening: Array  # W, [pilot, M, M].
    matrix: Array  # G, [user, M, M].
    error_covariance: Array  # C, [user, M, M].


@dataclass(frozen=True, eq=False, kw_only=True)
class Channels:
    """The links of some stations, ready to be drawn. Get them from `prepare_channels`."""

    fading: GaussianFading | SampledFading  # All of a link but its line of sight.
    estimators: Estimators
    los: Array | None  # m, [bs, user, M, 1].
    random_phase: bool  # Whether the line of sight has a new phase in each sample.
    predicts_los: bool  # Whether the estimator knows the line of sight, with its phase.
    pilot: Array  # [user], counting only the pilots in use.
    alpha: Array  # The amplitude that each user sends on each pilot, [pilot, user].

    @property
    def chunk_size(self) -> int:
        return max(1, _ENTRIES_AT_ONCE // self._entries_per_sample)

    @property
    def _entries_per_sample(self) -> int:
        """A sample needs its channels, or a combiner's matrix [user, user] if that is larger."""
        stations, users, antennas, _ = self.estimators.matrix.shape
        return int(max(stations * users * antennas, users**2))

    def chunk_bytes(self, samples: int) -> int:
        """The memory for drawing and combining this many samples, a chunk at a time."""
        entries = min(samples, self.chunk_size) * self._entries_per_sample
        return memory.COMPLEX_BYTES * _COPIES_OF_A_CHUNK * entries

    @property
    def error_covariance(self) -> Array:
        """C, of the estimates' errors, [bs, user, M, M]."""
        return self.estimators.error_covariance

    def draw(self, rng: np.random.Generator, *chunk_sizes: int) -> tuple[Array, Array]:
        """Channels h = m exp(j phase) + fading and their estimates, [bs, M, sample, user].

        Several chunks in one call have the samples of as many calls, and take less time.
        """
        drawn = [self._random(rng, samples) for samples in chunk_sizes]
        fading, phase, noise = (_joined(parts, axis=-1) for parts in zip(*drawn, strict=True))
        h = self.fading.links(fading)
        if self.los is not None:
            direct = self.los * np.exp(2j * np.pi * phase) if self.random_phase else self.los
            h += direct
        if self.los is not None and self.predicts_los:
            estimates = direct + self._estimate(h - direct, noise)
        else:
            estimates = self._estimate(h, noise)
        return _users_last(h), _users_last(estimates)

    def _random(self, rng: np.random.Generator, samples: int) -> tuple[Array, Array, Array]:
        """One chunk's fading, phases in turns, and pilot noise. Seeds depend on this order."""
        fading = self.fading.random(rng, samples)
        stations, users, antennas, _ = fading.shape
        has_phase = self.los is not None and self.random_phase
        phase = rng.random((stations, users, 1, samples if has_phase else 0))
        return fading, phase, _gaussian(rng, (stations, len(self.alpha), antennas, samples))

    def _estimate(self, h: Array, noise: Array) -> Array:
        """G W y, with y = sum_i alpha_i h_i + noise on each pilot. h is [bs, user, M, sample]."""
        stations, users, _, _ = h.shape
        y = (self.alpha @ h.reshape(stations, users, -1)).reshape(noise.shape) + noise
        return np.asarray(self.estimators.matrix @ (self.estimators.whitening @ y)[:, self.pilot])


def prepare_channels(network: Network, stations: list[int], estimator: str) -> Channels:
    """Compute the matrices that all samples of these stations share."""
    matrices_per_user = _MATRICES_PER_LINK * len(stations) + _TEMPORARY_MATRICES_PER_USER
    memory.require(
        memory.COMPLEX_BYTES * matrices_per_user * network.users * network.antennas**2,
        "Simulating these channels",
        "Use fewer antennas or users",
    )
    pilots_in_use, pilot = np.unique(network.pilot, return_inverse=True)
    each = [_estimators(network, bs, estimator) for bs in stations]
    return Channels(
        fading=_fading(network, stations),
        estimators=Estimators(*(_stacked(parts) for parts in zip(*each, strict=True))),
        los=None if network.los is None else network.los[stations, :, :, None],
        random_phase=network.los_phase != "fixed",
        predicts_los=network.los_phase != "unknown" and estimator != "ls",
        pilot=pilot,
        alpha=np.sqrt(energy_on_pilots(network, pilots_in_use)),
    )


def _estimators(network: Network, bs: int, estimator: str) -> Estimators:
    pilots_in_use, pilot = np.unique(network.pilot, return_inverse=True)
    if estimator != "mmse":
        filters = rician.filters(network, bs, np.arange(network.users), estimator)
        identity = np.tile(np.eye(network.antennas), (len(pilots_in_use), 1, 1))
        return Estimators(identity, filters.matrix, rician.error_covariances(filters))
    x = network.links.matrices(bs)
    if network.los is not None and network.los_phase == "unknown":
        x = x + outer(network.los[bs])
    psi = observation_covariance(x, energy_on_pilots(network, pilots_in_use))
    try:
        whitening = np.linalg.inv(np.linalg.cholesky(psi))
    except np.linalg.LinAlgError:
        raise SolverError(NOT_DEFINITE) from None
    g = x @ adjoint(whitening)[pilot]
    g *= np.sqrt(pilot_energy(network))[:, None, None]
    return Estimators(whitening, g, x - g @ adjoint(g))


def _fading(network: Network, stations: list[int]) -> GaussianFading | SampledFading:
    links = network.links
    if isinstance(links, SampledCovariance):
        return SampledFading(links.samples, np.array(stations))
    return GaussianFading(_stacked([_square_root(links.matrices(bs)) for bs in stations]))


class ChannelSampler:
    """Draws one station's channels, and sums up what a local combiner makes of them.

    `channels` are those of the station `bs` alone, `served` are the users who get an output, and
    `exact` is as in `Build`.
    """

    def __init__(
        self,
        network: Network,
        bs: int,
        *,
        channels: Channels,
        power: Array,
        served: Array,
        exact: bool = False,
    ) -> None:
        self._exact = exact
        self._bs = bs
        self._power = power
        self._pilot = network.pilot
        self._gain = network.gain[bs]
        self._served = served
        self._channels = channels
        self._all_errors, self._served_errors = np.tensordot(
            error_weights(power, self._served), self._channels.error_covariance[0], axes=1
        )

    @property
    def chunk_size(self) -> int:
        return self._channels.chunk_size

    def sums(
        self, combine: Combiner, rng: np.random.Generator, sizes: Array, advance: Advance
    ) -> Sums:
        """The sums of this station's outputs, over batches of these sizes."""
        require_chunk(self._channels.chunk_bytes(sizes.max()))
        sums = zero_sums(outputs=len(self._served), users=len(self._power))
        for batch, samples in chunks(sizes, self.chunk_size):
            local, h = self.draw(rng, samples)
            v = combine(local)  # [sample, M, served user]
            gain = adjoint(v) @ (local.all_estimates if self._exact else h)
            if self._exact:
                errors = self._channels.error_covariance[0]
                sums.squared_gain[batch] += error_power(v.transpose(2, 1, 0), errors)
            sums.add(batch, gain)
            sums.squared_norm[batch] += (abs(v) ** 2).sum(axis=(0, 1))
            advance(samples)
        return sums

    def draw(self, rng: np.random.Generator, samples: int) -> tuple[LocalEstimates, Array]:
        """What the station knows, and the channels h [sample, M, user]."""
        h, estimates = self._channels.draw(rng, samples)
        return self.local_estimates(estimates), h[0].swapaxes(0, 1)

    def local_estimates(self, estimates: Array) -> LocalEstimates:
        """A combiner's argument, from the estimates that `Channels.draw` gives."""
        all_estimates = estimates[0].swapaxes(0, 1)
        return LocalEstimates(
            bs=self._bs,
            users=self._served,
            estimates=all_estimates[:, :, self._served],
            power_mw=self._power[self._served],
            all_estimates=all_estimates,
            all_power_mw=self._power,
            error_covariance=self._all_errors,
            served_error_covariance=self._served_errors,
            all_pilots=self._pilot,
            all_gains=self._gain,
        )


def error_power(v: Array, errors: Array) -> Array:
    """The sum over the samples of E{|v^H e|^2} = v^H C v, for an error e that is independent of v.

    v is [combiner, M, sample], C is [user, M, M], and the result is [combiner, user].
    """
    return np.asarray(traces(v @ adjoint(v), errors).real)


def _square_root(covariance: Array) -> Array:
    """U sqrt(Lambda) for each R = U Lambda U^H [user, M, M]. Unlike Cholesky, R may be singular."""
    values, vectors = np.linalg.eigh(covariance)
    vectors *= np.sqrt(np.maximum(values, 0))[:, None]
    return np.asarray(vectors)


def _gaussian(rng: np.random.Generator, shape: tuple[int, ...]) -> Array:
    """Independent CN(0, 1) entries."""
    parts = rng.standard_normal((*shape[:-1], 2 * shape[-1]))
    parts /= 2**0.5
    return np.asarray(parts.view(complex))


def _joined(parts: Sequence[Array], axis: int) -> Array:
    """np.concatenate, without its copy of a single part."""
    return parts[0] if len(parts) == 1 else np.concatenate(parts, axis=axis)


def _stacked(of_stations: Sequence[Array]) -> Array:
    return _joined([values[None] for values in of_stations], axis=0)


def _users_last(values: Array) -> Array:
    """Reorder [bs, user, M, sample] to [bs, M, sample, user], in memory too."""
    return np.ascontiguousarray(values.transpose(0, 2, 3, 1))
