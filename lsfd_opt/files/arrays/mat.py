"""Numeric variables from a MATLAB file, v4 to v7.3, with MATLAB's own axis order."""

import contextlib
import functools
import inspect
import zlib
from io import BytesIO
from pathlib import Path
from typing import Any, BinaryIO, Literal

import numpy as np
from scipy import io, sparse

from lsfd_opt import memory
from lsfd_opt.files.reading import opening
from lsfd_opt.files.variables import Variables
from lsfd_opt.inputs import Array

_KIND = "a MATLAB file", "Save it again with -v7 or -v7.3"
_NUMERIC = ("double", "single", "logical", "sparse", "int", "uint")
_HEADER = 128
# Enough of a variable's bytes for its name and shape.
_PEEK = 2**12
_COMPRESSED = 15
# A struct as read from the file, unpacked and converted.
_COPIES_OF_A_STRUCT = 4
# Newer SciPy warns unless a sparse type is chosen, and older SciPy has no such argument.
_SPARSE_TYPE = {"spmatrix": False} if "spmatrix" in inspect.signature(io.loadmat).parameters else {}


def mat_variables(path: Path) -> Variables:
    with opening(path, *_KIND), path.open("rb") as file:
        version = io.matlab.matfile_version(file)[0]
        if version == 2:
            return _hdf5_variables(path)
        spans = _spans(file, path.stat().st_size) if version == 1 else {}
        listed = io.whosmat(file) if version == 0 else list(spans)
    place = {entry[0]: span for entry, span in spans.items()}
    fields: dict[str, Any] = {}

    def load(name: str) -> Any:
        with opening(path, *_KIND), path.open("rb") as file:
            source = _alone(file, *place[name]) if place else file
            value = io.loadmat(source, variable_names=[name], **_SPARSE_TYPE)[name]
            if isinstance(value, str):  # SciPy's report of a variable that it could not read.
                raise ValueError(value)
            return value

    def read(name: str) -> Array:
        value = fields[name] if name in fields else load(name)
        return np.asarray(value.toarray() if sparse.issparse(value) else value)

    def open_struct(name: str) -> None:
        with opening(path, *_KIND), path.open("rb") as file:
            size = _COPIES_OF_A_STRUCT * _unpacked_size(file, *place[name])
        memory.require(size, f"Reading {name}", "Save the fields that you need as variables")
        for field, value in _fields(name, load(name)).items():
            fields[field] = value
            _add(found, field, value.shape, _class_of(value))

    found = Variables(str(path), {}, read, start=1)
    for name, shape, kind in listed:
        _add(found, name, shape, kind)
        if kind == "struct" and shape == (1, 1):
            found.structs[name] = functools.partial(open_struct, name)
    return found


def _add(found: Variables, name: str, shape: tuple[int, ...], kind: str) -> None:
    """Enter a variable of this MATLAB class."""
    shape = tuple(map(int, shape))
    if not all(shape):
        found.others[name] = "empty"
    elif kind.startswith(_NUMERIC):
        found.shapes[name] = shape
    elif kind == "struct" and shape == (1, 1):
        found.others[name] = "a struct"
    elif kind in ("struct", "cell"):
        found.others[name] = f"a {kind} array {shape}"
    else:
        found.others[name] = "text" if kind == "char" else "an object"


def _class_of(value: Any) -> str:
    """The MATLAB class of what SciPy has loaded, with "double" for any numbers."""
    if sparse.issparse(value) or value.dtype.kind in "biufc":
        return "double"
    if type(value) is not np.ndarray:
        return "object"
    if value.dtype.names:
        return "struct"
    return "cell" if value.dtype.kind == "O" else "char"


def _fields(name: str, struct: Any) -> dict[str, Any]:
    """A struct's fields by their full names, and those of the structs in it."""
    fields = {}
    for field in struct.dtype.names or ():
        value = struct[0, 0][field]
        fields[f"{name}.{field}"] = value
        if _class_of(value) == "struct" and value.shape == (1, 1):
            fields |= _fields(f"{name}.{field}", value)
    return fields


def _byte_order(file: BinaryIO) -> Literal["little", "big"]:
    file.seek(_HEADER - 2)
    return "little" if file.read(2) == b"IM" else "big"


def _unpacked_size(file: BinaryIO, start: int, length: int) -> int:
    """A variable starts with its type and its length, of four bytes each, also once unpacked."""
    order = _byte_order(file)
    file.seek(start)
    head = file.read(_PEEK)
    if int.from_bytes(head[:4], order) != _COMPRESSED:
        return length
    return int.from_bytes(zlib.decompressobj().decompress(head[8:], 8)[4:], order)


def _spans(file: BinaryIO, size: int) -> dict[tuple[str, tuple[int, ...], str], tuple[int, int]]:
    """Each variable's name, shape and class, with its start and length in the file.

    Listing them one by one gets past MATLAB objects, on which SciPy fails, and finds a cut-off end.
    """
    order = _byte_order(file)
    spans = {}
    start = _HEADER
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


def _hdf5_variables(path: Path) -> Variables:
    import h5py

    def read(name: str) -> Array:
        with opening(path, *_KIND):
            return _read_hdf5(path, name)

    def open_struct(name: str) -> None:
        with opening(path, *_KIND), h5py.File(path, "r") as file:
            _add_members(found, file[name], f"{name}.", seen={file[name]})

    found = Variables(str(path), {}, read, start=1)
    with h5py.File(path, "r") as file:
        for name in file:
            if not name.startswith("#"):  # MATLAB keeps the contents of cells under #refs#.
                _add(found, name, *_shape_and_class(_own(file, name)))
            if found.others.get(name) == "a struct":
                found.structs[name] = functools.partial(open_struct, name)
    return found


def _add_members(found: Variables, group: Any, prefix: str, seen: set[Any]) -> None:
    for field in group:
        item = _own(group, field)
        _add(found, prefix + field, *_shape_and_class(item))
        if found.others.get(prefix + field) == "a struct" and item not in seen:
            seen.add(item)
            _add_members(found, item, f"{prefix}{field}.", seen)


def _shape_and_class(item: Any) -> tuple[tuple[int, ...], str]:
    import h5py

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
    import h5py

    item = group[name] if isinstance(group.get(name, getlink=True), h5py.HardLink) else None
    return None if isinstance(item, h5py.Dataset) and (item.external or item.is_virtual) else item


def _read_hdf5(path: Path, name: str) -> Array:
    import h5py

    def values(dataset: Any, count: Any = ()) -> Array:
        x = np.asarray(dataset[count])
        return x["real"] + 1j * x["imag"] if x.dtype.names else x

    with h5py.File(path, "r") as file:
        item = file[name.replace(".", "/")]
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
