"""Terms that curve the wrong way, marked so that each step can replace them by a tight bound.

A term is wanted either LARGE, as in a maximised objective, or SMALL. A solver needs it to be
concave in the first case and convex in the second. A marked term has its true value, but tells
CVXPY the curvature of its bound. So CVXPY's own rules decide whether the whole can be bounded.
`marking.py` finds these terms, and `bounds.py` holds the bounds.
"""

from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.atoms.elementwise.elementwise import Elementwise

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


class Product(Marked):
    """x y, entry by entry, with x >= 0 and y >= 0."""

    def __init__(self, first: cp.Expression, second: cp.Expression, wanted: int) -> None:
        self.wanted = wanted
        super().__init__(first, second)

    def get_data(self) -> list[Any]:
        return [self.wanted]

    def numeric(self, values: list[Array]) -> Array:
        return np.asarray(np.multiply(*values))

    def sign_from_args(self) -> tuple[bool, bool]:
        return True, False  # It is non-negative, and not non-positive.

    def is_incr(self, position: int) -> bool:
        return True

    def is_decr(self, position: int) -> bool:
        return False


class Ratio(Product):
    """N / D, the product of N >= 0 and 1 / D > 0."""

    def numeric(self, values: list[Array]) -> Array:
        return np.asarray(np.divide(*values))

    def is_incr(self, position: int) -> bool:
        return position == 0

    def is_decr(self, position: int) -> bool:
        return position == 1


class Linearised(Marked):
    """f(x) for a smooth f, whose tangent lies on the safe side of it.

    f rises, unless it is a negative power. For x^2 that needs x >= 0, if x is not affine.
    """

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
        return not self.is_decr(position)

    def is_decr(self, position: int) -> bool:
        return is_negative_power(self.function)


def holds_marked(item: cp.Expression | cp.Constraint) -> bool:
    return isinstance(item, Marked) or any(map(holds_marked, item.args))


def exponent_of(function: cp.Expression) -> float | None:
    """The p of x^p, or None for another function."""
    return float(function.p.value) if isinstance(function, POWERS) else None


def is_negative_power(function: cp.Expression) -> bool:
    exponent = exponent_of(function)
    return exponent is not None and exponent < 0


def with_args(item: Any, args: list[cp.Expression]) -> Any:
    """The item on these arguments: itself if they are its own. A constraint shares its duals."""
    if all(new is old for new, old in zip(args, item.args, strict=True)):
        return item
    copy = item.copy(args)
    if isinstance(item, cp.Constraint):
        copy.dual_variables = item.dual_variables
    return copy
