"""Model: your own objective and constraints on SE, SINR and power."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from typing import Any

import cvxpy as cp
import numpy as np
from numpy.typing import ArrayLike

from lsfd_opt.decoding.solution import Solution
from lsfd_opt.downlink.downlink import Downlink
from lsfd_opt.errors import InputError, warn
from lsfd_opt.models.rewrite import variables
from lsfd_opt.models.solving import checked_options, solver_name
from lsfd_opt.models.successive import resolution
from lsfd_opt.models.successive.bound import SeBound
from lsfd_opt.models.successive.convexity import check_exponents, check_problem, check_unknown_atoms
from lsfd_opt.models.successive.downlink_bound import DownlinkBound
from lsfd_opt.models.successive.problem import Problem, SolveSettings
from lsfd_opt.models.successive.start import best_start
from lsfd_opt.models.successive.steps import Step, steps
from lsfd_opt.models.successive.uplink_bound import UplinkBound
from lsfd_opt.moments.moments import Moments
from lsfd_opt.solvers.direction import optimisers_for
from lsfd_opt.solvers.downlink.optimisers import DownlinkOptimisers
from lsfd_opt.solvers.loop import checked_limits, warn_unconverged
from lsfd_opt.solvers.uplink.optimisers import UplinkOptimisers

_BOUNDS: dict[type, Callable[[Any], SeBound]] = {
    UplinkOptimisers: UplinkBound,
    DownlinkOptimisers: DownlinkBound,
}


class Model:
    """Optimise powers and LSFD weights jointly, by successive convex solves.

    Each solve uses a concave lower bound on the SE that is tight at the current powers, so the true
    objective never gets worse, beyond the tolerance of its constraints. The result is a stationary
    point. Afterwards every expression's `.value` is its true value there, and every constraint has
    its `.dual_value`. Terms and variables may be in any units, and a penalty may have any weight.
    If a term of the objective is too small beside the others to be optimised, a warning names it.

    Beyond convex problems, it takes ratios of positive terms, such as rate / power, and concave
    costs, such as sqrt(power). Each is replaced by a tight bound in the same way.

    Args:
        decoding, weights: as in `evaluate`.
        solver: an installed CVXPY solver with exponential cones.
        solver_options: passed to `cvxpy.Problem.solve`.
        iterations: the limit on convex solves after a feasible start is found.
        tol: stop when two accurate solves in a row each gain at most this share of the objective's
            varying part, and no user who is off would rather be on.

    Attributes:
        se: each user's SE in bit/s/Hz, a concave expression [user].
        log_sinr: the natural logarithm of each user's SINR, concave, [user].
        power_mw: each user's power, affine, [user], already held within its limits. In
            the downlink it is what all stations radiate for that user, and is convex.
        station_power_mw: in the downlink, what each station radiates, convex, [bs].
        link_power_mw: in the downlink, what a station radiates for a user, convex, [bs, user].
        problem: the `cvxpy.Problem` of the latest step that was not extrapolated, rescaled. It is
            None before the first solve.
    """

    def __init__(
        self,
        moments: Moments | Downlink,
        *,
        decoding: str | ArrayLike = "lsfd",
        weights: ArrayLike | None = None,
        solver: str = "clarabel",
        solver_options: Mapping[str, Any] | None = None,
        iterations: int = 1000,
        tol: float = 1e-8,
    ) -> None:
        optimisers = optimisers_for(moments)(moments, decoding, weights)
        self._moments = optimisers.moments
        self._bound = _BOUNDS[type(optimisers)](optimisers)
        limits = checked_limits(iterations, tol)
        self._settings = SolveSettings(
            solver=solver_name(solver),
            options=checked_options(solver_options),
            iterations=limits.iterations,
            tol=limits.tol,
        )
        self._problem: Problem | None = None
        self.se: cp.Expression = self._bound.leaves["se"]
        self.log_sinr: cp.Expression = self._bound.leaves["log_sinr"]
        self.power_mw: cp.Expression = self._bound.leaves["power_mw"]

    @property
    def station_power_mw(self) -> cp.Expression:
        return self._downlink_leaf("station_power_mw")

    @property
    def link_power_mw(self) -> cp.Expression:
        return self._downlink_leaf("link_power_mw")

    @property
    def problem(self) -> cp.Problem | None:
        return None if self._problem is None else self._problem.latest

    def maximize(
        self,
        objective: cp.Expression,
        constraints: Iterable[cp.Constraint] = (),
        *,
        start_mw: Solution | ArrayLike | None = None,
        start: Mapping[cp.Variable, ArrayLike] | None = None,
        callback: Callable[[Solution], object] | None = None,
    ) -> Solution:
        """Maximise an objective that is concave, but for any ratios and concave costs.

        Args:
            start_mw: powers, or an earlier Solution, to start from. None is full power.
            start: start values of your own variables, such as {rate: 1e6}. They matter where a
                variable is in a ratio or a concave cost. A variable's `.value` is never read.
            callback: called with the Solution so far after each iteration.

        `history` holds the true objective, from the first feasible point on. If the start gives
        all variables and is feasible, the result is worth no less.

        Raises:
            InfeasibleError: no feasible point was found; `proven` says whether none exists.
            SolverError: a solve failed, and so did the retries.
        """
        return self._solve(cp.Maximize, objective, constraints, start_mw, start, callback)

    def minimize(
        self,
        objective: cp.Expression,
        constraints: Iterable[cp.Constraint] = (),
        *,
        start_mw: Solution | ArrayLike | None = None,
        start: Mapping[cp.Variable, ArrayLike] | None = None,
        callback: Callable[[Solution], object] | None = None,
    ) -> Solution:
        """Minimise an objective that is convex in the same sense. See `maximize`."""
        return self._solve(cp.Minimize, objective, constraints, start_mw, start, callback)

    def _downlink_leaf(self, name: str) -> cp.Expression:
        if name not in self._bound.leaves:
            raise InputError("Stations send only in the downlink. Use Model(Downlink(moments)).")
        return self._bound.leaves[name]

    def _solve(
        self,
        sense: type,
        objective: cp.Expression,
        constraints: Iterable[cp.Constraint],
        start_mw: Solution | ArrayLike | None,
        start: Mapping[cp.Variable, ArrayLike] | None,
        callback: Callable[[Solution], object] | None,
    ) -> Solution:
        if callback is not None and not callable(callback):
            raise InputError("callback must be a function that takes a Solution.")
        objective, listed = check_problem(self._bound, sense, objective, constraints)
        problem = Problem(self._bound, sense, objective, listed, self._settings)
        self._problem = problem
        point = self._bound.start(start_mw)
        own = variables.start_values(start, problem.tree.variables)
        check_exponents(problem)
        check_unknown_atoms(problem, point)

        step = Step(best_start(problem, point, own, self._moments.labels), converged=False)
        history = [problem.sign * step.iterate.merit]
        further = steps(problem, step.iterate)
        for step in further:
            history.append(problem.sign * step.iterate.merit)
            if callback is not None:
                callback(_solution(problem, step, history))

        doubts = resolution.inexact_kinks(problem, step.iterate)
        if step.converged:
            doubts += resolution.unresolved_terms(problem, step.iterate)
        if step.unchecked:
            doubts.append(
                "The solver failed on the last check, of whether users who are off would rather be "
                "on. Try another start_mw, or other solver_options."
            )
        solution = _solution(problem, step, history)
        if not step.converged and self._settings.tol > 0:
            warn_unconverged("Model", len(history) - 1)
        for message in doubts:
            warn(message)
        return solution


def _solution(problem: Problem, step: Step, history: list[float]) -> Solution:
    """The Solution at this step. The user's expressions get their values there too."""
    problem.show(step.iterate)
    return problem.bound.solution(
        step.iterate.point,
        history=np.array(history),
        converged=step.converged,
        optimum="stationary" if step.converged else "none",
        minimises=problem.sign < 0,
    )
