"""One scheme's answer on one drop, with its SE under the bound and the samples asked for."""

import dataclasses
from collections.abc import Mapping
from typing import Any

from lsfd_opt.decoding.instantaneous import checked_receiver
from lsfd_opt.decoding.solution import Solution
from lsfd_opt.downlink.downlink import Downlink
from lsfd_opt.errors import InputError, warn
from lsfd_opt.solvers.evaluate import evaluate
from lsfd_opt.sweeps import figures
from lsfd_opt.sweeps.compute import reevaluate
from lsfd_opt.sweeps.compute.outcome import Outcome, without_solution
from lsfd_opt.sweeps.drop import (
    Drop,
    FirstLayer,
    first_layer,
    jointly_optimised,
    moments_of,
    simulated_afresh,
)
from lsfd_opt.sweeps.plan import Function, Plan
from lsfd_opt.sweeps.schemes import Scheme


def of_named_scheme(plan: Plan, scheme: Scheme, drop: Drop) -> Outcome:
    target = {"target_se": plan.target_se} if "target_se" in scheme.objective.options else {}
    if scheme.joint:
        layer, solution = jointly_optimised(drop, scheme, direction=plan.direction, **target)
        return _judged(plan, drop, layer, solution)
    built_for = scheme.combiner_power(drop.network, plan.direction)
    layer = first_layer(drop, scheme.estimator, scheme.combiner, built_for)
    if plan.bound == "instantaneous" and not scheme.objective.optimises:
        power = drop.network.max_power_mw if built_for is None else built_for
        unknown = without_solution(drop.network.users, "ok")._replace(power_mw=power)
        return _awaiting_instantaneous(drop, layer, unknown)

    moments = moments_of(drop, layer)
    system = Downlink(moments) if plan.direction == "downlink" else moments
    return _judged(plan, drop, layer, scheme.solve(system, drop.network, **target))


def from_batch(plan: Plan, scheme: Scheme, drop: Drop, outcome: Outcome) -> Outcome:
    """A batch gives the use-and-then-forget SE on the optimiser's own samples."""
    layer = FirstLayer(scheme.estimator, scheme.combiner)
    if outcome.weights_for is None:  # There is no solution.
        return outcome
    if plan.bound == "instantaneous":
        return _awaiting_instantaneous(drop, layer, outcome)
    if not layer.is_simulated:
        return outcome
    if plan.fresh_samples is None:
        return outcome._replace(overestimated=scheme.objective.optimises)
    held = evaluate(moments_of(drop, layer), outcome.weights_for, decoding=scheme.decoding)
    at_its_powers = dataclasses.replace(held, power_mw=outcome.power_mw)
    return outcome._replace(se=_judged(plan, drop, layer, at_its_powers).se)


def of_function(plan: Plan, name: str, function: Function, drop: Drop) -> Outcome:
    """A user's function, with its answer checked."""
    where = f"Scheme {name!r} on drop {drop.index}"
    match function(drop, **plan.parameters(name, drop.point)):
        case Solution() as solution:
            given: Mapping[Any, Any] = {}
        case (Solution() | None as solution, Mapping() as given):
            pass
        case Mapping() as given:
            solution = None
        case other:
            raise InputError(
                f"{where} must return a Solution, a dict of figures, or both in that order, not "
                f"this {type(other).__name__}. For powers, return evaluate(drop.moments(), powers)."
            )
    users = None if solution is None else len(solution.se)
    if plan.has_networks:
        users = drop.network.users
    if solution is not None and len(solution.se) != users:
        raise InputError(f"{where} must return a Solution for the drop's own users.")
    own = figures.checked(given, users=users, varied=plan.vary, where=where)
    if solution is None:
        users = users or max((len(x) for x in own.values() if x.ndim), default=1)
        return without_solution(users, "ok")._replace(figures=own)
    return _of_own_solution(plan, name, drop, solution)._replace(figures=own)


def _of_own_solution(plan: Plan, name: str, drop: Drop, solution: Solution) -> Outcome:
    _check_direction(plan, name, solution)

    is_simulated = solution.se_standard_error is not None
    if plan.bound != "instantaneous" and not (is_simulated and plan.fresh_samples):
        return _as_given(solution)
    layer = reevaluate.first_layer_behind(drop, solution)
    if layer is None:
        warn(
            f"Scheme {name!r} gives an SE that is not from drop.moments() or drop.downlink(), so "
            "the sweep cannot evaluate it again. It is stored as your function returned it."
        )
        return _as_given(solution)._replace(overestimated=False)
    if plan.bound == "instantaneous":
        reevaluate.check_instantaneous(name, drop, layer, solution)
    return _judged(plan, drop, layer, solution)


def _judged(plan: Plan, drop: Drop, layer: FirstLayer, solution: Solution) -> Outcome:
    outcome = _as_given(solution)
    if plan.bound == "instantaneous":
        return _awaiting_instantaneous(drop, layer, outcome)
    if plan.fresh_samples and layer.is_simulated:
        fresh = simulated_afresh(drop, layer, plan.fresh_samples)
        se = reevaluate.se_on(fresh, solution, found_on=moments_of(drop, layer))
        return outcome._replace(se=se, overestimated=False)
    return outcome


def _awaiting_instantaneous(drop: Drop, layer: FirstLayer, outcome: Outcome) -> Outcome:
    receiver = checked_receiver(drop.network, layer.combiner, outcome.power_mw)
    return outcome._replace(pending=receiver, overestimated=False)


def _as_given(solution: Solution) -> Outcome:
    is_optimised = solution.iterations > 0 or solution.optimum != "none"
    return Outcome(
        se=solution.se,
        power_mw=solution.power_mw,
        status="ok" if solution.converged else "not-converged",
        history=solution.history,
        overestimated=is_optimised and solution.se_standard_error is not None,
        weights=solution.weights,
    )


def _check_direction(plan: Plan, name: str, solution: Solution) -> None:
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
