import csv
import json
import shutil

import pytest

import lsfd_opt as lo
from lsfd_opt.checks import cross_check
from tests.support import REFERENCE, ROOT, SAMPLES, close, expected

TABLE = REFERENCE / "paper-c05.csv"
LINKS = ROOT / "problems" / "links.csv"


def test_solve_prints_the_reference_answer(cli):
    code, out, errors = cli("solve", TABLE, "--antennas", 200, "--correlation", 0.5)
    assert code == 0
    assert "toeplitz path" in out
    assert f"Sum SE {expected('paper-c05')['mmse']['independent']['best_known_sum_se']:.4f}" in out
    assert "Defaults: noise_dbm=-96" in errors


@pytest.mark.usefixtures("no_figures")
def test_objectives_and_gains_in_json(cli, tmp_path):
    theirs = expected("paper-c05")["ew-mmse"]["independent"]

    def solve(*flags):
        return json.loads(cli("solve", TABLE, "--json", "--estimator", "ew-mmse", *flags)[1])

    fair = solve(
        "--objective", "max-min", "--out", tmp_path / "s.mat", "--plot", tmp_path / "s.pdf"
    )
    close(min(fair["se"]), theirs["max_min_se"], 1e-8)
    gain = 100 * (theirs["max_min_se"] / theirs["max_min_se_single_layer"] - 1)
    close(fair["gain_over_single_layer_percent"], gain, 1e-6)
    assert lo.load_solution(tmp_path / "s.mat").se.tolist() == fair["se"]
    assert (tmp_path / "s.pdf").read_bytes().startswith(b"%PDF")
    least = solve("--objective", "min-power", "--target-se", theirs["target_se"])
    close(least["gain_over_full_power_percent"], theirs["min_total_power_mw"] / 40 - 100, 1e-8)
    full = solve("--objective", "full-power", "--decoding", "approximate")
    close(full["sinr"], expected("paper-c05")["ew-mmse"]["approximate/full-power"]["sinr"])
    refused = solve("--objective", "min-power", "--target-se", 5)
    close(refused["best_target_se"], theirs["max_min_se"], 1e-8)


def test_flags_equal_keywords_and_override_a_problem_file(cli, tmp_path):
    flags = ["--layout", "positions", "--stations-m", "100,200 700,600", "--no-wraparound"]
    out = cli("solve", *flags, "--seed", 2, "--combiner", "zf", "--samples", 20, "--json")[1]
    scenario = lo.Scenario(
        layout="positions", stations_m=[[100, 200], [700, 600]], wraparound=False
    )
    moments = lo.monte_carlo(scenario.drop(2), combiner="zf", samples=20, seed=2)
    close(json.loads(out)["se"], lo.max_sum_se(moments).se)
    shutil.copy(LINKS, tmp_path)
    (tmp_path / "p.toml").write_text(
        "[scenario]\nantennas = 9\ncoherence = 50\n[solve]\nfile = 'links.csv'"
    )
    out = cli("solve", tmp_path / "p.toml", "--antennas", 4, "--backend", "cvxpy", "--json")[1]
    moments = lo.closed_form(lo.load_network(LINKS, antennas=4, coherence=50))
    close(json.loads(out)["sum_se"], lo.wmmse(moments).sum_se, 1e-7)


@pytest.mark.parametrize(
    ("arguments", "code", "message"),
    [
        ([], 2, "required: command"),
        (["slove"], 2, "Did you mean solve"),
        (["solve", "--antenas", 3], 2, "Did you mean --antennas"),
        (["solve", "--antennas", "many"], 2, "--antennas"),
        (["solve", "--correlation", "nan"], 2, "correlation"),
        (["solve", "--objective", "maxmin"], 2, "Did you mean 'max-min'"),
        (["solve", "--objective", "min-power"], 2, "--target-se"),
        (["solve", "--target-se", 1], 2, "no effect"),
        (["solve", "--decoding", "approximate"], 2, "full-power or wmmse"),
        (["solve", "--out", "s.xlsx"], 2, ".json, .mat, .csv"),
        (["solve", "--plot", "absent/s.png"], 2, "Create the folder"),
        (["solve", "absent.csv"], 2, "does not exist"),
        (["solve", LINKS, "--out", LINKS], 2, "is the input"),
        (["solve", "--objective", "min-power", "--target-se", 9], 1, "best reachable"),
        (["validate", "--solver", "clarabell"], 2, "Did you mean"),
        (["sweep", ROOT / "problems" / "paper.toml", "--out", "x"], 2, "no schemes"),
        (["reproduce", "fig11", "--out", "x"], 2, "Unknown figure"),
    ],
)
def test_errors_take_one_line(cli, arguments, code, message):
    got, out, errors = cli(*arguments)
    assert (got, out, errors.count("\n")) == (code, "", 1)
    assert message in errors


def test_validate(cli, monkeypatch):
    code, out, _ = cli("validate", REFERENCE / "cell-free-book-v73.mat", "--json")
    assert (code, json.loads(out)["passed"], len(json.loads(out)["checks"])) == (0, True, 18)
    monkeypatch.setattr(cross_check, "TOLERANCE", 1e-14)
    monkeypatch.setattr(cross_check, "check_optimisers", lambda *_: iter(()))
    code, out, _ = cli("validate", LINKS, "--samples", 0)
    assert code == 1
    assert "FAIL" in out


def test_sweep_writes_tables_and_plots(cli, tmp_path):
    code, out, _ = cli(
        "sweep", SAMPLES / "problem-v1.toml", "--out", tmp_path, "--workers", 1, "--json"
    )
    stored = lo.load_sweep(SAMPLES / "sweep-v1")
    assert code == 0
    close(
        [row["mean"] for row in json.loads(out)["summary"][:4]], lo.summarize(stored)["mean"], 1e-6
    )
    names = {"summary.csv", "gains.csv", "cdf.png", "cdf.pdf", "lines.png", "lines.pdf"}
    assert names <= {path.name for path in tmp_path.iterdir()}


def test_reproduce(cli, tmp_path):
    """One figure of each kind. `validation/test_studies.py` has them all."""
    figures = ("fig2", "fig3", "fig6", "fig10")
    code, out, _ = cli("reproduce", *figures, "--drops", 4, "--out", tmp_path, "--workers", 1)
    rows = list(csv.DictReader((tmp_path / "claims.csv").read_text().splitlines()))
    assert (code, len(rows)) == (0, 14)
    agreed = [row["agrees"] for row in rows].count("True")
    assert agreed >= 11  # Four drops are far from Gaussian, so allow a few misses.
    assert f"{agreed} of 14 claims agree" in out
    assert len([*tmp_path.glob("fig*.png"), *tmp_path.glob("fig*.pdf")]) == 8


@pytest.mark.parametrize(
    ("flags", "warning"),
    [
        ("--direction downlink --max-power-mw 5", "no effect on this downlink"),
        ("--direction downlink --max-power-mw 5 --combiner rzf --samples 20", None),
        ("--direction downlink --station-power-mw 0 --samples 20", "0 at every station"),
        ("--max-power-mw 0", "every SE is 0"),
        ("--max-power-mw 5", None),
    ],
)
def test_a_limit_without_effect_or_without_power_gets_one_warning(cli, flags, warning):
    code, _, errors = cli("solve", "--users-per-cell", 1, "--antennas", 8, *flags.split())
    assert (code, errors.count("Warning")) == (0, 1 if warning else 0)
    assert warning is None or warning in errors


def test_a_downlink_sweep_warns_of_the_users_limit(cli, tmp_path):
    problem = tmp_path / "p.toml"
    problem.write_text("[sweep]\ndrops = 2\nschemes = ['mmse/mr/lsfd/full-power']")
    flags = ["--direction", "downlink", "--max-power-mw", 5, "--workers", 1]
    code, _, errors = cli("sweep", problem, "--dataset", tmp_path / "d.npz", *flags)
    assert (code, "no effect on this downlink" in errors) == (0, True)


@pytest.mark.parametrize(
    ("noise_dbm", "advice"), [(96, "Did you mean -96?"), (0, "Check that noise_dbm is in dBm")]
)
def test_a_mistake_in_a_scenarios_noise_is_named(cli, tmp_path, noise_dbm, advice):
    problem = tmp_path / "a.toml"
    problem.write_text('[sweep]\ndrops = 1\nschemes = ["mmse/mr/lsfd/full-power"]\n')
    sweep = ("sweep", problem, "--dataset", tmp_path / "a.npz", "--workers", 1)
    for command in (("solve", "--objective", "full-power"), sweep):
        assert advice in cli(*command, "--noise-dbm", noise_dbm)[2]


@pytest.mark.parametrize(
    "line", ['version = "1"', '[scenario]\nantennas = "8"', '[solve]\noptimize_pilots = "true"']
)
def test_a_quoted_value_is_told_to_lose_its_quotes(cli, tmp_path, line):
    (tmp_path / "a.toml").write_text(f"{line}\n[sweep]\ndrops = 1\n")
    assert "Remove the quotes." in cli("solve", tmp_path / "a.toml")[2]
