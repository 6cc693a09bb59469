"""One station's pilot observations, with everything else averaged in closed form.

Write the observation on a pilot as y = L w, where Psi = L L^H and w is white. By Lemma 1, the
channel of a user on that pilot is h = G w + r. Its conditional mean G w, with G = sqrt(e) R L^-H,
is the MMSE estimate. The residual r is independent of w, with the covariance C = R - G G^H.
A combiner depends on the observations alone, so

    E{v^H h} = E{v^H G w},        E{|v^H h|^2} = E{|v^H G w|^2} + tr(C E{v v^H}).

Only w needs to be drawn, and only on the pilots that the combiner reads. A user on any other pilot
has G = 0 and C = R. Arrays with an axis of "2 x sample" are split as in `draws.py`.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg

from lsfd_opt.errors import SolverError
from lsfd_opt.inputs import Array
from lsfd_opt.moments import estimators
from lsfd_opt.moments.algebra import adjoint
from lsfd_opt.moments.combiners import Combiner, LocalEstimates, Reads, error_weights
from lsfd_opt.moments.simulation import draws
from lsfd_opt.moments.simulation.banded import BandedProduct, BandedTraces
from lsfd_opt.moments.simulation.precision import (
    FLUSH_TO_ZERO,
    WorkingCovariance,
    working_covariance,
)
from lsfd_opt.moments.sums import BATCHES, Advance, Sums, chunks, require_chunk, zero_sums
from lsfd_opt.network.network import Network

# The entries of a chunk's estimates, which bound the memory. Seeded samples depend on this.
_ENTRIES_AT_ONCE = 2**19
# For each of those: the means, the estimates, the combiner and their split copies.
_BYTES_PER_ENTRY = 100


class _Elementwise(NamedTuple):
    """An element-wise estimator on one pilot, whose estimates are A y = A L w."""

    times_l: BandedProduct
    factor: Array  # The diagonal of A, [sharer, M].


class _Pilot(NamedTuple):
    """What turns one pilot's w into its sharers' conditional means and estimates."""

    sharers: Array
    times_g: BandedProduct
    elementwise: _Elementwise | None  # None for MMSE, whose estimates are the conditional means.


@dataclass(frozen=True, eq=False, kw_only=True)
class ObservationSampler:
    """Draws one station's estimates, and sums up what a combiner makes of them.

    Get it from `observation_sampler`.
    """

    bs: int
    antennas: int
    dtype: np.dtype[Any]  # Of real and imaginary parts: single or double precision.
    power: Array  # [user]
    pilot: Array  # [user]
    gain: Array  # [user]
    served: Array
    read: Array  # The users whose estimates the combiner reads: the served ones, or all.
    pilots: list[_Pilot]  # The pilots of those.
    drawn: Array  # The sharers of these pilots, pilot by pilot.
    read_places: Array  # Where the users in `read` stand in `drawn`.
    residual_traces: BandedTraces  # With every user's C.
    error_covariances: Array  # The two sums that `LocalEstimates` has, [2, M, M].

    @property
    def chunk_size(self) -> int:
        return max(1, _ENTRIES_AT_ONCE // (len(self.drawn) * self.antennas))

    def sums(
        self, combine: Combiner, rng: np.random.Generator, sizes: Array, advance: Advance
    ) -> Sums:
        """The sums of this station's outputs, over batches of these sizes."""
        entries = min(sizes.max(), self.chunk_size) * len(self.drawn) * self.antennas
        require_chunk(_BYTES_PER_ENTRY * entries)
        outputs = len(self.served)
        sums = zero_sums(outputs=outputs, users=len(self.power))
        outer_sums = self.residual_traces.zeros(BATCHES, outputs)  # Of v v^H.
        for batch, samples in chunks(sizes, self.chunk_size):
            local, means = self.draw(rng, samples)
            v = combine(local).swapaxes(1, 2)  # [sample, served user, M]
            split_v = np.stack([v.real, v.imag], axis=1, dtype=self.dtype)
            split_v = split_v.reshape(2 * samples, outputs, self.antennas)

            real, imag = _inner_products(split_v, means)  # v^H G w
            sums.gain[batch][:, self.drawn] += real.sum(axis=0) + 1j * imag.sum(axis=0)
            sums.squared_gain[batch][:, self.drawn] += (real**2 + imag**2).sum(axis=0)

            # A real C sees only Re(v v^H), which is the sum of the two parts' outer products.
            vectors = split_v if self.residual_traces.is_real else v
            self.residual_traces.add(outer_sums, batch, vectors.swapaxes(0, 1))
            advance(samples)
        residual_power, squared_norm = self.residual_traces.traces(outer_sums)
        return Sums(sums.gain, sums.squared_gain + residual_power, squared_norm)

    def draw(self, rng: np.random.Generator, samples: int) -> tuple[LocalEstimates, Array]:
        """What the station knows, and the conditional means G w as [2 x sample, drawn user, M]."""
        means = np.empty((2 * samples, len(self.drawn), self.antennas), self.dtype)
        is_mmse = self.pilots[0].elementwise is None
        estimates = means if is_mmse else np.empty_like(means)
        start = 0
        for pilot in self.pilots:
            places = slice(start, start + len(pilot.sharers))
            w = draws.white(rng, samples, self.antennas, self.dtype)
            pilot.times_g.apply(w, out=means[:, places])
            if pilot.elementwise is not None:
                y = np.empty_like(w[:, None])
                pilot.elementwise.times_l.apply(w, out=y)
                estimates[:, places] = y * pilot.elementwise.factor
            start = places.stop
        return self._local_estimates(estimates), means

    def _local_estimates(self, estimates: Array) -> LocalEstimates:
        """A combiner's argument, from the estimates [2 x sample, drawn user, M]."""
        read = draws.joined(estimates.take(self.read_places, axis=1))
        served = read if self.read is self.served else read.take(self.served, axis=1)
        return LocalEstimates(
            bs=self.bs,
            users=self.served,
            estimates=served.swapaxes(1, 2),
            power_mw=self.power[self.served],
            all_estimates=read.swapaxes(1, 2),
            all_power_mw=self.power[self.read],
            error_covariance=self.error_covariances[0],
            served_error_covariance=self.error_covariances[1],
            all_pilots=self.pilot[self.read],
            all_gains=self.gain[self.read],
        )


def observation_sampler(
    network: Network,
    bs: int,
    *,
    estimator: str,
    power: Array,
    served: Array,
    reads: Reads,
    exact: bool,
) -> ObservationSampler:
    """Compute the matrices that all samples of station `bs` share.

    Args:
        power: the data powers [user] that the combiner is built for.
        served: the users who get an output.
        reads: what the combiner needs. Error covariances that it does not read are left at zero.
        exact: whether to keep double precision.
    """
    read = np.arange(network.users) if reads.all_users else served
    covariance = working_covariance(
        network, bs, power, any_basis=not reads.single_antennas, exact=exact
    )
    dtype = covariance.matrices.real.dtype
    energy = estimators.pilot_energy(network).astype(dtype)

    # An estimate's error is (G - A L) w + r. Sum the first part's covariances, then add C.
    weights = error_weights(power, served)
    error_type = np.result_type(covariance.matrices, float)
    errors = np.zeros((len(weights), network.antennas, network.antennas), error_type)
    pilots = []
    for number in np.unique(network.pilot[read]):
        sharers = np.flatnonzero(network.pilot == number)
        root, g = _condition_on_pilot(covariance.matrices, sharers, energy[sharers])
        elementwise = None
        if estimator != "mmse":  # For MMSE, A L = G.
            elementwise = _elementwise(estimator, covariance, sharers, energy[sharers], root=root)
            if reads.errors:
                mismatch = g - elementwise.factor[:, :, None] * root
                errors += np.tensordot(weights[:, sharers], mismatch @ adjoint(mismatch), axes=1)
        pilots.append(_Pilot(sharers, BandedProduct(g, covariance.negligible), elementwise))
    residual_covariance = covariance.matrices  # Conditioning has turned R into C.
    if reads.errors:
        errors += np.tensordot(weights, residual_covariance, axes=1)

    drawn = np.concatenate([pilot.sharers for pilot in pilots])
    place = np.zeros(network.users, int)
    place[drawn] = np.arange(len(drawn))
    return ObservationSampler(
        bs=bs,
        antennas=network.antennas,
        dtype=dtype,
        power=power,
        pilot=network.pilot,
        gain=network.gain[bs],
        served=served,
        read=read,
        pilots=pilots,
        drawn=drawn,
        read_places=place[read],
        residual_traces=BandedTraces(residual_covariance, covariance.negligible),
        error_covariances=errors,
    )


def _condition_on_pilot(matrices: Array, sharers: Array, energy: Array) -> tuple[Array, Array]:
    """L [M, M] and G = sqrt(e) R L^-H [sharer, M, M], for sharers with these energies.

    To save memory, this overwrites their R in `matrices` [user, M, M] with C = R - G G^H.
    """
    covariance = matrices[sharers]
    psi = estimators.observation_covariance(covariance, energy).astype(covariance.dtype)
    root, inverse = _cholesky_and_inverse(psi)
    # One triangular product serves all sharers: (R L^-H)^T = conj(L^-1) R^T.
    (triangular_product,) = linalg.get_blas_funcs(("trmm",), (inverse,))
    stacked = covariance.reshape(-1, len(root))
    g = triangular_product(1, inverse.conj(), stacked.T, lower=True).T.reshape(covariance.shape)
    g *= np.sqrt(energy)[:, None, None]
    for user, own_g in zip(sharers, g, strict=True):
        matrices[user] -= own_g @ adjoint(own_g)
    return root, g


def _cholesky_and_inverse(psi: Array) -> tuple[Array, Array]:
    """The lower triangular L with Psi = L L^H, and L^-1, in the precision of Psi."""
    factorise, invert = linalg.get_lapack_funcs(("potrf", "trtri"), (psi,))
    root, failed = factorise(psi, lower=True)
    if failed:
        raise SolverError(estimators.NOT_DEFINITE)
    inverse, _ = invert(root, lower=True)
    if inverse.dtype == np.float32:
        inverse[abs(inverse) <= FLUSH_TO_ZERO * inverse[0, 0]] = 0
    return root, inverse


def _elementwise(
    estimator: str, covariance: WorkingCovariance, sharers: Array, energy: Array, *, root: Array
) -> _Elementwise:
    """EW-MMSE (Lemma 2) or LS on one pilot, whose Psi has the Cholesky factor `root`."""
    own_diagonal = covariance.antenna_gain[sharers]
    psi_diagonal = energy @ own_diagonal + 1
    factor = estimators.elementwise_factor(estimator, energy[:, None], own_diagonal, psi_diagonal)
    return _Elementwise(BandedProduct(root[None], covariance.negligible), factor)


def _inner_products(v: Array, h: Array) -> tuple[Array, Array]:
    """Both parts of v^H h [sample, output, user], for split v [2 x sample, output, M] and h.

        Re v^H h = Re v . Re h + Im v . Im h,        Im v^H h = Re v . Im h - Im v . Re h.

    One real product gives all four terms. They are then added in double precision.
    """
    rows, outputs, antennas = v.shape
    samples = rows // 2
    products = h.reshape(samples, -1, antennas) @ v.reshape(samples, -1, antennas).swapaxes(1, 2)
    products = products.swapaxes(1, 2).astype(float, order="C")
    products = products.reshape(samples, 2, outputs, 2, -1)  # Axes 1 and 3: the parts of v and h.
    real = products[:, 0, :, 0] + products[:, 1, :, 1]
    imag = products[:, 0, :, 1] - products[:, 1, :, 0]
    return real, imag
