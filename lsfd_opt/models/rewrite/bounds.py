"""Rules for the terms that `marking.py` marks: each is replaced by a bound on its safe side.

Each bound has the term's value and slope at the present point. So a step can only improve the true
objective, and a point that no step improves is stationary.
"""

from typing import Any

import cvxpy as cp
import numpy as np

from lsfd_opt.errors import InputError
from lsfd_opt.inputs import Array
from lsfd_opt.models.rewrite.nonconvex import SMALL, exponent_of
from lsfd_opt.models.rewrite.rule import AtomRule, Draft, Scales, evaluate
from lsfd_opt.models.rewrite.term import Term, nonzero, times

# A numerator near 0 is scaled as if it were this share of what would show, so that it can grow.
_LEAST_SHARE = 1e-3
# A term is outside its domain if it is so by more than this share of its span: constraints that
# keep it inside hold only to their tolerance.
_CLEARLY_OUTSIDE = 1e-6
# x^p has no tangent at 0. It is taken where x^p is this share of its span, and so next to nothing.
_NEGLIGIBLE = 1e-9
# A product of many factors must stay this far inside the range of 1e-308 to 1e308.
_MOST_DECADES = 270


class BoundRule(AtomRule):
    """A rule whose rewritten term is a bound, and not the same function."""

    needs_influence = True

    def wrong_sign(self, term: Term) -> tuple[Term, str] | None:
        """A measured argument that lacks the sign that the bound needs, and what it must be."""
        raise NotImplementedError


class _RatioRule(BoundRule):
    """N / D, now N0 / D0. Its scales are S for N, usually N0 itself, and D0 for D."""

    def degrees(self, term: Term) -> tuple[float, ...]:
        return (1, -1)

    def measure(self, term: Term, tolerance: float) -> None:
        numerator, denominator = term.args
        term.value = evaluate(term, [numerator.value, denominator.value])
        d0 = _denominator_scale(term)
        through_d = abs(term.value) * denominator.sensitivity
        term.sensitivity = (numerator.sensitivity + through_d) / d0
        term.span = (numerator.span + through_d) / d0

    def wrong_sign(self, term: Term) -> tuple[Term, str] | None:
        numerator, denominator = term.args
        if (denominator.value < 0).any():
            return denominator, "positive"
        if _is_below(numerator, 0):
            return numerator, "at least 0"
        return None

    def scales(self, term: Term, visible: Any) -> Scales:
        d0 = _denominator_scale(term)
        s = _factor_scale(term.args[0], _LEAST_SHARE * visible * d0)
        return Scales(args=[s, d0], result=s / d0)


class LargeRatio(_RatioRule):
    """With n = N / N0 and d = D / D0, the square (sqrt(n) - d)^2 >= 0 gives

        N / D >= (N0 / D0) (2 sqrt(n) - d).

    That cannot leave N0 = 0. So a numerator near 0 is first raised to S: with c = S - N0,
    N / D = (N + c) / D - c / D. The first part takes the bound, and the second is concave in D.
    """

    def rewrite(
        self, term: Term, args: list[cp.Expression], scales: Scales, draft: Draft
    ) -> cp.Expression:
        s, d0 = scales.args
        c = s - term.args[0].value
        n = draft.near_one(args[0] + c, s)
        d = draft.near_one(args[1], d0)
        bound = 2 * _root(n, draft) - d
        if c.any():
            bound -= times(c / s, _inverse(d, draft))
        return times(scales.result, bound)


class SmallRatio(_RatioRule):
    """The product of n = N / S and m = D0 / D. A constant N needs no bound."""

    def rewrite(
        self, term: Term, args: list[cp.Expression], scales: Scales, draft: Draft
    ) -> cp.Expression:
        s, d0 = scales.args
        numerator = term.args[0]
        n0 = np.maximum(numerator.value, 0) / s
        m = _inverse(draft.near_one(args[1], d0), draft)
        if numerator.kind == "constant":
            return times(scales.result * n0, m)
        n = draft.near_one(args[0], s)
        return times(scales.result, _product_bound(n, m, n0=n0, m0=1, wanted=SMALL))


class ProductRule(BoundRule):
    """x y has the small ratio's bound. It cannot be written as x / (1 / y), since y may be 0."""

    def degrees(self, term: Term) -> tuple[float, ...]:
        return (1, 1)

    def measure(self, term: Term, tolerance: float) -> None:
        x, y = term.args
        decades = np.asarray(np.log10(x.size) + np.log10(y.size))
        if (abs(decades[np.isfinite(decades)]) > _MOST_DECADES).any():
            raise InputError(
                "A product is too large or too small for floating-point numbers. Scale its factors "
                "to near 1, and give each variable in it a bound. For the largest product alone, "
                "cp.geo_mean has the same optimum."
            )
        term.value = evaluate(term, [x.value, y.value])
        term.sensitivity = x.sensitivity * abs(y.value) + abs(x.value) * y.sensitivity
        span = x.span * abs(y.value) + abs(x.value) * y.span
        term.span = np.where(span > 0, span, x.span * y.span)

    def wrong_sign(self, term: Term) -> tuple[Term, str] | None:
        return next(((x, "at least 0") for x in term.args if _is_below(x, 0)), None)

    def scales(self, term: Term, visible: Any) -> Scales:
        x, y = term.args
        s = _factor_scale(x, visible / nonzero(y.size_or_span))
        t = _factor_scale(y, visible / nonzero(x.size_or_span))
        return Scales(args=[s, t], result=s * t)

    def rewrite(
        self, term: Term, args: list[cp.Expression], scales: Scales, draft: Draft
    ) -> cp.Expression:
        n, m = map(draft.near_one, args, scales.args)
        # At an infeasible start a factor may be negative. A bound centred there would rise as the
        # other factor's stand-in falls, without limit.
        n0, m0 = (np.maximum(x.value, 0) / s for x, s in zip(term.args, scales.args, strict=True))
        return times(scales.result, _product_bound(n, m, n0=n0, m0=m0, wanted=term.expr.wanted))


def _product_bound(
    n: cp.Expression, m: cp.Expression, *, n0: Any, m0: Any, wanted: int
) -> cp.Expression:
    """With the steps a = n - n0 and b = m - m0,

        n m = m0 n + n0 b + a b,        -(a - b)^2 / 4 <= a b <= (a + b)^2 / 4.

    That holds where a factor is 0 too, and lets it leave 0.
    """
    a = n - n0
    b = m - m0
    cross = cp.square(a + b) / 4 if wanted == SMALL else -cp.square(a - b) / 4
    return times(m0, n) + times(n0, b) + cross


class Tangent(BoundRule):
    """f(x) is replaced by f(x0) + f'(x0) (x - x0), for f = x^p, ln x, ln(1 + x) or exp x.

    Attributes:
        exponent: the p, or None.
        root: the same if 0 < p < 1, where f is infinitely steep at 0; else None.
        least: the lower end of the domain.
    """

    def __init__(self, function: cp.Expression) -> None:
        self.function = type(function)
        self.exponent = exponent_of(function)
        self.unitless = self.function in (cp.log1p, cp.exp)
        self.least = {cp.log1p: -1.0, cp.exp: -np.inf}.get(self.function, 0.0)
        self.root = self.exponent if self.exponent is not None and 0 < self.exponent < 1 else None
        is_even = self.exponent is not None and self.exponent > 0 and self.exponent % 2 == 0
        if is_even and function.args[0].is_affine():
            self.least = -np.inf

    def degrees(self, term: Term) -> tuple[float, ...] | None:
        return None if self.exponent is None else (self.exponent,)

    def slope(self, x: Array) -> Array:
        if self.exponent is not None:
            return np.asarray(self.exponent * x ** (self.exponent - 1))
        if self.function is cp.exp:
            return np.asarray(np.exp(x))
        return np.asarray(1 / (x - self.least))

    def measure(self, term: Term, tolerance: float) -> None:
        (argument,) = term.args
        x = np.maximum(argument.value, self.least)
        if self.root is not None:  # It is so steep at 0 that a solver's last digits would show.
            x = np.where(x <= tolerance * argument.sensitivity, 0, x)
        term.value = evaluate(term, [x])
        inside = x > self.least
        term.sensitivity = np.where(inside, self._change(x, argument.sensitivity), 0)
        at_span = np.where(argument.span > 0, abs(self.slope(argument.span)) * argument.span, 0)
        term.span = np.where(term.sensitivity > 0, term.sensitivity, at_span)

    def _change(self, x: Array, step: Array) -> Array:
        """About how much f changes if x moves by `step`. The slope alone can be far off."""
        linear = abs(self.slope(x)) * step
        if self.root is not None:  # Near 0 a root rises far less than its slope says.
            return np.asarray(np.minimum(linear, (x + step) ** self.root))
        if self.function is cp.exp:  # A saturated cost 1 - exp(-p) still goes when p does.
            return np.asarray(np.maximum(linear, np.exp(np.minimum(x + step, 0)) - np.exp(x)))
        return np.asarray(linear)

    def wrong_sign(self, term: Term) -> tuple[Term, str] | None:
        (argument,) = term.args
        return (argument, f"at least {self.least:g}") if _is_below(argument, self.least) else None

    def scales(self, term: Term, visible: Any) -> Scales:
        """The argument's scale is the change in it that would show."""
        _, slope = self._touching(term)
        showing = np.where((slope != 0) & (visible > 0), visible / abs(slope), np.inf)
        return Scales(args=[showing], result=1)

    def rewrite(
        self, term: Term, args: list[cp.Expression], scales: Scales, draft: Draft
    ) -> cp.Expression:
        x0, slope = self._touching(term)
        with np.errstate(all="ignore"):
            at_x0 = np.where(slope != 0, term.expr.numeric([x0]), term.value)
        x = args[0]
        if self.root is not None and _can_reach_zero(term.args[0]):
            x = _in_own_row(term.args[0], x, scales.args[0], draft)
        return at_x0 - slope * x0 + times(slope, x)

    def _touching(self, term: Term) -> tuple[Array, Array]:
        """x0 and f'(x0). An entry that cannot move, such as a missing link's power, has slope 0."""
        (argument,) = term.args
        scale = 1 if self.unitless else argument.span
        x0 = np.maximum(argument.value, self.least + _NEGLIGIBLE ** (1 / (self.root or 1)) * scale)
        with np.errstate(all="ignore"):
            return x0, np.where(argument.span > 0, self.slope(x0), 0)


def _is_below(part: Term, least: float) -> bool:
    return bool((part.value < least - _CLEARLY_OUTSIDE * part.span).any())


def _factor_scale(factor: Term, showing: Array) -> Array:
    """Its value or, near 0, its span, but no more than any change in it that is `showing`."""
    near_zero = np.minimum(factor.span, np.where(showing > 0, showing, np.inf))
    return nonzero(np.maximum(factor.value, near_zero))


def _can_reach_zero(argument: Term) -> bool:
    """Whether it is smaller than its terms, as a slack at 0 is. A sum of powers never is."""
    return bool((argument.value < argument.span / 2).any())


def _in_own_row(argument: Term, x: cp.Expression, showing: Array, draft: Draft) -> cp.Expression:
    """A stand-in that is at least x and 0, in units of the change in x that would show.

    Near 0 a root's slope has no limit. As with a hinge under a huge weight, the solver then gets
    the plain constraint x <= 0 in place of that slope.
    """
    size = nonzero(argument.size_or_span)
    stand_in = times(np.minimum(showing, size), cp.Variable(x.shape, nonneg=True))
    draft.constraints.append(times(1 / size, x - stand_in) <= 0)
    return stand_in


def _denominator_scale(term: Term) -> Array:
    """D0 where that is positive, and else the size of D."""
    denominator = term.args[1]
    return np.where(denominator.value > 0, denominator.value, nonzero(denominator.size_or_span))


def _root(x: cp.Expression, draft: Draft) -> cp.Expression:
    """A variable that is at most sqrt(x)."""
    root = cp.Variable(x.shape)
    draft.constraints.append(cp.square(root) <= x)
    return root


def _inverse(x: cp.Expression, draft: Draft) -> cp.Expression:
    """A variable that is at least 1 / x, with x > 0."""
    inverse = cp.Variable(x.shape)
    draft.constraints.append(cp.inv_pos(x) <= inverse)
    return inverse
