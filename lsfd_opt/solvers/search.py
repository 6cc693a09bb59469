"""Restarts that look for a better local optimum of the sum SE, in either direction."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from lsfd_opt.inputs import Array
from lsfd_opt.solvers.loop import Limits, Run

# A user below this SINR counts as off.
_OFF_SINR = 1e-7
# A user whose log ratio is below this has no signal at any power.
_UNREACHABLE = -500
_MOST_ROUNDS = 20
# A restart runs only until it can be compared. The best is then run to the end.
_TRIAL = Limits(iterations=100, tol=1e-5)
# A restart must gain this much, in bit/s/Hz, to count as another optimum.
LEAST_GAIN = 1e-7
# A user whose power is zero may be worth serving only if a neighbour lowers its power. To find such
# cases, a restart also begins with some iterations in which that user's priority is multiplied.
_PRIORITY_FACTOR = 4
_FAVOURED_ITERATIONS = 30
# Below this share of the largest SINR, or of 1, a user who is fading out has no SE that counts.
_FADED = 1e-10


class Search(NamedTuple):
    """Points are powers or amplitudes, with users and lanes as their last two axes.

    Attributes:
        ascend: takes priorities, starting points and limits.
        full: the point with every user on.
        allowance: how many restarts may run side by side, and in all.
    """

    ascend: Callable[[Array, Array, Limits], Run[Any]]
    full: Array
    allowance: int
    limits: Limits

    def switch_users(self, run: Run[Any]) -> Run[Any]:
        """Local optima differ mostly in who is off, so restart with single users switched."""
        allowance = self.allowance
        for _ in range(_MOST_ROUNDS):
            users = _users_to_switch(run.final, allowance)
            if not len(users):
                break
            allowance -= len(users)
            better = self.restart(run, self._switched_starts(run.final, users))
            if better is run:
                break
            run = better
        return run

    def restart(self, run: Run[Any], starts: Array) -> Run[Any]:
        """Ascend from these starts. Return `run` itself unless the best of them beats it."""
        priority = run.final.priority
        rough = Limits(
            iterations=min(self.limits.iterations, _TRIAL.iterations),
            tol=max(self.limits.tol, _TRIAL.tol),
        )
        trials = self.ascend(priority, starts, rough).final
        best = trials.objective.argmax()
        if trials.objective[best] <= run.final.objective[0] + LEAST_GAIN:
            return run
        polished = self.ascend(priority, trials.point[..., [best]], self.limits)
        history = np.vstack([run.history, polished.history[-1:]])
        return Run(polished.final, history, run.iterations + 1)

    def _switched_starts(self, state: Any, users: Array) -> Array:
        """A start with each of these users switched, and a second for each who is switched on."""
        is_off = state.sinr[:, 0] < _OFF_SINR
        is_switched = np.arange(len(is_off))[:, None] == users
        opposite = np.where(is_off[:, None], self.full, 0)
        starts = np.where(is_switched, opposite, state.point)
        switched_on = is_off[users]
        if not switched_on.any():
            return starts
        favoured = state.priority * np.where(is_switched[:, switched_on], _PRIORITY_FACTOR, 1)
        briefly = Limits(min(self.limits.iterations, _FAVOURED_ITERATIONS), _TRIAL.tol)
        with_room = self.ascend(favoured, starts[..., switched_on], briefly).final.point
        return np.concatenate([starts, with_room], axis=-1)


def switch_off_faded(run: Run[Any]) -> Run[Any]:
    """Report exactly zero for users who are fading out and whose SE no longer counts."""
    final = run.final
    faded = (final.sinr < _FADED * min(final.sinr.max(), 1)) & (final.log_ratio < 0)
    return run._replace(final=final._replace(point=np.where(faded, 0, final.point)))


def _users_to_switch(state: Any, allowance: int) -> Array:
    """All users, or those nearest to switching if a large network affords only some restarts."""
    sinr = state.sinr[:, 0]
    log_ratio = state.log_ratio[:, 0]
    distance = np.where(sinr < _OFF_SINR, abs(log_ratio), sinr)
    order = np.argsort(distance, kind="stable")
    can_be_served = (state.priority[:, 0] > 0) & (log_ratio > _UNREACHABLE)
    # When the allowance is short, half is kept for later rounds.
    count = allowance if allowance >= 2 * len(order) else allowance // 2
    return np.asarray(order[can_be_served[order]][:count])
