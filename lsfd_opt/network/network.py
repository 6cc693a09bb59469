"""The Network: a topology, each link's covariance, pilots and power limits."""

from __future__ import annotations

from dataclasses import dataclass

import networkx as nx
import numpy as np
from numpy.typing import ArrayLike

from lsfd_opt import inputs
from lsfd_opt.errors import InputError
from lsfd_opt.inputs import Array
from lsfd_opt.network.covariance import Covariance, checked_covariance
from lsfd_opt.network.fields import DEFAULTS, check_pilot_length
from lsfd_opt.network.labels import Labels, numbered
from lsfd_opt.network.layouts import Layout
from lsfd_opt.network.topology import Topology, neighbours_from_gains, outputs_of

# Fourth powers of received power must stay inside the range of a double.
_MAX_SNR = 1e40


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Network:
    """One network. Get it from `Scenario.drop`, `load_network` or `Network.from_covariance`.

    `dataclasses.replace(network, max_power_mw=...)` changes powers, `pilots` or `coherence`.

    Attributes:
        topology: the graph and its queries.
        pilot_power_mw, max_power_mw: [user].
        pilots, coherence: the paper's tau_p and tau_c, in symbols.
        labels: names for tables and files.
        notes: for a file, what was read and which defaults filled the gaps.
    """

    topology: Topology
    pilot_power_mw: Array
    max_power_mw: Array
    pilots: int
    coherence: int
    labels: Labels
    notes: tuple[str, ...] = ()
    # For the package's own use: each link's covariance, and a drawn network's geometry.
    links: Covariance
    layout: Layout | None = None
    user_points: Array | None = None

    def __post_init__(self) -> None:
        inputs.settle(
            self,
            pilot_power_mw=inputs.per_user("pilot_power_mw", self.pilot_power_mw, self.users),
            max_power_mw=inputs.per_user("max_power_mw", self.max_power_mw, self.users),
            pilots=inputs.integer("pilots", self.pilots, len(set(self.pilot.tolist()))),
            coherence=inputs.integer("coherence", self.coherence, 1),
        )
        check_pilot_length(self.pilots, self.coherence)
        peak = float(self.gain.max()) * float(max(*self.pilot_power_mw, *self.max_power_mw, 1))
        if not peak <= _MAX_SNR:
            raise InputError(
                "A link's SNR is above 400 dB. Check the units of gains, noise and powers."
            )

    @classmethod
    def from_covariance(
        cls,
        covariance: ArrayLike,
        *,
        pilot: ArrayLike,
        cell: ArrayLike | None = None,
        serving: ArrayLike | None = None,
        pilot_power_mw: ArrayLike = DEFAULTS["pilot_power_mw"],
        max_power_mw: ArrayLike = DEFAULTS["max_power_mw"],
        coherence: int = DEFAULTS["coherence"],
        pilots: int | None = None,
    ) -> Network:
        """Build a network from any covariances.

        Args:
            covariance: R[bs, user, M, M], divided by the noise power in mW. Zero is no link.
            pilot: each user's pilot [user].
            cell: each user's home station [user], from 0. Default: the strongest that serves it.
            serving: a boolean [bs, user] mask, which makes the network cell-free.
            pilot_power_mw, max_power_mw: one number or [user].
            coherence: symbols in a coherence block.
            pilots: pilot length in symbols. Default: the number of different pilots.
        """
        return assemble(
            checked_covariance(covariance),
            pilot=pilot,
            cell=cell,
            serving=serving,
            pilot_power_mw=pilot_power_mw,
            max_power_mw=max_power_mw,
            coherence=coherence,
            pilots=pilots,
        )

    @property
    def graph(self) -> nx.Graph:
        """The NetworkX graph; see `Topology`."""
        return self.topology.graph

    @property
    def stations(self) -> int:
        return self.topology.stations

    @property
    def users(self) -> int:
        return self.topology.users

    @property
    def antennas(self) -> int:
        return self.links.antennas

    @property
    def cell(self) -> Array:
        """Each user's home station [user]."""
        return self.topology.cell

    @property
    def pilot(self) -> Array:
        """Each user's pilot [user]."""
        return self.topology.pilot

    @property
    def gain(self) -> Array:
        """tr(R) / M as [bs, user]: the SNR at one antenna for 1 mW."""
        return self.links.gain

    @property
    def serving(self) -> Array:
        """Boolean [bs, user]: the graph's serving edges."""
        outputs = outputs_of(self.topology)
        mask = np.zeros(self.gain.shape, bool)
        mask[outputs.station, outputs.user] = True
        return mask

    @property
    def stations_m(self) -> Array:
        """Positions [bs, 2] of a drawn network."""
        return positions(self)[0].stations.view(float).reshape(-1, 2).copy()

    @property
    def users_m(self) -> Array:
        """Positions [user, 2] of a drawn network."""
        return positions(self)[1].view(float).reshape(-1, 2).copy()

    @property
    def distance_m(self) -> Array:
        """[bs, user], from the station's nearest image."""
        layout, users = positions(self)
        return np.asarray(abs(layout.offsets(users)))

    @property
    def angle_deg(self) -> Array:
        """[bs, user]: direction of the vector from the station's nearest image to the user."""
        layout, users = positions(self)
        return np.asarray(np.angle(layout.offsets(users), deg=True))

    def covariance(self, bs: int) -> Array:
        """R[user, M, M] at one station, divided by the noise power in mW."""
        return self.links.matrices(inputs.integer("bs", bs, 0, self.stations - 1))

    def within_hops(self, hops: int) -> Array:
        """A `decoding` mask [bs, user]: each user's cluster, cut to `hops` from its home."""
        near = np.zeros((self.stations, self.stations), bool)
        for home in np.unique(self.cell):
            near[self.topology.cells_within(home, hops), home] = True
        return np.asarray(near[:, self.cell] & (outputs_of(self.topology).taken >= 0))

    def strongest(self, count: int) -> Array:
        """A `decoding` mask [bs, user]: the `count` stations of each cluster with most gain."""
        offered = outputs_of(self.topology).taken >= 0
        rank = np.where(offered, -self.gain, 1).argsort(axis=0, kind="stable").argsort(axis=0)
        return np.asarray(offered & (rank < inputs.integer("count", count, 1)))

    def __repr__(self) -> str:
        kind = "Cell-free" if self.topology.cell_free else "Cellular"
        return (
            f"{kind} network: {self.stations} stations x {self.antennas} antennas, "
            f"{self.users} users, {self.pilots} pilots in {self.coherence} symbols"
        )


def positions(network: Network) -> tuple[Layout, Array]:
    """The layout and the users' points."""
    if network.layout is None or network.user_points is None:
        raise InputError("This network has no positions: only those drawn from a Scenario do.")
    return network.layout, network.user_points


def check_network(network: Network) -> None:
    inputs.instance("network", network, Network, "Use Scenario().drop(seed) or load_network(path)")


def assemble(
    links: Covariance,
    *,
    pilot: ArrayLike,
    cell: ArrayLike | None,
    serving: ArrayLike | None,
    pilot_power_mw: ArrayLike,
    max_power_mw: ArrayLike,
    coherence: int,
    pilots: int | None,
    neighbours: list[tuple[int, int]] | None = None,
) -> Network:
    """Build a network without positions from a user's index sets."""
    stations, users = links.gain.shape
    sequence = inputs.indices("pilot", pilot, users)
    served = None if serving is None else inputs.mask("serving", serving, (stations, users))
    if served is not None and not served.any(axis=0).all():
        raise InputError(f"serving gives user {served.any(axis=0).argmin()} no station. Add one.")
    if cell is None:
        home = np.where(True if served is None else served, links.gain, -1).argmax(axis=0)
    else:
        home = inputs.indices("cell", cell, users, stations)
    if served is not None:
        unserved = ~served[home, np.arange(users)]
        inputs.reject("cell", home, unserved, "That station is not among the user's serving ones")
    if neighbours is None:
        neighbours = neighbours_from_gains(links.gain, home)
    return Network(
        topology=Topology(stations, home, sequence, neighbours, served),
        pilot_power_mw=inputs.per_user("pilot_power_mw", pilot_power_mw, users),
        max_power_mw=inputs.per_user("max_power_mw", max_power_mw, users),
        pilots=len(np.unique(sequence)) if pilots is None else pilots,
        coherence=coherence,
        labels=numbered(stations, sequence),
        links=links,
    )
