"""Whether a user's samples have gains that are uncorrelated between stations.

With weights a on the stations' gains g, the SINR's formula takes user n's non-coherent
interference to be sum_j p_j sum_l |a_l|^2 Var(g_lnj). The truth has Var(sum_l a_l* g_lnj) instead.

The difference e between two independent samples of g has no mean, and twice its covariance. So

    excess_n = sum_j p_j (|sum_l a_l* e_lnj|^2 - sum_l |a_l e_lnj|^2) / 2

has the mean that the formula leaves out. It is measured at full power, with the best weights.
"""

import numpy as np

from lsfd_opt.errors import warn
from lsfd_opt.inputs import Array
from lsfd_opt.moments.statistics import Statistics

# The excess is skewed, so chance reaches further than it would for a Gaussian.
_STANDARD_ERRORS = 6
# Fewer pairs of samples give no usable standard error.
_LEAST_PAIRS = 40
# An error in the SE below this share is not worth a warning, however certain it is.
_LEAST_ERROR = 0.005


class IndependenceTest:
    """Collects the excess of each user, and in a last place that of all users together."""

    def __init__(self, power: Array) -> None:
        self._power = power
        self._weights: Array | None = None  # [bs, user]
        self._pairs = 0
        self._sum = np.zeros(len(power) + 1)
        self._sum_of_squares = np.zeros(len(power) + 1)

    @property
    def has_weights(self) -> bool:
        return self._weights is not None

    def choose_weights(self, statistics: Statistics) -> None:
        """a = C^-1 b, scaled so that each user's output has the power 1."""
        b, c, d = statistics
        weights = np.zeros(d.shape, complex)
        for user in range(d.shape[1]):
            on = d[:, user] > 0
            mean = b[on, user]
            noncoherent = c[on, user] @ self._power + d[on, user]
            covariance = (mean * self._power) @ mean.conj().T + np.diag(noncoherent)
            a = np.linalg.solve(covariance, mean[:, user])
            weights[on, user] = a / (np.sqrt(abs(np.vdot(a, mean[:, user]))) or 1)
        self._weights = weights

    def add(self, gain: Array) -> None:
        """Samples [sample, bs, user decoded, user heard] on which the weights do not depend."""
        assert self._weights is not None
        pairs = len(gain) // 2
        weighted = self._weights.conj()[:, :, None] * (gain[:pairs] - gain[pairs : 2 * pairs])
        together = abs(weighted.sum(axis=1)) ** 2
        apart = (abs(weighted) ** 2).sum(axis=1)
        excess = (together - apart) @ self._power / 2  # [pair, user]
        excess = np.column_stack([excess, excess.sum(axis=1)])
        self._pairs += pairs
        self._sum += excess.sum(axis=0)
        self._sum_of_squares += (excess**2).sum(axis=0)

    def warn_if_correlated(self, statistics: Statistics) -> None:
        """`statistics` are those of all samples."""
        if self._pairs < _LEAST_PAIRS:
            return
        excess = self._sum / self._pairs
        variance = np.maximum(self._sum_of_squares / self._pairs - excess**2, 0)
        is_certain = abs(excess) > _STANDARD_ERRORS * np.sqrt(variance / self._pairs)

        signal, interference = self._signal_and_interference(statistics)
        assumed = np.log1p(signal / interference)
        # Chance can take the excess of a weak user below all that it hears.
        true = np.log1p(
            signal / np.maximum(interference + excess[:-1], _LEAST_ERROR * interference)
        )
        assumed, true = (np.append(se, se.sum()) for se in (assumed, true))
        error = np.divide(assumed - true, true, out=np.zeros(len(true)), where=true > 0)
        if not (is_certain & (abs(error) > _LEAST_ERROR)).any():
            return
        worst = int(abs(error[:-1]).argmax())
        warn(
            "These gains are correlated between stations, which the SINR's formula leaves out. "
            f"With LSFD at full power, the sum SE reads {_too_far(error[-1])}, and user "
            f"{worst}'s SE {_too_far(error[worst])}. Single-layer decoding is not affected. To "
            "join stations, apply fixed weights in your simulation, and give their sum without "
            "the axis bs."
        )

    def _signal_and_interference(self, statistics: Statistics) -> tuple[Array, Array]:
        """The SINR's numerator and denominator [user] by the formula, with the test's weights."""
        assert self._weights is not None
        b, c, d = statistics
        coherent = abs(np.einsum("ln,lnj->nj", self._weights.conj(), b)) ** 2 * self._power
        signal = np.diag(coherent)
        noncoherent = (abs(self._weights) ** 2 * (c @ self._power + d)).sum(axis=0)
        interference = (coherent - np.diag(signal)).sum(axis=1) + noncoherent
        return signal, np.where(interference > 0, interference, 1)


def _too_far(error: float) -> str:
    return f"{abs(error):.1%} too {'high' if error > 0 else 'low'}"
