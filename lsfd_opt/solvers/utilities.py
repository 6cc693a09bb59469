"""The utilities of a user's SINR that the ascents maximise, and the users' priorities."""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from lsfd_opt import inputs
from lsfd_opt.decoding.decoder import Decoder
from lsfd_opt.errors import InputError, warn
from lsfd_opt.inputs import Array

# An ascent's default limits.
ITERATIONS = 2000
TOL = 1e-8
# An ascent multiplies powers, and zero would stay zero. So a user who is off waits at this SINR.
DORMANT_SINR = 1e-13
# An objective may fall by this share of its terms through rounding alone.
OBJECTIVE_ROUNDING = 1e-14
# A gap this wide was probably meant in per cent.
_SUSPECT_GAP = 0.5


class Worth(NamedTuple):
    """Each user's utility, and its derivative in the SINR."""

    value: Array
    slope: Array


Utility: TypeAlias = Callable[[Decoder, Array], Worth]


def se_utility(decoder: Decoder, sinr: Array) -> Worth:
    """SE = prelog x log2(1 + SINR)."""
    return Worth(decoder.se(sinr), decoder.prelog / np.log(2) / (1 + sinr))


def log_se_utility(decoder: Decoder, sinr: Array) -> Worth:
    """ln SE."""
    se, slope = se_utility(decoder, sinr)
    se = np.where(se > 0, se, 1)  # Only users with priority 0 have no SE.
    return Worth(np.log(se), slope / se)


def checked_priority(priority: ArrayLike | None, users: int) -> Array:
    """Priorities [user, 1]; None is all ones."""
    values = inputs.per_user("priority", 1 if priority is None else priority, users)
    if not values.any():
        raise InputError("priority is 0 for every user. Make at least one positive.")
    return values[:, None]


def checked_gap(gap: float, least: float) -> float:
    """The relative width to which a bracket is to be closed."""
    hint = "It is a share, so 1% is 0.01."
    if inputs.number("gap", gap) > 1:
        raise InputError(f"gap must be at most 1, not {gap:g}. {hint}")
    if gap >= _SUSPECT_GAP:
        warn(f"gap={gap:g} allows an optimum {gap:.0%} above the answer. {hint}")
    return inputs.number("gap", gap, least, 1)
