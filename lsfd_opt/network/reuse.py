"""Pilot reuse: groups of cells, chosen so that cells on the same pilots are far apart.

This is graph colouring. A colouring is an array [bs] that gives each station's group, from 0.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from lsfd_opt.errors import InputError
from lsfd_opt.inputs import Array
from lsfd_opt.network.layouts import Layout
from lsfd_opt.network.topology import Pairs

if TYPE_CHECKING:  # NetworkX is slow to load, and most solves ask the graph nothing.
    import networkx as nx

# An exhaustive search can take exponential time. Seeds depend on where it gives up.
_MOST_BACKTRACKS = 5000
# Distances are rounded to micrometres, so that those which are equal on a grid compare equal.
_DISTANCE_DECIMALS = 6
_UNCOLOURED = -1


def reuse_groups(layout: Layout, neighbours: Pairs, groups: int) -> Array:
    """A group for each station [bs], with the least distance within a group as large as found.

    The greedy pattern wins a tie, so that seeds keep their networks.
    """
    stations = len(layout.stations)
    if groups == 1:
        return np.zeros(stations, int)
    distance_m = abs(layout.offsets(layout.stations)).round(_DISTANCE_DECIMALS)
    np.fill_diagonal(distance_m, np.inf)

    greedy = greedy_groups(stations, neighbours, groups)
    candidates = [greedy, *_tilings(layout, groups)]
    best = max(candidates, key=lambda colour: _reuse_distance(colour, distance_m, groups))
    best = _widened(best, distance_m, groups)

    greedy_count = greedy.max() + 1
    if greedy_count > groups and any(best[bs] == best[other] for bs, other in neighbours):
        raise InputError(
            f"pilot_reuse={groups} leaves neighbours on the same pilots: the best colouring "
            f"found has {greedy_count} groups. Use that many, or turn wraparound off."
        )
    return _use_every_group(best, groups)


def greedy_groups(stations: int, neighbours: Pairs, groups: int) -> Array:
    """Colours [bs] that keep equal ones many hops apart; more than `groups` if it finds no way."""
    import networkx as nx

    graph = nx.empty_graph(stations)
    graph.add_edges_from(neighbours)
    colour = _greedy_colouring(graph)
    for hops in range(2, groups + 1):
        # The graph's power joins all stations that are at most `hops` apart.
        wider = _greedy_colouring(nx.power(graph, hops))
        if wider.max() >= groups:
            break
        colour = wider
    return _use_every_group(colour, groups)


def _reuse_distance(colour: Array, distance_m: Array, groups: int) -> float:
    """The least distance between two stations of one colour, or 0 if there are too many colours."""
    if colour.max() >= groups:
        return 0
    same_colour = colour[:, None] == colour
    return float(distance_m[same_colour].min())


def _widened(colour: Array, distance_m: Array, groups: int) -> Array:
    """Ask for a colouring with a larger reuse distance, again and again until none is found."""
    while True:
        reuse_distance = _reuse_distance(colour, distance_m, groups)
        if reuse_distance == np.inf:  # Each station has a group to itself.
            return colour
        wider = _search_colouring(distance_m <= reuse_distance, groups)
        if wider is None:
            return colour
        colour = wider


def _use_every_group(colour: Array, groups: int) -> Array:
    """Number the colours without gaps, and give each spare one half of the largest group."""
    _, colour = np.unique(colour, return_inverse=True)
    for spare in range(colour.max() + 1, groups):
        largest_group = np.flatnonzero(colour == np.bincount(colour).argmax())
        colour[largest_group[1::2]] = spare
    return colour


def _greedy_colouring(graph: nx.Graph) -> Array:
    """The colouring with the fewest colours among those of four greedy strategies."""
    import networkx as nx

    colourings = [nx.greedy_color(graph, "saturation_largest_first")]
    for strategy in ("largest_first", "smallest_last", "connected_sequential_bfs"):
        colourings.append(nx.greedy_color(graph, strategy, interchange=True))
    best = min(colourings, key=lambda colours: max(colours.values()))
    return np.array([best[node] for node in range(len(graph))])


def _tilings(layout: Layout, groups: int) -> Iterator[Array]:
    """On a regular grid, each periodic colouring.

    A tile is `width` by `height` cells, each of its own colour. Each row of tiles lies `shift`
    cells further along than the one before.
    """
    if not layout.corners.size:
        return
    row, column = _grid_coordinates(layout)
    for shift in range(groups):
        for width in range(shift + 1, groups + 1):
            if groups % width != 0:
                continue
            height = groups // width
            row_of_tiles, row_in_tile = np.divmod(row, height)
            column_in_tile = (column - shift * row_of_tiles) % width
            yield column_in_tile + width * row_in_tile


def _grid_coordinates(layout: Layout) -> tuple[Array, Array]:
    """Whole numbers [bs] with station = first station + row * row_step + column * column_step."""
    # The sum of two adjacent corners leads to the neighbour across the side between them.
    column_step = layout.corners[-1] + layout.corners[0]
    row_step = layout.corners[0] + layout.corners[1]
    # Divided by column_step, a position is column + row * slant.
    position = (layout.stations - layout.stations[0]) / column_step
    slant = row_step / column_step
    row = np.round(position.imag / slant.imag).astype(int)
    column = np.round(position.real - row * slant.real).astype(int)
    return row, column


def _search_colouring(conflict: Array, groups: int) -> Array | None:
    """Colours that differ wherever `conflict` [bs, bs] holds, or None if a bounded search fails.

    It backtracks, always colouring the station with the fewest colours left (DSATUR).
    """
    stations = len(conflict)
    colour = np.full(stations, _UNCOLOURED)
    # [bs, colour]: how many of the stations in conflict with this one have that colour.
    blockers = np.zeros((stations, groups), int)
    # The coloured stations in order, each with the colours that it has yet to try.
    choices: list[tuple[int, list[int]]] = []
    for _ in range(stations + _MOST_BACKTRACKS):
        uncoloured = colour == _UNCOLOURED
        if not uncoloured.any():
            return colour
        blocked_colours = (blockers > 0).sum(axis=1)
        bs = int(np.where(uncoloured, blocked_colours, -1).argmax())
        # Unused colours are all alike, so the first of them is enough.
        first_unused = colour.max() + 1
        untried = np.flatnonzero(blockers[bs, : first_unused + 1] == 0).tolist()

        while not untried:  # A dead end: take back the latest choice.
            if not choices:
                return None
            bs, untried = choices.pop()
            blockers[conflict[bs], colour[bs]] -= 1
            colour[bs] = _UNCOLOURED

        colour[bs] = untried.pop(0)
        blockers[conflict[bs], colour[bs]] += 1
        choices.append((bs, untried))
    return None
