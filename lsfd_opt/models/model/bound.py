"""What `Model` needs of a link direction: expressions for users, true values, and a tight bound."""

import abc
from collections.abc import Callable, Collection
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

from lsfd_opt.decoding.solution import Solution
from lsfd_opt.inputs import Array

# Stands for ln 0.
LOWEST_LOG_SINR = -100.0
# The bound needs a signal, so a user who is off is held at this SINR or share of its limit.
DORMANT = 1e-12
# Under constraints that leave it little, it is held at this share of what they leave.
FLOOR_SHARE = 1e-9
_TRACKING_STEPS = 50


class Surrogate(NamedTuple):
    """z <= ln(SINR / sinr) for each user, the transmitters' powers, and the solver's point."""

    sinr: Array
    z: cp.Expression
    powers: cp.Expression
    links: list[cp.Constraint]
    proposal: Callable[[], Array]


class Bound(abc.ABC):
    """A point holds one number for each transmitter: a user's power, or a link's amplitude.

    `se` and `log_sinr` carry a cap that is never active. It makes CVXPY treat them as concave, and
    so refuse `se <= 1`, which a lower bound cannot enforce.

    Attributes:
        limit, floor, owner: each transmitter's largest and least power, and its user.
        top_sinr: no SINR [user] exceeds this.
    """

    def __init__(self, limit: Array, owner: Array, top_sinr: Array, prelog: float) -> None:
        self.limit, self.owner, self.top_sinr, self.prelog = limit, owner, top_sinr, prelog
        self.floor = self.dormant = DORMANT * limit / np.maximum(top_sinr, 1)[owner]
        self._variables: dict[str, cp.Variable] = {}
        self.leaves = {
            "se": cp.minimum(self.variable("se", len(top_sinr)), self.se(top_sinr) + 1),
            "log_sinr": cp.minimum(
                self.variable("log_sinr", len(top_sinr)), np.log1p(top_sinr) + 1
            ),
        }

    def variable(self, name: str, size: int) -> cp.Variable:
        self._variables[name] = variable = cp.Variable(size, name=name)
        variable.of_model = True  # Another model would leave it free, and so silently unbounded.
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
    def surrogate(self, point: Array, reach: float) -> Surrogate:
        """A concave lower bound on each log SINR that is tight at `point`.

        A power may grow by at most the factor `reach`, which keeps the solver's numbers in range.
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
        """The named expressions, by ln(1 + SINR) >= ln(1 + SINR0) + z SINR0 / (1 + SINR0)."""
        sinr = surrogate.sinr
        slopes = {"se": self.prelog / np.log(2) * sinr / (1 + sinr), "log_sinr": 1.0 * (sinr > 0)}
        now = self.rates(sinr)
        rates = {x: cp.multiply(slopes[x], surrogate.z) + now[x] for x in slopes if x in names}
        return rates | self.totals(surrogate.powers)

    def tracking(self, point: Array, sinr: Array) -> Array:
        """A point at the limits whose SINRs are roughly in these proportions."""
        for _ in range(_TRACKING_STEPS):
            ratio = sinr / (self.sinr(point) + 1e-300)
            if np.ptp(ratio) <= 1e-9 * ratio.max():
                break
            powers = self.powers(point) * ratio[self.owner]
            point = self.with_powers(point, powers / (self.load(powers) or 1))
        return self.held(point)

    def values(self, point: Array) -> dict[str, Array]:
        return self.rates(self.sinr(point)) | self.totals(self.powers(point))

    def held(self, point: Array) -> Array:
        """With no power under its floor, and none for transmitters whose floor is 0."""
        return self.with_powers(
            point, np.maximum(self.powers(point), self.floor) * (self.floor > 0)
        )

    def awake(self, point: Array, share: float) -> Array:
        """With faint users raised to this share of the largest SINR, or of 1."""
        point = self.held(point)
        sinr = self.sinr(point)
        boost = np.maximum(share * min(sinr.max(), 1) / np.where(sinr > 0, sinr, np.inf), 1)
        return self.with_powers(point, self.powers(point) * boost[self.owner])

    def show(self, point: Array) -> None:
        """Give the variables their true values, so that CVXPY evaluates users' terms in NumPy."""
        for name, value in self.values(point).items():
            self._variables[name].save_value(value)

    def reads(self, item: Any, names: Collection[str] = ("se", "log_sinr")) -> bool:
        ids = {self._variables[name].id for name in names}
        return any(variable.id in ids for variable in item.variables())

    def describe(self, item: cp.Expression | cp.Constraint) -> str:
        """A term as the user wrote it."""
        text = str(item)
        for name, leaf in self.leaves.items():
            text = text.replace(str(leaf), f"model.{name}")
        text = " ".join(text.replace(", None, False)", ")").split())
        return text if len(text) <= 120 else f"{text[:58]} .. {text[-58:]}"
