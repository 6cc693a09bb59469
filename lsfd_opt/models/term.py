"""One term of a user's expression, with its value and its size at a point.

A term's `swing` is how much of it varies: what it would change by if each power, SE and variable
in it changed by about itself. Its `size` is the larger of swing and value. Both carry the user's
units, so dividing by them removes those units.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from lsfd_opt.inputs import Array

_PRODUCTS = {"MulExpression", "DivExpression", "kron", "conv", "convolve", "einsum"}
_PARTS = {"real", "imag", "conj"}


def is_sealed(item: Any) -> bool:
    """Whether this term holds a problem of its own, and so cannot be written again."""
    return type(item).__name__ in ("indicator", "perspective", "PartialProblem", "SuppFuncAtom")


@dataclass(eq=False)
class Term:
    """`kind` is "constant", "variable", "affine", "atom", "sealed", or a name such as "se"."""

    expr: cp.Expression
    kind: str
    args: list[Term] = field(default_factory=list)
    value: Any = 0.0
    swing: Any = 0.0
    defined: bool = True
    # Whether the term's weight matters to any term inside it.
    weighed: bool = False

    @property
    def size(self) -> Array:
        return np.asarray(
            np.maximum(self.swing, np.where(np.isfinite(self.value), abs(self.value), 0))
        )

    @cached_property
    def names(self) -> set[str]:
        return {kind.__name__ for kind in type(self.expr).__mro__}

    @cached_property
    def _slopes(self) -> list[Any]:
        """For each argument of an affine term, |d term / d argument| as [argument, term]."""
        if self.names & _PARTS:
            return [sparse.eye_array(self.expr.size)]
        stand_ins = [
            cp.Constant(self._magnitude(arg))
            if arg.kind == "constant"
            else cp.Variable(arg.expr.shape, value=np.ones(arg.expr.shape))
            for arg in self.args
        ]
        slopes = self.expr.copy(stand_ins).grad
        return [
            abs(
                sparse.csr_array(
                    slopes[x] * sparse.eye_array(1) if np.isscalar(slopes[x]) else slopes[x]
                )
            )
            if x in slopes
            else None
            for x in stand_ins
        ]

    def pulled_back(self, weight: Array) -> list[Array]:
        """An affine term's weight, entry by entry, as weights on its arguments."""
        flat = np.broadcast_to(weight, self.expr.shape).ravel(order="F")
        return [
            np.zeros(()) if slope is None else (slope @ flat).reshape(arg.expr.shape, order="F")
            for arg, slope in zip(self.args, self._slopes, strict=True)
        ]

    def measure(self) -> None:
        """An affine term's value and swing, from those of its arguments."""
        self.value = _dense(self.expr.numeric([arg.value for arg in self.args]), self.expr.shape)
        swings = [self._magnitude(x) if x.kind == "constant" else x.swing for x in self.args]
        swing = swings[0] if self.names & _PARTS else self.expr.numeric(swings)
        self.swing = abs(_dense(swing, self.expr.shape))

    def measure_sealed(self) -> None:
        """Its arguments are its variables, and CVXPY evaluates it."""
        for variable, arg in zip(self.expr.variables(), self.args, strict=True):
            variable.save_value(arg.value)
        try:
            value = np.asarray(self.expr.value, float)
        except AssertionError:  # CVXPY's way to say that a perspective is undefined there.
            value = np.full(self.expr.shape, np.nan)
        self.defined = bool(np.isfinite(value).all())
        self.value = np.where(np.isfinite(value), value, 1).reshape(self.expr.shape)
        self.swing = abs(self.value)

    def _magnitude(self, constant: Term) -> Any:
        """A factor passes swing on, and any other constant adds none."""
        return abs(constant.value) if self.names & _PRODUCTS else np.zeros(constant.expr.shape)


def _dense(value: Any, shape: tuple[int, ...]) -> Array:
    array = np.asarray(value.toarray() if sparse.issparse(value) else value)
    return array.reshape(shape) if array.size == np.prod(shape) else np.broadcast_to(array, shape)
