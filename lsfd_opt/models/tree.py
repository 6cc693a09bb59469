"""A user's objective and constraints as terms that can be measured at any point."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.affine_atom import AffAtom
from cvxpy.constraints import Equality, Inequality
from scipy import sparse

from lsfd_opt.inputs import Array
from lsfd_opt.models import atoms
from lsfd_opt.models.term import Term, is_sealed


@dataclass(eq=False)
class Row:
    """A constraint. A comparison has one term, its left side less its right; a cone has several."""

    constraint: cp.Constraint
    terms: list[Term]

    @property
    def is_cone(self) -> bool:
        return type(self.constraint).__name__ not in (
            "Inequality",
            "Equality",
            "NonNeg",
            "NonPos",
            "Zero",
        )

    @property
    def defined(self) -> bool:
        return all(term.defined for term in self.terms)

    @property
    def size(self) -> Array:
        """Entry by entry, or one number for a cone."""
        size = max(term.size.max() for term in self.terms) if self.is_cone else self.terms[0].size
        return np.where(size > 0, size, 1)

    def like(self, args: list[cp.Expression]) -> cp.Constraint:
        """The same kind of constraint on other terms."""
        if isinstance(self.constraint, Inequality | Equality):
            return type(self.constraint)(args[0], cp.Constant(0))
        return self.constraint.copy(args)

    def violation(self, least_size: Any = 0) -> Array:
        """Relative to the size, and infinite where the constraint is undefined."""
        size, value = np.maximum(self.size, least_size), self.terms[0].value
        if not self.defined:
            return np.full(size.shape, np.inf)
        if self.is_cone:
            cone = self.like([cp.Constant(x.value / size) for x in self.terms])
            return np.asarray(np.max(cone.violation()))
        kind = type(self.constraint).__name__
        excess = (
            abs(value) if kind in ("Equality", "Zero") else -value if kind == "NonNeg" else value
        )
        return np.asarray(np.maximum(excess, 0) / size)


class Tree:
    """The objective and constraints, with constants and Parameters as they are now."""

    def __init__(
        self,
        leaves: Mapping[str, cp.Expression],
        objective: cp.Expression,
        constraints: Iterable[cp.Constraint],
    ) -> None:
        self._known = {id(expr): Term(expr, name) for name, expr in leaves.items()}
        self._leaf_of = {expr.variables()[0].id: expr for expr in leaves.values()}
        self.terms: list[Term] = []  # Arguments come before what is made of them.
        self.objective = self._term(objective)
        self.rows = [
            Row(
                c,
                [
                    self._term(x)
                    for x in ([c.expr] if isinstance(c, Inequality | Equality) else c.args)
                ],
            )
            for c in constraints
        ]
        self.variables = [term for term in self.terms if term.kind == "variable"]
        self.leaves = {term.kind: term for term in self.terms if term.kind in leaves}

    def measure(self, values: Mapping[str, Array]) -> None:
        """Measure every term, from the model's values and those already given to the variables."""
        for name, leaf in self.leaves.items():
            leaf.value = values[name]
            leaf.swing = np.ones(leaf.expr.shape) if name == "log_sinr" else leaf.value
        with np.errstate(all="ignore"):
            for term in self.terms:
                term.defined = all(arg.defined for arg in term.args)
                if term.kind == "atom":
                    atoms.measure(term)
                elif term.kind == "affine":
                    term.measure()
                elif term.kind == "sealed":
                    term.measure_sealed()

    def _term(self, expr: cp.Expression) -> Term:
        term = self._known.get(id(expr))
        if term is None and isinstance(expr, cp.Variable):
            term = Term(expr, "variable", weighed=True)
        elif term is None and not expr.variables():
            value = expr.value if sparse.issparse(expr.value) else np.asarray(expr.value)
            term = Term(
                expr,
                "constant",
                value=value.copy(),
                swing=np.zeros(expr.shape) if isinstance(value, np.ndarray) else 0.0,
            )
        elif term is None and is_sealed(expr):
            inside = [self._term(self._leaf_of.get(x.id, x)) for x in expr.variables()]
            term = Term(expr, "sealed", inside)
        elif term is None:
            affine = isinstance(expr, AffAtom) and type(expr).__name__ != "cumprod"
            term = Term(expr, "affine" if affine else "atom", [self._term(x) for x in expr.args])
            term.weighed = any(x.weighed for x in term.args) or atoms.is_weighed(term)
        elif term.args or term.kind in ("variable", "constant") or term in self.terms:
            return term
        self._known[id(expr)] = term
        self.terms.append(term)
        return term
