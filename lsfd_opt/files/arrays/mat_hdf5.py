"""MATLAB's v7.3 files, which are HDF5 with the axes in reverse order."""

import functools
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from lsfd_opt.files.arrays.mat_classes import KIND, add_variable
from lsfd_opt.files.reading import opening
from lsfd_opt.files.variables import Variables
from lsfd_opt.inputs import Array


def hdf5_variables(path: Path) -> Variables:
    """List the variables, without loading any."""

    def read(name: str) -> Array:
        with opening(path, *KIND):
            return _read_hdf5(path, name)

    def open_struct(name: str) -> None:
        with opening(path, *KIND), h5py.File(path, "r") as file:
            _add_members(found, file[name], f"{name}.", seen={file[name]})

    found = Variables(str(path), {}, read, start=1)
    with h5py.File(path, "r") as file:
        for name in file:
            if not name.startswith("#"):  # MATLAB keeps the contents of cells under #refs#.
                add_variable(found, name, *_shape_and_class(_own(file, name)))
            if found.others.get(name) == "a struct":
                found.structs[name] = functools.partial(open_struct, name)
    return found


def _add_members(found: Variables, group: Any, prefix: str, seen: set[Any]) -> None:
    """Enter a struct's fields, and those of the structs in it. `seen` stops a circle of links."""
    for field in group:
        item = _own(group, field)
        add_variable(found, prefix + field, *_shape_and_class(item))
        if found.others.get(prefix + field) == "a struct" and item not in seen:
            seen.add(item)
            _add_members(found, item, f"{prefix}{field}.", seen)


def _shape_and_class(item: Any) -> tuple[tuple[int, ...], str]:
    if item is None:
        return (1, 1), "object"
    kind = item.attrs.get("MATLAB_class", "double")
    kind = kind.decode() if isinstance(kind, bytes) else kind
    if item.attrs.get("MATLAB_empty"):
        return (0, 0), kind
    if "MATLAB_sparse" in item.attrs:
        return (int(item.attrs["MATLAB_sparse"]), len(_own(item, "jc")) - 1), kind
    if not isinstance(item, h5py.Dataset):
        return (1, 1), "struct" if kind == "struct" else "object"
    shape = item.shape[::-1] or (1, 1)
    if item.dtype.kind in "biufc" or item.dtype.names == ("real", "imag"):
        return shape, kind
    return shape, "cell"  # Each field of a struct array is stored like one, too.


def _own(group: Any, name: str) -> Any:
    """None for links and external storage, which would read from other files."""
    if not isinstance(group.get(name, getlink=True), h5py.HardLink):
        return None
    item = group[name]
    if isinstance(item, h5py.Dataset) and (item.external or item.is_virtual):
        return None
    return item


def _read_hdf5(path: Path, name: str) -> Array:
    with h5py.File(path, "r") as file:
        item = file[name.replace(".", "/")]
        if isinstance(item, h5py.Dataset):
            return np.atleast_2d(_values(item).T)
        return _dense(item)


def _values(dataset: Any, part: Any = ()) -> Array:
    """A complex array is stored as pairs of real and imag."""
    stored = np.asarray(dataset[part])
    if not stored.dtype.names:
        return stored
    is_single = stored["real"].dtype == np.float32
    values = np.empty(stored.shape, np.complex64 if is_single else np.complex128)
    values.real = stored["real"]
    values.imag = stored["imag"]
    return values


def _dense(group: Any) -> Array:
    """A sparse matrix has its entries in data, their rows in ir, and each column's start in jc."""
    column_starts = _values(_own(group, "jc")).astype(int)
    column_count = len(column_starts) - 1
    entry_count = column_starts[-1]
    dense = np.zeros((int(group.attrs["MATLAB_sparse"]), column_count))
    if not 0 < entry_count <= dense.size:  # MATLAB stores no entries for an all-zero matrix.
        return dense
    entries = _values(_own(group, "data"), slice(entry_count))
    rows = _values(_own(group, "ir"), slice(entry_count)).astype(int)
    columns = np.repeat(np.arange(column_count), np.diff(column_starts))
    dense = dense.astype(np.result_type(entries, float))
    dense[rows, columns] = entries
    return dense
