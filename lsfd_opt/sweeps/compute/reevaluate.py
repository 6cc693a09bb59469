"""Judging an answer on fading samples that it has not seen.

An optimiser that works on simulated moments fits their sampling errors too, so its own SE reads too
high. Max-min does so most: it makes all SEs equal, errors included.
"""

import contextlib

import numpy as np

from lsfd_opt.decoding.instantaneous import NEEDS_MMSE, NEEDS_ONE_RECEIVER, instantaneous_solutions
from lsfd_opt.decoding.solution import Solution
from lsfd_opt.downlink.downlink import Downlink
from lsfd_opt.downlink.precoder import Precoder
from lsfd_opt.errors import InputError, SolverError
from lsfd_opt.inputs import Array
from lsfd_opt.moments.moments import Moments
from lsfd_opt.network.drops import Stream
from lsfd_opt.solvers.evaluate import evaluate
from lsfd_opt.sweeps.compute.outcome import Outcome, recorded, without_solution
from lsfd_opt.sweeps.drop import Drop, FirstLayer, fading_seed
from lsfd_opt.sweeps.plan import Plan

# A Solution's SE is computed from its own powers and weights, so it comes back up to rounding.
_SAME_SE = 1e-9


def se_on(moments: Moments, solution: Solution, *, found_on: Moments) -> Array:
    """The use-and-then-forget SE [user] of a Solution, with its powers and weights held.

    In the downlink the weights are the amplitudes, and what is held is their radiated powers.
    """
    if solution.station_power_mw is None:
        return evaluate(moments, solution.power_mw, weights=solution.weights).se
    return Precoder(Downlink(found_on), "lsfd").se_under(moments, solution.weights[:, :, None])


def with_instantaneous_se(
    plan: Plan, drop: Drop, outcomes: dict[str, Outcome]
) -> dict[str, Outcome]:
    """One drop's outcomes by scheme, with all that are pending judged on the same new samples."""
    pending = {name: x.pending for name, x in outcomes.items() if x.pending is not None}
    if not pending:
        return outcomes
    schemes = " or ".join(map(repr, pending))
    where = f"In the instantaneous bound of {schemes}, on {plan.describe(drop.point, drop.index)}."
    try:
        with recorded(where) as warned:
            solutions = instantaneous_solutions(
                drop.network,
                list(pending.values()),
                samples=plan.fresh_samples or plan.samples,
                seed=fading_seed(drop, Stream.FRESH),
            )
    except SolverError:
        failed = without_solution(drop.network.users, "solver-error")
        return outcomes | {name: failed._replace(warned=outcomes[name].warned) for name in pending}
    judged = dict(outcomes)
    for name, solution in zip(pending, solutions, strict=True):
        outcome = outcomes[name]
        judged[name] = outcome._replace(
            se=solution.se,
            history=outcome.history if len(outcome.history) else np.array([solution.sum_se]),
            warned=(*outcome.warned, *warned),
            pending=None,
        )
    return judged


def check_instantaneous(name: str, drop: Drop, layer: FirstLayer, solution: Solution) -> None:
    """Refuse a function's answer that the instantaneous bound does not apply to."""
    is_home = np.arange(drop.network.stations)[:, None] == drop.network.cell
    if solution.station_power_mw is not None:
        raise InputError(f"Scheme {name!r}: the instantaneous bound is for the uplink alone.")
    if layer.estimator != "mmse":
        raise InputError(f"Scheme {name!r}: {NEEDS_MMSE} Use mmse.")
    if solution.weights[~is_home].any():
        raise InputError(f"Scheme {name!r}: {NEEDS_ONE_RECEIVER} Use decoding='single-layer'.")


def first_layer_behind(drop: Drop, solution: Solution) -> FirstLayer | None:
    """Which of the drop's moments give a function's Solution its SE, or None if none do."""
    for layer, moments in drop._moments.items():
        with contextlib.suppress(InputError):  # Its powers or weights do not fit these moments.
            se = se_on(moments, solution, found_on=moments)
            if np.allclose(se, solution.se, rtol=_SAME_SE, atol=0):
                return layer
    return None
