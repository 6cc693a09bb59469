"""The graph of stations and users, and the index sets that problems are assembled from."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

import numpy as np

from lsfd_opt import inputs
from lsfd_opt.errors import InputError
from lsfd_opt.inputs import Array

if TYPE_CHECKING:  # NetworkX is slow to load, and most solves ask the graph nothing.
    import networkx as nx

Pairs: TypeAlias = list[tuple[int, int]]


class Outputs(NamedTuple):
    """First-layer outputs, station by station.

    `station` and `user` [output] say who made each and for whom. `taken` [bs, user] is the output
    that a user's second layer may take from a station, or -1.
    """

    station: Array
    user: Array
    taken: Array


class Topology:
    """Who neighbours whom, who serves whom, and who shares a pilot. Get it as `network.topology`.

    Attributes:
        graph: a frozen `networkx.Graph`. Nodes are ("bs", i) and ("user", n); a user has the
            attributes `cell` and `pilot`; an edge's `kind` is "neighbour" or "serving".
        cell_free: whether a second layer takes the outputs made for its own user (True) or
            those made for each station's own user on the same pilot (False).
    """

    def __init__(
        self,
        stations: int,
        cell: Array,
        pilot: Array,
        neighbours: Pairs | Callable[[], Pairs],
        serving: Array | None = None,
    ) -> None:
        self.stations, self.users = stations, len(cell)
        self.cell, self.pilot = cell, pilot
        cell.flags.writeable = pilot.flags.writeable = False
        self.cell_free = serving is not None
        self._neighbours = neighbours
        # The serving edges, station by station. Most drops of a sweep need no more of the graph.
        self._edges = np.nonzero(
            np.arange(stations)[:, None] == cell if serving is None else serving
        )

    @cached_property
    def graph(self) -> nx.Graph:
        import networkx as nx

        graph = nx.Graph()
        graph.add_nodes_from(("bs", bs) for bs in range(self.stations))
        for user, (home, pilot) in enumerate(np.transpose([self.cell, self.pilot]).tolist()):
            graph.add_node(("user", user), cell=home, pilot=pilot)
        pairs = self._neighbours() if callable(self._neighbours) else self._neighbours
        graph.add_edges_from(((("bs", a), ("bs", b)) for a, b in pairs), kind="neighbour")
        served = np.transpose(self._edges).tolist()
        graph.add_edges_from(((("bs", bs), ("user", n)) for bs, n in served), kind="serving")
        return nx.freeze(graph)

    def neighbours(self, bs: int) -> list[int]:
        """Stations next to `bs`, across the wraparound too."""
        return self._adjacent(self._station(bs), "bs")

    def hops(self, bs: int, other: int) -> int:
        """Number of neighbour edges on the shortest path between two stations."""
        import networkx as nx

        try:
            ends = self._station(bs)[1], self._station(other)[1]
            return int(nx.shortest_path_length(self._cells, *ends))
        except nx.NetworkXNoPath:
            raise InputError(f"No chain of neighbours joins stations {bs} and {other}.") from None

    def cells_within(self, bs: int, hops: int) -> list[int]:
        """Stations at most `hops` from `bs`, itself included."""
        import networkx as nx

        start, cutoff = self._station(bs)[1], inputs.integer("hops", hops)
        return sorted(nx.single_source_shortest_path_length(self._cells, start, cutoff))

    def users_of(self, bs: int, *, hops: int = 0) -> list[int]:
        """Users whose home is `bs`, or any station at most `hops` from it."""
        return sorted(
            user
            for station in self.cells_within(bs, hops)
            for user in self.served_by(station)
            if self.graph.nodes["user", user]["cell"] == station
        )

    def served_by(self, bs: int) -> list[int]:
        """Users for whom `bs` makes a first-layer output."""
        return self._adjacent(self._station(bs), "user")

    def pilot_sharers(self, user: int) -> list[int]:
        """The other users on this user's pilot."""
        user = inputs.integer("user", user, 0, self.users - 1)
        return [n for n in self._on_pilot[self.graph.nodes["user", user]["pilot"]] if n != user]

    def cluster(self, user: int) -> list[int]:
        """Stations from which this user's second layer may take an output."""
        user = inputs.integer("user", user, 0, self.users - 1)
        return [int(bs) for bs in np.flatnonzero(self._outputs.taken[:, user] >= 0)]

    def _station(self, bs: int) -> tuple[str, int]:
        return "bs", inputs.integer("bs", bs, 0, self.stations - 1)

    def _adjacent(self, node: tuple[str, int], kind: str) -> list[int]:
        return sorted(index for other, index in self.graph[node] if other == kind)

    @cached_property
    def _cells(self) -> nx.Graph:
        """Stations alone: a path through a shared user is no chain of neighbours."""
        import networkx as nx

        return nx.Graph({bs: self.neighbours(bs) for bs in range(self.stations)})

    @cached_property
    def _on_pilot(self) -> dict[int, list[int]]:
        groups: dict[int, list[int]] = {}
        for user, pilot in enumerate(self.pilot.tolist()):
            groups.setdefault(pilot, []).append(user)
        return groups

    @cached_property
    def _outputs(self) -> Outputs:
        station, user = self._edges
        taken = np.full((self.stations, self.users), -1)
        if not self.cell_free:
            for pilot, sharers in self._on_pilot.items():
                made = np.flatnonzero(self.pilot[user] == pilot)
                # A station with several users on the pilot lends the first one's output.
                lenders, first = np.unique(station[made], return_index=True)
                taken[lenders[:, None], sharers] = made[first, None]
        taken[station, user] = np.arange(len(user))
        return Outputs(station, user, taken)


def outputs_of(topology: Topology) -> Outputs:
    """The index sets of the first and second layer, read off the graph's edges once."""
    return topology._outputs


def same_neighbours(topology: Topology) -> Pairs | Callable[[], Pairs]:
    """For another Topology of these stations, without building either graph."""
    return topology._neighbours


def neighbour_pairs(topology: Topology) -> list[tuple[int, int]]:
    return list(topology._cells.edges)


def neighbours_from_gains(gain: Array, cell: Array) -> list[tuple[int, int]]:
    """Without positions, join each user's home to the strongest other station that hears it."""
    others = gain.copy()
    others[cell, np.arange(len(cell))] = 0
    heard = others.max(axis=0) > 0
    return list(zip(cell[heard].tolist(), others.argmax(axis=0)[heard].tolist(), strict=True))
