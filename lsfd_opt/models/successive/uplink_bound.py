"""The uplink's concave lower bound on each user's SE and log SINR, tight at the current powers.

With x = p / p0 and the weights held, I_n(p) / I_n(p0) is affine in x, and

    z_n = ln x_n - I_n(p) / I_n(p0) + 1,
    ln SINR_n >= ln SINR_n(p0) + z_n,
    SE_n >= SE_n(p0) + prelog / ln 2 x SINR_n(p0) / (1 + SINR_n(p0)) x z_n.
"""

from collections.abc import Mapping
from typing import Any

import cvxpy as cp
import numpy as np

from lsfd_opt import memory
from lsfd_opt.decoding.algebra import squared
from lsfd_opt.decoding.solution import Solution
from lsfd_opt.inputs import Array
from lsfd_opt.models.numerics import inverse_or_zero
from lsfd_opt.models.successive.bound import SeBound, Surrogate
from lsfd_opt.solvers.uplink.min_power import min_power, reached
from lsfd_opt.solvers.uplink.optimisers import UplinkOptimisers

_BYTES_PER_PAIR = 700


class UplinkBound(SeBound):
    """A point is the users' powers."""

    def __init__(self, optimisers: UplinkOptimisers) -> None:
        users = optimisers.moments.users
        memory.require(
            _BYTES_PER_PAIR * users**2, f"A Model of {users} users", "Use a built-in optimiser"
        )
        self._optimisers = optimisers
        self._decoder = optimisers.decoder
        limit = self._decoder.limit[:, 0]
        noise_only = self._decoder.at(np.zeros((users, 1)))
        snr_per_mw = (squared(noise_only.receiver.gain) / noise_only.interference)[:, 0]
        super().__init__(
            limit=limit,
            owner=np.arange(users),
            top_sinr=limit * snr_per_mw,
            prelog=optimisers.moments.prelog,
            labels=optimisers.moments.labels,
        )
        self.leaves["power_mw"] = self.variable("power_mw", users)[:]

    def sinr(self, point: Array) -> Array:
        return self._decoder.at(point[:, None]).sinr[:, 0]

    def powers(self, point: Array) -> Array:
        return point

    def with_powers(self, point: Array, powers: Array) -> Array:
        return np.asarray(np.minimum(powers, self.limit))

    def totals(self, powers: Any) -> dict[str, Any]:
        return {"power_mw": powers}

    def within_limits(self, powers: cp.Expression) -> list[cp.Constraint]:
        return [cp.multiply(inverse_or_zero(self.limit), powers) <= 1]

    def load(self, powers: Array) -> float:
        return float((powers * inverse_or_zero(self.limit)).max())

    def surrogate(
        self, point: Array, growth: float, room: Array, influence: Mapping[str, Any], muted: Array
    ) -> Surrogate:
        receiver, interference, sinr = self._decoder.at(point[:, None])
        matrix, noise = self._decoder.coupling(receiver)
        # I(p) / I(p0) - 1 = coupling x + offset.
        coupling = matrix[0] * point / interference
        offset = (noise / interference - 1)[:, 0]
        largest_x = 1 / np.maximum(point * inverse_or_zero(self.limit), 1 / growth)

        x = cp.Variable(len(point), name="power_ratio")
        z = cp.Variable(len(point), name="z")
        # The cone says exp(z + coupling x + offset) <= x.
        below_bound = cp.ExpCone(z + coupling @ x + offset, np.ones(len(point)), x)
        return Surrogate(
            sinr=sinr[:, 0],
            z=z,
            totals=self.totals(cp.multiply(point, x)),
            constraints=[below_bound, x <= largest_x],
            solved_point=lambda: point * x.value,
        )

    def start(self, start_mw: Any) -> Array:
        return self._optimisers.start(start_mw)[:, 0]

    def solution(self, point: Array, **outcome: Any) -> Solution:
        return self._optimisers.solution(point[:, None], **outcome)

    def least_powers(self, floor_se: Array) -> tuple[Array, Array] | None:
        run, reach = min_power(self._decoder, floor_se[:, None])
        if not reached(reach)[0]:
            return None
        # Powers that are still falling are no lower bound.
        least = run.final.power[:, 0] if run.final.done[0] else np.zeros(len(floor_se))
        return np.eye(len(floor_se)), least
