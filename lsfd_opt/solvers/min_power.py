"""The least powers that meet SE targets."""

import functools
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from lsfd_opt import inputs
from lsfd_opt.decoding.algebra import total
from lsfd_opt.decoding.decoder import Decoder
from lsfd_opt.decoding.rules import decoding_rule
from lsfd_opt.decoding.solution import Solution
from lsfd_opt.downlink.downlink import Downlink, uplink_of
from lsfd_opt.downlink.precoder import Precoder
from lsfd_opt.errors import InfeasibleError, SolverError
from lsfd_opt.inputs import Array
from lsfd_opt.moments.moments import Moments
from lsfd_opt.network.labels import name_users, printable
from lsfd_opt.solvers import linear_sinr, max_min
from lsfd_opt.solvers.batch import Batch, Lane, lanes_of
from lsfd_opt.solvers.downlink import max_min as downlink_max_min
from lsfd_opt.solvers.downlink import min_power as downlink_min_power
from lsfd_opt.solvers.loop import Run, checked_limits, finish, iterate, outcome, servable, solver_of

ITERATIONS = 100
TOL = 1e-9
# Targets this close to the best reachable, relatively, count as reached.
_BORDER = 2 * max_min.TOL
# The share of its limit from which a message names a user or a station. Max-min settles a
# station's power less sharply.
_FULL_USER = 1 - 1e-6
_FULL_STATION = 1 - 1e-4
_MOST_STATIONS_NAMED = 8
_UNDECIDED = "Max-min did not converge, so the targets' feasibility is unknown."


class Descent(NamedTuple):
    """Arrays are [user, lane] or [lane]. `target` is the SINR to meet."""

    power: Array
    objective: Array
    done: Array
    target: Array


def min_power(
    moments: Moments | Downlink,
    target_se: ArrayLike,
    *,
    decoding: str | ArrayLike = "lsfd",
    weights: ArrayLike | None = None,
    iterations: int | None = None,
    tol: float | None = None,
) -> Solution:
    """Minimise the total power subject to SE_n >= target_se_n, globally.

    In the uplink that is also each user's least power. Targets are feasible exactly when weighted
    max-min reaches them; from there, best weights alternate with a linear solve for the powers.
    A target within 2e-9 of the best reachable counts as reached, and within 1e-6 in the downlink.
    With simulated moments, all this holds for the combiners as they were built.

    Args:
        target_se: in bit/s/Hz, one number or [user].
        decoding, weights: as in `evaluate`.
        iterations: default 100, and 1000 in the downlink.
        tol: on the relative change of each power (1e-9); in the downlink, on the relative gap to a
            lower bound (1e-6).

    Raises:
        InfeasibleError: with the best reachable targets in `best_target_se`.
    """
    target = inputs.per_user("target_se", target_se, uplink_of(moments).users)
    if isinstance(moments, Downlink):
        default = downlink_max_min.TOL
        limits = checked_limits(
            max_min.ITERATIONS if iterations is None else iterations,
            default if tol is None else tol,
        )
        return _downlink(Precoder(moments, decoding, weights), target_se, target, limits)
    limits = checked_limits(
        ITERATIONS if iterations is None else iterations, TOL if tol is None else tol
    )
    decoder = Decoder([moments], decoding_rule(moments, decoding, weights))
    run, reach = run_min_power(decoder, target[:, None], *limits)
    if not reached(reach)[0]:
        unserved = (target > 0) & ~servable(decoder)[:, 0]
        if unserved.any():
            raise _without_signal(moments, target_se, unserved)
        full = (target > 0) & (run.final.power[:, 0] >= moments.max_power_mw * _FULL_USER)
        cause = f"at full power: {name_users(moments.labels, np.flatnonzero(full))}"
        raise _infeasible(moments, target_se, reach[0], full, cause)
    return finish("min_power", solver_of(decoder, moments), run, limits, "global")


def _downlink(
    precoder: Precoder, target_se: ArrayLike, target: Array, limits: tuple[int, float]
) -> Solution:
    moments = precoder.moments
    unserved = (target > 0) & ~precoder.servable
    if unserved.any():
        raise _without_signal(moments, target_se, unserved)
    fair = downlink_min_power.reach(precoder, target, max_min.ITERATIONS)
    if target.any() and fair.high < downlink_min_power.LEAST_REACH:
        full = precoder.load(fair.x)[:, 0] >= _FULL_STATION
        cause = f"at the power limit: {_name_stations(moments, full)}"
        raise _infeasible(moments, target_se, fair.low, (target > 0) & full[moments.cell], cause)
    if fair.low < 1 and fair.high - fair.low > downlink_max_min.TOL * fair.low:
        raise SolverError(_UNDECIDED)
    least = downlink_min_power.min_power(precoder, fair, target, *limits)
    fields = outcome("min_power", least.history, least.closed, limits, "global", stacklevel=5)
    if not least.closed:
        fields["bracket"] = least.low, least.high
    return precoder.solution(least.x, **fields)


def _name_stations(moments: Moments, chosen: Array) -> str:
    names = [printable(moments.labels.bs[bs]) for bs in np.flatnonzero(chosen)]
    if len(names) > _MOST_STATIONS_NAMED:
        names = [*names[:_MOST_STATIONS_NAMED], "..."]
    noun = "station" if len(names) == 1 else "stations"
    return f"{noun} {', '.join(names)}"


def _without_signal(moments: Moments, target_se: Any, unserved: Array) -> InfeasibleError:
    cause = f"no signal: {name_users(moments.labels, np.flatnonzero(unserved))}"
    return _infeasible(moments, target_se, 0.0, unserved, cause)


def _infeasible(
    moments: Moments, target_se: Any, reach: float, short: Array, cause: str
) -> InfeasibleError:
    """`reach` is the best multiple of the targets, and `short` marks the users who fall short."""
    best = reach * np.broadcast_to(np.asarray(target_se, float), short.shape)
    one_target = np.ndim(target_se) == 0
    offer = f"{best[0]:.6g} bit/s/Hz" if one_target else f"{reach:.6g} times the targets"
    scope = " for the combiners as built" if moments.samples else ""
    return InfeasibleError(
        f"target_se is proven infeasible{scope}: the best reachable is {offer} ({cause}). "
        "Lower the target.",
        proven=True,
        users=tuple(np.flatnonzero(short).tolist()),
        best_target_se=float(best[0]) if one_target else tuple(best.tolist()),
    )


def run_batch(batch: Batch) -> list[Lane]:
    run, reach = run_min_power(batch.decoder, np.full((1, 1), batch.target_se))
    pairs = zip(lanes_of(run), reached(reach), strict=True)
    return [lane if met else lane._replace(status="infeasible") for lane, met in pairs]


def run_min_power(
    decoder: Decoder, target: Array, iterations: int = ITERATIONS, tol: float = TOL
) -> tuple[Run[Descent], Array]:
    """The run, and the largest reachable multiple [drop] of the targets [user, drop or 1]."""
    fair = max_min.run_max_min(decoder, target).final
    counted = fair.priority
    reach = np.where(target.any(axis=0), fair.objective, 1) * (counted == target).all(axis=0)
    if (~fair.done & ~reached(reach) & reached(fair.upper)).any():
        raise SolverError(_UNDECIDED)
    sinr = decoder.sinr_for(counted * np.minimum(reach, 1))
    state = Descent(fair.power, total(fair.power), reach <= 1, sinr)
    return iterate(functools.partial(_step, tol=tol), decoder, state, iterations), reach


def reached(reach: Array) -> Array:
    return np.asarray(reach >= 1 - _BORDER)


def _step(decoder: Decoder, state: Descent, tol: float) -> Descent:
    """The least powers for the current weights."""
    power = state.power
    links = linear_sinr.through(decoder, decoder.at(power).receiver)
    least = linear_sinr.least_powers(links, state.target.T, power.T)
    # Powers only fall, so any rise is rounding.
    new = np.clip(np.ascontiguousarray(least.T), 0, power)
    done = (power - new <= tol * power).all(axis=0) & (tol > 0)
    return Descent(new, total(new), done, state.target)
