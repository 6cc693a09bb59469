"""Drawing the paper's figures from their sweeps."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from lsfd_opt.paper.studies import (
    CONVERGENCE_FIGURE,
    DISTRIBUTION_FIGURE,
    ESTIMATORS,
    SCHEMES,
    Study,
)
from lsfd_opt.plots import style
from lsfd_opt.plots.sweep import AXIS_LABELS
from lsfd_opt.sweeps.results.summary import summarize
from lsfd_opt.sweeps.results.tables import read_frame

_X_LABELS = {
    "correlation": "Correlation magnitude",
    "antennas": "Antennas per base station",
    "users_per_cell": "Users per cell",
}
_DECODING_NAMES = {"lsfd": "LSFD", "single-layer": "single-layer"}
_DECODING_STYLES = {
    "lsfd": {"color": style.COLOURS[0], "marker": "o"},
    "approximate": {"color": style.COLOURS[2], "marker": "^"},
    "single-layer": {"color": style.COLOURS[1], "marker": "s"},
}
_SE_LABEL = AXIS_LABELS["sum_se_per_cell"]
_ITERATION_TICKS = (1, 2, 5, 10, 20, 50, 100, 200, 500)


def draw_figure(number: int, study: Study, results: pd.DataFrame, folder: Path) -> Figure:
    """One of figures 3 to 10, from a study's results and its folder."""
    figure, ax = style.new_axes(size=(5.6, 4.4))
    drops = results["drop"].nunique()
    scenario = study.scenario
    fixed = {
        "antennas": f"M = {scenario.antennas}",
        "users_per_cell": f"K = {scenario.users_per_cell}",
        "correlation": f"correlation {scenario.correlation}",
    }
    title = [text for name, text in fixed.items() if name not in study.vary]
    if number == CONVERGENCE_FIGURE:
        _convergence(ax, read_frame(folder, "history", drops), scenario.cells)
    elif number == DISTRIBUTION_FIGURE:
        _distribution(ax, results)
        title.insert(0, "MMSE")
    else:
        estimator = ESTIMATORS[study.figures.index(number)]
        (field,) = study.vary
        _lines(figure, ax, summarize(results), field=field, estimator=estimator)
        title.insert(0, estimator.upper())
    ax.set_title(", ".join([*title, f"{drops} drops"]), fontsize=10)
    ax.grid(alpha=0.3)
    return figure


def _line(decoding: str, solid: bool) -> dict[str, Any]:
    return _DECODING_STYLES[decoding] | {"linestyle": "-" if solid else "--"}


def _convergence(ax: Axes, history: pd.DataFrame, cells: int) -> None:
    """The mean sum SE per cell after each iteration of WMMSE."""
    history.attrs = {}  # pandas would copy them into every group.
    means = history.groupby(["scheme", "iteration"])["objective"].mean() / cells
    for estimator in ESTIMATORS:
        for decoding, name in _DECODING_NAMES.items():
            curve = means[f"{estimator}/mr/{decoding}/wmmse"].iloc[1:]
            look = _line(decoding, solid=estimator == "mmse") | {"markevery": 0.15, "markersize": 4}
            ax.plot(curve.index, curve, label=f"{estimator.upper()}, {name}", **look)
    ax.set(xlabel="Iteration", ylabel=_SE_LABEL, xscale="log", xlim=(1, _ITERATION_TICKS[-1]))
    ax.set_xticks(_ITERATION_TICKS, [str(tick) for tick in _ITERATION_TICKS])
    ax.legend(loc="lower right", fontsize=9)


def _distribution(ax: Axes, results: pd.DataFrame) -> None:
    """The empirical CDF of the sum SE per cell, for RZF and MR at full power."""
    for combiner in ("rzf", "mr"):
        for decoding, name in _DECODING_NAMES.items():
            rows = results[results["scheme"] == f"mmse/{combiner}/{decoding}/full-power"]
            values = np.sort(rows["sum_se_per_cell"])
            look = _line(decoding, solid=combiner == "rzf") | {"markevery": 0.2, "markersize": 4}
            share = np.arange(1, len(values) + 1) / len(values)
            ax.plot(values, share, label=f"{combiner.upper()}, {name}", **look)
    ax.set(xlabel=_SE_LABEL, ylabel="Cumulative share of drops", ylim=(0, 1))
    ax.legend(loc="lower right", fontsize=9)


def _lines(figure: Figure, ax: Axes, summary: pd.DataFrame, *, field: str, estimator: str) -> None:
    """The mean sum SE per cell of the paper's six schemes, against the varied field."""
    for control in ("wmmse", "full-power"):
        for decoding in _DECODING_STYLES:
            line = summary[summary["scheme"] == f"{estimator}/mr/{decoding}/{control}"]
            look = _line(decoding, solid=control == "wmmse") | {
                "markersize": 5,
                "fillstyle": "none",
            }
            ax.plot(line[field], line["mean"], label=SCHEMES[f"{decoding}/{control}"], **look)
    ax.set(xlabel=_X_LABELS[field], ylabel=_SE_LABEL, xticks=summary[field].unique())
    figure.legend(loc="outside lower center", ncols=2, fontsize=8.5, frameon=False, columnspacing=1)
