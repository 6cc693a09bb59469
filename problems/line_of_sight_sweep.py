"""Sweep a propagation model of your own: a line of sight that fades out with the distance.

At d metres, a link has one with the probability (300 - d) / 300, and its Rician factor is then
13 - 0.03 d dB. Each link keeps its total gain.
"""

import numpy as np

import lsfd_opt as lo

FIELDS = {"layout": "cell-free", "cells": 16, "antennas": 4, "users": 8, "pilots": 4}


def draw_network(rng, side_m=500):
    drop = lo.Scenario(**FIELDS, side_m=side_m, serving="all").drop(rng)
    d = drop.distance_m  # [bs, user]
    factor = (rng.random(d.shape) < (300 - d) / 300) * 10 ** ((13 - 0.03 * d) / 10)
    direct = factor / (1 + factor)  # The share of the gain that is in the line of sight.
    sine = np.sin(np.deg2rad(drop.angle_deg))
    steering = np.exp(1j * np.pi * sine[..., None] * np.arange(drop.antennas))
    scattered = np.array([drop.covariance(bs) for bs in range(drop.stations)])
    return lo.Network.from_covariance(
        (1 - direct)[..., None, None] * scattered,
        los=np.sqrt(direct * drop.gain)[..., None] * steering,
        los_phase="unknown",
        pilot=drop.pilot,
        serving=drop.serving,
    )


schemes = ["mmse/mr/lsfd/max-min", "mmse/mr/equal-weights/max-min"]
results = lo.sweep(draw_network, schemes, drops=20, vary={"side_m": [250, 500, 1000]}, workers=1)
print(lo.summarize(results, metric="min_se").to_string())
lo.plot_sweep(results, metric="min_se", path="line_of_sight.png")
