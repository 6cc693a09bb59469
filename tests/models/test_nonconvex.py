"""Ratios, concave costs and links in Model."""

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize

import lsfd_opt as lo
from lsfd_opt.models.successive.describe import describe
from tests.support import close, edge_networks, random_network, seeds

MOMENTS = lo.closed_form(lo.Scenario(users_per_cell=2, antennas=64).drop(3))
FEW = lo.closed_form(lo.Scenario(users_per_cell=1, antennas=16).drop(2))
# Each is a function of CVXPY or NumPy, the rates in bit/s, the consumed watts and the radiated mW.
# The optimum is from L-BFGS-B on the true SE.
OPTIMA = {
    "global": (lambda xp, rate, watts, p: xp.sum(rate) / xp.sum(watts), 3.836857e8),
    "sum": (lambda xp, rate, watts, p: xp.sum(rate / watts), 3.100813e9),
    "least": (lambda xp, rate, watts, p: xp.min(rate / watts), 5.447188e7),
    "per bit": (lambda xp, rate, watts, p: -xp.sum(watts / rate), -4.289357e-8),
    "sqrt": (
        lambda xp, rate, watts, p: xp.sum(xp.log(rate / 20e6)) - 0.05 * xp.sum(xp.sqrt(p)),
        5.604732,
    ),
    "logs": (
        lambda xp, rate, watts, p: xp.log(xp.sum(rate)) - xp.log(xp.sum(watts)),
        np.log(3.836857e8),
    ),
}
COSTS = {
    "sqrt": lambda xp, p: 0.4 * xp.sqrt(p),
    "power 0.1": lambda xp, p: 1.2 * xp.power(p, 0.1),
    "log1p": lambda xp, p: 0.3 * xp.log1p(p / 0.1),
    "exp": lambda xp, p: 2 * (1 - xp.exp(-p / 20)),
    "saturating": lambda xp, p: 2 * p / (p + 20),
}


def terms(se, power_mw):
    return 20e6 * se, power_mw / 400 + 0.1, power_mw


def assert_sound(solution, true_value):
    """It is stationary, never got worse, and reports the objective at the true SE."""
    assert solution.optimum == "stationary"
    close(solution.history[-1], true_value, 1e-9)
    assert np.diff(solution.history).min() >= -1e-6 * abs(true_value)


def most_to_gain(objective, solution, moments):
    """By L-BFGS-B on the true SE, within a factor 2 of each power."""

    def loss(x):
        power = np.minimum(np.exp(x) * solution.power_mw, moments.max_power_mw)
        return -objective(lo.evaluate(moments, power).se, power) / abs(solution.history[-1])

    start = np.zeros(moments.users)
    best = optimize.minimize(loss, start, bounds=[(-np.log(2), np.log(2))] * moments.users)
    return loss(start) - best.fun


@pytest.mark.parametrize("name", OPTIMA)
def test_known_optima(name):
    objective, optimum = OPTIMA[name]
    model = lo.Model(MOMENTS)
    solution = model.maximize(objective(cp, *terms(model.se, model.power_mw)))
    assert_sound(solution, objective(np, *terms(solution.se, solution.power_mw)))
    close(solution.history[-1], optimum, 1e-5)


def test_global_efficiency_is_the_same_in_the_downlink():
    """By duality, both directions reach the same SEs with the same total power."""
    model = lo.Model(lo.Downlink(MOMENTS))
    rate, watts, _ = terms(model.se, model.power_mw)
    close(-model.minimize(-cp.sum(rate) / cp.sum(watts)).history[-1], 3.836857e8, 1e-5)


@pytest.mark.alike
@pytest.mark.parametrize("name", COSTS)
def test_concave_costs_leave_nothing_to_gain(name):
    def objective(se, power, xp=np):
        return xp.sum(se) - xp.sum(COSTS[name](xp, power))

    model = lo.Model(MOMENTS)
    solution = model.maximize(objective(model.se, model.power_mw, cp))
    assert_sound(solution, objective(solution.se, solution.power_mw))
    assert most_to_gain(objective, solution, MOMENTS) < 1e-5


@pytest.mark.alike
@pytest.mark.parametrize("exponent", [0.1, 0.5])
@pytest.mark.parametrize("downlink", [False, True])
def test_a_user_who_is_off_costs_nothing(exponent, downlink):
    model = lo.Model(lo.Downlink(FEW) if downlink else FEW)
    cost = np.array([100, 0.01, 0.01, 0.01]) @ cp.power(model.power_mw, exponent)
    for start_mw in (None, [0, 100, 100, 100]):
        solution = model.maximize(cp.sum(model.se) - cost, start_mw=start_mw)
        assert 100 * solution.power_mw[0] ** exponent < 1e-6 * solution.sum_se


@pytest.mark.parametrize("name", ["missing links", "unheard user", "zero power", "120 dB"])
def test_unusual_networks(name):
    moments = lo.closed_form(edge_networks()[name])

    def objective(se, power, xp=np):
        return xp.sum(se / (1 + xp.sqrt(power)))

    model = lo.Model(moments)
    solution = model.maximize(objective(model.se, model.power_mw, cp))
    assert_sound(solution, objective(solution.se, solution.power_mw))
    assert most_to_gain(objective, solution, moments) < 1e-5


@settings(max_examples=3)
@given(seeds, st.integers(-6, 9), st.integers(-9, 3), st.booleans())
def test_units_do_not_matter(seed, rate_decades, power_decades, downlink):
    moments = lo.closed_form(random_network(seed))
    model = lo.Model(lo.Downlink(moments) if downlink else moments)

    def efficiency(per_se, per_mw):
        power = per_mw * model.power_mw
        watts = cp.sum(power + cp.sqrt(per_mw * power)) + 50 * per_mw
        return model.maximize(per_se * cp.sum(model.se) / watts).history[-1] * per_mw / per_se

    close(efficiency(10.0**rate_decades, 10.0**power_decades), efficiency(1, 1), 1e-5)


def test_an_efficiency_floor_holds_and_has_the_right_price():
    model = lo.Model(MOMENTS)
    rate, watts, _ = terms(model.se, model.power_mw)
    floor = cp.sum(rate) / cp.sum(watts) >= 2.5e8
    same = cp.sum(rate) >= 2.5e8 * cp.sum(watts)
    convex = model.maximize(cp.sum(cp.log(rate)), [same])
    solution = model.maximize(cp.sum(cp.log(rate)), [floor])
    close(solution.history[-1], convex.history[-1], 1e-7)
    close(rate.value.sum() / watts.value.sum(), 2.5e8, 1e-6)
    close(floor.dual_value, same.dual_value * watts.value.sum(), 1e-3)


def test_a_bound_proves_no_infeasibility():
    """The tangent at full power rules out every power, though small ones meet the cap."""
    model = lo.Model(FEW)
    solution = model.maximize(cp.min(model.se), [cp.sum(cp.sqrt(model.power_mw)) <= 1])
    close(np.sqrt(solution.power_mw).sum(), 1, 1e-6)
    with pytest.raises(lo.InfeasibleError, match="one may exist") as error:
        model.maximize(model.se[0], [cp.sum(model.se) / (cp.sum(model.power_mw) + 1) >= 100])
    assert error.value.constraints == (0,)


def test_own_variables_and_hinges_at_zero_can_move():
    model = lo.Model(MOMENTS)
    rate, watts, _ = terms(model.se, model.power_mw)
    carried = cp.Variable(8, nonneg=True)
    close(model.maximize(cp.sum(carried / watts), [carried <= rate]).history[-1], 3.100813e9, 1e-5)

    # Most shortfalls are 0 at the start, and the optimum has some that are not.
    cost = cp.sum(model.power_mw) / 100
    ratio = model.minimize(cost + cp.sum(cp.pos(1 - model.se) / model.se))
    convex = model.minimize(cost + cp.sum(cp.pos(cp.inv_pos(model.se) - 1)))
    close(ratio.history[-1], convex.history[-1], 1e-5)


def test_a_constant_over_an_se_is_inv_pos():
    model = lo.Model(FEW)
    ratio, convex = (model.minimize(cp.sum(x)) for x in (3 / model.se, 3 * cp.inv_pos(model.se)))
    close(ratio.history[-1], convex.history[-1], 1e-6)


def test_a_constraint_may_keep_a_numerator_positive():
    model = lo.Model(MOMENTS)
    solution = model.maximize(cp.sum((model.se - 1) / (model.power_mw + 40)), [model.se >= 1])
    assert_sound(solution, np.sum((solution.se - 1) / (solution.power_mw + 40)))
    close(solution.se.min(), 1, 1e-6)


@pytest.mark.parametrize(
    ("objective", "message"),
    [
        (lambda m: cp.sum((m.se - 1) / (m.power_mw + 40)), "part model.se - 1 must be at least 0"),
        (lambda m: cp.sum((m.se - 0.3) / (m.power_mw + 1e-3)) - 1e3 * m.power_mw[0], "at least 0"),
        (lambda m: cp.sum(m.se) / (cp.sum(m.power_mw) - 100), "- 100 must be positive"),
        (lambda m: cp.sum(m.log_sinr / (m.power_mw + 1)), "model.log_sinr must be at least 0"),
        (lambda m: m.se[0] - cp.sum(cp.sqrt(m.power_mw - 50)), "- 50 must be at least 0"),
        (lambda m: cp.sum(m.power_mw / m.se), "SE itself must be small"),
        (lambda m: -cp.sum(cp.sqrt(m.se)), r"at sqrt\(model.se\)"),
        (
            lambda m: m.se[0] - cp.pnorm(m.power_mw, 0.5),
            r"pnorm\(model.power_mw, 0.5\).*Write a norm",
        ),
        (lambda m: m.se[0] - cp.sum(cp.minimum(m.power_mw, 1)), "Only smooth terms"),
        (lambda m: (1 - cp.Parameter(nonneg=True, value=0.3)) * m.se[0], r"cp.pos\(1 - a\)"),
        (lambda m: cp.sum(m.se) - cp.sum(m.power_mw**0.01), "too steep"),
    ],
)
def test_what_cannot_be_bounded_is_refused_by_name(objective, message):
    model = lo.Model(MOMENTS)
    with pytest.raises(lo.InputError, match=message):
        model.maximize(objective(model))


def test_messages_show_a_term_as_it_was_written():
    model = lo.Model(lo.Downlink(MOMENTS))
    for text in (
        "sum(2e+07 * model.se) / sum(model.power_mw / 400 + 0.1)",
        "model.se[2:5] - 3 * sqrt(model.link_power_mw[0, 1] + 1)",
        "log(model.se - 1) >= 0.5",
        "power(model.station_power_mw, 0.3) <= 2 * (min(model.se) + 1)",
    ):
        assert describe(eval(text, vars(cp) | {"model": model})) == text


def test_link_powers_are_what_each_station_radiates_for_each_user():
    network = lo.Scenario(layout="cell-free", cells=6, users=4, pilots=2, antennas=2).drop(0)
    local = lo.closed_form(network)
    central = lo.monte_carlo(network, combiner="p-mmse", samples=50)
    for moments in (local, central):
        model = lo.Model(lo.Downlink(moments))
        solution = model.maximize(cp.min(model.se), [model.link_power_mw <= 20])
        links = model.link_power_mw.value
        close(links.sum(axis=0), solution.power_mw)
        close(links.sum(axis=1), solution.station_power_mw)
        close(links.max(), 20, 1e-6)
        assert not links[~network.serving].any()
    with pytest.raises(lo.InputError, match="only in the downlink"):
        _ = lo.Model(local).link_power_mw


@pytest.mark.parametrize("cap_mw", [0, 1e-14])
def test_links_that_are_capped_to_nothing_act_as_a_mask(cap_mw):
    downlink = lo.Downlink(FEW)
    mask = np.eye(4, dtype=bool) | np.eye(4, k=1, dtype=bool)
    model = lo.Model(downlink)
    solution = model.maximize(cp.min(model.se), [model.link_power_mw[~mask] <= cap_mw])
    close(solution.se.min(), lo.max_min_se(downlink, decoding=mask).se.min(), 1e-5)


def test_a_silent_link_wakes_under_a_root_cost():
    model = lo.Model(lo.Downlink(MOMENTS))
    objective = cp.sum(cp.log(model.se)) - 0.01 * cp.sum(cp.sqrt(model.link_power_mw))
    from_home = model.maximize(objective)
    assert 8 < (model.link_power_mw.value > 1e-6).sum() < 32
    from_all = model.maximize(objective, start_mw=lo.proportional_fair(lo.Downlink(MOMENTS)))
    close(from_home.history[-1], from_all.history[-1], 1e-5)


@pytest.mark.parametrize("name", ["power_mw", "station_power_mw", "link_power_mw"])
def test_an_equality_on_a_convex_power_is_told_to_be_a_cap(name):
    model = lo.Model(lo.Downlink(FEW))
    with pytest.raises(lo.InputError, match=rf"model.{name}.*write that side with <="):
        model.maximize(cp.min(model.se), [cp.sum(getattr(model, name)) == 100])
