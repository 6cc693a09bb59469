"""A convex problem without a network, solved in any units and judged as the user wrote it."""

import contextlib
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import cvxpy as cp
import numpy as np

from lsfd_opt.inputs import Array
from lsfd_opt.models import solving
from lsfd_opt.models.rewrite import units
from lsfd_opt.models.rewrite.scaled import ScaledTree
from lsfd_opt.models.rewrite.tree import Tree

_ACCURACY = 1e-11
# From far away, an answer may only show the scales for the next solve.
_MOST_ROUNDS = 8
# The rounds end once an accurate one changes the objective by less than this share of its unit.
_SETTLED = 1e-3

# A value for each of some variables, by their ids.
Values = dict[int, Array]


class Judged(NamedTuple):
    """A point in the user's own terms.

    Attributes:
        merit: the objective, with the sign that makes larger better. NaN if it is undefined.
        unit: how much the objective changes if each variable changes by about itself.
        violations: for each constraint, relative to its size.
    """

    values: Values
    merit: float
    unit: float
    violations: list[Array]

    @property
    def worst_violation(self) -> float:
        return max((float(each.max()) for each in self.violations), default=0)


class Answer(NamedTuple):
    """An accurate solve. `prices` are what breaking each constraint by its size would gain."""

    point: Judged
    prices: list[float]

    def owed_to_violations(self, point: Judged) -> float:
        """To first order, the most merit that a point near this one has from breaking them."""
        pairs = zip(self.prices, point.violations, strict=True)
        return sum(price * float(violation.max()) for price, violation in pairs)


class RescaledProblem:
    """Maximise `merit`."""

    def __init__(self, merit: cp.Expression, constraints: list[cp.Constraint], solver: str) -> None:
        self.tree = Tree({}, merit, constraints)
        self._solver = solver

    def judge(self, given: Mapping[int, Array]) -> Judged:
        """Variables without a value are put at their likely sizes."""
        tree = self.tree
        units.measure(tree, {}, [given.get(x.expr.id) for x in tree.variables])
        units.tighten(tree)
        tree.measure_from_leaves(tolerance=0)  # No penalty is waived for being nearly inactive.
        merit = float(np.real(tree.objective.value.item()))
        judged = Judged(
            values={x.expr.id: x.value for x in tree.variables},
            merit=merit if tree.objective.defined and np.isfinite(merit) else np.nan,
            unit=tree.objective_unit,
            violations=[row.violation() for row in tree.rows],
        )
        tree.measure_from_leaves()
        return judged

    def answers(self, start: Mapping[int, Array]) -> Iterator[Answer]:
        """Solve with the scales of `start`, and then with each answer's, until that settles."""
        here = self.judge(start)
        for _ in range(_MOST_ROUNDS):
            scaled = ScaledTree(self.tree, {})
            problem = scaled.problem(cp.Maximize, [])
            status, values = self._solve(problem, scaled)
            if values is None:
                return
            before, here = here, self.judge(values)
            if status == cp.OPTIMAL and np.isfinite(here.merit):
                yield Answer(here, [scaled.unit * _sum_of_duals(row) for row in scaled.rows])
                if abs(here.merit - before.merit) <= _SETTLED * min(here.unit, before.unit):
                    return

    def answers_from_afar(self) -> Iterator[Answer]:
        """From the variables' likely sizes, and from their largest."""
        yield from self.answers({})
        yield from self.answers(units.largest(self.tree))

    def _solve(self, problem: cp.Problem, scaled: ScaledTree) -> tuple[str, Values | None]:
        """An accurate answer, or else the last rough one."""
        values = None
        for status in solving.attempts(problem, self._solver, _ACCURACY):
            if status in solving.HAS_ANSWER:
                solved = scaled.own_values()
                if all(np.isfinite(each).all() for each in solved):
                    values = {
                        x.expr.id: y for x, y in zip(self.tree.variables, solved, strict=True)
                    }
            if status in (cp.OPTIMAL, cp.INFEASIBLE, cp.UNBOUNDED):
                break
        return status, values


@contextlib.contextmanager
def keeping_values(variables: list[cp.Variable]) -> Iterator[None]:
    """Terms such as `perspective` are evaluated and solved in the user's own variables."""
    before = [variable._value for variable in variables]
    try:
        yield
    finally:
        for variable, value in zip(variables, before, strict=True):
            variable._value = value


def _sum_of_duals(constraint: cp.Constraint) -> float:
    duals = [x.value for x in constraint.dual_variables if x.value is not None]
    return float(sum(abs(np.asarray(dual)).sum() for dual in duals))
