"""One station's pilot observations, with everything else averaged in closed form.

Given the observation y = L w on its pilot (Psi = L L^H, w white), a user's channel is
h = G^H w + r, where G = sqrt(e) L^-1 R and r is independent with covariance C = R - G^H G. A
combiner depends on w alone, so E{v^H h} = E{v^H G^H w} and
E{|v^H h|^2} = E{|v^H G^H w|^2} + tr(C E{v v^H}). Only w needs to be drawn.
"""

import numpy as np
from scipy import linalg

from lsfd_opt.errors import SolverError
from lsfd_opt.inputs import Array
from lsfd_opt.moments import estimators
from lsfd_opt.moments.combiners import LocalEstimates
from lsfd_opt.moments.estimators import adjoint
from lsfd_opt.network.covariance import toeplitz_view
from lsfd_opt.network.network import Network


class StationSampler:
    """Draws one station's estimates and sums up what a combiner makes of them.

    Args:
        everyone: whether the combiner reads more than the served users' estimates.
        any_basis: whether it commutes with a change of antenna basis. Toeplitz covariances are
            then made real by the unitary (I + jJ) / sqrt(2), which halves the work.
    """

    def __init__(
        self,
        network: Network,
        bs: int,
        estimator: str,
        power: Array,
        everyone: bool,
        any_basis: bool,
    ) -> None:
        self.bs, self.served = bs, np.array(network.topology.served_by(bs))
        self._power, self._pilot = power, network.pilot
        self._size = size = network.antennas
        if any_basis and network._links.toeplitz:
            own_diagonal = np.repeat(network.gain[bs, :, None], size, axis=1)
            dense = toeplitz_view(network._links.columns(slice(bs, bs + 1))[0])
            covariance = np.subtract(dense.real, dense.imag[:, :, ::-1], order="C")
        else:
            covariance = network._links.matrices(bs).copy()
            own_diagonal = np.diagonal(covariance, axis1=1, axis2=2).real.copy()
        energy = estimators.pilot_energy(network)
        self._factor = None if estimator == "mmse" else np.zeros_like(own_diagonal)
        self._error = np.zeros((size, size), covariance.dtype)
        self._groups: list[tuple[Array, Array, Array]] = []
        for pilot in np.unique(self._pilot if everyone else self._pilot[self.served]):
            sharers = np.flatnonzero(self._pilot == pilot)
            own = covariance[sharers]
            root = _cholesky(estimators.observation_covariance(own, energy[sharers]))
            whiten = linalg.get_lapack_funcs("trtri", (root,))(root, lower=True)[0]
            known = whiten @ own
            known *= np.sqrt(energy[sharers])[:, None, None]
            own -= adjoint(known) @ known
            covariance[sharers] = own
            if self._factor is not None:
                observed = energy[sharers] @ own_diagonal[sharers] + 1
                self._factor[sharers] = estimators.elementwise_factor(
                    estimator, energy[sharers, None], own_diagonal[sharers], observed
                )
            if everyone and self._factor is not None:
                miss = adjoint(known) - self._factor[sharers, :, None] * root
                self._error += np.tensordot(power[sharers], miss @ adjoint(miss), axes=1)
            self._groups.append((sharers, known.conj(), root.T))
        if everyone:
            self._error += np.tensordot(power, covariance, axes=1)
        self._residual = covariance.reshape(network.users, -1)
        self._real: type = np.float64
        if any_basis and self._single_is_enough(network, covariance):
            self._real = np.float32
            self._residual = _single(self._residual)
            self._groups = [(users, _single(a), _single(b)) for users, a, b in self._groups]
        self._complex = np.result_type(self._real, np.complex64)

    def draw(self, rng: np.random.Generator, count: int) -> tuple[LocalEstimates, Array]:
        """The estimates, and the channels' conditional means [sample, user, antenna]."""
        means = np.zeros((count, len(self._pilot), self._size), self._complex)
        estimates = means if self._factor is None else np.zeros_like(means)
        for sharers, known, root in self._groups:
            white = self._white(rng, count)
            for user, matrix in zip(sharers, known, strict=True):
                _colour(white, matrix, means[:, user])
            if self._factor is not None:
                observed = np.empty((count, self._size), self._complex)
                _colour(white, root, observed)
                estimates[:, sharers] = observed[:, None] * self._factor[sharers]
        estimates.flags.writeable = False
        local = LocalEstimates(
            bs=self.bs,
            users=self.served,
            estimates=estimates.take(self.served, axis=1).swapaxes(1, 2),
            power_mw=self._power[self.served],
            all_estimates=estimates.swapaxes(1, 2),
            all_power_mw=self._power,
            error_covariance=self._error,
        )
        return local, means

    def sums(self, combiners: Array, means: Array) -> tuple[Array, Array, Array]:
        """Sums over samples of v^H h and |v^H h|^2 [served, user], and of |v|^2 [served]."""
        rows = np.ascontiguousarray(combiners.swapaxes(1, 2), dtype=self._complex)
        heard = (rows.conj() @ means.swapaxes(1, 2)).astype(complex)
        by_user = rows.swapaxes(0, 1)
        if self._residual.dtype.kind != "c":
            by_user = np.concatenate([by_user.real, by_user.imag], axis=1)
        outer = adjoint(by_user) @ by_user  # The transpose of sum v v^H.
        spread = (outer.reshape(len(outer), -1) @ self._residual.T).real
        second = (heard.real**2 + heard.imag**2).sum(axis=0) + spread
        return heard.sum(axis=0), second, np.trace(outer, axis1=1, axis2=2, dtype=complex).real

    def _white(self, rng: np.random.Generator, count: int) -> Array:
        """Real and imaginary parts [2, sample, antenna] of CN(0, 1), by Box and Muller."""
        white: Array = rng.random((2, count, self._size), dtype=np.dtype(self._real))
        radius, angle = np.sqrt(-np.log(1 - white[0])), 2 * np.pi * white[1]
        np.multiply(radius, np.cos(angle), out=white[0])
        np.multiply(radius, np.sin(angle), out=white[1])
        return white

    def _single_is_enough(self, network: Network, residual: Array) -> bool:
        """Whether single precision keeps rounding far below the noise, and nothing underflows."""
        gain, limit = network.gain[self.bs], network.max_power_mw
        factors = np.concatenate([gain[self.served], network.pilot_power_mw, self._power, limit])
        return bool(
            self._size >= 32
            and factors.min() > 1e-6
            and factors.max() < 1e4
            and (limit * gain).max() * self._size < 1e9
            and (limit * np.trace(residual, axis1=1, axis2=2).real).max() < 1e5
        )


def _colour(white: Array, matrix: Array, out: Array) -> None:
    """out = (white[0] + j white[1]) @ matrix."""
    if matrix.dtype.kind == "c":
        out[...] = (white[0] + 1j * white[1]) @ matrix
    else:
        out.real, out.imag = (white.reshape(-1, len(matrix)) @ matrix).reshape(white.shape)


def _cholesky(psi: Array) -> Array:
    try:
        return np.linalg.cholesky(psi)
    except np.linalg.LinAlgError:
        raise SolverError(
            "A pilot's covariance is not positive definite to working precision. Check that the "
            "covariances are semidefinite, and the SNR below about 140 dB."
        ) from None


def _single(values: Array) -> Array:
    single = values.astype(np.complex64 if values.dtype.kind == "c" else np.float32)
    single *= abs(single) > 1e-22  # Subnormal numbers are slow.
    return single
