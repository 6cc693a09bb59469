"""max_sum_se: the ascent, further starts, a search over which users are on, and a proof."""

from __future__ import annotations

import dataclasses
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lsfd_opt import inputs
from lsfd_opt.decoding.solution import Solution, carrying
from lsfd_opt.downlink.downlink import Downlink
from lsfd_opt.errors import InputError, SolverError
from lsfd_opt.inputs import Array
from lsfd_opt.moments.moments import Moments
from lsfd_opt.solvers.batch import Batch, Lane, lanes_of
from lsfd_opt.solvers.direction import optimisers_for
from lsfd_opt.solvers.loop import Limits, Run, checked_limits, outcome_of_run
from lsfd_opt.solvers.optimisers import Optimisers
from lsfd_opt.solvers.proof.certificate import Proof, certify
from lsfd_opt.solvers.search import Search, switch_off_faded
from lsfd_opt.solvers.uplink.ascent import ascend
from lsfd_opt.solvers.uplink.optimisers import UplinkOptimisers
from lsfd_opt.solvers.utilities import ITERATIONS, TOL, checked_gap, checked_priority, se_utility

_TIME_LIMIT_S = 60
_MOST_RANDOM_STARTS = 10**7
# The proof aims this much inside the gap, since the Solution's SE is computed again and rounded.
_INSIDE_GAP = 1 - 1e-6
# A bound may fall this far below the answer by rounding alone. Further is a fault.
_BOUND_ROUNDING = 1e-9


def max_sum_se(
    moments: Moments | Downlink,
    *,
    priority: ArrayLike | None = None,
    decoding: str | ArrayLike = "lsfd",
    weights: ArrayLike | None = None,
    start_mw: Solution | ArrayLike | None = None,
    search: bool = True,
    random_starts: int = 0,
    seed: int | None = None,
    gap: float | None = None,
    time_limit_s: float | None = None,
    iterations: int = ITERATIONS,
    tol: float = TOL,
) -> Solution:
    """Maximise sum_n priority_n SE_n over powers and weights, to a stationary point.

    Args:
        priority: non-negative [user]. None is all ones.
        decoding, weights: as in `evaluate`.
        start_mw: the first start: one number, [user] or a Solution. None is full power.
        search: afterwards, restart with single users switched off or on while that helps.
        random_starts: further starts, with square-root powers uniform. They need `seed`.
        gap: in the uplink, go on to prove that no powers do better by more than this share, such
            as 0.01. `Solution.bracket` then holds the optimum, and `optimum` is "global" if the gap
            was closed. That takes seconds for 4 cells of 5 users, and far longer with more
            stations or users.
        time_limit_s: for that proof. Default: 60.
        iterations: the limit for each ascent.
        tol: on `Solution.residual`, in bit/s/Hz at the largest priority.

    `history` follows the first ascent, and gains one entry for each restart that improved on it.

    Ctrl-C during the proof raises KeyboardInterrupt as always. Its attribute `solution` holds the
    best answer and its bracket. At a prompt or in a notebook that is `sys.last_value.solution`.
    """
    limits = checked_limits(iterations, tol)
    optimisers = optimisers_for(moments)(moments, decoding, weights)
    if gap is None and time_limit_s is not None:
        raise InputError("time_limit_s is for the proof. Give gap too, such as gap=0.01.")
    seconds = inputs.number(
        "time_limit_s", _TIME_LIMIT_S if time_limit_s is None else time_limit_s, 0
    )
    if gap is not None:
        gap = checked_gap(gap, TOL)
        if not isinstance(optimisers, UplinkOptimisers):
            raise InputError("The proof is for the uplink alone. Leave out gap.")
    random_starts = inputs.integer("random_starts", random_starts, 0, _MOST_RANDOM_STARTS)
    if random_starts and seed is None:
        raise InputError("random_starts needs a seed, such as seed=0.")
    priorities = checked_priority(priority, optimisers.moments.users)
    scale = priorities.max()  # The ascent's tolerance is for a largest priority of 1.

    searcher = optimisers.sum_se_search(limits)
    run = searcher.ascend(priorities / scale, optimisers.start(start_mw), limits)
    if random_starts:
        rng = np.random.default_rng(inputs.integer("seed", seed))
        run = _after_random_starts(optimisers, searcher, run, random_starts, rng)
    if inputs.flag("search", search):
        run = searcher.switch_users(run)
    if gap is None:
        return _solution(optimisers, run, scale, limits)

    assert isinstance(optimisers, UplinkOptimisers)
    proof = certify(optimisers, run, searcher.restart, gap * _INSIDE_GAP, seconds)
    solution = _with_bracket(
        _solution(optimisers, proof.run, scale, limits), proof, priorities, gap
    )
    if proof.interrupt is not None:
        raise carrying(proof.interrupt, solution)
    return solution


def run_batch(batch: Batch) -> list[Lane]:
    """The first ascent side by side, and then each drop's own search."""
    decoder = batch.decoder
    limits = Limits(ITERATIONS, TOL)
    first = ascend(decoder, se_utility, np.ones((1, 1)), decoder.limit, limits)
    lanes = []
    for lane, moments in enumerate(batch.moments):
        searcher = UplinkOptimisers(moments, decoder.rule).sum_se_search(limits)
        run = switch_off_faded(searcher.switch_users(first.lane(lane)))
        lanes += lanes_of(run, run.final.point)
    return lanes


def _after_random_starts(
    optimisers: Optimisers, searcher: Search, run: Run[Any], count: int, rng: np.random.Generator
) -> Run[Any]:
    """Restart with each amplitude at a uniform share of its full value, a batch at a time."""
    batch = max(1, searcher.allowance)
    for done in range(0, count, batch):
        shares = rng.random((min(batch, count - done), optimisers.moments.users)).T
        run = searcher.restart(run, optimisers.scaled(searcher.full, shares))
    return run


def _solution(optimisers: Optimisers, run: Run[Any], scale: float, limits: Limits) -> Solution:
    run = switch_off_faded(run)._replace(history=scale * run.history)
    return optimisers.solution(
        run.final.point,
        residual=scale * float(run.final.residual[0]),
        **outcome_of_run("max_sum_se", run, limits, "stationary"),
    )


def _with_bracket(solution: Solution, proof: Proof, priorities: Array, gap: float) -> Solution:
    low = float(priorities[:, 0] @ solution.se)
    upper = float(priorities.max() * proof.upper)
    if upper < low * (1 - _BOUND_ROUNDING):
        raise SolverError("The proof lost accuracy: its bound is below the answer. Leave out gap.")
    high = max(low, upper)
    optimum = "global" if high <= low * (1 + gap) else solution.optimum
    return dataclasses.replace(solution, bracket=(low, high), optimum=optimum)
