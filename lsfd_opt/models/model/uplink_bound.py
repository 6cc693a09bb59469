"""The uplink's concave lower bound on each user's SE and log SINR, tight at the current powers.

With x = p / p0 and the weights held, I_n(p) / I_n(p0) is affine in x, and

    z_n = ln x_n - I_n(p) / I_n(p0) + 1,
    ln SINR_n >= ln SINR_n(p0) + z_n,
    SE_n >= SE_n(p0) + prelog / ln 2 x SINR_n(p0) / (1 + SINR_n(p0)) x z_n.
"""

from typing import Any

import cvxpy as cp
import numpy as np

from lsfd_opt import memory
from lsfd_opt.decoding.algebra import squared
from lsfd_opt.decoding.decoder import Decoder
from lsfd_opt.decoding.evaluate import solution_at, start_power
from lsfd_opt.decoding.solution import Solution
from lsfd_opt.inputs import Array
from lsfd_opt.models.model.bound import Bound, Surrogate
from lsfd_opt.models.numerics import inverse
from lsfd_opt.moments.moments import Moments
from lsfd_opt.solvers import min_power

_BYTES_PER_PAIR = 700


class UplinkBound(Bound):
    """A point is the users' powers."""

    def __init__(self, moments: Moments, decoder: Decoder) -> None:
        users = moments.users
        memory.require(
            _BYTES_PER_PAIR * users**2, f"A Model of {users} users", "Use a built-in optimiser"
        )
        self._moments, self._decoder = moments, decoder
        silent, limit = decoder.at(0 * decoder.limit), decoder.limit[:, 0]
        alone = limit * (squared(silent.receiver.gain) / silent.interference)[:, 0]
        super().__init__(limit, np.arange(users), alone, moments.prelog)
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
        return [cp.multiply(inverse(self.limit), powers) <= 1]

    def load(self, powers: Array) -> float:
        return float((powers * inverse(self.limit)).max())

    def surrogate(self, point: Array, reach: float) -> Surrogate:
        now = self._decoder.at(point[:, None])
        matrix, noise = self._decoder.coupling(now.receiver)
        interference = now.interference[:, 0]
        coupling, rest = matrix[0] * point / interference[:, None], noise[:, 0] / interference - 1
        top = 1 / np.maximum(point * inverse(self.limit), 1 / reach)
        x, z = cp.Variable(len(point), name="power_ratio"), cp.Variable(len(point), name="z")
        links = [cp.ExpCone(z + coupling @ x + rest, np.ones(len(point)), x), x <= top]
        return Surrogate(now.sinr[:, 0], z, cp.multiply(point, x), links, lambda: point * x.value)

    def start(self, start_mw: Any) -> Array:
        return start_power(start_mw, self.limit)

    def solution(self, point: Array, **outcome: Any) -> Solution:
        return solution_at(self._moments, self._decoder, point.copy(), **outcome)

    def least_powers(self, floor_se: Array) -> tuple[Array, Array] | None:
        run, reach = min_power.run_min_power(self._decoder, floor_se[:, None])
        if not min_power.reached(reach)[0]:
            return None
        return np.eye(len(floor_se)), run.final.power[:, 0] * run.final.done[0]
