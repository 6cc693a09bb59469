"""Running some schemes on a chunk of drops: in batches where possible, and else drop by drop."""

import dataclasses
from collections.abc import Callable, Sequence
from functools import partial

from lsfd_opt.errors import InfeasibleError, SolverError
from lsfd_opt.network.network import Network
from lsfd_opt.sweeps.compute import answers, batches, lanes, reevaluate
from lsfd_opt.sweeps.compute.outcome import Outcome, recorded, without_solution
from lsfd_opt.sweeps.drop import Drop
from lsfd_opt.sweeps.plan import Plan
from lsfd_opt.sweeps.schemes import Scheme
from lsfd_opt.sweeps.vary import Point

# Simulations, the downlink and users' functions take long for each drop.
_MOST_SLOW_DROPS = 10
# Aligned drops fall into several batches by their pilot groups, so their chunks are larger.
_MOST_ALIGNED_DROPS = 500
_MOST_ALIGNED_ENTRIES = 2 * batches.ENTRIES_AT_ONCE


def chunk_size(plan: Plan, point: Point, network: Network | None) -> int:
    """Few enough drops that an interruption loses only seconds."""
    if network is None:
        return _MOST_SLOW_DROPS
    all_closed_form = all(
        isinstance(scheme, Scheme) and scheme.combiner == "mr" for scheme in plan.schemes.values()
    )
    is_quick = all_closed_form and plan.direction == "uplink" and plan.bound != "instantaneous"
    if batches.has_fixed_index_sets(plan.at(point)):
        size = batches.batch_size(network)
        return size if is_quick else min(_MOST_SLOW_DROPS, size)
    if is_quick and lanes.is_worth_aligning(network):
        return min(_MOST_ALIGNED_DROPS, _MOST_ALIGNED_ENTRIES // lanes.aligned_entries(network))
    return _MOST_SLOW_DROPS


def run_chunk(plan: Plan, names: Sequence[str], drops: list[Drop]) -> list[list[Outcome]]:
    """Outcomes [scheme][drop]. In small networks, schemes that differ by estimator run as one."""
    outcomes = {}
    groups: dict[Scheme, dict[str, str]] = {}  # Each group's estimators, by the schemes' names.
    for name in names:
        scheme = plan.schemes[name]
        if not isinstance(scheme, Scheme):
            solve = partial(answers.of_function, plan, name, scheme)
            outcomes[name] = [_run_alone(plan, name, solve, drop) for drop in drops]
        elif not _runs_in_batches(plan, scheme):
            solve = partial(answers.of_named_scheme, plan, scheme)
            outcomes[name] = [_run_alone(plan, name, solve, drop) for drop in drops]
        else:
            is_small = batches.batch_size(drops[0].network) == batches.MOST_DROPS
            shared = dataclasses.replace(scheme, estimator="") if is_small else scheme
            groups.setdefault(shared, {})[name] = scheme.estimator

    for shared, estimators in groups.items():
        cases = [(drop, estimator) for estimator in estimators.values() for drop in drops]
        solved = batches.solve_in_batches(plan, shared, cases)
        for number, (name, estimator) in enumerate(estimators.items()):
            scheme = dataclasses.replace(shared, estimator=estimator)
            own = solved[number * len(drops) : (number + 1) * len(drops)]
            pairs = zip(drops, own, strict=True)
            outcomes[name] = [answers.from_batch(plan, scheme, *pair) for pair in pairs]

    by_drop = [
        reevaluate.with_instantaneous_se(plan, drop, {x: outcomes[x][number] for x in names})
        for number, drop in enumerate(drops)
    ]
    return [[of_drop[name] for of_drop in by_drop] for name in names]


def _runs_in_batches(plan: Plan, scheme: Scheme) -> bool:
    if plan.bound == "instantaneous" and not scheme.objective.optimises:  # It needs no moments.
        return False
    has_runner = scheme.objective.runner is not None and not scheme.joint
    return has_runner and plan.direction == "uplink" and scheme.decoding != "near-optimal"


def _run_alone(plan: Plan, name: str, solve: Callable[[Drop], Outcome], drop: Drop) -> Outcome:
    """One scheme on one drop."""
    own = "".join(f", with {x}={y!r}" for x, y in plan.parameters(name, drop.point).items())
    with recorded(
        f"In scheme {name!r}{own}, on {plan.describe(drop.point, drop.index)}."
    ) as warned:
        try:
            outcome = solve(drop)
        except (InfeasibleError, SolverError) as error:
            status = "infeasible" if isinstance(error, InfeasibleError) else "solver-error"
            outcome = without_solution(drop.network.users if plan.has_networks else 1, status)
    return outcome._replace(warned=tuple(warned))
