"""Optimise an SINR of your own: MR in one cell, with perfect channel knowledge and poor radios.

A user sends a share kappa of its power as signal, and the rest as distortion. That passes through
the same channel, so the array does not suppress it:

    SINR_k = kappa M g_k p_k / (sum_i g_i p_i + (1 - kappa) M g_k p_k + 1).
"""

import numpy as np

import lsfd_opt as lo

M = 200
gain = lo.Scenario(cells=1, users_per_cell=8).drop(seed=1).gain[0]


def impaired(kappa):
    interference = gain + np.diag((1 - kappa) * M * gain)
    return lo.Moments.from_sinr(kappa * M * gain, interference, 1, max_power_mw=200)


print(f"{'kappa':>6}{'max-min SE':>12}{'sum SE':>9}")
for kappa in (1, 0.99, 0.9):
    moments = impaired(kappa)
    print(f"{kappa:6g}{lo.max_min_se(moments).se.min():12.4f}{lo.max_sum_se(moments).sum_se:9.3f}")
