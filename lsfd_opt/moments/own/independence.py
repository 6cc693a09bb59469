"""Whether a user's samples have stations that are independent, as the SINR's formula assumes.

With weights a on the stations' gains g, the formula takes user n's non-coherent interference to be
sum_j p_j sum_l |a_l|^2 Var(g_lnj). The truth has Var(sum_l a_l* g_lnj) instead. The difference e
between two independent samples of g has no mean, and twice its covariance. So

    excess_n = sum_j p_j (|sum_l a_l* e_lnj|^2 - sum_l |a_l e_lnj|^2) / 2

has the mean that the formula leaves out. It is measured at full power, with the best weights.

If user j sends the share kappa_j of distortion, every station gets kappa_j |g|^2 from it. So the
least distortion / |g|^2 in the samples is the most that kappa_j can be. All stations would get the
same distortion, which then adds up as a signal does:

    excess_n = sum_j p_j kappa_j (|sum_l a_l* b_lnj|^2 - sum_l |a_l b_lnj|^2).
"""

from typing import NamedTuple

import numpy as np

from lsfd_opt.errors import warn
from lsfd_opt.inputs import Array
from lsfd_opt.log import LOG
from lsfd_opt.moments.own.sources import Chunk
from lsfd_opt.moments.statistics import Statistics

# The excess is skewed, so chance reaches further than it would for a Gaussian.
_STANDARD_ERRORS = 6
# Fewer pairs of samples give no usable standard error.
_LEAST_PAIRS = 40
# An error in the SE below this share is not worth a warning, however certain it is.
LEAST_ERROR = 0.005
# The distortion of M antennas holds 1 / M of the squared gain too. So only a larger share than this
# of a typical link's distortion gets a warning, and a smaller one gets a note.
_FOLLOWING_SHARE = 0.5


class Dependence(NamedTuple):
    """Something that stations share.

    Attributes:
        error: the largest share by which an SE is off for it.
        is_certain: false if independent stations could give the same samples.
    """

    text: str
    error: float
    is_certain: bool


class IndependenceTest:
    """Collects the excess of each user, and in a last place that of all users together.

    Moments that have a covariance leave out only what the distortion shares.
    """

    def __init__(self, power: Array, *, has_covariance: bool) -> None:
        self._power = power
        self._has_covariance = has_covariance
        self._weights: Array | None = None  # [bs, user]
        self._pairs = 0
        self._sum = np.zeros(len(power) + 1)
        self._sum_of_squares = np.zeros(len(power) + 1)
        self._kappa = np.full(len(power), np.inf)
        # Of |g|^2 and of the distortion, [bs, user decoded, user heard].
        self._squared_gain_sum: Array = np.zeros(())
        self._distortion_sum: Array = np.zeros(())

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

    def add(self, chunk: Chunk) -> None:
        """Samples on which the weights do not depend."""
        if not self._has_covariance:
            self._add_gains(chunk.gain)
        if chunk.distortion is not None:
            squared_gain = abs(chunk.gain) ** 2 * (chunk.noise > 0)[..., None]
            ratio = np.full(squared_gain.shape, np.inf)
            np.divide(chunk.distortion, squared_gain, out=ratio, where=squared_gain > 0)
            self._kappa = np.minimum(self._kappa, ratio.min(axis=(0, 1, 2)))
            self._squared_gain_sum = self._squared_gain_sum + squared_gain.sum(axis=0)
            self._distortion_sum = self._distortion_sum + chunk.distortion.sum(axis=0)

    def report(self, statistics: Statistics) -> tuple[Dependence, ...]:
        """Warn of what the stations share, and return it. `statistics` are those of all samples."""
        found = [self._correlated_gains(statistics), self._shared_distortion(statistics)]
        return tuple(each for each in found if each is not None)

    def _add_gains(self, gain: Array) -> None:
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

    def _correlated_gains(self, statistics: Statistics) -> Dependence | None:
        if self._pairs < _LEAST_PAIRS:
            return None
        excess = self._sum / self._pairs
        variance = np.maximum(self._sum_of_squares / self._pairs - excess**2, 0)
        is_certain = abs(excess) > _STANDARD_ERRORS * np.sqrt(variance / self._pairs)
        error = self._errors(statistics, excess[:-1])
        if not (is_certain & (abs(error) > LEAST_ERROR)).any():
            return None
        text = f"The samples' gains are correlated between stations: {_in_words(error)}"
        warn(f"{text}. Give correlated=True. Single-layer decoding is not affected.")
        return Dependence(text, float(abs(error).max()), is_certain=True)

    def _shared_distortion(self, statistics: Statistics) -> Dependence | None:
        assert self._weights is not None
        kappa = np.where(np.isfinite(self._kappa), self._kappa, 0)
        weighted = self._weights.conj()[:, :, None] * statistics.mean_gain
        together = abs(weighted.sum(axis=0)) ** 2
        apart = (abs(weighted) ** 2).sum(axis=0)
        error = self._errors(statistics, (together - apart) @ (kappa * self._power))
        if abs(error).max() <= LEAST_ERROR:
            return None
        text = (
            "The samples' distortion follows the squared gain at several stations, in whole or in "
            f"part. If that part is the users' own, all stations share it: {_in_words(error)}"
        )
        is_heard = kappa * self._squared_gain_sum > 0
        share = (kappa * self._squared_gain_sum)[is_heard] / self._distortion_sum[is_heard]
        advice = (
            "Then leave it out of distortion, draw it into the gain as one random factor for "
            "each user heard, and give correlated=True."
        )
        if self._has_covariance:  # A warning could then not be answered.
            LOG.warning(f"{text}. {advice}")
        else:
            say = warn if np.median(share) > _FOLLOWING_SHARE else LOG.warning
            say(f"{text}. {advice} If it is the stations' own, give correlated=False.")
        return Dependence(text, float(abs(error).max()), is_certain=False)

    def _errors(self, statistics: Statistics, excess: Array) -> Array:
        """The share by which each user's SE, and last the sum SE, is too high without `excess`."""
        signal, interference = self._signal_and_interference(statistics)
        assumed = np.log1p(signal / interference)
        # Chance can take the excess of a weak user below all that it hears.
        true = np.log1p(signal / np.maximum(interference + excess, LEAST_ERROR * interference))
        assumed, true = (np.append(se, se.sum()) for se in (assumed, true))
        return np.asarray(np.divide(assumed - true, true, out=np.zeros(len(true)), where=true > 0))

    def _signal_and_interference(self, statistics: Statistics) -> tuple[Array, Array]:
        """The SINR's numerator and denominator [user] by the formula, with the test's weights."""
        assert self._weights is not None
        b, c, d = statistics
        coherent = abs(np.einsum("ln,lnj->nj", self._weights.conj(), b)) ** 2 * self._power
        signal = np.diag(coherent)
        noncoherent = (abs(self._weights) ** 2 * (c @ self._power + d)).sum(axis=0)
        interference = (coherent - np.diag(signal)).sum(axis=1) + noncoherent
        return signal, np.where(interference > 0, interference, 1)


def _in_words(error: Array) -> str:
    worst = int(abs(error[:-1]).argmax())
    return (
        f"with LSFD at full power, the sum SE reads {_too_far(error[-1])}, and user {worst}'s SE "
        f"{_too_far(error[worst])}"
    )


def _too_far(error: float) -> str:
    return f"{abs(error):.1%} too {'high' if error > 0 else 'low'}"
