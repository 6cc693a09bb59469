"""A literal simulation of channels, pilots, estimates and combiners.

It shares no code with `moments/`, not even the estimators: that is what makes it a check.
"""

from collections.abc import Iterator

import numpy as np

from lsfd_opt import memory, progress
from lsfd_opt.inputs import Array
from lsfd_opt.network.network import Network

BATCHES = 50
# For each combiner: whether it spans stations, whom it suppresses, and whether errors count.
COMBINERS = {
    "mr": (False, "nobody", False),
    "zf": (False, "served", False),
    "rzf": (False, "served", False),
    "l-mmse": (False, "all", True),
    "lp-mmse": (False, "served", True),
    "c-mmse": (True, "all", True),
    "p-mmse": (True, "served", True),
    "p-rzf": (True, "served", False),
}
_ENTRIES_AT_ONCE = 2**21


def gaussian(rng: np.random.Generator, *shape: int) -> Array:
    return rng.standard_normal((*shape, 2)).view(complex)[..., 0] / 2**0.5


def blocks(
    network: Network,
    estimator: str,
    combiner: str,
    power: Array,
    samples: int,
    rng: np.random.Generator,
) -> Iterator[tuple[int, Array, Array]]:
    """A batch's number, and channels and combiners [sample, bs, antenna, user], piece by piece.

    A combiner is zero at a station that does not serve its user.
    """
    size, users, serving = network.antennas, network.users, network.serving
    memory.require(
        64 * serving.size * size**2 + 200 * BATCHES * serving.size * users,
        "The simulation",
        "Use a smaller network",
    )
    central, whom, with_errors = COMBINERS[combiner]
    wanted = np.ones_like(serving) if central or whom == "all" else serving
    stations = [_Station(network, bs, estimator, np.flatnonzero(x)) for bs, x in enumerate(wanted)]
    # Each combiner matrix: its stations, and the users that it is for.
    if central:
        jobs = [(np.flatnonzero(serving[:, user]), np.array([user])) for user in range(users)]
    else:
        jobs = [(np.array([bs]), np.flatnonzero(x)) for bs, x in enumerate(serving) if x.any()]
    chunk = max(1, _ENTRIES_AT_ONCE // (serving.size * max(size, users)))
    with progress.bar("Simulating", samples) as bar:
        for batch in range(BATCHES):
            for done in range(0, samples // BATCHES, chunk):
                count = min(chunk, samples // BATCHES - done)
                h, estimate = np.stack([station.draw(rng, count) for station in stations], axis=2)
                v = estimate * serving[:, None]
                for at, served in jobs if whom != "nobody" else ():
                    counted = power * (serving[at].any(axis=0) if whom == "served" else 1)
                    errors = [
                        np.tensordot(
                            counted[stations[bs].users] * with_errors, stations[bs].errors, 1
                        )
                        for bs in at
                    ]
                    found = _combine(
                        combiner, estimate[:, at].reshape(count, -1, users), served, counted, errors
                    )
                    v[np.ix_(np.arange(count), at, np.arange(size), served)] = found.reshape(
                        count, len(at), size, -1
                    )
                yield batch, h, v
                bar.update(count)


def _combine(
    combiner: str, estimate: Array, served: Array, power: Array, errors: list[Array]
) -> Array:
    """Z^-1 h p, with Z = I + sum_i p_i (h_i h_i^H + C_i); or the pseudo-inverse."""
    from scipy.linalg import block_diag

    if combiner == "zf":
        return np.asarray(np.linalg.pinv(estimate[:, :, served]).conj().swapaxes(1, 2))
    z = (
        (estimate * power) @ estimate.conj().swapaxes(1, 2)
        + block_diag(*errors)
        + np.eye(estimate.shape[1])
    )
    return np.asarray(
        np.linalg.solve(z, estimate[:, :, served]) * np.where(power > 0, power, 1)[served]
    )


class _Station:
    """Sends the pilot sequences through the channels, and estimates those of `users`."""

    def __init__(self, network: Network, bs: int, estimator: str, users: Array) -> None:
        self.users, self._length = users, network.pilots
        covariance, identity = network.covariance(bs), np.eye(network.antennas)
        values, vectors = np.linalg.eigh(covariance)
        self._roots = vectors * np.sqrt(np.maximum(values, 0))[:, None, :]
        self._los = 0 * covariance[:, 0] if network.los is None else network.los[bs]
        self._random = network.los is not None and network.los_phase != "fixed"
        self._subtracts = estimator != "ls" and network.los_phase != "unknown"
        number = np.unique(network.pilot, return_inverse=True)[1]
        self._sequences = np.exp(
            2j * np.pi * np.outer(number, np.arange(self._length)) / self._length
        )
        self._sent = np.sqrt(network.pilot_power_mw)[:, None] * self._sequences.conj()
        if self._random and not self._subtracts:
            covariance = covariance + np.einsum("na,nb->nab", self._los, self._los.conj())
        self._filters, self.errors = np.zeros((2, len(users), *identity.shape), complex)
        energy = self._length * network.pilot_power_mw
        for i, user in enumerate(users):
            others = (
                energy * (network.pilot == network.pilot[user]) * (np.arange(len(energy)) != user)
            )
            rest = identity + np.tensordot(others, covariance, 1)
            own, keep = energy[user] * covariance[user], identity if estimator == "ew-mmse" else 1
            # The share of the observation that is taken for this user's, as in Lemmas 1 and 2.
            share = (
                identity if estimator == "ls" else (keep * own) @ np.linalg.inv(keep * (own + rest))
            )
            scale = 1 / np.sqrt(energy[user]) if energy[user] else 0
            missed, leaked = identity - share * (energy[user] > 0), share * scale
            bias = leaked @ (np.sqrt(others) @ self._los) * (not (self._random or self._subtracts))
            bias = bias - missed @ self._los[user] * (not (self._random or self._subtracts))
            self._filters[i] = leaked / np.sqrt(self._length)
            self.errors[i] = (
                missed @ covariance[user] @ missed.conj().T + leaked @ rest @ leaked.conj().T
            )
            self.errors[i] += np.outer(bias, bias.conj())

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        """The channels and the estimates, each [sample, antenna, user]."""
        users, size = self._los.shape
        direct = self._los.T * np.exp(2j * np.pi * rng.random((count, 1, users)) * self._random)
        h = direct + (self._roots @ gaussian(rng, users, size, count)).T
        received = h @ self._sent + gaussian(rng, count, size, self._length)
        known = direct * self._subtracts
        despread = (received - known @ self._sent) @ self._sequences[self.users].T
        estimate = np.zeros_like(h)
        estimate[:, :, self.users] = known[:, :, self.users] + (self._filters @ despread.T.copy()).T
        return np.stack([h, estimate])
