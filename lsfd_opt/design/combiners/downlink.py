"""The downlink's rounds. Its precoders are the combiners of a dual uplink.

That uplink has the powers q, and the noise lambda_l at station l. It reaches the same SINRs as a
downlink whose radiated powers, weighted by lambda, add up to sum q. So any lambda gives a bound.
Each round gives more noise to the stations that its precoders would overload. It takes one step
only: the noises that suit one round's fixed precoders best lie beyond the true optimum's.
"""

from collections.abc import Iterator

import numpy as np

from lsfd_opt.design.combiners.rounds import Design, Round
from lsfd_opt.downlink.downlink import Downlink
from lsfd_opt.downlink.precoder import Precoder
from lsfd_opt.errors import InfeasibleError, SolverError
from lsfd_opt.inputs import Array
from lsfd_opt.moments.moments import Moments
from lsfd_opt.solvers.downlink.directions import Directions, balance, dual_directions
from lsfd_opt.solvers.linear_sinr import least_powers
from lsfd_opt.solvers.max_min import max_min_se
from lsfd_opt.solvers.min_power import min_power

# A station's noise is multiplied by its load to this power. A load goes at most with 1 / noise^2,
# so any exponent below 1 is stable.
_STEP = 0.8
# A station that is nearly idle loses no more than this factor of its noise in one step.
_LEAST_LOAD = 1e-2
# Every station keeps this share of the mean weighted noise, so that its combiners stay regular.
_LEAST_NOISE = 1e-7
# For least power, one step changes the logarithm of a noise by at most this.
_LONGEST_STEP = 1.0
# Each round's own optimiser is run to this share of the gap.
_INNER_GAP = 0.1


def max_min(design: Design, priority: Array) -> Iterator[Round]:
    """With sum q = lambda . limits, the dual uplink's largest SE / priority bounds the optimum."""
    network = design.network
    limit_mw = network.station_power_mw
    noise = np.ones(network.stations)
    dual_power = network.max_power_mw  # The first round is that of `monte_carlo`.
    if design.is_proven:
        dual_power = limit_mw.sum() * (priority > 0) / np.count_nonzero(priority)
    while True:
        moments = design.simulate(dual_power, noise)
        downlink = Downlink(moments)
        solution = max_min_se(
            downlink, priority=priority, decoding=design.decoding, tol=_INNER_GAP * design.gap
        )
        precoder = _dual_precoder(design, downlink)
        on = (priority > 0) & precoder.servable
        if not on.any():
            yield Round(moments, solution, limit=0.0)
            continue
        # Users who cannot be served must not count in the bound, and a user's limit may be 0.
        is_bound = not dual_power[~on].any()
        q = np.where(dual_power[on] > 0, dual_power[on], limit_mw.mean())
        directions, sinr = dual_directions(precoder, on, q, noise)
        limit = float((precoder.decoder.se(sinr) / priority[on]).max())
        yield Round(moments, solution, limit if is_bound else None)

        noise, q = _max_min_step(precoder, directions, priority[on], noise, q)
        dual_power = _for_all(on, q)


def _max_min_step(
    precoder: Precoder, directions: Directions, priority: Array, noise: Array, q: Array
) -> tuple[Array, Array]:
    """The next noises [bs] and dual powers [on], with sum q = lambda . limits = sum of limits."""
    decoder = precoder.decoder
    limit_mw = precoder.limit
    weighted_limit = (noise @ directions.cost / (noise @ limit_mw))[None]
    power = balance(decoder, directions.downlink, weighted_limit, priority, q).power
    noise = noise * _load(precoder, directions, power) ** _STEP
    least = _LEAST_NOISE * (noise @ limit_mw) / len(noise) / _positive(limit_mw)
    noise = np.maximum(noise, least)
    noise *= limit_mw.sum() / (noise @ limit_mw)
    total = np.ones((1, len(q))) / limit_mw.sum()
    return noise, balance(decoder, directions.dual_uplink(noise), total, priority, q).power


def least_power(design: Design, target_se: Array, feasible: Moments) -> Iterator[Round]:
    """Here lambda >= 1. If no dual SINR at q exceeds its target, then the least power is at least

        sum q - (lambda - 1) . limits.

    So each round builds its precoders for a little less than the dual powers that meet the targets.
    """
    on = target_se > 0
    tol = _INNER_GAP * design.gap
    downlink = Downlink(feasible)
    yield Round(feasible, min_power(downlink, target_se, decoding=design.decoding, tol=tol))

    assert feasible.build is not None
    precoder = _dual_precoder(design, downlink)
    target = precoder.decoder.sinr_for(target_se[on])
    q = feasible.build.power[on]
    q = np.where(q > 0, q, precoder.limit.mean())
    directions, _ = dual_directions(precoder, on, q, feasible.build.noise)
    noise = np.ones(len(precoder.limit))
    step = _NoiseStep()
    while True:
        power = least_powers(directions.downlink, target, q)
        if not (power > 0).all():  # Only precoders that are not the best can miss the targets.
            return
        margin = _margin(directions.cost @ power, noise, design.gap)
        noise = step(noise, _load(precoder, directions, power) * (1 + margin), precoder.limit)
        q = least_powers(directions.dual_uplink(noise), target, q) * (1 - margin)

        moments = design.simulate(_for_all(on, q), noise)
        downlink = Downlink(moments)
        try:
            solution = min_power(downlink, target_se, decoding=design.decoding, tol=tol)
        except (InfeasibleError, SolverError):
            solution = None  # Until the noises are right, these precoders may overload a station.
        precoder = _dual_precoder(design, downlink)
        directions, sinr = dual_directions(precoder, on, q, noise)
        limit = max(float(q.sum() - (noise - 1) @ precoder.limit), 0)
        yield Round(moments, solution, limit if (sinr <= target).all() else None)


def _margin(radiated: Array, noise: Array, gap: float) -> float:
    """The share by which a round aims inside the limits, and below the dual powers.

    Lowering either by the share m costs about m lambda . radiated. Each may cost a third of the
    gap, so m lambda . radiated = (gap / 3) sum radiated.
    """
    return float(gap / 3 * radiated.sum() / (noise @ radiated))


class _NoiseStep:
    """lambda becomes lambda load^e, and at least 1.

    Near the largest targets, a load hardly falls as its noise rises. So e is the inverse slope that
    the last step showed (Barzilai and Borwein): with s the change in ln lambda and y the fall in
    ln load, e = <s, y> / <y, y>. Each station counts by lambda x its limit, as in the bound.
    """

    def __init__(self) -> None:
        self._before: tuple[Array, Array] | None = None

    def __call__(self, noise: Array, load: Array, limit_mw: Array) -> Array:
        exponent = _STEP
        if self._before is not None:
            s = np.log(noise / self._before[0])
            y = np.log(self._before[1] / load)
            weight = noise * limit_mw * (s != 0)
            if weight @ (s * y) > 0:
                exponent = weight @ (s * y) / (weight @ y**2)
        self._before = noise, load
        log_factor = np.clip(exponent * np.log(load), -_LONGEST_STEP, _LONGEST_STEP)
        return np.asarray(np.maximum(noise * np.exp(log_factor), 1))


def _dual_precoder(design: Design, downlink: Downlink) -> Precoder:
    """The best combiners hold any sign themselves, so their bounds need no non-negative weights."""
    precoder = Precoder(downlink, design.decoding)
    return precoder.with_any_sign() if design.is_proven and precoder.nonnegative else precoder


def _load(precoder: Precoder, directions: Directions, power: Array) -> Array:
    """Each station's power over its limit [bs]."""
    return np.asarray(np.maximum(directions.cost @ power / _positive(precoder.limit), _LEAST_LOAD))


def _positive(limit_mw: Array) -> Array:
    """A station that may not send takes no part, so any number can stand for its limit."""
    return np.where(limit_mw > 0, limit_mw, limit_mw.max())


def _for_all(on: Array, values: Array) -> Array:
    result = np.zeros(len(on))
    result[on] = values
    return result
