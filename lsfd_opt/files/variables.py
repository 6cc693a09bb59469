"""A file's numeric arrays by name, each loaded only when it is asked for."""

import math
import zipfile
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy

from lsfd_opt import inputs, memory
from lsfd_opt.errors import InputError
from lsfd_opt.files.reading import opening
from lsfd_opt.inputs import Array

# The array as read, reordered, scaled and checked, at 16 bytes an entry.
_BYTES_PER_ENTRY = 64
_NPZ = "a NumPy file of numeric arrays"


@dataclass
class Variables:
    """The name of a file's only array, in .npy or text, is "".

    Attributes:
        shapes: of the numeric variables. `others` names the rest.
        start: what the file's indices count from by custom.
        labels: for a matrix as text, its corner cell, row labels and column labels.
    """

    where: str
    shapes: dict[str, tuple[int, ...]]
    reader: Callable[[str], Array]
    others: set[str] = field(default_factory=set)
    start: int = 0
    labels: tuple[str, tuple[str, ...], tuple[str, ...]] = ("", (), ())
    _loaded: dict[str, Array] = field(default_factory=dict)

    def __contains__(self, name: str) -> bool:
        return name in self.shapes

    def __getitem__(self, name: str) -> Array:
        if name in self.others:
            raise InputError(f"{name} is empty or no full numeric array. Save it as one.")
        if name and set(self.shapes) == {""}:
            raise InputError(
                f"It holds one array, without a name. Leave out {name!r} before the colon."
            )
        if name not in self._loaded:
            size = _BYTES_PER_ENTRY * self.size(inputs.choice("variable", name, self.shapes))
            memory.require(size, f"Reading {name}", "Save fewer set-ups, or smaller ones")
            self._loaded[name] = self.reader(name)
        return self._loaded[name]

    def size(self, name: str) -> int:
        return math.prod(self.shapes[name])

    def scalar(self, name: str) -> float | None:
        """The variable's value, if it is one finite real number."""
        if name not in self or self.size(name) != 1 or self[name].dtype.kind == "c":
            return None
        return float(self[name].item()) if np.isfinite(self[name]).all() else None

    def count(self, name: str) -> int | None:
        """The same, if it is a whole number from 1."""
        value = self.scalar(name)
        return int(value) if value and value > 0 and value.is_integer() else None


def numpy_variables(path: Path) -> Variables:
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
            members = [name[:-4] for name in archive.namelist() if name.endswith(".npy")]
    headers = {name: visit(name, _header) for name in members}
    shapes = {
        k: shape for k, (shape, kind) in headers.items() if kind.kind in "biufc" and all(shape)
    }
    return Variables(
        str(path), shapes, lambda name: visit(name, _array), set(headers) - set(shapes)
    )


def read_arrays(path: Path, fix: str = "Save it again") -> dict[str, Array]:
    """Every array of a .npz file, sized up before it is loaded."""
    with opening(path, _NPZ, fix), zipfile.ZipFile(path) as archive:
        size = 0
        for name in archive.namelist():
            with archive.open(name) as member:
                shape, dtype = _header(member)
                size += math.prod(shape) * (dtype.itemsize + 20)
        memory.require(size, f"Reading {path}", "Use a smaller file")
        arrays = {}
        for name in archive.namelist():
            with archive.open(name) as member:
                arrays[name.removesuffix(".npy")] = _array(member)
        return arrays


def _header(file: IO[bytes]) -> tuple[tuple[int, ...], np.dtype[Any]]:
    old = npy.read_magic(file) == (1, 0)
    shape, _, dtype = (npy.read_array_header_1_0 if old else npy.read_array_header_2_0)(file)
    return shape, dtype


def _array(file: IO[bytes]) -> Array:
    return npy.read_array(file, allow_pickle=False)
