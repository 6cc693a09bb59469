"""Impaired hardware: check a closed form against your own simulation, and then optimise on it.

One cell has MR and known channels. Each user sends the share kappa of its power as signal and the
rest as distortion, and each antenna distorts the share 1 - mu of what it receives. For gains g,

    SINR_k = kappa mu M g_k p_k / (sum_i g_i p_i + ((1 - kappa) mu M + 1 - mu) g_k p_k + 1).
"""

import numpy as np

import lsfd_opt as lo

M, KAPPA, MU = 32, 0.95, 0.8
network = lo.Scenario(cells=1, users_per_cell=6, antennas=M, correlation=0).drop(seed=1)
g = network.gain[0]


def formula(own_distortion):
    return lo.Moments.from_sinr(KAPPA * MU * M * g, g + np.diag(own_distortion * g), 1)


def draw(rng, samples):
    h = lo.draw_channels(network, samples, seed=rng)[0][:, 0]  # [sample, user, antenna]
    gain = h.conj() @ h.mT  # v^H h with v = h, as [sample, user decoded, user heard]
    at_users = (1 - KAPPA) * MU * abs(gain) ** 2
    at_antennas = (1 - MU) * abs(h) ** 2 @ abs(h.mT) ** 2
    return np.sqrt(KAPPA * MU) * gain, (abs(h) ** 2).sum(axis=2), at_users + at_antennas


simulated = lo.Moments.from_simulation(draw, samples=20_000)
right = formula((1 - KAPPA) * MU * M + 1 - MU)
slipped = formula(1 - MU)  # As if the array suppressed a user's own distortion.
reports = [lo.compare_moments(moments, simulated) for moments in (right, slipped)]
print(f"The formula:\n{reports[0]}\n\nWith the slip:\n{reports[1]}\n\n{lo.max_min_se(right)}")
