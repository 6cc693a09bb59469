"""The delivered rate and the energy efficiency against each station's fronthaul cap.

Stop it at any time: the same command goes on from the folder `fronthaul`.
"""

import cvxpy as cp

import lsfd_opt as lo

BANDWIDTH_MHZ, AMPLIFIER_EFFICIENCY, CIRCUITS_W = 20, 0.4, 0.1
RATE, EFFICIENCY = "Delivered rate (Mbit/s)", "Energy efficiency (Mbit/J)"


def capped(drop, cap, price):
    """Proportional fairness in the delivered rates, less a `price` for each watt."""
    model = lo.Model(drop.moments())
    rate = cp.Variable(drop.network.users)
    watts = cp.sum(model.power_mw / 1000 / AMPLIFIER_EFFICIENCY + CIRCUITS_W)
    limits = [rate <= BANDWIDTH_MHZ * model.se, drop.network.serving @ rate <= cap]
    solution = model.maximize(cp.sum(cp.log(rate)) - price * watts, limits)
    return solution, {RATE: rate.value, EFFICIENCY: rate.value.sum() / watts.value}


schemes = {
    "cheap power": lambda drop, cap: capped(drop, cap, price=0.1),
    "dear power": lambda drop, cap: capped(drop, cap, price=5),
}
scenario = lo.Scenario(users_per_cell=2, antennas=32)
results = lo.sweep(scenario, schemes, drops=10, vary={"cap": [40, 80, 120, 160]}, out="fronthaul")

for table, metric in ((lo.load_sweep("fronthaul", table="users"), RATE), (results, EFFICIENCY)):
    figure = lo.plot_sweep(table, metric=metric)
    figure.axes[0].set_xlabel("Fronthaul cap (Mbit/s)")
    figure.savefig(f"{metric.split()[1]}.png")
print(lo.summarize(results, metric=EFFICIENCY))
