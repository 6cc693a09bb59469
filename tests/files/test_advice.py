"""A file in no known layout gets a list of its contents, and a command only on good evidence."""

import h5py
import numpy as np
import pytest
from scipy import io, sparse

import lsfd_opt as lo
from tests.files.test_arrays import BASE, DB, DRAWN, GAIN
from tests.files.test_cases import offered_commands
from tests.support import REFERENCE, close, covariances

RESULTS = np.linspace(1, 4, 20).reshape(5, 4)
R = covariances(DRAWN).transpose(2, 3, 0, 1)


@pytest.fixture
def advise(tmp_path, cli):
    """The advice for a workspace, and its commands, each of which must run."""

    def run(workspace):
        io.savemat(tmp_path / "a.mat", workspace, do_compression=True)
        advice = cli("solve", tmp_path / "a.mat")[2]
        commands = offered_commands(advice)
        for command in commands:
            assert cli(*command, "--objective", "full-power")[0] == 0
        return advice, [" ".join(command[2:]) for command in commands]

    return run


@pytest.mark.parametrize(
    ("workspace", "start", "end"),
    [
        ({"x": GAIN, "y": RESULTS}, "--read gain=x:bs,user --serving", "-96"),
        ({"x": DB, "noise_dBm": -92}, "--read gain_db=x:bs,user --serving", "-92"),
        ({"x": GAIN, "noise": 4e-13}, "--read gain=x:bs,user --serving", "-96"),
        ({"beta": DRAWN.gain * 1e3, "eta": RESULTS}, "--read gain=beta:bs,user --serving", " 0"),
        ({"PL": -DB}, "--read path_loss_db=PL:bs,user --serving", "-96"),
        ({"beta": GAIN, "theta": RESULTS}, "--read gain=beta:bs,user --serving", "-96"),
        (
            {"beta": GAIN, "theta_deg": 9 * RESULTS},
            "--read gain=beta:bs,user --read angle_deg",
            "-96",
        ),
        ({"x": R * 10**-9.6}, "--read covariance=x:antenna,antenna,bs,user", "-96"),
        (
            {"net": {"gain": GAIN, "D": DRAWN.serving}},
            "--read gain=net.gain:bs,user --read s",
            "-96",
        ),
    ],
)
def test_good_evidence_gives_one_command(advise, workspace, start, end):
    _, (command,) = advise(workspace | {"K": 4})
    assert command.startswith(start)
    assert command.endswith(end)


@pytest.mark.parametrize(
    ("workspace", "words"),
    [
        ({"SE": RESULTS, "K": 4}, "SE (5, 4): 1 to 4"),
        ({"distance": 100 * RESULTS, "K": 4}, "distance (5, 4)"),
        ({"x": GAIN, "y": 2 * GAIN, "K": 4}, "y could hold gains"),
        ({"x": GAIN, "K": 7}, "x could hold gains"),
        ({"x": GAIN, "SE": RESULTS}, "x could hold gains"),
        ({"gain_dBm": DB}, "gain_dBm did not load"),
        ({"beta": GAIN * np.nan}, "is not a number"),
        ({"beta": GAIN * 1j}, "is complex"),
        ({"name": "text", "nothing": []}, "name: text"),
    ],
)
def test_less_evidence_gives_only_the_form(advise, workspace, words):
    advice, commands = advise(workspace)
    assert commands == []
    assert words in advice
    assert "--read QUANTITY=NAME:AXES" in advice


def test_what_has_no_unit_is_named_with_each_unit(advise):
    advice, _ = advise({"beta": GAIN, "theta": RESULTS, "p": 0.1, "noise": 1e-12, "K": 4})
    assert "--read angle_deg=theta or --read angle_rad=theta" in advice
    assert "--read max_power_mw=p or --read max_power_w=p" in advice
    assert "--noise-dbm -90.0000 if it is in W, -120.0000 if in mW" in advice


def test_the_fields_of_a_struct(tmp_path, monkeypatch):
    path = tmp_path / "a.mat"
    inner = {"gain": GAIN, "mask": sparse.csc_array(DRAWN.serving), "name": "text"}
    io.savemat(path, {"run": {"net": inner}, "big": {"x": np.zeros(10**6)}}, do_compression=True)
    monkeypatch.setenv("LSFD_OPT_MEMORY_GB", "0.01")
    read = {"gain": "run.net.gain:bs,user", "serving": "run.net.mask"}
    network = lo.load_network(path, read=read, **BASE)
    close(network.gain, DRAWN.gain)
    assert np.array_equal(network.serving, DRAWN.serving)
    for name, message in [
        ("run", "Name a field, such as run.net.gain"),
        ("run.net.gian", "Did you mean 'run.net.gain'"),
        ("run.net.name", "is text"),
        ("big.x", "Reading big needs about"),
    ]:
        with pytest.raises(lo.InputError, match=message):
            lo.load_network(path, read={"gain": f"{name}:bs,user"}, **BASE)


def test_structs_and_cells_in_v73(tmp_path):
    path = tmp_path / "a.mat"
    with h5py.File(path, "w", userblock_size=512) as file:
        file["net/gain"] = GAIN.T
        file["net"].attrs["MATLAB_class"] = np.bytes_("struct")
        file["#refs#/a"] = GAIN.T
        file.create_dataset("beta", data=[[file["#refs#/a"].ref]] * 2, dtype=h5py.ref_dtype)
        file["beta"].attrs["MATLAB_class"] = np.bytes_("cell")
    with path.open("r+b") as file:
        file.write((REFERENCE / "cell-free-book-v73.mat").read_bytes()[:128])
    with pytest.raises(lo.InputError, match=r"net.gain \(5, 4\).*\n  beta: a cell array \(1, 2\)"):
        lo.load_network(path)
    close(lo.load_network(path, read={"gain": "net.gain:bs,user"}, **BASE).gain, DRAWN.gain)
