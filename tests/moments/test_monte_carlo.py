import tracemalloc

import numpy as np
import pytest
from scipy import stats

import lsfd_opt as lo
from lsfd_opt.moments import combiners
from lsfd_opt.moments.combiners import COMBINERS
from lsfd_opt.moments.simulation import banded, draws, precision
from tests.support import ESTIMATORS, close, covariances, expected, reference_network


@pytest.mark.parametrize("estimator", ESTIMATORS)
@pytest.mark.parametrize("name", ["general-covariance", "toeplitz"])
def test_simulated_mr_agrees_with_the_closed_form(name, estimator):
    toeplitz = lo.Scenario(users_per_cell=2, antennas=33, correlation=0.7)
    network = toeplitz.drop(1) if name == "toeplitz" else reference_network(name)
    simulated = lo.monte_carlo(network, estimator=estimator, combiner="mr", samples=6400)
    report = lo.compare_moments(lo.closed_form(network, estimator=estimator), simulated)
    assert report.passed, report


def test_reference_simulations():
    moments = lo.monte_carlo(reference_network("nine-cells"), combiner="rzf", samples=2000)
    for decoding in ("lsfd", "single-layer"):
        sinr = expected("nine-cells")["mmse"]["monte_carlo_5000_samples"][f"rzf/{decoding}"]["sinr"]
        theirs = moments.prelog * np.log2(1 + np.array(sinr)).sum()
        close(lo.evaluate(moments, decoding=decoding).sum_se, theirs, 0.01)
    moments = lo.monte_carlo(reference_network("cell-free-book"), combiner="l-mmse", samples=4000)
    theirs = expected("cell-free-book")["monte_carlo_4000_samples"]["l-mmse/lsfd"]["se"]
    close(lo.evaluate(moments).sum_se, sum(theirs), 0.02)


def textbook(name, local):
    H, power, everyone = local.estimates, local.power_mw, local.all_estimates
    gram = H.conj().mT @ H
    if name == "l-mmse":
        total = everyone @ np.diag(local.all_power_mw) @ everyone.conj().mT + local.error_covariance
        return np.linalg.inv(total + np.eye(H.shape[1])) @ H @ np.diag(power)
    return H @ np.linalg.inv(gram + (name == "rzf") * np.diag(1 / power))


@pytest.mark.parametrize("estimator", ESTIMATORS)
@pytest.mark.parametrize("name", ["zf", "rzf", "l-mmse"])
@pytest.mark.parametrize("users", [5, 8])
def test_combiners_equal_their_formulas(name, estimator, users):
    full = reference_network("general-covariance")
    network = lo.Network.from_covariance(
        covariances(full)[:, :users], cell=full.cell[:users], pilot=full.pilot[:users]
    )
    options = {"estimator": estimator, "samples": 20, "power_mw": full.max_power_mw[:users]}
    seen = []

    def both(local):
        ours, theirs = COMBINERS[name](local), textbook(name, local)
        seen.append(abs(ours - theirs).max() / abs(theirs).max())
        return theirs

    lo.monte_carlo(network, combiner=both, **options)
    assert max(seen) < 1e-9


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_l_mmse_against_drawing_every_channel(estimator):
    """A plain simulation, with the error covariance measured rather than derived."""
    network = lo.Scenario(users_per_cell=2, antennas=4, correlation=0.8, noise_dbm=-105).drop(2)
    rng, count, R = np.random.default_rng(0), 40000, network.covariance(0)

    def gaussian(*shape):
        return rng.standard_normal((*shape, 2)).view(complex) / np.sqrt(2)

    h, energy = (np.linalg.cholesky(R) @ gaussian(count, 8, 4))[..., 0], 400
    estimates = np.zeros_like(h)
    for pilot in range(2):
        y = np.sqrt(energy) * h[:, pilot::2].sum(axis=1) + gaussian(count, 4)[..., 0]
        psi = energy * R[pilot::2].sum(axis=0) + np.eye(4)
        for n in range(pilot, 8, 2):
            filters = (
                R[n] @ np.linalg.inv(psi),
                np.eye(4) * R[n, 0, 0] / psi[0, 0],
                np.eye(4) / energy,
            )
            estimates[:, n] = y @ (np.sqrt(energy) * filters[ESTIMATORS.index(estimator)]).T
    error = ((h - estimates).mT @ (h - estimates).conj()).mean(axis=0)
    v = np.linalg.solve(
        200 * (estimates.mT @ estimates.conj() + error) + np.eye(4), estimates[:, :2].mT
    )
    heard = v.conj().mT @ h.mT
    signal = 200 * abs(heard.mean(axis=0).diagonal()) ** 2
    total = 200 * (abs(heard) ** 2).mean(axis=0).sum(axis=1) + (abs(v) ** 2).mean(axis=0).sum(
        axis=0
    )
    moments = lo.monte_carlo(network, estimator=estimator, combiner="l-mmse", samples=count)
    close(lo.evaluate(moments, decoding="single-layer").sinr[:2], signal / (total - signal), 0.04)


def test_corollary_1_elementwise_estimates_on_a_pilot_are_parallel():
    network, seen = lo.Scenario(users_per_cell=1, antennas=8).drop(1), []

    def spy(local):
        seen.append(local.all_estimates / network.gain[local.bs])
        return local.estimates

    lo.monte_carlo(network, estimator="ew-mmse", combiner=spy, samples=10)
    scaled = np.concatenate(seen)
    close(scaled / scaled[..., :1], 1)


def test_the_reported_error_matches_the_scatter():
    network = lo.Scenario(users_per_cell=2, antennas=8).drop(1)
    moments = [lo.monte_carlo(network, samples=200, seed=seed) for seed in range(60)]
    runs = [lo.evaluate(each) for each in moments]
    for values, errors in (
        ([run.se for run in runs], [run.se_standard_error for run in runs]),
        ([run.sum_se for run in runs], [run.sum_se_standard_error for run in runs]),
        ([each.noise for each in moments], [each.standard_error.noise for each in moments]),
    ):
        close(np.sqrt(np.mean(np.square(errors), axis=0)), np.std(values, axis=0, ddof=1), 0.4)
    assert lo.closed_form(network).standard_error is None


@pytest.mark.parametrize(
    "fields", [{}, {"correlation": 0.8}, {"correlation": 1}, {"noise_dbm": -130}]
)
def test_shortcuts_in_precision_change_no_sinr(fields, monkeypatch):
    network = lo.Scenario(users_per_cell=3, **fields).drop(1)
    fast = lo.evaluate(lo.monte_carlo(network, samples=20)).sinr
    monkeypatch.setattr(precision, "_negligible_share", lambda *_: 0)
    monkeypatch.setattr(banded, "_TILE_ROWS", 10**6)
    close(fast, lo.evaluate(lo.monte_carlo(network, samples=20)).sinr, 1e-4)


def test_bands_change_nothing_in_the_antennas_own_basis(monkeypatch):
    network = lo.Scenario(users_per_cell=2, antennas=130, correlation=0.3).drop(1)
    options = {"combiner": lambda local: local.estimates, "samples": 20}
    tiled = lo.monte_carlo(network, **options)
    monkeypatch.setattr(banded, "_TILE_ROWS", 10**6)
    whole = lo.monte_carlo(network, **options)
    close(tiled.variance, whole.variance, 1e-11)
    close(tiled.noise, whole.noise, 1e-11)


def test_draws_are_gaussian():
    levels = draws._levels(np.dtype(float))
    close(np.mean(levels**2), 1 / 2, 1e-12)
    close(np.mean(levels**4), 3 / 4, 1e-4)
    rows = draws.white(np.random.default_rng(0), 1001, 99, np.dtype(float))
    assert stats.kstest(rows.ravel(), stats.norm(0, np.sqrt(0.5)).cdf).pvalue > 1e-3


def test_a_new_combiner_needs_only_its_function_and_its_row(monkeypatch):
    def every_second_antenna(local):
        return local.estimates * (np.arange(local.estimates.shape[1]) % 2)[:, None]

    monkeypatch.setitem(combiners.COMBINERS, "sparse", every_second_antenna)
    monkeypatch.setattr(
        "lsfd_opt.moments.simulation.monte_carlo.NAMES", (*combiners.NAMES, "sparse")
    )
    network = lo.Scenario(users_per_cell=2, antennas=32, correlation=0.8).drop(1)
    by_name, by_function = (
        lo.evaluate(lo.monte_carlo(network, combiner=combiner, samples=20)).se
        for combiner in ("sparse", every_second_antenna)
    )
    close(by_name, by_function)


def test_memory_does_not_grow_with_samples():
    network, peaks = lo.Scenario(cells=1, users_per_cell=40, antennas=64).drop(1), []
    for samples in (2100, 8400):
        tracemalloc.start()
        lo.monte_carlo(network, combiner="mr", samples=samples)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.3 * peaks[0]


def test_a_user_silent_at_build_time_can_be_switched_on():
    network = lo.Scenario(users_per_cell=2, antennas=8).drop(1)
    moments = lo.monte_carlo(network, samples=100, power_mw=[0] + [200] * 7)
    assert lo.evaluate(moments).se[0] > 0


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"combiner": "lmmse"}, "Did you mean 'l-mmse'"),
        ({"samples": 1}, "at least 10"),
        ({"combiner": "zf"}, "more antennas than served users"),
        ({"combiner": lambda local: local.estimates[0]}, "sample, antenna, served user"),
        ({"combiner": lambda local: local.estimates * np.nan}, "finite"),
        ({"combiner": lambda local: local.estimates + local.estimates[..., ::-1]}, "Theorem 1"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(lo.InputError, match=message):
        lo.monte_carlo(lo.Scenario(users_per_cell=2, antennas=2).drop(1), **options)
