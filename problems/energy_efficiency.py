"""Energy efficiency, sum SE over consumed power, by Dinkelbach's method."""

import cvxpy as cp

import lsfd_opt as lo

BANDWIDTH_HZ, AMPLIFIER_EFFICIENCY, CIRCUITS_W = 20e6, 0.4, 2.0

moments = lo.closed_form(lo.Scenario().drop(seed=1))
model = lo.Model(moments)
price = cp.Parameter(nonneg=True)
rate, radiated_w = BANDWIDTH_HZ * cp.sum(model.se), cp.sum(model.power_mw) / 1000
objective = rate - price * radiated_w


def bit_per_joule(solution):
    watts = solution.power_mw.sum() / 1000 / AMPLIFIER_EFFICIENCY + CIRCUITS_W
    return BANDWIDTH_HZ * solution.sum_se / watts


best = full = lo.evaluate(moments)
while True:
    before = bit_per_joule(best)
    price.value = before / AMPLIFIER_EFFICIENCY
    best = model.maximize(objective, start_mw=best)
    if bit_per_joule(best) <= before * (1 + 1e-6):
        break

print(f"{'':18}{'Mbit/J':>8}{'sum SE':>9}{'power (mW)':>12}")
for name, s in {"full power": full, "sum SE": lo.max_sum_se(moments), "efficiency": best}.items():
    print(f"{name:18}{bit_per_joule(s) / 1e6:8.1f}{s.sum_se:9.2f}{s.power_mw.sum():12.1f}")
