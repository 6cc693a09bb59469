"""A user's convex problem and values for `check_solution`: checking them, and holding some."""

from collections.abc import Iterable, Mapping
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.add_expr import AddExpression
from cvxpy.atoms.affine.unary_operators import NegExpression

from lsfd_opt import inputs
from lsfd_opt.errors import InputError
from lsfd_opt.inputs import Array
from lsfd_opt.models.rewrite import variables
from lsfd_opt.models.rewrite.atoms import OPAQUE
from lsfd_opt.models.rewrite.constants import on_fresh_constants, worked_out
from lsfd_opt.models.rewrite.nonconvex import with_args
from lsfd_opt.models.successive.describe import describe


def checked(problem: cp.Problem) -> tuple[cp.Expression, list[cp.Constraint]]:
    """What to maximise, without the constants that are added to it, and the constraints."""
    inputs.instance("problem", problem, cp.Problem, "Write cp.Problem(cp.Maximize(...), [...])")
    for variable in problem.variables():
        if getattr(variable, "of_model", False):
            raise InputError(
                f"The problem uses model.{variable.name()}, which is not convex. Write the convex "
                "problem that your closed form solves, in variables of your own."
            )
        variables.check_attributes(variable)
    variables.check_parameters(problem)

    objective = on_fresh_constants(worked_out(held(problem.objective.expr, {})))
    merit = _varying(objective if isinstance(problem.objective, cp.Maximize) else -objective)
    if not merit.is_concave():
        raise _not_convex(f"The objective, {describe(problem.objective.expr)},")
    constraints = [on_fresh_constants(worked_out(held(each, {}))) for each in problem.constraints]
    for number, constraint in enumerate(constraints):
        if isinstance(constraint, cp.FiniteSet):
            raise InputError(f"Constraint {number} is a FiniteSet. {variables.NO_INTEGERS}")
        if not constraint.is_dcp():
            raise _not_convex(f"Constraint {number}, {describe(problem.constraints[number])},")
    return merit, constraints


def checked_values(problem: cp.Problem, solution: Mapping[Any, Any]) -> dict[int, Array]:
    """By the variables' ids."""
    inputs.instance("solution", solution, Mapping, "Write {x: my_x}, for a cp.Variable x")
    if not solution:
        raise InputError("solution is empty. Write {x: my_x}, for a cp.Variable x.")
    values = {}
    for variable, value in solution.items():
        if not any(variable is each for each in problem.variables()):
            shown = describe(variable) if isinstance(variable, cp.Expression) else repr(variable)
            raise InputError(
                f"{shown} is not a variable of this problem. Each key of solution must be a whole "
                "cp.Variable that the problem uses."
            )
        name = f"The value of {variable.name()}"
        values[variable.id] = variables.checked_value(name, variable, value)
    return values


def held(item: Any, values: Mapping[int, Array]) -> Any:
    """The expression or constraint with numbers for its Parameters, and for these variables."""
    if isinstance(item, cp.Parameter):
        return cp.Constant(item.value)
    if isinstance(item, cp.Variable) and item.id in values:
        return cp.Constant(values[item.id])
    if isinstance(item, OPAQUE):
        if any(variable.id in values for variable in item.variables()):
            raise InputError(f"With a {type(item).__name__}, give values for all variables.")
        return item
    return with_args(item, [held(arg, values) for arg in item.args])


def is_defined(items: Iterable[Any]) -> bool:
    """Whether all parts without variables are finite."""
    return all(_is_defined(item) for item in items)


def _is_defined(item: Any) -> bool:
    if item.variables() or isinstance(item, cp.Constraint):
        return is_defined(item.args)
    if not item.args:
        return True
    with np.errstate(all="ignore"):
        return bool(np.isfinite(abs(item.value).max()))


def _varying(expr: cp.Expression) -> cp.Expression:
    """A large constant would take the digits of the rest."""
    if not expr.variables():
        return cp.Constant(0)
    if isinstance(expr, AddExpression | NegExpression):
        return expr.copy([_varying(arg) for arg in expr.args])
    return expr


def _not_convex(what: str) -> InputError:
    return InputError(
        f"{what} is not convex under CVXPY's DCP rules, so no solver can show the optimum. Check "
        "the convex step that your closed form solves, with the other variables as numbers."
    )
