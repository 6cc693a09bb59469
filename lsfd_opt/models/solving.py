"""Calling a solver so that an inaccurate answer is never taken for a good one."""

import contextlib
import functools
from collections.abc import Iterator, Mapping
from typing import Any, TypeAlias

import cvxpy as cp
import numpy as np

from lsfd_opt import inputs
from lsfd_opt.errors import InputError, SolverError

_Settings: TypeAlias = dict[str, Any]

# With these statuses the variables have values, which are still to be judged.
HAS_ANSWER = (cp.OPTIMAL, cp.OPTIMAL_INACCURATE, cp.USER_LIMIT)

# These come with CVXPY and have every cone, so they need no search among the installed solvers.
_BUNDLED = ("clarabel", "scs")
# SCS's status after Ctrl-C.
_SCS_INTERRUPTED = -5

# SCS is a first-order method, so it is asked for no finer accuracy than this.
_SCS_FINEST = 1e-9
# SCS either converges soon or stalls. So the first tries are short, and the later ones, which are
# pairs of a tolerance and a limit on iterations, are coarser and longer.
_SCS_FIRST_ITERATIONS = 5000
_SCS_LATER_TRIES = ((1e-7, 20_000), (1e-5, 100_000))
# After a stall, a fixed scale or no acceleration may help.
_SCS_VARIATIONS: tuple[_Settings, ...] = (
    {},
    {"adaptive_scale": False},
    {"acceleration_lookback": 0},
)

# Clarabel's tolerance grows tenfold after each round of failures, for at most this many rounds.
_CLARABEL_FINE_ROUNDS = 8
# The fine rounds end below its default of 1e-8, with a margin for the rounding of powers of ten.
_CLARABEL_FINE_BELOW = 0.9e-8
# Then come its default, and a last resort.
_CLARABEL_COARSE_GAPS = (1e-8, 3e-7)
# However coarse the gap, constraints must hold to this.
_CLARABEL_MOST_INFEASIBILITY = 3e-8
# The default regularisation is too coarse for the large duals that weak users bring.
_FINE_REGULARISATION = {"static_regularization_constant": 1e-12}
# Stalls on exponential cones depend on the path, so shorter steps or no scaling often help.
_CLARABEL_VARIATIONS: tuple[_Settings, ...] = (
    _FINE_REGULARISATION,
    {**_FINE_REGULARISATION, "max_step_fraction": 0.7},
    {"max_step_fraction": 0.9},
    {"max_step_fraction": 0.8, "equilibrate_enable": False},
)


def solver_name(solver: str, *, cones: bool = True) -> str:
    """CVXPY's name for an installed solver, in any case. `cones` asks for exponential ones."""
    name = solver.lower() if isinstance(solver, str) else solver
    if name in _BUNDLED:
        return name.upper()
    if name in _installed() and not cones:
        return name.upper()
    if name in _installed() and name not in _with_all_cones():
        raise InputError(
            f"The solver {name} has no exponential cones, which this needs. "
            f"Choose from {', '.join(_with_all_cones())}."
        )
    inputs.choice("solver", name, _with_all_cones())
    return name.upper()


def checked_options(options: Mapping[str, Any] | None) -> dict[str, Any] | None:
    """A copy of the user's `solver_options`."""
    if options is None:
        return None
    inputs.instance("solver_options", options, Mapping, "Write {'max_iter': 100}")
    return dict(options)


def solve(
    problem: cp.Problem,
    what: str,
    solver: str,
    accuracy: float,
    options: Mapping[str, Any] | None = None,
) -> bool:
    """Solve accurately. Return False if the problem is infeasible, and raise on any failure."""
    for status in attempts(problem, solver, accuracy, options):
        if status == cp.OPTIMAL:
            return True
        if status == cp.INFEASIBLE:
            return False
    raise failure(what, solver, status)


def solve_feasible(problem: cp.Problem, what: str, solver: str, accuracy: float) -> None:
    """Solve a problem that is known to be feasible, so that any other verdict is a failure."""
    if not solve(problem, what, solver, accuracy):
        raise failure(what, solver, "it was reported infeasible")


def attempts(
    problem: cp.Problem, solver: str, accuracy: float, options: Mapping[str, Any] | None = None
) -> Iterator[str]:
    """Solve again and again, with other settings each time, and yield CVXPY's status.

    The first try asks for `accuracy`, and the last for no less than the solver's own default, or a
    gap of 3e-7 in Clarabel. The caller's `options` override these settings.
    """
    for settings in _settings_to_try(solver, accuracy):
        # CVXPY evaluates the objective at a failed solve's point too.
        with np.errstate(all="ignore"):
            status = _solve_once(problem, solver, settings, options)
        yield status


def failure(what: str, solver: str, status: str) -> SolverError:
    """The error to raise when no attempt gave an accurate answer."""
    return SolverError(
        f"{solver} did not solve {what} accurately ({status}). This does not mean that it is "
        "infeasible. Try another solver or other solver_options."
    )


def _solve_once(
    problem: cp.Problem, solver: str, settings: _Settings, options: Mapping[str, Any] | None
) -> str:
    """CVXPY's status, or its message on one line if the solver failed."""
    arguments = {"warm_start": False, **settings, **(options or {})}
    problem.unpack_results = functools.partial(_unpack_results, problem, solver)
    try:
        problem.solve(solver=solver, **arguments)
        return str(problem.status)
    except cp.SolverError as error:
        if "cannot solve this problem" in str(error):
            raise InputError(
                f"{solver} lacks a cone that this problem needs. Use clarabel."
            ) from None
        return " ".join(str(error).split())
    except Exception as error:  # Solvers reject a bad option with any kind of error.
        if not options or isinstance(error, MemoryError):
            raise
        raise InputError(f"solver_options do not suit {solver}: {error}") from error
    finally:
        del problem.unpack_results


def _unpack_results(
    problem: cp.Problem, solver: str, raw: Any, chain: Any, inverse_data: Any
) -> None:
    """Stands in for `Problem.unpack_results`, which stores the solver's raw answer."""
    # SCS takes Ctrl-C for itself, and CVXPY would report a mere failure.
    if solver == "SCS" and raw["info"]["status_val"] == _SCS_INTERRUPTED:
        raise KeyboardInterrupt
    solution = chain.invert(raw, inverse_data)
    if solution.status in cp.settings.INACCURATE:
        # CVXPY would warn, but the caller acts on the status. Muting that warning would change
        # the filters of the whole process, which other threads share.
        problem.unpack(solution)
    else:
        cp.Problem.unpack_results(problem, raw, chain, inverse_data)


@functools.cache
def _installed() -> list[str]:
    return [name.lower() for name in cp.installed_solvers()]


@functools.cache
def _with_all_cones() -> list[str]:
    """The installed solvers that accept both an exponential and a second-order cone."""
    x = cp.Variable(2)
    objective = cp.Minimize(cp.exp(x[0]) + cp.norm(x))
    names = []
    for name in _installed():
        with contextlib.suppress(cp.SolverError):
            cp.Problem(objective).get_problem_data(name.upper())
            names.append(name)
    return names


def _settings_to_try(solver: str, accuracy: float) -> list[_Settings]:
    """From the most accurate to the coarsest. Other solvers get one try, with their defaults."""
    if solver == "SCS":
        return _scs_settings(accuracy)
    if solver == "CLARABEL":
        return _clarabel_settings(accuracy)
    return [{}]


def _scs_settings(accuracy: float) -> list[_Settings]:
    first_try = (max(accuracy, _SCS_FINEST), _SCS_FIRST_ITERATIONS)
    return [
        {"eps_abs": tolerance, "eps_rel": tolerance, "max_iters": iterations, **variation}
        for tolerance, iterations in (first_try, *_SCS_LATER_TRIES)
        for variation in _SCS_VARIATIONS
    ]


def _clarabel_settings(accuracy: float) -> list[_Settings]:
    tenfold = [accuracy * 10**count for count in range(_CLARABEL_FINE_ROUNDS)]
    fine_gaps = [gap for gap in tenfold if gap < _CLARABEL_FINE_BELOW]
    return [
        {
            "tol_gap_abs": gap,
            "tol_gap_rel": gap,
            "tol_feas": min(gap, _CLARABEL_MOST_INFEASIBILITY),
            "direct_solve_method": "qdldl",  # Twice as fast as the default at 160 users.
            **variation,
        }
        for gap in (*fine_gaps, *_CLARABEL_COARSE_GAPS)
        for variation in _CLARABEL_VARIATIONS
    ]
