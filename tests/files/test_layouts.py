"""What people really save: structs, cell arrays, stacked axes, NaN and totals."""

import h5py
import numpy as np
import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import io, sparse

import lsfd_opt as lo
from lsfd_opt.files.arrays.mat_classes import add_variable
from lsfd_opt.files.variables import Variables
from tests.files.support import BASE, DB, DRAWN, GAIN
from tests.support import REFERENCE, ROOT, close


def cell_of(matrices, shape):
    cell = np.empty(len(matrices), object)
    cell[:] = list(matrices)
    return cell.reshape(shape)


def test_the_listing_names_what_else_may_matter(tmp_path):
    io.savemat(tmp_path / "a.mat", {"beta": GAIN, "PL": -DB[:2], "noise": 1e-12, "name": "text"})
    with pytest.raises(lo.InputError) as caught:
        lo.load_network(tmp_path / "a.mat")
    for words in (
        "beta, PL may hold the links",
        "--noise-dbm -90.0000 if it is in W, -120.0000 if in mW",
        "name: text",
    ):
        assert words in str(caught.value)


def test_the_insides_of_objects_are_not_listed():
    found = Variables("a.mat", {}, np.zeros)
    add_variable(found, "__function_workspace__", (1, 800), "uint8")
    assert found.shapes == found.others == {}


@given(st.permutations(range(5)), st.integers(0, 3), st.booleans())
def test_any_two_axes_may_be_stacked(tmp_path_factory, order, first, state_first):
    path = tmp_path_factory.mktemp("stacked") / "h.npy"
    h = 1e-5 * np.random.default_rng(0).standard_normal((2, 30, 4, 5, 3, 2)).view(complex)[..., 0]
    axes = np.array(["setup", "sample", "bs", "user", "antenna"])[order].tolist()
    moved = h.transpose(order)
    np.save(path, np.concatenate(np.moveaxis(moved, first, 0), axis=first))
    stated = first if state_first else first + 1
    axes[stated] += f"@{moved.shape[stated]}"
    axes[first : first + 2] = ["+".join(axes[first : first + 2])]
    network = lo.load_network(path, read={"channel": f":{','.join(axes)}"}, noise_dbm=-96, setup=2)
    direct = lo.Network.from_samples(h[1], noise_dbm=-96)
    close(network.covariance(3), direct.covariance(3))


@pytest.mark.parametrize(
    ("axes", "options", "message"),
    [
        ("bs+antenna,user", {}, "split in several ways"),
        ("bs+antenna,user", {"antennas": 5}, "length 12, which does not fit antenna = 5"),
        ("bs@2+antenna,user", {"antennas": 4}, "antennas is 4, but the axes give 6"),
        ("bs@2+antenna@2,user", {}, "does not fit bs = 2 and antenna = 2"),
        ("bs@0+antenna,user", {}, "a length from 1 after @"),
        ("bs+antena,user", {}, "Did you mean 'antenna'"),
        ("bs@3+antenna,user@2", {}, "does not fit user = 2"),
    ],
)
def test_wrong_stacks(tmp_path, axes, options, message):
    np.save(tmp_path / "h.npy", np.full((12, 3), 1e-5j))
    with pytest.raises(lo.InputError, match=message):
        lo.load_network(tmp_path / "h.npy", read={"los": f":{axes}"}, noise_dbm=-96, **options)


def test_a_known_channel_has_the_sinr_of_its_inner_products(tmp_path):
    h = 1e-6 * np.random.default_rng(0).standard_normal((8, 3, 2)).view(complex)[..., 0]
    np.save(tmp_path / "h.npy", h)
    network = lo.load_network(tmp_path / "h.npy", read={"los": ":antenna,user"}, noise_dbm=-96)
    received = 200 * abs(h.conj().T @ h) ** 2
    noise = 10**-9.6 * (abs(h) ** 2).sum(axis=0)
    signal = np.diag(received)
    close(lo.evaluate(lo.closed_form(network)).sinr, signal / (received.sum(1) - signal + noise))


@pytest.mark.parametrize("name", ["beta", "net.beta"])
@pytest.mark.parametrize("axes", ["setup,bs,user", "_,setup,bs,user"])
def test_a_row_of_cells(tmp_path, name, axes):
    cell = cell_of([GAIN, 2 * GAIN], (1, 2))
    io.savemat(tmp_path / "a.mat", {"beta": cell} if name == "beta" else {"net": {"beta": cell}})
    networks = lo.load_networks(tmp_path / "a.mat", read={"gain": f"{name}:{axes}"}, **BASE)
    close([network.gain for network in networks], [DRAWN.gain, 2 * DRAWN.gain])


@pytest.mark.parametrize(
    ("entries", "message"),
    [
        ([GAIN, GAIN[:2, :3]], "not matrices of one shape"),
        ([GAIN, "text"], "not matrices of one shape"),
        ([GAIN[:, :1], GAIN[:, :1]], "Name each of its 4 axes"),
    ],
)
def test_cells_that_are_unlike_or_ambiguous(tmp_path, entries, message):
    io.savemat(tmp_path / "a.mat", {"beta": cell_of(entries, (1, 2))})
    with pytest.raises(lo.InputError, match=message):
        lo.load_networks(tmp_path / "a.mat", read={"gain": "beta:setup,bs,user"}, **BASE)


@pytest.mark.parametrize("separator", [",", ";", "\t", " "])
@pytest.mark.parametrize(
    "text",
    [
        "NaN,-100,NaN\n-110,nan,NaN\nNaN,NaN,NaN",
        "NaN,1,2,3\n1,NaN,-100,NaN\n2,-110,NaN,NaN\n3,NaN,NaN,NaN",
        "bs,u1,u2,u3\n1,NaN,-100,NaN\n2,-110,NaN,NaN\n3,NaN,NaN,NaN\nTotal,-110,-100,0",
        "bs,a,b,c,Sum\nN,NaN,-100,NaN,-100\nS,-110,NaN,NaN,-110\nW,NaN,NaN,NaN,0",
    ],
)
def test_nan_is_no_link_and_totals_are_skipped(tmp_path, text, separator):
    (tmp_path / "a.csv").write_text(text.replace(",", separator))
    network = lo.load_network(tmp_path / "a.csv", read={"gain_db": ":bs,user"}, **BASE)
    close(network.gain, [[0, 10**-0.4, 0], [10**-1.4, 0, 0], [0, 0, 0]])


@pytest.mark.parametrize("total", ["Total,,,,-978.1,", "TOTAL:,,,Total,-978.1,\nSaved on Monday"])
def test_a_link_table_with_nan_and_a_total(tmp_path, total):
    text = (ROOT / "problems" / "links.csv").read_text()
    (tmp_path / "a.csv").write_text(text.replace("-128.0,75", "NaN,NaN") + total)
    expected = lo.load_network(ROOT / "problems" / "links.csv").gain.copy()
    expected[1, 0] = 0
    network = lo.load_network(tmp_path / "a.csv")
    close(network.gain, expected)
    assert any("as a footer" in note for note in network.notes)


def test_hidden_columns_get_a_note(tmp_path):
    book = openpyxl.Workbook()
    for row in DB.tolist():
        book.active.append(row)
    book.active.column_dimensions.group("B", "C", hidden=True)
    book.save(tmp_path / "a.xlsx")
    network = lo.load_network(tmp_path / "a.xlsx", read={"gain_db": ":bs,user"}, **BASE)
    close(network.gain, DRAWN.gain)
    assert any("hidden columns too: B, C" in note for note in network.notes)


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
        file["#refs#/b"] = 2 * GAIN.T
        entries = [[file[f"#refs#/{name}"].ref] for name in "ab"]
        file.create_dataset("beta", data=entries, dtype=h5py.ref_dtype)
        file["beta"].attrs["MATLAB_class"] = np.bytes_("cell")
    with path.open("r+b") as file:
        file.write((REFERENCE / "cell-free-book-v73.mat").read_bytes()[:128])
    with pytest.raises(lo.InputError, match=r"beta \(1, 2, 5, 4\), a cell.*\n  net.gain \(5, 4\)"):
        lo.load_network(path)
    close(lo.load_network(path, read={"gain": "net.gain:bs,user"}, **BASE).gain, DRAWN.gain)
    second = lo.load_network(path, read={"gain": "beta:setup,bs,user"}, setup=2, **BASE)
    close(second.gain, 2 * DRAWN.gain)
