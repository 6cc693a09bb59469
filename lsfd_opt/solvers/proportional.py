"""proportional_fair: the weighted sum of the logarithms of the SEs."""

from __future__ import annotations

from numpy.typing import ArrayLike

from lsfd_opt.decoding.solution import Solution
from lsfd_opt.downlink.downlink import Downlink
from lsfd_opt.moments.moments import Moments
from lsfd_opt.solvers.batch import Batch, Lane, lanes_of
from lsfd_opt.solvers.direction import optimisers_for
from lsfd_opt.solvers.loop import Limits, checked_limits, outcome_of_run
from lsfd_opt.solvers.uplink.ascent import ascend
from lsfd_opt.solvers.uplink.limits import servable
from lsfd_opt.solvers.utilities import ITERATIONS, TOL, checked_priority, log_se_utility


def proportional_fair(
    moments: Moments | Downlink,
    *,
    priority: ArrayLike | None = None,
    decoding: str | ArrayLike = "lsfd",
    weights: ArrayLike | None = None,
    iterations: int = ITERATIONS,
    tol: float = TOL,
) -> Solution:
    """Maximise sum_n priority_n ln(SE_n), leaving out users who cannot be served at all.

    With fixed weights the problem is convex in the log powers and the optimum is global; with the
    best weights it is a stationary point. The arguments are those of `max_sum_se`.
    """
    limits = checked_limits(iterations, tol)
    optimisers = optimisers_for(moments)(moments, decoding, weights)
    priorities = checked_priority(priority, optimisers.moments.users)
    scale = priorities.max()  # The ascent's tolerance is for a largest priority of 1.
    counted = priorities / scale * optimisers.servable
    run = optimisers.ascend(log_se_utility, counted, optimisers.start(None), limits)
    run = run._replace(history=scale * run.history)
    optimum = "global" if optimisers.has_fixed_weights else "stationary"
    return optimisers.solution(
        run.final.point,
        residual=scale * float(run.final.residual[0]),
        **outcome_of_run("proportional_fair", run, limits, optimum),
    )


def run_batch(batch: Batch) -> list[Lane]:
    decoder = batch.decoder
    priority = servable(decoder).astype(float)
    run = ascend(decoder, log_se_utility, priority, decoder.limit, Limits(ITERATIONS, TOL))
    return lanes_of(run, run.final.point)
