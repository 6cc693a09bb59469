"""Line and CDF plots of a sweep."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from lsfd_opt import inputs
from lsfd_opt.errors import InputError
from lsfd_opt.files.atomic import PathLike
from lsfd_opt.network.fields import SPECS
from lsfd_opt.plots import style
from lsfd_opt.sweeps.summary import by_point, checked_results, summarize, varied_fields

AXIS_LABELS = {
    "sum_se_per_cell": "Sum SE per cell (bit/s/Hz)",
    "min_se": "Minimum SE (bit/s/Hz)",
    "total_power_mw": "Total power (mW)",
}


def plot_sweep(
    results: pd.DataFrame,
    *,
    x: str | None = None,
    metric: str = "sum_se_per_cell",
    path: PathLike | None = None,
    ax: Axes | None = None,
) -> Figure:
    """Each scheme's mean against the varied field `x` (default: the first), with 95% bands.

    `path` may end in .png, .pdf or .svg.
    """
    summary = summarize(results, metric=metric)
    fields = varied_fields(results)
    if not fields:
        raise InputError("This sweep varies no field. Use plot_cdf.")
    x = fields[0] if x is None else inputs.choice("varied field", x, fields)
    names = [*(field for field in fields if field != x), "scheme"]
    figure, ax = style.new_axes(ax)
    numeric = summary[x].dtype.kind in "if"
    handles, labels = [], []
    for index, (key, line) in enumerate(summary.groupby(names, sort=False)):
        line = line.sort_values(x) if numeric else line
        at = line[x] if numeric else line[x].astype(str)
        handles += ax.plot(at, line["mean"], markersize=4, **style.line(index))
        ax.fill_between(
            at, line["low"], line["high"], color=handles[-1].get_color(), alpha=0.12, lw=0
        )
        labels.append(_label(dict(zip(names, key, strict=True)), line["failed"].sum()))
    if numeric and summary[x].nunique() <= 8:
        ax.set_xticks(summary[x].unique())
    unit = SPECS[x].unit if x in SPECS else ""
    words = x.removesuffix(f"_{unit.lower()}").replace("_", " ").capitalize()
    ax.set_xlabel(f"{words} ({unit})" if unit else words, parse_math=False)
    ax.set_ylabel(AXIS_LABELS.get(metric, metric), parse_math=False)
    return _finish(figure, ax, handles, labels, path)


def plot_cdf(
    results: pd.DataFrame,
    *,
    metric: str = "sum_se_per_cell",
    path: PathLike | None = None,
    ax: Axes | None = None,
) -> Figure:
    """The distribution of `metric` over the drops, with a curve for each point and scheme."""
    results = checked_results(results, metric)
    figure, ax = style.new_axes(ax)
    handles, labels = [], []
    for index, (key, group) in enumerate(by_point(results, "scheme")):
        values = np.sort(group[metric].dropna().to_numpy())
        steps, share = (
            np.append(values[:1], values),
            np.linspace(0, 1, len(values) + bool(len(values))),
        )
        handles += ax.step(steps, share, where="post", **style.line(index) | {"marker": ""})
        labels.append(_label(key, len(group) - len(values)))
    ax.set_xlabel(AXIS_LABELS.get(metric, metric), parse_math=False)
    ax.set(ylabel="Cumulative share of drops", ylim=(0, 1))
    return _finish(figure, ax, handles, labels, path)


def _label(key: dict[str, Any], failed: int) -> str:
    fields = [f"{name}={value}" for name, value in key.items() if name != "scheme"]
    return ", ".join([key["scheme"], *fields]) + (f" ({failed} drops failed)" if failed else "")


def _finish(
    figure: Figure, ax: Axes, handles: list[Any], labels: list[str], path: PathLike | None
) -> Figure:
    ax.grid(alpha=0.3)
    # Under the axes a legend can hide no curve.
    columns = 2 if max(map(len, labels)) <= 40 else 1
    style.legend(
        ax,
        handles,
        labels,
        loc="upper center",
        bbox_to_anchor=(0.5, -0.16),
        ncols=columns,
        frameon=False,
    )
    if len(figure.axes) == 1 and figure.canvas.manager is None:
        figure.set_figheight(4.0 + 0.18 * np.ceil(len(labels) / columns))
    return style.save(figure, path)
