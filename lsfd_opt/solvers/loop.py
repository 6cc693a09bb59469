"""The iteration loop that all solver-free optimisers share, and what they report of it.

A lane is one of several problems that are worked side by side; see `decoding/algebra.py`.
"""

import operator
from collections.abc import Callable, Iterator
from typing import Any, Generic, NamedTuple, Protocol, Self, TypeVar

import numpy as np

from lsfd_opt import inputs
from lsfd_opt.errors import ConvergenceWarning, SolverError, warn
from lsfd_opt.inputs import Array

# A single lane would be rounded differently from a batch, so a batch never shrinks below two.
_LEAST_LANES = 2


class Limits(NamedTuple):
    """When an optimiser stops. With tol=0 it runs all its iterations."""

    iterations: int
    tol: float


class State(Protocol):
    """A solver's own NamedTuple of arrays with lanes last. Its first field is the iterate."""

    @property
    def objective(self) -> Array: ...  # [lane]

    @property
    def done(self) -> Array: ...  # [lane]

    def __iter__(self) -> Iterator[Array]: ...


class System(Protocol):
    """What a solver steps on, such as a Decoder."""

    def take(self, lanes: Array) -> Self: ...


S = TypeVar("S", bound=State)
T = TypeVar("T", bound=System)


class Run(NamedTuple, Generic[S]):
    """Each lane's last state, its objective [iteration, lane] and its iteration count [lane]."""

    final: S
    history: Array
    iterations: Array

    def lane(self, index: int) -> "Run[S]":
        """One lane as a run of its own."""
        one = slice(index, index + 1)
        final = _mapped(self.final, lambda values: values[..., one])
        return Run(final, self.history[: self.iterations[index] + 1, one], self.iterations[one])


def iterate(step: Callable[[T, S], S], system: T, state: S, iterations: int) -> Run[S]:
    """Step each lane until it is done. Finished lanes are dropped once they are half the batch."""
    lanes = np.arange(len(state.done))  # The original number of each lane in the batch.
    running = np.ones(len(lanes), bool)
    final = _mapped(state, np.array)
    counts = np.zeros(len(lanes), int)
    latest = np.zeros(len(lanes))
    history = []
    for count in range(iterations + 1):
        if count > 0:
            state = step(system, state)
        latest[lanes[running]] = state.objective[running]
        history.append(latest.copy())

        ended = running & state.done if count < iterations else running
        if not ended.any():
            continue
        for kept, values in zip(final, state, strict=True):
            kept[..., lanes[ended]] = values[..., ended]
        counts[lanes[ended]] = count
        running = running & ~ended
        if not running.any():
            break

        if running.sum() <= len(lanes) // 2:
            keep = np.argsort(~running, kind="stable")[: max(running.sum(), _LEAST_LANES)]
            system = system.take(keep)
            state = _mapped(state, operator.methodcaller("take", keep, axis=-1))
            lanes = lanes[keep]
            running = running[keep]
    if not np.isfinite(next(iter(final))).all() or np.isnan(latest).any():
        raise SolverError("The iteration overflowed. Check the units of gains and powers.")
    return Run(final, np.array(history), counts)


def where(condition: Array, chosen: S, otherwise: S) -> S:
    """Each lane from one of two states."""
    pairs = zip(chosen, otherwise, strict=True)
    return type(chosen)(*(np.where(condition, a, b) for a, b in pairs))


def within(error: Array, tol: float) -> Array:
    """Whether each lane's error is at most `tol`. With tol=0 no lane is ever done."""
    if tol == 0:
        return np.zeros(error.shape, bool)
    return error <= tol


def checked_limits(iterations: int, tol: float) -> Limits:
    return Limits(inputs.integer("iterations", iterations), inputs.number("tol", tol, 0))


def outcome(
    name: str, history: Any, converged: bool, limits: Limits, optimum: str
) -> dict[str, Any]:
    """An optimiser's own fields of a Solution. It claims the `optimum` only if it converged."""
    if not converged and limits.tol > 0:
        warn_unconverged(name, limits.iterations)
    return {
        "history": np.array(history),
        "converged": converged,
        "optimum": optimum if converged else "none",
    }


def outcome_of_run(name: str, run: Run[Any], limits: Limits, optimum: str) -> dict[str, Any]:
    """The same, for a run of one lane."""
    history = run.history[: run.iterations[0] + 1, 0]
    return outcome(name, history, bool(run.final.done[0]), limits, optimum)


def warn_unconverged(name: str, iterations: int) -> None:
    message = f"{name} did not converge in {iterations} iterations. Raise iterations or tol."
    warn(message, ConvergenceWarning)


def _mapped(state: S, function: Callable[[Array], Array]) -> S:
    return type(state)(*map(function, state))
