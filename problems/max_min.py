"""Max-min fairness in three lines of CVXPY, beside the solver-free global optimum."""

import cvxpy as cp

import lsfd_opt as lo

moments = lo.closed_form(lo.Scenario().drop(seed=1))

model = lo.Model(moments)
modelled = model.maximize(cp.min(model.se))

optimum = lo.max_min_se(moments)
solutions = {
    "full power": lo.evaluate(moments),
    "max-min, single-layer": lo.max_min_se(moments, decoding="single-layer"),
    "max-min, LSFD": optimum,
    "max-min, LSFD, by Model": modelled,
}
print(f"{'':26}{'min SE':>10}{'sum SE':>9}{'power (mW)':>12}")
for name, s in solutions.items():
    print(f"{name:26}{s.se.min():10.6f}{s.sum_se:9.2f}{s.power_mw.sum():12.1f}")
print(f"The global optimum lies in {optimum.bracket}.")
