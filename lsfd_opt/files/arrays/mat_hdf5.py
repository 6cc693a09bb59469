"""MATLAB's v7.3 files, which are HDF5 with the axes in reverse order."""

import functools
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from lsfd_opt.files.arrays.hdf5 import holds_numbers, if_inside, own_member, values
from lsfd_opt.files.arrays.mat_classes import KIND, add_cell, add_variable
from lsfd_opt.files.reading import opening
from lsfd_opt.files.variables import Variables
from lsfd_opt.inputs import Array


def mat_hdf5_variables(path: Path) -> Variables:
    """List the variables, without loading any."""

    def read(name: str) -> Array:
        with opening(path, *KIND), h5py.File(path, "r") as file:
            item = file[name.replace(".", "/")]
            if name in found.cells:
                return np.array(list(map(_matrix, _entries(item)))).reshape(found.shapes[name])
            return _matrix(item)

    def open_container(name: str) -> None:
        with opening(path, *KIND), h5py.File(path, "r") as file:
            _add_contents(found, file[name], name, seen=set())

    found = Variables(str(path), {}, read, start=1)
    with h5py.File(path, "r") as file:
        for name in file:
            if not name.startswith("#"):  # MATLAB keeps the contents of cells under #refs#.
                add_variable(found, name, *_shape_and_class(own_member(file, name)))
            if found.others.get(name, "").startswith(("a struct", "a cell")):
                found.unopened[name] = functools.partial(open_container, name)
    return found


def _add_contents(found: Variables, item: Any, name: str, seen: set[Any]) -> None:
    """Enter a cell's matrices, or a struct's fields and theirs. `seen` stops a circle of links."""
    kind = found.others.get(name, "")
    if kind.startswith("a cell") and isinstance(item, h5py.Dataset):
        if h5py.check_ref_dtype(item.dtype):
            entries = set(map(_shape_and_class, _entries(item)))
            add_cell(found, name, _shape_and_class(item)[0], entries)
    elif kind == "a struct" and item not in seen:
        seen.add(item)
        for field in item:
            member = own_member(item, field)
            add_variable(found, f"{name}.{field}", *_shape_and_class(member))
            _add_contents(found, member, f"{name}.{field}", seen)


def _entries(cell: Any) -> list[Any]:
    """A cell array holds references to its entries. They come in C order of MATLAB's axes."""
    return [if_inside(cell.file[reference]) for reference in cell[()].T.flat]


def _shape_and_class(item: Any) -> tuple[tuple[int, ...], str]:
    if item is None:
        return (1, 1), "object"
    kind = item.attrs.get("MATLAB_class", "double")
    kind = kind.decode() if isinstance(kind, bytes) else kind
    if item.attrs.get("MATLAB_empty"):
        return (0, 0), kind
    if "MATLAB_sparse" in item.attrs:
        return (int(item.attrs["MATLAB_sparse"]), len(own_member(item, "jc")) - 1), kind
    if not isinstance(item, h5py.Dataset):
        return (1, 1), "struct" if kind == "struct" else "object"
    shape = item.shape[::-1] or (1, 1)
    if holds_numbers(item):
        return shape, kind
    return shape, "cell"  # Each field of a struct array is stored like one, too.


def _matrix(item: Any) -> Array:
    return np.atleast_2d(values(item).T) if isinstance(item, h5py.Dataset) else _dense(item)


def _dense(group: Any) -> Array:
    """A sparse matrix has its entries in data, their rows in ir, and each column's start in jc."""
    column_starts = values(own_member(group, "jc")).astype(int)
    column_count = len(column_starts) - 1
    entry_count = column_starts[-1]
    dense = np.zeros((int(group.attrs["MATLAB_sparse"]), column_count))
    if not 0 < entry_count <= dense.size:  # MATLAB stores no entries for an all-zero matrix.
        return dense
    entries = values(own_member(group, "data"), slice(entry_count))
    rows = values(own_member(group, "ir"), slice(entry_count)).astype(int)
    columns = np.repeat(np.arange(column_count), np.diff(column_starts))
    dense = dense.astype(np.result_type(entries, float))
    dense[rows, columns] = entries
    return dense
