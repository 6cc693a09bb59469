"""Branching on what the stations receive.

Users interact mostly through the total power that reaches each station. With those few levels held,
the sum SE is nearly concave in the powers, so few nodes are needed even for many users.

Powers x are shares of their limits. Arrays end in [node].
"""

from typing import NamedTuple

import numpy as np

from lsfd_opt.errors import SolverError
from lsfd_opt.inputs import Array
from lsfd_opt.solvers.proof import multipliers
from lsfd_opt.solvers.proof.interference import Interference, Plane, grid_size
from lsfd_opt.solvers.proof.lagrangian import LagrangianBound, Relaxation
from lsfd_opt.solvers.proof.levels import SUM_ROUNDING, Levels
from lsfd_opt.solvers.proof.nodes import Incumbent, halves, take
from lsfd_opt.solvers.proof.outputs import UserOutputs

# Nodes times users, so that a chunk's arrays stay in the processor's cache.
_ENTRIES_AT_ONCE = 640
# Five cells that all share their pilots need a grid of 2592 points for each user.
_LARGEST_GRID = 3000
# Beyond this relative error in I, the margins for rounding would keep the gap open.
_MOST_ROUNDING = 1e-3
# A knee is at this share of the power in the parent's relaxed solution.
_KNEE_SHARE = 0.25
# A child starts from its parent's lambda x I, between this share of the precision and this value.
_LEAST_MULTIPLIER = 0.02
_MOST_MULTIPLIER = 3
# The multipliers are sought with a precision of this multiple of each user's share of the open gap.
_PRECISION_PER_GAP = 3
# Splitting a power also tightens that user's own term, so its error counts this many times.
_POWER_WEIGHT = 2
# A power's range may start at 0, so it is shifted by this share of its top before it is halved.
_POWER_SHIFT = 0.15
_TINY = 1e-30


class LevelNodes(NamedTuple):
    """Ranges [variable, node] as in `levels.py`, a bound [node], and what a child starts from.

    Attributes:
        multiplier: lambda times its I or Y [row, node], which changes little as the ranges do.
        point: x [user, node] at the relaxed solution.
        branch: the variable [node] to split next.
    """

    low: Array
    high: Array
    upper: Array
    multiplier: Array
    point: Array
    branch: Array


def level_search_if_possible(
    outputs: UserOutputs, limit: Array, worth: Array
) -> "LevelSearch | None":
    """It needs few arguments in each user's interference, and enough digits to compute that."""
    _, slots, sharers = outputs.b.shape
    if not limit.any() or grid_size(slots, sharers - 1) > _LARGEST_GRID:
        return None
    search = LevelSearch(outputs, limit, worth)
    return search if search.worst_rounding() <= _MOST_ROUNDING else None


class LevelSearch:
    """For the objective sum_n worth_n ln(1 + SINR_n). `limit` in mW and `worth` are [user, 1].

    Users whose limit is 0 are left out.
    """

    least_round = 32
    node_work = 18  # As measured with four cells and 8 to 20 users.

    def __init__(self, outputs: UserOutputs, limit: Array, worth: Array) -> None:
        on = limit[:, 0] > 0
        # A sharer who is off keeps its place, with b = 0 and the number of any other user.
        number = np.maximum(np.cumsum(on) - 1, 0)
        b = outputs.b * np.sqrt(limit[outputs.sharers, 0])[:, None]
        self.levels = Levels((outputs.c * limit.T)[:, on], outputs.station)
        sharers = number[outputs.sharers[on]]
        self._interference = Interference(b[on], outputs.slots[on], sharers, self.levels)
        self.chunk = max(2, _ENTRIES_AT_ONCE // on.sum())
        self._worth = worth[on]
        self._to_mw = np.diag(limit[:, 0])[:, on]

    def worst_rounding(self) -> float:
        root = self.roots()
        return float(self._interference.relative_error(root.low, root.high).max())

    def roots(self) -> LevelNodes:
        """One node with all powers. Its bound gives each user full power and no interference."""
        levels = self.levels
        full = np.ones(self._worth.shape)
        low = levels.variables(0 * full)
        high = levels.variables(full)
        high[: levels.count] *= 1 + SUM_ROUNDING
        return LevelNodes(
            low=low,
            high=high,
            upper=self._value(full, self._interference.at(low)) * (1 + SUM_ROUNDING),
            multiplier=np.vstack([self._worth, np.zeros(low[levels.stations].shape)]),
            point=full / 2,
            branch=np.zeros(1, int),
        )

    def split(self, nodes: LevelNodes) -> LevelNodes:
        """At the geometric middle of each node's chosen range."""
        each = np.arange(len(nodes.upper))
        low = nodes.low[nodes.branch, each]
        high = nodes.high[nodes.branch, each]
        shift = np.where(nodes.branch >= self.levels.count, _POWER_SHIFT * high, 0)
        middle = np.sqrt((low + shift) * (high + shift)) - shift
        both: LevelNodes = halves(nodes, nodes.branch, middle)
        return both

    def tightened(self, nodes: LevelNodes, best: Incumbent) -> LevelNodes:
        """Narrow the ranges, bound the objective in them, and narrow them again by that bound."""
        levels = self.levels
        low, high = levels.narrowed(nodes.low, nodes.high)
        nodes = take(nodes._replace(low=low, high=high), self._may_hold_optimum(low, high))
        if not len(nodes.upper):
            return nodes
        low, high = nodes.low, nodes.high

        start = np.clip(nodes.point, low[levels.powers], high[levels.powers])
        knee = low.copy()
        knee[levels.powers] = np.maximum(low[levels.powers], _KNEE_SHARE * start)
        plane = self._interference.plane(low, high, knee=knee, point=levels.variables(start))
        relaxation = self._relaxation(knee, high, plane)
        middle = np.sqrt(relaxation.ends[0] * relaxation.ends[1])
        precision = self._precision(nodes, best)
        multiplier, point = multipliers.minimise(relaxation, nodes.multiplier / middle, precision)
        bound = LagrangianBound(
            relaxation, multiplier, lowest=low[levels.powers], relief=plane.relief
        )

        interference = self._interference.at(levels.variables(point))
        best.offer(self._to_mw @ np.minimum(point, 1), self._value(point, interference))
        upper = np.minimum(nodes.upper, bound.upper)
        threshold = best.threshold(upper)

        branch = self._worst_variable(low, high, plane, point, interference)
        budget = np.maximum(bound.upper - threshold, _TINY)
        low, high = self._within_budget(low, high, bound, budget, reach=point + interference)
        if np.isnan(low).any() or np.isnan(high).any():
            raise SolverError("The proof overflowed. Check the units of gains and powers.")
        inherited = multiplier * middle
        of_users = inherited[: len(point)]
        np.clip(of_users, _LEAST_MULTIPLIER * precision, _MOST_MULTIPLIER, out=of_users)
        nodes = LevelNodes(low, high, upper, multiplier=inherited, point=point, branch=branch)
        return take(nodes, (upper > threshold) & self._may_hold_optimum(low, high))

    def _relaxation(self, knee: Array, high: Array, plane: Plane) -> Relaxation:
        """The users' rows, and then the stations'."""
        levels = self.levels
        stations = levels.stations
        station_slopes = np.repeat(levels.slopes[stations, :, None], high.shape[1], axis=2)
        least = np.vstack([plane.least, knee[stations]])
        most = np.vstack([plane.most, high[stations]])
        return Relaxation(
            worth=self._worth,
            low=knee[levels.powers],
            high=high[levels.powers],
            ends=np.stack([least, most]),
            slope=np.vstack([plane.slope, station_slopes]),
            offset=np.vstack([plane.offset, np.ones(high[stations].shape)]),
        )

    def _precision(self, nodes: LevelNodes, best: Incumbent) -> float:
        """How finely to resolve one user's term. It is never coarser than a typical term itself."""
        users = len(self._worth)
        open_gap = abs(nodes.upper.max() - best.value)
        coarsest = min(best.value / users, self._worth.max())
        return float(min(_PRECISION_PER_GAP * open_gap / users, coarsest) + _TINY)

    def _value(self, x: Array, interference: Array) -> Array:
        return np.asarray((self._worth * np.log1p(x / interference)).sum(axis=0))

    def _may_hold_optimum(self, low: Array, high: Array) -> Array:
        """Raising all powers together lowers no SINR, so at an optimum one is at its limit."""
        return np.asarray((low <= high).all(axis=0) & (high[self.levels.powers].max(axis=0) >= 1))

    def _within_budget(
        self, low: Array, high: Array, bound: LagrangianBound, budget: Array, *, reach: Array
    ) -> tuple[Array, Array]:
        """The ranges of the points that lose no more than the budget: step 4 of docs/proof.md.

        For any t, a level is t Y + (1 - t) + r . x, with Y its station's level and the row
        r = c - t c_station. The budget bounds r . x, and so the level.
        """
        levels = self.levels
        station = levels.station
        # How far each x can move: its range, or the width x + I of its loss's parabola.
        width = np.minimum(reach, (high - low)[levels.powers])
        t = self._station_multiples(width)
        rows = levels.slopes[:, :, None] - t[:, None] * levels.slopes[station, :, None]
        # The s that is best if each user's loss is such a parabola. Any s gives a valid bound.
        s = np.sqrt(((rows * width) ** 2).sum(axis=1) / (2 * budget)) + _TINY
        most_row = bound.largest(rows, budget, s)
        least_row = -bound.largest(-rows, budget, s)

        at_high_powers = levels.slopes @ high[levels.powers] + 1
        rounding = SUM_ROUNDING * (at_high_powers + t * at_high_powers[station])
        level_high = t * (high[station] - 1) + 1 + most_row + rounding
        level_low = t * (low[station] - 1) + 1 + least_row - rounding
        x_low, x_high = bound.power_ranges(budget)
        new_low = np.maximum(low, np.vstack([level_low, x_low]))
        new_high = np.minimum(high, np.vstack([level_high, x_high]))
        return new_low, new_high

    def _station_multiples(self, width: Array) -> Array:
        """The t [level, node] for which r . x varies least, by least squares. A station's is 0."""
        levels = self.levels
        of_station = levels.slopes[levels.station]
        t = (levels.slopes * of_station) @ width**2 / (of_station**2 @ width**2 + _TINY)
        t[levels.stations] = 0
        return np.asarray(t)

    def _worst_variable(
        self, low: Array, high: Array, plane: Plane, point: Array, interference: Array
    ) -> Array:
        """The variable [node] whose range causes most of the bound's error.

        See "Which range is split" in docs/proof.md.
        """
        of_users = self._user_errors(plane, point, interference)
        of_variables = self._shared_among_arguments(of_users, plane, variables=len(low))
        score = self._passed_to_stations(of_variables, low, high)
        score[self.levels.powers] *= _POWER_WEIGHT
        return np.asarray(score.argmax(axis=0))

    def _user_errors(self, plane: Plane, point: Array, interference: Array) -> Array:
        """By about how much each user's term is too high [user, node]."""
        # Step 3 sees only the ends of I's range, and so a chord in place of the curve.
        log_width = np.log(plane.most / plane.least)
        chord_error = np.minimum(log_width**2 / 8, log_width / 2)
        # Step 2's plane lies below I.
        on_plane = np.einsum("njb,jb->nb", plane.slope, point) + plane.offset
        plane_error = np.maximum(1 - on_plane / interference, 0)
        slope_in_log_interference = self._worth * point / (point + interference)
        return np.asarray(slope_in_log_interference * (chord_error + plane_error))

    def _shared_among_arguments(self, of_users: Array, plane: Plane, *, variables: int) -> Array:
        """[variable, node]: each argument of I gets the share by which it makes the plane rise."""
        shares = plane.rise / (plane.rise.sum(axis=1, keepdims=True) + _TINY)
        by_argument = (shares * of_users[:, None]).reshape(-1, of_users.shape[1])
        is_argument = np.arange(variables)[:, None] == self._interference.arguments.ravel()
        return np.asarray(is_argument @ by_argument)

    def _passed_to_stations(self, error: Array, low: Array, high: Array) -> Array:
        """An output passes on the part of its error that its station's range explains."""
        levels = self.levels
        log_width = np.log(high[: levels.count] / low[: levels.count]) + _TINY
        explained = np.minimum(log_width[levels.station] / log_width, 1)
        passed_on = error[: levels.count] * explained
        kept = error.copy()
        kept[: levels.count] -= passed_on
        is_station = np.arange(len(error))[:, None] == levels.station
        return np.asarray(kept + is_station @ passed_on)
