"""Concave costs on a user's own variables, and where their solves start."""

import cvxpy as cp
import numpy as np
import pytest

import lsfd_opt as lo
from tests.support import close

MOMENTS = lo.closed_form(lo.Scenario(users_per_cell=2, antennas=64).drop(1))
MAX_MIN_SE = 0.91512517
# Each cost, and what SLSQP reaches from full power on the true SE.
RATE_COSTS = {
    "log1p": (lambda r: 0.05 * cp.log1p(r / 1e-3), 16.3832),
    "exp": (lambda r: 0.2 * (1 - cp.exp(-r / 0.01)), 17.7797),
    "sqrt": (lambda r: 0.1 * cp.sqrt(r), 17.9552),
    "saturating": (lambda r: 0.2 * (1 - 0.01 / (r + 0.01)), 17.7848),
}


def profit_problem(cost, hz=1.0):
    model, rate = lo.Model(MOMENTS), cp.Variable(8, nonneg=True, name="rate")
    objective = cp.sum(rate) / hz - cp.sum(model.power_mw) / 100 - cp.sum(cost(rate / hz))
    return model, rate, objective, [rate <= hz * model.se]


@pytest.mark.alike
@pytest.mark.parametrize("name", RATE_COSTS)
def test_a_mild_cost_on_rates_leaves_the_users_on(name):
    cost, reached = RATE_COSTS[name]
    model, _, objective, constraints = profit_problem(cost, hz=20e6)
    assert model.maximize(objective, constraints).history[-1] >= reached
    assert objective.value >= reached


def test_a_cost_behind_another_variable_starts_as_well():
    model, rate, profit, constraints = profit_problem(lambda r: 0 * r)
    fee, (cost, reached) = cp.Variable(), RATE_COSTS["log1p"]
    solution = model.maximize(profit - fee, [*constraints, fee >= cp.sum(cost(rate))])
    assert solution.history[-1] >= reached


def test_a_leftover_value_changes_nothing():
    model, rate, objective, constraints = profit_problem(RATE_COSTS["sqrt"][0])
    first = model.maximize(objective, constraints)
    rate.value = np.zeros(8)
    close(model.maximize(objective, constraints).history, first.history, 1e-12)


@pytest.mark.alike
@pytest.mark.parametrize("exponent", [0.1, 0.25, 0.4, 0.9])
@pytest.mark.parametrize("nonneg", [True, False])
def test_a_root_of_a_slack_goes_to_zero(exponent, nonneg):
    model, slack = lo.Model(MOMENTS), cp.Variable(8, nonneg=nonneg)
    objective = cp.sum(slack**exponent)
    solution = model.minimize(objective, [model.se + slack >= 0.9 * MAX_MIN_SE, slack >= 0])
    assert solution.converged
    assert objective.value == 0
    assert solution.se.min() >= 0.9 * MAX_MIN_SE * (1 - 1e-6)


@pytest.mark.parametrize("exponent", [0.1, 0.25])
def test_a_slack_that_is_needed_equals_a_hinge(exponent):
    model, slack = lo.Model(MOMENTS), cp.Variable(8, nonneg=True)
    price = cp.sum(model.power_mw) / 1000
    by_slack = model.minimize(cp.sum(slack**exponent) + price, [model.se + slack >= 2.5])
    by_hinge = model.minimize(cp.sum(cp.pos(2.5 - model.se) ** exponent) + price)
    close(by_slack.history[-1], by_hinge.history[-1], 1e-5)


def test_no_step_is_worth_less_than_a_feasible_start():
    """Two users are on. Waking the others, as a start otherwise does, would cost more."""
    model, rate, objective, constraints = profit_problem(lambda r: 1.5 * r**0.1)
    start = lo.evaluate(MOMENTS, 50 * (np.arange(8) < 2))
    worth = start.sum_se - 1 - 1.5 * np.sum(start.se**0.1)
    solution = model.maximize(objective, constraints, start_mw=start, start={rate: start.se})
    assert solution.history.min() >= worth


def test_a_start_with_users_off_is_kept_under_a_steep_cost_on_power():
    model = lo.Model(MOMENTS)
    start = lo.evaluate(MOMENTS, 50 * (np.arange(8) < 2))
    objective = cp.sum(model.se) - cp.sum(model.power_mw**0.1)
    solution = model.maximize(objective, start_mw=start)
    close(solution.history[0], start.sum_se - 2 * 50**0.1, 1e-6)


def test_an_infeasible_start_still_leads_to_an_answer():
    model, rate, objective, constraints = profit_problem(RATE_COSTS["sqrt"][0])
    solution = model.maximize(objective, constraints, start={rate: 100})
    assert solution.converged
    close(rate.value, solution.se, 0, 1e-6)


def test_a_saturated_cost_in_a_constraint_asks_for_a_lower_start():
    model = lo.Model(MOMENTS)
    few_on = [cp.sum(1 - cp.exp(-model.power_mw)) <= 5]
    with pytest.raises(lo.InfeasibleError, match=r"one may exist.*lower start_mw"):
        model.maximize(cp.sum(model.se), few_on)
    assert model.maximize(cp.sum(model.se), few_on, start_mw=1).sum_se >= 21.08


def test_the_advice_on_rate_variables_says_when_it_applies():
    model = lo.Model(MOMENTS)
    with pytest.raises(lo.InputError, match=r"may send at less than its SE.*another problem"):
        model.maximize(model.se[0] - model.se[1], [model.power_mw[1] >= 100])


@pytest.mark.parametrize(
    ("start", "message"),
    [
        (lambda model, rate: 1.0, "start must be a Mapping.*start_mw"),
        (lambda model, rate: {rate[0]: 1}, "whole cp.Variable"),
        (lambda model, rate: {cp.Variable(): 1}, "that this problem uses"),
        (lambda model, rate: {model.power_mw: 1}, "start_mw"),
        (lambda model, rate: {rate: [1, 2]}, "start of rate has shape"),
        (lambda model, rate: {rate: np.nan}, "start of rate is nan"),
        (lambda model, rate: {rate: -1}, "does not fit its attribute nonneg"),
    ],
)
def test_bad_starts(start, message):
    model, rate, objective, constraints = profit_problem(cp.sqrt)
    with pytest.raises(lo.InputError, match=message):
        model.maximize(objective, constraints, start=start(model, rate))
