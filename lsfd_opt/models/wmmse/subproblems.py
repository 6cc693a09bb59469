"""The four blocks of the weighted-MSE problem (Theorem 3), each as a CVXPY model.

Each minimises sum_n w_n e_n - ln w_n over one block of variables, where

    e_n = |1 - u_n rho_n a_n^H b_n|^2 + |u_n|^2 I_n,
    I_n = sum_{j != n} rho_j^2 |a_n^H b_j|^2 + sum_l |a_n^l|^2 (c_l . rho^2 + d_l).

This is the theorem's e with its square completed, and I is the interference plus noise.

In physical units solvers return wrong answers without complaint. So each solves for x, the block
divided by a scale that makes the curvature near 1, and `variable` undoes that. The other blocks
enter as CVXPY parameters, so that a model is compiled only once.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import Any

import cvxpy as cp
import numpy as np
from numpy.typing import ArrayLike

from lsfd_opt import inputs
from lsfd_opt.errors import InfeasibleError, InputError
from lsfd_opt.inputs import Array
from lsfd_opt.models import solving
from lsfd_opt.models.numerics import inverse_or_zero, summing_matrix
from lsfd_opt.models.uplink_sums import FreeWeights, sinr_terms
from lsfd_opt.moments.moments import Moments
from lsfd_opt.solvers.uplink.blocks import WmmseState, checked_state, wmmse_start

# Near a minimum, the variable has only half as many correct digits as the objective.
_ACCURACY = 1e-13
# A user whose terms are this many times below 1 is too faint for a solver to place accurately.
_FAINT = 1e3


class Subproblem:
    """One block's model, compiled on its first solve. Get it from `wmmse_subproblems`.

    Attributes:
        block: "u", "w", "a" or "rho".
        problem: the `cvxpy.Problem`. Its value is the paper's objective.
        variable: the block in the paper's units, an affine expression to write constraints on.
    """

    def __init__(self, block: str, moments: Moments, state: WmmseState) -> None:
        self.block = block
        self._moments = moments
        self._mask = state.mask
        self._model = _MODELS[block](moments, state.mask)
        self.problem = self._model.problem
        self.variable = self._model.variable
        self._separable = True  # Whether no constraint can tie one user to another.
        self._load(state)

    def add(self, *constraints: cp.Constraint) -> None:
        """Add constraints on `variable`, for all later solves."""
        if not all(isinstance(each, cp.Constraint) and each.is_dcp() for each in constraints):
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
            self._load(self._checked(state))
        name = solving.solver_name(solver, cones=self.block == "w")  # Only w is in a logarithm.
        options = solving.checked_options(solver_options)

        # While the users' terms are separate, enlarging one does not move the optimum.
        if self._separable and self._model.enlarge_faint_terms():
            try:
                value = self._minimiser(name, options)
            finally:
                self._load(self._state)
            self._minimiser(name, options)  # Leaves `problem` with the paper's objective value.
        else:
            value = self._minimiser(name, options)
        if self.block == "rho":
            return np.asarray(np.clip(value, 0, np.sqrt(self._moments.max_power_mw)))
        return value

    def _checked(self, state: WmmseState) -> WmmseState:
        state = checked_state(self._moments, state)
        if not np.array_equal(state.mask, self._mask):
            raise InputError("state has another mask. Give both the same decoding.")
        inputs.reject("w", state.w, state.w == 0, "It must be positive")
        return state

    def _load(self, state: WmmseState) -> None:
        self._state = state
        self._model.load(state)

    def _minimiser(self, solver: str, options: Mapping[str, Any] | None) -> Array:
        what = f"the {self.block} block"
        if not solving.solve(self.problem, what, solver, _ACCURACY, options):
            raise InfeasibleError(f"No point meets the constraints of {what}.", proven=True)
        return np.array(self.variable.value)


def wmmse_subproblems(
    moments: Moments, *, decoding: str | ArrayLike = "lsfd"
) -> dict[str, Subproblem]:
    """The models of "u", "w", "a" and "rho", loaded with the state at full power."""
    state = wmmse_start(moments, decoding=decoding)
    return {block: Subproblem(block, moments, state) for block in _MODELS}


class _BlockModel(ABC):
    """A problem in x, and the block that x stands for."""

    problem: cp.Problem
    variable: cp.Expression

    @abstractmethod
    def load(self, state: WmmseState) -> None:
        """Set the parameters from the other three blocks."""

    def enlarge_faint_terms(self) -> bool:
        """Scale up the terms of users too faint for a solver to see. Return whether any were."""
        return False


class _UModel(_BlockModel):
    """The receive coefficients u [user].

    With the received power T_n = |rho_n a_n^H b_n|^2 + I_n, and u_n = x_n / sqrt(w_n T_n),

        w_n e_n = |sqrt(w_n) - x_n rho_n a_n^H b_n / sqrt(T_n)|^2 + |x_n|^2 I_n / T_n.
    """

    def __init__(self, moments: Moments, mask: Array) -> None:
        self._moments = moments
        self._scale = cp.Parameter(moments.users, name="scale")
        self._root_w = cp.Parameter(moments.users, name="sqrt_w")
        self._root_interference = cp.Parameter(moments.users, name="sqrt_interference")
        self._signal = _ComplexParameter(moments.users, name="signal")
        self._constant = cp.Parameter(name="constant")

        x_real = cp.Variable(moments.users, name="u_re")
        x_imag = cp.Variable(moments.users, name="u_im")
        signal_real, signal_imag = self._signal.times(x_real, x_imag)
        weighted_mse = _sum_of_squares(
            self._root_w - signal_real,
            signal_imag,
            cp.multiply(self._root_interference, x_real),
            cp.multiply(self._root_interference, x_imag),
        )
        self.problem = cp.Problem(cp.Minimize(weighted_mse + self._constant))
        self.variable = cp.multiply(self._scale, x_real) + 1j * cp.multiply(self._scale, x_imag)

    def load(self, state: WmmseState) -> None:
        gain, leak, noise = sinr_terms(self._moments, state.a)
        signal = state.rho * gain
        interference = leak @ state.rho**2 + noise
        unit = inverse_or_zero(np.sqrt(abs(signal) ** 2 + interference))
        self._scale.value = unit / np.sqrt(state.w)
        self._root_w.value = np.sqrt(state.w)
        self._signal.set(signal * unit)
        # Where nothing is received, any u is optimal. The 1 keeps the minimum unique.
        self._root_interference.value = np.where(unit > 0, np.sqrt(interference) * unit, 1)
        self._constant.value = -np.log(state.w).sum()


class _WModel(_BlockModel):
    """The MSE weights w [user].

    With w_n = scale_n x_n, the objective is sum_n scale_n e_n x_n - ln x_n - ln scale_n.
    """

    def __init__(self, moments: Moments, mask: Array) -> None:
        self._moments = moments
        self._scale = cp.Parameter(moments.users, name="scale")
        self._scaled_mse = cp.Parameter(moments.users, name="e")
        self._constant = cp.Parameter(name="constant")

        x = cp.Variable(moments.users, name="w")
        objective = self._scaled_mse @ x - cp.sum(cp.log(x)) + self._constant
        self.problem = cp.Problem(cp.Minimize(objective))
        self.variable = cp.multiply(self._scale, x)

    def load(self, state: WmmseState) -> None:
        gain, leak, noise = sinr_terms(self._moments, state.a)
        interference = leak @ state.rho**2 + noise
        mse = abs(1 - state.u * state.rho * gain) ** 2 + abs(state.u) ** 2 * interference
        # Only the order of magnitude of the answer 1 / e: the solver must find the digits.
        scale = 2.0 ** -np.round(np.log2(mse))
        self._scale.value = scale
        self._scaled_mse.value = mse * scale
        self._constant.value = -np.log(scale).sum()


class _AModel(_BlockModel):
    """The LSFD weights a [bs, user].

    With a_n^l = x_n^l / (sqrt(w_n) |u_n| sqrt(c_l . rho^2 + d_l)),

        w_n e_n = |sqrt(w_n) - x_n^H g_nn|^2 + sum_{j != n} |x_n^H g_nj|^2 + |x_n|^2,

    where g_nj^l = (u_n / |u_n|) rho_j b_j^l / sqrt(c_l . rho^2 + d_l).
    """

    def __init__(self, moments: Moments, mask: Array) -> None:
        free = FreeWeights(moments, mask)
        weights = len(free.user)
        products = len(free.decoded)
        self._free = free
        self._scale = cp.Parameter(weights, name="scale")
        self._gain = _ComplexParameter(len(free.summand_gain), name="b")
        self._wanted = cp.Parameter(products, name="sqrt_w")
        self._constant = cp.Parameter(name="constant")

        x_real = cp.Variable(weights, name="a_re")
        x_imag = cp.Variable(weights, name="a_im")
        to_summands = summing_matrix(free.summand_weight, weights).T
        to_products = summing_matrix(free.summand_product, products)
        summand_real, summand_imag = self._gain.times(to_summands @ x_real, -(to_summands @ x_imag))
        coherent = _sum_of_squares(
            self._wanted - to_products @ summand_real, to_products @ summand_imag
        )
        weighted_mse = coherent + cp.sum_squares(x_real) + cp.sum_squares(x_imag)
        self.problem = cp.Problem(cp.Minimize(weighted_mse + self._constant))

        to_grid = summing_matrix(free.bs * moments.users + free.user, mask.size)
        a_real = cp.reshape(to_grid @ cp.multiply(self._scale, x_real), mask.shape, order="C")
        a_imag = cp.reshape(to_grid @ cp.multiply(self._scale, x_imag), mask.shape, order="C")
        self.variable = a_real + 1j * a_imag

    def load(self, state: WmmseState) -> None:
        free = self._free
        root_w = np.sqrt(state.w)
        whitening = free.whitening(state.rho**2)
        phase = state.u * inverse_or_zero(abs(state.u))
        factor = whitening * phase[free.user]
        rho_heard = state.rho[free.heard[free.summand_product]]
        self._scale.value = whitening * inverse_or_zero(root_w * abs(state.u))[free.user]
        self._gain.set(factor[free.summand_weight] * free.summand_gain * rho_heard)
        self._wanted.value = np.where(free.is_signal, root_w[free.decoded], 0)
        self._constant.value = -np.log(state.w).sum()


class _RhoModel(_BlockModel):
    """The square roots of the powers, rho [user], between 0 and sqrt(Pmax).

    With gain, leak and noise as in `SinrTerms`, the objective is a constant plus

        sum_j (own_j + caused_j) rho_j^2 - 2 w_j Re(u_j gain_j) rho_j,

    where own_j = w_j |u_j|^2 |gain_j|^2 and caused_j = sum_n w_n |u_n|^2 leak[n, j]. The scale of
    rho_j is 1 / sqrt(own_j + caused_j), or sqrt(Pmax_j) if that is smaller.
    """

    def __init__(self, moments: Moments, mask: Array) -> None:
        self._moments = moments
        self._scale = cp.Parameter(moments.users, name="scale")
        self._root_own = cp.Parameter(moments.users, name="sqrt_signal")
        self._root_caused = cp.Parameter(moments.users, name="sqrt_harm")
        self._linear = cp.Parameter(moments.users, name="reward")
        self._limit = cp.Parameter(moments.users, name="limit")
        self._constant = cp.Parameter(name="constant")

        x = cp.Variable(moments.users, name="rho")
        quadratic = _sum_of_squares(
            cp.multiply(self._root_own, x), cp.multiply(self._root_caused, x)
        )
        objective = quadratic - 2 * self._linear @ x + self._constant
        # `iteration.py` relies on the lower bound being the first constraint.
        self.problem = cp.Problem(cp.Minimize(objective), [x >= 0, x <= self._limit])
        self.variable = cp.multiply(self._scale, x)

    def load(self, state: WmmseState) -> None:
        gain, leak, noise = sinr_terms(self._moments, state.a)
        cost = state.w * abs(state.u) ** 2  # Of a unit of power received by each user.
        own = cost * abs(gain) ** 2
        caused = cost @ leak
        limit = np.sqrt(self._moments.max_power_mw)
        scale = np.minimum(inverse_or_zero(np.sqrt(own + caused)), limit)
        self._scale.value = scale
        self._root_own.value = np.sqrt(own) * scale
        self._root_caused.value = np.sqrt(caused) * scale
        self._linear.value = state.w * (state.u * gain).real * scale
        # A scale of 0 already holds rho at 0, and the 1 leaves x an interior.
        self._limit.value = np.maximum(limit * inverse_or_zero(scale), 1)
        self._constant.value = cost @ noise + (state.w - np.log(state.w)).sum()

    def enlarge_faint_terms(self) -> bool:
        curvature = self._root_own.value**2 + self._root_caused.value**2
        size = np.maximum(curvature, abs(self._linear.value))
        factor = np.maximum(inverse_or_zero(size), 1)
        if factor.max() < _FAINT:
            return False
        self._root_own.value = self._root_own.value * np.sqrt(factor)
        self._root_caused.value = self._root_caused.value * np.sqrt(factor)
        self._linear.value = self._linear.value * factor
        return True


_MODELS: dict[str, Callable[[Moments, Array], _BlockModel]] = {
    "u": _UModel,
    "w": _WModel,
    "a": _AModel,
    "rho": _RhoModel,
}


class _ComplexParameter:
    """A complex parameter as two real ones, which every CVXPY version compiles only once."""

    def __init__(self, size: int, name: str) -> None:
        self.real = cp.Parameter(size, name=f"{name}_re")
        self.imag = cp.Parameter(size, name=f"{name}_im")

    def set(self, value: Array) -> None:
        self.real.value = value.real
        self.imag.value = value.imag

    def times(
        self, real: cp.Expression, imag: cp.Expression
    ) -> tuple[cp.Expression, cp.Expression]:
        """The real and imaginary parts of the element-wise product with real + j imag."""
        return (
            cp.multiply(self.real, real) - cp.multiply(self.imag, imag),
            cp.multiply(self.real, imag) + cp.multiply(self.imag, real),
        )


def _sum_of_squares(*vectors: cp.Expression) -> cp.Expression:
    return cp.sum_squares(cp.hstack(vectors))
