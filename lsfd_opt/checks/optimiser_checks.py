"""The uplink's solver-free optimisers against a generic solver."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

from lsfd_opt.checks.report import Check, relative_check
from lsfd_opt.decoding.evaluate import evaluate
from lsfd_opt.downlink.downlink import Downlink
from lsfd_opt.inputs import Array
from lsfd_opt.models.numerics import sinr_for
from lsfd_opt.models.reference.uplink import max_min_gp, min_power_lp
from lsfd_opt.models.successive.model import Model
from lsfd_opt.moments.moments import Moments
from lsfd_opt.solvers.max_min import max_min_se
from lsfd_opt.solvers.min_power import min_power
from lsfd_opt.solvers.proportional import proportional_fair
from lsfd_opt.solvers.sum_se import max_sum_se

# Minimum power is checked at this share of the max-min SE: surely feasible, but still demanding.
TARGET_SHARE = 0.8
# A user whose SINR at full power is below this cannot be served at all.
_LEAST_SINR = 1e-200
# Model stops at a tolerance this many times finer than the check's.
_MODEL_MARGIN = 1000


class _Case(NamedTuple):
    """What all the checks share. `served` [user] marks the users who can be served."""

    moments: Moments
    decoding: Any
    served: Array
    tolerance: float


def check_optimisers(
    moments: Moments, decoding: Any, solver: str, tolerance: float
) -> Iterator[Check]:
    """Users who cannot be served at all are left out of the fairness objectives."""
    full_power = evaluate(moments, decoding=decoding)
    served = full_power.sinr > _LEAST_SINR
    if not served.any():
        return
    case = _Case(moments=moments, decoding=decoding, served=served, tolerance=tolerance)
    yield from _check_fixed_weights(case, full_power.weights, solver.upper())
    model = Model(moments, decoding=decoding, solver=solver, tol=tolerance / _MODEL_MARGIN)
    yield from _check_free_weights(case, model)
    yield _check_sum_se(case, model)
    yield _check_proportional_fair(case, model)


def min_power_at(
    system: Moments | Downlink, target_se: float, served: Array, **second_layer: Any
) -> float:
    """The total power in mW with which `min_power` gives the `served` users `target_se`."""
    targets = np.where(served, target_se, 0)
    return float(min_power(system, targets, **second_layer).power_mw.sum())


def _check_fixed_weights(case: _Case, weights: Array, solver: str) -> Iterator[Check]:
    """Max-min and minimum power against the textbook programs."""
    fair_se = max_min_se(case.moments, weights=weights).se[case.served].min()
    yield relative_check(
        "max-min, fixed weights: geometric program",
        measure="SE",
        ours=fair_se,
        theirs=max_min_gp(case.moments, weights, case.served, solver),
        tolerance=case.tolerance,
    )
    target_se = TARGET_SHARE * fair_se
    yield relative_check(
        "min power, fixed weights: linear program",
        measure="power",
        ours=min_power_at(case.moments, target_se, case.served, weights=weights),
        theirs=min_power_lp(case.moments, weights, case.served, target_se=target_se, solver=solver),
        tolerance=case.tolerance,
    )


def _check_free_weights(case: _Case, model: Model) -> Iterator[Check]:
    """Max-min and minimum power over both the powers and the weights."""
    fair_se = max_min_se(case.moments, decoding=case.decoding).se[case.served].min()
    # In these units a solver's absolute tolerances suit networks at any SNR.
    log_sinr = model.log_sinr[np.flatnonzero(case.served)]
    solved = model.maximize(cp.min(log_sinr))
    yield relative_check(
        "max-min: Model",
        measure="SE",
        ours=fair_se,
        theirs=solved.se[case.served].min(),
        tolerance=case.tolerance,
    )
    target_se = TARGET_SHARE * fair_se
    least_mw = min_power_at(case.moments, target_se, case.served, decoding=case.decoding)
    target_sinr = sinr_for(target_se, case.moments.prelog)
    solved = model.minimize(cp.sum(model.power_mw) / least_mw, [log_sinr >= np.log(target_sinr)])
    yield relative_check(
        "min power: Model",
        measure="power",
        ours=least_mw,
        theirs=solved.power_mw.sum(),
        tolerance=case.tolerance,
    )


def _check_sum_se(case: _Case, model: Model) -> Check:
    """This optimum is local, so the test is that the solver cannot improve on it."""
    best = max_sum_se(case.moments, decoding=case.decoding)
    solved = model.maximize(cp.sum(model.se) / best.sum_se, start_mw=best)
    return relative_check(
        "sum SE is stationary: Model",
        measure="sum SE",
        ours=best.sum_se,
        theirs=solved.sum_se,
        tolerance=case.tolerance,
    )


def _check_proportional_fair(case: _Case, model: Model) -> Check:
    """The solver must not improve on the tangent of sum_n ln SE_n at our answer.

    The tangent in ln SINR has the same stationary points, and stays well scaled. Its slopes are
    d ln SE / d ln SINR = SINR / ((1 + SINR) ln(1 + SINR)).
    """
    best = proportional_fair(case.moments, decoding=case.decoding)
    sinr = best.sinr[case.served]
    slope = sinr / (1 + sinr) / np.log1p(sinr)
    log_sinr = model.log_sinr[np.flatnonzero(case.served)]
    tangent = slope @ (log_sinr - np.log(sinr)) + 1  # It is 1, and not 0, at the start.
    solved = model.maximize(tangent, start_mw=best)
    return relative_check(
        "proportional fair is stationary: Model",
        measure="geometric mean",
        ours=_geometric_mean(best.se[case.served]),
        theirs=_geometric_mean(solved.se[case.served]),
        tolerance=case.tolerance,
    )


def _geometric_mean(values: Array) -> float:
    return float(np.exp(np.log(values).mean()))
