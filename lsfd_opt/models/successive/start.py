"""Choosing where the steps begin.

A downlink without a given start begins at equal shares, or at its max-min optimum if only that is
feasible.

A concave cost is steep near 0, so a tangent drives a small variable to 0, from where it never comes
back. A user whose rate is low only at the start would be lost in that way. So if the user's own
variables have such costs and no start values, the solution without those costs is a second start.
Both are followed roughly, and the steps go on from the one that is ahead.
"""

import contextlib
import dataclasses
from collections.abc import Collection, Sequence
from typing import Any

import cvxpy as cp
import numpy as np

from lsfd_opt.errors import InfeasibleError, InputError, LsfdError, SolverError
from lsfd_opt.inputs import Array
from lsfd_opt.models.rewrite.nonconvex import Linearised, Ratio, holds_marked, with_args
from lsfd_opt.models.successive.feasibility import feasible_start
from lsfd_opt.models.successive.joint_bound import Point
from lsfd_opt.models.successive.newton import small_downlinks
from lsfd_opt.models.successive.problem import Iterate, Problem
from lsfd_opt.models.successive.steps import steps

# A solve that only gives a start goes no further than this.
_ROUGH_TOL = 1e-3
_ROUGH_ITERATIONS = 30


def first_point(problem: Problem, start_mw: Sequence[Any], own: dict[int, Array]) -> Point:
    """`start_mw` has an entry for each model, which may be None."""
    point = [part.start(x) for part, x in zip(problem.bound.parts, start_mw, strict=True)]
    free = {n: part for n, part in small_downlinks(problem).items() if start_mw[n] is None}
    guesses = problem.guesses(own)

    def is_feasible(candidate: Point) -> bool:
        with contextlib.suppress(InputError):  # A term has the wrong sign there.
            return problem.judge_guess(candidate, guesses) is not None
        return False

    if not free or any(guess is None for guess in guesses) or is_feasible(point):
        return point
    fair = [free[n].fair_point() if n in free else x for n, x in enumerate(point)]
    return fair if is_feasible(fair) else point


def best_start(problem: Problem, point: Point, own: dict[int, Array]) -> Iterate:
    """A feasible iterate. `own` has the user's start values, by their variables' ids."""
    relaxed = _without_own_costs(problem, own)
    if relaxed is None:
        return feasible_start(problem, point, own)

    from_relaxed = None
    # Without its costs a problem may be unbounded or undefined. It then gives no start.
    with contextlib.suppress(LsfdError):
        free = _roughly_solved(relaxed, point, own)
        from_relaxed = _roughly_solved(problem, free.point, relaxed.by_id(free.own) | own)
    if from_relaxed is None:
        return feasible_start(problem, point, own)
    try:
        from_given = _roughly_solved(problem, point, own)
    except (InfeasibleError, SolverError):
        return from_relaxed
    return max(from_given, from_relaxed, key=lambda iterate: iterate.merit)


def _roughly_solved(problem: Problem, point: Point, own: dict[int, Array]) -> Iterate:
    settings = dataclasses.replace(problem.settings, iterations=_ROUGH_ITERATIONS, tol=_ROUGH_TOL)
    rough = Problem(problem.bound, problem.sense, problem.objective, problem.constraints, settings)
    current = feasible_start(rough, point, own)
    for step in steps(rough, current):
        current = step.iterate
    return current


def _without_own_costs(problem: Problem, own: dict[int, Array]) -> Problem | None:
    """None if the problem has no cost on variables that lack a start value."""
    unstarted = {variable.expr.id for variable in problem.tree.variables} - set(own)
    written = [problem.objective, *problem.constraints]
    objective, *constraints = (_without_costs(item, unstarted) for item in written)
    if all(new is old for new, old in zip([objective, *constraints], written, strict=True)):
        return None
    return Problem(problem.bound, problem.sense, objective, constraints, problem.settings)


def _without_costs(item: Any, variables: Collection[int]) -> Any:
    """The item with each cost on these variables alone held at its value for 0, if it has one."""
    if not holds_marked(item):
        return item
    if isinstance(item, Linearised | Ratio) and all(x.id in variables for x in item.variables()):
        with np.errstate(all="ignore"):
            at_zero = _with_zero_variables(item).value
        return cp.Constant(at_zero) if np.isfinite(at_zero).all() else item
    return with_args(item, [_without_costs(arg, variables) for arg in item.args])


def _with_zero_variables(expr: cp.Expression) -> cp.Expression:
    if isinstance(expr, cp.Variable):
        return cp.Constant(np.zeros(expr.shape))
    return expr.copy([_with_zero_variables(arg) for arg in expr.args]) if expr.args else expr
