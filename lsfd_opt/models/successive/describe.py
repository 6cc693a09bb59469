"""A CVXPY term as the user wrote it, for messages."""

from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.add_expr import AddExpression
from cvxpy.atoms.affine.binary_operators import DivExpression, MulExpression
from cvxpy.atoms.affine.index import index, special_index
from cvxpy.atoms.affine.promote import Promote
from cvxpy.atoms.affine.unary_operators import NegExpression
from cvxpy.constraints import Equality, Inequality

from lsfd_opt.models.rewrite.nonconvex import Linearised, Product, Ratio, exponent_of

_LONGEST = 120
_MOST_ENTRIES_SHOWN = 3
# How tightly a piece of text holds together. A looser one needs brackets inside a tighter one.
_SUM, _PRODUCT, _WHOLE = range(3)
# CVXPY puts these around an operand to make the shapes agree.
_BROADCASTS = (Promote, cp.broadcast_to)
_POWER_NAMES = {0.5: "sqrt", 2.0: "square", -1.0: "inv_pos"}
_FUNCTION_NAMES = {"Pnorm": "pnorm", "GeoMean": "geo_mean"}


def describe(item: cp.Expression | cp.Constraint) -> str:
    text = _constraint(item) if isinstance(item, cp.Constraint) else _inside(item, _SUM)
    if len(text) <= _LONGEST:
        return text
    end = (_LONGEST - len(" .. ")) // 2
    return f"{text[:end]} .. {text[-end:]}"


def _constraint(constraint: cp.Constraint) -> str:
    sides = [_inside(arg, _SUM) for arg in constraint.args]
    if isinstance(constraint, Equality):
        return " == ".join(sides)
    if not isinstance(constraint, Inequality):
        return f"{type(constraint).__name__}({', '.join(sides)})"
    # CVXPY turns a >= b round. People put the constant last.
    return " >= ".join(reversed(sides)) if constraint.args[0].is_constant() else " <= ".join(sides)


def _inside(expr: cp.Expression, tightness: int) -> str:
    """The text, in brackets if it holds together less tightly than this."""
    text, own = _written(expr)
    return text if own >= tightness else f"({text})"


def _written(expr: cp.Expression) -> tuple[str, int]:
    if isinstance(expr, cp.Constant):
        return _constant(expr), _WHOLE
    if not expr.args:
        return expr.name(), _WHOLE
    first = expr.args[0]
    if getattr(first, "of_model", False):
        return f"model.{first.name()}", _WHOLE
    if isinstance(expr, _BROADCASTS):
        return _written(first)
    if isinstance(expr, AddExpression):
        return " + ".join(_inside(arg, _SUM) for arg in expr.args).replace("+ -", "- "), _SUM
    if isinstance(expr, NegExpression):
        return f"-{_inside(first, _PRODUCT)}", _PRODUCT
    if isinstance(expr, DivExpression | Ratio):
        return f"{_inside(first, _PRODUCT)} / {_inside(expr.args[1], _WHOLE)}", _PRODUCT
    if isinstance(expr, MulExpression | Product):
        operator = " * " if isinstance(expr, cp.multiply | Product) else " @ "
        return _inside(first, _PRODUCT) + operator + _inside(expr.args[1], _WHOLE), _PRODUCT
    if isinstance(expr, index | special_index):
        key = getattr(expr, "_orig_key", expr.key)
        return f"{_inside(first, _WHOLE)}[{_key(key)}]", _WHOLE
    return _call(expr), _WHOLE


def _call(expr: cp.Expression) -> str:
    function = expr.function if isinstance(expr, Linearised) else expr
    args = [_inside(arg, _SUM) for arg in expr.args]
    name = type(function).__name__
    exponent = exponent_of(function)
    if exponent in _POWER_NAMES:
        name = _POWER_NAMES[exponent]
    elif exponent is not None:
        name = "power"
        args.append(f"{exponent:g}")
    elif isinstance(function, cp.Pnorm):
        args.append(f"{float(function.p):g}")
    name = _FUNCTION_NAMES.get(name.removesuffix("Approx"), name.lower())
    return f"{name}({', '.join(args)})"


def _constant(constant: cp.Constant) -> str:
    value = constant.value
    if not isinstance(value, np.ndarray) or value.size > _MOST_ENTRIES_SHOWN:
        return "[..]" if constant.shape else f"{value:g}"
    entries = ", ".join(f"{x:g}" for x in value.flat)
    return f"[{entries}]" if value.ndim else entries


def _key(key: Any) -> str:
    if isinstance(key, tuple):
        return ", ".join(map(_key, key))
    if isinstance(key, slice):
        ends = (key.start, key.stop) if key.step is None else (key.start, key.stop, key.step)
        return ":".join("" if end is None else str(end) for end in ends)
    return str(key) if np.ndim(key) == 0 else ".."
