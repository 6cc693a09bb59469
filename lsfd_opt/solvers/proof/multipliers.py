"""Good multipliers for the bound in `lagrangian.py`, by Newton's method.

Poor multipliers only make the bound less tight. The bound has a kink where the best I or Y
jumps from one end of its range to the other. So that choice is smoothed at a temperature tau:
max(h_0, h_1) becomes tau ln(exp(h_0 / tau) + exp(h_1 / tau)), and the high end has the share q.

Arrays end in [row, node] or [user, node].
"""

from typing import NamedTuple

import numpy as np

from lsfd_opt.inputs import Array
from lsfd_opt.solvers.proof.lagrangian import Relaxation

# One for each step, as shares of the precision.
_TEMPERATURES = (0.15, 0.06, 0.03)
_STEP_LENGTHS = (1, 0.3)
# The Hessian's diagonal grows by this share of the gradient, and by this share of the precision.
_DAMPING = 0.3
_LEAST_DAMPING = 1e-3
# A step keeps at least this share of each user's multiplier, so that it stays positive.
_LEAST_KEPT = 0.2


class _Smoothed(NamedTuple):
    """The smoothed bound [node], the best x [end, user, node], and q [row, node]."""

    value: Array
    x: Array
    q: Array

    def mixed(self, at_ends: Array) -> Array:
        """The mean over the two ends, of something for the users or for all rows."""
        return np.asarray(at_ends[0] + self.q[: at_ends.shape[1]] * (at_ends[1] - at_ends[0]))


def minimise(relaxation: Relaxation, multiplier: Array, precision: float) -> tuple[Array, Array]:
    """Better multipliers, and the powers of the relaxed solution there.

    `precision` is about the error that may be left in one row's term.
    """
    users = len(relaxation.worth)
    for share in _TEMPERATURES:
        tau = share * precision
        now = _smoothed(relaxation, multiplier, tau)
        # A user's multiplier moves in shares of itself. A station's has either sign.
        unit = np.vstack([multiplier[:users], precision / relaxation.ends[1, users:]])
        step = _newton_step(relaxation, now, unit, tau, precision)
        start = multiplier
        value = now.value
        for length in _STEP_LENGTHS:
            trial = start + length * step * unit
            trial[:users] = np.maximum(trial[:users], _LEAST_KEPT * start[:users])
            trial_value = _smoothed(relaxation, trial, tau).value
            multiplier = np.where(trial_value < value, trial, multiplier)
            value = np.minimum(value, trial_value)
    last = _smoothed(relaxation, multiplier, tau)
    return multiplier, last.mixed(last.x)


def _smoothed(relaxation: Relaxation, multiplier: Array, tau: float) -> _Smoothed:
    x, h = relaxation.best_of_rows(multiplier)
    lead = (h[1] - h[0]) / tau
    other = np.exp(-abs(lead))
    value = np.maximum(h[0], h[1]) + tau * np.log1p(other) - multiplier * relaxation.offset
    return _Smoothed(value.sum(axis=0), x, q=np.where(lead > 0, 1, other) / (1 + other))


def _newton_step(
    relaxation: Relaxation, now: _Smoothed, unit: Array, tau: float, precision: float
) -> Array:
    """The step [row, node], in units of `unit`.

    A row's gradient is its I or Y less slope . x + offset, at the relaxed solution. The Hessian has
    two outer products for each user: one from the choice of end, and one from water-filling.
    """
    x = now.x
    users = x.shape[1]
    on_plane = np.einsum("njb,jb->nb", relaxation.slope, now.mixed(x)) + relaxation.offset
    gradient = unit * (now.mixed(relaxation.ends) - on_plane)

    # Where it is inside its range, x = w / mu - I falls with the price at the rate (x + I)^2 / w.
    is_inside = (x > relaxation.low) & (x < relaxation.high)
    filling = now.mixed(is_inside * (x + relaxation.ends[:, :users]) ** 2 / relaxation.worth)
    choice = now.q * (1 - now.q) / tau
    jump_x = x[1] - x[0]
    jump_end = unit * (relaxation.ends[1] - relaxation.ends[0])
    through_prices = filling + choice[:users] * jump_x**2
    across = (choice * jump_end)[:users] * jump_x

    # From here on the nodes come first, as NumPy's linear algebra wants them.
    slope = np.ascontiguousarray((relaxation.slope * unit[:, None]).transpose(2, 0, 1))
    half = slope * (through_prices / 2).T[:, None] @ slope.transpose(0, 2, 1)
    half[:, :, :users] -= slope * across.T[:, None]
    hessian = half + half.transpose(0, 2, 1)
    rows = np.arange(len(unit))
    damping = _DAMPING * abs(gradient) + _LEAST_DAMPING * precision
    hessian[:, rows, rows] += (choice * jump_end**2 + damping).T
    return np.asarray(-np.linalg.solve(hessian, gradient.T[:, :, None])[:, :, 0].T)
