"""Weighted max-min SE in the downlink, to the global optimum.

Give station l the noise lambda_l >= 0, with sum_l lambda_l P_l = 1, and the users a total power
of 1. That uplink's max-min bounds the downlink's from above, and its weights are precoding
directions, whose best powers bound it from below. The upper bound's gradient in lambda_l is
proportional to P_l less the power used, and L-BFGS on the roots of lambda closes the bracket.
"""

import contextlib

import numpy as np

from lsfd_opt.downlink.precoder import Precoder
from lsfd_opt.inputs import Array
from lsfd_opt.solvers.directions import Directions, balance, directions, everyone

TOL = 1e-6
_LEAST_NOISE = 1e-15
_INNER_STEPS, _REPAIRS = 30, 8


class Closed(Exception):
    """Ends SciPy's search from inside."""


class MaxMin:
    """The bracket `low` to `high`, for the users with a priority who can be served.

    `x` are the amplitudes that reach `low`, and `history` follows `low`.
    """

    def __init__(self, precoder: Precoder, priority: Array, iterations: int, tol: float) -> None:
        self._precoder, self._iterations, self._tol = precoder, iterations, tol
        self.on = on = (priority > 0) & precoder.servable
        self.x, self.low, self.high, self.history = (
            np.zeros((*precoder.mask.shape, 1)),
            0.0,
            0.0,
            [0.0],
        )
        if not on.any():
            return
        self._priority, self._inverse = (
            priority[on],
            1 / np.where(precoder.limit > 0, precoder.limit, np.inf),
        )
        # Matched directions, as if only the noise counted.
        matched = (
            precoder.mean / np.where(precoder.mask, precoder.energy, 1) * precoder.limit[:, None]
        )
        first = directions(
            precoder, on, (matched if precoder.share is None else precoder.mean)[:, :, None]
        )
        self._power = self._dual_power = np.ones(on.sum())
        self.high = self._repair(first, 1)
        self.history = [self.low]
        if (precoder.mask[:, on].sum(axis=0) > 1).any():  # Else those were the only directions.
            self.high, self._latest = np.inf, first
            self._search(precoder.mask[:, on].any(axis=1))

    @property
    def closed(self) -> bool:
        return self.high - self.low <= self._tol * self.low

    def _search(self, active: Array) -> None:
        from scipy import optimize

        def bound(root: Array) -> tuple[float, Array]:
            """ln of the upper bound and its gradient, for lambda_l P_l proportional to root^2."""
            price = np.zeros(len(active))
            price[active] = root**2 / (root @ root) + _LEAST_NOISE
            value, slope, load = self._dual(price / price.sum())
            self._load = load[active]
            self.history.append(self.low)
            if (self.closed and self._tol) or len(self.history) > self._iterations:
                raise Closed
            return np.log(value), 2 * slope * root * (1 - self._load) / (root @ root)

        root = np.ones(active.sum())
        options = {"ftol": 0, "gtol": 0, "maxcor": 30, "maxiter": 150, "maxls": 6}
        with contextlib.suppress(Closed):
            while True:
                found = optimize.minimize(
                    bound, root / np.linalg.norm(root), jac=True, method="L-BFGS-B", options=options
                )
                self._repair(self._latest, 4 * _REPAIRS)
                # A root at zero has no gradient, even where its station is overloaded.
                root = abs(found.x) * self._load**0.5 + 1e-4 * np.clip(self._load - 1, 0, 1)
        self.high = max(self.high, self.low)

    def _dual(self, price: Array) -> tuple[float, float, Array]:
        """The dual uplink's max-min, its elasticity in the noise, and the stations' loads."""
        precoder, decoder, priority = self._precoder, self._precoder.decoder, self._priority
        noise, total = price * self._inverse, np.ones((1, len(priority)))
        wanted = np.clip(1e-3 * ((self.high - self.low) / self.low) ** 2, 1e-13, 1e-6)
        q = self._dual_power / self._dual_power.sum()
        for _ in range(_INNER_STEPS):
            power = everyone(self.on, q)
            point, x = precoder.dual(power, precoder.level(power, noise[:, None]))
            high = float((decoder.se(point.sinr[self.on, 0]) / priority).max())
            self._latest = found = directions(precoder, self.on, x, point.receiver)
            q, value, _ = balance(decoder, found.leak, noise @ found.cost, total, priority, q)
            if high - value <= wanted * value:
                break
        self._dual_power, self.high = q, min(self.high, high)
        ones = total[0]
        p, _, _ = balance(
            decoder, found.leak.T, ones, (noise @ found.cost)[None], priority, self._power
        )
        self._power, load = p, found.cost @ p * self._inverse
        self._offer(found, p / load.max())
        if not self.closed and price @ abs(load - 1) < 30 * self._tol:
            self._repair(found, _REPAIRS)
        sinr = decoder.sinr_for(value * priority)
        growth = np.log1p(sinr) * (1 + sinr) / sinr  # d ln SINR / d ln SE
        return value, float(1 / (p * q / sinr @ growth)), load

    def _repair(self, found: Directions, rounds: int) -> float:
        """Turn overloaded stations down and balance the users again, for as long as that helps.

        Returns the most that the last directions could reach.
        """
        precoder, ones, p, before = self._precoder, np.ones(len(self._priority)), self._power, 0.0
        for _ in range(rounds):
            if rounds > 1:
                found = directions(precoder, self.on, precoder.within_limits(found.amplitudes(p)))
            load = found.cost * self._inverse[:, None]
            p, low, high = balance(precoder.decoder, found.leak.T, ones, load, self._priority, p)
            self._offer(found, p)
            if rounds == 1 or self.closed or low - before < 0.05 * (self.high - low):
                break
            # Aim at the upper bound, so that each station shows what it lacks.
            aim = precoder.decoder.sinr_for(self.high * (1 - self._tol / 2) * self._priority)
            p, before = aim * (found.leak.T @ p + 1), low
        return high

    def _offer(self, found: Directions, p: Array) -> None:
        low = float((self._precoder.decoder.se(p / (found.leak.T @ p + 1)) / self._priority).min())
        if low > self.low:
            self.low, self.x = low, found.amplitudes(p)
