"""Running a sweep's chunks on a dask.distributed cluster. Only the caller touches the folder."""

import contextlib
import functools
import hashlib
import itertools
from collections.abc import Generator, Iterable, Iterator
from pathlib import Path
from typing import Any

from lsfd_opt._version import __version__
from lsfd_opt.errors import InputError, SolverError
from lsfd_opt.network.notes import LOG
from lsfd_opt.sweeps.workers import Finished, Task, work

CONNECT_SECONDS = 5
_SAME_VERSION = "Install the same lsfd-opt on every worker."


@functools.cache
def build() -> str:
    """The version and a digest of the source, since two commits may share a version number."""
    digest = hashlib.sha256()
    for path in sorted(Path(__file__).parents[1].rglob("*.py"), key=Path.as_posix):
        digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return f"{__version__}+{digest.hexdigest()[:8]}"


@contextlib.contextmanager
def connect(address: str) -> Iterator[Any]:
    """A client for the scheduler at `address`."""
    try:
        import distributed
    except ImportError:
        raise InputError(
            'A scheduler needs Dask. In the clone, run pip install ".[cluster]".'
        ) from None
    if not address.strip():  # Dask would fall back to its own configuration.
        raise InputError("The scheduler's address is empty. Give one such as tcp://host:8786.")
    try:
        client = distributed.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, RuntimeError, TypeError) as error:
        raise InputError(
            f"No Dask scheduler answers at {address}. Start `dask scheduler`, and give the "
            "address that it prints."
        ) from error
    with client:
        yield client


def run_on_cluster(tasks: Iterable[Task], client: Any) -> Generator[Finished, None, None]:
    """Keep a few tasks queued for each thread. Dask reruns those of a worker that dies."""
    import distributed

    _check_workers(client)
    tasks = iter(tasks)
    running = distributed.as_completed(loop=client.loop)
    pending: set[Any] = set()
    try:
        while True:
            room = 2 * sum(client.nthreads().values()) + 2 - len(pending)
            for task in itertools.islice(tasks, max(room, 0)):
                future = client.submit(_checked_work, build(), task, pure=False)
                pending.add(future)
                running.add(future)
            if not pending:
                return
            future = next(running)
            pending.remove(future)
            yield future.result()
    except (distributed.KilledWorker, distributed.CancelledError, OSError) as error:
        raise SolverError(
            f"The cluster failed ({type(error).__name__}). Finished work is kept; run it again."
        ) from error
    finally:
        for future in pending:
            future.release()


def _check_workers(client: Any) -> None:
    # Defined here so that it travels by value, to workers that lack the package too.
    def installed() -> str:
        try:
            from lsfd_opt.sweeps.cluster import build
        except ImportError as error:
            return f"no usable lsfd-opt ({error})"
        return f"lsfd-opt {build()}"

    found = client.run(installed)
    if not found:
        LOG.warning("The scheduler has no workers yet. Waiting for them.")
        client.wait_for_workers(1)
        found = client.run(installed)
    for address, theirs in found.items():
        if theirs != f"lsfd-opt {build()}":
            raise InputError(
                f"Worker {address} has {theirs}, not version {build()}. {_SAME_VERSION}"
            )


def _checked_work(expected: str, task: Task) -> Finished:
    """A worker may join after the first check."""
    if build() != expected:
        raise InputError(
            f"A worker has lsfd-opt {build()}, not version {expected}. {_SAME_VERSION}"
        )
    return work(task)
