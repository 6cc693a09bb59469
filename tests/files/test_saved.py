"""Round trips, and the samples of each stored format, which must open in every release."""

import csv
import dataclasses
import json
import os

import numpy as np
import pytest
from scipy import io

import lsfd_opt as lo
from lsfd_opt.files.formats.problem import read_problem
from lsfd_opt.plots.network import plot_solution
from tests.support import ROOT, SAMPLES, close, covariances, reference_network

AWKWARD = ("=1+1", "[bold]$x^$", "@Malmö\x1b[2J", "007")


@pytest.fixture
def labelled(tmp_path):
    text = (ROOT / "problems" / "links.csv").read_text()
    for index, label in enumerate(AWKWARD):
        text = text.replace(f"u{index + 1}", label)
    (tmp_path / "links.csv").write_text(text, "utf-8")
    return lo.load_network(tmp_path / "links.csv", antennas=8)


def test_networks_load_again_exactly(labelled, tmp_path):
    free = lo.Scenario(layout="cell-free", cells=9, users=6, antennas=3, fading="local-scattering")
    hexagons = lo.Scenario(layout="hexagonal", cells=7, antennas=4, pilots=9, coherence=50)
    book = lo.Scenario.preset(
        "cell-free-book", cells=5, users=3, rician_factor_db=3, los_phase="known"
    )
    general = map(reference_network, ("general-covariance", "cell-free-book"))
    for network in (labelled, free.drop(1), hexagons.drop(1), book.drop(1), *general):
        lo.save_network(network, tmp_path / "network.npz")
        again = lo.load_network(tmp_path / "network.npz")
        assert np.array_equal(covariances(again), covariances(network))
        assert np.array_equal(*(lo.evaluate(lo.closed_form(n)).se for n in (again, network)))
        assert (again.labels, again.graph.edges, repr(again)) == (
            network.labels,
            network.graph.edges,
            repr(network),
        )
        assert network.layout is None or np.array_equal(again.distance_m, network.distance_m)


@pytest.mark.parametrize("suffix", [".json", ".mat"])
def test_solutions_load_again_exactly(labelled, tmp_path, suffix):
    lone = lo.closed_form(lo.Scenario(cells=1, users_per_cell=1).drop(0))
    simulated = lo.monte_carlo(labelled, samples=20)
    for solution in (
        lo.max_min_se(simulated),
        lo.max_sum_se(lo.closed_form(labelled)),
        lo.evaluate(lone),
    ):
        lo.save_solution(solution, tmp_path / f"s{suffix}")
        again = lo.load_solution(tmp_path / f"s{suffix}")
        for field in dataclasses.fields(solution):
            assert np.array_equal(getattr(again, field.name), getattr(solution, field.name)), (
                field.name
            )


def test_labels_stay_text(labelled, tmp_path):
    solution = lo.evaluate(lo.closed_form(labelled))
    lo.save_solution(solution, tmp_path / "s.csv")
    rows = list(csv.DictReader((tmp_path / "s.csv").read_text("utf-8-sig").splitlines()))
    assert [row["user"] for row in rows] == ["'=1+1", AWKWARD[1], f"'{AWKWARD[2]}", "007"]
    assert [float(row["se"]) for row in rows] == solution.se.tolist()
    assert "[bold]$x^$" in str(solution)
    assert "\x1b" not in str(solution)
    figure = plot_solution(labelled, solution, solution, tmp_path / "s.png")
    assert figure.axes[0].get_xticklabels()[1].get_text() == "[bold]$x^$"


def test_a_failed_write_keeps_the_old_file(small, tmp_path, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    (tmp_path / "s.json").write_text("old")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(lo.InputError, match="No space left"):
        lo.save_solution(lo.evaluate(small), tmp_path / "s.json")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_pickles_and_later_versions_are_refused(tmp_path):
    np.savez(tmp_path / "a.npz", covariance=np.array([{}], object), pilot=[0])
    with pytest.raises(lo.InputError, match="numeric arrays"):
        lo.load_network(tmp_path / "a.npz")
    np.savez(
        tmp_path / "a.npz", header=json.dumps({"format": "lsfd-opt network", "format_version": 4})
    )
    with pytest.raises(lo.InputError, match=r"version 4.*Upgrade"):
        lo.load_network(tmp_path / "a.npz")


def test_version_2_samples(tmp_path):
    """A downlink solution, on a network with elevation and a line of sight."""
    network = lo.load_network(SAMPLES / "network-v2.npz")
    drawn = lo.Scenario.preset(
        "cell-free-book", cells=3, users=2, antennas=2, rician_factor_db=3
    ).drop(0)
    close(covariances(network), covariances(drawn))
    close(network.los, drawn.los)
    for suffix in (".mat", ".json"):
        stored = lo.load_solution(SAMPLES / f"solution-v2{suffix}")
        again = lo.evaluate(lo.Downlink(lo.closed_form(network)), weights=stored.weights)
        close(np.r_[again.se, again.station_power_mw], np.r_[stored.se, stored.station_power_mw])
    lo.save_solution(stored, tmp_path / "s.csv")
    assert (tmp_path / "s.csv").read_bytes() == (SAMPLES / "solution-v2.csv").read_bytes()


def test_version_1_samples(tmp_path):
    from_json, from_mat = (lo.load_solution(SAMPLES / f"solution-v1{x}") for x in (".json", ".mat"))
    network = lo.load_network(SAMPLES / "network-v1.npz")
    assert network.labels == from_json.labels == from_mat.labels
    for stored in (from_json, from_mat):
        again = lo.evaluate(lo.closed_form(network), stored.power_mw, weights=stored.weights)
        close(again.se, stored.se)
        close(stored.bracket, stored.se.min(), 1e-8)
    assert io.loadmat(SAMPLES / "solution-v1.mat")["home_bs"].ravel().tolist() == [1, 1, 2, 2]
    lo.save_solution(from_json, tmp_path / "s.csv")
    assert (tmp_path / "s.csv").read_bytes() == (SAMPLES / "solution-v1.csv").read_bytes()
    dense = lo.load_network(SAMPLES / "network-v1-dense.npz")
    close(covariances(dense), covariances(reference_network("cell-free-book")))
    problem = read_problem(SAMPLES / "problem-v1.toml")
    drawn = lo.load_network(SAMPLES / "network-v1-drawn.npz")
    close(
        drawn.distance_m,
        lo.Scenario(**problem["scenario"]).drop(problem["solve"]["seed"]).distance_m,
    )


@pytest.mark.parametrize(
    "content",
    [
        '[scenario]\nnoise_dbm = -90\nlayout = "square"'.encode("utf-16"),
        '\ufeff[Scenario]\r\nNoise-dBm = -90\r\nlayout = "square"'.encode(),
        "[scenario]\rnoise_dbm\u00a0= \u221290\rlayout = \u201csquare\u201d".encode(),
        '# Malmö\n[scenario]\nnoise_dbm = -90\nlayout = "square"'.encode("cp1252"),
    ],
)
def test_problem_files_as_people_save_them(tmp_path, content):
    (tmp_path / "p.toml").write_bytes(content)
    assert read_problem(tmp_path / "p.toml")["scenario"] == {"noise_dbm": -90, "layout": "square"}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("[scenario]\ncorrelation = 0,5", "line 2.*decimals with a point"),
        ("[scenario]\nantenas = 3", "Did you mean 'antennas'"),
        ("antennas = 3", r"Move it under \[scenario\]"),
        ("[scenario]\nantennas = 3\nAntennas = 4", "twice"),
        ("version = 2", "Upgrade"),
        ("[solve]\nfile = 3", "quotes"),
        ("scenario = 3", "brackets"),
        ("", "sets nothing"),
        ("a" + '."b,"' * 20_000 + " = 1", "more than 32 dots"),
        ("[scenario]\ncells = " + "9" * 5000, "not valid TOML"),
    ],
)
def test_bad_problem_files(tmp_path, content, message):
    (tmp_path / "p.toml").write_text(content)
    with pytest.raises(lo.InputError, match=message):
        read_problem(tmp_path / "p.toml")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"optimum": "Global"}, "Did you mean 'global'"),
        ({"converged": "false"}, "true or false"),
        ({"format_version": "1"}, "Remove the quotes"),
        ({"format_version": 1.5}, "whole number"),
    ],
)
def test_an_edited_solution_is_checked(change, message, tmp_path):
    stored = json.loads((SAMPLES / "solution-v1.json").read_text())
    (tmp_path / "edited.json").write_text(json.dumps(stored | change))
    with pytest.raises(lo.InputError, match=message):
        lo.load_solution(tmp_path / "edited.json")
