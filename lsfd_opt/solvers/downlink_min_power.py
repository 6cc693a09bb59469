"""The least radiated power that meets SE targets in the downlink, to the global optimum.

The uplink with the noise 1 + lambda_l at station l needs some total power for the same targets.
That, less sum_l lambda_l P_l, bounds the downlink's from below for any lambda >= 0, and its
gradient is the power used less the limit. Unless a limit binds, lambda = 0 closes the gap at once.
"""

import contextlib

import numpy as np

from lsfd_opt.downlink.precoder import Precoder
from lsfd_opt.inputs import Array
from lsfd_opt.solvers.directions import Directions, directions, everyone, least_powers
from lsfd_opt.solvers.downlink_max_min import Closed, MaxMin

_INNER_STEPS, _REPAIRS = 50, 4


class MinPower:
    """From `fair`, a max-min that reaches the targets [user]. `x` radiates `high` in all."""

    def __init__(
        self, precoder: Precoder, fair: MaxMin, target: Array, iterations: int, tol: float
    ) -> None:
        self._precoder, self._iterations, self._tol, self._on = precoder, iterations, tol, fair.on
        self.x, self.low = fair.x, 0.0
        self.high = float(precoder.radiated(fair.x).sum())
        self.history = [self.high]
        if not fair.on.any():
            return
        self._target = precoder.decoder.sinr_for(target[fair.on] * min(fair.low, 1))
        self._near = precoder.sinr(fair.x)[1][fair.on, 0] * self._target
        self._latest = directions(precoder, fair.on, fair.x)
        self.x = self._safe = self._meeting(self._latest)
        self.high = float(precoder.radiated(self.x).sum())
        # With one link for each user, or targets on the border, there is no other choice.
        if precoder.mask[:, fair.on].sum(axis=0).max() == 1 or fair.high <= 1 + 2 * tol:
            self.low = self.high
            self.history.append(self.high)
        else:
            self._search()

    @property
    def closed(self) -> bool:
        return self.high - self.low <= self._tol * self.high

    def _search(self) -> None:
        from scipy import optimize

        limit, scale = self._precoder.limit, self.high
        # In the roots of (1 + lambda) P, every station's curvature is about the same.
        unit = np.where(limit > 0, np.minimum(limit, scale), scale) / scale

        def bound(root: Array) -> tuple[float, Array]:
            used = self._dual(np.maximum(root**2 / unit - 1, 0))
            self.history.append(self.high)
            if (self.closed and self._tol) or len(self.history) > self._iterations:
                raise Closed
            return -self._value / scale, (limit - used) * 2 * root / (unit * scale)

        root, options = np.sqrt(unit), {"ftol": 0, "gtol": 0, "maxcor": 30, "maxls": 10}
        bounds = optimize.Bounds(root, np.inf)
        with contextlib.suppress(Closed):
            while True:
                root = optimize.minimize(
                    bound, root, jac=True, method="L-BFGS-B", bounds=bounds, options=options
                ).x

    def _dual(self, price: Array) -> Array:
        """Raise the lower bound, try the directions, and return each station's power."""
        precoder, found, before = self._precoder, self._latest, np.inf
        for _ in range(_INNER_STEPS):  # Any directions that met the targets do so at any noise.
            noise = (1 + price) @ found.cost
            q = least_powers(found.leak, noise, self._target, self._target * noise)
            if q.sum() >= before * (1 - 1e-14):
                break
            before, power = q.sum(), everyone(self._on, q)
            point, x = precoder.dual(power, precoder.level(power, 1 + price[:, None]))
            found = directions(precoder, self._on, x, point.receiver)
        self._latest, self._value = found, float(q.sum() - price @ precoder.limit)
        self.low, x = max(self.low, self._value), self._meeting(found)
        used = precoder.at_stations(precoder.radiated(x))[:, 0]
        self._offer(x)
        near = price @ abs(used - precoder.limit) < 1e3 * self._tol * self.high
        for _ in range(_REPAIRS if near and not self.closed else 0):
            found = directions(precoder, self._on, precoder.within_limits(x))
            if not (self._powers(found) > 0).all():  # These directions cannot meet the targets.
                break
            x = self._meeting(found)
            self._offer(x)
        return np.asarray(used)

    def _offer(self, x: Array) -> None:
        """Amplitudes that meet the targets form a convex set, so a mix with safe ones does too."""
        load, safe = self._precoder.load(x), self._precoder.load(self._safe)
        mix = float(np.where(load > 1, (load - 1) / np.maximum(load - safe, 1e-300), 0).max())
        mixed = x + min(mix, 1) * (self._safe - x)
        if (total := float(self._precoder.radiated(mixed).sum())) < self.high:
            self.x, self.high = mixed, total

    def _meeting(self, found: Directions) -> Array:
        return found.amplitudes(self._powers(found))

    def _powers(self, found: Directions) -> Array:
        return least_powers(found.leak.T, np.ones(1), self._target, self._near)
