"""Optimise powers and LSFD weights in one network."""

from __future__ import annotations

import argparse
import dataclasses
import sys
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Any

import lsfd_opt as lo
from lsfd_opt import inputs
from lsfd_opt.cli import options as shared
from lsfd_opt.decoding.solution import solution_text
from lsfd_opt.files.atomic import check_writable, target
from lsfd_opt.network.labels import name_users
from lsfd_opt.solvers.objectives import OBJECTIVES, Merit, Objective, check_pair

if TYPE_CHECKING:
    from lsfd_opt import Downlink, Moments, Network, Solution

USAGE = "[FILE]"
_BASELINES = {
    "full_power": ("full power", "equal shares"),
    "single_layer": ("single-layer decoding", "the home station alone"),
    "given_pilots": ("the given pilots", ""),
}
_STOPPED = "was not computed before Ctrl-C"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    shared.add_network(parser)
    add = parser.add_argument
    add("--objective", metavar="NAME", help=f"{', '.join(OBJECTIVES)} (default: sum-se)")
    add("--target-se", type=float, metavar="X", help="for min-power, in bit/s/Hz")
    add(
        "--decoding",
        metavar="NAME",
        help="lsfd (default), single-layer, equal-weights, approximate or near-optimal",
    )
    add(
        "--samples",
        type=int,
        metavar="N",
        help="fading samples (default: 1000); mr is then simulated",
    )
    add("--backend", metavar="NAME", help="for wmmse: closed-form (default) or cvxpy")
    add("--iterations", type=int, metavar="N", help="the optimiser's limit (wmmse: 500)")
    add("--tol", type=float, metavar="X", help="the optimiser's stopping tolerance")
    add(
        "--gap",
        type=float,
        metavar="X",
        help="for sum-se: prove it within this share of the optimum; 1%% is 0.01",
    )
    add("--time-limit-s", type=float, metavar="X", help="for that proof (default: 60)")
    text = "first choose pilot powers and the assignment, for max-min, sum-se or proportional-fair"
    add("--optimize-pilots", action="store_true", default=None, help=text)
    add("--plot", type=Path, metavar="FILE", help="draw the result to .png, .pdf or .svg")
    add("--out", type=Path, metavar="FILE", help="save the solution as .json, .csv or .mat")
    add("--save-network", type=Path, metavar="FILE", help="save the network as .npz")
    shared.add_scenario(parser)


def run(options: argparse.Namespace) -> int:
    fields, settings = shared.read_settings(options)
    _check_outputs(options, settings)
    objective, decoding, extra = _goal(settings)
    network = shared.read_network(fields, settings)
    given, tuned = network, None
    if inputs.flag("optimize_pilots", settings.get("optimize_pilots", False)):
        network, tuned = _optimize_pilots(network, objective, decoding, settings)
    moments = shared.moments_of(network, settings)
    row, system = OBJECTIVES[objective], shared.directed(moments, settings)
    warm = {"start_mw": tuned} if tuned is not None and objective == "sum-se" else {}
    solution, single, interrupt = _solve(row, system, decoding, extra, warm)
    full = lo.evaluate(system, decoding=decoding)
    baselines = {"full_power": full, "single_layer": single}
    if tuned is not None:
        baselines["given_pilots"] = (
            _STOPPED
            if interrupt
            else row.solve(shared.moments_of(given, settings), decoding=decoding)
        )
        # The data powers are optimal for these pilots, but the pilots are not proven to be.
        solution = dataclasses.replace(solution, optimum="none")
    scheme = f"{moments.estimator}/{moments.combiner}/{decoding}/{objective}"
    try:
        if options.json:
            _print_json(scheme, moments, row.merit, solution, baselines)
        else:
            shown = {
                k: x
                for k, x in baselines.items()
                if k.replace("_", "-") not in (objective, decoding)
            }
            print(f"{network}\nScheme {scheme} ({_method(moments)})")
            if tuned is not None:
                print("Optimised pilot powers (mW):", *(f"{x:.4g}" for x in network.pilot_power_mw))
            if system is not moments:
                print(str(system).split(", on ")[0])
            print(f"\n{solution_text(solution)}")
            for name, baseline in shown.items():
                print(
                    _comparison(
                        row.merit, solution, _BASELINES[name][system is not moments], baseline
                    )
                )
        sys.stdout.flush()
    finally:  # Neither a full disk nor a closed pipe loses the other copy.
        _save(options, network, solution, full)
    if interrupt is not None:
        raise interrupt
    return 0


def _solve(
    row: Objective,
    system: Moments | Downlink,
    decoding: str,
    extra: dict[str, Any],
    warm: dict[str, Any],
) -> tuple[Solution, Solution | str, KeyboardInterrupt | None]:
    """The answer, its single-layer baseline, and any Ctrl-C that came once there was an answer."""
    solution = None
    try:
        solution = row.solve(system, decoding=decoding, **extra, **warm)
        single = solution if decoding == "single-layer" else _single_layer(row, system, extra)
    except KeyboardInterrupt as interrupt:
        solution = getattr(interrupt, "solution", solution)  # A proof attaches its best answer.
        if solution is None:
            raise
        return solution, _STOPPED, interrupt
    return solution, single, None


def _optimize_pilots(
    network: Network, objective: str, decoding: str, settings: dict[str, Any]
) -> tuple[Network, Solution]:
    simulated = settings.get("combiner", "mr") != "mr" or "samples" in settings
    if simulated or settings.get("direction") == "downlink":
        raise lo.InputError(
            "Pilots are optimised on the uplink's closed form. Use mr, without samples."
        )
    estimator = settings.get("estimator", "mmse")
    return lo.optimize_pilots(network, objective=objective, estimator=estimator, decoding=decoding)


def _check_outputs(options: argparse.Namespace, settings: dict[str, Any]) -> None:
    from lsfd_opt.files.solutions import SUFFIXES

    sources = [path.resolve() for path in (options.file, settings.get("file")) if path]
    for path, suffixes in (
        (options.plot, (".png", ".pdf", ".svg")),
        (options.out, SUFFIXES),
        (options.save_network, (".npz",)),
    ):
        if path is not None:
            check_writable(path := target(path, suffixes))
            if path.resolve() in sources:
                raise lo.InputError(f"{path} is the input. Choose another name for the output.")


def _save(
    options: argparse.Namespace, network: Network, solution: Solution, full: Solution
) -> None:
    if options.out is not None:
        lo.save_solution(solution, options.out)
    if options.save_network is not None:
        lo.save_network(network, options.save_network)
    if options.plot is not None:
        from lsfd_opt.plots.network import plot_solution

        plot_solution(network, solution, full, options.plot)


def _single_layer(
    row: Objective, moments: Moments | Downlink, extra: dict[str, Any]
) -> Solution | str:
    """The baseline, or why there is none. Its troubles must not pass for the result's."""
    options = {
        name: value
        for name, value in extra.items()
        if name not in ("backend", "gap", "time_limit_s")
    }
    with warnings.catch_warnings(record=True) as caught:
        try:
            single: Solution | str = row.solve(moments, decoding="single-layer", **options)
        except (lo.InfeasibleError, lo.SolverError) as error:
            single = "is infeasible" if isinstance(error, lo.InfeasibleError) else "failed"
    shared.say(*(f"Warning, for the single-layer baseline only: {x.message}" for x in caught))
    return single


def _method(moments: Moments) -> str:
    return (
        f"{moments.samples} samples" if moments.samples else f"closed form, {moments.method} path"
    )


def _print_json(
    scheme: str, moments: Moments, merit: Merit, solution: Solution, baselines: dict[str, Any]
) -> None:
    from lsfd_opt.files.solutions import solution_json

    about: dict[str, Any] = {"scheme": scheme, "method": moments.method, "gain_measure": merit.name}
    about |= {f"gain_over_{k}_percent": _gain(merit, solution, x) for k, x in baselines.items()}
    shared.print_json(solution_json(solution) | about)


def _comparison(merit: Merit, solution: Solution, name: str, baseline: Solution | str) -> str:
    start = f"{merit.name[0].upper()}{merit.name[1:]} against {name}"
    if isinstance(baseline, str):
        return f"{start}: no comparison, since that {baseline}"
    if (gain := _gain(merit, solution, baseline)) is not None:
        return f"{start}: {gain:+.1f}%"
    unheard = name_users(baseline.labels, (baseline.se == 0).nonzero()[0])
    return f"{start}: no comparison, since that leaves {unheard} without signal"


def _goal(settings: dict[str, Any]) -> tuple[str, str, dict[str, Any]]:
    """The objective, the decoding, and the objective's own arguments."""
    from lsfd_opt.decoding.rules import DECODINGS

    default = "wmmse" if "backend" in settings else "sum-se"
    objective = inputs.choice("objective", settings.get("objective", default), OBJECTIVES)
    decoding = inputs.choice("decoding", shared.decoding_of(settings), DECODINGS)
    check_pair(decoding, objective, settings.get("direction", "uplink"))
    taken = OBJECTIVES[objective].options
    if "target_se" in taken and "target_se" not in settings:
        raise lo.InputError(f"{objective} needs a target. Add --target-se, in bit/s/Hz.")
    for name in {"target_se", "backend", "gap", "time_limit_s"} & set(settings) - set(taken):
        owner = next(key for key, row in OBJECTIVES.items() if name in row.options)
        raise lo.InputError(f"{name} has no effect on {objective}. Use --objective {owner}.")
    if moot := [name for name in ("iterations", "tol") if name in settings and name not in taken]:
        shared.say(f"Warning: {objective} does not iterate, so {' and '.join(moot)} had no effect.")
    return objective, decoding, {name: settings[name] for name in taken if name in settings}


def _gain(merit: Merit, solution: Solution, baseline: Solution | str) -> float | None:
    """The change in per cent, or None if the baseline has no positive value."""
    if isinstance(baseline, str):
        return None
    ours, theirs = (merit.value(each.se, each.power_mw) for each in (solution, baseline))
    return float(100 * (ours / theirs - 1)) if theirs > 0 else None
