"""The downlink's concave lower bound on each user's log SINR, tight at the current amplitudes.

With s_n the mean signal, turned real at the current point, and y_n the SINR's denominator,

    ln SINR_n >= ln SINR_n0 + 2 ln(Re s_n / s_n0) - y_n / y_n0 + 1.

A power is convex in its amplitude x. Where it should be large, its tangent stands for it:

    |x|^2 >= 2 Re(conj(x0) x) - |x0|^2.

The amplitudes themselves are affine, so they need no bound.
"""

from collections.abc import Mapping
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from lsfd_opt import memory
from lsfd_opt.decoding.solution import Solution
from lsfd_opt.downlink.precoder import phase_of
from lsfd_opt.inputs import Array
from lsfd_opt.models.downlink_sums import DownlinkSums
from lsfd_opt.models.numerics import inverse_or_zero, summing_matrix
from lsfd_opt.models.successive.bound import SeBound, Surrogate
from lsfd_opt.solvers.downlink import max_min
from lsfd_opt.solvers.downlink.min_power import min_power
from lsfd_opt.solvers.downlink.optimisers import DownlinkOptimisers
from lsfd_opt.solvers.loop import Limits

_BYTES_PER_ENTRY = 1000
_ROUGH_MAX_MIN = Limits(iterations=30, tol=1e-3)
# Floors with less to spare than this multiple get no bound on the power: that search is slow.
_CLEAR_OF_BORDER = 1.001
# A user who is off has amplitudes of no size. They count as large as those that give this SNR.
_LEAST_SNR_OF_A_SIZE = 1e-6


class DownlinkBound(SeBound):
    """A point is each link's amplitude, scaled so that its square is the radiated power."""

    with_influence = ("power_mw", "station_power_mw", "link_power_mw")

    def __init__(self, optimisers: DownlinkOptimisers) -> None:
        precoder = optimisers.precoder
        users = precoder.moments.users
        links = DownlinkSums(precoder.moments, precoder.allowed)
        entries = links.variance.size + links.coherent.nnz
        what = f"A Model of {len(links.user)} links"
        memory.require(_BYTES_PER_ENTRY * entries, what, "Use fewer")
        self._precoder = precoder
        self.links = links
        self.station_limit = precoder.limit
        self.nonnegative = precoder.nonnegative
        self.is_complex = np.iscomplexobj(precoder.mean) and not precoder.nonnegative
        self._by_user = summing_matrix(links.user, users)
        # The share of each station's limit [bs, link] that 1 mW on a link uses.
        self._load = sparse.diags_array(inverse_or_zero(precoder.limit)) @ links.stations

        limit_alone = inverse_or_zero(self._load.max(axis=0).toarray().ravel())
        limit = np.where(precoder.mask[links.bs, links.user], limit_alone, 0)
        super().__init__(
            limit=limit,
            owner=links.user,
            top_sinr=(abs(links.signal) @ np.sqrt(limit)) ** 2,
            prelog=precoder.moments.prelog,
            labels=precoder.moments.labels,
        )
        # Each of the model's powers is a matrix times the links' powers.
        stations = len(precoder.limit)
        self.sums = {
            "power_mw": self._by_user,
            "station_power_mw": links.stations,
            "link_power_mw": _by_station_and_user(links, users),
        }
        shapes = {
            "power_mw": [users],
            "station_power_mw": [stations],
            "link_power_mw": [stations, users],
        }
        for name, shape in shapes.items():
            # Powers are convex in the amplitudes. A floor that is never active tells CVXPY so.
            self.leaves[name] = cp.maximum(self.variable(name, *shape), 0)
            tangent = self.tangent_of[name] = f"tangent_{name}"
            self.leaves[tangent] = self.variable(tangent, *shape, shown_as=name)[:]
        if not precoder.is_centralised:
            amplitude = self.variable("amplitude", stations, users, is_complex=self.is_complex)
            self.leaves["amplitude"] = amplitude[:]

    def sinr(self, point: Array) -> Array:
        return self._precoder.received(self.links.amplitudes(point)).sinr[:, 0]

    def powers(self, point: Array) -> Array:
        return np.asarray(abs(point) ** 2)

    def with_powers(self, point: Array, powers: Array) -> Array:
        overload = np.maximum(self._load @ powers, 1)
        if self._precoder.share is None:
            powers = powers / overload[self.links.bs]
        else:
            powers = powers / overload.max()
        return np.asarray(phase_of(point) * np.sqrt(powers))

    def values(self, point: Array) -> dict[str, Array]:
        """Any of a user's amplitudes may change by about the root of its whole power."""
        values = super().values(point)
        if "amplitude" in self.leaves:
            faint = _LEAST_SNR_OF_A_SIZE * self.limit / np.maximum(self.top_sinr, 1)[self.owner]
            size = np.sqrt(np.maximum(values["power_mw"][self.owner], faint))
            values["amplitude"] = self._by_link(point)
            values["sensitivity of amplitude"] = self._by_link(size)
        return values

    def turns(self) -> tuple[complex, ...]:
        if self.nonnegative:
            return ()
        return (-1, 1j, -1j) if self.is_complex else (-1,)

    def along_gains(self, point: Array) -> Array:
        gain = np.asarray(self.links.signal.sum(axis=0))
        if self.nonnegative:
            gain = np.maximum((gain * self._precoder.phase[self.owner, 0].conj()).real, 0)
        scale = (self._by_user @ self.powers(point)) * inverse_or_zero(
            self._by_user @ abs(gain) ** 2
        )
        return np.asarray(gain * np.sqrt(scale)[self.owner])

    def _by_link(self, of_links: Any) -> Any:
        """[bs, user], from numbers or an expression [link]."""
        return (self.sums["link_power_mw"] @ of_links).reshape(self._precoder.mask.shape, order="C")

    def totals(self, powers: Any, tangents: Any = None) -> dict[str, Any]:
        """Without `tangents`, their leaves get the powers themselves."""
        tangents = powers if tangents is None else tangents
        totals = {}
        for name, matrix in self.sums.items():
            for leaf, of_links in ((name, powers), (self.tangent_of[name], tangents)):
                totals[leaf] = (matrix @ of_links).reshape(self.leaves[name].shape, order="C")
        return totals

    def within_limits(self, powers: cp.Expression) -> list[cp.Constraint]:
        return [self._load @ powers <= 1]

    def load(self, powers: Array) -> float:
        return float((self._load @ powers).max())

    def surrogate(
        self, point: Array, growth: float, room: Array, influence: Mapping[str, Any], muted: Array
    ) -> Surrogate:
        """A link has the amplitude sqrt(unit) u and the power unit x `power` >= unit |u|^2."""
        links = self.links
        received = self._precoder.received(links.amplitudes(point))
        sinr = np.where(muted, 0, received.sinr[:, 0])
        interference = received.interference[:, 0]
        unit = self._link_units(point, room, influence)
        is_complex = self.is_complex

        # The rows of u are its real and any imaginary part.
        shape = (2 if is_complex else 1, len(unit))
        u = cp.Variable(shape, name="amplitude", nonneg=self.nonnegative)
        z = cp.Variable(len(sinr), name="z")
        power = cp.Variable(len(unit), name="power")
        # Summing the links of each output first keeps the problem sparse.
        output_power = cp.Variable(len(links.variance))
        output_unit = links.outputs @ unit
        powers = cp.multiply(unit, power)
        slope = 2 * np.sqrt(unit) * np.array([point.real, point.imag])[: u.shape[0]]
        tangents = cp.sum(cp.multiply(slope, u), axis=0) - self.powers(point)

        # Re s / s0. A user without any signal gets 1, so that its logarithm exists.
        signal_now = np.where(muted, 0, links.signal @ point.conj())
        signal = _received(links.signal, inverse_or_zero(signal_now), unit, u)[0] + (sinr == 0)
        # y / y0 - 1: the non-coherent interference and the noise, and then the coherent part.
        noncoherent = links.variance.T * output_unit / interference[:, None]
        rise = noncoherent @ output_power + 1 / interference - 1
        if len(links.victim):
            leaks = _received(links.coherent, 1 / np.sqrt(interference[links.victim]), unit, u)
            rise += summing_matrix(links.victim, len(sinr)) @ sum(map(cp.square, leaks))

        # |u|^2 <= power as a cone: |(2 u, power - 1)| <= power + 1.
        last_row = cp.reshape(power - 1, (1, len(unit)), order="F")
        constraints = [
            z + rise <= 2 * cp.log(signal),
            cp.SOC(power + 1, cp.vstack([2 * u, last_row])),
            output_power
            == sparse.diags_array(inverse_or_zero(output_unit)) @ links.outputs @ powers,
            power <= growth,
            *self.within_limits(powers),
        ]

        def solved_point() -> Array:
            solved = np.sqrt(unit) * _joined(u.value)
            return np.asarray(np.maximum(solved, 0) if self.nonnegative else solved)

        totals = self.totals(powers, tangents)
        if "amplitude" in self.leaves:
            totals["amplitude"] = self._by_link(cp.multiply(np.sqrt(unit), _joined(u)))
        return Surrogate(
            sinr=sinr,
            z=z,
            totals=totals,
            constraints=constraints,
            solved_point=solved_point,
        )

    def _link_units(self, point: Array, room: Array, influence: Mapping[str, Any]) -> Array:
        """Each link's unit is its user's whole power, so that a silent link can still start.

        It is no more than the link's limit, or than what the user's constraints leave the link. Nor
        is it more than the power that would show in the user's problem, as under a steep cost.
        """
        power = self.powers(point)
        user_power = (self._by_user @ power)[self.links.user]
        of_links = np.zeros(len(power))
        for name, of_leaf in influence.items():
            of_entries = np.broadcast_to(of_leaf, self.leaves[name].shape).ravel()
            of_links += self.sums[name].T @ of_entries
        showing = np.where(of_links > 0, inverse_or_zero(of_links), np.inf)
        return np.asarray(np.maximum(np.minimum.reduce([user_power, room, showing]), power))

    def start(self, start_mw: Any) -> Array:
        return self._point_of(self._precoder.start(start_mw))

    def fair_point(self) -> Array:
        """Roughly the max-min optimum."""
        fair = max_min.max_min(self._precoder, np.ones(len(self.top_sinr)), _ROUGH_MAX_MIN)
        return self._point_of(fair.x)

    def _point_of(self, x: Array) -> Array:
        """From amplitudes [bs, user, 1] on combiners that are not normalised."""
        if self.is_complex:
            x = x.astype(complex)
        elif np.iscomplexobj(x):  # With real mean gains, only the part along the signal helps.
            x = (x * self._precoder.signal_phase(x)).real
        return np.asarray(x[self.links.bs, self.links.user, 0] * self.links.norm)

    def solution(self, point: Array, **outcome: Any) -> Solution:
        return self._precoder.solution(self.links.amplitudes(point), **outcome)

    def least_powers(self, floor_se: Array) -> tuple[Array, Array] | None:
        precoder = self._precoder
        if not precoder.has_proofs_at(floor_se):
            precoder = precoder.with_any_sign()
        fair = max_min.max_min(precoder, floor_se, max_min.LIMITS)
        if floor_se.any() and (fair.high < 1 or floor_se[~fair.on].any()):
            return None
        least = 0.0
        if fair.low > _CLEAR_OF_BORDER:
            least = min_power(precoder, fair, floor_se, max_min.LIMITS).low
        return np.ones((1, len(self.limit))), np.array([least])


def _by_station_and_user(links: DownlinkSums, users: int) -> sparse.csr_array:
    """[bs x user, link]: the share of each link's power that a station radiates for a user."""
    shares = links.stations.tocoo()
    rows = shares.row * users + links.user[shares.col]
    stations, count = shares.shape
    return sparse.csr_array((shares.data, (rows, shares.col)), shape=(stations * users, count))


def _joined(parts: Any) -> Any:
    """The amplitudes, from rows for their real and any imaginary part."""
    return parts[0] + 1j * parts[1] if parts.shape[0] == 2 else parts[0]


def _received(matrix: Any, scale: Array, unit: Array, u: cp.Variable) -> list[cp.Expression]:
    """The real and any imaginary part of scale x (matrix conj(x)), for x = sqrt(unit) u."""
    scaled = sparse.diags_array(scale) @ matrix @ sparse.diags_array(np.sqrt(unit))
    if not np.iscomplexobj(scaled.data):
        return [scaled @ u[0]]
    if u.shape[0] == 1:
        return [scaled.real @ u[0], scaled.imag @ u[0]]
    return [scaled.real @ u[0] + scaled.imag @ u[1], scaled.imag @ u[0] - scaled.real @ u[1]]
