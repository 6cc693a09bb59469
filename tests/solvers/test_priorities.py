"""Max-min for any priorities, and minimum power up to the border of what can be reached."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize

import lsfd_opt as lo
from lsfd_opt.decoding.decoder import Decoder
from lsfd_opt.decoding.rules import decoding_rule
from lsfd_opt.models.reference.downlink import min_power_cone
from lsfd_opt.solvers.downlink import directions
from lsfd_opt.solvers.uplink import max_min
from tests.support import close, random_network, seeds

decades = st.sampled_from([1, 3])


def bisected_max_min(signal, leak, noise, limit, priority):
    """The largest t at which the least powers for SE = t x priority are within the limit."""

    def feasible(log_t):
        target = np.expm1(np.log(2) * np.exp(log_t) * priority)
        power = np.linalg.solve(np.diag(signal / target) - leak, noise)
        return 1 if (power > 0).all() and (power <= limit).all() else -1

    alone = (np.log2(1 + signal * limit / noise) / priority).min()
    return np.exp(optimize.bisect(feasible, np.log(alone) - 40, np.log(alone) + 0.01))


@given(seeds, decades)
def test_any_sinr_against_bisection(seed, decades):
    rng = np.random.default_rng(seed)
    users = rng.integers(2, 9)
    signal, noise, limit = 10 ** rng.uniform(-2, 2, (3, users))
    leak = 10 ** rng.uniform(-2, 2, (users, users)) * (rng.random((users, users)) < 0.6)
    priority = 10 ** rng.uniform(-decades, decades, users)
    moments = lo.Moments.from_sinr(signal, leak, noise, max_power_mw=limit)
    fair = lo.max_min_se(moments, priority=priority)
    close(fair.bracket, bisected_max_min(signal, leak, noise, limit, priority), 2e-9)
    assert (np.diff(fair.history) >= -1e-12 * fair.history[-1]).all()


@given(seeds, decades, st.sampled_from(["lsfd", "single-layer"]))
def test_both_directions_close_their_brackets(seed, decades, decoding):
    moments = lo.closed_form(random_network(seed))
    priority = 10 ** np.random.default_rng(seed).uniform(-decades, decades, moments.users)
    for system, tol in ((moments, 1e-9), (lo.Downlink(moments), 1e-6)):
        fair = lo.max_min_se(system, priority=priority, decoding=decoding)
        assert fair.optimum == "global"
        close(fair.bracket, (fair.se / priority).min(), tol + 1e-12)


def test_priorities_on_which_the_fixed_point_step_cycles():
    moments = lo.closed_form(lo.Scenario(users_per_cell=2).drop(17))
    priority = np.where(np.arange(8) == 1, 10, 1)
    close(lo.max_min_se(moments, priority=priority).bracket, 0.675921, 1e-6)
    close(lo.min_power(moments, 0.338 * priority).se, 0.338 * priority, 1e-8)
    pair = lo.Moments.from_sinr([50, 1.5], [[0.3, 0.05], [170, 0]], [0.4, 6], max_power_mw=4)
    close(lo.max_min_se(pair, priority=[10, 1]).bracket, 0.3226, 0, 5e-5)


def test_a_centralised_downlink_goes_on_for_its_iterations(monkeypatch):
    network = lo.Scenario.preset("cell-free-book", cells=25, users=8, pilots=4).drop(19)
    downlink = lo.Downlink(lo.monte_carlo(network, combiner="p-mmse", samples=100))
    priority = 10 ** np.random.default_rng(19).uniform(-1, 1, 8)
    fair = lo.max_min_se(downlink, priority=priority)
    close(fair.bracket, 2.1105, 0, 5e-5)
    monkeypatch.setattr(directions, "_MOST_STEPS", 1)
    with pytest.warns(lo.ConvergenceWarning, match="1 iterations"):
        lo.max_min_se(downlink, priority=priority, iterations=1)
    close(lo.max_min_se(downlink, priority=priority).bracket, fair.bracket, 1e-6)


@pytest.mark.parametrize("decoding", ["lsfd", "single-layer"])
@pytest.mark.parametrize("iterations", [0, 3, 40])
def test_with_tol_0_every_iteration_runs(small, decoding, iterations):
    for system in (small, lo.Downlink(small)):
        best = lo.max_min_se(system, decoding=decoding).se.min()
        stopped = lo.max_min_se(system, decoding=decoding, iterations=iterations, tol=0)
        assert stopped.iterations == iterations
        assert best * (1 - 1e-12) <= stopped.bracket[1] < np.inf


def test_a_lane_does_not_depend_on_the_others():
    drops = [lo.closed_form(lo.Scenario(users_per_cell=2).drop(seed)) for seed in range(12, 20)]
    priority = 10 ** np.random.default_rng(0).uniform(-1, 1, (8, len(drops)))
    rule = decoding_rule(drops[0], "lsfd")
    together = max_min.max_min(Decoder(drops, rule), priority)
    for lane, drop in enumerate(drops):
        alone = max_min.max_min(Decoder([drop, drop], rule), priority[:, [lane]])
        assert np.array_equal(alone.final.power[:, 0], together.final.power[:, lane])


def downlink_of(seed):
    return lo.Downlink(lo.closed_form(lo.Scenario(users_per_cell=2, antennas=64).drop(seed)))


@pytest.mark.parametrize(("seed", "share", "tol"), [(4, 0.999, 1e-3), (3, 1 - 1e-4, 1e-6)])
def test_downlink_min_power_closes_its_gap_near_the_border(seed, share, tol):
    downlink = downlink_of(seed)
    target = share * lo.max_min_se(downlink, tol=1e-8).bracket[0]
    least = lo.min_power(downlink, target, tol=tol)
    mask = downlink.moments.output >= 0
    theirs = min_power_cone(downlink, mask, np.ones(8, bool), target, 1, "CLARABEL")
    assert least.optimum == "global"
    assert least.se.min() >= target * (1 - 1e-9)
    # The solver meets the targets to about 1e-8, which this near the border moves the power 1e-4.
    close(least.power_mw.sum(), theirs, tol + 1e-4)
    with pytest.warns(lo.ConvergenceWarning):
        stopped = lo.min_power(downlink, target, tol=tol, iterations=2)
    assert stopped.optimum == "none"
    assert stopped.bracket[0] < theirs < stopped.bracket[1]
    # Any nearer, the cone program has too little room inside to be solved accurately everywhere.
    nearer = lo.min_power(downlink, target / share * (1 - 1e-6), tol=tol)
    assert (nearer.optimum, nearer.power_mw.sum() > theirs) == ("global", True)


@pytest.mark.parametrize("decoding", ["lsfd", "single-layer"])
def test_the_downlink_accepts_targets_within_1e_6_of_the_best(decoding):
    downlink = downlink_of(3)
    fair = lo.max_min_se(downlink, decoding=decoding, tol=1e-8)
    best = fair.bracket[0]
    for excess in (1e-7, 9e-7):
        least = lo.min_power(downlink, best * (1 + excess), decoding=decoding)
        close(least.se.min(), best, 2e-8)
    with pytest.raises(lo.InfeasibleError) as caught:
        lo.min_power(downlink, best * (1 + 1.1e-6), decoding=decoding)
    full = np.flatnonzero(fair.station_power_mw > 0.9999 * downlink.station_power_mw)
    assert "at the power limit: station" in str(caught.value)
    assert f" {', '.join(map(str, full))})" in str(caught.value)


def test_results_on_simulated_combiners_say_so(small):
    network = lo.Scenario(users_per_cell=1, antennas=8).drop(0)
    simulated = lo.monte_carlo(network, combiner="rzf", samples=20)
    for system in (simulated, lo.Downlink(simulated)):
        for solution in (lo.max_min_se(system), lo.min_power(system, 1e-3)):
            assert solution.optimum == "global"
            assert "combiners as built" in str(solution)
        with pytest.raises(lo.InfeasibleError, match="combiners as built"):
            lo.min_power(system, 50)
    assert "as built" not in str(lo.max_min_se(small))
