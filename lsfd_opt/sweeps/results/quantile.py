"""A quantile over users or drops, with a confidence interval from order statistics.

Of n independent values, the number below the true quantile q is Binomial(n, q). That gives the
ranks between which the truth lies, whatever the distribution.

The users of one drop are not independent. Under max-min they even have one SE. So n is an
effective number of values, from how much the share below the quantile varies between drops:

    n = share (1 - share) / Var(share) x (z / t)^2.

z and t are the normal and Student's quantiles, whose ratio allows for the error of that variance.
n is at least the number of drops, and at most the number of values.
"""

import bisect
import math
from typing import NamedTuple

import numpy as np
from scipy import special, stats

from lsfd_opt.inputs import Array

# Fewer drops say too little about the variance between them, so each counts as one value.
_LEAST_DROPS_FOR_VARIANCE = 6


class Quantile(NamedTuple):
    """An end that the values cannot give is infinite. About `drops_needed` would give both."""

    quantile: float
    low: float
    high: float
    drops_needed: float


def quantile_with_interval(
    values: Array, drop: Array, *, quantile: float, confidence: float
) -> Quantile:
    """The quantile of `values` [value], and its interval. `drop` [value] says whose each is."""
    if not len(values):
        return Quantile(np.nan, np.nan, np.nan, np.nan)
    estimate = float(np.quantile(values, quantile))
    drops, drop_of_value = np.unique(drop, return_inverse=True)
    per_drop = _independent_values_per_drop(values, drop_of_value, quantile)
    count = _effective_count(len(drops), per_drop, confidence)

    # The truth lies between the values of these two ranks, counted from 1 among `count` values.
    tail = (1 - confidence) / 2
    low_rank = int(stats.binom.ppf(tail, count, quantile))
    high_rank = int(stats.binom.isf(tail, count, quantile)) + 1
    # Each rank stands for a run of the real values. Take the outer end of that run.
    ordered = np.sort(values)
    low = -np.inf
    if low_rank >= 1:
        low = ordered[(low_rank - 1) * len(values) // count]
    high = np.inf
    if high_rank <= count:
        high = ordered[math.ceil(high_rank * len(values) / count) - 1]
    return Quantile(
        quantile=estimate,
        low=float(min(low, estimate)),
        high=float(max(high, estimate)),
        drops_needed=_drops_needed(per_drop, quantile, confidence),
    )


def _independent_values_per_drop(values: Array, drop_of_value: Array, quantile: float) -> float:
    """From 1 if a drop's values are all alike, up to their number if they are independent."""
    sizes = np.bincount(drop_of_value)
    drops = len(sizes)
    if drops < _LEAST_DROPS_FOR_VARIANCE:
        return 1
    # Cut at a whole number of drops. A cut through one would make its equal SEs look unlike.
    whole_drops = np.clip(round(quantile * drops), 1, drops - 1)
    is_below = values <= np.sort(values)[whole_drops * len(values) // drops - 1]
    share = is_below.mean()
    if share == 1:
        return 1
    # The variance of one drop's share. Written with counts, it holds for unequal drops too.
    excess = np.bincount(drop_of_value, is_below) - share * sizes
    variance = excess.var(ddof=1) / sizes.mean() ** 2
    if_independent = share * (1 - share) / sizes.mean()
    return float(max(share * (1 - share) / max(variance, if_independent), 1))


def _effective_count(drops: int, per_drop: float, confidence: float) -> int:
    """The n of the module's formula."""
    if drops < _LEAST_DROPS_FOR_VARIANCE:
        return drops
    z = special.ndtri((1 + confidence) / 2)
    t = special.stdtrit(drops - 1, (1 + confidence) / 2)
    return max(drops, int(drops * per_drop * (z / t) ** 2))


def _drops_needed(per_drop: float, quantile: float, confidence: float) -> float:
    """Both ends exist once all n values are unlikely to lie on one side of the truth."""
    if quantile in (0, 1):
        return np.inf
    tail = (1 - confidence) / 2
    count = math.ceil(math.log(tail) / math.log1p(-min(quantile, 1 - quantile)))
    return bisect.bisect_left(
        range(count + 1), count, key=lambda drops: _effective_count(drops, per_drop, confidence)
    )
