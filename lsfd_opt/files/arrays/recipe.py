"""What `read` means: which variable holds each quantity, and in what order its axes are."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from lsfd_opt import inputs
from lsfd_opt.errors import InputError
from lsfd_opt.files.names import ROLES, read_flag

AXES = ("setup", "sample", "bs", "cell", "user", "antenna", "symbol", "part")
# Stands for an axis of length one that means nothing to us.
SKIPPED = "_"
# NAME and COLUMN are blanks too, but a file may really have those names.
_BLANK = re.compile(r"\b(QUANTITY|AXES|AXIS_\d+|ANTENNAS|NOISE)\b")


class Item(NamedTuple):
    """A variable, and its axes as written. None leaves them to be told from the other arrays."""

    name: str
    axes: tuple[str, ...] | None

    @property
    def text(self) -> str:
        """As `read` takes it."""
        return f"{self.name}:{','.join(self.axes)}" if self.axes else self.name

    def flag(self, quantity: str) -> str:
        return read_flag(quantity, self.text)


def blank_item(name: str, shape: tuple[int, ...]) -> Item:
    """With a blank for each axis, since a shape does not say what its axes count."""
    return Item(name, tuple(f"AXIS_{length}" for length in shape))


@dataclass
class Recipe:
    """The items by quantity, and what a known layout adds.

    Attributes:
        stored: settings that the file holds.
        over_noise: roles whose values are not to be divided by the noise.
    """

    items: dict[str, Item]
    layout: str | None = None
    stored: dict[str, Any] = field(default_factory=dict)
    over_noise: tuple[str, ...] = ()

    @property
    def quantities(self) -> dict[str, str]:
        """The quantity that fills each role."""
        return {ROLES[quantity]: quantity for quantity in self.items}


def checked_read(read: Mapping[str, str] | None) -> dict[str, str]:
    """The caller's `read`, if it names known quantities, and at most one for each role."""
    if read is None:
        return {}
    inputs.instance(
        "read", read, Mapping, "Write {'QUANTITY': 'NAME:AXES'}, and fill in the capitals"
    )
    refuse_blanks([*read, *(str(text).partition(":")[2] for text in read.values())])
    filled: dict[str, str] = {}
    for quantity, text in read.items():
        role = ROLES[inputs.choice("quantity", quantity, ROLES)]
        inputs.instance(f"read[{quantity!r}]", text, str, "Give a text of the form 'NAME:AXES'")
        if filled.setdefault(role, quantity) != quantity:
            raise InputError(f"read has both {filled[role]} and {quantity}. Keep one.")
    return dict(read)


def refuse_blanks(texts: Iterable[object]) -> None:
    """Refuse a form from one of our messages that has not been filled in."""
    blanks = dict.fromkeys(_BLANK.findall(" ".join(map(str, texts))))
    if blanks:
        raise InputError(
            f"Fill in {', '.join(blanks)}. Words in capitals are blanks, which the file cannot "
            "fill. Run it without --read to see what each stands for."
        )


def parse_items(read: Mapping[str, str]) -> dict[str, Item]:
    """Split each text such as "beta:bs,user" into its variable and its axes."""
    items = {}
    for quantity, text in read.items():
        if quantity in ("user", "bs"):
            raise InputError(
                f"Only a table has a column {quantity}. Name it among the axes instead."
            )
        name, _, listed = text.partition(":")
        axes = None
        if listed:
            axes = tuple("".join(listed.lower().split()).split(","))
            for axis in axes:
                parts_of(axis)  # A mistake is refused before any array is loaded.
        items[quantity] = Item(name.strip(), axes)
    return items


def parts_of(axis: str) -> list[tuple[str, int | None]]:
    """Each part's name and any stated length: setup+bs@3 is [("setup", None), ("bs", 3)]."""
    parts = []
    for part in axis.split("+"):
        word, mark, length = part.partition("@")
        inputs.choice("axis", word, (*AXES, SKIPPED))
        if mark and not (length.isdecimal() and int(length)):
            raise InputError(f"In the axis {axis}, write a length from 1 after @.")
        parts.append((word, int(length) if mark else None))
    return parts
