"""What all methods share: simulating one round's combiners, and keeping the best round."""

import dataclasses
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from lsfd_opt import progress
from lsfd_opt.decoding.solution import Solution
from lsfd_opt.inputs import Array
from lsfd_opt.moments.moments import Moments
from lsfd_opt.network.network import Network

# A bracket closes in about 3 rounds in the uplink and 10 in the downlink. Far more means trouble.
MOST_ROUNDS = 300


@dataclass(frozen=True, kw_only=True)
class Design:
    """One call's settings.

    Attributes:
        simulate: the moments of the combiners for powers [user] and station noises [bs]. Every
            call uses the same samples.
        is_proven: whether those combiners give each user its highest SINR, so that bounds hold.
        patience: without bounds, this many rounds in a row that gain nothing end the search.
    """

    network: Network
    simulate: Callable[[Array, Array], Moments]
    decoding: str | ArrayLike
    is_proven: bool
    gap: float
    patience: int


class Round(NamedTuple):
    """One set of combiners, with the best powers for them if there are any.

    Attributes:
        limit: no combiner has a better objective than this. None if the round proves nothing.
    """

    moments: Moments
    solution: Solution | None
    limit: float | None = None


class Best:
    """The best round so far, and the tightest limit of any round.

    Attributes:
        history: the best objective after each round.
    """

    def __init__(self, design: Design) -> None:
        self._design = design
        self._quiet_rounds = 0
        self.moments: Moments | None = None
        self.solution: Solution | None = None
        self.limit: float | None = None
        self.history: list[float] = []

    @property
    def value(self) -> float:
        return self.history[-1]

    @property
    def is_done(self) -> bool:
        """Whether the bracket is closed or, if there is none, the rounds have settled."""
        if not self._design.is_proven:
            return self._quiet_rounds >= self._design.patience
        if self.limit is None:
            return False
        low, high = sorted([self.value, self.limit])
        return high <= low * (1 + self._design.gap)

    def follow(self, rounds: Iterator[Round], until: Callable[[], bool] | None = None) -> None:
        """Take rounds until it is done, or `until` says so, or the rounds run out."""
        until = until or (lambda: self.is_done)
        look = "{desc}, {elapsed} so far{postfix}"
        with progress.bar("Optimising combiners", None, bar_format=look) as bar, progress.hidden():
            for count, found in zip(range(MOST_ROUNDS), rounds, strict=False):
                self.offer(found)
                if until():
                    return
                bar.set_postfix_str(f"round {count + 1}, best {self.value:.6g}", refresh=False)
                bar.update()

    def offer(self, found: Round) -> None:
        """The first round that is offered must have a solution."""
        value = self.history[-1] if found.solution is None else float(found.solution.history[-1])
        if self.solution is None:
            assert found.solution is not None
            sign = -1 if found.solution.minimises else 1
            gain = np.inf
        else:
            sign = -1 if self.solution.minimises else 1
            gain = sign * (value - self.value)
        if gain > 0:
            self.moments, self.solution = found.moments, found.solution
        self.history.append(value if gain > 0 else self.value)
        is_quiet = gain <= self._design.gap * abs(self.value)
        self._quiet_rounds = self._quiet_rounds + 1 if is_quiet else 0

        is_tighter = found.limit is not None and (
            self.limit is None or sign * found.limit < sign * self.limit
        )
        if self._design.is_proven and is_tighter:
            self.limit = found.limit

    def result(self) -> tuple[Moments, Solution]:
        """The best round, whose solution now has the history of the rounds and their bracket."""
        assert self.moments is not None
        assert self.solution is not None
        bracket = None
        if self.limit is not None:
            # Rounding may leave the limit a little on the wrong side.
            if self.solution.minimises:
                bracket = min(self.limit, self.value), self.value
            else:
                bracket = self.value, max(self.limit, self.value)
        is_proven = self._design.is_proven
        solution = dataclasses.replace(
            self.solution,
            history=np.array(self.history),
            converged=self.is_done and (is_proven or self.solution.converged),
            optimum="global" if self.is_done and is_proven else "none",
            bracket=bracket,
            residual=None,
            joint=True,
        )
        return self.moments, solution
