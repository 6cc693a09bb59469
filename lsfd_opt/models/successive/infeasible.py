"""Explaining why no feasible point was found, and whether none can exist."""

from collections.abc import Collection

import cvxpy as cp
import numpy as np

from lsfd_opt.errors import InfeasibleError, SolverError
from lsfd_opt.inputs import Array
from lsfd_opt.models import solving
from lsfd_opt.models.numerics import inverse_or_zero
from lsfd_opt.models.rewrite import units
from lsfd_opt.models.rewrite.nonconvex import holds_marked
from lsfd_opt.models.rewrite.scaled import ScaledTree
from lsfd_opt.models.rewrite.tree import Tree
from lsfd_opt.models.successive.bound import AMPLITUDE, LOWEST_LOG_SINR, SeBound
from lsfd_opt.models.successive.describe import describe
from lsfd_opt.models.successive.joint_bound import JointBound, Point, joined, of_model
from lsfd_opt.models.successive.problem import ACCURACY, FEASIBLE, Problem, SolveSettings
from lsfd_opt.network.labels import name_users

# A row is reported from half the violation that makes it infeasible, so that none is missed.
_REPORTED = FEASIBLE / 2
# A proof gives away this share of each bound, to stay on the safe side of the solver's error.
_SAFETY = 1e-7
# To see whose SINR enters a row, each is raised by this share, and an SE of 0 by a little.
_NUDGE = 1e-3
_NUDGE_FROM_ZERO = 1e-9
_VIOLATION_ROUNDING = 1e-14


def conflict(
    problem: Problem, copies: dict[cp.Constraint, cp.Constraint], given: list[cp.Constraint]
) -> InfeasibleError:
    """For contradictory constraints on the powers alone.

    Args:
        copies: each of those constraints, and its scaled copy.
        given: what holds in any case, such as the power limits.
    """
    for constraint in list(copies):  # Keep only those without which the rest could be met.
        rest = {c: copy for c, copy in copies.items() if c is not constraint}
        if not _solve(cp.Problem(cp.Minimize(0), [*rest.values(), *given]), problem.settings):
            copies = rest
    positions = [i for i, c in enumerate(problem.constraints) if c in copies]
    listed = "; ".join(f"constraint {i}, {describe(problem.constraints[i])}" for i in positions)
    return InfeasibleError(
        f"Proven infeasible: no powers within their limits meet {listed}.",
        proven=True,
        constraints=tuple(positions),
    )


def explain(problem: Problem, tree: Tree, point: Point, converged: bool) -> InfeasibleError:
    """`tree` holds the constraints and the atoms' domains, measured at the closest `point`."""
    bound = problem.bound
    position_of = {id(c): i for i, c in enumerate(problem.constraints)}
    positions = []
    shortfalls = []
    for row in tree.rows:
        if not row.defined or row.violation().max() <= _REPORTED:
            continue
        name = "the domain"
        if id(row.constraint) in position_of:
            positions.append(position_of[id(row.constraint)])
            name = f"constraint {positions[-1]}"
        amount = (row.violation() * row.size).max()
        shortfalls.append(f"{name}, {describe(row.constraint)}, is short by {amount:.3g}")

    if shortfalls:
        cause = "; ".join(shortfalls)
        is_named = _users_short(bound, tree, bound.values(point))
    else:
        cause = "a term such as the log of a zero SE is undefined. Leave it out"
        is_named = bound.sinr(point) == 0
    if is_named.any():
        cause += f" ({_names(bound, is_named)})"

    try:
        proven = _is_proven(bound, tree, problem.settings)
    except SolverError:
        proven = False
    verdict = "Proven infeasible" if proven else "No feasible point found, but one may exist"
    if not proven and not converged:
        verdict += " (the search ran out of iterations)"
    advice = ""
    if not proven and any(holds_marked(problem.constraints[i]) for i in positions):
        advice = " Loosen a constraint to see if any is out of reach, or try another start."
        if problem.tangents:
            advice += " A cost is nearly flat far from 0, so try a lower start_mw or start."
    return InfeasibleError(
        f"{verdict}. At the closest point, {cause}.{advice}",
        proven=proven,
        users=tuple(np.flatnonzero(is_named).tolist()),
        constraints=tuple(sorted(positions)),
    )


def _solve(problem: cp.Problem, settings: SolveSettings) -> bool:
    what = "a feasibility problem"
    return solving.solve(problem, what, settings.solver, ACCURACY, settings.options)


def _names(bound: JointBound, is_named: Array) -> str:
    names = []
    for number, (part, own) in enumerate(bound.by_users(is_named)):
        if own.any():
            model = f" of model {number}" if len(bound.parts) > 1 else ""
            names.append(name_users(part.labels, np.flatnonzero(own)) + model)
    return "; ".join(names)


def _users_short(bound: JointBound, tree: Tree, values: dict[str, Array]) -> Array:
    """Whether a higher SINR would lessen a violated entry, [user]."""
    rows = [row for row in tree.rows if row.defined]
    sizes = [row.size for row in rows]

    def violations(raised: Array) -> Array:
        rates = []
        for number, (_, nudge) in enumerate(bound.by_users(raised)):
            now = of_model(number, values)
            se = now["se"] * (1 + nudge) + _NUDGE_FROM_ZERO * nudge
            rates.append({"se": se, "log_sinr": now["log_sinr"] + nudge})
        tree.measure(values | joined(rates))
        parts = [np.ravel(row.violation(size)) for row, size in zip(rows, sizes, strict=True)]
        return np.concatenate(parts)

    users = len(bound.top_sinr)
    before = violations(np.zeros(users))
    violated = before > _REPORTED
    helps = [
        (violations(nudge) < before - _VIOLATION_ROUNDING)[violated].any()
        for nudge in _NUDGE * np.eye(users)
    ]
    return np.array(helps)


def _is_proven(bound: JointBound, tree: Tree, settings: SolveSettings) -> bool:
    """Whether necessary conditions already contradict each other.

    Free each SE from the powers, up to its interference-free value. What is left is convex, and
    gives the least SE that each user must have. Those floors need certain least powers, which
    must in turn fit the constraints. Those with a marked term are left out, since its bound is not
    a necessary condition, and so are those on amplitudes.
    """
    convex = [row.constraint for row in tree.rows if not holds_marked(row.constraint)]
    convex = [constraint for constraint in convex if not bound.reads(constraint, AMPLITUDE)]
    own_values = {variable.expr.id: variable.value for variable in tree.variables}
    tree = Tree(bound.leaves, cp.Constant(0), convex)
    top = [part.rates(part.top_sinr) for part in bound.parts]
    own = [own_values[variable.expr.id] for variable in tree.variables]
    units.measure(tree, joined(top) | bound.totals(bound.limit), own)

    power_share = cp.Variable(len(bound.limit))
    powers = cp.multiply(bound.limit, power_share)
    free = [_FreeRates(part) for part in bound.parts]
    leaves = joined(rates.leaves for rates in free) | bound.totals(powers)
    relaxed = [
        *ScaledTree(tree, leaves).constraints,
        *bound.within_limits(powers),
        power_share >= 0,
    ]
    relaxed += [constraint for rates in free for constraint in rates.constraints]

    enough_power = []
    for number, (part, own_powers) in enumerate(bound.by_transmitters(powers)):
        floor_se = free[number].floor_se(of_model(number, tree.leaves), relaxed, settings)
        needed = None if floor_se is None else part.least_powers(floor_se)
        if needed is None:
            return True
        matrix, least_powers = needed
        surplus = matrix @ own_powers - least_powers * (1 - _SAFETY)
        enough_power.append(cp.multiply(inverse_or_zero(matrix @ part.limit), surplus) >= 0)
    return not _solve(cp.Problem(cp.Minimize(0), relaxed + enough_power), settings)


class _FreeRates:
    """One model's SEs and log SINRs as variables, up to their interference-free values."""

    def __init__(self, part: SeBound) -> None:
        self._part = part
        top = part.rates(part.top_sinr)
        self._top_se = top["se"]
        self._se_share = cp.Variable(len(part.top_sinr))
        self._log_sinr = cp.Variable(len(part.top_sinr))
        self.leaves = {"se": cp.multiply(top["se"], self._se_share), "log_sinr": self._log_sinr}
        self.constraints = [
            self._se_share >= 0,
            self._se_share <= 1,
            self._log_sinr >= LOWEST_LOG_SINR,
            self._log_sinr <= top["log_sinr"],
        ]

    def floor_se(
        self, in_use: Collection[str], constraints: list[cp.Constraint], settings: SolveSettings
    ) -> Array | None:
        """The least SE [user] that the constraints allow, or None if they are infeasible."""
        floor_se = np.zeros(len(self._top_se))
        if "log_sinr" in in_use:
            least = _least_entries(self._log_sinr, constraints, settings)
            if least is None:
                return None
            floor_se = np.where(least > LOWEST_LOG_SINR / 2, self._part.se(np.exp(least)), 0)
        if "se" in in_use:
            least = _least_entries(self._se_share, constraints, settings)
            if least is None:
                return None
            floor_se = np.maximum(floor_se, least * self._top_se)
        return floor_se


def _least_entries(
    variable: cp.Variable, constraints: list[cp.Constraint], settings: SolveSettings
) -> Array | None:
    """A lower bound on each entry under the constraints, or None if they are infeasible."""
    pick = cp.Parameter(variable.size)
    lowest = cp.Problem(cp.Minimize(pick @ variable), constraints)
    least = []
    for entry in np.eye(variable.size):
        pick.value = entry
        if not _solve(lowest, settings):
            return None
        least.append(lowest.value - _SAFETY)
    return np.array(least)
