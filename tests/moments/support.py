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


def distorting_users(samples, seed=0, stations=12, users=4, kappa=0.9):
    """Each user sends the share 1 - kappa of its power as distortion, drawn into the gain."""
    rng = np.random.default_rng(seed)
    h = 10 ** rng.uniform(-1.2, -0.5, (stations, users)) * gaussian(rng, samples, stations, users)
    gain, noise = with_mr(h, rng, 2)
    factor = np.sqrt(kappa) + np.sqrt(1 - kappa) * gaussian(rng, samples, 1, 1, users)
    return gain * factor, noise


def random_correlated(seed):
    """b, q and d: real or complex, of any rank and strength, on any scale, with missing links."""
    rng = np.random.default_rng(seed)
    stations, users = rng.integers(2, 9), rng.integers(1, 5)
    rank = rng.integers(1, stations + 2)
    b, f = gaussian(rng, stations, users, users), gaussian(rng, stations, rank, users, users)
    b = b.real if rng.random() < 0.4 else b
    f = f.real if rng.random() < 0.3 else f
    b *= np.where(rng.random((users, users)) < 0.5, 0.3, 0) + np.eye(users)
    q = 10 ** rng.uniform(-2, 0) * np.einsum("lknj,mknj->lmnj", f, f.conj())
    is_on = rng.random((stations, users)) < 0.8
    is_on[rng.integers(stations, size=users), np.arange(users)] = True
    scale = is_on * 10 ** rng.uniform(-3, 3, is_on.shape)
    d = 10 ** rng.uniform(0, 2.5) * rng.uniform(0.2, 5, is_on.shape) * scale**2
    return b * scale[..., None], q * (scale[:, None] * scale)[..., None], d
