"""Rules for convex atoms that vanish with their argument: norms, squares and the like.

Used as a penalty, such an atom is at or near 0, so its value says nothing of the scale that the
solver needs. That scale is the argument s at which the atom would show in the objective or a
constraint. The atom is then written as f(s y), and a row of the argument's own size ties s y to
the argument. Under a huge weight s is tiny, and that row becomes a plain equation.
"""

from typing import Any

import cvxpy as cp
import numpy as np
from scipy import linalg

from lsfd_opt.inputs import Array
from lsfd_opt.models.rewrite.rule import AtomRule, Draft, Scales, evaluate
from lsfd_opt.models.rewrite.term import Term, dense, nonzero, times

# The step of the difference quotient that gives a sensitivity, as a share of the argument's.
_STEP = 1e-7
# Stands for a threshold of 0 in huber, which is divided by.
_LEAST_THRESHOLD = 1e-150


class Norm(AtomRule):
    """f(s x) = s^degree f(x), with one s for the whole argument, or one for each entry."""

    needs_influence = True

    def __init__(self, degree: float = 1, *, entrywise: bool = False) -> None:
        self.degree = degree
        self.entrywise = entrywise

    def degrees(self, term: Term) -> tuple[float, ...]:
        return (self.degree,)

    def measure(self, term: Term, tolerance: float) -> None:
        argument = term.args[0]
        at_kink = abs(argument.value) <= tolerance * argument.sensitivity
        value = np.where(at_kink, 0, argument.value)
        outward = value / np.where(value == 0, 1, abs(value))
        term.value = self.function(term, value)
        moved = self.function(term, value + _STEP * argument.sensitivity * outward)
        term.sensitivity = abs(moved - term.value) / _STEP
        term.span = self.function(term, np.maximum(abs(value), argument.span))

    def function(self, term: Term, value: Array) -> Array:
        return evaluate(term, [value])

    def scales(self, term: Term, visible: Any) -> Scales:
        scale = self.argument_scale(term, np.asarray(visible) ** (1 / self.degree))
        return Scales(args=[scale], result=scale**self.degree)

    def argument_scale(self, term: Term, visible_argument: Array) -> Array:
        """The larger of the argument and of the one that would show."""
        argument = term.args[0]
        if self.entrywise:
            scale = np.maximum(abs(argument.value), visible_argument)
            return nonzero(np.where(visible_argument > 0, scale, argument.size_or_span))
        if not visible_argument.any():
            return nonzero(argument.size_or_span.max())
        return np.asarray(max(abs(argument.value).max(), nonzero(visible_argument).min()))

    def rewrite(
        self, term: Term, args: list[cp.Expression], scales: Scales, draft: Draft
    ) -> cp.Expression:
        scale = scales.args[0]
        y = cp.Variable(args[0].shape, complex=args[0].is_complex())
        draft.tie(args[0], times(scale, y), np.maximum(term.args[0].size, scale))
        others = [draft.near_one(*pair) for pair in zip(args[1:], scales.args[1:], strict=True)]
        return times(scales.result, draft.atom(term, [y, *others]))


class ConvexPower(Norm):
    """x^p for p > 1. Unless p is a power of 2, CVXPY defines it only for x >= 0."""

    def __init__(self, exponent: float) -> None:
        super().__init__(exponent, entrywise=True)

    def function(self, term: Term, value: Array) -> Array:
        if (value < 0).any() and not np.log2(self.degree).is_integer():
            term.defined = False
        return evaluate(term, [abs(value)])


class SquareOverLinear(Norm):
    """quad_over_lin(x, y) and matrix_frac(x, Y): degree 2 in x, and -1 in the divisor."""

    def __init__(self) -> None:
        super().__init__(degree=2)

    def degrees(self, term: Term) -> tuple[float, ...]:
        return (2, -1)

    def measure(self, term: Term, tolerance: float) -> None:
        super().measure(term, tolerance)
        divisor = term.args[1]
        if divisor.kind != "constant":
            moving_share = min(np.max(divisor.span) / self._divisor_scale(term), 1)
            term.sensitivity = term.sensitivity + moving_share * abs(term.value)

    def function(self, term: Term, value: Array) -> Array:
        divisor = term.args[1].value
        if divisor.size == 1 and divisor.real.item() < 0:
            term.defined = False
            divisor = -divisor
        return evaluate(term, [value, divisor])

    def scales(self, term: Term, visible: Any) -> Scales:
        divisor = self._divisor_scale(term)
        scale = self.argument_scale(term, np.sqrt(np.asarray(visible) * divisor))
        return Scales(args=[scale, divisor], result=scale**2 / divisor)

    def _divisor_scale(self, term: Term) -> float:
        return float(nonzero(abs(term.args[1].value).max()))


class Huber(Norm):
    """huber(x, M) is the least n^2 + 2 M |l| with n + l = x. Each part has its own scale."""

    def __init__(self) -> None:
        super().__init__(degree=2, entrywise=True)

    def scales(self, term: Term, visible: Any) -> Scales:
        result = np.maximum(term.value, visible)
        result = nonzero(np.where(result > 0, result, term.span))
        return Scales(args=[np.maximum(*self._parts(term, result))], result=result)

    def rewrite(
        self, term: Term, args: list[cp.Expression], scales: Scales, draft: Draft
    ) -> cp.Expression:
        quadratic_scale, linear_scale = self._parts(term, scales.result)
        quadratic = cp.Variable(term.expr.shape)
        linear = cp.Variable(term.expr.shape)
        both = times(quadratic_scale, quadratic) + times(linear_scale, linear)
        draft.tie(args[0], both, np.maximum(term.args[0].size, scales.args[0]))
        return times(scales.result, cp.square(quadratic) + cp.abs(linear))

    def _parts(self, term: Term, result: Array) -> tuple[Array, Array]:
        """The n and the l that would each cost `result`."""
        threshold = max(float(term.expr.M.value), _LEAST_THRESHOLD)
        return np.sqrt(result), result / (2 * threshold)


class QuadraticForm(AtomRule):
    """x^H P x = |F x|^2 with P = F^H F, or the negative of that for a concave form."""

    def equivalent(self, expr: cp.Expression) -> cp.Expression:
        x, given = expr.args
        matrix = dense(given.value, given.shape)
        sign = 1 if np.trace(matrix).real >= 0 else -1
        # The entries of x may have different units, so factorise with a diagonal of ones.
        root = nonzero(np.sqrt(abs(np.diag(matrix))))
        eigenvalues, eigenvectors = linalg.eigh(sign * matrix / np.outer(root, root))
        factor = np.sqrt(eigenvalues.clip(0))[:, None] * eigenvectors.conj().T * root
        square = cp.sum_squares(factor @ cp.vec(x, order="F"))
        return cp.reshape(sign * square, expr.shape, order="F")
