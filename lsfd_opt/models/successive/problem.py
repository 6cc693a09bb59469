"""A user's problem joined to the bound on the SE: one convex solve, and its true worth."""

import functools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

import cvxpy as cp
import numpy as np

from lsfd_opt.errors import InputError
from lsfd_opt.inputs import Array
from lsfd_opt.models import solving
from lsfd_opt.models.rewrite import units
from lsfd_opt.models.rewrite.bounds import BoundRule, ProductRule, Tangent
from lsfd_opt.models.rewrite.influence import influences
from lsfd_opt.models.rewrite.piecewise import has_hinge
from lsfd_opt.models.rewrite.scaled import ScaledTree
from lsfd_opt.models.rewrite.tree import KINK_TOLERANCE, Tree
from lsfd_opt.models.successive.bound import Surrogate
from lsfd_opt.models.successive.describe import describe
from lsfd_opt.models.successive.joint_bound import JointBound, Point, of_model

# The most that a constraint may be violated at the true SE, relative to its size.
FEASIBLE = 5e-7
# The duality gap that a solver is first asked for.
ACCURACY = 1e-9
# The most that a power may grow in one step, which keeps the solver's numbers in range.
MOST_GROWTH = 30
# The share of its sensitivity by which a piece is kept off a hinge's kink: well above ACCURACY.
_HINGE_MARGIN = 2e-8
# The unit is at least this share of the objective's value, so that tol x unit stays above rounding.
_ROUNDING_SHARE = 1e-8
# An objective counts as unbounded only if it truly grows with variables this many times their size.
_FAR = 1e6

# A value for each of the user's variables, or None for one that is to start at its likely size.
Guesses: TypeAlias = Sequence[Array | None]


@dataclass(frozen=True)
class SolveSettings:
    """The arguments of `Model` that steer a solve."""

    solver: str
    options: Mapping[str, Any] | None
    iterations: int
    tol: float


class Iterate(NamedTuple):
    """A feasible point, judged at the true SE.

    Attributes:
        point: each model's point, such as its uplink powers.
        own: the values of the user's own variables.
        merit: the objective, with the sign that makes larger better.
        unit: how much of the objective varies. Gains are measured against it.
        feasible_now: false if a constraint is met only relative to its size before the step.
    """

    point: Point
    own: list[Array]
    merit: float
    unit: float
    feasible_now: bool


class Proposal(NamedTuple):
    """One call of the solver. Its `point` and `own` may be None, and so may `iterate`.

    Attributes:
        iterate: the answer, if it is feasible at the true SE.
        foreseen: the solver's own gain over the centre's merit, in the objective's unit.
    """

    status: str
    point: Point | None = None
    own: list[Array] | None = None
    iterate: Iterate | None = None
    foreseen: float = np.nan

    @property
    def conclusive(self) -> bool:
        """Whether other settings of the solver would give nothing new."""
        return self.status in (cp.OPTIMAL, cp.INFEASIBLE)


class Problem:
    """The user's objective and constraints. `sense` is cp.Maximize or cp.Minimize.

    Attributes:
        sign: the factor that turns the objective into a merit, and back.
        latest: the scaled `cvxpy.Problem` of the latest plain step, which gives the duals, or None.
        tangents: the rules of its concave costs and convex gains.
        in_products: the ids of the variables inside its products.
        with_amplitudes: whether it reads the amplitudes of each user's model, [user].
    """

    def __init__(
        self,
        bound: JointBound,
        sense: type,
        objective: cp.Expression,
        constraints: list[cp.Constraint],
        settings: SolveSettings,
    ) -> None:
        self.bound = bound
        self.sense = sense
        self.sign = 1 if sense is cp.Maximize else -1
        self.objective = objective
        self.constraints = constraints
        self.settings = settings
        self.tree = Tree(bound.leaves, objective, constraints, with_influence=bound.with_influence)
        self.tangents = [rule for rule in self.tree.rules.values() if isinstance(rule, Tangent)]
        self._under_roots = {
            variable.id
            for term, rule in self.tree.rules.items()
            if isinstance(rule, Tangent) and rule.root is not None
            for variable in term.expr.variables()
        }
        self.in_products = {
            variable.id
            for term, rule in self.tree.rules.items()
            if isinstance(rule, ProductRule)
            for variable in term.expr.variables()
            if variable.is_real()
        }
        self.with_amplitudes = np.concatenate(
            [
                np.full(len(part.top_sinr), "amplitude" in of_model(number, self.tree.leaves))
                for number, part in enumerate(bound.parts)
            ]
        )
        self.latest: cp.Problem | None = None
        self._with_duals: ScaledTree | None = None
        self._plans_help = True

    def measure(self, point: Point, own: Guesses | None) -> None:
        units.measure(self.tree, self.bound.values(point), own)

    def by_id(self, own: list[Array]) -> dict[int, Array]:
        """Values of the user's variables, in a form that another problem on them can read."""
        return {x.expr.id: value for x, value in zip(self.tree.variables, own, strict=True)}

    def guesses(self, by_id: Mapping[int, Array]) -> Guesses:
        """The values of this problem's variables, as far as they are known."""
        return [by_id.get(variable.expr.id) for variable in self.tree.variables]

    def judge(
        self, point: Point, own: list[Array], sizes_before: list[Array] | None = None
    ) -> Iterate | None:
        """The iterate at the true SE, or None if it is infeasible or the objective is undefined.

        A step that shrinks a constraint's terms is only as accurate as their `sizes_before`.
        """
        self.measure(point, own)
        tree = self.tree
        feasible_now = self.worst_violation() <= FEASIBLE
        if not (feasible_now or self._feasible_at(sizes_before)):
            return None
        self._check_signs()
        merit = self.sign * float(tree.objective.value.item())
        if not (tree.objective.defined and np.isfinite(merit)):
            return None
        unit = tree.objective_unit + _ROUNDING_SHARE * abs(merit)
        return Iterate(point=point, own=own, merit=merit, unit=unit, feasible_now=feasible_now)

    def judge_guess(self, point: Point, own: Guesses) -> Iterate | None:
        """The iterate at this very point, if all variables have values and it is feasible."""
        known = [value for value in own if value is not None]
        return self.judge(point, known) if len(known) == len(own) else None

    def worst_violation(self) -> float:
        """At the point that was measured last, relative to each constraint's size."""
        return max((float(row.violation().max()) for row in self.tree.rows), default=0)

    def kink_errors(self, iterate: Iterate) -> list[float]:
        """What it hides that arguments very near a kink count as at the kink.

        Returns the objective's error and then each constraint's violation, relative to their sizes.
        """
        tree = self.tree
        self.measure(iterate.point, iterate.own)
        sizes = [row.size for row in tree.rows]
        tree.measure_from_leaves(tolerance=0)
        objective = abs(self.sign * float(tree.objective.value.item()) - iterate.merit)
        rows = [row.violation(size).max() for row, size in zip(tree.rows, sizes, strict=True)]
        return [objective / iterate.unit, *rows]

    def show(self, iterate: Iterate) -> None:
        """Leave every expression with its value at this iterate, and every constraint its dual."""
        self.bound.show(iterate.point)
        for variable, value in zip(self.tree.variables, iterate.own, strict=True):
            variable.expr.save_value(value)
        if self._with_duals is not None:
            self._with_duals.give_duals()

    def proposals(
        self,
        centre: Point,
        own: Guesses | None,
        *,
        growth: float = MOST_GROWTH,
        keep_duals: bool = False,
        in_place: Mapping[int, Surrogate] | None = None,
    ) -> Iterator[Proposal]:
        """Solve with the bound made tight at `centre`, under other solver settings each time.

        `in_place` has the surrogates of a Newton step, by their models' numbers.
        """
        centre = self.bound.above_floor(centre)
        self.measure(centre, own)
        surrogates = self.bound.surrogates(centre, growth, self._leaf_influences(), in_place or {})
        solves = functools.partial(self._solves, surrogates, keep_duals, even_out=not in_place)
        if has_hinge(self.tree.rules):
            for proposal in solves(margin=_HINGE_MARGIN):
                if proposal.status == cp.INFEASIBLE:
                    break
                yield proposal
            # The constraints may leave no room for a margin. Judging has moved the measures.
            self.measure(centre, own)
        yield from solves(margin=0)

    def _solves(
        self, surrogates: list[Surrogate], keep_duals: bool, *, even_out: bool, margin: float
    ) -> Iterator[Proposal]:
        settings = self.settings
        leaves = self.bound.stand_ins(surrogates, self.tree.leaves)
        at_centre = float(self.tree.objective.value.item())
        scaled = ScaledTree(self.tree, leaves, margin)
        problem = scaled.problem(self.sense, [c for part in surrogates for c in part.constraints])
        for status in solving.attempts(problem, settings.solver, ACCURACY, settings.options):
            if status == cp.UNBOUNDED and self.tree.variables:  # Powers and SEs are bounded.
                self._refuse_if_unbounded(problem, scaled, surrogates)
            solved = [part.solved_point() for part in surrogates if status in solving.HAS_ANSWER]
            if not solved or not np.isfinite(np.concatenate(solved)).all():
                yield Proposal(status)
                continue
            if keep_duals or self._with_duals is None:
                self.latest = problem
                self._with_duals = scaled
            point = self.bound.above_floor(solved)
            own = self._with_exact_zeros(point, scaled.own_values())
            iterate = self.judge(point, own, scaled.sizes)
            if iterate is not None and even_out and self._plans_help:
                iterate = self._as_planned(iterate, leaves)
            foreseen = self.sign * (problem.value - at_centre) / scaled.unit
            yield Proposal(status, point, own, iterate, foreseen)

    def _refuse_if_unbounded(
        self, problem: cp.Problem, scaled: ScaledTree, surrogates: list[Surrogate]
    ) -> None:
        """Check a solver's verdict: within a wide box, its answer must be feasible and far out."""
        settings = self.settings
        box = [cp.abs(variable) <= _FAR for variable in scaled.own_variables]
        boxed = cp.Problem(problem.objective, problem.constraints + box)
        statuses = solving.attempts(boxed, settings.solver, ACCURACY, settings.options)
        if not any(status in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE) for status in statuses):
            return
        point = self.bound.above_floor([part.solved_point() for part in surrogates])
        is_far = any(abs(x.value).max() > _FAR / 2 for x in scaled.own_variables)
        if is_far and self.judge(point, scaled.own_values()):
            raise InputError("The objective is unbounded. Add a constraint on your variables.")

    def _with_exact_zeros(self, point: Point, own: list[Array]) -> list[Array]:
        """A solver's 0 is a tiny number of either sign, whose root is NaN or far from 0."""
        if not any(variable.expr.id in self._under_roots for variable in self.tree.variables):
            return own
        self.measure(point, own)
        exact = []
        for variable in self.tree.variables:
            is_zero = abs(variable.value) <= KINK_TOLERANCE * variable.sensitivity
            is_under_root = variable.expr.id in self._under_roots
            exact.append(np.where(is_zero & is_under_root, 0, variable.value))
        return exact

    def _as_planned(self, iterate: Iterate, leaves: Mapping[str, cp.Expression]) -> Iterate:
        """The iterate with its SINRs in the proportions that the solver planned, if that is better.

        The bound is cautious, so users get more than was planned, and unevenly. Evening that out,
        and raising all powers to the tightest limit, saves solves on fair objectives. It is tried
        until it first fails, which is at once if power has a cost.
        """
        point = self.bound.as_planned(iterate.point, leaves)
        if point is None:
            return iterate
        evened = self.judge(point, iterate.own)
        if evened is None or evened.merit < iterate.merit:
            self._plans_help = False
            return iterate
        return evened

    def _leaf_influences(self) -> dict[str, Any]:
        leaves = {name: leaf for name, leaf in self.tree.leaves.items() if leaf.needs_influence}
        influence = influences(self.tree).of_terms if leaves else {}
        return {name: influence[leaf] for name, leaf in leaves.items()}

    def _check_signs(self) -> None:
        """Refuse a term whose bound does not hold at this feasible point."""
        for term, rule in self.tree.rules.items():
            if isinstance(rule, BoundRule) and (wrong := rule.wrong_sign(term)):
                part, needed = wrong
                raise InputError(
                    f"In {describe(term.expr)}, the part {describe(part.expr)} must be {needed}, "
                    f"but it reaches {np.min(part.value):.3g}. Add a constraint that keeps it so, "
                    "and give a start that meets it."
                )

    def _feasible_at(self, sizes: list[Array] | None) -> bool:
        if sizes is None:
            return False
        pairs = zip(self.tree.rows, sizes, strict=True)
        return all((row.violation(np.maximum(row.size, x)) <= FEASIBLE).all() for row, x in pairs)
