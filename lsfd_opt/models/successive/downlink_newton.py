"""A downlink's part in a Newton step: a small stand-in for its concave bound.

A problem sees the amplitudes only through the log SINRs z and some sums of powers P. So those are
linearised, and the step is B w, with the basis B of `curvature.py`:

    z <= z0 + (grad z)'B w - |w|^2 / 2,        P = P0 + (grad P)'B w.

The multipliers mu of z are scaled to a sum of 1. So the same loss on every z charges the curvature
of the whole Lagrangian, and the user's problem needs no change. This is no bound, so a step may be
infeasible or worse.
"""

from collections.abc import Collection
from typing import NamedTuple

import cvxpy as cp
import numpy as np
from scipy import sparse

from lsfd_opt.inputs import Array
from lsfd_opt.models.numerics import inverse_or_zero
from lsfd_opt.models.successive.bound import Surrogate
from lsfd_opt.models.successive.curvature import Expansion, RealLinks
from lsfd_opt.models.successive.downlink_bound import DownlinkBound

# One step changes a user's mean signal by at most this share.
_MOST_SIGNAL_CHANGE = 0.7
# The multipliers move this share of the way to those of the latest solve.
_DUAL_DAMPING = 0.7
# H keeps at least this share of the bound's curvature. It starts at 1, is divided by _BOLDER
# after a step whose z was foreseen to within _GOOD_FORECAST, and else grows by _MORE_CAUTIOUS.
_LEAST_CURVATURE = 0.01
_BOLDER = 3
_MORE_CAUTIOUS = 2
_GOOD_FORECAST = 0.05
# Multipliers that sum to less than this share of the objective are only the solver's errors.
_NO_MULTIPLIER = 1e-7
# A station's whole limit costs at least this, which keeps C regular.
_LEAST_PRICE = 1e-12
# A sum of powers that is near 0 is scaled as this share of the mean one.
_LEAST_POWER_UNIT = 1e-3


class _Solved(NamedTuple):
    """One step's problem, to read after its solve. `z` and `power` are changes from the point."""

    expansion: Expansion
    sinr: Array
    power_slope: Array  # [variable, sum], in each sum's `power_unit`.
    power_unit: Array
    z: cp.Variable
    power: cp.Variable
    z_rows: cp.Constraint
    power_rows: cp.Constraint


class DownlinkNewton:
    """It keeps the multipliers from step to step.

    Args:
        leaves: the names of the model's expressions that the problem reads.
        is_used: the links [link] that may send.
    """

    def __init__(self, bound: DownlinkBound, leaves: Collection[str], is_used: Array) -> None:
        self._bound = bound
        self._links = RealLinks(bound.links, is_used, is_complex=bound.is_complex)
        self._names = ["station_power_mw"]  # The limits need these.
        if "power_mw" in leaves or bound.tangent_of["power_mw"] in leaves:
            self._names.append("power_mw")
        sums = sparse.vstack([bound.sums[name] for name in self._names], format="csc")
        self._sums = sums[:, self._links.link].toarray()  # [sum, variable]
        self._least_price = _LEAST_PRICE * inverse_or_zero(bound.limit)[self._links.link]
        self._mu: Array | None = None
        self._price = np.zeros(len(self._sums))  # For each mW of each sum.
        self._least_curvature = 1.0

    def surrogate(self, point: Array) -> Surrogate:
        x = self._links.variables(point)
        expansion = Expansion(self._links, x)
        sinr = self._bound.sinr(point)
        now = self._sums @ x**2
        unit = np.maximum(now, _LEAST_POWER_UNIT * now.mean())
        power_slope = 2 * x[:, None] * self._sums.T / unit
        if self._mu is None:  # All users count alike, and all power as much as they do.
            self._mu = np.full(len(sinr), 1 / len(sinr))
            self._price[: len(self._bound.station_limit)] = 1 / (x @ x)
        price = self._of_variables(self._price)
        if self._bound.nonnegative:
            # A curvature of -gradient / x makes the step end at 0 (Coleman and Li).
            gradient = expansion.log_sinr_slope @ self._mu - power_slope @ (self._price * unit)
            price = price + np.maximum(-gradient, 0) / (2 * x)
        rows = np.hstack([expansion.log_sinr_slope, power_slope])
        basis, change = expansion.shortest_steps(rows, self._mu, price, self._least_curvature)

        w = cp.Variable(basis.shape[1], name="step")
        z = cp.Variable(len(sinr), name="z")
        power = cp.Variable(len(now), name="power")
        loss = cp.Variable(name="loss")
        signal = cp.Variable(len(sinr), bounds=[-_MOST_SIGNAL_CHANGE, _MOST_SIGNAL_CHANGE])
        z_rows = z + loss <= change[: len(sinr)] @ w
        power_rows = change[len(sinr) :] @ w == power
        totals = self._totals(now + cp.multiply(unit, power))
        constraints = [
            z_rows,
            power_rows,
            cp.sum_squares(w) / 2 <= loss,
            signal == (expansion.signal_slope.T @ basis) @ w,
            cp.multiply(inverse_or_zero(self._bound.station_limit), totals["station_power_mw"])
            <= 1,
        ]
        self._solved = _Solved(expansion, sinr, power_slope, unit, z, power, z_rows, power_rows)

        def solved_point() -> Array:
            stepped = x + basis @ w.value
            if self._bound.nonnegative:
                stepped = np.maximum(stepped, 0)
            return self._links.amplitudes(stepped, len(point))

        return Surrogate(sinr, z, totals, constraints, solved_point)

    def learn(self, reached: Array) -> None:
        """Take the multipliers from the solve, and see how well it foresaw the point `reached`."""
        solved = self._solved
        mu, price = self._multipliers()
        assert self._mu is not None
        if mu.sum() > _NO_MULTIPLIER:
            self._mu = self._mu + _DUAL_DAMPING * (mu / mu.sum() - self._mu)
            self._price += _DUAL_DAMPING * (price / solved.power_unit / mu.sum() - self._price)

        sinr = self._bound.sinr(reached)
        is_on = (solved.sinr > 0) & (sinr > 0)
        true_z = np.log(sinr[is_on] / solved.sinr[is_on])
        if self._mu[is_on] @ abs(true_z - solved.z.value[is_on]) < _GOOD_FORECAST:
            self._least_curvature = max(self._least_curvature / _BOLDER, _LEAST_CURVATURE)
        else:
            self._least_curvature = min(self._least_curvature * _MORE_CAUTIOUS, 1)

    def be_cautious(self) -> None:
        self._least_curvature = 1.0

    def hidden_gain(self) -> float:
        """The most by which a solve in all amplitudes could beat this one, in the objective's unit.

        The solve's z and P maximise objective - mu . z + price . P. So by weak duality, the full
        problem gains at most the most that its Lagrangian gains, less mu . z - price . P.
        """
        solved = self._solved
        expansion = solved.expansion
        mu, price = self._multipliers()
        gradient = expansion.log_sinr_slope @ mu - solved.power_slope @ price
        link_price = self._of_variables(price / solved.power_unit)
        from_bounds = 0.0
        if self._bound.nonnegative:  # Links that are pressed against 0 get a multiplier for that.
            is_pressed = -gradient > 2 * expansion.x * expansion.diagonal_of_c(mu, link_price)
            from_bounds = float(-gradient[is_pressed] @ expansion.x[is_pressed])
            gradient = np.where(is_pressed, 0, gradient)
        in_solve = mu @ solved.z.value - price @ solved.power.value
        return float(expansion.most_gain(gradient, mu, link_price) + from_bounds - in_solve)

    def _multipliers(self) -> tuple[Array, Array]:
        """The solve's mu [user], and its price for one unit of each sum of powers."""
        solved = self._solved
        return np.maximum(solved.z_rows.dual_value, 0), solved.power_rows.dual_value

    def _of_variables(self, price: Array) -> Array:
        """Where a problem rewards power, its bound is a tangent, which has no curvature."""
        return np.asarray(np.maximum(price @ self._sums, 0) + self._least_price)

    def _totals(self, powers: cp.Expression) -> dict[str, cp.Expression]:
        """The model's expressions and their tangents, from all sums of powers in a row."""
        stations = len(self._bound.station_limit)
        totals = {"station_power_mw": powers[:stations]}
        if "power_mw" in self._names:
            totals["power_mw"] = powers[stations:]
        return totals | {self._bound.tangent_of[name]: x for name, x in totals.items()}
