"""Putting an array's axes in our order, and finding which orders its shape allows.

`sizes` holds the length of each axis, as far as the arrays that were read so far show it. Its
"user" counts all users, also where an array has an axis of cells and one of users in each.
"""

import itertools
import math
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from lsfd_opt.errors import InputError
from lsfd_opt.files.arrays.recipe import AXES, SKIPPED, Item, blank_item
from lsfd_opt.files.arrays.stacked import is_stacked, unstacked
from lsfd_opt.files.variables import complex_from
from lsfd_opt.inputs import Array
from lsfd_opt.network.assignment import pilots_from_sequences
from lsfd_opt.network.fields import POWER_FIELDS

_LINK = ("bs", "user")
# Each role's axes, as they are arranged after that of the set-ups. The others have a user's alone.
_ORDER = {
    **dict.fromkeys(("gain", "angle_deg", "serving"), _LINK),
    "covariance": (*_LINK, "antenna", "antenna"),
    "los": (*_LINK, "antenna"),
    "channel": ("sample", *_LINK, "antenna"),
}
_UNNAMED = "The array"
_ANY_LENGTH = 0


class _Axis(NamedTuple):
    name: str
    length: int


def arrange(
    role: str, item: Item, array: Array, sizes: dict[str, int], antennas: int | None = None
) -> Array:
    """The array as [setup, ...] with its users cell by cell. Adds to `sizes`, and checks them.

    `antennas` is the caller's, which can split an axis such as bs+antenna.
    """
    name = item.name or _UNNAMED
    axes = _inferred(role, name, array, sizes) if item.axes is None else item.axes
    if not axes and role in POWER_FIELDS and array.size == 1:
        return np.full((1, sizes["user"]), array.item())
    if is_stacked(axes):
        known = sizes | {"part": 2} | ({"antenna": antennas} if antennas else {})
        if any("cell" in axis for axis in axes):  # Then `user` counts those of one cell.
            known.pop("user", None)
        if role != "channel":
            array = array.reshape(_shape_with(len(axes), array.shape))
        array, axes = unstacked(name, _with_all_axes(name, array, axes), axes, known)
    if SKIPPED in axes:
        array, axes = _without_skipped(name, array, axes)
    if "part" in axes:
        array, axes = _with_parts_joined(name, array, axes)
    if role == "channel":
        array, axes = _with_channel_axes(name, array, axes)
    if role == "los" and array.ndim == len(axes):  # It may lack the axis of one station or antenna.
        single = [axis for axis in ("bs", "antenna") if axis not in axes]
        array, axes = array.reshape(*array.shape, *[1 for _ in single]), (*axes, *single)
    order = _ORDER.get(role, ("user",))
    if role == "pilot" and "symbol" in axes:
        order = (*order, "symbol")
    optional = [axis for axis in ("setup", "cell") if axis in axes]
    if sorted(axes) != sorted([*order, *optional]):
        raise InputError(f"{name} needs the axes {','.join(order)}, and may have setup and cell.")
    shape = _shape_with(len(axes), array.shape)
    lengths = _lengths(axes, shape)
    if lengths is None or not _add_sizes(sizes, lengths, [*order, *optional]):
        problem = f"{name} has size {array.shape}, which does not fit ({', '.join(axes)})"
        if sizes:
            problem += " with " + ", ".join(f"{axis}={size}" for axis, size in sizes.items())
        raise InputError(f"{problem}. Check its axes.")
    permutation = sorted(range(len(axes)), key=lambda place: AXES.index(axes[place]))
    ordered = array.reshape(shape).transpose(permutation)
    return ordered.reshape(lengths["setup"], *(lengths[axis] for axis in order))


def _with_all_axes(name: str, array: Array, axes: tuple[str, ...]) -> Array:
    """A view that has one axis for each name. MATLAB drops trailing axes of length one."""
    if array.ndim > len(axes):
        raise wrong_count_of_axes(name, array, axes)
    return array.reshape(_shape_with(len(axes), array.shape))


def wrong_count_of_axes(name: str, array: Array, axes: tuple[str, ...]) -> InputError:
    return InputError(
        f"{name or _UNNAMED} has size {array.shape}, which does not fit ({', '.join(axes)}). Name "
        f"each of its {array.ndim} axes, and no others."
    )


def _without_skipped(
    name: str, array: Array, axes: tuple[str, ...]
) -> tuple[Array, tuple[str, ...]]:
    """The array and its axes, without those named _. Each must have one entry, or equal ones."""
    array = _with_all_axes(name, array, axes)
    skipped = tuple(place for place, axis in enumerate(axes) if axis == SKIPPED)
    for place in skipped:
        if array.shape[place] > 1 and (array != array.take([0], axis=place)).any():
            raise InputError(
                f"{name} has size {array.shape}, and _ cannot skip its axis {place + 1}, of length "
                f"{array.shape[place]}, whose entries differ. Name that axis, or save one of its "
                "entries. A user has one antenna."
            )
    first = tuple(0 if axis == SKIPPED else slice(None) for axis in axes)
    return np.asarray(array[first]), tuple(axis for axis in axes if axis != SKIPPED)


def _with_parts_joined(
    name: str, array: Array, axes: tuple[str, ...]
) -> tuple[Array, tuple[str, ...]]:
    """The complex array, from a real one whose axis `part` has the real and the imaginary part."""
    array = _with_all_axes(name, array, axes)
    place = axes.index("part")
    if array.shape[place] != 2 or array.dtype.kind == "c" or axes.count("part") > 1:
        raise InputError(
            f"{name} has size {array.shape}. The axis part is for one axis of length 2 in a real "
            "array, with the real and then the imaginary part. Check the axes."
        )
    return complex_from(*np.moveaxis(array, place, 0)), axes[:place] + axes[place + 1 :]


def _with_channel_axes(
    name: str, array: Array, axes: tuple[str, ...]
) -> tuple[Array, tuple[str, ...]]:
    """Samples with one axis `sample` for all of theirs, and with a station's and an antenna's."""
    others = [axis for axis in axes if axis != "sample"]
    is_repeated = len(set(others)) < len(others)
    if "sample" not in axes or "user" not in axes or "symbol" in axes or is_repeated:
        raise InputError(
            f"{name} needs the axes sample and user, and may have bs, antenna, setup and cell. "
            "Name each axis along which only the fading changes sample, and skip one of length "
            "one with _. One known channel, without fading, is read as los in place of channel."
        )
    array = _with_all_axes(name, array, axes)
    sample_places = [place for place, axis in enumerate(axes) if axis == "sample"]
    count = math.prod(array.shape[place] for place in sample_places)
    other_lengths = [array.shape[axes.index(axis)] for axis in others]
    single = [axis for axis in ("bs", "antenna") if axis not in axes]
    samples_first = np.moveaxis(array, sample_places, range(len(sample_places)))
    joined = samples_first.reshape(count, *other_lengths, *[1 for _ in single])
    return joined, ("sample", *others, *single)


def _shape_with(count: int, shape: tuple[int, ...]) -> list[int]:
    """The shape with `count` axes, as far as adding or dropping its last ones can give that.

    MATLAB drops trailing axes of length one, and gives a vector two.
    """
    result = list(shape)
    while len(result) < count:
        result.append(1)
    for place in reversed(range(len(result))):
        if len(result) > count and result[place] == 1:
            del result[place]
    return result


def _lengths(axes: tuple[str, ...], shape: list[int]) -> dict[str, int] | None:
    """Each axis's length as in `sizes`. None if axes are left over, or the antennas' differ."""
    if len(shape) != len(axes):
        return None
    lengths = {"setup": 1, "cell": 1} | dict(zip(axes, shape, strict=True))
    if [lengths[axis] for axis in axes] != shape:
        return None
    lengths["user"] *= lengths["cell"]
    return lengths


def _add_sizes(sizes: dict[str, int], lengths: dict[str, int], axes: list[str]) -> bool:
    """Enter the lengths of these axes. Returns whether they agree with those already there."""
    for axis in axes:
        if axis == "setup" and lengths[axis] == 1:  # One set-up's values serve them all.
            continue
        if sizes.setdefault(axis, lengths[axis]) != lengths[axis]:
            return False
    return True


def fitting_orders(role: str, array: Array, sizes: Mapping[str, int]) -> list[tuple[str, ...]]:
    """Every order of axes under which this array fits the network and can fill the role."""
    shape = [length for length in array.shape if length > 1]
    orders: dict[tuple[str, ...], tuple[str, ...]] = {}
    for axes in _axis_sets(role, sizes):
        single = [axis.name for axis in axes if axis.length == 1]
        longer = [axis for axis in axes if axis.length != 1]
        for order in itertools.permutations(longer):
            if _fits(order, shape):
                names = tuple(axis.name for axis in order)
                orders.setdefault(names, _with_single_axes(names, single, array.shape))
    return [order for order in orders.values() if _can_fill(role, order, array, sizes)]


def _axis_sets(role: str, sizes: Mapping[str, int]) -> Iterator[list[_Axis]]:
    """Each set of axes that the role may have: with or without cells, set-ups and symbols."""
    users = [[_Axis("user", sizes["user"])]]
    if "cell" in sizes:
        users.append([_Axis("cell", sizes["cell"]), _Axis("user", sizes["user"] // sizes["cell"])])
    setups: list[list[_Axis]] = [[]]
    if "setup" in sizes:
        setups.append([_Axis("setup", sizes["setup"])])
    symbols: list[list[_Axis]] = [[]]
    if role == "pilot":
        symbols.append([_Axis("symbol", _ANY_LENGTH)])
    others = [name for name in _ORDER.get(role, ()) if name != "user"]
    always = [_Axis(name, sizes.get(name, _ANY_LENGTH)) for name in others]
    for user, setup, symbol in itertools.product(users, setups, symbols):
        yield [*always, *user, *setup, *symbol]


def _fits(order: tuple[_Axis, ...], shape: list[int]) -> bool:
    if len(order) != len(shape):
        return False
    pairs = zip(order, shape, strict=True)
    return all(axis.length in (_ANY_LENGTH, length) for axis, length in pairs)


def _with_single_axes(
    longer: tuple[str, ...], single: list[str], shape: tuple[int, ...]
) -> tuple[str, ...]:
    """Put the axes of length one where the shape has them, or else last."""
    longer_left = list(longer)
    single_left = list(single)
    placed = []
    for length in shape:
        if length > 1:
            placed.append(longer_left.pop(0))
        elif single_left:
            placed.append(single_left.pop(0))
    return (*placed, *single_left)


def _can_fill(role: str, axes: tuple[str, ...], array: Array, sizes: Mapping[str, int]) -> bool:
    """Whether the values are of the kind that the role takes."""
    if not np.isfinite(array).all():
        return False
    if "symbol" in axes:
        return not fault_of_sequences(Item("", axes), array, sizes)
    if array.dtype.kind == "c":
        return role in ("covariance", "los")
    if role == "serving":
        return bool(np.isin(array, (0, 1)).all())
    if role in ("pilot", "cell"):
        return bool(((array >= 0) & (array % 1 == 0)).all())
    return True


def fault_of_sequences(item: Item, array: Array, sizes: Mapping[str, int]) -> str:
    """Why the array's first set-up holds no pilot sequences, or "" if it does."""
    try:
        pilots_from_sequences(item.name, arrange("pilot", item, array, dict(sizes))[0])
    except InputError as error:
        return str(error)
    return ""


def _inferred(role: str, name: str, array: Array, sizes: dict[str, int]) -> tuple[str, ...]:
    """The axes of an array for which `read` gives none."""
    if "user" not in sizes:
        variable = "" if name == _UNNAMED else name
        unusual = {"symbol"} if role == "channel" else {"symbol", "sample"}
        raise InputError(
            f"Name the axes of {name}: write '{blank_item(variable, array.shape).text}', and fill "
            "in what each axis counts. "
            f"They can be {', '.join(axis for axis in AXES if axis not in unusual)}."
        )
    if array.size == 1 and role in POWER_FIELDS:
        return ()
    orders = fitting_orders(role, array, sizes)
    if len(orders) > 1:
        choices = " or ".join(f"'{name}:{','.join(axes)}'" for axes in orders)
        raise InputError(f"{name} can be read in several ways. Choose from {choices}.")
    if orders:
        return orders[0]
    # The likeliest axes, so that the error says what is wrong with the array.
    if role == "pilot" and array.ndim == 2 and min(array.shape) > 1:
        return ("user", "symbol") if len(array) == sizes["user"] else ("symbol", "user")
    return _ORDER.get(role, ("user",))
