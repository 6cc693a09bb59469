import contextlib
import json

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import lsfd_opt as lo
from lsfd_opt.models.reference.downlink import max_min_bisection, min_power_cone
from tests.support import (
    array_network,
    close,
    edge_networks,
    expected,
    random_network,
    reference_network,
    seeds,
)


def feasible(solution, downlink):
    close(lo.evaluate(downlink, weights=solution.weights).se, solution.se, 1e-12)
    return (solution.station_power_mw <= downlink.station_power_mw).all() and solution.converged


@pytest.mark.parametrize("decoding", ["lsfd", "single-layer"])
@pytest.mark.parametrize("file", expected("downlink-optima"))
def test_reference_optima(file, decoding):
    theirs = expected("downlink-optima")[file]
    moments = lo.closed_form(reference_network(file.split(".")[0]))
    downlink = lo.Downlink(moments, station_power_mw=theirs["station_power_mw"])
    fair, best = (f(downlink, decoding=decoding) for f in (lo.max_min_se, lo.max_sum_se))
    close(
        [*fair.bracket, best.sum_se],
        [theirs[decoding][x] for x in ("max_min_se", "max_min_se", "best_known_sum_se")],
        1e-5,
    )
    assert fair.bracket[0] == fair.se.min()
    assert feasible(fair, downlink) and feasible(best, downlink)
    assert np.diff(best.history).min() > -1e-11
    assert best.residual <= 1e-8


@given(seeds, st.sampled_from([0, 60]))
def test_every_optimiser_on_any_network(seed, spread_db):
    moments, rng = lo.closed_form(random_network(seed)), np.random.default_rng(seed)
    limit = 1000 * 10 ** (-spread_db / 10 * rng.random(moments.stations))
    downlink, priority = (
        lo.Downlink(moments, station_power_mw=limit),
        rng.uniform(0.5, 2, moments.users),
    )
    fair = lo.max_min_se(downlink, priority=priority)
    low, high = fair.bracket
    assert feasible(fair, downlink) and high - low <= 1.001e-6 * low
    least = lo.min_power(downlink, 0.9 * low * priority)
    assert feasible(least, downlink) and (least.se >= 0.9 * low * priority * (1 - 1e-9)).all()
    with pytest.raises(lo.InfeasibleError) as caught:
        lo.min_power(downlink, 1.001 * low * priority)
    close(caught.value.best_target_se, low * priority, 2e-6)
    for optimiser in (lo.max_sum_se, lo.proportional_fair):
        solution = optimiser(downlink, priority=priority)
        assert feasible(solution, downlink) and np.diff(solution.history).min(initial=0) > -1e-11
        assert (solution.se / priority).min() <= high * (1 + 1e-12)  # The bound is rounded too.


@settings(max_examples=8)
@given(seeds)
def test_against_cone_programs(seed):
    moments = lo.closed_form(random_network(seed, spread_db=15))
    downlink = lo.Downlink(
        moments, station_power_mw=np.random.default_rng(seed).uniform(1, 30, moments.stations)
    )
    fair, mask, on = (
        lo.max_min_se(downlink).se.min(),
        moments.output >= 0,
        np.ones(moments.users, bool),
    )
    # If the optimum is outside this bracket, the bisection runs to an end, which is not close.
    bracket = fair * (1 - 2e-5), fair * (1 + 3e-5)
    close(max_min_bisection(downlink, mask, on, bracket, 2e-6, "CLARABEL"), fair, 1e-5)
    least = lo.min_power(downlink, 0.97 * fair).power_mw.sum()
    close(min_power_cone(downlink, mask, on, 0.97 * fair, 1, "CLARABEL"), least, 1e-5)


@pytest.mark.parametrize("name", edge_networks())
def test_unusual_networks_and_a_silent_station(name):
    moments = lo.closed_form(edge_networks()[name])
    for limit in (1000, np.r_[np.full(moments.stations - 1, 1000), 0]):
        warned = pytest.warns(lo.LsfdWarning, match="0 at every station")
        with contextlib.nullcontext() if np.any(limit) else warned:
            downlink = lo.Downlink(moments, station_power_mw=limit)
        for solution in (
            lo.max_min_se(downlink),
            lo.max_sum_se(downlink),
            lo.proportional_fair(downlink),
        ):
            assert feasible(solution, downlink)


@pytest.mark.alike
@pytest.mark.parametrize("combiner", ["mr", "p-mmse"])
def test_model_and_cross_check_with_complex_means(combiner):
    network = array_network("rician-general")
    moments = (
        lo.closed_form(network) if combiner == "mr" else lo.monte_carlo(network, combiner=combiner)
    )
    downlink = lo.Downlink(moments, station_power_mw=[200, 50, 100, 10])
    assert lo.cross_check(downlink, network=network), lo.cross_check(downlink, network=network)
    model, best = lo.Model(downlink), lo.proportional_fair(downlink)
    close(model.maximize(cp.min(model.se)).se.min(), lo.max_min_se(downlink).se.min(), 1e-5)
    close(model.maximize(cp.sum(cp.log(model.se))).history[-1], best.history[-1], 0, 1e-5)


def test_model_in_bit_per_second_and_watts(small):
    downlink = lo.Downlink(small)
    model, t = lo.Model(downlink), cp.Variable()
    caps_w = np.array([1e-1, 1e-7, 0, 1e-2])
    capped = model.maximize(t, [20e6 * model.se >= t, model.station_power_mw / 1000 <= caps_w])
    close(
        capped.se.min(),
        lo.max_min_se(lo.Downlink(small, station_power_mw=1000 * caps_w)).se.min(),
        1e-5,
    )
    assert (capped.station_power_mw <= 1000 * caps_w * (1 + 1e-6)).all()
    fair = lo.max_min_se(downlink).se.min()
    least = model.minimize(cp.sum(model.power_mw) / 1000, [20e6 * model.se >= 20e6 * 0.9 * fair])
    close(1000 * least.history[-1], lo.min_power(downlink, 0.9 * fair).power_mw.sum(), 1e-5)
    close(model.station_power_mw.value, least.station_power_mw)
    with pytest.raises(lo.InfeasibleError, match="Proven"):
        model.maximize(cp.sum(model.se), [model.se >= 1.01 * fair])
    floored = model.maximize(cp.min(model.se), [model.power_mw >= 100])
    assert floored.power_mw.min() >= 100 * (1 - 1e-6) > lo.max_min_se(downlink).power_mw.min()


def test_commands_and_files(cli, tmp_path, small):
    flags = ["--seed", 1, "--users-per-cell", 2, "--antennas", 32, "--direction", "downlink"]
    right = lo.max_min_se(lo.Downlink(small, station_power_mw=50))
    for name in ("s.json", "s.mat"):
        files = ["--out", tmp_path / name, "--plot", tmp_path / "s.png"]
        _, out, _ = cli("solve", *flags, "--objective", "max-min", "--station-power-mw", 50, *files)
        assert str(right) in out and "station  power (mW)" in out
        close(lo.load_solution(tmp_path / name).station_power_mw, right.station_power_mw)
    assert json.loads(cli("validate", *flags, "--json")[1])["passed"]
    assert "uplink alone" in cli("solve", *flags, "--objective", "wmmse")[2]
    assert "no effect in the uplink" in cli("solve", "--station-power-mw", 5)[2]


def test_a_boolean_is_no_power(small):
    with pytest.warns(lo.LsfdWarning, match="station_power_mw is True or False") as caught:
        downlink = lo.Downlink(small, station_power_mw=True)
    assert caught[0].filename == __file__
    assert (downlink.station_power_mw == 1).all()
    with pytest.warns(lo.LsfdWarning, match="power_mw is True or False"):
        lo.evaluate(small, np.arange(8) > 2)


@pytest.mark.parametrize("phase", [-1, 1j])
def test_the_phase_of_a_start_does_not_matter(phase):
    downlink = lo.Downlink(lo.closed_form(lo.Scenario(users_per_cell=2, antennas=16).drop(seed=1)))
    near = lo.max_sum_se(downlink, search=False, tol=1e-4)
    turned = lo.evaluate(downlink, weights=phase * near.weights)
    plain, other = (
        lo.max_sum_se(downlink, start_mw=x, search=False, iterations=100) for x in (near, turned)
    )
    close(other.sum_se, plain.sum_se, 1e-7)  # Each is within its residual of 1e-8.
