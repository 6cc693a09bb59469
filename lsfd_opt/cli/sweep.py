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
# The CDF over users takes only the first drops, so that its table fits into memory.
_MOST_USERS_DRAWN = 2_000_000
_DEFAULT_METRIC = "sum_se_per_cell"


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

    if options.out is None and options.dataset is None:
        raise lo.InputError("Give --out DIR for the results, or --dataset FILE.")
    problem = read_problem(options.file)
    settings = _read_settings(options, problem)
    schemes = _checked_schemes(options, settings.pop("schemes"), settings)
    names = [str(name) for name in schemes]
    baseline = inputs.choice("baseline", settings.pop("baseline", names[-1]), names)
    metric = None
    if "metric" in settings:
        metric = inputs.choice("metric", settings.pop("metric"), MERITS)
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
    if options.out is not None:
        results = read_frame(options.out, "merits")  # All that is stored, so that no table is cut.

    metrics = _shown_metrics(results, metric)
    tables = _tables(results, metrics, [name for name in names if name != baseline], baseline)
    if options.out is not None:
        _save_tables(options.out, tables)
        _save_plots(options.out, results, metrics, is_varied=bool(vary))
    if options.json:
        shared.print_json({name: table.to_dict("records") for name, table in tables.items()})
        return 0
    _print(tables, metrics, baseline, results.attrs["direction"])
    if options.out is not None:
        print("Tables and plots are in", options.out)
    if options.dataset is not None:
        print("The dataset is", options.dataset)
    return 0


def _read_settings(options: argparse.Namespace, problem: dict[str, Any]) -> dict[str, Any]:
    """The problem's [sweep] table, under the flags."""
    flags = shared.given(options, ("drops", "seed", "direction", "metric"))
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


def _shown_metrics(results: pd.DataFrame, chosen: str | None) -> list[str]:
    """The chosen metric, or else each objective's own, as far as the table has them."""
    if chosen is not None:
        wanted = [chosen]
    else:
        schemes = results.attrs["settings"]["schemes"]
        objectives = [OBJECTIVES[scheme["control"]] for scheme in schemes]
        # Full power optimises nothing, so it has no figure of its own.
        wanted = [objective.merit.column for objective in objectives if objective.options]
    return [metric for metric in dict.fromkeys(wanted) if metric in results] or [_DEFAULT_METRIC]


def _source(options: argparse.Namespace, problem: dict[str, Any], vary: dict[str, Any]) -> Any:
    """The scenario, or all the set-ups of the problem's file."""
    from lsfd_opt.sweeps.plan import first_point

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
        return shared.scenario_of(fields | first_point(vary))

    if options.dataset is not None and options.dataset.resolve() == solve["file"].resolve():
        raise lo.InputError(f"{options.dataset} is the input. Choose another name for the dataset.")
    with shared.quiet_notes():
        networks = lo.load_networks(solve["file"], **reading, **fields)
    shared.say(*networks[0].notes)
    return networks


def _tables(
    results: pd.DataFrame, shown: list[str], others: list[str], baseline: str
) -> dict[str, pd.DataFrame]:
    import pandas as pd

    from lsfd_opt.sweeps.results import METRICS

    summaries = []
    gains = []
    for metric in dict.fromkeys([*METRICS, *shown]):
        summaries.append(lo.summarize(results, metric=metric).assign(metric=metric))
        for scheme in others:
            gain = lo.paired_gain(results, scheme, baseline, metric=metric)
            gains.append(gain.assign(metric=metric))
    direction = results.attrs["direction"]
    tables = {"summary": pd.concat(summaries).assign(direction=direction)}
    if gains:
        tables["gains"] = pd.concat(gains).assign(direction=direction)
    return tables


def _save_tables(folder: Path, tables: dict[str, pd.DataFrame]) -> None:
    for name, table in tables.items():
        write_csv(folder / f"{name}.csv", [table.columns, *table.itertuples(index=False)])


def _save_plots(
    folder: Path, results: pd.DataFrame, metrics: list[str], *, is_varied: bool
) -> None:
    from lsfd_opt.plots import style
    from lsfd_opt.sweeps.results import read_frame

    rows_per_drop = max(1, len(read_frame(folder, "users", drops=1)))
    most_drops = max(1, _MOST_USERS_DRAWN // rows_per_drop)
    users = read_frame(folder, "users", drops=min(results["drop"].max() + 1, most_drops))
    plots = {"users": lo.plot_cdf(users, metric="se")}
    for metric in metrics:
        suffix = "" if metric == metrics[0] else f"-{metric}"
        plots[f"cdf{suffix}"] = lo.plot_cdf(results, metric=metric)
        if is_varied:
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
