"""What all plots share. Figures are made without pyplot, so no window or backend is needed."""

from collections.abc import Sequence
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from lsfd_opt.files.atomic import PathLike, atomic, target
from lsfd_opt.network.labels import printable

SUFFIXES = (".png", ".pdf", ".svg")
# Okabe and Ito's palette, which colour-blind readers can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_MARKERS = "osD^v<>P"
_LINES = ("-", "--", ":", "-.")


def new_axes(ax: Axes | None = None, size: tuple[float, float] = (5.6, 4.2)) -> tuple[Figure, Axes]:
    """The caller's axes and their figure, or new ones."""
    if ax is None:
        ax = Figure(figsize=size, layout="constrained").add_subplot()
    figure = ax.get_figure(root=True)
    assert figure is not None
    return figure, ax


def line(index: int) -> dict[str, Any]:
    """A line style that also reads in black and white."""
    cycles = {"color": COLOURS, "marker": _MARKERS, "linestyle": _LINES}
    return {name: values[index % len(values)] for name, values in cycles.items()}


def legend(ax: Axes, handles: Sequence[Any], labels: Sequence[str], **options: Any) -> None:
    """A legend whose labels stay plain text, whatever $ or leading _ they hold."""
    box = ax.legend(handles, ["x"] * len(labels), fontsize=8, **options)
    for text, label in zip(box.get_texts(), labels, strict=True):
        text.set(text=printable(label), parse_math=False)


def save(figure: Figure, path: PathLike | None) -> Figure:
    if path is not None:
        path = target(path, SUFFIXES)
        # Publishers refuse the default Type 3 fonts.
        with atomic(path) as stream, matplotlib.rc_context({"pdf.fonttype": 42}):
            figure.savefig(stream, format=path.suffix[1:].lower(), dpi=150)
    return figure
