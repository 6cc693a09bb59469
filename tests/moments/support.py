"""Samples of gains and noise, from independent stations and from correlated ones."""

import numpy as np

import lsfd_opt as lo


def mr_samples(network, samples, seed=0, estimator="mmse"):
    h, v = lo.draw_channels(network, samples, seed=seed, estimator=estimator)
    return v.conj() @ h.mT, (abs(v) ** 2).sum(axis=3) * network.serving


def gaussian(rng, *shape):
    return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / np.sqrt(2)


def with_mr(h, rng, pilots):
    """MR on least-squares estimates, for single antennas and h [sample, bs, user]."""
    pilot = np.arange(h.shape[2]) % pilots
    heard = np.sqrt(100 * pilots) * h @ (pilot[:, None] == np.arange(pilots))
    v = (heard + gaussian(rng, *heard.shape))[:, :, pilot]
    return v.conj()[..., None] * h[:, :, None], abs(v) ** 2


def shared_surface(samples, seed=0, stations=12, users=4, elements=4):
    """Weak direct paths, and one reflecting surface whose channel to a user all stations share."""
    rng = np.random.default_rng(seed)
    direct = 10 ** rng.uniform(-2.5, -1.5, (stations, users))
    to_station, to_user = 10 ** rng.uniform(-1, -0.5, stations), 10 ** rng.uniform(-0.7, 0, users)
    first = to_user * gaussian(rng, samples, elements, users)
    second = to_station[:, None] * gaussian(rng, samples, stations, elements)
    return with_mr(direct * gaussian(rng, samples, stations, users) + second @ first, rng, 2)
