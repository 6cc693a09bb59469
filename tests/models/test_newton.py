"""Newton steps in a downlink Model, against plain steps, finite differences and the optimisers."""

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings

import lsfd_opt as lo
from lsfd_opt.models.successive import newton
from lsfd_opt.models.successive.curvature import Expansion, RealLinks
from lsfd_opt.models.successive.downlink_bound import DownlinkBound
from tests.support import close, random_network, seeds

# Both kinds of step stop within 1e-8 of the objective's unit for each step. Plain ones crawl, so
# what they leave adds up to more.
SAME_VALUE = 1e-5
BOOK = lo.Scenario.preset("cell-free-book", cells=8, users=5, pilots=2).drop(1)


@pytest.fixture
def large_solves(monkeypatch):
    """A list that grows with each solve in all amplitudes."""
    calls, surrogate = [], DownlinkBound.surrogate
    monkeypatch.setattr(DownlinkBound, "surrogate", lambda *x: calls.append(1) or surrogate(*x))
    return calls


@given(seeds)
def test_slopes_and_curvature_are_those_of_the_true_lagrangian(seed):
    rng = np.random.default_rng(seed)
    bound = lo.Model(lo.Downlink(lo.closed_form(random_network(seed)), station_power_mw=50))._bound
    links = RealLinks(bound.links, bound.limit > 0, is_complex=bound.is_complex)
    x = links.variables(bound.start(None) * rng.uniform(0.5, 1, len(bound.limit)))
    mu, price = rng.uniform(0.1, 1, len(bound.top_sinr)), np.full(len(x), 10.0)

    def z(step):
        return np.log(bound.sinr(links.amplitudes(x + step, len(bound.limit))))

    expansion = Expansion(links, x)
    basis, change = expansion.shortest_steps(expansion.log_sinr_slope, mu, price, least=0)
    w = rng.standard_normal(basis.shape[1])
    w *= 1e-3 / np.linalg.norm(w)
    step = basis @ w
    # Central differences are exact but for terms that are smaller by about |w|^2.
    close((z(step) - z(-step)) / 2, change @ w, rtol=0, atol=1e-4 * abs(change @ w).max())
    curvature = 2 * price @ step**2 - mu @ (z(step) + z(-step) - 2 * z(0))
    # H leaves out how a complex signal's modulus curves as it turns, which only helps.
    assert curvature <= (1 + 1e-4) * w @ w
    if not bound.is_complex:
        close(curvature, w @ w, rtol=1e-4)


def efficiency(model, fair):
    watts = cp.sum(model.station_power_mw) / 400 + 2
    return cp.sum(20e6 * model.se) / watts, [20e6 * model.se >= 10e6 * fair]


def fronthaul(model, fair):
    rate = cp.Variable(model.se.size)
    return cp.sum(cp.log(rate)), [rate <= model.se, rate[0] + rate[1] <= fair]


def upload(model, fair):
    seconds = cp.Variable(nonneg=True)
    energy = seconds * (cp.sum(model.power_mw) + 500)
    return -energy, [seconds * model.se >= 1]


def capped_users(model, fair):
    return cp.sum(model.log_sinr), [model.power_mw <= 40, model.power_mw[0] >= 30]


def systems(name):
    if combiner := {"complex": "lp-mmse", "centralised": "p-mmse"}.get(name):
        return lo.Downlink(lo.monte_carlo(BOOK, combiner=combiner, samples=50)), "lsfd"
    return lo.Downlink(lo.closed_form(BOOK)), name


@pytest.mark.parametrize(
    ("system", "problem"),
    [
        ("lsfd", upload),
        ("lsfd", capped_users),
        ("single-layer", efficiency),
        ("nonnegative", efficiency),
        ("complex", fronthaul),
        ("centralised", efficiency),
    ],
)
def test_newton_steps_end_where_plain_steps_find_no_more(
    system, problem, large_solves, monkeypatch
):
    downlink, decoding = systems(system)
    model = lo.Model(downlink, decoding=decoding)
    objective, constraints = problem(model, lo.max_min_se(downlink, decoding=decoding).se.min())
    violations = []

    def note(_):
        violations.extend(np.max(c.violation() / (abs(c.args[0].value) + 1)) for c in constraints)

    solution = model.maximize(objective, constraints, callback=note)
    assert solution.converged and len(large_solves) <= 2
    assert max(violations) <= 1e-6 and (np.diff(solution.history) >= 0).all()
    duals = [np.ravel(c.dual_value) for c in constraints]

    monkeypatch.setattr(newton, "small_downlinks", lambda problem: {})
    start = {x: x.value for c in constraints for x in c.variables() if not hasattr(x, "of_model")}
    plain = model.maximize(objective, constraints, start_mw=solution, start=start)
    close(plain.history[-1], solution.history[-1], rtol=SAME_VALUE)
    for dual, constraint in zip(duals, constraints, strict=True):
        # A point within 1e-8 of a flat top fixes the duals to about the root of that.
        close(dual, np.ravel(constraint.dual_value), rtol=1e-2, atol=1e-3 * abs(dual).max() + 1e-6)


@settings(max_examples=5)
@given(seeds)
def test_newton_steps_reach_the_global_optima(seed):
    downlink = lo.Downlink(lo.closed_form(random_network(seed)), station_power_mw=100)
    model, fair = lo.Model(downlink), lo.max_min_se(downlink).se.min()
    close(model.maximize(cp.min(model.se), start_mw=1).se.min(), fair, rtol=SAME_VALUE)
    least = model.minimize(cp.sum(model.power_mw), [model.se >= fair / 2])
    close(least.power_mw.sum(), lo.min_power(downlink, fair / 2).power_mw.sum(), rtol=SAME_VALUE)


def test_the_start_is_the_given_one_or_equal_shares_or_else_max_min():
    downlink = lo.Downlink(lo.closed_form(BOOK))
    model, fair = lo.Model(downlink), lo.max_min_se(downlink).se.min()
    least = cp.min(model.se)
    for power_mw in (1, None):
        first = model.maximize(least, start_mw=power_mw).history[0]
        close(
            first, lo.evaluate(downlink, power_mw).se.min(), 1e-4
        )  # Silent links are not quite 0.
    close(model.maximize(least, [model.se >= 0.9 * fair]).history[0], fair, 1e-2)


def test_a_downlink_in_a_joint_model_takes_newton_steps(large_solves):
    moments = lo.closed_form(BOOK)
    up, down = lo.Model(moments), lo.Model(lo.Downlink(moments))
    both = lo.JointModel(up, down).maximize(cp.min(up.se) + cp.min(down.se))
    assert not large_solves
    for solution, system in zip(both, (moments, lo.Downlink(moments)), strict=True):
        close(solution.se.min(), lo.max_min_se(system).se.min(), rtol=SAME_VALUE)


def test_plain_steps_go_on_where_no_sinr_binds():
    model, rate = lo.Model(lo.Downlink(lo.closed_form(BOOK))), cp.Variable(5)
    assert model.maximize(cp.sum(cp.log(rate)), [rate <= model.se, cp.sum(rate) <= 0.5]).converged
    close(rate.value, 0.1, rtol=1e-3)
