"""Weighted max-min SE, to the global optimum.

With the best weights, p_n / SINR_n(p) is a standard interference function. So whenever one power
is at its limit, the smallest and the largest SE_n / priority_n bracket the optimum.
"""

import dataclasses
import functools
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from lsfd_opt.decoding.algebra import TINY, squared
from lsfd_opt.decoding.decoder import Decoder
from lsfd_opt.decoding.rules import decoding_rule
from lsfd_opt.decoding.solution import Solution
from lsfd_opt.downlink.downlink import Downlink, uplink_of
from lsfd_opt.downlink.precoder import Precoder
from lsfd_opt.inputs import Array
from lsfd_opt.moments.moments import Moments
from lsfd_opt.solvers import downlink_max_min
from lsfd_opt.solvers.ascent import checked_priority
from lsfd_opt.solvers.batch import Batch, Lane, lanes_of
from lsfd_opt.solvers.loop import (
    Run,
    checked_limits,
    finish,
    iterate,
    outcome,
    servable,
    solver_of,
    to_tightest_limit,
    where,
)

ITERATIONS, TOL = 1000, 1e-9
# The plain iteration is cheap and usually enough. Weakly coupled users make it crawl.
_NEWTON_EVERY = 10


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
    """
    priorities = checked_priority(priority, uplink_of(moments).users)
    if isinstance(moments, Downlink):
        limits = checked_limits(iterations, downlink_max_min.TOL if tol is None else tol)
        precoder = Precoder(moments, decoding, weights)
        fair = downlink_max_min.MaxMin(precoder, priorities[:, 0], *limits)
        fields = outcome("max_min_se", fair.history, fair.closed, limits, "global")
        solution = precoder.solution(fair.x, **fields)
        wanted = priorities[:, 0] > 0
        low = float((solution.se[wanted] / priorities[wanted, 0]).min())
        return dataclasses.replace(
            solution, bracket=(low, max(low, fair.high) * bool(fair.on[wanted].all()))
        )
    limits = checked_limits(iterations, TOL if tol is None else tol)
    decoder = Decoder([moments], decoding_rule(moments, decoding, weights))
    run = run_max_min(decoder, priorities, *limits)
    bracket = float(run.final.objective[0]), float(run.final.upper[0])
    if (run.final.priority != priorities).any():
        bracket = 0.0, 0.0
    return finish("max_min_se", solver_of(decoder, moments), run, limits, "global", bracket=bracket)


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
    new = _assess(decoder, state.priority, _balance(decoder, state), tol)
    if state.age[0] % _NEWTON_EVERY == _NEWTON_EVERY - 1:
        trial = _assess(decoder, state.priority, _newton(decoder, new), tol)
        trial = _assess(decoder, state.priority, _balance(decoder, trial), tol)
        better = trial.objective >= new.objective * (1 - 1e-14)
        new = where(better, trial, new)
    return new._replace(age=state.age + 1)


def _balance(decoder: Decoder, state: Balance) -> Array:
    """p <- p x target / SINR, for the highest common target that the limits allow."""
    priority, need = state.priority, state.mw_per_sinr
    on = priority > 0
    reach = decoder.se(decoder.limit / np.where(on, need, 1)) / np.where(on, priority, 1)
    target = np.where(on, reach, reach.max(axis=0)).min(axis=0)
    return np.asarray(np.minimum(need * decoder.sinr_for(target * priority), decoder.limit))


def _newton(decoder: Decoder, state: Balance) -> Array:
    """One inverse iteration on the eigenproblem that fixed weights give, in x = p / p0."""
    power, priority = state.power, state.priority
    point = decoder.at(power)
    matrix, noise = decoder.coupling(point.receiver)
    # Shifting just below the bracket keeps the matrix an M-matrix, and so x positive.
    se = state.objective * (1 - 1e-12) * priority
    target = decoder.sinr_for(se)
    row = target / (power * squared(point.receiver.gain) + TINY)
    system = -row.T[:, :, None] * matrix * power.T[:, None, :]
    lanes, tight = np.arange(power.shape[1]), (power / (decoder.limit + TINY)).argmax(axis=0)
    system[lanes, :, tight] -= (row * noise).T
    np.einsum("bii->bi", system)[...] += 1
    elasticity = se * (1 + target) / (target + TINY)
    x = abs(np.linalg.solve(system, elasticity.T[:, :, None])[:, :, 0].T)
    return to_tightest_limit(decoder, power * x)
