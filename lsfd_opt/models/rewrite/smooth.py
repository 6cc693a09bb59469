"""Rules for smooth atoms, each scaled by its argument's present value s.

For example x^p = s^p (x / s)^p, and ln x = ln s + ln(x / s).

A solver resolves such an atom only to a share of its own scale. So it counts in full in its sum,
even if a hinge inside it is inactive: its sensitivity follows from its argument's span.
"""

import math
from typing import Any

import cvxpy as cp
import numpy as np

from lsfd_opt.inputs import Array
from lsfd_opt.models.rewrite.rule import AtomRule, Draft, Scales, evaluate
from lsfd_opt.models.rewrite.term import Term, nonzero, times

# An entry below this share of its sum is scaled as if it were that large, so that it can grow.
_LEAST_SHARE = 1e-3
# A positive argument is scaled as if it were at least this share of its span: less is noise.
_LEAST_ARGUMENT = 1e-9
_SMALLEST, _LARGEST = 1e-300, 1e300


class _Smooth(AtomRule):
    """Outside its domain the atom is undefined, and is sized as if it were inside.

    Attributes:
        positive: whether the first argument must be positive, where NumPy might not notice.
    """

    positive = False

    def measure(self, term: Term, tolerance: float) -> None:
        values = [arg.value for arg in term.args]
        if self.positive and (values[0] < 0).any():
            term.defined = False
            values[0] = _positive_scale(term.args[0])
        term.value = evaluate(term, values)
        sensitivity = np.broadcast_to(self.sensitivity(term), term.expr.shape)
        term.sensitivity = np.nan_to_num(sensitivity, posinf=_LARGEST)
        term.span = term.sensitivity

    def sensitivity(self, term: Term) -> Any:
        raise NotImplementedError


class PowerUpToOne(_Smooth):
    """x^p for p <= 1."""

    positive = True
    needs_influence = True

    def __init__(self, exponent: float) -> None:
        self.exponent = exponent

    def degrees(self, term: Term) -> tuple[float, ...]:
        return (self.exponent,)

    def sensitivity(self, term: Term) -> Any:
        s = _positive_scale(term.args[0])
        return s**self.exponent * _moving_share(term.args[0], s)

    def scales(self, term: Term, visible: Any) -> Scales:
        p = self.exponent
        s = _positive_scale(term.args[0])
        if p < 0:
            least = np.maximum(_LEAST_SHARE * visible, _SMALLEST)
            s = np.where(s**p < least, least ** (1 / p), s)
        return Scales(args=[s], result=s**p)


class Log(_Smooth):
    """ln x = ln s + ln(x / s)."""

    positive = True

    def sensitivity(self, term: Term) -> Any:
        return _moving_share(term.args[0], self.scales(term, 0).args[0])

    def scales(self, term: Term, visible: Any) -> Scales:
        return Scales(args=[_positive_scale(term.args[0])], result=1)

    def rewrite(
        self, term: Term, args: list[cp.Expression], scales: Scales, draft: Draft
    ) -> cp.Expression:
        (s,) = scales.args
        return np.log(s) + cp.log(draft.near_one(args[0], s))


class Log1p(Log):
    """ln(1 + x), as the logarithm of 1 + x."""

    positive = False
    unitless = True

    def scales(self, term: Term, visible: Any) -> Scales:
        return Scales(args=[np.maximum(1 + term.args[0].value, _LEAST_ARGUMENT)], result=1)

    def rewrite(
        self, term: Term, args: list[cp.Expression], scales: Scales, draft: Draft
    ) -> cp.Expression:
        return super().rewrite(term, [1 + args[0]], scales, draft)


class Exp(_Smooth):
    """exp x = r exp(x - ln r)."""

    needs_influence = True
    unitless = True

    def sensitivity(self, term: Term) -> Any:
        return term.value * np.minimum(term.args[0].span, 1)

    def scales(self, term: Term, visible: Any) -> Scales:
        return Scales(args=[1], result=np.maximum(term.value, _LEAST_SHARE * visible + _SMALLEST))

    def rewrite(
        self, term: Term, args: list[cp.Expression], scales: Scales, draft: Draft
    ) -> cp.Expression:
        return times(scales.result, cp.exp(draft.near_one(args[0], 1) - np.log(scales.result)))


class LogSumExp(_Smooth):
    """ln sum exp x = m + ln sum exp(x - m), with m the largest entry."""

    unitless = True

    def sensitivity(self, term: Term) -> Any:
        return min(term.args[0].span.max(), 1)

    def rewrite(
        self, term: Term, args: list[cp.Expression], scales: Scales, draft: Draft
    ) -> cp.Expression:
        largest = np.max(term.args[0].value)
        return largest + draft.atom(term, [draft.near_one(args[0], 1) - largest])


class Unitless(AtomRule):
    """An atom of a pure number that no identity can rescale, such as logistic."""

    unitless = True


class GeometricMean(_Smooth):
    """geo_mean(x) = geo_mean(s) geo_mean(x / s), with an s for each entry."""

    positive = True

    def degrees(self, term: Term) -> tuple[float, ...]:
        return (1,)

    def sensitivity(self, term: Term) -> Any:
        (s,), result = self.scales(term, 0)
        return result * _moving_share(term.args[0], s).max()

    def scales(self, term: Term, visible: Any) -> Scales:
        s = _positive_scale(term.args[0])
        return Scales(args=[s], result=term.expr.numeric([s]))


class ConcaveNorm(_Smooth):
    """The p-norm for p < 1, such as a harmonic mean, which its least entries decide."""

    positive = True

    def degrees(self, term: Term) -> tuple[float, ...]:
        return (1,)

    def sensitivity(self, term: Term) -> Any:
        return term.value

    def scales(self, term: Term, visible: Any) -> Scales:
        s = nonzero(term.value.max())
        return Scales(args=[s], result=s)


class _Entropic(_Smooth):
    def degrees(self, term: Term) -> tuple[float, ...]:
        return (1,)

    def sensitivity(self, term: Term) -> Any:
        return _positive_scale(term.args[0]) + abs(term.value)

    def scales(self, term: Term, visible: Any) -> Scales:
        args = [_positive_scale(arg) for arg in term.args]
        return Scales(args=args, result=args[0])


class Entropy(_Entropic):
    """entr(x) = s entr(x / s) - x ln s."""

    def rewrite(
        self, term: Term, args: list[cp.Expression], scales: Scales, draft: Draft
    ) -> cp.Expression:
        (s,) = scales.args
        x = draft.near_one(args[0], s)
        return times(s, cp.entr(x) - times(np.log(s), x))


class RelativeEntropy(_Entropic):
    """rel_entr(x, y) = s rel_entr(x / s, y / t) + x ln(s / t)."""

    def rewrite(
        self, term: Term, args: list[cp.Expression], scales: Scales, draft: Draft
    ) -> cp.Expression:
        s, t = scales.args
        near_one = cp.rel_entr(draft.near_one(args[0], s), draft.near_one(args[1], t))
        return times(s, near_one) + times(np.log(s / t), args[0])


class KullbackLeibler(RelativeEntropy):
    """kl_div(x, y) = rel_entr(x, y) - x + y."""

    def rewrite(
        self, term: Term, args: list[cp.Expression], scales: Scales, draft: Draft
    ) -> cp.Expression:
        return super().rewrite(term, args, scales, draft) - args[0] + args[1]


class Homogeneous(_Smooth):
    """Any other f(s x, t y) = s^a t^b f(x, y), with one number s for each argument."""

    needs_influence = True

    def __init__(self, *degrees: float) -> None:
        self._degrees = degrees

    def degrees(self, term: Term) -> tuple[float, ...]:
        return self._degrees

    def sensitivity(self, term: Term) -> Any:
        if not any(np.any(arg.sensitivity) for arg in term.args):
            return 0
        return np.maximum(self.scales(term, 0).result, abs(term.value))

    def scales(self, term: Term, visible: Any) -> Scales:
        args = [float(nonzero(arg.size_or_span.max())) for arg in term.args]
        result = math.prod(s**degree for s, degree in zip(args, self._degrees, strict=True))
        if self._degrees[0] == 1 and not term.args[0].size.any() and np.any(visible):
            # The argument is an inactive penalty, so scale it to where it would show.
            factor = nonzero(visible).min() / result
            return Scales(args=[factor * args[0], *args[1:]], result=factor * result)
        return Scales(args=args, result=result)


class LogDeterminant(_Smooth):
    """ln det X = n ln s + ln det(X / s)."""

    def sensitivity(self, term: Term) -> Any:
        return 1

    def scales(self, term: Term, visible: Any) -> Scales:
        return Scales(args=[nonzero(abs(term.args[0].value).max())], result=1)

    def rewrite(
        self, term: Term, args: list[cp.Expression], scales: Scales, draft: Draft
    ) -> cp.Expression:
        (s,) = scales.args
        return args[0].shape[0] * np.log(s) + cp.log_det(draft.near_one(args[0], s))


def _positive_scale(argument: Term) -> Array:
    """The value where it is positive, and else the size."""
    value = np.maximum(argument.value, _LEAST_ARGUMENT * argument.span)
    return np.where(argument.value > 0, value, nonzero(argument.size_or_span))


def _moving_share(argument: Term, scale: Array) -> Array:
    """The share of its scale by which an argument can move, at most all of it."""
    return np.asarray(np.minimum(argument.span / scale, 1))
