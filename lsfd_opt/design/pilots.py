"""optimize_pilots: pilot powers and the assignment, together with data powers and weights."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from lsfd_opt import inputs, progress
from lsfd_opt.decoding.solution import Solution
from lsfd_opt.design.pilot_assignment import assign_pilots
from lsfd_opt.design.pilot_moves import move_and_swap
from lsfd_opt.design.pilot_powers import tune_pilot_powers
from lsfd_opt.design.pilot_trials import Judge, Trial
from lsfd_opt.errors import InputError
from lsfd_opt.moments.closed_form import closed_form, quiet_closed_form
from lsfd_opt.network.network import Network, check_network
from lsfd_opt.solvers.objectives import OBJECTIVES

PILOT_OBJECTIVES = ("max-min", "sum-se", "proportional-fair")
# The two stages alternate at most this often, and only while a round gains this share.
_MOST_ROUNDS = 3
_WORTHWHILE = 1e-4

Stage = Callable[[Judge, Trial], Trial]


def optimize_pilots(
    network: Network,
    *,
    objective: str = "max-min",
    power: bool = True,
    assignment: bool = True,
    estimator: str = "mmse",
    decoding: str = "lsfd",
) -> tuple[Network, Solution]:
    """A network with better pilots, and the uplink Solution on its closed-form moments.

    The result is never worse than the start, and is no proven optimum. In a cellular network the
    users of one cell keep different pilots. The pilot length and any cell-free clusters stay.
    `history` holds the objective at the start and after each stage.

    Args:
        objective: "max-min", "sum-se" or "proportional-fair".
        power: choose the pilot powers. Those of `network` are their limits.
        assignment: choose who has which pilot.
        decoding: "lsfd", "single-layer" or "equal-weights".
    """
    check_network(network)
    row = OBJECTIVES[inputs.choice("objective", objective, PILOT_OBJECTIVES)]
    inputs.choice("decoding", decoding, row.decodings)
    stages: list[Stage] = []
    if inputs.flag("assignment", assignment):
        stages.append(_assign)
    if inputs.flag("power", power):
        stages.append(functools.partial(tune_pilot_powers, limit=network.pilot_power_mw))
    if not stages:
        raise InputError("power and assignment are both false. Choose at least one.")

    given = row.solve(closed_form(network, estimator=estimator), decoding=decoding)
    with progress.bar(
        "Optimising pilots", None, bar_format="{desc}: {n} trials in {elapsed}"
    ) as bar:
        judge = Judge(network, objective, estimator, decoding, bar)
        best, history = _alternate(stages, judge, judge.solve(network, given.power_mw))

    start: dict[str, Any] = {"start_mw": best.power} if objective == "sum-se" else {}
    best_moments = quiet_closed_form(best.network, estimator=estimator)
    solution = row.solve(best_moments, decoding=decoding, **start)
    if solution.history[-1] > given.history[-1]:
        network = best.network
    else:
        solution = given
    history[-1] = solution.history[-1]
    return network, dataclasses.replace(
        solution, history=np.array(history), optimum="none", bracket=None, residual=None
    )


def _assign(judge: Judge, best: Trial) -> Trial:
    best = assign_pilots(judge, best)
    return move_and_swap(judge, best) if best.network.topology.cell_free else best


def _alternate(stages: list[Stage], judge: Judge, best: Trial) -> tuple[Trial, list[float]]:
    """The best trial, and the objective at the start and after each stage."""
    history = [best.value]
    for _ in range(_MOST_ROUNDS if len(stages) > 1 else 1):
        before = best.value
        for stage in stages:
            best = stage(judge, best)
            history.append(best.value)
        if best.value - before <= _WORTHWHILE * abs(best.value):
            break
    return best, history
