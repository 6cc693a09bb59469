"""The sizes of figures for print."""

import numbers
from typing import Any, NamedTuple, TypeAlias

from lsfd_opt import inputs
from lsfd_opt.errors import InputError

# A name, a width in inches, or a width and a height.
SizeLike: TypeAlias = str | float | tuple[float, float]

# The widths of one column and of both in IEEE's journals, in inches.
NAMED_WIDTHS = {"ieee-column": 3.5, "ieee-page": 7.16}
_LEAST_INCHES = 2
_MOST_INCHES = 40


class Size(NamedTuple):
    """In inches. Without a height, the figure is as tall as its panels and its legend need."""

    width: float
    height: float | None = None


def checked_size(size: Any) -> Size | None:
    if size is None:
        return None
    if isinstance(size, str):
        return Size(NAMED_WIDTHS[inputs.choice("size", size, NAMED_WIDTHS)])
    inches = [size] if isinstance(size, numbers.Real) else size
    if not isinstance(inches, tuple | list) or len(inches) not in (1, 2):
        raise InputError(
            f"size must be {' or '.join(NAMED_WIDTHS)}, a width in inches, or a width and a height."
        )
    return Size(*(inputs.number("size in inches", x, _LEAST_INCHES, _MOST_INCHES) for x in inches))
