"""One call of `maximize` or `minimize`, from the user's arguments to each model's Solution."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from lsfd_opt.decoding.solution import Solution
from lsfd_opt.errors import SolverError, warn
from lsfd_opt.models.rewrite import variables
from lsfd_opt.models.successive import resolution
from lsfd_opt.models.successive.convexity import (
    check_exponents,
    check_unknown_atoms,
    perspective_advice,
)
from lsfd_opt.models.successive.problem import Problem
from lsfd_opt.models.successive.start import best_start, first_point
from lsfd_opt.models.successive.steps import Step, steps
from lsfd_opt.solvers.loop import warn_unconverged


def solve(
    problem: Problem,
    start_mw: Sequence[Any],
    start: Mapping[Any, Any] | None,
    callback: Callable[[tuple[Solution, ...]], object] | None,
) -> tuple[Solution, ...]:
    """`start_mw` has an entry for each model, and `start` is that of the user's variables."""
    own = variables.start_values(start, problem.tree.variables)
    check_exponents(problem)
    point = first_point(problem, start_mw, own)
    check_unknown_atoms(problem, point)

    try:
        step = Step(best_start(problem, point, own), converged=False)
        history = [problem.sign * step.iterate.merit]
        further = steps(problem, step.iterate)
        for step in further:
            history.append(problem.sign * step.iterate.merit)
            if callback is not None:
                callback(_solutions(problem, step, history))
    except SolverError as error:
        if advice := perspective_advice(problem):
            raise SolverError(f"The solver failed on a step of the model. {advice}") from error
        raise

    doubts = resolution.inexact_kinks(problem, step.iterate)
    if step.converged:
        doubts += resolution.unresolved_terms(problem, step.iterate)
    if step.unchecked:
        doubts.append(
            "The solver failed on the last check, of whether users who are off would rather be "
            "on. Try another start_mw, or other solver_options."
        )
    solutions = _solutions(problem, step, history)
    if not step.converged and problem.settings.tol > 0:
        warn_unconverged("Model", len(history) - 1)
        doubts += filter(None, [perspective_advice(problem)])
    for message in doubts:
        warn(message)
    return solutions


def _solutions(problem: Problem, step: Step, history: list[float]) -> tuple[Solution, ...]:
    """The Solutions at this step. The user's expressions get their values there too."""
    problem.show(step.iterate)
    return tuple(
        part.solution(
            point,
            history=np.array(history),
            converged=step.converged,
            optimum="stationary" if step.converged else "none",
            minimises=problem.sign < 0,
        )
        for part, point in problem.bound.at(step.iterate.point)
    )
