"""A concave lower bound on each user's SE and log SINR, tight at the current powers.

With x = p / p0 and the weights held, I_n(p) / I_n(p0) is affine in x, and

    z_n = ln x_n - I_n(p) / I_n(p0) + 1,
    ln SINR_n >= ln SINR_n(p0) + z_n,
    SE_n >= SE_n(p0) + prelog / ln 2 x SINR_n(p0) / (1 + SINR_n(p0)) x z_n.

The expressions that users see hold no Parameter, so that theirs may multiply them under DPP.
"""

import cvxpy as cp
import numpy as np

from lsfd_opt.decoding.algebra import squared
from lsfd_opt.decoding.decoder import Decoder
from lsfd_opt.inputs import Array
from lsfd_opt.models.terms import inverse
from lsfd_opt.solvers.loop import servable

# One step may multiply a power by at most this, which keeps the solver's numbers in range.
_REACH = 1e3
# The bound needs p0 > 0, so a user who is off is held at this SINR or share of its limit.
_DORMANT = 1e-12
# Stands for ln 0 inside a solver.
LOWEST_LOG_SINR = -100.0


class Bound:
    """The variables, their link to the powers, and the true values behind them.

    `se` and `log_sinr` carry a cap that is never active. It makes CVXPY treat them as concave, and
    so refuse `se <= 1`, which a lower bound cannot enforce.
    """

    def __init__(self, decoder: Decoder) -> None:
        self.decoder, self.limit = decoder, decoder.limit[:, 0]
        users = len(self.limit)
        self.on = servable(decoder)[:, 0]
        silent = decoder.at(0 * decoder.limit)
        # No SINR exceeds the one without any interference.
        self.top_sinr = self.limit * (squared(silent.receiver.gain) / silent.interference)[:, 0]
        self.floor = _DORMANT * self.limit / np.maximum(self.top_sinr, 1)

        self.share = cp.Variable(users, name="power_share")
        self.se_variable = cp.Variable(users, name="se")
        self.log_variable = cp.Variable(users, name="log_sinr")
        # Another model would leave these free, and so silently unbounded by the powers.
        for variable in (self.share, self.se_variable, self.log_variable):
            variable.of_model = True
        self.power_mw = cp.multiply(self.limit, self.share)
        # A very weak user's SE would otherwise drown in the solver's absolute tolerance.
        self.se_unit = np.where(self.on, np.minimum(decoder.se(self.top_sinr), 1), 1)
        top_se = decoder.se(self.top_sinr) + self.se_unit
        self.se = cp.minimum(cp.multiply(self.se_unit, self.se_variable), top_se)
        self.log_sinr = cp.minimum(self.log_variable, np.log1p(self.top_sinr) + 1)

        self.x, z = cp.Variable(users, name="power_ratio"), cp.Variable(users, name="z")
        self._coupling = cp.Parameter((users, users), name="coupling")
        names = "noise", "share0", "reach", "se0", "slope", "log_sinr0"
        self._vectors = {name: cp.Parameter(users, name=name) for name in names}
        noise, share, reach, se, slope, log_sinr = self._vectors.values()
        self._shared = [
            z <= cp.log(self.x) - self._coupling @ self.x - noise + 1,
            self.share == cp.multiply(share, self.x),
            cp.multiply(reach, self.x) <= 1,
        ]
        self._links = {
            self.se_variable.id: self.se_variable == se + cp.multiply(slope, z),
            self.log_variable.id: self.log_variable == log_sinr + z,
        }
        self._centre = self.limit
        # False for users whom the constraints force off: no x > 0 could give them zero power.
        self.allowed = np.ones(users, bool)

    def constraints(self, used: set[int]) -> list[cp.Constraint]:
        """What ties the variables with ids in `used` to the powers."""
        return self._shared + [link for key, link in self._links.items() if key in used]

    def centre(self, power: Array) -> None:
        """Make the bound tight at powers [user]."""
        self._centre = power = np.maximum(power, self.floor) * self.allowed
        point = self.decoder.at(power[:, None])
        matrix, noise = self.decoder.coupling(point.receiver)
        sinr, interference = point.sinr[:, 0], point.interference[:, 0]
        share = power * inverse(self.limit)
        self._coupling.value = matrix[0] * power / interference[:, None]
        values = (
            noise[:, 0] / interference,
            share,
            np.maximum(share, 1 / _REACH),
            self.decoder.se(sinr) / self.se_unit,
            self.decoder.prelog / np.log(2) * sinr / (1 + sinr) / self.se_unit,
            np.log(np.maximum(sinr, np.exp(LOWEST_LOG_SINR))),
        )
        for parameter, value in zip(self._vectors.values(), values, strict=True):
            parameter.value = value

    def awake(self, power: Array) -> Array:
        """These powers, with users who are off raised to where a solver can see their slope."""
        point = self.decoder.at(power[:, None])
        unit = inverse((squared(point.receiver.gain) / point.interference)[:, 0])
        return np.asarray(np.maximum(power, 1e-5 * np.minimum(unit, self.limit)))

    def waking(self) -> bool:
        """Whether the solver raises a user who is still too weak to move the objective."""
        weak = self._vectors["log_sinr0"].value < np.log(1e-3)
        return bool((self.on & self.allowed & weak & (self.x.value > 1.05)).any())

    def proposal(self) -> Array:
        """The solver's powers [user], clipped to their bounds."""
        return np.asarray(
            np.clip(self._centre * self.x.value, self.floor, self.limit) * self.allowed
        )

    def show(self, power: Array) -> None:
        """Give the variables their true values, so that CVXPY evaluates users' terms in NumPy."""
        sinr = self.decoder.at(power[:, None]).sinr[:, 0]
        self.share.value = power * inverse(self.limit)
        self.se_variable.value = self.decoder.se(sinr) / self.se_unit
        self.log_variable.value = np.log(np.maximum(sinr, np.exp(LOWEST_LOG_SINR)))

    def reads_sinr(self, item: cp.Expression | cp.Constraint) -> bool:
        return any(variable.id in self._links for variable in item.variables())

    def owns(self, variable: cp.Variable) -> bool:
        return bool(variable.id in self._links or variable.id == self.share.id)

    def describe(self, item: cp.Expression | cp.Constraint) -> str:
        """A term as the user wrote it."""
        text = str(item)
        for name in ("se", "log_sinr", "power_mw"):
            text = text.replace(str(getattr(self, name)), f"model.{name}")
        text = " ".join(text.replace(", None, False)", ")").split())
        return text if len(text) <= 120 else f"{text[:58]} .. {text[-58:]}"
