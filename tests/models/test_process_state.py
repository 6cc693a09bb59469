"""Model follows arrays that change in place, and leaves the rest of the process alone."""

import contextlib
import gc
import warnings
import weakref
from concurrent.futures import ThreadPoolExecutor

import cvxpy as cp
import numpy as np
import pytest

import lsfd_opt as lo
from lsfd_opt.models.rewrite import arrays
from tests.support import close

SHARES_ARRAYS = np.shares_memory(ONES := np.ones(2), cp.Constant(ONES).value)
copies_arrays = pytest.mark.skipif(SHARES_ARRAYS, reason="CVXPY shares the array")


def warns_of(outcome):
    if SHARES_ARRAYS:
        return contextlib.nullcontext()
    return pytest.warns(lo.LsfdWarning, match=f"has changed.*{outcome}.*cp.Parameter")


def test_an_array_changed_in_place_is_seen(small):
    model, weight = lo.Model(small), np.ones(8)
    objective = weight @ model.se
    model.maximize(objective)
    weight[:4] = 0
    with warns_of("uses its new values"):
        changed = model.maximize(objective).history[-1]
    close(changed, lo.max_sum_se(small, priority=weight).history[-1], 1e-6)
    close(model.maximize(objective).history[-1], changed)  # One change gets one warning.
    weight[0] = -1
    with pytest.raises(lo.InputError, match="both signs"), warns_of("new values"):
        model.maximize(objective)


@copies_arrays
def test_a_line_that_stops_an_array_being_followed_gets_a_warning(small):
    model, weight = lo.Model(small), np.ones(8)
    objective = weight @ model.se
    before = model.maximize(objective).history[-1]
    weight[:4] = 0
    assert (weight @ model.se).value < before
    with warns_of("keep its old values"):
        close(model.maximize(objective).history[-1], before)


@copies_arrays
def test_a_slice_in_other_code_looks_at_no_other_slice(monkeypatch):
    looks, is_refilled = [], arrays._is_refilled
    monkeypatch.setattr(arrays, "_is_refilled", lambda *a: looks.append(1) or is_refilled(*a))
    matrix, x = np.ones((50, 3)), cp.Variable(3)
    rows = [row @ x <= 1 for _ in range(2) for row in matrix]
    assert len(looks) == len(rows) // 2  # Only the second use of a row looks, at the first.


def test_a_slice_is_followed_and_so_is_an_array_that_was_used_again_unchanged(small):
    model, table = lo.Model(small), np.full((8, 2), 50.0)
    caps = [model.power_mw <= table[:, 1]]
    model.maximize(cp.sum(model.power_mw), caps)
    assert (table[:, 1] @ model.se).value > 0
    table[:, 1] = 20
    other_column = [model.power_mw >= table[:, 0] - 49, model.power_mw <= table[:, 0]]
    with warns_of("new values"):
        close(model.maximize(cp.sum(model.power_mw), caps + other_column).power_mw, 20, 1e-6)


@copies_arrays
@pytest.mark.parametrize("solve_between", [False, True])
@pytest.mark.parametrize("sliced", [False, True])
def test_a_buffer_that_is_filled_again_leaves_earlier_terms_alone(small, solve_between, sliced):
    model, buffer, rows = lo.Model(small), np.zeros(8), []
    for user in range(3):
        buffer[:] = np.arange(8) == user
        first = user if sliced else 0
        rows.append(buffer[first:] @ model.power_mw[first:] <= 1)
        if solve_between:
            with warns_of("old values") if user else contextlib.nullcontext():
                model.maximize(cp.sum(model.power_mw), rows)
    for _ in range(2):
        close(model.maximize(cp.sum(model.power_mw), rows).power_mw, [1] * 3 + [200] * 5, 1e-5)


@copies_arrays
def test_no_array_is_kept_alive(small):
    model, big = lo.Model(small), np.ones((1000, 8))
    objective, alive = big[0] @ model.se, weakref.ref(big)
    before = model.maximize(objective).sum_se
    del big
    gc.collect()
    assert alive() is None
    close(model.maximize(objective).sum_se, before, 1e-6)


def test_threads_leave_warnings_and_numpy_as_they_were(small):
    def solve(_):
        model = lo.Model(small)
        return model.maximize(cp.geo_mean(model.se)).sum_se

    def watch(*_):
        during.append(list(warnings.filters))
        return unpack(*_)

    alone, during, unpack = solve(0), [], cp.Problem.unpack
    filters, errors = list(warnings.filters), np.geterr()
    with pytest.MonkeyPatch.context() as patch, ThreadPoolExecutor(2) as pool:
        patch.setattr(cp.Problem, "unpack", watch)
        close(list(pool.map(solve, range(4))), alone, 1e-6)
    assert during
    assert all(seen == filters for seen in [*during, warnings.filters])
    assert np.geterr() == errors
