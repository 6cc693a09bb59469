"""A max-min is global for the combiners as built. Rebuild them at its powers till they settle."""

import lsfd_opt as lo

network = lo.Scenario.preset("cell-free-book", cells=16, users=12, pilots=4).drop(seed=1)

power_mw, history = None, []
while len(history) < 2 or abs(history[-1] / history[-2] - 1) > 1e-4:
    # One seed for all rounds, so that only the combiners change.
    moments = lo.monte_carlo(network, combiner="p-mmse", samples=500, seed=0, power_mw=power_mw)
    solution = lo.max_min_se(moments)
    power_mw = solution.power_mw
    history.append(solution.se.min())
    print(f"Round {len(history)}: max-min SE {history[-1]:.4f}")

print(f"Rebuilding gained {history[-1] / history[0] - 1:.1%}.")
