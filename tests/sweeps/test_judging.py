"""A sweep's SEs on fresh samples, and under the instantaneous bound."""

import logging

import numpy as np
import pytest

import lsfd_opt as lo
from lsfd_opt.network.drops import Stream
from lsfd_opt.sweeps.drop import fading_seed
from tests.support import STATIONARY_SE, close
from tests.sweeps.support import sweep

CELL_FREE = lo.Scenario(layout="cell-free", cells=9, users=5, pilots=2, antennas=2)
FAIR = "mmse/lp-mmse/lsfd/max-min"


def users_of(schemes, **options):
    return sweep(schemes, CELL_FREE, table="users", **{"drops": 1} | options)


def fresh_moments(drop, combiner, samples):
    seed = fading_seed(drop, Stream.FRESH)
    return lo.monte_carlo(drop.network, combiner=combiner, samples=samples, seed=seed)


@pytest.mark.parametrize("control", ["max-min", "sum-se", "full-power"])
@pytest.mark.parametrize("decoding", ["lsfd", "single-layer"])
def test_fresh_samples_hold_the_powers_and_the_weights(control, decoding):
    users = users_of([f"mmse/lp-mmse/{decoding}/{control}"], fresh_samples=50)
    drop = lo.Drop(CELL_FREE, 0, 0, 20)
    power = users["power_mw"].to_numpy()
    weights = lo.evaluate(drop.moments("mmse", "lp-mmse"), power, decoding=decoding).weights
    again = lo.evaluate(fresh_moments(drop, "lp-mmse", 50), power, weights=weights)
    close(users["se"], again.se, 0, STATIONARY_SE)
    close(power, users_of([f"mmse/lp-mmse/{decoding}/{control}"])["power_mw"], 0)


def test_in_the_downlink_fresh_samples_hold_the_radiated_powers():
    drop = lo.Drop(CELL_FREE, 0, 0, 20)
    schemes = ["mmse/lp-mmse/lsfd/fractional"]
    users = users_of(schemes, direction="downlink", fresh_samples=50)
    power = lo.fractional_power_allocation(drop.network, drop.downlink("mmse", "lp-mmse"))
    close(users["se"], lo.evaluate(lo.Downlink(fresh_moments(drop, "lp-mmse", 50)), power).se)

    users = users_of(["mmse/p-mmse/single-layer/max-min"], direction="downlink", fresh_samples=50)
    roomy = lo.Downlink(fresh_moments(drop, "p-mmse", 50), station_power_mw=1e6)
    close(users["se"], lo.evaluate(roomy, users["power_mw"].to_numpy()).se)


@pytest.mark.parametrize("direction", ["uplink", "downlink"])
def test_a_function_is_judged_like_its_named_scheme(direction):
    def function(drop):
        system = drop.downlink if direction == "downlink" else drop.moments
        return lo.max_min_se(system("mmse", "lp-mmse"))

    users = users_of({"named": FAIR, "own": function}, direction=direction, fresh_samples=50)
    named, own = (rows["se"].to_numpy() for _, rows in users.groupby("scheme"))
    close(own, named, 0, STATIONARY_SE)


def test_a_function_on_its_own_simulation_is_said_to_stay_as_it_is():
    def function(drop):
        return lo.max_min_se(lo.monte_carlo(drop.network, combiner="lp-mmse", samples=20))

    with pytest.warns(UserWarning, match="cannot evaluate it again"):
        users_of({"own": function}, fresh_samples=50)


def test_a_closed_form_needs_no_fresh_samples():
    exact = "mmse/mr/lsfd/max-min"
    mixed = users_of([exact, FAIR], fresh_samples=50)
    close(mixed.loc[mixed["scheme"] == exact, "se"], users_of([exact])["se"], 0)
    with pytest.raises(lo.InputError, match="no effect"):
        users_of([exact], fresh_samples=50)


@pytest.mark.parametrize(
    ("scheme", "options", "notes"),
    [
        (FAIR, {}, 1),
        (FAIR, {"direction": "downlink"}, 1),
        (FAIR, {"fresh_samples": 20}, 0),
        ("mmse/lp-mmse/lsfd/fractional", {}, 0),
        ("mmse/mr/lsfd/max-min", {}, 0),
    ],
)
def test_a_sweep_that_optimises_on_samples_says_so_once(scheme, options, notes, caplog):
    with caplog.at_level(logging.WARNING):
        users_of([scheme], drops=2, vary={"antennas": [1, 2]}, **options)
    assert caplog.text.count("Give fresh_samples") == notes


@pytest.mark.parametrize("combiner", ["mr", "l-mmse", "p-mmse"])
@pytest.mark.parametrize("control", ["full-power", "fractional", "max-min"])
def test_the_instantaneous_bound_is_taken_at_each_schemes_powers(combiner, control):
    schemes = [f"mmse/{combiner}/single-layer/{control}"]
    users = users_of(schemes, bound="instantaneous")
    close(users["power_mw"], users_of(schemes)["power_mw"], 0)
    drop = lo.Drop(CELL_FREE, 0, 0, 20)
    seed = fading_seed(drop, Stream.FRESH)
    power = users["power_mw"].to_numpy()
    alone = lo.instantaneous_se(drop.network, power, combiner=combiner, samples=20, seed=seed)
    close(users["se"], alone.se)


@pytest.mark.parametrize(
    ("scheme", "options", "reason"),
    [
        ("mmse/mr/lsfd/full-power", {}, "second layer"),
        ("ls/mr/single-layer/full-power", {}, "MMSE estimates"),
        ("mmse/mr/single-layer/full-power", {"direction": "downlink"}, "uplink"),
        (lambda drop: lo.evaluate(drop.moments()), {}, "second layer"),
        (lambda drop: lo.evaluate(drop.moments("ls"), decoding="single-layer"), {}, "MMSE"),
    ],
)
def test_the_instantaneous_bound_is_refused_with_its_reason(scheme, options, reason):
    with pytest.raises(lo.InputError, match=reason):
        users_of({"it": scheme}, bound="instantaneous", **options)


@pytest.mark.parametrize("changed", [{"fresh_samples": 30}, {"bound": "instantaneous"}])
def test_a_folder_does_not_mix_ways_of_judging(changed, tmp_path):
    schemes = ["mmse/p-mmse/single-layer/max-min"]
    users_of(schemes, out=tmp_path)
    with pytest.raises(lo.InputError, match=next(iter(changed))):
        users_of(schemes, out=tmp_path, drops=2, **changed)


def test_random_pilots_in_a_cellular_sweep_equal_the_single_calls():
    scenario = lo.Scenario(users_per_cell=2, antennas=8)
    vary = {"pilot_assignment": ["standard", "random"]}
    results = sweep(["mmse/mr/lsfd/max-min"], scenario, vary=vary)
    for row in results.itertuples():
        at_point = lo.Scenario(users_per_cell=2, antennas=8, pilot_assignment=row.pilot_assignment)
        alone = lo.max_min_se(lo.closed_form(at_point.drop(0, index=row.drop)))
        close(row.min_se, alone.se.min(), 1e-6)


def test_users_need_no_folder_and_do_not_depend_on_the_workers(tmp_path):
    options = {"drops": 3, "fresh_samples": 20}
    users = users_of([FAIR], **options)
    users_of([FAIR], out=tmp_path, workers=2, **options)
    stored = lo.load_sweep(tmp_path, table="users")
    assert np.array_equal(users[["drop", "user"]], stored[["drop", "user"]])
    close(users["se"], stored["se"], 0, STATIONARY_SE)
