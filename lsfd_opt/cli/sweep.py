"""Run schemes over many drops. The same command resumes a run that was stopped."""

import argparse
from pathlib import Path

import lsfd_opt as lo
from lsfd_opt import inputs
from lsfd_opt.cli import options as shared
from lsfd_opt.files.atomic import write_csv
from lsfd_opt.files.problem import KEYS, read_problem

USAGE = "PROBLEM.toml --out DIR"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", type=Path, metavar="PROBLEM.toml", help="with a [sweep] table")
    shared.add_workers(parser)
    parser.add_argument(
        "--drops", type=int, metavar="N", help="overrides the file; more extend a run"
    )
    parser.add_argument("--seed", type=int, metavar="N", help="overrides the file")
    shared.add_scenario(parser)


def run(options: argparse.Namespace) -> int:
    from lsfd_opt.sweeps.plan import checked_vary

    problem = read_problem(options.file)
    settings = problem["sweep"] | shared.given(options, ("drops", "seed"))
    for name in ("schemes", "drops"):
        if name not in settings:
            raise lo.InputError(f"{options.file} has no {name} under [sweep]. Add it.")
    if "file" in problem["solve"]:
        raise lo.InputError("A sweep draws random networks. Remove file from [solve].")
    schemes = settings.pop("schemes")
    schemes = [schemes] if isinstance(schemes, str) else schemes
    if not isinstance(schemes, list | dict) or not schemes:
        raise lo.InputError('schemes must be a list, such as ["mmse/mr/lsfd/wmmse"].')
    names = [str(name) for name in schemes]
    baseline = inputs.choice("baseline", settings.pop("baseline", names[-1]), names)
    flags, vary = shared.given(options, KEYS["scenario"]), checked_vary(settings.pop("vary", {}))
    if both := sorted(set(flags) & set(vary)):
        raise lo.InputError(f"{both[0]} is varied in {options.file}. Leave out its flag.")
    first = {name: values[0] for name, values in vary.items()}
    scenario = shared.scenario_of(problem["scenario"] | flags | first)
    with shared.where_to_run(options) as where:
        results = lo.sweep(scenario, schemes, vary=vary, out=options.out, **settings, **where)

    import pandas as pd

    from lsfd_opt.plots import style
    from lsfd_opt.sweeps.results import METRICS

    others = [name for name in names if name != baseline]
    summaries = [lo.summarize(results, metric=m).assign(metric=m) for m in METRICS]
    tables = {"summary": pd.concat(summaries)}
    if others:
        gains = [
            lo.paired_gain(results, s, baseline, metric=m).assign(metric=m)
            for m in METRICS
            for s in others
        ]
        tables["gains"] = pd.concat(gains)
    for name, table in tables.items():
        write_csv(options.out / f"{name}.csv", [table.columns, *table.itertuples(index=False)])
    plots = {"cdf": lo.plot_cdf(results)} | ({"lines": lo.plot_sweep(results)} if vary else {})
    for name, figure in plots.items():
        for suffix in ("png", "pdf"):
            style.save(figure, options.out / f"{name}.{suffix}")
    if options.json:
        shared.print_json({name: table.to_dict("records") for name, table in tables.items()})
        return 0
    titles = {
        "summary": "Sum SE per cell in bit/s/Hz, with 95% intervals",
        "gains": f"Gain over {baseline} on the same drops",
    }
    for name, table in tables.items():
        shown = table[table["metric"] == METRICS[0]].drop(
            columns=["metric", "baseline"], errors="ignore"
        )
        text = shown.to_string(index=False, float_format="{:.4g}".format, na_rep="-")
        print(f"{titles[name]}\n{text}\n")
    print(f"Tables and plots are in {options.out}")
    return 0
