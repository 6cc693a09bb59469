"""A user's samples must be independent of each other, and their stations too."""

import numpy as np
import pytest

import lsfd_opt as lo
from tests.moments.support import mr_samples, shared_surface
from tests.support import close

FOUR = lo.Scenario(layout="cell-free", cells=4, antennas=4, users=3, pilots=2, serving="all").drop(
    1
)


def forgets_the_seed(rng, samples):
    return mr_samples(FOUR, samples)


def forgets_it_for_the_innovation(rng, samples):
    h, v = lo.draw_channels(FOUR, samples, seed=rng)
    innovation, _ = lo.draw_channels(FOUR, samples)
    return v.conj() @ (0.8 * h + 0.6 * innovation).mT, (abs(v) ** 2).sum(axis=3)


def has_a_generator_of_its_own(rng, samples):
    return mr_samples(FOUR, samples, np.random.default_rng(5))


def uses_the_generator_for_something_else(rng, samples):
    gain, noise = has_a_generator_of_its_own(rng, samples)
    return gain * np.exp(0.1j * rng.normal(size=gain.shape)), noise


@pytest.mark.parametrize("samples", [20, 25, 1003, 50_000])
@pytest.mark.parametrize(
    "draw",
    [
        forgets_the_seed,
        forgets_it_for_the_innovation,
        has_a_generator_of_its_own,
        uses_the_generator_for_something_else,
    ],
)
def test_a_function_that_repeats_its_samples_is_refused(draw, samples):
    with pytest.raises(lo.InputError, match=r"every time.*seed=rng"):
        lo.Moments.from_simulation(draw, samples=samples)


def test_with_the_seed_it_gives_the_closed_form():
    simulated = lo.Moments.from_simulation(lambda rng, n: mr_samples(FOUR, n, rng), samples=50_000)
    solution = lo.evaluate(simulated)
    exact = np.log2(1 + lo.evaluate(lo.closed_form(FOUR)).sinr)
    assert (abs(solution.se - exact) < 5 * solution.se_standard_error).all()
    close(0.99 * exact[0], 1.5810, 0, 5e-5)


def test_what_may_repeat_is_accepted():
    """A constant noise, a known channel, a fixed pool of samples, and seeds taken from rng."""

    def known(rng, samples):
        gain, noise = mr_samples(FOUR, 1, seed=3)
        return gain.repeat(samples, axis=0), noise.repeat(samples, axis=0)

    def from_a_pool(rng, samples):
        chosen = rng.integers(7, size=samples)
        return mr_samples(FOUR, 7, seed=3)[0][chosen, :1], np.ones((samples, 1, 3))

    def with_numbers_as_seeds(rng, samples):
        return mr_samples(FOUR, samples, seed=int(rng.integers(2**32)))

    for draw in (known, from_a_pool, with_numbers_as_seeds):
        assert lo.Moments.from_simulation(draw, samples=200).samples == 200


def test_stored_samples_that_repeat_get_a_warning():
    gain, noise = (np.concatenate([each] * 8) for each in mr_samples(FOUR, 37))
    with pytest.warns(lo.LsfdWarning, match="repeats itself after 37 of its 296 samples"):
        lo.Moments.from_samples(gain, noise)


@pytest.fixture(scope="module")
def book():
    fields = {"cells": 20, "users": 6, "pilots": 3, "side_m": 400, "serving": "all"}
    h, v = lo.draw_channels(lo.Scenario.preset("cell-free-book", **fields).drop(1), 2000)
    at_antennas = abs(v) ** 2 @ abs(h.mT) ** 2
    return v.conj() @ h.mT, (abs(v) ** 2).sum(axis=3), at_antennas


def test_a_users_own_distortion_gets_a_warning_with_the_size_of_the_error(book):
    gain, noise, _ = book
    arguments = {"distortion": 0.1 * abs(gain) ** 2, "max_power_mw": 100}
    with pytest.warns(lo.LsfdWarning, match="follows the squared gain.*correlated=False") as caught:
        moments = lo.Moments.from_samples(np.sqrt(0.9) * gain, noise, **arguments)
    stated = float(str(caught[0].message).split("sum SE reads ")[1].split("%")[0])

    read = lo.evaluate(moments)
    joined = np.einsum("ln,slnj->snj", read.weights.conj(), gain)
    joined_noise = np.einsum("ln,sln->sn", abs(read.weights) ** 2, noise)
    arguments_joined = arguments | {"distortion": 0.1 * abs(joined) ** 2}
    true = lo.Moments.from_samples(np.sqrt(0.9) * joined, joined_noise, **arguments_joined)
    close(stated / 100, read.sum_se / lo.evaluate(true).sum_se - 1, 0.1)

    own = lo.Moments.from_samples(np.sqrt(0.9) * gain, noise, correlated=False, **arguments)
    assert np.array_equal(own.variance, moments.variance)
    assert "follows the squared gain" in lo.compare_moments(own, moments).caveat


def test_the_antennas_distortion_gets_only_a_note_unless_the_users_adds_to_it(book, caplog):
    gain, noise, at_antennas = book
    lo.Moments.from_samples(gain, noise, distortion=0.1 * at_antennas)
    assert "correlated=False" in caplog.text
    with pytest.warns(lo.LsfdWarning, match="follows the squared gain"):
        lo.Moments.from_samples(gain, noise, distortion=0.1 * at_antennas + 0.1 * abs(gain) ** 2)


def test_a_formula_cannot_pass_against_samples_whose_stations_are_correlated():
    with pytest.warns(lo.LsfdWarning, match="correlated between stations"):
        simulated = lo.Moments.from_samples(*shared_surface(5000), max_power_mw=100)
    formula = lo.Moments.from_arrays(*simulated.to_arrays())
    for report in (lo.compare_moments(formula, simulated), lo.compare_moments(simulated, formula)):
        assert [x.name for x in report.checks if not x.passed] == ["independent stations"]
        assert "correlated between stations" in str(report)
        assert "correlated=True" in str(report)
