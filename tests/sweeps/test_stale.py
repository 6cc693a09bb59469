"""A sweep never returns numbers that the present code and values would not give."""

import importlib
import json
import os
import shutil
import subprocess
import sys
import warnings

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest

import lsfd_opt as lo
from tests.support import SAMPLES, close
from tests.sweeps.test_sweep import SMALL, same, sweep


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


def test_state_that_cannot_travel_keeps_the_sweep_here(monkeypatch):
    monkeypatch.setattr(np, "my_power", 5, raising=False)
    with pytest.warns(lo.LsfdWarning, match="runs in this process"):
        results = sweep([lambda d: lo.evaluate(d.moments(), getattr(np, "my_power", 1))], workers=2)
    assert set(results["total_power_mw"]) == {40}


TOP_LEVEL_VARIABLE = """
import cvxpy as cp, lsfd_opt as lo, sys
t, cap = cp.Variable(8), cp.Parameter(value=3)
def scheme(drop):
    model = lo.Model(drop.moments())
    return model.maximize(cp.sum(t), [t <= model.se, t <= cap])
where = {"workers": 2}
if sys.argv[1:]:
    import distributed
    where = {"client": distributed.Client(sys.argv[1])}
here, there = (
    lo.sweep(lo.Scenario(users_per_cell=2), [scheme], drops=2, progress=False, **x)
    for x in ({"workers": 1}, where)
)
assert here.equals(there), (here, there)
"""


def test_a_scripts_own_variables_keep_their_ids():
    subprocess.run(
        [sys.executable, "-W", "error::UserWarning", "-c", TOP_LEVEL_VARIABLE], check=True
    )


def test_changed_values_are_noticed_on_resuming(module, tmp_path):
    helper = module("helper", "def share(): return 1")
    values = {"parameter": cp.Parameter(value=1.0), "range": range(2), "slice": slice(2)}
    values |= {"series": pd.Series([1.0]), "function": np.sqrt}

    def scheme(drop):
        x = values["parameter"].value * len(values["range"]) * values["series"][0] * helper.share()
        x *= values["function"](4) * len("abcd"[values["slice"]])
        # Only a drop that is not computed again shows the change.
        return lo.evaluate(drop.moments(), x if drop.index == 1 else 1)

    first, out = sweep([scheme], out=tmp_path / "out"), tmp_path / "out"
    changes = {"parameter": cp.Parameter(value=2.0), "range": range(3), "slice": slice(3)}
    for name, value in (changes | {"series": pd.Series([2.0]), "function": np.abs}).items():
        values[name], before = value, values[name]
        with pytest.raises(lo.InputError, match="values has changed"):
            sweep([scheme], out=out)
        values[name] = before
    same(sweep([scheme], out=out), first)
    module("helper", "def share(): return 2")
    with pytest.raises(lo.InputError, match=r"helper\.share has changed"):
        sweep([scheme], out=out)


def test_recomputing_catches_what_no_digest_sees(tmp_path, monkeypatch):
    (file := tmp_path / "power").write_text("1")
    schemes = {"own": lambda d: lo.evaluate(d.moments(), float(file.read_text()))}
    sweep(schemes, out=tmp_path / "a"), sweep(out=tmp_path / "b")
    file.write_text("2")
    with pytest.raises(lo.InputError, match="'own' no longer gives its stored results"):
        sweep(schemes, out=tmp_path / "a")
    monkeypatch.setattr(
        np.random, "default_rng", lambda seed: np.random.Generator(np.random.Philox(seed))
    )
    with pytest.raises(lo.InputError, match="a library has changed"):
        sweep(out=tmp_path / "b")


def test_logs_caches_and_chance_do_not_block_a_resume(tmp_path):
    log, cache, parameter, rng = [], {}, cp.Parameter(), np.random.default_rng(0)

    def busy(drop):
        log.append(drop.index)
        parameter.value = cache.setdefault("power", 5.0)
        return lo.evaluate(drop.moments(), parameter.value)

    sweep([busy], out=tmp_path / "a", drops=2)
    same(sweep([busy], out=tmp_path / "a"), sweep([busy]))
    random = [lambda drop: lo.evaluate(drop.moments(), rng.random())]
    sweep(random, out=tmp_path / "b", drops=2)
    with pytest.warns(lo.LsfdWarning, match="does not repeat itself"):
        assert len(sweep(random, out=tmp_path / "b")) == 6


def test_a_released_folder_with_a_function_extends(tmp_path):
    folder = shutil.copytree(SAMPLES / "sweep-v1-function", tmp_path / "a")
    schemes = {"half": lambda drop: lo.evaluate(drop.moments(), 100), "best": "mmse/mr/lsfd/sum-se"}
    close(sweep(schemes, out=folder)["min_se"], sweep(schemes)["min_se"], 1e-6, 1e-9)


def test_a_released_folder_with_a_corrected_pattern_only_opens(tmp_path):
    folder = shutil.copytree(SAMPLES / "sweep-v1-reuse", tmp_path / "a")
    scenario = lo.Scenario(cells=16, users_per_cell=1, antennas=2, pilot_reuse=4)
    with pytest.raises(lo.InputError, match="since been corrected"):
        sweep(["mmse/mr/lsfd/full-power"], scenario, out=folder)
    assert len(lo.load_sweep(folder)) == 1
    assert json.loads((folder / "settings.json").read_text())["format_version"] == 1


class Picky(OSError):
    def __init__(self, a, b):
        super().__init__(f"{a} and {b}")


def failing(drop):
    if drop.index == 3:
        raise Picky(1, 2)
    return lo.evaluate(drop.moments())


def warning(drop):
    if drop.index == 2:
        warnings.warn("mind this", FutureWarning, stacklevel=1)
    return lo.evaluate(drop.moments())


def check_messages(**where):
    with pytest.raises(Picky, match="1 and 2") as caught:
        lo.sweep(SMALL, [failing], drops=4, progress=False, **where)
    assert "'failing', on drop 3" in caught.value.__notes__[0]
    with pytest.warns(FutureWarning, match="mind this.*'warning', on drop 2"):
        lo.sweep(SMALL, [warning], drops=4, progress=False, **where)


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
