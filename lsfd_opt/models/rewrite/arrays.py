"""Following a NumPy array that a user changes in place between two solves.

`cp.Parameter` is the way to change a number, but released programs rely on this too. Older CVXPY
shares a constant's memory with its array. Newer CVXPY copies it and keeps no way back, so this
module wraps `cp.Constant.__init__` to note each array on the side. CVXPY behaves as before.

An array that is filled again and then used in a new term is a scratch buffer, and the earlier
terms stop following it. Arrays are held weakly.
"""

from __future__ import annotations

import functools
import weakref
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

from lsfd_opt.inputs import Array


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
        in_use: whether a Model has solved a problem with any of them.
        refilled: whether the array has since been filled again for a newer term.
    """

    owner: weakref.ref[Array]
    view: _View
    content: Array
    in_use: bool = False
    refilled: bool = False

    def array(self) -> Array | None:
        """The array as it is now, or None if it is no longer followed."""
        owner = self.owner()
        if owner is None or self.refilled:
            return None
        shape, dtype, offset, strides = self.view
        return np.ndarray(shape, dtype, buffer=owner, offset=offset, strides=strides)


# These go by id, since arrays and constants cannot be keys. An entry leaves with its object.
_SOURCES_OF_OWNER: dict[int, weakref.WeakValueDictionary[_View, _Source]] = {}
_SOURCE_OF_CONSTANT: dict[int, _Source] = {}
_AT_LAST_SOLVE: dict[int, Array] = {}


def refresh(items: Iterable[cp.Expression | cp.Constraint]) -> None:
    """Give each constant in these items its array's values, if they changed since its last solve.

    Changes before the first solve do not count, as in CVXPY itself.
    """
    for item in items:
        for constant in item.constants():
            source = _SOURCE_OF_CONSTANT.get(id(constant))
            if source is None or (array := source.array()) is None:
                continue
            before = _AT_LAST_SOLVE.get(id(constant))
            if before is not None and not np.array_equal(array, before):
                np.copyto(constant.value, array)
                source.content = constant.value
            _AT_LAST_SOLVE[id(constant)] = array.copy()
            source.in_use = True


def _note(constant: cp.Constant, array: Array) -> None:
    owner = array
    while isinstance(owner.base, np.ndarray):
        owner = owner.base
    if not owner.flags.forc:  # Its memory is not one block, so no view could be made again.
        return
    if id(owner) not in _SOURCES_OF_OWNER:
        _SOURCES_OF_OWNER[id(owner)] = weakref.WeakValueDictionary()
        weakref.finalize(owner, _SOURCES_OF_OWNER.pop, id(owner), None)
    sources = _SOURCES_OF_OWNER[id(owner)]
    offset = 0 if array is owner else array.ctypes.data - owner.ctypes.data
    view = _View(array.shape, array.dtype, offset, array.strides)

    for reference in sources.valuerefs():
        earlier = reference()
        if earlier is not None and (earlier.in_use or earlier.view == view):
            _release_if_refilled(earlier, array)

    source = sources.get(view)
    if source is None or source.refilled:
        source = _Source(weakref.ref(owner), view, content=constant.value)
        sources[view] = source
    _SOURCE_OF_CONSTANT[id(constant)] = source
    weakref.finalize(constant, _forget, id(constant))


def _release_if_refilled(earlier: _Source, array: Array) -> None:
    now = earlier.array()
    if now is not None and not np.array_equal(now, earlier.content):
        earlier.refilled = bool(np.shares_memory(now, array))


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
