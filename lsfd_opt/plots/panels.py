"""Laying out a sweep's curves: a colour for each scheme, and panels or dashes for the points."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from lsfd_opt.network.labels import printable
from lsfd_opt.plots import style

# More would be too small to read, so their curves go into one panel.
_MOST_PANELS = 36
_MOST_COLUMNS = 3
# Longer names fit side by side only under the widest figure.
_LONGEST_PAIRED_NAME = 40
# In inches.
_PANEL_WIDTH = 3.1
_PANEL_HEIGHT = 2.6
_MARGIN_WIDTH = 0.8
_MARGIN_HEIGHT = 0.6
_LEGEND_ROW_HEIGHT = 0.18


class Curve(NamedTuple):
    """A drawn line, and how many drops it leaves out for having no solution."""

    handle: Any
    failed: int


# Draws one scheme's rows on the axes, in the given style.
Draw = Callable[[Axes, pd.DataFrame, dict[str, Any]], Curve]


def draw_panels(
    table: pd.DataFrame,
    draw: Draw,
    *,
    across: list[str],
    dashed: list[str],
    x_label: str,
    y_label: str,
    note: str | None = None,
    ax: Axes | None = None,
) -> Figure:
    """A panel for each value of the fields `across`, and a dash pattern for each of `dashed`."""
    if ax is not None or len(_groups(table, across)) > _MOST_PANELS:
        dashed = across + dashed
        across = []
    panels = _groups(table, across)
    columns = 2 if len(panels) == 4 else min(len(panels), _MOST_COLUMNS)  # Four make a square.
    figure, axes = _new_grid(len(panels), columns, ax)

    schemes = list(table["scheme"].unique())
    curves: dict[str, Curve] = {}
    for panel, (title, rows) in zip(axes, panels, strict=True):
        for name, curve in _draw_curves(panel, rows, draw, schemes=schemes, dashed=dashed):
            failed_before = curves[name].failed if name in curves else 0
            curves[name] = Curve(curve.handle, curve.failed + failed_before)
        panel.grid(alpha=0.3)
        panel.set_xlabel(x_label, parse_math=False)
        if title:
            panel.set_title(printable(title), fontsize=9, parse_math=False)
    for panel in axes[::columns]:
        panel.set_ylabel(y_label, parse_math=False)

    holder = axes[0] if len(axes) == 1 else figure
    legend_rows = _legend_below(holder, curves, note, is_wide=columns == _MOST_COLUMNS)
    if ax is None:  # The caller's own figure keeps its size.
        figure.set_figheight(figure.get_figheight() + _LEGEND_ROW_HEIGHT * legend_rows)
    return figure


def _new_grid(panels: int, columns: int, ax: Axes | None) -> tuple[Figure, list[Axes]]:
    if panels == 1:
        figure, ax = style.new_axes(ax)
        return figure, [ax]
    rows = math.ceil(panels / columns)
    width = _MARGIN_WIDTH + _PANEL_WIDTH * columns
    height = _MARGIN_HEIGHT + _PANEL_HEIGHT * rows
    figure = style.new_figure((width, height))
    axes = list(figure.subplots(rows, columns, sharey=True, squeeze=False).flat)
    for spare in axes[panels:]:
        spare.remove()
    return figure, axes[:panels]


def _draw_curves(
    ax: Axes, table: pd.DataFrame, draw: Draw, *, schemes: list[str], dashed: list[str]
) -> list[tuple[str, Curve]]:
    """One panel's curves, each with its name in the legend."""
    curves = []
    for variant, (point, at_point) in enumerate(_groups(table, dashed)):
        for scheme, rows in at_point.groupby("scheme", sort=False):
            look = style.line(schemes.index(scheme), variant if dashed else None)
            name = ", ".join(text for text in (scheme, point) if text)
            curves.append((name, draw(ax, rows, look)))
    return curves


def _legend_below(
    holder: Axes | Figure, curves: dict[str, Curve], note: str | None, *, is_wide: bool
) -> int:
    """Under the axes a legend can hide no curve. Returns its number of rows."""
    handles = [curve.handle for curve in curves.values()]
    names = [
        f"{name} ({curve.failed} drops failed)" if curve.failed else name
        for name, curve in curves.items()
    ]
    columns = 2 if is_wide or max(map(len, names)) <= _LONGEST_PAIRED_NAME else 1
    where: dict[str, Any]
    if isinstance(holder, Figure):
        where = {"loc": "outside lower center"}
    else:
        where = {"loc": "upper center", "bbox_to_anchor": (0.5, -0.16)}
    style.legend(
        holder, handles, names, ncols=columns, frameon=False, title=note, title_fontsize=8, **where
    )
    return math.ceil(len(names) / columns)


def _groups(table: pd.DataFrame, fields: list[str]) -> list[tuple[str, pd.DataFrame]]:
    """The rows for each value of these fields, with a title such as "antennas=100"."""
    if not fields:
        return [("", table)]
    groups = []
    for values, rows in table.groupby(fields, sort=False, dropna=False):
        title = ", ".join(f"{name}={value}" for name, value in zip(fields, values, strict=True))
        groups.append((title, rows))
    return groups
