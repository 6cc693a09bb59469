"""Computing what a folder lacks, in this process, in local workers or on a cluster."""

import contextlib
import functools
import heapq
import math
import os
import uuid
import warnings
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

from tqdm import tqdm

from lsfd_opt import memory
from lsfd_opt.errors import LsfdWarning
from lsfd_opt.inputs import Array
from lsfd_opt.network.network import Network, check_network
from lsfd_opt.sweeps import store
from lsfd_opt.sweeps.chunk import chunk_size
from lsfd_opt.sweeps.cluster import run_on_cluster
from lsfd_opt.sweeps.plan import Plan
from lsfd_opt.sweeps.resume import agree
from lsfd_opt.sweeps.store import Part
from lsfd_opt.sweeps.tasks import Finished, Task, pack, work
from lsfd_opt.sweeps.workers import run_locally

Executor = Callable[[Iterable[Task]], Generator[Finished, None, None]]


class Runner:
    """A plan on its networks. With `keep`, parts hold their networks' gains too."""

    def __init__(self, plan: Plan, networks: Sequence[Network] | None, keep: bool) -> None:
        self._plan, self._networks, self._keep = plan, networks, keep

    def network(self, index: int, point: dict[str, Any] | None = None) -> Network:
        scenario = self._plan.at(point or {})
        if scenario is not None:
            return scenario.drop(self._plan.seed, index=index)
        assert self._networks is not None
        check_network(network := self._networks[index])
        return network

    def task(self, part: Part, point: dict[str, Any], names: list[str]) -> Task:
        own = None if self._networks is None else [self.network(index) for index in part.drops]
        return Task(part, point, names, own, self._keep)

    def compute(self, part: Part, point: dict[str, Any], names: list[str]) -> dict[str, Array]:
        return work(self._plan, self.task(part, point, names)).arrays

    def fill(
        self,
        folder: Path,
        header: dict[str, Any],
        drops: int,
        workers: int,
        client: Any,
        progress: bool,
    ) -> None:
        grid, names = header["points"], header["names"]
        gaps = [
            gap
            for i, parts in enumerate(store.by_point(folder, header))
            for gap in store.missing(parts, i, drops, len(names))
        ]
        if not gaps:
            return
        if client is not None:
            workers = max(1, sum(client.nthreads().values()))
        left = sum(len(gap.drops) for gap in gaps)
        # Several tasks for each worker, even in a small sweep.
        share = math.ceil(drops * len(grid) / (4 * workers))
        pieces = [self._pieces(gap, grid[gap.point], share) for gap in gaps]
        # All points advance together, so that an error at any of them shows early.
        parts = heapq.merge(*pieces, key=lambda part: part.drops.start)
        tasks = (
            self.task(x, grid[x.point], names[x.schemes.start : x.schemes.stop]) for x in parts
        )
        execute: Executor = self._here
        if client is not None or min(workers, left) > 1:
            execute = self._elsewhere(min(workers, left), client, gaps[0], grid[gaps[0].point])
        total, said = max(drops * len(grid), left), set()
        bar = tqdm(
            total=total,
            initial=total - left,
            unit="drop",
            disable=not progress,
            smoothing=0,
            mininterval=1,
        )
        with bar, warnings.catch_warnings(), contextlib.closing(execute(tasks)) as finished:
            # On an error joblib adds advice about the tasks that it cancels.
            warnings.filterwarnings(
                "ignore", message=r".*tasks (which were still|have been success)"
            )
            for part, arrays, warned in finished:
                store.write_part(folder, header, part, arrays)
                bar.update(len(part.drops))
                for text, category, file, line, where in warned:
                    if (text, category) not in said:
                        said.add((text, category))
                        _warn(f"{text} ({where})", category, file, line)

    def _pieces(self, gap: Part, point: dict[str, Any], share: int) -> Iterator[Part]:
        most = min(share, chunk_size(self._plan, self.network(0, point)))
        size = math.ceil(len(gap.drops) / math.ceil(len(gap.drops) / most))
        return (gap._replace(drops=gap.drops[i : i + size]) for i in range(0, len(gap.drops), size))

    def _here(self, tasks: Iterable[Task]) -> Generator[Finished, None, None]:
        return (work(self._plan, task) for task in tasks)

    def _elsewhere(self, workers: int, client: Any, gap: Part, point: dict[str, Any]) -> Executor:
        """Workers, if they give the user's functions the results that this process does."""
        functions, packed = list(self._plan.functions), pack(self._plan)
        # Fresh workers for functions: old ones keep old modules, paths and working directories.
        token = uuid.uuid4().hex if functions else os.environ.get(memory.SETTING, "")
        execute: Executor = functools.partial(run_locally, packed, workers=workers, token=token)
        if client is not None:
            execute = functools.partial(run_on_cluster, packed, client=client)
        if not functions:
            return execute
        probe = self.task(gap._replace(drops=gap.drops[:1]), point, functions)

        def results(of: Executor) -> list[list[Array]]:
            (done,) = of([probe])
            return [
                list(pair)
                for pair in zip(done.arrays["se"][0], done.arrays["power_mw"][0], strict=True)
            ]

        here, there = results(self._here), results(execute)
        unlike = [i for i in range(len(functions)) if not agree(here[i], there[i], 1e-6)]
        again = results(self._here) if unlike else here
        if steady := [functions[i] for i in unlike if agree(here[i], again[i], 1e-6)]:
            warnings.warn(
                f"Scheme {steady[0]!r} gives another result in a worker, so it reads state that "
                "cannot be sent, such as a changed library. The sweep runs in this process.",
                LsfdWarning,
                stacklevel=4,
            )
            return self._here
        return execute


def _warn(text: str, category: type[Warning], file: str, line: int) -> None:
    message = category.__new__(category, text)  # Its own __init__ may want other arguments.
    warnings.warn_explicit(message, category, file, line)
