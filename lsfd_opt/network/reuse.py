"""Pilot reuse: groups of cells, chosen so that cells on the same pilots are far apart."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from lsfd_opt.errors import InputError
from lsfd_opt.inputs import Array
from lsfd_opt.network.layouts import Layout

if TYPE_CHECKING:  # NetworkX is slow to load, and most solves ask the graph nothing.
    import networkx as nx

_MOST_BACKTRACKS = 5000


def reuse_groups(layout: Layout, neighbours: list[tuple[int, int]], groups: int) -> Array:
    """A group for each station [bs], with the least distance within a group as large as found.

    The greedy pattern wins a tie, so that seeds keep their networks.
    """
    count = len(layout.stations)
    if groups == 1:
        return np.zeros(count, int)
    distance = abs(layout.offsets(layout.stations)).round(6)
    np.fill_diagonal(distance, np.inf)

    def spacing(colour: Array) -> float:
        return float(distance[colour[:, None] == colour].min()) if colour.max() < groups else 0

    greedy = greedy_groups(count, neighbours, groups)
    best = max([greedy, *_tilings(layout, groups)], key=spacing)
    while spacing(best) < np.inf and (wider := _search(distance <= spacing(best), groups)).size:
        best = wider
    if greedy.max() >= groups and any(best[a] == best[b] for a, b in neighbours):
        raise InputError(
            f"pilot_reuse={groups} leaves neighbours on the same pilots: the best colouring "
            f"found has {greedy.max() + 1} groups. Use that many, or turn wraparound off."
        )
    return _use_all(best, groups)


def greedy_groups(stations: int, neighbours: list[tuple[int, int]], groups: int) -> Array:
    """Colours [bs] that keep equal ones many hops apart; more than `groups` if it finds no way."""
    import networkx as nx

    graph = nx.empty_graph(stations)
    graph.add_edges_from(neighbours)
    colour = _colouring(graph)
    for hops in range(2, groups + 1):
        found = _colouring(nx.power(graph, hops))
        if found.max() >= groups:
            break
        colour = found
    return _use_all(colour, groups)


def _use_all(colour: Array, groups: int) -> Array:
    colour = np.unique(colour, return_inverse=True)[1]
    for spare in range(colour.max() + 1, groups):
        colour[np.flatnonzero(colour == np.bincount(colour).argmax())[1::2]] = spare
    return colour


def _colouring(graph: nx.Graph) -> Array:
    import networkx as nx

    tries = [nx.greedy_color(graph, "saturation_largest_first")] + [
        nx.greedy_color(graph, strategy, interchange=True)
        for strategy in ("largest_first", "smallest_last", "connected_sequential_bfs")
    ]
    best = min(tries, key=lambda colours: max(colours.values()))
    return np.array([best[node] for node in range(len(graph))])


def _tilings(layout: Layout, groups: int) -> Iterator[Array]:
    """On a regular grid, each periodic pattern: tiles of width x height, their rows shifted."""
    if not layout.corners.size:
        return
    first, second = (layout.corners + np.roll(layout.corners, -1))[[-1, 0]]
    place = (layout.stations - layout.stations[0]) / first
    row = np.round(place.imag / (second / first).imag).astype(int)
    column = np.round(place.real - row * (second / first).real).astype(int)
    for shift in range(groups):
        for width in (w for w in range(shift + 1, groups + 1) if groups % w == 0):
            tile, inside = np.divmod(row, groups // width)
            yield (column - shift * tile) % width + width * inside


def _search(conflict: Array, groups: int) -> Array:
    """Colours that differ wherever `conflict` [bs, bs] holds, or none if a bounded search fails.

    It backtracks, always colouring the station with the fewest colours left.
    """
    count = len(conflict)
    colour, blocked = np.full(count, -1), np.zeros((count, groups), int)
    trail: list[tuple[int, list[int]]] = []
    for _ in range(count + _MOST_BACKTRACKS):
        if (colour >= 0).all():
            return colour
        bs = int(np.where(colour < 0, (blocked > 0).sum(axis=1), -1).argmax())
        # Unused colours are all alike, so one of them is enough.
        trail.append((bs, np.flatnonzero(blocked[bs, : colour.max() + 2] == 0).tolist()))
        while not trail[-1][1]:
            trail.pop()
            if not trail:
                return colour[:0]
            bs = trail[-1][0]
            blocked[conflict[bs], colour[bs]] -= 1
            colour[bs] = -1
        colour[bs] = trail[-1][1].pop(0)
        blocked[conflict[bs], colour[bs]] += 1
    return colour[:0]
