"""The four blocks of the weighted-MSE problem (Theorem 3), each as a CVXPY model.

Each minimises sum_n w_n e_n - ln w_n over one block of variables, where

    e_n = |1 - u_n rho_n a_n^H b_n|^2
          + |u_n|^2 (sum_{j != n} rho_j^2 |a_n^H b_j|^2 + sum_l |a_n^l|^2 (c_l . rho^2 + d_l)).

In physical units solvers return wrong answers without complaint. So each solves for the block
divided by a scale that makes the curvature near 1, and `variable` undoes that.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from numpy.typing import ArrayLike

from lsfd_opt import inputs
from lsfd_opt.errors import InfeasibleError, InputError
from lsfd_opt.inputs import Array
from lsfd_opt.models import solving
from lsfd_opt.models.numerics import inverse, summing
from lsfd_opt.models.uplink_sums import Entries, terms
from lsfd_opt.moments.moments import Moments
from lsfd_opt.solvers.uplink.blocks import WmmseState, checked_state, wmmse_start

_ACCURACY = 1e-13


class _Parts(NamedTuple):
    problem: cp.Problem
    variable: cp.Expression
    load: Callable[[WmmseState], None]
    # Enlarges the terms of users too faint for a solver to see, and says whether there were any.
    magnify: Callable[[], bool] = lambda: False


class Subproblem:
    """One block's model, compiled on its first solve. Get it from `wmmse_subproblems`.

    Attributes:
        block: "u", "w", "a" or "rho".
        problem: the `cvxpy.Problem`. Its value is the paper's objective.
        variable: the block in the paper's units, an affine expression to write constraints on.
    """

    def __init__(self, block: str, moments: Moments, state: WmmseState) -> None:
        self.block, self._moments, self._mask = block, moments, state.mask
        self.problem, self.variable, self._load, self._magnify = _MODELS[block](moments, state.mask)
        self._state, self._separable = state, True
        self._load(state)

    def add(self, *constraints: cp.Constraint) -> None:
        """Add constraints on `variable`, for all later solves."""
        if not all(isinstance(c, cp.Constraint) and c.is_dcp() for c in constraints):
            raise InputError("Give convex CVXPY constraints, such as block.variable <= 10.")
        self.problem = cp.Problem(self.problem.objective, [*self.problem.constraints, *constraints])
        self._separable = False

    def solve(
        self,
        state: WmmseState | None = None,
        *,
        solver: str = "clarabel",
        solver_options: Mapping[str, Any] | None = None,
    ) -> Array:
        """The best value of the block, with the others held at `state` (None: the last given)."""
        if state is not None:
            state = checked_state(self._moments, state)
            if not np.array_equal(state.mask, self._mask):
                raise InputError("state has another mask. Give both the same decoding.")
            inputs.reject("w", state.w, state.w == 0, "It must be positive")
            self._state = state
            self._load(state)
        name, what = solving.solver_name(solver, cones=self.block == "w"), f"the {self.block} block"

        def solved() -> Array:
            if not solving.solve(
                self.problem, what, name, _ACCURACY, solving.checked_options(solver_options)
            ):
                raise InfeasibleError(f"No point meets the constraints of {what}.", proven=True)
            return np.array(self.variable.value)

        # While the users' terms are separate, enlarging one does not move the optimum.
        if self._separable and self._magnify():
            try:
                value = solved()
            finally:
                self._load(self._state)
            solved()  # Leaves `problem` with the paper's objective value.
        else:
            value = solved()
        if self.block == "rho":
            return np.asarray(np.clip(value, 0, np.sqrt(self._moments.max_power_mw)))
        return value


def wmmse_subproblems(
    moments: Moments, *, decoding: str | ArrayLike = "lsfd"
) -> dict[str, Subproblem]:
    """The models of "u", "w", "a" and "rho", loaded with the state at full power."""
    state = wmmse_start(moments, decoding=decoding)
    return {block: Subproblem(block, moments, state) for block in _MODELS}


class _Complex:
    """A complex parameter as two real ones, which every CVXPY version compiles only once."""

    def __init__(self, size: int, name: str) -> None:
        self.re, self.im = (cp.Parameter(size, name=f"{name}_{part}") for part in ("re", "im"))

    def set(self, value: Array) -> None:
        self.re.value, self.im.value = value.real, value.imag

    def times(self, re: cp.Expression, im: cp.Expression) -> tuple[cp.Expression, cp.Expression]:
        return (
            cp.multiply(self.re, re) - cp.multiply(self.im, im),
            cp.multiply(self.re, im) + cp.multiply(self.im, re),
        )


def _parameters(size: int, *names: str) -> list[cp.Parameter]:
    return [cp.Parameter(size, name=name) for name in names]


def _squares(*factors: cp.Expression) -> cp.Expression:
    return cp.sum_squares(cp.hstack(factors))


def _u_model(moments: Moments, mask: Array) -> _Parts:
    re, im = cp.Variable(moments.users, name="u_re"), cp.Variable(moments.users, name="u_im")
    scale, root_w, rest = _parameters(moments.users, "scale", "sqrt_w", "sqrt_interference")
    signal, constant = _Complex(moments.users, "signal"), cp.Parameter(name="constant")
    heard_re, heard_im = signal.times(re, im)
    error = _squares(root_w - heard_re, heard_im, cp.multiply(rest, re), cp.multiply(rest, im))

    def load(state: WmmseState) -> None:
        gain, leak, noise = terms(moments, state.a)
        interference = leak @ state.rho**2 + noise
        unit = inverse(np.sqrt(abs(state.rho * gain) ** 2 + interference))
        root_w.value, scale.value = np.sqrt(state.w), unit / np.sqrt(state.w)
        signal.set(state.rho * gain * unit)
        rest.value = np.where(unit > 0, np.sqrt(interference) * unit, 1)
        constant.value = -np.log(state.w).sum()

    variable = cp.multiply(scale, re) + 1j * cp.multiply(scale, im)
    return _Parts(cp.Problem(cp.Minimize(error + constant)), variable, load)


def _w_model(moments: Moments, mask: Array) -> _Parts:
    x = cp.Variable(moments.users, name="w")
    scale, error = _parameters(moments.users, "scale", "e")
    constant = cp.Parameter(name="constant")

    def load(state: WmmseState) -> None:
        gain, leak, noise = terms(moments, state.a)
        e = abs(1 - state.u * state.rho * gain) ** 2
        e += abs(state.u) ** 2 * (leak @ state.rho**2 + noise)
        # Only the order of magnitude: the solver must find the digits.
        scale.value = 2.0 ** -np.round(np.log2(e))
        error.value, constant.value = e * scale.value, -np.log(scale.value).sum()

    objective = cp.Minimize(error @ x - cp.sum(cp.log(x)) + constant)
    return _Parts(cp.Problem(objective), cp.multiply(scale, x), load)


def _a_model(moments: Moments, mask: Array) -> _Parts:
    free = Entries(moments, mask)
    re, im = cp.Variable(len(free.user), name="a_re"), cp.Variable(len(free.user), name="a_im")
    scale, mean = cp.Parameter(len(free.user), name="scale"), _Complex(len(free.entry), "b")
    wanted, constant = cp.Parameter(len(free.decoded), name="sqrt_w"), cp.Parameter(name="constant")
    add, pick = summing(free.product, len(free.decoded)), summing(free.entry, len(free.user)).T
    heard_re, heard_im = mean.times(pick @ re, -(pick @ im))
    # The scale makes the non-coherent and noise terms exactly |a|^2.
    error = (
        _squares(wanted - add @ heard_re, add @ heard_im) + cp.sum_squares(re) + cp.sum_squares(im)
    )

    def load(state: WmmseState) -> None:
        unit = inverse(np.sqrt(moments.variance @ state.rho**2 + moments.noise))[free.output]
        scale.value = unit * inverse(np.sqrt(state.w) * abs(state.u))[free.user]
        phase = (state.u * inverse(abs(state.u)))[free.user]
        mean.set((unit * phase)[free.entry] * free.mean_gain * state.rho[free.sharer[free.product]])
        wanted.value = np.sqrt(state.w)[free.decoded] * (free.decoded == free.sharer)
        constant.value = -np.log(state.w).sum()

    spread = summing(free.bs * moments.users + free.user, mask.size)
    parts = [cp.reshape(spread @ cp.multiply(scale, x), mask.shape, order="C") for x in (re, im)]
    return _Parts(cp.Problem(cp.Minimize(error + constant)), parts[0] + 1j * parts[1], load)


def _rho_model(moments: Moments, mask: Array) -> _Parts:
    x = cp.Variable(moments.users, name="rho")
    scale, signal, harm, reward, top = _parameters(
        moments.users, "scale", "sqrt_signal", "sqrt_harm", "reward", "limit"
    )
    constant = cp.Parameter(name="constant")
    error = _squares(cp.multiply(signal, x), cp.multiply(harm, x)) - 2 * reward @ x

    def load(state: WmmseState) -> None:
        gain, leak, noise = terms(moments, state.a)
        cost = state.w * abs(state.u) ** 2
        own, caused = cost * abs(gain) ** 2, cost @ leak
        limit = np.sqrt(moments.max_power_mw)
        scale.value = np.minimum(inverse(np.sqrt(own + caused)), limit)
        signal.value, harm.value = np.sqrt(own) * scale.value, np.sqrt(caused) * scale.value
        reward.value = state.w * (state.u * gain).real * scale.value
        top.value = np.maximum(limit * inverse(scale.value), 1)
        constant.value = cost @ noise + (state.w - np.log(state.w)).sum()

    def magnify() -> bool:
        size = np.maximum(signal.value**2 + harm.value**2, abs(reward.value))
        factor = np.maximum(inverse(size), 1)
        if factor.max() < 1e3:
            return False
        signal.value, harm.value = signal.value * np.sqrt(factor), harm.value * np.sqrt(factor)
        reward.value = reward.value * factor
        return True

    problem = cp.Problem(cp.Minimize(error + constant), [x >= 0, x <= top])
    return _Parts(problem, cp.multiply(scale, x), load, magnify)


_MODELS = {"u": _u_model, "w": _w_model, "a": _a_model, "rho": _rho_model}
