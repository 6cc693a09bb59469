import itertools

import numpy as np
import pytest
from scipy import stats

import lsfd_opt as lo
from lsfd_opt.network.scattering import elevated_columns, scattering_columns
from tests.support import close, expected

BOOK = expected("cell-free-book-scenario")
THREE_SLOPE_NOISE_DBM = -91.9647


def test_the_book_statistics():
    scenario, rows = lo.Scenario.preset("cell-free-book", fading="exponential", correlation=0), []
    for index in range(40):
        network = scenario.drop(0, index=index)
        gain_db, moments = 10 * np.log10(network.gain), lo.closed_form(network)
        rows.append([gain_db.mean(), gain_db.std(), gain_db.max(axis=0).mean()])
        rows[-1] += [network.serving.sum(axis=0).std(ddof=1), lo.evaluate(moments).se.mean()]
        rows[-1] += [lo.max_min_se(moments).se.min()]
    mean, sd = np.array([[x["mean"], x["sd"]] for x in BOOK["per_drop"].values()]).T
    assert (abs(np.mean(rows, axis=0) - mean) < 3.5 * sd * np.sqrt(1 / 40 + 1 / 200)).all()


@pytest.mark.parametrize("case", BOOK["local_scattering"])
def test_the_book_covariances(case):
    step = (
        10
        / np.tan(np.deg2rad(case["elevation_deg"]))
        * np.exp(1j * np.deg2rad(case["azimuth_deg"]))
    )
    network = lo.Scenario.preset(
        "cell-free-book",
        antennas=8,
        stations_m=[[500, 500]],
        users_m=[[500 + step.real, 500 + step.imag]],
        angular_spread_deg=case["azimuth_spread_deg"],
        elevation_spread_deg=case["elevation_spread_deg"],
    ).drop(0)
    row = np.array(case["first_row_real"]) + 1j * np.array(case["first_row_imag"])
    close(network.covariance(0)[0, 0] / network.gain[0, 0], row, 0, 1e-7)


@pytest.mark.parametrize("law", ["gaussian", "uniform", "laplace"])
def test_no_elevation_is_the_flat_model(law):
    angle = np.linspace(-3, 3, 5)
    model = {"antennas": 40, "law": law, "spread": 0.1, "spacing": 0.7}
    flat = scattering_columns(angle, **model)
    close(elevated_columns(angle, 0 * angle, elevation_spread=0, **model), flat, 0, 1e-12)


def test_shadowing_is_correlated_between_users_only():
    users = [[1, 500], [10, 500], [992, 500], [500, 500]]  # 9 m apart, across the edge too.
    network = lo.Scenario.preset("cell-free-book", cells=4000, users_m=users).drop(0)
    distance = np.hypot(network.distance_m, 10)
    noise_dbm = -174 + 10 * np.log10(20e6) + 7
    shadow = 10 * np.log10(network.gain) + noise_dbm + 30.5 + 36.7 * np.log10(distance)
    close(np.corrcoef(shadow.T)[0], [1, 0.5, 0.5, 0], 0, 4 / np.sqrt(4000))
    assert stats.kstest(shadow[:, 1], stats.norm(0, 4).cdf).pvalue > 1e-3


def test_given_users_in_cells():
    users = [[200, 200], [700, 200], [200, 200]]
    network = lo.Scenario(users_m=users, shadowing_decorrelation_m=50).drop(1)
    assert (network.cell.tolist(), network.pilot.tolist(), network.pilots) == (
        [0, 1, 0],
        [0, 0, 1],
        2,
    )
    close(network.users_m, users)
    close(network.gain[:, 0], network.gain[:, 2], 1e-6)


def test_presets_in_flags_and_files(cli, tmp_path):
    assert lo.Scenario.preset("paper") == lo.Scenario()
    assert lo.Scenario(layout="hexagonal") == lo.Scenario(layout="hexagonal", cells=7)
    (tmp_path / "p.toml").write_text("[scenario]\npreset = 'cell-free-book'\nusers = 3")
    flags = ["--objective", "full-power", "--serving", "all"]
    out = cli("solve", tmp_path / "p.toml", *flags)[1]
    assert out == cli("solve", "--preset", "cell-free-book", "--users", 3, *flags)[1]
    scenario = lo.Scenario.preset("cell-free-book", users=3, serving="all")
    assert str(lo.evaluate(lo.closed_form(scenario.drop(0)))) in out
    assert scenario.drop(0).serving.all()


def spacing(fields):
    network = lo.Scenario(users_per_cell=1, **fields).drop(0)
    distance = abs(network.layout.offsets(network.layout.stations))
    np.fill_diagonal(distance, np.inf)
    return network.pilot, distance


@pytest.mark.parametrize(("side", "wraparound"), [(4, True), (6, True), (5, False)])
def test_reuse_four_is_two_by_two_tiles(side, wraparound):
    pilot, _ = spacing({"cells": side**2, "pilot_reuse": 4, "wraparound": wraparound})
    row, column = np.divmod(np.arange(side**2), side)
    assert pilot.tolist() == (2 * (row % 2) + column % 2).tolist()


@pytest.mark.parametrize(
    "fields",
    [
        {"cells": 8, "rows": 2, "pilot_reuse": 4, "wraparound": False},
        {"cells": 9, "pilot_reuse": 3},
        {"layout": "hexagonal", "pilot_reuse": 4, "wraparound": False},
        {
            "layout": "positions",
            "pilot_reuse": 4,
            "stations_m": np.random.default_rng(0).uniform(0, 1000, (7, 2)),
        },
    ],
)
def test_no_pattern_keeps_cells_farther_apart(fields):
    pilot, distance = spacing(fields)
    patterns = np.array(list(itertools.product(range(fields["pilot_reuse"]), repeat=len(pilot))))
    least = np.where(patterns[:, :, None] == patterns[:, None], distance, np.inf).min(axis=(1, 2))
    close(distance[pilot[:, None] == pilot].min(), least.max())


def test_the_massive_mimo_book_statistics():
    theirs = expected("massive-mimo-book-scenario")
    mean, sd = np.array([[x["mean"], x["sd"]] for x in theirs["per_drop"].values()]).T

    def deviations(**fields):
        """Of the four statistics from the book's, in standard errors."""
        scenario, rows = lo.Scenario.preset("massive-mimo-book", **fields), []
        for index in range(150):
            network = scenario.drop(0, index=index)
            assert (network.gain.argmax(axis=0) == network.cell).all()
            gain_db = np.sort(10 * np.log10(network.gain) + scenario.noise_dbm, axis=0)
            margin_db = gain_db[-1] - gain_db[-2]
            rows.append([gain_db.mean(), gain_db.std(), gain_db[-1].mean(), margin_db.mean()])
        return abs(np.mean(rows, axis=0) - mean) / (sd * np.sqrt(1 / 150 + 1 / theirs["setups"]))

    assert deviations().max() < 3.5
    assert deviations(shadowing_rule="truncate").max() > 10


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"cells": 400, "users_per_cell": 1, "path_loss_exponent": 0}, "hardly ever"),
        ({"shadowing_decorrelation_m": 9}, "Set shadowing_rule to truncate"),
        ({"shadowing_db": 0, "shadowing_rule": "redraw"}, "no effect"),
        ({"layout": "cell-free", "shadowing_rule": "redraw"}, "no effect"),
    ],
)
def test_redrawing_is_refused_where_it_cannot_work(fields, message):
    with pytest.raises(lo.InputError, match=message):
        lo.Scenario.preset("massive-mimo-book", **fields).drop(0)


def test_the_three_slope_statistics():
    theirs = expected("three-slope-scenario")
    rows, rates = [], []
    for index in range(40):
        network = lo.Scenario.preset("three-slope").drop(0, index=index)
        gain_db = 10 * np.log10(network.gain) + THREE_SLOPE_NOISE_DBM
        solution = lo.evaluate(lo.closed_form(network), decoding="equal-weights")
        rates.append(np.log2(1 + solution.sinr))
        rows.append([gain_db.mean(), gain_db.std(), gain_db.max(axis=0).mean(), rates[-1].mean()])
    mean, sd = np.array([[x["mean"], x["sd"]] for x in theirs["per_drop"].values()]).T
    both = np.sqrt(1 / 40 + 1 / theirs["setups"])
    assert (abs(np.mean(rows, axis=0) - mean) < 3.5 * sd * both).all()
    for percent, rate in theirs["log2_one_plus_sinr_percentiles"].items():
        below = np.mean(np.array(rates) < rate, axis=1)
        assert abs(below.mean() - int(percent) / 100) < 3.5 * below.std(ddof=1) * both


def test_the_three_slopes_have_shadowing_only_beyond_50_m():
    distance_m = np.array([0, 4, 10, 30, 50, 51, 400])
    fields = {"stations_m": [[0, 0]], "users_m": [[x, 0] for x in distance_m]}
    km = np.maximum(distance_m, 10) / 1000
    near = -140.7151 - 15 * np.log10(0.05) - 20 * np.log10(km)
    literal_db = np.where(km > 0.05, -140.7151 - 35 * np.log10(km), near)

    def gain_db(**more):
        network = lo.Scenario.preset("three-slope", **fields, **more).drop(0)
        return 10 * np.log10(network.gain[0]) + THREE_SLOPE_NOISE_DBM

    close(gain_db(shadowing_db=0), literal_db, 0, 1e-4)  # The reference has four decimals.
    assert (abs(gain_db() - literal_db) > 1e-4).tolist() == (distance_m > 50).tolist()


@pytest.mark.parametrize("layout", [{}, {"layout": "cell-free", "users": 20, "pilots": 5}])
def test_random_pilots_are_uniform_and_leave_the_gains_alone(layout):
    usual = lo.Scenario(antennas=2, **layout)
    scenario = lo.Scenario(antennas=2, pilot_assignment="random", **layout)
    close(scenario.drop(3).gain, usual.drop(3).gain, 0)
    pilots = np.array([scenario.drop(0, index=index).pilot for index in range(200)])
    assert stats.chisquare(np.bincount(pilots[:, 0], minlength=5)).pvalue > 1e-3
    assert stats.binomtest(int((pilots[:, 0] == pilots[:, 1]).sum()), 200, 1 / 5).pvalue > 1e-3
