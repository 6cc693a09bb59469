"""One term of a user's expression, and what is measured of it at a point.

Three measures are taken, entry by entry and in the user's own units.

- The *value*.
- The *sensitivity* is how much the value would change, to first order, if each power, SE and
  variable in it changed by about itself. An inactive penalty has none, whatever its weight.
- The *span* is a rough scale that an inactive term has too: for a hinge, that of its argument.
  It is the fallback where the sensitivity is 0.

A term's *size* is the larger of its value and its sensitivity. Dividing by it removes the units.

A term's *influence* is what a change of 1 in it changes in the objective and the constraints, each
divided by its size. One over the influence is the change that would be *visible* there.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from lsfd_opt.inputs import Array


@dataclass(eq=False)
class Term:
    """A node of an expression tree, with its measures at the latest point.

    Attributes:
        kind: "constant", "variable" (the user's own), "affine", "atom" (nonlinear), "opaque" (it
            holds a problem of its own), or the name of one of the model's expressions.
        defined: whether this term and all inside it are within their domains.
        needs_influence: whether a scale inside it depends on how much it counts in the whole.
    """

    expr: cp.Expression
    kind: str
    args: list[Term] = field(default_factory=list)
    value: Any = 0.0
    sensitivity: Any = 0.0
    span: Any = 0.0
    defined: bool = True
    needs_influence: bool = False

    @property
    def size(self) -> Array:
        finite_value = np.where(np.isfinite(self.value), abs(self.value), 0)
        return np.asarray(np.maximum(self.sensitivity, finite_value))

    @property
    def size_or_span(self) -> Array:
        size = self.size
        return np.asarray(np.where(size > 0, size, self.span))


def nonzero(size: Any) -> Array:
    """Sizes that can be divided by: a 0 takes the least positive entry of the array, or else 1."""
    size = np.asarray(size)
    positive = size > 0
    if not positive.any():
        return np.ones(size.shape)
    return np.asarray(np.where(positive, size, size[positive].min()))


def dense(value: Any, shape: tuple[int, ...]) -> Array:
    """What a CVXPY atom's `numeric` returns, as an array of the atom's shape."""
    array = np.asarray(value.toarray() if sparse.issparse(value) else value)
    if array.size == np.prod(shape):
        return array.reshape(shape)
    return np.broadcast_to(array, shape)


def times(factor: Any, expr: cp.Expression) -> cp.Expression:
    """factor x expr, entry by entry, with no product where the factor is 1."""
    factor = np.asarray(factor)
    if (factor == 1).all():
        return expr
    if factor.size == 1:
        return cp.multiply(np.full(expr.shape, factor.item()), expr)
    shape = np.broadcast_shapes(factor.shape, expr.shape)
    return cp.multiply(np.broadcast_to(factor, shape), expr)
