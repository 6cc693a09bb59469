"""The uplink's rounds: build the combiners for some powers, and find the best powers for them.

The MMSE combiner for the powers p gives each user its highest SINR at p. That SINR rises with the
user's own power and with a common factor on all, and falls with the others' powers.
"""

import contextlib
from collections.abc import Callable, Iterator

import numpy as np

from lsfd_opt.decoding.solution import Solution
from lsfd_opt.design.combiners.rounds import Design, Round
from lsfd_opt.errors import InfeasibleError, SolverError
from lsfd_opt.inputs import Array
from lsfd_opt.moments.moments import Moments
from lsfd_opt.solvers.evaluate import evaluate
from lsfd_opt.solvers.max_min import max_min_se
from lsfd_opt.solvers.min_power import min_power


def any_objective(design: Design, solve: Callable[[Moments], Solution]) -> Iterator[Round]:
    """From full power. If a later round fails, the earlier ones still stand."""
    moments = _built_for(design, design.network.max_power_mw)
    solution = solve(moments)
    yield Round(moments, solution)
    with contextlib.suppress(InfeasibleError, SolverError):
        while True:
            moments = _built_for(design, solution.power_mw)
            solution = solve(moments)
            yield Round(moments, solution)


def max_min(design: Design, priority: Array) -> Iterator[Round]:
    """Let p have a user at its limit. Under any other powers, the user whose power falls by the
    largest factor is no better off. So the largest SE / priority at p bounds the optimum.
    """
    power = design.network.max_power_mw
    while True:
        moments = _built_for(design, power)
        solution = max_min_se(moments, priority=priority, decoding=design.decoding)
        on = solution.se > 0
        limit = None
        if not on.any():
            limit = 0.0
        elif not power[~on].any():  # Else p holds interference that the optimum has not.
            se = evaluate(moments, power, decoding=design.decoding).se
            limit = float((se[on] / priority[on]).max())
        yield Round(moments, solution, limit)
        power = solution.power_mw


def least_power(design: Design, target_se: Array, feasible: Moments) -> Iterator[Round]:
    """If no user exceeds its target at p, then all powers that meet the targets are at least p.

    So each round builds its combiners for a little less than the last round's powers.
    """
    solution = min_power(feasible, target_se, decoding=design.decoding)
    yield Round(feasible, solution)
    with contextlib.suppress(InfeasibleError):  # Only a combiner that is not the best gets worse.
        while True:
            power = solution.power_mw / (1 + design.gap / 2)
            moments = _built_for(design, power)
            se = evaluate(moments, power, decoding=design.decoding).se
            solution = min_power(moments, target_se, decoding=design.decoding)
            yield Round(moments, solution, float(power.sum()) if (se <= target_se).all() else None)


def _built_for(design: Design, power: Array) -> Moments:
    return design.simulate(power, np.ones(design.network.stations))
