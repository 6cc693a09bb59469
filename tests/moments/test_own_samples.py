"""Moments from a user's own simulation."""

import tracemalloc

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings

import lsfd_opt as lo
from tests.moments.support import mr_samples
from tests.support import ESTIMATORS, PHASES, close, random_network, seeds

FREE = {"layout": "cell-free", "cells": 4, "antennas": 3, "users": 4, "pilots": 2, "serving": "all"}
NETWORK = lo.Scenario(**FREE).drop(1)


def simulation(network, **options):
    return lo.Moments.from_simulation(lambda rng, n: mr_samples(network, n, rng), **options)


@pytest.mark.parametrize("estimator", ESTIMATORS)
@pytest.mark.parametrize("phase", [None, *PHASES])
def test_drawn_channels_agree_with_the_closed_form_and_with_monte_carlo(phase, estimator):
    sight = {"rician_factor_db": 3, "los_phase": phase} if phase else {}
    network = lo.Scenario(**FREE, **sight).drop(2)
    mine = lo.Moments.from_samples(*mr_samples(network, 3000, estimator=estimator))
    simulated = lo.monte_carlo(network, combiner="mr", estimator=estimator, seed=1)
    for other in (lo.closed_form(network, estimator=estimator), simulated):
        assert lo.compare_moments(mine, other).passed
        assert lo.compare_moments(other, mine).passed


def test_the_moments_and_their_errors_are_the_sample_statistics():
    gain, noise = mr_samples(NETWORK, 1000)
    distortion = 0.1 * abs(gain) ** 2
    moments = lo.Moments.from_samples(gain, noise, distortion=distortion, correlated=False)
    b, c, d = moments.to_arrays()
    close(b, gain.mean(axis=0))
    close(c, gain.var(axis=0) + distortion.mean(axis=0))
    close(d, noise.mean(axis=0))
    batch_means = noise.reshape(10, 100, -1).mean(axis=1)
    close(moments.standard_error.noise, batch_means.std(axis=0, ddof=1) / np.sqrt(10))


def test_one_output_for_each_user_has_the_sinr_of_its_samples():
    gain, noise = (each.sum(axis=1) for each in mr_samples(NETWORK, 500))
    moments = lo.Moments.from_samples(gain, noise, max_power_mw=50)
    signal = 50 * abs(np.diag(gain.mean(axis=0))) ** 2
    received = 50 * (abs(gain) ** 2).mean(axis=0).sum(axis=1) + noise.mean(axis=0)
    solution = lo.evaluate(moments)
    close(solution.sinr, signal / (received - signal))
    exact = lo.evaluate(lo.closed_form(NETWORK), 50, decoding="equal-weights")
    assert (abs(solution.se - np.log2(1 + exact.sinr)) < 6 * solution.se_standard_error).all()


@settings(max_examples=15)
@given(seeds)
def test_a_right_formula_passes_however_weak_the_means_are(seed):
    network = random_network(seed, spread_db=70, cell_free=True)
    exact, mine = lo.closed_form(network), simulation(network, seed=seed)
    assert lo.compare_moments(exact, mine).passed
    assert lo.compare_moments(mine, exact).passed


def test_every_optimiser_takes_them():
    exact = lo.closed_form(NETWORK)
    mine = simulation(NETWORK, samples=4000, prelog=exact.prelog, cell=NETWORK.cell)
    model = lo.Model(mine)
    close(model.maximize(cp.min(model.se)).se, lo.max_min_se(mine).se, 1e-5)
    for ours, theirs in (
        (lo.max_min_se(mine), lo.max_min_se(exact)),
        (lo.max_sum_se(mine, gap=0.05), lo.max_sum_se(exact)),
        (lo.proportional_fair(mine), lo.proportional_fair(exact)),
        [lo.max_min_se(lo.Downlink(x, station_power_mw=200)) for x in (mine, exact)],
    ):
        assert abs(ours.sum_se - theirs.sum_se) < 6 * ours.sum_se_standard_error


def test_what_has_no_downlink_says_why():
    gain, noise = mr_samples(NETWORK, 20)
    for moments, message in (
        (lo.Moments.from_samples(gain[:, 0], noise[:, 0]), "without the axis bs"),
        (lo.Moments.from_samples(gain, noise, distortion=abs(gain)), "with a distortion"),
    ):
        with pytest.raises(lo.InputError, match=message):
            lo.Downlink(moments, station_power_mw=1)


def test_gains_that_stations_share_get_a_warning_with_the_size_of_the_error():
    """Four stations see the same gain, with mean 1 and variance 1. The noise is negligible."""
    shared = 1 + np.random.default_rng(0).normal(size=(4000, 1, 1, 1))
    with pytest.warns(lo.LsfdWarning, match="correlated between stations.*correlated=True") as got:
        lo.Moments.from_samples(np.tile(shared, (1, 4, 1, 1)), np.ones((4000, 4, 1)))
    stated = float(str(got[0].message).split("sum SE reads ")[1].split("%")[0])
    close(stated / 100, np.log2(1 + 4) / np.log2(1 + 1) - 1, 0.15)


def test_memory_does_not_grow_with_the_samples_and_a_seed_repeats():
    def draw(rng, samples):
        return 3 + rng.normal(size=(samples, 2, 8, 8)), np.ones((samples, 2, 8))

    peaks, results = [], []
    for samples in (3000, 3000, 30_000):
        tracemalloc.start()
        results.append(lo.Moments.from_simulation(draw, samples=samples, seed=4).mean_gain)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.2 * peaks[1]
    assert np.array_equal(results[0], results[1])


def with_entry(array, index, value):
    array = array.copy()
    array[index] = value
    return array


GAIN, NOISE = np.ones((30, 2, 3, 3)), np.ones((30, 2, 3))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"gain": GAIN[:5], "noise": NOISE[:5]}, "has 5 samples.*at least 10"),
        ({"gain": GAIN[..., :2]}, r"Give \[sample, bs, user decoded, user heard\]"),
        ({"noise": NOISE[:, 0]}, r"noise has shape \(30, 3\). Give \[sample, bs, user\]"),
        ({"distortion": NOISE}, "the shape of gain"),
        ({"gain": with_entry(GAIN, (17, 1, 0, 2), np.nan)}, r"gain\[17, 1, 0, 2\] is nan"),
        ({"noise": with_entry(NOISE, (29, 0, 1), -1)}, r"noise\[29, 0, 1\] is -1"),
        ({"noise": NOISE * 1j}, "noise must hold real numbers"),
        ({"gain": GAIN[:, 0], "noise": NOISE[:, 0], "cell": [0, 0, 0]}, "cell has no effect"),
        ({"gain": GAIN[:, 0], "noise": NOISE[:, 0], "correlated": False}, "correlated has no eff"),
        ({"correlated": "no"}, "correlated must be true or false"),
    ],
)
def test_bad_samples(arguments, message):
    with pytest.raises(lo.InputError, match=message):
        lo.Moments.from_samples(**{"gain": GAIN, "noise": NOISE} | arguments)


@pytest.mark.parametrize(
    ("draw", "message"),
    [
        (GAIN, "must be a function"),
        (lambda rng, n: GAIN[:n], r"must return \(gain, noise\)"),
        (lambda rng, n: (GAIN, NOISE), "was asked for 1 samples"),
        (lambda rng, n: (GAIN[:n, :n], NOISE[:n, :n]), "for the same network, every time"),
    ],
)
def test_bad_functions(draw, message):
    with pytest.raises(lo.InputError, match=message):
        lo.Moments.from_simulation(draw, samples=30)


@pytest.mark.parametrize("sight", [{}, {"rician_factor_db": 0}])
def test_a_combiner_knows_every_pilot_and_gain(sight):
    network, seen = lo.Scenario(**FREE | {"serving": "user-centric"}, **sight).drop(0), {}

    def combiner(local):
        seen[local.bs] = local.all_pilots, local.all_gains
        return local.estimates

    lo.monte_carlo(network, combiner=combiner, samples=10)
    for bs, (pilots, gains) in seen.items():
        assert np.array_equal(pilots, network.pilot)
        assert np.array_equal(gains, network.gain[bs])
    assert len(seen) == network.stations
