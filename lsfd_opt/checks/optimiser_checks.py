"""The solver-free optimisers against a generic solver."""

import functools
from collections.abc import Iterator
from typing import Any

import cvxpy as cp
import numpy as np

from lsfd_opt.checks.report import Check, relative_check
from lsfd_opt.decoding.evaluate import evaluate
from lsfd_opt.models.model.model import Model
from lsfd_opt.models.reference.uplink import max_min_gp, min_power_lp
from lsfd_opt.moments.moments import Moments
from lsfd_opt.solvers.max_min import max_min_se
from lsfd_opt.solvers.min_power import min_power
from lsfd_opt.solvers.proportional import proportional_fair
from lsfd_opt.solvers.sum_se import max_sum_se


def check_optimisers(
    moments: Moments, decoding: Any, solver: str, tolerance: float
) -> Iterator[Check]:
    """Users who cannot be served at all are left out of the fairness objectives."""
    check = functools.partial(relative_check, tolerance)
    full = evaluate(moments, decoding=decoding)
    on = full.sinr > 1e-200
    if not on.any():
        return
    users, name = np.flatnonzero(on), solver.upper()
    frozen = max_min_se(moments, weights=full.weights).se[on].min()
    gp = max_min_gp(moments, full.weights, on, name)
    yield check("max-min, fixed weights: geometric program", "SE", frozen, gp)
    least = min_power(moments, 0.8 * frozen * on, weights=full.weights).power_mw.sum()
    lp = min_power_lp(moments, full.weights, on, 0.8 * frozen, name)
    yield check("min power, fixed weights: linear program", "power", least, lp)

    model = Model(moments, decoding=decoding, solver=solver, tol=tolerance / 1000)
    fair = max_min_se(moments, decoding=decoding).se[on].min()
    # In these units a solver's absolute tolerances suit networks at any SNR.
    log_sinr = model.log_sinr[users]
    yield check("max-min: Model", "SE", fair, model.maximize(cp.min(log_sinr)).se[on].min())
    least = min_power(moments, 0.8 * fair * on, decoding=decoding).power_mw.sum()
    floor = np.log(np.expm1(0.8 * fair * np.log(2) / moments.prelog))
    solved = model.minimize(cp.sum(model.power_mw) / least, [log_sinr >= floor])
    yield check("min power: Model", "power", least, solved.power_mw.sum())

    # These optima are local, so the test is that the solver cannot improve on them.
    best = max_sum_se(moments, decoding=decoding)
    solved = model.maximize(cp.sum(model.se) / best.sum_se, start_mw=best)
    yield check("sum SE is stationary: Model", "sum SE", best.sum_se, solved.sum_se)
    best = proportional_fair(moments, decoding=decoding)
    # With these slopes, log SINR has the stationary points of log SE, and stays well scaled.
    sinr = best.sinr[on]
    slope = sinr / (1 + sinr) / np.log1p(sinr)
    solved = model.maximize(slope @ (log_sinr - np.log(sinr)) + 1, start_mw=best)
    ours, theirs = (np.exp(np.log(s.se[on]).mean()) for s in (best, solved))
    yield check("proportional fair is stationary: Model", "geometric mean", ours, theirs)
