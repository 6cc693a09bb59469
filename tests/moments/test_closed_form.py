import dataclasses
import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg

import lsfd_opt as lo
from lsfd_opt.moments.toeplitz import inverse_column
from tests.support import ESTIMATORS, close, covariances, random_network, reference_network, seeds


@pytest.mark.parametrize("estimator", ["mmse", "ew-mmse"])
@given(seed=seeds)
def test_theorem_2_as_written(estimator, seed):
    if estimator == "mmse":
        network = random_network(seed)
    else:  # The paper states EW-MMSE for equal diagonals.
        drawn = lo.Scenario(users_per_cell=2, antennas=5).drop(seed)
        network = dataclasses.replace(drawn, pilot_power_mw=np.arange(1, 9) * 20)
    moments, tau, p = (
        lo.closed_form(network, estimator=estimator),
        network.pilots,
        network.pilot_power_mw,
    )
    for bs, k in zip(*np.nonzero(network.serving), strict=True):
        R, shared = network.covariance(bs), network.pilot == network.pilot[k]
        psi = sum(tau * p[j] * R[j] for j in np.flatnonzero(shared)) + np.eye(network.antennas)
        if estimator == "mmse":
            inverse = np.linalg.inv(psi)
            b = [
                np.sqrt(tau * p[j] * p[k]) * np.trace(inverse @ R[k] @ Rj) for j, Rj in enumerate(R)
            ]
            c = [p[k] * np.trace(R[k] @ inverse @ R[k] @ Rj).real for Rj in R]
            d = p[k] * np.trace(inverse @ R[k] @ R[k]).real
        else:
            varrho = np.sqrt(p) * R[:, 0, 0].real / psi[0, 0].real
            b = np.sqrt(tau) * varrho[k] * varrho * np.trace(psi).real
            c = [varrho[k] ** 2 * np.trace(Rj @ psi).real for Rj in R]
            d = varrho[k] ** 2 * np.trace(psi).real
        o = moments.output[bs, k]
        close(moments.mean_gain[o] / np.sqrt(tau), shared * b, 1e-8)
        close(moments.variance[o] / tau, c, 1e-8)
        close(moments.noise[o] / tau, d, 1e-8)


@pytest.mark.parametrize(
    "fading",
    [
        *[{"correlation": value} for value in (0, 0.5, 0.99, 1)],
        {"fading": "local-scattering", "angular_spread_deg": 2},
        {"fading": "local-scattering", "angular_law": "laplace"},
    ],
)
@given(
    seeds, st.sampled_from(ESTIMATORS), st.sampled_from([1, 2, 7, 64]), st.sampled_from([-96, -130])
)
def test_toeplitz_path_equals_dense_algebra(fading, seed, estimator, antennas, noise_dbm):
    network = lo.Scenario(users_per_cell=2, antennas=antennas, noise_dbm=noise_dbm, **fading).drop(
        seed
    )
    fast, dense = (
        lo.closed_form(network, estimator=estimator, method=m) for m in ("auto", "dense")
    )
    assert (fast.method, dense.method) == ("toeplitz", "dense")
    close(lo.evaluate(fast).sinr, lo.evaluate(dense).sinr)


def test_the_recursion_does_not_stop_before_a_late_echo():
    column = np.zeros(50, complex)
    column[[0, 40]] = 2, 0.5j
    # Both sides round, by up to the size times the machine's precision.
    close(inverse_column(column[None])[0], np.linalg.inv(linalg.toeplitz(column))[:, 0], 0, 1e-14)


def test_toeplitz_matrices_are_recognised():
    drawn = lo.Scenario(antennas=12).drop(1)
    given_ = lo.Network.from_covariance(covariances(drawn), cell=drawn.cell, pilot=drawn.pilot)
    assert lo.closed_form(given_).method == "toeplitz"
    close(lo.closed_form(given_).variance, lo.closed_form(drawn).variance)
    general = reference_network("general-covariance")
    assert abs(lo.closed_form(general).mean_gain.imag).max() > 0
    with pytest.raises(lo.InputError, match="needs Toeplitz"):
        lo.closed_form(general, method="toeplitz")


def test_the_toeplitz_path_forms_no_matrix():
    network = lo.Scenario(users_per_cell=1, antennas=4096).drop(1)
    tracemalloc.start()
    lo.closed_form(network)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 4096**2 / 4


def test_bad_arguments(small):
    with pytest.raises(lo.InputError, match="Did you mean 'ew-mmse'"):
        lo.closed_form(lo.Scenario().drop(1), estimator="EWMMSE")
    with pytest.raises(lo.InputError, match=r"Scenario\(\).drop"):
        lo.closed_form(lo.Scenario())
    with pytest.raises(lo.InputError, match="GB of memory"):
        lo.closed_form(lo.Scenario(antennas=10**6).drop(1), method="dense")
    with pytest.raises(lo.InputError, match="negative"):
        dataclasses.replace(small, variance=-small.variance)
