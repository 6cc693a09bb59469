"""The arrays of an HDF5 file. It may point to other files, of which nothing is ever read."""

import math
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from lsfd_opt import memory
from lsfd_opt.files.reading import opening
from lsfd_opt.files.variables import Variables, complex_from
from lsfd_opt.inputs import Array

_KIND = "an HDF5 file"
# Programs other than h5py store a complex number as a record with these two fields.
_PARTS = (("real", "imag"), ("re", "im"))


def hdf5_variables(path: Path) -> Variables:
    """List the datasets, without loading any. The one at /group/h is named group.h."""
    places: dict[str, str] = {}

    def read(name: str) -> Array:
        with opening(path, _KIND), h5py.File(path, "r") as file:
            return values(file[places[name]])

    found = Variables(str(path), {}, read)
    with opening(path, _KIND), h5py.File(path, "r") as file:
        groups = [("", file)]
        seen = {file}  # Groups can hold each other in a circle.
        while groups:
            prefix, group = groups.pop()
            for key in group:
                place = f"{prefix}{key}"
                item = own_member(group, key)
                if not isinstance(item, h5py.Group):
                    name = place.replace("/", ".")
                    places[name] = place
                    _add_dataset(found, name, item)
                elif item not in seen:
                    seen.add(item)
                    groups.append((f"{place}/", item))
    return found


def _add_dataset(found: Variables, name: str, item: Any) -> None:
    if name in found or name in found.others:
        found.shapes.pop(name, None)
        found.others[name] = "the name of two datasets"
    elif item is None:
        found.others[name] = "a link to data that is stored elsewhere"
    elif not (isinstance(item, h5py.Dataset) and holds_numbers(item)):
        found.others[name] = "text or another kind of object"
    elif not item.size:
        found.others[name] = "empty"
    else:
        found.shapes[name] = item.shape
        if item.dtype == np.complex64:
            found.single.add(name)


def own_member(group: Any, name: str) -> Any:
    """None for links and external storage, which would read from other files."""
    if not isinstance(group.get(name, getlink=True), h5py.HardLink):
        return None
    return if_inside(group[name])


def if_inside(item: Any) -> Any:
    is_outside = isinstance(item, h5py.Dataset) and (item.external or item.is_virtual)
    return None if is_outside else item


def holds_numbers(dataset: Any) -> bool:
    dtype = dataset.dtype
    if dtype.names in _PARTS:
        return all(dtype[part].kind in "iuf" for part in dtype.names)
    return bool(dtype.kind in "biufc")


def values(dataset: Any, entries: Any = ()) -> Array:
    """A dataset's numbers, with records of two parts made complex."""
    # A compressed dataset is unpacked in whole chunks, which may be far larger than itself.
    chunk_bytes = math.prod(dataset.chunks or ()) * dataset.dtype.itemsize
    memory.require(chunk_bytes, f"Unpacking {dataset.name}", "Save it in smaller chunks")
    stored = np.asarray(dataset[entries])
    if not stored.dtype.names:
        return stored
    real, imaginary = (stored[part] for part in stored.dtype.names)
    return complex_from(real, imaginary)
