import dataclasses

import numpy as np
import pytest
from hypothesis import given

import lsfd_opt as lo
from tests.support import (
    TABLES,
    close,
    expected,
    literal_sinr,
    random_network,
    reference_network,
    seeds,
)


@pytest.mark.parametrize("decoding", ["lsfd", "single-layer", "approximate"])
@pytest.mark.parametrize("estimator", ["mmse", "ew-mmse"])
@pytest.mark.parametrize("name", TABLES)
def test_reference_histories(name, estimator, decoding):
    settings = expected(name)
    moments = lo.closed_form(reference_network(name), estimator=estimator)
    start, count = settings["start_power_mw"], settings["iterations"]
    ours = lo.wmmse(moments, decoding=decoding, start_mw=start, iterations=count, tol=0)
    theirs = settings[estimator][f"{decoding}/wmmse"]
    history = theirs["sum_se_after_iteration"]
    assert ours.iterations == count
    close(ours.history[list(map(int, history))], list(history.values()), 1e-10)
    close(ours.history[0], lo.evaluate(moments, start, decoding=decoding).sum_se)
    close(ours.power_mw, theirs["power_mw"], 1e-8, 1e-8)
    close(ours.sinr, theirs["sinr"], 1e-8, 1e-8)
    close(ours.sinr, literal_sinr(moments, ours.power_mw, ours.weights), atol=1e-100)
    close(ours.sum_se, ours.history.max())


@given(seeds)
def test_the_loop_is_the_four_blocks_and_is_monotone(seed):
    moments = lo.closed_form(random_network(seed))
    solution, state = lo.wmmse(moments, iterations=8, tol=0), lo.wmmse_start(moments)
    for block in ("u", "w", "a", "rho") * 8:
        state = dataclasses.replace(state, **{block: lo.wmmse_update(moments, state, block)})
    close(solution.power_mw, state.rho**2, 1e-8, 1e-12)
    assert np.diff(solution.history).min() >= -1e-12


def test_stopping_rule(paper):
    solution = lo.wmmse(paper, tol=1e-3)
    changes = abs(np.diff(solution.history))
    assert changes[-1] <= 1e-3 < changes[:-1].min()
    assert (solution.converged, solution.optimum) == (True, "stationary")
    with pytest.warns(lo.ConvergenceWarning, match="3 iterations") as caught:
        solution = lo.wmmse(paper, iterations=3)
    assert caught[0].filename == __file__
    assert (solution.converged, solution.optimum, solution.iterations) == (False, "none", 3)
