import dataclasses
import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import lsfd_opt as lo
from lsfd_opt.decoding.decoder import Decoder
from lsfd_opt.decoding.rules import decoding_rule
from tests import support
from tests.support import close, expected, literal_sinr, random_network, reference_network, seeds


@pytest.mark.parametrize("estimator", ["mmse", "ew-mmse"])
@pytest.mark.parametrize("name", [*support.TABLES, "general-covariance"])
def test_reference_sinr(name, estimator):
    moments = lo.closed_form(reference_network(name), estimator=estimator)
    cases = {k: v for k, v in expected(name)[estimator].items() if "sinr" in v and "wmmse" not in k}
    assert len(cases) >= 2
    for scheme, values in cases.items():
        close(lo.evaluate(moments, decoding=scheme.split("/")[0]).sinr, values["sinr"])


@given(seeds, st.sampled_from(support.ESTIMATORS), st.sampled_from([30, 120]))
def test_weights_are_corollary_2_and_give_the_reported_sinr(seed, estimator, spread_db):
    moments = lo.closed_form(random_network(seed, spread_db=spread_db), estimator=estimator)
    rng = np.random.default_rng(seed)
    power = moments.max_power_mw * rng.random(moments.users) * (rng.random(moments.users) > 0.2)
    best = lo.evaluate(moments, power)
    close(best.sinr, literal_sinr(moments, power, best.weights))
    close(best.se, moments.prelog * np.log1p(best.sinr) / np.log(2))
    for n in range(moments.users):
        stations = np.flatnonzero(moments.output[:, n] >= 0)
        o = moments.output[stations, n]
        b, others = moments.mean_gain[o], power * (np.arange(moments.users) != n)
        level = moments.variance[o] @ power + moments.noise[o]
        matrix = (b * others) @ b.conj().T + np.diag(level)
        if len(stations) > 1:  # A lone output's weight may be plain 1.
            close(matrix @ best.weights[stations, n], b[:, n], 1e-7, 1e-9 * abs(b[:, n]).max())
    weights = rng.standard_normal((*best.weights.shape, 2)).view(complex)[..., 0]
    other = lo.evaluate(moments, power, weights=weights)
    close(other.sinr, literal_sinr(moments, power, weights))
    assert (other.sinr <= best.sinr * (1 + 1e-9)).all()


@given(seeds, st.sampled_from(["lsfd", "single-layer", "approximate"]))
def test_lanes_equal_single_drops(seed, decoding):
    first = lo.closed_form(random_network(seed))
    drops = [lo.closed_form(random_network(seed).replace(pilot_power_mw=10**i)) for i in range(3)]
    decoder = Decoder(drops, decoding_rule(first, decoding, allow=("approximate",)))
    point = decoder.at(decoder.limit)
    close(point.sinr.T, [lo.evaluate(drop, decoding=decoding).sinr for drop in drops])
    matrix, noise = decoder.coupling(point.receiver)
    close(matrix @ first.max_power_mw + noise.T, point.interference.T)
    close(
        decoder.interference_gradient(point.receiver, 1 / point.interference).T,
        (matrix / point.interference.T[..., None]).sum(1),
    )


@pytest.mark.parametrize(
    "fields",
    [{"layout": "hexagonal", "cells": 37}, {"layout": "cell-free", "cells": 49, "users": 20}],
)
def test_more_cooperation_never_lowers_an_se(fields):
    network = lo.Scenario(antennas=8, **fields).drop(1)
    moments = lo.closed_form(network)
    for masks in (
        [network.within_hops(h) for h in range(12)],
        [network.strongest(s) for s in (1, 2, 9, 49)],
    ):
        se = [lo.evaluate(moments, decoding=mask).se for mask in masks]
        assert all((b >= a - 1e-12).all() for a, b in itertools.pairwise(se))
        close(se[0], lo.evaluate(moments, decoding="single-layer").se)
        close(se[-1], lo.evaluate(moments).se)


def test_a_weight_on_a_missing_link_adds_no_noise():
    covariance = np.array([1.0, 0]).reshape(2, 1, 1, 1)
    moments = lo.closed_form(lo.Network.from_covariance(covariance, pilot=[0], serving=[[1], [1]]))
    close(lo.evaluate(moments, decoding="equal-weights").sinr, (200 / 201) ** 2)


def test_a_huge_sinr_loses_no_digits(small):
    own = small.mean_gain * np.eye(8)
    quiet = dataclasses.replace(
        small, mean_gain=own, variance=0 * small.variance, noise=1e-14 * small.noise
    )
    close(lo.evaluate(quiet).sinr, 200 * own.diagonal() ** 2 / quiet.noise, 1e-12)


def test_scaling_gains_and_noise_together_changes_nothing(tmp_path):
    source = support.REFERENCE / "paper-c05.csv"
    table = np.loadtxt(source, delimiter=",", skiprows=1) - [0, 0, 0, 0, 100, 0]
    header = source.read_text().splitlines()[0]
    np.savetxt(tmp_path / "low.csv", table, "%.15g", ",", header=header, comments="")
    low = lo.closed_form(lo.load_network(tmp_path / "low.csv", noise_dbm=-196))
    usual = lo.closed_form(reference_network("paper-c05"))
    for solve in (lo.evaluate, lo.max_min_se, lambda m: lo.wmmse(m, iterations=5, tol=0)):
        close(solve(low).se, solve(usual).se, 1e-8)
    # A generic solver is held to 1e-5 of the largest value, so a nearly silent user has few digits.
    solved = [lo.wmmse(m, iterations=5, tol=0, backend="cvxpy").se for m in (low, usual)]
    close(*solved, rtol=0, atol=1e-5 * solved[1].max())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"power_mw": -1}, "power_mw is -1"),
        ({"power_mw": [np.nan] * 8}, r"power_mw\[0\] is nan"),
        ({"power_mw": 201}, "raise max_power_mw"),
        ({"power_mw": [1, 2]}, r"shape \(2,\)"),
        ({"decoding": "single_layer"}, "Did you mean 'single-layer'"),
        ({"decoding": np.ones((8, 4))}, r"\[bs, user\]"),
        ({"decoding": np.full((4, 8), 0.5)}, "only True and False"),
        ({"decoding": np.zeros((4, 8))}, "user 0 no station"),
        ({"decoding": "single-layer", "weights": np.ones((4, 8))}, "not both"),
        ({"weights": np.full((4, 8), 1e-200)}, "Scale it"),
    ],
)
def test_bad_arguments(small, options, message):
    with pytest.raises(lo.InputError, match=message):
        lo.evaluate(small, **options)
