"""The convex problem of one step, with every number in it near 1."""

from collections.abc import Iterable, Mapping
from typing import Any

import cvxpy as cp
import numpy as np

from lsfd_opt.inputs import Array
from lsfd_opt.models.rewrite.influence import influences
from lsfd_opt.models.rewrite.rule import Draft
from lsfd_opt.models.rewrite.term import Term, times
from lsfd_opt.models.rewrite.tree import Tree
from lsfd_opt.models.rewrite.variables import StandIn


class ScaledProblem(cp.Problem):  # type: ignore[misc]
    """Its objective is the user's divided by `unit`, and its `value` is in the user's units."""

    unit = 1.0

    @property
    def value(self) -> Any:
        return None if super().value is None else self.unit * super().value


class ScaledTree:
    """A copy of a measured tree, with `leaves` in place of the model's expressions.

    Args:
        margin: see `Draft`. With 0 the copy is the user's problem exactly.

    Attributes:
        objective, rows: the user's objective and constraints, divided by `unit` and by `sizes`.
        ties: the constraints that rewritten terms need.
    """

    def __init__(self, tree: Tree, leaves: Mapping[str, cp.Expression], margin: float = 0) -> None:
        self._tree = tree
        self._stand_ins = {term: StandIn(term) for term in tree.variables}
        self.unit = tree.objective_unit
        self.sizes = [row.size for row in tree.rows]
        draft = Draft(margin)
        copies = self._copies(leaves, draft)
        self.objective = times(1 / self.unit, copies[tree.objective])
        self.rows = [
            row.like([times(1 / size, copies[term]) for term in row.terms])
            for row, size in zip(tree.rows, self.sizes, strict=True)
        ]
        self.ties = draft.constraints

    @property
    def constraints(self) -> list[cp.Constraint]:
        return [*self.rows, *self.ties]

    def problem(self, sense: type, on_leaves: Iterable[cp.Constraint]) -> ScaledProblem:
        """`on_leaves` are the constraints that give the leaves their meaning."""
        problem = ScaledProblem(sense(self.objective), [*self.constraints, *on_leaves])
        problem.unit = self.unit
        return problem

    @property
    def own_variables(self) -> list[cp.Variable]:
        """The solver's variables for the user's. Each is near 0 or 1 at the present point."""
        return [stand_in.variable for stand_in in self._stand_ins.values()]

    def own_values(self) -> list[Array]:
        """The solver's values for the user's variables, in the user's units."""
        return [stand_in.value() for stand_in in self._stand_ins.values()]

    def give_duals(self) -> None:
        """Leave each of the user's constraints with its multiplier, in the user's units."""
        for row, copy, size in zip(self._tree.rows, self.rows, self.sizes, strict=True):
            pairs = zip(row.constraint.dual_variables, copy.dual_variables, strict=True)
            for theirs, ours in pairs:
                theirs.save_value(None if ours.value is None else ours.value * self.unit / size)

    def _copies(self, leaves: Mapping[str, cp.Expression], draft: Draft) -> dict[Term, Any]:
        """Each term written again in the user's units, from the leaves up."""
        scales = influences(self._tree).scales
        copies: dict[Term, cp.Expression] = {}
        for term in self._tree.terms:
            args = [copies[arg] for arg in term.args]
            if term.kind == "constant":
                copies[term] = _constant(term.value)
            elif term.kind == "variable":
                copies[term] = self._stand_ins[term].expr
            elif term.kind == "affine":
                copies[term] = term.expr.copy(args)
            elif term.kind == "atom":
                copies[term] = self._tree.rules[term].rewrite(term, args, scales[term], draft)
            elif term.kind == "opaque":
                copies[term] = _opaque(term, args, draft)
            else:
                copies[term] = leaves[term.kind]
        return copies


def _constant(value: Any) -> cp.Expression:
    """CVXPY drops real parts that are all below 1e-5, if some imaginary part is above that."""
    constant = cp.Constant(value)
    if constant.is_imag() and abs(value.real).max() > 0:
        return cp.Constant(value.real) + 1j * cp.Constant(value.imag)
    return constant


def _opaque(term: Term, args: list[cp.Expression], draft: Draft) -> cp.Expression:
    """It keeps the user's own variables and their units, tied to the stand-ins."""
    for variable, arg, stand_in in zip(term.expr.variables(), term.args, args, strict=True):
        draft.tie(stand_in, variable, np.where(arg.size > 0, arg.size, 1))
    return term.expr
