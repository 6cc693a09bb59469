"""Finding a feasible start."""

import dataclasses

import cvxpy as cp
import numpy as np
from cvxpy.constraints import Inequality, NonNeg

from lsfd_opt.inputs import Array
from lsfd_opt.models import infeasible, solving, units
from lsfd_opt.models.bound import FLOOR_SHARE
from lsfd_opt.models.descent import ACCURACY, FEASIBLE, Descent, Iterate, Settings
from lsfd_opt.models.scaled import Scaled
from lsfd_opt.models.tree import Tree
from lsfd_opt.network.labels import Labels

# A solver tells a power from zero down to this share of its scale.
_RESOLUTION = 1e-6
# A power held below this share of its limit counts as forced off.
_NO_POWER = 1e-28
_ROUNDS = 12


def feasible_start(descent: Descent, start: Array, settings: Settings, labels: Labels) -> Iterate:
    """A feasible iterate near `start`, at which the objective is defined.

    Constraints on the powers alone are convex, and are met exactly. The worst violation of the
    others, and of the atoms' domains, is then lowered by the same solves as any objective.
    """
    bound = descent.bound
    bound.floor = bound.dormant
    point = bound.awake(start, 1e-5)
    hard = [c for c in descent.constraints if not bound.reads(c)]
    check = Descent(bound, cp.Minimize, cp.Constant(0), hard)
    inside = point
    if hard and (check.tree.variables or not check.judge(point, [])):
        powers = _interior(descent, check.tree, settings)
        bound.floor = np.minimum(bound.floor, FLOOR_SHARE * powers)
        point, inside = bound.held(point), bound.with_powers(point, powers)
    found, _ = descent.first(point, None, settings)
    if found is None and inside is not point:
        found, _ = descent.first(inside, None, settings)
    return found or _search(descent, inside, hard, settings, labels)


def _interior(descent: Descent, hard: Tree, settings: Settings) -> Array:
    """Powers that meet `hard`, and are zero only where it forces that.

    Each round looks again, on a finer scale, at the powers that the last could not tell from zero.
    """
    bound = descent.bound
    scale, own = bound.limit, None
    for _ in range(_ROUNDS):
        units.measure(hard, bound.totals(scale), own)
        x = cp.Variable(len(scale), nonneg=True)
        scaled = Scaled(hard, bound.totals(powers := cp.multiply(scale, x)))
        box = [*bound.within_limits(powers), cp.multiply(scale == 0, x) <= 1]
        spread = cp.Problem(cp.Maximize(cp.sum(cp.log(x + 1e-4))), scaled.constraints + box)
        if not solving.solve(
            spread, "a feasibility problem", settings.solver, ACCURACY, settings.options
        ):
            rows = [row.constraint for row in hard.rows]
            raise infeasible.conflict(
                descent, dict(zip(rows, scaled.constraints, strict=False)), box, settings
            )
        scale, own = scale * np.maximum(x.value, _RESOLUTION), scaled.own_values()
        scale = np.minimum(scale, bound.limit) * (scale > _NO_POWER * bound.limit)
        if (x.value > 1e-2).all():
            break
    return np.asarray(scale)


def _search(
    descent: Descent, point: Array, hard: list[cp.Constraint], settings: Settings, labels: Labels
) -> Iterate:
    bound, tree = descent.bound, descent.tree
    soft = [c for c in descent.constraints if bound.reads(c)]
    inner = (c for term in tree.terms if term.kind == "atom" for c in term.expr._domain())
    wanted = soft + [c for c in inner if isinstance(c, Inequality) and c.is_dcp()]
    every = Descent(bound, cp.Minimize, cp.Constant(0), wanted + hard)
    known: dict[int, Array] = {}
    closest, converged, last = None, True, np.inf

    def values(of: Descent) -> list[Array] | None:
        ids = [term.expr.id for term in of.tree.variables]
        return [known[i] for i in ids] if set(ids) <= set(known) else None

    # A constraint joins once the domains inside it are met, and each round sizes them afresh.
    for _ in range(_ROUNDS if wanted else 0):
        every.measure(point, values(every))
        rows = [row for row in every.tree.rows[: len(wanted)] if row.defined]
        level = cp.Variable(name="violation")  # 2 more than the worst, to keep it away from 0.
        relaxed = [
            cp.multiply(
                (-1 if isinstance(row.constraint, NonNeg) else 1) / row.size, row.constraint.expr
            )
            <= level - 2
            if isinstance(row.constraint, Inequality | NonNeg)
            else row.constraint
            for row in rows
        ]
        search = Descent(bound, cp.Minimize, level, [*hard, *relaxed, level >= 1])
        closest, status = search.first(point, None, settings)
        if closest is None:
            raise solving.failure("the search for a feasible point", settings.solver, status)
        steps = search.steps(closest, dataclasses.replace(settings, iterations=500, tol=1e-8))
        while closest.merit <= -2 and (step := next(steps, None)):
            closest, converged = step
        point, worst = closest.point, -closest.merit - 2
        known |= {
            term.expr.id: x for term, x in zip(search.tree.variables, closest.own, strict=True)
        }
        if worst <= FEASIBLE and (found := descent.first(point, values(descent), settings)[0]):
            return found
        if worst > 1e-3 or (len(rows) == len(wanted) and abs(worst - last) < FEASIBLE):
            break
        last = worst
    every.measure(point, values(every))
    if closest is None or all((row.violation() <= FEASIBLE).all() for row in every.tree.rows):
        descent.measure(point, values(descent))
        if tree.objective.defined:
            raise solving.failure(
                "the first step of the model", settings.solver, "no usable answer"
            )
    raise infeasible.explain(descent, every, point, converged, settings, labels)
