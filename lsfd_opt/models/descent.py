"""Successive convex solves, each judged at the true SE before it is accepted."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

from lsfd_opt.errors import InputError
from lsfd_opt.inputs import Array
from lsfd_opt.models import solving, units
from lsfd_opt.models.bound import Bound
from lsfd_opt.models.scaled import Scaled
from lsfd_opt.models.tree import Tree

# The most that a constraint may be violated at the true SE, relative to its size.
FEASIBLE = 5e-7
ACCURACY = 1e-9
_PLAIN_STEPS = 6
_GUESSES = 6
_REACH = 30
# The SINR at which a solver can see whether a user who is off would rather be on.
_VISIBLE = 1e-3


@dataclass(frozen=True)
class Settings:
    solver: str
    options: Mapping[str, Any] | None
    iterations: int
    tol: float


class Iterate(NamedTuple):
    """A point and the user's variables, with the true objective (larger is better) and its swing.

    `exact` is false if a constraint is met only relative to its size before the step.
    """

    point: Array
    own: list[Array]
    merit: float
    size: float
    exact: bool


class Descent:
    """A user's problem joined to the bound. `problem` is the latest step's."""

    def __init__(
        self, bound: Bound, sense: type, objective: cp.Expression, constraints: list[cp.Constraint]
    ) -> None:
        self.bound, self.sense, self.constraints = bound, sense, constraints
        self.tree = Tree(bound.leaves, objective, constraints)
        self.sign = 1 if sense is cp.Maximize else -1
        self.problem: cp.Problem | None = None
        self._answer: tuple[Array, list[Array]] | None = None
        self._duals: Scaled | None = None
        self._tracks = bool({"se", "log_sinr"} & set(self.tree.leaves))

    def measure(self, point: Array, own: list[Array] | None) -> None:
        units.measure(self.tree, self.bound.values(point), own)

    def judge(
        self, point: Array, own: list[Array], sizes: list[Array] | None = None
    ) -> Iterate | None:
        """The iterate, if it is feasible relative to its own sizes or to the given ones."""
        self.measure(point, own)
        rows, objective = self.tree.rows, self.tree.objective
        exact = all((row.violation() <= FEASIBLE).all() for row in rows)
        near = exact or (
            sizes is not None
            and all(
                (row.violation(x) <= FEASIBLE).all() for row, x in zip(rows, sizes, strict=True)
            )
        )
        merit = self.sign * float(objective.value.item())
        if not (near and objective.defined and np.isfinite(merit)):
            return None
        return Iterate(point, own, merit, float(np.max(objective.swing)), exact)

    def restore(self, iterate: Iterate) -> None:
        """Leave every expression with its value at this iterate, and every constraint its dual."""
        self.bound.show(iterate.point)
        for term, value in zip(self.tree.variables, iterate.own, strict=True):
            term.expr.save_value(value)
        if self._duals is not None:
            self._duals.give_duals()

    def first(
        self, point: Array, own: list[Array] | None, settings: Settings
    ) -> tuple[Iterate | None, str]:
        """A feasible iterate at or near `point`, and the solver's last status."""
        if (own is not None or not self.tree.variables) and (found := self.judge(point, own or [])):
            return found, cp.OPTIMAL
        # From far away, a first answer may only show the scales for the next.
        for _ in range(_GUESSES):
            self._answer = None
            for status, found in self._proposals(point, own, settings):
                if found and found.exact:
                    return found, status
                if status in (cp.OPTIMAL, cp.INFEASIBLE):
                    break
            if self._answer is None:
                break
            point, own = self._answer
        return None, status

    def steps(self, current: Iterate, settings: Settings) -> Iterator[tuple[Iterate, bool]]:
        """Yield iterates that never get worse, each with whether it has converged.

        That takes two accurate solves in a row that gain at most `tol` of the objective's swing,
        and a look at whether any user who is off would rather be on.
        """
        before, streak, quiet = current.point, 0, 0
        for count in range(settings.iterations):
            found, small = None, settings.tol * current.size
            if count >= _PLAIN_STEPS and not quiet:
                found = self._leap(current, before, (streak + 1) / (streak + 2), settings)
            before, streak = current.point, streak + 1
            if found is None or found.merit - current.merit <= small:
                found, streak = self._step(current, settings, confirming=quiet > 0), 0
            quiet = quiet + 1 if found.exact and found.merit - current.merit <= small else 0
            current = found
            if quiet >= 2 and settings.tol > 0:
                if (woken := self._wake(current, settings)) is None:
                    yield current, True
                    return
                current, quiet = woken, 0
            yield current, False

    def _leap(
        self, current: Iterate, before: Array, momentum: float, settings: Settings
    ) -> Iterate | None:
        """A step from further along the last one. The bound holds wherever it is centred.

        Where noise hardly matters, plain steps crawl.
        """
        power = self.bound.powers(current.point)
        ratio = np.clip(power / np.maximum(self.bound.powers(before), 1e-300), 0.1, 10)
        ahead = self.bound.with_powers(current.point, power * ratio**momentum)
        return next(self._proposals(ahead, current.own, settings))[1]

    def _wake(self, current: Iterate, settings: Settings) -> Iterate | None:
        """A better iterate with some faint users on. A solver cannot see them where they are."""
        bound = self.bound
        power, raised = (
            bound.powers(current.point),
            bound.powers(bound.awake(current.point, _VISIBLE)),
        )
        trial = raised > 2 * power
        while trial.any():
            self._answer, centre = (
                None,
                bound.with_powers(current.point, np.where(trial, raised, power)),
            )
            for status, found in self._proposals(centre, current.own, settings):
                if found and found.merit - current.merit > settings.tol * current.size:
                    return found
                if status in (cp.OPTIMAL, cp.INFEASIBLE):
                    break
            if self._answer is None:
                break
            wanted = np.bincount(bound.owner, bound.powers(self._answer[0]) - raised) > 0
            trial &= wanted[bound.owner] & (trial > wanted[bound.owner]).any()
        return None

    def _step(self, current: Iterate, settings: Settings, confirming: bool) -> Iterate:
        # Where a solver stalls under all its settings, less reach or a nearby centre frees it.
        # A confirming solve takes less reach at once, so that it is no repeat of the last.
        bound, powers = self.bound, self.bound.powers(current.point)
        retries = ((1, _REACH), (1, 2), (0.999, 1.5), (0.99, 1.1))[confirming:]
        centres = ((bound.with_powers(current.point, x * powers), reach) for x, reach in retries)
        proposals = (
            each
            for x, reach in centres
            for each in self._proposals(x, current.own, settings, reach, duals=True)
        )
        for status, found in proposals:
            if found is None:
                continue
            gain = found.merit - current.merit
            if gain > settings.tol * current.size:
                return found  # Real progress counts, however it was found.
            # The current point is feasible, so an accurate solve cannot be clearly worse.
            if status == cp.OPTIMAL and gain >= -1e-5 * current.size:
                return found if gain >= 0 or not current.exact else current
        if status == cp.OPTIMAL:
            status = "its answer is worse or infeasible at the true SE"
        raise solving.failure("a step of the model", settings.solver, status)

    def _proposals(
        self,
        point: Array,
        own: list[Array] | None,
        settings: Settings,
        reach: float = _REACH,
        duals: bool = False,
    ) -> Iterator[tuple[str, Iterate | None]]:
        """Solve around a point, with other solver settings each time."""
        point = self.bound.held(point)
        self.measure(point, own)
        surrogate = self.bound.surrogate(point, reach)
        scaled = Scaled(self.tree, leaves := self.bound.stand_ins(surrogate, self.tree.leaves))
        problem = scaled.problem(self.sense, surrogate.links)
        for status in solving.attempts(problem, settings.solver, ACCURACY, settings.options):
            if status == cp.UNBOUNDED and self.tree.variables:  # Ours are all bounded.
                raise InputError("The objective is unbounded. Add a constraint on your variables.")
            solved = status in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE, cp.USER_LIMIT)
            if solved and (duals or self._duals is None):
                self.problem, self._duals = problem, scaled
            if not (solved and np.isfinite(proposal := surrogate.proposal()).all()):
                yield status, None
                continue
            self._answer = self.bound.held(proposal), scaled.own_values()
            yield status, self._tracked(self.judge(*self._answer, scaled.sizes), leaves)

    def _tracked(self, found: Iterate | None, leaves: dict[str, cp.Expression]) -> Iterate | None:
        """The bound is cautious, so users get more than the solver planned, and unevenly.

        Restoring the planned proportions saves solves on fair objectives, so try it until it fails.
        """
        if found is None or not self._tracks:
            return found
        with np.errstate(over="ignore"):
            if "se" in leaves:
                planned = np.expm1(np.log(2) / self.bound.prelog * leaves["se"].value)
            else:
                planned = np.exp(leaves["log_sinr"].value)
        if (planned < 0.01 * self.bound.sinr(found.point)).any():  # That is slack, and no plan.
            return found
        other = self.judge(self.bound.tracking(found.point, planned.clip(0, 1e100)), found.own)
        self._tracks = other is not None and other.merit >= found.merit
        return other if self._tracks else found
