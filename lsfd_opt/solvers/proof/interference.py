"""Each user's interference under the best weights, and a plane that lies below it in a node.

SINR_n = x_n / I_n, where

    1 / I_n = b_n^H (diag(y) + sum_j x_j b_j b_j^H)^-1 b_n,

with y the levels of its outputs, and j its sharers. These are I_n's *arguments*. It is the least of
functions that are linear in them, one for each choice of weights, so it is concave and rising. A
plane that is below it at the corners of a box is therefore below it in the whole box.

A sharer does nearly all its harm at a low power, since the weights then turn away from it. A plane
from its power 0 would miss that harm. So the plane starts at a *knee* in that power's range, and is
lowered by a *relief* only for powers below the knee.

Arrays end in [node].
"""

import itertools
from typing import NamedTuple

import numpy as np

from lsfd_opt.decoding.algebra import squared
from lsfd_opt.inputs import Array
from lsfd_opt.solvers.proof.levels import SUM_ROUNDING, Levels

# Eliminating S sharers leaves a relative error of at most this x (S + 1)^2 x the condition number.
_ELIMINATION_ERROR = 4e-15
# The slopes are taken at least this share of each range away from its ends.
_EDGE = 0.02
# A range counts as at least this wide, relative to its top, so that rounding gives no steep slope.
_LEAST_WIDTH = 1e-6


class Plane(NamedTuple):
    """In the node, least <= I <= most [user], and I >= slope x + offset - relief [x < knee].

    Attributes:
        slope, relief: [user, power].
        rise: [user, argument], how much the plane rises over each argument's range.
    """

    least: Array
    most: Array
    slope: Array
    offset: Array
    relief: Array
    rise: Array


def grid_size(slots: int, other_sharers: int) -> int:
    """A level is low or high, and a sharer's power is low, at its knee or high."""
    return int(2**slots * 3**other_sharers)


class Interference:
    """From b [user, slot, sharer] at full power, with each user first among its sharers.

    Attributes:
        arguments: [user, argument], the numbers of the variables: other sharers, and then outputs.
    """

    def __init__(self, b: Array, slots: Array, sharers: Array, levels: Levels) -> None:
        self._others = sharers.shape[1] - 1
        self.arguments = np.hstack([levels.count + sharers[:, 1:], levels.outputs.start + slots])
        # conj(b_i) b_j [user, 1, slot], for the sharers i <= j.
        pairs = itertools.combinations_with_replacement(range(self._others + 1), 2)
        self._products = {(i, j): b[:, None, :, i].conj() * b[:, None, :, j] for i, j in pairs}
        self._leaks = squared(b[:, :, 1:])
        count = slots.shape[1]
        # [slot, corner]: whether each corner has that output's level at its high end.
        self._is_high = (np.arange(2**count) >> np.arange(count)[::-1, None]) % 2 == 1
        # The arguments are `_in_powers` x + `_at_zero`.
        users = len(b)
        self._in_powers = np.vstack([levels.slopes, np.eye(users)])[self.arguments]
        self._at_zero = levels.variables(np.zeros((users, 1)))[self.arguments]

    def at(self, variables: Array) -> Array:
        """I [user] at these values of the variables."""
        arguments = variables[self.arguments][:, :, None]
        powers, levels = np.split(arguments, [self._others], axis=1)
        return self._on_grid(1 / levels, powers)[:, 0]

    def relative_error(self, low: Array, high: Array) -> Array:
        """A bound [user] on the rounding in I, anywhere in these ranges of the variables."""
        powers = high[self.arguments[:, : self._others]]
        levels = low[self.arguments[:, self._others :]]
        condition = 1 + ((self._leaks @ powers) / levels).sum(axis=1)
        return np.asarray(_ELIMINATION_ERROR * (self._others + 1) ** 2 * condition)

    def plane(self, low: Array, high: Array, *, knee: Array, point: Array) -> Plane:
        """A plane for each node that is good near `point`.

        All four are [variable, node]. `knee` is `low` with the powers raised to their knees.
        """
        others = self._others
        error = self.relative_error(low, high)
        low, high, knee, point = (x[self.arguments] for x in (low, high, knee, point))
        users, _, nodes = low.shape
        is_high = self._is_high[:, :, None]
        inverse_levels = np.where(is_high, 1 / high[:, others:, None], 1 / low[:, others:, None])
        powers = np.stack([x[:, :others] for x in (low, knee, high)], axis=2)
        grid = self._on_grid(inverse_levels, powers).reshape(users, *[3] * others, -1, nodes)

        width = np.maximum(high - knee, _LEAST_WIDTH * high + np.finfo(float).tiny)
        place = np.clip((point - knee) / width, _EDGE, 1 - _EDGE)
        rise = np.maximum(_interpolant_rises(_above_knees(grid, others), place), 0)
        slope = rise / width

        # I less the plane's rises, at its least over the outputs' corners: [user, 3, ..., 3, node].
        above = _least_over_corners(grid, rise[:, others:])
        for j in range(others):
            along_j = slope[:, j, None] * (powers[:, j] - knee[:, j, None])
            above = above - along_j.reshape(users, *[1] * j, 3, *[1] * (others - j - 1), nodes)
        at_knees, relief = _height_and_reliefs(above)

        corners = grid.reshape(users, -1, nodes)
        most = corners[:, -1] * (1 + error)
        rounding = most * error + SUM_ROUNDING * (most + (slope * high).sum(axis=1))
        to_powers = self._in_powers.transpose(0, 2, 1)
        return Plane(
            least=corners[:, 0] * (1 - error),
            most=most,
            slope=to_powers @ slope,
            offset=at_knees - rounding + (slope * (self._at_zero - knee)).sum(axis=1),
            relief=to_powers[:, :, :others] @ relief,
            rise=rise,
        )

    def _on_grid(self, inverse_levels: Array, powers: Array) -> Array:
        """I for all combinations of 1 / y [user, slot, case] and powers [user, sharer, choice].

        Let G_ij = b_i^H C^-1 b_j, starting from C = diag(y). Adding x b_k b_k^H to C takes
        G_ik conj(G_jk) x / (1 + x G_kk) from G_ij. Once all sharers are added, G_00 is 1 / I.
        """
        users, slots, _, nodes = inverse_levels.shape
        flat = inverse_levels.reshape(users, slots, -1)
        gram = {pair: product @ flat for pair, product in self._products.items()}
        for k in range(self._others, 0, -1):
            gram = {pair: g.reshape(users, 1, -1, nodes) for pair, g in gram.items()}
            x = powers[:, k - 1, :, None]
            factor = x / (1 + x * gram[k, k].real)
            pairs = itertools.combinations_with_replacement(range(k), 2)
            gram = {(i, j): gram[i, j] - gram[i, k] * gram[j, k].conj() * factor for i, j in pairs}
        return np.asarray(1 / gram[0, 0].real.reshape(users, -1, nodes))


def _interpolant_rises(corners: Array, place: Array) -> Array:
    """The multilinear interpolant's rise [user, argument] along each whole range, through `place`.

    Each step interpolates along one argument. The first row is the function, and the others are
    its differences along the arguments so far.
    """
    users, arguments, nodes = place.shape
    rows = corners[:, None]
    for argument in range(arguments):
        ends = rows.reshape(users, argument + 1, 2, -1, nodes)
        difference = ends[:, :, 1] - ends[:, :, 0]
        between = ends[:, :, 0] + place[:, argument, None, None] * difference
        rows = np.concatenate([between, difference[:, :1]], axis=1)
    return rows[:, 1:, 0]


def _above_knees(grid: Array, sharers: int) -> Array:
    """The part of [user, 3, ..., 3, ..., node] with no sharer low, as [user, corner, node]."""
    not_low = (slice(None), *[slice(1, None)] * sharers)
    return grid[not_low].reshape(len(grid), -1, grid.shape[-1])


def _least_over_corners(grid: Array, rise: Array) -> Array:
    """From I [user, ..., corner, node], the least of I less the rises of the high outputs."""
    users, slots, nodes = rise.shape
    values = grid
    for slot in range(slots):
        ends = values.reshape(users, -1, 2, 2 ** (slots - slot - 1), nodes)
        values = np.minimum(ends[:, :, 0], ends[:, :, 1] - rise[:, slot, None, None])
    return values.reshape(*grid.shape[:-2], nodes)


def _height_and_reliefs(above: Array) -> tuple[Array, Array]:
    """The plane's height [user] at the knees, and its reliefs [user, sharer].

    Sharer by sharer, the relief is what makes up for its low end while no later sharer is low.
    """
    sharers = above.ndim - 2
    height = _above_knees(above, sharers).min(axis=1)
    relief = np.zeros((len(above), sharers, above.shape[-1]))
    for j in range(sharers):
        when_low = _above_knees(above[:, 0], sharers - j - 1).min(axis=1)
        relief[:, j] = np.maximum(height - when_low, 0)
        made_up = above[:, 0] + np.expand_dims(relief[:, j], tuple(range(1, sharers - j)))
        above = np.minimum(made_up, above[:, 1:].min(axis=1))
    return height, relief
