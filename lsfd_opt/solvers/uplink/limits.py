"""What the users' power limits allow."""

import numpy as np

from lsfd_opt.decoding.algebra import TINY
from lsfd_opt.decoding.decoder import Decoder
from lsfd_opt.inputs import Array

# An SINR below this is no signal at all.
NO_SIGNAL = 1e-200


def to_tightest_limit(decoder: Decoder, power: Array) -> Array:
    """Powers [user, lane] scaled together, so that the one nearest its limit is at it."""
    largest_share = (power / (decoder.limit + TINY)).max(axis=0)
    return np.asarray(power / (largest_share + TINY))


def servable(decoder: Decoder) -> Array:
    """Boolean [user, lane]: whether any power within the limit gives a user a positive SINR."""
    return np.asarray(decoder.at(decoder.limit).sinr > NO_SIGNAL)
