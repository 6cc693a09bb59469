"""From powers to a Solution."""

import dataclasses
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lsfd_opt.decoding.decoder import Decoder, best_weights
from lsfd_opt.decoding.rules import SUBOPTIMAL, Rule, decoding_rule
from lsfd_opt.decoding.solution import Solution
from lsfd_opt.errors import SolverError
from lsfd_opt.inputs import Array
from lsfd_opt.moments.moments import Moments, checked_power, jackknife


def evaluate(
    moments: Moments,
    power_mw: ArrayLike | None = None,
    *,
    decoding: str | ArrayLike = "lsfd",
    weights: ArrayLike | None = None,
) -> Solution:
    """The uplink's part of the public `evaluate`."""
    rule = decoding_rule(moments, decoding, weights, allow=tuple(SUBOPTIMAL))
    power = checked_power("power_mw", power_mw, moments.max_power_mw)
    if rule.kind == "near-optimal":
        rule = Rule(rule.mask, "fixed", _near_optimal(moments, power))
    return solution_at(moments, Decoder([moments], rule), power)


def start_power(
    start_mw: Solution | ArrayLike | None, limit: Array, name: str = "start_mw"
) -> Array:
    """An optimiser's first powers [user]."""
    start = start_mw.power_mw if isinstance(start_mw, Solution) else start_mw
    return checked_power(name, start, limit)


def solution_at(
    moments: Moments, decoder: Decoder, power: Array, weights: Array | None = None, **outcome: Any
) -> Solution:
    """Build the Solution for powers [user]; `outcome` holds an optimiser's own fields."""
    column = power[:, None]
    weights = decoder.rule.weights if weights is None else weights
    level = decoder.noncoherent(column)
    if weights is None:
        point = decoder.at(column, level)
        weights = decoder.weights(point.receiver)[:, :, 0]
        if decoder.rule.kind == "best":
            weights *= 1 + point.sinr[:, 0]  # From C~^-1 b to C^-1 b.
    receiver = decoder.through(weights[:, :, None])
    sinr = (column * abs(receiver.gain) ** 2 / decoder.interference(receiver, column, level))[:, 0]
    if not (np.isfinite(sinr).all() and np.isfinite(weights).all()):
        raise SolverError("The SINR overflowed. Check the units of gains, powers and weights.")
    se = decoder.se(sinr)
    fields: dict[str, Any] = {"history": np.array([se.sum()]), "converged": True, "optimum": "none"}
    fields |= outcome
    if moments.replicates:
        replicates = _replicate_se(moments, Rule(weights != 0, "fixed", weights), column)
        fields["se_standard_error"] = jackknife(replicates)
        fields["sum_se_standard_error"] = float(jackknife(replicates.sum(axis=1)))
    return Solution(
        power_mw=power,
        sinr=sinr,
        se=se,
        weights=weights,
        cell=moments.cell,
        labels=moments.labels,
        **fields,
    )


def _replicate_se(moments: Moments, rule: Rule, power: Array) -> Array:
    """SE [replicate, user] with each batch of samples left out in turn."""
    decoders = (
        Decoder([dataclasses.replace(moments, **statistics._asdict())], rule)
        for statistics in moments.replicates
    )
    return np.array([decoder.se(decoder.at(power).sinr)[:, 0] for decoder in decoders])


def _near_optimal(moments: Moments, power: Array) -> Array:
    weights = np.zeros(moments.output.shape, moments.mean_gain.dtype)
    for user in range(moments.users):
        stations = np.flatnonzero(moments.output[:, user] >= 0)
        outputs = moments.output[stations, user]
        counted = power * moments.serving[moments.serving[:, user]].any(axis=0)
        counted_sharers = counted.copy()
        counted_sharers[user] = 0
        sharers = np.flatnonzero(moments.groups == moments.groups[user])
        level = moments.variance[outputs] @ counted + moments.noise[outputs]
        mean = moments.mean_gain[np.ix_(outputs, sharers)][None, :, :, None]
        place = np.searchsorted(sharers, [[user]])
        weights[stations, user] = best_weights(
            mean,
            mean[:, :, place[0]],
            place,
            counted_sharers[None, sharers, None],
            np.where(level > 0, level, 1)[None, :, None],
        ).ravel()
    return weights
