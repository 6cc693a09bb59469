"""A start that meets a problem's convex constraints on the downlink's amplitudes.

The bound on the SE needs a signal near its present phase. Constraints that rule this out would look
infeasible. So they are first met without that bound, and users whom they leave no signal are muted.
"""

import cvxpy as cp
import numpy as np

from lsfd_opt.inputs import Array
from lsfd_opt.models.successive import infeasible
from lsfd_opt.models.successive.joint_bound import Point
from lsfd_opt.models.successive.problem import Problem
from lsfd_opt.models.successive.steps import solved_iterate

# A user whose SINR falls to this share of itself has kept only the solver's last digits.
_NO_SIGNAL = 1e-8


def meeting(problem: Problem, constraints: list[cp.Constraint], start: Point) -> Point:
    """A point near `start` that meets these convex constraints, with a signal for all it can."""
    bound = problem.bound
    least_sinr = _NO_SIGNAL * bound.sinr(start)

    def is_lost(point: Point) -> Array:
        return np.asarray(problem.with_amplitudes & (bound.sinr(point) < least_sinr))

    point = _nearest(problem, constraints, start, centre=start)
    # A user can have no signal only if a push along its mean gains gives none, in any phase.
    for number, (part, lost) in enumerate(bound.by_users(is_lost(point))):
        for user in np.flatnonzero(lost):
            push = np.where(part.owner == user, part.along_gains(start[number]), 0)
            for turn in (1, *part.turns()):
                if bound.by_users(is_lost(point))[number][1][user]:
                    target = list(point)
                    target[number] = point[number] + turn * push
                    point = _nearest(problem, constraints, target, centre=start)
    bound.muted = is_lost(point)
    return point


def _nearest(
    problem: Problem, constraints: list[cp.Constraint], target: Point, *, centre: Point
) -> Point:
    """The feasible point with amplitudes nearest to the target's. `centre` gives the scales."""
    bound = problem.bound
    values = bound.values(target)
    leaves = {name: x for name, x in bound.leaves.items() if name.startswith("amplitude")}
    distance = sum(cp.sum_squares(leaf - values[name]) for name, leaf in leaves.items())
    nearest = Problem(bound, cp.Minimize, distance, constraints, problem.settings)
    with bound.muting(problem.with_amplitudes):
        found = solved_iterate(nearest, centre, nearest.guesses({}))
    if found.status == cp.INFEASIBLE:
        nearest.measure(centre, None)
        raise infeasible.explain(problem, nearest.tree, centre, converged=True)
    return centre if found.iterate is None else found.iterate.point
