"""Optimise powers and LSFD weights in one network."""

from __future__ import annotations

import argparse
from pathlib import Path
from typing import TYPE_CHECKING, Any

import lsfd_opt as lo
from lsfd_opt import inputs
from lsfd_opt.cli import options as shared
from lsfd_opt.files.atomic import target
from lsfd_opt.solvers.objectives import OBJECTIVES, Merit, check_pair

if TYPE_CHECKING:
    from lsfd_opt import Moments, Network, Solution

USAGE = "[FILE]"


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
    add("--combiner", metavar="NAME", help="mr (default), or by simulation zf, rzf or l-mmse")
    add(
        "--samples",
        type=int,
        metavar="N",
        help="fading samples (default: 1000); mr is then simulated",
    )
    add("--backend", metavar="NAME", help="for wmmse: closed-form (default) or cvxpy")
    add("--iterations", type=int, metavar="N", help="the optimiser's limit (wmmse: 500)")
    add("--tol", type=float, metavar="X", help="the optimiser's stopping tolerance")
    add("--plot", type=Path, metavar="FILE", help="draw the result to .png, .pdf or .svg")
    add("--out", type=Path, metavar="FILE", help="save the solution as .json, .csv or .mat")
    add("--save-network", type=Path, metavar="FILE", help="save the network as .npz")
    shared.add_scenario(parser)


def run(options: argparse.Namespace) -> int:
    from lsfd_opt.files.solutions import SUFFIXES, solution_json

    network, settings = shared.read_network(options)
    sources = [path.resolve() for path in (options.file, settings.get("file")) if path]
    for path, suffixes in (
        (options.plot, (".png", ".pdf", ".svg")),
        (options.out, SUFFIXES),
        (options.save_network, (".npz",)),
    ):
        if path is not None and target(path, suffixes).resolve() in sources:
            raise lo.InputError(f"{path} is the input. Choose another name for the output.")
    objective, decoding, extra = _goal(settings)
    moments = _moments(network, settings)
    row = OBJECTIVES[objective]
    figure = row.merit.name
    solution = row.solve(moments, decoding=decoding, **extra)
    full = lo.evaluate(moments, decoding=decoding)
    single: Solution | None = solution
    if decoding != "single-layer":
        extra.pop("backend", None)
        try:
            single = row.solve(moments, decoding="single-layer", **extra)
        except lo.InfeasibleError:
            single = None
    gains = {
        "full_power": _gain(row.merit, solution, full),
        "single_layer": _gain(row.merit, solution, single),
    }
    scheme = f"{moments.estimator}/{moments.combiner}/{decoding}/{objective}"
    if options.out is not None:
        lo.save_solution(solution, options.out)
    if options.save_network is not None:
        lo.save_network(network, options.save_network)
    if options.plot is not None:
        from lsfd_opt.plots.network import plot_solution

        plot_solution(network, solution, full, options.plot)
    shared.say_notes(network)
    if options.json:
        about: dict[str, Any] = {"scheme": scheme, "method": moments.method, "gain_measure": figure}
        about |= {f"gain_over_{name}_percent": gain for name, gain in gains.items()}
        shared.print_json(solution_json(solution) | about)
        return 0
    method = (
        f"{moments.samples} samples" if moments.samples else f"closed form, {moments.method} path"
    )
    print(f"{network}\nScheme {scheme} ({method})\n\n{solution}")
    for name, gain in gains.items():
        if {"full_power": objective, "single_layer": decoding}[name] != name.replace("_", "-"):
            baseline = "full power" if name == "full_power" else "single-layer decoding"
            absent = "which is infeasible" if single is None else "which gives 0"
            change = absent if gain is None else f"{gain:+.1f}%"
            print(f"{figure[0].upper()}{figure[1:]} against {baseline}: {change}")
    return 0


def _goal(settings: dict[str, Any]) -> tuple[str, str, dict[str, Any]]:
    """The objective, the decoding, and the objective's own arguments."""
    from lsfd_opt.decoding.rules import DECODINGS

    default = "wmmse" if "backend" in settings else "sum-se"
    objective = inputs.choice("objective", settings.get("objective", default), OBJECTIVES)
    decoding = inputs.choice("decoding", settings.get("decoding", "lsfd"), DECODINGS)
    check_pair(decoding, objective)
    taken = OBJECTIVES[objective].options
    if "target_se" in taken and "target_se" not in settings:
        raise lo.InputError(f"{objective} needs a target. Add --target-se, in bit/s/Hz.")
    for name in {"target_se", "backend"} & set(settings) - set(taken):
        owner = next(key for key, row in OBJECTIVES.items() if name in row.options)
        raise lo.InputError(f"{name} has no effect on {objective}. Use --objective {owner}.")
    return objective, decoding, {name: settings[name] for name in taken if name in settings}


def _moments(network: Network, settings: dict[str, Any]) -> Moments:
    estimator, combiner = settings.get("estimator", "mmse"), settings.get("combiner", "mr")
    if combiner == "mr" and "samples" not in settings:
        return lo.closed_form(network, estimator=estimator)
    sampling = {name: settings[name] for name in ("samples", "seed") if name in settings}
    return lo.monte_carlo(network, estimator=estimator, combiner=combiner, **sampling)


def _gain(merit: Merit, solution: Solution, baseline: Solution | None) -> float | None:
    """The change in per cent, or None if the baseline has no positive value."""
    if baseline is None:
        return None
    ours, theirs = (merit.value(each.se, each.power_mw) for each in (solution, baseline))
    return float(100 * (ours / theirs - 1)) if theirs > 0 else None
