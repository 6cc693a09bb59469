"""Every file in problems/ runs, and its result has the property that it sets out to show."""

import itertools
import json
import runpy
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import lsfd_opt as lo
from tests.support import ROOT, close

PROBLEMS = ROOT / "problems"
OWN_MODELS = [
    "reflecting_surface",
    "hardware_impairments",
    "channel_ageing",
    "full_pilot_zero_forcing",
]
CLOSED_FORMS = ["water_filling", "weighted_wmmse", "downlink_wmmse"]
SMALL_BOOK = lo.Scenario.preset("cell-free-book", cells=9, users=5, pilots=3)


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Run a script with these arguments; return its variables and what it printed."""

    def run_script(name, *arguments):
        monkeypatch.chdir(tmp_path)
        monkeypatch.setattr("sys.argv", [name, *map(str, arguments)])
        return runpy.run_path(str(PROBLEMS / f"{name}.py")), capsys.readouterr().out

    return run_script


def test_max_min(run):
    names, _ = run("max_min")
    close(names["modelled"].se.min(), names["optimum"].bracket[1], 1e-6)


def test_secrecy(run):
    names, _ = run("secrecy")
    secret, careless = (names["secrecy_se"](names[x]) for x in ("secret", "careless"))
    close(secret, 2.884681, 1e-5)  # By SLSQP.
    assert careless < secret - 0.1


def test_sensing(run):
    names, _ = run("sensing")
    assert (np.diff([*names["beams_db"], names["beam_db"](names["fair"])]) < 0).all()
    assert Path("sensing.png").stat().st_size > 0


def test_se_floor(run):
    names, out = run("se_floor")
    assert names["solution"].se.min() >= 0.99 * names["highest"] - 1e-6
    assert names["solution"].sum_se < names["free"].sum_se
    assert out.count("Proven infeasible") == 1


def test_cell_budgets(run):
    names, out = run("cell_budgets")
    rows = np.loadtxt(out.splitlines()[1:])
    assert (rows[:, 2] > rows[:, 1]).all()
    assert (rows[:, 3:] <= rows[:, :1]).all()
    close(names["best"].sum_se, lo.max_sum_se(names["moments"]).sum_se, 1e-5)


def test_cell_minima(run):
    names, _ = run("cell_minima")
    full, fair, per_cell = (
        sum(np.log(solution.se[users].min()) for users in names["cells"])
        for solution in names["solutions"].values()
    )
    assert per_cell > max(full, fair)


def test_energy_efficiency(run):
    names, _ = run("energy_efficiency")

    def efficiency(solution):
        return solution.sum_se / (solution.power_mw.sum() / 400 + 4)

    best = names["best"]["uplink"]
    for nudge in np.vstack([np.eye(40), -np.eye(40)]):
        nearby = lo.evaluate(names["moments"], best.power_mw * (1 + 0.05 * nudge))
        assert nearby.se.min() < 0.25 or efficiency(nearby) <= efficiency(best) * (1 + 1e-6)
    close(efficiency(names["best"]["downlink"]), efficiency(best), 1e-5)  # By duality.


def test_sparse_precoding(run):
    _, out = run("sparse_precoding")
    _, links, power = np.loadtxt(out.splitlines()[1:]).T
    assert (np.diff(links) < 0).all()
    assert (np.diff(power) > 0).all()


def test_switching_off(run, monkeypatch):
    # At its own size the script solves hundreds of problems, so validation/ runs that.
    preset = lo.Scenario.preset
    monkeypatch.setattr(lo.Scenario, "preset", lambda x, **k: preset(x, **k | {"cells": 4}))
    names, _ = run("switching_off")
    consumed_mw, stations = names["consumed_mw"], names["STATIONS"]
    sizes = range(1, len(stations) + 1)
    sets = [frozenset(on) for size in sizes for on in itertools.combinations(stations, size)]
    assert names["exhaustive"](consumed_mw) == min(sets, key=consumed_mw)

    # The search promises only that no station is worth dropping or swapping.
    found = names["search"](consumed_mw)
    nearby = [on for on in sets if len(found - on) == 1 and len(on - found) <= 1]
    assert consumed_mw(found) <= min(map(consumed_mw, nearby)) < np.inf


def test_admission(run):
    names, _ = run("admission")
    for seed in range(3):
        common_se = names["reach"](seed)
        admitted = names["search"](common_se)
        assert len(admitted) == len(names["exhaustive"](common_se)) < 8
        priority = [float(user in admitted) for user in range(8)]
        fair = lo.max_min_se(lo.closed_form(names["SCENARIO"].drop(seed)), priority=priority)
        assert fair.se[sorted(admitted)].min() >= names["TARGET_SE"]


def test_alpha_fair(run):
    names, out = run("alpha_fair")
    _, total, least = np.loadtxt(out.splitlines()[1:]).T
    assert (np.diff(total) < 0).all()
    assert (np.diff(least) > 0).all()
    close(total[1], 20 * lo.proportional_fair(names["moments"]).sum_se, 1e-4)


def test_fronthaul_caps(run):
    names, _ = run("fronthaul_caps")
    carried, rate = names["carried"].value, names["rate"].value
    close(carried.max(), 300e6, 1e-6)
    assert (rate <= 20e6 * names["solution"].se * (1 + 1e-6)).all()
    # A multiplier times its slack is bounded by the solver's gap: 3e-7 of an objective near 360.
    assert (names["caps"].dual_value * (300e6 - carried)).max() < 1e-4
    assert carried.min() < 299e6
    assert names["caps"].dual_value.max() > 1e-9


def test_finite_blocklength(run):
    names, _ = run("finite_blocklength")
    best = names["best"]

    def utility(power):
        return np.log(
            names["short_rate"](lo.evaluate(names["moments"], power.clip(0, 200)))[0]
        ).sum()

    nudged = [utility(best.power_mw * (1 + 0.01 * x)) for x in np.vstack([np.eye(20), -np.eye(20)])]
    assert max(nudged) <= utility(best.power_mw) + 1e-6


def test_zero_forcing(run):
    names, _ = run("zero_forcing")
    assert names["right"].passed
    assert not names["mistaken"].passed
    assert "common to all links" in str(names["mistaken"])
    for freedom, passes in ((13, True), (11, False)):
        moments = names["zero_forcing"](freedom)
        assert lo.cross_check(moments, network=names["network"], optimisers=False).passed == passes


@pytest.mark.parametrize("name", OWN_MODELS + CLOSED_FORMS)
def test_a_closed_form_passes_its_check_and_its_mistake_does_not(run, name):
    names, _ = run(name)
    assert [report.passed for report in names["reports"]] == [True, False]
    assert name != "hardware_impairments" or names["cell_free_report"].passed


def test_fronthaul_sweep(run, monkeypatch):
    whole = lo.sweep
    smaller = {"drops": 2, "workers": 1, "vary": {"cap": [40, 80]}}
    monkeypatch.setattr(lo, "sweep", lambda *x, **y: whole(*x, **y | smaller))
    names, _ = run("fronthaul_sweep")
    users = lo.load_sweep("fronthaul", table="users")
    rate = users[names["RATE"]]
    assert (rate <= 20 * users["se"] * (1 + 1e-6)).all()
    by_cell = rate.groupby([users["cap"], users["drop"], users["scheme"], users["user"] // 2]).sum()
    close(by_cell[40].max(), 40, 1e-6)
    assert Path("rate.png").exists() and Path("efficiency.png").exists()


def test_line_of_sight_sweep(run):
    names, _ = run("line_of_sight_sweep")
    network = names["draw_network"](np.random.default_rng(0))
    same = lo.Scenario(**names["FIELDS"], side_m=500, serving="all").drop(np.random.default_rng(0))
    close(network.gain, same.gain)
    assert not network.los[same.distance_m > 300].any()
    assert network.los[same.distance_m < 100].any()
    assert Path("line_of_sight.png").exists()


def test_book_uplink(run, monkeypatch):
    # It takes minutes at its own size.
    small, sweep = {"drops": 1, "samples": 20, "fresh_samples": 20, "workers": 1}, lo.sweep
    monkeypatch.setattr(lo, "sweep", lambda _, x, **k: sweep(SMALL_BOOK, x, **k | small))
    names, out = run("book_uplink")
    problem = tomllib.loads((PROBLEMS / "cell_free_uplink.toml").read_text())
    assert names["schemes"] == problem["sweep"]["schemes"]
    assert len(out.splitlines()) == 1 + 12
    assert Path("book_uplink.pdf").read_bytes().startswith(b"%PDF")


def test_joint_combiners(run, monkeypatch):
    small, sweep = {"drops": 1, "samples": 50, "fresh_samples": None, "workers": 1}, lo.sweep
    monkeypatch.setattr(lo, "sweep", lambda _, x, **k: sweep(SMALL_BOOK, x, **k | small))
    names, _ = run("joint_combiners")
    team, local = names["results"]["min_se"][2:]
    assert team > local
    assert [len(ax.lines) for ax in names["axes"]] == [4, 4]


def test_shortest_round(run):
    names, _ = run("shortest_round")
    close(names["energy_mj"].value, 25, 1e-6)
    bits = names["upload_s"].value * names["BANDWIDTH_HZ"] * names["uplink"].se.value
    close(bits, names["BITS"], 1e-5)


def test_two_slots(run):
    names, _ = run("two_slots")
    alike = lo.proportional_fair(lo.closed_form(names["network"].replace(max_power_mw=100)))
    assert names["slots"][0].history[-1] > 1.01 * np.exp(np.log(alike.se).mean())


def test_downlink_precoding(run):
    names, _ = run("downlink_precoding")
    assert (np.diff(list(names["rows"].values()), axis=0) > 0).all()


def test_trade_off(run):
    names, _ = run("trade_off")
    assert len(names["ax"].lines) == 3
    for line in names["ax"].lines[:2]:
        assert np.diff(line.get_xdata()).max() < 1e-3
        # A lower floor cannot cost sum SE, but for the solver's relative gap.
        assert np.diff(line.get_ydata()).min() > -1e-6 * max(line.get_ydata())
    with open("trade_off.png", "rb") as file:
        assert file.read(4) == b"\x89PNG"


def test_own_closed_form(run):
    _, out = run("own_closed_form")
    assert [line.split()[1] for line in out.splitlines()] == ["passes:", "FAILS:"]


def test_partial_lsfd(run):
    _, out = run("partial_lsfd")
    rows = np.array([line.split()[-4:] for line in out.splitlines()[1:]], float)
    assert (np.diff(rows[:4], axis=0) > 0).all()
    assert (rows[5] >= rows).all()
    assert (rows[6:, 0] == rows[1:3, 0]).all() and (rows[6:, 1] > rows[1:3, 1]).all()


def test_cell_free_max_min(run):
    names, _ = run("cell_free_max_min")
    table = names["results"].pivot(index="drop", columns="scheme", values="min_se")
    assert (table["joint"] > table["frozen weights"]).all()
    assert (table["frozen weights"] > table["full power"]).all()


def test_learn_power_control(run):
    pytest.importorskip("torch")
    names, _ = run("learn_power_control", 300)
    shares = names["shares"]
    assert max(share.max() for share in shares.values()) <= 1 + 1e-9
    assert shares["learned"].mean() > shares["fractional"].mean() > shares["full power"].mean()


def test_every_script_has_a_test():
    source = Path(__file__).read_text(encoding="utf-8")
    assert [x.stem for x in PROBLEMS.glob("*.py") if f'"{x.stem}"' not in source] == []


def test_paper_toml(cli, paper):
    code, out, _ = cli("solve", PROBLEMS / "paper.toml", "--json")
    assert code == 0
    close(json.loads(out)["se"], lo.wmmse(paper, iterations=5000).se)


def test_cell_free_toml(cli):
    code, out, _ = cli("solve", PROBLEMS / "cell_free.toml", "--json")
    result = json.loads(out)
    assert (code, result["scheme"]) == (0, "mmse/l-mmse/lsfd/max-min")
    close(result["se"], result["bracket"][1], 1e-8)


@pytest.mark.usefixtures("no_figures")
def test_correlation_sweep_toml(cli, tmp_path):
    file = PROBLEMS / "correlation_sweep.toml"
    assert cli("sweep", file, "--out", tmp_path, "--drops", 4, "--workers", 1)[0] == 0
    gains = pd.read_csv(tmp_path / "gains.csv").query("metric == 'sum_se_per_cell'")
    assert gains["correlation"].tolist() == [0, 0.4, 0.8]
    assert (gains["gain_percent"] > 0).all()


def test_front_page_toml(cli, tmp_path):
    file = PROBLEMS / "front_page.toml"
    assert cli("sweep", file, "--out", tmp_path, "--drops", 2, "--workers", 1)[0] == 0
    sum_se = lo.load_sweep(tmp_path)["sum_se_per_cell"].to_numpy().reshape(2, 3)  # [drop, scheme]
    assert (np.diff(sum_se) > 0).all()


@pytest.mark.alike
@pytest.mark.parametrize("direction", ["uplink", "downlink"])
def test_the_usual_study_takes_one_command(direction, cli, tmp_path):
    small = "--cells 9 --users 5 --pilots 3 --drops 1 --samples 50 --fresh-samples 50 --workers 1"
    file = PROBLEMS / f"cell_free_{direction}.toml"
    code, out, _ = cli("sweep", file, "--out", tmp_path, *small.split())
    assert code == 0
    assert f"95%-likely SE per user (bit/s/Hz) in the {direction}" in out

    users = pd.read_csv(tmp_path / "users.csv").groupby("scheme", sort=False)["se"]
    likely = pd.read_csv(tmp_path / "likely_se.csv")
    assert len(likely) == 12
    close(likely["quantile"], users.quantile(0.05))
    fair = likely.set_index("scheme").loc["mmse/p-mmse/single-layer/max-min", "quantile"]
    assert f"P-MMSE, max-min & {fair:.2f} &" in (tmp_path / "likely_se.tex").read_text()
    assert b"/MediaBox [ 0 0 252 " in (tmp_path / "users.pdf").read_bytes()  # 3.5 inches.


@pytest.mark.usefixtures("no_figures")
def test_massive_mimo_book_toml(cli, tmp_path):
    text = (PROBLEMS / "massive_mimo_book.toml").read_text(encoding="utf-8")
    (tmp_path / "few.toml").write_text(text.replace("20, 40, 60, 80, 100", "12"), encoding="utf-8")
    flags = "--drops 1 --samples 10 --workers 1 --out"
    assert cli("sweep", tmp_path / "few.toml", *flags.split(), tmp_path / "book")[0] == 0
    sum_se = lo.load_sweep(tmp_path / "book").groupby("scheme")["sum_se_per_cell"].mean()
    assert sum_se["M-MMSE"] > sum_se["RZF"] > sum_se["MR"]
