import dataclasses

import numpy as np
import pytest

import lsfd_opt as lo
from lsfd_opt.checks import optimiser_checks
from lsfd_opt.checks.cross_check import TOLERANCE
from lsfd_opt.checks.simulation import check_simulation
from lsfd_opt.checks.wmmse_checks import check_blocks
from lsfd_opt.models import solving
from tests.support import ESTIMATORS, reference_network


def failed(report):
    return [check.name for check in report.checks if not check.passed]


@pytest.mark.alike
@pytest.mark.parametrize(
    "name", ["paper-c05", "general-covariance", "cell-free-book", "massive-mimo-book"]
)
def test_reference_networks_pass(name):
    network = reference_network(name)
    report = lo.cross_check(
        lo.closed_form(network), network=network if network.antennas < 99 else None
    )
    assert report.passed, report
    assert len(report.checks) >= 14


def test_scs_and_simulated_moments_pass(small):
    simulated = lo.monte_carlo(reference_network("general-covariance"), samples=100)
    for report in (
        lo.cross_check(small, solver="scs"),
        lo.cross_check(simulated, decoding="single-layer"),
    ):
        assert report.passed, report


def mistaken(block, moments=lambda m: m, state=lambda s: s, result=lambda x: x):
    return lambda m, s: result(lo.wmmse_update(moments(m), state(s), block))


def swap_index(moments):
    return dataclasses.replace(moments, variance=moments.variance.T)


def conjugate_u(state):
    return dataclasses.replace(state, u=state.u.conj())


@pytest.mark.alike
@pytest.mark.parametrize("block", ["u", "w", "a", "rho"])
@pytest.mark.parametrize("mistake", ["conjugate", "index", "nan"])
def test_a_planted_mistake_is_caught_even_with_real_moments(small, block, mistake):
    conjugate = {"result": np.conj} if block == "u" else {"state": conjugate_u}
    how = {
        "conjugate": conjugate,
        "index": {"moments": swap_index},
        "nan": {"result": lambda x: x * np.nan},
    }
    updates = {name: mistaken(name) for name in ("u", "w", "a", "rho")} | {
        block: mistaken(block, **how[mistake])
    }
    checks = check_blocks(small, "lsfd", updates=updates, solver="clarabel", tolerance=TOLERANCE)
    assert [check.name for check in checks if not check.passed] == [f"update of {block} (yours)"]


def test_a_mistake_fails_the_report(small):
    updates = {"a": mistaken("a", state=conjugate_u)}
    report = lo.cross_check(small, updates=updates, optimisers=False)
    assert failed(report) == ["update of a (yours)"]
    assert not report
    assert "FAIL" in str(report)


@pytest.mark.parametrize("name", ["max_min_se", "min_power", "max_sum_se", "proportional_fair"])
def test_a_wrong_optimiser_is_caught(small, name, monkeypatch):
    def wrong(moments, *arguments, **options):
        power = getattr(lo, name)(moments, *arguments, **options).power_mw
        return lo.evaluate(moments, 0.9 * power, **options)

    monkeypatch.setattr(optimiser_checks, name, wrong)
    assert not all(
        c.passed for c in optimiser_checks.check_optimisers(small, "lsfd", "clarabel", 1e-5)
    )


@pytest.mark.alike
@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_the_simulation_accepts_the_closed_form_and_nothing_else(estimator):
    network = reference_network("general-covariance")
    right = lo.closed_form(network, estimator=estimator)

    def passes(**change):
        return all(
            c.passed
            for c in check_simulation(network, dataclasses.replace(right, **change), 20000, 0)
        )

    assert passes()
    assert not passes(mean_gain=1.1 * right.mean_gain)
    assert not passes(variance=1.15 * right.variance)
    assert not passes(noise=0.85 * right.noise)
    assert estimator != "mmse" or not passes(mean_gain=right.mean_gain.conj())


def test_a_solver_failure_is_a_failed_check(small, monkeypatch):
    monkeypatch.setattr(solving, "_settings_to_try", lambda *_: [{"max_iter": 1}])
    assert set(failed(lo.cross_check(small))) == {"solver failure"}


def test_the_simulation_builds_its_combiners_for_the_powers_that_the_moments_name():
    network = lo.Scenario(users_per_cell=2, antennas=4).drop(1)
    moments = lo.monte_carlo(network, combiner="l-mmse", power_mw=1, samples=2000)
    assert moments.built_for_mw.tolist() == [1] * network.users
    other = dataclasses.replace(moments, built_for_mw=network.max_power_mw)
    for claimed, passes in ((moments, True), (other, False)):
        assert all(c.passed for c in check_simulation(network, claimed, 2000, 1)) == passes
