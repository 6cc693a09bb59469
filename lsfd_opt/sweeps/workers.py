"""Running a sweep's chunks on this machine's cores."""

import functools
import os
import signal
import threading
import time
from collections.abc import Generator, Iterable
from concurrent.futures.process import BrokenProcessPool
from typing import TypeAlias

import joblib
from threadpoolctl import ThreadpoolController

from lsfd_opt import progress
from lsfd_opt.errors import SolverError
from lsfd_opt.inputs import Array
from lsfd_opt.network.scenario import Scenario
from lsfd_opt.sweeps.chunk import run_chunk
from lsfd_opt.sweeps.plan import Plan
from lsfd_opt.sweeps.store import Part

Task: TypeAlias = tuple[Plan, Scenario, Part]
Finished: TypeAlias = tuple[Part, dict[str, Array]]


def work(task: Task) -> Finished:
    """One BLAS thread a task: no oversubscription, and the same rounding for any worker count."""
    plan, scenario, part = task
    with _threadpools().limit(limits=1), progress.hidden():
        return part, run_chunk(plan, scenario, part.drops)


def run_locally(tasks: Iterable[Task], workers: int) -> Generator[Finished, None, None]:
    if workers == 1:
        yield from map(work, tasks)
        return
    parallel = joblib.Parallel(
        workers, backend="loky", batch_size=1, return_as="generator_unordered"
    )
    parent = os.getpid()
    try:
        yield from parallel(joblib.delayed(_work_for)(parent, task) for task in tasks)
    except BrokenProcessPool as error:
        raise SolverError(
            "A worker died, perhaps for lack of memory. Finished work is kept; run again with "
            "fewer workers."
        ) from error


@functools.cache
def _threadpools() -> ThreadpoolController:
    return ThreadpoolController()


def _work_for(parent: int, task: Task) -> Finished:
    if os.getpid() != parent:
        _follow(parent)
    return work(task)


@functools.cache
def _follow(parent: int) -> None:
    """Leave Ctrl-C to the parent, and end with it: a killed parent cannot stop its workers."""
    import psutil

    def watch() -> None:
        while psutil.pid_exists(parent) and os.getppid() == adopter:
            time.sleep(0.5)
        os._exit(1)

    adopter = os.getppid()
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()
