"""Admission control: serve as many users as can all get a target SE.

The search drops the user whose absence helps the others most, until the rest can be served. It then
tries to add a user, or to trade one for two. It has no proof, so exhaustive search checks it here.
"""

import functools
import itertools

import numpy as np

import lsfd_opt as lo

TARGET_SE = 2.5
SCENARIO = lo.Scenario(users_per_cell=2, antennas=32)
USERS = frozenset(range(SCENARIO.cells * SCENARIO.users_per_cell))


def reach(seed):
    """A function from a set of users to the SE that they can all get, up to the target."""
    moments = lo.closed_form(SCENARIO.drop(seed))

    @functools.cache
    def common_se(admitted):
        targets = np.array([TARGET_SE if user in admitted else 0 for user in sorted(USERS)])
        try:
            lo.min_power(moments, targets)
        except lo.InfeasibleError as error:
            return np.max(error.best_target_se)
        return TARGET_SE

    return common_se


def search(common_se):
    admitted = USERS
    while common_se(admitted) < TARGET_SE:
        admitted = max((admitted - {user} for user in admitted), key=common_se)
    while True:
        others = USERS - admitted
        larger = [admitted | {new} for new in others]
        pairs = list(itertools.combinations(others, 2))
        larger += [admitted - {old} | set(pair) for old in admitted for pair in pairs]
        feasible = [users for users in larger if common_se(users) >= TARGET_SE]
        if not feasible:
            return admitted
        admitted = feasible[0]


def exhaustive(common_se):
    for count in range(len(USERS), 0, -1):
        for users in map(frozenset, itertools.combinations(USERS, count)):
            if common_se(users) >= TARGET_SE:
                return users
    return frozenset()


common_se = reach(seed=1)
for method in (search, exhaustive):
    admitted = method(common_se)
    print(f"{method.__name__:11} admits {len(admitted)} of {len(USERS)} users: {sorted(admitted)}")
