"""Solving many uplink drops at once.

A batch is a set of drops whose arrays are stacked along a last axis, so that one NumPy call serves
them all. A drop's place on that axis is its lane. The drops must have the same index sets: which
users share a pilot, and which outputs serve each user.
"""

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np

from lsfd_opt.decoding.algebra import squared
from lsfd_opt.decoding.decoder import Decoder
from lsfd_opt.decoding.rules import decoding_rule
from lsfd_opt.errors import SolverError
from lsfd_opt.inputs import Array
from lsfd_opt.moments.moments import Moments
from lsfd_opt.network.drops import Stream, generator
from lsfd_opt.network.network import Network
from lsfd_opt.network.scenario import Scenario
from lsfd_opt.solvers.batch import Batch
from lsfd_opt.sweeps.compute import lanes
from lsfd_opt.sweeps.compute.outcome import Outcome, without_solution
from lsfd_opt.sweeps.drop import Drop
from lsfd_opt.sweeps.plan import Plan
from lsfd_opt.sweeps.schemes import Scheme

# Both keep a batch's arrays small, and its work short enough to lose in an interruption.
MOST_DROPS = 150
ENTRIES_AT_ONCE = 2**20


class _Member(NamedTuple):
    """A drop in a batch. `order` lists the drop's users as `moments` has them."""

    drop: Drop
    moments: Moments
    order: Array


def batch_size(network: Network) -> int:
    """How many drops of this size fit into a batch, at users^2 entries each."""
    return max(1, min(MOST_DROPS, ENTRIES_AT_ONCE // network.users**2))


def has_fixed_index_sets(scenario: Scenario | None) -> bool:
    """Whether all drops have the same pilots and serving stations."""
    if scenario is None:
        return False
    return scenario.layout != "cell-free" and scenario.pilot_assignment == "standard"


def solve_in_batches(plan: Plan, scheme: Scheme, cases: list[tuple[Drop, str]]) -> list[Outcome]:
    """An outcome for each case, which is a drop and the estimator to use in place of the scheme's.

    Cases that have, or can be given, the same index sets share a batch.
    """
    outcomes: dict[int, Outcome] = {}
    batches: dict[Hashable, dict[int, _Member]] = {}
    for number, (drop, estimator) in enumerate(cases):
        member, key = _member_and_key(scheme, drop, estimator)
        if key is None:
            outcomes[number] = _solve_or_split(plan, scheme, [member], least_lanes=1)[0]
        else:
            batches.setdefault(key, {})[number] = member
    for members in batches.values():
        # NumPy rounds a single lane differently, and results must not depend on a drop's company.
        solved = _solve_or_split(plan, scheme, list(members.values()), least_lanes=2)
        outcomes.update(zip(members, solved, strict=True))
    return [outcomes[number] for number in range(len(cases))]


def _member_and_key(scheme: Scheme, drop: Drop, estimator: str) -> tuple[_Member, Hashable | None]:
    """Members with equal keys may share a batch. One with the key None always runs alone."""
    moments = drop.moments(estimator, scheme.combiner)
    order = np.arange(moments.users)
    key: Hashable | None = None
    if has_fixed_index_sets(drop.scenario):
        if batch_size(drop.network) > 1:
            key = (moments.groups.tobytes(), moments.mean_gain.dtype)
    elif lanes.is_worth_aligning(drop.network) and scheme.decoding != "approximate":
        moments, order = lanes.aligned(moments, single_layer=scheme.decoding == "single-layer")
        key = (moments.pilot.tobytes(), moments.mean_gain.dtype, moments.stations, moments.prelog)
    return _Member(drop, moments, order), key


def _solve_or_split(
    plan: Plan, scheme: Scheme, members: list[_Member], *, least_lanes: int
) -> list[Outcome]:
    """Solve a batch. If the solver fails, solve each drop alone, so that only the culprit fails."""
    try:
        if len(members) == 1:
            copies = members * least_lanes
            return _solve_batch(plan, scheme, copies)[:1]
        return _solve_batch(plan, scheme, members)
    except SolverError:
        if len(members) == 1:
            return [without_solution(members[0].moments.users, "solver-error")]
        return [
            _solve_or_split(plan, scheme, [member], least_lanes=least_lanes)[0]
            for member in members
        ]


def _solve_batch(plan: Plan, scheme: Scheme, members: list[_Member]) -> list[Outcome]:
    moments = [member.moments for member in members]
    decoder = Decoder(moments, decoding_rule(moments[0], scheme.decoding, allow=("approximate",)))
    batch = Batch(
        moments=moments,
        decoder=decoder,
        target_se=plan.target_se or 0,
        iterations=plan.iterations if scheme.stop is None else scheme.stop,
        random_start=lambda: _random_powers(members, decoder.limit),
        history=plan.history,
    )
    results = scheme.objective.run(batch)
    power = np.stack([lane.power for lane in results], axis=1)
    weights_for = np.stack([lane.weights_for for lane in results], axis=1)
    se = _se(decoder, power, weights_for)

    outcomes = []
    for member, lane, lane_se in zip(members, results, se.T, strict=True):
        if lane.status == "infeasible":
            outcome = without_solution(member.moments.users, lane.status)
        else:
            own_order = member.order.argsort()
            outcome = Outcome(
                se=lane_se[own_order],
                power_mw=lane.power[own_order],
                status=lane.status,
                history=lane.history,
                weights_for=lane.weights_for[own_order],
            )
        outcomes.append(outcome)
    return outcomes


def _random_powers(members: list[_Member], limit: Array) -> Array:
    """Powers [user, lane] in mW, whose square roots are uniform on [0, sqrt(limit)]."""
    draws = []
    for member in members:
        rng = generator(member.drop.seed, member.drop.index, Stream.START)
        draws.append(rng.random(len(member.order))[member.order])
    return np.asarray(limit * np.stack(draws, axis=1) ** 2)


def _se(decoder: Decoder, power: Array, weights_for: Array) -> Array:
    """SEs in bit/s/Hz at `power`, with the weights a that suit the powers `weights_for`.

    SINR = p |a^H b|^2 / (interference plus noise). All arrays are [user, lane].
    """
    receiver = decoder.at(weights_for).receiver
    interference = decoder.interference(receiver, power, decoder.noncoherent(power))
    return decoder.se(power * squared(receiver.gain) / interference)
