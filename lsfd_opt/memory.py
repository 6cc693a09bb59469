"""Refuse work that would not fit in memory, before any of it is allocated."""

import contextlib
import os
from pathlib import Path, PurePosixPath

from lsfd_opt import inputs
from lsfd_opt.errors import InputError

SETTING = "LSFD_OPT_MEMORY_GB"
COMPLEX_BYTES = 16  # Of one entry in double precision.
_BYTES_PER_GB = 1e9
# Work below this many bytes is not worth the time that asking the system takes.
_ALWAYS_FITS = 100e6
# Linux lists a process's control groups in the first, and keeps their limits under the second.
_MEMBERSHIP = Path("/proc/self/cgroup")
_CGROUPS = Path("/sys/fs/cgroup")


def require(size: float, what: str, fix: str) -> None:
    """Raise InputError if `size` bytes exceed the limit."""
    if not fits(size):
        raise InputError(
            f"{what} needs about {size / _BYTES_PER_GB:.3g} GB of memory, and the limit is "
            f"{_limit() / _BYTES_PER_GB:.3g} GB. {fix}, or raise {SETTING}."
        )


def fits(size: float) -> bool:
    """Whether `size` more bytes stay within the limit."""
    if SETTING not in os.environ and size < _ALWAYS_FITS:
        return True
    return size <= _limit()


def _limit() -> float:
    return _chosen_limit() if SETTING in os.environ else _free_memory()


def _chosen_limit() -> float:
    """The bytes that the user's environment variable allows."""
    try:
        gigabytes = float(os.environ[SETTING])
    except ValueError:
        raise InputError(f"{SETTING} must be a number of gigabytes, such as 16.") from None
    return _BYTES_PER_GB * inputs.number(SETTING, gigabytes, low=0)


def _free_memory() -> float:
    """The bytes that this process may still take, under the tightest of the system's limits."""
    import psutil

    process = psutil.Process()
    used = process.memory_info()
    free = [psutil.virtual_memory().available]
    for limit in _cgroup_limits():
        free.append(limit - used.rss)
    if hasattr(process, "rlimit"):  # ulimit -v and -d, which count untouched pages too.
        for resource, taken in ((psutil.RLIMIT_AS, used.vms), (psutil.RLIMIT_DATA, used.data)):
            soft_limit, _ = process.rlimit(resource)
            if soft_limit != psutil.RLIM_INFINITY:
                free.append(soft_limit - taken)
    return float(max(min(free), 0))


def _cgroup_limits() -> list[float]:
    """Those of this process's control groups and all their parents: SLURM limits a parent."""
    # Each line is "number:controllers:group". The roots count even if the list cannot be read.
    memberships = ["0::/", "0:memory:/"]
    with contextlib.suppress(OSError):
        memberships += _MEMBERSHIP.read_text().splitlines()
    limits = []
    for line in memberships:
        _, controllers, name = line.split(":", 2)
        if not controllers:  # Version 2 has one tree for all controllers.
            root = _CGROUPS
            limit_file = "memory.max"
        elif "memory" in controllers.split(","):  # Version 1 has one for each.
            root = _CGROUPS / "memory"
            limit_file = "memory.limit_in_bytes"
        else:
            continue
        group = PurePosixPath(name.lstrip("/"))
        for folder in (group, *group.parents):
            # A group without a limit has no such file, or one that says "max".
            with contextlib.suppress(OSError, ValueError):
                limits.append(float((root / folder / limit_file).read_text()))
    return limits
