"""Closed-form moments against a literal simulation of pilots and data.

It shares no code with the closed forms, not even the estimators: that is what makes it a check.
"""

from collections.abc import Iterator

import numpy as np
from scipy import special

from lsfd_opt import memory
from lsfd_opt.checks.report import Check, worst
from lsfd_opt.inputs import Array
from lsfd_opt.moments.moments import Moments
from lsfd_opt.network.network import Network

_ENTRIES_AT_ONCE = 2**20
_NAMES = ("mean gain b", "second moment |b|^2 + c", "noise d", "output power with data")


def check_simulation(
    network: Network, moments: Moments, samples: int, seed: int
) -> Iterator[Check]:
    """Compare each moment with its sample mean, in standard errors."""
    memory.require(48 * network.users * network.antennas**2, "The simulation", "Use fewer antennas")
    second = abs(moments.mean_gain) ** 2 + moments.variance
    claimed = (
        moments.mean_gain,
        second,
        moments.noise,
        second @ network.max_power_mw + moments.noise,
    )
    errors = np.zeros(len(claimed))
    for bs in range(network.stations):
        served = np.flatnonzero(moments.serving[bs])
        if not len(served):
            continue
        rng = np.random.default_rng([seed, bs])
        sums: list[Array] = [np.zeros((2, len(served), *x.shape[1:]), complex) for x in claimed]
        for draws in _simulate(network, bs, served, moments.estimator, samples, rng):
            for total, draw in zip(sums, draws, strict=True):
                total += draw.sum(axis=0), (abs(draw) ** 2).sum(axis=0)
        for i, (total, claim) in enumerate(zip(sums, claimed, strict=True)):
            mean, expected = total[0] / samples, claim[moments.output[bs, served]]
            error = np.sqrt(np.maximum(total[1].real / samples - abs(mean) ** 2, 0) / (samples - 1))
            if i:  # A power's sample mean is skewed; one that came out low understates its error.
                error = error * np.maximum(expected / np.maximum(mean.real, 1e-300), 1).clip(max=2)
            # Rounding sets a floor where the moment itself is zero.
            floor = 1e-9 * abs(mean).max(axis=-1, keepdims=True) * (mean.ndim > 1)
            errors[i] = max(errors[i], worst(mean - expected, error + floor))
    # A Gaussian error exceeds this somewhere once in 1e6 runs, which leaves room for skew.
    limit = float(-special.ndtri(1e-6 / (4 * second.size)))
    for name, value in zip(_NAMES, errors.tolist(), strict=True):
        yield Check(
            name=f"simulated {name}", error=value, tolerance=limit, measure="standard errors"
        )


def _simulate(
    network: Network, bs: int, served: Array, estimator: str, samples: int, rng: np.random.Generator
) -> Iterator[tuple[Array, Array, Array, Array]]:
    """Yield v^H h, |v^H h|^2, |v^H n|^2 and |v^H y|^2, with samples first."""

    def gaussian(*shape: int) -> Array:
        return rng.standard_normal((*shape, 2)).view(complex)[..., 0] / 2**0.5

    covariance, length, size = network.covariance(bs), network.pilots, network.antennas
    values, vectors = np.linalg.eigh(covariance)
    roots = vectors * np.sqrt(np.maximum(values, 0))[:, None, :]
    number = np.unique(network.pilot, return_inverse=True)[1]
    sequences = np.exp(2j * np.pi * np.outer(number, np.arange(length)) / length)
    sent = np.sqrt(network.pilot_power_mw)[:, None] * sequences.conj()
    filters = np.array([_filter(network, covariance, user, estimator) for user in served])
    chunk = max(1, _ENTRIES_AT_ONCE // (size * max(network.users, length)))
    for done in range(0, samples, chunk):
        count = min(chunk, samples - done)
        h = np.ascontiguousarray((roots @ gaussian(network.users, size, count)).transpose(2, 1, 0))
        despread = (h @ sent + gaussian(count, size, length)) @ sequences[served].T
        v_adjoint = (filters @ np.ascontiguousarray(despread.T)).transpose(2, 0, 1).conj().copy()
        symbols = np.sqrt(network.max_power_mw) * np.exp(
            2j * np.pi * rng.random((count, len(sent)))
        )
        noise = gaussian(count, size, 1)
        heard, received = v_adjoint @ h, h @ symbols[:, :, None] + noise
        noise_out, data_out = ((v_adjoint @ x)[..., 0] for x in (noise, received))
        yield heard, abs(heard) ** 2, abs(noise_out) ** 2, abs(data_out) ** 2


def _filter(network: Network, covariance: Array, user: int, estimator: str) -> Array:
    """The matrix that takes Y phi to the estimate, as Lemmas 1 and 2 write it."""
    power, length, identity = network.pilot_power_mw, network.pilots, np.eye(network.antennas)
    if estimator == "ls":
        return identity / (length * np.sqrt(power[user])) if power[user] else 0 * identity
    sharers = np.flatnonzero(network.pilot == network.pilot[user])
    psi = identity + sum(length * power[j] * covariance[j] for j in sharers)
    keep = identity if estimator == "ew-mmse" else 1
    return np.asarray(np.sqrt(power[user]) * (keep * covariance[user]) @ np.linalg.inv(keep * psi))
