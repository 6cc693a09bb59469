"""Finding a feasible start.

Convex constraints on the powers and amplitudes are met exactly. The worst violation of the others,
and of the atoms' domains, is then lowered by the same solves as any objective.
"""

import dataclasses
from typing import NamedTuple

import cvxpy as cp
import numpy as np
from cvxpy.constraints import Inequality, NonNeg

from lsfd_opt.inputs import Array
from lsfd_opt.models import solving
from lsfd_opt.models.rewrite import units
from lsfd_opt.models.rewrite.nonconvex import holds_marked
from lsfd_opt.models.rewrite.scaled import ScaledTree
from lsfd_opt.models.rewrite.tree import ConstraintRow, Tree
from lsfd_opt.models.successive import amplitudes, infeasible, turns
from lsfd_opt.models.successive.bound import AMPLITUDE
from lsfd_opt.models.successive.joint_bound import DORMANT, FLOOR_SHARE, Point
from lsfd_opt.models.successive.problem import ACCURACY, FEASIBLE, Iterate, Problem
from lsfd_opt.models.successive.steps import first_iterate, steps

# Users who are off at the start are raised to this SINR, so that the first bound can move them.
_START_SINR = 1e-5
# Under a cost p^a, a transmitter that is off costs at most this share of what its limit would.
_DORMANT_COST = 1e-10
# An amplitude is the root of a power, so a constraint on it would see the usual dormant one.
_DORMANT_WITH_AMPLITUDES = 1e-22
# A solver tells a power from zero down to this share of its scale.
_RESOLUTION = 1e-6
# A power above this share of its scale is clearly not zero.
_CLEARLY_POSITIVE = 1e-2
# Added under the logarithms that spread the powers, since some may be forced to zero.
_LOG_OFFSET = 1e-4
# A power held below this share of its limit counts as forced off.
_NO_POWER = 1e-28
_MOST_ROUNDS = 12
# The search minimises the worst violation plus this offset, which keeps its variable away from 0.
_OFFSET = 2
_SEARCH_ITERATIONS = 500
_SEARCH_TOL = 1e-8
# A relative violation above this is too large to come from stale sizes, so the search ends.
_CLEAR_VIOLATION = 1e-3


class _Closest(NamedTuple):
    """The point with the least violation, and the values of the user's variables by their ids."""

    point: Point
    own: dict[int, Array]
    violation: float
    converged: bool


def feasible_start(problem: Problem, start: Point, own: dict[int, Array]) -> Iterate:
    """A feasible iterate at which the objective is defined, and no worse than a feasible start.

    `own` has the start values that the user gave, by their variables' ids.
    """
    bound = problem.bound
    exponent = min((rule.root or 1 for rule in problem.tangents), default=1)
    bound.muted[:] = False
    has_amplitudes = problem.with_amplitudes.any()
    dormant = _DORMANT_WITH_AMPLITUDES if has_amplitudes else DORMANT
    bound.hold_dormant_at(min(dormant, _DORMANT_COST ** (1 / exponent)))
    point = bound.with_faint_users_raised(start, _START_SINR)
    exact = [c for c in problem.constraints if not bound.reads(c) and not holds_marked(c)]
    on_powers = [c for c in exact if not bound.reads(c, AMPLITUDE)]
    powers_only = _without_objective(problem, on_powers)

    inside = point
    if on_powers and (powers_only.tree.variables or powers_only.judge(point, []) is None):
        powers = _interior_powers(problem, powers_only.tree)
        bound.floor = np.minimum(bound.floor, FLOOR_SHARE * powers)
        point = bound.above_floor(point)
        inside = bound.with_powers(point, powers)

    guesses = problem.guesses(own)
    if has_amplitudes:
        inside = turns.least_violating(problem, inside, guesses)
        if len(exact) > len(on_powers) and problem.judge_guess(inside, guesses) is None:
            inside = amplitudes.meeting(problem, exact, inside)
        point = inside
    found = first_iterate(problem, point, guesses).iterate
    if found is None and inside is not point:
        found = first_iterate(problem, inside, guesses).iterate
    # Raising the users who are off can break a constraint, or cost much under a steep cost.
    floored = bound.above_floor(start)
    is_unchanged = all(map(np.array_equal, floored, point))
    given = None if is_unchanged else problem.judge_guess(floored, guesses)
    if given is not None and (found is None or given.merit > found.merit):
        return given
    if found is None:
        found = _search(problem, inside, own, on_powers)
    return found


def _without_objective(problem: Problem, constraints: list[cp.Constraint]) -> Problem:
    return Problem(problem.bound, cp.Minimize, cp.Constant(0), constraints, problem.settings)


def _interior_powers(problem: Problem, on_powers: Tree) -> Array:
    """Powers that meet the constraints `on_powers`, and are zero only where those force it.

    Each round looks again, on a finer scale, at the powers that the last could not tell from zero.
    """
    bound = problem.bound
    settings = problem.settings
    scale = bound.limit
    own = None
    for _ in range(_MOST_ROUNDS):
        units.measure(on_powers, bound.totals(scale), own)
        x = cp.Variable(len(scale), nonneg=True)
        powers = cp.multiply(scale, x)
        scaled = ScaledTree(on_powers, bound.totals(powers))
        limits = [*bound.within_limits(powers), cp.multiply(scale == 0, x) <= 1]
        spread = cp.Maximize(cp.sum(cp.log(x + _LOG_OFFSET)))
        centring = cp.Problem(spread, scaled.constraints + limits)
        what = "a feasibility problem"
        if not solving.solve(centring, what, settings.solver, ACCURACY, settings.options):
            copies = dict(zip((row.constraint for row in on_powers.rows), scaled.rows, strict=True))
            raise infeasible.conflict(problem, copies, [*scaled.ties, *limits])

        own = scaled.own_values()
        scale = np.minimum(scale * np.maximum(x.value, _RESOLUTION), bound.limit)
        scale = np.where(scale > _NO_POWER * bound.limit, scale, 0)
        if (x.value > _CLEARLY_POSITIVE).all():
            break
    return np.asarray(scale)


def _search(
    problem: Problem, point: Point, own: dict[int, Array], on_powers: list[cp.Constraint]
) -> Iterate:
    """Lower the worst violation until the problem has a first iterate, or raise and say why not.

    A constraint joins once the domains inside it are met, and each round sizes them afresh.
    """
    met = set(map(id, on_powers))
    wanted = [c for c in problem.constraints if id(c) not in met] + _domains(problem.tree)
    everything = _without_objective(problem, wanted + on_powers)
    closest = _Closest(point, own, violation=np.inf, converged=True)

    for _ in range(_MOST_ROUNDS if wanted else 0):
        everything.measure(closest.point, everything.guesses(closest.own))
        rows = [row for row in everything.tree.rows[: len(wanted)] if row.defined]
        violation_before = closest.violation
        closest = _lower_violation(problem, rows, on_powers, closest)
        if closest.violation <= FEASIBLE:
            found = first_iterate(problem, closest.point, problem.guesses(closest.own)).iterate
            if found is not None:
                return found
        stalled = len(rows) == len(wanted) and abs(closest.violation - violation_before) < FEASIBLE
        if stalled or closest.violation > _CLEAR_VIOLATION:
            break

    everything.measure(closest.point, everything.guesses(closest.own))
    if not wanted or all((row.violation() <= FEASIBLE).all() for row in everything.tree.rows):
        problem.measure(closest.point, problem.guesses(closest.own))
        if problem.tree.objective.defined:  # Nothing is violated, so the fault is the solver's.
            what = "the first step of the model"
            raise solving.failure(what, problem.settings.solver, "no usable answer")
    raise infeasible.explain(problem, everything.tree, closest.point, closest.converged)


def _domains(tree: Tree) -> list[cp.Constraint]:
    """The convex inequalities that the atoms' arguments must meet."""
    constraints = (c for term in tree.terms if term.kind == "atom" for c in term.expr._domain())
    return [c for c in constraints if isinstance(c, Inequality) and c.is_dcp()]


def _lower_violation(
    problem: Problem, rows: list[ConstraintRow], on_powers: list[cp.Constraint], start: _Closest
) -> _Closest:
    """Minimise the worst violation of `rows`, relative to their sizes, until it is below 0."""
    level = cp.Variable(name="violation")
    loosened = [relaxed(row, level - _OFFSET) for row in rows]
    constraints = [*on_powers, *loosened, level >= _OFFSET - 1]
    settings = dataclasses.replace(problem.settings, iterations=_SEARCH_ITERATIONS, tol=_SEARCH_TOL)
    search = Problem(problem.bound, cp.Minimize, level, constraints, settings)

    first = first_iterate(search, start.point, search.guesses(start.own))
    if first.iterate is None:
        raise solving.failure("the search for a feasible point", settings.solver, first.status)
    current = first.iterate
    converged = start.converged
    further = steps(search, current)
    while -current.merit >= _OFFSET and (step := next(further, None)) is not None:
        current = step.iterate
        converged = step.converged

    own = start.own | search.by_id(current.own)
    return _Closest(current.point, own, violation=-current.merit - _OFFSET, converged=converged)


def relaxed(row: ConstraintRow, allowed: cp.Expression) -> cp.Constraint:
    """An inequality that may be violated by the share `allowed` of its size. Others stay."""
    if isinstance(row.constraint, Inequality):
        return cp.multiply(1 / row.size, row.constraint.expr) <= allowed
    if isinstance(row.constraint, NonNeg):
        return cp.multiply(-1 / row.size, row.constraint.expr) <= allowed
    return row.constraint
