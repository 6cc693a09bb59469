"""The downlink's optimisers against cone programs and `Model`."""

from collections.abc import Iterator
from typing import Any

import cvxpy as cp
import numpy as np

from lsfd_opt.checks.optimiser_checks import TARGET_SHARE
from lsfd_opt.checks.report import Check, relative_check
from lsfd_opt.decoding.solution import Solution
from lsfd_opt.downlink.downlink import Downlink
from lsfd_opt.downlink.precoder import Precoder
from lsfd_opt.inputs import Array
from lsfd_opt.models.reference.downlink import max_min_bisection, min_power_cone
from lsfd_opt.models.successive.model import Model
from lsfd_opt.solvers.max_min import max_min_se
from lsfd_opt.solvers.min_power import min_power
from lsfd_opt.solvers.sum_se import max_sum_se

# The bisection starts this many tolerances below and above our answer. An optimum outside that
# bracket ends it at an edge, which fails the check. The two differ so that no midpoint is our
# answer itself.
_BRACKET_BELOW = 70
_BRACKET_ABOVE = 130
# The bisection and Model stop at tolerances this many times finer than the check's.
_BISECTION_MARGIN = 4
_MODEL_MARGIN = 100


def check_downlink(
    downlink: Downlink, decoding: Any, solver: str, tolerance: float
) -> Iterator[Check]:
    """Users who cannot be served at all are left out."""
    precoder = Precoder(downlink, decoding)
    served = precoder.servable
    if not served.any():
        return

    fair = max_min_se(downlink, decoding=decoding)
    fair_se = fair.se[served].min()
    low = fair_se * (1 - _BRACKET_BELOW * tolerance)
    high = fair_se * (1 + _BRACKET_ABOVE * tolerance)
    bisected_se = max_min_bisection(
        downlink,
        precoder.mask,
        served,
        bracket=(low, high),
        tol=tolerance / _BISECTION_MARGIN,
        solver=solver.upper(),
        phase=_held_phase(precoder, fair),
    )
    yield relative_check(
        "max-min: bisection over cone programs",
        measure="SE",
        ours=fair_se,
        theirs=bisected_se,
        tolerance=tolerance,
    )

    target_se = TARGET_SHARE * fair_se
    least = min_power(downlink, np.where(served, target_se, 0), decoding=decoding)
    least_mw = float(least.power_mw.sum())
    cone_mw = min_power_cone(
        downlink,
        precoder.mask,
        served,
        target_se,
        unit_mw=least_mw,
        solver=solver.upper(),
        phase=_held_phase(precoder, least),
    )
    yield relative_check(
        "min power: cone program",
        measure="power",
        ours=least_mw,
        theirs=cone_mw,
        tolerance=tolerance,
    )

    # This optimum is local, so the test is that the solver cannot improve on it.
    best = max_sum_se(downlink, decoding=decoding)
    model = Model(downlink, decoding=decoding, solver=solver, tol=tolerance / _MODEL_MARGIN)
    solved = model.maximize(cp.sum(model.se), start_mw=best)
    yield relative_check(
        "sum SE is stationary: Model",
        measure="sum SE",
        ours=best.sum_se,
        theirs=solved.sum_se,
        tolerance=tolerance,
    )


def _held_phase(precoder: Precoder, solution: Solution) -> Array | None:
    """A cone program in non-negative amplitudes needs the phase of each signal [user]."""
    if not precoder.nonnegative:
        return None
    return precoder.signal_phase(solution.weights[:, :, None])[:, 0]
