"""Impaired hardware: check a closed form against your own simulation, and then optimise on it.

One cell has MR and known channels. Each user sends the share kappa of its power as signal and the
rest as distortion, and each antenna distorts the share 1 - mu of what it receives. For gains g,

    SINR_k = kappa mu M g_k p_k / (sum_i g_i p_i + ((1 - kappa) mu M + 1 - mu) g_k p_k + 1).

In a cell-free network, all stations hear the same distortion from a user, so they are correlated.
With ideal antennas, and b0 = M g_ln for the user's own symbol and else 0,

    b = sqrt(kappa) b0,        q_lmnj = M g_ln g_lj [m = l] + (1 - kappa) b0_lnj b0_mnj.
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
mistaken = formula(1 - MU)  # As if the array suppressed a user's own distortion.
reports = [lo.compare_moments(moments, simulated) for moments in (right, mistaken)]
print(f"The formula:\n{reports[0]}\n\nWith the mistake:\n{reports[1]}\n\n{lo.max_min_se(right)}")

cell_free = lo.Scenario(layout="cell-free", cells=6, users=3, antennas=M, correlation=0).drop(1)


def draw_cell_free(rng, samples):
    h, _ = lo.draw_channels(cell_free, samples, seed=rng)  # [sample, bs, user, antenna]
    distortion = rng.normal(scale=np.sqrt(0.5), size=(samples, 1, 1, 3, 2)) @ [1, 1j]
    sent = np.sqrt(KAPPA) + np.sqrt(1 - KAPPA) * distortion  # One factor for each user heard.
    return h.conj() @ h.mT * sent, (abs(h) ** 2).sum(axis=3)


gains = cell_free.gain[:, :, None]
b0 = M * gains * np.eye(3)
q = np.eye(6)[:, :, None, None] * M * gains * gains.mT + (1 - KAPPA) * b0[:, None] * b0
correlated = lo.Moments.from_arrays(np.sqrt(KAPPA) * b0, q, M * cell_free.gain)
sampled = lo.Moments.from_simulation(draw_cell_free, samples=5000, correlated=True)
cell_free_report = lo.compare_moments(correlated, sampled)
print(f"\nCell-free:\n{cell_free_report}\n\n{lo.max_min_se(correlated)}")
