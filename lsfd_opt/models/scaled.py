"""The convex problem of one step, with every number in it near 1."""

from collections.abc import Iterable, Mapping
from typing import Any

import cvxpy as cp
import numpy as np

from lsfd_opt.inputs import Array
from lsfd_opt.models import atoms
from lsfd_opt.models.atoms import times
from lsfd_opt.models.term import Term
from lsfd_opt.models.terms import inverse
from lsfd_opt.models.tree import Tree

# The share of a sum below which a term is scaled as if it were that large.
_LEAST_SHARE = 1e-3
_SIGNS = ("nonneg", "nonpos", "pos", "neg", "complex", "imag")
_MATRICES = ("symmetric", "diag", "PSD", "NSD", "hermitian")


class Problem(cp.Problem):  # type: ignore[misc]
    """Its objective is the user's divided by `unit`, and its `value` is in the user's units."""

    unit = 1.0

    @property
    def value(self) -> Any:
        return None if super().value is None else self.unit * super().value


class Scaled:
    """A copy of a measured tree, with `leaves` in place of the model's expressions.

    Attributes:
        objective, constraints: the user's, divided by `unit` and by `sizes`.
    """

    def __init__(self, tree: Tree, leaves: Mapping[str, cp.Expression]) -> None:
        self._tree, self.sizes = tree, [row.size for row in tree.rows]
        self.unit = float(np.max(tree.objective.swing)) or 1.0
        self._own = [_variable(term) for term in tree.variables]
        built: dict[Term, cp.Expression] = {}
        for term, (variable, unit) in zip(tree.variables, self._own, strict=True):
            built[term] = times(unit, variable)
        ties: list[cp.Constraint] = []
        with np.errstate(all="ignore"):
            scales = self._scales()
        for term in tree.terms:
            args = [built[arg] for arg in term.args]
            if term.kind == "constant":
                built[term] = cp.Constant(term.value)
            elif term.kind == "affine":
                built[term] = term.expr.copy(args)
            elif term.kind == "atom":
                built[term] = atoms.rescaled(term, args, scales[term])
            elif term.kind == "sealed":
                built[term] = term.expr
                ties += map(_tie, term.expr.variables(), term.args, args)
            elif term.kind != "variable":
                built[term] = leaves[term.kind]
        self.objective = times(1 / self.unit, built[tree.objective])
        self.constraints = [
            row.like([times(1 / size, built[term]) for term in row.terms])
            for row, size in zip(tree.rows, self.sizes, strict=True)
        ] + ties

    def problem(self, sense: type, links: Iterable[cp.Constraint]) -> Problem:
        problem = Problem(sense(self.objective), [*self.constraints, *links])
        problem.unit = self.unit
        return problem

    def own_values(self) -> list[Array]:
        """The solver's values for the user's variables, in the user's units."""
        values = [
            np.zeros(x.shape) if x.value is None else x.project(x.value) for x, _ in self._own
        ]
        dense = [x.toarray() if hasattr(x, "toarray") else np.asarray(x) for x in values]
        return [np.asarray(x * unit) for x, (_, unit) in zip(dense, self._own, strict=True)]

    def give_duals(self) -> None:
        """Leave each of the user's constraints with its multiplier, in the user's units."""
        for row, copy, size in zip(self._tree.rows, self.constraints, self.sizes, strict=False):
            for theirs, ours in zip(
                row.constraint.dual_variables, copy.dual_variables, strict=True
            ):
                theirs.save_value(None if ours.value is None else ours.value * self.unit / size)

    def _scales(self) -> dict[Term, atoms.Scales]:
        """From the top down, since an atom's scale depends on its weight in the whole."""
        tree, scales = self._tree, {}
        weight: dict[Term, Any] = dict.fromkeys(tree.terms, 0.0)
        weight[tree.objective] = 1 / self.unit
        for row, size in zip(tree.rows, self.sizes, strict=True):
            for term in row.terms:
                weight[term] = weight[term] + 1 / size
        for term in reversed(tree.terms):
            if term.kind == "atom":
                least = _LEAST_SHARE * inverse(np.asarray(weight[term], float))
                scales[term] = scale = atoms.scales(term, least)
                pull = [1 / np.asarray(x) for x in scale.args]
            else:
                pull = term.pulled_back(weight[term]) if term.weighed and term.args else []
            for arg, part in zip(term.args, pull, strict=False):
                fits = np.broadcast_shapes(part.shape, arg.expr.shape) == arg.expr.shape
                weight[arg] = weight[arg] + (part if fits else part.max())
        return scales


def _tie(variable: cp.Variable, term: Term, stand_in: cp.Expression) -> cp.Constraint:
    """A sealed term keeps the user's own variable, and its units."""
    return times(1 / np.where(term.size > 0, term.size, 1), variable - stand_in) == 0


def _variable(term: Term) -> tuple[cp.Variable, Any]:
    """A stand-in with the same attributes, and its unit."""
    attributes = term.expr.attributes
    kept = {name: True for name in (*_SIGNS, *_MATRICES) if attributes.get(name)}
    unit = term.swing.max() if set(kept) & set(_MATRICES) else term.swing
    if attributes.get("bounds") is not None:
        ends = [getattr(end, "value", end) for end in term.expr.bounds]
        kept["bounds"] = [np.broadcast_to(end, term.expr.shape) / unit for end in ends]  # type: ignore[assignment]
    return cp.Variable(term.expr.shape, name=term.expr.name(), **kept), unit
