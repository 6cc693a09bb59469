"""Line and CDF plots of a sweep."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from lsfd_opt import inputs
from lsfd_opt.errors import InputError
from lsfd_opt.inputs import Array, PathLike
from lsfd_opt.network.fields import SPECS
from lsfd_opt.plots import style
from lsfd_opt.plots.looks import Styles, colours_suffice, looks_of
from lsfd_opt.plots.panels import Curve, draw_panels
from lsfd_opt.plots.sizes import SizeLike, checked_size
from lsfd_opt.solvers.objectives import MERITS
from lsfd_opt.sweeps.results.summary import direction_of, summarize, varied_fields, with_metric

AXIS_LABELS = {
    **{
        column: f"{merit.name[0].upper()}{merit.name[1:]} ({merit.unit})"
        for column, merit in MERITS.items()
    },
    "sum_se_per_cell": "Sum SE per cell (bit/s/Hz)",
    "se": "SE per user (bit/s/Hz)",
    "power_mw": "Power per user (mW)",
}
_CELL_FREE_LABELS = {
    "Cells": "Stations",
    "Users per cell": "Users per station",
    "Sum SE per cell (bit/s/Hz)": "Sum SE per station (bit/s/Hz)",
}
_UNITS = ("m", "km", "dB", "dBm", "mW", "W", "deg", "Hz", "s")
# More dash patterns than this are hard to tell apart.
_MOST_DASHES = 3
# Tick labels overlap if there are more, or if two are closer than a twelfth of the axis.
_MOST_TICKS = 8
_LABELS_PER_AXIS = 12


def plot_sweep(
    results: pd.DataFrame,
    *,
    x: str | None = None,
    metric: str = "sum_se_per_cell",
    styles: Styles | None = None,
    size: SizeLike | None = None,
    path: PathLike | None = None,
    ax: Axes | None = None,
) -> Figure:
    """Each scheme's mean against the varied field `x` (default: the first), with 95% bands.

    Other varied fields get a panel for each value, unless `ax` is given. `path` may end in .png,
    .pdf or .svg. `styles` and `size` are as in `plot_cdf`.
    """
    summary = summarize(results, metric=metric)
    fields = varied_fields(results)
    if not fields:
        raise InputError("This sweep varies no field. Use plot_cdf.")
    field = fields[0] if x is None else inputs.choice("varied field", x, fields)
    numeric = summary[field].dtype.kind in "if"

    def draw(ax: Axes, rows: pd.DataFrame, look: dict[str, Any]) -> Curve:
        rows = rows.sort_values(field) if numeric else rows
        at = rows[field] if numeric else rows[field].astype(str)
        ax.fill_between(at, rows["low"], rows["high"], color=look["color"], alpha=0.15, lw=0)
        if numeric:
            _ticks(ax, np.unique(summary[field]))
        if metric.endswith("_mw") and style.spans_decades(summary["mean"]):
            ax.set_yscale("log")
        style.widen(ax.set_ylim, summary["mean"])
        (line,) = ax.plot(at, rows["mean"], **{"markersize": 4} | look)
        return Curve(line, failed=rows["failed"].sum())

    figure = draw_panels(
        summary,
        draw,
        looks=looks_of(list(summary["scheme"].unique()), results.attrs, styles),
        across=[name for name in fields if name != field],
        dashed=[],
        x_label=in_words_of(results, _field_label(field)),
        y_label=_axis_label(metric, results),
        note="Bands: 95% confidence intervals of the means",
        size=checked_size(size),
        ax=ax,
    )
    return style.save(figure, path)


def plot_cdf(
    results: pd.DataFrame,
    *,
    metric: str = "sum_se_per_cell",
    styles: Styles | None = None,
    size: SizeLike | None = None,
    path: PathLike | None = None,
    ax: Axes | None = None,
) -> Figure:
    """The distribution of `metric`, with a curve for each point and scheme.

    With a table of users and metric="se", it is the distribution over users.

    Args:
        styles: for any schemes by their names in the table, options of Matplotlib's `plot`, such as
            {"mine": {"color": "red", "linestyle": "--"}}.
        size: for print, with all text at 8 pt: "ieee-column", "ieee-page", a width in inches, or a
            width and a height.
    """
    table = with_metric(results, metric)
    fields = varied_fields(table)
    looks = looks_of(list(table["scheme"].unique()), results.attrs, styles)

    def draw(ax: Axes, rows: pd.DataFrame, look: dict[str, Any]) -> Curve:
        values = np.sort(rows[metric].dropna().to_numpy())
        steps = np.append(values[:1], values)  # The least value twice, to rise from a share of 0.
        share = np.linspace(0, 1, len(steps))
        if metric.endswith("_mw") and style.spans_decades(table[metric]):
            ax.set_xscale("log")
        ax.set_ylim(0, 1)
        style.widen(ax.set_xlim, table[metric])
        (line,) = ax.step(steps, share, where="post", **look | {"marker": ""})
        return Curve(line, failed=rows.loc[rows[metric].isna(), "drop"].nunique())

    few_points = len(fields) == 1 and table[fields[0]].nunique() <= _MOST_DASHES
    has_own_dashes = any("linestyle" in look.own for look in looks.values())
    fits_dashes = few_points and colours_suffice(looks) and not has_own_dashes
    figure = draw_panels(
        table,
        draw,
        looks=looks,
        across=[] if fits_dashes else fields,
        dashed=fields if fits_dashes else [],
        x_label=_axis_label(metric, results),
        y_label=f"Cumulative share of {'users' if 'user' in results else 'drops'}",
        size=checked_size(size),
        ax=ax,
    )
    return style.save(figure, path)


def _axis_label(metric: str, results: pd.DataFrame) -> str:
    """Such as "Downlink minimum SE (bit/s/Hz)"."""
    label = in_words_of(results, AXIS_LABELS.get(metric, metric))
    direction = direction_of(results)
    if direction is None or results.attrs.get("settings", {}).get("has_networks") is False:
        return label
    if metric not in AXIS_LABELS:  # A user's own column keeps its spelling.
        return f"{label}, {direction}"
    if not label.startswith("SE"):
        label = label[0].lower() + label[1:]
    return f"{direction.capitalize()} {label}"


def in_words_of(results: pd.DataFrame, label: str) -> str:
    """A cell-free network has stations, and no cells."""
    scenario = results.attrs.get("settings", {}).get("scenario") or {}
    layouts = results["layout"] if "layout" in results else [scenario.get("layout")]
    return _CELL_FREE_LABELS.get(label, label) if set(layouts) == {"cell-free"} else label


def _field_label(field: str) -> str:
    """Such as "Max power (mW)" for max_power_mw."""
    if field in SPECS:
        unit = SPECS[field].unit
    else:  # An argument of a user's function may end in its unit too.
        unit = next((x for x in _UNITS if field.endswith(f"_{x.lower()}")), "")
    words = field.removesuffix(f"_{unit.lower()}").replace("_", " ").capitalize()
    return f"{words} ({unit})" if unit else words


def _ticks(ax: Axes, values: Array) -> None:
    """At the sorted values, on a log axis if they would crowd a linear one."""
    is_crowded = len(values) > 2 and np.diff(values).min() < np.ptp(values) / _LABELS_PER_AXIS
    if is_crowded:
        if not values[0] > 0:
            return
        least_log_gap = np.log(values[-1] / values[0]) / _LABELS_PER_AXIS
        if not np.diff(np.log(values)).min() >= least_log_gap:
            return
        ax.set_xscale("log")
        ax.minorticks_off()
    elif len(values) > _MOST_TICKS:
        return
    ax.set_xticks(values, [f"{value:g}" for value in values])
