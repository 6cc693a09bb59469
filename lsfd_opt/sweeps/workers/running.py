"""Computing what a folder lacks, in this process, in local workers or on a cluster."""

import contextlib
import functools
import heapq
import math
import os
import uuid
import warnings
from collections.abc import Callable, Generator, Iterable, Iterator
from pathlib import Path
from typing import Any

from tqdm import tqdm

from lsfd_opt import memory
from lsfd_opt.errors import warn
from lsfd_opt.log import LOG
from lsfd_opt.sweeps.compute.agreement import SAME_SOFTWARE, results_in
from lsfd_opt.sweeps.compute.chunk import chunk_size
from lsfd_opt.sweeps.compute.outcome import Warned
from lsfd_opt.sweeps.compute.parts import Part, missing
from lsfd_opt.sweeps.compute.runner import Runner
from lsfd_opt.sweeps.compute.tasks import Finished, Task
from lsfd_opt.sweeps.plan import Point
from lsfd_opt.sweeps.store import storage
from lsfd_opt.sweeps.store.storage import Header
from lsfd_opt.sweeps.workers.by_value import CannotTravel
from lsfd_opt.sweeps.workers.cluster import run_on_cluster
from lsfd_opt.sweeps.workers.local import run_locally
from lsfd_opt.sweeps.workers.remote import pack

# Runs tasks somewhere, and yields them as they finish.
Executor = Callable[[Iterable[Task]], Generator[Finished, None, None]]

# Even a small sweep is cut into this many tasks for each worker, so that all stay busy.
_TASKS_PER_WORKER = 4
_RUNS_HERE = "The sweep runs in this process, without workers."
_FLATTERED = (
    "Powers are optimised on the same fading samples that give their SE, so that SE reads too "
    "high: for max-min by about 2% at 1000 samples, and more with fewer. Give fresh_samples "
    "(--fresh-samples) to evaluate on new ones."
)


def fill(
    folder: Path,
    header: Header,
    runner: Runner,
    drops: int,
    *,
    workers: int,
    client: Any,
    progress: bool,
) -> None:
    """Compute and store whatever the folder lacks of the first `drops` drops."""
    gaps = []
    for point, parts in enumerate(storage.by_point(folder, header)):
        gaps += missing(parts, point, drops, len(header["names"]))
    if not gaps:
        return
    if client is not None:
        workers = max(1, sum(client.nthreads().values()))
    left = sum(len(gap.drops) for gap in gaps)
    total = max(drops * len(header["points"]), left)

    execute: Executor = runner.here
    if client is not None or min(workers, left) > 1:
        execute = _workers_if_faithful(runner, header, gaps, min(workers, left), client)
    most_drops = math.ceil(drops * len(header["points"]) / (_TASKS_PER_WORKER * workers))
    tasks = _tasks(runner, header, gaps, most_drops)

    said: set[tuple[str, type[Warning]]] = set()
    said_flattered = False
    look = {"unit": "drop", "smoothing": 0, "mininterval": 1}
    bar = tqdm(total=total, initial=total - left, disable=not progress, **look)
    with bar, contextlib.closing(execute(tasks)) as finished:
        for part, arrays, warned, flattered in finished:
            storage.write_part(folder, header, part, arrays)
            bar.update(len(part.drops))
            if flattered and not said_flattered:
                said_flattered = True
                LOG.warning(_FLATTERED)
            for warning in warned:
                if (warning.text, warning.category) not in said:
                    said.add((warning.text, warning.category))
                    _warn_again(warning)


def _tasks(runner: Runner, header: Header, gaps: list[Part], most_drops: int) -> Iterator[Task]:
    """The gaps in pieces. All points advance together, so that an error at any shows early."""
    pieces = [_pieces(runner, gap, header["points"][gap.point], most_drops) for gap in gaps]
    for part in heapq.merge(*pieces, key=lambda part: part.drops.start):
        yield runner.task(part, header["points"][part.point], storage.names_in(header, part))


def _pieces(runner: Runner, gap: Part, point: Point, most_drops: int) -> Iterator[Part]:
    """A gap as parts of about equal size."""
    most_drops = min(most_drops, chunk_size(runner.plan, point, runner.network(0, point)))
    count = math.ceil(len(gap.drops) / most_drops)
    size = math.ceil(len(gap.drops) / count)
    starts = range(0, len(gap.drops), size)
    return (gap._replace(drops=gap.drops[start : start + size]) for start in starts)


def _workers_if_faithful(
    runner: Runner, header: Header, gaps: list[Part], workers: int, client: Any
) -> Executor:
    """The workers, if they give the user's functions the results that this process does."""
    has_functions = bool(runner.plan.on_own_code)
    try:
        packed = pack(runner.plan)
    except CannotTravel as error:
        warn(
            f"A function cannot be sent to workers with its present values ({error}). {_RUNS_HERE}"
        )
        return runner.here

    execute: Executor
    if client is not None:
        execute = functools.partial(run_on_cluster, packed, client=client)
    else:
        # Functions get fresh workers: old ones keep old modules, paths and working directories.
        token = uuid.uuid4().hex if has_functions else os.environ.get(memory.SETTING, "")
        execute = functools.partial(run_locally, packed, workers=workers, token=token)

    name = _unfaithful_function(runner, header, gaps, execute) if has_functions else None
    if name:
        warn(
            f"Scheme {name!r} gives another result in a worker, so it reads state that cannot be "
            f"sent, such as a changed library. {_RUNS_HERE}"
        )
        return runner.here
    return execute


def _unfaithful_function(
    runner: Runner, header: Header, gaps: list[Part], execute: Executor
) -> str | None:
    """Compare one drop at every point. Return a function whose result differs in a worker."""
    functions = runner.plan.on_own_code
    first_missing: dict[int, Part] = {}
    for gap in gaps:
        first_missing.setdefault(gap.point, gap._replace(drops=gap.drops[:1]))
    grid = header["points"]
    probes = (runner.task(part, grid[part.point], functions) for part in first_missing.values())

    with contextlib.closing(execute(probes)) as finished:
        for probe in finished:
            point, index = grid[probe.part.point], probe.part.drops.start
            there = results_in(probe.arrays, 0, functions)
            for name, verdict in runner.compare(point, index, there, SAME_SOFTWARE).items():
                if verdict == "different":
                    return name
    return None


def _warn_again(warning: Warned) -> None:
    category = warning.category
    # Its own __init__ may want other arguments.
    message = category.__new__(category, f"{warning.text} ({warning.where})")
    warnings.warn_explicit(message, category, warning.file, warning.line)
