"""A scheme's own figures and parameters, and sweeps without networks."""

import collections
import functools

import numpy as np
import pandas as pd
import pytest

import lsfd_opt as lo
from tests.support import close, random_network
from tests.sweeps.support import PAIR, SMALL, same, sweep

ODD = "=Mbit/J $x$ \\ µ"
CAPS = {"cap": [1, 2.5]}


def capped(drop, cap, factor=1):
    solution = lo.evaluate(drop.moments())
    rate = np.minimum(solution.se, cap)
    return solution, {"rate": rate, ODD: factor * rate.sum()}


def alone(drop):
    return {"chance": drop.rng().random()}


SCHEMES = {"capped": capped, "named": PAIR[1], "alone": alone}


@pytest.mark.parametrize("source", [SMALL, [random_network(seed) for seed in range(6)]])
def test_figures_are_columns_with_blanks_for_the_others(source, tmp_path):
    results = sweep(SCHEMES, source, vary=CAPS, out=tmp_path)
    users = lo.load_sweep(tmp_path, table="users")
    assert list(results.columns[-3:]) == ["status", ODD, "chance"]
    mine = users[users["scheme"] == "capped"]
    close(mine["rate"], np.minimum(mine["se"], mine["cap"]))
    close(results[ODD].dropna(), mine.groupby(["cap", "drop"])["rate"].sum())
    assert users["rate"].count() == len(mine) and results["chance"].count() == 12
    assert results["min_se"].isna().equals(results["scheme"] == "alone")
    close(pd.read_csv(tmp_path / "results.csv")[f"'{ODD}"].dropna(), results[ODD].dropna())


def test_summaries_and_plots_say_whom_they_leave_out():
    results = sweep(SCHEMES | {"twice": functools.partial(capped, factor=2)}, vary=CAPS)
    with pytest.warns(lo.LsfdWarning, match=r"Left out.*'named', 'alone'"):
        summary = lo.summarize(results, metric=ODD)
    assert list(summary["scheme"]) == ["capped", "twice"] * 2 and not summary["failed"].any()
    close(lo.paired_gain(results, "twice", "capped", metric=ODD)["gain_percent"], 100)
    with pytest.raises(lo.InputError, match="'named' has no"):
        lo.paired_gain(results, "twice", "named", metric=ODD)
    with pytest.warns(lo.LsfdWarning, match="Left out"):
        ax = lo.plot_cdf(results, metric=ODD).axes[0]
    assert len(ax.lines) == 4 and ODD in ax.get_xlabel() and not ax.xaxis.label.get_parse_math()


def test_a_scheme_is_solved_only_for_the_values_that_concern_it():
    calls = collections.Counter()

    def baseline(drop):
        calls["baseline"] += 1
        assert list(drop.point) == ["antennas"]
        return lo.evaluate(drop.moments())

    def own(drop, *, cap=0):
        calls["own"] += 1
        return {"gain": drop.network.gain.sum(), "given": cap * drop.point["antennas"]}

    results = sweep([baseline, own], vary={"cap": [1, 2, 3], "antennas": [4, 8]})
    assert calls == {"baseline": 2 * 6, "own": 3 * 2 * 6}
    mine = results[results["scheme"] == "own"]
    close(mine["given"], mine["cap"] * mine["antennas"])
    assert (results.groupby(["antennas", "drop"])[["gain", "min_se"]].nunique() == 1).all(axis=None)


def test_who_takes_a_name():
    def draw(rng, **point):
        return lo.Scenario(users_per_cell=1, antennas=point["antennas"]).drop(rng)

    both = [lambda drop, antennas, cap: {"share": cap * drop.network.antennas / antennas}]
    results = sweep(both, draw, vary=CAPS | {"antennas": [2, 4]}, drops=2)
    close(results["share"], results["cap"])
    with pytest.warns(lo.LsfdWarning, match="keeps its own value"):
        kept = sweep([lambda drop, antennas=3: {"own": antennas}], vary={"antennas": [2]})
    assert (kept["own"] == 3).all()
    for source in (SMALL, None, [random_network(0)], lambda rng: SMALL.drop(rng)):
        with pytest.raises(lo.InputError, match=r"'caps'. Did you mean 'cap'"):
            sweep([capped], source, vary={"caps": [1]})


@pytest.mark.parametrize(
    "figures",
    [{"min_se": 1}, {"cap": 1}, {"antennas": 1}, {3: 1}, [1]]
    + [{"x": x} for x in ([1, 2], np.ones((8, 8)), np.nan, [np.inf] * 8, None, "1", 1j)],
)
def test_a_bad_figure_is_refused_with_its_scheme_and_drop(figures):
    with pytest.raises(lo.InputError, match="Scheme 'mine' on drop 2"):
        sweep({"mine": lambda drop, cap: figures if drop.index == 2 else {}}, vary=CAPS)


def test_figures_survive_extending_and_workers_and_show_stale_results(tmp_path):
    sweep({"capped": capped}, vary={"cap": [2.5]}, drops=3, out=tmp_path)
    options = {"vary": CAPS, "out": tmp_path}
    same(sweep(SCHEMES, **options, workers=2), sweep(SCHEMES, vary=CAPS))
    edited = SCHEMES | {"capped": functools.partial(capped, factor=1.001)}
    with pytest.raises(lo.InputError, match="'capped' no longer"):
        sweep(edited, **options)
    edited["alone"] = lambda drop: {"other": 1}
    same(sweep(edited, resume="recompute", **options), sweep(edited, vary=CAPS))


def test_without_networks(tmp_path):
    def own(drop, users):
        if drop.index == 1:
            raise lo.InfeasibleError("Too far.", proven=True)
        signal = drop.rng().uniform(1, 2, users)
        return lo.evaluate(lo.Moments.from_sinr(signal, np.zeros((users, users)), 1)), {"s": signal}

    options = {"vary": {"users": [2, 3]}, "out": tmp_path, "table": "users"}
    with pytest.warns(lo.LsfdWarning, match="infeasible"):
        sweep([own], None, drops=3, **options)
        table = sweep([own, alone], None, **options)
    solved = table.dropna(subset="se")
    assert len(solved) == 5 * (2 + 3)
    close(solved["se"], np.log2(1 + 200 * solved["s"]))
    with pytest.raises(lo.InputError, match="No scheme has 'sum_se_per_cell'"):
        lo.summarize(sweep([alone], None))
    for schemes in ([lambda drop: drop.moments()], [lambda drop: drop.network], PAIR):
        with pytest.raises(lo.InputError, match=r"networks.*Give a Scenario"):
            sweep(schemes, None)


@pytest.mark.parametrize(("antennas", "times"), [([2, 4], 1), ([1], 0)])
def test_an_assumption_is_said_once(antennas, times, caplog):
    def draw(rng, antennas):
        gain = SMALL.drop(rng).gain
        return lo.Network.from_gains(gain, antennas=antennas, noise_dbm=0, correlation=0.5)

    def inside(drop):
        return lo.evaluate(lo.closed_form(draw(drop.rng(), drop.point["antennas"])))

    sweep([inside], draw, vary={"antennas": antennas})
    assert caplog.text.count("No angle_deg") == times


def test_an_optimiser_is_no_scheme():
    with pytest.raises(lo.InputError, match=r"Give it drop.moments\(\)"):
        sweep([lo.max_min_se])
