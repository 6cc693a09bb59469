"""Explaining why no feasible point was found, and whether none can exist."""

import contextlib

import cvxpy as cp
import numpy as np

from lsfd_opt.errors import InfeasibleError, SolverError
from lsfd_opt.inputs import Array
from lsfd_opt.models import solving, units
from lsfd_opt.models.bound import LOWEST_LOG_SINR, Bound
from lsfd_opt.models.descent import ACCURACY, FEASIBLE, Descent, Settings
from lsfd_opt.models.scaled import Scaled
from lsfd_opt.models.terms import inverse
from lsfd_opt.models.tree import Tree
from lsfd_opt.network.labels import Labels, name_users


def conflict(
    descent: Descent,
    scaled: dict[cp.Constraint, cp.Constraint],
    box: list[cp.Constraint],
    settings: Settings,
) -> InfeasibleError:
    """For contradictory constraints on the powers alone, each with its scaled copy."""
    for constraint in list(scaled):  # Keep only those without which the rest could be met.
        rest = {c: copy for c, copy in scaled.items() if c is not constraint}
        if not _solve(cp.Problem(cp.Minimize(0), [*rest.values(), *box]), settings):
            scaled = rest
    positions = [i for i, c in enumerate(descent.constraints) if c in scaled]
    listed = "; ".join(
        f"constraint {i}, {descent.bound.describe(descent.constraints[i])}" for i in positions
    )
    return InfeasibleError(
        f"Proven infeasible: no powers within their limits meet {listed}.",
        proven=True,
        constraints=tuple(positions),
    )


def explain(
    descent: Descent,
    every: Descent,
    point: Array,
    converged: bool,
    settings: Settings,
    labels: Labels,
) -> InfeasibleError:
    """`every` holds the constraints and the atoms' domains, measured at the closest point."""
    bound, tree = descent.bound, every.tree
    place = {id(c): i for i, c in enumerate(descent.constraints)}
    short = [row for row in tree.rows if row.defined and row.violation().max() > FEASIBLE / 2]
    names = {key: f"constraint {i}" for key, i in place.items()}
    listed = "; ".join(
        f"{names.get(id(row.constraint), 'the domain')}, {bound.describe(row.constraint)}, "
        f"is short by {(row.violation() * row.size).max():.3g}"
        for row in short
    )
    values = bound.values(point)
    users = _users_short(tree, values) if short else np.flatnonzero(values["se"] == 0)
    proven = False
    with contextlib.suppress(SolverError):
        proven = _proven(bound, tree, settings)
    verdict = "Proven infeasible" if proven else "No feasible point found, but one may exist"
    if not proven and not converged:
        verdict += " (the search ran out of iterations)"
    who = f" ({name_users(labels, users)})" if len(users) else ""
    listed = listed or "a term such as the log of a zero SE is undefined. Leave it out"
    return InfeasibleError(
        f"{verdict}. At the closest point, {listed}{who}.",
        proven=proven,
        users=tuple(users.tolist()),
        constraints=tuple(
            sorted(place[id(x.constraint)] for x in short if id(x.constraint) in place)
        ),
    )


def _solve(problem: cp.Problem, settings: Settings) -> bool:
    what = "a feasibility problem"
    return solving.solve(problem, what, settings.solver, ACCURACY, settings.options)


def _users_short(tree: Tree, values: dict[str, Array]) -> Array:
    """Users whose SINR enters a violated entry: a change in theirs changes it."""
    rows = [row for row in tree.rows if row.defined]
    violated = np.concatenate([np.ravel(row.violation()) for row in rows]) > FEASIBLE / 2
    sizes = [row.size for row in rows]

    def excess(raised: Array) -> Array:
        more = {
            "se": values["se"] * (1 + raised) + 1e-9 * raised,
            "log_sinr": values["log_sinr"] + raised,
        }
        tree.measure(values | more)
        parts = [
            np.ravel(row.violation() * row.size / x) for row, x in zip(rows, sizes, strict=True)
        ]
        return np.concatenate(parts)[violated]

    nudges = 1e-3 * np.eye(len(values["se"]))
    before = excess(0 * nudges[0])
    return np.flatnonzero([(excess(nudge) < before - 1e-14).any() for nudge in nudges])


def _proven(bound: Bound, tree: Tree, settings: Settings) -> bool:
    """Whether necessary conditions already contradict each other.

    Free each SE from the powers, up to its interference-free value. What is left is convex, and
    gives the least SE that each user must have. Those floors need certain least powers, which
    must in turn fit the constraints.
    """
    top, users = bound.rates(bound.top_sinr), len(bound.top_sinr)
    units.measure(tree, top | bound.totals(bound.limit), [term.value for term in tree.variables])
    share, se, log_sinr = cp.Variable(len(bound.limit)), cp.Variable(users), cp.Variable(users)
    powers = cp.multiply(bound.limit, share)
    leaves = {"se": cp.multiply(top["se"], se), "log_sinr": log_sinr} | bound.totals(powers)
    relaxed = [*Scaled(tree, leaves).constraints, *bound.within_limits(powers), share >= 0]
    relaxed += [se >= 0, se <= 1, log_sinr >= LOWEST_LOG_SINR, log_sinr <= top["log_sinr"]]
    pick, floor = cp.Parameter(users), np.zeros(users)
    for name in sorted({"se", "log_sinr"} & set(tree.leaves)):
        lowest = cp.Problem(cp.Minimize(pick @ (se if name == "se" else log_sinr)), relaxed)
        for user in range(users):
            pick.value = np.eye(1, users, user)[0]
            if not _solve(lowest, settings):
                return True
            least = lowest.value - 1e-7  # Stay on the safe side of the solver's error.
            if name == "se":
                least *= top["se"][user]
            else:
                least = bound.se(np.exp(least)) if least > LOWEST_LOG_SINR / 2 else 0
            floor[user] = max(floor[user], least)
    needed = bound.least_powers(floor)
    if needed is None:
        return True
    matrix, least = needed
    relaxed.append(
        cp.multiply(inverse(matrix @ bound.limit), matrix @ powers - least * (1 - 1e-7)) >= 0
    )
    return not _solve(cp.Problem(cp.Minimize(0), relaxed), settings)
