"""The least powers that meet SE targets."""

import functools
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from lsfd_opt import inputs
from lsfd_opt.decoding.algebra import TINY, squared, total
from lsfd_opt.decoding.decoder import Decoder
from lsfd_opt.decoding.rules import decoding_rule
from lsfd_opt.decoding.solution import Solution
from lsfd_opt.errors import InfeasibleError, SolverError
from lsfd_opt.inputs import Array
from lsfd_opt.moments.moments import Moments
from lsfd_opt.network.labels import name_users
from lsfd_opt.solvers import max_min
from lsfd_opt.solvers.batch import Batch, Lane, lanes_of
from lsfd_opt.solvers.loop import Run, checked_limits, finish, iterate, servable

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
    moments: Moments,
    target_se: ArrayLike,
    *,
    decoding: str | ArrayLike = "lsfd",
    weights: ArrayLike | None = None,
    iterations: int = ITERATIONS,
    tol: float = TOL,
) -> Solution:
    """Minimise the total power subject to SE_n >= target_se_n, globally.

    The result is also each user's own least power. Targets are feasible exactly when weighted
    max-min reaches them; from there, best weights alternate with a linear solve for the powers.

    Args:
        target_se: in bit/s/Hz, one number or [user].
        decoding, weights: as in `evaluate`.
        tol: on the relative change of each power.

    Raises:
        InfeasibleError: with the best reachable targets in `best_target_se`.
    """
    decoder = Decoder([moments], decoding_rule(moments, decoding, weights))
    iterations, tol = checked_limits(iterations, tol)
    target = inputs.per_user("target_se", target_se, moments.users)
    run, reach = run_min_power(decoder, target[:, None], iterations, tol)
    if not reached(reach)[0]:
        best = reach[0] * target
        power = run.final.power[:, 0]
        stuck = (target > 0) & (power >= moments.max_power_mw * (1 - 1e-6))
        unserved = (target > 0) & ~servable(decoder)[:, 0]
        users = np.flatnonzero(unserved if unserved.any() else stuck)
        cause = "no signal" if unserved.any() else "at full power"
        one = np.ndim(target_se) == 0
        offer = f"{best[0]:.6g} bit/s/Hz" if one else f"{reach[0]:.6g} times the targets"
        raise InfeasibleError(
            f"target_se is proven infeasible: the best reachable is {offer} "
            f"({cause}: {name_users(moments.labels, users)}). Lower the target.",
            proven=True,
            users=tuple(users.tolist()),
            best_target_se=float(best[0]) if one else tuple(best.tolist()),
        )
    return finish("min_power", moments, decoder, run, tol, "global")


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
