"""Full-pilot zero forcing with shared pilots: check a closed form, and then optimise on it.

Each station nulls all tau pilots but the user's own. Fading is uncorrelated, and gamma is the
variance of an estimate's entries. With v scaled so that d = 1, station l has

    b = sqrt((M - tau) gamma[l, j]) for j on the user's pilot,    c = gain[l, j] - gamma[l, j].
"""

import numpy as np

import lsfd_opt as lo

L, M, K, TAU = 8, 12, 6, 3
fields = {"cells": L, "antennas": M, "users": K, "pilots": TAU, "correlation": 0}
network = lo.Scenario(layout="cell-free", serving="all", **fields).drop(seed=1)
gain, energy = network.gain, TAU * network.pilot_power_mw
shared = network.pilot[:, None] == network.pilot
gamma = energy * gain**2 / ((energy * gain) @ shared + 1)


def formula(nulled):
    b = shared * np.sqrt((M - nulled) * gamma)[:, None, :]
    c = np.repeat((gain - gamma)[:, None, :], K, axis=1)
    return lo.Moments.from_arrays(b, c, np.ones((L, K)), prelog=1 - TAU / network.coherence)


def draw(rng, samples):
    h, estimate = lo.draw_channels(network, samples, seed=rng)  # [sample, bs, user, antenna]
    _, one_per_pilot = np.unique(network.pilot, return_index=True)  # Sharers' are parallel.
    v_adjoint = np.linalg.pinv(estimate[:, :, one_per_pilot].mT)[:, :, network.pilot]
    return v_adjoint @ h.mT, (abs(v_adjoint) ** 2).sum(axis=3)


simulated = lo.Moments.from_simulation(draw, samples=2000)
reports = [lo.compare_moments(formula(nulled), simulated) for nulled in (TAU, K)]
print(f"With M - tau:\n{reports[0]}\n\nWith M - K:\n{reports[1]}\n\n{lo.max_min_se(formula(TAU))}")
