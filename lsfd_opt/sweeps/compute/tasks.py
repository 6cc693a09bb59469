"""A task, which computes one part and returns the arrays to store."""

import copy
import functools
import importlib
import sys
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import ThreadpoolController

from lsfd_opt import log, progress
from lsfd_opt.inputs import Array
from lsfd_opt.network.network import Network
from lsfd_opt.sweeps.compute.chunk import run_chunk
from lsfd_opt.sweeps.compute.outcome import Outcome, Warned, recorded
from lsfd_opt.sweeps.compute.parts import Part
from lsfd_opt.sweeps.drop import Drop
from lsfd_opt.sweeps.fingerprint import fingerprint
from lsfd_opt.sweeps.plan import Plan
from lsfd_opt.sweeps.vary import Point

# The attributes of a network that a dataset holds.
INPUTS = ("gain", "pilot", "cell", "serving", "pilot_power_mw", "max_power_mw")


class Task(NamedTuple):
    """Parts with the same drops, schemes and networks, each with its point.

    `networks` are the user's own, if any. With `keep_inputs`, the parts also hold what a dataset
    needs: the INPUTS, and in the downlink the weights.
    """

    parts: dict[Part, Point]
    names: list[str]
    networks: list[Network] | None
    keep_inputs: bool


class Finished(NamedTuple):
    """`overestimated` is whether any SE is from the samples that its powers were optimised on."""

    parts: dict[Part, dict[str, Array]]
    warned: list[Warned]
    overestimated: bool


def work(plan: Plan, task: Task) -> Finished:
    """One BLAS thread a task: no oversubscription, and the same rounding for any worker count."""
    solved: dict[tuple[Any, ...], list[Outcome]] = {}  # By a scheme's name and its parameters.
    parts = {}
    with _threadpools(plan).limit(limits=1), progress.hidden():
        drops, warned = _drops(plan, task)
        for part, point in task.parts.items():
            own = {name: tuple(plan.parameters(name, point).items()) for name in task.names}
            new = [name for name in task.names if (name, own[name]) not in solved]
            for parameters in dict.fromkeys(own[name] for name in new):
                names = [name for name in new if own[name] == parameters]
                outcomes = run_chunk(plan, names, [_with(x, dict(parameters)) for x in drops])
                solved.update(zip([(name, parameters) for name in names], outcomes, strict=True))
            parts[part] = _arrays(plan, task, drops, [solved[key] for key in own.items()])
    every = [outcome for of_drop in zip(*solved.values(), strict=True) for outcome in of_drop]
    warned += [warning for outcome in every for warning in outcome.warned]
    return Finished(parts, warned, any(outcome.overestimated for outcome in every))


def _drops(plan: Plan, task: Task) -> tuple[list[Drop], list[Warned]]:
    """The drops, and the warnings from drawing them. The first drop has logged its notes before."""
    part, point = next(iter(task.parts.items()))
    point = plan.of_networks(point)
    scenario = plan.at(point)
    drops = []
    all_warned = []
    for position, index in enumerate(part.drops):
        network = task.networks[position] if task.networks else None
        if plan.draw_network is not None:
            with recorded(f"In {plan.describe(point, index)}.") as warned, log.quiet():
                network = plan.network(point, index)
            all_warned += warned
        drops.append(Drop(scenario, plan.seed, index, plan.samples, network=network, point=point))
    return drops, all_warned


def _with(drop: Drop, parameters: Point) -> Drop:
    """The copy shares the drop's moments. A scheme sees only the values that it is solved for."""
    other = copy.copy(drop)
    other.point = drop.point | parameters
    return other


def _arrays(
    plan: Plan, task: Task, drops: list[Drop], by_scheme: list[list[Outcome]]
) -> dict[str, Array]:
    outcomes = [outcome for of_drop in zip(*by_scheme, strict=True) for outcome in of_drop]
    shape = (len(drops), len(by_scheme))
    arrays = _result_arrays(outcomes, shape)
    if plan.history:
        arrays |= _history_arrays(outcomes, shape)
    if not plan.has_networks:
        sizes = [(1, len(x.se)) if x.weights is None else x.weights.shape for x in outcomes]
        return arrays | {"own_sizes": np.reshape(sizes, (*shape, 2))}
    arrays |= _network_arrays(plan, task, [drop.network for drop in drops])
    if "gain" in arrays and plan.direction == "downlink":
        arrays["weights"] = _weights(outcomes, (*shape, *drops[0].network.gain.shape))
    return arrays


def _result_arrays(outcomes: list[Outcome], shape: tuple[int, int]) -> dict[str, Array]:
    """[drop, scheme, ...] from outcomes listed drop by drop. NaN pads a smaller network."""
    users = max(len(outcome.se) for outcome in outcomes)
    arrays = {"status": np.array([outcome.status for outcome in outcomes]).reshape(shape)}
    for case, outcome in zip(np.ndindex(shape), outcomes, strict=True):
        for key, value in {
            "se": outcome.se,
            "power_mw": outcome.power_mw,
            **outcome.figures,
        }.items():
            if key not in arrays:
                arrays[key] = np.full((*shape, users) if value.ndim else shape, np.nan)
            arrays[key][*case, *map(slice, value.shape)] = value
    return arrays


def _weights(outcomes: list[Outcome], shape: tuple[int, ...]) -> Array:
    """[drop, scheme, bs, user], with NaN where there is no solution."""
    weights = np.full(shape, np.nan, complex)
    for case, outcome in zip(np.ndindex(shape[:2]), outcomes, strict=True):
        if outcome.weights is not None:
            weights[case] = outcome.weights
    return weights


def _history_arrays(outcomes: list[Outcome], shape: tuple[int, int]) -> dict[str, Array]:
    """The histories' lengths [drop, scheme], and the histories end to end."""
    histories = [outcome.history for outcome in outcomes]
    lengths = np.array([len(history) for history in histories]).reshape(shape)
    return {"history_length": lengths, "history": np.concatenate(histories)}


def _network_arrays(plan: Plan, task: Task, networks: list[Network]) -> dict[str, Array]:
    """What the part keeps of its networks [drop, ...]."""
    arrays = {}
    sizes = [network.gain.shape for network in networks]
    if plan.scenario is None:
        arrays["fingerprint"] = np.array([fingerprint(network) for network in networks])
        arrays["sizes"] = np.array(sizes)
    if task.keep_inputs and len(set(sizes)) == 1:
        for name in INPUTS:
            arrays[name] = np.array([getattr(network, name) for network in networks])
    return arrays


def _threadpools(plan: Plan) -> ThreadpoolController:
    """It holds only libraries that are loaded, so those that a task may need are loaded first."""
    importlib.import_module("scipy.linalg")
    if plan.on_own_code:
        for solver in ("clarabel", "scs"):
            importlib.import_module(solver)
    return _threadpools_of(len(sys.modules))


@functools.lru_cache(1)
def _threadpools_of(modules: int) -> ThreadpoolController:
    """Looking for libraries is slow, so it is done again only when modules have been imported."""
    return ThreadpoolController()
