"""Refuse work that would not fit in memory, before any of it is allocated."""

import contextlib
import os
from pathlib import Path, PurePosixPath

from lsfd_opt import inputs
from lsfd_opt.errors import InputError

SETTING = "LSFD_OPT_MEMORY_GB"
_ALWAYS_FITS = 100e6
_MEMBERSHIP, _CGROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")


def require(size: float, what: str, fix: str) -> None:
    """Raise InputError if `size` bytes exceed the limit."""
    if size < _ALWAYS_FITS and SETTING not in os.environ:
        return
    limit = _limit()
    if size > limit:
        raise InputError(
            f"{what} needs about {size / 1e9:.3g} GB of memory, and the limit is "
            f"{limit / 1e9:.3g} GB. {fix}, or raise {SETTING}."
        )


def _limit() -> float:
    if SETTING in os.environ:
        try:
            gigabytes = float(os.environ[SETTING])
        except ValueError:
            raise InputError(f"{SETTING} must be a number of gigabytes, such as 16.") from None
        return 1e9 * inputs.number(SETTING, gigabytes, 0)
    import psutil

    process = psutil.Process()
    used = process.memory_info()
    limits = [psutil.virtual_memory().available, *(cap - used.rss for cap in _cgroup_limits())]
    if hasattr(process, "rlimit"):  # ulimit -v and -d, which count untouched pages too.
        for kind, taken in ((psutil.RLIMIT_AS, used.vms), (psutil.RLIMIT_DATA, used.data)):
            if (cap := process.rlimit(kind)[0]) != psutil.RLIM_INFINITY:
                limits.append(cap - taken)
    return float(max(min(limits), 0))


def _cgroup_limits() -> list[float]:
    """Those of this process's control groups and all their parents: SLURM limits a parent."""
    groups = ["0::/", "0:memory:/"]
    with contextlib.suppress(OSError):
        groups += _MEMBERSHIP.read_text().splitlines()
    limits = []
    for _, controllers, name in (line.split(":", 2) for line in groups):
        if controllers and "memory" not in controllers.split(","):
            continue
        root, file = ("memory", "memory.limit_in_bytes") if controllers else ("", "memory.max")
        group = PurePosixPath(name.lstrip("/"))
        for folder in (group, *group.parents):
            with contextlib.suppress(OSError, ValueError):
                limits.append(float((_CGROUPS / root / folder / file).read_text()))
    return limits
