"""Run schemes over many drops. The same command resumes a run that was stopped."""

from __future__ import annotations

import argparse
from pathlib import Path
from typing import TYPE_CHECKING, Any

import lsfd_opt as lo
from lsfd_opt import inputs
from lsfd_opt.cli import options as shared
from lsfd_opt.files.atomic import write_csv
from lsfd_opt.files.problem import KEYS, read_problem
from lsfd_opt.solvers.objectives import MERITS, OBJECTIVES

if TYPE_CHECKING:
    import pandas as pd

USAGE = "PROBLEM.toml --out DIR"
_MOST_USERS_DRAWN = 2_000_000


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("file", type=Path, metavar="PROBLEM.toml", help="with a [sweep] table")
    shared.add_workers(parser, out_required=False)
    add("--drops", type=int, metavar="N", help="overrides the file; more extend a run")
    add("--seed", type=int, metavar="N", help="overrides the file")
    shared.add_direction(parser)
    add("--metric", metavar="NAME", help=f"{', '.join(MERITS)} (default: each objective's own)")
    add(
        "--dataset",
        type=Path,
        metavar="FILE",
        help="write gains, powers and SEs as .npz; --out is then optional",
    )
    shared.add_scenario(parser)


def run(options: argparse.Namespace) -> int:
    from lsfd_opt.sweeps.plan import checked_vary
    from lsfd_opt.sweeps.results import read_frame
    from lsfd_opt.sweeps.schemes import parse_scheme

    if options.out is None and options.dataset is None:
        raise lo.InputError("Give --out DIR for the results, or --dataset FILE.")
    problem = read_problem(options.file)
    settings = problem["sweep"] | shared.given(options, ("drops", "seed", "direction", "metric"))
    for name in ("schemes", "drops")[: 1 if "file" in problem["solve"] else 2]:
        if name not in settings:
            raise lo.InputError(f"{options.file} has no {name} under [sweep]. Add it.")
    shared.check_direction(options, settings)
    schemes = settings.pop("schemes")
    schemes = [schemes] if isinstance(schemes, str) else schemes
    if not isinstance(schemes, list | dict) or not schemes:
        raise lo.InputError('schemes must be a list, such as ["mmse/mr/lsfd/wmmse"].')
    names = [str(name) for name in schemes]
    if options.max_power_mw is not None:
        recipes = schemes.values() if isinstance(schemes, dict) else schemes
        combiners = [parse_scheme(str(recipe)).combiner for recipe in recipes]
        shared.check_user_limit(options, settings, combiners)
    baseline = inputs.choice("baseline", settings.pop("baseline", names[-1]), names)
    metrics = (
        [inputs.choice("metric", settings.pop("metric"), MERITS)] if "metric" in settings else []
    )
    vary = checked_vary(settings.pop("vary", {}))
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
    controls = [scheme["control"] for scheme in results.attrs["settings"]["schemes"]]
    # Full power optimises nothing, so it has no figure of its own.
    own = [OBJECTIVES[x].merit.column for x in controls if OBJECTIVES[x].options] or [
        "sum_se_per_cell"
    ]
    if options.out is not None:
        results = read_frame(options.out, "merits")  # All that is stored, so that no table is cut.
    metrics = [x for x in metrics or dict.fromkeys(own) if x in results] or ["sum_se_per_cell"]
    tables = _tables(results, metrics, [name for name in names if name != baseline], baseline)
    if options.out is not None:
        _save(options.out, results, tables, metrics, bool(vary))
    if options.json:
        shared.print_json({name: table.to_dict("records") for name, table in tables.items()})
        return 0
    _print(tables, metrics, baseline, results.attrs["direction"])
    for what, path in (
        ("Tables and plots are in", options.out),
        ("The dataset is", options.dataset),
    ):
        if path is not None:
            print(what, path)
    return 0


def _source(options: argparse.Namespace, problem: dict[str, Any], vary: dict[str, Any]) -> Any:
    """The scenario, or all the set-ups of the problem's file."""
    flags, solve = shared.given(options, KEYS["scenario"]), problem["solve"]
    if both := sorted(set(flags) & set(vary)):
        raise lo.InputError(f"{both[0]} is varied in {options.file}. Leave out its flag.")
    reading = {name: solve[name] for name in shared.READING if name in solve and name != "setup"}
    if ignored := [name for name in solve if "file" not in solve or name not in ("file", *reading)]:
        shared.say(f"A sweep ignores {', '.join(ignored)} under [solve]. It reads [sweep].")
    if "file" not in solve:
        return shared.scenario_of(
            problem["scenario"] | flags | {name: x[0] for name, x in vary.items()}
        )
    if options.dataset is not None and options.dataset.resolve() == solve["file"].resolve():
        raise lo.InputError(f"{options.dataset} is the input. Choose another name for the dataset.")
    with shared.quiet_notes():
        networks = lo.load_networks(solve["file"], **reading, **problem["scenario"] | flags)
    shared.say(*networks[0].notes)
    return networks


def _tables(
    results: pd.DataFrame, shown: list[str], others: list[str], baseline: str
) -> dict[str, pd.DataFrame]:
    import pandas as pd

    from lsfd_opt.sweeps.results import METRICS

    metrics = dict.fromkeys([*METRICS, *shown])
    tables = {"summary": [lo.summarize(results, metric=m).assign(metric=m) for m in metrics]}
    tables["gains"] = [
        lo.paired_gain(results, s, baseline, metric=m).assign(metric=m)
        for m in metrics
        for s in others
    ]
    direction = results.attrs["direction"]
    return {
        name: pd.concat(parts).assign(direction=direction)
        for name, parts in tables.items()
        if parts
    }


def _save(
    folder: Path,
    results: pd.DataFrame,
    tables: dict[str, pd.DataFrame],
    metrics: list[str],
    varied: bool,
) -> None:
    from lsfd_opt.plots import style
    from lsfd_opt.sweeps.results import read_frame

    for name, table in tables.items():
        write_csv(folder / f"{name}.csv", [table.columns, *table.itertuples(index=False)])
    per_drop = max(1, len(read_frame(folder, "users", 1)))
    users = read_frame(
        folder, "users", min(results["drop"].max() + 1, max(1, _MOST_USERS_DRAWN // per_drop))
    )
    plots = {"users": lo.plot_cdf(users, metric="se")}
    for metric in metrics:
        suffix = f"-{metric}" * (metric != metrics[0])
        plots[f"cdf{suffix}"] = lo.plot_cdf(results, metric=metric)
        if varied:
            plots[f"lines{suffix}"] = lo.plot_sweep(results, metric=metric)
    for name, figure in plots.items():
        style.save_both(figure, folder / name)


def _print(
    tables: dict[str, pd.DataFrame], metrics: list[str], baseline: str, direction: str
) -> None:
    from lsfd_opt.plots.sweep import AXIS_LABELS

    for metric in metrics:
        titles = {
            "summary": f"{AXIS_LABELS[metric]} in the {direction}, with 95% intervals",
            "gains": f"Change in {MERITS[metric].name} against {baseline}, "
            f"on the same drops in the {direction}",
        }
        for name, table in tables.items():
            shown = table[table["metric"] == metric].drop(
                columns=["metric", "baseline", "direction"], errors="ignore"
            )
            text = shown.to_string(index=False, float_format="{:.4g}".format, na_rep="-")
            print(f"{titles[name]}\n{text}\n")
