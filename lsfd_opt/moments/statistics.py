"""The three moments as plain arrays, and the standard error of anything computed from samples."""

from typing import NamedTuple

import numpy as np

from lsfd_opt.inputs import Array


class Statistics(NamedTuple):
    """Values for `mean_gain` [output, user], `variance` [output, user] and `noise` [output]."""

    mean_gain: Array
    variance: Array
    noise: Array


def by_station(statistics: Statistics, output: Array) -> Statistics:
    """Copies with the axes [bs, user decoded] in place of [output], and 0 where there is none."""
    arrays = [each[output] for each in statistics]
    for array in arrays:
        array[output < 0] = 0
    return Statistics(*arrays)


def jackknife(replicates: Array) -> Array:
    """The standard error sqrt((n - 1) Var) from n leave-one-out estimates along axis 0."""
    return np.asarray(np.sqrt((len(replicates) - 1) * replicates.var(axis=0)))
