"""Rules for atoms that pick among pieces: maximum, minimum, max, min and sum_largest.

pos, neg and sum_smallest are made of these. Each is written through its epigraph, which is how one
would write it by hand with a slack variable. For t = max_i x_i, now t0, that is

    t = t0 + u tau,    (x_i - t) / r_i <= 0.

The unit u is the change in t that would show in the objective or a constraint, and each row has
its own size r_i. So a hinge with a huge weight becomes a plain constraint, and a piece that is far
away becomes a slack row.
"""

import math
from collections.abc import Mapping
from typing import Any

import cvxpy as cp
import numpy as np

from lsfd_opt.inputs import Array
from lsfd_opt.models.rewrite.rule import AtomRule, Draft, Scales, evaluate
from lsfd_opt.models.rewrite.term import Term, nonzero, times

LARGEST, LEAST = 1, -1


class _Extreme(AtomRule):
    """The largest or the least of some pieces. Subclasses say where the pieces are."""

    needs_influence = True

    def __init__(self, sign: int) -> None:
        self.sign = sign

    def degrees(self, term: Term) -> tuple[float, ...]:
        return (1,)

    def pieces(self, term: Term, measure: str) -> Array:
        """That measure of all pieces, which lie along `axis`."""
        raise NotImplementedError

    def axis(self, term: Term) -> Any:
        raise NotImplementedError

    def measure(self, term: Term, tolerance: float) -> None:
        axis = self.axis(term)
        value = self.sign * self.pieces(term, "value")
        sensitivity = self.pieces(term, "sensitivity")

        top = value.max(axis, keepdims=True)
        top_sensitivity = np.where(value == top, sensitivity, 0).max(axis, keepdims=True)
        # A hinge is a choice between a piece that varies and one that does not.
        flat_top = np.where(sensitivity == 0, value, -np.inf).max(axis, keepdims=True)
        at_kink = top - flat_top <= tolerance * top_sensitivity

        shape = term.expr.shape
        term.value = self.sign * np.where(at_kink, flat_top, top).reshape(shape)
        term.sensitivity = np.where(at_kink, 0, top_sensitivity).reshape(shape)
        widest = self.pieces(term, "span").max(axis).reshape(shape)
        term.span = np.where(term.sensitivity > 0, term.sensitivity, widest)
        if not np.isfinite(term.value).all():
            term.defined = False

    def scales(self, term: Term, visible: Any) -> Scales:
        unit = _unit(term, visible)
        value = self.beside_pieces(term, term.value)
        rows = [_row_size(arg, value, self.beside_pieces(term, unit)) for arg in term.args]
        return Scales(args=rows, result=unit)

    def rewrite(
        self, term: Term, args: list[cp.Expression], scales: Scales, draft: Draft
    ) -> cp.Expression:
        change = times(scales.result, cp.Variable(term.expr.shape))
        is_hinge = (self.pieces(term, "sensitivity") == 0).any(self.axis(term))
        is_hinge = self.beside_pieces(term, is_hinge.reshape(term.expr.shape))
        for piece, expr, row_size in zip(term.args, args, scales.args, strict=True):
            # Under a huge weight, a solver's last digits on the wrong side of a kink cost much.
            margin = draft.margin * piece.sensitivity * is_hinge
            # The row is sign (x - t) + margin <= 0, with its constants gathered on the right.
            moving = times(self.sign / row_size, expr - self.beside_pieces(term, change))
            fixed = self.sign * self.beside_pieces(term, term.value) - margin
            draft.constraints.append(moving <= fixed / row_size)
        return term.value + change

    def beside_pieces(self, term: Term, result: Any) -> Any:
        """Something of the result's shape, in a shape that broadcasts against the arguments."""
        return result


class ExtremeArgument(_Extreme):
    """cp.maximum and cp.minimum: entry by entry, the pieces are the arguments."""

    def pieces(self, term: Term, measure: str) -> Array:
        shape = term.expr.shape
        return np.stack([np.broadcast_to(getattr(arg, measure), shape) for arg in term.args])

    def axis(self, term: Term) -> Any:
        return 0


class ExtremeEntry(_Extreme):
    """cp.max and cp.min: the pieces are the entries of one argument."""

    def pieces(self, term: Term, measure: str) -> Array:
        return np.asarray(getattr(term.args[0], measure))

    def axis(self, term: Term) -> Any:
        return term.expr.axis

    def beside_pieces(self, term: Term, result: Any) -> Any:
        return _with_axis_kept(term, result)


class SumLargest(AtomRule):
    """The sum of the k largest entries is the least k q + sum_i e_i with e_i >= pos(x_i - q)."""

    needs_influence = True

    def degrees(self, term: Term) -> tuple[float, ...]:
        return (1,)

    def measure(self, term: Term, tolerance: float) -> None:
        (entries,) = term.args
        counted = entries.value >= self._threshold(term)
        if term.expr.k >= entries.expr.size // term.expr.size:  # Older CVXPY fails on this.
            term.value = self._sum(term, entries.value)
        else:
            term.value = evaluate(term, [entries.value])
        term.sensitivity = self._sum(term, counted * entries.sensitivity)
        term.span = self._sum(term, counted * entries.span)

    def scales(self, term: Term, visible: Any) -> Scales:
        unit = _unit(term, visible) / max(term.expr.k, 1)
        row_size = _row_size(term.args[0], self._threshold(term), _with_axis_kept(term, unit))
        return Scales(args=[row_size], result=unit)

    def rewrite(
        self, term: Term, args: list[cp.Expression], scales: Scales, draft: Draft
    ) -> cp.Expression:
        (entries,) = term.args
        unit = _with_axis_kept(term, scales.result)
        threshold_now = self._threshold(term)
        excess_now = np.maximum(entries.value - threshold_now, 0)
        threshold = threshold_now + times(unit, cp.Variable(threshold_now.shape))
        excess = excess_now + times(unit, cp.Variable(entries.expr.shape))
        draft.constraints += [
            times(1 / np.maximum(excess_now, unit), excess) >= 0,
            times(1 / scales.args[0], args[0] - threshold - excess) <= 0,
        ]
        count = min(term.expr.k, entries.expr.size // term.expr.size)
        total = count * threshold + cp.sum(excess, axis=_axis(term), keepdims=True)
        return cp.reshape(total, term.expr.shape, order="F")

    def _threshold(self, term: Term) -> Array:
        """The least entry that counts, with the axis kept."""
        value = np.asarray(term.args[0].value)
        length = value.size // term.expr.size
        uncounted = max(length - math.ceil(term.expr.k), 0)
        share = uncounted / max(length - 1, 1)
        return np.asarray(np.quantile(value, share, _axis(term), method="nearest", keepdims=True))

    def _sum(self, term: Term, entries: Array) -> Array:
        return np.asarray(np.sum(entries, _axis(term))).reshape(term.expr.shape)


def has_hinge(rules: Mapping[Term, AtomRule]) -> bool:
    """Whether any of these measured atoms picks among pieces of which one does not vary."""
    return any(
        isinstance(rule, _Extreme) and (rule.pieces(term, "sensitivity") == 0).any()
        for term, rule in rules.items()
    )


def _unit(term: Term, visible: Any) -> Array:
    """The unit u of an epigraph's variable. A result that counts nowhere takes its span."""
    unit = np.maximum(term.sensitivity, visible)
    return nonzero(np.where(unit > 0, unit, term.span))


def _row_size(piece: Term, level: Any, unit: Any) -> Array:
    """The size r of the row that holds a piece below a level that moves in steps of `unit`."""
    gap = abs(piece.value - level)
    finite_gap = np.where(np.isfinite(gap), gap, 0)
    return np.asarray(np.maximum(np.maximum(finite_gap, piece.sensitivity), unit))


def _axis(term: Term) -> Any:
    return getattr(term.expr, "axis", None)  # Older CVXPY has no axis in sum_largest.


def _with_axis_kept(term: Term, result: Any) -> Any:
    """An array or expression of a reduction's shape, as keepdims=True would have it."""
    shape = np.sum(np.zeros(term.args[0].expr.shape), _axis(term), keepdims=True).shape
    if isinstance(result, cp.Expression):
        return cp.reshape(result, shape, order="F") if result.shape else result
    return np.broadcast_to(result, term.expr.shape).reshape(shape)
