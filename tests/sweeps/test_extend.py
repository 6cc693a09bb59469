"""No work is lost; users' own networks; datasets; the command's reports."""

import csv
import errno
import json
import shutil

import filelock
import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import lsfd_opt as lo
from lsfd_opt.solvers import objectives
from lsfd_opt.sweeps.store import storage
from tests.support import CASES, SAMPLES, close, random_network
from tests.sweeps.support import PAIR, SMALL, read_results, same, sweep

FAIR = "mmse/mr/lsfd/max-min"
FREE = lo.Scenario(layout="cell-free", cells=12, users=6, pilots=3, antennas=1)


def test_more_values_and_schemes_extend_a_folder(tmp_path):
    options = {"history": True, "vary": {"antennas": [8, 4], "correlation": [0.5]}}
    sweep(out=tmp_path / "a", drops=5, **options)
    kept = {path: path.stat().st_mtime_ns for path in tmp_path.glob("a/parts/*")}
    options |= {"vary": {"antennas": [2, 4, 8], "correlation": [0, 0.5]}, "target_se": 1e-9}
    options["schemes"] = ["ls/mr/lsfd/min-power", PAIR[0], FAIR, PAIR[1]]
    same(
        sweep(out=tmp_path / "a", drops=7, **options), sweep(out=tmp_path / "b", drops=7, **options)
    )
    assert kept == {path: path.stat().st_mtime_ns for path in kept}
    for table in ("users", "history"):
        same(*(lo.load_sweep(tmp_path / name, table=table) for name in "ab"))
    with pytest.raises(lo.InputError, match="none removed"):
        sweep(out=tmp_path / "a", **options | {"vary": {"antennas": [2], "correlation": [0, 0.5]}})


def test_fewer_or_mistyped_drops_cut_nothing(tmp_path, monkeypatch):
    whole = sweep(out=tmp_path)
    sweep(out=tmp_path, drops=2)
    same(read_results(tmp_path), whole)

    def interrupt(*_):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(storage, "write_part", interrupt)
        sweep(out=tmp_path, drops=600_000)
    with pytest.warns(lo.LsfdWarning, match="6 of 600000"):
        same(lo.load_sweep(tmp_path), whole)
    sweep(out=tmp_path)
    same(lo.load_sweep(tmp_path), whole)


def test_errors_come_before_any_work_and_leave_the_folder_free(tmp_path):
    for options, message in [
        (
            {"schemes": ["mmse/zf/lsfd/max-min"], "vary": {"antennas": [8, 2]}},
            "'antennas': 2.*zf needs",
        ),
        ({"drops": 10**12}, "drops must be"),
        ({"vary": {"antennas": range(1, 10**9)}}, "more than 10,000 points"),
        ({"schemes": ["mmse/mr/lsfd/wmmse"], "direction": "downlink"}, "uplink alone"),
        ({"schemes": [lambda drop: 1]}, "must return a Solution"),
    ]:
        with pytest.raises(lo.InputError, match=message):
            sweep(out=tmp_path, **options)
        assert not storage.finished(tmp_path)
    assert len(sweep(out=tmp_path, seed=9)) == 12


@pytest.mark.parametrize("fault", ["rows", "arrays"])
def test_a_damaged_part_is_named(tmp_path, fault):
    sweep(out=tmp_path)
    path = sorted(tmp_path.glob("parts/*"))[1]
    arrays = dict(np.load(path))
    np.savez(
        path, **({k: x[:1] for k, x in arrays.items()} if fault == "rows" else {"se": arrays["se"]})
    )
    with pytest.raises(lo.InputError, match=f"{path.name} (has|lacks)"):
        lo.load_sweep(tmp_path)


@pytest.mark.parametrize(
    "error", [NotImplementedError(), OSError(errno.ENOLCK, "No"), OSError(errno.ENOTSUP, "No")]
)
def test_a_lock_without_flock_says_how_to_clear_it(tmp_path, monkeypatch, error):
    def unsupported(*_):
        raise error

    monkeypatch.setattr(filelock, "FileLock", unsupported)
    (tmp_path / ".busy").touch()
    with pytest.raises(lo.InputError, match=r"delete .*\.busy"):
        sweep(out=tmp_path)
    (tmp_path / ".busy").unlink()
    assert len(sweep(out=tmp_path)) == 12


def test_summaries_survive_pandas(tmp_path):
    names = {"=a": PAIR[0], "1": PAIR[1]}
    results = sweep(names, vary={"antennas": [4, 8]}, out=tmp_path)
    results.to_csv(tmp_path / "mine.csv")
    halves = [results[results["drop"] % 2 == i] for i in (0, 1)]
    for table in (
        pd.concat(halves),
        pd.concat(halves).reset_index(),
        pd.read_csv(tmp_path / "mine.csv"),
        pd.read_csv(tmp_path / "results.csv"),
    ):
        assert_frame_equal(lo.summarize(table), lo.summarize(results))
        assert_frame_equal(lo.paired_gain(table, "=a", "1"), lo.paired_gain(results, "=a", "1"))
    mixed = lo.summarize(pd.concat([results, sweep(names, vary={"correlation": [0, 0.5]})]))
    assert mixed["drops"].tolist() == [6] * 8


@pytest.mark.alike
@pytest.mark.parametrize("direction", ["uplink", "downlink"])
def test_own_networks_of_any_size(tmp_path, direction):
    networks = [random_network(seed) for seed in range(8)]
    schemes = [FAIR, "ls/mr/single-layer/sum-se"]
    options = {"scenario": networks, "schemes": schemes, "direction": direction}
    sweep(out=tmp_path, drops=5, **options)
    results = sweep(out=tmp_path, drops=None, workers=2, **options)
    same(results, sweep(drops=None, **options))
    directed = lo.Downlink if direction == "downlink" else lambda moments: moments
    for index, network in enumerate(networks):
        fair, best = (row for _, row in results[results["drop"] == index].iterrows())
        optimum = lo.max_min_se(directed(lo.closed_form(network))).se.min()
        # The downlink's bracket is 1e-6 wide.
        close(fair["min_se"], optimum, 1e-6 if direction == "downlink" else 1e-7)
        single = lo.max_sum_se(
            directed(lo.closed_form(network, estimator="ls")), decoding="single-layer"
        )
        close(best["sum_se_per_cell"] * network.stations, single.sum_se, 1e-6)
    assert len(lo.load_sweep(tmp_path, table="users")) == 2 * sum(x.users for x in networks)
    networks[7] = networks[7].replace(max_power_mw=1)
    with pytest.raises(lo.InputError, match="differs in network 7"):
        sweep(out=tmp_path, drops=None, **options)


def check_dataset(path, drops):
    data = np.load(path)
    assert (data["format_version"], data["schemes"].tolist()) == (1, [FAIR, PAIR[1]])
    assert data["se"].shape == data["power_mw"].shape == (drops, 2, 6)
    assert set(data["status"].ravel()) == {"ok"}
    for index in range(drops):
        network = FREE.drop(0, index=index)
        for name in ("gain", "pilot", "cell", "serving"):
            close(data[name][index], getattr(network, name))
        # Max-min promises the SEs, to 1e-9, and powers that give them.
        moments = lo.closed_form(network)
        close(data["se"][index, 0], lo.max_min_se(moments).se, 1e-8)
        close(data["se"][index, 0], lo.evaluate(moments, data["power_mw"][index, 0]).se)


def test_a_dataset_resumes_and_equals_single_solves(tmp_path, monkeypatch):
    options = {
        "schemes": [FAIR, PAIR[1]],
        "scenario": FREE,
        "drops": 40,
        "dataset": tmp_path / "a.npz",
    }
    write, written = storage.write_part, []

    def twice(*arguments):
        written.append(arguments[2].drops)
        if len(written) == 3:
            raise KeyboardInterrupt
        write(*arguments)

    monkeypatch.setattr(storage, "write_part", twice)
    with pytest.raises(KeyboardInterrupt):
        sweep(**options)
    sweep(**options)
    assert sum(map(len, written)) == 50
    assert [path.name for path in tmp_path.iterdir()] == ["a.npz"]
    check_dataset(tmp_path / "a.npz", 40)
    sweep(**options | {"dataset": None, "out": tmp_path / "out", "drops": 9})
    sweep(**options | {"out": tmp_path / "out", "drops": 12})
    check_dataset(tmp_path / "a.npz", 12)
    with pytest.raises(lo.InputError, match="one point"):
        sweep(**options, vary={"antennas": [1, 2]})


def check_downlink_dataset(path):
    data = np.load(path)
    assert data["format_version"] == 2
    for drop, scheme in np.ndindex(data["status"].shape):
        moments = lo.closed_form(SMALL.drop(0, index=drop))
        weights, se = data["weights"][drop, scheme], data["se"][drop, scheme]
        close(lo.evaluate(lo.Downlink(moments), weights=weights).se, se)
        close(lo.downlink_se(*moments.to_arrays(), weights=weights, prelog=moments.prelog), se)


def test_a_downlink_dataset_has_weights_that_give_its_ses(tmp_path):
    check_downlink_dataset(SAMPLES / "dataset-v2.npz")
    options = {"direction": "downlink", "out": tmp_path / "out"}
    sweep([FAIR], drops=2, **options)  # These parts lack the weights.
    sweep([FAIR, PAIR[1]], drops=3, dataset=tmp_path / "a.npz", **options)
    check_downlink_dataset(tmp_path / "a.npz")


def test_weights_that_no_longer_fit_the_stored_ses_get_a_warning(tmp_path):
    def at(power_mw):
        return {"mine": lambda drop: lo.evaluate(drop.downlink(), power_mw)}

    options = {"direction": "downlink", "out": tmp_path / "out", "drops": 1}
    sweep(at(1), **options)
    with pytest.warns(lo.LsfdWarning, match="weights do not fit"):
        sweep(at(2), dataset=tmp_path / "a.npz", resume="trust", **options)


def test_the_samples_of_version_2_and_of_a_dataset(tmp_path):
    check_dataset(SAMPLES / "dataset-v1.npz", 2)
    folder = shutil.copytree(SAMPLES / "sweep-v2", tmp_path / "a")
    same(lo.load_sweep(folder), read_results(folder))
    options = {
        "scenario": [FREE.drop(0, index=i) for i in range(3)],
        "drops": 3,
        "direction": "downlink",
    }
    extended = sweep([FAIR, PAIR[1]], out=folder, **options)
    fresh = sweep([FAIR, PAIR[1]], **options)
    # Downlink max-min promises the least SE to 1e-6, but not how much power it takes to reach it.
    assert_frame_equal(*(x.drop(columns="total_power_mw") for x in (extended, fresh)))
    close(extended["min_se"], fresh["min_se"], 1e-6)
    full = fresh["scheme"] != FAIR
    close(extended["total_power_mw"][full], fresh["total_power_mw"][full])


def test_the_command_reports_each_objectives_own_figure(cli, tmp_path):
    shutil.copy(CASES / "arrays" / "setups.npz", tmp_path)
    (tmp_path / "p.toml").write_text(
        """[scenario]\nantennas = 2\nnoise_dbm = -96
        [solve]\nfile = "setups.npz"\nobjective = "wmmse"
        [solve.read]\ngain = "beta:setup,bs,user"\npilot = "pilot:setup,user"\nserving = "A"
        [sweep]\ntarget_se = 0.1
        schemes = ["mmse/mr/lsfd/min-power", "mmse/mr/equal-weights/min-power"]"""
    )
    command = ["sweep", tmp_path / "p.toml", "--out", tmp_path / "out", "--workers", 1]
    code, out, errors = cli(*command, "--dataset", tmp_path / "d.npz")
    assert (code, "ignores objective under [solve]" in errors) == (0, True)
    assert ("Total power (mW)" in out, "Sum SE" in out) == (True, False)
    assert np.load(tmp_path / "d.npz")["gain"].shape == (5, 12, 6)
    assert (tmp_path / "out" / "users.png").exists()
    rows = json.loads(cli(*command, "--drops", 2, "--metric", "geometric_mean_se", "--json")[1])[
        "summary"
    ]
    assert {row["drops"] for row in rows} == {5}
    close(rows[-1]["mean"], 0.1, 1e-8)  # min_power stops when the powers move by 1e-9.


def test_a_new_objective_needs_only_its_function_and_its_row(cli, monkeypatch):
    def half_power(moments, decoding):
        return lo.evaluate(moments, moments.max_power_mw / 2, decoding=decoding)

    monkeypatch.setattr("lsfd_opt.solvers.evaluate.half_power", half_power, raising=False)
    row = objectives.Objective("solvers.evaluate:half_power", None, objectives.POWER, options=())
    monkeypatch.setitem(objectives.OBJECTIVES, "half", row)
    assert "Total power against full power: -50.0%" in cli("solve", "--objective", "half")[1]
    assert set(sweep(["mmse/mr/lsfd/half"])["total_power_mw"]) == {800}


def test_centralised_schemes_equal_single_calls():
    results = sweep(["mmse/p-mmse/single-layer/max-min", "ls/lp-mmse/lsfd/max-min"], FREE, drops=3)
    for row in results.itertuples():
        moments = lo.Drop(FREE, 0, row.drop, 20).moments(*row.scheme.split("/")[:2])
        close(row.min_se, lo.max_min_se(moments).se.min(), 1e-7)


@pytest.mark.usefixtures("no_figures")
def test_another_figure_keeps_the_claims_of_the_first(cli, tmp_path):
    for figure in ("fig3", "fig8"):
        assert cli("reproduce", figure, "--drops", 2, "--out", tmp_path, "--workers", 1)[0] == 0
    rows = csv.DictReader((tmp_path / "claims.csv").read_text().splitlines())
    assert {row["figure"] for row in rows} == {"3", "8"}
