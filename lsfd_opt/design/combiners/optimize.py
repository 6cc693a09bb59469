"""optimize_combiners: the combiners and the powers together."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lsfd_opt import inputs
from lsfd_opt.decoding.solution import Solution, bracket_text, carrying
from lsfd_opt.design.combiners import downlink, uplink
from lsfd_opt.design.combiners.rounds import Best, Design
from lsfd_opt.design.combiners.targets import feasible_combiners
from lsfd_opt.errors import ConvergenceWarning, InputError, warn
from lsfd_opt.inputs import Array
from lsfd_opt.moments.combiners import CENTRALISED, TEAM, WITHOUT_POWERS, Combiner
from lsfd_opt.moments.moments import Moments
from lsfd_opt.moments.simulation.monte_carlo import Simulation, has_mmse_estimates
from lsfd_opt.network.network import Network
from lsfd_opt.solvers.objectives import DIRECTIONS, OBJECTIVES
from lsfd_opt.solvers.utilities import checked_gap, checked_priority

# These have a dual uplink, and a bracket.
_WITH_BOUNDS = ("max-min", "min-power")
_WITH_PRIORITY = ("max-min", "sum-se", "proportional-fair")
# Each of these gives the highest SINR among all combiners that use the same estimates.
_BEST_COMBINERS = ("c-mmse", TEAM)
# While the stations' noises are far from right, the downlink's objective may fall for a while.
_PATIENCE = {"uplink": 1, "downlink": 4}
# The rounds' own optimisers resolve no finer gap.
_LEAST_GAP = 1e-7


def optimize_combiners(
    network: Network,
    *,
    combiner: str | Combiner = "c-mmse",
    objective: str | Callable[[Moments], Solution] = "max-min",
    direction: str = "uplink",
    estimator: str = "mmse",
    decoding: str | ArrayLike | None = None,
    priority: ArrayLike | None = None,
    target_se: ArrayLike | None = None,
    samples: int = 1000,
    seed: int = 0,
    gap: float = 1e-3,
) -> tuple[Moments, Solution]:
    """Rebuild the combiners for the optimised powers, in rounds on one set of fading samples.

    With "c-mmse" or "team-mmse", true MMSE estimates, and "max-min" or "min-power", the result is
    global. Its `bracket` then holds, on those samples, over all linear combiners that use the same
    estimates: those of a user's serving stations together, or of each station alone. Otherwise the
    result is the best of the rounds, and claims no optimum.

    Args:
        combiner: any of `monte_carlo` that depends on the powers, or your own function.
        objective: "max-min" or "min-power". In the uplink also "sum-se", "proportional-fair",
            "wmmse", or a function that takes Moments and returns an optimiser's Solution.
        direction: "uplink", or "downlink" with the network's `station_power_mw`.
        decoding: as in `max_min_se`. None is "lsfd".
        priority, target_se: as in the objective's own function.
        gap: the bracket's relative width or, without one, the least gain that earns another round.

    Returns the moments of the final combiners, and their Solution, whose `history` has the best
    objective after each round. Ctrl-C raises KeyboardInterrupt, with both as its attributes
    `moments` and `solution` once a round is done.

    Raises:
        InfeasibleError: `proven` says whether no such combiner can meet the targets.
    """
    check_joint(combiner, objective, direction)
    simulation = Simulation(network, estimator, combiner, samples=samples, seed=seed)
    _check_options(objective, decoding=decoding, priority=priority, target_se=target_se)
    decoding = "lsfd" if decoding is None else decoding
    is_proven = (
        combiner in _BEST_COMBINERS
        and objective in _WITH_BOUNDS
        and has_mmse_estimates(network, estimator)
    )
    build = simulation.build()
    if is_proven:
        build = build._replace(exact=True, serving=_taking_part(simulation, direction, decoding))
    design = Design(
        network=network,
        simulate=lambda power, noise: simulation.moments(build._replace(power=power, noise=noise)),
        decoding=decoding,
        is_proven=is_proven,
        gap=checked_gap(gap, _LEAST_GAP),
        patience=_PATIENCE[direction],
    )

    best = Best(design)
    try:
        _run(best, design, objective, direction, priority=priority, target_se=target_se)
    except KeyboardInterrupt as interrupt:
        if best.solution is not None:
            moments, solution = best.result()
            vars(interrupt)["moments"] = moments
            raise carrying(interrupt, solution) from None
        raise
    moments, solution = best.result()
    if not best.is_done and is_proven:
        _warn_of_open_bracket(solution, objective)
    if is_proven and objective == "max-min" and not solution.se[_wanted(network, priority)].all():
        solution = dataclasses.replace(solution, bracket=(0.0, 0.0))  # As in `max_min_se`.
    return moments, solution


def _warn_of_open_bracket(solution: Solution, objective: object) -> None:
    text = f"The bracket is still open after {len(solution.history)} rounds."
    if solution.bracket is not None:
        text += f" {bracket_text(solution)}. A gap of that size accepts this answer."
    if objective == "min-power":
        text += " The rounds are slowest near the largest targets, so lower target_se by 1%."
    warn(text, ConvergenceWarning)


def check_joint(combiner: object, objective: object, direction: str) -> None:
    """Refuse what rounds cannot improve, with the reason."""
    inputs.choice("direction", direction, DIRECTIONS)
    if combiner in WITHOUT_POWERS:
        raise InputError(
            f"{combiner} does not depend on the powers, so there is nothing to rebuild. Optimise "
            "on its moments, or choose a combiner such as c-mmse or team-mmse."
        )
    if not callable(objective):
        name = inputs.choice("objective", objective, OBJECTIVES)
        if not OBJECTIVES[name].optimises:
            raise InputError(
                f"{name} sets the powers in advance, so there is nothing to optimise. Give those "
                "powers to monte_carlo."
            )
    if direction == "downlink" and objective not in _WITH_BOUNDS:
        raise InputError(
            "Precoders are built for the powers of a dual uplink, which only max-min and min-power "
            "give. Use one of those, or optimise your objective on their moments."
        )


def _check_options(
    objective: object, *, decoding: object, priority: object, target_se: object
) -> None:
    if (objective == "min-power") != (target_se is not None):
        raise InputError('target_se and objective="min-power" go together. Give both or neither.')
    if priority is not None and objective not in _WITH_PRIORITY:
        raise InputError(f"priority is only for {', '.join(_WITH_PRIORITY)}. Leave it out.")
    if decoding is not None and callable(objective):
        raise InputError("decoding has no effect on your function. Set it inside that function.")


def _taking_part(simulation: Simulation, direction: str, decoding: str | ArrayLike) -> Array:
    """The links [bs, user] for which the best combiner is built: those that it may use."""
    network = simulation.network
    links = simulation.build().serving
    if simulation.name not in CENTRALISED:
        if not isinstance(decoding, str):
            links = links & inputs.mask("decoding", decoding, links.shape)
        elif decoding == "single-layer":
            links = np.arange(network.stations)[:, None] == network.cell
    if direction == "downlink":
        links = links & (network.station_power_mw > 0)[:, None]
    return links


def _wanted(network: Network, priority: ArrayLike | None) -> Array:
    return np.asarray(checked_priority(priority, network.users)[:, 0] > 0)


def _run(
    best: Best,
    design: Design,
    objective: str | Callable[[Moments], Solution],
    direction: str,
    *,
    priority: ArrayLike | None,
    target_se: ArrayLike | None,
) -> None:
    users = design.network.users
    method = uplink if direction == "uplink" else downlink
    if objective == "max-min":
        best.follow(method.max_min(design, checked_priority(priority, users)[:, 0]))
    elif target_se is not None:
        targets = inputs.per_user("target_se", target_se, users)
        if not targets.any():
            raise InputError("target_se is 0 for every user. Make at least one positive.")
        feasible = feasible_combiners(design, method.max_min(design, targets), targets, target_se)
        best.follow(method.least_power(design, targets, feasible))
    elif callable(objective):
        _run_function(best, design, objective)
    else:
        options: dict[str, Any] = {"decoding": design.decoding}
        if priority is not None:
            options["priority"] = priority
        solve = OBJECTIVES[objective].solve
        best.follow(uplink.any_objective(design, lambda moments: solve(moments, **options)))


def _run_function(best: Best, design: Design, objective: Callable[[Moments], Solution]) -> None:
    latest = None

    def solve(moments: Moments) -> Solution:
        nonlocal latest
        latest = moments
        solution = objective(moments)
        is_uplink = isinstance(solution, Solution) and solution.station_power_mw is None
        if not is_uplink or len(solution.se) != moments.users:
            raise InputError(
                "objective must return an uplink Solution for the moments that it gets."
            )
        return solution

    best.follow(uplink.any_objective(design, solve))
    if latest is not best.moments:  # The user's own variables still have a later round's values.
        assert best.moments is not None
        solve(best.moments)
