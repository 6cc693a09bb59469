"""Every file of tests/cases gives its right result."""

import json
import re

import numpy as np
import pytest
from scipy import io

import lsfd_opt as lo
from tests.support import CASES, close

TABLES, ARRAYS = CASES / "tables", CASES / "arrays"
MATRIX = "--read gain_db=:bs,user --antennas 16 --noise-dbm -96"
TITLED = "--read gain_db=:bs,user --serving all --antennas 4 --noise-dbm -94"
FREE = "--serving all --noise-dbm -96 --pilots"
WITH_SIGHT = (
    "line-of-sight.mat --read covariance=R:antenna,antenna,bs,user --read max_power_w=p "
    "--read pilot_power_w=p"
)
SAMPLES = "sample,bs,user,antenna"
UNIT_POWER = f"unit-power.mat --read channel=H:{SAMPLES}"
SAME = """commented-old-row.csv percent-comment.csv comment-with-comma.csv units-row.csv aligned.txt
savetxt.txt cell-as-float.csv users-numbered-per-cell.csv ue-ap.csv path-loss.csv angle-rad.csv
links.xlsx merged-labels.xlsx footer.xlsx hidden-sheet.xlsx"""
SUMS = dict.fromkeys(SAME.split(), 20.8739) | {
    "commented-row-after-index.csv": 15.1248,
    "power-column.csv": 16.4427,
    "noise-column.csv": 4.1304,
    "serving-as-float.csv": 20.4226,
    "no-link-no-angle.csv": 20.8998,
    "blank-gain.csv": 20.8998,
    f"matrix-labelled.csv {MATRIX}": 8.7982,
    f"matrix-bare.csv {MATRIX}": 8.7982,
    f"matrix-title.txt {TITLED}": 7.3828,
    f"matrix-title.csv {TITLED}": 7.3828,
    f"matrix-pasted.txt {TITLED}": 7.3828,
    "merged-gain.xlsx": 18.7052,
    "over-noise.csv --noise-dbm 0": 20.8739,
    "../arrays/with-string-object.mat": 3.4109,
}


def solve(cli, folder, command):
    name, *flags = command.split()
    return cli("solve", folder / name, *flags)


@pytest.mark.parametrize("command", SUMS)
def test_sum_se(cli, command):
    code, out, errors = solve(cli, TABLES, command)
    assert (code, "Warning" in errors) == (0, False)
    assert f"Sum SE {SUMS[command]:.4f}" in out


@pytest.mark.parametrize(
    ("command", "code", "words"),
    [
        ("tables/blank-gain.csv", 0, ["row 8 is no link"]),
        ("tables/commented-old-row.csv", 0, ["row 2 as comments", "in quotes"]),
        ("tables/over-noise.csv", 0, ["implausible", "noise_dbm"]),
        ("tables/received-dbm.csv", 2, ["Take the transmit power"]),
        ("tables/mistyped-station.csv", 0, ["'Sout'", "'South'"]),
        ("tables/slipped-decimal.csv", 0, ["u1 to station South", "-12.8 dB"]),
        ("tables/links.xlsx --iterations 1", 0, ["for the single-layer baseline only"]),
        ("tables/over-noise.csv --objective min-power --target-se 99", 1, ["implausible"]),
        ("tables/user-without-link.csv --objective max-min", 0, ["leaves user c without signal"]),
        (f"tables/matrix-title.txt {TITLED}", 0, ["row 1 as a title: 'Channel gains'"]),
        ("tables/footer.xlsx", 0, ["row 11 as a footer"]),
        ("tables/error-cell.xlsx", 2, ["cell D3", "'#N/A' is a spreadsheet's error"]),
        ("tables/uncomputed-formula.xlsx", 2, ["cell E3", "spreadsheet program, and save"]),
        ("tables/drive-test.csv", 2, ["no column that names users"]),
        (
            "arrays/cell-and-struct.mat",
            2,
            ["beta (1, 2, 1, 12), a cell array", "net.gain (12, 5)"],
        ),
        ("arrays/results-beside-covariance.mat", 2, ["complex, Hermitian in axes 1 and 2"]),
        ("arrays/channel-samples.npy", 2, ["(200, 6, 2): complex"]),
        ("arrays/r-not-over-noise.mat", 0, ["--read covariance=R:antenna,antenna,bs,user"]),
        ("arrays/linear-under-db-name.mat", 2, ["linear", "--read gain=gainOverNoisedB:bs,user"]),
        ("arrays/absolute-db.mat", 0, ["absolute", "--read gain_db=gainOverNoisedB:bs,user"]),
        *[
            (f"arrays/{name}.mat {layout}", 2, ["R has size", "--read"])
            for name in ("r-is-a-count", "r-station-station-user")
            for layout in ("", "--layout cell-free-book", "--layout massive-mimo-book")
        ],
    ],
)
def test_messages(cli, command, code, words):
    got, out, errors = solve(cli, CASES, command)
    assert got == code
    assert [word for word in words if word not in out + errors] == []
    assert "ename" not in errors


@pytest.mark.parametrize(
    ("command", "sum_se"),
    [
        ("two-orders.mat --read gain=Beta:user,bs,cell --antennas 64 --noise-dbm 0", None),
        (
            f"stacked-antennas.mat --read channel=H:bs+antenna,sample,user --antennas 4 {FREE} 3",
            5.625432,
        ),
        (f"stacked-antennas.mat --read channel=H:bs@4+antenna,sample,user {FREE} 3", 5.625432),
        (f"known-channel.mat --read los=H:antenna,bs,user {FREE} 3", 15.166942),
        (f"known-channel.mat --read los=H:antenna,bs,user --antennas 16 {FREE} 3", 15.166942),
        (f"cell-of-matrices.mat --read channel=H:bs,user,antenna,sample {FREE} 3", 3.568841),
        (
            f"stacked-setups.csv --read gain=:setup+bs@3,user --setup 1 --antennas 4 {FREE} 4",
            6.10533,
        ),
        (f"{WITH_SIGHT} --read los=HMean:antenna,bs,user {FREE} 2", 9.132236),
        (f"repeated.npy --read los=:_,bs,user,antenna {FREE} 2", 9.702113),
        (f"{UNIT_POWER} --read gain=beta:bs,user {FREE} 2", 3.294548),
        (f"parts.npy --read channel=:{SAMPLES},part {FREE} 2", 3.290380),
        (f"parts.h5 --read channel=channels.re+channels.im:{SAMPLES} {FREE} 2", 3.290380),
        (
            "../tables/users-in-rows.csv --read gain_db=:user,bs --antennas 4 --serving all "
            "--noise-dbm 0 --pilots 3",
            9.309958,
        ),
    ],
)
def test_the_owners_reading_gives_the_right_value(cli, command, sum_se):
    objective = "full-power" if sum_se else "max-min"
    code, out, errors = solve(cli, ARRAYS, f"{command} --objective {objective} --json")
    assert (code, "Warning" in errors) == (0, False), errors
    se = json.loads(out)["se"]
    close(sum(se) if sum_se else min(se), sum_se or 3.743635, 0, 5e-6)


@pytest.mark.parametrize(
    ("command", "words"),
    [
        (f"{WITH_SIGHT} {FREE} 2", "HMean looks like los, but was not read"),
        ("line-of-sight.mat", "HMean looks like los, but was not read"),
        ("stacked-antennas.mat --read channel=H:sample,bs,user --noise-dbm -96", "has L = 4"),
        ("stacked-antennas.mat --read channel=H:bs@8+antenna,sample,user --noise-dbm -96", "N = 4"),
        ("known-channel.mat --read channel=H:antenna,bs,user --noise-dbm -96", "read as los"),
        (f"repeated.npy --read channel=:{SAMPLES} --noise-dbm -96", "as los in place of channel"),
        (f"{UNIT_POWER} --noise-dbm -96", "no path loss. Read the links' gains beside it"),
        (f"{UNIT_POWER} --noise-dbm 0", "add --read QUANTITY=beta:AXIS_3,AXIS_2"),
        ("received-power.npz", "rss looks like a received power"),
        ("received-power.npz --read gain=rss:bs,user --antennas 1 --noise-dbm -96", "received"),
        (
            "overlapping-pilots.mat --read gain=Beta:bs,user --antennas 1 --noise-dbm -96",
            "neither equal nor orthogonal",
        ),
    ],
)
def test_a_wrong_reading_is_noticed(cli, command, words):
    assert words in solve(cli, ARRAYS, f"{command} --objective full-power")[2]


def test_no_advice_gives_p_a_unit_where_the_file_departs_from_the_books(cli):
    assert "power_mw=p" not in cli("solve", ARRAYS / "line-of-sight.mat")[2]


@pytest.mark.parametrize(
    ("file", "form"),
    [
        ("arrays/two-orders.mat", "Beta:AXIS_2,AXIS_3,AXIS_3"),
        ("arrays/stacked-antennas.mat", "H:AXIS_16,AXIS_100,AXIS_3"),
        ("arrays/cell-of-matrices.mat", "H:AXIS_2,AXIS_3,AXIS_4,AXIS_50"),
        ("arrays/stacked-setups.csv", ":AXIS_15,AXIS_4"),
        ("arrays/channel-samples.npy", ":AXIS_200,AXIS_6,AXIS_2"),
        ("arrays/received-power.npz", "NAME:AXES"),
        ("arrays/no-channels.mat", "NAME:AXES"),
        ("arrays/empty-struct.mat", "beta:AXIS_8,AXIS_3"),
        ("arrays/parts.h5", "NAME:AXES"),
        ("tables/matrix-labelled.csv", ":AXIS_2,AXIS_4"),
        ("tables/users-in-rows.csv", ":AXIS_3,AXIS_8"),
    ],
)
def test_an_unknown_file_gets_one_form_whose_blanks_must_be_filled(cli, file, form):
    code, _, errors = cli("solve", CASES / file)
    (flags,) = re.findall(r"^  (--read .*)", errors, re.M)
    assert (code, flags) == (2, f"--read QUANTITY={form} --antennas ANTENNAS --noise-dbm NOISE")
    for left in (flags, f"--read gain={form} --antennas 1 --noise-dbm -96"):
        code, _, errors = solve(cli, CASES, f"{file} {left}")
        assert code == 2
        assert re.search("Fill in .*AX.*are blanks", errors)


@pytest.mark.parametrize("name", ["absolute-db", "linear-under-db-name", "r-not-over-noise"])
def test_the_advice_for_another_unit_gives_a_plausible_cell_free_network(cli, name):
    advice = re.search(r"(--read .*?),? with", cli("solve", ARRAYS / f"{name}.mat")[2])[1]
    code, out, errors = solve(cli, ARRAYS, f"{name}.mat {advice} --noise-dbm -92")
    assert (code, "Cell-free network: 3 stations" in out, "Warning" in errors) == (0, True, False)


def test_the_paper_program_needs_no_flags(cli):
    theirs = io.loadmat(ARRAYS / "paper-program.mat")["SINRLSFDCorrelatedSMMSE"]
    _, out, errors = solve(cli, ARRAYS, "paper-program.mat --objective full-power --json")
    close(json.loads(out)["sinr"], theirs.ravel())
    assert "Warning" not in errors


def test_the_paper_program_saved_midway(tmp_path):
    workspace = {
        k: v
        for k, v in io.loadmat(ARRAYS / "paper-program.mat").items()
        if v.__class__ is np.ndarray and v.dtype.kind == "f"
    }
    network = lo.load_network(ARRAYS / "paper-program.mat")
    matrices = np.array([network.covariance(bs).conj() for bs in range(4)])
    io.savemat(
        tmp_path / "a.mat", workspace | {"CorrelatedFading": matrices.reshape(4, 4, 5, 12, 12)}
    )
    midway = lo.load_network(tmp_path / "a.mat")
    close(midway.covariance(2), matrices[2])
    close(lo.evaluate(lo.closed_form(midway)).sinr, workspace["SINRLSFDCorrelatedSMMSE"].ravel())


def test_the_beta_program():
    file, theirs = ARRAYS / "beta-program.mat", io.loadmat(ARRAYS / "beta-program.mat")
    noise_dbm = 10 * np.log10(1000 * theirs["noise_p"].item())
    common = {"serving": "all", "antennas": 1, "noise_dbm": noise_dbm}
    powers = {"max_power_w": "power_f", "pilot_power_w": "power_f"}
    loaded = lo.load_network(
        file, read={"gain": "BETAA:bs,user", "pilot": "Phii_cf"} | powers, **common
    )
    powers = {"max_power_mw": 100, "pilot_power_mw": 100}
    built = lo.Network.from_gains(theirs["BETAA"], pilot=theirs["Phii_cf"], **common, **powers)
    for network in (loaded, built):
        sinr = lo.evaluate(lo.closed_form(network), decoding="equal-weights").sinr
        close(np.log2(1 + sinr), theirs["rate"].ravel())


def test_set_ups():
    read = {"gain": "beta:setup,bs,user", "pilot": "pilot:setup,user", "serving": "A:setup,user,bs"}
    networks = lo.load_networks(ARRAYS / "setups.npz", read=read, antennas=2, noise_dbm=-96)
    least = [lo.max_min_se(lo.closed_form(network)).se.min() for network in networks]
    # Six decimals, and the bracket's width.
    close(least, [0.578403, 0.841912, 1.039940, 0.601875, 0.716100], 1e-9, 5e-7)
    assert len(networks[1:]) == 4
    one = lo.load_network(ARRAYS / "setups.npz", read=read, setup=5, antennas=2, noise_dbm=-96)
    assert np.array_equal(one.gain, networks[1:][-1].gain)
