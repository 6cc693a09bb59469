"""Checks on a user's objective and constraints, with errors that name the term."""

from collections.abc import Iterable

import cvxpy as cp
from cvxpy.atoms.affine.binary_operators import DivExpression, MulExpression

from lsfd_opt.errors import InputError
from lsfd_opt.models.bound import Bound

_CONCAVE = (
    "model.se and model.log_sinr are concave: maximise or bound from below their sums with "
    "non-negative weights, cp.min, cp.log, cp.geo_mean or cp.sum_smallest. To cap an SE in the "
    "objective, write cp.minimum(model.se, cap); for == on an SE, write >=."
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
    if not sense(objective).is_dcp():
        needed = "concave" if sense is cp.Maximize else "convex"
        raise _not_convex(bound, "The objective", objective, f"is not {needed}")
    for position, constraint in enumerate(listed):
        if not isinstance(constraint, cp.Constraint):
            raise InputError(
                f"Constraint {position} is a {type(constraint).__name__}. "
                "Give CVXPY constraints, such as model.se >= 1."
            )
        if not constraint.is_dcp():
            raise _not_convex(bound, f"Constraint {position}", constraint, "is not convex")
    problem = cp.Problem(sense(objective), listed)
    if not any(map(bound.owns, problem.variables())):
        raise InputError("The problem uses none of this model's se, log_sinr and power_mw.")
    for variable in problem.variables():
        if getattr(variable, "of_model", False) and not bound.owns(variable):
            raise InputError("The problem uses another Model's expressions. Use only this one's.")
    for parameter in problem.parameters():
        if parameter.value is None:
            raise InputError(f"Parameter {parameter.name()} has no value. Set its .value first.")
    return listed


def _not_convex(
    bound: Bound, role: str, item: cp.Expression | cp.Constraint, fault: str
) -> InputError:
    term = item
    while inner := [arg for arg in term.args if not arg.is_dcp()]:
        term = inner[0]
    advice = _CONCAVE
    if isinstance(term, DivExpression) and not term.args[1].is_constant():
        advice = "For a ratio f / g, maximise f - price * g and update the price (Dinkelbach)."
    elif isinstance(term, MulExpression) and not any(arg.is_constant() for arg in term.args):
        advice = "For a product, write a sum of cp.log terms, or cp.geo_mean."
    elif isinstance(term, MulExpression):
        advice = "Weights on an SE must be non-negative; declare cp.Parameter(..., nonneg=True)."
    elif not bound.reads_sinr(term):
        advice = "Write it with CVXPY's convex atoms; model.power_mw is affine."
    return InputError(f"{role} {fault} under the DCP rules, at {bound.describe(term)}. {advice}")
