"""Which stations should be switched off, if each one that is on costs power?

The search drops the station that saves the most, or else swaps one, for as long as that helps. It
has no proof, so exhaustive search checks it here, on one drop. It was optimal on 11 of 12 drops of
this scenario, but ended 29% above the optimum on another small network. So check it on yours.
"""

import functools
import itertools

import numpy as np

import lsfd_opt as lo

AMPLIFIER_EFFICIENCY = 0.4
STATION_MW = 825
SCENARIO = lo.Scenario.preset(
    "cell-free-book", cells=10, users=6, pilots=3, side_m=300, serving="all"
)
STATIONS = frozenset(range(SCENARIO.cells))


def consumption(seed):
    """A function from a set of stations that are on to the consumed mW, infinite if too few."""
    downlink = lo.Downlink(lo.closed_form(SCENARIO.drop(seed)))
    target_se = 0.6 * lo.max_min_se(downlink).se.min()

    @functools.cache
    def consumed_mw(on):
        mask = np.zeros((SCENARIO.cells, SCENARIO.users), bool)
        mask[list(on)] = True
        try:
            radiated_mw = lo.min_power(downlink, target_se, decoding=mask).power_mw.sum()
        except lo.InfeasibleError:
            return np.inf
        return radiated_mw / AMPLIFIER_EFFICIENCY + STATION_MW * len(on)

    return consumed_mw


def search(consumed_mw):
    on = STATIONS
    while True:
        drops = [on - {old} for old in on if len(on) > 1]
        swaps = [on - {old} | {new} for old in on for new in STATIONS - on]
        best = min([on, *drops], key=consumed_mw)
        if best == on:
            best = min([on, *swaps], key=consumed_mw)
        if best == on:
            return on
        on = best


def exhaustive(consumed_mw):
    best = STATIONS
    for count in range(1, len(STATIONS)):
        if STATION_MW * count < consumed_mw(best):  # Otherwise no set of this size can be better.
            sets = map(frozenset, itertools.combinations(STATIONS, count))
            best = min([best, *sets], key=consumed_mw)
    return best


consumed_mw = consumption(seed=1)
for method in (search, exhaustive):
    on = method(consumed_mw)
    print(f"{method.__name__:11} stations {sorted(on)} consume {consumed_mw(on):.2f} mW")
