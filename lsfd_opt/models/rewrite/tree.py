"""A user's objective and constraints as terms that can be measured at any point."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.constraints import Equality, Inequality, NonNeg, NonPos, Zero
from scipy import sparse

from lsfd_opt.inputs import Array
from lsfd_opt.models.rewrite import atoms
from lsfd_opt.models.rewrite.affine import AffineTerm, is_affine_atom
from lsfd_opt.models.rewrite.term import Term

# A solver puts an argument on a kink only to within its accuracy. So an argument counts as at a
# kink if it is within this share of its sensitivity, just as a constraint counts as met.
KINK_TOLERANCE = 1e-7


@dataclass(eq=False)
class ConstraintRow:
    """A constraint. A comparison has one term, its left side less its right; a cone has several."""

    constraint: cp.Constraint
    terms: list[Term]

    @property
    def is_cone(self) -> bool:
        return not isinstance(self.constraint, Inequality | Equality | NonNeg | NonPos | Zero)

    @property
    def defined(self) -> bool:
        return all(term.defined for term in self.terms)

    @property
    def size(self) -> Array:
        """Entry by entry, or one number for a cone."""
        if self.is_cone:
            size = max(term.size.max() for term in self.terms)
            size = size or max(np.max(term.span) for term in self.terms)
        else:
            size = self.terms[0].size_or_span
        return np.where(size > 0, size, 1)

    def like(self, args: list[cp.Expression]) -> cp.Constraint:
        """The same kind of constraint on other terms."""
        if isinstance(self.constraint, Inequality | Equality):
            return type(self.constraint)(args[0], cp.Constant(0))
        return self.constraint.copy(args)

    def violation(self, size: Any = None) -> Array:
        """Relative to `size`, by default its own. It is infinite if the constraint is undefined."""
        size = self.size if size is None else size
        if not self.defined:
            return np.full(size.shape, np.inf)
        if self.is_cone:
            cone = self.like([cp.Constant(term.value / size) for term in self.terms])
            return np.asarray(np.max(cone.violation()))
        excess = self.terms[0].value
        if isinstance(self.constraint, Equality | Zero):
            excess = abs(excess)
        elif isinstance(self.constraint, NonNeg):
            excess = -excess
        return np.asarray(np.maximum(excess, 0) / size)


class Tree:
    """The objective and constraints, with constants and Parameters as they are now.

    Args:
        leaves: the model's own expressions by name, whose values come from outside.
        with_influence: the names of those whose influence is wanted.

    Attributes:
        terms: all terms, each after its arguments.
        variables: the user's own.
        leaves: those of the model's expressions that are used, by name.
    """

    def __init__(
        self,
        leaves: Mapping[str, cp.Expression],
        objective: cp.Expression,
        constraints: Iterable[cp.Constraint],
        *,
        with_influence: Collection[str] = (),
    ) -> None:
        self._with_influence = with_influence
        self._leaf_names = {id(expr): name for name, expr in leaves.items()}
        self._leaf_of_variable = {expr.variables()[0].id: expr for expr in leaves.values()}
        self._term_of: dict[int, Term] = {}
        self.terms: list[Term] = []
        self.objective = self._term(objective)
        self.rows = [self._row(constraint) for constraint in constraints]
        self.variables = [term for term in self.terms if term.kind == "variable"]
        self.leaves = {term.kind: term for term in self.terms if term.kind in leaves}
        self.rules = {term: atoms.rule_of(term.expr) for term in self.terms if term.kind == "atom"}

    @property
    def objective_unit(self) -> float:
        """How much of the objective varies. A constant that is added to it does not count."""
        return float(np.max(self.objective.sensitivity) or np.max(self.objective.span) or 1)

    def measure(self, values: Mapping[str, Array], tolerance: float = KINK_TOLERANCE) -> None:
        """Measure every term, from the model's values and those already given to the variables."""
        for name, leaf in self.leaves.items():
            leaf.value = values[name]
            # If a quantity changes by about itself, its logarithm changes by about 1.
            usual = np.ones(leaf.expr.shape) if name.startswith("log_") else leaf.value
            leaf.sensitivity = values.get(f"sensitivity of {name}", usual)
            leaf.span = leaf.sensitivity
        self.measure_from_leaves(tolerance)

    def measure_from_leaves(self, tolerance: float = KINK_TOLERANCE) -> None:
        """Measure the other terms again, from the leaves and variables as they stand."""
        with np.errstate(all="ignore"):
            for term in self.terms:
                term.defined = all(arg.defined for arg in term.args)
                if isinstance(term, AffineTerm):
                    term.measure()
                elif term.kind == "atom":
                    self.rules[term].measure(term, tolerance)
                elif term.kind == "opaque":
                    _measure_opaque(term)

    def _row(self, constraint: cp.Constraint) -> ConstraintRow:
        if isinstance(constraint, Inequality | Equality):
            return ConstraintRow(constraint, [self._term(constraint.expr)])
        return ConstraintRow(constraint, [self._term(arg) for arg in constraint.args])

    def _term(self, expr: cp.Expression) -> Term:
        """An expression that is used twice has one term."""
        if id(expr) not in self._term_of:
            self._term_of[id(expr)] = self._new_term(expr)
            self.terms.append(self._term_of[id(expr)])
        return self._term_of[id(expr)]

    def _new_term(self, expr: cp.Expression) -> Term:
        if id(expr) in self._leaf_names:
            name = self._leaf_names[id(expr)]
            return Term(expr, name, needs_influence=name in self._with_influence)
        if isinstance(expr, cp.Variable):
            return Term(expr, "variable", needs_influence=True)
        if not expr.variables():
            return _constant(expr)
        if isinstance(expr, atoms.OPAQUE):
            inside = [self._leaf_of_variable.get(x.id, x) for x in expr.variables()]
            return Term(expr, "opaque", [self._term(x) for x in inside])
        rule = atoms.rule_of(expr)
        if (equivalent := rule.equivalent(expr)) is not None:
            return self._new_term(equivalent)
        if is_affine_atom(expr):
            args = [self._term(arg) for arg in expr.args]
            return AffineTerm(expr, "affine", args, needs_influence=_any_needs_influence(args))
        args = [self._term(_not_sparse(arg)) for arg in expr.args]
        return Term(
            expr, "atom", args, needs_influence=rule.needs_influence or _any_needs_influence(args)
        )


def _any_needs_influence(terms: list[Term]) -> bool:
    return any(term.needs_influence for term in terms)


def _not_sparse(expr: cp.Expression) -> cp.Expression:
    if not expr.variables() and sparse.issparse(expr.value):
        return cp.Constant(expr.value.toarray())
    return expr


def _constant(expr: cp.Expression) -> Term:
    value = expr.value
    if sparse.issparse(value):
        return Term(expr, "constant", value=value.copy())
    no_change = np.zeros(expr.shape)
    return Term(expr, "constant", value=np.array(value), sensitivity=no_change, span=no_change)


def _measure_opaque(term: Term) -> None:
    """Its arguments are its variables, and CVXPY evaluates it."""
    for variable, arg in zip(term.expr.variables(), term.args, strict=True):
        variable.save_value(arg.value)
    try:
        value = np.asarray(term.expr.value, float)
    except AssertionError:  # CVXPY's way to say that a perspective is undefined there.
        value = np.full(term.expr.shape, np.nan)
    term.defined = bool(np.isfinite(value).all())
    term.value = np.where(np.isfinite(value), value, 1).reshape(term.expr.shape)
    term.sensitivity = abs(term.value)
    term.span = term.sensitivity
