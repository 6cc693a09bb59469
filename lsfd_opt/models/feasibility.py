"""Finding a feasible start, or explaining why there is none."""

import cvxpy as cp
import numpy as np
from cvxpy.constraints import Inequality, NonNeg

from lsfd_opt.errors import InfeasibleError
from lsfd_opt.inputs import Array
from lsfd_opt.models import solving
from lsfd_opt.models.bound import LOWEST_LOG_SINR, Bound
from lsfd_opt.models.descent import ACCURACY, FEASIBLE, Descent, Iterate, Settings, violation
from lsfd_opt.network.labels import Labels, name_users
from lsfd_opt.solvers import min_power

# A user held below this share of its limit counts as forced off.
_NO_POWER = 1e-9


def feasible_start(descent: Descent, power: Array, settings: Settings, labels: Labels) -> Iterate:
    """A feasible iterate near `power`.

    Constraints on the powers alone are convex, and are met exactly. The worst violation of the
    others is then lowered by the same successive solves as any objective.
    """
    bound = descent.bound
    soft = [c for c in descent.constraints if bound.reads_sinr(c)]
    hard = [c for c in descent.constraints if not bound.reads_sinr(c)]
    inside = _interior(descent, hard, settings) if hard else bound.limit
    bound.allowed = inside > 0
    power = power * bound.allowed
    found, status = descent.first(power, settings)
    if found:
        return found
    bound.show(power)
    if hard and (descent.extras or max(map(violation, hard)) > FEASIBLE / 2):
        power = inside
    converged = True
    if soft:
        slack = cp.Variable(name="violation")
        relaxed = [_excess(c) <= slack if isinstance(c, Inequality | NonNeg) else c for c in soft]
        search = Descent(bound, cp.Minimize(slack), [*hard, *relaxed, slack >= -1])
        closest, status = search.first(power, settings)
        if closest is None:
            raise solving.failure("the search for a feasible point", settings.solver, status)
        own_limits = Settings(settings.solver, settings.options, 500, 1e-7)
        for closest, converged in search.steps(closest, own_limits):  # noqa: B007, B020
            if closest.merit > 0:
                break
        power = closest.power
        search.restore(closest)
        if closest.merit < -FEASIBLE / 2:
            raise _explain(descent, closest, search, converged, settings, labels)
        if all(v.value is not None for v in descent.extras) and (found := descent.judge(power)):
            return found
    found, status = descent.first(power, settings)
    if found is None:
        raise solving.failure("the first step of the model", settings.solver, status)
    return found


def _excess(constraint: cp.Constraint) -> cp.Expression:
    return -constraint.expr if isinstance(constraint, NonNeg) else constraint.expr


def _box(bound: Bound) -> list[cp.Constraint]:
    return [bound.share >= 0, bound.share <= 1]


def _solve(problem: cp.Problem, settings: Settings) -> bool:
    what = "a feasibility problem"
    return solving.solve(problem, what, settings.solver, ACCURACY, settings.options)


def _interior(descent: Descent, hard: list[cp.Constraint], settings: Settings) -> Array:
    """Powers that meet `hard`, and are zero only for users whom it forces off."""
    bound, points = descent.bound, list[Array]()
    doubtful = bound.limit > 0
    while not points or doubtful.any():
        # The logarithm spreads power over the users who have had none so far.
        spread = cp.Maximize(doubtful @ cp.log(bound.share + 1e-4))
        if not _solve(cp.Problem(spread, hard + _box(bound)), settings):
            raise _conflict(descent, hard, settings)
        points.append(np.clip(bound.share.value, 0, 1))
        cleared = doubtful & (points[-1] > _NO_POWER)
        doubtful &= ~cleared
        if not cleared.any():
            break
    return np.asarray(np.mean(points, axis=0) * bound.limit * ~doubtful)


def _conflict(descent: Descent, hard: list[cp.Constraint], settings: Settings) -> InfeasibleError:
    bound = descent.bound
    needed = list(hard)
    for constraint in hard:  # Keep only those without which the rest could be met.
        rest = [c for c in needed if c is not constraint]
        if not _solve(cp.Problem(cp.Minimize(0), rest + _box(bound)), settings):
            needed = rest
    positions = [i for i, c in enumerate(descent.constraints) if any(c is n for n in needed)]
    listed = "; ".join(
        f"constraint {i}, {bound.describe(descent.constraints[i])}" for i in positions
    )
    return InfeasibleError(
        f"Proven infeasible: no powers within their limits meet {listed}.",
        proven=True,
        constraints=tuple(positions),
    )


def _explain(
    descent: Descent,
    closest: Iterate,
    search: Descent,
    converged: bool,
    settings: Settings,
    labels: Labels,
) -> InfeasibleError:
    bound = descent.bound
    short = {i: v for i, c in enumerate(descent.constraints) if (v := violation(c)) > FEASIBLE / 4}
    users = _users_short(bound, [descent.constraints[i] for i in short])
    proven = _proven(descent, settings)
    search.restore(closest)
    verdict = "Proven infeasible" if proven else "No feasible point found, but one may exist"
    if not proven and not converged:
        verdict += " (the search ran out of iterations)"
    listed = "; ".join(
        f"constraint {i}, {bound.describe(descent.constraints[i])}, is short by {amount:.3g}"
        for i, amount in short.items()
    )
    who = f" ({name_users(labels, users)})" if len(users) else ""
    return InfeasibleError(
        f"{verdict}. At the closest point, {listed}{who}.",
        proven=proven,
        users=tuple(users.tolist()),
        constraints=tuple(short),
    )


def _users_short(bound: Bound, violated: list[cp.Constraint]) -> Array:
    """Users whose SINR enters a violated entry: a drop in theirs makes it worse."""

    def excess() -> Array:
        with np.errstate(all="ignore"):
            return np.concatenate([np.ravel(c.violation()) for c in violated])

    before = excess()
    short = np.zeros(len(bound.limit), bool)
    for variable in (bound.se_variable, bound.log_variable):
        true = variable.value.copy()
        for user in range(len(true)):
            variable.value = true - 1e-3 * (np.arange(len(true)) == user)
            short[user] |= (~(excess() <= before) & (before > FEASIBLE / 4)).any()
        variable.value = true
    return np.flatnonzero(short)


def _proven(descent: Descent, settings: Settings) -> bool:
    """Whether necessary conditions already contradict each other.

    Free each SE from the powers, up to its interference-free value. What is left is convex, and
    gives the least SE that each user must have. Those floors need certain least powers, which
    must in turn fit the constraints.
    """
    bound, decoder = descent.bound, descent.bound.decoder
    users, se, log_sinr = len(bound.limit), bound.se_variable, bound.log_variable
    top_log = np.log(np.maximum(bound.top_sinr, np.exp(LOWEST_LOG_SINR)))
    relaxed = [
        *descent.constraints,
        *_box(bound),
        se >= 0,
        se <= decoder.se(bound.top_sinr) / bound.se_unit,
    ]
    relaxed += [log_sinr >= LOWEST_LOG_SINR, log_sinr <= top_log]
    used = {variable.id for c in descent.constraints for variable in c.variables()}
    pick = cp.Parameter(users)
    floor = np.zeros(users)
    for variable in (v for v in (se, log_sinr) if v.id in used):
        lowest = cp.Problem(cp.Minimize(pick @ variable), relaxed)
        for user in range(users):
            pick.value = np.eye(1, users, user)[0]
            if not _solve(lowest, settings):
                return True
            least = lowest.value - 1e-7  # Stay on the safe side of the solver's error.
            if variable is se:
                least *= bound.se_unit[user]
            else:
                least = decoder.se(np.exp(least)) if least > LOWEST_LOG_SINR / 2 else 0
            floor[user] = max(floor[user], least)
    run, reach = min_power.run_min_power(
        decoder, floor[:, None], min_power.ITERATIONS, min_power.TOL
    )
    if not min_power.reached(reach)[0]:
        return True
    if not run.final.done[0]:
        return False
    needed = bound.power_mw >= run.final.power[:, 0] * (1 - 1e-7)
    return not _solve(cp.Problem(cp.Minimize(0), [*relaxed, needed]), settings)
