"""Following a NumPy array that a user changes in place between two solves.

`cp.Parameter` is the way to change a number, but released programs rely on this too. Older CVXPY
shares a constant's memory with its array. Newer CVXPY copies it and keeps no way back, so this
module wraps `cp.Constant.__init__` to note each array on the side. CVXPY behaves as before.

An array that is filled again and then used in a new term is a scratch buffer, and the earlier
terms stop following it. That is a guess, so either outcome gets a warning. Arrays are held weakly.
"""

from __future__ import annotations

import functools
import weakref
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

from lsfd_opt.errors import warn
from lsfd_opt.inputs import Array

_FOLLOWED = "This solve uses its new values."
_NOT_FOLLOWED = (
    "It was then used in another CVXPY expression, so the earlier terms keep its old values."
)


class _View(NamedTuple):
    """Where an array lies in the one that owns its memory. A slice is gone once it is used."""

    shape: tuple[int, ...]
    dtype: Any
    offset: int
    strides: tuple[int, ...]


@dataclass(eq=False)
class _Source:
    """One filling of an array, shared by all constants that were made from it.

    Attributes:
        content: what those constants hold.
        refilled: whether the array has since been filled again for a newer term.
    """

    owner: weakref.ref[Array]
    view: _View
    content: Array
    refilled: bool = False

    def array(self) -> Array | None:
        """The array as it is now, or None if it is gone."""
        owner = self.owner()
        if owner is None:
            return None
        shape, dtype, offset, strides = self.view
        return np.ndarray(shape, dtype, buffer=owner, offset=offset, strides=strides)


@dataclass
class _Sources:
    """Those in one array's memory: the latest of each view, and those that a Model has solved."""

    latest: weakref.WeakValueDictionary[_View, _Source] = field(
        default_factory=weakref.WeakValueDictionary
    )
    solved: weakref.WeakSet[_Source] = field(default_factory=weakref.WeakSet)


# These go by id, since arrays and constants cannot be keys. An entry leaves with its object.
_SOURCES_OF_OWNER: dict[int, _Sources] = {}
_SOURCE_OF_CONSTANT: dict[int, _Source] = {}
_AT_LAST_SOLVE: dict[int, Array] = {}


def refresh(items: Iterable[cp.Expression | cp.Constraint]) -> None:
    """Give each constant in these items its array's values, if they changed since its last solve.

    Changes before the first solve do not count, as in CVXPY itself.
    """
    changes = set()
    for constant in (constant for item in items for constant in item.constants()):
        source = _SOURCE_OF_CONSTANT.get(id(constant))
        if source is None or (array := source.array()) is None:
            continue
        before = _AT_LAST_SOLVE.get(id(constant))
        _AT_LAST_SOLVE[id(constant)] = array.copy()
        if before is not None and not np.array_equal(array, before):
            changes.add((array.shape, _NOT_FOLLOWED if source.refilled else _FOLLOWED))
            if not source.refilled:
                np.copyto(constant.value, array)
                source.content = constant.value
        if not source.refilled:
            _SOURCES_OF_OWNER[id(source.owner())].solved.add(source)
    for shape, outcome in sorted(changes):
        warn(
            f"A NumPy array of shape {shape} in this problem has changed since the last solve. "
            f"{outcome} To change numbers safely, make them a cp.Parameter and set its .value. "
            "For a new term, fill a new array."
        )


def _note(constant: cp.Constant, array: Array) -> None:
    owner = array
    while isinstance(owner.base, np.ndarray):
        owner = owner.base
    if not owner.flags.forc:  # Its memory is not one block, so no view could be made again.
        return
    if id(owner) not in _SOURCES_OF_OWNER:
        _SOURCES_OF_OWNER[id(owner)] = _Sources()
        weakref.finalize(owner, _SOURCES_OF_OWNER.pop, id(owner), None)
    sources = _SOURCES_OF_OWNER[id(owner)]
    offset = 0 if array is owner else array.ctypes.data - owner.ctypes.data
    view = _View(array.shape, array.dtype, offset, array.strides)

    # Other slices are looked at only if a Model has solved them, so other code pays nothing more.
    source = sources.latest.get(view)
    for earlier in (source, *sources.solved):
        if earlier is not None and _is_refilled(earlier, array):
            earlier.refilled = True
            sources.solved.discard(earlier)

    if source is None or source.refilled:
        source = _Source(weakref.ref(owner), view, content=constant.value)
        sources.latest[view] = source
    _SOURCE_OF_CONSTANT[id(constant)] = source
    weakref.finalize(constant, _forget, id(constant))


def _is_refilled(earlier: _Source, array: Array) -> bool:
    now = earlier.array()
    if now is None or not np.shares_memory(now, array):
        return False
    return not np.array_equal(now, earlier.content)


def _forget(constant_id: int) -> None:
    _SOURCE_OF_CONSTANT.pop(constant_id, None)
    _AT_LAST_SOLVE.pop(constant_id, None)


_construct = cp.Constant.__init__


@functools.wraps(_construct)
def _construct_and_note(self: cp.Constant, value: Any, *args: Any, **kwargs: Any) -> None:
    _construct(self, value, *args, **kwargs)
    is_array = type(value) is np.ndarray and value.ndim > 0 and value.size > 0
    if is_array and value.dtype.kind in "biufc" and value is not self.value:
        _note(self, value)


cp.Constant.__init__ = _construct_and_note
