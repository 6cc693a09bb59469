"""Secrecy in the downlink, against a user who shares the pilot and listens in.

The spy hears user j's symbol with the power

    heard_j = |sum_l conj(u_lj) b_lj / sqrt(d_lj)|^2 + sum_l |u_lj|^2 c_lj / d_lj,

where u are the amplitudes, and b and c the spy's moments. The secrecy SE is the user's own SE less
prelog x log2(1 + heard_user / (all that the spy hears of the others + 1)).
"""

import cvxpy as cp
import numpy as np

import lsfd_opt as lo

USER, SPY, OTHERS = 1, 2, [0, 2, 3]
fields = {"cells": 8, "users": 4, "pilots": 2, "side_m": 250, "serving": "all"}
moments = lo.closed_form(lo.Scenario.preset("cell-free-book", **fields).drop(seed=1))
b, c, d = moments.to_arrays()
downlink = lo.Downlink(moments)

model = lo.Model(downlink)
mean = cp.sum(cp.multiply(cp.conj(model.amplitude), b[:, :, SPY] / np.sqrt(d)), axis=0)
variance = cp.sum(cp.multiply(model.link_power_mw, c[:, :, SPY] / d), axis=0)
heard = cp.square(cp.abs(mean)) + variance
spy_se = moments.prelog * cp.log1p(heard[USER] / (cp.sum(heard[OTHERS]) + 1)) / np.log(2)
secret = model.maximize(model.se[USER] - spy_se, [model.se[OTHERS] >= 1])


def secrecy_se(solution):
    """The same formula in NumPy, from a solution's own amplitudes x = u / sqrt(d)."""
    x = solution.weights
    heard = [
        abs(np.vdot(x[:, j], b[:, j, SPY])) ** 2 + abs(x[:, j]) ** 2 @ c[:, j, SPY]
        for j in range(moments.users)
    ]
    spy_sinr = heard[USER] / (sum(heard[j] for j in OTHERS) + 1)
    return solution.se[USER] - moments.prelog * np.log2(1 + spy_sinr)


assert np.isclose(secret.history[-1], secrecy_se(secret), rtol=1e-9)
careless = model.maximize(model.se[USER], [model.se[OTHERS] >= 1])
print(f"{'Maximising':16}{'own SE':>8}{'secrecy SE':>12}")
for name, solution in (("the secrecy SE", secret), ("the own SE", careless)):
    print(f"{name:16}{solution.se[USER]:8.4f}{secrecy_se(solution):12.4f}")
