"""A task, which computes one part and returns the arrays to store."""

import functools
import importlib
import sys
from typing import NamedTuple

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
from lsfd_opt.sweeps.plan import Plan, Point

# The attributes of a network that a dataset holds.
INPUTS = ("gain", "pilot", "cell", "serving", "pilot_power_mw", "max_power_mw")


class Task(NamedTuple):
    """`networks` are the user's own, if any.

    With `keep_inputs`, the part also holds what a dataset needs: the INPUTS, and in the downlink
    the weights.
    """

    part: Part
    point: Point
    names: list[str]
    networks: list[Network] | None
    keep_inputs: bool


class Finished(NamedTuple):
    """`flattered` is whether any SE is from the samples that its powers were optimised on."""

    part: Part
    arrays: dict[str, Array]
    warned: list[Warned]
    flattered: bool


def work(plan: Plan, task: Task) -> Finished:
    """One BLAS thread a task: no oversubscription, and the same rounding for any worker count."""
    with _threadpools(plan).limit(limits=1), progress.hidden():
        drops, warned = _drops(plan, task)
        by_scheme = run_chunk(plan, task.names, drops)
    by_drop = list(zip(*by_scheme, strict=True))
    outcomes = [outcome for of_drop in by_drop for outcome in of_drop]

    networks = [drop.network for drop in drops]
    shape = (len(drops), len(task.names))
    arrays = _result_arrays(outcomes, shape, users=max(network.users for network in networks))
    if plan.history:
        arrays |= _history_arrays(outcomes, shape)
    arrays |= _network_arrays(plan, task, networks)
    if "gain" in arrays and plan.direction == "downlink":
        arrays["weights"] = _weights(outcomes, (*shape, *networks[0].gain.shape))
    warned += [warning for outcome in outcomes for warning in outcome.warned]
    return Finished(task.part, arrays, warned, any(outcome.flattered for outcome in outcomes))


def _drops(plan: Plan, task: Task) -> tuple[list[Drop], list[Warned]]:
    """The drops, and the warnings from drawing them. The first drop has logged its notes before."""
    scenario = plan.at(task.point)
    drops = []
    all_warned = []
    for position, index in enumerate(task.part.drops):
        network = task.networks[position] if task.networks else None
        if plan.draw_network is not None:
            with log.quiet(), recorded(f"In {plan.describe(task.point, index)}.") as warned:
                network = plan.network(task.point, index)
            all_warned += warned
        drops.append(
            Drop(scenario, plan.seed, index, plan.samples, network=network, point=task.point)
        )
    return drops, all_warned


def _result_arrays(outcomes: list[Outcome], shape: tuple[int, int], users: int) -> dict[str, Array]:
    """[drop, scheme, ...] from outcomes listed drop by drop. NaN pads a smaller network."""
    se = np.full((*shape, users), np.nan)
    power = np.full((*shape, users), np.nan)
    for (drop, scheme), outcome in zip(np.ndindex(shape), outcomes, strict=True):
        own_users = len(outcome.se)
        se[drop, scheme, :own_users] = outcome.se
        power[drop, scheme, :own_users] = outcome.power_mw
    status = np.array([outcome.status for outcome in outcomes]).reshape(shape)
    return {"se": se, "power_mw": power, "status": status}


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
