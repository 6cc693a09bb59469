"""The downlink's algorithms, as the public optimisers need them."""

import dataclasses
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lsfd_opt.decoding.solution import Solution
from lsfd_opt.downlink.downlink import Downlink
from lsfd_opt.downlink.precoder import Precoder
from lsfd_opt.errors import ConvergenceWarning, InfeasibleError, InputError, warn
from lsfd_opt.inputs import Array
from lsfd_opt.network.labels import printable
from lsfd_opt.solvers import infeasible
from lsfd_opt.solvers.downlink import ascent, max_min, min_power
from lsfd_opt.solvers.downlink.dual_search import Bracketed
from lsfd_opt.solvers.loop import Limits, Run, outcome
from lsfd_opt.solvers.optimisers import Optimisers
from lsfd_opt.solvers.utilities import Utility

# A search may spend this many multiplications on an iteration, summed over all its restarts.
_SEARCH_WORK = 4e5
# From this share of its limit, a message names a station. Max-min settles that power only loosely.
_FULL_POWER = 1 - 1e-4
_MOST_STATIONS_NAMED = 8


class DownlinkOptimisers(Optimisers):
    max_min_limits = max_min.LIMITS
    min_power_limits = max_min.LIMITS

    def __init__(
        self, system: Downlink, decoding: str | ArrayLike, weights: ArrayLike | None = None
    ) -> None:
        self.moments = system.moments
        self.precoder = Precoder(system, decoding, weights)

    @staticmethod
    def evaluate(
        system: Downlink,
        power_mw: ArrayLike | None,
        decoding: str | ArrayLike,
        weights: ArrayLike | None,
    ) -> Solution:
        precoder = Precoder(system, decoding)
        if weights is None:
            return precoder.solution(precoder.amplitudes("power_mw", power_mw))
        if power_mw is not None:
            raise InputError("In the downlink the weights set the powers. Give only one of them.")
        return precoder.solution(precoder.checked("weights", weights))

    @property
    def servable(self) -> Array:
        return np.asarray(self.precoder.servable[:, None])

    @property
    def has_fixed_weights(self) -> bool:
        return not self.precoder.has_choice(np.ones(self.moments.users, bool))

    @property
    def restart_allowance(self) -> int:
        return int(_SEARCH_WORK / self.precoder.decoder.work)

    def start(self, start_mw: Solution | ArrayLike | None) -> Array:
        return self.precoder.start(start_mw)

    def scaled(self, point: Array, amplitude_share: Array) -> Array:
        return np.asarray(point * amplitude_share)

    def ascend(self, utility: Utility, priority: Array, start: Array, limits: Limits) -> Run[Any]:
        return ascent.ascend(self.precoder, utility, priority, start, limits)

    def max_min(self, priority: Array, limits: Limits) -> Solution:
        priority = priority[:, 0]
        fair = max_min.max_min(self.precoder, priority, limits)
        fields = self._outcome("max_min_se", fair, limits, se=fair.low * priority)
        solution = self.solution(fair.x, **fields)
        wanted = priority > 0
        low = float((solution.se[wanted] / priority[wanted]).min())
        high = max(low, self._proven_high(fair, priority)) if fair.on[wanted].all() else 0.0
        return dataclasses.replace(solution, bracket=(low, high))

    def min_power(self, target_se: Array, as_given: ArrayLike, limits: Limits) -> Solution:
        unserved = (target_se > 0) & ~self.precoder.servable
        if unserved.any():
            raise infeasible.without_signal(self.moments, as_given, unserved)
        fair = min_power.reach(self.precoder, target_se)
        if target_se.any() and fair.high < min_power.LEAST_REACH:
            raise self._out_of_reach(target_se, as_given, fair)
        if fair.low < 1 and fair.high - fair.low > max_min.LIMITS.tol * fair.low:
            raise infeasible.undecided()
        least = min_power.min_power(self.precoder, fair, target_se, limits)
        fields = self._outcome("min_power", least, limits, se=target_se)
        if not least.closed and self.precoder.has_proofs_at(target_se):
            fields["bracket"] = least.low, least.high
        return self.solution(least.x, **fields)

    def solution(self, point: Array, **outcome: Any) -> Solution:
        return self.precoder.solution(point, **outcome)

    def _outcome(self, name: str, found: Bracketed, limits: Limits, se: Array) -> dict[str, Any]:
        if self.precoder.has_proofs_at(se):
            return outcome(name, found.history, found.closed, limits, "global")
        if not found.closed and limits.tol > 0:
            warn(
                f"{name} did not converge, since non-negative amplitudes on these mean gains make "
                "no convex problem. To go on, give its result to Model as start_mw.",
                ConvergenceWarning,
            )
        return outcome(name, found.history, found.closed, limits._replace(tol=0), "stationary")

    def _proven_high(self, fair: Bracketed, priority: Array) -> float:
        """Where the dual uplink proves nothing, amplitudes of any sign give the upper bound."""
        if self.precoder.has_proofs_at(fair.low * priority):
            return fair.high
        return max_min.max_min(self.precoder.with_any_sign(), priority, max_min.LIMITS).high

    def _out_of_reach(
        self, target_se: Array, as_given: ArrayLike, fair: Bracketed
    ) -> InfeasibleError:
        moments = self.moments
        is_full = self.precoder.load(fair.x)[:, 0] >= _FULL_POWER
        names = [printable(moments.labels.bs[bs]) for bs in np.flatnonzero(is_full)]
        if len(names) > _MOST_STATIONS_NAMED:
            names = [*names[:_MOST_STATIONS_NAMED], "..."]
        noun = "station" if len(names) == 1 else "stations"
        cause = f"at the power limit: {noun} {', '.join(names)}"
        short = (target_se > 0) & is_full[moments.cell]
        proven = self._proven_high(fair, target_se) < min_power.LEAST_REACH
        return infeasible.out_of_reach(
            moments, as_given, reach=fair.low, short=short, cause=cause, proven=proven
        )
