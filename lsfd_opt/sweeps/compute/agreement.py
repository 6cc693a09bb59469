"""Whether two computations of one scheme on one drop gave the same result."""

from typing import NamedTuple

import numpy as np

from lsfd_opt.inputs import Array
from lsfd_opt.sweeps.figures import is_figure

# The same software on another processor rounds differently, and its optimisers stop near 1e-8.
SAME_SOFTWARE = 1e-6
# Another release or library may stop an optimiser a few iterations sooner or later.
OTHER_SOFTWARE = 1e-4
# Near an optimum the SE is flat in the powers, so they are set far less sharply.
_POWER_FACTOR = 1e3
_LOOSEST_POWER = 1e-2


class Result(NamedTuple):
    """[user]. Entries are NaN without a solution, and past the users of a smaller network."""

    se: Array
    power_mw: Array
    figures: dict[str, Array]


def results_in(arrays: dict[str, Array], row: int, names: list[str]) -> dict[str, Result]:
    """Each scheme's result on one of a part's drops."""
    se, power = arrays["se"][row], arrays["power_mw"][row]
    results = {}
    for column, name in enumerate(names):
        own = {key: x[row, column].ravel() for key, x in arrays.items() if is_figure(key)}
        figures = {key: x[~np.isnan(x)] for key, x in own.items() if not np.isnan(x).all()}
        results[name] = Result(se[column], power[column], figures)
    return results


def agree(first: Result, second: Result, tolerance: float) -> bool:
    """Each SE and figure must agree to `tolerance`, relative to itself plus the largest. So must,
    more loosely, the total power, and still more loosely each user's.
    """
    se = first.se[~np.isnan(first.se)]
    other_se = second.se[~np.isnan(second.se)]
    if first.figures.keys() != second.figures.keys():
        return False
    figures = [(first.figures[key], second.figures[key]) for key in first.figures]
    for x, y in [(se, other_se), *figures]:
        largest = abs(x).max(initial=0)
        if x.shape != y.shape or not np.allclose(x, y, rtol=tolerance, atol=tolerance * largest):
            return False
    power_tolerance = min(_POWER_FACTOR * tolerance, _LOOSEST_POWER)
    totals = np.nansum(first.power_mw), np.nansum(second.power_mw)
    power = first.power_mw[~np.isnan(first.se)]
    other_power = second.power_mw[~np.isnan(second.se)]
    same_powers = (abs(power - other_power) <= _LOOSEST_POWER * power.max(initial=0)).all()
    return bool(same_powers and np.isclose(*totals, rtol=power_tolerance, atol=0))
