"""Moments from a user's own formula, changed moments and changed networks."""

import dataclasses

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import lsfd_opt as lo
from tests.support import (
    close,
    expected,
    literal_sinr,
    random_network,
    reference_arrays,
    seeds,
)


def book(name, unit=1.0, per_mw=1.0):
    x = expected("user-centric")["centralised-use-and-forget_8000_samples"]["full-power"][name]
    signal, interference = (np.array(x[key]) * unit / per_mw for key in ("signal", "interference"))
    return lo.Moments.from_sinr(
        signal, interference, unit * np.array(x["noise"]), max_power_mw=100 * per_mw, prelog=0.985
    )


@pytest.mark.parametrize("name", ["mmse", "p-mmse", "p-rzf"])
@pytest.mark.parametrize("units", [(1, 1), (1e-25, 1e-3), (1e25, 1e9)])
def test_the_books_coefficients(name, units):
    moments, theirs = (
        book(name, *units),
        expected("user-centric")["independent"]["power-control"][name],
    )
    close(lo.max_min_se(moments).se, theirs["max_min_se"], 1e-6)
    for optimiser in (lo.max_sum_se, lo.wmmse):
        close(optimiser(moments).sum_se, theirs["best_known_sum_se"], 1e-5)


@pytest.mark.parametrize("units", [(1e-25, 1e-3), (1e25, 1e9)])
def test_everything_works_on_own_moments(units, tmp_path):
    moments = book("p-mmse", *units)
    assert lo.cross_check(moments), lo.cross_check(moments)
    model = lo.Model(moments)
    solution = model.maximize(cp.min(model.se))
    lo.save_solution(solution, tmp_path / "s.mat")
    assert str(lo.load_solution(tmp_path / "s.mat")) == str(solution)


def test_a_rician_formula_written_out():
    x = reference_arrays("rician-general")
    r, m, alpha = x["covariance"], x["los"], np.sqrt(3 * x["pilot_power_mw"])
    b, c, d = np.zeros((4, 7, 7), complex), np.zeros((4, 7, 7)), np.zeros((4, 7))
    for bs, k in np.argwhere(x["serving"]):
        on = alpha * (x["pilot"] == x["pilot"][k])
        psi = np.eye(5) + sum(on[i] ** 2 * r[bs, i] for i in range(7))
        a, u = alpha[k] * r[bs, k] @ np.linalg.inv(psi), m[bs, k]
        s = a @ psi @ a.conj().T
        d[bs, k] = (np.trace(s) + u.conj() @ u).real
        for j in range(7):
            b[bs, k, j] = on[j] * np.trace(a.conj().T @ r[bs, j]) + u.conj() @ m[bs, j]
            q = r[bs, j] + np.outer(m[bs, j], m[bs, j].conj())
            c[bs, k, j] = (np.trace(s @ q) + u.conj() @ r[bs, j] @ u).real
    moments = lo.Moments.from_arrays(b, c, d, max_power_mw=x["power_mw"], cell=x["cell"])
    theirs = expected("rician-general")["independent"]["fixed-phase"]["mmse"]
    for decoding in ("lsfd", "equal-weights", "single-layer"):
        close(lo.evaluate(moments, decoding=decoding).sinr, theirs[decoding]["sinr"])
    assert lo.cross_check(moments)


@given(seeds, st.floats(0, 1))
def test_means_may_join_any_users(seed, density):
    rng, (stations, users) = (
        np.random.default_rng(seed),
        np.random.default_rng(seed).integers(1, 9, 2),
    )
    b = rng.standard_normal((stations, users, 2 * users)).view(complex)
    b *= (rng.random((users, users)) < density**3) | np.eye(users, dtype=bool)
    moments = lo.Moments.from_arrays(
        b, rng.random(b.shape), rng.random(b.shape[:2]) * (rng.random(b.shape[:2]) < 0.8)
    )
    solution = lo.evaluate(moments)
    close(solution.sinr, literal_sinr(moments, solution.power_mw, solution.weights))
    nudged = solution.weights * (1 + 0.01 * rng.standard_normal(solution.weights.shape))
    assert (lo.evaluate(moments, weights=nudged).sinr <= solution.sinr * (1 + 1e-12)).all()


@given(seeds)
def test_scale_and_phase_of_an_output_do_not_matter(seed):
    moments, rng = lo.closed_form(random_network(seed)), np.random.default_rng(seed)
    b, c, d = moments.to_arrays()
    turn = 10 ** rng.uniform(-12, 12, d.shape) * np.exp(6j * rng.random(d.shape))
    own = lo.Moments.from_arrays(
        b * turn[..., None],
        c * abs(turn[..., None]) ** 2,
        d * abs(turn) ** 2,
        max_power_mw=moments.max_power_mw,
        prelog=moments.prelog,
    )
    assert lo.compare_moments(own, moments)
    close(lo.max_min_se(own).se, lo.max_min_se(moments).se, 1e-7)
    assert len(set(own.groups)) >= len(set(moments.pilot))


@pytest.mark.parametrize(
    ("term", "place", "words"),
    [
        (0, (1, 2, 4), "mean gain b at station 1 for user 2, hearing user 4"),
        (1, (3, 6, 5), "variance c at station 3 for user 6, hearing user 5"),
        (2, (2, 4), "noise d at station 2 for user 4"),
    ],
)
def test_a_mistake_is_named(small, term, place, words):
    arrays = small.to_arrays()
    arrays[term][place] *= 1.001
    report = lo.compare_moments(lo.Moments.from_arrays(*arrays), small)
    assert [check.where.split(":")[0] for check in report.checks if not check.passed] == [words]
    assert words in str(report)


def test_a_missing_output_and_an_sinr_formula(small):
    b, c, d = small.to_arrays()
    home = small.cell, np.arange(8)
    heard = c[home] + abs(b[home]) ** 2 * (1 - np.eye(8))
    assert lo.compare_moments(lo.Moments.from_sinr(np.diag(b[home]) ** 2, heard, d[home]), small)
    assert not lo.compare_moments(
        lo.Moments.from_sinr(np.diag(b[home]) ** 2, c[home], d[home]), small
    )
    d[0, 0] = 0
    assert "station 0 for user 0" in str(lo.compare_moments(lo.Moments.from_arrays(b, c, d), small))
    with pytest.raises(lo.InputError, match="cannot simulate custom/custom"):
        lo.cross_check(lo.Moments.from_arrays(b, c, d), network=lo.Scenario().drop(0))


def test_nothing_hidden_is_stale():
    moments = lo.monte_carlo(lo.Scenario(antennas=8, users_per_cell=2).drop(0), samples=20)
    kept = dataclasses.replace(moments, max_power_mw=10)
    assert lo.evaluate(kept, decoding="approximate").se_standard_error is not None
    changed = dataclasses.replace(moments, variance=2 * moments.variance)
    assert changed.standard_error is lo.evaluate(changed).se_standard_error is None
    with pytest.raises(lo.InputError, match="changed moments"):
        lo.evaluate(changed, decoding="approximate")


def test_replacing_pilots_and_clusters():
    network = lo.Scenario(layout="cell-free", cells=9, users=6, pilots=2, antennas=4).drop(1)
    everyone, pilot = np.ones((9, 6), bool), [0, 1, 2, 2, 1, 0]
    with pytest.warns(lo.LsfdWarning, match=r"54 links.*network.replace"):
        lo.evaluate(lo.closed_form(network), decoding=everyone)
    changed = network.replace(pilot=pilot, serving=everyone, pilot_power_mw=50)
    built = lo.Network.from_covariance(
        [network.covariance(bs) for bs in range(9)],
        pilot=pilot,
        serving=everyone,
        pilot_power_mw=50,
    )
    moments = lo.closed_form(changed)
    close(lo.evaluate(moments).se, lo.evaluate(lo.closed_form(built)).se)
    assert (moments.method, changed.pilots, changed.labels.pilot[2]) == ("toeplitz", 3, "2")
    assert changed.topology.pilot_sharers(0) == [5]
    assert changed.topology.served_by(3) == list(range(6))
    assert changed.topology.neighbours(0) == network.topology.neighbours(0)
    assert (network.replace(serving=np.arange(9)[:, None] == [4] * 6).cell == 4).all()


def test_comforts(cli):
    moments = lo.closed_form(lo.Scenario(users_per_cell=20, antennas=8).drop(0))
    solution = lo.max_min_se(moments)
    close(solution.to_frame()["se"], solution.se)
    assert (str(solution).count("\n") < 30, "..." in str(solution)) == (True, True)
    _, out, errors = cli("solve", "--users-per-cell", 20, "--objective", "full-power", "--tol", 0)
    assert (out.count("\n") > 80, "tol had no effect" in errors) == (True, True)
    for optimiser in (lo.wmmse, lo.max_sum_se):
        close(
            optimiser(moments, start_mw=solution, iterations=1, tol=0).history[0], solution.sum_se
        )
    close(lo.wmmse_start(moments, start_mw=solution).rho ** 2, solution.power_mw)
