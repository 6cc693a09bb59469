"""The least powers that meet SE targets."""

import functools
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from lsfd_opt import inputs
from lsfd_opt.decoding.algebra import TINY, squared, total
from lsfd_opt.decoding.decoder import Decoder
from lsfd_opt.decoding.rules import decoding_rule
from lsfd_opt.decoding.solution import Solution
from lsfd_opt.downlink.downlink import Downlink, uplink_of
from lsfd_opt.downlink.precoder import Precoder
from lsfd_opt.errors import InfeasibleError, SolverError
from lsfd_opt.inputs import Array
from lsfd_opt.moments.moments import Moments
from lsfd_opt.network.labels import name_users
from lsfd_opt.solvers import downlink_max_min, max_min
from lsfd_opt.solvers.batch import Batch, Lane, lanes_of
from lsfd_opt.solvers.downlink_min_power import MinPower
from lsfd_opt.solvers.loop import Run, checked_limits, finish, iterate, outcome, servable, solver_of

ITERATIONS, TOL = 100, 1e-9
# Targets this close to the best reachable, relatively, count as reached.
_BORDER = 2 * max_min.TOL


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
        stuck = run.final.power[:, 0] >= moments.max_power_mw * (1 - 1e-6)
        raise _infeasible(moments, target_se, reach[0], ~servable(decoder)[:, 0], stuck)
    return finish("min_power", solver_of(decoder, moments), run, limits, "global")


def _downlink(
    precoder: Precoder, target_se: ArrayLike, target: Array, limits: tuple[int, float]
) -> Solution:
    border = downlink_max_min.TOL
    fair = downlink_max_min.MaxMin(precoder, target, max_min.ITERATIONS, border)
    unserved = (target > 0) & ~fair.on
    if unserved.any() or (target.any() and fair.high < 1):
        loaded = precoder.load(fair.x)[:, 0] >= 1 - 1e-4
        reach = fair.low * (not unserved.any())
        raise _infeasible(
            precoder.moments, target_se, reach, unserved, loaded[precoder.moments.cell]
        )
    if target.any() and fair.low < 1 - border:
        raise SolverError("Max-min did not converge, so the targets' feasibility is unknown.")
    least = MinPower(precoder, fair, target, *limits)
    return precoder.solution(
        least.x, **outcome("min_power", least.history, least.closed, limits, "global", 5)
    )


def _infeasible(
    moments: Moments, target_se: Any, reach: float, unserved: Array, stuck: Array
) -> InfeasibleError:
    target = np.broadcast_to(np.asarray(target_se, float), stuck.shape)
    unserved, best, one = unserved & (target > 0), reach * target, np.ndim(target_se) == 0
    users = np.flatnonzero(unserved if unserved.any() else stuck & (target > 0))
    cause = "no signal" if unserved.any() else "at full power"
    who = f" ({cause}: {name_users(moments.labels, users)})" if len(users) else ""
    offer = f"{best[0]:.6g} bit/s/Hz" if one else f"{reach:.6g} times the targets"
    return InfeasibleError(
        f"target_se is proven infeasible: the best reachable is {offer}{who}. Lower the target.",
        proven=True,
        users=tuple(users.tolist()),
        best_target_se=float(best[0]) if one else tuple(best.tolist()),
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
        raise SolverError("Max-min did not converge, so the targets' feasibility is unknown.")
    sinr = decoder.sinr_for(counted * np.minimum(reach, 1))
    state = Descent(fair.power, total(fair.power), reach <= 1, sinr)
    return iterate(functools.partial(_step, tol=tol), decoder, state, iterations), reach


def reached(reach: Array) -> Array:
    return np.asarray(reach >= 1 - _BORDER)


def _step(decoder: Decoder, state: Descent, tol: float) -> Descent:
    """With the weights fixed, SINR = target is a linear system; solve it in x = p / p0."""
    power = state.power
    receiver = decoder.at(power).receiver
    matrix, noise = decoder.coupling(receiver)
    row = state.target / (power * squared(receiver.gain) + TINY)
    system = np.eye(len(power)) - row.T[:, :, None] * matrix * power.T[:, None, :]
    x = np.linalg.solve(system, (row * noise).T[:, :, None])[:, :, 0].T
    # Powers only fall, so any rise is rounding.
    new = power * np.clip(x, 0, 1)
    done = (power - new <= tol * power).all(axis=0) & (tol > 0)
    return Descent(new, total(new), done, state.target)
