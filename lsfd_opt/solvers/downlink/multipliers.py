"""The multipliers lambda [bs, lane] of the stations' power limits, in the downlink's ascent.

They are the stations' noise in the dual uplink, whose outputs are scaled to d = 1. So raising
lambda_l raises the non-coherent interference plus noise y of station l's outputs by as much, and
the station's power falls.
"""

import numpy as np

from lsfd_opt.decoding.algebra import TINY
from lsfd_opt.downlink.precoder import Precoder
from lsfd_opt.inputs import Array
from lsfd_opt.moments import correlation

# A link's power goes as y^-1 if it is its user's only one, and as y^-2 if it is one among many.
# A network in which any user has several links takes the mean of the two for all.
_EXPONENT_ALONE = 1
_EXPONENT_IN_CLUSTER = 1.5
# In a joint step, a station takes part if its load is above the first, or its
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


def next_multipliers(
    precoder: Precoder, multipliers: Array, x: Array, dual_power: Array, noncoherent: Array
) -> Array:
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

    if precoder.share is None and precoder.moments.covariance is None:  # Each is on its own.
        stepped = multipliers + excess / (slope.sum(axis=1) + TINY)
        return np.where(used > 0, np.maximum(stepped, 0), 0)

    # -d used / d lambda is e times a curvature. With S the stations' shares of centralised
    # precoders, that is S diag(slope) S^T. A station that takes no part gets lambda = 0.
    result = np.zeros_like(multipliers)
    for lane, user_slope in enumerate(slope.sum(axis=0).T):
        now = multipliers[:, lane]
        is_loaded = used[:, lane] > _LOADED * limit[:, 0]
        has_multiplier = now * limit[:, 0] > _NEGLIGIBLE_MULTIPLIER * (now @ limit)
        active = (is_loaded | has_multiplier) & (used[:, lane] > 0)
        if not active.any():
            continue
        if precoder.share is None:
            slopes = _correlated_slopes(precoder, now, x[:, :, lane], dual_power[:, lane])
            curvature = slopes[np.ix_(active, active)] / exponent
        else:
            share = precoder.share[active]
            curvature = (share * user_slope) @ share.T
        result[active, lane] = _joint_step(curvature, now[active], excess[active, lane])
    return result


def _correlated_slopes(
    precoder: Precoder, multipliers: Array, x: Array, dual_power: Array
) -> Array:
    """-d used_l / d lambda_m as [bs, bs], for correlated stations and one lane.

    With the dual uplink's matrix C, a user's x is C^-1 b, scaled to keep x^H C x. So that user adds

        2 Re(conj(d_l x_l) (C^-1)_lm d_m x_m) - d_l |x_l|^2 d_m |x_m|^2 / x^H C x.
    """
    moments = precoder.moments
    assert moments.covariance is not None
    noise = multipliers[:, None] * precoder.energy * (x != 0)
    b = moments.mean_gain[moments.output]
    matrices = correlation.interference_matrices(b, moments.covariance, noise, dual_power)
    if precoder.nonnegative:
        matrices = matrices.real
    np.einsum("nll->nl", matrices)[...] *= 1 + _REGULARISATION
    dx = precoder.energy * x
    link_power = (x.conj() * dx).real
    kept = np.einsum("ln,nlm,mn->n", x.conj(), matrices, x).real
    along_inverse = np.einsum("ln,nlm,mn->lm", dx.conj(), np.linalg.inv(matrices), dx).real
    return np.asarray(2 * along_inverse - link_power / (kept + TINY) @ link_power.T)


def _joint_step(curvature: Array, multipliers: Array, excess: Array) -> Array:
    """Stations that share a precoder, or are correlated, must move their multipliers together.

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
