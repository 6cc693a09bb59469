"""What all plots share. Figures are made without pyplot, so no window or backend is needed."""

import io
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.legend import Legend

from lsfd_opt.files.atomic import atomic, target, warn_if_in_use
from lsfd_opt.inputs import PathLike
from lsfd_opt.network.labels import printable

# The size of text in legends, and of all text in a figure for print.
POINTS = 8
# Publishers refuse the default Type 3 fonts. Type 42 is TrueType.
_TRUE_TYPE: dict[Any, Any] = {"pdf.fonttype": 42, "ps.fonttype": 42}
SUFFIXES = (".png", ".pdf", ".svg")
# Okabe and Ito's palette, which colour-blind readers can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_MARKERS = "osD^v<>P"
_LINES = ("-", "--", ":", "-.", (0, (5, 1, 1, 1, 1, 1)), (0, (8, 2)))
# Beyond this ratio, the smallest value is hard to tell from zero on a linear axis.
_RATIO_FOR_LOG_AXIS = 30
# Values whose relative spread is below this differ only by the optimisers' tolerance.
_ROUNDING_SPREAD = 1e-6
# In a notebook, a figure for one column of print is enlarged to this width, so that it can be read.
_SCREEN_DPI = 100
_LEAST_SCREEN_PIXELS = 560


class _Shown(Figure):
    """Jupyter shows a plain Figure only once pyplot has been used."""

    def savefig(self, *args: Any, **kwargs: Any) -> None:
        with matplotlib.rc_context(_TRUE_TYPE):
            super().savefig(*args, **kwargs)

    def __repr__(self) -> str:
        return f"<Figure with {len(self.axes)} Axes>"

    def _repr_png_(self) -> bytes:
        buffer = io.BytesIO()
        dpi = max(_SCREEN_DPI, _LEAST_SCREEN_PIXELS / self.get_figwidth())
        self.savefig(buffer, format="png", dpi=dpi)
        return buffer.getvalue()


def new_figure(size: tuple[float, float]) -> Figure:
    return _Shown(figsize=size, layout="constrained")


def spans_decades(values: Any) -> bool:
    """Whether the positive values call for a logarithmic axis."""
    values = np.asarray(values)
    positive = values[values > 0]
    return bool(len(positive) and positive.max() >= _RATIO_FOR_LOG_AXIS * positive.min())


def widen(set_limits: Any, values: Any) -> None:
    """Values that differ only by rounding, such as SEs at a target, get an axis around them."""
    finite = np.asarray(values)[np.isfinite(values)]
    if len(finite) and np.ptp(finite) < _ROUNDING_SPREAD * finite.max():
        set_limits(0.9 * finite.max(), 1.1 * finite.max())


def new_axes(ax: Axes | None = None, size: tuple[float, float] = (5.6, 4.2)) -> tuple[Figure, Axes]:
    """The caller's axes and their figure, or new ones."""
    if ax is None:
        ax = new_figure(size).add_subplot()
    figure = ax.get_figure(root=True)
    assert figure is not None
    return figure, ax


def line(colour: int, line_style: int) -> dict[str, Any]:
    """The options of `Axes.plot` for a curve. Each colour has its own marker."""
    return {
        "color": COLOURS[colour % len(COLOURS)],
        "marker": _MARKERS[colour % len(_MARKERS)],
        "linestyle": _LINES[line_style % len(_LINES)],
    }


def legend(
    ax: Axes | Figure, handles: Sequence[Any], labels: Sequence[Sequence[str]], **options: Any
) -> Legend:
    """A legend from each label's lines. They stay plain text, whatever $ or leading _ they hold."""
    box = ax.legend(handles, ["x"] * len(labels), fontsize=POINTS, **options)
    for text, lines in zip(box.get_texts(), labels, strict=True):
        text.set(text="\n".join(map(printable, lines)), parse_math=False)
    return box


def save(figure: Figure, path: PathLike | None) -> Figure:
    if path is not None:
        path = target(path, SUFFIXES)
        with atomic(path) as stream, matplotlib.rc_context(_TRUE_TYPE):
            figure.savefig(stream, format=path.suffix[1:].lower(), dpi=150)
    return figure


def save_both(figure: Figure, stem: Path) -> None:
    """As PNG and PDF, laid out once."""
    for suffix in (".png", ".pdf"):
        with warn_if_in_use():
            save(figure, f"{stem}{suffix}")
        figure.set_layout_engine("none")
