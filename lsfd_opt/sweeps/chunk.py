"""One task of a sweep: all schemes on some drops of one point."""

import dataclasses
import warnings
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from lsfd_opt.decoding.algebra import squared
from lsfd_opt.decoding.decoder import Decoder
from lsfd_opt.decoding.rules import decoding_rule
from lsfd_opt.decoding.solution import Solution
from lsfd_opt.errors import ConvergenceWarning, InfeasibleError, InputError, SolverError
from lsfd_opt.inputs import Array
from lsfd_opt.network.drops import Stream, generator
from lsfd_opt.network.fields import user_count
from lsfd_opt.network.scenario import Scenario
from lsfd_opt.solvers.batch import Batch
from lsfd_opt.solvers.objectives import OBJECTIVES
from lsfd_opt.sweeps.drop import Drop
from lsfd_opt.sweeps.plan import Plan
from lsfd_opt.sweeps.schemes import Scheme

_MOST_DROPS = 150
_MOST_SLOW_DROPS = 10
_ENTRIES_AT_ONCE = 2**20


class Outcome(NamedTuple):
    """One scheme on one drop. `se` and `power_mw` [user] are NaN when there is no solution."""

    se: Array
    power_mw: Array
    status: str
    history: Array


class Lane(NamedTuple):
    drop: Drop
    estimator: str


def batch_size(scenario: Scenario) -> int:
    """How many drops may be solved side by side. Cell-free drops each have their own clusters."""
    if scenario.layout == "cell-free":
        return 1
    return max(1, min(_MOST_DROPS, _ENTRIES_AT_ONCE // user_count(scenario) ** 2))


def chunk_size(plan: Plan, scenario: Scenario) -> int:
    """Few enough drops that an interruption loses only seconds."""
    quick = all(isinstance(s, Scheme) and s.combiner == "mr" for s in plan.schemes.values())
    most = _MOST_DROPS if quick else _MOST_SLOW_DROPS
    return min(most, _MOST_SLOW_DROPS if scenario.layout == "cell-free" else batch_size(scenario))


def run_chunk(plan: Plan, scenario: Scenario, indices: range) -> dict[str, Array]:
    """Arrays [drop, scheme, ...] for the store."""
    table: list[list[Outcome]] = []
    size = batch_size(scenario)
    for start in range(0, len(indices), size):
        drops = [Drop(scenario, plan.seed, i, plan.samples) for i in indices[start : start + size]]
        columns = _columns(plan, drops, size)
        table += map(list, zip(*(columns[name] for name in plan.schemes), strict=True))
    arrays = {
        name: np.array([[getattr(outcome, name) for outcome in row] for row in table])
        for name in ("se", "power_mw", "status")
    }
    if plan.history:
        arrays["history_length"] = np.array([[len(x.history) for x in row] for row in table])
        arrays["history"] = np.concatenate([x.history for row in table for x in row])
    return arrays


def _columns(plan: Plan, drops: list[Drop], size: int) -> dict[str, list[Outcome]]:
    """Each scheme's outcomes. In small networks, those that differ by estimator share a batch."""
    columns, count = {}, len(drops)
    groups: dict[Scheme, list[tuple[str, str]]] = {}
    for name, scheme in plan.schemes.items():
        if isinstance(scheme, Scheme):
            key = dataclasses.replace(scheme, estimator="") if size == _MOST_DROPS else scheme
            groups.setdefault(key, []).append((name, scheme.estimator))
        else:
            columns[name] = [_custom(name, scheme, drop) for drop in drops]
    for key, members in groups.items():
        lanes = [Lane(drop, estimator) for _, estimator in members for drop in drops]
        outcomes = _built_in(plan, key, lanes, size > 1)
        for i, (name, _) in enumerate(members):
            columns[name] = outcomes[i * count : (i + 1) * count]
    return columns


def _failed(drop: Drop, status: str) -> Outcome:
    nothing = np.full(drop.network.users, np.nan)
    return Outcome(nothing, nothing, status, np.zeros(0))


def _custom(name: str, function: Callable[[Drop], Solution], drop: Drop) -> Outcome:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)  # The status reports it.
            solution = function(drop)
    except InfeasibleError:
        return _failed(drop, "infeasible")
    except SolverError:
        return _failed(drop, "solver-error")
    except Exception as error:
        error.add_note(f"In scheme {name!r}, on scenario.drop({drop.seed}, index={drop.index}).")
        raise
    if not isinstance(solution, Solution) or len(solution.se) != drop.network.users:
        raise InputError(f"Scheme {name!r} must return a Solution for the drop's own users.")
    status = "ok" if solution.converged else "not-converged"
    return Outcome(solution.se, solution.power_mw, status, solution.history)


def _built_in(plan: Plan, scheme: Scheme, lanes: list[Lane], batched: bool) -> list[Outcome]:
    objective = OBJECTIVES[scheme.control]
    if scheme.decoding == "near-optimal" or objective.runner is None:

        def alone(estimator: str, drop: Drop) -> Solution:
            moments = drop.moments(estimator, scheme.combiner)
            return objective.solve(moments, decoding=scheme.decoding)

        return [_custom(scheme.control, partial(alone, e), drop) for drop, e in lanes]
    try:
        # A lone drop runs twice over, so that it is rounded as in any other batch.
        copies = 2 if batched and len(lanes) == 1 else 1
        return _batch(plan, scheme, lanes * copies)[: len(lanes)]
    except SolverError:
        if len(lanes) == 1:
            return [_failed(lanes[0].drop, "solver-error")]
        return [_built_in(plan, scheme, [lane], batched)[0] for lane in lanes]


def _batch(plan: Plan, scheme: Scheme, lanes: list[Lane]) -> list[Outcome]:
    drops = [lane.drop for lane in lanes]
    moments = [drop.moments(estimator, scheme.combiner) for drop, estimator in lanes]
    rule = decoding_rule(moments[0], scheme.decoding, allow=("approximate",))
    decoder = Decoder(moments, rule)

    def random_start() -> Array:
        draws = [generator(d.seed, d.index, Stream.START).random(d.network.users) for d in drops]
        return np.asarray(decoder.limit * np.stack(draws, axis=1) ** 2)

    iterations = plan.iterations if scheme.stop is None else scheme.stop
    batch = Batch(moments, decoder, plan.target_se or 0, iterations, random_start, plan.history)
    results = OBJECTIVES[scheme.control].run(batch)
    power = np.stack([lane.power for lane in results], axis=1)
    receiver = decoder.at(np.stack([lane.weights_for for lane in results], axis=1)).receiver
    interference = decoder.interference(receiver, power, decoder.level(power))
    se = decoder.se(power * squared(receiver.gain) / interference)
    return [
        _failed(drop, lane.status)
        if lane.status == "infeasible"
        else Outcome(row, lane.power, lane.status, lane.history)
        for drop, lane, row in zip(drops, results, se.T, strict=True)
    ]
