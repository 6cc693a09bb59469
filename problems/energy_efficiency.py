"""Energy efficiency, the sum rate over the consumed power, in the uplink and the downlink.

The network is the book preset, with 100 stations and 40 users.
"""

import cvxpy as cp

import lsfd_opt as lo

BANDWIDTH_HZ = 20e6
AMPLIFIER_EFFICIENCY = 0.4
CIRCUITS_W = 0.1  # For each user.
LEAST_RATE = 5e6

moments = lo.closed_form(lo.Scenario.preset("cell-free-book").drop(seed=1))
systems = {"uplink": moments, "downlink": lo.Downlink(moments)}

best = {}
print(f"{'':10}{'Mbit/J':>8}{'Mbit/s':>9}")
for direction, system in systems.items():
    model = lo.Model(system)
    rate = BANDWIDTH_HZ * model.se
    watts = model.power_mw / 1000 / AMPLIFIER_EFFICIENCY + CIRCUITS_W
    efficiency = cp.sum(rate) / cp.sum(watts)
    best[direction] = model.maximize(efficiency, [rate >= LEAST_RATE])

    print(f"{direction:10}{efficiency.value / 1e6:8.1f}{rate.value.sum() / 1e6:9.1f}")

# The two agree: while no limit binds, both directions reach the same SEs with the same total power.
