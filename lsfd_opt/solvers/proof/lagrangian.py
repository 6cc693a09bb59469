"""A bound on the sum SE in a node, and the ranges outside which it cannot reach a threshold.

Let each user's I and each station's level Y be a variable in its range. Each has a *row*:
I >= slope . x + offset with a multiplier lambda >= 0, or Y = slope . x + 1 with one of either sign.
With the prices mu = slope^T lambda, the objective is at most sum_rows (h - lambda offset), where

    h = w ln(1 + x / I) + lambda I - mu x    for a user,        h = lambda Y    for a station.

Each h is convex in I or Y, so its maximum H is at an end of that range, and there the best x is
water-filling. Any such multipliers give a valid bound, so only `LagrangianBound` has to mind
rounding.

Arrays end in [user, node] or [row, node], with the users' rows first. An axis [end] before them
holds the two ends of a range.
"""

from typing import NamedTuple

import numpy as np

from lsfd_opt.inputs import Array
from lsfd_opt.solvers.proof.levels import SUM_ROUNDING

# A price of 0 or less buys the highest power, and so does this one.
_LEAST_PRICE = 1e-250
_ROOT_STEPS = 3


class Relaxation(NamedTuple):
    """One node's problem.

    Attributes:
        worth, low, high: each user's w, and the range of its x.
        ends: [end, row, node], the range of each I and Y.
        slope, offset: [row, user, node] and [row, node].
    """

    worth: Array
    low: Array
    high: Array
    ends: Array
    slope: Array
    offset: Array

    def prices(self, multiplier: Array) -> Array:
        return np.asarray(np.einsum("njb,nb->jb", self.slope, multiplier))

    def best_of_rows(self, multiplier: Array) -> tuple[Array, Array]:
        """The best x [end, user, node], and the largest h [end, row, node]."""
        users = len(self.worth)
        x, h = self.best_of_users(multiplier[:users], self.prices(multiplier))
        return x, np.concatenate([h, multiplier[users:] * self.ends[:, users:]], axis=1)

    def best_of_users(self, multiplier: Array, price: Array) -> tuple[Array, Array]:
        """The best x and its h, [..., end, user, node], for prices [..., 1, user, node]."""
        water = self.worth / np.maximum(price, _LEAST_PRICE)
        x = np.minimum(np.maximum(water - self.interference, self.low), self.high)
        return x, self.h(x, multiplier, price)

    def h(self, x: Array, multiplier: Array, price: Array) -> Array:
        ends = self.interference
        return np.asarray(self.worth * np.log1p(x / ends) + multiplier * ends - price * x)

    @property
    def interference(self) -> Array:
        return self.ends[:, : len(self.worth)]


class _Piece(NamedTuple):
    """The powers on one side of the knees, and what each user's h gains there from the reliefs."""

    relaxation: Relaxation
    bonus: Array


class LagrangianBound:
    """The bound at these multipliers.

    The relaxation's powers start at the knees. Each user may also choose a power from `lowest` to
    its knee, and its h then gains what the reliefs [user, power, node] save the others.

    A point whose objective is above a threshold has sum (H - h) below the *budget*, which is the
    bound less that threshold. No term of that sum is negative.

    Attributes:
        upper: [node], the bound.
    """

    def __init__(
        self, relaxation: Relaxation, multiplier: Array, *, lowest: Array, relief: Array
    ) -> None:
        users = len(lowest)
        self._multiplier = multiplier[:users]
        assert not (self._multiplier < 0).any()
        self._price = relaxation.prices(multiplier)
        bonus = np.einsum("njb,nb->jb", relief, self._multiplier)
        below_knees = relaxation._replace(low=lowest, high=relaxation.low)
        self._pieces = [_Piece(relaxation, np.zeros(bonus.shape)), _Piece(below_knees, bonus)]
        self._top = self._tops(self._price[None])

        of_stations = (multiplier * relaxation.ends)[:, users:].max(axis=0)
        offsets = multiplier * relaxation.offset
        exact = self._top.sum(axis=0) + of_stations.sum(axis=0) - offsets.sum(axis=0)

        rates = relaxation.worth * np.log1p(relaxation.high / relaxation.interference[0])
        on_plane = np.einsum("njb,jb->nb", relaxation.slope, relaxation.high)
        rows = abs(multiplier) * (relaxation.ends[1] + on_plane) + abs(offsets)
        self.upper = exact + SUM_ROUNDING * ((rates + bonus).sum(axis=0) + rows.sum(axis=0))

    def power_ranges(self, budget: Array) -> tuple[Array, Array]:
        """The least and the largest x [user, node] at which one user stays within the budget."""
        lows, highs = [], []
        for piece, bonus in self._pieces:
            needed = self._top - budget - bonus
            best_x, best_h = piece.best_of_users(self._multiplier, self._price)
            in_reach = best_h >= needed
            lows.append(
                np.where(in_reach, self._first_reaching(piece, needed, piece.low, best_x), np.inf)
            )
            highs.append(
                np.where(in_reach, self._first_reaching(piece, needed, piece.high, best_x), -np.inf)
            )
        return np.min(lows, axis=(0, 1)), np.max(highs, axis=(0, 1))

    def largest(self, rows: Array, budget: Array, scale: Array) -> Array:
        """An upper bound [row, node] on r . x within the budget, for any r [row, user, node].

        For any s > 0, r . x is at most r . x + s (budget - sum (H - h)). That separates by user
        again, with the prices mu - r / s. `scale` [row, node] is s.
        """
        tops = self._tops((self._price - rows / scale[:, None])[:, None])
        return np.asarray(scale * (budget + (tops - self._top).sum(axis=1)))

    def _tops(self, price: Array) -> Array:
        """Each user's H [..., user, node] at the prices [..., 1, user, node]."""
        on_each_side = [
            piece.best_of_users(self._multiplier, price)[1].max(axis=-3) + bonus
            for piece, bonus in self._pieces
        ]
        return np.asarray(np.maximum(*on_each_side))

    def _first_reaching(self, piece: Relaxation, needed: Array, x: Array, best_x: Array) -> Array:
        """From an end of x's range, move towards the best x for as long as h is below `needed`.

        h is concave in x, so Newton's steps never go too far.
        """
        for _ in range(_ROOT_STEPS):
            shortfall = np.maximum(needed - piece.h(x, self._multiplier, self._price), 0)
            slope = abs(piece.worth / (x + piece.interference) - self._price)
            step = shortfall / np.maximum(slope, _LEAST_PRICE)
            x = x + np.clip(best_x - x, -step, step)
        return x
