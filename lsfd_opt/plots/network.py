"""Plots of one network and one solution."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PathCollection, PolyCollection
from matplotlib.figure import Figure

from lsfd_opt.decoding.solution import Solution
from lsfd_opt.inputs import Array, PathLike
from lsfd_opt.network.labels import printable
from lsfd_opt.network.layouts import Layout
from lsfd_opt.network.network import Network, check_network, positions
from lsfd_opt.plots import style

# Beyond these counts, names would overlap.
_MOST_TICKS = 40
_MOST_NAMED_USERS = 100
_LONGEST_TICK_NAME = 20
_MOST_LEVEL_CHARACTERS = 50  # Along the x axis, before the names are turned upright.
# Beyond these counts, markers shrink.
_MOST_LARGE_STATIONS = 40
_MOST_LARGE_MARKERS = 150
_MOST_LARGE_SERVING_DOTS = 60
# A user that is as good as switched off must not stretch the power axis over more decades.
_LEAST_POWER_SHARE = 1e-8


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
    _draw_bars(axes["power"], network, solution.power_mw, baseline=full.power_mw)
    handles = _draw_bars(axes["se"], network, solution.se, baseline=full.se)
    axes["power"].set_ylabel("Power (mW)")
    axes["se"].set(xlabel="User", ylabel="SE (bit/s/Hz)")

    all_powers = np.r_[solution.power_mw, full.power_mw]
    if style.spans_decades(all_powers):
        top = all_powers.max()
        least_positive = solution.power_mw[solution.power_mw > 0].min(initial=top)
        bottom = max(least_positive, _LEAST_POWER_SHARE * top)
        axes["power"].set(yscale="log", ylim=(bottom / 3, 2 * top))
    baseline = "Full power" if solution.station_power_mw is None else "Equal shares"
    _legend_above(axes["power"], dict(zip(["This solution", baseline], handles, strict=True)))
    return style.save(figure, path)


def _draw_bars(ax: Axes, network: Network, values: Array, *, baseline: Array) -> list[Any]:
    """A bar for each user, with a line across it at the baseline. Returns the two handles."""
    users = np.arange(network.users)
    half_width = 0.4
    bars = ax.bar(users, values, width=2 * half_width, color=style.COLOURS[0])
    marks = ax.hlines(baseline, users - half_width, users + half_width, color="black")
    _name_ticks(ax, "x", network.labels.user)
    return [bars, marks]


def _legend_above(ax: Axes, handles: dict[str, Any], **options: Any) -> None:
    """One row above the axes, from handles by their labels."""
    style.legend(
        ax,
        list(handles.values()),
        [[label] for label in handles],
        loc="lower center",
        bbox_to_anchor=(0.5, 1),
        ncols=len(handles),
        frameon=False,
        **options,
    )


def _xy(points: Array) -> Array:
    """Positions x + jy [...] as coordinates [..., 2]."""
    return np.stack([points.real, points.imag], axis=-1)


def _draw_map(ax: Axes, network: Network) -> None:
    layout, users = positions(network)
    if layout.corners.size:
        cells = list(_xy(layout.stations[:, None] + layout.corners))
        ax.add_collection(PolyCollection(cells, facecolors="none", edgecolors="0.55", lw=0.8))

    if network.pilot.max() < len(style.COLOURS):
        user_label = "User (colour: pilot)"
        colours = np.array(style.COLOURS)[network.pilot]
    else:
        user_label = "User"
        colours = np.full(network.users, style.COLOURS[0])
    station_size = 60 if network.stations <= _MOST_LARGE_STATIONS else 16
    user_size = 24 if network.stations + network.users <= _MOST_LARGE_MARKERS else 8.4

    handles: dict[str, Any] = {}
    handles["Base station"] = _draw_stations(
        ax, layout.stations, s=station_size, c="black", zorder=3
    )
    handles[user_label] = ax.scatter(users.real, users.imag, s=user_size, c=colours, zorder=4)
    # With wrap-around, a link ends at the copy of the station that is nearest to the user.
    nearest_copy = users - layout.offsets(users)
    homes = nearest_copy[network.cell, np.arange(network.users)]
    handles["Home link"] = _draw_links(ax, homes, users, colors="0.35", lw=0.8)
    if network.topology.cell_free:
        bs, user = np.nonzero(network.serving)
        opacity = min(0.6, 6 / len(bs) ** 0.5)  # The more links, the fainter.
        look = {"colors": colours[user], "lw": 0.5, "alpha": opacity, "zorder": 0}
        handles["Cluster"] = _draw_links(ax, nearest_copy[bs, user], users[user], **look)
    if network.users <= _MOST_NAMED_USERS:
        _name_users(ax, network.labels.user, users)

    # The limits are fixed now, around all links, so that other wrapped copies do not widen them.
    ax.autoscale_view()
    ax.set(xlabel="x (m)", ylabel="y (m)", aspect="equal", xlim=ax.get_xlim(), ylim=ax.get_ylim())
    if layout.periods.size:
        copies = (layout.stations + layout.shifts[1:, None]).ravel()
        handles["Wrapped copy"] = _draw_stations(ax, copies, s=station_size, c="0.8")
        _show_nearest_copies(ax, layout)
    _legend_above(ax, handles, columnspacing=0.8, handletextpad=0.3)


def _draw_stations(ax: Axes, stations: Array, **look: Any) -> PathCollection:
    return ax.scatter(stations.real, stations.imag, marker="^", **look)


def _draw_links(ax: Axes, stations: Array, users: Array, **look: Any) -> LineCollection:
    """A line between each pair of positions [link]."""
    ends = _xy(np.stack([stations, users], axis=1))
    lines = LineCollection(list(ends), **look)
    ax.add_collection(lines)
    return lines


def _name_users(ax: Axes, names: tuple[str, ...], users: Array) -> None:
    for name, position in zip(names, users, strict=True):
        ax.annotate(
            printable(name),
            xy=(position.real, position.imag),
            xytext=(3, 3),
            textcoords="offset points",
            fontsize=7,
            zorder=5,
            parse_math=False,
        )


def _show_nearest_copies(ax: Axes, layout: Layout) -> None:
    """Widen the view by a share of the stations' spacing, which is about width / sqrt(stations)."""
    share = 0.5 if layout.corners.size else 0.2
    for (low, high), set_limits in ((ax.get_xlim(), ax.set_xlim), (ax.get_ylim(), ax.set_ylim)):
        margin = share * abs(high - low) / np.sqrt(len(layout.stations))
        set_limits(low - margin, high + margin)


def _draw_gains(figure: Figure, ax: Axes, network: Network) -> None:
    gain_db = 10 * np.log10(np.where(network.gain > 0, network.gain, np.nan))
    image = ax.imshow(gain_db, aspect="auto", interpolation="nearest")
    figure.colorbar(image, ax=ax, label="Gain over noise for 1 mW (dB)")
    bs, user = np.nonzero(network.serving)
    size = 14 if network.users <= _MOST_LARGE_SERVING_DOTS else 2
    dots = ax.scatter(user, bs, s=size, c="white", edgecolors="black", lw=0.5)
    ax.set(xlabel="User", ylabel="Base station")
    _name_ticks(ax, "x", network.labels.user)
    _name_ticks(ax, "y", network.labels.bs)
    _legend_above(ax, {"Serving": dots})


def _name_ticks(ax: Axes, axis: str, labels: tuple[str, ...]) -> None:
    step = 1 + (len(labels) - 1) // _MOST_TICKS
    ticks = range(0, len(labels), step)
    names = [_shortened(printable(labels[tick])) for tick in ticks]
    is_crowded = axis == "x" and sum(map(len, names)) > _MOST_LEVEL_CHARACTERS
    set_ticks = ax.set_xticks if axis == "x" else ax.set_yticks
    set_ticks(ticks, names, fontsize=8, rotation=90 if is_crowded else 0, parse_math=False)


def _shortened(name: str) -> str:
    if len(name) <= _LONGEST_TICK_NAME:
        return name
    return name[: _LONGEST_TICK_NAME - len("..")] + ".."
