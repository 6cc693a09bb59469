"""A file's numeric arrays by name, each loaded only when it is asked for."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from lsfd_opt import inputs, memory
from lsfd_opt.errors import InputError
from lsfd_opt.inputs import Array

# The array as read, reordered, scaled and checked.
_COPIES = 4
# Most arrays are converted to double precision. Channel samples keep theirs.
_BYTES_PER_ENTRY = 16
_BYTES_PER_SINGLE_ENTRY = 8


class MatrixLabels(NamedTuple):
    """Of a matrix as text. Each is empty if the file does not give it."""

    rows: tuple[str, ...] = ()
    columns: tuple[str, ...] = ()


@dataclass
class Variables:
    """The name of a file's only array, in .npy or text, is "". A struct's field is `net.gain`.

    `re+im` is the complex array whose parts are in the two variables `re` and `im`.

    Attributes:
        shapes: of the numeric variables.
        others: what each of the rest is, such as "a cell array (1, 2)".
        single: the variables that are known to be complex in single precision.
        start: what the file's indices count from by custom.
        unopened: for each struct or cell array not yet opened, a function that adds its contents.
        cells: the variables that are cell arrays of matrices of one shape, joined into one array.
    """

    where: str
    shapes: dict[str, tuple[int, ...]]
    reader: Callable[[str], Array]
    others: dict[str, str] = field(default_factory=dict)
    single: set[str] = field(default_factory=set)
    start: int = 0
    labels: MatrixLabels = field(default_factory=MatrixLabels)
    unopened: dict[str, Callable[[], None]] = field(default_factory=dict)
    cells: set[str] = field(default_factory=set)
    _loaded: dict[str, Array] = field(default_factory=dict)

    @property
    def is_matlab(self) -> bool:
        """Only MATLAB counts from 1."""
        return self.start == 1

    def __contains__(self, name: str) -> bool:
        return name in self.shapes

    def __getitem__(self, name: str) -> Array:
        parts = self.parts(name)
        if parts != [name]:
            if name not in self._loaded:
                self._loaded[name] = self._joined(parts)
            return self._loaded[name]
        self.open(name.partition(".")[0])
        if name in self.others:
            fields = [other for other in self.shapes if other.startswith(f"{name}.")]
            fix = f"Name a field, such as {fields[0]}" if fields else "Save it as one"
            title = name or "Its array"
            raise InputError(f"{title} is {self.others[name]}, not a numeric array. {fix}.")
        if "," in name and name not in self:
            raise InputError(
                f"{name!r} names only axes. Write NAME:{name}, or :{name} for a file's only array."
            )
        if name and set(self.shapes) == {""}:
            raise InputError(
                f"It holds one array, without a name. Leave out {name!r} before the colon."
            )
        if name not in self._loaded:
            inputs.choice("variable", name, [*self.shapes, *self.others])
            fix = "Save fewer set-ups, or smaller ones"
            memory.require(self.bytes_to_read(name), f"Reading {name}", fix)
            self._loaded[name] = self.reader(name)
        return self._loaded[name]

    def parts(self, name: str) -> list[str]:
        """The variables behind a name: two for `re+im`, and / may stand for the dot."""
        if name in self or name in self.others:
            return [name]
        return [part.strip().lstrip("/").replace("/", ".") for part in name.split("+")]

    def _joined(self, parts: list[str]) -> Array:
        arrays = [self[part] for part in parts]
        if len(arrays) == 1:
            return arrays[0]
        are_real = all(array.dtype.kind != "c" for array in arrays)
        if len(arrays) > 2 or not are_real or arrays[0].shape != arrays[1].shape:
            raise InputError(
                f"{'+'.join(parts)} must be two real arrays of one shape: the real part, and then "
                "the imaginary part."
            )
        return complex_from(*arrays)

    def bytes_to_read(self, name: str) -> int:
        entry = _BYTES_PER_SINGLE_ENTRY if name in self.single else _BYTES_PER_ENTRY
        return _COPIES * entry * self.size(name)

    def open(self, name: str) -> None:
        """Structs and cells wait until they are wanted, since most files must load one whole."""
        if name in self.unopened:
            self.unopened.pop(name)()

    def size(self, name: str) -> int:
        """The number of entries."""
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


def complex_from(real: Array, imaginary: Array) -> Array:
    """Single precision stays single."""
    values = np.empty(real.shape, np.result_type(real, imaginary, np.complex64))
    values.real = real
    values.imag = imaginary
    return values
