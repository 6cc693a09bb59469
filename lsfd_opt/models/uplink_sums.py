"""The sums in the paper's SINR, straight from the moments.

They share no code with the NumPy solvers, so models built on them can check those solvers.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from lsfd_opt.inputs import Array
from lsfd_opt.moments.moments import Moments


class Terms(NamedTuple):
    """SINR_n = p_n |gain_n|^2 / (leak[n] . p + noise_n), for given weights a."""

    gain: Array  # a_n^H b_n, [user]
    leak: Array  # Coherent and non-coherent interference per mW, [user, interferer]
    noise: Array  # sum_l |a_n^l|^2 d_l, [user]


def terms(moments: Moments, a: Array) -> Terms:
    """The terms for weights [bs, user]."""
    stations, users = np.nonzero((a != 0) & (moments.output >= 0))
    where = users, moments.output[stations, users]
    combine = sparse.csr_array((a[stations, users].conj(), where), moments.variance.shape[::-1])
    coherent, strength = combine @ moments.mean_gain, abs(combine).power(2)
    gain = coherent.diagonal().copy()
    np.fill_diagonal(coherent, 0)
    return Terms(gain, abs(coherent) ** 2 + strength @ moments.variance, strength @ moments.noise)


class Entries:
    """The free entries of a [bs, user] weight array, and the products a_n^H b_j they enter.

    Attributes:
        bs, user, output: [entry].
        decoded, sharer: n and j for each product, [product].
        entry, product, mean_gain: for each summand of a product, its entry, its product and its b.
    """

    def __init__(self, moments: Moments, mask: Array) -> None:
        self.bs, self.user = np.nonzero(mask)
        self.output = moments.output[self.bs, self.user]
        shared = moments.groups[:, None] == moments.groups
        self.decoded, self.sharer = np.nonzero(shared)
        self.entry, sharer = np.nonzero(shared[self.user])
        self.product = (np.cumsum(shared).reshape(shared.shape) - 1)[self.user[self.entry], sharer]
        self.mean_gain = moments.mean_gain[self.output[self.entry], sharer]
