"""A monotone ascent on sum_n utility(SINR_n) in the downlink.

With s_n the mean signal and y_n the SINR's denominator,

    ln SINR_n >= ln SINR_n0 + 2 ln(Re s_n / s_n0) - y_n / y_n0 + 1

is concave in the amplitudes. Weight these bounds by alpha_n = d utility / d ln SINR_n. Given the
stations' multipliers lambda, the maximiser is x_n = sqrt(alpha_n / b^H C^-1 b) C^-1 b, where C is
the uplink's matrix at the powers alpha / y0 and the noise lambda. A few Newton-like steps on lambda
meet the limits. A step that would lower the objective is taken back and shortened.
"""

import functools
from typing import NamedTuple

import numpy as np

from lsfd_opt.decoding.algebra import TINY, squared, total
from lsfd_opt.downlink.precoder import Precoder
from lsfd_opt.inputs import Array
from lsfd_opt.solvers.loop import Run, iterate, where
from lsfd_opt.solvers.uplink.ascent import DORMANT_SINR, Utility

_PRICE_STEPS = 2


class Climb(NamedTuple):
    """`power` holds the amplitudes [bs, user, lane]. Most others are [user, lane] or [lane]."""

    power: Array
    objective: Array
    done: Array
    residual: Array  # The most that the bound could still gain.
    priority: Array
    sinr: Array
    log_ratio: Array  # ln of the factor by which the bound would raise a user's signal.
    log_signal: Array
    centre: Array  # ln alpha and ln(alpha / y), [2, user, lane]
    before: Array  # The same a step earlier.
    price: Array  # lambda, [bs, lane]
    stride: Array
    streak: Array  # Steps since the momentum was last dropped.


def ascend(
    precoder: Precoder, utility: Utility, priority: Array, start: Array, iterations: int, tol: float
) -> Run[Climb]:
    """Maximise priority . utility from amplitudes [bs, user, lane], until the residual is `tol`."""
    priority = np.broadcast_to(priority * precoder.servable[:, None], start.shape[1:])
    start = precoder.within_limits(start * (priority > 0))
    state = _assess(precoder, utility, priority, start.astype(np.result_type(start, precoder.mean)))
    # As if each station's price were all that held its users back.
    share = precoder.at_stations(
        precoder.radiated(start)
        / (precoder.radiated(start).sum(axis=0) + TINY)
        * np.exp(state.centre[1])
    )
    state = state._replace(price=share / (precoder.limit[:, None] + TINY))
    return iterate(functools.partial(_step, utility=utility, tol=tol), precoder, state, iterations)


def _assess(precoder: Precoder, utility: Utility, priority: Array, x: Array) -> Climb:
    sinr, heard = precoder.sinr(x)
    objective = total(priority * utility(precoder.decoder, sinr)[0])
    awake = np.maximum(sinr, DORMANT_SINR * np.minimum(sinr.max(axis=0) + 1e-100, 1))
    alpha = priority * utility(precoder.decoder, awake)[1] * awake + TINY
    centre, zero = np.log([alpha, alpha / heard]), np.zeros(len(objective))
    price = np.zeros((len(x), len(zero)))
    return Climb(
        x,
        objective,
        zero > 0,
        zero + np.inf,
        priority,
        sinr,
        0 * sinr,
        np.log(awake * heard),
        centre,
        centre,
        price,
        zero + 1,
        zero,
    )


def _step(precoder: Precoder, state: Climb, utility: Utility, tol: float) -> Climb:
    momentum = state.streak / (state.streak + 2)
    alpha, power = np.exp(state.centre + momentum * np.clip(state.centre - state.before, -2, 2))
    alpha, power = alpha * (state.priority > 0), power * (state.priority > 0)
    price, least = state.price, 1e-15 * total(power) / (precoder.limit[:, None] + TINY)
    for _ in range(_PRICE_STEPS):
        noise = np.maximum(price, least)
        level = precoder.level(power, noise)
        point, x = precoder.dual(power, level)
        x = x * np.sqrt(alpha / point.interference)
        price = _next_price(precoder, noise, x, level)
    log_ratio = (
        np.log(alpha * squared(point.receiver.gain) / point.interference + TINY) - state.log_signal
    )
    # The bound's dual value; and a user who is off counts by how much it would rather be on.
    gap = total(alpha * log_ratio - power) + total(noise * precoder.limit[:, None])
    waking = (
        state.priority * np.minimum(state.sinr.max(axis=0), 1) * np.clip(log_ratio, 0, 1) ** 2 / 4
    )
    residual = np.where(momentum > 0, state.residual, np.maximum(gap, waking.max(axis=0)))
    x = _fitted(precoder, x, price > 0)
    new = _assess(precoder, utility, state.priority, state.power + state.stride * (x - state.power))
    gain = new.objective - state.objective
    better = gain >= -1e-14 * (abs(state.objective) + total(state.priority))
    done = (residual <= (tol or -1)) & (momentum == 0)
    plain_failure = ~better & (momentum == 0)
    stride = np.where(
        plain_failure, np.maximum(state.stride / 2, 1e-3), np.minimum(2 * state.stride, 1)
    )
    # Momentum ends once it stops paying, so that the next step measures the residual.
    paying = (gain > tol) | ((gain >= 0) & (state.streak < 30) & (residual > 10 * tol))
    kept = where(better & ~done, new._replace(before=state.centre), state)
    return kept._replace(
        done=done,
        residual=residual,
        log_ratio=log_ratio,
        price=price,
        stride=stride,
        streak=(state.streak + 1) * paying,
    )


def _next_price(precoder: Precoder, price: Array, x: Array, level: Array) -> Array:
    """A link's power falls as its level to the power -1 if it sends alone, and -2 among many."""
    links = precoder.radiated(x)
    slope = links / level[precoder.moments.output]
    used, limit = precoder.at_stations(links), precoder.limit[:, None] + TINY
    degree = 1.5 if precoder.mask.sum(axis=0).max() > 1 else 1
    excess = used * ((used / limit) ** (1 / degree) - 1)
    if precoder.share is None:
        return np.where(used > 0, np.maximum(price + excess / (slope.sum(axis=1) + TINY), 0), 0)
    # Stations share each centralised precoder, so their prices must move together.
    from scipy import linalg, optimize

    result = np.zeros_like(price)
    for lane, weight in enumerate(slope.sum(axis=0).T):
        near = (used[:, lane] > 0.3 * limit[:, 0]) | (
            price[:, lane] * limit[:, 0] > 1e-9 * (price[:, lane] @ limit)
        )
        near &= used[:, lane] > 0
        if near.any():
            curvature = (precoder.share[near] * weight) @ precoder.share[near].T
            unit = 1 / np.sqrt(np.diag(curvature))
            root = linalg.cholesky(curvature * np.outer(unit, unit) + 1e-8 * np.eye(len(unit)))
            pull = linalg.solve_triangular(root, excess[near, lane] * unit, trans="T")
            result[near, lane] = (
                unit * optimize.nnls(root, root @ (price[near, lane] / unit) + pull)[0]
            )
    return result


def _fitted(precoder: Precoder, x: Array, binding: Array) -> Array:
    """With the stations that have a price at their limits, and none above."""
    load = precoder.load(x)
    if precoder.share is None:
        x = x / np.sqrt(np.where(binding | (load > 1), load + TINY, 1))[:, None]
        load = precoder.load(x)
    return np.asarray(x / np.sqrt(load.max(axis=0) + TINY))
