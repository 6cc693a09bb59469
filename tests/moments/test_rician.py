"""Line of sight and centralised combining."""

import dataclasses
import json
import tracemalloc

import numpy as np
import pytest

import lsfd_opt as lo
from lsfd_opt.checks.simulation import check_simulation
from lsfd_opt.moments.simulation.channels import prepare_channels
from tests.support import (
    ESTIMATORS,
    PHASES,
    agrees,
    array_network,
    close,
    covariances,
    expected,
    reference_arrays,
)


@pytest.mark.parametrize("estimator", ESTIMATORS)
@pytest.mark.parametrize("phase", PHASES)
def test_general_covariances(phase, estimator):
    moments = lo.closed_form(array_network("rician-general", phase), estimator=estimator)
    theirs = expected("rician-general")["independent"][f"{phase}-phase"][estimator]
    for decoding in ("lsfd", "equal-weights", "single-layer"):
        close(lo.evaluate(moments, decoding=decoding).sinr, theirs[decoding]["sinr"])


def test_the_published_programs():
    for key, phase, estimator in [
        ("phase-aware-mmse", "known", "mmse"),
        ("lmmse", "unknown", "mmse"),
        ("ls", "unknown", "ls"),
    ]:
        moments = lo.closed_form(array_network("rician-cell-free", phase), estimator=estimator)
        for decoding, theirs in expected("rician-cell-free")["uplink"][key].items():
            close(lo.evaluate(moments, decoding=decoding).se, theirs["se"])
    theirs = expected("rician-cellular")
    for estimator in ESTIMATORS:
        moments = lo.closed_form(array_network("rician-cellular"), estimator=estimator)
        close(
            lo.evaluate(moments, decoding="single-layer").se,
            theirs["uplink"][estimator]["single-layer"]["se"],
        )
        close(lo.evaluate(moments).se, theirs["independent"]["uplink"][estimator]["lsfd"]["se"])


@pytest.mark.parametrize("power", ["full-power", "unequal-power"])
@pytest.mark.parametrize("combiner", ["c-mmse", "p-mmse", "p-rzf"])
def test_the_books_centralised_combiners(combiner, power):
    power_mw = reference_arrays("user-centric")["power_mw"] if power == "unequal-power" else None
    moments = lo.monte_carlo(
        array_network("user-centric"), combiner=combiner, samples=8000, power_mw=power_mw
    )
    theirs = expected("user-centric")["independent"]["centralised-use-and-forget_200000_samples"]
    assert agrees(lo.evaluate(moments, power_mw), theirs[power][combiner.removeprefix("c-")])


@pytest.mark.alike
@pytest.mark.parametrize(
    ("combiner", "phase", "estimator"),
    [
        ("mr", "fixed", "ls"),
        ("rzf", "known", "mmse"),
        ("l-mmse", "unknown", "ew-mmse"),
        ("lp-mmse", "fixed", "mmse"),
        ("simulated-mr", None, "ew-mmse"),
        ("team-mmse", None, "mmse"),
        ("team-mmse", "known", "ls"),
        ("team-mmse", "unknown", "mmse"),
        ("c-mmse", "known", "ew-mmse"),
        ("c-mmse", None, "ls"),
        ("p-mmse", "fixed", "mmse"),
        ("p-rzf", "unknown", "ls"),
    ],
)
def test_every_combiner_against_the_literal_simulation(combiner, phase, estimator):
    # validation/ runs each combiner with each phase.
    network = array_network("rician-general", phase)
    network = network if phase else dataclasses.replace(network, los=None)
    moments = lo.monte_carlo(network, estimator=estimator, combiner=combiner, samples=2000)
    assert [c for c in check_simulation(network, moments, 2000, 1) if not c.passed] == []


@pytest.mark.parametrize("estimator", ESTIMATORS)
@pytest.mark.parametrize("phase", PHASES)
def test_closed_forms_and_error_covariances_against_the_literal_simulation(phase, estimator):
    from lsfd_opt.checks.direct.station import Station

    network = array_network("rician-general", phase)
    moments = lo.closed_form(network, estimator=estimator)
    assert [c for c in check_simulation(network, moments, 5000, 0) if not c.passed] == []
    station = Station(network, 1, estimator, np.arange(7))
    errors = prepare_channels(network, [1], estimator).error_covariance[0]
    close(errors, station.errors, 0, 1e-12 * abs(errors).max())
    h, estimate = station.draw(np.random.default_rng(0), 20_000)
    sampled = np.einsum("san,sbn->nab", h - estimate, (h - estimate).conj()) / 20_000
    assert (abs(sampled - errors).max(axis=(1, 2)) < 0.05 * abs(errors).max(axis=(1, 2))).all()


def test_validate_passes_with_a_line_of_sight(cli):
    flags = ["--rician-factor-db", 3, "--antennas", 6, "--users-per-cell", 2]
    assert cli("validate", *flags, "--noise-dbm", -110)[0] == 0


@pytest.mark.parametrize("phase", PHASES)
def test_the_simulation_catches_a_missing_conjugate(phase):
    network = lo.Scenario(rician_factor_db=3, los_phase=phase, antennas=6, noise_dbm=-110).drop(0)
    assert all(c.passed for c in check_simulation(network, lo.closed_form(network), 2000, 0))
    mistaken = lo.closed_form(dataclasses.replace(network, los=network.los.conj()))
    assert not all(c.passed for c in check_simulation(network, mistaken, 2000, 0))


@pytest.mark.parametrize(
    "fields",
    [
        {"correlation": 1},
        {"fading": "local-scattering", "angular_spread_deg": 0, "station_height_m": 90},
    ],
)
def test_the_rician_factor_splits_each_gain(fields):
    rayleigh = lo.Scenario(antennas=5, **fields).drop(3)
    network = lo.Scenario(antennas=5, rician_factor_db=10, **fields).drop(3)
    close(network.gain, rayleigh.gain)
    close(covariances(network), covariances(rayleigh) / 11)
    close(
        np.einsum("lna,lnb->lnab", network.los, network.los.conj()), 10 * covariances(network), 1e-8
    )


def test_no_line_of_sight_is_rayleigh():
    network = lo.Scenario(antennas=6, users_per_cell=2).drop(0)
    for phase in PHASES:
        dark = dataclasses.replace(network, los=np.zeros((4, 8, 6)), los_phase=phase)
        assert lo.compare_moments(lo.closed_form(dark), lo.closed_form(network))


def test_a_second_layer_does_not_apply_to_a_centralised_combiner(cli):
    network = array_network("user-centric")
    moments = lo.monte_carlo(network, combiner="p-mmse", samples=20)
    for options in (
        {"decoding": "equal-weights"},
        {"decoding": network.serving},
        {"weights": network.serving},
    ):
        with pytest.raises(lo.InputError, match="second layer does not apply"):
            lo.max_min_se(moments, **options)
    with pytest.raises(lo.InputError, match="Write single-layer"):
        lo.sweep(lo.Scenario(), ["mmse/p-mmse/lsfd/max-min"], drops=1)
    flags = ["--preset", "cell-free-book", "--cells", 6, "--users", 4, "--combiner", "p-mmse"]
    assert "does not apply" in cli("solve", *flags, "--decoding", "lsfd")[2]
    assert (
        json.loads(cli("solve", *flags, "--json")[1])["scheme"] == "mmse/p-mmse/single-layer/sum-se"
    )
    assert cli("validate", *flags)[0] == 0


def test_centralised_memory_does_not_grow_with_the_samples(monkeypatch):
    monkeypatch.setattr("lsfd_opt.moments.simulation.channels._ENTRIES_AT_ONCE", 2**13)
    network, peaks = array_network("user-centric"), []
    for samples in (10, 1000, 5000):
        tracemalloc.start()
        lo.monte_carlo(network, combiner="p-mmse", samples=samples)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.2 * peaks[1]
