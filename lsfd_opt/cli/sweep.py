"""Run schemes over many drops. The same command resumes a run that was stopped."""

from __future__ import annotations

import argparse
import re
from pathlib import Path
from typing import Any

import lsfd_opt as lo
from lsfd_opt import inputs
from lsfd_opt.cli import options as shared
from lsfd_opt.files.formats.problem import KEYS, read_problem
from lsfd_opt.solvers.objectives import MERITS

USAGE = "PROBLEM.toml --out DIR"
_METRICS = (*MERITS, "se")
_FLAGS = ("drops", "seed", "direction", "samples", "fresh_samples", "bound", "metric", "size")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("file", type=Path, metavar="PROBLEM.toml", help="with a [sweep] table")
    shared.add_workers(parser, out_required=False)
    add("--drops", type=int, metavar="N", help="overrides the file; more extend a run")
    add("--seed", type=int, metavar="N", help="overrides the file")
    shared.add_direction(parser)
    add("--samples", type=int, metavar="N", help="fading samples, except for mr (default: 1000)")
    add(
        "--fresh-samples",
        type=int,
        metavar="N",
        help="evaluate each answer again on this many new samples",
    )
    add("--bound", metavar="NAME", help="use-and-forget (default), or instantaneous in the uplink")
    add(
        "--size",
        metavar="SIZE",
        help="of the figures, for print: ieee-column, ieee-page, or inches such as 3.5 or 3.5x3",
    )
    add("--metric", metavar="NAME", help=f"{', '.join(_METRICS)} (default: each objective's own)")
    add(
        "--dataset",
        type=Path,
        metavar="FILE",
        help="write gains, powers and SEs as .npz; --out is then optional",
    )
    shared.add_scenario(parser)


def run(options: argparse.Namespace) -> int:
    from lsfd_opt.cli import sweep_report
    from lsfd_opt.sweeps.vary import checked_vary

    if options.out is None and options.dataset is None:
        raise lo.InputError("Give --out DIR for the results, or --dataset FILE.")
    problem = read_problem(options.file)
    settings = _read_settings(options, problem)
    schemes = _checked_schemes(options, settings.pop("schemes"), settings)
    names = [str(name) for name in schemes]
    baseline = inputs.choice("baseline", settings.pop("baseline", names[-1]), names)
    metric = None
    if "metric" in settings:
        metric = inputs.choice("metric", settings.pop("metric"), _METRICS)
    size = _checked_size(settings.pop("size", None))
    if options.out is None and (metric == "se" or size is not None):
        raise lo.InputError("The metric se and a figure's size need a folder. Give --out DIR.")
    vary = checked_vary(settings.pop("vary", {}), fields=True)
    for name in vary:
        inputs.choice("scenario field", name, KEYS["scenario"])
    source = _source(options, problem, vary)

    with shared.where_to_run(options) as where:
        results = lo.sweep(
            source,
            schemes,
            vary=vary,
            out=options.out,
            dataset=options.dataset,
            resume=options.resume,
            **settings,
            **where,
        )
    report = sweep_report.make_report(results, options.out, metric=metric, baseline=baseline)
    if options.out is not None:
        sweep_report.save(report, options.out, size)
    if options.json:
        shared.print_json({name: table.to_dict("records") for name, table in report.tables.items()})
        return 0
    sweep_report.print_text(report)
    if options.out is not None:
        print("Tables and plots are in", options.out)
    if options.dataset is not None:
        print("The dataset is", options.dataset)
    return 0


def _read_settings(options: argparse.Namespace, problem: dict[str, Any]) -> dict[str, Any]:
    """The problem's [sweep] table, under the flags."""
    flags = shared.given(options, _FLAGS)
    settings: dict[str, Any] = problem["sweep"] | flags
    required = ["schemes"]
    if "file" not in problem["solve"]:  # A file's set-ups are the drops.
        required.append("drops")
    for name in required:
        if name not in settings:
            raise lo.InputError(f"{options.file} has no {name} under [sweep]. Add it.")
    shared.check_direction(options, settings)
    return settings


def _checked_schemes(
    options: argparse.Namespace, schemes: Any, settings: dict[str, Any]
) -> list[Any] | dict[str, Any]:
    from lsfd_opt.sweeps.schemes import parse_scheme

    if isinstance(schemes, str):
        schemes = [schemes]
    if not isinstance(schemes, list | dict) or not schemes:
        raise lo.InputError('schemes must be a list, such as ["mmse/mr/lsfd/wmmse"].')
    if options.max_power_mw is not None:
        full_names = schemes.values() if isinstance(schemes, dict) else schemes
        combiners = [parse_scheme(str(name)).combiner for name in full_names]
        shared.check_user_limit(options, settings, combiners)
    return schemes


def _checked_size(size: Any) -> Any:
    """A name, or inches as in 3.5 or 3.5x3. It is checked now, and not after the sweep."""
    from lsfd_opt.plots.sizes import checked_size

    if isinstance(size, str) and re.fullmatch(r"\d+(\.\d*)?(x\d+(\.\d*)?)?", size):
        size = [float(inches) for inches in size.split("x")]
    checked_size(size)
    return size


def _source(options: argparse.Namespace, problem: dict[str, Any], vary: dict[str, Any]) -> Any:
    """The scenario, or all the set-ups of the problem's file."""
    from lsfd_opt.network.drops import check_size
    from lsfd_opt.sweeps.vary import first_point

    flags = shared.given(options, KEYS["scenario"])
    both = set(flags) & set(vary)
    if both:
        raise lo.InputError(f"{min(both)} is varied in {options.file}. Leave out its flag.")
    fields = problem["scenario"] | flags

    solve = problem["solve"]
    reading = {name: solve[name] for name in shared.READING if name in solve and name != "setup"}
    used = ["file", *reading] if "file" in solve else []
    ignored = [name for name in solve if name not in used]
    if ignored:
        shared.say(f"A sweep ignores {', '.join(ignored)} under [solve]. It reads [sweep].")
    if "file" not in solve:
        scenario = shared.scenario_of(fields | first_point(vary))
        check_size(scenario, solving=True)
        shared.check_drawn(scenario.drop(0), scenario)
        return scenario

    if options.dataset is not None and options.dataset.resolve() == solve["file"].resolve():
        raise lo.InputError(f"{options.dataset} is the input. Choose another name for the dataset.")
    with shared.quiet_notes():
        networks = lo.load_networks(solve["file"], **reading, **fields)
    shared.say(*networks[0].notes)
    return networks
