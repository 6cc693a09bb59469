"""Networks from channel samples, against the closed forms of the laws that they are drawn from."""

import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import lsfd_opt as lo
from tests.support import ESTIMATORS, close, covariances, seeds

SMALL = lo.Scenario(users_per_cell=2, antennas=4).drop(1)
LINKS = {"noise_dbm": 0, "pilot": SMALL.pilot, "cell": SMALL.cell}


def gaussian_samples(network, count, seed=0):
    """[sample, bs, user, antenna] of CN(0, R), over noise."""
    roots = np.linalg.cholesky(covariances(network))
    white = np.random.default_rng(seed).standard_normal((count, *roots.shape[:3], 2)).view(complex)
    return (roots @ white)[..., 0] / 2**0.5


def steering_vectors(network):
    """[bs, user, antenna], of constant modulus."""
    phase = np.deg2rad(network.angle_deg)[..., None] * np.arange(network.antennas)
    return np.sqrt(network.gain)[..., None] * np.exp(1j * phase)


def line_of_sight_samples(network, count=50):
    phase = np.random.default_rng(0).random((count, *network.gain.shape, 1))
    return steering_vectors(network) * np.exp(2j * np.pi * phase)


def pure_line_of_sight(network, **links):
    no_scattering = np.zeros_like(covariances(network))
    los = steering_vectors(network)
    return lo.Network.from_covariance(no_scattering, los=los, los_phase="unknown", **links)


def assert_within_sampling_error(simulated, exact):
    report = lo.compare_moments(exact, simulated)
    assert report.passed, report
    solution = lo.evaluate(simulated)
    # With ten batches, Student's t exceeds 8 about once in 45,000.
    assert (abs(solution.se - lo.evaluate(exact).se) <= 8 * solution.se_standard_error).all()


@pytest.mark.parametrize("serving", [None, "all"])
@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_constant_modulus_gives_a_line_of_sight_with_unknown_phase(estimator, serving):
    network = lo.Network.from_samples(line_of_sight_samples(SMALL), serving=serving, **LINKS)
    exact = pure_line_of_sight(SMALL, pilot=SMALL.pilot, cell=SMALL.cell, serving=serving)
    simulated = lo.monte_carlo(network, estimator=estimator, combiner="mr", samples=4000)
    assert_within_sampling_error(simulated, lo.closed_form(exact, estimator=estimator))
    assert not lo.compare_moments(lo.closed_form(network, estimator=estimator), simulated).passed


def test_gaussian_samples_give_the_rayleigh_closed_form():
    # The data set's own error is not in the standard errors, so it has 25 times as many samples.
    network = lo.Network.from_samples(gaussian_samples(SMALL, 25_000), **LINKS)
    simulated = lo.monte_carlo(network, combiner="mr", samples=1000)
    assert_within_sampling_error(simulated, lo.closed_form(SMALL))
    assert_within_sampling_error(simulated, lo.closed_form(network))


def own_combiner(local):
    return local.estimates / np.linalg.norm(local.estimates, axis=1, keepdims=True)


@pytest.mark.parametrize("combiner", ["zf", "rzf", "l-mmse", "p-mmse", own_combiner])
def test_every_combiner_draws_from_the_samples(combiner):
    book = lo.Scenario(layout="cell-free", cells=3, users=4, pilots=2, antennas=4).drop(0)
    links = {"pilot": book.pilot, "serving": book.serving}
    network = lo.Network.from_samples(line_of_sight_samples(book), noise_dbm=0, **links)
    simulated = lo.monte_carlo(network, combiner=combiner)
    exact = lo.monte_carlo(pure_line_of_sight(book, **links), combiner=combiner, seed=1)
    assert lo.compare_moments(simulated, exact).passed
    fit = lo.Network.from_covariance(covariances(network), **links)
    assert not lo.compare_moments(simulated, lo.monte_carlo(fit, combiner=combiner)).passed


def test_links_that_move_together_in_the_data_are_drawn_apart():
    """All links have one phase and one amplitude, which is 0 in half of the samples."""
    amplitude = np.tile([0, 2**0.5], 30)
    together = amplitude[:, None, None, None] * steering_vectors(SMALL)
    apart = np.random.default_rng(0).permuted(np.abs(together[..., :1]), axis=0)
    apart = apart * line_of_sight_samples(SMALL, 60) / np.sqrt(SMALL.gain)[..., None]
    with pytest.warns(lo.LsfdWarning, match="samples of a link, without repeats"):
        networks = [lo.Network.from_samples(h, **LINKS) for h in (together, apart)]
    simulated = [lo.monte_carlo(x, combiner="mr", seed=seed) for seed, x in enumerate(networks)]
    assert lo.compare_moments(*simulated).passed


def test_the_covariance_is_the_second_moment_and_the_closed_form_says_what_it_is(caplog):
    h = gaussian_samples(SMALL, 40) + steering_vectors(SMALL)
    network = lo.Network.from_samples(h, **LINKS)
    literal = np.einsum("slka,slkb->lkab", h, h.conj()) / len(h)
    close(covariances(network), literal)

    moments = lo.closed_form(network)
    fit = lo.Network.from_covariance(literal, pilot=SMALL.pilot, cell=SMALL.cell)
    close(lo.evaluate(moments).se, lo.evaluate(lo.closed_form(fit)).se)
    assert "Gaussian" in repr(moments) and caplog.text.count("Gaussian") == 1
    lo.optimize_pilots(network, power=False)
    assert caplog.text.count("Gaussian") == 2


@given(seeds, st.floats(-130, -60))
def test_another_unit_order_or_precision_gives_the_same_answer(seed, noise_dbm):
    h = gaussian_samples(SMALL, 40, seed)
    absolute = np.random.default_rng(seed).permutation(h) * 10 ** (noise_dbm / 20)
    right = lo.evaluate(lo.closed_form(lo.Network.from_samples(h, **LINKS))).se
    for channel, tolerance in ((absolute, 1e-9), (absolute.astype(np.complex64), 1e-5)):
        network = lo.Network.from_samples(channel, **LINKS | {"noise_dbm": noise_dbm})
        close(lo.evaluate(lo.closed_form(network)).se, right, tolerance)


def test_cross_check_simulates_the_channel_that_the_moments_claim():
    one_phase = np.repeat(steering_vectors(SMALL)[None], 40, axis=0)
    with pytest.warns(lo.LsfdWarning, match="same value in every sample.*as los"):
        network = lo.Network.from_samples(one_phase, **LINKS)
    fit = lo.closed_form(network)
    exact = lo.closed_form(pure_line_of_sight(SMALL, pilot=SMALL.pilot, cell=SMALL.cell))
    own_fit = lo.Moments.from_arrays(*fit.to_arrays(), estimator="mmse", combiner="mr")
    for moments, passes in ((fit, True), (exact, True), (own_fit, False)):
        downlink = lo.Downlink(moments, station_power_mw=200)
        assert lo.cross_check(downlink, network=network, optimisers=False).passed == passes


def test_a_link_of_zeros_is_no_link_and_the_callers_array_is_left_alone():
    h = gaussian_samples(SMALL, 40)
    h[:, 3, 0] = 0
    network = lo.Network.from_samples(h, **LINKS)
    before = lo.evaluate(lo.monte_carlo(network, samples=20)).se
    h *= 2
    assert network.gain[3, 0] == 0
    assert np.array_equal(lo.evaluate(lo.monte_carlo(network, samples=20)).se, before)


def with_nan(h):
    h[7, 1, 2, 3] = complex(0, np.nan)
    return h


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (with_nan, {}, r"channel\[7, 1, 2, 3\], counted from 0, is nanj"),
        (np.abs, {}, "not complex"),
        (lambda h: np.ma.masked_invalid(with_nan(h)), {}, "masked entries"),
        (lambda h: h[:, 0], {}, r"h\[:, None\] adds the axis of one station"),
        (lambda h: h[:0], {}, "has shape"),
        (lambda h: h * 1e200, {}, "absurdly strong"),
        (lambda h: h / abs(h) * 1.1, {"noise_dbm": -94}, "normalised to unit power"),
        (np.copy, {"noise_dbm": None}, "Give noise_dbm"),
        (np.copy, {"antennas": 8}, "antennas has no effect"),
        (np.copy, {"rician_factor_db": 3}, "rician_factor_db has no effect"),
    ],
)
def test_bad_samples(change, options, message):
    with pytest.raises(lo.InputError, match=message):
        lo.Network.from_samples(change(gaussian_samples(SMALL, 40)), **LINKS | options)


def test_rayleigh_fading_on_one_antenna_is_not_too_wide():
    """It is the widest that the usual laws have, here with as few samples as are judged."""
    lone = lo.Scenario(cells=1, users_per_cell=4, antennas=1).drop(0)
    for seed in range(50):
        network = lo.Network.from_samples(gaussian_samples(lone, 50, seed), noise_dbm=0)
        assert "Warning" not in str(network.notes)


def test_masked_gains_are_refused_too():
    gain = np.ma.masked_greater(SMALL.gain, 1e9)
    close(lo.Network.from_gains(gain, antennas=4, **LINKS).gain, SMALL.gain)
    gain[0, 0] = np.ma.masked
    with pytest.raises(lo.InputError, match="gain has masked entries"):
        lo.Network.from_gains(gain, antennas=4, **LINKS)


def test_warnings_and_the_bound_that_does_not_hold():
    with pytest.warns(lo.LsfdWarning, match="39 samples.*too few for 4 antennas.*at least 40"):
        network = lo.Network.from_samples(gaussian_samples(SMALL, 39), **LINKS)
    with pytest.warns(lo.LsfdWarning, match="taken to be over noise"):
        lo.Network.from_samples(gaussian_samples(SMALL, 40) * 1e-5, **LINKS)
    with pytest.raises(lo.InputError, match="only linear MMSE"):
        lo.instantaneous_se(network)


@pytest.mark.parametrize("precision", [np.complex64, np.complex128])
def test_memory_is_checked_first_and_stays_near_the_samples_size(precision, monkeypatch):
    h = gaussian_samples(SMALL, 5000).astype(precision)
    tracemalloc.start()
    try:
        lo.monte_carlo(lo.Network.from_samples(h, **LINKS), samples=100)
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak < 2 * h.nbytes

    endless = np.broadcast_to(h[:1], (10**9, *h.shape[1:]))
    monkeypatch.setenv("LSFD_OPT_MEMORY_GB", "1")
    with pytest.raises(lo.InputError, match="GB of memory"):
        lo.Network.from_samples(endless, **LINKS)
