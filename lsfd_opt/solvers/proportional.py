"""Proportional fairness."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lsfd_opt.decoding.decoder import Decoder
from lsfd_opt.decoding.rules import decoding_rule
from lsfd_opt.decoding.solution import Solution
from lsfd_opt.downlink.downlink import Downlink, uplink_of
from lsfd_opt.downlink.precoder import Precoder
from lsfd_opt.inputs import Array
from lsfd_opt.moments.moments import Moments
from lsfd_opt.solvers.batch import Batch, Lane, lanes_of
from lsfd_opt.solvers.downlink import ascent as downlink_ascent
from lsfd_opt.solvers.loop import Run, checked_limits, finish, servable, solver_of
from lsfd_opt.solvers.sum_se import ITERATIONS, TOL, se_utility
from lsfd_opt.solvers.uplink.ascent import Ascent, ascend, checked_priority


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
    priorities = checked_priority(priority, uplink_of(moments).users)
    scale = priorities.max()
    run: Run[Any]
    if isinstance(moments, Downlink):
        precoder = Precoder(moments, decoding, weights)
        start, build = precoder.start(None), solver_of(precoder)
        run = downlink_ascent.ascend(precoder, log_se_utility, priorities / scale, start, *limits)
        fixed = precoder.mask.sum(axis=0).max() <= 1
    else:
        decoder = Decoder([moments], decoding_rule(moments, decoding, weights))
        run, build = _run(decoder, priorities / scale, *limits), solver_of(decoder, moments)
        fixed = decoder.rule.kind == "fixed"
    residual = scale * float(run.final.residual[0])
    run = run._replace(history=scale * run.history)
    return finish(
        "proportional_fair",
        build,
        run,
        limits,
        "global" if fixed else "stationary",
        residual=residual,
    )


def run_batch(batch: Batch) -> list[Lane]:
    return lanes_of(_run(batch.decoder, np.ones((1, 1)), ITERATIONS, TOL))


def _run(decoder: Decoder, priority: Array, iterations: int, tol: float) -> Run[Ascent]:
    counted = priority * servable(decoder)
    return ascend(decoder, log_se_utility, counted, decoder.limit, iterations, tol)


def log_se_utility(decoder: Decoder, sinr: Array) -> tuple[Array, Array]:
    se, slope = se_utility(decoder, sinr)
    se = np.where(se > 0, se, 1)  # Only users with priority 0 have no SE.
    return np.log(se), slope / se
