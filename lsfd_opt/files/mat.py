"""Numeric variables from a MATLAB file, v4 to v7.3, with MATLAB's own axis order."""

import math
import warnings
from collections.abc import Collection, Iterable
from pathlib import Path
from typing import Any, BinaryIO, Literal

import numpy as np
from scipy import io, sparse

from lsfd_opt import memory
from lsfd_opt.errors import InputError
from lsfd_opt.files.reading import opening
from lsfd_opt.inputs import Array

# The array as read, reordered, scaled and checked, at 16 bytes an entry.
_BYTES_PER_ENTRY = 64


def read_variables(path: Path, names: Collection[str]) -> dict[str, Array]:
    """Those of `names` that the file holds. Other variables are never loaded."""
    found: dict[str, Any]
    with opening(path, "a MATLAB file", "Save it again with -v7 or -v7.3"), path.open("rb") as file:
        if io.matlab.matfile_version(file)[0] == 2:
            found = _read_hdf5(path, names)
        else:
            shapes = {name: shape for name, shape, _ in io.whosmat(file) if name in names}
            _require(path, shapes.values())
            _check_complete(file, path.stat().st_size)
            with warnings.catch_warnings():
                warnings.simplefilter("error", io.matlab.MatReadWarning)
                # Either sparse type will do, and older SciPy has no argument to choose one.
                warnings.filterwarnings("ignore", message=".*default value for `spmatrix`")
                loaded = io.loadmat(file, variable_names=list(shapes))
            found = {name: loaded[name] for name in shapes}
    found = {
        name: sparse.coo_array(x).toarray() if sparse.issparse(x) else x
        for name, x in found.items()
    }
    for name, value in found.items():
        if not isinstance(value, np.ndarray) or value.dtype.kind not in "biufc" or not value.size:
            raise _not_numeric(path, name)
    return found


def _check_complete(file: BinaryIO, size: int) -> None:
    """SciPy takes a file cut inside a variable that it skips for one with fewer variables."""
    if io.matlab.matfile_version(file)[0] == 0:
        return
    file.seek(126)
    order: Literal["little", "big"] = "little" if file.read(2) == b"IM" else "big"
    end = 128
    while end < size:
        file.seek(end + 4)
        end += 8 + int.from_bytes(file.read(4), order)
    if end > size:
        raise EOFError
    file.seek(0)


def _read_hdf5(path: Path, names: Collection[str]) -> dict[str, Array]:
    import h5py

    with h5py.File(path, "r") as file:
        datasets = {}
        for name in filter(set(file).__contains__, names):
            # Links and external storage would read from other files.
            own = isinstance(file.get(name, getlink=True), h5py.HardLink)
            item = file[name] if own else None
            if not isinstance(item, h5py.Dataset) or item.external or item.is_virtual:
                raise _not_numeric(path, name)
            if item.attrs.get("MATLAB_empty") or item.attrs.get("MATLAB_class") == b"char":
                raise _not_numeric(path, name)
            datasets[name] = item
        _require(path, [item.shape for item in datasets.values()])
        found = {name: np.asarray(item[()]).T for name, item in datasets.items()}
    return {name: x["real"] + 1j * x["imag"] if x.dtype.names else x for name, x in found.items()}


def _require(path: Path, shapes: Iterable[tuple[int, ...]]) -> None:
    size = _BYTES_PER_ENTRY * sum(math.prod(map(int, shape)) for shape in shapes)
    memory.require(size, f"Reading {path}", "Save one set-up, or a smaller one")


def _not_numeric(path: Path, name: str) -> InputError:
    return InputError(f"{path}: {name} is empty or no full numeric array. Save it as one.")
