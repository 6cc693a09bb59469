"""What each link direction offers the public optimisers."""

import abc
import functools
from typing import Any

from numpy.typing import ArrayLike

from lsfd_opt.decoding.solution import Solution
from lsfd_opt.inputs import Array
from lsfd_opt.moments.moments import Moments
from lsfd_opt.solvers.loop import Limits, Run
from lsfd_opt.solvers.search import Search
from lsfd_opt.solvers.utilities import Utility, se_utility


class Optimisers(abc.ABC):
    """One direction of one network, under one decoding.

    A *point* is the uplink's powers [user, lane], or the downlink's amplitudes [bs, user, lane].
    Priorities are [user, 1].

    Attributes:
        max_min_limits, min_power_limits: the defaults of those optimisers.
    """

    moments: Moments
    max_min_limits: Limits
    min_power_limits: Limits

    @abc.abstractmethod
    def __init__(
        self, system: Any, decoding: str | ArrayLike, weights: ArrayLike | None
    ) -> None: ...

    @staticmethod
    @abc.abstractmethod
    def evaluate(
        system: Any,
        power_mw: ArrayLike | None,
        decoding: str | ArrayLike,
        weights: ArrayLike | None,
    ) -> Solution:
        """It takes more decodings and weights than an optimiser can, so it needs no instance."""

    @property
    @abc.abstractmethod
    def servable(self) -> Array:
        """Whether each user [user, 1] can get any signal."""

    @property
    @abc.abstractmethod
    def has_fixed_weights(self) -> bool:
        """Whether only one power for each user is left to choose."""

    @property
    @abc.abstractmethod
    def restart_allowance(self) -> int:
        """How many restarts a search may take. It falls with the network's size."""

    @abc.abstractmethod
    def start(self, start_mw: Solution | ArrayLike | None) -> Array:
        """A point of one lane. None is full power."""

    @abc.abstractmethod
    def scaled(self, point: Array, amplitude_share: Array) -> Array:
        """The point with each user's amplitude multiplied by a share [user, lane]."""

    @abc.abstractmethod
    def ascend(self, utility: Utility, priority: Array, start: Array, limits: Limits) -> Run[Any]:
        """Maximise sum_n priority_n utility(SINR_n), to a stationary point."""

    @abc.abstractmethod
    def max_min(self, priority: Array, limits: Limits) -> Solution: ...

    @abc.abstractmethod
    def min_power(self, target_se: Array, as_given: ArrayLike, limits: Limits) -> Solution:
        """For targets [user]. An InfeasibleError answers in the form of the targets `as_given`."""

    @abc.abstractmethod
    def solution(self, point: Array, **outcome: Any) -> Solution:
        """The Solution for a point of one lane; `outcome` holds an optimiser's own fields."""

    def sum_se_search(self, limits: Limits) -> Search:
        ascend = functools.partial(self.ascend, se_utility)
        return Search(ascend, self.start(None), self.restart_allowance, limits)
