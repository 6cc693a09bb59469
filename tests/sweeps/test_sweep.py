import os
import shutil
import signal
import subprocess
import sys
import time

import numpy as np
import pytest
from pandas.testing import assert_frame_equal
from scipy import stats

import lsfd_opt as lo
from lsfd_opt.network.drops import Stream, generator
from lsfd_opt.paper.studies import TWELVE
from lsfd_opt.sweeps.store import storage
from tests.support import SAMPLES, STATIONARY_SE, close
from tests.sweeps.support import PAIR, SMALL, read_results, same, sweep

OTHERS = [
    f"ls/mr/lsfd/{control}" for control in ("sum-se", "max-min", "proportional-fair", "min-power")
]
OTHERS += [
    "mmse/rzf/lsfd/max-min",
    "mmse/mr/near-optimal/full-power",
    "mmse/mr/equal-weights/sum-se",
]


@pytest.mark.parametrize(
    "scenario",
    [
        SMALL,
        lo.Scenario(layout="cell-free", cells=9, users=5, antennas=2),
        lo.Scenario(users_per_cell=2, antennas=4, rician_factor_db=0),
    ],
)
def test_every_scheme_equals_the_single_call(scenario, tmp_path):
    results = sweep([*TWELVE, *OTHERS], scenario, drops=5, seed=4, target_se=1e-4, out=tmp_path)
    users = lo.load_sweep(tmp_path, table="users").groupby(["drop", "scheme"])["se"].agg(list)
    for row in results.itertuples():
        estimator, combiner, decoding, control = row.scheme.split("/")
        moments = lo.Drop(scenario, 4, row.drop, 20).moments(estimator, combiner)
        start = 200 * generator(4, row.drop, Stream.START).random(moments.users) ** 2
        function, options = {
            "full-power": (lo.evaluate, {}),
            "wmmse": (lo.wmmse, {"start_mw": start, "iterations": 30, "tol": 0}),
            "sum-se": (lo.max_sum_se, {}),
            "max-min": (lo.max_min_se, {}),
            "min-power": (lo.min_power, {"target_se": 1e-4}),
            "proportional-fair": (lo.proportional_fair, {}),
        }[control]
        single = function(moments, decoding=decoding, **options)
        se = np.array(users[row.drop, row.scheme])
        close([row.sum_se_per_cell, row.min_se], [se.sum() / scenario.cells, se.min()])
        if control in ("sum-se", "proportional-fair"):
            # A batch rounds otherwise, and an ascent settles its objective better than its powers.
            utility = np.sum if control == "sum-se" else stats.gmean
            close(utility(se), utility(single.se), 1e-6, 1e-7)
            close(se, single.se, 0, STATIONARY_SE)
            close(row.total_power_mw, single.power_mw.sum(), 1e-3)
        else:
            close(se, single.se, 1e-6, 1e-7)
            close(row.total_power_mw, single.power_mw.sum(), 1e-6, 1e-7)


@pytest.mark.alike
@pytest.mark.parametrize("cells", [1, 9])
def test_results_do_not_depend_on_workers_chunks_or_extension(cells, tmp_path):
    scenario = lo.Scenario(cells=cells, users_per_cell=3, antennas=16)
    options = {"schemes": [*TWELVE, *OTHERS], "scenario": scenario, "target_se": 1e-4}
    whole = sweep(drops=13, **options)
    sweep(drops=2, out=tmp_path, **options)
    before = {path: path.stat().st_mtime_ns for path in tmp_path.glob("parts/*")}
    same(sweep(drops=13, out=tmp_path, workers=2, **options), whole)
    assert before == {path: path.stat().st_mtime_ns for path in before}
    same(lo.load_sweep(tmp_path), whole)
    same(read_results(tmp_path), whole)
    same(sweep(drops=3, out=tmp_path, **options), whole[whole["drop"] < 3])
    same(lo.load_sweep(tmp_path), whole)


def test_lambdas_run_in_workers_and_a_changed_one_is_refused(tmp_path):
    def scheme(power):
        return {
            "=mine": lambda drop: lo.evaluate(drop.moments(), power),
            "full": "mmse/mr/lsfd/full-power",
        }

    options = {
        "vary": {"antennas": [4, 8], "wraparound": [True, False]},
        "out": tmp_path,
        "drops": 2,
    }
    results = sweep(scheme(200), workers=2, **options)
    assert list(results)[:4] == ["antennas", "wraparound", "drop", "scheme"]
    close(results["sum_se_per_cell"][::2], results["sum_se_per_cell"][1::2])
    assert ",'=mine," in (tmp_path / "results.csv").read_text()
    same(sweep(scheme(200), **options), results)
    with pytest.raises(lo.InputError, match="differs in schemes"):
        sweep(scheme(100), **options)


def test_infeasible_drops_are_recorded_and_announced():
    fair = sweep(["mmse/mr/lsfd/max-min"])["min_se"]
    target = fair.median()
    schemes = {
        "named": "mmse/mr/lsfd/min-power",
        "own": lambda d: lo.min_power(d.moments(), target),
    }
    with pytest.warns(lo.LsfdWarning, match="named: 3 of 6 drops infeasible"):
        results = sweep(schemes, target_se=target)
    assert (results["status"] == "infeasible").tolist() == np.repeat(fair < target, 2).tolist()
    summary = lo.summarize(results, metric="min_se")
    assert (summary["drops"].tolist(), summary["failed"].tolist()) == ([3, 3], [3, 3])
    close(summary["mean"], target, 1e-8)  # min_power stops when the powers move by 1e-9.
    assert "3 drops failed" in lo.plot_cdf(results).axes[0].get_legend().get_texts()[0].get_text()


def test_a_used_or_busy_folder_is_refused(tmp_path):
    sweep(out=tmp_path)
    kept = (tmp_path / "results.csv").read_bytes()
    for options in (
        {"seed": 1},
        {"scenario": lo.Scenario()},
        {"schemes": PAIR[::-1]},
        {"iterations": 3},
    ):
        with pytest.raises(lo.InputError, match="differs in"):
            sweep(out=tmp_path, **options)
    with storage.locked(tmp_path), pytest.raises(lo.InputError, match="Another run"):
        sweep(out=tmp_path)
    (tmp_path / "settings.json").unlink()
    with pytest.raises(lo.InputError, match=r"no settings\.json"):
        sweep(out=tmp_path)
    assert (tmp_path / "results.csv").read_bytes() == kept


def test_a_full_disk_loses_nothing(tmp_path, monkeypatch):
    writes = []

    def fsync(_):
        writes.append(None)
        if len(writes) > 2:
            raise OSError(28, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", fsync)
        with pytest.raises(lo.InputError, match="No space left"):
            sweep(out=tmp_path)
    with pytest.warns(lo.LsfdWarning, match="unfinished: it has 2 of 6"):
        assert len(lo.load_sweep(tmp_path)) == 4
    same(sweep(out=tmp_path), sweep())


no_sigint = pytest.mark.skipif(os.name != "posix", reason="Windows sends no SIGINT to one process")


@pytest.mark.usefixtures("no_figures")
@pytest.mark.parametrize("name", ["SIGKILL", pytest.param("SIGINT", marks=no_sigint)])
def test_a_killed_process_resumes(tmp_path, name, cli):
    vary = {"antennas": list(range(8, 16))}
    problem, out = tmp_path / "p.toml", tmp_path / "out"
    problem.write_text(
        f"[sweep]\ndrops = 20\niterations = 100\nschemes = {PAIR}\n"
        f"[sweep.vary]\nantennas = {vary['antennas']}"
    )
    command = [sys.executable, "-m", "lsfd_opt", "sweep", problem, "--out", out, "--workers", "2"]
    # A shell's background job ignores Ctrl-C, and the command would inherit that from this process.
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    process = subprocess.Popen(command, stderr=subprocess.PIPE, text=True)
    signal.signal(signal.SIGINT, before)
    with process:
        while not storage.finished(out) and process.poll() is None:
            time.sleep(0.005)
        if name == "SIGINT":
            process.send_signal(signal.SIGINT)
        else:
            process.kill()
        errors = process.communicate(timeout=60)[1]  # Returns only once the workers have gone too.
    assert name == "SIGKILL" or (process.returncode, "Traceback" in errors) == (130, False)
    kept = {path: path.stat().st_mtime_ns for path in out.glob("parts/*.npz")}
    assert 0 < len(kept) < len(vary["antennas"])
    if name == "SIGINT":
        assert cli("sweep", problem, "--out", out, "--workers", 1)[0] == 0
    else:
        sweep(PAIR, lo.Scenario(), drops=20, vary=vary, iterations=100, samples=1000, out=out)
    assert kept == {path: path.stat().st_mtime_ns for path in kept}
    same(lo.load_sweep(out), sweep(PAIR, lo.Scenario(), drops=20, vary=vary, iterations=100))


def test_the_version_1_sample_opens_and_extends(tmp_path):
    folder = shutil.copytree(SAMPLES / "sweep-v1", tmp_path / "sweep")
    stored = lo.load_sweep(folder)
    same(stored, read_results(folder))
    assert stored.attrs["versions"][0]["lsfd-opt"] == "0.1.0"
    assert len(lo.load_sweep(folder, table="users")) == 7 * len(stored)
    history = lo.load_sweep(folder, table="history").groupby(
        ["correlation", "drop", "scheme"], sort=False
    )
    close(history["objective"].last() / 7, stored["sum_se_per_cell"])
    scenario = lo.Scenario(layout="hexagonal", cells=7, users_per_cell=1, antennas=4)
    options = {
        "seed": 1,
        "iterations": 5,
        "history": True,
        "vary": {"correlation": [0, 0.5]},
        "drops": 4,
    }
    schemes = list(stored["scheme"].unique())
    assert_frame_equal(
        sweep(schemes, scenario, out=folder, **options), sweep(schemes, scenario, **options)
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"schemes": ["mmse/mr/lsfd"]}, "estimator/combiner/decoding/power-control"),
        ({"schemes": ["mmse/mr/lsfd/maxmin"]}, "Did you mean 'max-min'"),
        ({"schemes": ["mmse/mr/approximate/max-min"]}, "does not go with"),
        ({"schemes": ["mmse/mr/lsfd/min-power"]}, "target_se"),
        ({"schemes": PAIR * 2}, "name of its own"),
        ({"schemes": [lambda drop: 3.0]}, "must return a Solution"),
        ({"vary": {"antenas": [1]}}, "Did you mean"),
        ({"vary": {"antennas": 4}}, "list of values"),
        ({"vary": {"cells": [4, 5]}}, "square number"),
        ({"drops": 0}, "drops"),
    ],
)
def test_bad_sweeps(options, message):
    with pytest.raises(lo.InputError, match=message):
        sweep(**options)
