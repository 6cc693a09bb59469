"""Fractional and equal power, against the cell-free book's rules."""

import json
import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import lsfd_opt as lo
from lsfd_opt.downlink.precoder import Precoder
from lsfd_opt.solvers import power_rules
from tests.support import array_network, close, edge_networks, expected, random_network, seeds

THEIRS = expected("heuristics")
NETWORK = array_network("user-centric")
SAMPLES = 4000


def assert_within_sampling_error(solution, their_se):
    """Five standard errors of the difference. Theirs follows from ours and their sample count."""
    allowed = 5 * solution.se_standard_error * np.sqrt(1 + SAMPLES / THEIRS["samples"])
    rounding = 5e-4
    assert (abs(solution.se - their_se) <= allowed + rounding).all()


def simulated_downlink(combiner):
    moments = lo.monte_carlo(NETWORK, combiner=combiner, samples=SAMPLES, power_mw=100)
    return lo.Downlink(moments, station_power_mw=200)


@pytest.fixture(scope="module")
def local():
    return simulated_downlink("lp-mmse")


@pytest.fixture(scope="module")
def centralised():
    return simulated_downlink("p-mmse")


@pytest.mark.parametrize("exponent", THEIRS["uplink"])
def test_fractional_power_control(exponent):
    theirs = THEIRS["uplink"][exponent]
    power = lo.fractional_power_control(NETWORK, exponent=float(exponent))
    close(power, theirs["power_mw"])
    for name, decoding in (("p-mmse", "lsfd"), ("lp-mmse/near-optimal", "near-optimal")):
        combiner = name.split("/")[0]
        moments = lo.monte_carlo(NETWORK, combiner=combiner, samples=SAMPLES, power_mw=power)
        solution = lo.evaluate(moments, power, decoding=decoding)
        assert_within_sampling_error(solution, theirs["se"][name])


@pytest.mark.parametrize("exponent", ["0.5", "-0.5"])
def test_fractional_allocation_for_local_precoders(local, exponent):
    theirs = THEIRS["local-downlink"][exponent]
    power = lo.fractional_power_allocation(NETWORK, local, exponent=float(exponent))
    close(power, theirs["power_mw"])
    assert_within_sampling_error(lo.evaluate(local, power), theirs["se"])


@pytest.mark.parametrize("exponents", ["0.5/1", "-0.5/1", "0.5/0.5", "-0.5/0.5", "-0.5/0"])
def test_fractional_allocation_for_centralised_precoders(centralised, exponents):
    theirs = THEIRS["centralised-downlink"][exponents]
    exponent, share_exponent = map(float, exponents.split("/"))
    precoder = Precoder(centralised, "lsfd")
    precoder.share = np.array(THEIRS["centralised-downlink"]["share"])
    exact = power_rules._fractional_allocation(NETWORK, precoder, exponent, share_exponent)
    close(exact, theirs["power_mw"])

    power = lo.fractional_power_allocation(
        NETWORK, centralised, exponent=exponent, share_exponent=share_exponent
    )
    assert_within_sampling_error(lo.evaluate(centralised, power), theirs["se"])


def test_the_usual_exponents_are_the_defaults(local, centralised):
    allocate = lo.fractional_power_allocation
    close(lo.fractional_power_control(NETWORK), THEIRS["uplink"]["-0.5"]["power_mw"])
    close(allocate(NETWORK, local), THEIRS["local-downlink"]["0.5"]["power_mw"])
    usual = allocate(NETWORK, centralised, exponent=-0.5, share_exponent=0.5)
    close(allocate(NETWORK, centralised), usual)


@pytest.mark.parametrize("kind", ["local", "centralised"])
def test_equal_power(kind, request):
    downlink = request.getfixturevalue(kind)
    solution = power_rules.equal_power(downlink, network=NETWORK, decoding="lsfd")
    assert_within_sampling_error(solution, THEIRS[f"{kind}-downlink"]["equal"]["se"])


def test_equal_power_turns_down_a_station_with_more_users_than_pilots():
    network = lo.Scenario.preset("three-slope", cells=4, users=6, pilots=2).drop(0)
    downlink = lo.Downlink(lo.closed_form(network))
    with pytest.warns(UserWarning, match="turned down"):
        solution = power_rules.equal_power(downlink, network=network, decoding="lsfd")
    close(solution.station_power_mw, 200)


def test_equal_power_says_when_pilot_reuse_leaves_power_unused():
    network = lo.Scenario(users_per_cell=2, antennas=8, pilot_reuse=2).drop(0)
    downlink = lo.Downlink(lo.closed_form(network))
    with pytest.warns(UserWarning, match="use full-power"):
        solution = power_rules.equal_power(downlink, network=network, decoding="lsfd")
    close(solution.station_power_mw, 500)


def test_in_a_cellular_network_the_rules_use_the_home_station():
    network = lo.Scenario(users_per_cell=3, antennas=8).drop(0)
    own = network.gain[network.cell, np.arange(12)].reshape(4, 3)
    uplink = 200 * np.sqrt(own.min(axis=1, keepdims=True) / own)
    close(lo.fractional_power_control(network), uplink.ravel())

    downlink = lo.Downlink(lo.closed_form(network), station_power_mw=900)
    power = lo.fractional_power_allocation(network, downlink)
    shares = np.sqrt(own) / np.sqrt(own).sum(axis=1, keepdims=True)
    close(power[network.cell, np.arange(12)], 900 * shares.ravel())
    close(power.sum(), 4 * 900)


@given(seeds, st.floats(-2, 2), st.sampled_from(["mr", "p-mmse"]))
def test_the_rules_keep_every_limit(seed, exponent, combiner):
    network = random_network(seed, spread_db=80)
    power = lo.fractional_power_control(network, exponent=exponent)
    assert (power <= network.max_power_mw).all()
    close((power / network.max_power_mw).max(), 1)

    limit = np.random.default_rng(seed).uniform(10, 500, network.stations)
    with warnings.catch_warnings(action="ignore"):  # Few samples, and overloaded stations.
        moments = lo.monte_carlo(network, combiner=combiner, samples=20)
        downlink = lo.Downlink(moments, station_power_mw=limit)
        allocated = lo.fractional_power_allocation(network, downlink, exponent=exponent)
        equal = power_rules.equal_power(downlink, network=network, decoding="lsfd")
        for solution in (lo.evaluate(downlink, allocated), equal):
            assert (solution.station_power_mw <= limit * (1 + 1e-12)).all()


@pytest.mark.parametrize("name", edge_networks())
def test_unusual_networks_get_finite_powers(name):
    network = edge_networks()[name]
    moments = lo.closed_form(network)
    downlink = lo.Downlink(moments, station_power_mw=200)
    assert np.isfinite(lo.evaluate(moments, lo.fractional_power_control(network)).se).all()
    allocated = lo.fractional_power_allocation(network, downlink, exponent=-0.5)
    assert np.isfinite(lo.evaluate(downlink, allocated).se).all()


def test_a_scheme_builds_its_combiners_for_the_fractional_powers(cli):
    scenario = lo.Scenario(layout="cell-free", cells=9, users=5, pilots=2, antennas=2)
    name = "mmse/p-mmse/single-layer/fractional@0.5"
    users = lo.sweep(scenario, [name], drops=1, samples=30, workers=1, table="users")
    drop = lo.Drop(scenario, 0, 0, 30)
    power = lo.fractional_power_control(drop.network, exponent=0.5)
    close(users["se"], lo.evaluate(drop.moments("mmse", "p-mmse", power_mw=power), power).se)
    assert not np.allclose(users["se"], lo.evaluate(drop.moments("mmse", "p-mmse"), power).se)

    flags = "--layout cell-free --cells 9 --users 5 --pilots 2 --antennas 2 --seed 0 --samples 30"
    rule = "--combiner p-mmse --objective fractional@0.5 --json"
    result = json.loads(cli("solve", *flags.split(), *rule.split())[1])
    moments = lo.monte_carlo(drop.network, combiner="p-mmse", samples=30, power_mw=power)
    assert result["scheme"] == name
    close(result["se"], lo.evaluate(moments, power).se)


@pytest.mark.parametrize(
    ("scheme", "direction", "words"),
    [
        ("mmse/mr/lsfd/equal-power", "uplink", "downlink alone"),
        ("mmse/mr/lsfd/max-min@0.5", "uplink", "@"),
        ("mmse/mr/lsfd/fractional@half", "downlink", "exponent"),
        ("mmse/mr/lsfd/fractional@nan", "uplink", "exponent"),
    ],
)
def test_a_rule_that_does_not_apply_is_refused(scheme, direction, words):
    with pytest.raises(lo.InputError, match=words):
        lo.sweep(lo.Scenario(), [scheme], drops=1, direction=direction)


def test_allocation_refuses_what_has_no_effect_or_does_not_match(local):
    with pytest.raises(lo.InputError, match="no effect on local"):
        lo.fractional_power_allocation(NETWORK, local, share_exponent=1)
    with pytest.raises(lo.InputError, match="network that the moments are from"):
        lo.fractional_power_allocation(lo.Scenario().drop(0), local)
