"""What the `decoding` and `weights` arguments mean."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from lsfd_opt import inputs
from lsfd_opt.errors import InputError, warn
from lsfd_opt.inputs import Array
from lsfd_opt.moments.moments import Moments, check_moments

DECODINGS = ("lsfd", "single-layer", "equal-weights", "approximate", "near-optimal", "nonnegative")
NOT_IN_THE_UPLINK = (
    "nonnegative is for the downlink, whose usual problem has only powers. An uplink weight "
    "radiates nothing, so its sign is free. Use lsfd or equal-weights, or the downlink."
)
# These follow the powers without being the best, so no optimiser's guarantee would hold.
SUBOPTIMAL = {"approximate": "evaluate and wmmse", "near-optimal": "evaluate"}
NO_SECOND_LAYER = (
    "A centralised combiner gives one output for each user, so a second layer does not apply."
)
# The square of a larger weight, or of one below its inverse, would leave the range of floats.
_EXTREME_WEIGHT = 1e100


class Rule(NamedTuple):
    """The outputs that may be combined [bs, user], and how their weights are chosen.

    `kind` is "best", "fixed" (then `weights` holds them), "approximate" or "near-optimal".
    """

    mask: Array
    kind: str
    weights: Array | None = None


def decoding_rule(
    moments: Moments,
    decoding: str | ArrayLike,
    weights: ArrayLike | None = None,
    allow: tuple[str, ...] = (),
) -> Rule:
    """Check the arguments. `allow` lists the SUBOPTIMAL decodings that the caller can take."""
    check_moments(moments)
    if is_nonnegative(decoding):
        raise InputError(NOT_IN_THE_UPLINK)
    offered = moments.output >= 0
    if moments.station_share is not None:
        _check_centralised(offered, decoding, weights)
    if weights is not None:
        if not (isinstance(decoding, str) and decoding == "lsfd"):
            raise InputError("Give decoding or weights, not both.")
        return _fixed(offered, weights)
    if not isinstance(decoding, str):
        return _best_within(_checked_mask(moments, decoding))
    if inputs.choice("decoding", decoding, DECODINGS) in SUBOPTIMAL:
        if decoding not in allow:
            raise InputError(
                f"decoding {decoding!r} works only with {SUBOPTIMAL[decoding]}. Use 'lsfd', or "
                f"freeze it with weights=evaluate(moments, decoding={decoding!r}).weights."
            )
        return Rule(offered, decoding)
    if decoding == "equal-weights":
        return Rule(offered, "fixed", offered.astype(float))
    if decoding == "single-layer":
        return _best_within(np.arange(moments.stations)[:, None] == moments.cell)
    return _best_within(offered)


def is_nonnegative(decoding: str | ArrayLike) -> bool:
    return isinstance(decoding, str) and decoding == "nonnegative"


def _best_within(mask: Array) -> Rule:
    if mask.sum() == mask.shape[1]:  # Each user has one output, whose weight changes no SINR.
        return Rule(mask, "fixed", mask.astype(float))
    return Rule(mask, "best")


def _checked_mask(moments: Moments, decoding: ArrayLike) -> Array:
    """The links [bs, user] that were asked for, and that have an output."""
    asked = inputs.mask("decoding", decoding, (moments.stations, moments.users))
    mask = asked & (moments.output >= 0)
    if moments.cell_free and mask.sum() < asked.sum():
        warn(
            f"decoding asks for {asked.sum()} links, but only {mask.sum()} of those stations "
            "serve their user, and the rest were left out. To use them all, compute the "
            "moments of network.replace(serving=mask)."
        )
    has_station = mask.any(axis=0)
    if not has_station.all():
        raise InputError(
            f"decoding leaves user {has_station.argmin()} no station with an output for it. "
            "Allow at least its home station."
        )
    return np.asarray(mask)


def _check_centralised(
    offered: Array, decoding: str | ArrayLike, weights: ArrayLike | None
) -> None:
    """The default passes, and so does what a Solution of these moments holds."""
    if isinstance(decoding, str):
        plain = inputs.choice("decoding", decoding, DECODINGS) in ("lsfd", "single-layer")
    else:
        plain = np.array_equal(inputs.mask("decoding", decoding, offered.shape), offered)
    if weights is not None and np.shape(weights) == offered.shape:
        plain &= not np.asarray(weights)[~offered].any()
    if not plain:
        raise InputError(f"{NO_SECOND_LAYER} Leave out decoding and weights.")


def _fixed(offered: Array, weights: ArrayLike) -> Rule:
    values = inputs.finite("weights", weights, allow_complex=True)
    values = inputs.shaped("weights", values, offered.shape, "[bs, user]") * offered
    size = abs(values).max(axis=0)
    extreme = (size > _EXTREME_WEIGHT) | ((size > 0) & (size < 1 / _EXTREME_WEIGHT))
    inputs.reject("The largest weight of user", size, extreme, "Scale it towards 1")
    return Rule(values != 0, "fixed", values)
