"""Sum SE under a power budget for each cell, against sharing the budget equally."""

import cvxpy as cp

import lsfd_opt as lo

network = lo.Scenario().drop(seed=1)
moments = lo.closed_form(network)
cells = [network.topology.users_of(bs) for bs in range(network.stations)]

model = lo.Model(moments)
budget = cp.Parameter(nonneg=True)
objective = cp.sum(model.se)
constraints = [cp.sum(model.power_mw[users]) <= budget for users in cells]

print("budget (mW)  equal shares  optimised  power used in each cell")
for budget_mw in (10, 50, 200, 1000):
    budget.value = budget_mw
    equal = lo.evaluate(moments, budget_mw / len(cells[0]))
    best = model.maximize(objective, constraints, start_mw=equal)
    used = "  ".join(f"{best.power_mw[users].sum():6.1f}" for users in cells)
    print(f"{budget_mw:11}{equal.sum_se:14.2f}{best.sum_se:11.2f}  {used}")
