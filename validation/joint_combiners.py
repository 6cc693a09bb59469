"""optimize_combiners: python validation/joint_combiners.py [brackets [DROPS] | gains | speed]

`brackets` checks the bracket on small and awkward drops. `gains` measures the gain over frozen
combiners on fresh samples. `speed` times the book preset, beside the plain fixed-point iteration.
"""

import sys
import time
import warnings

import joblib
import numpy as np
import psutil

import lsfd_opt as lo
from lsfd_opt import progress
from lsfd_opt.moments.simulation.monte_carlo import Simulation

DIRECTIONS = ("uplink", "downlink")
COMBINERS = ("c-mmse", "team-mmse")
GAP = 1e-3
SMALL_SAMPLES = 50
# Half of the drops ask for this share of the largest targets.
NEAR_THE_EDGE = 0.99
# A rival's max-min is itself solved only to this.
ROUNDING = 1e-6


def awkward_network(index):
    """Lines of sight, weak links, unequal limits, cells, and stations that serve nobody."""
    rng = np.random.default_rng(index)
    fields = {"antennas": int(rng.integers(1, 4))}
    if index % 3 == 0:
        fields |= {"rician_factor_db": 5, "los_phase": ("fixed", "known")[index % 2]}
    if index % 5 == 0:
        network = lo.Scenario(users_per_cell=1, **fields).drop(0, index=index)
    else:
        side_m = rng.choice([200, 2000])
        free = {"layout": "cell-free", "cells": 5, "users": 4, "pilots": 2, "side_m": side_m}
        network = lo.Scenario(**free, **fields).drop(0, index=index)
        network = network.replace(serving="all")
        network = network.replace(serving=network.strongest(int(rng.integers(1, 4))))
    return network.replace(
        max_power_mw=rng.uniform(20, 200, network.users),
        station_power_mw=rng.uniform(20, 200, network.stations),
    )


def in_direction(moments, direction):
    return lo.Downlink(moments) if direction == "downlink" else moments


def rivals(network, combiner, best, rng):
    """Frozen and disturbed combiners, on the same samples as the `best` Build."""
    frozen = best._replace(power=network.max_power_mw, noise=np.ones(network.stations), mixes=None)
    builds = [(combiner, frozen)]
    for size in (0.02, 0.5):
        power = best.power * np.exp(size * rng.normal(size=network.users))
        noise = best.noise * np.exp(size * rng.normal(size=network.stations))
        builds.append((combiner, best._replace(power=power, noise=noise, mixes=None)))
        if best.mixes is not None:
            factor = 1 + size * rng.normal(size=(*best.mixes.shape, 2)).view(complex)[..., 0]
            builds.append((combiner, best._replace(mixes=best.mixes * factor)))
    if combiner == "c-mmse":
        builds += [("p-mmse", frozen), ("p-rzf", best)]
    else:
        builds.append(("l-mmse", frozen._replace(serving=network.serving)))
    for name, build in builds:
        yield Simulation(network, "mmse", name, samples=SMALL_SAMPLES, seed=0).moments(build)


def one_drop(index, direction):
    """Both brackets' widths, the rounds of max-min, and by how much a rival beats either bound."""
    network, rng = awkward_network(index), np.random.default_rng(index)
    combiner = COMBINERS[index // 2 % 2]
    priority = rng.uniform(0.3, 3, network.users)
    options = {"combiner": combiner, "direction": direction, "samples": SMALL_SAMPLES}
    with warnings.catch_warnings(action="error"), progress.hidden():
        moments, fair = lo.optimize_combiners(network, priority=priority, **options)
        share = rng.uniform(0.3, 0.95)
        target = (NEAR_THE_EDGE if index % 8 >= 4 else share) * fair.se
        _, least = lo.optimize_combiners(
            network, objective="min-power", target_se=target, **options
        )
    beaten_by = []
    for rival in rivals(network, combiner, moments.build, rng):
        system = in_direction(rival, direction)
        reached = lo.max_min_se(system, priority=priority).bracket[0]
        beaten_by.append(reached / fair.bracket[1] - 1)
        if (reached * priority > 1.001 * target).all():
            beaten_by.append(least.bracket[0] / lo.min_power(system, target).power_mw.sum() - 1)
    widths = [high / low - 1 for low, high in (fair.bracket, least.bracket)]
    return *widths, len(fair.history), max(beaten_by)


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
        is_sound &= max(fair.max(), least.max()) <= GAP * (1 + ROUNDING)
        is_sound &= beaten_by.max() <= ROUNDING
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
