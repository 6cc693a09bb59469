import dataclasses

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize

import lsfd_opt as lo
from tests import support
from tests.support import close, expected, literal_sinr, random_network, reference_network, seeds

decodings = st.sampled_from(["lsfd", "single-layer", "equal-weights"])
spreads = st.sampled_from([30, 120])


@pytest.mark.parametrize("estimator", ["mmse", "ew-mmse"])
@pytest.mark.parametrize("name", support.TABLES)
def test_reference_optima(name, estimator):
    moments = lo.closed_form(reference_network(name), estimator=estimator)
    theirs = expected(name)[estimator]["independent"]
    fair = lo.max_min_se(moments)
    close([fair.se.min(), *fair.bracket], theirs["max_min_se"], 1e-8)
    close(
        lo.max_min_se(moments, decoding="single-layer").se.min(),
        theirs["max_min_se_single_layer"],
        1e-8,
    )
    close(
        lo.min_power(moments, theirs["target_se"]).power_mw.sum(),
        theirs["min_total_power_mw"],
        1e-8,
    )
    assert lo.max_sum_se(moments).sum_se >= theirs["best_known_sum_se"] - 1e-6


@given(seeds, decodings, spreads)
def test_max_min_balances_at_a_limit_and_min_power_agrees(seed, decoding, spread_db):
    moments = lo.closed_form(random_network(seed, spread_db=spread_db))
    priority = np.random.default_rng(seed).uniform(0.5, 2, moments.users)
    fair = lo.max_min_se(moments, priority=priority, decoding=decoding)
    close(fair.sinr, literal_sinr(moments, fair.power_mw, fair.weights))
    close(fair.se / priority, fair.bracket[0], 1e-8)
    close((fair.power_mw / moments.max_power_mw).max(), 1)
    assert np.diff(fair.history, prepend=0).min() >= -1e-12 * fair.history[-1]
    least = lo.min_power(moments, 0.999 * fair.se, decoding=decoding)
    close(least.se, 0.999 * fair.se, 1e-8)
    assert (least.power_mw < fair.power_mw).all()
    assert (fair.optimum, least.optimum) == ("global", "global")
    with pytest.raises(lo.InfeasibleError) as caught:
        lo.min_power(moments, 1.001 * fair.se, decoding=decoding)
    assert caught.value.proven
    close(caught.value.best_target_se, fair.se, 1e-8)


def test_the_best_reachable_target_is_reachable(paper):
    with pytest.raises(lo.InfeasibleError, match="at full power: user") as caught:
        lo.min_power(paper, 9)
    close(lo.min_power(paper, caught.value.best_target_se).se, lo.max_min_se(paper).se, 1e-8)
    assert not lo.min_power(paper, 0).power_mw.any()


def test_max_min_converges_when_users_barely_couple():
    gain = (1e4 * np.eye(3) * [1, 2, 0.5] + 1e-3)[..., None, None]
    moments = lo.closed_form(lo.Network.from_covariance(gain, cell=[0, 1, 2], pilot=[0, 1, 2]))
    fair = lo.max_min_se(moments)
    assert fair.iterations < 200
    close(fair.se, fair.se[0], 1e-9 + 1e-12)  # tol, and the rounding of the recomputed SE.


@given(seeds, decodings, spreads, st.booleans())
def test_ascents_end_where_no_single_power_helps(seed, decoding, spread_db, fair):
    moments = lo.closed_form(random_network(seed, spread_db=spread_db))
    priority = np.random.default_rng(seed).uniform(0.5, 2, moments.users)
    optimiser, utility = (lo.proportional_fair, np.log) if fair else (lo.max_sum_se, np.asarray)
    best = optimiser(moments, priority=priority, decoding=decoding)
    value = priority @ utility(best.se)
    assert best.residual <= 2e-8
    close(best.history[-1], value, 1e-9, 1e-8)
    assert np.diff(best.history, prepend=-np.inf).min() >= -1e-11
    for user in range(moments.users):
        for factor in (0.99, 1.01):
            power = best.power_mw.copy()
            power[user] = min(power[user] * factor, moments.max_power_mw[user])
            assert (
                priority @ utility(lo.evaluate(moments, power, decoding=decoding).se)
                <= value + 1e-8
            )


def test_proportional_fair_against_a_generic_optimiser(small):
    def loss(log_share):
        return -np.log(
            lo.evaluate(small, 200 * np.exp(log_share), decoding="single-layer").se
        ).sum()

    theirs = optimize.minimize(loss, np.zeros(8), bounds=[(-20, 0)] * 8, tol=1e-12)
    ours = lo.proportional_fair(small, decoding="single-layer")
    # Ours is within its residual of the optimum. SciPy's differences promise only to come near it.
    assert -1e-7 <= ours.history[-1] + theirs.fun <= 1e-5
    assert ours.optimum == "global"


# All such drops among the first 100.
ONE_START_FALLS_SHORT = (21, 27, 41, 66)


@pytest.mark.parametrize("index", [*range(8), *ONE_START_FALLS_SHORT])
def test_the_search_escapes_local_optima_that_one_start_does_not(index):
    moments = lo.closed_form(lo.Scenario().drop(0, index=index))
    one, searched = lo.max_sum_se(moments, search=False), lo.max_sum_se(moments)
    many = lo.max_sum_se(moments, search=False, random_starts=30, seed=0)
    assert searched.sum_se >= many.sum_se - 1e-6 >= one.sum_se - 2e-6
    assert (searched.sum_se - one.sum_se > 1e-3) == (index in ONE_START_FALLS_SHORT)


def test_weak_users_do_not_hold_up_a_large_network():
    moments = lo.closed_form(lo.Scenario(cells=100, users_per_cell=20, antennas=64).drop(0))
    assert lo.max_sum_se(moments, iterations=150).residual <= 1e-8


def test_a_user_who_starts_off_is_switched_on(paper):
    close(lo.max_sum_se(paper, start_mw=0, search=False).sum_se, lo.max_sum_se(paper).sum_se, 0.05)


@pytest.mark.parametrize("optimiser", [lo.max_sum_se, lo.max_min_se, lo.proportional_fair])
def test_priority_zero_equals_a_power_limit_of_zero(small, optimiser):
    on = np.arange(8) != 2
    ours = optimiser(small, priority=on)
    limited = optimiser(dataclasses.replace(small, max_power_mw=200 * on))
    # tol (1e-8) is on the objective. It is flat at its top, so each SE is set only to tol's root.
    close(ours.history[-1], limited.history[-1], 0, 1e-7)
    close(ours.se, limited.se, 0, 1e-4)
    assert ours.power_mw[2] == 0
    with pytest.warns(lo.ConvergenceWarning):
        assert not optimiser(small, iterations=1).converged


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"decoding": "approximate"}, "only with evaluate and wmmse"),
        ({"priority": 0}, "every user"),
        ({"priority": -1}, "priority is -1"),
        ({"random_starts": 3}, "needs a seed"),
        ({"tol": np.inf}, "tol"),
        ({"iterations": -1}, "iterations"),
    ],
)
def test_bad_arguments(small, options, message):
    with pytest.raises(lo.InputError, match=message):
        lo.max_sum_se(small, **options)
