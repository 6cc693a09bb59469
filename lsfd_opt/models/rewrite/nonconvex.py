"""Terms that curve the wrong way, marked so that each step can replace them by a tight bound.

A term is wanted either LARGE, as in a maximised objective, or SMALL. A solver needs it to be
concave in the first case and convex in the second. A marked term has its true value, but tells
CVXPY the curvature of its bound. So CVXPY's own rules decide whether the whole can be bounded.
`bounds.py` holds the bounds.
"""

from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.binary_operators import DivExpression
from cvxpy.atoms.affine.unary_operators import NegExpression
from cvxpy.atoms.atom import Atom
from cvxpy.atoms.elementwise.elementwise import Elementwise
from cvxpy.constraints import Inequality

from lsfd_opt.inputs import Array

LARGE, SMALL = 1, -1

# The classes behind cp.power differ between versions of CVXPY, so ask for an instance.
POWERS = (type(cp.sqrt(cp.Variable())), *([cp.Power] if hasattr(cp, "PowerApprox") else []))


class Marked(Elementwise):  # type: ignore[misc]
    """A term that a bound will stand for. `wanted` is LARGE or SMALL."""

    wanted: int

    def is_atom_concave(self) -> bool:
        return self.wanted == LARGE

    def is_atom_convex(self) -> bool:
        return self.wanted == SMALL

    def _grad(self, values: list[Array]) -> list[None]:
        return [None] * len(values)


class Ratio(Marked):
    """N / D, entry by entry, with N >= 0 and D > 0."""

    def __init__(self, numerator: cp.Expression, denominator: cp.Expression, wanted: int) -> None:
        self.wanted = wanted
        super().__init__(numerator, denominator)

    def get_data(self) -> list[Any]:
        return [self.wanted]

    def numeric(self, values: list[Array]) -> Array:
        return np.asarray(np.divide(*values))

    def sign_from_args(self) -> tuple[bool, bool]:
        return True, False  # It is non-negative, and not non-positive.

    def is_incr(self, position: int) -> bool:
        return position == 0

    def is_decr(self, position: int) -> bool:
        return position == 1


class Linearised(Marked):
    """f(x) for a smooth and rising f, whose tangent lies on the safe side of it."""

    def __init__(self, argument: cp.Expression, function: cp.Expression, wanted: int) -> None:
        self.function = function
        self.wanted = wanted
        super().__init__(argument)

    def get_data(self) -> list[Any]:
        return [self.function, self.wanted]

    def numeric(self, values: list[Array]) -> Array:
        return np.asarray(self.function.numeric(values))

    def sign_from_args(self) -> tuple[bool, bool]:
        return self.function.copy(self.args).is_nonneg(), False

    def is_incr(self, position: int) -> bool:
        return True

    def is_decr(self, position: int) -> bool:
        return False


def marked(expr: cp.Expression, wanted: int) -> cp.Expression:
    """The expression with its ratios and wrongly curved functions marked.

    One that has nothing to mark comes back itself. Whether the result has the wanted curvature is
    for the caller to check.
    """
    if not expr.args or (expr.is_concave() if wanted == LARGE else expr.is_convex()):
        return expr
    if isinstance(expr, DivExpression) and not expr.args[1].is_constant():
        return _marked_ratio(expr.args[0], expr.args[1], wanted)
    if _has_safe_tangent(expr, wanted):
        return Linearised(marked(expr.args[0], wanted), expr, wanted)
    if not isinstance(expr, Atom):
        return expr
    args = [
        marked(arg, -wanted if expr.is_decr(position) else wanted)
        for position, arg in enumerate(expr.args)
    ]
    return expr if _same(args, expr.args) else expr.copy(args)


def marked_constraint(constraint: cp.Constraint) -> cp.Constraint:
    """An inequality with both sides marked. It shares its multipliers with the user's own."""
    if not isinstance(constraint, Inequality):
        return constraint
    lower, upper = constraint.args
    sides = [marked(lower, SMALL), marked(upper, LARGE)]
    if _same(sides, constraint.args):
        return constraint
    copy = Inequality(*sides)
    copy.dual_variables = constraint.dual_variables
    return copy


def holds_marked(item: cp.Expression | cp.Constraint) -> bool:
    return isinstance(item, Marked) or any(map(holds_marked, item.args))


def exponent_of(function: cp.Expression) -> float | None:
    """The p of x^p, or None for another function."""
    return float(function.p.value) if isinstance(function, POWERS) else None


def _marked_ratio(
    numerator: cp.Expression, denominator: cp.Expression, wanted: int
) -> cp.Expression:
    if (positive := _without_minus(numerator)) is not None:
        return -_marked_ratio(positive, denominator, -wanted)
    return Ratio(marked(numerator, wanted), marked(denominator, -wanted), wanted)


def _without_minus(expr: cp.Expression) -> cp.Expression | None:
    """The f in -f, or the c f in -c f; else None. Python reads -f / g as (-f) / g."""
    if expr.is_constant():
        return cp.Constant(-expr.value) if expr.is_nonpos() and not expr.is_zero() else None
    if isinstance(expr, NegExpression):
        return expr.args[0]
    if isinstance(expr, cp.multiply | DivExpression):
        for position, factor in enumerate(expr.args):
            if (positive := _without_minus(factor)) is not None:
                return expr.copy([*expr.args[:position], positive, *expr.args[position + 1 :]])
    return None


def _has_safe_tangent(expr: cp.Expression, wanted: int) -> bool:
    """A concave function lies below its tangent. So does the cost 1 - exp(-x), as exp is convex."""
    if wanted == LARGE:
        return type(expr) is cp.exp
    exponent = exponent_of(expr)
    return type(expr) in (cp.log, cp.log1p) or (exponent is not None and 0 < exponent < 1)


def _same(new: list[cp.Expression], old: list[cp.Expression]) -> bool:
    return all(a is b for a, b in zip(new, old, strict=True))
