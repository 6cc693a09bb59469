"""Running a sweep's chunks on a dask.distributed cluster. Only the caller touches the folder."""

import contextlib
import itertools
import time
from collections.abc import Generator, Iterable, Iterator
from typing import Any

from lsfd_opt.errors import InputError
from lsfd_opt.log import LOG
from lsfd_opt.sweeps.compute.tasks import Finished, Task
from lsfd_opt.sweeps.store.storage import build
from lsfd_opt.sweeps.workers.local import WorkersLost
from lsfd_opt.sweeps.workers.remote import Packed, unpack, work_remotely

CONNECT_SECONDS = 5
# Each thread has a task to run and one to follow it. The spare ones are for a worker that joins.
_TASKS_PER_THREAD = 2
_SPARE_TASKS = 2
# Looking at a future is free, but asking for the workers is a call to the scheduler.
_POLL_TASKS_S = 0.02
_POLL_WORKERS_S = 1
_SAME_VERSION = "Install the same lsfd-opt on every worker."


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


def run_on_cluster(
    packed: Packed, tasks: Iterable[Task], client: Any
) -> Generator[Finished, None, None]:
    """Keep a few tasks queued for each thread. Dask reruns those of a worker that dies."""
    _check_workers(client)
    tasks = iter(tasks)
    pending: set[Any] = set()
    try:
        while True:
            with _cluster_errors():
                threads = sum(client.nthreads().values())
            room = _TASKS_PER_THREAD * threads + _SPARE_TASKS - len(pending)
            for task in itertools.islice(tasks, max(room, 0)):
                pending.add(client.submit(_checked_work, build(), packed, task, pure=False))
            if not pending:
                return
            with _cluster_errors():
                future = _first_done(client, pending)
                pending.remove(future)
                data = future.result()
            yield unpack(data)
    finally:
        for future in pending:
            future.release()


@contextlib.contextmanager
def _cluster_errors() -> Iterator[None]:
    import distributed

    try:
        yield
    except (distributed.KilledWorker, distributed.CancelledError, OSError) as error:
        raise WorkersLost(f"The cluster failed ({type(error).__name__}).") from error


def _first_done(client: Any, pending: set[Any]) -> Any:
    """Wait for a future to finish, and tell the user if no worker is left to finish it."""
    had_workers = True
    last_asked = time.monotonic()
    while True:
        for future in pending:
            if future.done():
                return future
        time.sleep(_POLL_TASKS_S)
        if time.monotonic() > last_asked + _POLL_WORKERS_S:
            has_workers = bool(client.nthreads())
            last_asked = time.monotonic()
            if had_workers and not has_workers:
                LOG.warning(
                    "The cluster's last worker has gone. Start another, or stop with Ctrl-C."
                )
            had_workers = has_workers


def _check_workers(client: Any) -> None:
    # Defined here so that it travels by value, to workers that lack the package too.
    def installed() -> str:
        try:
            from lsfd_opt.sweeps.store.storage import build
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


def _checked_work(expected: str, packed: Packed, task: Task) -> bytes:
    """A worker may join after the first check."""
    if build() != expected:
        raise InputError(
            f"A worker has lsfd-opt {build()}, not version {expected}. {_SAME_VERSION}"
        )
    return work_remotely(packed, task)
