"""Every file of tests/cases gives its right result."""

import json
import re
import shlex

import numpy as np
import pytest
from scipy import io

import lsfd_opt as lo
from tests.support import CASES, close

TABLES, ARRAYS = CASES / "tables", CASES / "arrays"
MATRIX = "--read gain_db=:bs,user --antennas 16 --noise-dbm -96"
TITLED = "--read gain_db=:bs,user --serving all --antennas 4 --noise-dbm -94"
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


def offered_commands(message):
    """The arguments of each command in a message."""
    return [shlex.split(line) for line in re.findall(r"^  lsfd-opt (.*)", message, re.M)]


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
        ("arrays/overlapping-pilots.mat", 2, ["Phi looks like", "neither equal nor orthogonal"]),
        ("arrays/cell-and-struct.mat", 2, ["beta: a cell array (1, 2)", "net.gain (12, 5)"]),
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
    ("file", "shape"),
    [
        (TABLES / "matrix-bare.csv", "2 stations x 1 antennas, 4 users"),
        (TABLES / "matrix-labelled.csv", "2 stations x 1 antennas, 4 users"),
        (ARRAYS / "beta-program.mat", "100 stations x 1 antennas, 40 users, 20 pilots"),
        (ARRAYS / "setups.npz", "12 stations x 1 antennas, 6 users, 3 pilots"),
    ],
)
def test_every_offered_command_works_and_the_first_is_right(cli, file, shape):
    code, _, errors = cli("solve", file)
    assert code == 2
    results = [cli(*command, "--objective", "full-power") for command in offered_commands(errors)]
    assert {code for code, _, _ in results} == {0}
    assert shape in results[0][1]


@pytest.mark.parametrize(
    ("file", "chosen", "sum_se"),
    [
        ("powers-in-watts.npz", ["--read max_power_w=p"], 7.7866),
        ("results-beside-covariance.mat", [], 11.5879),
        ("cell-and-struct.mat", [], 8.3706),
        ("channel-samples.npy", [], 3.9329),
    ],
)
def test_following_the_advice_gives_the_right_value(cli, file, chosen, sum_se):
    advice = cli("solve", ARRAYS / file)[2]
    commands = offered_commands(advice)
    assert not re.search("power_|SE_closedform", str(commands))
    assert all(flag in advice for flag in chosen)
    flags = " ".join(chosen).split()
    _, out, errors = cli(*commands[0], *flags, "--objective", "full-power")
    assert f"Sum SE {sum_se:.4f}" in out
    assert "Warning" not in errors


def test_without_evidence_there_is_only_the_form(cli):
    errors = cli("solve", TABLES / "drive-test.csv")[2]
    assert offered_commands(errors) == []
    assert "--read" in errors


def test_overlapping_pilots_are_named_again_when_the_gains_are_read(cli):
    (command,) = offered_commands(cli("solve", ARRAYS / "overlapping-pilots.mat")[2])
    assert "neither equal nor orthogonal" in cli(*command, "--objective", "full-power")[2]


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
