"""Problems as people write them, which CVXPY's rules or a solver would misjudge."""

import cvxpy as cp
import numpy as np
import pytest

import lsfd_opt as lo
from lsfd_opt.models import solving
from lsfd_opt.models.rewrite import atoms
from tests.support import close

MOMENTS = lo.closed_form(lo.Scenario(users_per_cell=2, antennas=64).drop(1))
new_cvxpy = pytest.mark.skipif(
    cp.__version__.startswith("1.8."), reason="CVXPY 1.8 cannot write it"
)


@pytest.mark.parametrize(
    ("objective", "value"),
    [
        (lambda se: cp.sum(se) / cp.log(2), 35.85655),
        pytest.param(lambda se: cp.min(2**se), 1.885733, marks=new_cvxpy),
        (lambda se: cp.sum((se - 3) ** 1), 0.853869),
        (lambda se: cp.sum((se - 3) ** 0), 8),
        (lambda se: (cp.exp(1) - np.e + 1) * cp.sum(se - 3 * (se - 3) ** 0), 0.853869),
    ],
)
def test_constant_parts_are_worked_out(objective, value):
    model = lo.Model(MOMENTS)
    close(model.maximize(objective(model.se)).history[-1], value, 0, 5e-6)


def test_a_constraint_with_a_constant_part_keeps_its_dual_value():
    model = lo.Model(MOMENTS)
    floors = [model.se / np.log(2) >= 1, model.se**1 / cp.log(2) >= 1]
    for floor in floors:
        model.minimize(cp.sum(model.power_mw), [floor])
    close(floors[1].dual_value, floors[0].dual_value, 1e-3)


def test_a_product_whose_factors_start_negative_is_not_unbounded():
    model = lo.Model(lo.closed_form(lo.Scenario(users_per_cell=1, antennas=16).drop(1)))
    r = cp.Variable(4)
    close(model.maximize(cp.prod(r - 0.5), [r >= 0.5, r <= model.se]).history[-1], 0.2130377, 1e-6)


def test_a_solvers_word_that_a_problem_is_unbounded_is_checked(monkeypatch):
    attempts = solving.attempts

    def first_says_unbounded(*arguments):
        yield cp.UNBOUNDED
        yield from attempts(*arguments)

    monkeypatch.setattr(solving, "attempts", first_says_unbounded)
    model, level = lo.Model(MOMENTS), cp.Variable()
    close(model.maximize(level, [model.se >= level]).history[-1], np.log2(1.885733), 1e-6)


def test_shannons_formula_with_a_bandwidth_gets_the_advice_that_works():
    model, hz = lo.Model(MOMENTS), cp.Variable(8, nonneg=True)
    x = cp.multiply(1e6 * np.tile([1, 2, 4, 8], 2), model.power_mw)
    budgets = [cp.sum(hz) <= 20e6, cp.sum(model.power_mw) <= 400]
    with pytest.raises(lo.SolverError, match=r"as -cp.rel_entr\(y, y \+ x\)"):
        model.maximize(cp.sum(cp.multiply(hz, cp.log(1 + x / hz))) / np.log(2), budgets)
    solution = model.maximize(cp.sum(-cp.rel_entr(hz, hz + x)) / np.log(2), budgets)
    close(solution.history[-1], 20e6 * np.log2(1 + 8e6 * 400 / 20e6), 1e-7)


def test_each_rule_belongs_to_a_class():
    """CVXPY turns classes into functions from time to time."""
    assert all(isinstance(kind, type) for kind in atoms.RULES)


@new_cvxpy
def test_a_start_must_fit_every_attribute_of_its_variable():
    model = lo.Model(MOMENTS)
    x = cp.Variable(8, nonneg=True, bounds=[-1, cp.Parameter(value=2)])
    for value in (-0.5, 3):
        with pytest.raises(lo.InputError, match="does not fit its attribute"):
            model.maximize(cp.sum(x), [x <= model.se], start={x: value})
