"""One station's channels, the pilots that it receives, and its estimates (Lemmas 1 and 2).

The station correlates what it receives with user k's pilot. Divided by sqrt(tau_p), that gives

    y = sqrt(E_k) h_k + z,    z = sum_{j != k on the same pilot} sqrt(E_j) h_j + noise,

where E = tau_p p is a pilot's energy. Every estimate is S y / sqrt(E_k) for some matrix S, which is
the share of the observation that is taken for user k's.
"""

import numpy as np

from lsfd_opt.inputs import Array
from lsfd_opt.network.network import Network
from lsfd_opt.network.samples import SampledCovariance


def gaussian(rng: np.random.Generator, *shape: int) -> Array:
    """Independent CN(0, 1) entries."""
    return rng.standard_normal((*shape, 2)).view(complex)[..., 0] / 2**0.5


def random_phases(rng: np.random.Generator, *shape: int) -> Array:
    """Independent entries e^(j theta), with theta uniform."""
    return np.asarray(np.exp(2j * np.pi * rng.random(shape)))


class Station:
    """Sends the pilot sequences through the channels, and estimates those of `users`.

    Attributes:
        users: those whose channels are estimated, [estimated user].
        errors: E{e e^H} of each one's estimation error e, [estimated user, antenna, antenna].
    """

    def __init__(self, network: Network, bs: int, estimator: str, users: Array) -> None:
        self.users = users
        self._network = network
        self._estimator = estimator
        self._sequences = _pilot_sequences(network)
        self._sent = np.sqrt(network.pilot_power_mw)[:, None] * self._sequences.conj()

        covariance = network.covariance(bs)
        self._roots = _square_roots(covariance)
        self._samples = None  # [user, sample, antenna]
        if isinstance(network.links, SampledCovariance):
            self._samples = network.links.samples[bs]
        if network.los is None:
            self._los = np.zeros((network.users, network.antennas), covariance.dtype)
        else:
            self._los = network.los[bs]
        self._phase_is_random = network.los is not None and network.los_phase != "fixed"
        self._subtracts_los = estimator != "ls" and network.los_phase != "unknown"
        if self._phase_is_random and not self._subtracts_los:
            # The line of sight then has no mean, and counts as scattering does.
            covariance = covariance + np.einsum("na,nb->nab", self._los, self._los.conj())

        shape = (len(users), network.antennas, network.antennas)
        self._filters = np.zeros(shape, complex)
        self.errors = np.zeros(shape, complex)
        for index, user in enumerate(users):
            self._filters[index], self.errors[index] = self._filter_and_error(covariance, user)

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        """The channels and the estimates, stacked as [2, sample, antenna, user]."""
        users, antennas = self._los.shape
        phases = random_phases(rng, count, 1, users)  # Always drawn, to keep one random stream.
        if not self._phase_is_random:
            phases = np.ones_like(phases)
        los = self._los.T * phases
        channel = los + self._fading(rng, count)
        received = channel @ self._sent + gaussian(rng, count, antennas, self._network.pilots)

        known = los if self._subtracts_los else np.zeros_like(los)
        despread = (received - known @ self._sent) @ self._sequences[self.users].T
        filtered = (self._filters @ despread.T.copy()).T
        estimate = np.zeros_like(channel)
        estimate[:, :, self.users] = known[:, :, self.users] + filtered
        return np.stack([channel, estimate])

    def _fading(self, rng: np.random.Generator, count: int) -> Array:
        """[sample, antenna, user]: CN(0, R), or each link's own sample with a uniform phase."""
        users, antennas = self._los.shape
        if self._samples is None:
            return np.asarray((self._roots @ gaussian(rng, users, antennas, count)).T)
        drawn = np.stack([rng.choice(link, count) for link in self._samples], axis=2)
        return np.asarray(drawn * random_phases(rng, count, 1, users))

    def _filter_and_error(self, covariance: Array, user: int) -> tuple[Array, Array]:
        """The filter S / sqrt(E_k tau_p) and E{e e^H}, each [antenna, antenna].

        The error is e = (I - S) h_k - S z / sqrt(E_k), and its two parts are independent.
        """
        network = self._network
        identity = np.eye(network.antennas)
        energy = network.pilots * network.pilot_power_mw
        contaminates = (network.pilot == network.pilot[user]) & (np.arange(network.users) != user)
        contaminating_energy = np.where(contaminates, energy, 0)
        z_covariance = identity + np.tensordot(contaminating_energy, covariance, 1)

        if energy[user] > 0:
            share = _share(self._estimator, energy[user] * covariance[user], z_covariance)
            missed = identity - share
            leaked = share * (1 / np.sqrt(energy[user]))
        else:  # Without a pilot, nothing is learnt.
            missed = identity
            leaked = np.zeros_like(identity)

        error = (
            missed @ covariance[user] @ missed.conj().T + leaked @ z_covariance @ leaked.conj().T
        )
        if not self._phase_is_random and not self._subtracts_los:
            # A fixed line of sight that stays in the observation gives the error a mean.
            z_mean = np.sqrt(contaminating_energy) @ self._los
            bias = leaked @ z_mean - missed @ self._los[user]
            error = error + np.outer(bias, bias.conj())
        return leaked / np.sqrt(network.pilots), error


def _share(estimator: str, wanted: Array, unwanted: Array) -> Array:
    """S, from the covariances of sqrt(E_k) h_k and of z, each [antenna, antenna].

    MMSE has S = wanted (wanted + unwanted)^-1 (Lemma 1). EW-MMSE has the same on the diagonals
    alone (Lemma 2). Least squares has S = I.
    """
    if estimator == "ls":
        return np.eye(len(wanted))
    observed = wanted + unwanted
    if estimator == "ew-mmse":
        wanted = np.diag(wanted.diagonal())
        observed = np.diag(observed.diagonal())
    return np.asarray(wanted @ np.linalg.inv(observed))


def _pilot_sequences(network: Network) -> Array:
    """Each user's row of the DFT matrix, [user, symbol]. Rows are orthogonal, of energy tau_p."""
    _, row = np.unique(network.pilot, return_inverse=True)
    symbol = np.arange(network.pilots)
    return np.asarray(np.exp(2j * np.pi * np.outer(row, symbol) / network.pilots))


def _square_roots(covariance: Array) -> Array:
    """A such that A A^H = R, for each R in [user, antenna, antenna]."""
    values, vectors = np.linalg.eigh(covariance)
    return np.asarray(vectors * np.sqrt(np.maximum(values, 0))[:, None, :])
