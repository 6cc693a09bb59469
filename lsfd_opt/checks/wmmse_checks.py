"""The paper's closed forms against CVXPY."""

import dataclasses
from collections.abc import Callable, Iterator, Mapping
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from lsfd_opt import inputs
from lsfd_opt.checks.report import Check, worst_error
from lsfd_opt.decoding.algebra import TINY
from lsfd_opt.decoding.evaluate import evaluate
from lsfd_opt.inputs import Array
from lsfd_opt.models.reference.uplink import best_sinr
from lsfd_opt.models.wmmse.algorithm import wmmse
from lsfd_opt.models.wmmse.subproblems import Subproblem
from lsfd_opt.moments.moments import Moments
from lsfd_opt.solvers.uplink.blocks import BLOCKS, WmmseState, wmmse_start, wmmse_update

Update: TypeAlias = Callable[[Moments, WmmseState], ArrayLike]

# The length of a run, and its iterations that are checked: the first ones change the most.
_ITERATIONS = 20
_ITERATIONS_CHECKED = (1, 2, 5, _ITERATIONS)
# Smaller values belong to a user who has faded out, and have no relative accuracy.
_NEGLIGIBLE = 1e-100
_MEASURES = {
    "u": "relative",
    "w": "relative",
    "a": "relative, for each user",
    "rho": "power, relative to its limit",
}

# How a state is disturbed. Any values would do that leave nothing real and no weight optimal.
# Users get this many different phases, 1 radian apart, starting from the first.
_USER_PHASES = 5
_FIRST_USER_PHASE = 0.5
# Each weight's phase in radians, and its relative size, then vary by up to these amounts.
_WEIGHT_PHASE_RIPPLE = 0.2
_WEIGHT_SIZE_RIPPLE = 0.1
# u is turned by this many radians more, so that it does not cancel the phase of a^H b.
_EXTRA_U_PHASE = 0.3


def check_blocks(
    moments: Moments, decoding: Any, *, updates: Mapping[str, Update], solver: str, tolerance: float
) -> Iterator[Check]:
    """Each update of Theorem 4, Corollary 2 and Theorem 3, at several points along a run."""
    state = wmmse_start(moments, decoding=decoding)
    models = {block: Subproblem(block, moments, state) for block in BLOCKS}
    update_errors: dict[str, list[float]] = {block: [] for block in BLOCKS}
    weights_errors = []
    equivalence_errors = []
    for iteration in range(1, _ITERATIONS + 1):
        is_checked = iteration in _ITERATIONS_CHECKED
        for block in BLOCKS:
            if is_checked:
                for point in (state, _disturbed(state)):
                    solved = models[block].solve(point, solver=solver)
                    closed = _closed_form(moments, point, block, updates)
                    error = _update_error(moments, point, block, closed=closed, solved=solved)
                    update_errors[block].append(error)
            state = dataclasses.replace(state, **{block: wmmse_update(moments, state, block)})
        if is_checked:
            weights_errors.append(_best_weights_error(moments, state, solver))
            equivalence_errors.append(_equivalence_error(moments, models, state, solver))

    for block in BLOCKS:
        yield Check(
            name=f"update of {block} (yours)" if block in updates else f"update of {block}",
            error=max(update_errors[block]),
            tolerance=tolerance,
            measure=_MEASURES[block],
        )
    yield Check(
        name="best weights (Corollary 2)",
        error=max(weights_errors),
        tolerance=tolerance,
        measure="SINR, relative",
    )
    yield Check(
        name="equivalence (Theorem 3)",
        error=max(equivalence_errors),
        tolerance=tolerance,
        measure="sum SE, bit/s/Hz",
    )


def check_runs(moments: Moments, decoding: Any, solver: str, tolerance: float) -> Iterator[Check]:
    """Whole runs of both backends, with and without the second layer."""
    runs = {f"{_ITERATIONS} WMMSE iterations": decoding}
    if not (isinstance(decoding, str) and decoding == "single-layer"):
        runs[f"{_ITERATIONS} iterations, single-layer"] = "single-layer"
    for name, rule in runs.items():
        closed = wmmse(moments, decoding=rule, iterations=_ITERATIONS, tol=0)
        solved = wmmse(
            moments, decoding=rule, iterations=_ITERATIONS, tol=0, backend="cvxpy", solver=solver
        )
        error = worst_error(closed.history - solved.history)
        yield Check(name=name, error=error, tolerance=tolerance, measure="sum SE, bit/s/Hz")


def _disturbed(state: WmmseState) -> WmmseState:
    """Along a run most values are real, which would hide a missing conjugate. So turn them."""
    user = np.arange(len(state.u))
    user_phase = np.exp(1j * (_FIRST_USER_PHASE + user % _USER_PHASES))
    entry = np.arange(state.a.size).reshape(state.a.shape)
    weight_phase = np.exp(1j * _WEIGHT_PHASE_RIPPLE * np.cos(entry))
    weight_size = 1 + _WEIGHT_SIZE_RIPPLE * np.sin(entry)
    return dataclasses.replace(
        state,
        a=state.a * user_phase * weight_phase * weight_size,
        u=state.u * user_phase * np.exp(1j * _EXTRA_U_PHASE),
    )


def _closed_form(
    moments: Moments, state: WmmseState, block: str, updates: Mapping[str, Update]
) -> Array:
    """The block's new value, from the user's own update if there is one."""
    if block not in updates:
        return wmmse_update(moments, state, block)
    # The user's function may change its argument.
    copies = {name: getattr(state, name).copy() for name in BLOCKS}
    value = np.asarray(updates[block](moments, dataclasses.replace(state, **copies)))
    axes = "[bs, user]" if block == "a" else "[user]"
    inputs.shaped(f"Your update of {block}", value, getattr(state, block).shape, axes)
    return value


def _update_error(
    moments: Moments, state: WmmseState, block: str, *, closed: Array, solved: Array
) -> float:
    """How far the closed form is from the solver's answer, in the block's `_MEASURES`."""
    if block == "rho":
        signed_power = closed * abs(closed)  # A square would hide a wrong sign.
        return worst_error(signed_power - solved**2, moments.max_power_mw)
    if block == "a":
        # Outputs differ in scale, so measure each weight by the power that it lets through.
        noncoherent = moments.variance @ state.rho**2 + moments.noise
        output_scale = np.sqrt(noncoherent)[moments.output]
        difference = np.linalg.norm((closed - solved) * output_scale, axis=0)
        size = np.linalg.norm(solved * output_scale, axis=0)
        active = abs(state.u * state.rho) > _NEGLIGIBLE  # Otherwise every a is optimal.
        return worst_error(difference[active], size[active])
    return worst_error(closed - solved, abs(solved) + _NEGLIGIBLE)


def _best_weights_error(moments: Moments, state: WmmseState, solver: str) -> float:
    """Corollary 2's SINR against the largest that a solver finds, relative."""
    power_mw = _power_mw(moments, state)
    closed = evaluate(moments, power_mw, decoding=state.mask).sinr
    solved = best_sinr(moments, state.mask, power_mw, solver.upper())
    return worst_error(closed - solved, solved + _NEGLIGIBLE)


def _equivalence_error(
    moments: Moments, models: dict[str, Subproblem], state: WmmseState, solver: str
) -> float:
    """The sum SE against the one that Theorem 3 implies, in bit/s/Hz.

    Minimised over u and w, the objective sum_n w_n e_n - ln w_n is users - sum_n ln(1 + SINR_n).
    """
    state = dataclasses.replace(state, u=models["u"].solve(state, solver=solver))
    models["w"].solve(state, solver=solver)
    implied_sum_se = moments.prelog / np.log(2) * (moments.users - models["w"].problem.value)
    # A fading user's weights shrink towards underflow. Their scale changes no SINR.
    weights = state.a / np.maximum(abs(state.a).max(axis=0), TINY)
    sum_se = evaluate(moments, _power_mw(moments, state), weights=weights).sum_se
    return worst_error(implied_sum_se - sum_se)


def _power_mw(moments: Moments, state: WmmseState) -> Array:
    """rho^2 [user], which rounding must not take above its limit."""
    return np.asarray(np.minimum(state.rho**2, moments.max_power_mw))
