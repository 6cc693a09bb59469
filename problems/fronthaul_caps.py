"""Proportional fairness when each station's fronthaul carries only so many bit/s.

A cap on rates is not convex in the SE. A rate variable under the SE makes it so: a user may always
send at less than its link allows.
"""

import cvxpy as cp
import numpy as np

import lsfd_opt as lo

BANDWIDTH_HZ, CAP_BIT_S = 20e6, 300e6

network = lo.Scenario().drop(seed=1)
model = lo.Model(lo.closed_form(network))
rate = cp.Variable(network.users)
carried = network.serving @ rate
caps = carried <= CAP_BIT_S
solution = model.maximize(cp.sum(cp.log(rate)), [rate <= BANDWIDTH_HZ * model.se, caps])

print("Carried by each station (Mbit/s):", np.round(carried.value / 1e6, 1))
print("Utility of 1 Mbit/s more there:", np.round(caps.dual_value * 1e6, 4))
