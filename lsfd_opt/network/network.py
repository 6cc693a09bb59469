"""The Network: a topology, each link's covariance, pilots and power limits."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from lsfd_opt import inputs
from lsfd_opt.errors import InputError
from lsfd_opt.inputs import Array
from lsfd_opt.network import assignment, plausible, samples
from lsfd_opt.network.covariance import Covariance, checked_covariance
from lsfd_opt.network.fields import DEFAULTS, LOS_PHASES, POWER_FIELDS, check_pilot_length
from lsfd_opt.network.index_sets import numbered_pilots, topology_for
from lsfd_opt.network.labels import Labels, numbered, with_pilots
from lsfd_opt.network.layouts import Layout
from lsfd_opt.network.notes import Notes
from lsfd_opt.network.settings import Settings
from lsfd_opt.network.topology import Pairs, Topology, cluster_mask, outputs_of, same_neighbours

if TYPE_CHECKING:  # NetworkX is slow to load, and most solves ask the graph nothing.
    import networkx as nx

# Fourth powers of received power must stay inside the range of a double.
_MAX_SNR = 1e40


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Network:
    """One network. Get it from `Scenario.drop`, `load_network`, or a `from_` method below.

    Attributes:
        topology: the graph and its queries.
        pilot_power_mw, max_power_mw: [user].
        station_power_mw: each station's limit in the downlink [bs].
        los, los_phase: the line of sight [bs, user, antenna] or None, and its phase.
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
    station_power_mw: Array = DEFAULTS["station_power_mw"]
    los: Array | None = None
    los_phase: str = DEFAULTS["los_phase"]
    # For the package's own use: each link's scattered part, and a drawn network's geometry.
    links: Covariance
    layout: Layout | None = None
    user_points: Array | None = None

    def __post_init__(self) -> None:
        pilots_in_use = len(set(self.pilot.tolist()))
        inputs.set_frozen(
            self,
            pilot_power_mw=inputs.per_user("pilot_power_mw", self.pilot_power_mw, self.users),
            max_power_mw=inputs.per_user("max_power_mw", self.max_power_mw, self.users),
            pilots=inputs.integer("pilots", self.pilots, low=pilots_in_use),
            coherence=inputs.integer("coherence", self.coherence, low=1),
            station_power_mw=inputs.per_station(self.station_power_mw, self.stations),
            los=_checked_los(self.los, self.links),
            los_phase=inputs.choice("los_phase", self.los_phase, LOS_PHASES),
        )
        check_pilot_length(self.pilots, self.coherence)
        # At least 1 mW, so that the gains themselves stay in range too.
        peak_power_mw = float(max(self.pilot_power_mw.max(), self.max_power_mw.max(), 1))
        peak_snr = float(self.gain.max()) * peak_power_mw
        if not peak_snr <= _MAX_SNR:  # A NaN fails too.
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
        los: ArrayLike | None = None,
        los_phase: str | None = None,
    ) -> Network:
        """Build a network from any covariances. A link is h = m exp(j phase) + CN(0, R).

        Args:
            covariance: R[bs, user, M, M], divided by the noise power in mW. Zero is no link.
            pilot: each user's pilot [user].
            cell: each user's home station [user], from 0. Default: the strongest that serves it.
            serving: a boolean [bs, user] mask, "all" or "user-centric". It makes it cell-free.
            pilot_power_mw, max_power_mw: one number or [user].
            coherence: symbols in a coherence block.
            pilots: pilot length in symbols. Default: the number of different pilots.
            los: m[bs, user, M], in the root of R's unit. None is Rayleigh fading.
            los_phase: "fixed" (the default), or random and "known" or "unknown" to the station.
        """
        options: dict[str, Any] = {
            "pilot_power_mw": pilot_power_mw,
            "max_power_mw": max_power_mw,
            "coherence": coherence,
            "pilots": pilots,
        }
        if los_phase:
            options["los_phase"] = los_phase
        settings = Settings(options, Notes(log_only=True))
        links = checked_covariance(covariance)
        source = plausible.Source("covariance", absolute="divide it by the noise power in mW.")
        return assemble(links, settings, source, pilot=pilot, cell=cell, serving=serving, los=los)

    @classmethod
    def from_gains(
        cls,
        gain: ArrayLike,
        *,
        antennas: int | None = None,
        noise_dbm: float | None = None,
        pilot: ArrayLike | None = None,
        cell: ArrayLike | None = None,
        serving: ArrayLike | None = None,
        angle_deg: ArrayLike | None = None,
        **fields: Any,
    ) -> Network:
        """Build a network from linear gains [bs, user], where 0 is no link.

        Args:
            antennas, noise_dbm: required. Gains already over noise per mW take noise_dbm=0.
            pilot: numbers [user], or a matrix of sequences. Default: the k-th user of a cell has
                pilot k; with `pilots` or `serving`, they are assigned greedily.
            cell, serving: as in `from_covariance`.
            angle_deg: [bs, user], for correlated fading. Default: uncorrelated.
            **fields: as in `load_network`.
        """
        settings = Settings({"antennas": antennas, "noise_dbm": noise_dbm, **fields}, Notes())
        settings.require("antennas", "noise_dbm")
        values = inputs.numeric("gain", gain, allow_complex=True)
        if values.ndim != 2 or not values.size:
            raise InputError(f"gain has shape {values.shape}. Give [bs, user].")
        source = plausible.Source("gain", noise_dbm=settings.get("noise_dbm"))
        if angle_deg is not None:
            angle_deg = inputs.finite("angle_deg", angle_deg)
            inputs.shaped("angle_deg", angle_deg, values.shape, "[bs, user]")
            plausible.check_angles("angle_deg", angle_deg, settings.notes)
        gain_over_noise = plausible.over_noise(values, "gain", source, settings.notes)
        links = settings.links(gain_over_noise, angle_deg, lacking="No angle_deg")
        pilot, sequence_length = numbered_pilots(pilot, users=values.shape[1])
        settings.stored["pilots"] = sequence_length
        return assemble(links, settings, source, pilot=pilot, cell=cell, serving=serving)

    @classmethod
    def from_samples(
        cls,
        channel: ArrayLike,
        *,
        noise_dbm: float | None = None,
        pilot: ArrayLike | None = None,
        cell: ArrayLike | None = None,
        serving: ArrayLike | None = None,
        **fields: Any,
    ) -> Network:
        """Build a network from complex samples h of each link, whose covariance is mean(h h^H).

        `monte_carlo` draws from the samples. The SINR's formula needs independent links, so each
        link draws its own sample and a uniform phase. `closed_form` gives the Gaussian channel
        with the same covariance. The estimators are the linear ones for that covariance.

        Args:
            channel: h[sample, bs, user, antenna]. |h|^2 is a linear gain, such as 1e-12, and a
                link of zeros is no link. Give at least ten independent samples for each antenna.
            noise_dbm: required. Samples already over noise per mW take noise_dbm=0.
            pilot, cell, serving: as in `from_gains`.
            **fields: pilots, coherence and the powers, as in `load_network`.
        """
        settings = Settings({"noise_dbm": noise_dbm, **fields}, Notes())
        settings.require("noise_dbm")
        source = plausible.Source("channel", noise_dbm=settings.get("noise_dbm"))
        links = samples.sampled_links(channel, source)
        samples.check_plausible(links, source, settings.notes)
        pilot, sequence_length = numbered_pilots(pilot, users=links.gain.shape[1])
        settings.stored["pilots"] = sequence_length
        return assemble(links, settings, source, pilot=pilot, cell=cell, serving=serving)

    def replace(
        self,
        *,
        pilot: ArrayLike | None = None,
        serving: ArrayLike | None = None,
        cell: ArrayLike | None = None,
        pilot_power_mw: ArrayLike | None = None,
        max_power_mw: ArrayLike | None = None,
        station_power_mw: ArrayLike | None = None,
        pilots: int | None = None,
        coherence: int | None = None,
    ) -> Network:
        """A copy with these changed, and the same links, positions and labels.

        The pilot length grows if `pilot` needs it. A user whom `serving` takes from its home
        moves to its strongest serving station.
        """
        options = {
            "pilot_power_mw": pilot_power_mw,
            "max_power_mw": max_power_mw,
            "station_power_mw": station_power_mw,
            "pilots": pilots,
            "coherence": coherence,
        }
        changes: dict[str, Any] = {
            name: value for name, value in options.items() if value is not None
        }
        if pilot is not None or serving is not None or cell is not None:
            topology = self._changed_topology(pilot=pilot, serving=serving, cell=cell)
            changes["topology"] = topology
            changes["labels"] = with_pilots(self.labels, self.pilot, topology.pilot)
            if pilots is None:
                changes["pilots"] = max(self.pilots, len(np.unique(topology.pilot)))
        return dataclasses.replace(self, **changes)

    def _changed_topology(
        self, *, pilot: ArrayLike | None, serving: ArrayLike | None, cell: ArrayLike | None
    ) -> Topology:
        """The graph with these changed. What is None stays as it is, as far as it can."""
        if serving is None and self.topology.cell_free:
            serving = self.serving
        if cell is None and serving is not None and not isinstance(serving, str):
            mask = inputs.mask("serving", serving, (self.stations, self.users))
            keeps_home = mask[self.cell, np.arange(self.users)]
            cell = np.where(keeps_home, self.cell, assignment.strongest_station(self.gain, mask))
        return topology_for(
            self.gain,
            pilot=self.pilot if pilot is None else pilot,
            cell=self.cell if cell is None else cell,
            serving=serving,
            pilots=None,
            notes=Notes(),
            neighbours=same_neighbours(self.topology),
        )

    @property
    def graph(self) -> nx.Graph:
        """The NetworkX graph; see `Topology`."""
        return self.topology.graph

    @property
    def stations(self) -> int:
        """The number of base stations."""
        return self.topology.stations

    @property
    def users(self) -> int:
        """The number of users in all."""
        return self.topology.users

    @property
    def antennas(self) -> int:
        """M, the number of antennas at each station."""
        return self.links.antennas

    @property
    def cell(self) -> Array:
        """Each user's home station [user]."""
        return self.topology.cell

    @property
    def pilot(self) -> Array:
        """Each user's pilot [user]."""
        return self.topology.pilot

    @cached_property
    def gain(self) -> Array:
        """(tr R + |m|^2) / M as [bs, user]: the SNR at one antenna for 1 mW."""
        return _total_gain(self.links, self.los)

    @property
    def serving(self) -> Array:
        """Boolean [bs, user]: whether the station makes an output for the user."""
        outputs = outputs_of(self.topology)
        mask = np.zeros(self.gain.shape, bool)
        mask[outputs.station, outputs.user] = True
        return mask

    @property
    def stations_m(self) -> Array:
        """Positions [bs, 2] of a drawn network."""
        layout, _ = positions(self)
        return _coordinates(layout.stations)

    @property
    def users_m(self) -> Array:
        """Positions [user, 2] of a drawn network."""
        _, users = positions(self)
        return _coordinates(users)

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
        """The scattered part R[user, M, M] at one station, divided by the noise power in mW."""
        return self.links.matrices(inputs.integer("bs", bs, 0, self.stations - 1))

    def within_hops(self, hops: int) -> Array:
        """A `decoding` mask [bs, user]: each user's cluster, cut to `hops` from its home."""
        near = np.zeros((self.stations, self.stations), bool)
        for home in np.unique(self.cell):
            near[self.topology.cells_within(home, hops), home] = True
        return np.asarray(near[:, self.cell] & cluster_mask(self.topology))

    def strongest(self, count: int) -> Array:
        """A `decoding` mask [bs, user]: the `count` stations of each cluster with most gain."""
        count = inputs.integer("count", count, low=1)
        in_cluster = cluster_mask(self.topology)
        strongest_first = np.where(in_cluster, -self.gain, np.inf).argsort(axis=0, kind="stable")
        rank = strongest_first.argsort(axis=0)
        return np.asarray(in_cluster & (rank < count))

    def __repr__(self) -> str:
        fading = "" if self.los is None else f", line of sight with {self.los_phase} phase"
        if isinstance(self.links, samples.SampledCovariance):
            fading = f", {self.links.count} channel samples"
        kind = "Cell-free" if self.topology.cell_free else "Cellular"
        return (
            f"{kind} network: {self.stations} stations x {self.antennas} antennas, "
            f"{self.users} users, {self.pilots} pilots in {self.coherence} symbols{fading}"
        )


def positions(network: Network) -> tuple[Layout, Array]:
    """The layout and the users' points."""
    if network.layout is None or network.user_points is None:
        raise InputError("This network has no positions: only those drawn from a Scenario do.")
    return network.layout, network.user_points


def has_samples(network: Network) -> bool:
    """Whether the links are a user's channel samples, which need not be Gaussian."""
    return isinstance(network.links, samples.SampledCovariance)


def check_network(network: Network) -> None:
    inputs.instance("network", network, Network, "Use Scenario().drop(seed) or load_network(path)")


def assemble(
    links: Covariance,
    settings: Settings,
    source: plausible.Source | None,
    *,
    pilot: Any,
    cell: Any,
    serving: Any,
    los: Any = None,
    labels: Labels | None = None,
    neighbours: Pairs | None = None,
    start: int = 0,
) -> Network:
    """Build a network without positions from a user's data.

    Args:
        source: where the gains came from. None skips the check that they are plausible.
        start: the first number of the stations, users and pilots that `labels` does not name.
    """
    notes = settings.notes
    if isinstance(links, samples.SampledCovariance):
        notes.append(samples.description(links))
    links, los, los_phase = settings.line_of_sight(links, los)
    los = _checked_los(los, links)
    gain = _total_gain(links, los)
    pilots = settings.get("pilots")
    if settings.has("serving"):
        serving = settings.get("serving")
    topology = topology_for(
        gain,
        pilot=pilot,
        cell=cell,
        serving=serving,
        pilots=pilots,
        notes=notes,
        neighbours=neighbours,
    )
    if pilots is None:
        pilots = len(np.unique(topology.pilot))
    labels = _completed_labels(labels, topology, start)
    powers = {name: settings.get(name) for name in (*POWER_FIELDS, "station_power_mw")}
    coherence = settings.get("coherence")
    settings.check_all_used()
    settings.note_defaults()

    network = Network(
        topology=topology,
        pilots=pilots,
        coherence=coherence,
        labels=labels,
        links=links,
        los=los,
        los_phase=los_phase,
        **powers,
    )
    if source is not None:
        plausible.check_snr(gain, network.max_power_mw, labels, source, notes)
    inputs.set_frozen(network, notes=tuple(notes))  # Last, since that check may add a note.
    return network


def _completed_labels(labels: Labels | None, topology: Topology, start: int) -> Labels:
    """The user's labels, with numbers from `start` for each kind that is empty."""
    numbers = numbered(topology.stations, topology.pilot, start)
    if labels is None:
        return numbers
    given = {kind: names for kind, names in vars(labels).items() if names}
    return dataclasses.replace(numbers, **given)


def _coordinates(points: Array) -> Array:
    """[point, 2] from points x + jy."""
    return np.column_stack([points.real, points.imag])


def _checked_los(los: Any, links: Covariance) -> Array | None:
    if los is None:
        return None
    values = inputs.finite("los", los, allow_complex=True).astype(complex, copy=False)
    return inputs.shaped("los", values, (*links.gain.shape, links.antennas), "[bs, user, antenna]")


def _total_gain(links: Covariance, los: Array | None) -> Array:
    """(tr R + ||m||^2) / M as [bs, user], where m is the line of sight."""
    if los is None:
        return links.gain
    return np.asarray(links.gain + (abs(los) ** 2).mean(axis=2))
