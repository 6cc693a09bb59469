"""Checks that an answer of `Model` is as sharp as it looks. Each returns the warnings to give."""

import numpy as np
from cvxpy.atoms.affine.add_expr import AddExpression
from cvxpy.atoms.affine.hstack import Hstack
from cvxpy.atoms.affine.vstack import Vstack

from lsfd_opt.inputs import Array
from lsfd_opt.models.rewrite.affine import AffineTerm
from lsfd_opt.models.rewrite.term import Term
from lsfd_opt.models.successive.describe import describe
from lsfd_opt.models.successive.joint_bound import of_model
from lsfd_opt.models.successive.problem import Iterate, Problem
from lsfd_opt.models.successive.steps import VISIBLE_SINR

# The objective is optimised to about 1e-8 of its unit. So a term below this share of the unit is
# optimised to no better than 1e-4 of itself.
_LEAST_SHARE = 1e-4
# A kink may hide a violation of this share of a constraint's size.
_MOST_HIDDEN = 1e-6
# In a scalar objective, the arguments of a stack end up being added too.
_SUMS = (AddExpression, Hstack, Vstack)


def unresolved_terms(problem: Problem, iterate: Iterate) -> list[str]:
    """Name the terms of the objective that are too small beside the others to be optimised."""
    _measure_without_idle_parts(problem, iterate)
    least = max(_LEAST_SHARE, problem.settings.tol) * iterate.unit
    messages = []
    for term, size in small_summands(problem.tree.objective, np.ones(()), least):
        messages.append(
            f"The objective's term {describe(term.expr)} is too small to resolve: it "
            f"varies by {size:.2g} and the whole by {iterate.unit:.2g}, so it may be far from "
            "optimal. Give it more weight, or optimise it in a second problem that holds the other "
            "terms as constraints."
        )
    return messages


def inexact_kinks(problem: Problem, iterate: Iterate) -> list[str]:
    """Say where a huge weight has made the solver's last digits at a kink count."""
    objective_error, *violations = problem.kink_errors(iterate)
    cause = (
        "A term such as abs or pos has so large a weight that the solver's last digits count. "
        "Lower that weight, or write the term as a constraint of its own."
    )
    messages = []
    if objective_error > _LEAST_SHARE:
        error = objective_error * iterate.unit
        messages.append(f"The objective's value is worse than `history` by {error:.2g}. {cause}")
    for position, violation in enumerate(violations):
        if violation > _MOST_HIDDEN:
            written = describe(problem.constraints[position])
            messages.append(
                f"Constraint {position}, {written}, is violated by {violation:.2g} of its size. "
                f"{cause}"
            )
    return messages


def _measure_without_idle_parts(problem: Problem, iterate: Iterate) -> None:
    """Users who are off and variables at zero are small because they were optimised."""
    tree = problem.tree
    problem.measure(iterate.point, iterate.own)
    sinr = problem.bound.sinr(iterate.point)
    is_on = sinr >= VISIBLE_SINR * min(sinr.max(), 1)
    for number, (_, own_is_on) in enumerate(problem.bound.by_users(is_on)):
        for name, leaf in of_model(number, tree.leaves).items():
            in_use = own_is_on
            if name.endswith(("station_power_mw", "link_power_mw")):
                in_use = leaf.value >= VISIBLE_SINR * leaf.value.max()
            leaf.sensitivity = leaf.sensitivity * in_use
    for variable in tree.variables:
        variable.sensitivity = np.where(abs(variable.value) < variable.span, 0, variable.span)
    tree.measure_from_leaves()


def small_summands(term: Term, influence: Array, least: float) -> list[tuple[Term, float]]:
    """The outermost summands in `term` that vary, but by less than `least`, and by how much."""
    if not isinstance(term, AffineTerm) or not _holds_sum(term):
        return []
    small = []
    for arg, arg_influence in zip(term.args, term.influence_of_args(influence), strict=True):
        if arg.kind == "constant" or not np.any(arg_influence * arg.sensitivity):
            continue
        size = float(np.sum(arg_influence * np.maximum(arg.span, arg.sensitivity)))
        if isinstance(term.expr, _SUMS) and size < least:
            small.append((arg, size))
        else:
            small += small_summands(arg, arg_influence, least)
    return small


def _holds_sum(term: Term) -> bool:
    if not isinstance(term, AffineTerm):
        return False
    return isinstance(term.expr, _SUMS) or any(map(_holds_sum, term.args))
