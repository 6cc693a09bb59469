"""Weighted sum SE: the ascent, extra starts, and a search over which users are on."""

import numpy as np
from numpy.typing import ArrayLike

from lsfd_opt import inputs
from lsfd_opt.decoding.decoder import Decoder
from lsfd_opt.decoding.evaluate import start_power
from lsfd_opt.decoding.rules import decoding_rule
from lsfd_opt.decoding.solution import Solution
from lsfd_opt.errors import InputError
from lsfd_opt.inputs import Array
from lsfd_opt.moments.moments import Moments
from lsfd_opt.solvers.ascent import Ascent, ascend, checked_priority
from lsfd_opt.solvers.batch import Batch, Lane, lanes_of
from lsfd_opt.solvers.loop import Run, checked_limits, finish

ITERATIONS, TOL = 2000, 1e-8
_OFF_SINR = 1e-7
# The search may spend this many multiplications on an iteration, summed over all its restarts.
_SEARCH_WORK = 4e7
_SEARCH_ROUNDS = 20
_TRIAL_ITERATIONS, _TRIAL_TOL = 100, 1e-5


def max_sum_se(
    moments: Moments,
    *,
    priority: ArrayLike | None = None,
    decoding: str | ArrayLike = "lsfd",
    weights: ArrayLike | None = None,
    start_mw: Solution | ArrayLike | None = None,
    search: bool = True,
    random_starts: int = 0,
    seed: int | None = None,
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
        iterations: the limit for each ascent.
        tol: on `Solution.residual`, in bit/s/Hz at the largest priority.

    `history` follows the first ascent, and gains one entry for each restart that improved on it.
    """
    decoder = Decoder([moments], decoding_rule(moments, decoding, weights))
    iterations, tol = checked_limits(iterations, tol)
    priorities = checked_priority(priority, moments.users)
    scale = priorities.max()
    priorities = priorities / scale
    start = start_power(start_mw, moments.max_power_mw)[:, None]
    if inputs.integer("random_starts", random_starts) and seed is None:
        raise InputError("random_starts needs a seed, such as seed=0.")
    run = ascend(decoder, se_utility, priorities, start, iterations, tol)
    if random_starts:
        rng = np.random.default_rng(inputs.integer("seed", seed))
        batch = max(1, int(_SEARCH_WORK / decoder.work))
        for done in range(0, int(random_starts), batch):
            draws = rng.random((min(batch, int(random_starts) - done), moments.users)).T
            run = _restart(decoder, run, decoder.limit * draws**2, iterations, tol)
    if inputs.flag("search", search):
        run = search_switches(decoder, run, iterations, tol)
    run = switch_off_dormant(run)._replace(history=scale * run.history)
    residual = scale * float(run.final.residual[0])
    return finish("max_sum_se", moments, decoder, run, tol, "stationary", residual=residual)


def run_batch(batch: Batch) -> list[Lane]:
    """The first ascent side by side, and then each drop's own search."""
    decoder = batch.decoder
    run = ascend(decoder, se_utility, np.ones((1, 1)), decoder.limit, ITERATIONS, TOL)
    searched = (
        search_switches(Decoder([moments], decoder.rule), run.lane(i), ITERATIONS, TOL)
        for i, moments in enumerate(batch.moments)
    )
    return [lanes_of(switch_off_dormant(each))[0] for each in searched]


def se_utility(decoder: Decoder, sinr: Array) -> tuple[Array, Array]:
    return decoder.se(sinr), decoder.prelog / np.log(2) / (1 + sinr)


def search_switches(decoder: Decoder, run: Run[Ascent], iterations: int, tol: float) -> Run[Ascent]:
    """Local optima differ mostly in who is off, so restart with single users switched.

    A large network affords only some restarts; it tries the users nearest to switching.
    """
    allowance = int(_SEARCH_WORK / decoder.work)
    for _ in range(_SEARCH_ROUNDS):
        power, sinr, ratio = (
            x[:, 0] for x in (run.final.power, run.final.sinr, run.final.log_ratio)
        )
        off = sinr < _OFF_SINR
        order = np.argsort(np.where(off, abs(ratio), sinr), kind="stable")
        count = allowance if allowance >= 2 * len(order) else allowance // 2
        users = order[run.final.floor[order, 0] > 0][:count]
        if not len(users):
            break
        allowance -= len(users)
        starts = np.repeat(power[:, None], len(users), axis=1)
        starts[users, np.arange(len(users))] = off[users] * decoder.limit[users, 0]
        before, run = run, _restart(decoder, run, starts, iterations, tol)
        if run is before:
            break
    return run


def switch_off_dormant(run: Run[Ascent]) -> Run[Ascent]:
    """Report exactly zero for users who are fading out and whose SE no longer counts."""
    final = run.final
    fading = (final.sinr < 1e-10) & (final.log_ratio < 0)
    return run._replace(final=final._replace(power=np.where(fading, 0, final.power)))


def _restart(
    decoder: Decoder, run: Run[Ascent], starts: Array, iterations: int, tol: float
) -> Run[Ascent]:
    """Ascend from starts [user, lane]. Return `run` itself unless the best of them beats it."""
    priority = run.final.priority
    limit, rough = min(iterations, _TRIAL_ITERATIONS), max(tol, _TRIAL_TOL)
    trials = ascend(decoder, se_utility, priority, starts, limit, rough).final
    best = trials.objective.argmax()
    if trials.objective[best] <= run.final.objective[0] + 1e-7:
        return run
    polished = ascend(decoder, se_utility, priority, trials.power[:, [best]], iterations, tol)
    history = np.vstack([run.history, polished.history[-1:]])
    return Run(polished.final, history, run.iterations + 1)
