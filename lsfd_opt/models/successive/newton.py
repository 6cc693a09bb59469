"""Newton steps, which look ahead in problems with a downlink. `downlink_newton.py` has one step.

Their points are neither feasible nor monotone. So they go their own way, and only those that
`Problem.judge` accepts, and that beat the best so far, are passed on.
"""

from collections.abc import Iterator
from typing import NamedTuple

import cvxpy as cp
import numpy as np

from lsfd_opt.inputs import Array
from lsfd_opt.models.successive.downlink_bound import DownlinkBound
from lsfd_opt.models.successive.downlink_newton import DownlinkNewton
from lsfd_opt.models.successive.joint_bound import Point, of_model
from lsfd_opt.models.successive.problem import Guesses, Iterate, Problem, Proposal

# A problem in these has one number for each link, and so no small form.
_BY_LINK = ("amplitude", "link_power_mw", "tangent_link_power_mw")
# A point on the way may use only this much of a constraint's tolerance. With more, it could be
# worth more than the optimum.
_NEARLY_EXACT = 1e-9
# A step is cut to the first of these shares that loses at most _MOST_LOSS of the objective's unit.
# A constraint that is broken by some share counts as a loss of that share.
_STEP_SHARES = (1, 0.5, 0.25, 0.1)
_MOST_LOSS = 1e-3
# The steps are given up after this many in a row that come no nearer to a stationary point.
_MOST_IDLE_STEPS = 8
_MOST_STEPS = 60


class Found(NamedTuple):
    iterate: Iterate
    is_stationary: bool


def newton_steps(problem: Problem, point: Point, own: Guesses, merit: float) -> Iterator[Found]:
    """Feasible iterates, each better than `merit` and those before. It ends if the steps fail."""
    parts = _newton_parts(problem)
    if not parts:
        return
    tol = problem.settings.tol
    point = problem.bound.above_floor(point)
    least_distance = np.inf
    idle_steps = 0
    for _ in range(_MOST_STEPS):
        here = problem.judge_guess(point, own)
        is_exact = here is not None and problem.worst_violation() <= _NEARLY_EXACT
        proposal = _step(problem, parts, point, own)
        if proposal is None or proposal.point is None or proposal.own is None:
            return

        distance = abs(proposal.foreseen)
        if here is not None and proposal.status == cp.OPTIMAL and distance <= tol:
            hidden = sum(part.hidden_gain() for part in parts.values())
            if proposal.foreseen + hidden <= tol:
                if here.merit >= merit:
                    yield Found(here, is_stationary=True)
                return
        if here is not None and is_exact and here.merit > merit:
            merit = here.merit
            yield Found(here, is_stationary=False)

        idle_steps = 0 if distance < least_distance else idle_steps + 1
        least_distance = min(least_distance, distance)
        if idle_steps > _MOST_IDLE_STEPS:
            return
        for number, part in parts.items():
            part.learn(proposal.point[number])
        share, point, own = _cut_back(problem, point, own, proposal.point, proposal.own)
        if share < 1:
            for part in parts.values():
                part.be_cautious()


def small_downlinks(problem: Problem) -> dict[int, DownlinkBound]:
    """The downlinks, by their models' numbers. There are none if the problem reads single links."""
    parts = enumerate(problem.bound.parts)
    downlinks = {number: part for number, part in parts if isinstance(part, DownlinkBound)}
    leaves = [name for number in downlinks for name in of_model(number, problem.tree.leaves)]
    return {} if any(name in _BY_LINK for name in leaves) else downlinks


def _newton_parts(problem: Problem) -> dict[int, DownlinkNewton]:
    floors = [floor for _, floor in problem.bound.by_transmitters(problem.bound.floor)]
    return {
        number: DownlinkNewton(part, of_model(number, problem.tree.leaves), floors[number] > 0)
        for number, part in small_downlinks(problem).items()
        if floors[number].any()
    }


def _step(
    problem: Problem, parts: dict[int, DownlinkNewton], point: Point, own: Guesses
) -> Proposal | None:
    """An answer of the small problem, in which an uplink has its usual bound.

    A rough one will do, unless it finds no more gain.
    """
    try:
        small = {number: part.surrogate(point[number]) for number, part in parts.items()}
    except np.linalg.LinAlgError:
        return None
    for proposal in problem.proposals(point, own, keep_duals=True, in_place=small):
        if proposal.conclusive or abs(proposal.foreseen) > problem.settings.tol:
            break
    return proposal


def _cut_back(
    problem: Problem, point: Point, own: Guesses, to_point: Point, to_own: list[Array]
) -> tuple[float, Point, list[Array]]:
    """The share of a step that is taken, and where that leads."""
    known = [value for value in own if value is not None]
    if len(known) < len(own):
        return 1, to_point, to_own
    problem.measure(point, known)
    unit = problem.tree.objective_unit
    before = _worth(problem, unit)
    for share in _STEP_SHARES:
        cut_point = problem.bound.above_floor(_between(point, to_point, share))
        cut_own = _between(known, to_own, share)
        problem.measure(cut_point, cut_own)
        if _worth(problem, unit) >= before - _MOST_LOSS * unit:
            break
    return share, cut_point, cut_own


def _worth(problem: Problem, unit: float) -> float:
    """The merit of the point that was measured last, less a penalty on broken constraints."""
    objective = problem.tree.objective
    if not objective.defined:
        return -np.inf
    merit = problem.sign * float(objective.value.item())
    return merit - unit * problem.worst_violation()


def _between(start: list[Array], end: list[Array], share: float) -> list[Array]:
    return [(1 - share) * x + share * y for x, y in zip(start, end, strict=True)]
