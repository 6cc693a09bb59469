"""Products, other spellings of a ratio, and convex terms that should be large."""

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import Phase, given, settings
from scipy import optimize

import lsfd_opt as lo
from tests.support import close, seeds

NETWORK = lo.Scenario(users_per_cell=2, antennas=64).drop(1)
MOMENTS = lo.closed_form(NETWORK)
FEW = lo.closed_form(lo.Scenario(users_per_cell=1, antennas=16).drop(1))
# From SLSQP on the true SE.
UPLOAD, TIME_SHARES, LOG_PRODUCT = 7.673976, 0.2564815, 7.601282


def upload(moments, *, hz=1, per_mw=1, seconds=1, swap=False, **start):
    """The least time and energy in which each user sends 1 bit/Hz."""
    model, time = lo.Model(moments), cp.Variable(moments.users, nonneg=True)
    order = slice(None, None, -1 if swap else 1)
    energy = cp.multiply(*(per_mw * model.power_mw, time)[order]) / (100 * per_mw)
    sent = cp.multiply(*(time, hz * model.se)[order])
    own = {"start": {time: 0}} if start else {}
    return model.minimize(cp.sum(energy + time) / seconds, [sent >= hz * seconds], **start, **own)


@pytest.mark.parametrize("start", [{}, {"start_mw": 0}], ids=["full", "zero"])
def test_energy_and_time_of_an_upload(start):
    close(upload(MOMENTS, **start).history[-1], UPLOAD, 1e-6)


@settings(max_examples=2, phases=[Phase.generate])
@given(seeds)
def test_units_and_the_order_of_factors_change_nothing(seed):
    moments = lo.closed_form(lo.Scenario(users_per_cell=1, antennas=16).drop(seed))
    hz, per_mw, seconds = 10 ** np.random.default_rng(seed).uniform(-6, 8, 3)
    other = upload(moments, hz=hz, per_mw=per_mw, seconds=seconds, swap=True)
    close(other.history[-1], upload(moments).history[-1], 1e-6)


@pytest.mark.parametrize("start", [None, 0])
def test_time_shares(start):
    model, share = lo.Model(MOMENTS), cp.Variable(8, nonneg=True)
    own = None if start is None else {share: start}
    solution = model.maximize(cp.min(cp.multiply(share, model.se)), [cp.sum(share) <= 1], start=own)
    close([solution.history[-1], (share.value * solution.se).min()], TIME_SHARES, 1e-6)


@pytest.mark.parametrize("in_constraint", [False, True])
def test_a_factor_leaves_zero_and_another_reaches_it(in_constraint):
    """At fixed powers, all time goes to the best user, which starts with none."""
    model, share, rate = lo.Model(FEW), cp.Variable(4, nonneg=True), cp.Variable(4, nonneg=True)
    se = lo.evaluate(FEW).se
    first, second = np.argsort(-se)[:2]
    weight = np.where(np.arange(4) == second, 0.97 * se[first] / se[second], 1)
    carried = cp.multiply(share, model.se)
    limits = [cp.sum(share) <= 1, model.power_mw == FEW.max_power_mw]
    start = {share: 1.0 * (np.arange(4) == second)}
    if in_constraint:
        start[rate] = start[share] * se
        solution = model.maximize(weight @ rate, [*limits, rate <= carried], start=start)
    else:
        solution = model.maximize(weight @ carried, limits, start=start)
    close(solution.history[-1], se[first], 1e-5)


def test_the_product_of_all_rates():
    model = lo.Model(MOMENTS)
    in_bits = model.maximize(cp.prod(20e6 * model.se), start_mw=[0, 0] + [200] * 6)
    close(np.log(in_bits.history[-1] / 20e6**8), LOG_PRODUCT, 1e-6)


@pytest.mark.parametrize("axis", [0, 1])
def test_products_along_an_axis(axis):
    model = lo.Model(lo.closed_form(lo.Scenario(cells=3, rows=1, users_per_cell=2).drop(0)))
    products = cp.prod(cp.reshape(model.se, (3, 2), order="C"), axis=axis)
    solution = model.maximize(products[1] + products[0] / 2)
    true = solution.se.reshape(3, 2).prod(axis=axis)
    close(solution.history[-1], true[1] + true[0] / 2)


@pytest.mark.parametrize(
    "written",
    [
        lambda a, b: a * cp.inv_pos(b),
        lambda a, b: b**-1 * a,
        lambda a, b: a * (1 / b),
        lambda a, b: -(-a * (2 * cp.inv_pos(b))) / 2,
    ],
)
def test_a_ratio_may_be_written_as_a_product(written):
    model = lo.Model(FEW)
    rate, power = cp.sum(model.se), cp.sum(model.power_mw) + 100
    best = model.maximize(rate / power).history[-1]
    close(model.maximize(written(rate, power)).history[-1], best, 1e-6)


def test_a_penalty_makes_a_variable_binary():
    model, on = lo.Model(MOMENTS), cp.Variable(8, nonneg=True)
    admitted = cp.sum(on) - 3 * cp.sum(on - cp.square(on))
    solution = model.maximize(admitted, [on <= 1, model.se >= 1.5 * on], start={on: 0.5})
    chosen = on.value.round()
    assert abs(on.value - chosen).max() <= 1e-6
    assert 0 < chosen.sum() < 8  # The max-min SE is 0.92.
    assert (solution.se >= 1.5 * chosen - 1e-5).all()


def test_a_sum_of_squared_rates_is_stationary():
    model = lo.Model(FEW)
    solution = model.maximize(cp.sum_squares(model.se))
    nearby = optimize.minimize(
        lambda x: -np.sum(lo.evaluate(FEW, x.clip(0, 1) * FEW.max_power_mw).se ** 2),
        solution.power_mw / FEW.max_power_mw,
        method="SLSQP",
        bounds=[(0, 1)] * 4,
    )
    close(solution.history[-1], -nearby.fun, 1e-5)


@pytest.mark.alike
@pytest.mark.parametrize("los", [None, 3], ids=["real", "complex"])
def test_a_floor_on_harvested_energy(los):
    """The SE targets need far less power, so the optimum is that of a linear program."""
    network = lo.Scenario(users_per_cell=2, antennas=16, rician_factor_db=los).drop(1)
    model = lo.Model(lo.Downlink(lo.closed_form(network)))
    floor = network.gain.T @ [200, 900, 500, 300]
    harvested = network.gain.T @ model.station_power_mw
    solution = model.minimize(cp.sum(model.power_mw), [model.se >= 0.1, harvested >= floor])
    least = optimize.linprog(
        np.ones(4), -network.gain.T / floor[:, None], -np.ones(8), bounds=(0, 1000)
    )
    close(solution.history[-1], least.fun, 1e-6)
    assert (network.gain.T @ solution.station_power_mw >= floor * (1 - 1e-6)).all()
    with pytest.raises(lo.InfeasibleError, match="Proven infeasible"):
        model.maximize(cp.min(model.se), [harvested >= 6 * floor])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda m, t: m.minimize(t @ m.se), "SE itself must be small"),
        (lambda m, t: m.maximize(m.se[0], [t @ m.power_mw == 1]), "equality must be affine"),
        (lambda m, t: m.maximize(cp.prod(1e90 * m.se)), "too large or too small"),
        (lambda m, t: m.maximize(cp.prod(1e-90 * m.se)), "too large or too small"),
        (lambda m, t: m.maximize(cp.max(m.se)), "once for each of its pieces"),
        (lambda m, t: m.maximize(cp.norm(m.power_mw)), "cp.sqrt.cp.sum_squares"),
        (lambda m, t: m.maximize(cp.sum(cp.vstack([t, t]) @ m.se)), "cp.multiply and cp.sum"),
        (lambda m, t: m.maximize((t - 1) @ m.se, [t <= 2], start={t: 0}), "must be at least 0"),
    ],
)
def test_what_has_no_bound_is_refused(call, message):
    with pytest.raises(lo.InputError, match=message):
        call(lo.Model(FEW), cp.Variable(4, nonneg=True))
