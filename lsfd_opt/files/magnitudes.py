"""What the size of numbers shows: whether they are absolute gains, and in which form."""

import math

import numpy as np

from lsfd_opt.inputs import Array

# A typical link loses more than this, and a typical gain over noise is nowhere near as small.
_TYPICAL_LOSS_DB = 70
# No link is outside these, in dB.
_LEAST_LOSS_DB = 30
_GREATEST_LOSS_DB = 300
# Enough for a median, and quick to sort.
_MOST_SAMPLED = 10**6


def absolute_quantity(values: Array) -> str | None:
    """Which of gain, gain_db and path_loss_db has such a median, or None, as over noise."""
    step = 1 + values.size // _MOST_SAMPLED
    values = values.ravel(order="K")[::step]
    values = values[np.isfinite(values) & (values != 0)]
    if values.dtype.kind == "c" or not values.size:
        return None
    median = np.median(values.astype(float))
    if median < -_TYPICAL_LOSS_DB:
        return "gain_db"
    if 0 < median < 10 ** (-_TYPICAL_LOSS_DB / 10):
        return "gain"
    if _TYPICAL_LOSS_DB < median < _GREATEST_LOSS_DB:
        return "path_loss_db"
    return None


def could_be(value: float, quantity: str | None) -> bool:
    """Whether one link can have this value. Over noise, with `quantity` None, any is possible."""
    if quantity == "gain_db":
        return value < 0
    if quantity == "gain":
        return 0 <= value < 1
    if quantity == "path_loss_db":
        return _LEAST_LOSS_DB < value < _GREATEST_LOSS_DB or value == math.inf
    return True
