"""Running some schemes on a chunk of drops: in batches where possible, and else drop by drop."""

import dataclasses
import warnings
from collections.abc import Callable, Sequence
from functools import partial

from lsfd_opt.decoding.solution import Solution
from lsfd_opt.downlink.downlink import Downlink
from lsfd_opt.errors import ConvergenceWarning, InfeasibleError, InputError, SolverError, warn
from lsfd_opt.network.network import Network
from lsfd_opt.solvers.objectives import OBJECTIVES
from lsfd_opt.sweeps import batches, lanes
from lsfd_opt.sweeps.drop import Drop
from lsfd_opt.sweeps.outcome import Outcome, Warned, without_solution
from lsfd_opt.sweeps.plan import Plan
from lsfd_opt.sweeps.schemes import Scheme

# Simulations, the downlink and users' functions take long for each drop.
_MOST_SLOW_DROPS = 10
# Aligned drops fall into several batches by their pilot groups, so their chunks are larger.
_MOST_ALIGNED_DROPS = 500
_MOST_ALIGNED_ENTRIES = 2 * batches.ENTRIES_AT_ONCE


def chunk_size(plan: Plan, network: Network) -> int:
    """Few enough drops that an interruption loses only seconds."""
    all_closed_form = all(
        isinstance(scheme, Scheme) and scheme.combiner == "mr" for scheme in plan.schemes.values()
    )
    is_quick = all_closed_form and plan.direction == "uplink"
    if batches.has_fixed_index_sets(plan):
        size = batches.batch_size(network)
        return size if is_quick else min(_MOST_SLOW_DROPS, size)
    if is_quick and lanes.is_worth_aligning(network):
        return min(_MOST_ALIGNED_DROPS, _MOST_ALIGNED_ENTRIES // lanes.aligned_entries(network))
    return _MOST_SLOW_DROPS


def run_chunk(plan: Plan, names: Sequence[str], drops: list[Drop]) -> list[list[Outcome]]:
    """Outcomes [scheme][drop]. In small networks, schemes that differ by estimator run as one."""
    is_small = batches.batch_size(drops[0].network) == batches.MOST_DROPS
    outcomes = {}
    groups: dict[Scheme, dict[str, str]] = {}  # Each group's estimators, by the schemes' names.
    for name in names:
        scheme = plan.schemes[name]
        if not isinstance(scheme, Scheme):
            solve = partial(_call_function, plan, name, scheme)
            outcomes[name] = [_run_alone(name, solve, drop) for drop in drops]
        elif not _runs_in_batches(plan, scheme):
            solve = partial(_solve_named, plan, scheme)
            outcomes[name] = [_run_alone(name, solve, drop) for drop in drops]
        else:
            shared = dataclasses.replace(scheme, estimator="") if is_small else scheme
            groups.setdefault(shared, {})[name] = scheme.estimator

    for shared, estimators in groups.items():
        cases = [(drop, estimator) for estimator in estimators.values() for drop in drops]
        solved = batches.solve_in_batches(plan, shared, cases)
        for number, name in enumerate(estimators):
            outcomes[name] = solved[number * len(drops) : (number + 1) * len(drops)]
    return [outcomes[name] for name in names]


def _runs_in_batches(plan: Plan, scheme: Scheme) -> bool:
    has_runner = OBJECTIVES[scheme.control].runner is not None
    return has_runner and plan.direction == "uplink" and scheme.decoding != "near-optimal"


def _solve_named(plan: Plan, scheme: Scheme, drop: Drop) -> Solution:
    objective = OBJECTIVES[scheme.control]
    moments = drop.moments(scheme.estimator, scheme.combiner)
    target = {"target_se": plan.target_se} if "target_se" in objective.options else {}
    system = Downlink(moments) if plan.direction == "downlink" else moments
    return objective.solve(system, decoding=scheme.decoding, **target)


def _call_function(
    plan: Plan, name: str, function: Callable[[Drop], Solution], drop: Drop
) -> Solution:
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


def _run_alone(name: str, solve: Callable[[Drop], Solution], drop: Drop) -> Outcome:
    """One scheme on one drop. Its warnings are recorded, since it may run in a worker."""
    where = _describe_case(name, drop)
    with warnings.catch_warnings(record=True, action="always") as caught:
        warnings.simplefilter("ignore", ConvergenceWarning)  # The status reports it.
        try:
            solution = solve(drop)
            outcome = Outcome(
                se=solution.se,
                power_mw=solution.power_mw,
                status="ok" if solution.converged else "not-converged",
                history=solution.history,
            )
        except InfeasibleError:
            outcome = without_solution(drop, "infeasible")
        except SolverError:
            outcome = without_solution(drop, "solver-error")
        except Exception as error:
            error.add_note(where)
            raise
    warned = tuple(
        Warned(
            text=str(warning.message),
            category=warning.category,
            file=warning.filename,
            line=warning.lineno,
            where=where,
        )
        for warning in caught
    )
    return outcome._replace(warned=warned)


def _describe_case(name: str, drop: Drop) -> str:
    """A sentence that tells the user how to get this drop again."""
    if drop.scenario is None:
        network = f"networks[{drop.index}]"
    else:
        network = f"scenario.drop({drop.seed}, index={drop.index})"
    return f"In scheme {name!r}, on drop {drop.index}, which is {network}."
