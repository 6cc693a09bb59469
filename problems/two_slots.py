"""Proportional fairness over two time slots, in which each user has one energy budget."""

import cvxpy as cp
import numpy as np

import lsfd_opt as lo

# With few antennas, interference makes it worth taking turns.
network = lo.Scenario(users_per_cell=3, antennas=8).drop(seed=1)
moments = lo.closed_form(network)
first, second = lo.Model(moments), lo.Model(moments)
mean_se = (first.se + second.se) / 2
budget = [(first.power_mw + second.power_mw) / 2 <= 100]

# Slots that start alike stay alike. So the second start gives each slot its own users.
is_even = np.arange(network.users) % 2 == 0
starts = {"alike": [100, 100], "apart": [np.where(is_even, 180, 20), np.where(is_even, 20, 180)]}
for name, start_mw in starts.items():
    slots = lo.JointModel(first, second).maximize(cp.geo_mean(mean_se), budget, start_mw=start_mw)
    print(f"Started {name}: the geometric mean is {slots[0].history[-1]:.3f} bit/s/Hz.")
    for number, slot in enumerate(slots):
        print(f"  Powers in slot {number}, in mW:", slot.power_mw.round().astype(int))
