"""compare_moments against a user's own simulation: python validation/own_simulation.py [DROPS]

The model is the ageing channel of problems/channel_ageing.py, with 5000 samples. The drops take
turns among four kinds of network.
"""

import sys
import warnings

import numpy as np

import lsfd_opt as lo

RHO = 0.9
FREE = {"layout": "cell-free", "cells": 6, "antennas": 4, "users": 6, "pilots": 3}
SCENARIOS = (
    lo.Scenario(**FREE, serving="all"),
    lo.Scenario(**FREE, side_m=2000),
    lo.Scenario(**FREE | {"antennas": 1}, serving="all"),
    lo.Scenario(users_per_cell=2, antennas=8),
)


def verdicts(network, seed):
    """Whether the right formula fails, the wrong one fails, and stations are called correlated."""

    def draw(rng, samples):
        h, v = lo.draw_channels(network, samples, seed=rng)
        innovation, _ = lo.draw_channels(network, samples, seed=rng)
        aged = RHO * h + np.sqrt(1 - RHO**2) * innovation
        return v.conj() @ aged.mT, (abs(v) ** 2).sum(axis=3) * network.serving

    with warnings.catch_warnings(record=True, action="always") as caught:
        simulated = lo.Moments.from_simulation(draw, samples=5000, seed=seed, cell=network.cell)
    b, c, d = lo.closed_form(network).to_arrays()
    formulas = (lo.Moments.from_arrays(x * b, c, d * network.serving) for x in (RHO, RHO**2))
    return [*(not lo.compare_moments(x, simulated).passed for x in formulas), bool(caught)]


if __name__ == "__main__":
    drops = int(sys.argv[1]) if sys.argv[1:] else 200
    counts = np.sum([verdicts(SCENARIOS[i % 4].drop(0, index=i), i) for i in range(drops)], axis=0)
    print(f"Of {drops} drops, rho fails on {counts[0]}, and rho squared on {counts[1]}.")
    print(f"Independent stations are called correlated on {counts[2]}.")
    sys.exit(counts.tolist() != [0, drops, 0])
