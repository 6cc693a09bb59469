"""Axes that hold several of ours, such as bs+antenna or setup+bs@3. The last part runs fastest."""

import math
from collections.abc import Mapping

from lsfd_opt.errors import InputError
from lsfd_opt.files.arrays.recipe import parts_of
from lsfd_opt.inputs import Array


def is_stacked(axes: tuple[str, ...]) -> bool:
    """Whether any axis has several parts, or states a length."""
    return any(parts_of(axis) != [(axis, None)] for axis in axes)


def unstacked(
    name: str, array: Array, axes: tuple[str, ...], known: Mapping[str, int]
) -> tuple[Array, tuple[str, ...]]:
    """The array with an axis for each part, and their names. It has one axis for each of `axes`.

    `known` has the lengths that other arrays or the caller's options give.
    """
    shape = []
    for axis, length in zip(axes, array.shape, strict=True):
        shape += _part_lengths(name, axis, length, known)
    return array.reshape(shape), tuple(part for axis in axes for part, _ in parts_of(axis))


def _part_lengths(name: str, axis: str, length: int, known: Mapping[str, int]) -> list[int]:
    """All but one must be stated or known. That one takes what is left."""
    parts = parts_of(axis)
    lengths = [stated for _, stated in parts]
    for place, (part, stated) in enumerate(parts):
        if stated is None and lengths.count(None) > 1:
            lengths[place] = known.get(part)
    if lengths.count(None) > 1:
        raise InputError(
            f"In {name}, the axis {axis} has length {length}, which can be split in several ways. "
            f"Write one part's length after it, as {parts[-1][0]}@LENGTH, or give antennas."
        )
    product = math.prod(each for each in lengths if each is not None)
    filled = [length // product if each is None else each for each in lengths]
    if math.prod(filled) != length:
        told = " and ".join(f"{x} = {n}" for (x, _), n in zip(parts, lengths, strict=True) if n)
        raise InputError(
            f"In {name}, the axis {axis} has length {length}, which does not fit {told}. Check "
            "that, and the order of the axes."
        )
    return filled
