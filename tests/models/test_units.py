"""Model gives the same answer in any units."""

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

import lsfd_opt as lo
from tests.support import close, random_network, seeds

B = 20e6
FREE = {"layout": "cell-free", "cells": 32, "antennas": 4, "users": 16, "pilots": 5}


def alpha_fair(p):
    return lambda m: m.maximize(-cp.sum(cp.power(m.se, -p)) / p).history[-1]


def epigraph(m):
    t = cp.Variable()
    return m.maximize(t, [B * m.se >= t]).se.min()


@pytest.mark.parametrize(
    ("seed", "fields", "solve", "right", "digits"),
    [
        (1, {}, epigraph, 1.261324, 7),
        (1, {}, lambda m: (1 / m.minimize(cp.sum(cp.inv_pos(B * m.se))).se).sum(), 7.888379, 7),
        (1, {}, lambda m: m.maximize(B * cp.sum(m.se), [B * m.se >= B * 0.6]).sum_se, 66.59073, 7),
        (1, {}, lambda m: m.maximize(cp.sum(cp.log(m.se - 1))).history[-1], 6.384235, 7),
        (2, {}, alpha_fair(4), -263.8913, 7),
        (24, {}, alpha_fair(4), -0.096844, 5),
        (9, {}, alpha_fair(19), -2.191e-9, 4),
        (2, FREE, alpha_fair(9), -0.011252, 5),
    ],
)
def test_known_optima(seed, fields, solve, right, digits):
    value = solve(lo.Model(lo.closed_form(lo.Scenario(**fields).drop(seed))))
    assert float(f"{value:.{digits}g}") == right


def test_a_cap_in_watts():
    network = lo.Scenario().drop(0)
    model, heard = lo.Model(lo.closed_form(network)), network.gain[:3] * 10**-12.6
    cap = 0.1 * heard @ network.max_power_mw
    solution = model.maximize(cp.sum(model.se), [heard @ model.power_mw <= cap])
    assert (heard @ solution.power_mw <= cap * (1 + 1e-6)).all()
    close(solution.sum_se, 67.158, 1e-5)


def forms(rate, power, own, k):
    """Problems in rates, powers and own variables, each with the inner factor k where it may go."""
    n, t = rate.size, own(())
    r = own((n,))
    return [
        (t, [rate >= t]),
        (cp.min(k * rate) / k, []),
        (cp.sum(cp.log(k * r)) - n * np.log(k), [r <= rate, cp.sum(r) <= n / 2]),
        (-cp.sum(cp.inv_pos(k * rate)) * k, [cp.sum(power) <= n / 4]),
        (cp.geo_mean(k * rate) / k, [cp.norm(k * power) <= k / 2]),
        (cp.sum(cp.sqrt(k * rate)) / np.sqrt(k) - cp.sum_squares(k * power) / k**2, []),
        (-t, [cp.quad_over_lin(k * power, k * cp.min(rate)) / k <= t, power >= 0.1]),
        (cp.sum(cp.log(t + r)), [cp.square(k * t) <= k**2 * cp.min(rate), r <= rate]),
    ]


exponents = st.lists(st.integers(-15, 15), min_size=5, max_size=5)


@settings(max_examples=8)
@given(seeds, st.integers(0, 7), exponents)
def test_rescaling_changes_no_result(seed, form, exponents):
    moments = lo.closed_form(random_network(seed, spread_db=15))
    results = []
    for scaled in (False, True):
        outer, inner, unit, *rows = 10.0 ** (np.array(exponents) * scaled)
        rng, model = np.random.default_rng(seed), lo.Model(moments)
        objective, constraints = forms(
            model.se,
            model.power_mw / moments.max_power_mw,
            lambda shape, unit=unit: cp.Variable(shape) / unit,
            inner,
        )[form]
        factors = [
            x ** rng.uniform(-1, 1, c.shape) for x, c in zip(rows, constraints, strict=False)
        ]
        pairs = [cp.multiply(x, c.expr) <= 0 for x, c in zip(factors, constraints, strict=False)]
        assert model.maximize(outer * objective, pairs).converged
        results.append(objective.value)
    close(*results, 1e-6, 1e-6)


ATOMS = {
    "abs": lambda x, k: cp.sum(cp.abs(k * (x - 0.3))) / k,
    "pos": lambda x, k: cp.sum(cp.pos(k * (x - 0.3))) / k,
    "cube": lambda x, k: cp.sum(cp.power(k * x, 3)) / k**3,
    "huber": lambda x, k: cp.sum(cp.huber(k * x, 0.2 * k)) / k**2,
    "entr": lambda x, k: -cp.sum(cp.entr(k * x)) / k - np.log(k) * cp.sum(x),
    "kl_div": lambda x, k: cp.sum(cp.kl_div(k * x, k * 0.2)) / k,
    "rel_entr": lambda x, k: cp.sum(cp.rel_entr(x, k * 0.2)) + np.log(k) * cp.sum(x),
    "exp": lambda x, k: cp.sum(cp.exp(x + np.log(k))) / k,
    "log_sum_exp": lambda x, k: cp.log_sum_exp(3 * x + np.log(k)) - np.log(k),
    "log1p": lambda x, k: (
        -cp.sum(cp.log1p(k * (2 - x) + k - 1)) + 8 * np.log(k) if k > 1 else -cp.sum(cp.log(3 - x))
    ),
    "harmonic_mean": lambda x, k: -cp.harmonic_mean(k * (2 - x)) / k,
    "quad_form": lambda x, k: cp.quad_form(k * x, (np.eye(8) + 0.1) / k) / k,
    "norms by axis": lambda x, k: cp.sum(cp.norm(cp.reshape(k * x, (2, 4), "F"), 2, axis=0)) / k,
    "max by axis": lambda x, k: cp.sum(cp.max(cp.reshape(k * x, (2, 4), "F"), axis=1)) / k,
    "sum_largest": lambda x, k: cp.sum_largest(k * x, 3) / k,
    "norm1": lambda x, k: cp.norm1(k * cp.diff(x)) / k + cp.norm_inf(k * x) / k,
    "log_det": lambda x, k: -cp.log_det(k * cp.diag(2 - x[:3])) + 3 * np.log(k),
    "lambda_max": lambda x, k: cp.lambda_max(k * (cp.diag(x[:3]) + 0.1)) / k,
    "sparse": lambda x, k: cp.sum_squares(k * sparse.eye_array(8) @ x) / k**2,
    "complex": lambda x, k: cp.abs(k * np.exp(1j * np.arange(8)) @ x + k) / k,
}


@pytest.mark.parametrize("name", ATOMS)
def test_each_atom_against_plain_cvxpy(name, small):
    """On the powers alone the problem is convex, so CVXPY solves it directly in natural units."""
    x, pull = cp.Variable(8), np.linspace(0.1, 0.8, 8)
    plain = cp.Problem(cp.Minimize(ATOMS[name](x, 1) - pull @ x), [x >= 0.01, x <= 1])
    plain.solve("CLARABEL")
    for k in (1e-12, 1e12):
        model = lo.Model(small)
        share = model.power_mw / 200
        solution = model.minimize(ATOMS[name](share, k) - pull @ share, [share >= 0.01])
        close(solution.history[-1], plain.value, 1e-5, 1e-5)


def test_values_and_duals_are_in_the_users_units(small):
    model, t = lo.Model(small), cp.Variable(nonneg=True)

    def solve(watts):
        rows = [B * model.se >= t, cp.sum(model.power_mw) / 1000 <= watts]
        model.maximize(1e-6 * t, rows)
        return 1e-6 * t.value, rows

    slope = (solve(0.0101)[0] - solve(0.0099)[0]) / 0.0002
    _, rows = solve(0.01)
    close(t.value, B * model.se.value.min(), 1e-6)
    close([rows[0].dual_value.sum(), rows[1].dual_value], [1e-6, slope], 1e-3)


def test_cones_bounds_and_infinite_sides(small):
    model, t = lo.Model(small), cp.Variable(bounds=[0, 1e-10])
    cone = cp.SOC(t, 1e-12 * model.power_mw)
    solution = model.maximize(
        cp.sum(model.se), [cone, model.power_mw <= np.r_[5, np.full(7, np.inf)]]
    )
    close([np.linalg.norm(solution.power_mw), solution.power_mw[0]], [100, 5], 1e-5)


@pytest.mark.parametrize("budget_mw", [1e-12, 1e-3])
def test_a_tiny_budget_is_not_zero(small, budget_mw):
    model = lo.Model(small)
    solution = model.maximize(cp.min(model.se), [cp.sum(model.power_mw) <= budget_mw])
    close(lo.min_power(small, solution.se.min()).power_mw.sum(), budget_mw, 1e-5)


def test_domains_count_when_looking_for_a_start(paper):
    model, fair = lo.Model(paper), lo.max_min_se(paper).se.min()
    margin = model.se - 0.9 * fair
    for objective in (
        -cp.sum(cp.inv_pos(B * margin)),
        -cp.quad_over_lin(1, cp.min(margin)),
        cp.sum(cp.log(cp.sqrt(margin) - 0.2)),
    ):
        assert model.maximize(objective).se.min() > 0.9 * fair
    assert model.maximize(cp.sum(cp.log(5 - model.power_mw) + model.se)).power_mw.max() < 5
    with pytest.raises(lo.InfeasibleError, match=r"Proven infeasible.*the domain"):
        model.maximize(cp.sum(cp.log(model.se - 1.1 * fair)))


def test_terms_that_hold_a_problem_of_their_own(small):
    model, v, s, y = lo.Model(small), cp.Variable(), cp.Variable(nonneg=True), cp.Variable(8)
    total, power = cp.sum(model.se), model.power_mw
    support = cp.transforms.suppfunc(y, [cp.norm(y) <= 1])
    for sealed, plain, rows in [
        (cp.transforms.indicator([power <= 5]), 1e3 * cp.sum(cp.pos(power - 5)), []),
        (support(power) / 100, cp.norm(power) / 100, []),
        (-cp.perspective(cp.log(1 + v), s), cp.rel_entr(s, s + v), [v <= model.se[0], s <= 2]),
    ]:
        close(*(model.maximize(total - x, rows).history[-1] for x in (sealed, plain)), 1e-6)


def test_an_atom_that_is_undefined_at_zero_gives_no_unit(small):
    model, hz, seconds = lo.Model(small), cp.Variable(3), cp.Variable()
    limits = [cp.multiply([1e12, 2e12, 3e12], cp.inv_pos(hz)) <= seconds, cp.sum(hz) <= 2e13]
    model.minimize(seconds + cp.inv_pos(cp.min(model.se)), limits)
    close(seconds.value, 0.3, 1e-6)
