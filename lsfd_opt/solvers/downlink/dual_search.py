"""The loop of the downlink's max-min and minimum power: L-BFGS on the stations' multipliers."""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol, TypeVar

import numpy as np

from lsfd_opt.inputs import Array
from lsfd_opt.solvers.loop import Limits

# Only a closed bracket or the limit on iterations ends the search, so SciPy's own tests are off.
_OPTIONS = {"ftol": 0, "gtol": 0, "maxcor": 30}


class Bracketed(NamedTuple):
    """A downlink optimiser's result. The optimum lies between `low` and `high`.

    Attributes:
        on: the users who take part [user].
        x: the best amplitudes [bs, user, 1], whose objective is one end of the bracket.
        history: that objective at the start and after each iteration.
        closed: whether the bracket is within the tolerance.
    """

    on: Array
    x: Array
    low: float
    high: float
    history: list[float]
    closed: bool


class SearchState(Protocol):
    @property
    def objective(self) -> float: ...

    def closed(self, tol: float) -> bool: ...


S = TypeVar("S", bound=SearchState)


def search(
    evaluate: Callable[[S, Array], tuple[S, float, Array]],
    restart: Callable[[S, Array], tuple[S, Array]],
    state: S,
    start: Array,
    *,
    limits: Limits,
    floor: Array | None = None,
    **options: Any,
) -> tuple[S, list[float]]:
    """Minimise a dual function until the bracket closes. Returns the last state and the history.

    Args:
        evaluate: one iteration. From a state and a point, it gives a state whose bracket is no
            wider, and the function's value and gradient there.
        restart: gives the state and point to go on from, whenever L-BFGS stops short.
        floor: lower bounds on the point.
        options: for SciPy's L-BFGS-B.
    """
    from scipy import optimize

    history = [state.objective]
    tried: list[tuple[float, Array]] = []

    def finished() -> bool:
        return len(history) > limits.iterations or (limits.tol > 0 and state.closed(limits.tol))

    def function(point: Array) -> tuple[float, Array]:
        nonlocal state
        if finished():  # On a flat function, L-BFGS returns.
            return 0.0, np.zeros(len(point))
        state, value, gradient = evaluate(state, point)
        history.append(state.objective)
        tried.append((value, point.copy()))
        return value, gradient

    bounds = None if floor is None else optimize.Bounds(floor, np.inf)
    while not finished():
        tried.clear()
        optimize.minimize(
            function, start, jac=True, method="L-BFGS-B", bounds=bounds, options=_OPTIONS | options
        )
        if not finished():
            # After a line search that fails, SciPy returns the point before it, and not the best.
            _, lowest = min(tried, key=lambda pair: pair[0])
            state, start = restart(state, lowest)
            history[-1] = state.objective
    return state, history
