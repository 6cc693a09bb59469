"""What the branch and bound shares with its searches: sets of nodes, and the best answer so far."""

from collections.abc import Callable, Sequence
from typing import Any, Protocol, TypeVar

import numpy as np

from lsfd_opt.errors import SolverError
from lsfd_opt.inputs import Array
from lsfd_opt.solvers.loop import Run
from lsfd_opt.solvers.search import LEAST_GAIN

# Nodes are a named tuple of arrays that end in [node]. One is `upper`, a bound on the objective.
Nodes = TypeVar("Nodes", bound=tuple[Any, ...])
Restart = Callable[[Run[Any], Array], Run[Any]]


class Incumbent:
    """The best run so far.

    Attributes:
        discarded: no point that a search has cut off is better than this.
    """

    def __init__(self, run: Run[Any], restart: Restart, gap: float) -> None:
        self.run = run
        self.discarded = 0.0
        self._restart = restart
        self._gap = gap

    @property
    def value(self) -> float:
        return float(self.run.final.objective[0])

    def offer(self, power_mw: Array, values: Array) -> None:
        """Ascend from the best of these powers [user, node], if its value beats the best so far."""
        if values.max() > self.value + LEAST_GAIN:
            self.run = self._restart(self.run, power_mw[:, [values.argmax()]])

    def threshold(self, upper: Array) -> float:
        """The value up to which points may be cut from nodes with these bounds."""
        if np.isnan(upper).any():
            raise SolverError("The proof overflowed. Check the units of gains and powers.")
        threshold = self.value * (1 + self._gap)
        self.discarded = max(self.discarded, min(threshold, upper.max()))
        return threshold


class Branching(Protocol):
    """A way to search.

    Attributes:
        chunk: how many nodes to split at once.
        least_round: each round splits at least this many.
        node_work: the work of splitting one node, where that of a box of powers is 1.
    """

    chunk: int
    least_round: int
    node_work: int

    def roots(self) -> Any:
        """Nodes that hold an optimum."""

    def split(self, nodes: Any) -> Any:
        """Two halves of each node."""

    def tightened(self, nodes: Any, best: Incumbent) -> Any:
        """Those of the nodes that may still beat the best by the gap, cut to where they may."""


def take(nodes: Nodes, which: Any) -> Nodes:
    return type(nodes)(*(np.ascontiguousarray(values[..., which]) for values in nodes))


def joined(parts: Sequence[Nodes]) -> Nodes:
    return type(parts[0])(*(np.concatenate(x, axis=-1) for x in zip(*parts, strict=True)))


def halves(nodes: Any, row: Array, middle: Array) -> Any:
    """Each node twice: with the range in its `row` cut down to `middle`, and cut up to it."""
    each = np.arange(len(row))
    lower_half = nodes._replace(high=nodes.high.copy())
    upper_half = nodes._replace(low=nodes.low.copy())
    lower_half.high[row, each] = middle
    upper_half.low[row, each] = middle
    return joined([lower_half, upper_half])
