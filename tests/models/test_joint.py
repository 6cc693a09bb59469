"""Several models in one problem."""

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import Phase, given, settings

import lsfd_opt as lo
from tests.support import close, seeds


def moments_of(seed=1, **fields):
    return lo.closed_form(lo.Scenario(**{"users_per_cell": 2, "antennas": 64} | fields).drop(seed))


MOMENTS = moments_of()


def test_the_shortest_round_is_that_of_both_max_min_optima():
    up, down = lo.Model(MOMENTS), lo.Model(lo.Downlink(MOMENTS))
    joint, seen = lo.JointModel(up, down), []
    first, second = joint.minimize(1 / cp.min(up.se) + 1 / cp.min(down.se), callback=seen.append)
    close([first.se.min(), second.se.min()], [0.9151252, 1.8062655], 1e-6)
    close(down.station_power_mw.value, second.station_power_mw)
    assert (np.diff(first.history) <= 0).all()
    assert [len(solutions) for solutions in seen] == [2] * second.iterations
    assert joint.problem.status == cp.OPTIMAL


def test_one_set_of_powers_for_three_networks():
    models = [lo.Model(moments_of(correlation=x)) for x in (0, 0.5, 0.9)]
    same = [model.power_mw == models[0].power_mw for model in models[1:]]
    least = cp.min(cp.hstack([model.se for model in models]))
    solutions = lo.JointModel(*models).maximize(least, same)
    close(min(solution.se.min() for solution in solutions), 0.6110745, 1e-6)
    close(solutions[2].power_mw, solutions[0].power_mw, 1e-6)


def test_shared_powers_may_switch_a_user_off():
    models = [lo.Model(moments_of(correlation=x)) for x in (0, 0.9)]
    profit = sum(cp.sum(model.se[1:]) for model in models) - cp.sum(models[0].power_mw) / 10
    first, second = lo.JointModel(*models).maximize(
        profit, [models[0].power_mw == models[1].power_mw]
    )
    assert first.converged
    assert first.power_mw[0] < 1e-6 * first.history[-1]  # Its price is within the tolerance.
    assert abs(first.power_mw - second.power_mw).max() <= 1e-6 * first.power_mw.max()


@settings(max_examples=3, phases=[Phase.generate])
@given(seeds)
def test_independent_problems_in_any_order_and_units_have_their_own_optima(seed):
    rng = np.random.default_rng(seed)
    free = lo.Scenario(layout="cell-free", cells=4, users=3, pilots=2, antennas=2).drop(seed)
    systems = [
        moments_of(seed, users_per_cell=1),
        lo.Downlink(lo.closed_form(free)),
        lo.Downlink(moments_of(seed, users_per_cell=1, antennas=4, rician_factor_db=3)),
    ]
    systems = [systems[number] for number in rng.permutation(3)]
    models = [lo.Model(system) for system in systems]
    units = 10 ** rng.uniform(-3, 8, 3)
    fairness = sum(cp.log(cp.min(unit * x.se)) for unit, x in zip(units, models, strict=True))
    for system, solution in zip(systems, lo.JointModel(*models).maximize(fairness), strict=True):
        close(solution.se.min(), lo.max_min_se(system).se.min(), 1e-5)


def test_a_dual_value_is_the_slope_of_the_optimum():
    up, down = lo.Model(MOMENTS), lo.Model(lo.Downlink(MOMENTS))
    joint, budget = lo.JointModel(up, down), cp.Parameter(value=50)
    shared = cp.sum(up.power_mw) + cp.sum(down.power_mw) <= budget
    values, solutions = [], None
    for budget.value in (49, 51, 50):
        solutions = joint.maximize(
            cp.min(cp.hstack([up.se, down.se])), [shared], start_mw=solutions
        )
        values.append(solutions[0].history[-1])
    close(shared.dual_value, (values[1] - values[0]) / 2, 1e-3)


def test_infeasibility_is_proven_across_models():
    up, down = lo.Model(MOMENTS), lo.Model(lo.Downlink(MOMENTS))
    joint = lo.JointModel(up, down)
    least = sum(lo.min_power(x, 0.5).power_mw.sum() for x in (MOMENTS, lo.Downlink(MOMENTS)))
    floors, total = [up.se >= 0.5, down.se >= 0.5], cp.sum(up.power_mw) + cp.sum(down.power_mw)
    close(joint.minimize(total, floors)[0].history[-1], least, 1e-5)
    with pytest.raises(lo.InfeasibleError, match="Proven infeasible"):
        joint.minimize(total, [*floors, total <= 0.99 * least])
    with pytest.raises(lo.InfeasibleError, match="user 3 of model 1") as caught:
        joint.minimize(total, [down.se[3] >= 20])
    assert caught.value.users == (8 + 3,)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda a, b: lo.JointModel(), "at least one"),
        (lambda a, b: lo.JointModel([a, b]), r"JointModel\(first, second\)"),
        (lambda a, b: lo.JointModel(a, a), "given twice"),
        (lambda a, b: lo.JointModel(a, lo.Model(MOMENTS, tol=1e-3)), "the same solver"),
        (lambda a, b: a.maximize(a.se[0] + b.se[0]), "JointModel"),
        (lambda a, b: lo.JointModel(a, b).maximize(a.se[0]), "none of model 1's"),
        (lambda a, b: lo.JointModel(a, b).maximize(a.se[0] + b.se[0], start_mw=9), "one entry for"),
    ],
)
def test_bad_calls(call, message):
    with pytest.raises(lo.InputError, match=message):
        call(lo.Model(MOMENTS), lo.Model(MOMENTS))
