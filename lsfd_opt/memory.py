"""Refuse work that would not fit in memory, before any of it is allocated."""

import contextlib
import os
from pathlib import Path

from lsfd_opt import inputs
from lsfd_opt.errors import InputError

_SETTING = "LSFD_OPT_MEMORY_GB"
_ALWAYS_FITS = 100e6
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def require(size: float, what: str, fix: str) -> None:
    """Raise InputError if `size` bytes exceed the limit."""
    if size < _ALWAYS_FITS and _SETTING not in os.environ:
        return
    limit = _limit()
    if size > limit:
        raise InputError(
            f"{what} needs about {size / 1e9:.3g} GB of memory, and the limit is "
            f"{limit / 1e9:.3g} GB. {fix}, or raise {_SETTING}."
        )


def _limit() -> float:
    if _SETTING in os.environ:
        try:
            gigabytes = float(os.environ[_SETTING])
        except ValueError:
            raise InputError(f"{_SETTING} must be a number of gigabytes, such as 16.") from None
        return 1e9 * inputs.number(_SETTING, gigabytes, 0)
    import psutil

    limit = float(psutil.virtual_memory().available)
    for path in _CONTAINER_LIMITS:
        with contextlib.suppress(OSError, ValueError):
            limit = min(limit, float(Path(path).read_text()))
    return limit
