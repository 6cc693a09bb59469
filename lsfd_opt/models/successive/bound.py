"""What `Model` needs of a link direction: expressions for users, true values, and a tight bound."""

import abc
from collections.abc import Callable, Collection, Mapping
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

from lsfd_opt.decoding.algebra import TINY
from lsfd_opt.decoding.solution import Solution
from lsfd_opt.inputs import Array
from lsfd_opt.network.labels import Labels

# Stands for ln 0.
LOWEST_LOG_SINR = -100.0
RATES = ("se", "log_sinr")
AMPLITUDE = ("amplitude",)
# `in_proportion` takes at most this many steps, and stops once the ratios agree to this.
_PROPORTION_STEPS = 50
_PROPORTION_TOL = 1e-9
# The planned SINRs are those that the bound promised at the solver's answer. One below this share
# of the true SINR only shows that the problem does not care.
_LEAST_PLAN = 0.01
_LARGEST_SINR = 1e100


class Surrogate(NamedTuple):
    """The concave bound of one step, in the solver's variables.

    Attributes:
        sinr: the SINR [user] at the centre, where the bound is tight.
        z: a variable [user] that `constraints` hold below ln(SINR / sinr).
        totals: the model's powers and amplitudes by their leaves' names, as affine expressions.
        solved_point: after a solve, gives the solver's point.
    """

    sinr: Array
    z: cp.Expression
    totals: dict[str, cp.Expression]
    constraints: list[cp.Constraint]
    solved_point: Callable[[], Array]


class SeBound(abc.ABC):
    """A *point* holds one number for each *transmitter*: in the uplink a user's power, and in the
    downlink a link's amplitude.

    Attributes:
        leaves: the expressions that the user writes a problem in, by name. They only mark places:
            each step puts its bound there. `se` and `log_sinr` carry a cap that is never active. It
            makes CVXPY treat them as concave, and so refuse `se <= 1`, which a lower bound cannot
            enforce.
        tangent_of: for a convex leaf, the leaf that stands for it where it should be large.
        variables: the variable inside each leaf.
        limit, owner: each transmitter's largest power, and its user.
        top_sinr: no SINR [user] exceeds this.
        with_influence: the leaves whose influence `surrogate` reads.
    """

    with_influence: tuple[str, ...] = ()

    def __init__(
        self, *, limit: Array, owner: Array, top_sinr: Array, prelog: float, labels: Labels
    ) -> None:
        self.limit = limit
        self.owner = owner
        self.top_sinr = top_sinr
        self.prelog = prelog
        self.labels = labels
        self.variables: dict[str, cp.Variable] = {}
        self.tangent_of: dict[str, str] = {}
        users = len(top_sinr)
        self.leaves = {
            "se": cp.minimum(self.variable("se", users), self.se(top_sinr) + 1),
            "log_sinr": cp.minimum(self.variable("log_sinr", users), np.log1p(top_sinr) + 1),
        }

    def variable(
        self, name: str, *shape: int, shown_as: str | None = None, is_complex: bool = False
    ) -> cp.Variable:
        variable = cp.Variable(shape, name=shown_as or name, complex=is_complex)
        variable.of_model = True  # Another model would leave it free, and so silently unbounded.
        self.variables[name] = variable
        return variable

    @abc.abstractmethod
    def sinr(self, point: Array) -> Array: ...

    @abc.abstractmethod
    def powers(self, point: Array) -> Array:
        """Each transmitter's power in mW."""

    @abc.abstractmethod
    def with_powers(self, point: Array, powers: Array) -> Array:
        """The point like this one with these powers, brought within the limits."""

    @abc.abstractmethod
    def totals(self, powers: Any) -> dict[str, Any]:
        """The model's powers, from numbers or an expression for each transmitter's."""

    @abc.abstractmethod
    def within_limits(self, powers: cp.Expression) -> list[cp.Constraint]: ...

    @abc.abstractmethod
    def load(self, powers: Array) -> float:
        """The largest share of any limit that these powers use."""

    @abc.abstractmethod
    def surrogate(
        self, point: Array, growth: float, room: Array, influence: Mapping[str, Any], muted: Array
    ) -> Surrogate:
        """A concave lower bound on each log SINR that is tight at `point`.

        A power may grow by at most the factor `growth`, which keeps the solver's numbers in range.
        `room` is about the most power [transmitter] that the user's constraints leave. `influence`
        says how much 1 mW counts in the user's problem, for the leaves in use that are
        `with_influence`. Users [user] who are `muted` count as having no signal.
        """

    @abc.abstractmethod
    def start(self, start_mw: Any) -> Array: ...

    @abc.abstractmethod
    def solution(self, point: Array, **outcome: Any) -> Solution: ...

    @abc.abstractmethod
    def least_powers(self, floor_se: Array) -> tuple[Array, Array] | None:
        """(A, b) with A powers >= b under these SE floors [user]; None if they cannot be met."""

    def turns(self) -> tuple[complex, ...]:
        """Factors on all of one user's transmitters that change no SINR and no power."""
        return ()

    def along_gains(self, point: Array) -> Array:
        """The point with each user's power spread so that its mean signal is largest."""
        return point

    def se(self, sinr: Array) -> Array:
        return np.asarray(self.prelog / np.log(2) * np.log1p(sinr))

    def rates(self, sinr: Array) -> dict[str, Array]:
        return {"se": self.se(sinr), "log_sinr": np.log(np.maximum(sinr, np.exp(LOWEST_LOG_SINR)))}

    def stand_ins(self, surrogate: Surrogate, names: Collection[str]) -> dict[str, cp.Expression]:
        """The named leaves in the solver's variables.

        ln(1 + SINR) is convex in ln SINR, so it is at least ln(1 + SINR0) + z SINR0 / (1 + SINR0).
        """
        sinr = surrogate.sinr
        slopes = {
            "se": self.prelog / np.log(2) * sinr / (1 + sinr),
            "log_sinr": np.where(sinr > 0, 1.0, 0.0),
        }
        now = self.rates(sinr)
        rates = {x: cp.multiply(slopes[x], surrogate.z) + now[x] for x in slopes if x in names}
        return rates | surrogate.totals

    def values(self, point: Array) -> dict[str, Array]:
        """The true value of each leaf."""
        return self.rates(self.sinr(point)) | self.totals(self.powers(point))

    def as_planned(self, point: Array, stand_ins: Mapping[str, cp.Expression]) -> Array:
        """The point with the SINRs in the proportions of these solved stand-ins, if they count."""
        if not any(name in stand_ins for name in RATES):
            return point
        with np.errstate(over="ignore"):
            if "se" in stand_ins:
                planned = np.expm1(np.log(2) / self.prelog * stand_ins["se"].value)
            else:
                planned = np.exp(stand_ins["log_sinr"].value)
        if (planned < _LEAST_PLAN * self.sinr(point)).any():
            return point
        return self._in_proportion(point, planned.clip(0, _LARGEST_SINR))

    def _in_proportion(self, point: Array, sinr: Array) -> Array:
        """A point at the tightest limit whose SINRs are roughly in these proportions."""
        for _ in range(_PROPORTION_STEPS):
            ratio = sinr / (self.sinr(point) + TINY)
            if np.ptp(ratio) <= _PROPORTION_TOL * ratio.max():
                break
            powers = self.powers(point) * ratio[self.owner]
            point = self.with_powers(point, powers / (self.load(powers) or 1))
        return point
