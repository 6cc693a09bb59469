"""Team MMSE: the best combiners that stations can build, each from its own estimates.

With H_l the estimates at station l, B_l = sum_j p_j C_lj + I and P the powers, let

    W_l = (H_l P H_l^H + B_l)^-1 H_l,        S_l = (I - P E{H_l^H W_l})^-1.

W_l holds the L-MMSE combiners of all users. User k's combiner at station l is a mix of them,

    v_lk = p_k W_l S_l (I + sum over k's stations m of (S_m - I))^-1 e_k.

LSFD is the case in which it takes only its own column of W_l. docs/combiners.md has the sources.
"""

import numpy as np

from lsfd_opt.inputs import Array
from lsfd_opt.moments.algebra import adjoint
from lsfd_opt.moments.combiners import Build, LocalEstimates, column_scale, mmse_mix


def coupling_sum(local: LocalEstimates) -> Array:
    """The sum of H^H W over these samples, [user, user]."""
    users = len(local.all_power_mw)
    w = mmse_mix(local, np.eye(users))
    return np.asarray(adjoint(local.all_estimates.reshape(-1, users)) @ w.reshape(-1, users))


def mixes(coupling: Array, build: Build) -> Array:
    """The factor after W_l in v_lk, as [bs, column of W, user], from E{H^H W} [bs, user, user].

    A station with another noise than 1 sees the powers over that noise. Its W is then too large by
    that factor, which the mix takes out again.
    """
    identity = np.eye(len(build.power))
    station_power = build.power / build.noise[:, None]
    s = np.linalg.inv(identity - station_power[:, :, None] * coupling)
    total = identity + np.tensordot(build.serving.T, s - identity, axes=1)  # [k, user, user]
    shared = np.linalg.solve(total, identity[:, :, None])[:, :, 0].T  # [user, k]
    scale = column_scale(build.power) * build.serving / build.noise[:, None]  # [bs, k]
    return np.asarray(s @ shared * scale[:, None, :])
