"""Sample means from sums over batches, and the means that give their jackknife errors."""

import numpy as np

from lsfd_opt.inputs import Array

# Enough for Student's law to be near the Gaussian one, which keeps the limits tight.
BATCHES = 50


def batch_size(samples: int) -> int:
    """The samples in each batch. A remainder is never drawn."""
    return samples // BATCHES


def mean(sums: Array, samples: int) -> Array:
    """The mean over all samples, from each batch's sum [batch, ...]."""
    return np.asarray(sums.sum(axis=0) / (batch_size(samples) * BATCHES))


def leave_one_out_means(sums: Array, samples: int) -> Array:
    """The mean without each batch in turn, [batch, ...]."""
    return np.asarray((sums.sum(axis=0) - sums) / (batch_size(samples) * (BATCHES - 1)))
