"""From uplink powers to a Solution."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lsfd_opt.decoding.decoder import Decoder
from lsfd_opt.decoding.rules import SUBOPTIMAL, Rule, decoding_rule
from lsfd_opt.decoding.solution import Solution
from lsfd_opt.decoding.weights import best_weights
from lsfd_opt.errors import SolverError
from lsfd_opt.inputs import Array
from lsfd_opt.moments import correlation
from lsfd_opt.moments.moments import Moments, checked_power, without_each_batch
from lsfd_opt.moments.statistics import jackknife
from lsfd_opt.network.network import Network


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
        rule = Rule(rule.mask, "fixed", _near_optimal_weights(moments, power))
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
    """The Solution for powers [user]. Its SINR is computed again from the weights that it reports.

    Args:
        weights: [bs, user]. None takes those of the decoder's rule.
        outcome: an optimiser's own fields.
    """
    column = power[:, None]
    noncoherent = decoder.noncoherent(column)
    if weights is None:
        weights = _weights_of_rule(decoder, column, noncoherent)
    receiver = decoder.through(weights[:, :, None])
    interference = decoder.interference(receiver, column, noncoherent)
    sinr = (column * abs(receiver.gain) ** 2 / interference)[:, 0]
    if not (np.isfinite(sinr).all() and np.isfinite(weights).all()):
        raise SolverError("The SINR overflowed. Check the units of gains, powers and weights.")
    return solution_of(
        moments,
        se=decoder.se(sinr),
        replicate_se=_replicate_se(moments, weights, column),
        power_mw=power,
        sinr=sinr,
        weights=weights,
        **outcome,
    )


def solution_of(
    source: Moments | Network, *, se: Array, replicate_se: list[Array], **fields: Any
) -> Solution:
    """A Solution with these fields. Without an optimiser's own, it is a plain evaluation.

    Args:
        replicate_se: for simulated moments, the SE with each batch of samples left out in turn.
    """
    plain: dict[str, Any] = {"history": np.array([se.sum()]), "converged": True, "optimum": "none"}
    if replicate_se:
        replicates = np.array(replicate_se)
        fields["se_standard_error"] = jackknife(replicates)
        fields["sum_se_standard_error"] = float(jackknife(replicates.sum(axis=1)))
    return Solution(se=se, cell=source.cell, labels=source.labels, **plain | fields)


def _weights_of_rule(decoder: Decoder, power: Array, noncoherent: Array) -> Array:
    """[bs, user], on the paper's scale."""
    if decoder.rule.weights is not None:
        return decoder.rule.weights
    reception = decoder.at(power, noncoherent)
    weights = decoder.weights(reception.receiver)[:, :, 0]
    if decoder.rule.kind == "best":
        weights *= 1 + reception.sinr[:, 0]  # From C~^-1 b to C^-1 b.
    return weights


def _replicate_se(moments: Moments, weights: Array, power: Array) -> list[Array]:
    """The SE [user] through these weights, with each batch of samples left out in turn."""
    rule = Rule(weights != 0, "fixed", weights)
    result = []
    for replicate in without_each_batch(moments):
        decoder = Decoder([replicate], rule)
        result.append(decoder.se(decoder.at(power).sinr)[:, 0])
    return result


def _near_optimal_weights(moments: Moments, power: Array) -> Array:
    """C^-1 b [bs, user], with only those users in C who share a serving station with the user."""
    weights = np.zeros(moments.output.shape, moments.mean_gain.dtype)
    for user in range(moments.users):
        stations = np.flatnonzero(moments.output[:, user] >= 0)
        outputs = moments.output[stations, user]
        is_neighbour = moments.serving[moments.serving[:, user]].any(axis=0)
        counted_power = np.where(is_neighbour, power, 0)
        noncoherent = moments.variance[outputs] @ counted_power + moments.noise[outputs]

        sharers = np.flatnonzero(moments.groups == moments.groups[user])
        sharer_power = np.where(sharers == user, 0, counted_power[sharers])
        mean = moments.mean_gain[np.ix_(outputs, sharers)][None, :, :, None]
        place = np.searchsorted(sharers, [[user]])
        cross = None
        if moments.covariance is not None:
            cross = correlation.off_diagonal_of(user, stations, moments.covariance, counted_power)
            cross = cross[None, :, :, None]
        weights[stations, user] = best_weights(
            mean=mean,
            own=mean[:, :, place[0]],
            place=place,
            power=sharer_power[None, :, None],
            noncoherent=np.where(noncoherent > 0, noncoherent, 1)[None, :, None],
            cross=cross,
        ).ravel()
    return weights
