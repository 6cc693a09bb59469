"""Model and JointModel: your own objective and constraints on SE, SINR and power."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import cvxpy as cp
from numpy.typing import ArrayLike

from lsfd_opt import inputs
from lsfd_opt.decoding.solution import Solution
from lsfd_opt.downlink.downlink import Downlink
from lsfd_opt.errors import InputError
from lsfd_opt.models.solving import checked_options, solver_name
from lsfd_opt.models.successive.bound import SeBound
from lsfd_opt.models.successive.convexity import check_problem
from lsfd_opt.models.successive.downlink_bound import DownlinkBound
from lsfd_opt.models.successive.joint_bound import JointBound
from lsfd_opt.models.successive.problem import Problem, SolveSettings
from lsfd_opt.models.successive.solve import solve
from lsfd_opt.models.successive.uplink_bound import UplinkBound
from lsfd_opt.moments.moments import Moments
from lsfd_opt.solvers.direction import optimisers_for
from lsfd_opt.solvers.downlink.optimisers import DownlinkOptimisers
from lsfd_opt.solvers.loop import checked_limits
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

    Beyond convex problems, it takes ratios and products of non-negative terms, such as rate / power
    or time x rate, concave costs, such as sqrt(power), and convex gains, such as t**2. Each is
    replaced by a tight bound in the same way. `JointModel` puts several models in one problem.

    Args:
        decoding, weights: as in `evaluate`.
        solver: an installed CVXPY solver with exponential cones.
        solver_options: passed to `cvxpy.Problem.solve`.
        iterations: the limit on accepted steps after a feasible start is found.
        tol: stop when the concave bound can gain at most this share of the objective's varying
            part, and no user who is off would rather be on.

    Attributes:
        se: each user's SE in bit/s/Hz, a concave expression [user].
        log_sinr: the natural logarithm of each user's SINR, concave, [user].
        power_mw: each user's power, affine, [user], already held within its limits. In
            the downlink it is what all stations radiate for that user, and is convex.
        station_power_mw: in the downlink, what each station radiates, convex, [bs].
        link_power_mw: in the downlink, what a station radiates for a user, convex, [bs, user].
        amplitude: in the downlink, x sqrt(d) in sqrt(mW), affine, [bs, user], and 0 without a link.
            Its squared modulus is `link_power_mw`. It is complex if the mean gains are, unless it
            is non-negative. User n hears user j's symbol with the mean
            sum_l conj(amplitude[l, j]) b[l, j, n] / sqrt(d[l, j]).
        problem: the `cvxpy.Problem` of the latest step that was not extrapolated, rescaled. After
            a Newton step in the downlink it is the small one. It is None before the first solve.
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
        self._bound = _BOUNDS[type(optimisers)](optimisers)
        limits = checked_limits(iterations, tol)
        self._settings = SolveSettings(
            solver=solver_name(solver),
            options=checked_options(solver_options),
            iterations=limits.iterations,
            tol=limits.tol,
        )
        self._alone = JointModel(self)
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
    def amplitude(self) -> cp.Expression:
        if "amplitude" in self._bound.leaves:
            return self._bound.leaves["amplitude"]
        if "link_power_mw" in self._bound.leaves:
            raise InputError(
                "A centralised precoder sets its stations' phases itself, in each coherence block, "
                "so they have no amplitudes. Use power_mw, or a local combiner."
            )
        raise InputError(
            "An uplink user has one antenna, so its phase does not matter. Use power_mw, or "
            "Model(Downlink(moments)) for the stations' amplitudes."
        )

    @property
    def problem(self) -> cp.Problem | None:
        return self._alone.problem

    def maximize(
        self,
        objective: cp.Expression,
        constraints: Iterable[cp.Constraint] = (),
        *,
        start_mw: Solution | ArrayLike | None = None,
        start: Mapping[cp.Variable, ArrayLike] | None = None,
        callback: Callable[[Solution], object] | None = None,
    ) -> Solution:
        """Maximise an objective that is concave, but for the terms that get a bound.

        Args:
            start_mw: powers, or an earlier Solution, to start from. None is full power. In the
                downlink it is equal shares, or the max-min optimum if only that is feasible.
            start: start values of your own variables, such as {rate: 1e6}. They matter where a
                variable is in a term that gets a bound. A variable's `.value` is never read.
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
        _check_callback(callback)
        on_step = None if callback is None else lambda solutions: callback(solutions[0])
        return self._alone._solve(sense, objective, constraints, [start_mw], start, on_step)[0]


class JointModel:
    """Several Models in one problem, such as an uplink and a downlink, or two time slots.

    The objective and the constraints may use the expressions of all of them, and your own
    variables. The models may differ in size and direction. Each keeps its own decoding and limits,
    and its signals do not interfere with those of another. All that `Model` promises holds here.

    Args:
        models: their `solver`, `solver_options`, `iterations` and `tol` are used, and must agree.

    Attributes:
        problem: as in `Model`.
    """

    def __init__(self, *models: Model) -> None:
        if not models:
            raise InputError("JointModel needs at least one Model.")
        for model in models:
            inputs.instance("Each argument", model, Model, "Write JointModel(first, second)")
        if len(set(models)) < len(models):
            raise InputError("A model is given twice. Make a new Model for each slot or network.")
        self._settings = models[0]._settings
        if any(model._settings != self._settings for model in models):
            raise InputError(
                "The models are solved together, so give them all the same solver, solver_options, "
                "iterations and tol."
            )
        self._bounds = [model._bound for model in models]
        self._problem: Problem | None = None

    @property
    def problem(self) -> cp.Problem | None:
        return None if self._problem is None else self._problem.latest

    def maximize(
        self,
        objective: cp.Expression,
        constraints: Iterable[cp.Constraint] = (),
        *,
        start_mw: Sequence[Solution | ArrayLike | None] | None = None,
        start: Mapping[cp.Variable, ArrayLike] | None = None,
        callback: Callable[[tuple[Solution, ...]], object] | None = None,
    ) -> tuple[Solution, ...]:
        """As `Model.maximize`, with one Solution for each model. All have the same `history`.

        Args:
            start_mw: a list with one start for each model, such as an earlier result. Identical
                models that start alike stay alike, which is often poor, so start them apart.
            callback: called with all the Solutions so far after each iteration.

        Raises:
            InfeasibleError: its `users` are counted through the models in turn.
        """
        return self._solve(cp.Maximize, objective, constraints, start_mw, start, callback)

    def minimize(
        self,
        objective: cp.Expression,
        constraints: Iterable[cp.Constraint] = (),
        *,
        start_mw: Sequence[Solution | ArrayLike | None] | None = None,
        start: Mapping[cp.Variable, ArrayLike] | None = None,
        callback: Callable[[tuple[Solution, ...]], object] | None = None,
    ) -> tuple[Solution, ...]:
        """Minimise an objective that is convex in the same sense. See `maximize`."""
        return self._solve(cp.Minimize, objective, constraints, start_mw, start, callback)

    def _solve(
        self,
        sense: type,
        objective: cp.Expression,
        constraints: Iterable[cp.Constraint],
        start_mw: Sequence[Solution | ArrayLike | None] | None,
        start: Mapping[cp.Variable, ArrayLike] | None,
        callback: Callable[[tuple[Solution, ...]], object] | None,
    ) -> tuple[Solution, ...]:
        _check_callback(callback)
        count = len(self._bounds)
        starts = [None] * count if start_mw is None else start_mw
        if not isinstance(starts, list | tuple) or len(starts) != count:
            raise InputError(
                f"start_mw must be a list with one entry for each of the {count} models: its "
                "powers, an earlier Solution, or None for full power."
            )
        bound = JointBound(self._bounds)
        objective, listed = check_problem(bound, sense, objective, constraints)
        self._problem = Problem(bound, sense, objective, listed, self._settings)
        return solve(self._problem, starts, start, callback)


def _check_callback(callback: object) -> None:
    if callback is not None and not callable(callback):
        raise InputError("callback must be a function, which gets each iteration's result.")
