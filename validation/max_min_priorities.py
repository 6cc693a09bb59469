"""Max-min under unequal priorities: python validation/max_min_priorities.py [--drops N]

Each drop is solved in both directions, at the default limits. Exits with 1 unless every run
converges, and its powers and weights, evaluated afresh, come within the tolerance of its upper
bound. --decades 3 draws the priorities from 1e-3 to 1e3, in place of 0.1 to 10.
"""

import argparse
import sys
import warnings
from collections import defaultdict

import numpy as np

import lsfd_opt as lo

TOL = {"uplink": 1e-9, "downlink": 1e-6}
ROUNDING = 1e-12
CELLULAR = lo.Scenario(users_per_cell=2)
CELL_FREE = lo.Scenario.preset("cell-free-book", cells=25, users=8, pilots=4)
# Drops take these in turn: a name, the scenario, the combiner and the decoding.
KINDS = [
    ("cellular, 8 users", CELLULAR, "mr", "lsfd"),
    ("cellular, 20 users", lo.Scenario(), "mr", "lsfd"),
    ("cellular, single-layer", CELLULAR, "mr", "single-layer"),
    ("cell-free", CELL_FREE, "mr", "lsfd"),
    ("cell-free, P-MMSE", CELL_FREE, "p-mmse", "lsfd"),
]


def moments_of(network, combiner):
    if combiner == "mr":
        return lo.closed_form(network)
    return lo.monte_carlo(network, combiner=combiner, samples=100)


def solve(system, priority, decoding):
    """Whether it converged, the iterations, and how far the upper bound is above the answer."""
    with warnings.catch_warnings(action="ignore", category=lo.ConvergenceWarning):
        solution = lo.max_min_se(system, priority=priority, decoding=decoding)
    power = None if isinstance(system, lo.Downlink) else solution.power_mw
    se = lo.evaluate(system, power, weights=solution.weights).se  # It checks the limits too.
    gap = abs(solution.bracket[1] / (se / priority).min() - 1)
    return solution.converged, solution.iterations, gap


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--drops", type=int, default=2000)
    parser.add_argument("--decades", type=float, default=1)
    options = parser.parse_args()
    runs = defaultdict(list)
    for seed in range(options.drops):
        name, scenario, combiner, decoding = KINDS[seed % len(KINDS)]
        moments = moments_of(scenario.drop(seed), combiner)
        exponent = np.random.default_rng(seed).uniform(-1, 1, moments.users)
        priority = 10 ** (options.decades * exponent)
        for direction, system in (("uplink", moments), ("downlink", lo.Downlink(moments))):
            converged, iterations, gap = solve(system, priority, decoding)
            passed = converged and gap <= TOL[direction] + ROUNDING
            if not passed:
                print(f"Drop {seed} ({name}, {direction}) stopped at a gap of {gap:.2g}")
            runs[direction, name].append((passed, iterations, gap))
    print("| Direction | Networks | Converged | Median iterations | Most | Widest gap |")
    print("|---|---|---|---|---|---|")
    for (direction, name), rows in sorted(runs.items()):
        passed, iterations, gap = np.transpose(rows)
        print(
            f"| {direction} | {name} | {passed.sum():.0f} of {len(rows)} "
            f"| {np.median(iterations):.0f} | {iterations.max():.0f} | {gap.max():.1e} |"
        )
    return 0 if all(passed for rows in runs.values() for passed, _, _ in rows) else 1


if __name__ == "__main__":
    sys.exit(main())
