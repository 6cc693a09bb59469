"""Running a sweep's chunks on a dask.distributed cluster. Only the caller touches the folder."""

import contextlib
import itertools
import time
from collections.abc import Generator, Iterable, Iterator
from typing import Any

from lsfd_opt.errors import InputError
from lsfd_opt.network.notes import LOG
from lsfd_opt.sweeps.store import build
from lsfd_opt.sweeps.tasks import Finished, Packed, Task, unpack, work_remotely
from lsfd_opt.sweeps.workers import WorkersLost

CONNECT_SECONDS = 5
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
    tasks, pending = iter(tasks), set[Any]()
    try:
        while True:
            with _cluster_errors():
                room = 2 * sum(client.nthreads().values()) + 2 - len(pending)
            for task in itertools.islice(tasks, max(room, 0)):
                pending.add(client.submit(_checked_work, build(), packed, task, pure=False))
            if not pending:
                return
            with _cluster_errors():
                pending.remove(future := _first_done(client, pending))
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
    staffed, asked = True, time.monotonic()
    while not (done := [future for future in pending if future.done()]):
        time.sleep(0.02)
        if time.monotonic() > asked + 1:
            before, staffed, asked = staffed, bool(client.nthreads()), time.monotonic()
            if before and not staffed:
                LOG.warning(
                    "The cluster's last worker has gone. Start another, or stop with Ctrl-C."
                )
    return done[0]


def _check_workers(client: Any) -> None:
    # Defined here so that it travels by value, to workers that lack the package too.
    def installed() -> str:
        try:
            from lsfd_opt.sweeps.store import build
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
