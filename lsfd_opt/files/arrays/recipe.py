"""What `read` means: which variable holds each quantity, and in what order its axes are."""

import itertools
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from lsfd_opt import inputs
from lsfd_opt.errors import InputError
from lsfd_opt.files.names import ROLES
from lsfd_opt.inputs import Array
from lsfd_opt.network.assignment import pilots_from_sequences

AXES = ("setup", "bs", "cell", "user", "antenna", "symbol")
_LINK = ("bs", "user")
# Each role's axes, as they are arranged after that of the set-ups. The others have a user's alone.
_ORDER = {
    **dict.fromkeys(("gain", "angle_deg", "serving"), _LINK),
    "covariance": (*_LINK, "antenna", "antenna"),
    "los": (*_LINK, "antenna"),
}


class Item(NamedTuple):
    """A variable, and its axes. None leaves them to be told from its shape."""

    name: str
    axes: tuple[str, ...] | None

    @property
    def text(self) -> str:
        """As `read` takes it."""
        return f"{self.name}:{','.join(self.axes)}" if self.axes else self.name

    def flag(self, quantity: str) -> str:
        return f"--read {quantity}={self.text}"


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

    @property
    def names(self) -> set[str]:
        """The variables that it reads."""
        return {item.name for item in self.items.values()}


def checked_read(read: Mapping[str, str] | None) -> dict[str, str]:
    if read is None:
        return {}
    inputs.instance("read", read, Mapping, "Write {'gain': 'beta:bs,user'}")
    filled: dict[str, str] = {}
    for quantity, text in read.items():
        role = ROLES[inputs.choice("quantity", quantity, ROLES)]
        inputs.instance(f"read[{quantity!r}]", text, str, "Give a name such as 'beta:bs,user'")
        if filled.setdefault(role, quantity) != quantity:
            raise InputError(f"read has both {filled[role]} and {quantity}. Keep one.")
    return dict(read)


def parse_items(read: Mapping[str, str]) -> dict[str, Item]:
    items = {}
    for quantity, text in read.items():
        if quantity in ("user", "bs"):
            raise InputError(
                f"Only a table has a column {quantity}. Name it among the axes instead."
            )
        name, _, listed = text.partition(":")
        axes = tuple(
            inputs.choice("axis", x.strip().lower(), AXES) for x in listed.split(",") if listed
        )
        items[quantity] = Item(name.strip(), axes or None)
    return items


def arrange(role: str, item: Item, array: Array, sizes: dict[str, int]) -> Array:
    """The array as [setup, ...] with its users cell by cell. Adds to `sizes`, and checks them."""
    name = item.name or "The array"
    axes = _inferred(role, name, array, sizes) if item.axes is None else item.axes
    order = _ORDER.get(role, ("user",)) + ("symbol",) * (role == "pilot" and "symbol" in axes)
    if not axes and role.endswith("_mw") and array.size == 1:
        return np.full((1, sizes["user"]), array.item())
    present = [axis for axis in ("setup", "cell") if axis in axes]
    if sorted(axes) != sorted([*order, *present]):
        raise InputError(f"{name} needs the axes {','.join(order)}, and may have setup and cell.")
    # MATLAB drops trailing axes of length one, and gives a vector two.
    shape = [*array.shape, *[1] * (len(axes) - array.ndim)]
    while len(shape) > len(axes) and 1 in shape:
        del shape[len(shape) - 1 - shape[::-1].index(1)]
    if len(shape) == len(axes):
        own = {"setup": 1, "cell": 1} | dict(zip(axes, shape, strict=True))
        result = array.reshape(shape).transpose(
            sorted(range(len(axes)), key=lambda i: AXES.index(axes[i]))
        )
        square = all(own[axis] == size for axis, size in zip(axes, shape, strict=True))
        own["user"] *= own["cell"]
        shared = [*order, *(["setup"] * (own["setup"] > 1)), *(["cell"] * ("cell" in axes))]
        if square and all(sizes.setdefault(axis, own[axis]) == own[axis] for axis in shared):
            return result.reshape(own["setup"], *(own[axis] for axis in order))
    known = ", ".join(f"{axis}={size}" for axis, size in sizes.items())
    raise InputError(
        f"{name} has size {array.shape}, which does not fit ({', '.join(axes)})"
        f"{' with ' * bool(known)}{known}. Check its axes."
    )


def readings(role: str, array: Array, sizes: Mapping[str, int]) -> list[tuple[str, ...]]:
    """Every order of axes under which this array fits the network and can fill the role."""
    shape = [size for size in array.shape if size > 1]
    found: dict[tuple[str, ...], tuple[str, ...]] = {}
    for lengths in _axis_sets(role, sizes):
        short = [axis for axis, size in lengths if size == 1]
        for order in itertools.permutations([pair for pair in lengths if pair[1] != 1]):
            if len(order) == len(shape) and all(
                n in (0, m) for (_, n), m in zip(order, shape, strict=True)
            ):
                axes = tuple(axis for axis, _ in order)
                found.setdefault(axes, _with_ones(axes, short, array.shape))
    return [axes for axes in found.values() if _can_fill(role, axes, array, sizes)]


def _with_ones(axes: tuple[str, ...], short: list[str], shape: tuple[int, ...]) -> tuple[str, ...]:
    """Put the axes of length one where the shape has them, or else last."""
    long, rest = iter(axes), list(short)
    placed = [next(long) if size > 1 else rest.pop(0) for size in shape if size > 1 or rest]
    return (*placed, *rest)


def _axis_sets(role: str, sizes: Mapping[str, int]) -> Iterator[list[tuple[str, int]]]:
    """Axes with their lengths; 0 is any."""
    users = [[("user", sizes["user"])]]
    if "cell" in sizes:
        users.append([("cell", sizes["cell"]), ("user", sizes["user"] // sizes["cell"])])
    setups = [[], [("setup", sizes["setup"])]] if "setup" in sizes else [[]]
    symbols = [[], [("symbol", 0)]] if role == "pilot" else [[]]
    rest = [(axis, sizes.get(axis, 0)) for axis in _ORDER.get(role, ()) if axis != "user"]
    for user, setup, symbol in itertools.product(users, setups, symbols):
        yield [*rest, *user, *setup, *symbol]


def _can_fill(role: str, axes: tuple[str, ...], array: Array, sizes: Mapping[str, int]) -> bool:
    if not np.isfinite(array).all():
        return False
    if "symbol" in axes:
        try:
            pilots_from_sequences("", arrange(role, Item("", axes), array, dict(sizes))[0])
        except InputError:
            return False
        return True
    if array.dtype.kind == "c":
        return role in ("covariance", "los")
    if role == "serving":
        return bool(np.isin(array, (0, 1)).all())
    return role not in ("pilot", "cell") or bool(((array >= 0) & (array % 1 == 0)).all())


def _inferred(role: str, name: str, array: Array, sizes: dict[str, int]) -> tuple[str, ...]:
    if "user" not in sizes:
        raise InputError(
            f"Name the axes of {name}, which has size {array.shape}, as in "
            f"'{name * (name != 'The array')}:{','.join(_ORDER[role])}'. "
            f"They can be {', '.join(AXES[:5])}."
        )
    if array.size == 1 and role.endswith("_mw"):
        return ()
    found = readings(role, array, sizes)
    if len(found) > 1:
        choices = " or ".join(f"'{name}:{','.join(axes)}'" for axes in found)
        raise InputError(f"{name} can be read in several ways. Write {choices}.")
    if found:
        return found[0]
    # The likeliest axes, so that the error says what is wrong with the array.
    if role == "pilot" and array.ndim == 2 and min(array.shape) > 1:
        return ("user", "symbol") if len(array) == sizes["user"] else ("symbol", "user")
    return _ORDER.get(role, ("user",))
