"""The levels that the stations receive, and how ranges of levels and of powers narrow each other.

Powers x are shares of their limits. An output's level is its non-coherent interference plus noise,
y_o = c_o . x + 1, and a station's level is the mean over its outputs. A node holds a range for each
*variable*: first the stations' levels, then the outputs' levels, and then the powers.

Arrays end in [node].
"""

import numpy as np

from lsfd_opt.inputs import Array

# Each end of a range gives way by this share of the terms that it is computed from. A sum of n
# terms is off by at most n x 1.1e-16 of them.
SUM_ROUNDING = 1e-12
# The multiples t of its station's level against which an output's level is bounded.
_MULTIPLES = np.array([0.35, 0.55, 0.75, 0.9, 1, 1.1, 1.3, 1.7, 2.4, 4])
_LEAST_SLOPE = 1e-100


class Levels:
    """From the variances c [output, user] at full power, and each output's station.

    Attributes:
        slopes: [level, user]. The levels are slopes @ x + 1.
        station: [level]. The number of the level of each one's station.
        stations, outputs, powers: where these stand among the variables.
    """

    def __init__(self, c: Array, station: Array) -> None:
        _, station = np.unique(station, return_inverse=True)
        stations = station.max() + 1
        of_stations = [c[station == bs].mean(axis=0) for bs in range(stations)]
        self.slopes = np.vstack([of_stations, c])
        self.station = np.concatenate([np.arange(stations), station])
        self.count = len(self.slopes)
        self.stations = slice(stations)
        self.outputs = slice(stations, self.count)
        self.powers = slice(self.count, None)
        self._inverse_slopes = 1 / np.maximum(self.slopes, _LEAST_SLOPE)[:, :, None]
        difference = c - _MULTIPLES[:, None, None] * self.slopes[station]
        self._rising = np.maximum(difference, 0)
        self._falling = np.minimum(difference, 0)

    def variables(self, x: Array) -> Array:
        return np.vstack([self.slopes @ x + 1, x])

    def narrowed(self, low: Array, high: Array) -> tuple[Array, Array]:
        """Narrower ranges [variable, node]. An empty one ends up with low > high."""
        low, high = low.copy(), high.copy()
        most = self._narrow_by_sums(low, high)
        self._narrow_by_stations(low, high, most)
        return low, high

    def _narrow_by_sums(self, low: Array, high: Array) -> Array:
        """A level lies between its values at the low and the high powers, and no power may use more
        of that room than the level's own range leaves. Returns the levels at the high powers.
        """
        level_low, x_low = low[: self.count], low[self.powers]
        level_high, x_high = high[: self.count], high[self.powers]
        least = (self.slopes @ x_low + 1) * (1 - SUM_ROUNDING)
        most = (self.slopes @ x_high + 1) * (1 + SUM_ROUNDING)
        np.maximum(level_low, least, out=level_low)
        np.minimum(level_high, most, out=level_high)
        most_rise = ((level_high * (1 + SUM_ROUNDING) - least)[:, None] * self._inverse_slopes).min(
            axis=0
        )
        most_fall = ((most - level_low)[:, None] * self._inverse_slopes).min(axis=0)
        new_high = np.minimum(x_high, x_low + most_rise)
        np.maximum(x_low, x_high - most_fall, out=x_low)
        x_high[...] = new_high
        return np.asarray(most)

    def _narrow_by_stations(self, low: Array, high: Array, most: Array) -> None:
        """With Y its station's level, y_o = t Y + (1 - t) + (c_o - t c_station) . x for any t.

        The last term is small, since a station's outputs hear much the same.
        """
        x_low, x_high = low[self.powers], high[self.powers]
        station = self.station[self.outputs]
        t = _MULTIPLES[:, None, None]
        rounding = SUM_ROUNDING * (most[self.outputs] + _MULTIPLES.max() * most[station])
        at_most = t * (high[station] - 1) + self._rising @ x_high + self._falling @ x_low
        at_least = t * (low[station] - 1) + self._rising @ x_low + self._falling @ x_high
        np.minimum(high[self.outputs], at_most.min(axis=0) + 1 + rounding, out=high[self.outputs])
        np.maximum(low[self.outputs], at_least.max(axis=0) + 1 - rounding, out=low[self.outputs])
