"""One station's pilot observations, with everything else averaged in closed form.

Given the observation y = L w on its pilot (Psi = L L^H, w white), a user's channel is h = G w + r,
where G = sqrt(e) R L^-H and r is independent with covariance C = R - G G^H. A combiner depends on
w alone, so E{v^H h} = E{v^H G w} and E{|v^H h|^2} = E{|v^H G w|^2} + tr(C E{v v^H}). Only w needs
to be drawn.
"""

import itertools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import linalg

from lsfd_opt.errors import SolverError
from lsfd_opt.inputs import Array
from lsfd_opt.moments import draws, estimators
from lsfd_opt.moments.combiners import LocalEstimates
from lsfd_opt.moments.estimators import adjoint
from lsfd_opt.network.covariance import toeplitz_view
from lsfd_opt.network.network import Network

_ENTRIES_AT_ONCE = 2**19


class _Pilot(NamedTuple):
    sharers: Array
    known: draws.Colouring  # Each sharer's G.
    root: draws.Colouring | None  # L, for element-wise estimators.


class _Residual:
    """tr(C sum v v^H) for each user's C [user, M, M], from the upper band of both."""

    def __init__(self, covariance: Array, negligible: float) -> None:
        self.real = covariance.dtype.kind == "f"
        self._tiles = [
            (rows, slice(rows.start, max(rows.stop, columns.stop)))
            for rows, columns in draws.band(covariance, negligible)
        ]
        self._pieces = [covariance[:, rows, columns].copy() for rows, columns in self._tiles]
        for piece in self._pieces:
            piece[:, :, piece.shape[1] :] *= 2  # These stand for the lower band too.

    def zeros(self, *shape: int) -> list[Array]:
        return [np.zeros((*shape, *piece.shape[1:]), piece.dtype) for piece in self._pieces]

    def add(self, v: Array, outer: list[Array]) -> None:
        """Add the transpose of sum v v^H, for v[served, sample, M], to each tile."""
        for (rows, columns), tile in zip(self._tiles, outer, strict=True):
            tile += adjoint(v[:, :, rows]) @ v[:, :, columns]

    def traces(self, outer: list[Array]) -> tuple[Array, Array]:
        """The traces with each C [batch, served, user], and with the identity."""
        pairs = zip(outer, self._pieces, strict=True)
        leak = np.sum([np.tensordot(x, c, ((2, 3), (1, 2))).real for x, c in pairs], 0, float)
        return leak, np.sum([np.trace(x, axis1=2, axis2=3).real for x in outer], 0, float)


class StationSampler:
    """Draws one station's estimates and sums up what a combiner makes of them.

    Args:
        everyone: whether the combiner reads more than the served users' estimates.
        errors: whether it reads the error covariances.
        any_basis: whether it commutes with a change of antenna basis. Toeplitz covariances are
            then made real, which halves the work, and single precision may halve it again.
    """

    def __init__(
        self,
        network: Network,
        bs: int,
        estimator: str,
        power: Array,
        everyone: bool,
        errors: bool,
        any_basis: bool,
    ) -> None:
        self.bs, self.served = bs, np.array(network.topology.served_by(bs))
        self._power, self._size = power, network.antennas
        self._wanted = np.arange(network.users) if everyone else self.served
        covariance, diagonal, negligible = _covariances(network, bs, power, any_basis)
        self._real = covariance.real.dtype
        energy = estimators.pilot_energy(network).astype(self._real)
        self._factor = None if estimator == "mmse" else np.zeros_like(diagonal)
        # The powers that weight the error covariances of all users, and of the served ones.
        counted = np.stack([power, power * np.isin(np.arange(network.users), self.served)])
        self._error = np.zeros((2, *covariance.shape[1:]), np.result_type(covariance, float))
        self._pilots = []
        for sequence in np.unique(network.pilot[self._wanted]):
            sharers = np.flatnonzero(network.pilot == sequence)
            root, known = _condition(covariance[sharers], energy[sharers])
            for user, matrix in zip(sharers, known, strict=True):
                covariance[user] -= matrix @ adjoint(matrix)  # From here on it is C.
            observe = None
            if self._factor is not None:
                observed = energy[sharers] @ diagonal[sharers] + 1
                self._factor[sharers] = estimators.elementwise_factor(
                    estimator, energy[sharers, None], diagonal[sharers], observed
                )
                observe = draws.Colouring(root[None], negligible)
                if errors:
                    miss = known - self._factor[sharers, :, None] * root
                    self._error += np.tensordot(counted[:, sharers], miss @ adjoint(miss), axes=1)
            self._pilots.append(_Pilot(sharers, draws.Colouring(known, negligible), observe))
        if errors:
            self._error += np.tensordot(counted, covariance, axes=1)
        self._residual = _Residual(covariance, negligible)
        self._drawn = np.concatenate([pilot.sharers for pilot in self._pilots])
        self._place = np.zeros(network.users, int)
        self._place[self._drawn] = np.arange(len(self._drawn))

    def sums(
        self,
        combine: Callable[[LocalEstimates], Array],
        rng: np.random.Generator,
        counts: Array,
        tick: Callable[[int], object],
    ) -> tuple[Array, Array, Array]:
        """Sums of v^H h, |v^H h|^2 [batch, served, user] and |v|^2 over `counts` samples."""
        size, served = self._size, len(self.served)
        first = np.zeros((len(counts), served, len(self._place)), complex)
        second = np.zeros(first.shape)
        outer = self._residual.zeros(len(counts), served)
        chunk = max(1, _ENTRIES_AT_ONCE // (len(self._drawn) * size))
        for batch, total in enumerate(counts):
            for done in range(0, total, chunk):
                count = min(chunk, total - done)
                local, means = self.draw(rng, count)
                rows = combine(local).swapaxes(1, 2)
                parts = np.stack([rows.real, rows.imag], axis=1, dtype=self._real)
                x = means.reshape(count, -1, size) @ parts.reshape(count, -1, size).swapaxes(1, 2)
                x = x.swapaxes(1, 2).astype(float, order="C").reshape(count, 2, served, 2, -1)
                real, imag = x[:, 0, :, 0] + x[:, 1, :, 1], x[:, 0, :, 1] - x[:, 1, :, 0]
                first[batch][:, self._drawn] += real.sum(axis=0) + 1j * imag.sum(axis=0)
                second[batch][:, self._drawn] += (real**2 + imag**2).sum(axis=0)
                # A real C sees only the real part of sum v v^H.
                v = parts.reshape(-1, served, size) if self._residual.real else rows
                self._residual.add(v.swapaxes(0, 1), [tile[batch] for tile in outer])
                tick(count)
        leak, noise = self._residual.traces(outer)
        return first, second + leak, noise

    def draw(self, rng: np.random.Generator, count: int) -> tuple[LocalEstimates, Array]:
        """The estimates, and G w as [2 x sample, user, antenna] in real and imaginary rows."""
        means = np.empty((2 * count, len(self._drawn), self._size), self._real)
        estimates = means if self._factor is None else np.empty_like(means)
        for sharers, known, root in self._pilots:
            white = draws.white(rng, count, self._size, self._real)
            users = slice(self._place[sharers[0]], self._place[sharers[-1]] + 1)
            known.apply(white, means[:, users])
            if self._factor is not None and root is not None:
                observed = np.empty_like(white[:, None])
                root.apply(white, observed)
                estimates[:, users] = observed * self._factor[sharers]
        parts = estimates.take(self._place[self._wanted], axis=1)
        rows = np.empty_like(parts[::2], np.result_type(self._real, np.complex64))
        rows.real, rows.imag = parts[::2], parts[1::2]
        rows.flags.writeable = False
        served = rows if self._wanted is self.served else rows.take(self.served, axis=1)
        local = LocalEstimates(
            bs=self.bs,
            users=self.served,
            estimates=served.swapaxes(1, 2),
            power_mw=self._power[self.served],
            all_estimates=rows.swapaxes(1, 2),
            all_power_mw=self._power[self._wanted],
            error_covariance=self._error[0],
            served_error_covariance=self._error[1],
        )
        return local, means


def _covariances(
    network: Network, bs: int, power: Array, any_basis: bool
) -> tuple[Array, Array, float]:
    """A private copy of R[user, M, M], the antennas' gains [user, M], and what is negligible."""
    if not (any_basis and network.links.toeplitz):
        covariance = network.links.matrices(bs).copy()
        return covariance, np.diagonal(covariance, axis1=1, axis2=2).real.copy(), 1e-16
    size, columns = network.antennas, network.links.columns(slice(bs, bs + 1))[0]
    negligible = _negligible(network, bs, power, columns)
    if negligible >= 1e-7:
        # Lags far below the precision would only breed subnormal numbers, which are slow.
        columns = (columns * (abs(columns) > 1e-10 * columns[:, :1].real)).astype(np.complex64)
    # With J the reversal, the unitary (I + jJ) / sqrt(2) turns R into Re R - Im R J. Ordering the
    # antennas first, last, second, ... keeps a banded R banded.
    direct, mirrored = toeplitz_view(columns).real, toeplitz_view(columns).imag[:, :, ::-1]
    halves = slice(0, (size + 1) // 2), slice(size - 1, (size - 1) // 2, -1)
    real = np.empty(direct.shape, direct.dtype)
    for (i, rows), (j, cols) in itertools.product(enumerate(halves), repeat=2):
        np.subtract(direct[:, rows, cols], mirrored[:, rows, cols], out=real[:, i::2, j::2])
    return real, np.repeat(network.gain[bs, :, None], size, axis=1), negligible


def _negligible(network: Network, bs: int, power: Array, columns: Array) -> float:
    """The share of a matrix's largest entry that may be lost. From 1e-7, single precision will do.

    That needs the rounding of R to stay far below the noise, or below a strong link's own spectrum.
    If all spectra are flat, a far entry meets only far entries, so its loss counts squared.
    """
    gain, limit = network.gain[bs], network.max_power_mw
    energy = estimators.pilot_energy(network)
    factors = np.concatenate([gain[network.topology.served_by(bs)], energy, power, limit])
    peak = 2 * abs(columns).sum(axis=1) - gain  # No eigenvalue is larger.
    spectrum = 2 * np.fft.fft(columns, 4 * network.antennas).real - gain[:, None]
    snr = np.maximum(energy, limit) * peak
    flat = spectrum.min(axis=1) >= peak / 100
    in_range = factors.min() > 1e-6 and factors.max() < 1e5
    if not (network.antennas >= 32 and in_range and (snr < np.where(flat, 3e4, 3e3)).all()):
        return 1e-16
    return 1e-4 if flat.all() else 1e-7


def _condition(covariance: Array, energy: Array) -> tuple[Array, Array]:
    """L and each sharer's G."""
    psi = estimators.observation_covariance(covariance, energy).astype(covariance.dtype)
    factorise, invert = linalg.get_lapack_funcs(("potrf", "trtri"), (psi,))
    root, failed = factorise(psi, lower=True)
    if failed:
        raise SolverError(
            "A pilot's covariance is not positive definite to working precision. Check that the "
            "covariances are semidefinite, and the SNR below about 140 dB."
        )
    inverse = invert(root, lower=True)[0]
    if inverse.dtype == np.float32:
        inverse *= abs(inverse) > 1e-10 * inverse[0, 0]
    (times,) = linalg.get_blas_funcs(("trmm",), (inverse,))
    known = times(1, inverse.conj(), covariance.reshape(-1, len(root)).T, lower=True).T
    known = known.reshape(covariance.shape)
    known *= np.sqrt(energy)[:, None, None]
    return root, known
