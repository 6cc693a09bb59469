"""Channel samples in files: their axes, saving and sweeps."""

import json

import h5py
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import io

import lsfd_opt as lo
from tests.support import ROOT, SAMPLES, close, covariances

NOISE_DBM = -94
SIONNA = "sample,bs,antenna,user,_,sample,sample"
RAY_TRACER = "user,_,bs,antenna,sample,sample"


def channel(*shape, seed=0):
    return 1e-5 * np.random.default_rng(seed).standard_normal((*shape, 2)).view(complex)[..., 0]


def second_moment(h):
    """R over noise, from h [sample, bs, user, antenna]."""
    return np.einsum("slka,slkb->lkab", h, h.conj()) / len(h) / 10 ** (NOISE_DBM / 10)


def load(path, text, **options):
    return lo.load_network(path, read={"channel": text}, noise_dbm=NOISE_DBM, **options)


def save_v73(path, name, h):
    """As MATLAB does: HDF5 behind a header, with the axes reversed and a compound type."""
    pairs = np.empty(h.shape[::-1], [("real", h.real.dtype), ("imag", h.real.dtype)])
    pairs["real"] = h.T.real
    pairs["imag"] = h.T.imag
    with h5py.File(path, "w", userblock_size=512) as file:
        kind = b"single" if h.dtype == np.complex64 else b"double"
        file.create_dataset(name, data=pairs).attrs["MATLAB_class"] = np.bytes_(kind)
    with open(path, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


def simulated_se(network):
    return lo.evaluate(lo.monte_carlo(network, samples=20)).se


@given(st.permutations(range(7)))
def test_any_order_of_axes_gives_the_same_network(tmp_path_factory, order):
    path = tmp_path_factory.mktemp("order") / "h.npy"
    h = channel(2, 6, 5, 3, 4, 2, 1)
    axes = np.array(["setup", "sample", "sample", "bs", "user", "antenna", "_"])
    np.save(path, h.transpose(order))
    network = load(path, ":" + ",".join(axes[order]), setup=2)
    close(covariances(network), second_moment(h[1].reshape(30, 3, 4, 2)))


@pytest.mark.parametrize("precision", [np.complex64, np.complex128])
@pytest.mark.parametrize("kind", ["npz", "v7", "v7.3"])
def test_each_kind_of_file(tmp_path, kind, precision):
    h = channel(30, 3, 4, 2).astype(precision)
    path = tmp_path / ("h.npz" if kind == "npz" else "h.mat")
    writers = {
        "npz": lambda: np.savez(path, H=h),
        "v7": lambda: io.savemat(path, {"H": h}),
        "v7.3": lambda: save_v73(path, "H", h),
    }
    writers[kind]()
    direct = lo.Network.from_samples(h, noise_dbm=NOISE_DBM)
    close(simulated_se(load(path, "H:sample,bs,user,antenna")), simulated_se(direct))

    h[4, 0, 2, 1] = np.inf
    writers[kind]()
    place = (
        r"\[4, 0, 2, 1\], counted from 0" if kind == "npz" else r"\[5, 1, 3, 2\], counted from 1"
    )
    with pytest.raises(lo.InputError, match=f"H{place}"):
        load(path, "H:sample,bs,user,antenna")


@pytest.mark.parametrize(
    ("axes", "shape", "in_our_order"),
    [
        (SIONNA, (2, 3, 2, 4, 1, 3, 5), lambda h: h.transpose(0, 5, 6, 1, 3, 2, 4)),
        (RAY_TRACER, (4, 1, 3, 2, 3, 10), lambda h: h.transpose(4, 5, 2, 0, 3, 1)),
        ("sample,user,antenna", (30, 4, 2), lambda h: h),
        ("sample,bs,user", (30, 3, 4), lambda h: h),
        ("bs,user,antenna,sample", (3, 4, 2, 30), lambda h: np.moveaxis(h, 3, 0)),
    ],
)
def test_the_usual_layouts_are_read(tmp_path, axes, shape, in_our_order):
    h = channel(*shape)
    np.savez(tmp_path / "h.npz", h_freq=h, frequencies=np.arange(5))
    network = load(tmp_path / "h.npz", f"h_freq:{axes}")
    ours = in_our_order(h).reshape(30, network.stations, 4, network.antennas)
    close(covariances(network), second_moment(ours))


def test_gains_beside_the_samples_are_named(tmp_path):
    np.savez(tmp_path / "h.npz", h=channel(30, 3, 4, 2), beta=np.ones((3, 4)))
    with pytest.warns(lo.LsfdWarning, match="beta looks like gain, but was not read"):
        load(tmp_path / "h.npz", "h:sample,bs,user,antenna")


@pytest.mark.parametrize(
    ("read", "message"),
    [
        ({"channel": "h:sample,bs,user,_"}, "_ cannot skip its axis 4, of length 2"),
        ({"channel": "h:sample,bs,user"}, "Name each of its 4 axes"),
        ({"channel": "h:sample,sample,bs,user,antenna"}, "Name each of its 4 axes"),
        ({"channel": "sample,bs,user,antenna"}, "names only axes"),
        ({"channel": "h:setup,bs,user,antenna"}, "needs the axes sample and user"),
        ({"channel": "h:sample,bs,user,symbol"}, "only the fading changes sample"),
        ({"channel": "h:sample,user,antenna,antenna"}, "needs the axes sample and user"),
        ({"channel": "h"}, "write 'h:AXIS_30,AXIS_3,AXIS_4,AXIS_2'"),
        ({"channel": "h:sample,bs,user,antenna", "gain": "beta:bs,user"}, "leave the gains out"),
        ({"channel": "beta:sample,user"}, "not complex"),
        ({"gain": "h:sample,bs,user,antenna"}, "needs the axes bs,user"),
    ],
)
def test_wrong_readings(tmp_path, read, message):
    np.savez(tmp_path / "h.npz", h=channel(30, 3, 4, 2), beta=np.full((3, 4), 1e-10))
    with pytest.raises(lo.InputError, match=message):
        lo.load_network(tmp_path / "h.npz", read=read, noise_dbm=NOISE_DBM)


def test_a_column_named_channel_is_not_taken_for_samples():
    table = pd.read_csv(ROOT / "problems" / "links.csv")
    close(lo.load_network(table.assign(channel=36)).gain, lo.load_network(table).gain)


def test_only_matlab_may_leave_out_a_last_axis_and_none_is_dropped(tmp_path):
    h = channel(30, 3, 4, 1)
    io.savemat(tmp_path / "h.mat", {"h": h[..., 0], "inner": h.swapaxes(1, 3)})
    close(covariances(load(tmp_path / "h.mat", "h:sample,bs,user,antenna")), second_moment(h))
    with pytest.raises(lo.InputError, match="Name each of its 4 axes"):
        load(tmp_path / "h.mat", "inner:sample,bs,user")


def test_batches_with_other_positions_are_not_taken_for_fading(tmp_path):
    drops = [lo.Scenario(users_per_cell=1).drop(0, index=index) for index in range(8)]
    amplitude = np.sqrt([drop.gain for drop in drops])[:, :, None, :, None, None, None]
    np.save(tmp_path / "h.npy", amplitude * channel(8, 4, 2, 4, 1, 4, 8))
    with pytest.warns(lo.LsfdWarning, match="name it setup"):
        load(tmp_path / "h.npy", f":{SIONNA}")


def test_an_axis_of_cells_and_other_quantities_beside_the_samples(tmp_path):
    h = channel(30, 2, 2, 3, 2)
    np.savez(tmp_path / "h.npz", h=h, limit=np.arange(1.0, 7).reshape(1, 6))
    read = {"channel": "h:sample,bs,cell,user,antenna", "max_power_mw": "limit:_,user"}
    network = lo.load_network(tmp_path / "h.npz", read=read, noise_dbm=NOISE_DBM)
    close(covariances(network), second_moment(h.reshape(30, 2, 6, 2)))
    assert network.cell.tolist() == [0, 0, 0, 1, 1, 1]
    assert network.max_power_mw.tolist() == [1, 2, 3, 4, 5, 6]


def saved_version(network, path):
    lo.save_network(network, path)
    with np.load(path) as file:
        return json.loads(file["header"].item())["format_version"]


@pytest.mark.parametrize("precision", [np.complex64, np.complex128])
def test_samples_are_saved_as_version_3_and_other_networks_as_2(tmp_path, precision):
    h = channel(30, 3, 4, 2).astype(precision)
    network = lo.Network.from_samples(h, noise_dbm=NOISE_DBM, serving="all", pilots=2)
    assert saved_version(network, tmp_path / "n.npz") == 3
    again = lo.load_network(tmp_path / "n.npz")
    assert np.array_equal(simulated_se(again), simulated_se(network))
    assert repr(again) == repr(network)
    assert saved_version(lo.Scenario(antennas=2).drop(0), tmp_path / "n.npz") == 2


def test_the_version_3_sample():
    stored = lo.load_network(SAMPLES / "network-v3.npz")
    made = lo.Network.from_samples(
        channel(20, 3, 4, 2), noise_dbm=NOISE_DBM, serving="all", pilots=2
    )
    close(simulated_se(stored), simulated_se(made))


def test_a_sweep_over_set_ups(tmp_path, caplog):
    h = channel(3, 30, 3, 4, 2)
    np.save(tmp_path / "h.npy", h)
    read = {"channel": ":setup,sample,bs,user,antenna"}
    networks = lo.load_networks(tmp_path / "h.npy", read=read, noise_dbm=NOISE_DBM)
    schemes = ["mmse/mr/lsfd/max-min", "mmse/simulated-mr/lsfd/full-power"]
    options = {"samples": 20, "progress": False}
    results = lo.sweep(networks, schemes, out=tmp_path / "out", workers=1, **options)
    assert caplog.text.count("Gaussian") == 1
    fair = [lo.max_min_se(lo.closed_form(network)).se.min() for network in networks]
    close(results["min_se"][::2], fair, 1e-6)
    drop = lo.Drop(None, 0, 2, 20, network=networks[2])
    by_function = lo.evaluate(drop.moments("mmse", lambda local: local.estimates))
    close(results["min_se"].iloc[-1], by_function.se.min())
    assert lo.sweep(networks, schemes, workers=2, **options).equals(results)

    # Mixing the samples by a unitary matrix keeps each covariance, and changes the fading.
    mixed = np.fft.fft(h, axis=1, norm="ortho")
    others = [lo.Network.from_samples(each, noise_dbm=NOISE_DBM) for each in mixed]
    with pytest.raises(lo.InputError, match=r"[Nn]etwork"):
        lo.sweep(others, schemes, out=tmp_path / "out", workers=1, resume="trust", **options)
