"""Weighted sum SE: the ascent, extra starts, and a search over which users are on."""

import dataclasses
import functools
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lsfd_opt import inputs
from lsfd_opt.decoding.decoder import Decoder
from lsfd_opt.decoding.evaluate import start_power
from lsfd_opt.decoding.rules import decoding_rule
from lsfd_opt.decoding.solution import Solution, bracket_text
from lsfd_opt.downlink.downlink import Downlink
from lsfd_opt.downlink.precoder import Precoder
from lsfd_opt.errors import InputError, warn
from lsfd_opt.inputs import Array
from lsfd_opt.moments.moments import Moments
from lsfd_opt.solvers.batch import Batch, Lane, lanes_of
from lsfd_opt.solvers.downlink import ascent as downlink_ascent
from lsfd_opt.solvers.loop import Run, checked_limits, finish, solver_of
from lsfd_opt.solvers.proof.box_bound import BoxBound
from lsfd_opt.solvers.proof.certificate import certify
from lsfd_opt.solvers.search import Search
from lsfd_opt.solvers.uplink.ascent import ascend, checked_priority

ITERATIONS, TOL = 2000, 1e-8
# The search may spend this many multiplications on an iteration, summed over all its restarts.
_SEARCH_WORK, _DOWNLINK_WORK = 4e7, 4e5
# A gap this wide was probably meant in per cent.
_SUSPECT_GAP = 0.5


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
            was closed. The work grows exponentially with the users.
        time_limit_s: for that proof. Default: 60.
        iterations: the limit for each ascent.
        tol: on `Solution.residual`, in bit/s/Hz at the largest priority.

    `history` follows the first ascent, and gains one entry for each restart that improved on it.

    Ctrl-C during the proof raises KeyboardInterrupt as always. Its attribute `solution` holds the
    best answer and its bracket. At a prompt or in a notebook that is `sys.last_value.solution`.
    """
    iterations, tol = checked_limits(iterations, tol)
    if gap is None and time_limit_s is not None:
        raise InputError("time_limit_s is for the proof. Give gap too, such as gap=0.01.")
    if gap is not None:
        gap = _checked_gap(gap)
        time_limit_s = inputs.number(
            "time_limit_s", 60 if time_limit_s is None else time_limit_s, 0
        )
    if isinstance(moments, Downlink):
        if gap is not None:
            raise InputError("The proof is for the uplink alone. Leave out gap.")
        precoder = Precoder(moments, decoding, weights)
        start, build = precoder.start(start_mw), solver_of(precoder)
        climb = functools.partial(downlink_ascent.ascend, precoder, se_utility)
        allowance = int(_DOWNLINK_WORK / precoder.decoder.work)
        searcher = Search(climb, precoder.start(None), allowance, iterations, tol)
    else:
        decoder = Decoder([moments], decoding_rule(moments, decoding, weights))
        start, build = (
            start_power(start_mw, moments.max_power_mw)[:, None],
            solver_of(decoder, moments),
        )
        searcher = uplink_search(decoder, iterations, tol)
    priorities = checked_priority(priority, start.shape[-2])
    scale = priorities.max()
    if inputs.integer("random_starts", random_starts, 0, 10**7) and seed is None:
        raise InputError("random_starts needs a seed, such as seed=0.")
    run = searcher.ascend(priorities / scale, start, iterations, tol)
    if random_starts:
        rng, batch = np.random.default_rng(inputs.integer("seed", seed)), max(1, searcher.allowance)
        for done in range(0, int(random_starts), batch):
            draws = rng.random((min(batch, int(random_starts) - done), len(priorities))).T
            run = searcher.restart(
                run, searcher.full * (draws if isinstance(moments, Downlink) else draws**2)
            )
    if inputs.flag("search", search):
        run = searcher.switches(run)
    proof = None
    if gap is not None and time_limit_s is not None and isinstance(moments, Moments):
        bound, limit = (
            BoxBound(moments, decoder, priorities / scale),
            decoder.limit * (priorities > 0),
        )
        proof = certify(bound, limit, run, searcher.restart, gap * (1 - 1e-6), time_limit_s)
        run = proof.run
    run = switch_off_dormant(run)._replace(history=scale * run.history)
    residual = scale * float(run.final.residual[0])
    solution = finish("max_sum_se", build, run, (iterations, tol), "stationary", residual=residual)
    if gap is None or proof is None:
        return solution
    low = float(priorities[:, 0] @ solution.se)
    high = max(low, float(scale * proof.upper))
    solution = dataclasses.replace(
        solution,
        bracket=(low, high),
        optimum="global" if high <= low * (1 + gap) else solution.optimum,
    )
    if proof.interrupt is not None:
        raise _carrying(proof.interrupt, solution)
    return solution


def _checked_gap(gap: float) -> float:
    hint = "It is a share, so 1% is 0.01."
    if inputs.number("gap", gap) > 1:
        raise InputError(f"gap must be at most 1, not {gap:g}. {hint}")
    if gap >= _SUSPECT_GAP:
        warn(f"gap={gap:g} allows an optimum {gap:.0%} above the answer. {hint}")
    return inputs.number("gap", gap, 1e-8, 1)


def _carrying(interrupt: KeyboardInterrupt, solution: Solution) -> KeyboardInterrupt:
    """The same exception, with the answer attached.

    Returning the answer would let a loop around the call run on. A subclass would not do either:
    Python ends by SIGINT, which stops a shell's loop, only for KeyboardInterrupt itself.
    """
    vars(interrupt)["solution"] = solution
    interrupt.add_note(
        f"{bracket_text(solution)}. That answer is this exception's `solution`. At a prompt or in "
        "a notebook, run this next: import sys; solution = sys.last_value.solution"
    )
    return interrupt


def run_batch(batch: Batch) -> list[Lane]:
    """The first ascent side by side, and then each drop's own search."""
    decoder = batch.decoder
    run = ascend(decoder, se_utility, np.ones((1, 1)), decoder.limit, ITERATIONS, TOL)
    searched = (
        uplink_search(Decoder([moments], decoder.rule), ITERATIONS, TOL).switches(run.lane(i))
        for i, moments in enumerate(batch.moments)
    )
    return [lanes_of(switch_off_dormant(each))[0] for each in searched]


def se_utility(decoder: Decoder, sinr: Array) -> tuple[Array, Array]:
    return decoder.se(sinr), decoder.prelog / np.log(2) / (1 + sinr)


def uplink_search(decoder: Decoder, iterations: int, tol: float) -> Search:
    climb = functools.partial(ascend, decoder, se_utility)
    return Search(climb, decoder.limit, int(_SEARCH_WORK / decoder.work), iterations, tol)


def switch_off_dormant(run: Run[Any]) -> Run[Any]:
    """Report exactly zero for users who are fading out and whose SE no longer counts."""
    final = run.final
    fading = (final.sinr < 1e-10 * min(final.sinr.max(), 1)) & (final.log_ratio < 0)
    return run._replace(final=final._replace(power=np.where(fading, 0, final.power)))
