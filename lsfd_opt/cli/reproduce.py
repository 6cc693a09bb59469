"""Draw the paper's figures, and compare its percentages with ours."""

from __future__ import annotations

import argparse
import csv
import sys
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import TYPE_CHECKING, Any

import lsfd_opt as lo
from lsfd_opt import inputs
from lsfd_opt.cli import options as shared
from lsfd_opt.files.atomic import warn_if_in_use, write_csv

if TYPE_CHECKING:
    import pandas as pd

    from lsfd_opt.paper.studies import Study

USAGE = "[FIGURE ...] --out DIR"
_FIGURES = {f"fig{number}": number for number in range(2, 11)}
_MAP_FIGURE = 2  # It shows one drop, and needs no sweep.
_QUICK_DROPS = 20
_LEAST_DROPS = 2  # For a confidence interval.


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
    from lsfd_opt.sweeps.store import storage

    wanted = _wanted_figures(options.figures)
    drops = _QUICK_DROPS if options.quick else options.drops
    if drops is not None:
        drops = inputs.integer("drops", drops, _LEAST_DROPS)
    claims: list[dict[str, Any]] = []
    drawings: list[Future[None]] = []

    def draw(number: int, study: Study, results: pd.DataFrame, folder: Path) -> None:
        _save(draw_figure(number, study, results, folder), options.out, number)

    # One study's figures are drawn while the workers run the next.
    with (
        shared.where_to_run(options) as where,
        storage.locked(options.out),
        ThreadPoolExecutor(1) as artist,
    ):
        if _MAP_FIGURE in wanted:
            _save(lo.plot_network(lo.Scenario().drop(options.seed)), options.out, _MAP_FIGURE)
        for study in STUDIES:
            numbers = sorted(wanted & set(study.figures))
            if not numbers:
                continue
            print("Sweep for", ", ".join(f"fig{number}" for number in numbers), file=sys.stderr)
            folder = options.out / "sweeps" / study.name
            results = _run_study(study, folder, options, drops=drops, where=where)
            for number in numbers:
                claims += compare_claims(number, results)
            drawings += [artist.submit(draw, number, study, results, folder) for number in numbers]
        for drawing in drawings:
            drawing.result()
        if claims:
            _save_claims(options.out / "claims.csv", claims)

    if options.json:
        shared.print_json({"figures": sorted(wanted), "claims": claims})
        return 0
    if claims:
        _print_claims(claims)
    print(f"Figures are in {options.out}")
    return 0


def _wanted_figures(typed: list[str]) -> set[int]:
    names = {inputs.choice("figure", name, ["all", *_FIGURES]) for name in typed}
    if not names or "all" in names:
        return set(_FIGURES.values())
    return {_FIGURES[name] for name in names}


def _run_study(
    study: Study,
    folder: Path,
    options: argparse.Namespace,
    *,
    drops: int | None,
    where: dict[str, Any],
) -> pd.DataFrame:
    """Run or resume the study's sweep. Return all that is stored, so that no figure is cut."""
    from lsfd_opt.paper.studies import CONVERGENCE_FIGURE
    from lsfd_opt.sweeps.results.tables import read_frame

    lo.sweep(
        study.scenario,
        study.schemes,
        drops=drops or study.drops,
        seed=options.seed,
        vary=study.vary,
        out=folder,
        resume=options.resume,
        history=CONVERGENCE_FIGURE in study.figures,
        **where,
    )
    return read_frame(folder, "results")


def _save(figure: Any, folder: Path, number: int) -> None:
    from lsfd_opt.plots import style

    style.save_both(figure, folder / f"fig{number}")


def _save_claims(path: Path, claims: list[dict[str, Any]]) -> None:
    """With the rows that the file has for other figures."""
    redone = {str(claim["figure"]) for claim in claims}
    rows = list(claims)
    if path.exists():
        for row in csv.DictReader(path.read_text("utf-8-sig").splitlines()):
            figure = str(row.get("figure"))
            if figure.isdigit() and figure not in redone:
                rows.append(row)
    rows.sort(key=lambda row: int(row["figure"]))
    titles = list(claims[0])
    cells = [[row.get(title, "") for title in titles] for row in rows]
    with warn_if_in_use():
        write_csv(path, lambda: [titles, *cells])


def _print_claims(claims: list[dict[str, Any]]) -> None:
    from lsfd_opt.decoding.solution import format_table

    text_titles = ("fig", "K", "M", "corr", "scheme", "baseline")
    rows = [(*text_titles, "paper %", "ours %", "95% interval", "")]
    for claim in claims:
        row = (
            str(claim["figure"]),
            str(claim["users_per_cell"]),
            str(claim["antennas"]),
            str(claim["correlation"]),
            claim["scheme"],
            claim["baseline"],
            f"{claim['paper_gain_percent']:g}",
            f"{claim['our_gain_percent']:.2f}",
            f"{claim['low']:.2f} .. {claim['high']:.2f}",
            "agrees" if claim["agrees"] else "MISS",
        )
        rows.append(row)
    agreed = sum(claim["agrees"] for claim in claims)
    print(format_table(rows, text_columns=len(text_titles)))
    print(f"\n{agreed} of {len(claims)} claims agree.")
