"""check_solution: any closed form against a generic solver."""

from __future__ import annotations

from collections.abc import Mapping

import cvxpy as cp
import numpy as np
from numpy.typing import ArrayLike

from lsfd_opt import inputs
from lsfd_opt.checks import convex_problem
from lsfd_opt.checks.report import Check, Report, worst_error
from lsfd_opt.models.rescaled import Judged, RescaledProblem, Values, keeping_values
from lsfd_opt.models.rewrite import variables
from lsfd_opt.models.rewrite.smooth import Log
from lsfd_opt.models.solving import solver_name
from lsfd_opt.models.successive.describe import describe
from lsfd_opt.models.successive.feasibility import relaxed
from lsfd_opt.models.successive.resolution import small_summands

TOLERANCE = 1e-7
# A small residual is sensitive to its variables. Its value counts down to this share of that.
_LEAST_SHARE_OF_UNIT = 1e-2
# A term is reported as hardly checked if a mistake of this share of it would pass.
_LARGE_MISTAKE = 0.01
_FEASIBILITY = "share of the constraint's size"
_OPTIMALITY = "share of the objective"


def check_solution(
    problem: cp.Problem,
    solution: Mapping[cp.Variable, ArrayLike],
    *,
    solver: str = "clarabel",
    tol: float = TOLERANCE,
) -> Report:
    """Whether your values solve a convex problem, which may be real or complex and in any units.

    The check "feasible" names the constraint that is broken most. If that passes, "optimal" says
    how much better a solver's point is by your own objective. It fails too if no solve was accurate
    enough to show anything. The problem, its variables and its parameters are left as they were.

    Args:
        solution: {variable: value}. Other variables are optimised with these held.
        solver: an installed CVXPY solver.
        tol: the share of a constraint's size, and of the objective, that passes. A constant in the
            objective does not count.
    """
    merit, constraints = convex_problem.checked(problem)
    given = convex_problem.checked_values(problem, solution)
    tol = inputs.number("tol", tol, np.finfo(float).eps, 1)
    name = solver_name(solver, cones=False)
    caveat = "Not checked: whether your point is optimal."
    with keeping_values(problem.variables()):
        whole = RescaledProblem(merit, constraints, name)
        fitted, misfit = _fitted(problem, given, tol)
        completed = _completed(whole, fitted, name, tol)
        if completed is None:
            checks = [_nothing_shown("found no values for the variables that you left out", tol)]
        else:
            yours = whole.judge(completed)
            checks = [max(_feasible(problem, yours, tol), misfit, key=lambda check: check.error)]
            if checks[0].passed:
                checks.append(_optimal(whole, yours, list(solution), tol))
                caveat = _swamped(whole, yours, tol)
    return Report(checks=tuple(checks), solver=name, caveat=caveat)


def _fitted(problem: cp.Problem, given: Values, tol: float) -> tuple[Values, Check]:
    """The values made to fit attributes such as nonneg, and a check of how far that moved them."""
    fitted, moves = {}, []
    for variable in problem.variables():
        if (value := given.get(variable.id)) is not None:
            fitted[variable.id] = variables.projected(variable, value)
            moves.append(
                (worst_error(fitted[variable.id] - value, abs(value).max()), variable.name())
            )
    error, name = max(moves)
    where = (
        f"{name} breaks its own attributes, such as nonneg or bounds, by {error:.2g} of its size"
    )
    return fitted, Check(
        name="feasible", error=error, tolerance=tol, measure=_FEASIBILITY, where=where
    )


def _completed(whole: RescaledProblem, given: Values, solver: str, tol: float) -> Values | None:
    """With the best values for the other variables, or else those that break the least."""
    if len(given) == len(whole.tree.variables):
        return given
    merit = convex_problem.held(whole.tree.objective.expr, given)
    held = [convex_problem.held(row.constraint, given) for row in whole.tree.rows]
    if not convex_problem.is_defined([merit, *held]):
        return whole.judge(given).values
    rest = RescaledProblem(merit, [each for each in held if each.variables()], solver)
    if answers := [x.point for x in rest.answers_from_afar() if x.point.worst_violation <= tol]:
        return given | max(answers, key=lambda point: point.merit).values

    whole.judge(given)  # For the constraints' sizes.
    level = cp.Variable(nonneg=True)
    pairs = zip(whole.tree.rows, held, strict=True)
    loose = [convex_problem.held(relaxed(row, level), given) for row, x in pairs if x.variables()]
    answers = [
        x.point for x in RescaledProblem(-level, loose, solver).answers({level.id: np.ones(())})
    ]
    if answers and whole.judge(given | answers[-1].values).worst_violation > tol:
        return given | answers[-1].values
    return None


def _feasible(problem: cp.Problem, yours: Judged, tol: float) -> Check:
    error, where = yours.worst_violation, ""
    if error > 0:
        number = int(np.argmax([each.max() for each in yours.violations]))
        amount = f"broken by {error:.2g} of its size" if np.isfinite(error) else "undefined"
        entry = _entry(yours.violations[number])
        where = f"constraint {number}, {describe(problem.constraints[number])}, is {amount}"
        where += f" at entry {entry}" if entry else ""
    if np.isnan(yours.merit) and error <= tol:
        error, where = np.inf, "the objective is undefined or infinite at your point"
    return Check(name="feasible", error=error, tolerance=tol, measure=_FEASIBILITY, where=where)


def _optimal(whole: RescaledProblem, yours: Judged, given: list[cp.Variable], tol: float) -> Check:
    """The scales of a wrong point could hide the optimum, so the solver also starts without it."""
    answers = [*whole.answers(yours.values), *whole.answers_from_afar()]
    answers = [x for x in answers if x.point.worst_violation <= tol]
    if not answers:
        return _nothing_shown("gave no accurate answer. The problem may be unbounded", tol)
    best = max(answers, key=lambda x: x.point.merit - x.owed_to_violations(x.point))
    theirs = best.point
    gain = theirs.merit - yours.merit
    unit = max(theirs.unit, yours.unit)
    if gain + best.owed_to_violations(yours) < -tol * unit:
        return _nothing_shown(f"ended {-gain / unit:.2g} of the objective behind your point", tol)

    # A logarithm's value depends on its argument's unit, and so is no measure of its size.
    if not any(isinstance(rule, Log) for rule in whole.tree.rules.values()):
        value = max(abs(theirs.merit), abs(yours.merit))
        unit = float(np.clip(value, _LEAST_SHARE_OF_UNIT * unit, unit))
    error = max(gain - best.owed_to_violations(theirs), 0) / unit
    where = ""
    if error > 0:
        difference = _largest_difference(given, yours, theirs)
        where = f"the solver's point is better by {gain:.3g}. {difference}"
    return Check(name="optimal", error=error, tolerance=tol, measure=_OPTIMALITY, where=where)


def _swamped(whole: RescaledProblem, yours: Judged, tol: float) -> str:
    """A sentence on each term of the objective in which even a large mistake would pass."""
    whole.judge(yours.values)
    small = small_summands(whole.tree.objective, np.ones(()), tol / _LARGE_MISTAKE * yours.unit)
    return "\n".join(
        f"Hardly checked: the term {describe(term.expr)}, which is {size / yours.unit:.0e} of the "
        "objective."
        for term, size in small
    )


def _largest_difference(given: list[cp.Variable], yours: Judged, theirs: Judged) -> str:
    """Relative to each variable's largest entry."""

    def relative(variable: cp.Variable) -> float:
        both = np.array([yours.values[variable.id], theirs.values[variable.id]])
        return worst_error(both[0] - both[1], abs(both).max())

    variable = max(given, key=relative)
    mine, other = (np.asarray(point.values[variable.id]) for point in (yours, theirs))
    difference = abs(mine - other)
    mine, other = mine.flat[difference.argmax()], other.flat[difference.argmax()]
    return f"{variable.name()}{_entry(difference)} differs most: {mine:.6g} against its {other:.6g}"


def _entry(values: np.ndarray) -> str:
    """The index of the largest, such as [2, 0]; nothing for one number."""
    index = np.unravel_index(values.argmax(), values.shape)
    return str([int(each) for each in index]) if values.ndim else ""


def _nothing_shown(reason: str, tol: float) -> Check:
    where = f"nothing was shown, since the solver {reason}. Try another solver, or a larger tol"
    return Check(
        name="solver failure", error=np.inf, tolerance=tol, measure="accuracy", where=where
    )
