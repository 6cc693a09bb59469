"""The paper's closed forms against CVXPY."""

import dataclasses
from collections.abc import Callable, Iterator, Mapping
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from lsfd_opt import inputs
from lsfd_opt.checks.report import Check, worst
from lsfd_opt.decoding.evaluate import evaluate
from lsfd_opt.inputs import Array
from lsfd_opt.models.reference.uplink import best_sinr
from lsfd_opt.models.wmmse.algorithm import wmmse
from lsfd_opt.models.wmmse.subproblems import Subproblem
from lsfd_opt.moments.moments import Moments
from lsfd_opt.solvers.uplink.blocks import BLOCKS, WmmseState, wmmse_start, wmmse_update

Update: TypeAlias = Callable[[Moments, WmmseState], ArrayLike]

_ITERATIONS_CHECKED = (1, 2, 5, 20)
_MEASURES = {
    "u": "relative",
    "w": "relative",
    "a": "relative, for each user",
    "rho": "power, relative to its limit",
}


def check_blocks(
    moments: Moments, decoding: Any, updates: Mapping[str, Update], solver: str, tolerance: float
) -> Iterator[Check]:
    """Each update, Corollary 2 and Theorem 3, at several points along a run."""
    state = wmmse_start(moments, decoding=decoding)
    models = {block: Subproblem(block, moments, state) for block in BLOCKS}
    errors = dict.fromkeys([*BLOCKS, "weights", "equivalence"], 0.0)

    def record(name: str, error: float) -> None:
        errors[name] = max(errors[name], error)

    for iteration in range(1, max(_ITERATIONS_CHECKED) + 1):
        for block in BLOCKS:
            if iteration in _ITERATIONS_CHECKED:
                for point in (state, _disturbed(state)):
                    record(block, _block_error(moments, models[block], point, updates, solver))
            state = dataclasses.replace(state, **{block: wmmse_update(moments, state, block)})
        if iteration in _ITERATIONS_CHECKED:
            power = np.minimum(state.rho**2, moments.max_power_mw)
            closed = evaluate(moments, power, decoding=state.mask).sinr
            solved = best_sinr(moments, state.mask, power, solver.upper())
            record("weights", worst(closed - solved, solved + 1e-100))
            record("equivalence", _equivalence_error(moments, models, state, solver))
    for block in BLOCKS:
        name = f"update of {block}" + " (yours)" * (block in updates)
        yield Check(name=name, error=errors[block], tolerance=tolerance, measure=_MEASURES[block])
    for key, name, measure in (
        ("weights", "best weights (Corollary 2)", "SINR, relative"),
        ("equivalence", "equivalence (Theorem 3)", "sum SE, bit/s/Hz"),
    ):
        yield Check(name=name, error=errors[key], tolerance=tolerance, measure=measure)


def check_runs(moments: Moments, decoding: Any, solver: str, tolerance: float) -> Iterator[Check]:
    """Whole runs of both backends, with and without the second layer."""
    runs = {"20 WMMSE iterations": decoding}
    if not (isinstance(decoding, str) and decoding == "single-layer"):
        runs["20 iterations, single-layer"] = "single-layer"
    for name, rule in runs.items():
        closed = wmmse(moments, decoding=rule, iterations=20, tol=0)
        solved = wmmse(moments, decoding=rule, iterations=20, tol=0, backend="cvxpy", solver=solver)
        error = worst(closed.history - solved.history)
        yield Check(name=name, error=error, tolerance=tolerance, measure="sum SE, bit/s/Hz")


def _disturbed(state: WmmseState) -> WmmseState:
    """Along a run most values are real, which would hide a missing conjugate. So turn them."""
    entry = np.arange(state.a.size).reshape(state.a.shape)
    turn = np.exp(1j * (0.5 + entry[0] % 5))
    a = state.a * turn * np.exp(0.2j * np.cos(entry)) * (1 + 0.1 * np.sin(entry))
    return dataclasses.replace(state, a=a, u=state.u * turn * np.exp(0.3j))


def _block_error(
    moments: Moments,
    model: Subproblem,
    state: WmmseState,
    updates: Mapping[str, Update],
    solver: str,
) -> float:
    block = model.block
    solved = model.solve(state, solver=solver)
    if block in updates:
        private = {x: getattr(state, x).copy() for x in BLOCKS}
        closed: Array = np.asarray(updates[block](moments, dataclasses.replace(state, **private)))
        axes = "[bs, user]" if block == "a" else "[user]"
        inputs.shaped(f"Your update of {block}", closed, solved.shape, axes)
    else:
        closed = wmmse_update(moments, state, block)
    if block == "rho":
        return worst(closed * abs(closed) - solved**2, moments.max_power_mw)
    if block == "a":
        # Outputs differ in scale, so measure each weight by the power that it lets through.
        level = np.sqrt(moments.variance @ state.rho**2 + moments.noise)[moments.output]
        on = abs(state.u * state.rho) > 1e-100  # Otherwise every a is optimal.
        size = np.linalg.norm(solved * level, axis=0)
        return worst(np.linalg.norm((closed - solved) * level, axis=0)[on], size[on])
    return worst(closed - solved, abs(solved) + 1e-100)


def _equivalence_error(
    moments: Moments, models: dict[str, Subproblem], state: WmmseState, solver: str
) -> float:
    """Minimised over u and w, the weighted MSE is users - sum ln(1 + SINR)."""
    state = dataclasses.replace(state, u=models["u"].solve(state, solver=solver))
    models["w"].solve(state, solver=solver)
    implied = moments.prelog / np.log(2) * (moments.users - models["w"].problem.value)
    power = np.minimum(state.rho**2, moments.max_power_mw)
    a = state.a / np.maximum(abs(state.a).max(axis=0), 1e-300)
    return worst(implied - evaluate(moments, power, weights=a).sum_se)
