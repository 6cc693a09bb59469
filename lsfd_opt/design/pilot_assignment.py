"""Choosing who has which pilot, cell by cell. The users of one cell get different pilots."""

import itertools
from collections.abc import Iterator

import numpy as np
from scipy import optimize

from lsfd_opt.design.pilot_trials import Judge, Trial
from lsfd_opt.inputs import Array
from lsfd_opt.network.network import Network

_MOST_PASSES = 4
# After the linear assignment, this many of the most promising swaps are tried.
_SWAPS = 2


def assign_pilots(judge: Judge, best: Trial) -> Trial:
    """Cell by cell, keep the first proposal that raises the true optimum, until no cell has one."""
    if len(judge.pilots) == 1:
        return best
    groups = _groups(best.network, len(judge.pilots))
    without_gain = 0
    for users in itertools.islice(itertools.cycle(groups), _MOST_PASSES * len(groups)):
        without_gain += 1
        for pilot in _proposals(judge, best, users):
            trial = judge.solve(best.network.replace(pilot=pilot), best.power)
            if trial.beats(best):
                best = trial
                without_gain = 0
                break
        if without_gain >= len(groups):
            break
    return best


def _groups(network: Network, pilots: int) -> list[Array]:
    """Each cell's users, in groups that are small enough for all to have different pilots."""
    cells = [np.flatnonzero(network.cell == home) for home in np.unique(network.cell)]
    return [users[i : i + pilots] for users in cells for i in range(0, len(users), pilots)]


def _proposals(judge: Judge, best: Trial, users: Array) -> Iterator[Array]:
    """New pilots [user]: the best assignment by a table of values, and then the best swaps.

    An assignment is a permutation, which gives each row of the table a pilot. The first rows are
    the group's users, and any further ones stand for giving a pilot to none of them.
    """
    network = best.network
    rows = np.arange(len(judge.pilots))
    table = _value_table(judge, best, users)
    # This moves many users at once, which a few swaps cannot do in a large cell.
    assignments = [optimize.linear_sum_assignment(table, maximize=True)[1]]

    current = judge.positions(network.pilot[users])
    if len(set(current)) == len(current):
        current = np.concatenate([current, np.setdiff1d(rows, current)])
        swaps = [_swapped(current, a, b) for a in range(len(users)) for b in rows[a + 1 :]]
        swaps.sort(key=lambda assignment: -table[rows, assignment].sum())
        assignments += swaps[:_SWAPS]

    tried = [network.pilot]
    for assignment in assignments:
        pilot = _placed(judge, network, users, assignment)
        if not any(np.array_equal(pilot, other) for other in tried):
            tried.append(pilot)
            yield pilot


def _value_table(judge: Judge, best: Trial, users: Array) -> Array:
    """[row, pilot]: the utility of all users on that pilot, if that row's user were to join them.

    Each cyclic shift of the pilots fills one entry in every row.
    """
    rows = np.arange(len(judge.pilots))
    table = np.zeros((len(rows), len(rows)))
    for shift in rows:
        assignment = np.roll(rows, shift)
        network = best.network.replace(pilot=_placed(judge, best.network, users, assignment))
        table[rows, assignment] = judge.utility_by_pilot(best, network)[assignment]
    return table


def _placed(judge: Judge, network: Network, users: Array, assignment: Array) -> Array:
    pilot = network.pilot.copy()
    pilot[users] = judge.pilots[assignment[: len(users)]]
    return pilot


def _swapped(assignment: Array, a: int, b: int) -> Array:
    result = assignment.copy()
    result[[a, b]] = assignment[[b, a]]
    return result
