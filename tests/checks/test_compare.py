"""compare_moments against simulations: sharp for a mistake, and quiet for a right formula."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import lsfd_opt as lo
from tests.checks.closed_forms import zero_forcing_moments
from tests.support import ESTIMATORS, edge_networks, random_network, seeds

COMMON = "common to all links"
CELL_FREE = {"layout": "cell-free", "cells": 9, "users": 6, "pilots": 2, "antennas": 1}


def failures(arrays, reference):
    report = lo.compare_moments(lo.Moments.from_arrays(*arrays), reference)
    assert [check.name for check in report.checks] == ["mean gain b", "variance c", "noise d"]
    return [check for check in report.checks if not check.passed]


def places(checks):
    return [check.where.split(":")[0] for check in checks]


@pytest.fixture(scope="module")
def simulated():
    return lo.monte_carlo(lo.Scenario().drop(1), combiner="mr")


@pytest.mark.parametrize("factor", [5, 1.2, 0.8])
def test_one_wrong_noise_is_named(paper, simulated, factor):
    b, c, d = paper.to_arrays()
    assert failures((b, c, d), simulated) == []
    d[0, 3] *= factor
    (check,) = failures((b, c, d), simulated)
    assert check.name == "noise d"
    assert places([check]) == ["noise d at station 0 for user 3"]
    assert COMMON not in check.where


@pytest.mark.parametrize("factor", [5, 0.2, 0])
@pytest.mark.parametrize("heard", [3, 11])
def test_one_wrong_variance_is_named(paper, simulated, heard, factor):
    b, c, d = paper.to_arrays()
    c[0, 3, heard] *= factor
    named = places(failures((b, c, d), simulated))
    assert named == [f"variance c at station 0 for user 3, hearing user {heard}"]


@pytest.mark.parametrize("term", range(3))
@pytest.mark.parametrize("factor", [1.03, 2])
def test_a_factor_on_every_link_is_called_common(paper, simulated, term, factor):
    arrays = list(paper.to_arrays())
    arrays[term] = arrays[term] * factor
    for reference in (simulated, paper):
        (check,) = failures(arrays, reference)
        assert check.name == ["mean gain b", "variance c", "noise d"][term]
        assert COMMON in check.where


@pytest.mark.parametrize("stations", [1, 2, 3])
def test_a_mistake_at_some_stations_is_not_called_common(paper, simulated, stations):
    b, c, d = paper.to_arrays()
    d[:stations] *= 1.2
    for reference in (simulated, paper):
        (check,) = failures((b, c, d), reference)
        assert check.name == "noise d"
        assert COMMON not in check.where


@pytest.mark.parametrize("antennas", [32, 100])
@pytest.mark.parametrize("combiner", ["mr", "zf"])
def test_an_antenna_count_that_is_off_by_one(combiner, antennas):
    def network(count):
        return lo.Scenario(antennas=count, correlation=0).drop(1)

    def formula(count):
        if combiner == "zf":
            return zero_forcing_moments(network(count)).values()
        return lo.closed_form(network(count)).to_arrays()

    reference = lo.monte_carlo(network(antennas), combiner=combiner)
    assert failures(formula(antennas), reference) == []
    for count in (antennas - 1, antennas + 1):
        assert any(COMMON in check.where for check in failures(formula(count), reference))


@pytest.mark.parametrize("seed", [12, 15])
@pytest.mark.parametrize("cells", [1, 4])
def test_single_precision_is_no_mistake(cells, seed):
    """Here c / d has no sampling error, so rounding is all that differs."""
    network = lo.Scenario(cells=cells, antennas=48, users_per_cell=4, correlation=0).drop(seed)
    reference = lo.monte_carlo(network, combiner="zf", seed=seed)
    assert failures(zero_forcing_moments(network).values(), reference) == []


@pytest.mark.parametrize("seed", [2, 5, 39, 113])
def test_a_null_deeper_than_single_precision_is_no_mistake(seed):
    """Zero forcing makes such nulls, and so does MR on the last two drops, by chance."""
    network = lo.Scenario(users_per_cell=2, antennas=32, correlation=1).drop(seed)
    reference = lo.monte_carlo(network, combiner="mr", seed=seed)
    assert failures(lo.closed_form(network).to_arrays(), reference) == []

    def in_double_precision(local):
        return np.linalg.pinv(local.estimates).conj().swapaxes(1, 2)

    built_in = lo.monte_carlo(network, combiner="zf", seed=seed)
    assert lo.compare_moments(built_in, lo.monte_carlo(network, combiner=in_double_precision))


@given(seeds, st.sampled_from(ESTIMATORS), st.sampled_from([10, 30, 1000]))
def test_quiet_on_any_network_in_either_order(seed, estimator, samples):
    network = random_network(seed, spread_db=60)
    exact = lo.closed_form(network, estimator=estimator)
    sampled = lo.monte_carlo(
        network, estimator=estimator, combiner="mr", samples=samples, seed=seed
    )
    for report in (lo.compare_moments(exact, sampled), lo.compare_moments(sampled, exact)):
        assert report.passed, report


@pytest.mark.parametrize("name", edge_networks())
def test_quiet_on_unusual_networks(name):
    network = edge_networks()[name]
    report = lo.compare_moments(lo.closed_form(network), lo.monte_carlo(network, combiner="mr"))
    assert report.passed, report


@pytest.mark.parametrize("combiner", ["l-mmse", "p-mmse"])
@pytest.mark.parametrize("fields", [{}, {"rician_factor_db": 10}])
def test_two_simulations(combiner, fields):
    network = lo.Scenario(**CELL_FREE, **fields).drop(0)
    reference = lo.monte_carlo(network, combiner=combiner)
    again = lo.monte_carlo(network, combiner=combiner, samples=500, seed=1)
    assert lo.compare_moments(again, reference)
    assert lo.compare_moments(reference, reference)
    louder = network.replace(pilot_power_mw=1000 * network.pilot_power_mw)
    assert not lo.compare_moments(lo.monte_carlo(louder, combiner=combiner, seed=1), reference)


def test_an_sinr_formula_against_a_simulation(paper, simulated):
    home = paper.cell, np.arange(paper.users)
    b, c, d = (x[home] for x in paper.to_arrays())
    signal = abs(np.diag(b)) ** 2
    interference = c + abs(b) ** 2 * (1 - np.eye(paper.users))
    assert lo.compare_moments(lo.Moments.from_sinr(signal, interference, d), simulated)
    mistaken = lo.Moments.from_sinr(1.03 * signal, interference, d)
    assert COMMON in str(lo.compare_moments(mistaken, simulated))


def test_the_report_says_what_it_did_not_compare(small):
    b, c, d = small.to_arrays()
    turned = lo.Moments.from_arrays(b * 1j ** np.arange(4)[:, None, None], c, d, cell=small.cell)
    report = lo.compare_moments(turned, small)
    assert report.passed
    assert "Not compared: the pre-log, the power limits, and each output's scale" in str(report)
