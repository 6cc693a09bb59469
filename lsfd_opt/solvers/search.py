"""Restarts that look for a better local optimum of the sum SE, in either direction."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from lsfd_opt.inputs import Array
from lsfd_opt.solvers.loop import Run

_OFF_SINR = 1e-7
_ROUNDS = 20
_TRIAL_ITERATIONS, _TRIAL_TOL = 100, 1e-5
# A user who is off may pay only if a neighbour turns down too. Favoured at first, it gets room.
_FAVOUR, _FAVOURED_ITERATIONS = 4, 30


class Search(NamedTuple):
    """Starts have users and lanes as their last two axes.

    Attributes:
        ascend: takes priorities, starts, a limit on iterations and a tolerance.
        full: the start with every user on.
        allowance: how many restarts may run side by side, and in all.
    """

    ascend: Callable[[Array, Array, int, float], Run[Any]]
    full: Array
    allowance: int
    iterations: int
    tol: float

    def switches(self, run: Run[Any]) -> Run[Any]:
        """Local optima differ mostly in who is off, so restart with single users switched.

        A large network affords only some restarts; it tries the users nearest to switching.
        """
        allowance = self.allowance
        for _ in range(_ROUNDS):
            sinr, ratio, priority = (
                run.final.sinr[:, 0],
                run.final.log_ratio[:, 0],
                run.final.priority,
            )
            off = sinr < _OFF_SINR
            order = np.argsort(np.where(off, abs(ratio), sinr), kind="stable")
            count = allowance if allowance >= 2 * len(order) else allowance // 2
            users = order[(priority[order, 0] > 0) & (ratio[order] > -500)][:count]
            if not len(users):
                break
            allowance -= len(users)
            switched = np.arange(len(sinr))[:, None] == users
            starts = np.where(switched, self.full * off[:, None], run.final.power)
            if (woken := off[users]).any():
                favoured = priority * np.where(switched[:, woken], _FAVOUR, 1)
                limit = min(self.iterations, _FAVOURED_ITERATIONS)
                room = self.ascend(favoured, starts[..., woken], limit, _TRIAL_TOL).final.power
                starts = np.concatenate([starts, room], axis=-1)
            before, run = run, self.restart(run, starts)
            if run is before:
                break
        return run

    def restart(self, run: Run[Any], starts: Array) -> Run[Any]:
        """Ascend from these starts. Return `run` itself unless the best of them beats it."""
        priority = run.final.priority
        limit, rough = min(self.iterations, _TRIAL_ITERATIONS), max(self.tol, _TRIAL_TOL)
        trials = self.ascend(priority, starts, limit, rough).final
        best = trials.objective.argmax()
        if trials.objective[best] <= run.final.objective[0] + 1e-7:
            return run
        polished = self.ascend(priority, trials.power[..., [best]], self.iterations, self.tol)
        history = np.vstack([run.history, polished.history[-1:]])
        return Run(polished.final, history, run.iterations + 1)
