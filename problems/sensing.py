"""Sensing: the power that reaches a target, against the users' least SE. Writes sensing.png.

The target stands in the network as one more user, with a line of sight and no pilot. Its own symbol
is a probing signal, and the users' symbols light it up too. Over the noise, it receives

    sum_j (|sum_l conj(u_lj) b_lj / sqrt(d_lj)|^2 + sum_l |u_lj|^2 c_lj / d_lj),

where u are the amplitudes, and b and c the target's moments.
"""

import cvxpy as cp
import numpy as np
from matplotlib.figure import Figure

import lsfd_opt as lo

USERS, TARGET = [0, 1, 2], 3
fields = {"cells": 8, "users": 4, "pilots": 3, "side_m": 250, "serving": "all"}
network = lo.Scenario.preset("cell-free-book", rician_factor_db=10, **fields).drop(seed=1)
moments = lo.closed_form(network.replace(pilot=[0, 1, 2, 0], pilot_power_mw=[100, 100, 100, 0]))
b, c, d = moments.to_arrays()
downlink = lo.Downlink(moments)

model = lo.Model(downlink, tol=1e-5)
mean = cp.sum(cp.multiply(cp.conj(model.amplitude), b[:, :, TARGET] / np.sqrt(d)), axis=0)
beam = cp.sum_squares(mean) + cp.sum(cp.multiply(model.link_power_mw, c[:, :, TARGET] / d))


def beam_db(solution):
    """The same formula in NumPy, from a solution's own amplitudes x = u / sqrt(d)."""
    x = solution.weights
    coherent = abs((x.conj() * b[:, :, TARGET]).sum(axis=0)) ** 2
    return 10 * np.log10(coherent.sum() + (abs(x) ** 2 * c[:, :, TARGET]).sum())


fair = lo.max_min_se(downlink, priority=[1, 1, 1, 0])
floors = fair.se[USERS].min() * np.array([0.4, 0.75, 0.9, 0.98])
beams_db = []
for floor in floors:
    solution = model.maximize(beam, [model.se[USERS] >= floor])
    assert np.isclose(10 * np.log10(beam.value), beam_db(solution), rtol=1e-9)
    beams_db.append(beam_db(solution))
    print(f"An SE of {floor:.2f} leaves the target {beams_db[-1]:.2f} dB over the noise")

ax = Figure(figsize=(5.6, 4), layout="constrained").add_subplot()
ax.plot(floors, beams_db, "o-", label="the strongest beam")
ax.plot(fair.se[USERS].min(), beam_db(fair), "k*", markersize=10, label="max-min, without sensing")
ax.set(xlabel="Least SE (bit/s/Hz)", ylabel="Power at the target, over the noise (dB)")
ax.grid(alpha=0.3)
ax.legend()
ax.figure.savefig("sensing.png", dpi=150)
