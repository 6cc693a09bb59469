"""The arrays of .npy and .npz files. Nothing in them is unpickled."""

import math
import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy

from lsfd_opt import memory
from lsfd_opt.files.reading import opening
from lsfd_opt.files.variables import Variables
from lsfd_opt.inputs import Array

# Beside the array itself, an entry is converted and checked.
_EXTRA_BYTES_PER_ENTRY = 20
_NPZ = "a NumPy file of numeric arrays"


def numpy_variables(path: Path) -> Variables:
    """List a file's arrays from their headers, without loading any."""

    def visit(name: str, action: Callable[[IO[bytes]], Any]) -> Any:
        with opening(path, _NPZ):
            if path.suffix.lower() == ".npy":
                with path.open("rb") as file:
                    return action(file)
            with zipfile.ZipFile(path) as archive, archive.open(f"{name}.npy") as member:
                return action(member)

    members = [""]
    if path.suffix.lower() == ".npz":
        with opening(path, _NPZ), zipfile.ZipFile(path) as archive:
            files = [name for name in archive.namelist() if name.endswith(".npy")]
        members = [name.removesuffix(".npy") for name in files]
    found = Variables(str(path), {}, lambda name: visit(name, _array))
    for name in members:
        shape, dtype = visit(name, _header)
        if not all(shape):
            found.others[name] = "empty"
        elif dtype.kind in "biufc":
            found.shapes[name] = shape
            if dtype == np.complex64:
                found.single.add(name)
        else:
            found.others[name] = "text" if dtype.kind in "SU" else f"an array of objects {shape}"
    return found


def read_arrays(path: Path, fix: str = "Save it again") -> dict[str, Array]:
    """Every array of a .npz file, sized up before it is loaded."""
    with opening(path, _NPZ, fix), zipfile.ZipFile(path) as archive:
        size = 0
        for name in archive.namelist():
            with archive.open(name) as member:
                shape, dtype = _header(member)
                size += math.prod(shape) * (dtype.itemsize + _EXTRA_BYTES_PER_ENTRY)
        memory.require(size, f"Reading {path}", "Use a smaller file")
        arrays = {}
        for name in archive.namelist():
            with archive.open(name) as member:
                arrays[name.removesuffix(".npy")] = _array(member)
        return arrays


def _header(file: IO[bytes]) -> tuple[tuple[int, ...], np.dtype[Any]]:
    if npy.read_magic(file) == (1, 0):
        shape, _, dtype = npy.read_array_header_1_0(file)
    else:
        shape, _, dtype = npy.read_array_header_2_0(file)
    return shape, dtype


def _array(file: IO[bytes]) -> Array:
    return npy.read_array(file, allow_pickle=False)
