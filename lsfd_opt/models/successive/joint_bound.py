"""The bounds of all models in one problem, side by side. A `Model` alone is the case of one."""

import contextlib
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from typing import Any, TypeAlias, TypeVar

import cvxpy as cp
import numpy as np

from lsfd_opt.inputs import Array
from lsfd_opt.models.successive.bound import RATES, SeBound, Surrogate

# The bound needs a signal, so a user who is off is held at this SINR or share of its limit.
DORMANT = 1e-12
# Under constraints that leave it little, it is held at this share of what they leave.
FLOOR_SHARE = 1e-9

# One point for each model.
Point: TypeAlias = list[Array]
T = TypeVar("T")


def joined(by_model: Iterable[Mapping[str, T]]) -> dict[str, T]:
    """One mapping for all models, in which model 1's leaf "se" is named "se 1"."""
    return {
        f"{name} {number}": value
        for number, by_name in enumerate(by_model)
        for name, value in by_name.items()
    }


def of_model(number: int, by_leaf: Mapping[str, T]) -> dict[str, T]:
    """One model's part of such a mapping, under its own names."""
    suffix = f" {number}"
    return {leaf.removesuffix(suffix): x for leaf, x in by_leaf.items() if leaf.endswith(suffix)}


class JointBound:
    """Arrays [user] and [transmitter] run through the models in turn. See `SeBound` for the rest.

    Attributes:
        parts: each model's bound.
        tangents: by the id of a convex leaf, the leaf that stands for it where it should be large.
        floor: each transmitter's least power. It is `dormant`, unless constraints ask for less.
        muted: the users [user] whom constraints on the amplitudes leave no signal.
    """

    def __init__(self, parts: Sequence[SeBound]) -> None:
        self.parts = parts
        self.leaves = joined(part.leaves for part in parts)
        self.with_influence = list(joined(dict.fromkeys(part.with_influence) for part in parts))
        self.tangents = {
            id(part.leaves[name]): part.leaves[tangent]
            for part in parts
            for name, tangent in part.tangent_of.items()
        }
        self.limit = np.concatenate([part.limit for part in parts])
        self.top_sinr = np.concatenate([part.top_sinr for part in parts])
        self._users = _slices([len(part.top_sinr) for part in parts])
        self._transmitters = _slices([len(part.limit) for part in parts])
        pairs = zip(parts, self._users, strict=True)
        self.owner = np.concatenate([part.owner + users.start for part, users in pairs])
        self.muted = np.zeros(len(self.top_sinr), bool)
        self.hold_dormant_at(DORMANT)

    def hold_dormant_at(self, share: float) -> None:
        """Hold a transmitter that is off at no more than this SINR, or share of its limit."""
        self.dormant = share * self.limit / np.maximum(self.top_sinr, 1)[self.owner]
        self.floor = self.dormant

    @contextlib.contextmanager
    def muting(self, users: Array) -> Iterator[None]:
        """Meanwhile these users [user] count as having no signal, so theirs may take any value."""
        before = self.muted
        self.muted = before | users
        try:
            yield
        finally:
            self.muted = before

    def by_users(self, values: T) -> list[tuple[SeBound, T]]:
        """Each model's bound, with its entries of an array or an expression [user]."""
        return self._split(values, self._users)

    def by_transmitters(self, values: T) -> list[tuple[SeBound, T]]:
        return self._split(values, self._transmitters)

    def at(self, point: Point) -> list[tuple[SeBound, Array]]:
        """Each model's bound, with its own point."""
        return list(zip(self.parts, point, strict=True))

    def sinr(self, point: Point) -> Array:
        sinr = np.concatenate([part.sinr(own) for part, own in self.at(point)])
        return np.where(self.muted, 0, sinr)

    def powers(self, point: Point) -> Array:
        return np.concatenate([part.powers(own) for part, own in self.at(point)])

    def with_powers(self, point: Point, powers: Array) -> Point:
        pairs = zip(self.at(point), self._transmitters, strict=True)
        return [part.with_powers(own, powers[places]) for (part, own), places in pairs]

    def values(self, point: Point) -> dict[str, Array]:
        return joined(part.values(own) for part, own in self.at(point))

    def totals(self, powers: Any) -> dict[str, Any]:
        return joined(part.totals(own) for part, own in self.by_transmitters(powers))

    def within_limits(self, powers: cp.Expression) -> list[cp.Constraint]:
        return [c for part, own in self.by_transmitters(powers) for c in part.within_limits(own)]

    def surrogates(
        self,
        point: Point,
        growth: float,
        influence: Mapping[str, Any],
        in_place: Mapping[int, Surrogate],
    ) -> list[Surrogate]:
        """Each model's concave bound, unless something stands `in_place` of it."""
        room = np.where(self.floor < self.dormant, self.floor / FLOOR_SHARE, self.limit)
        pairs = zip(self.by_transmitters(room), self._users, strict=True)
        return [
            in_place.get(number)
            or part.surrogate(
                point[number], growth, own_room, of_model(number, influence), self.muted[users]
            )
            for number, ((part, own_room), users) in enumerate(pairs)
        ]

    def stand_ins(
        self, surrogates: list[Surrogate], in_use: Mapping[str, object]
    ) -> dict[str, cp.Expression]:
        return joined(
            part.stand_ins(surrogates[number], of_model(number, in_use))
            for number, part in enumerate(self.parts)
        )

    def as_planned(self, point: Point, stand_ins: Mapping[str, cp.Expression]) -> Point | None:
        """None if no model has a plan that counts."""
        planned = [
            part.as_planned(point[number], of_model(number, stand_ins))
            for number, part in enumerate(self.parts)
        ]
        if all(new is old for new, old in zip(planned, point, strict=True)):
            return None
        return self.above_floor(planned)

    def above_floor(self, point: Point) -> Point:
        """With no power under its floor, and none for transmitters whose floor is 0."""
        powers = np.where(self.floor > 0, np.maximum(self.powers(point), self.floor), 0)
        return self.with_powers(point, powers)

    def with_faint_users_raised(self, point: Point, share: float) -> Point:
        """With each SINR raised to about this share of the largest, or of 1 if that is less."""
        point = self.above_floor(point)
        sinr = self.sinr(point)
        least_sinr = share * min(sinr.max(), 1)
        factor = np.maximum(least_sinr / np.where(sinr > 0, sinr, np.inf), 1)
        return self.with_powers(point, self.powers(point) * factor[self.owner])

    def with_faint_transmitters_raised(self, point: Point, share: float) -> Point:
        """With each power raised to this share of its user's whole power."""
        powers = self.powers(point)
        least = share * np.bincount(self.owner, powers)[self.owner]
        return self.above_floor(self.with_powers(point, np.maximum(powers, least)))

    def show(self, point: Point) -> None:
        """Give the variables their true values, so that CVXPY evaluates users' terms in NumPy."""
        for part, own in self.at(point):
            values = part.values(own)
            for name, variable in part.variables.items():
                variable.save_value(values[name])

    def reads(self, item: Any, names: Collection[str] | None = RATES) -> bool:
        """Whether an expression or constraint uses one of these leaves, or for None any leaf."""
        ids = {
            variable.id
            for part in self.parts
            for variable in part.variables.values()
            if names is None or variable.name() in names
        }
        return any(variable.id in ids for variable in item.variables())

    def _split(self, values: Any, slices: list[slice]) -> list[tuple[SeBound, Any]]:
        return [(part, values[places]) for part, places in zip(self.parts, slices, strict=True)]


def _slices(lengths: list[int]) -> list[slice]:
    ends = np.cumsum(lengths).tolist()
    return [slice(end - length, end) for length, end in zip(lengths, ends, strict=True)]
