"""Improving the pilots of a cell-free network, by moves and swaps among all users.

There a station forms an output for each user that it serves, so any users may share a pilot.
"""

import itertools
from collections.abc import Iterator

import numpy as np

from lsfd_opt.design.pilot_trials import Judge, Trial
from lsfd_opt.inputs import Array

# Each trial takes a closed form for every link, so trials are limited to this many links in all.
_MOST_LINKS = 100_000
# The relative rise in SINR by which to see how much each user counts.
_NUDGE = 1e-3


def move_and_swap(judge: Judge, best: Trial) -> Trial:
    """Keep each change that raises the true optimum, until none does or the trials are used up."""
    trials = 0
    most_trials = _MOST_LINKS // best.network.serving.sum()
    while True:
        before = best
        for users, target in _changes(judge, best):
            pilot = _changed(best.network.pilot, users, target)
            if np.array_equal(pilot, best.network.pilot):
                continue
            if (trials := trials + 1) > most_trials:
                return best
            trial = judge.solve(best.network.replace(pilot=pilot), best.power)
            if trial.beats(best):
                best = trial
        if best is before:
            return best


def _changes(judge: Judge, best: Trial) -> Iterator[tuple[list[int], int | None]]:
    """One user and its new pilot, and then two users to swap. Those who count most go first."""
    sinr = best.decoder.at(best.power[:, None]).sinr[:, 0]
    counts = best.utility((1 + _NUDGE) * sinr) - best.utility(sinr)
    users = np.argsort(-counts, kind="stable").tolist()
    for user, pilot in itertools.product(users, judge.pilots.tolist()):
        yield [user], pilot
    for pair in itertools.combinations(users, 2):
        yield list(pair), None


def _changed(pilot: Array, users: list[int], target: int | None) -> Array:
    changed = pilot.copy()
    changed[users] = pilot[users[::-1]] if target is None else target
    return changed
