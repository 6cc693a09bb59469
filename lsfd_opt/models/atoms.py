"""Each nonlinear atom, written again so that its argument and its result are near 1.

For example x^p = s^p (x / s)^p and log x = log s + log(x / s), with s the present x. A term far
smaller than the sum that it is part of is scaled as if it were `least`, so that it can grow.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

from lsfd_opt.inputs import Array
from lsfd_opt.models.term import Term

# f(s x, t y) = s^a t^b f(x, y) for numbers s and t.
_DEGREES: dict[str, tuple[int, ...]] = {
    **dict.fromkeys(("Pnorm", "norm1", "norm_inf", "sigma_max", "normNuc", "cummax"), (1,)),
    **dict.fromkeys(("lambda_max", "lambda_sum_largest"), (1,)),
    **dict.fromkeys(("quad_over_lin", "MatrixFrac"), (2, -1)),
    "tr_inv": (-1,),
    "dotsort": (1, 1),
}
_POWER, _MEAN = {"Power", "power"}, {"GeoMean", "geo_mean"}
_PICK, _SELECT = {"minimum", "maximum"}, {"min", "max", "sum_largest"}
_ENTROPY = {"entr", "rel_entr", "kl_div"}
UNITLESS = {"exp", "log1p", "log_sum_exp", "logistic", "xexp"}
# An atom that may vanish, such as a norm, counts as at least this share of what it could be.
_VANISHING = 1e-2


class Scales(NamedTuple):
    """atom(x) = result x atom(x / args), unless `rescaled` says otherwise."""

    args: list[Any]
    result: Any
    swing: Any


def is_weighed(term: Term) -> bool:
    return bool(term.names & {*_POWER, "exp"})


def degrees(term: Term) -> tuple[float, ...] | None:
    """The atom's degree in each argument, or None if it is not homogeneous."""
    if term.names & _POWER:
        return (float(term.expr.p.value),)
    if term.names & {*_PICK, *_SELECT, *_MEAN, *_ENTROPY, "abs"}:
        return (1,)
    return (
        (2,)
        if term.names & {"huber", "QuadForm"}
        else next((_DEGREES[x] for x in term.names & set(_DEGREES)), None)
    )


def measure(term: Term) -> None:
    """Outside its domain an atom is undefined, and is sized as if it were inside."""
    values, inside = [arg.value for arg in term.args], _positive_argument(term)
    if inside is not None and (values[inside] < 0).any():
        term.defined = False
        values[inside] = _positive(term.args[inside])
    try:
        value = np.asarray(term.expr.numeric(values), float).reshape(term.expr.shape)
    except (ValueError, np.linalg.LinAlgError):
        value = np.full(term.expr.shape, np.nan)
    term.defined &= bool(np.isfinite(value).all())
    term.value = np.where(np.isfinite(value), value, 1)
    term.swing = np.nan_to_num(
        np.broadcast_to(scales(term, 0).swing, term.expr.shape), posinf=1e300
    )


def scales(term: Term, least: Any) -> Scales:
    names, first = term.names, term.args[0]
    if names & _POWER:
        p = float(term.expr.p.value)
        s = _positive(first) if p < 1 else _reach(first, p)
        swing = s**p * np.minimum(first.swing / s, 1)
        if not 0 <= p <= 1:
            s = np.where(s**p < least, np.maximum(least, 1e-300) ** (1 / p), s)
        return Scales([s], s**p, swing)
    if names & {"log", "log1p"}:
        s = np.maximum(1 + first.value, 1e-9) if "log1p" in names else _positive(first)
        return Scales([s], 1, np.minimum(first.swing / s, 1))
    if "exp" in names:
        return Scales(
            [1], np.maximum(term.value, least + 1e-300), term.value * np.minimum(first.swing, 1)
        )
    if names & _MEAN:
        result = term.expr.numeric([s := _positive(first)])
        return Scales([s], result, result * min((first.swing / s).max(), 1))
    if names & (_PICK | _SELECT):
        return _selected(term)
    if names & _ENTROPY:
        args = [_positive(arg) for arg in term.args]
        return Scales(args, args[0], args[0] + abs(term.value))
    if names & {"abs", "huber", "QuadForm"}:
        s = _reach(first, 1 if "abs" in names else 2)
        if "QuadForm" in names:
            size = _or_one(s.ravel() @ (abs(term.args[1].value) @ s.ravel()))
            return Scales([s, 1], size, size)
        size = s if "abs" in names else term.expr.numeric([s])
        return Scales([s], size, size)
    if "Pnorm" in names and term.expr.p < 1:
        size = _or_one(term.value.max())
        return Scales([size], size, term.value)
    if powers := degrees(term) or ((0,) if "log_det" in names else ()):
        units = [
            float(_reach(arg, d).max() if d > 0 else _or_one(abs(arg.value).max()))
            for arg, d in zip(term.args, powers, strict=False)
        ]
        result = math.prod(s**d for s, d in zip(units, powers, strict=False))
        return Scales(units, result, np.maximum(result, abs(term.value) * (powers != (0,))))
    swing = min(first.swing.max(), 1) if "log_sum_exp" in names else _or_one(abs(term.value))
    return Scales([1] * len(term.args), 1, swing)


def rescaled(term: Term, args: list[cp.Expression], scale: Scales) -> cp.Expression:
    """The atom of `args`, in the user's units, around an atom whose own numbers are near 1."""
    names, s = term.names, scale.args[0]
    if names & {"log", "log1p"}:
        return cp.log(times(1 / s, args[0] + 1 if "log1p" in names else args[0])) + np.log(s)
    if "exp" in names:
        return times(scale.result, cp.exp(args[0] - np.log(scale.result)))
    if "log_sum_exp" in names:
        top = np.max(term.args[0].value)
        return term.expr.copy([args[0] - top]) + top
    near_one = [times(1 / x, arg) for x, arg in zip(scale.args, args, strict=False)]
    if "log_det" in names:
        return cp.log_det(near_one[0]) + args[0].shape[0] * np.log(s)
    if "entr" in names:
        return times(s, cp.entr(near_one[0])) - times(np.log(s), args[0])
    if names & _ENTROPY:
        relative = times(s, cp.rel_entr(*near_one)) + times(np.log(s / scale.args[1]), args[0])
        return relative - args[0] + args[1] if "kl_div" in names else relative
    if "huber" in names:
        s = float(np.max(s))
        return s**2 * cp.huber(args[0] / s, float(term.expr.M.value) / s)
    if "QuadForm" in names and term.args[1].kind == "constant":
        sign = 1 if term.expr.is_convex() else -1
        matrix = term.args[1].value * np.outer(s, s) * (sign / scale.result)
        return float(sign * scale.result) * cp.quad_form(near_one[0], cp.psd_wrap(matrix))
    return times(scale.result, term.expr.copy(near_one))


def times(factor: Any, expr: cp.Expression) -> cp.Expression:
    factor = np.asarray(factor)
    if (factor == 1).all():
        return expr
    shape = np.broadcast_shapes(factor.shape, expr.shape) if factor.size > 1 else expr.shape
    return cp.multiply(np.broadcast_to(factor if factor.size > 1 else factor.item(), shape), expr)


def _selected(term: Term) -> Scales:
    """A least or largest entry has the size of the entries that it selects."""
    sign = -1 if term.names & {"min", "minimum"} else 1
    axis: Any
    if term.names & _PICK:
        axis, count = 0, 1
        parts = [
            [np.broadcast_to(getattr(x, name), term.expr.shape) for x in term.args]
            for name in ("value", "size", "swing")
        ]
    else:
        axis, count = getattr(term.expr, "axis", None), math.ceil(getattr(term.expr, "k", 1))
        parts = [getattr(term.args[0], name) for name in ("value", "size", "swing")]
    value, size, swing = (np.asarray(x) for x in parts)
    if count > 1:
        chosen = np.argsort(np.argsort(-sign * value, axis), axis).reshape(value.shape) < count
    else:
        chosen = sign * value == np.max(sign * value, axis, keepdims=True)
    s = np.max(size * chosen, axis, keepdims=True)
    s = _or_one(np.where(s > 0, s, _VANISHING * np.max(size, axis, keepdims=True)))
    result, moved = s.reshape(term.expr.shape), np.max(swing * chosen, axis, keepdims=True)
    args = [result] * len(term.args) if term.names & _PICK else [s]
    return Scales(args, result, count * np.where(moved > 0, moved, s).reshape(term.expr.shape))


def _positive_argument(term: Term) -> int | None:
    """The argument that must not be negative, where NumPy would not notice."""
    names = term.names
    if names & _POWER:
        p = float(term.expr.p.value)
        return None if p >= 1 and math.log2(p).is_integer() else 0
    if "quad_over_lin" in names:
        return 1
    return 0 if names & {*_MEAN, "log"} or ("Pnorm" in names and term.expr.p < 1) else None


def _positive(arg: Term) -> Array:
    """The value where it is positive, and else the size."""
    return np.where(arg.value > 0, np.maximum(arg.value, 1e-9 * arg.swing), _or_one(arg.size))


def _reach(arg: Term, degree: float) -> Array:
    return _or_one(np.maximum(abs(arg.value), _VANISHING ** (1 / degree) * arg.swing))


def _or_one(size: Any) -> Array:
    """Zero has no size, so it takes the least of its neighbours', or 1."""
    size = np.asarray(size)
    return np.where(size > 0, size, size[size > 0].min() if (size > 0).any() else 1)
