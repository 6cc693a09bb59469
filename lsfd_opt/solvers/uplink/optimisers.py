"""The uplink's algorithms, as the public optimisers need them."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lsfd_opt.decoding.decoder import Decoder
from lsfd_opt.decoding.evaluate import evaluate, solution_at, start_power
from lsfd_opt.decoding.rules import Rule, decoding_rule
from lsfd_opt.decoding.solution import Solution
from lsfd_opt.errors import InfeasibleError
from lsfd_opt.inputs import Array
from lsfd_opt.moments.moments import Moments
from lsfd_opt.network.labels import name_users
from lsfd_opt.solvers import infeasible
from lsfd_opt.solvers.loop import Limits, Run, outcome_of_run
from lsfd_opt.solvers.optimisers import Optimisers
from lsfd_opt.solvers.uplink import ascent, max_min, min_power
from lsfd_opt.solvers.uplink.limits import servable
from lsfd_opt.solvers.utilities import Utility

# A search may spend this many multiplications on an iteration, summed over all its restarts.
_SEARCH_WORK = 4e7
# From this share of its limit, a message names a user as being at full power.
_FULL_POWER = 1 - 1e-6


class UplinkOptimisers(Optimisers):
    max_min_limits = max_min.LIMITS
    min_power_limits = min_power.LIMITS

    def __init__(
        self, system: Moments, decoding: str | ArrayLike | Rule, weights: ArrayLike | None = None
    ) -> None:
        rule = decoding if isinstance(decoding, Rule) else decoding_rule(system, decoding, weights)
        self.moments = system
        self.decoder = Decoder([system], rule)

    @staticmethod
    def evaluate(
        system: Moments,
        power_mw: ArrayLike | None,
        decoding: str | ArrayLike,
        weights: ArrayLike | None,
    ) -> Solution:
        return evaluate(system, power_mw, decoding=decoding, weights=weights)

    @property
    def servable(self) -> Array:
        return servable(self.decoder)

    @property
    def has_fixed_weights(self) -> bool:
        return self.decoder.rule.kind == "fixed"

    @property
    def restart_allowance(self) -> int:
        return int(_SEARCH_WORK / self.decoder.work)

    def start(self, start_mw: Solution | ArrayLike | None) -> Array:
        return start_power(start_mw, self.moments.max_power_mw)[:, None]

    def scaled(self, point: Array, amplitude_share: Array) -> Array:
        return np.asarray(point * amplitude_share**2)

    def ascend(self, utility: Utility, priority: Array, start: Array, limits: Limits) -> Run[Any]:
        return ascent.ascend(self.decoder, utility, priority, start, limits)

    def max_min(self, priority: Array, limits: Limits) -> Solution:
        run = max_min.max_min(self.decoder, priority, limits)
        bracket = float(run.final.objective[0]), float(run.final.upper[0])
        if (run.final.priority != priority).any():  # Someone cannot be served.
            bracket = 0.0, 0.0
        fields = outcome_of_run("max_min_se", run, limits, "global")
        return self.solution(run.final.power, bracket=bracket, **fields)

    def min_power(self, target_se: Array, as_given: ArrayLike, limits: Limits) -> Solution:
        run, reach = min_power.min_power(self.decoder, target_se[:, None], limits)
        if not min_power.reached(reach)[0]:
            raise self._infeasible(target_se, as_given, reach[0], run.final.power[:, 0])
        return self.solution(run.final.power, **outcome_of_run("min_power", run, limits, "global"))

    def solution(self, point: Array, **outcome: Any) -> Solution:
        return solution_at(self.moments, self.decoder, point[:, 0].copy(), **outcome)

    def _infeasible(
        self, target_se: Array, as_given: ArrayLike, reach: float, fair_power: Array
    ) -> InfeasibleError:
        moments = self.moments
        unserved = (target_se > 0) & ~self.servable[:, 0]
        if unserved.any():
            return infeasible.without_signal(moments, as_given, unserved)
        full = (target_se > 0) & (fair_power >= moments.max_power_mw * _FULL_POWER)
        cause = f"at full power: {name_users(moments.labels, np.flatnonzero(full))}"
        return infeasible.out_of_reach(moments, as_given, reach=reach, short=full, cause=cause)
