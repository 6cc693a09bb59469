"""Checks on a user's objective and constraints, with errors that name the term."""

from collections.abc import Iterable
from typing import Any

import cvxpy as cp
from cvxpy.atoms.affine.add_expr import AddExpression
from cvxpy.atoms.affine.binary_operators import DivExpression, MulExpression
from cvxpy.atoms.atom import Atom
from cvxpy.constraints import Equality, Inequality
from cvxpy.reductions.dcp2cone.canonicalizers import CANON_METHODS

from lsfd_opt.errors import InputError
from lsfd_opt.models.rewrite import arrays, atoms, constants, marking, nonconvex, variables
from lsfd_opt.models.successive.describe import describe
from lsfd_opt.models.successive.joint_bound import JointBound, Point
from lsfd_opt.models.successive.problem import Problem

# A solver copes unaided with arguments that are within this factor of 1.
_UNSCALED_RANGE = 1e3
# With less, no floating-point power would be small enough to cost next to nothing.
_LEAST_EXPONENT = 0.1
# These convex atoms have no tangent at their kinks.
_WITH_KINKS = (cp.max, cp.maximum, cp.sum_largest, cp.abs)
_SMOOTH = (
    "Only smooth terms may curve the wrong way: ratios, products, powers, cp.exp, cp.log and "
    "cp.log1p. Write a norm with them, as in cp.sqrt(cp.sum_squares(x)). For a maximum that "
    "should be large, or a minimum that should be small, solve once for each of its pieces."
)
_EQUALITY = (
    "Both sides of an equality must be affine. If it defines a variable of yours, use the other "
    "side in that variable's place. If the objective presses against one side of it anyway, write "
    "that side with <= or >=."
)
_MATRIX_PRODUCT = "Write a product of matrices with cp.multiply and cp.sum."
_SIGN = (
    "This function both rises and falls in its argument, so that must be affine or have a known "
    "sign. If it is never negative, write cp.pos around it."
)
_WEIGHTS = (
    "A weight must be known to be non-negative. Declare cp.Parameter(..., nonneg=True), and write "
    "a weight such as 1 - a as cp.pos(1 - a)."
)
_BOTH_SIGNS = "Its weights have both signs. Write a difference of two terms with weights >= 0."
_CONCAVE = (
    "model.se and model.log_sinr are concave: maximise or bound from below their sums with "
    "non-negative weights, cp.min, cp.log, cp.geo_mean or cp.sum_smallest."
)
_RATE = (
    "If a user may send at less than its SE, as under a fronthaul cap, give it a rate variable: "
    "r = cp.Variable(users), with r <= model.se, and r in place of model.se. That is another "
    "problem if the SE itself must be small, as an eavesdropper's must. Write that SE from the "
    "powers or from model.amplitude, as problems/secrecy.py does. For no credit beyond a cap, "
    "maximise cp.minimum(model.se, cap)."
)


def check_problem(
    bound: JointBound, sense: type, objective: cp.Expression, constraints: Iterable[cp.Constraint]
) -> tuple[cp.Expression, list[cp.Constraint]]:
    """The objective and the constraints with their wrongly curved terms marked.

    They are refused unless they then form a convex problem.
    """
    listed = list(constraints) if isinstance(constraints, Iterable) else [constraints]
    _check_types(objective, listed)
    items = [objective, *listed]
    arrays.refresh(items)
    for item in items:
        _check_leaves(bound, item)

    objective, *listed = map(constants.worked_out, items)
    wanted = nonconvex.LARGE if sense is cp.Maximize else nonconvex.SMALL
    objective = marking.marked(objective, wanted, bound.tangents)
    listed = [marking.marked_constraint(constraint, bound.tangents) for constraint in listed]
    _check_curvature(bound, sense, objective, listed)
    for number, part in enumerate(bound.parts):
        alone = JointBound([part])
        if not any(alone.reads(item, None) for item in items):
            whose = f"model {number}'s" if len(bound.parts) > 1 else "this model's"
            raise InputError(f"The problem uses none of {whose} se, log_sinr and power_mw.")
    return objective, listed


def perspective_advice(problem: Problem) -> str:
    """For a solve that went wrong: how to write y log(1 + x / y), if the problem may hold it."""
    for term in problem.tree.rules:
        if type(term.expr) is not nonconvex.Product:
            continue
        for factor, other in (term.expr.args, term.expr.args[::-1]):
            if _divisors(other) & {variable.id for variable in factor.variables()}:
                return (
                    f"In {describe(term.expr)}, a factor also divides the other, and the bounds "
                    "are poor near 0. Write y * log(1 + x / y) as -cp.rel_entr(y, y + x), which is "
                    "concave."
                )
    return ""


def _divisors(expr: cp.Expression) -> set[int]:
    """The ids of the variables that stand in a denominator."""
    ids = {number for arg in expr.args for number in _divisors(arg)}
    if isinstance(expr, nonconvex.Ratio):
        ids |= {variable.id for variable in expr.args[1].variables()}
    return ids


def check_exponents(problem: Problem) -> None:
    for rule in problem.tangents:
        if rule.root is not None and rule.root < _LEAST_EXPONENT:
            raise InputError(
                f"A cost with the exponent {rule.root:g} is too steep at 0. Use at least "
                f"{_LEAST_EXPONENT}, or count what is on with cp.log1p(power / small_power)."
            )


def check_unknown_atoms(problem: Problem, start: Point) -> None:
    """An atom without a rule goes to the solver unscaled. Refuse it unless that is safe."""
    unknown = [term for term in problem.tree.rules if not atoms.is_known(term.expr)]
    if unknown:
        problem.measure(problem.bound.above_floor(start), None)
    for term in unknown:
        name = f"The atom {type(term.expr).__name__}, in {describe(term.expr)},"
        if type(term.expr) not in CANON_METHODS and not _has_own_cones(term.expr):
            raise InputError(f"{name} has no conic form in CVXPY. Write it with other atoms.")
        for arg in term.args:
            size = arg.size_or_span.max()
            if arg.kind != "constant" and not 1 / _UNSCALED_RANGE <= size <= _UNSCALED_RANGE:
                raise InputError(
                    f"{name} is one that Model cannot rescale, and its argument is about "
                    f"{size:.0e}. Bring that near 1, or write it with other atoms."
                )


def _has_own_cones(expr: cp.Expression) -> bool:
    return type(expr).graph_implementation is not Atom.graph_implementation


def _check_types(objective: Any, constraints: list[Any]) -> None:
    if (
        not isinstance(objective, cp.Expression)
        or not objective.is_scalar()
        or objective.is_complex()
    ):
        raise InputError(
            "The objective must be a real scalar CVXPY expression, such as cp.sum(model.se), "
            "without cp.Maximize or cp.Minimize around it."
        )
    for position, constraint in enumerate(constraints):
        if not isinstance(constraint, cp.Constraint):
            raise InputError(
                f"Constraint {position} is a {type(constraint).__name__}. "
                "Give CVXPY constraints, such as model.se >= 1."
            )
        if isinstance(constraint, cp.FiniteSet):
            raise InputError(f"Constraint {position} is a FiniteSet. {variables.NO_INTEGERS}")


def _check_curvature(
    bound: JointBound, sense: type, objective: cp.Expression, constraints: list[cp.Constraint]
) -> None:
    objective = constants.on_fresh_constants(objective)
    if not sense(objective).is_dcp():
        needed = "concave" if sense is cp.Maximize else "convex"
        summands = objective.args if isinstance(objective, AddExpression) else [objective]
        wrong = next(term for term in summands if not sense(cp.sum(term)).is_dcp())
        raise _not_convex(bound, "The objective", wrong, f"is not {needed}")
    for position, constraint in enumerate(map(constants.on_fresh_constants, constraints)):
        if not constraint.is_dcp():
            raise _not_convex(bound, f"Constraint {position}", constraint, "is not convex")


def _check_leaves(bound: JointBound, item: cp.Expression | cp.Constraint) -> None:
    for variable in item.variables():
        if getattr(variable, "of_model", False) and not bound.reads(variable, None):
            raise InputError(
                "The problem uses another Model's expressions. To optimise several models "
                "together, give them all to JointModel, as in lo.JointModel(first, second)."
            )
        variables.check_attributes(variable)
    variables.check_parameters(item)


def _not_convex(
    bound: JointBound, role: str, item: cp.Expression | cp.Constraint, fault: str
) -> InputError:
    term = item
    while inner := [arg for arg in term.args if not arg.is_dcp()]:
        term = inner[0]
    varying = [not arg.is_constant() for arg in term.args]
    is_product = isinstance(term, MulExpression)
    if isinstance(item, Equality):
        advice = _EQUALITY
        if bound.reads(term):
            advice += f" {_RATE}"
    elif isinstance(item, cp.Constraint) and not isinstance(item, Inequality):
        advice = "The arguments of a cone must be affine. Write it with atoms, and <= or >=."
    elif is_product and all(varying):
        advice = _MATRIX_PRODUCT
    elif (is_product or isinstance(term, DivExpression)) and term.parameters():
        advice = _WEIGHTS
    elif is_product:
        advice = f"{_BOTH_SIGNS} {_RATE}" if bound.reads(term) else _BOTH_SIGNS
    elif _is_not_monotone(term):
        advice = f"{_SIGN} {_RATE}" if bound.reads(term) else _SIGN
    elif isinstance(term, _WITH_KINKS) or not bound.reads(term):
        advice = _SMOOTH
    else:
        advice = f"{_CONCAVE} {_RATE}"
    return InputError(f"{role} {fault} under the DCP rules, at {describe(term)}. {advice}")


def _is_not_monotone(term: Any) -> bool:
    return isinstance(term, Atom) and any(
        not (arg.is_affine() or term.is_incr(position) or term.is_decr(position))
        for position, arg in enumerate(term.args)
    )
