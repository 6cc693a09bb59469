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
from lsfd_opt.files.arrays.mat_classes import KIND, add_cell, add_variable
from lsfd_opt.files.reading import opening
from lsfd_opt.files.variables import Variables
from lsfd_opt.inputs import Array

# The major versions that SciPy reports. That of v5 to v7 lies between them.
_V4 = 0
_V73 = 2
_HEADER_BYTES = 128
# A variable starts with a tag of two words: its type, and the length of what follows.
_WORD_BYTES = 4
_TAG_BYTES = 2 * _WORD_BYTES
_COMPRESSED_TYPE = 15
# Enough of a variable's bytes for its name and shape.
_PEEK_BYTES = 2**12
# A struct or a cell array as read from the file, unpacked and converted.
_COPIES_OF_A_CONTAINER = 4
# Newer SciPy warns unless a sparse type is chosen, and older SciPy has no such argument.
_SPARSE_TYPE = {"spmatrix": False} if "spmatrix" in inspect.signature(io.loadmat).parameters else {}


def mat_variables(path: Path) -> Variables:
    """List the variables, without loading any."""
    with opening(path, *KIND), path.open("rb") as file:
        version = io.matlab.matfile_version(file)[0]
        if version == _V73:
            from lsfd_opt.files.arrays.mat_hdf5 import mat_hdf5_variables  # Only this needs h5py.

            return mat_hdf5_variables(path)
        if version == _V4:
            spans = {}
            listed = io.whosmat(file)
        else:
            spans = _spans(file, path.stat().st_size)
            listed = list(spans)
    place = {name: span for (name, _, _), span in spans.items()}
    held: dict[str, Any] = {}  # The contents of opened structs and cells.

    def load(name: str) -> Any:
        with opening(path, *KIND), path.open("rb") as file:
            source = _alone(file, *place[name]) if place else file
            value = io.loadmat(source, variable_names=[name], **_SPARSE_TYPE)[name]
            if isinstance(value, str):  # SciPy's report of a variable that it could not read.
                raise ValueError(value)
            return value

    def read(name: str) -> Array:
        value = held[name] if name in held else load(name)
        if name in found.cells:
            return np.array([_dense(entry) for entry in value.flat]).reshape(found.shapes[name])
        return _dense(value)

    def open_container(name: str) -> None:
        with opening(path, *KIND), path.open("rb") as file:
            size = _COPIES_OF_A_CONTAINER * _unpacked_size(file, *place[name])
        memory.require(size, f"Reading {name}", "Save the parts that you need as variables")
        whole = load(name)
        contents = {name: whole} if _class_of(whole) == "cell" else _fields(name, whole)
        for field, value in contents.items():
            held[field] = value
            add_variable(found, field, value.shape, _class_of(value))
            if _class_of(value) == "cell" and value.size:
                entries = {(entry.shape, _class_of(entry)) for entry in value.flat}
                add_cell(found, field, value.shape, entries)

    found = Variables(str(path), {}, read, start=1)
    for name, shape, kind in listed:
        add_variable(found, name, shape, kind)
        if (kind == "struct" and shape == (1, 1)) or (kind == "cell" and all(shape)):
            found.unopened[name] = functools.partial(open_container, name)
    return found


def _dense(value: Any) -> Array:
    return np.asarray(value.toarray() if sparse.issparse(value) else value)


def _class_of(value: Any) -> str:
    """The MATLAB class of what SciPy has loaded, with "double" for any numbers."""
    if sparse.issparse(value) or value.dtype.kind in "biufc":
        return "double"
    if type(value) is not np.ndarray:
        return "object"
    # SciPy gives a struct without fields as an array of None.
    if value.dtype.names or (value.size and value.flat[0] is None):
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
    file.seek(_HEADER_BYTES - 2)
    return "little" if file.read(2) == b"IM" else "big"


def _unpacked_size(file: BinaryIO, start: int, length: int) -> int:
    """A variable's bytes. Once unpacked, a compressed one starts with a tag of its own."""
    order = _byte_order(file)
    file.seek(start)
    head = file.read(_PEEK_BYTES)
    if int.from_bytes(head[:_WORD_BYTES], order) != _COMPRESSED_TYPE:
        return length
    tag = zlib.decompressobj().decompress(head[_TAG_BYTES:], _TAG_BYTES)
    return int.from_bytes(tag[_WORD_BYTES:], order)


def _spans(file: BinaryIO, size: int) -> dict[tuple[str, tuple[int, ...], str], tuple[int, int]]:
    """Each variable's name, shape and class, with its start and length in the file.

    Listing them one by one gets past MATLAB objects, on which SciPy fails, and finds a cut-off end.
    """
    order = _byte_order(file)
    spans = {}
    start = _HEADER_BYTES
    while start < size:
        file.seek(start + _WORD_BYTES)
        length = _TAG_BYTES + int.from_bytes(file.read(_WORD_BYTES), order)
        if start + length > size or length == _TAG_BYTES:
            raise EOFError
        with contextlib.suppress(TypeError):  # An object has no shape.
            head = _alone(file, start, min(length, _PEEK_BYTES))
            entry = io.whosmat(head)[0]
            spans[entry] = (start, length)
        start += length
    return spans


def _alone(file: BinaryIO, start: int, length: int) -> BytesIO:
    """A file in memory that holds only these bytes after its header."""
    file.seek(0)
    header = file.read(_HEADER_BYTES)
    file.seek(start)
    return BytesIO(header + file.read(length))
