"""Alpha-fairness in bit/s: from sum rate (0) through proportional fairness (1) toward max-min."""

import cvxpy as cp

import lsfd_opt as lo

BANDWIDTH_HZ = 20e6

moments = lo.closed_form(lo.Scenario().drop(seed=1))
model = lo.Model(moments)
rate = BANDWIDTH_HZ * model.se

print(f"{'alpha':>6}{'sum (Mbit/s)':>14}{'least (Mbit/s)':>16}")
for alpha in (0.5, 1, 2, 5, 20):
    utility = cp.log(rate) if alpha == 1 else cp.power(rate, 1 - alpha) / (1 - alpha)
    model.maximize(cp.sum(utility))
    print(f"{alpha:6g}{rate.value.sum() / 1e6:14.1f}{rate.value.min() / 1e6:16.2f}")
