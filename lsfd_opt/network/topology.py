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
# Neighbouring stations, or a function that finds them when the graph is first needed.
Neighbours: TypeAlias = Pairs | Callable[[], Pairs]

_NO_OUTPUT = -1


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
        neighbours: Neighbours,
        serving: Array | None = None,
    ) -> None:
        cell.flags.writeable = False
        pilot.flags.writeable = False
        self.stations = stations
        self.users = len(cell)
        self.cell = cell
        self.pilot = pilot
        self.cell_free = serving is not None
        self._neighbours = neighbours
        if serving is None:  # Each station serves the users of its own cell.
            serving = np.arange(stations)[:, None] == cell
        # As (stations, users), station by station. Most drops of a sweep need no more of the graph.
        self._serving_edges = np.nonzero(serving)

    @cached_property
    def graph(self) -> nx.Graph:
        import networkx as nx

        graph = nx.Graph()
        graph.add_nodes_from(("bs", bs) for bs in range(self.stations))
        for user, (home, pilot) in enumerate(np.transpose([self.cell, self.pilot]).tolist()):
            graph.add_node(("user", user), cell=home, pilot=pilot)
        pairs = self._neighbours() if callable(self._neighbours) else self._neighbours
        for bs, other in pairs:
            graph.add_edge(("bs", bs), ("bs", other), kind="neighbour")
        for bs, user in np.transpose(self._serving_edges).tolist():
            graph.add_edge(("bs", bs), ("user", user), kind="serving")
        return nx.freeze(graph)

    def neighbours(self, bs: int) -> list[int]:
        """Stations next to `bs`, across the wraparound too."""
        return self._adjacent(bs, kind="bs")

    def hops(self, bs: int, other: int) -> int:
        """Number of neighbour edges on the shortest path between two stations."""
        import networkx as nx

        start, end = self._checked_station(bs), self._checked_station(other)
        try:
            return int(nx.shortest_path_length(self._station_graph, start, end))
        except nx.NetworkXNoPath:
            raise InputError(f"No chain of neighbours joins stations {bs} and {other}.") from None

    def cells_within(self, bs: int, hops: int) -> list[int]:
        """Stations at most `hops` from `bs`, itself included."""
        import networkx as nx

        start = self._checked_station(bs)
        cutoff = inputs.integer("hops", hops)
        return sorted(nx.single_source_shortest_path_length(self._station_graph, start, cutoff))

    def users_of(self, bs: int, *, hops: int = 0) -> list[int]:
        """Users whose home is `bs`, or any station at most `hops` from it."""
        users = []
        for station in self.cells_within(bs, hops):
            users += [user for user in self.served_by(station) if self.cell[user] == station]
        return sorted(users)

    def served_by(self, bs: int) -> list[int]:
        """Users for whom `bs` makes a first-layer output."""
        return self._adjacent(bs, kind="user")

    def pilot_sharers(self, user: int) -> list[int]:
        """The other users on this user's pilot."""
        user = self._checked_user(user)
        return [other for other in self._users_by_pilot[int(self.pilot[user])] if other != user]

    def cluster(self, user: int) -> list[int]:
        """Stations from which this user's second layer may take an output."""
        taken = self._outputs.taken[:, self._checked_user(user)]
        return [int(bs) for bs in np.flatnonzero(taken != _NO_OUTPUT)]

    def _checked_station(self, bs: int) -> int:
        return inputs.integer("bs", bs, 0, self.stations - 1)

    def _checked_user(self, user: int) -> int:
        return inputs.integer("user", user, 0, self.users - 1)

    def _adjacent(self, bs: int, kind: str) -> list[int]:
        """The numbers of the "bs" or "user" nodes that share an edge with a station."""
        node = ("bs", self._checked_station(bs))
        return sorted(index for node_kind, index in self.graph[node] if node_kind == kind)

    @cached_property
    def _station_graph(self) -> nx.Graph:
        """Stations alone: a path through a shared user is no chain of neighbours."""
        import networkx as nx

        return nx.Graph({bs: self.neighbours(bs) for bs in range(self.stations)})

    @cached_property
    def _users_by_pilot(self) -> dict[int, list[int]]:
        groups: dict[int, list[int]] = {}
        for user, pilot in enumerate(self.pilot.tolist()):
            groups.setdefault(pilot, []).append(user)
        return groups

    @cached_property
    def _outputs(self) -> Outputs:
        station, user = self._serving_edges
        taken = np.full((self.stations, self.users), _NO_OUTPUT)
        if not self.cell_free:
            # As in the paper, a user takes each station's output for the user on the same pilot.
            for pilot, sharers in self._users_by_pilot.items():
                outputs_on_pilot = np.flatnonzero(self.pilot[user] == pilot)
                # A station with several users on the pilot offers the first one's output.
                offering, first = np.unique(station[outputs_on_pilot], return_index=True)
                taken[offering[:, None], sharers] = outputs_on_pilot[first, None]
        # An output that was made for the user itself comes before any other.
        taken[station, user] = np.arange(len(user))
        return Outputs(station, user, taken)


def outputs_of(topology: Topology) -> Outputs:
    """The index sets of the first and second layer, read off the graph's edges once."""
    return topology._outputs


def cluster_mask(topology: Topology) -> Array:
    """Boolean [bs, user]: whether the user's second layer may take an output from the station."""
    return np.asarray(topology._outputs.taken != _NO_OUTPUT)


def same_neighbours(topology: Topology) -> Neighbours:
    """For another Topology of these stations, without building either graph."""
    return topology._neighbours


def neighbour_pairs(topology: Topology) -> Pairs:
    """Each pair of neighbouring stations, once."""
    return list(topology._station_graph.edges)


def neighbours_from_gains(gain: Array, cell: Array) -> Pairs:
    """Without positions, join each user's home to the strongest other station that hears it."""
    other_gain = gain.copy()
    other_gain[cell, np.arange(len(cell))] = 0
    strongest_other = other_gain.argmax(axis=0)
    heard = other_gain.max(axis=0) > 0
    return list(zip(cell[heard].tolist(), strongest_other[heard].tolist(), strict=True))
