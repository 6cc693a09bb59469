import h5py
import numpy as np
import pytest
from scipy import io, sparse

import lsfd_opt as lo
from tests.files.support import FREE, MASSIVE
from tests.support import REFERENCE, close, covariances, expected, reference_network

OVER_NOISE = MASSIVE["channelGaindB"] - MASSIVE["noiseVariancedBm"]


def se(network, decoding="lsfd"):
    return lo.evaluate(lo.closed_form(network), decoding=decoding).se


@pytest.fixture(params=["v7", "v7.3"])
def load(request, tmp_path):
    """Save as MATLAB would, without trailing axes of length one, and read back."""

    def run(workspace, **options):
        path, arrays = tmp_path / "workspace.mat", {}
        for name, value in workspace.items():
            if value is not None:
                value = np.atleast_2d(value)
                while value.ndim > 2 and value.shape[-1] == 1:
                    value = value[..., 0]
                arrays[name] = value
        if request.param == "v7":
            io.savemat(path, arrays, do_compression=True)
        else:
            with h5py.File(path, "w", userblock_size=512) as file:
                for name, value in arrays.items():
                    pair = np.iscomplexobj(value)
                    file[name] = (
                        value.T.copy().view([("real", "f8"), ("imag", "f8")]) if pair else value.T
                    )
            with path.open("r+b") as file:
                file.write((REFERENCE / "cell-free-book-v73.mat").read_bytes()[:128])
        return lo.load_network(path, **options)

    return run


@pytest.mark.parametrize("name", ["cell-free-book", "cell-free-book-v73"])
def test_cell_free_book(name):
    network, theirs = reference_network(name), expected("cell-free-book")
    close(se(network, "near-optimal"), theirs["mr/near-optimal-lsfd"]["se"])
    close(se(network, "equal-weights"), theirs["mr/equal-weights"]["se"])
    close(se(network), theirs["independent"]["mr/lsfd"]["se"])
    close(
        lo.max_min_se(lo.closed_form(network)).se.min(), theirs["independent"]["max_min_se"], 1e-8
    )
    assert network.labels.user[0] == "1"
    close(network.covariance(2)[5], FREE["R"][:, :, 2, 5], 0, 1e-12)


def test_massive_mimo_book(load):
    theirs = expected("massive-mimo-book")
    scaled = MASSIVE["R"] * 10 ** (OVER_NOISE / 10)
    bare = {"channelGaindB": None, "noiseVariancedBm": None}
    for network in (
        reference_network("massive-mimo-book"),
        load(MASSIVE | bare | {"channelGainOverNoise": OVER_NOISE}),
        load(MASSIVE | {"R": scaled}),
        load(MASSIVE | bare | {"R": scaled}, layout="massive-mimo-book"),
    ):
        for decoding in ("lsfd", "single-layer"):
            close(se(network, decoding), theirs["independent"][f"mr/{decoding}"]["se"])
    for network in (load(MASSIVE | {"R": None}, antennas=12), load(MASSIVE | {"R": None, "M": 12})):
        close(se(network, "single-layer"), theirs["uncorrelated/mr/single-layer"]["se"])
        assert "No R: fading is uncorrelated." in network.notes


def test_dropped_axes(load):
    full = covariances(reference_network("cell-free-book"))
    one_user = {"R": FREE["R"][..., :1], "D": FREE["D"][:, :1], "pilotIndex": 1}
    close(covariances(load(FREE | one_user | {"gainOverNoisedB": None})), full[:, :1])
    close(covariances(load(FREE | {"R": FREE["R"][:1, :1]})), full[:, :, :1, :1])
    one_cell = {
        "R": MASSIVE["R"][..., :1, :1],
        "channelGaindB": MASSIVE["channelGaindB"][:, :1, :1],
    }
    close(
        covariances(load(MASSIVE | one_cell)),
        covariances(reference_network("massive-mimo-book"))[:1, :3],
    )
    assert load({"R": 0.5}, layout="cell-free-book").gain.tolist() == [[0.5]]


def test_set_ups_missing_links_and_vectors(load):
    doubled = {
        "R": np.stack([FREE["R"], 10 * FREE["R"]], axis=-1),
        "gainOverNoisedB": np.stack(
            [FREE["gainOverNoisedB"], FREE["gainOverNoisedB"] + 10], axis=-1
        ),
        "pilotIndex": np.tile(FREE["pilotIndex"], 2),
    }
    close(load(FREE | doubled, setup=2).gain, 10 * reference_network("cell-free-book").gain)
    for options, message in (({}, "holds 2 set-ups"), ({"setup": 0}, "from 1 to 2")):
        with pytest.raises(lo.InputError, match=message):
            load(FREE | doubled, **options)
    gains = MASSIVE["channelGaindB"].copy()
    gains[1, 2, 0] = -np.inf
    power = np.arange(1.0, 13).reshape(4, 3).T
    network = load(MASSIVE | {"channelGaindB": gains, "p": power})
    assert np.argwhere(network.gain == 0).tolist() == [[0, 7]]
    assert network.max_power_mw.tolist() == list(range(1, 13))
    close(
        se(load(FREE | {"pilotIndex": FREE["pilotIndex"].T})),
        se(reference_network("cell-free-book")),
    )
    assert np.array_equal(load(FREE | {"pilotIndex": None}).pilot, FREE["pilotIndex"][:, 0] - 1)
    assert load(FREE | {"D": None}).serving.all()


@pytest.mark.parametrize(
    ("workspace", "options", "message"),
    [
        ({"R": MASSIVE["R"]}, {}, "two ways. Give layout"),
        (FREE | {"channelGaindB": OVER_NOISE}, {}, "two ways"),
        ({"R": MASSIVE["R"]}, {"layout": "massive-mimo-book"}, "holds no gains"),
        (FREE | {"R": 2 * FREE["R"]}, {}, "neither 1 nor the gain"),
        (FREE | {"pilotIndex": FREE["pilotIndex"] - 2}, {}, "whole numbers from 0 or from 1"),
        (FREE | {"D": FREE["D"].T}, {}, "D has size"),
        (
            FREE | {"gainOverNoisedB": FREE["gainOverNoisedB"] * np.nan},
            {},
            r"gainOverNoisedB\(1,1\)",
        ),
        (MASSIVE | {"f": 2}, {}, "which cells share pilots"),
        (FREE, {"correlation": 0.3}, "no effect"),
        ({"x": 1}, {}, "no known layout"),
    ],
)
def test_bad_workspaces(load, workspace, options, message):
    with pytest.raises(lo.InputError, match=message):
        load(workspace, **options)


def test_a_power_in_watts(load):
    with pytest.warns(lo.LsfdWarning, match="--read max_power_w=p --read pilot_power_w=p"):
        load(FREE | {"p": 0.1})
    network = load(FREE | {"p": 0.1}, read={"max_power_w": "p", "pilot_power_w": "p"})
    assert {*network.max_power_mw, *network.pilot_power_mw} == {100}


def test_sparse_and_text_variables(tmp_path):
    io.savemat(tmp_path / "a.mat", FREE | {"D": sparse.csc_array(FREE["D"])})
    assert np.array_equal(lo.load_network(tmp_path / "a.mat").serving, FREE["D"])
    io.savemat(tmp_path / "a.mat", FREE | {"p": "high"})
    with pytest.raises(lo.InputError, match="p is text, not a numeric array"):
        lo.load_network(tmp_path / "a.mat")


@pytest.mark.parametrize(
    "name", ["cell-free-book.mat", "cell-free-book-v73.mat", "general-covariance.npz"]
)
def test_truncated_and_foreign_files_get_one_line(name, tmp_path):
    data, path = (REFERENCE / name).read_bytes(), tmp_path / name
    for content in (
        b"",
        b"# Created by Octave\n" * 20,
        data[:100],
        data[: len(data) // 2],
        data[:-3],
    ):
        path.write_bytes(content)
        with pytest.raises(lo.InputError, match=r"^[^\n]*truncated, damaged or not[^\n]*$"):
            lo.load_network(path)


def test_a_huge_array_is_refused_before_it_is_read(tmp_path):
    path = tmp_path / "huge.mat"
    path.write_bytes((REFERENCE / "cell-free-book-v73.mat").read_bytes())
    with h5py.File(path, "r+") as file:
        del file["R"]
        file.create_dataset("R", (1000, 1000, 1000, 1000), "f8", chunks=(1, 1, 100, 100))
    with pytest.raises(lo.InputError, match=r"needs about 6.4e\+04 GB"):
        lo.load_network(path)
