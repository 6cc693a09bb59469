"""The geometric mean of each cell's minimum SE, so that one weak user holds back only its cell."""

import cvxpy as cp
import numpy as np

import lsfd_opt as lo

network = lo.Scenario(cells=9, antennas=100).drop(seed=1)
moments = lo.closed_form(network)
cells = [network.topology.users_of(bs) for bs in range(network.stations)]

model = lo.Model(moments)
minima = cp.hstack([cp.min(model.se[users]) for users in cells])

solutions = {
    "full power": lo.evaluate(moments),
    "network max-min": lo.max_min_se(moments),
    "per-cell minima": model.maximize(cp.sum(cp.log(minima))),
}
print(f"{'':17}geometric mean  minimum SE in each cell")
for name, solution in solutions.items():
    worst = np.array([solution.se[users].min() for users in cells])
    print(f"{name:17}{np.exp(np.log(worst).mean()):14.3f}  {np.array2string(worst, precision=2)}")
