"""The downlink's log SINRs z and powers P near one point, to second order.

All is in real variables x: each link's amplitude, and then any imaginary parts. With s_n the mean
signal, turned real at the point, z_n = 2 ln s_n - ln y_n, where

    y_n = sum_i variance[i, n] x_i^2 + sum over the leaks r to user n of (leak[r] . x)^2 + 1.

Give z_n the multiplier mu_n, and x_i^2 the price_i. The Lagrangian is mu . z - price . x^2, and its
Hessian is -H, with

    H = 2 C + 2 sum_n mu_n grad s_n grad s_n' / s_n^2 - U U',    U_n = sqrt(mu_n) grad y_n / y_n.

Here x'C x = sum_n mu_n (y_n(x) - 1) / y_n + price . x^2. C has one block for each user. Without
U U', H is that of the concave bound in `downlink_bound.py`, which is why that bound's steps crawl.
"""

import numpy as np
from scipy import linalg, sparse

from lsfd_opt.inputs import Array
from lsfd_opt.models.downlink_sums import DownlinkSums
from lsfd_opt.models.numerics import inverse_or_zero


class RealLinks:
    """The sums of some links, on their real variables.

    Attributes:
        link: the link of each variable.
        variance: [variable, user].
        of_users: for each user who sends, its variables, its leaks [leak, variable] and their
            victims [leak].
    """

    def __init__(self, links: DownlinkSums, is_used: Array, *, is_complex: bool) -> None:
        used = np.flatnonzero(is_used)
        self.link = np.tile(used, 2 if is_complex else 1)
        self.user = links.user[self.link]
        # A link's amplitude is the sum of its variables times these.
        self.part = np.repeat([1, 1j], len(used)) if is_complex else np.ones(len(used))
        self.gain = links.signal.sum(axis=0)[self.link] * self.part.conj()
        self.variance = (links.outputs.T @ links.variance)[self.link]
        self.of_users = []
        leaks = sparse.csc_array(links.coherent)
        for user in np.unique(self.user):
            own = np.flatnonzero(self.user == user)
            columns = leaks[:, self.link[own]]
            rows = np.unique(columns.indices)
            leak = sparse.csr_array(columns)[rows].toarray() * self.part[own].conj()
            victim = links.victim[rows]
            if np.iscomplexobj(leak):
                leak = np.vstack([leak.real, leak.imag])
                victim = np.tile(victim, 2)
            self.of_users.append((own, leak, victim))

    def variables(self, amplitudes: Array) -> Array:
        return np.asarray((amplitudes[self.link] * self.part.conj()).real)

    def amplitudes(self, x: Array, links: int) -> Array:
        amplitudes = np.zeros(links, self.part.dtype)
        np.add.at(amplitudes, self.link, x * self.part)
        return amplitudes


class Expansion:
    """The slopes at one point.

    Attributes:
        signal_slope: grad s_n / s_n, [variable, user]. It is 0 for a user without signal.
        interference_slope: grad y_n / y_n, [variable, user].
    """

    def __init__(self, links: RealLinks, x: Array) -> None:
        self._links = links
        self.x = x
        users = links.variance.shape[1]
        own_gain = links.gain[:, None] * (links.user[:, None] == np.arange(users))
        self.signal_slope = (own_gain * inverse_or_zero(x @ own_gain)).real

        y = x**2 @ links.variance + 1
        gradient = 2 * links.variance * x[:, None]
        for own, leak, victim in links.of_users:
            to_victims = (leak @ x[own])[:, None] * (victim[:, None] == np.arange(users))
            y += (to_victims**2).sum(axis=0)
            gradient[own] += 2 * leak.T @ to_victims
        self._y = y
        self.interference_slope = gradient / y

    @property
    def log_sinr_slope(self) -> Array:
        return np.asarray(2 * self.signal_slope - self.interference_slope)

    def shortest_steps(
        self, rows: Array, mu: Array, price: Array, least: float
    ) -> tuple[Array, Array]:
        """Of all steps that change rows' x by as much, one is shortest under H.

        Returns a basis B [variable, direction] of those, with B'H B = I, and rows' B. The second is
        triangular, which halves a solver's work.

        Args:
            rows: gradients [variable, row].
            least: H keeps at least this share of the bound's curvature in every direction.
        """
        roots = []  # H + U U' = L L', block by block.
        for own, block in self._blocks_of_c(mu, price):
            signal = self.signal_slope[own] * np.sqrt(mu)
            roots.append((own, linalg.cholesky(2 * block + 2 * signal @ signal.T, lower=True)))

        # L^-1 H L^-T = I - A diag(sigma^2) A', so its inverse root stretches along the axes A.
        u = _divided(roots, self.interference_slope * np.sqrt(mu))
        axes, sigma, _ = linalg.svd(u, full_matrices=False)
        stretch = np.maximum(1 - sigma**2, least) ** -0.5 - 1

        def stretched(columns: Array) -> Array:
            return np.asarray(columns + axes @ (stretch[:, None] * (axes.T @ columns)))

        orthonormal, triangular = linalg.qr(stretched(_divided(roots, rows)), mode="economic")
        return _divided(roots, stretched(orthonormal), transposed=True), triangular.T

    def most_gain(self, gradient: Array, mu: Array, price: Array) -> float:
        """The most that the concave bound's Lagrangian can gain, if it has this gradient here.

        It curves at least as -dx'C dx does, so it gains at most gradient' C^-1 gradient / 4.
        """
        blocks = self._blocks_of_c(mu, price)
        roots = [(own, linalg.cholesky(block, lower=True)) for own, block in blocks]
        return float((_divided(roots, gradient) ** 2).sum() / 4)

    def diagonal_of_c(self, mu: Array, price: Array) -> Array:
        """Without the leaks, [variable]."""
        return np.asarray(self._links.variance @ (mu / self._y) + price)

    def _blocks_of_c(self, mu: Array, price: Array) -> list[tuple[Array, Array]]:
        """Each user's variables, and its block."""
        diagonal = self.diagonal_of_c(mu, price)
        dual_power = mu / self._y
        return [
            (own, np.diag(diagonal[own]) + (leak.T * dual_power[victim]) @ leak)
            for own, leak, victim in self._links.of_users
        ]


def _divided(
    roots: list[tuple[Array, Array]], columns: Array, *, transposed: bool = False
) -> Array:
    """L^-1 columns, or L^-T columns, for a lower triangular L that is given by its blocks."""
    result = np.empty_like(columns)
    for own, root in roots:
        result[own] = linalg.solve_triangular(root, columns[own], lower=True, trans=int(transposed))
    return result
