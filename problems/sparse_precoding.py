"""Sparse precoding: how much more power does it take to serve the users over fewer links?

A concave cost on each link's power drives the weak links to zero. The least power is then found
exactly on the links that remain.
"""

import cvxpy as cp

import lsfd_opt as lo

OFF_SHARE = 1e-6  # A link with less than this share of its user's power counts as off.

scenario = lo.Scenario.preset("cell-free-book", cells=12, users=6, pilots=3, side_m=350)
network = scenario.drop(seed=1)
downlink = lo.Downlink(lo.closed_form(network))
target_se = 0.6 * lo.max_min_se(downlink).se.min()
model = lo.Model(downlink)

solution = lo.min_power(downlink, target_se)
print(f"{'cost':>6}{'links':>7}{'power (mW)':>12}")
print(f"{0:6}{network.serving.sum():7}{solution.power_mw.sum():12.2f}")
for cost in (0.1, 1, 10):
    objective = cp.sum(model.power_mw) + cost * cp.sum(model.link_power_mw**0.25)
    solution = model.minimize(objective, [model.se >= target_se], start_mw=solution)
    in_use = model.link_power_mw.value > OFF_SHARE * solution.power_mw
    least = lo.min_power(downlink, target_se, decoding=in_use)
    print(f"{cost:6}{in_use.sum():7}{least.power_mw.sum():12.2f}")
