"""What `Model` needs of a link direction: expressions for users, true values, and a tight bound."""

import abc
from collections.abc import Callable, Collection, Mapping
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

from lsfd_opt.decoding.algebra import TINY
from lsfd_opt.decoding.solution import Solution
from lsfd_opt.inputs import Array

# Stands for ln 0.
LOWEST_LOG_SINR = -100.0
# The bound needs a signal, so a user who is off is held at this SINR or share of its limit.
DORMANT = 1e-12
# Under constraints that leave it little, it is held at this share of what they leave.
FLOOR_SHARE = 1e-9
# `in_proportion` takes at most this many steps, and stops once the ratios agree to this.
_PROPORTION_STEPS = 50
_PROPORTION_TOL = 1e-9


class Surrogate(NamedTuple):
    """The concave bound of one step, in the solver's variables.

    Attributes:
        sinr: the SINR [user] at the centre, where the bound is tight.
        z: a variable [user] that `constraints` hold below ln(SINR / sinr).
        powers: the transmitters' powers in mW, an affine expression.
        solved_point: after a solve, gives the solver's point.
    """

    sinr: Array
    z: cp.Expression
    powers: cp.Expression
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
        limit, owner: each transmitter's largest power, and its user.
        floor: each transmitter's least power. It is `dormant`, unless constraints ask for less.
        top_sinr: no SINR [user] exceeds this.
        with_influence: the leaves whose influence `surrogate` reads.
    """

    with_influence: tuple[str, ...] = ()

    def __init__(self, *, limit: Array, owner: Array, top_sinr: Array, prelog: float) -> None:
        self.limit = limit
        self.owner = owner
        self.top_sinr = top_sinr
        self.prelog = prelog
        self.hold_dormant_at(DORMANT)
        self._variables: dict[str, cp.Variable] = {}
        users = len(top_sinr)
        self.leaves = {
            "se": cp.minimum(self.variable("se", users), self.se(top_sinr) + 1),
            "log_sinr": cp.minimum(self.variable("log_sinr", users), np.log1p(top_sinr) + 1),
        }

    def hold_dormant_at(self, share: float) -> None:
        """Hold a transmitter that is off at no more than this SINR, or share of its limit."""
        self.dormant = share * self.limit / np.maximum(self.top_sinr, 1)[self.owner]
        self.floor = self.dormant

    def variable(self, name: str, *shape: int) -> cp.Variable:
        variable = cp.Variable(shape, name=name)
        variable.of_model = True  # Another model would leave it free, and so silently unbounded.
        self._variables[name] = variable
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
    def surrogate(self, point: Array, growth: float, influence: Mapping[str, Any]) -> Surrogate:
        """A concave lower bound on each log SINR that is tight at `point`.

        A power may grow by at most the factor `growth`, which keeps the solver's numbers in range.
        `influence` says how much 1 mW counts in the user's problem, for the leaves in use that are
        `with_influence`.
        """

    @abc.abstractmethod
    def start(self, start_mw: Any) -> Array: ...

    @abc.abstractmethod
    def solution(self, point: Array, **outcome: Any) -> Solution: ...

    @abc.abstractmethod
    def least_powers(self, floor_se: Array) -> tuple[Array, Array] | None:
        """(A, b) with A powers >= b under these SE floors [user]; None if they cannot be met."""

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
        return rates | self.totals(surrogate.powers)

    def values(self, point: Array) -> dict[str, Array]:
        """The true value of each leaf."""
        return self.rates(self.sinr(point)) | self.totals(self.powers(point))

    def in_proportion(self, point: Array, sinr: Array) -> Array:
        """A point at the tightest limit whose SINRs are roughly in these proportions."""
        for _ in range(_PROPORTION_STEPS):
            ratio = sinr / (self.sinr(point) + TINY)
            if np.ptp(ratio) <= _PROPORTION_TOL * ratio.max():
                break
            powers = self.powers(point) * ratio[self.owner]
            point = self.with_powers(point, powers / (self.load(powers) or 1))
        return self.above_floor(point)

    def above_floor(self, point: Array) -> Array:
        """With no power under its floor, and none for transmitters whose floor is 0."""
        powers = np.where(self.floor > 0, np.maximum(self.powers(point), self.floor), 0)
        return self.with_powers(point, powers)

    def with_faint_users_raised(self, point: Array, share: float) -> Array:
        """With each SINR raised to about this share of the largest, or of 1 if that is less."""
        point = self.above_floor(point)
        sinr = self.sinr(point)
        least_sinr = share * min(sinr.max(), 1)
        factor = np.maximum(least_sinr / np.where(sinr > 0, sinr, np.inf), 1)
        return self.with_powers(point, self.powers(point) * factor[self.owner])

    def with_faint_transmitters_raised(self, point: Array, share: float) -> Array:
        """With each power raised to this share of its user's whole power."""
        powers = self.powers(point)
        least = share * np.bincount(self.owner, powers)[self.owner]
        return self.above_floor(self.with_powers(point, np.maximum(powers, least)))

    def show(self, point: Array) -> None:
        """Give the variables their true values, so that CVXPY evaluates users' terms in NumPy."""
        for name, value in self.values(point).items():
            self._variables[name].save_value(value)

    def reads(self, item: Any, names: Collection[str] = ("se", "log_sinr")) -> bool:
        """Whether an expression or constraint uses one of these leaves."""
        ids = {self._variables[name].id for name in names}
        return any(variable.id in ids for variable in item.variables())
