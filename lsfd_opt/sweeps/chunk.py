"""One task of a sweep: some schemes on some drops of one point."""

import dataclasses
import warnings
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from lsfd_opt.decoding.algebra import squared
from lsfd_opt.decoding.decoder import Decoder
from lsfd_opt.decoding.rules import decoding_rule
from lsfd_opt.decoding.solution import Solution
from lsfd_opt.downlink.downlink import Downlink
from lsfd_opt.errors import ConvergenceWarning, InfeasibleError, InputError, SolverError, warn
from lsfd_opt.inputs import Array
from lsfd_opt.moments.moments import Moments
from lsfd_opt.network.drops import Stream, generator
from lsfd_opt.network.network import Network
from lsfd_opt.solvers.batch import Batch
from lsfd_opt.solvers.objectives import OBJECTIVES
from lsfd_opt.sweeps import lanes
from lsfd_opt.sweeps.drop import Drop
from lsfd_opt.sweeps.plan import Plan
from lsfd_opt.sweeps.schemes import Scheme

_MOST_DROPS, _MOST_SMALL_DROPS, _MOST_SLOW_DROPS = 150, 500, 10
_ENTRIES_AT_ONCE = 2**20


class Warned(NamedTuple):
    """A warning from a user's function, and the scheme and drop `where` it arose."""

    text: str
    category: type[Warning]
    file: str
    line: int
    where: str


class Outcome(NamedTuple):
    """One scheme on one drop. `se` and `power_mw` [user] are NaN when there is no solution."""

    se: Array
    power_mw: Array
    status: str
    history: Array
    warned: tuple[Warned, ...] = ()


class _Lane(NamedTuple):
    """`order` lists the drop's users as `moments` has them."""

    drop: Drop
    moments: Moments
    order: Array


def chunk_size(plan: Plan, network: Network) -> int:
    """Few enough drops that an interruption loses only seconds."""
    quick = all(isinstance(s, Scheme) and s.combiner == "mr" for s in plan.schemes.values())
    quick &= plan.direction == "uplink"
    if _same_graph(plan):
        return min(_MOST_DROPS if quick else _MOST_SLOW_DROPS, _batch_size(network))
    if not (quick and _small(network)):
        return _MOST_SLOW_DROPS
    return min(_MOST_SMALL_DROPS, 2 * _ENTRIES_AT_ONCE // (network.stations * network.users**2))


def _same_graph(plan: Plan) -> bool:
    return plan.scenario is not None and plan.scenario.layout != "cell-free"


def _small(network: Network) -> bool:
    return network.stations * network.users**2 <= lanes.MOST_ENTRIES


def _batch_size(network: Network) -> int:
    return max(1, min(_MOST_DROPS, _ENTRIES_AT_ONCE // network.users**2))


def run_chunk(plan: Plan, names: Sequence[str], drops: list[Drop]) -> list[list[Outcome]]:
    """Outcomes [scheme][drop]. In small networks, schemes that differ by estimator run as one."""
    columns, together = {}, _batch_size(drops[0].network) == _MOST_DROPS
    groups: dict[Scheme, list[tuple[str, str]]] = {}
    for name in names:
        scheme = plan.schemes[name]
        if not isinstance(scheme, Scheme):
            columns[name] = [
                _alone(name, partial(_call, plan, name, scheme), drop) for drop in drops
            ]
        elif (
            plan.direction == "downlink"
            or not OBJECTIVES[scheme.control].runner
            or scheme.decoding == "near-optimal"
        ):
            columns[name] = [_alone(name, partial(_solve, plan, scheme), drop) for drop in drops]
        else:
            key = dataclasses.replace(scheme, estimator="") if together else scheme
            groups.setdefault(key, []).append((name, scheme.estimator))
    for key, members in groups.items():
        outcomes = _batched(
            plan, key, [(drop, estimator) for _, estimator in members for drop in drops]
        )
        for i, (name, _) in enumerate(members):
            columns[name] = outcomes[i * len(drops) : (i + 1) * len(drops)]
    return [columns[name] for name in names]


def _failed(drop: Drop, status: str) -> Outcome:
    nothing = np.full(drop.network.users, np.nan)
    return Outcome(nothing, nothing, status, np.zeros(0))


def _solve(plan: Plan, scheme: Scheme, drop: Drop) -> Solution:
    objective = OBJECTIVES[scheme.control]
    moments = drop.moments(scheme.estimator, scheme.combiner)
    target = {"target_se": plan.target_se} if "target_se" in objective.options else {}
    system = Downlink(moments) if plan.direction == "downlink" else moments
    return objective.solve(system, decoding=scheme.decoding, **target)


def _call(plan: Plan, name: str, function: Callable[[Drop], Solution], drop: Drop) -> Solution:
    """A user's function, with its answer checked."""
    solution = function(drop)
    if not isinstance(solution, Solution) or len(solution.se) != drop.network.users:
        raise InputError(f"Scheme {name!r} must return a Solution for the drop's own users.")
    if plan.direction == "downlink" and solution.station_power_mw is None:
        warn(
            f"Scheme {name!r} returns an uplink Solution, but the sweep's direction is downlink. "
            "Use drop.downlink() in place of drop.moments()."
        )
    if plan.direction == "uplink" and solution.station_power_mw is not None:
        warn(
            f"Scheme {name!r} returns a downlink Solution, but the sweep's direction is uplink, "
            'and its plots will say so. Give direction="downlink".'
        )
    return solution


def _alone(name: str, function: Callable[[Drop], Solution], drop: Drop) -> Outcome:
    which = (
        f"scenario.drop({drop.seed}, index={drop.index})"
        if drop.scenario
        else f"networks[{drop.index}]"
    )
    where = f"In scheme {name!r}, on drop {drop.index}, which is {which}."
    with warnings.catch_warnings(record=True, action="always") as caught:
        warnings.simplefilter("ignore", ConvergenceWarning)  # The status reports it.
        try:
            solution = function(drop)
            status = "ok" if solution.converged else "not-converged"
            outcome = Outcome(solution.se, solution.power_mw, status, solution.history)
        except (InfeasibleError, SolverError) as error:
            outcome = _failed(
                drop, "infeasible" if isinstance(error, InfeasibleError) else "solver-error"
            )
        except Exception as error:
            error.add_note(where)
            raise
    return outcome._replace(
        warned=tuple(
            Warned(str(x.message), x.category, x.filename, x.lineno, where) for x in caught
        )
    )


def _batched(plan: Plan, scheme: Scheme, cases: list[tuple[Drop, str]]) -> list[Outcome]:
    """Solve side by side all drops that have, or can be given, the same index sets."""
    batches: dict[Any, dict[int, _Lane]] = {}
    for i, (drop, estimator) in enumerate(cases):
        moments = drop.moments(estimator, scheme.combiner)
        order = np.arange(moments.users)
        key: Any = None
        if _same_graph(plan) and _batch_size(drop.network) > 1:
            key = moments.groups.tobytes(), moments.mean_gain.dtype
        elif not _same_graph(plan) and _small(drop.network) and scheme.decoding != "approximate":
            moments, order = lanes.aligned(moments, scheme.decoding == "single-layer")
            key = (
                moments.pilot.tobytes(),
                (moments.mean_gain.dtype, moments.stations, moments.prelog),
            )
        batches.setdefault(key or i, {})[i] = _Lane(drop, moments, order)
    outcomes: dict[int, Outcome] = {}
    for key, batch in batches.items():
        solved = _guarded(plan, scheme, list(batch.values()), isinstance(key, tuple))
        outcomes.update(zip(batch, solved, strict=True))
    return [outcomes[i] for i in range(len(cases))]


def _guarded(plan: Plan, scheme: Scheme, batch: list[_Lane], may_share: bool) -> list[Outcome]:
    try:
        # A lone drop runs twice over, so that it is rounded as in any other batch.
        copies = 2 if may_share and len(batch) == 1 else 1
        return _side_by_side(plan, scheme, batch * copies)[: len(batch)]
    except SolverError:
        if len(batch) == 1:
            return [_failed(batch[0].drop, "solver-error")]
        return [_guarded(plan, scheme, [lane], may_share)[0] for lane in batch]


def _side_by_side(plan: Plan, scheme: Scheme, batch: list[_Lane]) -> list[Outcome]:
    moments = [lane.moments for lane in batch]
    decoder = Decoder(moments, decoding_rule(moments[0], scheme.decoding, allow=("approximate",)))

    def random_start() -> Array:
        draws = [
            generator(d.seed, d.index, Stream.START).random(len(order))[order]
            for d, _, order in batch
        ]
        return np.asarray(decoder.limit * np.stack(draws, axis=1) ** 2)

    iterations = plan.iterations if scheme.stop is None else scheme.stop
    job = Batch(moments, decoder, plan.target_se or 0, iterations, random_start, plan.history)
    results = OBJECTIVES[scheme.control].run(job)
    power = np.stack([lane.power for lane in results], axis=1)
    receiver = decoder.at(np.stack([lane.weights_for for lane in results], axis=1)).receiver
    interference = decoder.interference(receiver, power, decoder.noncoherent(power))
    se = decoder.se(power * squared(receiver.gain) / interference)
    return [
        _failed(drop, lane.status)
        if lane.status == "infeasible"
        else Outcome(row[order.argsort()], lane.power[order.argsort()], lane.status, lane.history)
        for (drop, _, order), lane, row in zip(batch, results, se.T, strict=True)
    ]
