"""A quantile over users or drops, with an interval that resamples whole drops.

The users of one drop share its stations and each other's interference, so they are not independent.
"""

import numpy as np
from scipy import special

from lsfd_opt.inputs import Array

# With this many, an end of the interval moves by about 2% of its width from seed to seed.
_RESAMPLES = 1000


def quantile_with_interval(
    values: Array, drop: Array, *, quantile: float, confidence: float, seed: int
) -> tuple[float, float, float]:
    """The quantile of `values`, and the ends of its interval. `drop` says whose each value is."""
    if not len(values):
        return np.nan, np.nan, np.nan
    estimate = float(np.quantile(values, quantile))
    order = np.argsort(values)
    ordered = values[order]
    drops, drop_of_value = np.unique(drop[order], return_inverse=True)
    count = len(drops)
    # Resamples stay between the lowest and the highest drop. With this chance, all drops lie on one
    # side of the truth, so fewer than 6 drops cannot give a 95% interval.
    if 2 * 0.5**count > 1 - confidence:
        return estimate, np.nan, np.nan

    rng = np.random.default_rng(seed)
    resampled = []
    for _ in range(_RESAMPLES):
        copies_of_drop = np.bincount(rng.integers(count, size=count), minlength=count)
        resampled.append(_quantile_of_copies(ordered, copies_of_drop[drop_of_value], quantile))
    tail = _tail(confidence, count)
    low, high = np.quantile(resampled, [tail, 1 - tail])
    return estimate, float(low), float(high)


def _quantile_of_copies(ordered: Array, copies: Array, quantile: float) -> float:
    """np.quantile(np.repeat(ordered, copies), quantile), without forming or sorting that array."""
    ends = np.cumsum(copies)
    position = quantile * (ends[-1] - 1)
    below, above = ordered[np.searchsorted(ends, [np.floor(position), np.ceil(position)], "right")]
    return float(below + (above - below) * (position - np.floor(position)))


def _tail(confidence: float, drops: int) -> float:
    """The share of resamples to leave out at each end.

    Resamples of few drops vary too little. Widen them as Student's t widens a mean's interval.
    """
    t = special.stdtrit(drops - 1, (1 + confidence) / 2)
    return float(special.ndtr(-t * np.sqrt(drops / (drops - 1))))
