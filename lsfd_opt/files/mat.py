"""Numeric variables from a MATLAB file, v4 to v7.3, with MATLAB's own axis order."""

import contextlib
import warnings
from io import BytesIO
from pathlib import Path
from typing import Any, BinaryIO, Literal

import numpy as np
from scipy import io, sparse

from lsfd_opt.files.reading import opening
from lsfd_opt.files.variables import Variables
from lsfd_opt.inputs import Array

_KIND = "a MATLAB file", "Save it again with -v7 or -v7.3"
_NUMERIC = ("double", "single", "logical", "sparse", "int", "uint")
_HEADER, _PEEK = 128, 2**12


def mat_variables(path: Path) -> Variables:
    with opening(path, *_KIND), path.open("rb") as file:
        version = io.matlab.matfile_version(file)[0]
        spans = _spans(file, path.stat().st_size) if version == 1 else {}
        if version == 2:
            found = _list_hdf5(path)
        else:
            listed = io.whosmat(file) if version == 0 else spans
            found = {name: shape * kind.startswith(_NUMERIC) for name, shape, kind in listed}
    place = {entry[0]: span for entry, span in spans.items()}

    def read(name: str) -> Array:
        with opening(path, *_KIND), path.open("rb") as file, warnings.catch_warnings():
            warnings.simplefilter("error", io.matlab.MatReadWarning)
            # Either sparse type will do, and older SciPy has no argument to choose one.
            warnings.filterwarnings("ignore", message=".*default value for `spmatrix`")
            if version == 2:
                return _read_hdf5(path, name)
            source = _alone(file, *place[name]) if place else file
            value = io.loadmat(source, variable_names=[name])[name]
            return np.asarray(value.toarray() if sparse.issparse(value) else value)

    shapes = {name: tuple(map(int, shape)) for name, shape in found.items() if shape and all(shape)}
    return Variables(str(path), shapes, read, set(found) - set(shapes), start=1)


def _spans(file: BinaryIO, size: int) -> dict[tuple[str, tuple[int, ...], str], tuple[int, int]]:
    """Each variable's name, shape and class, with its start and length in the file.

    Listing them one by one gets past MATLAB objects, on which SciPy fails, and finds a cut-off end.
    """
    file.seek(_HEADER - 2)
    order: Literal["little", "big"] = "little" if file.read(2) == b"IM" else "big"
    spans, start = {}, _HEADER
    while start < size:
        file.seek(start + 4)
        length = 8 + int.from_bytes(file.read(4), order)
        if start + length > size or length == 8:
            raise EOFError
        with contextlib.suppress(TypeError):  # An object has no shape.
            spans[io.whosmat(_alone(file, start, min(length, _PEEK)))[0]] = start, length
        start += length
    return spans


def _alone(file: BinaryIO, start: int, length: int) -> BytesIO:
    file.seek(0)
    header = file.read(_HEADER)
    file.seek(start)
    return BytesIO(header + file.read(length))


def _list_hdf5(path: Path) -> dict[str, tuple[int, ...]]:
    """Shapes, empty for what is not numeric."""
    import h5py

    found: dict[str, tuple[int, ...]] = {}
    with h5py.File(path, "r") as file:
        for name in file:
            item, found[name] = _own(file, name), ()
            if item is None or item.attrs.get("MATLAB_empty"):
                continue
            kind = item.attrs.get("MATLAB_class", "double")
            if not (kind.decode() if isinstance(kind, bytes) else kind).startswith(_NUMERIC):
                continue
            if isinstance(item, h5py.Dataset):
                numeric = item.dtype.kind in "biufc" or item.dtype.names == ("real", "imag")
                found[name] = (item.shape[::-1] or (1, 1)) * numeric
            elif "MATLAB_sparse" in item.attrs:
                found[name] = int(item.attrs["MATLAB_sparse"]), len(_own(item, "jc")) - 1
    return found


def _own(group: Any, name: str) -> Any:
    """None for links and external storage, which would read from other files."""
    import h5py

    item = group[name] if isinstance(group.get(name, getlink=True), h5py.HardLink) else None
    return None if isinstance(item, h5py.Dataset) and (item.external or item.is_virtual) else item


def _read_hdf5(path: Path, name: str) -> Array:
    import h5py

    def values(dataset: Any, count: Any = ()) -> Array:
        x = np.asarray(dataset[count])
        return x["real"] + 1j * x["imag"] if x.dtype.names else x

    with h5py.File(path, "r") as file:
        item = file[name]
        if isinstance(item, h5py.Dataset):
            return np.atleast_2d(values(item).T)
        ends = values(_own(item, "jc")).astype(int)
        dense = np.zeros((int(item.attrs["MATLAB_sparse"]), len(ends) - 1))
        if not 0 < ends[-1] <= dense.size:  # MATLAB stores no entries for an all-zero matrix.
            return dense
        data, rows = (values(_own(item, part), slice(ends[-1])) for part in ("data", "ir"))
        dense = dense.astype(np.result_type(data, float))
        dense[rows.astype(int), np.repeat(np.arange(len(ends) - 1), np.diff(ends))] = data
        return dense
