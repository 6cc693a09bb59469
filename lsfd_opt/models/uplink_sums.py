"""The sums in the paper's SINR (Theorem 2), straight from the moments.

With weights a on its outputs o, and with b, c and d as in `Moments`, user n has

    SINR_n = p_n |a_n^H b_n|^2 / (sum_{j != n} p_j |a_n^H b_j|^2 + sum_o |a_no|^2 (c_o . p + d_o)).

With correlated stations, a_n^H Q_nj a_n takes the place of sum_o |a_no|^2 c_oj.

They share no code with the NumPy solvers, so models built on them can check those solvers.
"""

import itertools
from typing import NamedTuple

import numpy as np
from scipy import sparse

from lsfd_opt import memory
from lsfd_opt.inputs import Array
from lsfd_opt.models.numerics import inverse_or_zero
from lsfd_opt.moments.moments import Moments

_BYTES_PER_SUMMAND = 1000
# Eigenvalues of a correlation matrix that differ by less than this differ only by rounding.
_SAME_EIGENVALUE = 1e-13


class SinrTerms(NamedTuple):
    """SINR_n = p_n |gain_n|^2 / (leak[n] . p + noise_n), for given weights a and p in mW.

    Attributes:
        gain: a_n^H b_n, [user].
        leak: the interference per mW, [user n, interferer j]. It is sum_o |a_no|^2 c[o, j], plus
            |a_n^H b_j|^2 if j is not n.
        noise: sum_o |a_no|^2 d_o, [user].
    """

    gain: Array
    leak: Array
    noise: Array


def sinr_terms(moments: Moments, a: Array) -> SinrTerms:
    """The terms for weights [bs, user]."""
    bs, user = np.nonzero((a != 0) & (moments.output >= 0))
    output = moments.output[bs, user]
    shape = (moments.users, len(moments.noise))
    conjugate_weights = sparse.csr_array((a[bs, user].conj(), (user, output)), shape=shape)
    squared_weights = abs(conjugate_weights).power(2)

    products = conjugate_weights @ moments.mean_gain  # a_n^H b_j, [n, j]
    gain = products.diagonal().copy()
    np.fill_diagonal(products, 0)
    if moments.covariance is None:
        spread = squared_weights @ moments.variance
    else:  # Rounding may take a null below 0.
        spread = np.maximum(np.einsum("ln,lmnj,mn->nj", a.conj(), moments.covariance, a).real, 0)
    return SinrTerms(gain, leak=abs(products) ** 2 + spread, noise=squared_weights @ moments.noise)


class FreeWeights:
    """The weights that a mask [bs, user] leaves free, and the products a_n^H b_j that they enter.

    There is a product for each pair of users n and j who interfere coherently, usually because they
    share a pilot, and for j = n. Each product has a summand conj(a_no) b[o, j] for each output o.

    With correlated stations, Q_nj = diag(c0) + F F^H. Then c0 takes the place of c, and each column
    of F gives one more product, as the b of another interferer with user j's power would.

    Attributes:
        variance: c or c0, [output, user].
        bs, user, output: where each free weight belongs, [weight].
        decoded, heard: the users n and j, [product].
        is_signal: whether j is n, [product].
        summand_weight, summand_product: the weight and the product of each summand, [summand].
        summand_gain: its b[o, j], [summand].
    """

    def __init__(self, moments: Moments, mask: Array) -> None:
        self._moments = moments
        self.bs, self.user = np.nonzero(mask)
        self.output = moments.output[self.bs, self.user]

        coherent = moments.groups[:, None] == moments.groups
        self.decoded, self.heard = np.nonzero(coherent)
        self.is_signal = self.decoded == self.heard
        product_of_pair = np.cumsum(coherent).reshape(coherent.shape) - 1

        self.summand_weight, heard = np.nonzero(coherent[self.user])
        self.summand_product = product_of_pair[self.user[self.summand_weight], heard]
        self.summand_gain = moments.mean_gain[self.output[self.summand_weight], heard]

        self.variance = moments.variance
        if moments.covariance is not None:
            self._add_factors(moments.covariance)

    def _add_factors(self, covariance: Array) -> None:
        users = self._moments.users
        summands = users * (np.bincount(self.user) ** 2).sum()
        what = f"A CVXPY model of {len(self.user)} correlated links"
        memory.require(_BYTES_PER_SUMMAND * summands, what, "Use a built-in optimiser")
        self.variance = self.variance.copy()
        pairs = [(self.decoded, self.heard)]
        parts = [(self.summand_weight, self.summand_product, self.summand_gain)]
        products = len(self.decoded)
        for decoded, heard in itertools.product(np.unique(self.user), range(users)):
            own = np.flatnonzero(self.user == decoded)
            c0, f = _split(covariance[:, :, decoded, heard][np.ix_(self.bs[own], self.bs[own])])
            self.variance[self.output[own], heard] = c0
            row, column = np.indices(f.shape).reshape(2, -1)
            pairs.append((np.full(f.shape[1], decoded), np.full(f.shape[1], heard)))
            parts.append((own[row], products + column, f.ravel()))
            products += f.shape[1]
        self.decoded, self.heard = map(np.concatenate, zip(*pairs, strict=True))
        joined = map(np.concatenate, zip(*parts, strict=True))
        self.summand_weight, self.summand_product, self.summand_gain = joined
        self.is_signal = np.pad(self.is_signal, (0, products - len(self.is_signal)))

    def product_matrix(self, unit: Array) -> sparse.csr_array:
        """The matrix [product, weight] that takes conj(a) / unit to the products a_n^H b_j."""
        values = unit[self.summand_weight] * self.summand_gain
        places = (self.summand_product, self.summand_weight)
        return sparse.csr_array((values, places), shape=(len(self.decoded), len(self.user)))

    def whitening(self, power_mw: Array) -> Array:
        """1 / sqrt(c_o . p + d_o), [weight].

        In this unit, a weight's non-coherent interference plus noise is its squared magnitude.
        """
        noncoherent = self.variance @ power_mw + self._moments.noise
        return np.asarray(inverse_or_zero(np.sqrt(noncoherent))[self.output])


def _split(q: Array) -> tuple[Array, Array]:
    """c0 [bs] and F [bs, column] with q = diag(c0) + F F^H, and c0 the largest share of c."""
    c = q.diagonal().real
    per_root = inverse_or_zero(np.sqrt(c))
    values, vectors = np.linalg.eigh(q * np.outer(per_root, per_root))
    least = max(values[0], 0)
    is_larger = values > least + _SAME_EIGENVALUE
    return least * c, np.sqrt(c)[:, None] * vectors[:, is_larger] * np.sqrt(
        values[is_larger] - least
    )
