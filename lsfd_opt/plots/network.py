"""Plots of one network and one solution."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.figure import Figure

from lsfd_opt.decoding.solution import Solution
from lsfd_opt.files.atomic import PathLike
from lsfd_opt.inputs import Array
from lsfd_opt.network.labels import printable
from lsfd_opt.network.network import Network, check_network, positions
from lsfd_opt.plots import style

_MOST_LABELS, _MOST_NUMBERS = 40, 100


def plot_network(
    network: Network, *, path: PathLike | None = None, ax: Axes | None = None
) -> Figure:
    """A map of stations and users, or the links' gains if the network has no positions.

    `path` may end in .png, .pdf or .svg.
    """
    check_network(network)
    figure, ax = style.new_axes(ax, (5.6, 5.4))
    if network.layout is None:
        _draw_gains(figure, ax, network)
    else:
        _draw_map(ax, network)
    return style.save(figure, path)


def plot_solution(network: Network, solution: Solution, full: Solution, path: PathLike) -> Figure:
    """The network, beside each user's power and SE against full power."""
    figure = style.new_figure((11.5, 5.4))
    axes = figure.subplot_mosaic([["network", "power"], ["network", "se"]])
    plot_network(network, ax=axes["network"])
    users = np.arange(network.users)
    for name, label, ours, theirs in (
        ("power", "Power (mW)", solution.power_mw, full.power_mw),
        ("se", "SE (bit/s/Hz)", solution.se, full.se),
    ):
        bars = axes[name].bar(users, ours, color=style.COLOURS[0])
        marks = axes[name].hlines(theirs, users - 0.4, users + 0.4, color="black")
        axes[name].set_ylabel(label)
        _name_ticks(axes[name], "x", network.labels.user)
    axes["se"].set_xlabel("User")
    if style.spans_decades(np.r_[solution.power_mw, full.power_mw]):
        top = max(solution.power_mw.max(), full.power_mw.max())
        least = max(solution.power_mw[solution.power_mw > 0].min(initial=top), 1e-8 * top)
        axes["power"].set(yscale="log", ylim=(least / 3, 2 * top))
    baseline = "Full power" if solution.station_power_mw is None else "Equal shares"
    where = {"loc": "lower center", "bbox_to_anchor": (0.5, 1), "ncols": 2, "frameon": False}
    style.legend(axes["power"], [bars, marks], ["This solution", baseline], **where)
    return style.save(figure, path)


def _xy(points: Array) -> Array:
    return np.stack([points.real, points.imag], axis=-1)


def _draw_map(ax: Axes, network: Network) -> None:
    layout, users = positions(network)
    stations = layout.stations
    if layout.corners.size:
        cells = list(_xy(stations[:, None] + layout.corners))
        ax.add_collection(PolyCollection(cells, facecolors="none", edgecolors="0.55", lw=0.8))
    size = 1 if network.stations + network.users <= 150 else 0.35
    by_pilot = network.pilot.max() < len(style.COLOURS)
    colours = np.array(style.COLOURS)[network.pilot * by_pilot]
    images = users - layout.offsets(users)

    def lines(bs: Array, user: Array, **look: Any) -> LineCollection:
        ends = list(_xy(np.stack([images[bs, user], users[user]], axis=1)))
        ax.add_collection(drawn := LineCollection(ends, **look), autolim=False)
        return drawn

    masts = ax.scatter(
        stations.real,
        stations.imag,
        s=60 if network.stations <= 40 else 16,
        c="black",
        marker="^",
        zorder=3,
    )
    dots = ax.scatter(users.real, users.imag, s=24 * size, c=colours, zorder=4)
    handles = [masts, dots, lines(network.cell, np.arange(network.users), colors="0.35", lw=0.8)]
    labels = ["Base station", "User (colour: pilot)" if by_pilot else "User", "Home link"]
    if network.topology.cell_free:
        bs, user = np.nonzero(network.serving)
        handles.append(
            lines(
                bs, user, colors=colours[user], lw=0.5, alpha=min(0.6, 6 / len(bs) ** 0.5), zorder=0
            )
        )
        labels.append("Cluster")
    for name, point in (
        zip(network.labels.user, users, strict=True) if network.users <= _MOST_NUMBERS else ()
    ):
        ax.annotate(
            printable(name),
            (point.real, point.imag),
            (3, 3),
            textcoords="offset points",
            fontsize=7,
            zorder=5,
            parse_math=False,
        )
    ax.autoscale_view()
    ax.set(xlabel="x (m)", ylabel="y (m)", aspect="equal", xlim=ax.get_xlim(), ylim=ax.get_ylim())
    if layout.periods.size:
        copies = (stations + layout.shifts[1:, None]).ravel()
        handles.append(
            ax.scatter(copies.real, copies.imag, s=masts.get_sizes(), c="0.8", marker="^")
        )
        labels.append("Wrapped copy")
        for limits, setter in ((ax.get_xlim(), ax.set_xlim), (ax.get_ylim(), ax.set_ylim)):
            margin = (0.5 if layout.corners.size else 0.2) * np.ptp(limits) / np.sqrt(len(stations))
            setter(limits[0] - margin, limits[1] + margin)
    where = {
        "loc": "lower center",
        "bbox_to_anchor": (0.5, 1),
        "ncols": len(labels),
        "columnspacing": 0.8,
    }
    style.legend(ax, handles, labels, frameon=False, handletextpad=0.3, **where)


def _draw_gains(figure: Figure, ax: Axes, network: Network) -> None:
    gain_db = 10 * np.log10(np.where(network.gain > 0, network.gain, np.nan))
    image = ax.imshow(gain_db, aspect="auto", interpolation="nearest")
    figure.colorbar(image, ax=ax, label="Gain over noise for 1 mW (dB)")
    bs, user = np.nonzero(network.serving)
    dots = ax.scatter(
        user, bs, s=14 if network.users <= 60 else 2, c="white", edgecolors="black", lw=0.5
    )
    ax.set(xlabel="User", ylabel="Base station")
    _name_ticks(ax, "x", network.labels.user)
    _name_ticks(ax, "y", network.labels.bs)
    style.legend(
        ax, [dots], ["Serving"], loc="lower center", bbox_to_anchor=(0.5, 1), frameon=False
    )


def _name_ticks(ax: Axes, axis: str, labels: tuple[str, ...]) -> None:
    ticks = range(0, len(labels), 1 + (len(labels) - 1) // _MOST_LABELS)
    names = [printable(labels[i]) for i in ticks]
    names = [name if len(name) <= 20 else name[:18] + ".." for name in names]
    rotation = 90 if axis == "x" and sum(map(len, names)) > 50 else 0
    setter = ax.set_xticks if axis == "x" else ax.set_yticks
    setter(ticks, names, fontsize=8, rotation=rotation, parse_math=False)
