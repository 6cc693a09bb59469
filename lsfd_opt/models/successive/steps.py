"""Successive convex solves, each judged at the true SE before it is accepted."""

from collections.abc import Iterator
from typing import NamedTuple

import cvxpy as cp
import numpy as np

from lsfd_opt.decoding.algebra import TINY
from lsfd_opt.inputs import Array
from lsfd_opt.models import solving
from lsfd_opt.models.successive.joint_bound import Point
from lsfd_opt.models.successive.newton import newton_steps
from lsfd_opt.models.successive.problem import (
    FEASIBLE,
    MOST_GROWTH,
    Guesses,
    Iterate,
    Problem,
    Proposal,
)
from lsfd_opt.models.successive.turns import better_turned

# From far away, a first answer may only show the scales for the next. This many are tried.
_MOST_GUESSES = 6
# Easy problems are solved in this many steps, so extrapolation starts only after them.
_PLAIN_STEPS = 6
# An extrapolation changes no power by more than this factor.
_MOST_EXTRAPOLATION = 10
# Convergence takes this many accurate solves in a row that gain next to nothing.
_QUIET_SOLVES = 2
# The SINR at which a solver can see whether a user who is off would rather be on.
VISIBLE_SINR = 1e-3
# The same for a link under a tangent, as a share of its user's power.
_VISIBLE_LINK = 1e-6
# An accurate solve may lose this share of the objective's unit to the solver's own errors.
_MOST_LOSS = 1e-5
# Where a solver stalls under all its settings, less growth or a nearby centre frees it. Each pair
# is the centre as a share of the present powers, and the most that a power may grow.
_CENTRES = ((1, MOST_GROWTH), (1, 2), (0.999, 1.5), (0.99, 1.1))


class Step(NamedTuple):
    """`unchecked` is true if the solver failed to say whether users who are off should stay off."""

    iterate: Iterate
    converged: bool
    unchecked: bool = False


def first_iterate(problem: Problem, point: Point, own: Guesses) -> Proposal:
    """A feasible iterate at or near `point`. If none is found, only the solver's status is set."""
    if (iterate := problem.judge_guess(point, own)) is not None:
        return Proposal(cp.OPTIMAL, iterate=iterate)
    if (found := next(newton_steps(problem, point, own, merit=-np.inf), None)) is not None:
        return Proposal(cp.OPTIMAL, iterate=found.iterate)
    return solved_iterate(problem, point, own)


def solved_iterate(problem: Problem, point: Point, own: Guesses) -> Proposal:
    """The same, from a solve even if `point` is feasible."""
    for _ in range(_MOST_GUESSES):
        guess = None
        for proposal in problem.proposals(point, own):
            if proposal.iterate is not None and proposal.iterate.feasible_now:
                return proposal
            if proposal.point is not None and proposal.own is not None:
                guess = proposal.point, proposal.own
            if proposal.conclusive:
                break
        if guess is None:
            break
        point, own = guess
    return Proposal(proposal.status)


def steps(problem: Problem, current: Iterate) -> Iterator[Step]:
    """Yield iterates until convergence or the limit on iterations.

    None is worse than the one before, unless that one owed its merit to a tolerance: see
    `_is_truer`. Convergence takes two accurate solves in a row that gain at most `tol` of the
    objective's unit, and then a look at whether any user who is off would rather be on.
    """
    current = better_turned(problem, current) or current
    previous = current
    extrapolations = 0  # In a row. The momentum grows with them.
    quiet_solves = 0
    ahead = newton_steps(problem, current.point, current.own, current.merit)
    for count in range(problem.settings.iterations):
        if (newton := next(ahead, None)) is not None:
            previous = current = newton.iterate
            quiet_solves = _QUIET_SOLVES if newton.is_stationary else 0
        else:
            found = None
            if count >= _PLAIN_STEPS and quiet_solves == 0:
                momentum = (extrapolations + 1) / (extrapolations + 2)
                found = _extrapolated_step(problem, current, previous, momentum)
            if found is not None and _gains(problem, found, current):
                extrapolations += 1
            else:
                found = _plain_step(problem, current, confirming=quiet_solves > 0)
                extrapolations = 0
            is_quiet = found.feasible_now and not _gains(problem, found, current)
            quiet_solves = quiet_solves + 1 if is_quiet else 0
            previous, current = current, found

        if quiet_solves >= _QUIET_SOLVES and problem.settings.tol > 0:
            reactivated, failed = _reactivate(problem, current)
            if reactivated is None:
                yield Step(current, converged=True, unchecked=failed)
                return
            current = reactivated
            ahead = newton_steps(problem, current.point, current.own, current.merit)
            quiet_solves = 0
        yield Step(current, converged=False)


def _gains(problem: Problem, found: Iterate, current: Iterate) -> bool:
    return found.merit - current.merit > problem.settings.tol * current.unit


def _plain_step(problem: Problem, current: Iterate, *, confirming: bool) -> Iterate:
    """Solve around the current point. Return `current` itself if an accurate solve is no better,
    and raise if there is no accurate solve.

    A confirming solve skips the first centre, so that it is no repeat of the solve before it.
    """
    bound = problem.bound
    for share, growth in _CENTRES[1:] if confirming else _CENTRES:
        centre = bound.with_powers(current.point, share * bound.powers(current.point))
        for proposal in problem.proposals(centre, current.own, growth=growth, keep_duals=True):
            found = proposal.iterate
            if found is None:
                continue
            if _gains(problem, found, current):
                return found  # Real progress counts, however it was found.
            # The current point is feasible, or nearly, so an accurate solve is not clearly worse.
            loss = current.merit - found.merit
            if proposal.status == cp.OPTIMAL and loss <= _MOST_LOSS * current.unit:
                return found if loss <= 0 or _is_truer(problem, found, current) else current
    status = proposal.status
    if status == cp.OPTIMAL:
        status = "its answer is worse or infeasible at the true SE"
    raise solving.failure("a step of the model", problem.settings.solver, status)


def _is_truer(problem: Problem, found: Iterate, current: Iterate) -> bool:
    """Whether the current point owes its slightly higher merit to a tolerance."""
    if not current.feasible_now:
        return True
    return max(problem.kink_errors(current)) > FEASIBLE >= max(problem.kink_errors(found))


def _extrapolated_step(
    problem: Problem, current: Iterate, previous: Iterate, momentum: float
) -> Iterate | None:
    """Solve around p (p / p_previous)^momentum. The bound holds wherever it is centred.

    Where noise hardly matters, plain steps crawl. So do the user's variables in a product.
    """

    def ahead(now: Array, before: Array) -> Array:
        ratio = now / np.maximum(before, TINY)
        return np.asarray(
            now * ratio.clip(1 / _MOST_EXTRAPOLATION, _MOST_EXTRAPOLATION) ** momentum
        )

    bound = problem.bound
    powers = ahead(bound.powers(current.point), bound.powers(previous.point))
    own = [
        np.where(before > 0, ahead(now, before), now) if x.expr.id in problem.in_products else now
        for x, now, before in zip(problem.tree.variables, current.own, previous.own, strict=True)
    ]
    for proposal in problem.proposals(bound.with_powers(current.point, powers), own):
        # A solver that merely stalls is tried again, or the momentum would be lost.
        if proposal.point is not None or proposal.conclusive:
            break
    return proposal.iterate


def _reactivate(problem: Problem, current: Iterate) -> tuple[Iterate | None, bool]:
    """A better iterate with users turned or switched on, or None; and whether the solver failed.

    A solver cannot see users who are off, so the bound is centred with their powers raised.
    Under a tangent it cannot see single links that are off either.
    """
    if turned := better_turned(problem, current) or _through_zero(problem, current):
        return turned, False
    bound = problem.bound
    users_raised = bound.with_faint_users_raised(current.point, VISIBLE_SINR)
    better, failed = _try_raised(problem, current, bound.powers(users_raised), groups=bound.owner)
    has_tangent = problem.tangents or any(x.startswith("tangent") for x in problem.tree.leaves)
    if better is not None or failed or not has_tangent:
        return better, failed
    links_raised = bound.with_faint_transmitters_raised(current.point, _VISIBLE_LINK)
    each_alone = np.arange(len(bound.owner))
    return _try_raised(problem, current, bound.powers(links_raised), groups=each_alone)


def _through_zero(problem: Problem, current: Iterate) -> Iterate | None:
    """A better iterate, if the amplitudes' own terms press a faint signal towards the other sign.

    The bound keeps it from crossing zero, so it is left out for those users.
    """
    is_faint = problem.with_amplitudes & (problem.bound.sinr(current.point) < VISIBLE_SINR)
    if not is_faint.any():
        return None
    with problem.bound.muting(is_faint):
        found = solved_iterate(problem, current.point, current.own).iterate
    return found if found is not None and _gains(problem, found, current) else None


def _try_raised(
    problem: Problem, current: Iterate, raised: Array, *, groups: Array
) -> tuple[Iterate | None, bool]:
    """Solve around the `raised` powers [transmitter].

    The `groups` that the solver turns down again leave the trial, and the rest are tried once more.
    """
    bound = problem.bound
    power = bound.powers(current.point)
    on_trial = raised > 2 * power
    while on_trial.any():
        centre = bound.with_powers(current.point, np.where(on_trial, raised, power))
        answer = None
        for proposal in problem.proposals(centre, current.own):
            if proposal.iterate is not None and _gains(problem, proposal.iterate, current):
                return proposal.iterate, False
            if proposal.point is not None:
                answer = proposal.point
            if proposal.conclusive:
                break
        if answer is None:
            return None, proposal.status not in (cp.INFEASIBLE, cp.INFEASIBLE_INACCURATE)
        group_rose = np.bincount(groups, bound.powers(answer) - raised) > 0
        still_on_trial = on_trial & group_rose[groups]
        if np.array_equal(still_on_trial, on_trial):
            break
        on_trial = still_on_trial
    return None, False
