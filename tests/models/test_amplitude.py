"""model.amplitude. The values are from SLSQP, whose four starts agreed."""

import cvxpy as cp
import numpy as np
import pytest

import lsfd_opt as lo
from tests.support import close


def downlink_of(**fields):
    fields = {"cells": 8, "users": 4, "pilots": 2, "side_m": 250, "serving": "all"} | fields
    return lo.Downlink(lo.closed_form(lo.Scenario.preset("cell-free-book", **fields).drop(1)))


REAL = downlink_of()
FEW = {"cells": 3, "users": 2, "pilots": 1, "side_m": 100}
SMALL = {"real": downlink_of(**FEW), "complex": downlink_of(rician_factor_db=3, **FEW)}


def test_a_sign_for_all_links_gives_the_nonnegative_optimum():
    unit = -1e-6
    model = lo.Model(REAL, tol=1e-7)
    solution = model.maximize(cp.sum(model.se), [unit * model.amplitude >= 0])
    close([solution.sum_se, lo.max_sum_se(REAL, decoding="nonnegative").sum_se], 9.588591, 1e-5)
    assert (unit * solution.weights >= -1e-7 * abs(unit * solution.weights).max()).all()


def test_a_beam_and_a_null():
    model = lo.Model(REAL, tol=1e-7)
    beam = cp.sum_squares(cp.sum(model.amplitude, axis=0))
    close(model.maximize(beam, [model.se >= 2]).history[-1], 9157.374, 1e-5)
    null = model.maximize(cp.sum(model.se), [beam / 1000 <= 1e-3, model.se >= 1])
    close([null.sum_se, beam.value], [8.331051, 1], 1e-5)


@pytest.mark.parametrize("kind", SMALL)
def test_its_value_gives_the_powers_and_the_sinr(kind):
    downlink = SMALL[kind]
    b, c, d = downlink.moments.to_arrays()
    allowed = np.arange(6).reshape(3, 2) != 1
    model = lo.Model(downlink, decoding=allowed)
    solution = model.maximize(cp.min(model.se), [cp.abs(model.amplitude) <= 5])
    u = model.amplitude.value
    assert (model.amplitude.is_complex(), np.iscomplexobj(u)) == (kind == "complex",) * 2
    assert u[0, 1] == 0 and abs(u).max() <= 5 * (1 + 1e-6)
    close(u, solution.weights * np.sqrt(d))
    close(abs(u) ** 2, model.link_power_mw.value)
    heard = abs(np.einsum("lj,ljn->jn", u.conj() / np.sqrt(d), b)) ** 2
    rest = heard.sum(axis=0) - np.diag(heard) + np.einsum("lj,ljn->n", abs(u) ** 2 / d, c) + 1
    close(solution.sinr, np.diag(heard) / rest)


@pytest.mark.parametrize(("kind", "phase"), [("real", -1), ("complex", np.exp(2j))])
def test_the_phase_that_a_problem_asks_for_is_found(kind, phase):
    model = lo.Model(SMALL[kind])
    values = []
    for turn in (1 + 0j, phase + 0j):
        along = cp.real(turn * cp.sum(model.amplitude))
        values.append(model.maximize(cp.min(model.se) + 0.1 * along).history[-1])
        # Without the SEs it is a convex problem, whatever the signs at the start.
        close(model.maximize(along).history[-1], 3 * np.sqrt(2 * 200), 1e-6)
    close(*values, 1e-6)


@pytest.mark.parametrize("kind", SMALL)
def test_only_a_user_who_can_have_no_signal_loses_it(kind):
    model = lo.Model(SMALL[kind])
    off = model.maximize(cp.sum(model.se), [model.amplitude[:, 0] == 0])
    close(off.se, lo.max_sum_se(SMALL[kind], priority=[0, 1]).se, 1e-6, 1e-9)
    # The nearest point to equal shares that has these nulls is silence.
    nulled = model.maximize(cp.min(model.se), [cp.sum(model.amplitude, axis=0) == 0])
    assert nulled.se.min() > 0.1
    with pytest.raises(lo.InfeasibleError, match=r"amplitude\[0, 0\] == -30"):
        model.maximize(cp.min(model.se), [model.amplitude[0, 0] == -30])


@pytest.mark.parametrize(
    "gain",
    [
        lambda z: cp.sum_squares(z),
        lambda z: cp.sum(cp.square(cp.abs(z))),
        lambda z: cp.norm(z) ** 2,
        lambda z: cp.real(cp.quad_form(z, np.eye(2))),
    ],
)
def test_each_way_to_write_a_complex_beam(gain):
    model = lo.Model(SMALL["complex"])
    beam = gain(np.exp(1j * np.arange(3)) @ model.amplitude)
    close(model.maximize(beam).history[-1], 3**2 * 200, 1e-5)


def test_in_a_joint_model_and_without_signs():
    up, down = lo.Model(SMALL["real"].moments), lo.Model(SMALL["real"], decoding="nonnegative")
    both = cp.min(up.se) + cp.min(down.se)
    _, second = lo.JointModel(up, down).maximize(both, [down.amplitude[0] == 0])
    silent = lo.Downlink(SMALL["real"].moments, station_power_mw=[0, 200, 200])
    close(second.se.min(), lo.max_min_se(silent, decoding="nonnegative").se.min(), 1e-5)


def test_where_there_are_no_amplitudes_the_error_says_what_to_use(small):
    centralised = lo.monte_carlo(lo.Scenario(antennas=2).drop(1), combiner="p-mmse", samples=10)
    for system, message in ((small, "Use power_mw"), (lo.Downlink(centralised), "local combiner")):
        with pytest.raises(lo.InputError, match=message):
            lo.Model(system).amplitude  # noqa: B018
    model = lo.Model(REAL)
    with pytest.raises(lo.InputError, match=r"problems/secrecy\.py"):
        model.maximize(model.se[0] - model.se[1])
