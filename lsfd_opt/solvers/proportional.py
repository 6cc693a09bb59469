"""Proportional fairness."""

import numpy as np
from numpy.typing import ArrayLike

from lsfd_opt.decoding.decoder import Decoder
from lsfd_opt.decoding.rules import decoding_rule
from lsfd_opt.decoding.solution import Solution
from lsfd_opt.inputs import Array
from lsfd_opt.moments.moments import Moments
from lsfd_opt.solvers.ascent import Ascent, ascend, checked_priority
from lsfd_opt.solvers.batch import Batch, Lane, lanes_of
from lsfd_opt.solvers.loop import Run, checked_limits, finish, servable
from lsfd_opt.solvers.sum_se import ITERATIONS, TOL, se_utility


def proportional_fair(
    moments: Moments,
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
    decoder = Decoder([moments], decoding_rule(moments, decoding, weights))
    iterations, tol = checked_limits(iterations, tol)
    priorities = checked_priority(priority, moments.users)
    scale = priorities.max()
    run = _run(decoder, priorities / scale, iterations, tol)
    optimum = "global" if decoder.rule.kind == "fixed" else "stationary"
    residual = scale * float(run.final.residual[0])
    run = run._replace(history=scale * run.history)
    return finish("proportional_fair", moments, decoder, run, tol, optimum, residual=residual)


def run_batch(batch: Batch) -> list[Lane]:
    return lanes_of(_run(batch.decoder, np.ones((1, 1)), ITERATIONS, TOL))


def _run(decoder: Decoder, priority: Array, iterations: int, tol: float) -> Run[Ascent]:
    counted = priority * servable(decoder)
    return ascend(decoder, log_se_utility, counted, decoder.limit, iterations, tol)


def log_se_utility(decoder: Decoder, sinr: Array) -> tuple[Array, Array]:
    se, slope = se_utility(decoder, sinr)
    se = np.where(se > 0, se, 1)  # Only users with priority 0 have no SE.
    return np.log(se), slope / se
