"""Running a sweep's tasks on this machine's cores."""

import contextlib
import os
import signal
import threading
import time
import warnings
from collections.abc import Generator, Iterable
from concurrent.futures.process import BrokenProcessPool

import joblib
import psutil

from lsfd_opt.errors import SolverError
from lsfd_opt.sweeps.compute.tasks import Finished, Task
from lsfd_opt.sweeps.workers.remote import Packed, unpack, work_remotely

# A worker outlives a killed parent by at most this time.
_POLL_PARENT_S = 0.5


class WorkersLost(SolverError):
    """The sweep adds whether finished work is kept."""


def run_locally(
    packed: Packed, tasks: Iterable[Task], workers: int, token: str
) -> Generator[Finished, None, None]:
    """Workers are kept for the next call only if its `token` is the same."""
    parallel = joblib.Parallel(
        workers,
        backend="loky",
        batch_size=1,
        return_as="generator_unordered",
        max_nbytes=None,
        initializer=_follow,
        initargs=(os.getpid(), token),
    )
    results = parallel(joblib.delayed(work_remotely)(packed, task) for task in tasks)
    try:
        for data in iter(lambda: _next(results), None):
            yield unpack(data)
    finally:
        with warnings.catch_warnings():
            # When it is stopped early, joblib gives advice about the tasks that it cancels.
            advice = r".*tasks (which were still|have been success)"
            warnings.filterwarnings("ignore", message=advice)
            results.close()


def _next(results: Generator[bytes, None, None]) -> bytes | None:
    try:
        return next(results, None)
    except BrokenProcessPool as error:
        raise WorkersLost(
            "A worker died, perhaps for lack of memory. Use fewer workers."
        ) from error


def _follow(parent: int, token: str) -> None:
    """Leave Ctrl-C to the parent, and end with it: a killed parent cannot stop its workers."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_end_with, args=(parent,), daemon=True).start()


def _end_with(parent: int) -> None:
    """The parent may be dead already. It then stays a zombie until someone waits for it."""
    with contextlib.suppress(psutil.NoSuchProcess):
        process = psutil.Process(parent)
        while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
            time.sleep(_POLL_PARENT_S)
    os._exit(1)
