"""The sums that a simulation keeps, and the statistics that follow from them.

Samples are counted in batches, for the jackknife. A batch is drawn in chunks, so that memory does
not grow with the number of samples.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from lsfd_opt import inputs, memory
from lsfd_opt.inputs import Array
from lsfd_opt.moments.statistics import Statistics

# Enough for a usable standard error. Each batch costs a copy of the statistics.
BATCHES = 10
# More is taken for a typing error.
_MOST_SAMPLES = 10**9

# Tells a progress bar how many more samples are done.
Advance = Callable[[int], object]


class Sums(NamedTuple):
    """Sums over each batch's samples, for combiners v and channels h."""

    gain: Array  # Of v^H h, [batch, output, user].
    squared_gain: Array  # Of |v^H h|^2, [batch, output, user].
    squared_norm: Array  # Of |v|^2, [batch, output].

    def add(self, batch: int, gain: Array, outputs: int | slice = slice(None)) -> None:
        """Samples of v^H h as [sample, output, user], or as [sample, user] for one output."""
        self.gain[batch, outputs] += gain.sum(axis=0)
        self.squared_gain[batch, outputs] += (abs(gain) ** 2).sum(axis=0)


def zero_sums(*, outputs: int, users: int) -> Sums:
    return Sums(
        gain=np.zeros((BATCHES, outputs, users), complex),
        squared_gain=np.zeros((BATCHES, outputs, users)),
        squared_norm=np.zeros((BATCHES, outputs)),
    )


def checked_samples(samples: int, least: int = BATCHES, *, name: str = "samples") -> int:
    """A whole number of samples. The error for too few does not mention the upper limit."""
    samples = inputs.integer(name, samples, least)
    return inputs.integer(name, samples, least, _MOST_SAMPLES)


def batch_sizes(samples: int) -> Array:
    """The number of samples in each batch [batch], as even as can be."""
    edges = np.linspace(0, samples, BATCHES + 1).round().astype(int)
    return np.diff(edges)


def chunks(sizes: Array, chunk_size: int) -> Iterator[tuple[int, int]]:
    """Each chunk's batch and number of samples, for batches of these sizes."""
    for batch, size in enumerate(sizes):
        for done in range(0, size, chunk_size):
            yield batch, min(chunk_size, size - done)


def require_chunk(size: float) -> None:
    """Refuse a chunk of `size` bytes that does not fit. Seeds would change with a smaller one."""
    memory.require(size, "Drawing one chunk of these samples", "Use fewer samples")


def estimate_statistics(sums: Sums, sizes: Array) -> tuple[Statistics, tuple[Statistics, ...]]:
    """b, c and d from all samples, and the jackknife's replicates, which each leave out a batch."""
    samples = int(sizes.sum())
    gain = sums.gain.sum(axis=0)
    squared_gain = sums.squared_gain.sum(axis=0)
    squared_norm = sums.squared_norm.sum(axis=0)
    replicates = tuple(
        averages(
            gain - sums.gain[batch],
            squared_gain - sums.squared_gain[batch],
            squared_norm - sums.squared_norm[batch],
            samples=samples - size,
        )
        for batch, size in enumerate(sizes)
    )
    return averages(gain, squared_gain, squared_norm, samples=samples), replicates


def averages(gain: Array, squared_gain: Array, squared_norm: Array, *, samples: int) -> Statistics:
    """b = E{v^H h}, c = E{|v^H h|^2} - |b|^2 and d = E{|v|^2}, from sums over `samples`."""
    mean_gain = gain / samples
    variance = squared_gain / samples - abs(mean_gain) ** 2
    return Statistics(mean_gain, np.maximum(variance, 0), squared_norm / samples)
