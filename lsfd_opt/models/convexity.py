"""Checks on a user's objective and constraints, with errors that name the term."""

from collections.abc import Iterable
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.add_expr import AddExpression
from cvxpy.atoms.affine.binary_operators import DivExpression, MulExpression
from scipy import sparse

from lsfd_opt.errors import InputError
from lsfd_opt.models import sources
from lsfd_opt.models.bound import Bound
from lsfd_opt.models.term import is_sealed

_CONCAVE = (
    "model.se and model.log_sinr are concave: maximise or bound from below their sums with "
    "non-negative weights, cp.min, cp.log, cp.geo_mean or cp.sum_smallest."
)
_INTEGER = "Model solves continuous problems: relax it, or solve once for each of its values."
_RATE = (
    "A cap or a cost on rates needs a rate variable: r = cp.Variable(users), with r <= model.se, "
    "and r in place of model.se. For no credit beyond a cap, maximise cp.minimum(model.se, cap)."
)


def check_problem(
    bound: Bound, sense: type, objective: cp.Expression, constraints: Iterable[cp.Constraint]
) -> list[cp.Constraint]:
    """Return the constraints as a list, if they and the objective form a convex problem."""
    if (
        not isinstance(objective, cp.Expression)
        or not objective.is_scalar()
        or objective.is_complex()
    ):
        raise InputError(
            "The objective must be a real scalar CVXPY expression, such as cp.sum(model.se), "
            "without cp.Maximize or cp.Minimize around it."
        )
    listed = list(constraints) if isinstance(constraints, Iterable) else [constraints]
    sources.refresh(x for x in (objective, *listed) if isinstance(x, cp.Expression | cp.Constraint))
    if not sense(current := _as_now(objective)).is_dcp():
        needed = "concave" if sense is cp.Maximize else "convex"
        raise _not_convex(bound, "The objective", current, f"is not {needed}")
    for position, constraint in enumerate(listed):
        if not isinstance(constraint, cp.Constraint):
            raise InputError(
                f"Constraint {position} is a {type(constraint).__name__}. "
                "Give CVXPY constraints, such as model.se >= 1."
            )
        if type(constraint).__name__ == "FiniteSet":
            raise InputError(f"Constraint {position} is a FiniteSet. {_INTEGER}")
        if not (current := _as_now(constraint)).is_dcp():
            raise _not_convex(bound, f"Constraint {position}", current, "is not convex")
    items = [objective, *listed]
    if not any(bound.reads(item, bound.leaves) for item in items):
        raise InputError("The problem uses none of this model's se, log_sinr and power_mw.")
    for item in items:
        for variable in item.variables():
            if getattr(variable, "of_model", False) and not bound.reads(variable, bound.leaves):
                raise InputError(
                    "The problem uses another Model's expressions. Use only this one's."
                )
            if variable.attributes["integer"] or variable.attributes["boolean"]:
                raise InputError(
                    f"The variable {variable.name()} is integer or boolean. {_INTEGER}"
                )
        for parameter in item.parameters():
            if parameter.value is None:
                raise InputError(
                    f"Parameter {parameter.name()} has no value. Set its .value first."
                )
    return listed


def _as_now(item: Any) -> Any:
    """A copy on fresh constants: CVXPY remembers an array's signs after it changes in place."""
    if isinstance(item, cp.Constant):
        values = item.value.data if sparse.issparse(item.value) else item.value
        if np.isnan(values).any():
            raise InputError(f"The problem has a constant of shape {item.shape} with NaN in it.")
        return cp.Constant(item.value)
    return (
        item.copy([_as_now(arg) for arg in item.args])
        if item.args and not is_sealed(item)
        else item
    )


def _not_convex(
    bound: Bound, role: str, item: cp.Expression | cp.Constraint, fault: str
) -> InputError:
    term = item
    while inner := [arg for arg in term.args if not arg.is_dcp()]:
        term = inner[0]
    varying = [not arg.is_constant() for arg in term.args]
    if isinstance(term, DivExpression) and varying == [False, True]:
        advice = "For c / f, write c * cp.inv_pos(f)."
    elif isinstance(term, DivExpression) and varying[1]:
        advice = "For a ratio f / g, maximise f - price * g and update the price (Dinkelbach)."
    elif isinstance(term, MulExpression) and all(varying):
        advice = "For a product, write a sum of cp.log terms, or cp.geo_mean."
    elif isinstance(term, MulExpression):
        advice = "Weights on an SE must be non-negative; declare cp.Parameter(..., nonneg=True)."
    elif not bound.reads(term):
        curvature = bound.leaves["power_mw"].curvature.lower()
        advice = f"Write it with CVXPY's convex atoms; model.power_mw is {curvature}."
    elif isinstance(term, cp.Constraint | AddExpression) or term.is_dcp():
        advice = _RATE
    else:
        advice = f"{_CONCAVE} {_RATE}"
    return InputError(f"{role} {fault} under the DCP rules, at {bound.describe(term)}. {advice}")
