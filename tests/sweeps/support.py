"""Small sweeps, and schemes that go wrong in workers."""

import warnings

import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import lsfd_opt as lo

SMALL = lo.Scenario(users_per_cell=2, antennas=16)
PAIR = ["mmse/mr/lsfd/wmmse", "mmse/mr/single-layer/full-power"]


def sweep(schemes=PAIR, scenario=SMALL, **options):
    defaults = {"drops": 6, "workers": 1, "progress": False, "iterations": 30, "samples": 20}
    return lo.sweep(scenario, schemes, **defaults | options)


def read_results(folder):
    exact = dict.fromkeys(("sum_se_per_cell", "min_se", "total_power_mw"), float)
    return pd.read_csv(folder / "results.csv", converters=exact)


def same(a, b):
    assert_frame_equal(a, b, check_exact=True)


TOP_LEVEL_VARIABLE = """
import cvxpy as cp, lsfd_opt as lo
t, cap = cp.Variable(8), cp.Parameter(value=3)
def scheme(drop):
    model = lo.Model(drop.moments())
    return model.maximize(cp.sum(t), [t <= model.se, t <= cap])
here, there = (
    lo.sweep(lo.Scenario(users_per_cell=2), [scheme], drops=2, progress=False, **x)
    for x in ({"workers": 1}, {"workers": 2})
)
assert here.equals(there), (here, there)
"""


class Picky(OSError):
    def __init__(self, a, b):
        super().__init__(f"{a} and {b}")


def failing(drop):
    if drop.index == 3:
        raise Picky(1, 2)
    return lo.evaluate(drop.moments())


def warning(drop):
    if drop.index == 2:
        warnings.warn("mind this", FutureWarning, stacklevel=1)
    return lo.evaluate(drop.moments())


def check_messages(**where):
    with pytest.raises(Picky, match="1 and 2") as caught:
        lo.sweep(SMALL, [failing], drops=4, progress=False, **where)
    assert "'failing', on drop 3" in caught.value.__notes__[0]
    with pytest.warns(FutureWarning, match="mind this.*'warning', on drop 2"):
        lo.sweep(SMALL, [warning], drops=4, progress=False, **where)
