"""A plan on its networks: the tasks that compute it, and their results in this process."""

import warnings
from collections.abc import Generator, Iterable, Sequence
from dataclasses import dataclass
from typing import Literal

from lsfd_opt import log
from lsfd_opt.inputs import Array
from lsfd_opt.network.network import Network, check_network
from lsfd_opt.sweeps.compute.agreement import SAME_SOFTWARE, Result, agree, results_in
from lsfd_opt.sweeps.compute.parts import Part
from lsfd_opt.sweeps.compute.tasks import Finished, Task, work
from lsfd_opt.sweeps.plan import Plan
from lsfd_opt.sweeps.vary import Point

# "random" is for a scheme that gives two results for one drop, and so cannot be compared.
Verdict = Literal["same", "different", "random"]


@dataclass(frozen=True)
class Runner:
    """A plan on its networks.

    Attributes:
        networks: the user's own, or None if the plan draws them.
        keep_inputs: whether parts hold their networks' gains too, for a dataset.
    """

    plan: Plan
    networks: Sequence[Network] | None
    keep_inputs: bool

    def has_drop(self, index: int) -> bool:
        """Fewer networks may be given than are stored."""
        return self.networks is None or index < len(self.networks)

    def network(self, index: int, point: Point) -> Network:
        if self.networks is None:
            # The task that computes this drop reports its warnings.
            with log.quiet(), warnings.catch_warnings(action="ignore"):
                return self.plan.network(point, index)
        network = self.networks[index]
        check_network(network)
        return network

    def task(self, parts: dict[Part, Point], names: list[str]) -> Task:
        drops = next(iter(parts)).drops
        own = None if self.networks is None else [self.network(i, {}) for i in drops]
        return Task(parts=parts, names=names, networks=own, keep_inputs=self.keep_inputs)

    def arrays(self, point: Point, drops: range, names: list[str]) -> dict[str, Array]:
        """A part that is computed in this process, and not stored."""
        part = Part(point=0, drops=drops, schemes=range(len(names)))
        return work(self.plan, self.task({part: point}, names)).parts[part]

    def results(self, point: Point, index: int, names: list[str]) -> dict[str, Result]:
        return results_in(self.arrays(point, range(index, index + 1), names), 0, names)

    def compare(
        self, point: Point, index: int, others: dict[str, Result], tolerance: float
    ) -> dict[str, Verdict]:
        """Compute these schemes on one drop, and compare each with a result from elsewhere."""
        verdicts: dict[str, Verdict] = {}
        for name, now in self.results(point, index, list(others)).items():
            if agree(others[name], now, tolerance):
                verdicts[name] = "same"
            elif agree(now, self.results(point, index, [name])[name], SAME_SOFTWARE):
                verdicts[name] = "different"
            else:
                verdicts[name] = "random"
        return verdicts

    def here(self, tasks: Iterable[Task]) -> Generator[Finished, None, None]:
        return (work(self.plan, task) for task in tasks)
