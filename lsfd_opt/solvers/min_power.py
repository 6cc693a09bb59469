"""min_power: the least powers that meet SE targets."""

from __future__ import annotations

import dataclasses

import numpy as np
from numpy.typing import ArrayLike

from lsfd_opt import inputs
from lsfd_opt.decoding.solution import Solution
from lsfd_opt.downlink.downlink import Downlink
from lsfd_opt.moments.moments import Moments
from lsfd_opt.solvers.batch import Batch, Lane, lanes_of
from lsfd_opt.solvers.direction import optimisers_for
from lsfd_opt.solvers.loop import checked_limits
from lsfd_opt.solvers.uplink import min_power as uplink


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
    With simulated moments, all this holds for the combiners as they were built. With
    decoding="nonnegative" and complex mean gains, the result is only stationary.

    Args:
        target_se: in bit/s/Hz, one number or [user].
        decoding, weights: as in `evaluate`.
        iterations: default 100, and 1000 in the downlink.
        tol: on the relative change of each power (1e-9); in the downlink, on the relative gap to a
            lower bound (1e-6).

    Raises:
        InfeasibleError: with the best reachable targets in `best_target_se`.
    """
    optimisers = optimisers_for(moments)(moments, decoding, weights)
    targets = inputs.per_user("target_se", target_se, optimisers.moments.users)
    default = optimisers.min_power_limits
    limits = checked_limits(
        default.iterations if iterations is None else iterations,
        default.tol if tol is None else tol,
    )
    return dataclasses.replace(optimisers.min_power(targets, target_se, limits), minimises=True)


def run_batch(batch: Batch) -> list[Lane]:
    run, reach = uplink.min_power(batch.decoder, np.full((1, 1), batch.target_se))
    pairs = zip(lanes_of(run, run.final.power), uplink.reached(reach), strict=True)
    return [lane if met else lane._replace(status="infeasible") for lane, met in pairs]
