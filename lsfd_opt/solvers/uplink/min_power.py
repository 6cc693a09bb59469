"""The least uplink powers that meet SE targets.

Max-min, with the targets as priorities, decides whether they can be met, and gives powers that do.
From there, the best weights alternate with the least powers for those weights. Every power falls in
each step, to the least that any weights allow.
"""

import functools
from typing import NamedTuple

import numpy as np

from lsfd_opt.decoding.algebra import total
from lsfd_opt.decoding.decoder import Decoder
from lsfd_opt.inputs import Array
from lsfd_opt.solvers import infeasible, linear_sinr
from lsfd_opt.solvers.loop import Limits, Run, iterate
from lsfd_opt.solvers.uplink import max_min

LIMITS = Limits(iterations=100, tol=1e-9)
# Targets this close to the best reachable, relatively, count as reached.
_BORDER = 2 * max_min.LIMITS.tol


class MinPowerState(NamedTuple):
    """Arrays are [user, lane] or [lane]."""

    power: Array
    objective: Array
    done: Array
    target_sinr: Array


def min_power(
    decoder: Decoder, target_se: Array, limits: Limits = LIMITS
) -> tuple[Run[MinPowerState], Array]:
    """The run, and the largest reachable multiple [lane] of the targets [user, lane or 1]."""
    fair = max_min.max_min(decoder, target_se).final
    all_servable = (fair.priority == target_se).all(axis=0)
    reach = np.where(target_se.any(axis=0), fair.objective, 1)
    reach = np.where(all_servable, reach, 0)
    if (~fair.done & ~reached(reach) & reached(fair.upper)).any():
        raise infeasible.undecided()
    start = MinPowerState(
        power=fair.power,
        objective=total(fair.power),
        done=reach <= 1,  # There is no power to spare.
        target_sinr=decoder.sinr_for(fair.priority * np.minimum(reach, 1)),
    )
    step = functools.partial(_step, tol=limits.tol)
    return iterate(step, decoder, start, limits.iterations), reach


def reached(reach: Array) -> Array:
    return np.asarray(reach >= 1 - _BORDER)


def _step(decoder: Decoder, state: MinPowerState, tol: float) -> MinPowerState:
    """The least powers for the current weights."""
    links = linear_sinr.through(decoder, decoder.at(state.power).receiver)
    least = linear_sinr.least_powers(links, state.target_sinr.T, state.power.T)
    # Powers only fall, so any rise is rounding.
    power = np.clip(np.ascontiguousarray(least.T), 0, state.power)
    settled = (state.power - power <= tol * state.power).all(axis=0)
    return state._replace(power=power, objective=total(power), done=settled & (tol > 0))
