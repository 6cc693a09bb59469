"""Draw the paper's figures, and compare its percentages with ours."""

import argparse
import csv
import sys
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import Any

import lsfd_opt as lo
from lsfd_opt import inputs
from lsfd_opt.cli import options as shared
from lsfd_opt.files.atomic import write_csv

USAGE = "[FIGURE ...] --out DIR"
_FIGURES = {f"fig{number}": number for number in range(2, 11)}
_QUICK_DROPS = 20


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "figures", nargs="*", metavar="FIGURE", help="fig2 .. fig10, or all (default)"
    )
    shared.add_workers(parser)
    size = parser.add_mutually_exclusive_group()
    size.add_argument("--drops", type=int, metavar="N", help="default: 300, and 3000 for fig10")
    size.add_argument("--quick", action="store_true", help=f"the same as --drops {_QUICK_DROPS}")
    parser.add_argument("--seed", type=int, default=0, metavar="N", help="default: 0")


def run(options: argparse.Namespace) -> int:
    from lsfd_opt.paper.figures import draw_figure
    from lsfd_opt.paper.studies import STUDIES, compare_claims
    from lsfd_opt.sweeps import store
    from lsfd_opt.sweeps.results import read_frame

    names = {
        inputs.choice("figure", name, ["all", *_FIGURES]) for name in options.figures or ["all"]
    }
    wanted = {number for name, number in _FIGURES.items() if names & {name, "all"}}
    drops = _QUICK_DROPS if options.quick else options.drops
    drops = None if drops is None else inputs.integer("drops", drops, 2)
    claims: list[dict[str, Any]] = []
    drawn: list[Future[None]] = []

    def draw(number: int, *source: Any) -> None:
        _save(draw_figure(number, *source), options.out, number)

    # One study's figures are drawn while the workers run the next.
    with (
        shared.where_to_run(options) as where,
        store.locked(options.out),
        ThreadPoolExecutor(1) as artist,
    ):
        if 2 in wanted:
            _save(lo.plot_network(lo.Scenario().drop(options.seed)), options.out, 2)
        for study in STUDIES:
            if not (numbers := sorted(wanted & set(study.figures))):
                continue
            print(f"Sweep for {', '.join(f'fig{n}' for n in numbers)}", file=sys.stderr)
            folder = options.out / "sweeps" / study.name
            lo.sweep(
                study.scenario,
                study.schemes,
                drops=drops or study.drops,
                seed=options.seed,
                vary=study.vary,
                out=folder,
                resume=options.resume,
                history=3 in study.figures,
                **where,
            )
            results = read_frame(folder, "results")  # All that is stored, so that no figure is cut.
            for number in numbers:
                claims += compare_claims(number, results)
            drawn += [artist.submit(draw, number, study, results, folder) for number in numbers]
        for figure in drawn:
            figure.result()
        if claims:
            _save_claims(options.out / "claims.csv", claims)
    if options.json:
        shared.print_json({"figures": sorted(wanted), "claims": claims})
    else:
        print(f"{_table(claims)}Figures are in {options.out}")
    return 0


def _save(figure: Any, folder: Path, number: int) -> None:
    from lsfd_opt.plots import style

    style.save_both(figure, folder / f"fig{number}")


def _save_claims(path: Path, claims: list[dict[str, Any]]) -> None:
    """With the rows that the file has for other figures."""
    redone = {str(row["figure"]) for row in claims}
    stored = csv.DictReader(path.read_text("utf-8").splitlines()) if path.exists() else ()
    kept = [
        row for row in stored if str(row.get("figure")).isdigit() and row["figure"] not in redone
    ]
    rows = sorted([*kept, *claims], key=lambda row: int(row["figure"]))
    write_csv(path, [claims[0], *([row.get(name, "") for name in claims[0]] for row in rows)])


def _table(claims: list[dict[str, Any]]) -> str:
    from lsfd_opt.decoding.solution import format_table

    if not claims:
        return ""
    rows = [
        ("fig", "K", "M", "corr", "scheme", "baseline", "paper %", "ours %", "95% interval", "")
    ]
    lines = [
        (
            *(str(row[name]) for name in ("figure", "users_per_cell", "antennas", "correlation")),
            *(row["scheme"], row["baseline"], f"{row['paper_gain_percent']:g}"),
            *(f"{row['our_gain_percent']:.2f}", f"{row['low']:.2f} .. {row['high']:.2f}"),
            "agrees" if row["agrees"] else "MISS",
        )
        for row in claims
    ]
    agreed = sum(row["agrees"] for row in claims)
    table = format_table([*rows, *lines], text_columns=6)
    return f"{table}\n\n{agreed} of {len(claims)} claims agree.\n"
