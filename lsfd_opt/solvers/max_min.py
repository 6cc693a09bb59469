"""max_min_se: the weighted max-min SE, to the global optimum."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from lsfd_opt.decoding.solution import Solution
from lsfd_opt.downlink.downlink import Downlink
from lsfd_opt.moments.moments import Moments
from lsfd_opt.solvers.batch import Batch, Lane, lanes_of
from lsfd_opt.solvers.direction import optimisers_for
from lsfd_opt.solvers.loop import checked_limits
from lsfd_opt.solvers.uplink import max_min as uplink
from lsfd_opt.solvers.utilities import checked_priority


def max_min_se(
    moments: Moments | Downlink,
    *,
    priority: ArrayLike | None = None,
    decoding: str | ArrayLike = "lsfd",
    weights: ArrayLike | None = None,
    iterations: int = uplink.LIMITS.iterations,
    tol: float | None = None,
) -> Solution:
    """Maximise min_n SE_n / priority_n over powers and weights, globally.

    Args:
        priority: non-negative [user]; a user with 0 is left off. None is all ones.
        decoding, weights: as in `evaluate`.
        tol: on the relative width of `Solution.bracket`, which holds the optimum. Default:
            1e-9, and 1e-6 in the downlink.

    If some user cannot be served at all, the optimum and the bracket are 0. The other users still
    get their own max-min powers, and `history` follows them.

    With simulated moments, the optimum is global for the combiners as they were built. With
    decoding="nonnegative" and complex mean gains, the result is only stationary.
    """
    optimisers = optimisers_for(moments)(moments, decoding, weights)
    priorities = checked_priority(priority, optimisers.moments.users)
    limits = checked_limits(iterations, optimisers.max_min_limits.tol if tol is None else tol)
    return optimisers.max_min(priorities, limits)


def run_batch(batch: Batch) -> list[Lane]:
    run = uplink.max_min(batch.decoder, priority=np.ones((1, 1)))
    return lanes_of(run, run.final.power)
