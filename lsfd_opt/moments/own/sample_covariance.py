"""The covariance between stations from a user's samples, and how much it overestimates the SE.

Weights that are fitted to samples fit their errors too. Let L be what they lose against the best
weights. To second order, the samples then promise L more than the best weights give, and so 2 L
more than is achieved. L falls as 1 / samples. The jackknife measures it: weights that are fitted
without one of B batches lose L / (B - 1) on average, when judged on all samples.
"""

from collections.abc import Sequence

import numpy as np

from lsfd_opt.errors import warn
from lsfd_opt.inputs import Array
from lsfd_opt.moments import correlation
from lsfd_opt.moments.own.formulas import on_both
from lsfd_opt.moments.own.sources import Chunk
from lsfd_opt.moments.statistics import Statistics
from lsfd_opt.moments.sums import BATCHES

# One for each batch, and those that are made while the moments are built and checked.
COPIES = BATCHES + 6
# A sum SE that reads too high by more than this share gets a warning.
_MOST_OVERESTIMATE = 0.01
# The advice aims this far below that, since the figure is itself an estimate.
_MARGIN = 1.5


class Products:
    """Each batch's sum of g_l conj(g_m), as [batch, user decoded, user heard, bs, bs]."""

    def __init__(self, stations: int, users: int) -> None:
        self._sums = np.zeros((BATCHES, users, users, stations, stations), complex)

    def add(self, chunk: Chunk) -> None:
        g = np.ascontiguousarray(chunk.gain.transpose(2, 3, 1, 0))
        self._sums[chunk.batch] += g @ g.conj().mT

    def covariances(
        self, whole: Statistics, others: Sequence[Statistics], sizes: Array
    ) -> tuple[Array, tuple[Array, ...]]:
        """q from all samples, and without each batch. These take the place of the sums.

        The statistics are those of the same samples, by station.
        """
        total = self._sums.sum(axis=0)
        np.subtract(total, self._sums, out=self._sums)
        is_on = on_both(whole.noise)
        triples = zip(self._sums, others, sizes.sum() - sizes, strict=True)
        replicates = tuple(_in_place(*triple, is_on) for triple in triples)
        return _in_place(total, whole, sizes.sum(), is_on), replicates


def _in_place(sums: Array, statistics: Statistics, samples: int, is_on: Array) -> Array:
    """q = mean g g^H - b b^H. Its diagonal is c, which holds any distortion too."""
    b, c, _ = statistics
    q = correlation.matrices(sums)
    q /= samples
    q -= b[:, None] * b.conj()
    np.einsum("llnj->lnj", q)[...] = c
    q *= is_on
    return q


def warn_if_overestimated(estimates: Sequence[Statistics], power: Array, samples: int) -> None:
    """`estimates` are b, q and d from all samples, and then without each batch."""
    whole, *others = estimates
    signal, interference = _received(whole, power)

    def sum_se(fitted_to: Statistics) -> float:
        own_mean, matrix = _received(fitted_to, power)
        a = np.linalg.solve(matrix, own_mean)
        heard = (a.conj().mT @ interference @ a).real
        sinr = abs(a.conj().mT @ signal) ** 2 / np.where(heard > 0, heard, 1)
        return float(np.log1p(sinr).sum())

    promised = sum_se(whole)
    loss = (BATCHES - 1) * np.mean([promised - sum_se(each) for each in others])
    if 2 * loss > _MOST_OVERESTIMATE * promised:
        share = 2 * loss / promised
        enough = float(f"{_MARGIN * samples * share / _MOST_OVERESTIMATE:.2g}")
        warn(
            f"Weights that are fitted to the covariance of {samples} samples fit its errors too. "
            f"At full power, the sum SE reads about {share:.1%} too high. Use {enough:,.0f} "
            "samples, or evaluate a solution's weights on moments from fresh samples."
        )


def _received(estimate: Statistics, power: Array) -> tuple[Array, Array]:
    """Each user's sqrt(p) b [user, bs, 1], and the matrix C of Theorem 1 [user, bs, bs]."""
    b, q, d = estimate
    signal = np.sqrt(power) * np.einsum("lnn->ln", b) * (d > 0)
    return signal.T[:, :, None], correlation.interference_matrices(b, q, d, power)
