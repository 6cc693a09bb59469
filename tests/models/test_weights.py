"""Terms of very different weight: each is optimised, or a warning names it."""

import warnings

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import lsfd_opt as lo
from tests.support import close, random_network, seeds

FAIR_SE = 1.2318452444813632
NEED = 20e6 * FAIR_SE / 2
LEAST_MW = 72.55851
# Model stops at gains of 1e-8 a step, and meets rows to 1e-6.
ACCURACY = 1e-5


@pytest.fixture(scope="module")
def moments():
    return lo.closed_form(lo.Scenario(users_per_cell=2, antennas=64).drop(3))


@pytest.fixture
def model(moments):
    return lo.Model(moments)


@pytest.mark.parametrize("kink_mw", [2000, 20])
def test_a_cap_holds_beside_a_heavy_penalty(model, kink_mw):
    total = cp.sum(model.power_mw)
    cap = total + 1e9 * cp.pos(total - kink_mw) <= 20
    solution = model.maximize(cp.min(model.se), [cap])
    close([solution.power_mw.sum(), solution.se.min()], [20, 0.2264968], 1e-6)
    assert cap.violation() <= 20e-6


def test_far_pieces_change_nothing(model):
    penalty = 1e6 * cp.pos(cp.sum(model.power_mw) - 2000)
    for objective in (
        cp.min(model.se) - penalty,
        cp.min(cp.minimum(model.se, 1e12)),
        cp.min(cp.minimum(model.se, np.inf)),
        cp.sum_smallest(cp.hstack([model.se, np.array([1e12])]), 1),
    ):
        close(model.maximize(objective).se.min(), FAIR_SE, 1e-6)


PENALTIES = {
    "sum": cp.sum,
    "sum_squares": cp.sum_squares,
    "norm": cp.norm,
    "max": cp.max,
    "huber": lambda x: cp.sum(cp.huber(x)),
    "power": lambda x: cp.sum(cp.power(x, 1.5)),
    "sum_largest": lambda x: cp.sum_largest(x, 3),
    "cummax": lambda x: cp.sum(cp.cummax(x)),
    "quad_form": lambda x: cp.quad_form(x, np.eye(x.size)),
}


@pytest.mark.alike
@pytest.mark.parametrize("weight", [1, 1e9])
@pytest.mark.parametrize("name", PENALTIES)
def test_a_soft_floor_that_can_be_met_is_met_with_the_least_power(model, name, weight):
    shortfall = cp.pos(NEED - 20e6 * model.se)
    objective = cp.sum(model.power_mw) / 1000 + weight * PENALTIES[name](shortfall)
    solution = model.minimize(objective)
    close([solution.power_mw.sum(), 1000 * objective.value], LEAST_MW, 1e-6)
    close(solution.history[-1], objective.value)
    # A step may give back what the one before gained from a hinge's tolerance of 1e-7.
    assert np.diff(solution.history).max() <= 1e-6 * objective.value


def test_other_ways_to_write_a_soft_floor(model):
    watts, rate, x = cp.sum(model.power_mw) / 1000, 20e6 * model.se, cp.Variable(8)
    for cost, constraints in [
        (-cp.sum(cp.minimum(rate, NEED)), []),
        (cp.sum_squares(x - NEED), [x <= rate]),
        (0, [cp.sum(cp.pos(NEED - rate)) <= 0]),
    ]:
        close(model.minimize(watts + cost, constraints).power_mw.sum(), LEAST_MW, ACCURACY)
    with warnings.catch_warnings():
        # The last digits of x, at 1e7, may show in an objective of 0.07.
        warnings.filterwarnings("ignore", "The objective's value is worse")
        solution = model.minimize(watts + cp.norm1(x - NEED), [x <= rate])
    close(solution.power_mw.sum(), LEAST_MW, 1e-6)


def test_a_cell_free_downlink():
    scenario = lo.Scenario.preset("cell-free-book", cells=16, users=8, pilots=4, side_m=400)
    model = lo.Model(lo.Downlink(lo.closed_form(scenario.drop(1))))
    total = cp.sum(model.power_mw)
    soft = model.minimize(total / 1000 + cp.sum(cp.pos(20e6 - 20e6 * model.se)))
    close(soft.power_mw.sum(), 1.812427, ACCURACY)
    fair = model.maximize(cp.min(model.se) - 1e6 * cp.pos(total - 2000))
    close(fair.se.min(), 2.220640, ACCURACY)


def test_a_term_that_is_too_small_is_named(model):
    watts, rate, x = cp.sum(model.power_mw) / 1000, 20e6 * model.se, cp.Variable(8)
    for large, constraints in [
        (cp.sum(x), [x <= rate, x <= NEED]),
        (1e9 * cp.sum(cp.minimum(rate, NEED)), []),  # Rounding hides the power.
        (-cp.sum(cp.pos(20 * NEED - rate)), []),  # The floor is out of reach.
    ]:
        with pytest.warns(lo.LsfdWarning, match=r"model.power_mw.* / 1000.*too small") as said:
            model.maximize(large - watts, constraints)
        assert [warning.filename for warning in said] == [__file__]


@pytest.mark.parametrize("weight", 10.0 ** np.arange(-8, -2))
def test_a_small_term_is_right_unless_it_is_named(model, weight):
    x = cp.Variable(8)
    objective = weight * cp.sum(x) - cp.sum(model.power_mw) / 1000
    constraints = [x <= 20e6 * model.se, x <= NEED]
    if weight < 3e-6:
        close(model.maximize(objective, constraints).power_mw.sum(), LEAST_MW, 1e-4)
    else:
        with pytest.warns(lo.LsfdWarning, match=r"model.power_mw.*too small"):
            model.maximize(objective, constraints)


def test_terms_that_were_optimised_to_zero_give_no_warning(model):
    x, slack = cp.Variable(), cp.Variable(nonneg=True)
    each_se = sum(model.se[user] for user in range(8))
    costs = 100 * model.power_mw[0] + cp.square(x - 3) + 1e-3 * slack
    solution = model.maximize(each_se - costs, [slack >= 0.1 - model.se[1]])
    assert solution.power_mw[0] < 1e-4
    close(x.value, 3, 1e-2)


def test_a_kink_that_cannot_be_hit_is_reported(model):
    total = cp.sum(model.power_mw)
    with pytest.warns(lo.LsfdWarning, match="worse than `history`.*Lower that weight"):
        solution = model.maximize(cp.min(model.se) - 1e15 * cp.abs(total - 20 / 3))
    close(solution.power_mw.sum(), 20 / 3, 1e-6)
    pinned = 1e15 * cp.abs(model.power_mw[0] - 1 / 3)
    with pytest.warns(lo.LsfdWarning, match="Constraint 0.*is violated"):
        model.maximize(cp.min(model.se), [total + pinned <= 20])


def test_a_hinge_with_no_room_beside_its_kink(model):
    total = cp.sum(model.power_mw)
    solution = model.maximize(cp.min(model.se), [cp.pos(total - 20) <= 0, total >= 20])
    close(solution.se.min(), 0.2264968, 1e-6)


def unique_problem(model, moments, form):
    """An objective to maximise and constraints, with one stationary value, in bit/s and watts."""
    rate, watts = 20e6 * model.se, model.power_mw / 1000
    floor = 20e6 * lo.max_min_se(moments).se.min() / 2
    return [
        (cp.min(rate), []),
        (-cp.sum(watts), [rate >= floor]),
        (cp.min(model.se), [cp.sum(watts) <= moments.max_power_mw.min() / 2000]),
    ][form]


weights = st.integers(-3, 9).map(lambda exponent: 10.0**exponent)
few = settings(max_examples=5)


@few
@given(seeds, st.integers(0, 2), weights, st.sampled_from(sorted(PENALTIES)))
def test_an_inactive_penalty_changes_no_answer(seed, form, weight, name):
    moments = lo.closed_form(random_network(seed, spread_db=15))
    model = lo.Model(moments)
    objective, constraints = unique_problem(model, moments, form)
    plain = model.maximize(objective, constraints).history[-1]
    penalty = weight * PENALTIES[name](cp.pos(model.power_mw - 2 * moments.max_power_mw))
    penalised = [c.expr + penalty <= 0 for c in constraints]
    model.maximize(objective - penalty, penalised)
    close(objective.value, plain, ACCURACY)


@few
@given(seeds, st.integers(0, 2), weights)
def test_a_redundant_constraint_changes_no_answer(seed, form, weight):
    moments = lo.closed_form(random_network(seed, spread_db=15))
    model, level = lo.Model(moments), cp.Variable()
    objective, constraints = unique_problem(model, moments, form)
    plain = model.maximize(objective, constraints).history[-1]
    redundant = [
        weight * model.se >= -1,
        cp.sum(model.power_mw) <= 2000 * (1 + weight),
        level <= 2 * abs(plain) * (1 + weight),
        weight * cp.sum(cp.pos(model.power_mw - 1000)) <= 1,
        *(weight * c.expr <= 0 for c in constraints),
    ]
    model.maximize(level, [level <= objective, *constraints, *redundant])
    close(objective.value, plain, ACCURACY)


@few
@given(seeds, weights, st.sampled_from([0.5, 1.5]))
def test_a_slack_variable_gives_what_the_hinge_gives(seed, weight, share_of_fair):
    moments = lo.closed_form(random_network(seed, spread_db=15))
    model, slack = lo.Model(moments), cp.Variable(nonneg=True)
    fair = lo.max_min_se(moments)
    cost = cp.sum(model.power_mw) / fair.power_mw.sum()
    shortfall = share_of_fair - model.se / fair.se.min()
    with warnings.catch_warnings():
        # Beside a heavy floor that is out of reach, the power is rightly named.
        warnings.filterwarnings("ignore", "The objective's term.*too small")
        hinge = model.minimize(cost + 10 * weight * cp.max(cp.pos(shortfall))).history[-1]
        by_hand = model.minimize(cost + 10 * weight * slack, [slack >= shortfall]).history[-1]
    close(hinge, by_hand, ACCURACY)
