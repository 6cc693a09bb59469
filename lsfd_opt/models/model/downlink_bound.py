"""The downlink's concave lower bound on each user's log SINR, tight at the current amplitudes.

With s_n the mean signal, turned real at the current point, and y_n the SINR's denominator,

    ln SINR_n >= ln SINR_n0 + 2 ln(Re s_n / s_n0) - y_n / y_n0 + 1.
"""

from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from lsfd_opt import memory
from lsfd_opt.decoding.solution import Solution
from lsfd_opt.downlink.precoder import Precoder
from lsfd_opt.inputs import Array
from lsfd_opt.models.downlink_sums import Links
from lsfd_opt.models.model.bound import FLOOR_SHARE, Bound, Surrogate
from lsfd_opt.models.numerics import inverse, summing
from lsfd_opt.solvers import max_min
from lsfd_opt.solvers.downlink import max_min as downlink_max_min
from lsfd_opt.solvers.downlink import min_power as downlink_min_power

_BYTES_PER_ENTRY = 1000


class DownlinkBound(Bound):
    """A point is each link's amplitude, scaled so that its square is the radiated power."""

    def __init__(self, precoder: Precoder) -> None:
        self._precoder, users = precoder, precoder.moments.users
        self._links = links = Links(precoder.moments, precoder.allowed)
        entries = links.variance.size + links.coherent.nnz
        memory.require(
            _BYTES_PER_ENTRY * entries, f"A Model of {len(links.user)} links", "Use fewer"
        )
        self._load = sparse.diags_array(inverse(precoder.limit)) @ links.stations
        limit = (
            inverse(self._load.max(axis=0).toarray().ravel()) * precoder.mask[links.bs, links.user]
        )
        self._by_user = summing(links.user, users)
        super().__init__(
            limit, links.user, (abs(links.signal) @ np.sqrt(limit)) ** 2, precoder.moments.prelog
        )
        # Powers are convex in the amplitudes. A floor that is never active tells CVXPY so.
        for name, size in (("power_mw", users), ("station_power_mw", len(precoder.limit))):
            self.leaves[name] = cp.maximum(self.variable(name, size), 0)

    def sinr(self, point: Array) -> Array:
        return self._precoder.sinr(self._links.amplitudes(point))[0][:, 0]

    def powers(self, point: Array) -> Array:
        return np.asarray(abs(point) ** 2)

    def with_powers(self, point: Array, powers: Array) -> Array:
        over = np.maximum(self._load @ powers, 1)
        powers = powers / (over[self._links.bs] if self._precoder.share is None else over.max())
        return np.asarray(np.sign(point + (point == 0)) * np.sqrt(powers))

    def totals(self, powers: Any) -> dict[str, Any]:
        return {
            "power_mw": self._by_user @ powers,
            "station_power_mw": self._links.stations @ powers,
        }

    def within_limits(self, powers: cp.Expression) -> list[cp.Constraint]:
        return [self._load @ powers <= 1]

    def load(self, powers: Array) -> float:
        return float((self._load @ powers).max())

    def surrogate(self, point: Array, reach: float) -> Surrogate:
        links, diagonal = self._links, sparse.diags_array
        sinr, heard = (x[:, 0] for x in self._precoder.sinr(links.amplitudes(point)))
        # Each amplitude is relative to its user's norm, so that a silent link can still start.
        room = np.where(self.floor < self.dormant, self.floor / FLOOR_SHARE, self.limit)
        unit = np.minimum((self._by_user @ self.powers(point))[links.user], room)
        unit = np.maximum(unit, self.powers(point))
        parts = 2 if np.iscomplexobj(point) or np.iscomplexobj(links.signal.data) else 1
        u, z = cp.Variable((parts, len(unit)), name="amplitude"), cp.Variable(len(sinr), name="z")
        power, by_output = cp.Variable(len(unit), name="power"), cp.Variable(len(links.variance))

        def heard_through(matrix: Any, scale: Array) -> list[cp.Expression]:
            """The real and any imaginary part of scale x matrix conj(x)."""
            m = diagonal(scale) @ matrix @ diagonal(np.sqrt(unit))
            return (
                [m.real @ u[0]]
                if parts == 1
                else [m.real @ u[0] + m.imag @ u[1], m.imag @ u[0] - m.real @ u[1]]
            )

        signal = heard_through(links.signal, inverse(links.signal @ point.conj()))[0] + (sinr == 0)
        output_unit = links.outputs @ unit
        level = (links.variance.T * output_unit / heard[:, None]) @ by_output + 1 / heard - 1
        if len(links.victim):
            leaks = heard_through(links.coherent, 1 / np.sqrt(heard[links.victim]))
            level += summing(links.victim, len(sinr)) @ sum(map(cp.square, leaks))
        powers = cp.multiply(unit, power)
        ties = [
            z + level <= 2 * cp.log(signal),
            cp.SOC(power + 1, cp.vstack([2 * u, cp.reshape(power - 1, (1, len(unit)), order="F")])),
            by_output == diagonal(inverse(output_unit)) @ links.outputs @ powers,
            power <= reach,
            *self.within_limits(powers),
        ]
        return Surrogate(
            sinr,
            z,
            powers,
            ties,
            lambda: np.sqrt(unit) * (np.array([1, 1j]) @ u.value if parts == 2 else u.value[0]),
        )

    def start(self, start_mw: Any) -> Array:
        links = self._links
        return np.asarray(self._precoder.start(start_mw)[links.bs, links.user, 0] * links.norm)

    def solution(self, point: Array, **outcome: Any) -> Solution:
        return self._precoder.solution(self._links.amplitudes(point), **outcome)

    def least_powers(self, floor_se: Array) -> tuple[Array, Array] | None:
        limits = max_min.ITERATIONS, downlink_max_min.TOL
        fair = downlink_max_min.max_min(self._precoder, floor_se, *limits)
        if floor_se.any() and (fair.high < 1 or (floor_se * ~fair.on).any()):
            return None
        least = 0.0
        if fair.low > 1.001:  # Nearer to the best reachable, the search is slow.
            least = downlink_min_power.min_power(self._precoder, fair, floor_se, *limits).low
        return np.ones((1, len(self.limit))), np.array([least])
