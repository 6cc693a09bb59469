"""Following an array that a user changes in place between two solves.

Older CVXPY shares a constant's memory with its array. Newer CVXPY copies it, and keeps no way back
that is safe: the id that it notes may since belong to another array. So this module has each new
Constant's array noted on the side. CVXPY itself behaves as before.
"""

import functools
import weakref
from collections.abc import Iterable
from typing import Any

import cvxpy as cp
import numpy as np

from lsfd_opt.inputs import Array

# By the Constant's id: its array, and what that held at the last solve.
_ARRAYS: dict[int, tuple[Array, Array | None]] = {}
_construct = cp.Constant.__init__


@functools.wraps(_construct)
def _noting(self: cp.Constant, value: Any, *args: Any, **kwargs: Any) -> None:
    _construct(self, value, *args, **kwargs)
    if type(value) is np.ndarray and value.ndim and value is not self.value:
        _ARRAYS[id(self)] = value, None
        weakref.finalize(self, _ARRAYS.pop, id(self), None)


cp.Constant.__init__ = _noting


def refresh(items: Iterable[Any]) -> None:
    """Give each constant in these expressions its array's values, if they changed since a solve.

    Changes before the first solve do not count, since one buffer may have filled many constraints.
    """
    for constant in (constant for item in items for constant in item.constants()):
        array, seen = _ARRAYS.get(id(constant), (None, None))
        if array is not None and array.shape == constant.shape:
            if seen is not None and not np.array_equal(array, seen):
                np.copyto(constant.value, array)
            _ARRAYS[id(constant)] = array, array.copy()
