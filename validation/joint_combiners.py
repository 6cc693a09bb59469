"""optimize_combiners: python validation/joint_combiners.py [brackets [DROPS] | gains | speed]

`brackets` checks the bracket on small and awkward drops. `gains` measures the gain over frozen
combiners on fresh samples. `speed` times the book preset, beside the plain fixed-point iteration.
"""

import sys
import time
from pathlib import Path

import joblib
import numpy as np
import psutil

import lsfd_opt as lo
from lsfd_opt import progress
from lsfd_opt.moments.simulation.monte_carlo import Simulation

sys.path.insert(0, str(Path(__file__).parents[1]))
from tests.design.support import COMBINERS, GAP, RIVAL_ACCURACY, one_drop

DIRECTIONS = ("uplink", "downlink")


def brackets(drops="200"):
    is_sound = True
    for direction in DIRECTIONS:
        jobs = (joblib.delayed(one_drop)(index, direction) for index in range(int(drops)))
        fair, least, rounds, beaten_by = np.transpose(joblib.Parallel(-1)(jobs))
        print(
            f"{direction}: widest brackets {fair.max():.3%} and {least.max():.3%}; "
            f"median rounds {np.median(rounds):.0f}, at most {rounds.max():.0f}; "
            f"best rival {beaten_by.max():+.1e} beyond a bound"
        )
        is_sound &= max(fair.max(), least.max()) <= GAP * (1 + RIVAL_ACCURACY)
        is_sound &= beaten_by.max() <= RIVAL_ACCURACY
    sys.exit(not is_sound)


def gains(drops="6"):
    scenario = lo.Scenario.preset("cell-free-book", cells=25, users=10, pilots=5, side_m=500)
    pairs = (("c-mmse/single-layer", "c-mmse/single-layer"), ("team-mmse/lsfd", "l-mmse/lsfd"))
    cases = (("max-min", "min_se", None), ("min-power", "total_power_mw", 2))
    for direction in DIRECTIONS:
        for control, metric, target_se in cases:
            names = [(f"mmse/{a}/{control}@joint", f"mmse/{b}/{control}") for a, b in pairs]
            options = {"direction": direction, "target_se": target_se, "progress": False}
            schemes = [name for pair in names for name in pair]
            results = lo.sweep(scenario, schemes, drops=int(drops), fresh_samples=4000, **options)
            for joint, frozen in names:
                row = lo.paired_gain(results, joint, frozen, metric=metric).iloc[0]
                gain = f"{row.gain_percent:+.1f}% ({row.low:+.1f} to {row.high:+.1f})"
                print(f"{direction}, {joint}: {gain}, on {row.drops} drops", flush=True)


def fixed_point_rounds(network, combiner):
    """Simulations until p <- p / SINR(p), at the tightest limit, has SEs within the gap."""
    simulation = Simulation(network, "mmse", combiner, samples=1000, seed=0)
    build = simulation.build()._replace(exact=True)
    for count in range(1, 100):
        at_power = lo.evaluate(simulation.moments(build), build.power)
        if at_power.se.max() <= at_power.se.min() * (1 + GAP):
            return count
        power = build.power / at_power.sinr
        build = build._replace(power=power / (power / network.max_power_mw).max())
    return np.inf


def timed(function, *arguments, **options):
    start = time.process_time()
    return function(*arguments, **options), time.process_time() - start


def speed():
    network = lo.Scenario.preset("cell-free-book").drop(1)
    for combiner in COMBINERS:
        _, once = timed(lo.monte_carlo, network, combiner=combiner)
        print(f"{combiner}: one simulation takes {once:.1f} s")
        for direction in DIRECTIONS:
            options = {"combiner": combiner, "direction": direction}
            (_, solution), seconds = timed(lo.optimize_combiners, network, **options)
            rounds = len(solution.history)
            print(f"  {direction}: {rounds} rounds, {seconds:.0f} s ({seconds / once:.1f} times)")
        rounds, seconds = timed(fixed_point_rounds, network, combiner)
        print(f"  uplink, fixed point: {rounds} rounds, {seconds:.0f} s", flush=True)
    print(f"Memory at the end: {psutil.Process().memory_info().rss / 1e9:.2f} GB")


if __name__ == "__main__":
    part, *arguments = sys.argv[1:] or ["brackets"]
    with progress.hidden():
        {"brackets": brackets, "gains": gains, "speed": speed}[part](*arguments)
