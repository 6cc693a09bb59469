"""Pilot assignment and serving clusters."""

import networkx as nx
import numpy as np

from lsfd_opt.errors import InputError
from lsfd_opt.inputs import Array


def pilots_in_order(cell: Array) -> Array:
    """The paper's assignment [user]: the k-th user of each cell takes pilot k."""
    pilot = np.zeros(len(cell), int)
    for home in np.unique(cell):
        pilot[cell == home] = np.arange(np.count_nonzero(cell == home))
    return pilot


def greedy_pilots(gain: Array, cell: Array, pilots: int) -> Array:
    """Give each user in turn an unused pilot, or else the one that its home station hears least."""
    pilot = np.zeros(len(cell), int)
    heard = np.zeros((len(gain), pilots))
    for user, home in enumerate(cell):
        pilot[user] = user if user < pilots else heard[home].argmin()
        heard[:, pilot[user]] += gain[:, user]
    return pilot


def user_centric_clusters(gain: Array, cell: Array, pilot: Array) -> Array:
    """Serving mask [bs, user]: a station serves its home users and the strongest on each pilot."""
    serving = np.zeros(gain.shape, bool)
    serving[cell, np.arange(len(cell))] = True
    for sequence in np.unique(pilot):
        sharers = np.flatnonzero(pilot == sequence)
        serving[np.arange(len(gain)), sharers[gain[:, sharers].argmax(axis=1)]] = True
    return serving


def reuse_groups(stations: int, neighbours: list[tuple[int, int]], groups: int) -> Array:
    """Colour the stations [bs] with `groups` colours, keeping equal colours many hops apart."""
    colour = np.zeros(stations, int)
    if groups == 1:
        return colour
    graph = nx.empty_graph(stations)
    graph.add_edges_from(neighbours)
    for hops in range(1, groups + 1):
        found = _colouring(nx.power(graph, hops))
        if found.max() < groups:
            colour = found
        elif hops == 1:
            raise InputError(
                f"pilot_reuse={groups} leaves neighbours on the same pilots: the best colouring "
                f"found has {found.max() + 1} groups. Use that many, or turn wraparound off."
            )
        else:
            break
    for spare in range(colour.max() + 1, groups):
        colour[np.flatnonzero(colour == np.bincount(colour).argmax())[1::2]] = spare
    return colour


def _colouring(graph: nx.Graph) -> Array:
    tries = [nx.greedy_color(graph, "saturation_largest_first")] + [
        nx.greedy_color(graph, strategy, interchange=True)
        for strategy in ("largest_first", "smallest_last", "connected_sequential_bfs")
    ]
    best = min(tries, key=lambda colours: max(colours.values()))
    return np.array([best[node] for node in range(len(graph))])
