"""Choosing the pilot powers."""

from collections.abc import Callable

import numpy as np
from scipy import optimize

from lsfd_opt.design.pilot_trials import Judge, Trial
from lsfd_opt.inputs import Array
from lsfd_opt.network.assignment import pilots_in_order
from lsfd_opt.network.network import Network

# A user who is off keeps this share of its pilot's limit, and so can come back.
_LEAST_SHARE = 1e-5
# The step in a log pilot power that gives a difference quotient.
_STEP = 1e-5
# L-BFGS-B sees the gain in per cent. These limit its evaluations, its last relative gain and each
# line search.
_PER_CENT = 0.01
_OPTIONS = {"maxfun": 40, "ftol": 1e-5, "maxls": 8}


def tune_pilot_powers(judge: Judge, start: Trial, limit: Array) -> Trial:
    """L-BFGS-B on the logarithms of the pilot powers' shares of `limit`. Returns the best seen."""
    users = start.network.users
    # A sum of logarithms gains `users` per cent when every SE does.
    size = users if judge.objective == "proportional-fair" else abs(start.value)
    unit = _PER_CENT * size or 1
    best = start

    def network_at(log_share: Array) -> Network:
        return start.network.replace(pilot_power_mw=limit * np.exp(log_share))

    def loss(log_share: Array) -> tuple[float, Array]:
        nonlocal best
        trial = judge.solve(network_at(log_share), best.power)
        if trial.value > best.value:
            best = trial
        gradient = _gradient(judge, trial, log_share, network_at)
        return (start.value - trial.value) / unit, -gradient / unit

    share = np.divide(start.network.pilot_power_mw, limit, np.ones(users), where=limit > 0)
    bounds = optimize.Bounds(np.log(_LEAST_SHARE), 0)
    optimize.minimize(
        loss, np.log(share), jac=True, method="L-BFGS-B", bounds=bounds, options=_OPTIONS
    )
    return best


def _gradient(
    judge: Judge, trial: Trial, log_share: Array, network_at: Callable[[Array], Network]
) -> Array:
    """By backward differences. One evaluation probes one user on every pilot."""
    pilot = judge.positions(trial.network.pilot)
    place_on_pilot = pilots_in_order(pilot)
    utility = judge.utility_by_pilot(trial, trial.network)
    gradient = np.zeros(len(pilot))
    for place in range(place_on_pilot.max() + 1):
        probed = place_on_pilot == place
        lowered = network_at(np.where(probed, log_share - _STEP, log_share))
        change = utility - judge.utility_by_pilot(trial, lowered)
        gradient[probed] = change[pilot[probed]] / _STEP
    return gradient
