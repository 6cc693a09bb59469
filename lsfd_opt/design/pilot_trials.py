"""Judging a network with other pilots: exactly, or quickly with the data powers held.

With the data powers held, a user's SE depends only on who is on its own pilot, and at what pilot
power. So one evaluation probes one change on every pilot at once. To first order the optimum over
the data powers moves as a weighted sum of the users' utilities at those held powers.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from lsfd_opt.decoding.algebra import TINY
from lsfd_opt.decoding.decoder import Decoder
from lsfd_opt.decoding.rules import decoding_rule
from lsfd_opt.inputs import Array
from lsfd_opt.moments.closed_form import quiet_closed_form
from lsfd_opt.network.network import Network
from lsfd_opt.solvers.loop import Limits
from lsfd_opt.solvers.uplink.ascent import ascend
from lsfd_opt.solvers.uplink.limits import servable
from lsfd_opt.solvers.uplink.max_min import max_min
from lsfd_opt.solvers.utilities import ITERATIONS, log_se_utility, se_utility

# Trials are only compared, so they stop a little sooner than the final solve.
_ASCENT_LIMITS = Limits(ITERATIONS, tol=1e-7)
# A smaller relative gain is within the error of the solves that are compared.
_LEAST_GAIN = 1e-9


class Trial(NamedTuple):
    """A network with its best data powers [user], and the objective's `value` there.

    Attributes:
        utility: from SINRs [user], each user's part of the objective near these powers.
    """

    network: Network
    decoder: Decoder
    power: Array
    value: float
    utility: Callable[[Array], Array]

    def beats(self, other: "Trial") -> bool:
        return bool(self.value > other.value + _LEAST_GAIN * abs(other.value))


class Judge:
    """One objective, on variants of one network.

    Attributes:
        pilots: the numbers of the pilots that may be used, in order.
    """

    def __init__(
        self, network: Network, objective: str, estimator: str, decoding: str, bar: Any
    ) -> None:
        self.objective = objective
        self._estimator = estimator
        self._decoding = decoding
        self._bar = bar
        used = np.unique(network.pilot)
        unused = np.setdiff1d(np.arange(2 * network.pilots), used)
        self.pilots = np.sort(np.concatenate([used, unused])[: network.pilots])
        self._served = servable(self._decoder(network))

    def solve(self, network: Network, start: Array) -> Trial:
        """The best data powers, for the users who could be served at the start."""
        decoder = self._decoder(network)
        priority = self._served.astype(float)
        if self.objective == "max-min":
            fair = max_min(decoder, priority).final
            weight = _max_min_multipliers(decoder, fair.power, self._served[:, 0])
            return Trial(
                network=network,
                decoder=decoder,
                power=fair.power[:, 0],
                value=fair.objective[0],
                utility=lambda sinr: weight * np.log(sinr + TINY),
            )
        utility = se_utility if self.objective == "sum-se" else log_se_utility
        final = ascend(decoder, utility, priority, start[:, None], _ASCENT_LIMITS).final
        return Trial(
            network=network,
            decoder=decoder,
            power=final.point[:, 0],
            value=final.objective[0],
            utility=lambda sinr: utility(decoder, sinr).value,
        )

    def utility_by_pilot(self, trial: Trial, network: Network) -> Array:
        """The utility [pilot] of each pilot's users in this network, at the trial's data powers."""
        decoder = trial.decoder if network is trial.network else self._decoder(network)
        sinr = decoder.at(trial.power[:, None]).sinr[:, 0]
        return np.bincount(self.positions(network.pilot), trial.utility(sinr), len(self.pilots))

    def positions(self, pilot: Array) -> Array:
        """Where these pilots stand in `pilots`."""
        return np.searchsorted(self.pilots, pilot)

    def _decoder(self, network: Network) -> Decoder:
        self._bar.update()
        moments = quiet_closed_form(network, estimator=self._estimator)
        return Decoder([moments], decoding_rule(moments, self._decoding))


def _max_min_multipliers(decoder: Decoder, power: Array, on: Array) -> Array:
    """w [user]: how the max-min SE moves with each user's log SINR.

    With S[n, j] user j's share of user n's interference, d ln SINR / d ln p = I - S. The sum
    w . ln SINR is stationary in every log power but the one at its limit, so (I - S)^T w is a
    multiple of that user's unit vector. The scale makes an equal rise in all SEs count once.
    """
    weight = np.zeros(len(on))
    if not on.any():
        return weight
    receiver, interference, sinr = decoder.at(power)
    shares = decoder.coupling(receiver).matrix[0] * power.T / interference
    shares = shares[np.ix_(on, on)]
    sinr = sinr[on, 0]
    is_at_limit = np.arange(len(sinr)) == (power[on] / decoder.limit[on]).argmax()
    unscaled = np.linalg.solve(np.eye(len(sinr)) - shares.T, is_at_limit)
    weight[on] = unscaled / (unscaled @ ((1 + sinr) / sinr)) * decoder.prelog / np.log(2)
    return weight
