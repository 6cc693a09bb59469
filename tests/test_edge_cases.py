"""Every entry point on legal but unusual networks. Any warning fails a test."""

import functools
import itertools

import numpy as np
import pytest

import lsfd_opt as lo
from tests.support import ESTIMATORS, close, edge_networks, literal_sinr

NETWORKS = edge_networks()


@pytest.fixture(
    scope="module",
    params=list(itertools.product(NETWORKS, ESTIMATORS, ("mr", "l-mmse"))),
    ids="/".join,
)
def moments(request):
    name, estimator, combiner = request.param
    if combiner == "mr":
        return lo.closed_form(NETWORKS[name], estimator=estimator)
    return lo.monte_carlo(NETWORKS[name], estimator=estimator, combiner=combiner, samples=50)


@pytest.fixture(params=["lsfd", "single-layer"])
def decoding(request):
    return request.param


@pytest.fixture
def full(moments, decoding):
    return lo.evaluate(moments, decoding=decoding)


def assert_sound(moments, solution):
    close(solution.sinr, literal_sinr(moments, solution.power_mw, solution.weights), 1e-8, 1e-100)
    assert ((solution.power_mw >= 0) & (solution.power_mw <= moments.max_power_mw)).all()


@pytest.mark.parametrize("solve", [lo.evaluate, lo.proportional_fair])
def test_a_solution_has_the_sinr_of_its_weights(moments, decoding, solve):
    assert_sound(moments, solve(moments, decoding=decoding))


@pytest.mark.alike
@pytest.mark.parametrize(
    "solve", [lo.max_sum_se, functools.partial(lo.wmmse, iterations=30, tol=0)]
)
def test_the_sum_se_beats_full_power(moments, decoding, full, solve):
    best = solve(moments, decoding=decoding)
    assert_sound(moments, best)
    assert best.sum_se >= full.sum_se - 1e-9


def test_max_min_closes_its_bracket(moments, decoding, full):
    fair = lo.max_min_se(moments, decoding=decoding)
    assert_sound(moments, fair)
    assert fair.se.min() >= full.se.min() * (1 - 1e-9)
    close(fair.bracket, fair.se.min(), 1e-8)


def test_the_least_powers_meet_their_targets(moments, decoding, full):
    least = lo.min_power(moments, full.se / 2, decoding=decoding)
    assert_sound(moments, least)
    close(least.se, full.se / 2, 1e-7)


@pytest.mark.parametrize("simpler", ["approximate", "near-optimal", "equal-weights"])
def test_no_decoding_beats_lsfd(moments, simpler):
    assert (lo.evaluate(moments, decoding=simpler).se <= lo.evaluate(moments).se + 1e-9).all()


def test_wmmse_with_approximate_weights_stays_finite(moments):
    solution = lo.wmmse(moments, decoding="approximate", iterations=30, tol=0)
    assert np.isfinite(solution.history).all()


@pytest.mark.alike
@pytest.mark.parametrize("name", NETWORKS)
def test_cross_check(name):
    report = lo.cross_check(lo.closed_form(NETWORKS[name]), network=NETWORKS[name], samples=1000)
    assert report.passed, report


def test_one_user_by_hand():
    network = lo.Network.from_covariance([[0.01 * np.eye(10)]], cell=[0], pilot=[0])
    quality = 200 * 0.01**2 / (200 * 0.01 + 1)
    sinr = 10 * 200 * quality / (200 * 0.01 + 1)
    close(lo.max_sum_se(lo.closed_form(network)).sum_se, 199 / 200 * np.log2(1 + sinr))
