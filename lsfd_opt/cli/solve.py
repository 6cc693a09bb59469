"""Optimise powers and LSFD weights in one network."""

from __future__ import annotations

import argparse
import dataclasses
import functools
import sys
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import lsfd_opt as lo
from lsfd_opt import inputs
from lsfd_opt.cli import options as shared
from lsfd_opt.cli import solve_report
from lsfd_opt.files.atomic import FileInUse, check_writable, target
from lsfd_opt.solvers.objectives import OBJECTIVES, split_exponent

if TYPE_CHECKING:
    from lsfd_opt import Downlink, Moments, Network, Solution
    from lsfd_opt.sweeps.schemes import Scheme

USAGE = "[FILE]"
_STOPPED = "was not computed before Ctrl-C"
# Each of these settings belongs to one objective, and is refused for the others.
_OWNED_SETTINGS = ("target_se", "backend", "gap", "time_limit_s")
# A baseline needs neither a proof nor the slow backend.
_NOT_FOR_BASELINES = ("backend", "gap", "time_limit_s")


class _Goal(NamedTuple):
    """What to optimise. `options` are the arguments of the objective's own solver."""

    scheme: Scheme
    options: dict[str, Any]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    shared.add_network(parser)
    add = parser.add_argument
    add(
        "--objective",
        metavar="NAME",
        help=f"{', '.join(OBJECTIVES)} (default: sum-se); fractional@0.5 sets the exponent",
    )
    add("--target-se", type=float, metavar="X", help="for min-power, in bit/s/Hz")
    add(
        "--decoding",
        metavar="NAME",
        help="how the stations' outputs are combined: lsfd (default) with the best weights, "
        "single-layer from the home station alone, equal-weights, approximate or near-optimal. "
        + shared.DOWNLINK_DECODING_HELP,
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
        help="for sum-se or --optimize-combiners: the share left to the optimum; 1%% is 0.01",
    )
    add("--time-limit-s", type=float, metavar="X", help="for that proof (default: 60)")
    text = "first choose pilot powers and the assignment, for max-min, sum-se or proportional-fair"
    add("--optimize-pilots", action="store_true", default=None, help=text)
    text = "rebuild the combiners (default: c-mmse) for the optimised powers, to within --gap"
    add("--optimize-combiners", action="store_true", default=None, help=text)
    add("--plot", type=Path, metavar="FILE", help="draw the result to .png, .pdf or .svg")
    add("--out", type=Path, metavar="FILE", help="save the solution as .json, .csv or .mat")
    add("--save-network", type=Path, metavar="FILE", help="save the network as .npz")
    shared.add_scenario(parser)


def run(options: argparse.Namespace) -> int:
    fields, settings = shared.read_settings(options)
    _check_outputs(options, settings)
    joint = _joint_options(settings)
    goal = _checked_goal(settings)
    network = shared.read_network(fields, settings)
    if joint is not None:
        answer, interrupt = _solve_with_combiners(network, goal, settings, joint)
    elif inputs.flag("optimize_pilots", settings.get("optimize_pilots", False)):
        answer, interrupt = _solve_with_new_pilots(network, goal, settings)
    else:
        answer, interrupt = _solve(network, goal, settings)

    try:
        if options.json:
            solve_report.print_json(answer)
        else:
            solve_report.print_text(answer)
        sys.stdout.flush()
    finally:  # Neither a full disk nor a closed pipe loses the other copy.
        _save(options, answer)
    if interrupt is not None:
        raise interrupt
    return 0


def _solve(
    network: Network, goal: _Goal, settings: dict[str, Any], start: Solution | None = None
) -> tuple[solve_report.Answer, KeyboardInterrupt | None]:
    """The answer with its baselines, and any Ctrl-C that came once there was a solution."""
    scheme = goal.scheme
    built_for = scheme.combiner_power(network, settings.get("direction", "uplink"))
    moments = shared.moments_of(network, settings, built_for)
    system = shared.directed(moments, settings)
    options = goal.options if start is None else goal.options | {"start_mw": start}
    solution = None
    interrupt = None
    try:
        solution = scheme.solve(system, network, **options)
        is_single_layer = scheme.decoding == "single-layer"
        single_layer = solution if is_single_layer else _single_layer(network, system, goal)
    except KeyboardInterrupt as error:
        solution = getattr(error, "solution", solution)  # A proof attaches its best answer.
        if solution is None:
            raise
        single_layer = _STOPPED
        interrupt = error

    # The baseline's combiners are built for its own powers.
    at_full_power = system if built_for is None else shared.moments_of(network, settings)
    full_power = lo.evaluate(at_full_power, decoding=scheme.decoding)
    baselines = {"full_power": full_power, "single_layer": single_layer}
    return solve_report.Answer(network, system, scheme, solution, baselines), interrupt


def _solve_with_new_pilots(
    given: Network, goal: _Goal, settings: dict[str, Any]
) -> tuple[solve_report.Answer, KeyboardInterrupt | None]:
    """As `_solve` after optimising the pilots, with the given pilots as one more baseline."""
    if shared.is_simulated(settings) or settings.get("direction") == "downlink":
        raise lo.InputError(
            "Pilots are optimised on the uplink's closed form. Use mr, without samples."
        )
    scheme = goal.scheme
    network, tuned = lo.optimize_pilots(
        given, objective=scheme.control, estimator=scheme.estimator, decoding=scheme.decoding
    )
    # The sum SE has local optima, so its search goes on from the one that the pilots suit.
    start = tuned if scheme.control == "sum-se" else None
    answer, interrupt = _solve(network, goal, settings, start)

    baseline: Solution | str = _STOPPED
    if interrupt is None:
        moments = shared.moments_of(given, settings)
        baseline = scheme.solve(moments, given)
    # The data powers are optimal for these pilots, but the pilots are not proven to be.
    solution = dataclasses.replace(answer.solution, optimum="none")
    baselines = answer.baselines | {"given_pilots": baseline}
    return answer._replace(solution=solution, baselines=baselines), interrupt


def _joint_options(settings: dict[str, Any]) -> dict[str, Any] | None:
    """The arguments of `optimize_combiners`, if it is asked for. It takes over `gap`."""
    if not inputs.flag("optimize_combiners", settings.get("optimize_combiners", False)):
        return None
    for name in ("optimize_pilots", "backend", "iterations", "tol", "time_limit_s"):
        if settings.get(name, False) is not False:
            raise lo.InputError(f"{name} does not go with optimize_combiners. Leave one out.")
    settings.setdefault("combiner", "c-mmse")
    names = ("combiner", "direction", "estimator", "samples", "seed", "target_se", "gap")
    options = {name: settings[name] for name in names if name in settings}
    settings.pop("gap", None)
    return options


def _solve_with_combiners(
    network: Network, goal: _Goal, settings: dict[str, Any], options: dict[str, Any]
) -> tuple[solve_report.Answer, KeyboardInterrupt | None]:
    """The baselines are on the combiners that are built for full power."""
    scheme = goal.scheme
    interrupt = None
    try:
        moments, solution = lo.optimize_combiners(
            network, objective=scheme.control, decoding=scheme.decoding, **options
        )
    except KeyboardInterrupt as error:
        if not hasattr(error, "solution"):
            raise
        moments, solution, interrupt = vars(error)["moments"], vars(error)["solution"], error

    frozen = shared.directed(shared.moments_of(network, settings), settings)
    baseline: Solution | str
    try:
        baseline = scheme.solve(frozen, network, **goal.options)
    except lo.InfeasibleError:
        baseline = "is infeasible"
    full_power = lo.evaluate(frozen, decoding=scheme.decoding)
    baselines = {"full_power": full_power, "frozen_combiners": baseline}
    system = shared.directed(moments, settings)
    return solve_report.Answer(network, system, scheme, solution, baselines), interrupt


def _check_outputs(options: argparse.Namespace, settings: dict[str, Any]) -> None:
    from lsfd_opt.files.formats.solutions import SUFFIXES

    sources = [path.resolve() for path in (options.file, settings.get("file")) if path]
    for path, suffixes in (
        (options.plot, (".png", ".pdf", ".svg")),
        (options.out, SUFFIXES),
        (options.save_network, (".npz",)),
    ):
        if path is not None:
            path = target(path, suffixes)
            check_writable(path)
            if path.resolve() in sources:
                raise lo.InputError(f"{path} is the input. Choose another name for the output.")


def _save(options: argparse.Namespace, answer: solve_report.Answer) -> None:
    """A file that is in use is reported only once the others are saved."""

    def plot(path: Path) -> None:
        from lsfd_opt.plots.network import plot_solution

        full_power = answer.baselines["full_power"]
        assert not isinstance(full_power, str)
        plot_solution(answer.network, answer.solution, full_power, path)

    in_use = []
    for path, write in (
        (options.out, functools.partial(lo.save_solution, answer.solution)),
        (options.save_network, functools.partial(lo.save_network, answer.network)),
        (options.plot, plot),
    ):
        try:
            if path is not None:
                write(path)
        except FileInUse as error:
            in_use.append(str(error))
    if in_use:
        raise FileInUse(" ".join(in_use))


def _single_layer(network: Network, system: Moments | Downlink, goal: _Goal) -> Solution | str:
    """The baseline, or why there is none. Its troubles must not pass for the result's."""
    options = {
        name: value for name, value in goal.options.items() if name not in _NOT_FOR_BASELINES
    }
    baseline: Solution | str
    with warnings.catch_warnings(record=True) as caught:
        try:
            scheme = dataclasses.replace(goal.scheme, decoding="single-layer")
            baseline = scheme.solve(system, network, **options)
        except lo.InfeasibleError:
            baseline = "is infeasible"
        except lo.SolverError:
            baseline = "failed"
    for warning in caught:
        shared.say(f"Warning, for the single-layer baseline only: {warning.message}")
    return baseline


def _checked_goal(settings: dict[str, Any]) -> _Goal:
    from lsfd_opt.decoding.rules import DECODINGS
    from lsfd_opt.sweeps.schemes import Scheme

    default = "wmmse" if "backend" in settings else "sum-se"
    objective, exponent = split_exponent(settings.get("objective", default), "objective")
    decoding = inputs.choice("decoding", shared.decoding_of(settings), DECODINGS)
    first_layer = settings.get("estimator", "mmse"), settings.get("combiner", "mr")
    scheme = Scheme(*first_layer, decoding, objective, exponent=exponent)
    scheme.check(settings.get("direction", "uplink"))
    _check_settings_fit(objective, settings)
    options = {name: settings[name] for name in OBJECTIVES[objective].options if name in settings}
    return _Goal(scheme, options)


def _check_settings_fit(objective: str, settings: dict[str, Any]) -> None:
    taken = OBJECTIVES[objective].options
    if "target_se" in taken and "target_se" not in settings:
        raise lo.InputError(f"{objective} needs a target. Add --target-se, in bit/s/Hz.")
    for name in _OWNED_SETTINGS:
        if name in settings and name not in taken:
            owner = next(key for key, row in OBJECTIVES.items() if name in row.options)
            raise lo.InputError(f"{name} has no effect on {objective}. Use --objective {owner}.")
    unused = [name for name in ("iterations", "tol") if name in settings and name not in taken]
    if unused:
        listed = " and ".join(unused)
        shared.say(f"Warning: {objective} does not iterate, so {listed} had no effect.")
