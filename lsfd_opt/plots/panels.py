"""Laying out a sweep's curves: panels or line styles for the points, and a legend below."""

import math
import textwrap
from collections.abc import Callable
from typing import Any, NamedTuple

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.legend import Legend

from lsfd_opt.errors import InputError
from lsfd_opt.network.labels import printable
from lsfd_opt.plots import style
from lsfd_opt.plots.looks import Look, colours_suffice
from lsfd_opt.plots.sizes import Size

# More would be too small to read, so their curves go into one panel.
_MOST_PANELS = 36
_MOST_COLUMNS = 3

# In inches, for the screen.
_PANEL_WIDTH = 3.1
_PANEL_HEIGHT = 2.6
_MARGIN_WIDTH = 0.8
_MARGIN_HEIGHT = 0.6
# In inches, for print. A panel's height includes its labels.
_LEAST_PRINTED_WIDTH = 2.2
_PRINTED_HEIGHT = 2.5
_LEAST_PRINTED_HEIGHT = 1.2
_PRINTED_LINE_WIDTH = 1.0  # In points.

# A legend may take this share of the figure's width, or less if it is centred under the axes.
_LEGEND_SHARE = 0.97
_LEGEND_SHARE_UNDER_AXES = 0.85
# Handles are long enough to show a whole dash pattern.
_LEGEND = {
    "frameon": False,
    "handlelength": 2.5,
    "handletextpad": 0.5,
    "columnspacing": 0.8,
    "labelspacing": 0.3,
}
_WRAP_TO = 0.9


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
    looks: dict[str, Look],
    across: list[str],
    dashed: list[str],
    x_label: str,
    y_label: str,
    note: str | None = None,
    size: Size | None = None,
    ax: Axes | None = None,
) -> Figure:
    """A panel for each value of the fields `across`, and a line style for each of `dashed`."""
    if ax is not None and size is not None:
        raise InputError("size has no effect on your own axes. Leave out size or ax.")
    if ax is not None or len(_groups(table, across)) > _MOST_PANELS:
        dashed = across + dashed
        across = []
    if dashed and any("linestyle" in look.own for look in looks.values()):
        raise InputError(
            f"Here the line style shows {dashed[0]}. Plot one value, or leave linestyle out."
        )
    if dashed and not colours_suffice(looks):
        looks = {name: look._replace(colour=i) for i, (name, look) in enumerate(looks.items())}
    panels = _groups(table, across)
    columns = _column_count(len(panels), size)
    figure, axes = _new_grid(len(panels), columns, size, ax)

    curves: dict[str, Curve] = {}
    for panel, (title, rows) in zip(axes, panels, strict=True):
        for name, curve in _draw_curves(panel, rows, draw, looks=looks, dashed=dashed):
            failed_before = curves[name].failed if name in curves else 0
            curves[name] = Curve(curve.handle, curve.failed + failed_before)
        panel.grid(alpha=0.3)
        panel.set_xlabel(x_label, parse_math=False)
        if title:
            panel.set_title(printable(title), fontsize=9, parse_math=False)
        if size is not None:
            _set_for_print(panel)
    for panel in axes[::columns]:
        panel.set_ylabel(y_label, parse_math=False)

    holder = axes[0] if len(axes) == 1 and size is None else figure
    legend = _legend_below(holder, figure, curves, note)
    if ax is None:  # The caller's own figure keeps its size.
        _make_room(figure, legend, size, rows=math.ceil(len(axes) / columns))
    return figure


def _column_count(panels: int, size: Size | None) -> int:
    columns = 2 if panels == 4 else min(panels, _MOST_COLUMNS)  # Four make a square.
    if size is None:
        return columns
    return max(1, min(columns, int(size.width // _LEAST_PRINTED_WIDTH)))


def _new_grid(
    panels: int, columns: int, size: Size | None, ax: Axes | None
) -> tuple[Figure, list[Axes]]:
    rows = math.ceil(panels / columns)
    if size is not None:
        inches = size.width, size.height or _PRINTED_HEIGHT * rows
    elif panels > 1:
        inches = _MARGIN_WIDTH + _PANEL_WIDTH * columns, _MARGIN_HEIGHT + _PANEL_HEIGHT * rows
    else:
        figure, ax = style.new_axes(ax)
        return figure, [ax]
    figure = style.new_figure(inches)
    axes = list(figure.subplots(rows, columns, sharey=True, squeeze=False).flat)
    for spare in axes[panels:]:
        spare.remove()
    return figure, axes[:panels]


def _draw_curves(
    ax: Axes, table: pd.DataFrame, draw: Draw, *, looks: dict[str, Look], dashed: list[str]
) -> list[tuple[str, Curve]]:
    """One panel's curves, each with its name in the legend."""
    curves = []
    for variant, (point, at_point) in enumerate(_groups(table, dashed)):
        for scheme, rows in at_point.groupby("scheme", sort=False):
            look = looks[scheme]
            line = style.line(look.colour, variant if dashed else look.line_style) | dict(look.own)
            name = ", ".join(text for text in (look.name, point) if text)
            curves.append((name, draw(ax, rows, line)))
    return curves


def _set_for_print(ax: Axes) -> None:
    ax.tick_params(which="both", labelsize=style.POINTS)
    offsets = ax.xaxis.get_offset_text(), ax.yaxis.get_offset_text()
    for text in (ax.xaxis.label, ax.yaxis.label, ax.title, *offsets):
        text.set_fontsize(style.POINTS)
    for line in ax.lines:
        line.set_linewidth(_PRINTED_LINE_WIDTH)


def _legend_below(
    holder: Axes | Figure, figure: Figure, curves: dict[str, Curve], note: str | None
) -> Legend:
    """Under the axes a legend can hide no curve. It takes as many columns as fit, and names that
    do not fit into one column are wrapped.
    """
    handles = [curve.handle for curve in curves.values()]
    names = [
        printable(f"{name} ({curve.failed} drops failed)" if curve.failed else name)
        for name, curve in curves.items()
    ]
    options: dict[str, Any] = {**_LEGEND, "title": note, "title_fontsize": style.POINTS}
    if isinstance(holder, Figure):
        options |= {"loc": "outside lower center"}
        room = _LEGEND_SHARE * figure.bbox.width
    else:
        options |= {"loc": "upper center", "bbox_to_anchor": (0.5, -0.16)}
        grid = holder.get_gridspec()  # The user's own axes may stand beside others.
        room = _LEGEND_SHARE_UNDER_AXES * figure.bbox.width / (grid.ncols if grid else 1)

    columns = min(len(names), _MOST_COLUMNS)
    characters = max(len(text) for text in [*names, note or ""])
    while True:
        lines = [textwrap.wrap(name, characters) for name in names]
        legend = style.legend(holder, handles, lines, ncols=columns, **options)
        if legend.get_window_extent().width <= room or characters == 1:
            return legend
        legend.remove()
        if columns > 1:
            columns -= 1
        else:
            characters = max(1, int(_WRAP_TO * characters))
            options["title"] = note and textwrap.fill(note, characters)


def _make_room(figure: Figure, legend: Legend, size: Size | None, *, rows: int) -> None:
    """Add the legend's height to the figure's, unless the user has fixed that."""
    legend_inches = legend.get_window_extent().height / figure.dpi
    if size is None or size.height is None:
        figure.set_figheight(figure.get_figheight() + legend_inches)
    elif size.height < (needed := legend_inches + _LEAST_PRINTED_HEIGHT * rows):
        raise InputError(
            f"These curves and their legend need a height of {math.ceil(10 * needed) / 10} inches. "
            "Give that, or only a width."
        )


def _groups(table: pd.DataFrame, fields: list[str]) -> list[tuple[str, pd.DataFrame]]:
    """The rows for each value of these fields, with a title such as "antennas=100"."""
    if not fields:
        return [("", table)]
    groups = []
    for values, rows in table.groupby(fields, sort=False, dropna=False):
        title = ", ".join(f"{name}={value}" for name, value in zip(fields, values, strict=True))
        groups.append((title, rows))
    return groups
