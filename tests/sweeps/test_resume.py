"""A resumed sweep keeps stored results only if they are still what it would compute."""

import json
import shutil
import time

import cvxpy as cp
import numpy as np
import pytest
from pandas.testing import assert_frame_equal

import lsfd_opt as lo
from lsfd_opt.sweeps.store import recheck, storage
from lsfd_opt.sweeps.workers import by_value
from tests.support import SAMPLES, STATIONARY_SE, close, random_network
from tests.sweeps.support import PAIR, SMALL, read_results, same, sweep

ANTENNAS = {"antennas": [4, 8, 16]}


def stored(folder):
    return {path.name: path.read_bytes() for path in folder.glob("parts/*")}


def edit_header(folder, change):
    header = json.loads((folder / "settings.json").read_text())
    change(header)
    (folder / "settings.json").write_text(json.dumps(header))


class Table:
    """A scheme that counts its calls, and whose power is looked up by antennas and drop."""

    def __init__(self, powers=()):
        self.powers = dict(powers)
        self.calls = 0

    def __call__(self, drop):
        self.calls += 1
        power = self.powers.get((drop.scenario.antennas, drop.index), 200)
        return lo.evaluate(drop.moments(), power)


@pytest.mark.parametrize("upgraded", [False, True])
def test_an_edit_that_changes_one_drop_is_found(tmp_path, upgraded):
    options = {"out": tmp_path, "drops": 20, "vary": ANTENNAS}
    sweep({"mine": Table()}, **options)
    before = stored(tmp_path)
    if upgraded:
        edit_header(tmp_path, lambda header: header["versions"][0].update(joblib="0.1"))
    message = r"'mine' no longer.*drop 13 at {'antennas': 8}.*recompute.*trust"
    with pytest.raises(lo.InputError, match=message):
        sweep({"mine": Table({(8, 13): 1})}, **options)
    assert stored(tmp_path) == before


def test_every_point_is_checked(tmp_path, monkeypatch):
    monkeypatch.setattr(recheck, "FEW_DROPS", 1)
    monkeypatch.setattr(recheck, "MANY_DROPS", 1)
    sweep({"mine": Table()}, out=tmp_path, vary=ANTENNAS)
    with pytest.raises(lo.InputError, match="'antennas': 16"):
        sweep({"mine": Table({(16, i): 1 for i in range(6)})}, out=tmp_path, vary=ANTENNAS)


def test_the_few_drops_show_rewritten_files_behind_an_equal_digest(tmp_path):
    def from_file(drop):
        return lo.evaluate(drop.moments(), float((tmp_path / str(drop.index)).read_text()))

    for index in range(20):
        (tmp_path / str(index)).write_text("200")
    sweep([from_file], drops=20, out=tmp_path / "out")
    for index in range(1, 15):
        (tmp_path / str(index)).write_text("1")
    with pytest.raises(lo.InputError, match="no longer gives"):
        sweep([from_file], drops=20, out=tmp_path / "out")


def test_a_changed_digest_alone_refuses_nothing(tmp_path):
    values = {"started": 0.0, "table": np.ones((300, 200), order="F")}

    def scheme(drop):
        assert values["started"] <= time.time()
        return lo.evaluate(drop.moments())

    first = by_value.digest(scheme)
    sweep([scheme], out=tmp_path, drops=4)
    assert by_value.digest(scheme) == first is not None
    values["table"][7, 3] = 2
    assert by_value.digest(scheme) != first
    same(sweep([scheme], out=tmp_path, drops=8), sweep([scheme], drops=8))


def test_unchecked_drops_warn_until_the_user_decides(tmp_path, monkeypatch):
    monkeypatch.setattr(recheck, "MANY_DROPS", 16)
    options = {"out": tmp_path, "drops": 30}
    first = sweep({"mine": Table()}, **options)
    same(sweep({"mine": Table()}, **options), first)
    harmless = {(99, 0): 1}
    for _ in range(2):
        with pytest.warns(lo.LsfdWarning, match="on 16 of 30 drops.*recompute.*trust") as said:
            same(sweep({"mine": Table(harmless)}, **options), first)
        assert [warning.filename for warning in said] == [sweep.__code__.co_filename]
    trusted = Table(harmless)
    same(sweep({"mine": trusted}, resume="trust", **options), first)
    assert trusted.calls == 0
    same(sweep({"mine": Table(harmless)}, **options), first)


@pytest.mark.parametrize("own_networks", [False, True])
def test_recompute_replaces_the_functions_and_keeps_the_rest(tmp_path, monkeypatch, own_networks):
    def schemes(power):
        return {"a": PAIR[0], "mine": lambda d: lo.evaluate(d.moments(), power), "b": PAIR[1]}

    source = [random_network(seed) for seed in range(6)] if own_networks else SMALL
    options = {"scenario": source, "history": True}
    sweep(schemes(5), out=tmp_path / "a", **options)
    before = stored(tmp_path / "a")
    with pytest.raises(lo.InputError, match="Give a value of 0 or more"):
        sweep(schemes(-1), out=tmp_path / "a", resume="recompute", **options)
    assert stored(tmp_path / "a") == before

    written, write = [], storage.write_part
    monkeypatch.setattr(storage, "write_part", lambda *x: written.append(x[2]) or write(*x))
    assert len(sweep(schemes(1), out=tmp_path / "a", resume="recompute", drops=2, **options)) == 6
    assert {part.schemes for part in written} == {range(1, 2)}
    sweep(schemes(1), out=tmp_path / "b", **options)
    for table in ("results", "users", "history"):
        same(*(lo.load_sweep(tmp_path / name, table=table) for name in "ab"))
    same(read_results(tmp_path / "a"), read_results(tmp_path / "b"))


def test_recompute_removes_nothing_that_it_cannot_replace(tmp_path):
    networks = [random_network(seed) for seed in range(4)]
    mine = {"mine": lambda drop: lo.evaluate(drop.moments())}
    sweep(mine, networks, drops=None, out=tmp_path)
    before = stored(tmp_path)
    with pytest.raises(lo.InputError, match="results for 4 networks"):
        sweep(mine, networks[:2], drops=None, out=tmp_path, resume="recompute")
    assert stored(tmp_path) == before
    edit_header(tmp_path, lambda header: header["versions"][0].update(build="earlier"))
    replaced = sweep(mine, networks, drops=None, out=tmp_path, resume="recompute")
    assert replaced.attrs["versions"] == [storage.versions()]


def spoil(folder, drops):
    """Change the first scheme's stored SE on these drops, as other software might have."""
    header = storage.read_header(folder)
    for part in storage.finished(folder, header["first_schemes"]):
        arrays = storage.read_part(folder, header, part)
        arrays["se"][np.isin(part.drops, drops), 0] *= 0.9
        storage.write_part(folder, header, part, arrays)


def test_a_named_scheme_from_other_software_may_differ_on_the_odd_drop(tmp_path):
    fresh = sweep(out=tmp_path)
    spoil(tmp_path, [4])
    with pytest.raises(lo.InputError, match="drop 4, so a library has changed"):
        sweep(out=tmp_path)
    edit_header(tmp_path, lambda header: header["versions"][0].update(build="earlier"))
    with pytest.warns(lo.LsfdWarning, match="another result on 1 of 6 drops"):
        sweep(out=tmp_path)
    spoil(tmp_path, [0, 1, 2])
    with pytest.raises(lo.InputError, match="a library has changed"):
        sweep(out=tmp_path)
    same(sweep(out=tmp_path, resume="recompute"), fresh)


@pytest.mark.usefixtures("no_figures")
def test_the_command_takes_resume(cli, tmp_path):
    def run(*more):
        problem = SAMPLES / "problem-v1.toml"
        return cli("sweep", problem, "--out", tmp_path, "--workers", 1, "--json", *more)

    first = run()[1]
    spoil(tmp_path, [0, 1, 2])
    code, _, errors = run()
    assert (code, "--resume recompute" in errors) == (2, True)
    assert run("--resume", "recompute")[:2] == (0, first)
    assert "Did you mean 'trust'" in run("--resume", "trusts")[2]


def test_resume_needs_a_folder_and_never_excuses_other_settings(tmp_path):
    with pytest.raises(lo.InputError, match="no effect without a folder"):
        sweep(resume="trust")
    sweep(out=tmp_path)
    for resume in ("trust", "recompute"):
        with pytest.raises(lo.InputError, match="differs in seed"):
            sweep(out=tmp_path, seed=1, resume=resume)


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
    extended = sweep(schemes, out=folder)
    fresh = sweep(schemes)
    half = fresh["scheme"] == "half"
    close(extended["min_se"][half], fresh["min_se"][half])
    # The stored ascent may have rounded otherwise. It settles the sum, not a nearly silent user.
    close(extended["sum_se_per_cell"], fresh["sum_se_per_cell"], 1e-7)
    close(extended["min_se"], fresh["min_se"], 0, STATIONARY_SE)


def test_a_released_folder_with_a_corrected_pattern_only_opens(tmp_path):
    folder = shutil.copytree(SAMPLES / "sweep-v1-reuse", tmp_path / "a")
    scenario = lo.Scenario(cells=16, users_per_cell=1, antennas=2, pilot_reuse=4)
    with pytest.raises(lo.InputError, match="since been corrected"):
        sweep(["mmse/mr/lsfd/full-power"], scenario, out=folder)
    assert len(lo.load_sweep(folder)) == 1
    assert json.loads((folder / "settings.json").read_text())["format_version"] == 1


def test_the_version_5_samples_open_and_extend(tmp_path):
    def capped(drop, cap):
        solution = lo.evaluate(drop.moments())
        return solution, {"rate": np.minimum(solution.se, cap), "Mbit/J": cap / 3}

    def chance(drop, users):
        return {"draws": drop.rng().random(users)}

    def draw_network(rng):
        return SMALL.drop(rng)

    sweeps = {
        "sweep-v5": ([capped, PAIR[1]], draw_network, {"cap": [1, 2]}),
        "sweep-v5-no-network": ([chance], None, {"users": [2, 3]}),
    }
    for name, (schemes, source, vary) in sweeps.items():
        folder = shutil.copytree(SAMPLES / name, tmp_path / name)
        assert_frame_equal(lo.load_sweep(folder), sweep(schemes, source, vary=vary, drops=2))
        options = {"vary": vary, "drops": 3, "table": "users"}
        extended = sweep(schemes, source, out=folder, **options)
        assert_frame_equal(extended, sweep(schemes, source, **options))


def test_the_version_4_sample_opens_and_extends(tmp_path):
    def draw_network(rng, antennas):
        return lo.Scenario(users_per_cell=1, antennas=antennas, shadowing_rule="redraw").drop(rng)

    folder = shutil.copytree(SAMPLES / "sweep-v4", tmp_path / "a")
    same(lo.load_sweep(folder), read_results(folder))
    schemes = ["mmse/mr/lsfd/max-min", "mmse/team-mmse/lsfd/max-min@joint"]
    options = {"scenario": draw_network, "vary": {"antennas": [2, 3]}, "drops": 3, "samples": 20}
    extended = sweep(schemes, out=folder, resume="trust", **options)
    assert_frame_equal(extended, sweep(schemes, **options), rtol=1e-3)


def test_the_version_3_sample_opens_and_extends(tmp_path):
    folder = shutil.copytree(SAMPLES / "sweep-v3", tmp_path / "a")
    same(lo.load_sweep(folder), read_results(folder))
    schemes = {
        "equal": lambda drop: lo.evaluate(drop.downlink()),
        "fair": "mmse/mr/lsfd/max-min",
        "rule": "mmse/rzf/single-layer/fractional@0.25",
    }
    scenario = lo.Scenario(
        users_per_cell=2, antennas=16, path_loss="three-slope", pilot_assignment="random"
    )
    options = {"scenario": scenario, "direction": "downlink", "drops": 3, "fresh_samples": 30}
    # The downlink's max-min is solved to 1e-6, and its power is less sharply set.
    assert_frame_equal(sweep(schemes, out=folder, **options), sweep(schemes, **options), rtol=1e-3)
