import itertools
import subprocess
import sys

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given

import lsfd_opt as lo
from lsfd_opt.models import solving
from tests.support import (
    TABLES,
    close,
    expected,
    literal_sinr,
    random_network,
    reference_network,
    seeds,
)

ONE_USER = lo.Moments.from_sinr([1], [[0]], [1])


@given(seeds)
def test_the_bound_is_tight_and_below_the_true_se(seed):
    moments, rng = lo.closed_form(random_network(seed)), np.random.default_rng(seed)
    bound = lo.Model(moments)._bound
    centre, other = moments.max_power_mw * rng.uniform(0.01, 1, (2, moments.users))
    for power in (centre, other):
        surrogate = bound.surrogate(centre, 1e3, moments.max_power_mw, {}, muted=centre < 0)
        leaves = bound.stand_ins(surrogate, bound.leaves)
        fixed = [*surrogate.constraints, leaves["power_mw"] == power]
        cp.Problem(cp.Maximize(cp.sum(surrogate.z)), fixed).solve("CLARABEL")
        true = lo.evaluate(moments, power)
        gap = np.r_[true.se - leaves["se"].value, np.log(true.sinr) - leaves["log_sinr"].value]
        assert gap.min() >= -1e-6
        assert power is other or gap.max() <= 1e-6


@pytest.mark.alike
@pytest.mark.parametrize("name", TABLES)
def test_reference_optima_and_floors(name):
    moments, theirs = lo.closed_form(reference_network(name)), expected(name)["mmse"]["independent"]
    model, highest = lo.Model(moments), theirs["max_min_se"]
    close(model.maximize(cp.min(model.se)).se.min(), highest, 1e-6)
    least = model.minimize(cp.sum(model.power_mw), [model.se >= theirs["target_se"]])
    close(least.power_mw.sum(), theirs["min_total_power_mw"], 1e-6)
    assert (np.diff(least.history) <= 0).all()
    floored = model.maximize(cp.sum(model.se), [model.se >= 0.99 * highest])
    sinr = literal_sinr(moments, floored.power_mw, floored.weights)
    assert moments.prelog * np.log2(1 + sinr.min()) >= 0.99 * highest - 1e-6
    assert (np.diff(floored.history) >= 0).all()
    close([floored.history[-1], cp.sum(model.se).value], floored.sum_se)
    with pytest.raises(lo.InfeasibleError, match="Proven infeasible") as caught:
        model.maximize(cp.sum(model.se), [model.power_mw <= 500, model.se >= 1.01 * highest])
    assert (caught.value.proven, caught.value.constraints) == (True, (1,))


def test_160_users():
    moments = lo.closed_form(lo.Scenario(cells=16, users_per_cell=10).drop(1))
    model = lo.Model(moments)
    close(model.maximize(cp.min(model.se)).se.min(), lo.max_min_se(moments).se.min(), 0, 1e-5)


def test_own_variables_parameters_callback_and_warm_start(small):
    model, level, priority = lo.Model(small), cp.Variable(), cp.Parameter(8, nonneg=True)
    constraints = [model.se >= priority * level]
    for priority.value in (np.ones(8), np.arange(1.0, 9)):
        seen = []
        solution = model.maximize(level, constraints, callback=seen.append)
        close(level.value, lo.max_min_se(small, priority=priority.value).bracket[0], 1e-6)
        assert [s.iterations for s in seen] == list(range(1, solution.iterations + 1))
        close(model.problem.value, level.value, 1e-6)
        assert model.problem.status == "optimal"
    assert model.maximize(level, constraints, start_mw=solution).iterations < solution.iterations


def test_users_can_be_forced_off_and_come_back_from_off(paper):
    model = lo.Model(paper)
    off = model.maximize(cp.sum(model.se), [model.power_mw[:10] == 0])
    assert off.power_mw[:10].max() <= 1e-6
    close(off.sum_se, lo.max_sum_se(paper, priority=np.arange(20) >= 10, search=False).sum_se, 1e-6)
    back = model.maximize(cp.sum(model.se), start_mw=off)
    close(back.sum_se, lo.max_sum_se(paper, start_mw=back.power_mw, search=False).sum_se, 1e-6)
    assert back.sum_se > off.sum_se + 1


def test_infeasibility_says_what_is_known(small):
    model, best = lo.Model(small), lo.max_sum_se(small)
    least = lo.min_power(small, 0.1).power_mw.sum()

    def error(*constraints):
        with pytest.raises(lo.InfeasibleError) as caught:
            model.maximize(cp.sum(model.se), constraints)
        return caught.value

    clash = error(model.power_mw[1] <= 50, model.power_mw[0] >= 9, cp.sum(model.power_mw) <= 5)
    assert (clash.proven, clash.constraints) == (True, (1, 2))
    one = error(model.se[0] >= 0, model.se[3] >= 12)
    assert (one.proven, one.users, one.constraints) == (True, (3,), (1,))
    assert error(model.log_sinr >= 5).proven
    assert error(model.se >= 0.1, cp.sum(model.power_mw) <= 0.99 * least).proven
    met = model.maximize(
        cp.sum(model.se), [model.se >= 0.1, cp.sum(model.power_mw) <= 1.01 * least]
    )
    assert met.se.min() >= 0.1 - 1e-6
    unknown = error(cp.sum(model.se) >= 1.01 * best.sum_se)
    assert not unknown.proven
    assert "one may exist" in str(unknown)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda m: m.maximize(-cp.sum(cp.square(m.se))), "not concave.*model.se"),
        (lambda m: m.minimize(cp.sum(m.se)), "not convex"),
        (lambda m: m.maximize(m.se[0], [m.se <= 1]), r"Constraint 0.*model.se <= 1.*cp.minimum"),
        (lambda m: m.maximize(cp.Parameter(8, value=np.ones(8)) @ m.se), "nonneg=True"),
        (lambda m: m.maximize(m.se[0], [cp.sum(m.se) <= 9]), "r <= model.se"),
        (lambda m: m.maximize(cp.log(m.se[0]) - 0.1 * m.se[0]), "r <= model.se"),
        (
            lambda m: m.maximize(m.se[0], [m.power_mw <= cp.Variable(8, name="on", boolean=True)]),
            "on is integer",
        ),
        (lambda m: lo.Model(ONE_USER, solver="osqp"), "osqp has no exponential cones.*clarabel"),
        (lambda m: lo.Model(ONE_USER, solver="x"), "^(?!.*osqp).*Choose from"),
        (lambda m: lo.Model(ONE_USER, solver_options=3), "solver_options must be"),
        (lambda m: m.maximize(m.se), "real scalar"),
        (lambda m: m.maximize(m.se[0], [True]), "Constraint 0 is a bool"),
        (lambda m: m.maximize(m.se[0], [m.se >= cp.Parameter(name="floor")]), "floor has no value"),
        (lambda m: m.maximize(m.se[0] + cp.Variable()), "unbounded"),
        (lambda m: m.maximize(m.se[0], [lo.Model(ONE_USER).se >= 1]), "another Model"),
    ],
)
def test_bad_problems(small, call, message):
    with pytest.raises(lo.InputError, match=message):
        call(lo.Model(small))


def test_failures_are_never_convergence(small, monkeypatch):
    model = lo.Model(small, solver_options={"max_iter": 2})
    with pytest.raises(lo.SolverError):
        model.maximize(cp.min(model.se))
    model = lo.Model(small, iterations=1)
    with pytest.warns(lo.ConvergenceWarning):
        assert not model.maximize(cp.min(model.se)).converged
    ladder = solving._settings_to_try
    monkeypatch.setattr(solving, "_settings_to_try", lambda *a: [{"max_iter": 1}, *ladder(*a)])
    model = lo.Model(small)
    close(model.maximize(cp.min(model.se)).se.min(), lo.max_min_se(small).se.min(), 1e-6)


@pytest.mark.parametrize("noise_dbm", [-70, -130])
def test_far_below_and_far_above_the_papers_snr(noise_dbm):
    moments = lo.closed_form(
        lo.Scenario(users_per_cell=3, antennas=64, noise_dbm=noise_dbm).drop(4)
    )
    model, fair = lo.Model(moments), lo.max_min_se(moments).se.min()
    close(model.maximize(cp.min(model.log_sinr)).se.min(), fair, 1e-5)
    least = model.minimize(cp.sum(model.power_mw), [model.se >= fair / 2])
    close(least.power_mw.sum(), lo.min_power(moments, fair / 2).power_mw.sum(), 1e-5)


def test_an_se_far_below_the_solvers_tolerance():
    moments = lo.closed_form(lo.Scenario(users_per_cell=2, antennas=8, noise_dbm=-50).drop(1))
    model, fair = lo.Model(moments), lo.max_min_se(moments).se.min()
    assert fair < 1e-7
    close(model.maximize(cp.min(model.se)).se.min(), fair, 1e-6)


@pytest.mark.parametrize(
    "options",
    [{"max_iter": "many"}, {"max_iter": -1}, {"no_such": 1}, {"direct_solve_method": "x"}],
)
def test_bad_option_values(small, options):
    model = lo.Model(small, solver_options=options)
    with pytest.raises(lo.InputError, match="do not suit"):
        model.maximize(cp.sum(model.se))


def test_one_quiet_solve_is_not_convergence(small):
    best = lo.max_sum_se(small)
    model = lo.Model(small)
    solution = model.maximize(cp.sum(model.se), start_mw=best)
    assert solution.iterations >= 2
    assert np.diff(solution.history)[-2:].max() <= 1e-8 * best.sum_se


def test_ctrl_c_stops_scs():
    script = """
import cvxpy as cp, lsfd_opt as lo, os, scs, subprocess, sys
model = lo.Model(
    lo.closed_form(lo.Scenario().drop(0)), solver="scs",
    solver_options={"eps_abs": 0, "eps_rel": 0, "max_iters": 10**8},
)
solve = scs.SCS.solve
def interrupted(*a, **k):
    whom = "0, signal.CTRL_C_EVENT" if os.name == "nt" else f"{os.getpid()}, signal.SIGINT"
    press = f"import os, signal, time; time.sleep(0.3); os.kill({whom})"
    subprocess.Popen([sys.executable, "-c", press], stderr=subprocess.DEVNULL)
    scs.SCS.solve = None  # A retry would fail.
    return solve(*a, **k)
scs.SCS.solve = interrupted
model.maximize(cp.min(model.se))
"""
    # On Windows, Ctrl-C reaches all that share a console, so the script gets its own.
    console = getattr(subprocess, "CREATE_NEW_CONSOLE", 0)
    done = subprocess.run(
        [sys.executable, "-c", script],
        capture_output=True,
        text=True,
        timeout=60,
        creationflags=console,
    )
    assert done.stderr.strip().endswith("KeyboardInterrupt")


def test_a_model_that_would_not_fit_is_refused(paper, monkeypatch):
    monkeypatch.setenv("LSFD_OPT_MEMORY_GB", "1e-4")
    with pytest.raises(lo.InputError, match="Model of 20 users needs"):
        lo.Model(paper)


def test_a_failed_look_at_users_who_are_off_is_reported(small, monkeypatch):
    model, attempts = lo.Model(small), solving.attempts
    objective = cp.sum(model.se) - 100 * model.power_mw[0]
    iterations = model.maximize(objective).iterations

    def fail_from_now_on(solution):
        if solution.iterations == iterations - 1:
            calls = itertools.count()  # The confirming solve is the last to work.
            monkeypatch.setattr(
                solving, "attempts", lambda *a: iter(["failed"]) if next(calls) else attempts(*a)
            )

    with pytest.warns(lo.LsfdWarning, match="failed on the last check"):
        model.maximize(objective, callback=fail_from_now_on)
