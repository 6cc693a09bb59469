"""Model: any convex objective and constraints on SE, SINR and power."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

import cvxpy as cp
import numpy as np
from numpy.typing import ArrayLike

from lsfd_opt.decoding.decoder import Decoder
from lsfd_opt.decoding.rules import decoding_rule
from lsfd_opt.decoding.solution import Solution
from lsfd_opt.downlink.downlink import Downlink, uplink_of
from lsfd_opt.downlink.precoder import Precoder
from lsfd_opt.errors import InputError
from lsfd_opt.models.bound import Bound
from lsfd_opt.models.convexity import check_problem
from lsfd_opt.models.descent import Descent, Settings
from lsfd_opt.models.downlink_bound import DownlinkBound
from lsfd_opt.models.feasibility import feasible_start
from lsfd_opt.models.solving import checked_options, solver_name
from lsfd_opt.models.uplink_bound import UplinkBound
from lsfd_opt.moments.moments import Moments
from lsfd_opt.solvers.loop import checked_limits, warn_unconverged


class Model:
    """Optimise powers and LSFD weights jointly, by successive convex solves.

    Each solve uses a concave lower bound on the SE that is tight at the current powers, so the true
    objective never gets worse. The result is a stationary point. Afterwards every expression's
    `.value` is its true value there, and every constraint has its `.dual_value`. Terms and
    variables may be in any units.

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
        problem: the `cvxpy.Problem` of the latest step, rescaled, or None.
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
        self._moments = uplink_of(moments)
        self._bound: Bound
        if isinstance(moments, Downlink):
            self._bound = DownlinkBound(Precoder(moments, decoding, weights))
        else:
            decoder = Decoder([moments], decoding_rule(moments, decoding, weights))
            self._bound = UplinkBound(moments, decoder)
        self._settings = Settings(
            solver_name(solver), checked_options(solver_options), *checked_limits(iterations, tol)
        )
        self._descent: Descent | None = None
        self.se: cp.Expression = self._bound.leaves["se"]
        self.log_sinr: cp.Expression = self._bound.leaves["log_sinr"]
        self.power_mw: cp.Expression = self._bound.leaves["power_mw"]

    @property
    def station_power_mw(self) -> cp.Expression:
        if "station_power_mw" not in self._bound.leaves:
            raise InputError("Stations send only in the downlink. Use Model(Downlink(moments)).")
        return self._bound.leaves["station_power_mw"]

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
        """Maximise a concave objective.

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
        listed = check_problem(bound, sense, objective, constraints)
        self._descent = descent = Descent(bound, sense, objective, listed)
        current = feasible_start(descent, bound.start(start_mw), self._settings, moments.labels)
        history, converged = [descent.sign * current.merit], False

        def solution() -> Solution:
            descent.restore(current)
            optimum = "stationary" if converged else "none"
            outcome = {"history": np.array(history), "converged": converged, "optimum": optimum}
            return bound.solution(current.point, **outcome)

        for current, converged in descent.steps(current, self._settings):  # noqa: B007, B020
            history.append(descent.sign * current.merit)
            if callback is not None:
                callback(solution())
        if not converged and self._settings.tol > 0:
            warn_unconverged("Model", len(history) - 1, stacklevel=4)
        return solution()
