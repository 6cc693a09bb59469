"""The downlink's SINR against published programs, its formula, and precoded symbols."""

import dataclasses

import numpy as np
import pytest
from hypothesis import given

import lsfd_opt as lo
from lsfd_opt.checks.precoding import check_precoding
from tests.support import (
    ESTIMATORS,
    PHASES,
    agrees,
    array_network,
    close,
    expected,
    random_network,
    reference_arrays,
    seeds,
)


def sent(moments, name, key="downlink_power_mw"):
    return lo.evaluate(lo.Downlink(moments, station_power_mw=1e4), reference_arrays(name)[key])


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_rician_closed_forms(estimator):
    for phase in PHASES:
        moments = lo.closed_form(array_network("rician-general", phase), estimator=estimator)
        theirs = expected("rician-general")["independent"][f"{phase}-phase"][estimator]
        close(sent(moments, "rician-general").sinr, theirs["downlink"]["sinr"])
    name = "rician-cellular"
    theirs = expected(name)["downlink"] | expected(name)["independent"]["downlink"]
    moments = lo.closed_form(
        array_network(name, None, "downlink_pilot_power_mw"), estimator=estimator
    )
    close(sent(moments, name).se, theirs[estimator]["se"])


@pytest.mark.parametrize(
    ("key", "phase", "estimator"),
    [("phase-aware-mmse", "known", "mmse"), ("lmmse", "unknown", "mmse"), ("ls", "unknown", "ls")],
)
def test_rician_cell_free(key, phase, estimator):
    name = "rician-cell-free"
    theirs = expected(name)["downlink"] | expected(name)["independent"]["downlink"]
    moments = lo.closed_form(
        array_network(name, phase, "downlink_pilot_power_mw"), estimator=estimator
    )
    close(sent(moments, name, "ls_" * (key == "ls") + "downlink_power_mw").se, theirs[key]["se"])


def test_user_centric():
    name, network = "user-centric", array_network("user-centric")
    close(
        sent(lo.closed_form(network), name).se, expected(name)["distributed-downlink"]["mr"]["se"]
    )
    for combiner, theirs in expected(name)["independent"][
        "distributed-downlink_200000_samples"
    ].items():
        assert agrees(sent(lo.monte_carlo(network, combiner=combiner, samples=8000), name), theirs)


@pytest.mark.parametrize(("key", "combiner"), [("mr", "mr"), ("rzf", "rzf"), ("m-mmse", "l-mmse")])
def test_the_cellular_book(key, combiner):
    name, network = "cellular-downlink", array_network("cellular-downlink")
    theirs = expected(name)

    def unit_norm(local):
        """A combiner of the user's own gives the precoder v / |v| in every realisation."""
        h, everyone = local.estimates, local.all_estimates if key == "m-mmse" else local.estimates
        z = np.eye(16) + 100 * everyone @ everyone.conj().swapaxes(1, 2)
        v = h if key == "mr" else np.linalg.solve(z + local.error_covariance * (key == "m-mmse"), h)
        return v / np.linalg.norm(v, axis=1, keepdims=True)

    average, unit = (
        lo.monte_carlo(network, combiner=x, samples=4000) for x in (combiner, unit_norm)
    )
    for power, array in (
        ("equal-power", "downlink_power_mw"),
        ("unequal-power", "unequal_downlink_power_mw"),
    ):
        assert agrees(sent(unit, name, array), theirs["unit-norm_8000_samples"][power][key])
        if key != "mr":
            assert agrees(
                sent(average, name, array),
                theirs["independent"]["average-norm_100000_samples"][power][key],
            )
    close(sent(lo.closed_form(network), name).se, theirs["average-norm"]["mr"]["se"])
    white = lo.Network.from_gains(
        network.gain,
        antennas=16,
        noise_dbm=0,
        pilot=network.pilot,
        cell=network.cell,
        pilot_power_mw=100,
    )
    close(sent(lo.closed_form(white), name).se, theirs["average-norm"]["mr/uncorrelated"]["se"])


@given(seeds)
def test_any_amplitudes_against_the_formula(seed):
    moments, rng = lo.closed_form(random_network(seed)), np.random.default_rng(seed)
    x = rng.standard_normal((moments.stations, 2 * moments.users)).view(complex) * (
        moments.output >= 0
    )
    b, c, d = (
        values[moments.output] for values in (moments.mean_gain, moments.variance, moments.noise)
    )
    x *= d > 0
    coherent = abs(np.einsum("lj,ljn->jn", x.conj(), b)) ** 2
    rest = coherent.sum(axis=0, where=~np.eye(moments.users, dtype=bool)) + np.einsum(
        "lj,ljn->n", abs(x) ** 2, c
    )
    solution = lo.evaluate(lo.Downlink(moments, station_power_mw=1e9), weights=x)
    close(solution.sinr, np.diag(coherent) / (rest + 1))
    close(solution.station_power_mw, (abs(x) ** 2 * d).sum(axis=1))
    close(solution.power_mw, (abs(x) ** 2 * d).sum(axis=0))


def test_the_default_shares_each_limit_equally():
    network = array_network("user-centric")
    downlink = lo.Downlink(lo.closed_form(network), station_power_mw=np.arange(1.0, 13))
    shares = (
        network.serving
        * downlink.station_power_mw[:, None]
        / network.serving.sum(axis=1, keepdims=True).clip(1)
    )
    close(lo.evaluate(downlink).se, lo.evaluate(downlink, shares).se)
    central = lo.Downlink(
        lo.monte_carlo(network, combiner="p-mmse", samples=50), station_power_mw=200
    )
    solution = lo.evaluate(central)
    close(solution.station_power_mw.sum(), solution.power_mw.sum())
    assert 0 < solution.station_power_mw.max() <= 200
    assert not solution.station_power_mw[~network.serving.any(axis=1)].any()


@pytest.mark.alike
@pytest.mark.parametrize("combiner", ["mr", "rzf", "p-mmse"])
def test_the_reported_error_matches_the_scatter_at_fixed_radiated_powers(combiner):
    network = lo.Scenario(users_per_cell=1, antennas=2, noise_dbm=-70).drop(1)
    runs = [
        lo.evaluate(
            lo.Downlink(lo.monte_carlo(network, combiner=combiner, samples=200, seed=s)), 50
        )
        for s in range(60)
    ]
    for values, errors in (
        ([run.se for run in runs], [run.se_standard_error for run in runs]),
        ([run.sum_se for run in runs], [run.sum_se_standard_error for run in runs]),
    ):
        # The scatter of 60 runs is itself uncertain by 9%, and the errors' mean by 3%.
        close(np.sqrt(np.mean(np.square(errors), axis=0)), np.std(values, axis=0, ddof=1), 0.4)


@pytest.mark.parametrize("combiner", ["mr", "p-mmse", "cellular"])
def test_precoded_symbols_agree_and_catch_a_mistake(combiner):
    network = array_network("rician-cellular" if combiner == "cellular" else "rician-general")
    moments = (
        lo.monte_carlo(network, combiner=combiner, samples=4000)
        if combiner == "p-mmse"
        else lo.closed_form(network)
    )
    assert all(c.passed for c in check_precoding(network, lo.Downlink(moments), "lsfd", 4000, 1))
    mistaken = dataclasses.replace(moments, variance=moments.variance / 2)
    assert not all(
        c.passed for c in check_precoding(network, lo.Downlink(mistaken), "lsfd", 4000, 1)
    )


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda d: lo.Downlink(lo.Moments.from_sinr(1, [[0]], 1)), "which station radiates"),
        (lambda d: lo.Downlink(d.moments, station_power_mw=[1, 2]), r"one number or \[bs\]"),
        (lambda d: lo.evaluate(d, 501), "raise station_power_mw"),
        (lambda d: lo.evaluate(d, np.ones((4, 8)), decoding="single-layer"), "does not send"),
        (lambda d: lo.evaluate(d, 1, weights=np.ones((4, 8))), "only one"),
        (lambda d: lo.evaluate(d, decoding="equal-weights"), "no meaning"),
        (lambda d: lo.max_min_se(d, weights=np.ones((4, 8))), "what is optimised"),
        (lambda d: lo.max_sum_se(d, start_mw=lo.evaluate(d.moments)), "uplink Solution"),
        (lambda d: lo.wmmse(d), "uplink alone"),
        (lambda d: lo.Model(d.moments).station_power_mw, "only in the downlink"),
    ],
)
def test_refusals(small, call, message):
    with pytest.raises(lo.InputError, match=message):
        call(lo.Downlink(small))
