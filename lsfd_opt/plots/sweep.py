"""Line and CDF plots of a sweep."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from lsfd_opt import inputs
from lsfd_opt.errors import InputError
from lsfd_opt.files.atomic import PathLike
from lsfd_opt.inputs import Array
from lsfd_opt.network.fields import SPECS
from lsfd_opt.network.labels import printable
from lsfd_opt.plots import style
from lsfd_opt.solvers.objectives import MERITS
from lsfd_opt.sweeps.summary import checked_results, direction_of, summarize, varied_fields

AXIS_LABELS = {
    **{name: f"{x.name[0].upper()}{x.name[1:]} ({x.unit})" for name, x in MERITS.items()},
    "sum_se_per_cell": "Sum SE per cell (bit/s/Hz)",
    "se": "SE per user (bit/s/Hz)",
    "power_mw": "Power per user (mW)",
}
_MOST_PANELS = 36


def plot_sweep(
    results: pd.DataFrame,
    *,
    x: str | None = None,
    metric: str = "sum_se_per_cell",
    path: PathLike | None = None,
    ax: Axes | None = None,
) -> Figure:
    """Each scheme's mean against the varied field `x` (default: the first), with 95% bands.

    Other varied fields get a panel for each value, unless `ax` is given. `path` may end in .png,
    .pdf or .svg.
    """
    summary, fields = summarize(results, metric=metric), varied_fields(results)
    if not fields:
        raise InputError("This sweep varies no field. Use plot_cdf.")
    field = fields[0] if x is None else inputs.choice("varied field", x, fields)
    numeric = summary[field].dtype.kind in "if"

    def draw(ax: Axes, rows: pd.DataFrame, look: dict[str, Any]) -> tuple[Any, int]:
        rows = rows.sort_values(field) if numeric else rows
        at = rows[field] if numeric else rows[field].astype(str)
        ax.fill_between(at, rows["low"], rows["high"], color=look["color"], alpha=0.15, lw=0)
        if numeric:
            _ticks(ax, np.unique(summary[field]))
        if metric.endswith("_mw") and style.spans_decades(summary["mean"]):
            ax.set_yscale("log")
        style.widen(ax.set_ylim, summary["mean"])
        return ax.plot(at, rows["mean"], markersize=4, **look)[0], rows["failed"].sum()

    others, labels = (
        [name for name in fields if name != field],
        (_words(field), _axis_label(metric, direction_of(results))),
    )
    note = "Bands: 95% confidence intervals of the means"
    return style.save(_panels(summary, others, [], draw, labels, note, ax), path)


def plot_cdf(
    results: pd.DataFrame,
    *,
    metric: str = "sum_se_per_cell",
    path: PathLike | None = None,
    ax: Axes | None = None,
) -> Figure:
    """The distribution of `metric`, with a curve for each point and scheme.

    With `load_sweep(folder, table="users")` and metric="se", it is the distribution over users.
    """
    checked = checked_results(results, metric)
    direction = direction_of(results)
    results = checked
    fields = varied_fields(results)

    def draw(ax: Axes, rows: pd.DataFrame, look: dict[str, Any]) -> tuple[Any, int]:
        values = np.sort(rows[metric].dropna().to_numpy())
        steps, share = (
            np.append(values[:1], values),
            np.linspace(0, 1, len(values) + bool(len(values))),
        )
        if metric.endswith("_mw") and style.spans_decades(results[metric]):
            ax.set_xscale("log")
        ax.set_ylim(0, 1)
        style.widen(ax.set_xlim, results[metric])
        handle = ax.step(steps, share, where="post", **look | {"marker": ""})[0]
        return handle, rows.loc[rows[metric].isna(), "drop"].nunique()

    labels = (
        _axis_label(metric, direction),
        f"Cumulative share of {'users' if 'user' in results else 'drops'}",
    )
    # One field with few values fits into dashes.
    dashed = fields[:1] if len(fields) == 1 and results[fields[0]].nunique() <= 3 else []
    return style.save(_panels(results, fields[len(dashed) :], dashed, draw, labels, None, ax), path)


def _axis_label(metric: str, direction: str | None) -> str:
    """Such as "Downlink minimum SE (bit/s/Hz)"."""
    label = AXIS_LABELS.get(metric, metric)
    if direction is None:
        return label
    if metric in AXIS_LABELS and not label.startswith("SE"):
        label = label[0].lower() + label[1:]
    return f"{direction.capitalize()} {label}"


def _panels(
    table: pd.DataFrame,
    across: list[str],
    dashed: list[str],
    draw: Callable[[Axes, pd.DataFrame, dict[str, Any]], tuple[Any, int]],
    labels: tuple[str, str],
    note: str | None,
    ax: Axes | None,
) -> Figure:
    """A panel for each value of the fields `across`, and a dash pattern for each of `dashed`."""
    if ax is not None or len(_groups(table, across)) > _MOST_PANELS:
        across, dashed = [], across + dashed
    panels, schemes, own = _groups(table, across), list(table["scheme"].unique()), ax is None
    columns = min(len(panels), 3 if len(panels) != 4 else 2)
    rows = math.ceil(len(panels) / columns)
    if len(panels) == 1:
        figure, ax = style.new_axes(ax)
        axes = [ax]
    else:
        figure = style.new_figure((0.8 + 3.1 * columns, 0.6 + 2.6 * rows))
        axes = list(figure.subplots(rows, columns, sharey=True, squeeze=False).flat)
    curves: dict[str, tuple[Any, int]] = {}
    for ax, (title, panel) in zip(axes, panels, strict=False):
        for variant, (suffix, part) in enumerate(_groups(panel, dashed)):
            for scheme, group in part.groupby("scheme", sort=False):
                handle, failed = draw(
                    ax, group, style.line(schemes.index(scheme), variant if dashed else None)
                )
                name = ", ".join(filter(None, (scheme, suffix)))
                curves[name] = handle, failed + curves.get(name, (None, 0))[1]
        ax.grid(alpha=0.3)
        ax.set_xlabel(labels[0], parse_math=False)
        if title:
            ax.set_title(printable(title), fontsize=9, parse_math=False)
    for ax in axes[::columns]:
        ax.set_ylabel(labels[1], parse_math=False)
    for ax in axes[len(panels) :]:
        ax.remove()
    names = [
        name + f" ({failed} drops failed)" * bool(failed) for name, (_, failed) in curves.items()
    ]
    wide = 2 if max(map(len, names)) <= 40 or columns > 2 else 1
    # Under the axes a legend can hide no curve.
    where: dict[str, Any] = (
        {"loc": "upper center", "bbox_to_anchor": (0.5, -0.16)}
        if len(panels) == 1
        else {"loc": "outside lower center"}
    )
    holder = axes[0] if len(panels) == 1 else figure
    handles = [handle for handle, _ in curves.values()]
    style.legend(
        holder, handles, names, ncols=wide, frameon=False, title=note, title_fontsize=8, **where
    )
    if own:
        figure.set_figheight(figure.get_figheight() + 0.18 * math.ceil(len(names) / wide))
    return figure


def _groups(table: pd.DataFrame, fields: list[str]) -> list[tuple[str, pd.DataFrame]]:
    if not fields:
        return [("", table)]
    groups = table.groupby(fields, sort=False, dropna=False)
    return [
        (", ".join(f"{name}={x}" for name, x in zip(fields, key, strict=True)), rows)
        for key, rows in groups
    ]


def _words(field: str) -> str:
    unit = SPECS[field].unit if field in SPECS else ""
    words = field.removesuffix(f"_{unit.lower()}").replace("_", " ").capitalize()
    return f"{words} ({unit})" if unit else words


def _ticks(ax: Axes, values: Array) -> None:
    """At the values, on a log axis if they would crowd a linear one."""
    crowded = len(values) > 2 and np.diff(values).min() < np.ptp(values) / 12
    if (
        crowded
        and values[0] > 0
        and np.diff(np.log(values)).min() >= np.log(values[-1] / values[0]) / 12
    ):
        ax.set_xscale("log")
        ax.minorticks_off()
    elif crowded or len(values) > 8:
        return
    ax.set_xticks(values, [f"{value:g}" for value in values])
