"""Weighted max-min SE, to the global optimum.

With the best weights, p_n / SINR_n(p) is a standard interference function. So whenever one power
is at its limit, the smallest and the largest SE_n / priority_n bracket the optimum.

The fixed-point step is cheap, and with equal priorities it never lowers the smallest. With unequal
ones it can, and then it cycles: a higher common SE multiplies a favoured user's SINR target by more
than the others', and so their interference by more than their power. Newton's step raises the
smallest for any priorities. It replaces each fixed-point step that would lower it.
"""

import dataclasses
import functools
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from lsfd_opt.decoding.algebra import TINY
from lsfd_opt.decoding.decoder import Decoder
from lsfd_opt.decoding.rules import decoding_rule
from lsfd_opt.decoding.solution import Solution
from lsfd_opt.downlink.downlink import Downlink, uplink_of
from lsfd_opt.downlink.precoder import Precoder
from lsfd_opt.inputs import Array
from lsfd_opt.moments.moments import Moments
from lsfd_opt.solvers import linear_sinr
from lsfd_opt.solvers.batch import Batch, Lane, lanes_of
from lsfd_opt.solvers.downlink import max_min as downlink_max_min
from lsfd_opt.solvers.loop import (
    Run,
    checked_limits,
    finish,
    iterate,
    outcome,
    servable,
    solver_of,
    where,
)
from lsfd_opt.solvers.uplink.ascent import checked_priority

ITERATIONS = 1000
TOL = 1e-9
# Weakly coupled users make the fixed-point step crawl, so Newton's is also taken this often.
_NEWTON_EVERY = 10
# A relative fall of the objective that is only rounding.
_ROUNDING = 1e-13


class Balance(NamedTuple):
    """Arrays are [user, lane] or [lane]. The optimum lies between `objective` and `upper`."""

    power: Array
    objective: Array
    done: Array
    upper: Array
    mw_per_sinr: Array
    priority: Array
    age: Array


def max_min_se(
    moments: Moments | Downlink,
    *,
    priority: ArrayLike | None = None,
    decoding: str | ArrayLike = "lsfd",
    weights: ArrayLike | None = None,
    iterations: int = ITERATIONS,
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

    With simulated moments, the optimum is global for the combiners as they were built.
    """
    priorities = checked_priority(priority, uplink_of(moments).users)
    if isinstance(moments, Downlink):
        limits = checked_limits(iterations, downlink_max_min.TOL if tol is None else tol)
        return _downlink(Precoder(moments, decoding, weights), priorities[:, 0], limits)
    limits = checked_limits(iterations, TOL if tol is None else tol)
    decoder = Decoder([moments], decoding_rule(moments, decoding, weights))
    run = run_max_min(decoder, priorities, *limits)
    bracket = float(run.final.objective[0]), float(run.final.upper[0])
    if (run.final.priority != priorities).any():
        bracket = 0.0, 0.0
    return finish("max_min_se", solver_of(decoder, moments), run, limits, "global", bracket=bracket)


def _downlink(precoder: Precoder, priority: Array, limits: tuple[int, float]) -> Solution:
    fair = downlink_max_min.max_min(precoder, priority, *limits)
    fields = outcome("max_min_se", fair.history, fair.closed, limits, "global", stacklevel=5)
    solution = precoder.solution(fair.x, **fields)
    wanted = priority > 0
    low = float((solution.se[wanted] / priority[wanted]).min())
    high = max(low, fair.high) if fair.on[wanted].all() else 0.0
    return dataclasses.replace(solution, bracket=(low, high))


def run_batch(batch: Batch) -> list[Lane]:
    return lanes_of(run_max_min(batch.decoder, np.ones((1, 1))))


def run_max_min(
    decoder: Decoder, priority: Array, iterations: int = ITERATIONS, tol: float = TOL
) -> Run[Balance]:
    """`priority` is [user, lane or 1]. The state's is 0 for users who cannot be served."""
    counted = priority * servable(decoder)
    state = _assess(decoder, counted, decoder.limit * (counted > 0), tol)
    return iterate(functools.partial(_step, tol=tol), decoder, state, iterations)


def _assess(decoder: Decoder, priority: Array, power: Array, tol: float) -> Balance:
    sinr = decoder.at(power).sinr
    ratio = decoder.se(sinr) / (priority + TINY)
    upper = ratio.max(axis=0)
    lower = np.where(priority > 0, ratio, upper).min(axis=0)
    done = upper - lower <= (tol * lower if tol else -1)
    age = np.zeros(len(done), int)
    return Balance(power, lower, done, upper, power / (sinr + TINY), priority, age)


def _step(decoder: Decoder, state: Balance, tol: float) -> Balance:
    """Each lane's choice of step depends on that lane alone."""
    new = _assess(decoder, state.priority, _fixed_point(decoder, state), tol)
    fell = new.objective < state.objective * (1 - _ROUNDING)
    needs_newton = fell | (state.age % _NEWTON_EVERY == _NEWTON_EVERY - 1)
    if needs_newton.any():
        power = _newton(decoder, where(fell, state, new))
        new = where(needs_newton, _assess(decoder, state.priority, power, tol), new)
    return new._replace(age=state.age + 1)


def _fixed_point(decoder: Decoder, state: Balance) -> Array:
    """p <- p x target / SINR, for the highest common target that the limits allow."""
    priority = state.priority
    need = state.mw_per_sinr
    on = priority > 0
    reach = decoder.se(decoder.limit / np.where(on, need, 1)) / np.where(on, priority, 1)
    target = np.where(on, reach, reach.max(axis=0)).min(axis=0)
    return np.asarray(np.minimum(need * decoder.sinr_for(target * priority), decoder.limit))


def _newton(decoder: Decoder, state: Balance) -> Array:
    """Newton's step with the current weights held. The best weights can only add to its gain."""
    links = linear_sinr.through(decoder, decoder.at(state.power).receiver)
    limit = decoder.limit.T + TINY
    se = state.objective * state.priority
    power = linear_sinr.newton_step(decoder, links, lambda p: p / limit, se.T, state.power.T)
    return np.ascontiguousarray(np.minimum(power.T, decoder.limit))
