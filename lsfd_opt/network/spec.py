"""How a scenario field is declared, and how a value for it is checked."""

import dataclasses
import math
import textwrap
from dataclasses import dataclass
from typing import Any, NamedTuple

from lsfd_opt import inputs
from lsfd_opt.errors import InputError

_DOCSTRING_WIDTH = 92


class Condition(NamedTuple):
    """That the field named `field` has one of these values."""

    field: str
    values: tuple[str, ...]


@dataclass(frozen=True, kw_only=True)
class Spec:
    """A field's type, meaning and unit, and the values that it may take.

    Attributes:
        kind: int, float, bool, str, or tuple for a list of positions.
        low, high: the range of a number.
        options: the choices for text.
        only: the condition under which the field has an effect. None is always.
    """

    kind: type
    help: str
    unit: str = ""
    low: float = -math.inf
    high: float = math.inf
    options: tuple[str, ...] = ()
    only: Condition | None = None

    def described(self, name: str) -> str:
        """An entry for a docstring."""
        text = f"{name}: {self.help}"
        if self.unit:
            text += f", in {self.unit}"
        if self.options:
            text += ". One of " + ", ".join(f'"{option}"' for option in self.options)
        if self.only is not None:
            text += f". Only if {self.only.field} is {' or '.join(self.only.values)}"
        return textwrap.fill(f"{text}.", _DOCSTRING_WIDTH, subsequent_indent=" " * 4)

    def clean(self, name: str, value: Any) -> Any:
        """Return `value` as this field's type, or raise an error that calls it `name`."""
        if self.kind is str:
            return inputs.choice(name, value, self.options)
        if self.kind is bool:
            return inputs.flag(name, value)
        if self.kind is tuple:
            return _positions(name, value)
        if self.kind is int:
            return inputs.integer(name, value, self.low, self.high)
        return inputs.number(name, value, self.low, self.high)


def declare(kind: type, help: str, *, default: Any, **details: Any) -> Any:
    """A dataclass field that carries its `Spec`, whose other attributes are the `details`."""
    spec = Spec(kind=kind, help=help, **details)
    return dataclasses.field(default=default, metadata={"spec": spec})


def _positions(name: str, value: Any) -> tuple[tuple[float, float], ...]:
    """Tuples rather than an array, so that a scenario can be compared and hashed."""
    points = inputs.finite(name, value)
    if points.ndim != 2 or points.shape[1] != 2 or len(points) == 0:
        raise InputError(f"{name} must be a list of [x, y] pairs in metres.")
    return tuple((x, y) for x, y in points.tolist())
