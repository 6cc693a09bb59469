"""Finding the terms that curve the wrong way, from the top of an expression down."""

from collections.abc import Mapping
from typing import TypeAlias

import cvxpy as cp
from cvxpy.atoms.affine.binary_operators import DivExpression, MulExpression
from cvxpy.atoms.affine.promote import Promote
from cvxpy.atoms.affine.unary_operators import NegExpression
from cvxpy.atoms.atom import Atom
from cvxpy.constraints import Inequality

from lsfd_opt.errors import InputError
from lsfd_opt.models.rewrite.nonconvex import (
    LARGE,
    SMALL,
    Linearised,
    Product,
    Ratio,
    exponent_of,
    is_negative_power,
    with_args,
)
from lsfd_opt.models.rewrite.norms import QuadraticForm

# By the id of a convex leaf, the leaf that stands for it where it should be large.
Tangents: TypeAlias = Mapping[int, cp.Expression]


def marked(expr: cp.Expression, wanted: int, tangents: Tangents) -> cp.Expression:
    """The expression with its ratios, products and wrongly curved functions marked.

    One that has nothing to mark comes back itself. Whether the result has the wanted curvature is
    for the caller to check.
    """
    if not expr.args or (expr.is_concave() if wanted == LARGE else expr.is_convex()):
        return expr
    if id(expr) in tangents:
        return tangents[id(expr)]
    if (plainer := _plainer(expr, wanted)) is not None:
        return marked(plainer, wanted, tangents)
    if isinstance(expr, DivExpression) and not expr.args[1].is_constant():
        numerator, denominator = expr.args
        sides = marked(numerator, wanted, tangents), marked(denominator, -wanted, tangents)
        return Ratio(*sides, wanted)
    if isinstance(expr, cp.multiply) and _all_vary(expr):
        if expr.is_complex():
            raise InputError("A product's factors must be real. Write z conj(z) as cp.abs(z)**2.")
        first, second = (marked(factor, wanted, tangents) for factor in expr.args)
        return Product(first, second, wanted)
    if _has_safe_tangent(expr, wanted):
        wanted_inside = -wanted if is_negative_power(expr) else wanted
        return Linearised(marked(expr.args[0], wanted_inside, tangents), expr, wanted)
    if not isinstance(expr, Atom):
        return expr
    args = [
        marked(arg, -wanted if expr.is_decr(position) else wanted, tangents)
        for position, arg in enumerate(expr.args)
    ]
    return with_args(expr, args)


def marked_constraint(constraint: cp.Constraint, tangents: Tangents) -> cp.Constraint:
    """An inequality with both sides marked. It shares its multipliers with the user's own."""
    if not isinstance(constraint, Inequality):
        return constraint
    lower, upper = constraint.args
    return with_args(constraint, [marked(lower, SMALL, tangents), marked(upper, LARGE, tangents)])


def _plainer(expr: cp.Expression, wanted: int) -> cp.Expression | None:
    """The same term, one step nearer to ratios, products of two factors and squares; or None."""
    if isinstance(expr, cp.Prod) and expr.args[0].ndim <= 2:
        rows = cp.vec(expr.args[0], order="F") if expr.axis is None else expr.args[0]
        product = _product_of_rows(rows.T if expr.axis else rows)
        return product.reshape(expr.shape, order="F")
    if wanted == LARGE and (squares := _as_real_squares(expr)) is not None:
        return squares
    if isinstance(expr, DivExpression) and not expr.args[1].is_constant():
        positive = _without_minus(expr.args[0])
        return None if positive is None else -(positive / expr.args[1])
    if not isinstance(expr, MulExpression) or not _all_vary(expr):
        return None
    if not isinstance(expr, cp.multiply):
        is_inner = all(factor.ndim == 1 for factor in expr.args)
        return cp.sum(cp.multiply(*expr.args)) if is_inner else None
    for factor, other in (expr.args, expr.args[::-1]):
        if (positive := _without_minus(factor)) is not None:
            return -cp.multiply(positive, other)
        if (denominator := _denominator(factor)) is not None:
            return other / denominator
    return None


def _as_real_squares(expr: cp.Expression) -> cp.Expression | None:
    """A squared modulus, a squared norm or a quadratic form, whose squares have tangents."""
    if isinstance(expr, cp.quad_over_lin) and expr.is_scalar():
        return cp.sum(_squared_modulus(expr.args[0])) / expr.args[1]
    if isinstance(expr, cp.QuadForm) and expr.is_convex():
        return QuadraticForm().equivalent(expr)
    inner = expr.args[0]
    if exponent_of(expr) == 2 and isinstance(inner, cp.abs):
        return _squared_modulus(inner.args[0])
    if exponent_of(expr) == 2 and isinstance(inner, cp.Pnorm) and inner.p == 2:
        squares = _squared_modulus(inner.args[0])
        return cp.sum(squares, axis=inner.axis, keepdims=inner.keepdims)
    return None


def _squared_modulus(x: cp.Expression) -> cp.Expression:
    if not x.is_complex():
        return cp.square(x)
    entries = cp.vec(x, order="F")
    parts = cp.vstack([cp.real(entries), cp.imag(entries)])
    return cp.sum(cp.square(parts), axis=0).reshape(x.shape, order="F")


def _product_of_rows(rows: cp.Expression) -> cp.Expression:
    half = rows.shape[0] // 2
    if half == 0:
        return rows[0]
    return cp.multiply(_product_of_rows(rows[:half]), _product_of_rows(rows[half:]))


def _denominator(factor: cp.Expression) -> cp.Expression | None:
    """The b in inv_pos(b), b**-1 or 1 / b; else None."""
    if isinstance(factor, Promote):
        return _denominator(factor.args[0])
    if exponent_of(factor) == -1:
        return factor.args[0]
    if isinstance(factor, DivExpression):
        numerator, denominator = factor.args
        if numerator.is_constant() and (numerator.value == 1).all():
            return denominator
    return None


def _without_minus(expr: cp.Expression) -> cp.Expression | None:
    """The f in -f, or the c f in -c f; else None. Python reads -f / g as (-f) / g."""
    if expr.is_constant():
        return cp.Constant(-expr.value) if expr.is_nonpos() and not expr.is_zero() else None
    if isinstance(expr, NegExpression):
        return expr.args[0]
    if isinstance(expr, cp.multiply | DivExpression | Promote):
        for position, factor in enumerate(expr.args):
            if (positive := _without_minus(factor)) is not None:
                return expr.copy([*expr.args[:position], positive, *expr.args[position + 1 :]])
    return None


def _has_safe_tangent(expr: cp.Expression, wanted: int) -> bool:
    """A convex function lies above its tangent, and a concave one below it."""
    exponent = exponent_of(expr)
    if exponent is not None:
        return (exponent < 0 or exponent > 1) if wanted == LARGE else 0 < exponent < 1
    return type(expr) in ((cp.exp,) if wanted == LARGE else (cp.log, cp.log1p))


def _all_vary(expr: cp.Expression) -> bool:
    return not any(arg.is_constant() for arg in expr.args)
