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
from lsfd_opt.sweeps.compute.parts import Part, missing
from lsfd_opt.sweeps.compute.runner import Runner
from lsfd_opt.sweeps.compute.tasks import Finished, Task
from lsfd_opt.sweeps.store import storage
from lsfd_opt.sweeps.store.storage import Header
from lsfd_opt.sweeps.vary import Point
from lsfd_opt.sweeps.workers.by_value import CannotTravel
from lsfd_opt.sweeps.workers.cluster import run_on_cluster
from lsfd_opt.sweeps.workers.local import run_locally
from lsfd_opt.sweeps.workers.remote import pack

# Runs tasks somewhere, and yields them as they finish.
Executor = Callable[[Iterable[Task]], Generator[Finished, None, None]]

# Even a small sweep is cut into this many tasks for each worker, so that all stay busy.
_TASKS_PER_WORKER = 4
_RUNS_HERE = "The sweep runs in this process, without workers."
_OVERESTIMATED = (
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
    tasks = _tasks(runner, header, gaps, workers)

    said: set[tuple[str, type[Warning]]] = set()
    look = {"unit": "drop", "smoothing": 0, "mininterval": 1}
    bar = tqdm(total=total, initial=total - left, disable=not progress, **look)
    with bar, contextlib.closing(execute(tasks)) as finished:
        for computed, warned, overestimated in finished:
            for part, arrays in computed.items():
                storage.write_part(folder, header, part, arrays)
                bar.update(len(part.drops))
            if overestimated:
                LOG.warning(_OVERESTIMATED)
            for text, category, file, line, where in warned:
                if category is None:
                    LOG.warning(text)
                elif (text, category) not in said:
                    said.add((text, category))
                    # The category's own __init__ may want other arguments.
                    message = category.__new__(category, f"{text} ({where})")
                    warnings.warn_explicit(message, category, file, line)


def _tasks(runner: Runner, header: Header, gaps: list[Part], workers: int) -> Iterator[Task]:
    """The gaps in pieces. All points advance together, so that an error at any shows early."""
    grid = header["points"]
    on_same_networks: dict[tuple[str, range, range], list[Part]] = {}
    for gap in gaps:
        networks = repr(runner.plan.of_networks(grid[gap.point]))
        on_same_networks.setdefault((networks, gap.drops, gap.schemes), []).append(gap)
    groups = on_same_networks.values()
    drops = sum(len(group[0].drops) for group in groups)
    most_drops = math.ceil(drops / (_TASKS_PER_WORKER * workers))
    pieces = [_pieces(runner, group, grid, most_drops) for group in groups]
    for parts in heapq.merge(*pieces, key=lambda parts: parts[0].drops.start):
        yield runner.task({x: grid[x.point] for x in parts}, storage.names_in(header, parts[0]))


def _pieces(
    runner: Runner, gaps: list[Part], grid: list[Point], most_drops: int
) -> Iterator[list[Part]]:
    """Gaps with the same drops, as parts of about equal size."""
    drops, point = gaps[0].drops, grid[gaps[0].point]
    network = runner.network(0, point) if runner.plan.has_networks else None
    at_once = math.ceil(chunk_size(runner.plan, point, network) / len(gaps))
    pieces = math.ceil(len(drops) / min(most_drops, at_once))
    size = math.ceil(len(drops) / pieces)
    for start in range(0, len(drops), size):
        yield [gap._replace(drops=drops[start : start + size]) for gap in gaps]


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
    probes = (runner.task({x: grid[x.point]}, functions) for x in first_missing.values())

    with contextlib.closing(execute(probes)) as finished:
        for probe in finished:
            ((part, arrays),) = probe.parts.items()
            point, index = grid[part.point], part.drops.start
            there = results_in(arrays, 0, functions)
            for name, verdict in runner.compare(point, index, there, SAME_SOFTWARE).items():
                if verdict == "different":
                    return name
    return None
