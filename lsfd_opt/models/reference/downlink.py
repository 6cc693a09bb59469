"""The textbook downlink: second-order cone programs, and bisection over them.

SINR_n >= gamma is the cone |(leaks to n, sqrt(c[o, n]) |x_o|, 1)| <= Re s_n / sqrt(gamma).
"""

import cvxpy as cp
import numpy as np
from scipy import sparse

from lsfd_opt.downlink.downlink import Downlink
from lsfd_opt.inputs import Array
from lsfd_opt.models import solving
from lsfd_opt.models.downlink_sums import Links
from lsfd_opt.models.numerics import inverse

_ACCURACY = 1e-8


def max_min_bisection(
    downlink: Downlink,
    mask: Array,
    on: Array,
    bracket: tuple[float, float],
    tol: float,
    solver: str,
) -> float:
    """The max-min SE of the users in `on`, to a relative `tol`, if it lies in `bracket`."""
    low, high = bracket
    while high - low > tol * high:
        middle, noise = (low + high) / 2, cp.Variable()
        # The most noise that the target bears: this program is feasible for any target.
        _, cones = _cones(downlink, mask, on, middle, noise, downlink.station_power_mw.max())
        _solve(cp.Problem(cp.Maximize(noise), cones), solver)
        low, high = (middle, high) if noise.value >= 1 else (low, middle)
    return (low + high) / 2


def min_power_cone(
    downlink: Downlink, mask: Array, on: Array, target_se: float, unit_mw: float, solver: str
) -> float:
    """The least radiated power in mW. `unit_mw` is its order of magnitude."""
    norms, cones = _cones(downlink, mask, on, target_se, cp.Constant(1), unit_mw)
    problem = cp.Problem(cp.Minimize(cp.norm(norms)), cones)
    _solve(problem, solver)
    return float(unit_mw * problem.value**2)


def _cones(
    downlink: Downlink, mask: Array, on: Array, se: float, noise: cp.Expression, unit_mw: float
) -> tuple[cp.Expression, list[cp.Constraint]]:
    """Each output's norm, in the root of `unit_mw`, and the constraints."""
    links, limit = Links(downlink.moments, mask), downlink.station_power_mw / unit_mw
    x, norms = cp.Variable((2, len(links.user))), cp.Variable(len(links.variance))
    root_sinr = np.sqrt(np.expm1(np.log(2) * se / downlink.moments.prelog))
    members = np.split(links.outputs.indices, links.outputs.indptr[1:-1])
    if max(map(len, members)) == 1:
        cones = [cp.SOC(norms, x[:, np.concatenate(members)])]
    else:
        cones = [cp.norm(x[:, each], "fro") <= norms[o] for o, each in enumerate(members)]
    shares = links.stations[:, [each[0] for each in members]].toarray()
    for share, top in zip(shares, limit, strict=True):
        if share.any():
            cones.append(
                cp.norm(cp.multiply(np.sqrt(share[share > 0]), norms[share > 0])) <= np.sqrt(top)
            )
    size = inverse(np.sqrt(abs(links.signal).power(2).sum(axis=1) * unit_mw))
    for n in np.flatnonzero(on):
        scale = size[n] * np.sqrt(unit_mw)
        m = scale * sparse.vstack(
            [links.signal[[n]], links.coherent[links.victim == n]], format="csr"
        )
        real, imag = m.real @ x[0] + m.imag @ x[1], m.imag @ x[0] - m.real @ x[1]
        spread = cp.multiply(scale * np.sqrt(links.variance[:, n]), norms)
        rest = [
            spread,
            cp.reshape(size[n] * noise, 1, order="F"),
            *([real[1:], imag[1:]] if m.shape[0] > 1 else []),
        ]
        cones.append(cp.SOC(real[0] / root_sinr, cp.hstack(rest)))
    return norms, cones


def _solve(problem: cp.Problem, solver: str) -> None:
    if not solving.solve(problem, "a cone program", solver, _ACCURACY):
        raise solving.failure("a cone program", solver, "it was reported infeasible")
