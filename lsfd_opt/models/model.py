"""Model: any convex objective and constraints on SE, SINR and power."""

import warnings
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.constraints import Inequality
from numpy.typing import ArrayLike

from lsfd_opt.decoding.decoder import Decoder
from lsfd_opt.decoding.evaluate import solution_at
from lsfd_opt.decoding.rules import decoding_rule
from lsfd_opt.decoding.solution import Solution
from lsfd_opt.errors import InputError, LsfdWarning
from lsfd_opt.models.bound import Bound
from lsfd_opt.models.convexity import check_problem
from lsfd_opt.models.descent import Descent, Settings
from lsfd_opt.models.feasibility import feasible_start
from lsfd_opt.models.solving import solver_name
from lsfd_opt.moments.moments import Moments, checked_power
from lsfd_opt.solvers.loop import checked_limits, warn_unconverged

_FAINT = 1e-4


class Model:
    """Optimise powers and LSFD weights jointly, by successive convex solves.

    Each solve uses a concave lower bound on the SE that is tight at the current powers, so the true
    objective never gets worse. The result is a stationary point. Afterwards every expression's
    `.value` is its true value there.

    Args:
        decoding, weights: as in `evaluate`.
        solver: an installed CVXPY solver with exponential cones.
        solver_options: passed to `cvxpy.Problem.solve`.
        iterations: the limit on convex solves after a feasible start is found.
        tol: stop when an accurate solve improves the objective by at most this share of it.

    Attributes:
        se: each user's SE in bit/s/Hz, a concave expression [user].
        log_sinr: the natural logarithm of each user's SINR, concave, [user].
        power_mw: each user's power, affine, [user], already held within its limits.
        problem: the `cvxpy.Problem` of the latest solve, or None.
    """

    def __init__(
        self,
        moments: Moments,
        *,
        decoding: str | ArrayLike = "lsfd",
        weights: ArrayLike | None = None,
        solver: str = "clarabel",
        solver_options: Mapping[str, Any] | None = None,
        iterations: int = 1000,
        tol: float = 1e-8,
    ) -> None:
        self._moments = moments
        self._bound = Bound(Decoder([moments], decoding_rule(moments, decoding, weights)))
        self._settings = Settings(
            solver_name(solver), solver_options, *checked_limits(iterations, tol)
        )
        self._descent: Descent | None = None
        self.se: cp.Expression = self._bound.se
        self.log_sinr: cp.Expression = self._bound.log_sinr
        self.power_mw: cp.Expression = self._bound.power_mw

    @property
    def problem(self) -> cp.Problem | None:
        return None if self._descent is None else self._descent.problem

    def maximize(
        self,
        objective: cp.Expression,
        constraints: Iterable[cp.Constraint] = (),
        *,
        start_mw: Solution | ArrayLike | None = None,
        callback: Callable[[Solution], object] | None = None,
    ) -> Solution:
        """Maximise a concave objective. The same objective and constraint objects compile once.

        Args:
            start_mw: powers, or an earlier Solution, to start from. None is full power.
            callback: called with the Solution so far after each iteration.

        `history` holds the true objective, from the first feasible point on.

        Raises:
            InfeasibleError: no feasible point was found; `proven` says whether none exists.
            SolverError: a solve failed, and so did the retries.
        """
        return self._solve(cp.Maximize, objective, constraints, start_mw, callback)

    def minimize(
        self,
        objective: cp.Expression,
        constraints: Iterable[cp.Constraint] = (),
        *,
        start_mw: Solution | ArrayLike | None = None,
        callback: Callable[[Solution], object] | None = None,
    ) -> Solution:
        """Minimise a convex objective. See `maximize`."""
        return self._solve(cp.Minimize, objective, constraints, start_mw, callback)

    def _solve(
        self,
        sense: type,
        objective: cp.Expression,
        constraints: Iterable[cp.Constraint],
        start_mw: Solution | ArrayLike | None,
        callback: Callable[[Solution], object] | None,
    ) -> Solution:
        bound, moments = self._bound, self._moments
        if callback is not None and not callable(callback):
            raise InputError("callback must be a function that takes a Solution.")
        descent = self._compiled(
            sense, objective, check_problem(bound, sense, objective, constraints)
        )
        start = start_mw.power_mw if isinstance(start_mw, Solution) else start_mw
        power = bound.awake(checked_power("start_mw", start, bound.limit))
        current = feasible_start(descent, power, self._settings, moments.labels)
        history, converged = [descent.sign * current.merit], False

        def solution() -> Solution:
            descent.restore(current)
            return solution_at(
                moments,
                bound.decoder,
                current.power.copy(),
                history=np.array(history),
                converged=converged,
                optimum="stationary" if converged else "none",
            )

        for current, converged in descent.steps(current, self._settings):  # noqa: B007, B020
            history.append(descent.sign * current.merit)
            if callback is not None:
                callback(solution())
        if not converged and self._settings.tol > 0:
            warn_unconverged("Model", len(history) - 1, stacklevel=4)
        result = solution()
        _warn_if_too_faint(descent, result)
        return result

    def _compiled(
        self, sense: type, objective: cp.Expression, constraints: list[cp.Constraint]
    ) -> Descent:
        last = self._descent
        if (
            last is None
            or last.sign != (1 if sense is cp.Maximize else -1)
            or last.objective.args[0] is not objective
            or list(map(id, last.constraints)) != list(map(id, constraints))
        ):
            self._descent = last = Descent(self._bound, sense(objective), constraints)
        return last


def _warn_if_too_faint(descent: Descent, solution: Solution) -> None:
    """Tolerances are absolute, so they could swallow a tiny SE floor or objective whole."""
    bound, se = descent.bound, solution.se[descent.bound.on & descent.bound.allowed]
    if bound.se_variable.id not in {v.id for v in descent.problem.variables()}:
        return
    faint = abs(solution.history[-1]) < _FAINT and (se < _FAINT).any()
    for constraint in descent.constraints:
        if isinstance(constraint, Inequality) and bound.reads_sinr(constraint):
            low, high = (side.value for side in constraint.args)
            faint |= np.any((abs(low) > 0) & (abs(high) > 0) & (low - high > 1e-3 * abs(low)))
    if faint:
        warnings.warn(
            f"An SE below {_FAINT:g} bit/s/Hz shapes this problem, which is near the solver's "
            "tolerance, so the result may be off. Write those terms with model.log_sinr.",
            LsfdWarning,
            stacklevel=4,
        )
