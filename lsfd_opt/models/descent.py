"""Successive convex solves, each judged at the true SE before it is accepted."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

from lsfd_opt.errors import InputError
from lsfd_opt.inputs import Array
from lsfd_opt.models import solving
from lsfd_opt.models.bound import Bound

# The most that a constraint may be violated at the true SE, in its own units.
FEASIBLE = 1e-6
ACCURACY = 1e-9
_PLAIN_STEPS = 8


@dataclass(frozen=True)
class Settings:
    solver: str
    options: Mapping[str, Any] | None
    iterations: int
    tol: float


class Iterate(NamedTuple):
    """Powers, the true objective there (larger is better), and the user's own variables."""

    power: Array
    merit: float
    extras: list[Any]


def violation(constraint: cp.Constraint) -> float:
    """The worst entry's violation at the variables' current values; infinite if undefined."""
    with np.errstate(all="ignore"):
        worst = float(np.max(constraint.violation(), initial=0))
    return np.inf if np.isnan(worst) else worst


class Descent:
    """A user's problem joined to the bound, compiled on its first solve."""

    def __init__(self, bound: Bound, objective: cp.Objective, constraints: list[cp.Constraint]):
        self.bound, self.constraints = bound, constraints
        self.objective: cp.Objective = objective
        variables = cp.Problem(objective, constraints).variables()
        self.extras = [variable for variable in variables if not bound.owns(variable)]
        links = bound.constraints({variable.id for variable in variables})
        self.problem = cp.Problem(objective, constraints + links)
        self.sign = 1 if isinstance(objective, cp.Maximize) else -1

    def judge(self, power: Array) -> Iterate | None:
        """The iterate at these powers and the extras' current values, if it is feasible."""
        self.bound.show(power)
        if any(violation(constraint) > FEASIBLE / 2 for constraint in self.constraints):
            return None
        with np.errstate(all="ignore"):
            merit = self.sign * float(np.asarray(self.objective.value).item())
        extras = [variable.value for variable in self.extras]
        return Iterate(power, merit, extras) if np.isfinite(merit) else None

    def restore(self, iterate: Iterate) -> None:
        """Leave every expression with its value at this iterate."""
        self.bound.show(iterate.power)
        for variable, value in zip(self.extras, iterate.extras, strict=True):
            variable.save_value(value)

    def first(self, power: Array, settings: Settings) -> tuple[Iterate | None, str]:
        """A feasible iterate at or one solve away from `power`, and the solver's last status."""
        if not self.extras and (found := self.judge(power)):
            return found, cp.OPTIMAL
        for status, found in self._proposals(power, settings, ACCURACY):
            if found or status == cp.INFEASIBLE:
                break
        return found, status

    def steps(self, current: Iterate, settings: Settings) -> Iterator[tuple[Iterate, bool]]:
        """Yield iterates that never get worse, each with whether it has converged."""
        least_scale = 1e-3 * abs(current.merit)
        before, streak = current.power, 0
        for count in range(settings.iterations):
            scale = max(abs(current.merit), least_scale, 1e-6)
            found, converged = None, False
            if count >= _PLAIN_STEPS:
                found = self._leap(current, before, (streak + 1) / (streak + 2), settings)
            before, streak = current.power, streak + 1
            if found is None or found.merit - current.merit <= settings.tol * scale:
                (found, converged), streak = self._step(current, settings, scale), 0
            current = found
            yield current, converged
            if converged:
                return

    def _leap(
        self, current: Iterate, before: Array, momentum: float, settings: Settings
    ) -> Iterate | None:
        """A step from further along the last one. The bound holds wherever it is centred.

        Where noise hardly matters, plain steps crawl.
        """
        ratio = np.clip(current.power / np.maximum(before, 1e-300), 0.1, 10)
        ahead = np.minimum(current.power * ratio**momentum, self.bound.limit)
        return next(self._proposals(ahead, settings, ACCURACY))[1]

    def _step(self, current: Iterate, settings: Settings, scale: float) -> tuple[Iterate, bool]:
        # A solver's gap is absolute for objectives below 1.
        accuracy = ACCURACY * float(np.clip(10 * scale, 1e-4, 1))
        for status, found in self._proposals(current.power, settings, accuracy):
            if found is None:
                continue
            gain = found.merit - current.merit
            if gain > settings.tol * scale or (gain > 0 and self.bound.waking()):
                return found, False  # Real progress counts, however it was found.
            # The current point is feasible, so an accurate solve cannot be clearly worse.
            if status == cp.OPTIMAL and gain >= -1e-5 * max(scale, 1e-2):
                return (found if gain >= 0 else current), settings.tol > 0
        if status == cp.OPTIMAL:
            status = "its answer is worse or infeasible at the true SE; try rescaling the terms"
        raise solving.failure("a step of the model", settings.solver, status)

    def _proposals(
        self, power: Array, settings: Settings, accuracy: float
    ) -> Iterator[tuple[str, Iterate | None]]:
        self.bound.centre(power)
        for status in solving.attempts(self.problem, settings.solver, accuracy, settings.options):
            if status == cp.UNBOUNDED and self.extras:  # Ours are all bounded.
                raise InputError("The objective is unbounded. Add a constraint on your variables.")
            solved = status in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE, cp.USER_LIMIT)
            usable = solved and np.isfinite(self.bound.x.value).all()
            yield status, self.judge(self.bound.proposal()) if usable else None
