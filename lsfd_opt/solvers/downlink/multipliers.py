"""The multipliers lambda [bs, lane] of the stations' power limits, in the downlink's ascent.

They are the stations' noise in the dual uplink, whose outputs are scaled to d = 1. So raising
lambda_l raises the non-coherent interference plus noise y of station l's outputs by as much, and
the station's power falls.
"""

import numpy as np

from lsfd_opt.decoding.algebra import TINY
from lsfd_opt.downlink.precoder import Precoder
from lsfd_opt.inputs import Array

# A link's power goes as y^-1 if it is its user's only one, and as y^-2 if it is one among many.
# A network in which any user has several links takes the mean of the two for all.
_EXPONENT_ALONE = 1
_EXPONENT_IN_CLUSTER = 1.5
# With centralised precoders, a station takes part in a step if its load is above the first, or its
# lambda P is above the second share of the sum of those.
_LOADED = 0.3
_NEGLIGIBLE_MULTIPLIER = 1e-9
# Keeps the curvature, whose diagonal is 1, positive definite with more stations than users.
_REGULARISATION = 1e-8


def first_multipliers(precoder: Precoder, x: Array, dual_power: Array) -> Array:
    """At a stationary point, sum_l lambda_l P_l = sum_n q_n, since scaling all amplitudes together
    must leave the Lagrangian flat.

    So split each user's q_n among the stations as its power is split, and divide by the limits.
    """
    link_power = precoder.radiated(x)
    link_share = link_power / (link_power.sum(axis=0) + TINY)
    station_part = precoder.at_stations(link_share * dual_power)
    return np.asarray(station_part / (precoder.limit[:, None] + TINY))


def next_multipliers(precoder: Precoder, multipliers: Array, x: Array, noncoherent: Array) -> Array:
    """One step towards used = limit at each station, or lambda = 0 where the limit does not bind.

    If a station's power goes as y^-e, its y must grow by y ((used / limit)^(1 / e) - 1). Its
    outputs have different y, so take their harmonic mean by power, which is used / sum(link power /
    y).

    Args:
        x: the Lagrangian's maximiser for these multipliers.
        noncoherent: y [output, lane].
    """
    link_power = precoder.radiated(x)
    slope = link_power / noncoherent[precoder.moments.output]  # -d power / d y, over e.
    used = precoder.at_stations(link_power)
    limit = precoder.limit[:, None] + TINY
    in_clusters = precoder.mask.sum(axis=0).max() > 1
    exponent = _EXPONENT_IN_CLUSTER if in_clusters else _EXPONENT_ALONE
    excess = used * ((used / limit) ** (1 / exponent) - 1)

    if precoder.share is None:  # Local precoders: each station is on its own.
        stepped = multipliers + excess / (slope.sum(axis=1) + TINY)
        return np.where(used > 0, np.maximum(stepped, 0), 0)

    # With S the stations' shares of the users' precoders, -d used / d lambda is e times the
    # curvature S diag(slope) S^T. A station that takes no part gets lambda = 0.
    result = np.zeros_like(multipliers)
    for lane, user_slope in enumerate(slope.sum(axis=0).T):
        now = multipliers[:, lane]
        is_loaded = used[:, lane] > _LOADED * limit[:, 0]
        has_multiplier = now * limit[:, 0] > _NEGLIGIBLE_MULTIPLIER * (now @ limit)
        active = (is_loaded | has_multiplier) & (used[:, lane] > 0)
        if active.any():
            share = precoder.share[active]
            curvature = (share * user_slope) @ share.T
            result[active, lane] = _joint_step(curvature, now[active], excess[active, lane])
    return result


def _joint_step(curvature: Array, multipliers: Array, excess: Array) -> Array:
    """Stations share each centralised precoder, so their multipliers must move together.

    With H the curvature, the step minimises delta^T H delta / 2 - excess . delta under
    lambda + delta >= 0. With H = R^T R, that is the non-negative least-squares problem
    R lambda_new = R lambda + R^-T excess. H is first scaled to a diagonal of ones.
    """
    from scipy import linalg, optimize  # They are slow to import, and seldom needed.

    unit = 1 / np.sqrt(np.diag(curvature))
    scaled = curvature * np.outer(unit, unit) + _REGULARISATION * np.eye(len(unit))
    root = linalg.cholesky(scaled)
    target = root @ (multipliers / unit) + linalg.solve_triangular(root, excess * unit, trans="T")
    return np.asarray(unit * optimize.nnls(root, target)[0])
