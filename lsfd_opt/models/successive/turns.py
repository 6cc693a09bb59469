"""Changes of a user's sign or phase, for a problem that reads the downlink's amplitudes.

Turning all of one user's amplitudes changes no SINR, but may change such a problem. The bound on
the SE holds each signal near its present phase, so no step can change a sign. Whole turns are
therefore tried on their own, at the start and again at the end.
"""

import itertools
from collections.abc import Callable

import numpy as np

from lsfd_opt.models.successive.joint_bound import Point
from lsfd_opt.models.successive.problem import Guesses, Iterate, Problem

# A turn must gain this share of the objective, or of a constraint, to count.
_LEAST_GAIN = 1e-7


def least_violating(problem: Problem, point: Point, own: Guesses) -> Point:
    """The point, turned so that it breaks the constraints least."""
    problem.measure(point, own)
    rows = [(row, row.size) for row in problem.tree.rows if row.defined]

    def merit(turned: Point) -> float:
        problem.measure(turned, own)
        return -sum(float(row.violation(size).sum()) for row, size in rows)

    return _best_turned(problem, point, merit)


def better_turned(problem: Problem, current: Iterate) -> Iterate | None:
    """A feasible iterate with a better objective that differs only by turns, or None."""
    if not problem.with_amplitudes.any():
        return None

    def merit(turned: Point) -> float:
        found = problem.judge(turned, current.own)
        return -np.inf if found is None else found.merit / current.unit

    turned = _best_turned(problem, current.point, merit)
    return None if turned is current.point else problem.judge(turned, current.own)


def _best_turned(problem: Problem, point: Point, merit: Callable[[Point], float]) -> Point:
    """Turn one user after another for as long as that raises `merit`. It may return `point`."""
    best = merit(point)
    before = None
    while point is not before:
        before = point
        for number, (part, is_read) in enumerate(problem.bound.by_users(problem.with_amplitudes)):
            for user, turn in itertools.product(np.flatnonzero(is_read), part.turns()):
                turned = list(point)
                turned[number] = np.where(part.owner == user, turn, 1) * point[number]
                if (value := merit(turned)) > best + _LEAST_GAIN:
                    point = turned
                    best = value
    return point
