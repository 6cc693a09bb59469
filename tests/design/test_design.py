import itertools
import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import lsfd_opt as lo
from tests.support import (
    ESTIMATORS,
    array_network,
    close,
    edge_networks,
    literal_sinr,
    random_network,
    seeds,
)

SMALL = lo.Scenario(users_per_cell=2, antennas=32)
OPTIMISERS = {
    "max-min": lo.max_min_se,
    "sum-se": lo.max_sum_se,
    "proportional-fair": lo.proportional_fair,
}


@settings(max_examples=3)
@given(seeds, st.sampled_from(list(OPTIMISERS)), st.sampled_from(ESTIMATORS))
def test_never_worse_within_the_limits_and_recomputed(seed, objective, estimator):
    start = random_network(seed)
    network, solution = lo.optimize_pilots(start, objective=objective, estimator=estimator)
    moments = lo.closed_form(network, estimator=estimator)
    close(solution.sinr, literal_sinr(moments, solution.power_mw, solution.weights), 1e-9, 1e-30)
    before = OPTIMISERS[objective](lo.closed_form(start, estimator=estimator)).history[-1]
    assert solution.history[-1] >= before and solution.optimum == "none"
    assert (network.pilot_power_mw <= start.pilot_power_mw).all()
    assert np.array_equal(network.serving, start.serving) and network.pilots == start.pilots
    if not start.topology.cell_free:
        distinct = [len(set(zip(x.cell, x.pilot, strict=True))) for x in (network, start)]
        assert distinct[0] >= distinct[1]


@pytest.mark.parametrize("objective", ["max-min", "proportional-fair"])
def test_no_move_or_swap_improves_a_cell_free_assignment(objective):
    scenario = lo.Scenario.preset("cell-free-book", cells=9, users=6, pilots=2, serving="all")
    network, solution = lo.optimize_pilots(scenario.drop(0), objective=objective, power=False)
    flips = [*np.eye(6, dtype=int)]
    flips += [a + b for a, b in itertools.combinations(flips, 2) if (a + b) @ network.pilot == 1]
    for flip in flips:
        other = OPTIMISERS[objective](lo.closed_form(network.replace(pilot=network.pilot ^ flip)))
        assert other.history[-1] <= solution.history[-1] + 1e-6 * abs(solution.history[-1])


@pytest.mark.parametrize("objective", OPTIMISERS)
def test_the_assignment_against_all_of_them(objective):
    start, optimiser = SMALL.drop(1), OPTIMISERS[objective]
    network, solution = lo.optimize_pilots(start, objective=objective, power=False)
    every = [np.ravel([(0, 1), *rest]) for rest in itertools.product([(0, 1), (1, 0)], repeat=3)]
    best = max(optimiser(lo.closed_form(start.replace(pilot=x))).history[-1] for x in every)
    close(solution.history[-1], best, 1e-6)
    assert np.array_equal(network.pilot_power_mw, start.pilot_power_mw)


@pytest.mark.parametrize("objective", OPTIMISERS)
def test_a_planted_assignment_that_is_many_swaps_away(objective):
    """User k of each cell misses the antenna of the other cell's user k, and no other."""
    size = 12
    narrow = np.eye(size)
    antenna_gain = np.vstack([narrow, 1 - narrow])
    cell = np.repeat([0, 1], size)
    gain = np.where(np.arange(2)[:, None] == cell, 0.1, 0.05)
    start = lo.Network.from_covariance(
        gain[:, :, None, None] * antenna_gain[:, :, None] * np.eye(size),
        cell=cell,
        pilot=np.r_[np.arange(size), np.roll(np.arange(size), 1)],
    )
    network, _ = lo.optimize_pilots(start, objective=objective, power=False)
    assert network.pilot[:size].tolist() == network.pilot[size:].tolist()


@pytest.mark.parametrize("objective", OPTIMISERS)
def test_no_single_pilot_power_can_do_better(objective):
    start = SMALL.drop(2)
    network, solution = lo.optimize_pilots(start, objective=objective, assignment=False)
    assert np.array_equal(network.pilot, start.pilot)
    for factor in 1.1 ** np.vstack([np.eye(8), -np.eye(8)]):
        nudged = network.replace(pilot_power_mw=np.minimum(network.pilot_power_mw * factor, 200))
        value = OPTIMISERS[objective](lo.closed_form(nudged)).history[-1]
        assert value <= solution.history[-1] + 1e-4 * abs(solution.history[-1])


@pytest.mark.parametrize("name", ["one user", "unheard user", "zero pilot power", "line of sight"])
def test_unusual_networks(name):
    start = edge_networks().get(name) or array_network("rician-general")
    network, solution = lo.optimize_pilots(start)
    close(solution.se, lo.max_min_se(lo.closed_form(network)).se)
    # The two come from separate max-min solves, each within its bracket of 1e-9.
    assert solution.history[-1] >= solution.history[0] * (1 - 1e-8)


def test_the_command_prints_the_gain_and_saves_the_network(cli, tmp_path):
    flags = ["--seed", 1, "--users-per-cell", 2, "--antennas", 32, "--objective", "max-min"]
    out = cli("solve", *flags, "--optimize-pilots", "--save-network", tmp_path / "n.npz")[1]
    history = lo.optimize_pilots(SMALL.drop(1))[1].history
    assert f"against the given pilots: {100 * (history[-1] / history[0] - 1):+.1f}%" in out
    assert "Global" not in out
    again = json.loads(cli("solve", tmp_path / "n.npz", *flags[-2:], "--json")[1])
    close(again["se"], history[-1], 1e-8)  # Two solves, each within its bracket of 1e-9.
    assert "closed form" in cli("solve", "--optimize-pilots", "--combiner", "rzf")[2]


@given(seeds, st.floats(0, 1))
def test_clusters_keep_the_budget_and_more_links_never_hurt(seed, share):
    moments = lo.closed_form(random_network(seed))
    offered, power = (
        moments.output >= 0,
        moments.max_power_mw * np.random.default_rng(seed).random(moments.users),
    )
    budgets = [
        moments.users,
        moments.users + int(share * (offered.sum() - moments.users)),
        offered.size,
    ]
    masks = [lo.choose_clusters(moments, links=links, power_mw=power) for links in budgets]
    for links, mask in zip(budgets, masks, strict=True):
        assert mask.sum() <= links and mask.any(axis=0).all() and not (mask & ~offered).any()
    totals = [lo.evaluate(moments, power, decoding=x).sum_se for x in (*masks, "lsfd")]
    assert np.diff(totals).min() > -1e-9
    close(totals[2], totals[3])


def test_clusters_against_every_mask():
    moments = lo.closed_form(lo.Scenario(users_per_cell=1, antennas=64, shadowing_db=3).drop(1))
    subsets = [np.array(x, bool) for x in itertools.product((0, 1), repeat=4) if any(x)]
    se = np.array([lo.evaluate(moments, decoding=np.tile(x[:, None], 4)).se for x in subsets])
    choices, sizes = np.array(list(itertools.product(range(15), repeat=4))), np.sum(subsets, axis=1)
    for links in (4, 6, 9):
        best = se[choices, np.arange(4)].sum(axis=1)[sizes[choices].sum(axis=1) <= links].max()
        close(lo.evaluate(moments, decoding=lo.choose_clusters(moments, links=links)).sum_se, best)
    with pytest.raises(lo.InputError, match="at least 4"):
        lo.choose_clusters(moments, links=3)
