"""Branching on the powers alone. It takes any network, and suits those with few users."""

from typing import NamedTuple

import numpy as np

from lsfd_opt import memory
from lsfd_opt.inputs import Array
from lsfd_opt.solvers.proof.box_bound import BoxBound, LinearBound
from lsfd_opt.solvers.proof.nodes import Incumbent, halves, take

_ENTRIES_AT_ONCE = 2**19
_BYTES_PER_ENTRY = 100
# Below the power that gives this SINR, a user's range counts on a linear scale.
_FAINT_SINR = 0.1
_NEGLIGIBLE = 1e-100


class Boxes(NamedTuple):
    """Ranges [user, box] of the powers, and an upper bound [box] on the objective in each."""

    low: Array
    high: Array
    upper: Array


class PowerSearch:
    """`limit` and `power`, the best powers so far, are [user, 1] in mW."""

    least_round = 256
    node_work = 1

    def __init__(self, bound: BoxBound, limit: Array, power: Array) -> None:
        what = f"A proof for {len(limit)} users"
        memory.require(_BYTES_PER_ENTRY * bound.entries, what, "Leave out gap")
        self.chunk = max(2, _ENTRIES_AT_ONCE // bound.entries)
        self._bound = bound
        self._limit = limit
        self._faint_power = _FAINT_SINR / (bound.sinr_per_mw(power) + _NEGLIGIBLE)

    def roots(self) -> Boxes:
        """A box for each user at full power. Raising all powers together lowers no SINR, so at the
        optimum some user is.
        """
        limit = self._limit
        users = len(limit)
        whole = self._bound(np.zeros(limit.shape), limit).upper
        roots = Boxes(
            low=np.diag(limit[:, 0]), high=np.tile(limit, users), upper=np.tile(whole, users)
        )
        return take(roots, limit[:, 0] > 0)

    def split(self, nodes: Boxes) -> Boxes:
        """Halve each box's widest range, at the geometric middle of power + faint_power."""
        shifted_low = nodes.low + self._faint_power
        # Written so that no digits cancel where a range is far below the faint power.
        width = np.log1p((nodes.high - nodes.low) / shifted_low)
        widest = width.argmax(axis=0)
        middle = nodes.low + shifted_low * np.expm1(width / 2)
        both: Boxes = halves(nodes, widest, middle[widest, np.arange(len(widest))])
        return both

    def tightened(self, nodes: Boxes, best: Incumbent) -> Boxes:
        found = self._bound(nodes.low, nodes.high)
        best.offer(found.centre, found.at_centre)
        upper = np.minimum(nodes.upper, found.upper)
        threshold = best.threshold(upper)
        low, high = shrunk(nodes.low, nodes.high, found, threshold)
        return take(Boxes(low, high, upper), upper > threshold)


def shrunk(low: Array, high: Array, found: LinearBound, threshold: float) -> tuple[Array, Array]:
    """The ranges without the parts where the linear bound is below the threshold."""
    # How far a log power may be from its best end before the bound has lost all its excess.
    depth = np.maximum(found.upper - threshold, 0) / (abs(found.slope) + _NEGLIGIBLE)
    cut = depth < 2 * found.radius
    factor = np.exp(np.where(cut, depth, 0))
    new_low = np.where(cut & (found.slope > 0), high / factor, low)
    new_high = np.where(cut & (found.slope < 0), low * factor, high)
    return new_low, new_high
