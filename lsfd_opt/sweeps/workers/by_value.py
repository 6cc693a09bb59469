"""A user's function as bytes, with their own modules as they are now.

Pickle normally sends only a function's name, and a worker that imported it would miss every change
made since. So all that the user wrote travels by value, and only installed packages by name.
"""

import contextlib
import hashlib
import io
import pickle
import sys
import sysconfig
import types
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import cloudpickle

_INSTALLED = (
    *(sysconfig.get_path(place) for place in ("stdlib", "purelib", "platlib")),
    str(Path(__file__).parents[2]),
)


class CannotTravel(Exception):
    """The message says what stands in the way."""


def dumps(value: object) -> bytes:
    stream = io.BytesIO()
    _dump(value, stream)
    return stream.getvalue()


def digest(function: object) -> str | None:
    """A hash of the bytes that go to the workers, or None if the function cannot travel.

    Equal digests do not prove equal results: the function may read a file. Nor do unequal ones
    prove a change: it may keep a log.
    """
    sha = hashlib.sha256()
    try:
        # The function may hold large arrays, so the bytes are hashed as they come.
        _dump(function, types.SimpleNamespace(write=lambda data: sha.update(_as_bytes(data))))
    except CannotTravel:
        return None
    return sha.hexdigest()[:16]


def _as_bytes(data: Any) -> Any:
    """Pickle hands over an array's own memory, which may be in Fortran order."""
    return data.raw() if isinstance(data, pickle.PickleBuffer) else data


def _dump(value: object, stream: Any) -> None:
    try:
        with _own_modules_by_value():
            _Pickler(stream).dump(value)
    except Exception as error:  # An object's own __reduce__ may raise anything.
        raise CannotTravel(str(error)) from error


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    """Refuses a user's wrapped function that would still go by name, as lru_cache's does."""

    def reducer_override(self, value: Any) -> Any:
        is_wrapper = callable(value) and not isinstance(value, type | types.FunctionType)
        if is_wrapper and _is_own(sys.modules.get(getattr(value, "__module__", None) or "")):
            # What pickle itself cannot send, such as a staticmethod, is left to cloudpickle.
            with contextlib.suppress(TypeError):
                name = value.__reduce_ex__(cloudpickle.DEFAULT_PROTOCOL)
                if isinstance(name, str):
                    raise CannotTravel(f"{value.__module__}.{name} is wrapped, as by lru_cache")
        return super().reducer_override(value)


def _is_own(module: object) -> bool:
    """Whether this is a Python module of the user's, and not an installed one."""
    if not isinstance(module, types.ModuleType):
        return False
    # Through vars, since a lazy module may load much when it is asked for an attribute.
    if vars(module).get("__name__") == "__main__":
        return True
    file = vars(module).get("__file__")
    if not isinstance(file, str) or file.endswith((".so", ".pyd")):
        return False
    return "-packages" not in file and not any(map(Path(file).is_relative_to, _INSTALLED))


@contextlib.contextmanager
def _own_modules_by_value() -> Iterator[None]:
    registered = cloudpickle.list_registry_pickle_by_value()
    added = [
        module
        for name, module in list(sys.modules.items())
        if _is_own(module) and module.__name__ == name and name not in registered
    ]
    for module in added:
        cloudpickle.register_pickle_by_value(module)
    try:
        yield
    finally:
        for module in added:
            cloudpickle.unregister_pickle_by_value(module)
