"""Sum SE with a floor under every user's SE: what does a guarantee cost?"""

import cvxpy as cp

import lsfd_opt as lo

moments = lo.closed_form(lo.Scenario().drop(seed=1))
highest = lo.max_min_se(moments).se.min()
free = lo.max_sum_se(moments)

model = lo.Model(moments)
floor = cp.Parameter(nonneg=True, name="floor")
objective, constraints = cp.sum(model.se), [model.se >= floor]

print(f"Without a floor: sum SE {free.sum_se:.2f}, min SE {free.se.min():.3f}")
for share in (0.25, 0.5, 0.75, 0.99, 1.01):
    floor.value = share * highest
    try:
        solution = model.maximize(objective, constraints)
    except lo.InfeasibleError as error:
        print(f"Floor {floor.value:.3f}: {error}")
    else:
        loss = 1 - solution.sum_se / free.sum_se
        print(f"Floor {floor.value:.3f}: sum SE {solution.sum_se:.2f} ({loss:.1%} less)")
