import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import lsfd_opt as lo
from tests.checks.closed_forms import KINDS, mistaken, water_filling
from tests.support import seeds

units = st.sampled_from([1e-12, 1, 1e12])


def failed(problem, values, **options):
    report = lo.check_solution(problem, values, **options)
    return " ".join(f"{x.name}: {x.where}" for x in report.checks if not x.passed)


@pytest.mark.alike
@pytest.mark.parametrize("kind", KINDS)
@settings(max_examples=2)
@given(seeds, units, units, st.sampled_from([0, -1e15]))
def test_the_optimum_passes_and_a_small_mistake_fails(kind, seed, x_unit, f_unit, constant):
    problem, variable, best, other = kind(np.random.default_rng(seed), x_unit, f_unit)
    wrong = mistaken(problem, variable, best, other, 1e-5)
    shifted = type(problem.objective)(problem.objective.expr + constant * f_unit)
    problem = cp.Problem(shifted, problem.constraints)
    assert not failed(problem, {variable: best})
    assert failed(problem, {variable: wrong}).startswith("optimal")


def test_it_names_the_broken_constraint_and_the_entry_that_differs():
    x = cp.Variable(3, name="x")
    problem = cp.Problem(cp.Maximize([1, 2, 3] @ x), [x >= 0, x <= [1e-9, 2e-9, 4e-9]])
    assert "1, x <= [1e-09, 2e-09, 4e-09], is broken by 0.2 of its size at entry [2]" in failed(
        problem, {x: [1e-9, 2.1e-9, 5e-9]}
    )
    assert "better by 2e-09. x[1] differs most: 1e-09 against its 2e-09" in failed(
        problem, {x: [1e-9, 1e-9, 4e-9]}
    )


def test_another_optimum_passes_and_so_does_an_exact_fit():
    x = cp.Variable(2, nonneg=True, name="x")
    problem = cp.Problem(cp.Maximize(cp.sum(x)), [cp.sum(x) <= 1])
    assert not failed(problem, {x: [1, 0]})
    assert "x breaks its own attributes" in failed(problem, {x: [1.1, -0.1]})
    for misfit in (cp.sum_squares, cp.norm, cp.norm1):
        problem = cp.Problem(cp.Minimize(misfit(np.array([[1, 2], [3, 1]]) @ x - [0.5, 0.5])))
        assert not failed(problem, {x: [0.1, 0.2]})
        assert failed(problem, {x: [0.1, 0.201]}).startswith("optimal")


@pytest.mark.parametrize("far", [0, 1e-15, 1e-30])
def test_a_point_on_the_wrong_scale_does_not_hide_the_optimum(far):
    x, y = cp.Variable(name="x"), cp.Variable()
    problem = cp.Problem(cp.Maximize(x + y), [x >= far, x <= 1, y <= 1])
    assert "x differs most" in failed(problem, {x: far, y: 1})


def test_variables_that_are_left_out_are_optimised_with_the_others_held():
    x, t = cp.Variable(2, name="x"), cp.Variable(name="t")
    problem = cp.Problem(cp.Maximize(t), [cp.log(x) >= t, cp.sum(x) <= 2e-3, t >= -8])
    assert not failed(problem, {x: 1e-3})
    assert failed(problem, {x: [0.9e-3, 1.1e-3]}).startswith("optimal")
    assert "constraint 1" in failed(problem, {x: 2e-3})
    assert failed(problem, {x: 1e-4}).startswith("feasible")
    assert "undefined" in failed(problem, {x: [-1e-3, 1e-3]})
    assert not failed(problem, {t: np.log(1e-3)})


@pytest.mark.parametrize(("hz", "far"), [(20, 1e12), (2e10, None), (2e13, 1e15)])
def test_no_guessed_unit_widens_the_tolerance(hz, far):
    """Neither an atom that is undefined at 0, nor a bound that is far away, gives t its size."""
    f, t, cycles = cp.Variable(3), cp.Variable(), hz * np.array([0.05, 0.1, 0.15])
    limits = [cp.multiply(cycles, cp.inv_pos(f)) <= t, cp.sum(f) <= hz]
    problem = cp.Problem(cp.Minimize(t), limits + ([t <= far] if far else []))
    best = cycles / 0.3
    assert not failed(problem, {f: best, t: 0.3}) and not failed(problem, {f: best})
    assert failed(problem, {f: best, t: 0.29999}).startswith("feasible")
    assert failed(problem, {f: best, t: 0.30001}).startswith("optimal")
    assert failed(problem, {f: 0.99999 * best}).startswith("optimal")


def test_a_swamped_term_is_named():
    x = cp.Variable(2, name="x")
    problem = cp.Problem(cp.Minimize(x[0] + 1e9 * x[1]), [x >= 1])
    assert "Hardly checked: the term x[0]" in lo.check_solution(problem, {x: [2, 1]}).caveat


def test_a_small_real_part_counts():
    x = cp.Variable(complex=True)
    problem = cp.Problem(cp.Minimize(cp.abs((9e-6 + 2e-5j) * x - 1)))
    assert not failed(problem, {x: 1 / (9e-6 + 2e-5j)})
    assert failed(problem, {x: 1 / 2e-5j}).startswith("optimal")


def test_a_matrix_and_a_cone():
    h = 1e-6 * np.array([[1, 0.5j], [-0.5j, 2]])
    q = cp.Variable((2, 2), hermitian=True)
    limits = [q >> 0, cp.real(cp.trace(q)) <= 1e3]
    problem = cp.Problem(cp.Maximize(cp.real(cp.trace(h @ q))), limits)
    v = np.linalg.eigh(h)[1][:, -1]
    assert not failed(problem, {q: 1e3 * np.outer(v, v.conj())})
    assert failed(problem, {q: 1e3 * np.outer(v.conj(), v)}).startswith("optimal")
    assert failed(problem, {q: np.diag([-10, 1e3])}).startswith("feasible")


def test_a_poor_solve_is_never_a_pass(monkeypatch):
    x = cp.Variable()
    assert "nothing was shown" in failed(cp.Problem(cp.Maximize(x)), {x: 1})
    problem, p, best, _ = water_filling(np.random.default_rng(0), 1, 1)
    coarse = dict.fromkeys(("tol_gap_abs", "tol_gap_rel", "tol_feas"), 1e-2)
    for options in (coarse, {"max_iter": 2}):
        monkeypatch.setattr("lsfd_opt.models.solving._settings_to_try", lambda *_, x=options: [x])
        assert "nothing was shown" in failed(problem, {p: best})


def test_the_users_problem_is_as_before():
    x, s, price = cp.Variable(), cp.Variable(nonneg=True), cp.Parameter(value=2.0)
    limits = [s == 1, cp.SOC(price, cp.hstack([x, s]))]
    problem = cp.Problem(cp.Minimize(cp.perspective(cp.square(x), s) - price * x), limits)
    x.value = 7.0
    assert not failed(problem, {x: 1, s: 1})
    assert (x.value, s.value, price.value, problem.status) == (7, None, 2, None)
    assert all(dual.value is None for each in limits for dual in each.dual_variables)


def test_bad_input_is_named():
    x, n, price = cp.Variable(2, name="x"), cp.Variable(name="n", integer=True), cp.Parameter()
    right = cp.Problem(cp.Minimize(cp.norm(x)))
    cases = {
        "The objective.*not convex": (cp.Problem(cp.Maximize(cp.norm(x))), {x: 0}),
        "Constraint 0.*not convex": (cp.Problem(right.objective, [cp.norm(x) >= 1]), {x: 1}),
        "n is integer": (cp.Problem(cp.Minimize(n)), {n: 0}),
        "has no value": (cp.Problem(cp.Minimize(cp.norm(x - price))), {x: 0}),
        "with NaN": (cp.Problem(cp.Minimize(cp.norm(x - np.nan))), {x: 0}),
        "x has shape": (right, {x: [1, 2, 3]}),
        r"x\[1\] is nan": (right, {x: [1, np.nan]}),
        "x must hold real": (right, {x: [1, 1j]}),
        "n is not a variable of this": (right, {n: 1}),
        "is empty": (right, {}),
        "cp.Problem": (right.objective, {x: 0}),
    }
    for message, arguments in cases.items():
        with pytest.raises(lo.InputError, match=message):
            lo.check_solution(*arguments)
