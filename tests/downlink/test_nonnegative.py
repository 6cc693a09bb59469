"""decoding="nonnegative", against cone programs that are written out here."""

import json

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from scipy import optimize

import lsfd_opt as lo
from lsfd_opt.decoding import nonnegative
from lsfd_opt.models import solving
from tests.support import close, edge_networks, random_network, seeds

NONNEGATIVE = {"decoding": "nonnegative"}
OPTIMISERS = (lo.max_min_se, lo.max_sum_se, lo.proportional_fair)


def real_network(seed):
    """Cellular, with clusters or with all stations, and always with more users than pilots."""
    rng = np.random.default_rng(seed)
    fields = {"antennas": int(rng.choice([1, 2, 8])), "correlation": rng.choice([0, 0.6, 0.95])}
    if seed % 3 == 0:
        return lo.Scenario(users_per_cell=int(rng.integers(1, 3)), **fields).drop(rng)
    sizes = {"cells": int(rng.integers(4, 12)), "users": int(rng.integers(3, 7)), "pilots": 2}
    side_m = rng.choice([150, 500])
    network = lo.Scenario(layout="cell-free", serving="all", side_m=side_m, **sizes, **fields)
    network = network.drop(rng)
    return network if seed % 3 == 1 else network.replace(serving=network.strongest(3))


def cones(downlink, target_se, unit_mw, noise_amplitude):
    """Ngo et al.'s constraints, on the amplitudes u in units of sqrt(unit_mw)."""
    b, c, d = downlink.moments.to_arrays()
    per_unit = np.sqrt(unit_mw / np.where(d > 0, d, np.inf))[:, :, None]
    u = cp.Variable(d.shape, nonneg=True)
    root_sinr = np.sqrt(2 ** (target_se / downlink.moments.prelog) - 1)
    constraints = [cp.norm(u, axis=1) <= np.sqrt(downlink.station_power_mw / unit_mw)]
    for n in range(d.shape[1]):
        mean = cp.sum(cp.multiply(u, (b.real * per_unit)[:, :, n]), axis=0)
        spread = cp.vec(cp.multiply(u, (np.sqrt(c) * per_unit)[:, :, n]), order="F")
        unwanted = cp.hstack([mean[np.arange(d.shape[1]) != n], spread, noise_amplitude])
        size = abs((b * per_unit)[:, n, n]).max()
        constraints.append(cp.norm(unwanted / size) <= mean[n] / size / root_sinr)
    return u, constraints


def solved(objective, constraints):
    problem = cp.Problem(objective, constraints)
    solving.solve_feasible(problem, "a test's cone program", "CLARABEL", 1e-9)
    return problem.value


def most_noise(downlink, target_se):
    """The noise amplitude that the targets bear. They can be met if it is at least 1."""
    noise = cp.Variable(1)
    _, constraints = cones(downlink, target_se, downlink.station_power_mw.max(), noise)
    return solved(cp.Maximize(noise), constraints)


def test_the_standard_problem_on_the_preset_of_ngo_et_al():
    network = lo.Scenario.preset("three-slope", cells=30, users=10, pilots=3, side_m=500).drop(1)
    downlink = lo.Downlink(lo.closed_form(network))
    for decoding, se, mw in (("lsfd", 1.381828, 142.1739), ("nonnegative", 1.342963, 178.9123)):
        fair = lo.max_min_se(downlink, decoding=decoding)
        least = lo.min_power(downlink, 1.2, decoding=decoding)
        close([*fair.bracket, least.power_mw.sum()], [se, se, mw], 2e-6)
        assert fair.optimum == least.optimum == "global"
        assert (fair.weights.min() >= 0) == (decoding == "nonnegative")


@pytest.mark.parametrize("seed", range(6))
def test_against_cone_programs(seed):
    downlink = lo.Downlink(lo.closed_form(real_network(seed)))
    fair = lo.max_min_se(downlink, **NONNEGATIVE)
    se = fair.se.min()
    least = lo.min_power(downlink, 0.9 * se, **NONNEGATIVE)
    for solution in (fair, least):
        assert (solution.optimum, solution.weights.min() >= 0) == ("global", True)
        close(lo.evaluate(downlink, weights=solution.weights, **NONNEGATIVE).se, solution.se)
    assert most_noise(downlink, se * (1 - 1e-5)) > 1 > most_noise(downlink, se * (1 + 1e-5))
    u, constraints = cones(downlink, 0.9 * se, least.power_mw.sum(), np.ones(1))
    close(solved(cp.Minimize(cp.norm(u, "fro")), constraints) ** 2, 1, 1e-5)


@settings(max_examples=10)
@given(seeds)
def test_on_any_network_the_label_and_the_bracket_are_true(seed):
    moments = lo.closed_form(random_network(seed))
    downlink = lo.Downlink(moments, station_power_mw=30)
    solutions = [optimiser(downlink, **NONNEGATIVE) for optimiser in OPTIMISERS]
    fair = solutions[0]
    solutions.append(lo.min_power(downlink, 0.9 * fair.se.min(), **NONNEGATIVE))
    for solution in solutions:
        assert solution.converged and np.isrealobj(solution.weights)
        close(lo.evaluate(downlink, weights=solution.weights, **NONNEGATIVE).se, solution.se)
        assert solution.se.min() <= fair.bracket[1] * (1 + 1e-9)
    own_gains = np.einsum("lnn->ln", moments.to_arrays()[0])
    is_real = abs(own_gains.imag).max() <= 1e-12 * abs(own_gains).max()
    assert fair.optimum == solutions[-1].optimum == ("global" if is_real else "stationary")
    assert solutions[-1].se.min() >= 0.9 * fair.se.min() * (1 - 1e-9)


def test_complex_gains_give_a_stationary_point_and_no_false_proof():
    """One user, whose two stations are nearly opposite in phase."""
    b = np.array([1, 0.9 * np.exp(2j)]).reshape(2, 1, 1)
    moments = lo.Moments.from_arrays(b, np.zeros((2, 1, 1)), np.ones((2, 1)))
    downlink = lo.Downlink(moments, station_power_mw=1)
    fair = lo.max_min_se(downlink, **NONNEGATIVE)
    assert fair.optimum == "stationary"
    close(fair.bracket, np.log2([1 + 1, 1 + 1.9**2]), 1e-5)
    assert lo.cross_check(downlink, **NONNEGATIVE)
    for target, proven in ((1.5, False), (3, True)):
        with pytest.raises(lo.InfeasibleError) as caught:
            lo.min_power(downlink, target, **NONNEGATIVE)
        assert caught.value.proven == proven


@pytest.mark.parametrize(("opposed", "optimum"), [(-0.4, "global"), (-0.8, "stationary")])
def test_real_gains_of_both_signs_are_global_only_if_the_other_sign_is_worse(opposed, optimum):
    b = np.array([1, opposed, opposed]).reshape(3, 1, 1)
    moments = lo.Moments.from_arrays(b, np.zeros((3, 1, 1)), np.ones((3, 1)))
    fair = lo.max_min_se(lo.Downlink(moments, station_power_mw=1), **NONNEGATIVE)
    best = np.log2(1 + max(1, 2 * -opposed) ** 2)
    assert (fair.optimum, fair.bracket[0] <= best <= fair.bracket[1] + 1e-12) == (optimum, True)


@pytest.mark.parametrize("rounds", [1, nonnegative._MOST_ROUNDS])
@given(seeds)
def test_the_inner_step_is_a_least_squares_solution(rounds, seed):
    rng = np.random.default_rng(seed)
    s, f = rng.normal(size=(5, 12)), rng.normal(size=(5, 12, 3)) * 10 ** rng.uniform(-1, 3)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(nonnegative, "_MOST_ROUNDS", rounds)
        ours = nonnegative._minimiser(s, f)
    for a, own_s, own_f in zip(ours, s, f, strict=True):
        matrix, right = np.vstack([np.eye(12), own_f.T]), np.r_[own_s, 0, 0, 0]
        theirs = optimize.lsq_linear(matrix, right, (0, np.inf), method="bvls", tol=1e-14).x
        close(a, theirs, 0, 1e-7)


@pytest.mark.parametrize("name", edge_networks())
def test_unusual_networks(name):
    downlink = lo.Downlink(lo.closed_form(edge_networks()[name]))
    for optimiser in OPTIMISERS:
        solution = optimiser(downlink, **NONNEGATIVE)
        assert solution.converged and solution.weights.min() >= 0


def test_the_command_schemes_and_joint_combiners(cli):
    scenario = lo.Scenario.preset("three-slope", cells=8, users=4, pilots=2, side_m=300)
    right = lo.max_min_se(lo.Downlink(lo.closed_form(scenario.drop(0))), **NONNEGATIVE)
    flags = "--preset three-slope --cells 8 --users 4 --pilots 2 --side-m 300 --seed 0 --json"
    flags = [*flags.split(), "--decoding", "nonnegative", "--direction", "downlink"]
    close(json.loads(cli("solve", *flags, "--objective", "max-min")[1])["se"], right.se)
    assert json.loads(cli("validate", *flags)[1])["passed"]

    schemes = ["mmse/mr/nonnegative/max-min", "mmse/mr/nonnegative/fractional"]
    schemes += [f"mmse/team-mmse/{x}/max-min@joint" for x in ("nonnegative", "lsfd")]
    options = {"drops": 1, "workers": 1, "samples": 30, "fresh_samples": 30}
    results = lo.sweep(scenario, schemes, direction="downlink", **options)
    close(results["min_se"][0], right.se.min())
    assert (results["status"] == "ok").all()

    assert "sign is free" in cli("solve", *flags[:-2])[2]
    with pytest.raises(lo.InputError, match="sign is free"):
        lo.sweep(scenario, schemes[:1], drops=1)


def test_what_has_no_meaning_is_refused(small):
    for call in (lo.evaluate, lo.max_min_se, lo.wmmse, lo.Model, lo.cross_check):
        with pytest.raises(lo.InputError, match=r"for the downlink.*sign is free"):
            call(small, **NONNEGATIVE)
    downlink = lo.Downlink(small)
    with pytest.raises(lo.InputError, match="only real amplitudes of 0 or more"):
        lo.max_sum_se(downlink, start_mw=lo.max_min_se(downlink), **NONNEGATIVE)
