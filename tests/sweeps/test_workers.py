"""Workers give the numbers, warnings and errors that this process would."""

import importlib
import os
import subprocess
import sys

import numpy as np
import pytest

import lsfd_opt as lo
from tests.sweeps.support import TOP_LEVEL_VARIABLE, check_messages, sweep


@pytest.fixture
def module(tmp_path, monkeypatch):
    """Write a user's module and import it."""
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    names = set()

    def write(name, text):
        (tmp_path / f"{name}.py").write_text(f"import lsfd_opt as lo\n{text}")
        importlib.invalidate_caches()
        names.add(name)
        return importlib.reload(importlib.import_module(name))

    yield write
    for name in names:
        del sys.modules[name]


def test_workers_see_changed_modules_and_the_working_directory(module, tmp_path, monkeypatch):
    def total(**options):
        return sweep([mine.scheme], drops=2, workers=2, **options)["total_power_mw"].tolist()

    helper = module("helper", "SHARE = 1")
    mine = module(
        "mine",
        "import helper\nPOWER = 1\n"
        "def scheme(d): return lo.evaluate(d.moments(), POWER * helper.SHARE)",
    )
    assert total() == [8, 8]
    mine.POWER, helper.SHARE = 10, 2
    assert total() == [160, 160]
    mine = module(
        "mine",
        "def scheme(d):\n    with open('p') as f: return lo.evaluate(d.moments(), float(f.read()))",
    )
    (tmp_path / "p").write_text("3")
    monkeypatch.chdir(tmp_path)
    assert total() == [24, 24]


def test_state_that_cannot_travel_to_one_point_keeps_the_sweep_here(monkeypatch):
    monkeypatch.setattr(np, "my_powers", {8: 5}, raising=False)

    def scheme(drop):
        powers = getattr(np, "my_powers", {})
        return lo.evaluate(drop.moments(), powers.get(drop.scenario.antennas, 1))

    with pytest.warns(lo.LsfdWarning, match="another result in a worker.*runs in this process"):
        results = sweep([scheme], drops=1, vary={"antennas": [4, 8, 16]}, workers=2)
    assert results["total_power_mw"].tolist() == [8, 40, 8]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("LOCK = threading.Lock()\ndef power(): return LOCK and POWER", "_thread.lock"),
        ("@functools.lru_cache\ndef power(): return POWER", "mine.power is wrapped"),
    ],
)
def test_a_function_that_cannot_travel_by_value_runs_here(module, text, cause):
    scheme = "def scheme(drop): return lo.evaluate(drop.moments(), power())"
    mine = module("mine", f"import functools, threading\nPOWER = 1\n{text}\n{scheme}")
    mine.POWER = 3
    with pytest.warns(lo.LsfdWarning, match=f"cannot be sent.*{cause}.*in this process"):
        assert set(sweep([mine.scheme], workers=2)["total_power_mw"]) == {24}
    assert set(sweep([mine.scheme], workers=1)["total_power_mw"]) == {24}


def test_a_class_with_any_kind_of_method_runs_in_the_workers(module):
    mine = module(
        "mine",
        "import os\nclass Rule:\n"
        "    @staticmethod\n    def power(): return 2\n"
        "    @classmethod\n    def twice(cls): return 2 * cls.power()\n"
        "    @property\n    def mw(self): return self.twice()\n"
        "def scheme(drop): return lo.evaluate(drop.moments(), Rule().mw)",
    )
    # Running in this process instead would give a warning, and so fail the test.
    assert set(sweep([mine.scheme], drops=2, workers=2)["total_power_mw"]) == {32}


FIRST_IMPORT_IN_A_TASK = """
import lsfd_opt as lo, threadpoolctl
options = {"drops": 1, "workers": 1, "progress": False}
lo.sweep(lo.Scenario(), ["mmse/mr/lsfd/full-power"], **options)
def scheme(drop):
    import cvxpy, scs, scipy.linalg
    assert {x["num_threads"] for x in threadpoolctl.threadpool_info()} == {1}
    return lo.evaluate(drop.moments())
lo.sweep(lo.Scenario(), [scheme], **options)
"""


def test_a_solver_that_a_task_imports_first_is_held_to_one_thread():
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "2"}
    subprocess.run([sys.executable, "-c", FIRST_IMPORT_IN_A_TASK], env=environment, check=True)


def test_a_scripts_own_variables_keep_their_ids():
    subprocess.run(
        [sys.executable, "-W", "error::UserWarning", "-c", TOP_LEVEL_VARIABLE], check=True
    )


@pytest.mark.parametrize("workers", [1, 2])
def test_exceptions_and_warnings_arrive_as_themselves(workers):
    check_messages(workers=workers)


def test_work_is_said_to_be_kept_only_if_it_is(tmp_path):
    parent = os.getpid()

    def dying(drop):
        return lo.evaluate(drop.moments()) if os.getpid() == parent else os._exit(1)

    for out, message in ((None, "Give out="), (tmp_path, "Finished work is kept")):
        with pytest.raises(lo.SolverError, match=message):
            sweep([dying], workers=2, out=out)


def test_a_worker_ends_if_its_parent_was_killed_before_it_had_started():
    """Until it is waited for, a killed process stays in the list of processes."""
    with subprocess.Popen([sys.executable, "-c", "import time; time.sleep(60)"]) as parent:
        parent.kill()
        code = (
            "import time; from lsfd_opt.sweeps.workers.local import _follow; "
            f"_follow({parent.pid}, ''); time.sleep(20)"
        )
        worker = subprocess.run([sys.executable, "-c", code], capture_output=True)
    assert (worker.returncode, worker.stderr) == (1, b"")
