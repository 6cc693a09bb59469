"""evaluate: SINR and SE at fixed powers, in either direction."""

from __future__ import annotations

from numpy.typing import ArrayLike

from lsfd_opt.decoding.solution import Solution
from lsfd_opt.downlink.downlink import Downlink
from lsfd_opt.moments.moments import Moments
from lsfd_opt.solvers.direction import optimisers_for


def evaluate(
    moments: Moments | Downlink,
    power_mw: ArrayLike | None = None,
    *,
    decoding: str | ArrayLike = "lsfd",
    weights: ArrayLike | None = None,
) -> Solution:
    """SINR and SE at fixed powers. The formulas are in `Moments` and `Downlink`.

    Args:
        power_mw: one number or [user]; None is full power. In the downlink, radiated powers
            [bs, user], or [user] from its home; None has each station share its limit equally
            among the users that it serves.
        decoding: "lsfd" (the best weights), "single-layer", "equal-weights", "approximate" (the
            best for the covariances' diagonals), "near-optimal" (the best if only users who share
            a serving station interfered), or a boolean [bs, user] mask of stations to combine. In
            the downlink "lsfd", "single-layer" or a mask says who may send each symbol, and
            "nonnegative" is "lsfd" with amplitudes that are real and at least 0.
        weights: fixed weights [bs, user], in place of `decoding`. In the downlink they are the
            amplitudes, in place of `power_mw`.
    """
    return optimisers_for(moments).evaluate(moments, power_mw, decoding, weights)
