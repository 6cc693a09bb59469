"""A digest of a user's function, so that a resumed sweep notices when it has changed."""

import dataclasses
import functools
import hashlib
import numbers
import types
from collections.abc import Iterator

import numpy as np


def fingerprint(function: object) -> str:
    """Covers the code, its defaults, and the plain values and own functions that it refers to.

    It cannot see into files, libraries or opaque objects.
    """
    inner = function.func if isinstance(function, functools.partial) else function
    parts = _parts(function, getattr(inner, "__module__", None), set())
    return hashlib.sha256("\0".join(parts).encode(errors="replace")).hexdigest()[:16]


def _parts(value: object, module: str | None, seen: set[int]) -> Iterator[str]:
    yield type(value).__name__
    if value is None or isinstance(value, str | bytes | numbers.Number):
        yield str(value)
    elif isinstance(value, np.ndarray):
        yield f"{value.shape} {hashlib.sha256(value.tobytes()).hexdigest()}"
    elif isinstance(value, set | frozenset):
        yield from sorted("\0".join(_parts(item, module, seen)) for item in value)
    elif id(value) not in seen:  # Only along this path: equal values need not be identical.
        for child in _children(value, module):
            yield from _parts(child, module, seen | {id(value)})


def _children(value: object, module: str | None) -> list[object]:
    if isinstance(value, list | tuple):
        return list(value)
    if isinstance(value, dict):
        return list(value.items())
    if isinstance(value, functools.partial):
        return [value.func, value.args, value.keywords]
    if isinstance(value, types.MethodType):
        return [value.__func__, value.__self__]
    if isinstance(value, types.CodeType):
        return [value.co_code, value.co_names, value.co_consts]
    if isinstance(value, types.FunctionType):
        if value.__module__ != module:
            return [value.__module__, value.__qualname__]
        names = _names(value.__code__)
        used = [value.__globals__[name] for name in names if name in value.__globals__]
        used += [cell.cell_contents for cell in value.__closure__ or ()]
        if "append" in names:  # A list that the function appends to is its log, not its input.
            used = [item for item in used if not isinstance(item, list)]
        return [value.__code__, value.__defaults__, value.__kwdefaults__, used]
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        fields = [getattr(value, field.name) for field in dataclasses.fields(value)]
        return [fields, vars(type(value)).get("__call__")]
    if type(value).__module__ == module:
        return [getattr(value, "__dict__", None), vars(type(value)).get("__call__")]
    return []


def _names(code: types.CodeType) -> list[str]:
    nested = (_names(const) for const in code.co_consts if isinstance(const, types.CodeType))
    return sorted(set(code.co_names).union(*nested))
