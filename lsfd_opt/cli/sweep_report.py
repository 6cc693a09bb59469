"""What `lsfd-opt sweep` prints and writes once the sweep has run: tables and figures."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import lsfd_opt as lo
from lsfd_opt.files.atomic import warn_if_in_use, write_csv
from lsfd_opt.files.formats.latex import write_latex
from lsfd_opt.plots import style
from lsfd_opt.plots.sweep import AXIS_LABELS, in_words_of
from lsfd_opt.solvers.objectives import MERITS, OBJECTIVES
from lsfd_opt.sweeps.results.names import display_names
from lsfd_opt.sweeps.results.summary import varied_fields
from lsfd_opt.sweeps.results.tables import METRICS, read_frame, write_table

# The table of users takes only the first drops, so that it fits into memory.
_MOST_USER_ROWS = 2_000_000
_DEFAULT_METRIC = "sum_se_per_cell"
# 95% of the users get at least this quantile of the SE.
_LIKELY = 0.05


class SweepReport(NamedTuple):
    """The sweep's rows, and the tables made from them.

    Attributes:
        per_drop, per_user: `per_user` is None if no folder was kept.
        metrics: those to print and draw.
        tables: "summary", and perhaps "gains" and "likely_se".
    """

    per_drop: pd.DataFrame
    per_user: pd.DataFrame | None
    metrics: list[str]
    baseline: str
    tables: dict[str, pd.DataFrame]

    def rows_with(self, metric: str) -> pd.DataFrame:
        return self.per_user if metric == "se" else self.per_drop


def make_report(
    results: pd.DataFrame, folder: Path | None, *, metric: str | None, baseline: str
) -> SweepReport:
    """A folder's report covers all that it stores, so that asking for fewer drops cuts no table."""
    per_user = None
    if folder is not None:
        results = read_frame(folder, "merits")
        rows_per_drop = max(1, len(read_frame(folder, "users", drops=1)))
        drops = min(results["drop"].max() + 1, max(1, _MOST_USER_ROWS // rows_per_drop))
        per_user = read_frame(folder, "users", drops=drops)
    report = SweepReport(results, per_user, _shown_metrics(results, metric), baseline, tables={})

    summaries = []
    gains = []
    for name in dict.fromkeys([*METRICS, *report.metrics]):
        rows = report.rows_with(name)
        summaries.append(lo.summarize(rows, metric=name).assign(metric=name))
        for scheme in results["scheme"].unique():
            if scheme != baseline:
                gains.append(
                    lo.paired_gain(rows, scheme, baseline, metric=name).assign(metric=name)
                )
    tables = {"summary": pd.concat(summaries)}
    if gains:
        tables["gains"] = pd.concat(gains)
    if per_user is not None:
        tables["likely_se"] = lo.summarize(per_user, metric="se", quantile=_LIKELY)
    direction = results.attrs["direction"]
    return report._replace(tables={k: x.assign(direction=direction) for k, x in tables.items()})


def save(report: SweepReport, folder: Path, size: Any) -> None:
    for name, table in report.tables.items():
        _save_csv(table, folder / f"{name}.csv")
    write_table(folder, "users")
    with warn_if_in_use():
        _save_latex(report, folder / "likely_se.tex")

    plots = {"users": lo.plot_cdf(report.per_user, metric="se", size=size)}
    for metric in report.metrics:
        suffix = "" if metric == report.metrics[0] else f"-{metric}"
        rows = report.rows_with(metric)
        if metric != "se":
            plots[f"cdf{suffix}"] = lo.plot_cdf(rows, metric=metric, size=size)
        if varied_fields(rows):
            plots[f"lines{suffix}"] = lo.plot_sweep(rows, metric=metric, size=size)
    for name, figure in plots.items():
        style.save_both(figure, folder / name)


def _save_csv(table: pd.DataFrame, path: Path) -> None:
    with warn_if_in_use():
        write_csv(path, lambda: [table.columns, *table.itertuples(index=False)])


def print_text(report: SweepReport) -> None:
    where = f"in the {report.per_drop.attrs['direction']}"
    for metric in report.metrics:
        name = MERITS[metric].name if metric in MERITS else "mean SE"
        label = in_words_of(report.per_drop, AXIS_LABELS[metric])
        titles = {
            "summary": f"{label} {where}, with 95% intervals",
            "gains": f"Change in {name} against {report.baseline}, on the same drops {where}",
        }
        for key, title in titles.items():
            if key in report.tables:
                table = report.tables[key]
                _print_table(title, table[table["metric"] == metric])
    if "likely_se" in report.tables:
        title = f"95%-likely SE per user (bit/s/Hz) {where}, with 95% intervals"
        table = report.tables["likely_se"]
        is_open = np.isinf(table["low"]) | np.isinf(table["high"])
        _print_table(title, table if is_open.any() else table.drop(columns="drops_needed"))
        if is_open.any():
            print(
                "An end of inf or -inf is open: the drops are too few to give it. About "
                f"{table['drops_needed'].max():.0f} drops would close all ends (--drops).\n"
            )


def _print_table(title: str, table: pd.DataFrame) -> None:
    shown = table.drop(columns=["metric", "baseline", "direction"], errors="ignore")
    text = shown.to_string(index=False, float_format="{:.4g}".format, na_rep="-")
    print(f"{title}\n{text}\n")


def _shown_metrics(results: pd.DataFrame, chosen: str | None) -> list[str]:
    """The chosen metric, or else each objective's own, as far as the table has them."""
    if chosen == "se":
        return [chosen]
    if chosen is not None:
        wanted = [chosen]
    else:
        schemes = results.attrs["settings"]["schemes"]
        objectives = [OBJECTIVES[scheme["control"]] for scheme in schemes]
        wanted = [objective.merit.column for objective in objectives if objective.optimises]
    return [metric for metric in dict.fromkeys(wanted) if metric in results] or [_DEFAULT_METRIC]


def _save_latex(report: SweepReport, path: Path) -> None:
    table = report.tables["likely_se"]
    fields = varied_fields(report.per_drop)
    names = display_names(list(table["scheme"].unique()), report.per_drop.attrs)
    scheme_title = f"{report.per_drop.attrs['direction'].capitalize()} scheme"
    rows = [[*fields, scheme_title, "95%-likely SE", "95% interval"]]
    for row in table.to_dict("records"):
        name = names[row["scheme"]]
        if row["failed"]:
            name += f" ({row['failed']} drops failed)"
        estimate = "-" if pd.isna(row["quantile"]) else _figure(row["quantile"])
        rows.append([*(str(row[field]) for field in fields), name, estimate, _interval(row)])
    write_latex(path, rows, text_columns=len(fields) + 1)


def _interval(row: dict[str, Any]) -> str:
    if pd.isna(row["low"]):
        return "-"
    if np.isfinite(row["low"]) and np.isfinite(row["high"]):
        return f"{_figure(row['low'])} to {_figure(row['high'])}"
    known = "open"
    if np.isfinite(row["high"]):
        known = f"at most {_figure(row['high'])}"
    if np.isfinite(row["low"]):
        known = f"at least {_figure(row['low'])}"
    return f"{known} (needs {row['drops_needed']:.0f} drops)"


def _figure(se: float) -> str:
    """Two decimals, or three for an SE that those would leave with one digit."""
    return f"{se:.2f}" if se >= 0.1 else f"{se:.3f}"
