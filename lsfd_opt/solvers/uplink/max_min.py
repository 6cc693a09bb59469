"""Weighted max-min SE in the uplink, to the global optimum.

With the best weights, p_n / SINR_n(p) is a standard interference function. So whenever one power
is at its limit, the smallest and the largest SE_n / priority_n bracket the optimum.

The fixed-point step is cheap, and with equal priorities it never lowers the smallest. With unequal
ones it can, and then it cycles: a higher common SE multiplies a favoured user's SINR target by more
than the others', and so their interference by more than their power. Newton's step raises the
smallest for any priorities. It replaces each fixed-point step that would lower it.
"""

import functools
from typing import NamedTuple

import numpy as np

from lsfd_opt.decoding.algebra import TINY
from lsfd_opt.decoding.decoder import Decoder
from lsfd_opt.inputs import Array
from lsfd_opt.solvers import linear_sinr
from lsfd_opt.solvers.loop import Limits, Run, iterate, where
from lsfd_opt.solvers.uplink.limits import servable

LIMITS = Limits(iterations=1000, tol=1e-9)
# Weakly coupled users make the fixed-point step crawl, so Newton's is also taken this often.
_NEWTON_EVERY = 10
# A relative fall of the objective that is only rounding.
_OBJECTIVE_ROUNDING = 1e-13


class MaxMinState(NamedTuple):
    """Arrays are [user, lane] or [lane]. The optimum lies between `objective` and `upper`."""

    power: Array
    objective: Array
    done: Array
    upper: Array
    mw_per_sinr: Array
    priority: Array
    age: Array  # Iterations so far.


def max_min(decoder: Decoder, priority: Array, limits: Limits = LIMITS) -> Run[MaxMinState]:
    """`priority` is [user, lane or 1]. The state's is 0 for users who cannot be served."""
    counted = priority * servable(decoder)
    state = _assess(decoder, counted, decoder.limit * (counted > 0), limits.tol)
    return iterate(functools.partial(_step, tol=limits.tol), decoder, state, limits.iterations)


def _assess(decoder: Decoder, priority: Array, power: Array, tol: float) -> MaxMinState:
    sinr = decoder.at(power).sinr
    ratio = decoder.se(sinr) / (priority + TINY)
    upper = ratio.max(axis=0)
    lower = np.where(priority > 0, ratio, upper).min(axis=0)
    return MaxMinState(
        power=power,
        objective=lower,
        done=(upper - lower <= tol * lower) & (tol > 0),
        upper=upper,
        mw_per_sinr=power / (sinr + TINY),
        priority=priority,
        age=np.zeros(len(lower), int),
    )


def _step(decoder: Decoder, state: MaxMinState, tol: float) -> MaxMinState:
    """Each lane's choice of step depends on that lane alone."""
    new = _assess(decoder, state.priority, _fixed_point(decoder, state), tol)
    fell = new.objective < state.objective * (1 - _OBJECTIVE_ROUNDING)
    needs_newton = fell | (state.age % _NEWTON_EVERY == _NEWTON_EVERY - 1)
    if needs_newton.any():
        power = _newton(decoder, where(fell, state, new))
        new = where(needs_newton, _assess(decoder, state.priority, power, tol), new)
    return new._replace(age=state.age + 1)


def _fixed_point(decoder: Decoder, state: MaxMinState) -> Array:
    """p <- p x target / SINR, for the highest common target that the limits allow."""
    priority = state.priority
    on = priority > 0
    # What each user would reach at its own limit, if its interference stayed as it is.
    sinr_at_limit = decoder.limit / np.where(on, state.mw_per_sinr, 1)
    reach = decoder.se(sinr_at_limit) / np.where(on, priority, 1)
    target = np.where(on, reach, reach.max(axis=0)).min(axis=0)
    power = state.mw_per_sinr * decoder.sinr_for(target * priority)
    return np.asarray(np.minimum(power, decoder.limit))


def _newton(decoder: Decoder, state: MaxMinState) -> Array:
    """Newton's step with the current weights held. The best weights can only add to its gain."""
    links = linear_sinr.through(decoder, decoder.at(state.power).receiver)
    limit = decoder.limit.T + TINY
    se = state.objective * state.priority
    power = linear_sinr.newton_step(decoder, links, lambda p: p / limit, se.T, state.power.T)
    return np.ascontiguousarray(np.minimum(power.T, decoder.limit))
