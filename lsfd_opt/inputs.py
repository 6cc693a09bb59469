"""Checks that turn a caller's values into clean ones, or say what is wrong with them."""

from __future__ import annotations

import difflib
import math
import numbers
import os
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from lsfd_opt.errors import InputError, warn

Array: TypeAlias = NDArray[Any]
PathLike: TypeAlias = str | os.PathLike[str]

# Python's integers have no limit. One up to this size can still be turned into a float.
LARGEST_INTEGER = 10**300
# Indices below this fit an integer array on every platform.
_INDEX_LIMIT = 2**31
# The most characters of a wrong value that a message quotes.
_LONGEST_QUOTE = 60
_QUOTED = re.compile(r"true|false|[-+]?\d*\.?\d+(e[-+]?\d+)?", re.IGNORECASE)
# What a backslash and the next letter become in a Python or TOML string.
_ESCAPED = re.compile("[\a\b\f\n\r\t\v]")


def choice(name: str, value: object, options: Iterable[str]) -> str:
    """Return `value` if it is one of `options`; otherwise suggest the nearest."""
    known = list(options)
    if isinstance(value, str) and value in known:
        return value
    near = difflib.get_close_matches(str(value).lower(), known, n=1)
    hint = f"Did you mean {near[0]!r}?" if near else f"Choose from {', '.join(known)}."
    raise InputError(f"Unknown {name} {_brief(value)}. {hint}")


def number(name: str, value: object, low: float = -math.inf, high: float = math.inf) -> float:
    """Return a finite real number in [low, high]."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise InputError(f"{name} must be a number, not {_brief(value)}.{_if_quoted(value)}")
    overflows = isinstance(value, int) and abs(value) > LARGEST_INTEGER
    result = math.inf if overflows else float(value)
    if not (math.isfinite(result) and low <= result <= high):
        raise InputError(f"{name} must be {_describe_range(low, high)}, not {_brief(value)}.")
    return result


def integer(name: str, value: object, low: float = 0, high: float = math.inf) -> int:
    """Return a whole number in [low, high]. MATLAB's 200.0 counts as one."""
    result = number(name, value, low, high)
    if not result.is_integer():
        raise InputError(f"{name} must be a whole number, not {value}.")
    if isinstance(value, numbers.Integral):
        return int(value)  # A float would round a long seed.
    return int(result)


def generator(seed: object) -> np.random.Generator:
    """The random generator of a seed, or the generator itself if the seed is one."""
    if isinstance(seed, np.random.Generator):
        return seed
    return np.random.default_rng(integer("seed", seed))


def flag(name: str, value: object) -> bool:
    """Return a real boolean: the text "false" would otherwise count as true."""
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} must be true or false, not {_brief(value)}.{_if_quoted(value)}")
    return bool(value)


def numeric(name: str, value: ArrayLike, *, allow_complex: bool = False) -> Array:
    """Return a float64 or complex128 copy."""
    reject_masked(name, value)
    try:
        array = np.asarray(value)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be a rectangular array of numbers.") from None
    is_real = array.dtype.kind in "biuf"  # Boolean, signed, unsigned or floating.
    is_complex = array.dtype.kind == "c"
    if not (is_real or (allow_complex and is_complex)):
        wanted = "numbers" if allow_complex else "real numbers"
        raise InputError(f"{name} must hold {wanted}, not {_brief(value)}.")
    return array.astype(complex if is_complex else float, order="C")


def reject_masked(name: str, value: object) -> None:
    """NumPy drops a masked array's mask when it converts it, so the hidden values would count."""
    if isinstance(value, np.ndarray) and np.any(getattr(value, "mask", False)):
        raise InputError(
            f"{name} has masked entries, which would count like the others. Leave them out, or "
            "give them values with .filled()."
        )


def finite(name: str, value: ArrayLike, *, allow_complex: bool = False) -> Array:
    """Return a float64 or complex128 copy that holds no NaN and no infinity."""
    array = numeric(name, value, allow_complex=allow_complex)
    reject(name, array, ~np.isfinite(array), "Give a finite value")
    return array


def reject(name: str, array: Array, bad: Array, fix: str) -> None:
    """Raise for the first entry of `array` that `bad` marks."""
    if bad.any():
        index = np.argwhere(bad)[0].tolist()
        entry = f"{name}{index}" if index else name
        raise InputError(f"{entry} is {array[tuple(index)]}. {fix}.")


def shaped(name: str, array: Array, shape: tuple[int, ...], axes: str) -> Array:
    """Return `array` if it has `shape`, whose axes are named by `axes`."""
    if array.shape != shape:
        raise InputError(f"{name} has shape {array.shape}. Give {axes}, which is {shape}.")
    return array


def per_user(name: str, value: ArrayLike, users: int, axis: str = "user") -> Array:
    """Return non-negative values [user] from one number or one for each user."""
    array = finite(name, value)
    reject(name, array, array < 0, "Give a value of 0 or more")
    if name.endswith("_mw") and np.asarray(value).dtype == bool:
        warn(f"{name} is True or False, which counts as 1 or 0 mW. Give the power in mW.")
    if array.ndim == 0:
        return np.full(users, float(array))
    return shaped(name, array, (users,), f"one number or [{axis}]")


def per_station(power_mw: ArrayLike, stations: int) -> Array:
    """Return station_power_mw [bs] from one number or one for each station."""
    return per_user("station_power_mw", power_mw, stations, axis="bs")


def indices(name: str, value: ArrayLike, users: int, stop: float = _INDEX_LIMIT) -> Array:
    """Return whole numbers [user] in [0, stop)."""
    array = shaped(name, finite(name, value), (users,), "[user]")
    bad = (array < 0) | (array >= stop) | (array != np.floor(array))
    reject(name, array, bad, f"Give a whole number from 0 to {stop - 1:.0f}")
    return array.astype(np.intp)


def mask(name: str, value: ArrayLike, shape: tuple[int, int]) -> Array:
    """Return a boolean [bs, user] array from booleans, or from zeros and ones."""
    array = shaped(name, finite(name, value), shape, "[bs, user]")
    reject(name, array, (array != 0) & (array != 1), "A mask holds only True and False")
    return array.astype(bool)


def set_frozen(instance: object, **values: object) -> None:
    """Store cleaned values on a frozen dataclass, with arrays made read-only."""
    for name, value in values.items():
        if isinstance(value, np.ndarray):
            value.flags.writeable = False
        object.__setattr__(instance, name, value)


def as_path(path: PathLike) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"A path must be text or a Path, not {type(path).__name__}.")
    if "\0" in os.fspath(path):
        raise InputError(f"{os.fspath(path)!r} is no path. Remove the null character.")
    path = Path(os.path.expanduser(path))
    if _ESCAPED.search(str(path)) and not os.path.exists(path):
        raise InputError(
            f"The path {str(path)!r} has a backslash that was read as a special character. Write "
            "paths with /, on Windows too."
        )
    return path


def instance(name: str, value: object, kind: type, fix: str) -> None:
    """Raise unless `value` is a `kind`."""
    if not isinstance(value, kind):
        raise InputError(f"{name} must be a {kind.__name__}, not {type(value).__name__}. {fix}.")


def _if_quoted(value: object) -> str:
    """The advice for a number or a truth value that was written as text."""
    if isinstance(value, str) and _QUOTED.fullmatch(value.strip()):
        return " Remove the quotes."
    return ""


def _describe_range(low: float, high: float) -> str:
    if math.isinf(low) and math.isinf(high):
        return "finite"
    if math.isinf(high):
        return f"finite and at least {low:g}"
    return f"from {low:g} to {high:.10g}"


def _brief(value: object) -> str:
    """A value as one short line of a message. Text is shown in quotes."""
    text = repr(value) if isinstance(value, str) else str(value)
    line = " ".join(text.split())
    if len(line) <= _LONGEST_QUOTE:
        return line
    return line[: _LONGEST_QUOTE - len("...")] + "..."
