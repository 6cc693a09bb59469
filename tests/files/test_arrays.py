"""Any gain array, from any container, is the same network, or says why it cannot be."""

import itertools

import h5py
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import io, sparse

import lsfd_opt as lo
from tests.files.support import BASE, DB, DRAWN, FREE, GAIN, MASSIVE
from tests.support import REFERENCE, close, covariances, reference_network, seeds

BETA = {"gain": "beta:bs,user"}


@pytest.fixture(params=[".npz", ".mat"])
def load(request, tmp_path):
    def run(arrays, read, **options):
        path = tmp_path / f"a{request.param}"
        io.savemat(path, arrays) if request.param == ".mat" else np.savez(path, **arrays)
        return lo.load_network(
            path, read=read, **{k: v for k, v in (BASE | options).items() if v is not None}
        )

    return run


@given(
    seeds,
    st.permutations(["setup", "bs", "user"]),
    st.sampled_from(["gain", "gain_db", "path_loss_db"]),
)
def test_any_unit_and_order_of_axes(tmp_path_factory, seed, axes, quantity):
    rng = np.random.default_rng(seed)
    gain_db = rng.uniform(-130, -90, rng.integers(1, 4, 3))
    values = {"gain": 10 ** (gain_db / 10), "gain_db": gain_db, "path_loss_db": -gain_db}[quantity]
    values = values.transpose([["setup", "bs", "user"].index(axis) for axis in axes])
    folder = tmp_path_factory.mktemp("axes")
    np.save(folder / "a.npy", values)
    io.savemat(folder / "a.mat", {"x": values})
    for file, name in (("a.npy", ""), ("a.mat", "x")):
        networks = lo.load_networks(
            folder / file, read={quantity: f"{name}:{','.join(axes)}"}, **BASE
        )
        close([network.gain for network in networks], 10 ** ((gain_db + 96) / 10))


def test_pilots_angles_and_masks_in_any_form(load):
    sequences = np.fft.fft(np.eye(3))[:, DRAWN.pilot] * np.exp(1j * np.arange(4))
    for pilot, length in ((DRAWN.pilot, 2), (DRAWN.pilot + 1, 2), (sequences, 3), (sequences.T, 3)):
        arrays = {"beta": GAIN, "x": pilot, "y": DRAWN.serving.T, "z": np.deg2rad(DRAWN.angle_deg)}
        network = load(arrays, BETA | {"pilot": "x", "serving": "y", "angle_rad": "z"})
        assert (network.pilot.tolist(), network.pilots) == (DRAWN.pilot.tolist(), length)
        assert np.array_equal(network.serving, DRAWN.serving)
        close(covariances(network), covariances(DRAWN))
    absolute = {"C": covariances(DRAWN) * 10**-9.6}
    network = load(
        absolute, {"covariance": "C:bs,user,antenna,antenna"}, antennas=None, serving="all"
    )
    close(covariances(network), covariances(DRAWN))
    assert network.serving.all()


@pytest.mark.parametrize(
    ("arrays", "read", "options", "message"),
    [
        ({"beta": GAIN}, BETA, {"antennas": None}, "Give antennas"),
        ({"beta": GAIN}, BETA, {"noise_dbm": None}, "Give noise_dbm"),
        ({"beta": GAIN}, {"gain": "beta"}, {}, "Name the axes"),
        ({"beta": GAIN}, {"gain": "bta:bs,user"}, {}, "Did you mean 'beta'"),
        ({"beta": GAIN}, {"gain": "beta:bs,bs"}, {}, "needs the axes"),
        ({"beta": DB}, BETA, {}, "looks like dB.*use --read gain_db=beta:bs,user"),
        ({"beta": GAIN}, {"gain_db": "beta:bs,user"}, {}, "looks linear.*use --read gain=beta"),
        ({"beta": -DB}, {"gain_db": "beta:bs,user"}, {}, "--read path_loss_db=beta"),
        ({"beta": DB}, {"path_loss_db": "beta:bs,user"}, {}, "--read gain_db=beta"),
        ({"beta": GAIN * np.nan}, BETA, {}, "not a number"),
        ({"beta": GAIN * 1j}, BETA, {}, "complex"),
        ({"beta": GAIN, "x": np.ones(5)}, BETA | {"pilot": "x"}, {}, "does not fit"),
        ({"beta": GAIN, "x": np.eye(3, 4) + 0.3}, BETA | {"pilot": "x"}, {}, "neither equal nor"),
        ({"beta": GAIN, "x": np.eye(4)[[0, 1, 1, 2]]}, BETA | {"serving": "x"}, {}, "does not fit"),
        ({"beta": GAIN[:4], "x": np.tri(4)}, BETA | {"serving": "x"}, {}, "several ways"),
    ],
)
def test_bad_arrays(load, arrays, read, options, message):
    with pytest.raises(lo.InputError, match=message):
        load(arrays, read, **options)


@pytest.mark.parametrize(
    ("more", "options", "message"),
    [
        ({"pilotIndexCF": DRAWN.pilot + 1}, {}, "--read pilot=pilotIndexCF:user"),
        ({"azimuth_deg": DRAWN.angle_deg}, {}, "--read angle_deg=azimuth_deg:bs,user"),
        ({"D": DRAWN.serving}, {}, "--read serving=D:bs,user"),
        ({"L": 4}, {}, "L = 4, but was read with 5 stations"),
        ({"Hbar": np.ones((3, 5, 4), complex)}, {}, "Hbar looks like los"),
        ({"tau_c": 100}, {}, "looks like coherence"),
        ({"K": 5}, {}, "may be swapped"),
        ({}, {"noise_dbm": 0}, "If it is absolute, set noise_dbm"),
        ({"beta": DRAWN.gain / 1e3}, {}, "already over noise"),
        ({"beta": DRAWN.gain / 1e9}, {"noise_dbm": -200}, "already over noise"),
    ],
)
def test_signs_of_a_wrong_network_are_warned_of(load, more, options, message):
    with pytest.warns(lo.LsfdWarning, match=message):
        network = load({"beta": GAIN} | more, BETA, **options)
    assert any(note.startswith("Warning") for note in network.notes)


def test_memory_gets_the_same_checks(caplog):
    close(lo.Network.from_gains(GAIN, **BASE).gain, DRAWN.gain)
    with pytest.raises(lo.InputError, match=r"Give antennas.*noise_dbm"):
        lo.Network.from_gains(GAIN)
    with pytest.raises(lo.InputError, match="looks like dB"):
        lo.Network.from_gains(DB, **BASE)
    with pytest.warns(lo.LsfdWarning, match="implausible"):
        lo.Network.from_gains(GAIN, antennas=1, noise_dbm=0)
    lo.Network.from_covariance(GAIN[..., None, None], pilot=DRAWN.pilot)
    assert "divide it by the noise" in caplog.text


def test_matrices_as_pandas_and_numpy_write_them(tmp_path):
    path, read = tmp_path / "a.csv", {"gain_db": ":bs,user"}
    named = pd.DataFrame(DB.copy(), index=list("abcde"), columns=["#1", "u 2", "u3", "u4"])
    writers = [
        lambda x=x, i=i, h=h, s=s: x.to_csv(path, index=i, header=h, sep=s, decimal=".,"[s == ";"])
        for x, i, h, s in itertools.product(
            [named.add_prefix("u"), pd.DataFrame(DB)], [0, 1], [False, True], ",;\t"
        )
    ]
    writers += [
        lambda: np.savetxt(path, DB, header="gains 2026"),
        lambda: path.write_text(pd.DataFrame(DB).to_string(float_format=str)),
    ]
    for write in writers:
        write()
        close(lo.load_network(path, read=read, **BASE).gain, DRAWN.gain)
    named.iloc[0, 1] = np.nan
    named.to_csv(path)
    for source in (path, named):
        network = lo.load_network(source, read=read, **BASE)
        assert (network.labels.bs[0], network.labels.user[:2]) == ("a", ("#1", "u 2"))
        assert np.argwhere(network.gain == 0).tolist() == [[0, 1]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("-,-100\n-110,-120", "row 1, column 1: '-'"),
        ("bs,a,b\nN,-90,-100\nTotal,-90,-100\nS,-90,-100", "'Total' is no station"),
        ("-90,-100\n-110", "1 cells, but others have 2"),
    ],
)
def test_bad_matrices(text, message, tmp_path):
    (tmp_path / "a.csv").write_text(text)
    with pytest.raises(lo.InputError, match=message):
        lo.load_network(tmp_path / "a.csv", read={"gain_db": ":bs,user"}, **BASE)


def test_data_frames_and_unknown_columns(tmp_path, cli):
    bs, user = np.indices(DB.shape).reshape(2, -1)
    frame = pd.DataFrame({"phone": user * 1.0, "bs": bs, "L": -DB.ravel()})
    for source in (frame, frame.set_index("bs")):
        network = lo.load_network(source, read={"user": "phone", "path_loss_db": "L"})
        close(network.gain, DRAWN.gain)
        assert network.labels.user == ("0", "1", "2", "3")
    frame.to_csv(tmp_path / "my links.csv", index=False)
    errors = cli("solve", tmp_path / "my links.csv")[2]
    assert "no column that names users" in errors
    assert "Fill in COLUMN" in cli("solve", tmp_path / "my links.csv", "--read=user=COLUMN")[2]
    command = ["solve", tmp_path / "my links.csv", "--read=user=phone", "--read=path_loss_db=L"]
    assert "5 stations x 200 antennas, 4 users" in cli(*command)[1]
    (tmp_path / "p.toml").write_text(
        "[solve]\nfile = 'my links.csv'\n[solve.read]\nuser = 'phone'\ngain_db = 'L'"
    )
    assert cli("solve", tmp_path / "p.toml", "--read", "path_loss_db=L")[1] == cli(*command)[1]


def test_an_unknown_frame_gets_the_form_as_keywords():
    with pytest.raises(
        lo.InputError, match=r"read={'QUANTITY': ':AXIS_5,AXIS_4'}, noise_dbm=NOISE"
    ):
        lo.load_network(pd.DataFrame(DB), antennas=1)


@pytest.mark.parametrize("index", ["bs", ["user", "bs"], ["bs", "bs"]])
def test_an_index_may_repeat_a_column(index):
    bs, user = np.indices(DB.shape).reshape(2, -1)
    frame = pd.DataFrame({"user": user, "bs": bs, "gain_db": DB.ravel()})
    frame = frame.set_index(index, drop=False)
    if "user" in index:
        frame = frame.drop(columns="user")
    columns = list(frame.columns)
    close(lo.load_network(frame).gain, DRAWN.gain)
    assert list(frame.columns) == columns


def test_a_matrix_may_repeat_its_index():
    frame = pd.DataFrame(DB).assign(bs=[101, 102, 103, 104, 105]).set_index("bs", drop=False)
    close(lo.load_network(frame, read={"gain_db": ":bs,user"}, **BASE).gain, DRAWN.gain)


def test_workbooks(tmp_path):
    frame = pd.DataFrame({"ue": [1, 2], "ap": [1, 1], "gain_db": [-100, "=1-111"]})
    with pd.ExcelWriter(tmp_path / "a.xlsx") as book:
        frame.to_excel(book, sheet_name="formula")
        frame[:1].to_excel(book, sheet_name="plain")
    for sheet, message in ((None, "Name one as sheet"), ("formula", "'=1-111' is a formula")):
        with pytest.raises(lo.InputError, match=message):
            lo.load_network(tmp_path / "a.xlsx", sheet=sheet)
    close(lo.load_network(tmp_path / "a.xlsx", sheet="plain").gain, [[10**-0.4]])


def test_unrelated_variables_do_no_harm(tmp_path):
    junk = {"f": 1900, "M": np.eye(3), "N": "text", "notes": {"a": 1}}
    for name, workspace in (("cell-free-book", FREE), ("massive-mimo-book", MASSIVE | {"D": 1.0})):
        io.savemat(tmp_path / "a.mat", workspace | junk)
        close(
            covariances(lo.load_network(tmp_path / "a.mat")), covariances(reference_network(name))
        )


def test_an_unrelated_r_and_a_missing_antenna_count_are_warned_of(tmp_path):
    io.savemat(tmp_path / "a.mat", FREE | {"R": 500.0})
    with pytest.warns(lo.LsfdWarning, match="not read as covariances|paper's 200") as caught:
        close(lo.load_network(tmp_path / "a.mat").gain, reference_network("cell-free-book").gain)
    assert len(caught) == 2


def test_a_sparse_mask_in_v73(tmp_path):
    path, mask = tmp_path / "a.mat", sparse.csc_array(FREE["D"])
    path.write_bytes((REFERENCE / "cell-free-book-v73.mat").read_bytes())
    with h5py.File(path, "r+") as file:
        del file["D"]
        group = file.create_group("D")
        group.attrs.update(MATLAB_class=np.bytes_("logical"), MATLAB_sparse=mask.shape[0])
        group.update(data=mask.data, ir=mask.indices.astype("u8"), jc=mask.indptr.astype("u8"))
    assert np.array_equal(lo.load_network(path).serving, FREE["D"])
