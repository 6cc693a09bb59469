"""Small and awkward drops, and rival combiners that must not beat a bracket."""

import warnings

import numpy as np

import lsfd_opt as lo
from lsfd_opt import progress
from lsfd_opt.moments.simulation.monte_carlo import Simulation

COMBINERS = ("c-mmse", "team-mmse")
GAP = 1e-3
SMALL_SAMPLES = 50
# Half of the drops ask for this share of the largest targets.
NEAR_THE_EDGE = 0.99
# A rival's max-min is itself solved only to this.
RIVAL_ACCURACY = 1e-6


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
