"""The downlink's SINR and station powers for amplitudes [bs, user, lane], through a Decoder.

Precoding with x causes user n the interference that, in the uplink, it would cause all users
decoded with the weights x. That is the Decoder's `price`.
"""

import dataclasses
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from lsfd_opt import inputs
from lsfd_opt.decoding.algebra import TINY, squared
from lsfd_opt.decoding.decoder import Decoder, Point
from lsfd_opt.decoding.rules import Rule, decoding_rule
from lsfd_opt.decoding.solution import Solution
from lsfd_opt.downlink.downlink import Downlink
from lsfd_opt.errors import InputError, SolverError
from lsfd_opt.inputs import Array
from lsfd_opt.moments.moments import jackknife


class Precoder:
    """Who may send whose symbol, and at what cost to each station.

    Attributes:
        allowed: the links [bs, user] that `decoding` allows. `mask` has those that can radiate.
        energy: d of each link's vector [bs, user], 0 outside `mask`.
        share: each station's share [bs, user] of a centralised precoder, or None.
        servable: whether a user can get any signal [user].
    """

    def __init__(
        self, downlink: Downlink, decoding: str | ArrayLike, weights: ArrayLike | None = None
    ) -> None:
        if weights is not None:
            raise InputError("In the downlink the weights are what is optimised. Leave them out.")
        if isinstance(decoding, str) and decoding in (
            "equal-weights",
            "approximate",
            "near-optimal",
        ):
            raise InputError(
                f"decoding {decoding!r} has no meaning in the downlink. Use 'lsfd' (the whole "
                "cluster sends), 'single-layer' (the home station alone) or a mask."
            )
        self._downlink = downlink
        self.moments = moments = downlink.moments
        self.limit, self.share = downlink.station_power_mw, moments.station_share
        self.allowed = decoding_rule(moments, decoding).mask
        silent = self.limit[:, None] == 0
        silent = silent if self.share is None else (silent & (self.share > 0)).any(axis=0)
        self.mask = self.allowed & ~silent & (moments.noise[moments.output] > 0)
        self.energy = self.mask * moments.noise[moments.output]
        self.decoder = Decoder([moments], Rule(self.mask, "best"))
        self.mean = self.mask * moments.mean_gain[moments.output, np.arange(moments.users)]
        self.servable = (squared(self.mean) > 1e-200 * self.energy).any(axis=0)
        self._home = np.zeros(len(moments.noise), int)
        self._home[moments.output[self.mask]] = np.nonzero(self.mask)[0]
        self._unused = np.isin(
            np.arange(len(moments.noise)), moments.output[self.mask], invert=True
        )

    def take(self, lanes: Array) -> Self:
        return self

    def has_choice(self, users: Array) -> bool:
        """Whether one of these users [user] has several links, and so a direction to choose."""
        return bool((self.mask[:, users].sum(axis=0) > 1).any())

    def radiated(self, x: Array) -> Array:
        """Each link's power in mW."""
        return np.asarray(squared(x) * self.energy[:, :, None])

    def at_stations(self, links: Array) -> Array:
        """Each station's part [bs, ...] of link powers [bs, user, ...]."""
        return np.asarray(
            links.sum(axis=1) if self.share is None else self.share @ links.sum(axis=0)
        )

    def load(self, x: Array) -> Array:
        """Each station's power over its limit [bs, lane]."""
        return np.asarray(self.at_stations(self.radiated(x)) / (self.limit[:, None] + TINY))

    def within_limits(self, x: Array) -> Array:
        """With overloaded stations turned down."""
        over = np.maximum(self.load(x), 1)
        return np.asarray(x / np.sqrt(over[:, None] if self.share is None else over.max(axis=0)))

    def sinr(self, x: Array) -> tuple[Array, Array]:
        """The SINR and its denominator [user, lane]."""
        receiver = self.decoder.through(x)
        heard = self.decoder.interference_gradient(receiver, np.ones(x.shape[1:])) + 1
        return squared(receiver.gain) / heard, heard

    def level(self, power: Array, noise: Array) -> Array:
        """c . p + d [output, lane] in the dual uplink, whose stations have the noise [bs, lane]."""
        floor = noise[self._home] if self.share is None else self.share.T @ noise
        return np.asarray(self.decoder.heard(power) + floor + self._unused[:, None])

    def dual(self, power: Array, level: Array) -> tuple[Point, Array]:
        """The dual uplink at these powers, and its best weights: the precoding directions."""
        point = self.decoder.at(power, level)
        return point, self.decoder.weights(point.receiver)

    def equal_powers(self) -> Array:
        """[bs, user]: each station shares its limit equally among the users that it serves."""
        served = self.mask & self.moments.serving
        if self.share is None:
            return np.asarray(served * (self.limit / np.maximum(served.sum(axis=1), 1))[:, None])
        bears = (self.share > 0) & served.any(axis=0)
        each = self.limit[:, None] / np.maximum(bears.sum(axis=1, keepdims=True), 1)
        return np.where(served, np.where(bears, each / (self.share + TINY), np.inf).min(axis=0), 0)

    def amplitudes(self, name: str, power_mw: ArrayLike | None) -> Array:
        """Real amplitudes [bs, user, 1] from radiated powers: [bs, user], or [user] from home."""
        power = self.equal_powers() if power_mw is None else inputs.finite(name, power_mw)
        if power.ndim < 2:
            home = np.arange(len(self.limit))[:, None] == self.moments.cell
            power = home * inputs.per_user(name, power, self.moments.users)
        inputs.shaped(name, power, self.mask.shape, "[user] or [bs, user]")
        inputs.reject(name, power, power < 0, "Give a value of 0 or more")
        energy = self.moments.noise[self.moments.output]
        return self.checked(name, np.sqrt(power / np.where(energy > 0, energy, 1)))

    def checked(self, name: str, amplitudes: ArrayLike) -> Array:
        """Amplitudes [bs, user, 1] that use only allowed links, and keep the limits."""
        x = inputs.shaped(
            name, inputs.finite(name, amplitudes, allow_complex=True), self.mask.shape, "[bs, user]"
        )
        if len(stray := np.argwhere((x != 0) & ~self.allowed)):
            raise InputError(
                f"{name}{stray[0].tolist()} is not 0, but that station does not send to that user. "
                "Set it to 0, or change decoding or the network's serving stations."
            )
        used = self.at_stations(squared(x) * self.moments.noise[self.moments.output])
        fix = f"Lower {name}, or raise station_power_mw"
        inputs.reject("The power of station ", used, used > self.limit * (1 + 1e-9), fix)
        return np.asarray(x * self.mask)[:, :, None]

    def start(self, start_mw: Solution | ArrayLike | None) -> Array:
        """An optimiser's first amplitudes. From powers, each user's links add up in phase."""
        if not isinstance(start_mw, Solution):
            x = self.amplitudes("start_mw", start_mw)
            if (
                start_mw is None
                and (left := self.servable & ~(x[:, :, 0] * self.mean).any(axis=0)).any()
            ):
                # Equal shares leave out a user whom only other users' stations can reach.
                lent = self.mask * left * self.limit[:, None] / (self.energy + ~self.mask)
                x = self.within_limits(x + np.sqrt(lent / len(left))[:, :, None])
            return np.asarray(x * np.sign(self.mean + (self.mean == 0))[:, :, None])
        if start_mw.station_power_mw is None:
            raise InputError("start_mw is an uplink Solution. Give a downlink one, or powers.")
        return self.checked("start_mw.weights", start_mw.weights)

    def solution(self, x: Array, **outcome: Any) -> Solution:
        """The Solution for one lane; `outcome` holds an optimiser's own fields."""
        if self.load(x).max() > 1 - 1e-15:  # Not even rounding may exceed a limit.
            x = self.within_limits(x) * (1 - 4e-15)
        sinr, links = self.sinr(x)[0][:, 0], self.radiated(x)[:, :, 0]
        if not np.isfinite(sinr).all():
            raise SolverError("The SINR overflowed. Check the units of gains and powers.")
        se = self.decoder.se(sinr)
        fields: dict[str, Any] = {"history": np.array([se.sum()]), "converged": True}
        fields |= {"optimum": "none"} | outcome
        if self.moments.replicates:
            replicates = np.array([self._replicate_se(x, each) for each in self.moments.replicates])
            fields["se_standard_error"] = jackknife(replicates)
            fields["sum_se_standard_error"] = float(jackknife(replicates.sum(axis=1)))
        return Solution(
            power_mw=links.sum(axis=0),
            station_power_mw=self.at_stations(links),
            sinr=sinr,
            se=se,
            weights=x[:, :, 0].copy(),
            cell=self.moments.cell,
            labels=self.moments.labels,
            **fields,
        )

    def _replicate_se(self, x: Array, statistics: Any) -> Array:
        """At the same radiated powers."""
        moments = dataclasses.replace(self.moments, **statistics._asdict())
        other = Precoder(self._downlink._with_moments(moments), self.allowed)
        same = np.sqrt(self.energy / (other.energy + TINY))[:, :, None]
        return self.decoder.se(other.sinr(x * same)[0][:, 0])
