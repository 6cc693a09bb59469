"""The iteration loop that all solver-free optimisers share."""

import warnings
from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from lsfd_opt import inputs
from lsfd_opt.decoding.algebra import TINY
from lsfd_opt.decoding.decoder import Decoder
from lsfd_opt.decoding.evaluate import solution_at
from lsfd_opt.decoding.solution import Solution
from lsfd_opt.errors import ConvergenceWarning, SolverError
from lsfd_opt.inputs import Array
from lsfd_opt.moments.moments import Moments

# Arrays with lanes last. Every state has "power" [user, lane], "objective" and "done" [lane].
State: TypeAlias = dict[str, Array]


class Run(NamedTuple):
    """Each lane's last state, its objective [iteration, lane] and its iteration count [lane]."""

    final: State
    history: Array
    iterations: Array

    def lane(self, index: int) -> "Run":
        """One lane as a run of its own."""
        one = slice(index, index + 1)
        final = {name: values[..., one] for name, values in self.final.items()}
        return Run(final, self.history[: self.iterations[index] + 1, one], self.iterations[one])


def iterate(
    step: Callable[[Decoder, State], State], decoder: Decoder, state: State, iterations: int
) -> Run:
    """Step each lane until it is done. Finished lanes are dropped once they are half the batch."""
    lanes = np.arange(len(state["done"]))
    running = np.ones(len(lanes), bool)
    final = {name: np.array(values) for name, values in state.items()}
    counts = np.zeros(len(lanes), int)
    history = [np.zeros(len(lanes))]
    for count in range(iterations + 1):
        if count:
            state = step(decoder, state)
        history.append(history[-1].copy())
        history[-1][lanes[running]] = state["objective"][running]
        ended = running & state["done"] if count < iterations else running
        if not ended.any():
            continue
        for name, values in state.items():
            final[name][..., lanes[ended]] = values[..., ended]
        counts[lanes[ended]] = count
        running = running & ~ended
        if not running.any():
            break
        if running.sum() <= len(lanes) // 2:
            # Never a single lane, which would be rounded differently.
            keep = np.argsort(~running, kind="stable")[: max(running.sum(), 2)]
            decoder, lanes, running = decoder.take(keep), lanes[keep], running[keep]
            state = {name: values.take(keep, axis=-1) for name, values in state.items()}
    if not np.isfinite(final["power"]).all() or np.isnan(history[-1]).any():
        raise SolverError("The iteration overflowed. Check the units of gains and powers.")
    return Run(final, np.array(history[1:]), counts)


def checked_limits(iterations: int, tol: float) -> tuple[int, float]:
    return inputs.integer("iterations", iterations), inputs.number("tol", tol, 0)


def finish(
    name: str, moments: Moments, decoder: Decoder, run: Run, tol: float, optimum: str, **more: Any
) -> Solution:
    """The Solution for a run of one lane. With tol=0 the caller asked for every iteration."""
    converged = bool(run.final["done"][0])
    if not converged and tol > 0:
        warn_unconverged(name, int(run.iterations[0]), stacklevel=4)
    return solution_at(
        moments,
        decoder,
        run.final["power"][:, 0].copy(),
        history=run.history[: run.iterations[0] + 1, 0].copy(),
        converged=converged,
        optimum=optimum if converged else "none",
        **more,
    )


def warn_unconverged(name: str, iterations: int, stacklevel: int) -> None:
    message = f"{name} did not converge in {iterations} iterations. Raise iterations or tol."
    warnings.warn(message, ConvergenceWarning, stacklevel=stacklevel)


def to_tightest_limit(decoder: Decoder, power: Array) -> Array:
    """Powers [user, lane] scaled together, so that the one nearest its limit is at it."""
    return np.asarray(power / ((power / (decoder.limit + TINY)).max(axis=0) + TINY))


def servable(decoder: Decoder) -> Array:
    """Boolean [user, lane]: whether any power within the limit gives a user a positive SINR."""
    return np.asarray(decoder.at(decoder.limit).sinr > 1e-200)
