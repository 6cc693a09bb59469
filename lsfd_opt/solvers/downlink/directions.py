"""The downlink with its precoding directions held: a linear problem in one power for each user."""

from typing import NamedTuple

import numpy as np

from lsfd_opt.decoding.algebra import squared
from lsfd_opt.decoding.decoder import Decoder, Receiver
from lsfd_opt.downlink.precoder import Precoder
from lsfd_opt.inputs import Array
from lsfd_opt.solvers.linear_sinr import LinearSinr, newton_step

# Callers go on from where a balance stopped, so this limits only the work in one iteration.
_MOST_STEPS = 60
# Relative widths of a bracket: one that cannot shrink, and one that only rounding keeps from it.
_NARROWEST_BRACKET = 1e-14
_NEARLY_NARROWEST = 1e-11


class Directions(NamedTuple):
    """Amplitudes x with a mean gain of modulus 1 for the users who are `on`.

    With the amplitudes x sqrt(p), SINR = p / (leak^T p + 1) and the stations radiate cost p. The
    dual uplink with the noise lambda has SINR = q / (leak q + cost^T lambda).
    """

    on: Array
    x: Array  # [bs, user, 1]
    leak: Array  # [on, on]
    cost: Array  # [bs, on]

    @property
    def downlink(self) -> LinearSinr:
        return LinearSinr(self.leak.T, 1.0)

    def dual_uplink(self, station_noise: Array) -> LinearSinr:
        return LinearSinr(self.leak, station_noise @ self.cost)

    def amplitudes(self, power: Array) -> Array:
        return np.asarray(self.x * np.sqrt(_for_all_users(self.on, power)))


def directions(
    precoder: Precoder, on: Array, x: Array, receiver: Receiver | None = None
) -> Directions:
    """The directions of amplitudes x. `receiver` is the decoder's for x, if it is at hand."""
    receiver = precoder.decoder.through(x) if receiver is None else receiver
    gain = receiver.gain[on, 0]
    leak = precoder.decoder.coupling(receiver).matrix[0][np.ix_(on, on)] / squared(gain)[:, None]
    x = x * _for_all_users(on, 1 / (abs(gain) if precoder.nonnegative else gain.conj()))
    links = precoder.radiated(x)[:, on, 0]
    cost = links if precoder.share is None else precoder.share[:, on] * links.sum(axis=0)
    return Directions(on, x, leak, cost)


def dual_directions(
    precoder: Precoder, on: Array, dual_power: Array, station_noise: Array
) -> tuple[Directions, Array]:
    """The dual uplink's best weights at these powers [on] as directions, and its SINR [on]."""
    power = _for_all_users(on, dual_power)
    noncoherent = precoder.dual_noncoherent(power, station_noise[:, None])
    dual, weights = precoder.dual_uplink(power, noncoherent)
    return directions(precoder, on, weights, dual.receiver), dual.sinr[on, 0]


def _for_all_users(on: Array, values: Array) -> Array:
    """[user, 1], with 0 for those who are not on."""
    result = np.zeros((len(on), 1), values.dtype)
    result[on, 0] = values
    return result


class Balanced(NamedTuple):
    """Powers at the tightest limit, and the bracket on max-min. The powers reach `low`."""

    power: Array
    low: float
    high: float


def balance(
    decoder: Decoder,
    links: LinearSinr,
    load: Array,
    priority: Array,
    power: Array,
    tol: float = _NARROWEST_BRACKET,
) -> Balanced:
    """Max-min of SE / priority under load p <= 1, by Newton's steps from `power`."""
    power = power / (load @ power).max()
    width = np.inf
    for step in range(_MOST_STEPS + 1):
        ratio = decoder.se(links.sinr(power)) / priority
        low = float(ratio.min())
        high = float(ratio.max())
        stalled = width / 2 < high - low < _NEARLY_NARROWEST * low
        width = high - low
        if width <= tol * low or stalled or step == _MOST_STEPS:
            break
        power = newton_step(decoder, links, load.dot, low * priority, power)
    return Balanced(power, low, high)
