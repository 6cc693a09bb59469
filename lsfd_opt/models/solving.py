"""Calling a solver so that an inaccurate answer is never taken for a good one."""

import contextlib
import functools
from collections.abc import Iterator, Mapping
from typing import Any

import cvxpy as cp
import numpy as np

from lsfd_opt import inputs
from lsfd_opt.errors import InputError, SolverError

_SCS_INTERRUPTED = -5


def solver_name(solver: str, *, cones: bool = True) -> str:
    """CVXPY's name for an installed solver, in any case. `cones` asks for exponential ones."""
    name = solver.lower() if isinstance(solver, str) else solver
    if name not in ("clarabel", "scs") and (cones or name not in _installed()):
        if name in _installed() and name not in _capable():
            raise InputError(
                f"The solver {name} has no exponential cones, which this needs. "
                f"Choose from {', '.join(_capable())}."
            )
        inputs.choice("solver", name, _capable())
    return name.upper()


def checked_options(options: Mapping[str, Any] | None) -> dict[str, Any] | None:
    if options is not None:
        inputs.instance("solver_options", options, Mapping, "Write {'max_iter': 100}")
    return None if options is None else dict(options)


def attempts(
    problem: cp.Problem, solver: str, accuracy: float, options: Mapping[str, Any] | None = None
) -> Iterator[str]:
    """Solve again and again, with other settings each time, and yield CVXPY's status.

    The first try asks for `accuracy`, and the last for no less than the solver's own default, or a
    gap of 3e-7 in Clarabel. The caller's `options` override these settings.
    """
    for settings in _ladder(solver, accuracy):
        # CVXPY evaluates the objective at a failed solve's point too.
        with np.errstate(all="ignore"):
            status = _status(problem, solver, settings, options)
        yield status


def _status(
    problem: cp.Problem, solver: str, settings: dict[str, Any], options: Mapping[str, Any] | None
) -> str:
    def unpack(raw: Any, chain: Any, inverse_data: Any) -> None:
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

    problem.unpack_results = unpack
    try:
        problem.solve(solver=solver, **{"warm_start": False, **settings, **(options or {})})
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


def solve(
    problem: cp.Problem,
    what: str,
    solver: str,
    accuracy: float,
    options: Mapping[str, Any] | None = None,
) -> bool:
    """Solve accurately. Return False if the problem is infeasible, and raise on any failure."""
    for status in attempts(problem, solver, accuracy, options):
        if status in (cp.OPTIMAL, cp.INFEASIBLE):
            return bool(status == cp.OPTIMAL)
    raise failure(what, solver, status)


def failure(what: str, solver: str, status: str) -> SolverError:
    return SolverError(
        f"{solver} did not solve {what} accurately ({status}). This does not mean that it is "
        "infeasible. Try another solver or other solver_options."
    )


@functools.cache
def _installed() -> list[str]:
    return [name.lower() for name in cp.installed_solvers()]


@functools.cache
def _capable() -> list[str]:
    x, names = cp.Variable(2), []
    for name in _installed():
        with contextlib.suppress(cp.SolverError):
            cp.Problem(cp.Minimize(cp.exp(x[0]) + cp.norm(x))).get_problem_data(name.upper())
            names.append(name)
    return names


def _ladder(solver: str, accuracy: float) -> list[dict[str, Any]]:
    if solver == "SCS":
        # SCS either converges soon or stalls, and then a fixed scale or no acceleration may help.
        variations: list[dict[str, int]] = [
            {},
            {"adaptive_scale": False},
            {"acceleration_lookback": 0},
        ]
        return [
            {"eps_abs": eps, "eps_rel": eps, "max_iters": limit, **variation}
            for eps, limit in ((max(accuracy, 1e-9), 5000), (1e-7, 20_000), (1e-5, 100_000))
            for variation in variations
        ]
    if solver != "CLARABEL":
        return [{}]
    # Stalls on exponential cones depend on the path, so shorter steps or no scaling often help.
    # The default regularisation is too coarse for the large duals that weak users bring.
    fine = {"static_regularization_constant": 1e-12}
    paths: list[dict[str, Any]] = [
        fine,
        {**fine, "max_step_fraction": 0.7},
        {"max_step_fraction": 0.9},
        {"max_step_fraction": 0.8, "equilibrate_enable": False},
    ]
    return [
        {"tol_gap_abs": tol, "tol_gap_rel": tol, "tol_feas": min(tol, 3e-8), **path}
        | {"direct_solve_method": "qdldl"}  # Twice as fast as the default at 160 users.
        for tol in [*(accuracy * 10**k for k in range(8) if accuracy * 10**k < 0.9e-8), 1e-8, 3e-7]
        for path in paths
    ]
