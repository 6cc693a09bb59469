"""What Windows users meet: files that another program holds open, Excel, and backslashes."""

import codecs
import os
import sys
from pathlib import Path

import pandas as pd
import pytest

import lsfd_opt as lo
from lsfd_opt.files import atomic

SCENARIO = lo.Scenario(users_per_cell=1, antennas=2)
SCHEME = "mmse/mr/lsfd/max-min"
QUIET = {"workers": 1, "progress": False}


@pytest.fixture
def hold(monkeypatch):
    """Hold a file open. Only Windows then refuses to replace it, so elsewhere that is mocked."""
    held, replace = {}, os.replace

    def refusing(source, destination):
        if Path(destination) in held:
            raise PermissionError(13, "Access is denied")
        replace(source, destination)

    if sys.platform != "win32":
        monkeypatch.setattr(os, "replace", refusing)
    monkeypatch.setattr(atomic, "_PAUSE_S", 0)
    yield lambda path: held.update({path: path.open("ab")})
    for file in held.values():
        file.close()


def test_a_sweep_returns_its_table_and_keeps_its_files(tmp_path, hold):
    options = {"out": tmp_path, "dataset": tmp_path / "d.npz", **QUIET}
    lo.sweep(SCENARIO, [SCHEME], drops=1, **options)
    hold(tmp_path / "results.csv")
    hold(tmp_path / "d.npz")
    with pytest.warns(lo.LsfdWarning, match="open in another program") as warned:
        results = lo.sweep(SCENARIO, [SCHEME], drops=3, **options)
    assert len(warned) == 2
    assert len(results) == len(pd.read_csv(tmp_path / "results-new.csv")) == 3
    assert (tmp_path / "d-new.npz").exists()


def test_the_command_writes_all_other_files(tmp_path, hold, cli):
    (tmp_path / "p.toml").write_text(f'[sweep]\ndrops = 2\nschemes = ["{SCHEME}"]')
    names = ["summary.csv", "users.csv", "likely_se.tex", "users.png", "cdf.pdf"]
    command = ["sweep", tmp_path / "p.toml", "--out", tmp_path, "--workers", 1]
    cli(*command)
    for name in names:
        hold(tmp_path / name)
    code, out, errors = cli(*command)
    assert (code, errors.count("open in another program")) == (0, len(names))
    assert "95%-likely SE" in out
    assert len(list(tmp_path.glob("*-new.*"))) == len(names)


def test_a_solution_is_kept_beside_the_file_and_nothing_is_overwritten(tmp_path, hold, cli):
    hold(tmp_path / "s.json")
    (tmp_path / "s-new.json").write_text("mine")
    flags = ["--out", tmp_path / "s.json", "--save-network", tmp_path / "n.npz"]
    code, _, errors = cli("solve", "--antennas", 2, *flags)
    assert (code, "s-new-2.json" in errors) == (2, True)
    assert len(lo.load_solution(tmp_path / "s-new-2.json").se) == 20
    assert lo.load_network(tmp_path / "n.npz").users == 20
    assert (tmp_path / "s-new.json").read_text() == "mine"


def test_a_virus_scanner_that_lets_go_costs_nothing(tmp_path, monkeypatch):
    refusals, replace = [PermissionError(13, "Access is denied")], os.replace

    def once_refusing(*paths):
        if refusals:
            raise refusals.pop()
        replace(*paths)

    monkeypatch.setattr(os, "replace", once_refusing)
    lo.save_network(SCENARIO.drop(0), tmp_path / "n.npz")
    assert [path.name for path in tmp_path.iterdir()] == ["n.npz"]


def test_a_denied_folder_is_tried_once(tmp_path, monkeypatch):
    tries = []

    def denied(*arguments, **options):
        tries.append(arguments)
        raise PermissionError(13, "Access is denied")

    monkeypatch.setattr(Path, "touch", denied)
    with pytest.raises(lo.InputError, match="Access is denied"):
        atomic.check_writable(tmp_path / "a.json")
    assert len(tries) == 1


@pytest.mark.parametrize("label", ["Bjornson", "Björnson"])
def test_only_a_table_that_is_not_ascii_has_a_byte_order_mark(tmp_path, cli, label):
    text = f'[sweep]\ndrops = 2\n[sweep.schemes]\nplain = "{SCHEME}"\n"{label}" = "{SCHEME}"'
    (tmp_path / "p.toml").write_text(text, encoding="utf-8")
    assert cli("sweep", tmp_path / "p.toml", "--out", tmp_path, "--workers", 1)[0] == 0
    tables = list(tmp_path.glob("*.csv"))
    assert len(tables) == 5
    for path in tables:
        assert path.read_bytes().startswith(codecs.BOM_UTF8) != label.isascii()
        assert label in pd.read_csv(path).to_numpy()


def test_a_backslash_that_became_a_tab_is_named(tmp_path, cli):
    (tmp_path / "p.toml").write_text(r"[solve]" + "\n" + r'file = "data\test.csv"')
    code, _, errors = cli("solve", tmp_path / "p.toml")
    assert (code, "backslash" in errors, "\t" in errors) == (2, True, False)
    for name in ("data\new.mat", "data\beta.npz", "data\results.xlsx"):
        with pytest.raises(lo.InputError, match="backslash"):
            lo.load_network(tmp_path / name)
