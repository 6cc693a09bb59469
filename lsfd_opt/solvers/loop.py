"""The iteration loop that all solver-free optimisers share."""

import operator
import warnings
from collections.abc import Callable, Iterator
from typing import Any, Generic, NamedTuple, Protocol, Self, TypeVar

import numpy as np

from lsfd_opt import inputs
from lsfd_opt.decoding.algebra import TINY
from lsfd_opt.decoding.decoder import Decoder
from lsfd_opt.decoding.evaluate import solution_at
from lsfd_opt.decoding.solution import Solution
from lsfd_opt.downlink.precoder import Precoder
from lsfd_opt.errors import ConvergenceWarning, SolverError
from lsfd_opt.inputs import Array
from lsfd_opt.moments.moments import Moments


class State(Protocol):
    """A solver's own NamedTuple of arrays with lanes last. All have these three."""

    @property
    def power(self) -> Array: ...  # [user, lane]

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


def mapped(state: S, function: Callable[[Array], Array]) -> S:
    return type(state)(*map(function, state))


def where(condition: Array, chosen: S, otherwise: S) -> S:
    """Each lane from one of two states."""
    pairs = zip(chosen, otherwise, strict=True)
    return type(chosen)(*(np.where(condition, a, b) for a, b in pairs))


class Run(NamedTuple, Generic[S]):
    """Each lane's last state, its objective [iteration, lane] and its iteration count [lane]."""

    final: S
    history: Array
    iterations: Array

    def lane(self, index: int) -> "Run[S]":
        """One lane as a run of its own."""
        one = slice(index, index + 1)
        final = mapped(self.final, lambda values: values[..., one])
        return Run(final, self.history[: self.iterations[index] + 1, one], self.iterations[one])


def iterate(step: Callable[[T, S], S], system: T, state: S, iterations: int) -> Run[S]:
    """Step each lane until it is done. Finished lanes are dropped once they are half the batch."""
    lanes = np.arange(len(state.done))
    running = np.ones(len(lanes), bool)
    final = mapped(state, np.array)
    counts = np.zeros(len(lanes), int)
    history = [np.zeros(len(lanes))]
    for count in range(iterations + 1):
        if count:
            state = step(system, state)
        history.append(history[-1].copy())
        history[-1][lanes[running]] = state.objective[running]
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
            # Never a single lane, which would be rounded differently.
            keep = np.argsort(~running, kind="stable")[: max(running.sum(), 2)]
            system, lanes, running = system.take(keep), lanes[keep], running[keep]
            state = mapped(state, operator.methodcaller("take", keep, axis=-1))
    if not np.isfinite(final.power).all() or np.isnan(history[-1]).any():
        raise SolverError("The iteration overflowed. Check the units of gains and powers.")
    return Run(final, np.array(history[1:]), counts)


def checked_limits(iterations: int, tol: float) -> tuple[int, float]:
    return inputs.integer("iterations", iterations), inputs.number("tol", tol, 0)


def solver_of(
    system: Decoder | Precoder, moments: Moments | None = None
) -> Callable[..., Solution]:
    """What makes the Solution from a run's last `power` and the optimiser's own fields."""
    if isinstance(system, Precoder):
        return system.solution
    assert moments is not None
    return lambda power, **fields: solution_at(moments, system, power[:, 0].copy(), **fields)


def finish(
    name: str,
    build: Callable[..., Solution],
    run: Run[Any],
    limits: tuple[int, float],
    optimum: str,
    **more: Any,
) -> Solution:
    """The Solution for a run of one lane."""
    history = run.history[: run.iterations[0] + 1, 0]
    fields = outcome(name, history, bool(run.final.done[0]), limits, optimum, stacklevel=5)
    return build(run.final.power, **fields, **more)


def outcome(
    name: str,
    history: Any,
    converged: bool,
    limits: tuple[int, float],
    optimum: str,
    stacklevel: int = 4,
) -> dict[str, Any]:
    """An optimiser's own fields of a Solution. With tol=0 the caller asked for every iteration."""
    if not converged and limits[1] > 0:
        warn_unconverged(name, limits[0], stacklevel)
    return {
        "history": np.array(history),
        "converged": converged,
        "optimum": optimum if converged else "none",
    }


def warn_unconverged(name: str, iterations: int, stacklevel: int) -> None:
    message = f"{name} did not converge in {iterations} iterations. Raise iterations or tol."
    warnings.warn(message, ConvergenceWarning, stacklevel=stacklevel)


def to_tightest_limit(decoder: Decoder, power: Array) -> Array:
    """Powers [user, lane] scaled together, so that the one nearest its limit is at it."""
    return np.asarray(power / ((power / (decoder.limit + TINY)).max(axis=0) + TINY))


def servable(decoder: Decoder) -> Array:
    """Boolean [user, lane]: whether any power within the limit gives a user a positive SINR."""
    return np.asarray(decoder.at(decoder.limit).sinr > 1e-200)
