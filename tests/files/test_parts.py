"""HDF5 files, real and imaginary parts that are stored apart, and fading beside its gains."""

import h5py
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import io

import lsfd_opt as lo
from tests.files.support import FREE
from tests.support import close, covariances

AXES = "sample,bs,user,antenna"
OPTIONS = {"noise_dbm": -96, "serving": "all"}
RNG = np.random.default_rng(0)
FADING = RNG.normal(size=(40, 3, 4, 4), scale=0.5**0.5).view(complex)
BETA = 10 ** RNG.uniform(-13, -10, (3, 4))
H = FADING * np.sqrt(BETA)[:, :, None]
RIGHT = np.einsum("slka,slkb->lkab", H, H.conj()) / len(H) / 10**-9.6


def saved(path, **arrays):
    if path.suffix == ".mat":
        io.savemat(path, arrays)
    elif path.suffix == ".npz":
        np.savez(path, **arrays)
    else:
        with h5py.File(path, "w") as file:
            file.update(arrays)
    return path


def check(path, read, rtol=1e-12):
    close(covariances(lo.load_network(path, read=read, **OPTIONS)), RIGHT, rtol)


@given(st.permutations(range(5)), st.sampled_from([".h5", ".mat", ".npz"]))
def test_parts_along_any_axis_or_in_two_arrays(tmp_path_factory, order, suffix):
    names = [[*AXES.split(","), "part"][axis] for axis in order]
    h = np.stack([H.real, H.imag], axis=-1).transpose(order)
    re, im = np.moveaxis(h, names.index("part"), 0)
    path = saved(tmp_path_factory.mktemp("parts") / f"a{suffix}", h=h, re=re, im=im)
    check(path, {"channel": f"h:{','.join(names)}"})
    names.remove("part")
    check(path, {"channel": f"re+im:{','.join(names)}"})


def test_parts_within_one_axis_and_in_records(tmp_path):
    records = np.rec.fromarrays([H.real, H.imag], names="real,imag")
    arrays = {
        "in_turn": H.view(float),
        "in_halves": np.concatenate([H.real, H.imag], axis=-1),
        "run 1/v1.5/h": H.astype(np.complex64),
        "records": records,
    }
    path = saved(tmp_path / "a.hdf5", **arrays)
    check(path, {"channel": "in_turn:sample,bs,user,antenna+part"})
    check(path, {"channel": "in_halves:sample,bs,user,part+antenna"})
    check(path, {"channel": f"records:{AXES}"})
    for name in ("run 1.v1.5.h", "/run 1/v1.5/h"):
        check(path, {"channel": f"{name}:{AXES}"}, rtol=1e-4)


@pytest.mark.parametrize(
    ("quantity", "values"),
    [("gain", BETA), ("gain_db", 10 * np.log10(BETA)), ("path_loss_db", -10 * np.log10(BETA))],
)
def test_fading_of_unit_power_beside_its_gains(tmp_path, quantity, values):
    path = saved(tmp_path / "a.npz", h=FADING, beta=values.T)
    check(path, {"channel": f"h:{AXES}", quantity: "beta:user,bs"}, rtol=1e-9)


@pytest.mark.parametrize(
    ("h", "read", "message"),
    [
        (FADING * 2**0.5, {"gain": "beta:bs,user"}, r"unit power.*mean \|h\|\^2 of h is 2,"),
        (FADING / 2**0.5, {"gain": "beta:bs,user"}, "needs samples of unit power"),
        (H / np.sqrt(BETA.mean()), {"gain": "beta:bs,user"}, "leave the gains out"),
        (H, {"channel": "h:sample,bs,user,part"}, "part is for one axis of length 2 in a real"),
        (H.real, {"channel": "h:sample,part,user,antenna"}, "part is for one axis of length 2"),
        (H.real, {"channel": f"h+beta:{AXES}"}, "two real arrays of one shape"),
        (H.real, {"gain": "beta:bs,user"}, "not complex.*axis part"),
        (H, {"channel": "h:sample,_,user,antenna"}, "entries differ"),
    ],
)
def test_wrong_readings(tmp_path, h, read, message):
    path = saved(tmp_path / "a.h5", h=h, beta=BETA)
    with pytest.raises(lo.InputError, match=message):
        lo.load_network(path, read={"channel": f"h:{AXES}"} | read, **OPTIONS)


def test_only_what_lies_in_the_file_is_read_and_sizes_are_checked_first(tmp_path):
    other = saved(tmp_path / "other.h5", beta=BETA)
    BETA.tofile(tmp_path / "raw")
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["linked"] = h5py.ExternalLink(str(other), "beta")
        file["soft"] = h5py.SoftLink("/linked")
        file.create_dataset("raw", BETA.shape, float, external=[(str(tmp_path / "raw"), 0, 96)])
        layout = h5py.VirtualLayout(BETA.shape, float)
        layout[:] = h5py.VirtualSource(str(other), "beta", BETA.shape)
        file.create_virtual_dataset("virtual", layout)
        file.create_dataset("huge", (10**7, 10**7), float, chunks=(10, 10))
        file.create_group("circle")["again"] = file["/"]
        file["text"] = "words"
    with pytest.raises(lo.InputError, match=r"(?s)huge \(10000000, 10000000\)\n.*text: text"):
        lo.load_network(tmp_path / "a.h5")
    messages = dict.fromkeys(["linked", "soft", "raw", "virtual"], "stored elsewhere")
    for name, message in (messages | {"huge": "GB of memory"}).items():
        with pytest.raises(lo.InputError, match=message):
            lo.load_network(tmp_path / "a.h5", read={"gain": f"{name}:bs,user"}, antennas=1)
    (tmp_path / "cut.h5").write_bytes(other.read_bytes()[:-50])
    with pytest.raises(lo.InputError, match="truncated, damaged or not an HDF5 file"):
        lo.load_network(tmp_path / "cut.h5")


def test_samples_that_are_all_zero_get_a_warning():
    with pytest.warns(lo.LsfdWarning, match="0 everywhere"):
        lo.Network.from_samples(0 * H, **OPTIONS)


@pytest.mark.parametrize("spread", ["ASD_varphi", "ASDdeg"])
def test_a_workspace_with_an_angular_spread_but_no_covariances(tmp_path, spread):
    workspace = FREE | {spread: 15, "N": FREE["R"].shape[0]}
    whole = lo.load_network(saved(tmp_path / "a.mat", **workspace))
    del workspace["R"]
    with pytest.warns(lo.LsfdWarning, match=f"{spread} looks like an angular spread"):
        cleared = lo.load_network(saved(tmp_path / "a.mat", **workspace))
    close(cleared.gain, whole.gain, 1e-6)
    assert lo.load_network(tmp_path / "a.mat", antennas=1).antennas == 1
