"""The downlink's SINR and station powers for amplitudes x [bs, user, lane], through a Decoder.

Precoding with x causes user n the interference that, in the uplink, a unit of its power would cause
all users decoded with the weights x. That is the Decoder's `interference_gradient`.
"""

from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from lsfd_opt import inputs
from lsfd_opt.decoding.algebra import TINY, squared
from lsfd_opt.decoding.decoder import Decoder, Reception
from lsfd_opt.decoding.evaluate import solution_of
from lsfd_opt.decoding.rules import Rule, decoding_rule, is_nonnegative
from lsfd_opt.decoding.solution import Solution
from lsfd_opt.downlink.downlink import Downlink
from lsfd_opt.errors import InputError, SolverError
from lsfd_opt.inputs import Array
from lsfd_opt.moments.moments import Moments, without_each_batch

# A link whose SNR per mW is below this carries no signal.
_NO_SIGNAL = 1e-200
# Given amplitudes may overshoot a limit by this share, as a squared square root does.
_OVERSHOOT = 1e-9
# A Solution whose load is above the first is scaled by the second, so that no rounding exceeds 1.
_AT_LIMIT = 1 - 1e-15
_BELOW_LIMIT = 1 - 4e-15
# Mean gains count as real, and a signal's phase as settled, within this share.
_SAME_PHASE = 1e-9
_MOST_PHASE_STEPS = 200


class Received(NamedTuple):
    """[user, lane]. `interference` is the SINR's denominator, noise included."""

    sinr: Array
    interference: Array


class Precoder:
    """Who may send whose symbol, and at what cost to each station.

    Attributes:
        limit: each station's largest power [bs], in mW.
        allowed: the links [bs, user] that `decoding` allows. `mask` has those that can radiate.
        energy, mean: d and the user's own b for each link [bs, user], and 0 outside `mask`.
        share: each station's share [bs, user] of a centralised precoder, or None.
        servable: whether a user can get any signal [user].
        nonnegative: whether amplitudes must be real and at least 0.
        phase: that of each user's strongest mean gain [user, 1].
    """

    def __init__(
        self, downlink: Downlink, decoding: str | ArrayLike, weights: ArrayLike | None = None
    ) -> None:
        _check_meaningful(decoding, weights)
        moments = downlink.moments
        self._downlink = downlink
        self.moments = moments
        self.limit = downlink.station_power_mw
        self.share = moments.station_share
        self.nonnegative = is_nonnegative(decoding)
        self.allowed = decoding_rule(moments, "lsfd" if self.nonnegative else decoding).mask

        silent = self.limit[:, None] == 0
        if self.share is not None:  # A centralised precoder needs every one of its stations.
            silent = (silent & (self.share > 0)).any(axis=0)
        link_energy = moments.noise[moments.output]
        own_mean = moments.mean_gain[moments.output, np.arange(moments.users)]
        self.mask = self.allowed & ~silent & (link_energy > 0)
        self.energy = self.mask * link_energy
        self.mean = self.mask * own_mean
        self.servable = (squared(self.mean) > _NO_SIGNAL * self.energy).any(axis=0)
        self.decoder = Decoder([moments], Rule(self.mask, "best"))

        # A station's whole power would give its user the mean signal `reach`.
        reach = self.mean * np.sqrt(self.limit[:, None] / np.where(self.mask, self.energy, 1))
        strongest = reach[abs(reach).argmax(axis=0), np.arange(moments.users)]
        self.phase = phase_of(strongest)[:, None]
        self._turned_reach = reach * self.phase.T.conj()
        self._is_real = bool((abs(self._turned_reach.imag) <= _SAME_PHASE * abs(strongest)).all())

        used_outputs = moments.output[self.mask]
        self._station_of_output = np.zeros(len(moments.noise), int)
        self._station_of_output[used_outputs] = np.nonzero(self.mask)[0]
        self._is_unused = np.isin(np.arange(len(moments.noise)), used_outputs, invert=True)

    @property
    def is_centralised(self) -> bool:
        return self.share is not None

    def with_any_sign(self) -> "Precoder":
        """The same links without `nonnegative`. No amplitudes on them do better than its best."""
        return Precoder(self._downlink, self.allowed)

    def take(self, lanes: Array) -> Self:
        """All lanes are starts on one drop, so they share this precoder."""
        return self

    def has_choice(self, users: Array) -> bool:
        """Whether one of these users [user] has several links, and so a direction to choose."""
        return bool((self.mask[:, users].sum(axis=0) > 1).any())

    def radiated(self, x: Array) -> Array:
        """Each link's power |x|^2 d, in mW."""
        return np.asarray(squared(x) * self.energy[:, :, None])

    def at_stations(self, link_power: Array) -> Array:
        """Each station's part [bs, ...] of link powers [bs, user, ...]."""
        if self.share is None:
            return np.asarray(link_power.sum(axis=1))
        return np.asarray(self.share @ link_power.sum(axis=0))

    def load(self, x: Array) -> Array:
        """Each station's power over its limit [bs, lane]."""
        return np.asarray(self.at_stations(self.radiated(x)) / (self.limit[:, None] + TINY))

    def within_limits(self, x: Array) -> Array:
        """With overloaded stations turned down. Centralised precoders are all turned down alike."""
        overload = np.maximum(self.load(x), 1)
        if self.share is None:
            return np.asarray(x / np.sqrt(overload[:, None]))
        return np.asarray(x / np.sqrt(overload.max(axis=0)))

    def received(self, x: Array) -> Received:
        """The SINR in the docstring of `Downlink`."""
        receiver = self.decoder.through(x)
        interference = self.decoder.interference_gradient(receiver, np.ones(x.shape[1:])) + 1
        return Received(squared(receiver.gain) / interference, interference)

    def dual_noncoherent(self, dual_power: Array, station_noise: Array) -> Array:
        """c . q + lambda [output, lane] in the dual uplink, whose stations have the noise lambda
        [bs, lane]. As in the Decoder, each output is scaled to d = 1.
        """
        if self.share is None:
            noise = station_noise[self._station_of_output]
        else:
            noise = self.share.T @ station_noise
        interference = self.decoder.noncoherent_without_noise(dual_power)
        # An output that nobody uses gets a noise of 1, which keeps the solves regular.
        return np.asarray(interference + noise + self._is_unused[:, None])

    def dual_uplink(
        self, dual_power: Array, noncoherent: Array, phase: Array | None = None
    ) -> tuple[Reception, Array]:
        """The dual uplink at these powers, and its best weights: the precoding directions.

        Non-negative weights cannot be turned, so they are the best for a signal of one `phase`
        [user, lane]. By default, real mean gains keep the sign of the strongest.
        """
        if not self.nonnegative:
            reception = self.decoder.at(dual_power, noncoherent)
        elif phase is not None:
            reception = self.decoder.nonnegative_at(dual_power, noncoherent, phase)
        elif self._is_real:
            reception = self.decoder.nonnegative_at(dual_power, noncoherent, self.phase)
        else:
            reception = self._with_settled_phases(dual_power, noncoherent)
        return reception, self.decoder.weights(reception.receiver)

    def has_proofs_at(self, se: Array) -> bool:
        """Whether the dual uplink's bounds hold for all amplitudes that reach these SEs [user].

        With non-negative amplitudes, they hold only for signals of the sign `phase`. The other sign
        is ruled out if its links cannot give the SINR even without other users. That SINR is at
        most the square of the sum of their `reach`, and without a covariance the sum of b^2 / c.
        """
        if not self.nonnegative or not self._is_real:
            return not self.nonnegative
        opposed = np.maximum(-self._turned_reach.real, 0)
        own_variance = self.moments.variance[self.moments.output, np.arange(self.moments.users)]
        with np.errstate(divide="ignore", invalid="ignore"):
            hardening = np.where(opposed > 0, squared(self.mean) / own_variance, 0).sum(axis=0)
        most_sinr = opposed.sum(axis=0) ** 2
        if self.moments.covariance is None:
            most_sinr = np.minimum(most_sinr, hardening)
        return bool((self.decoder.se(most_sinr) <= se)[se > 0].all())

    def _with_settled_phases(self, dual_power: Array, noncoherent: Array) -> Reception:
        """The best weights for a phase, and their own phase, in turn. That ends at a local best."""
        phase = self.phase
        for _ in range(_MOST_PHASE_STEPS):
            reception = self.decoder.nonnegative_at(dual_power, noncoherent, phase)
            before, phase = phase, phase_of(reception.receiver.gain)
            if abs(phase - before).max() <= _SAME_PHASE:
                break
        return reception

    def signal_phase(self, x: Array) -> Array:
        """That of each user's mean signal [user, lane]. A silent user's is `phase`."""
        signal = (x.conj() * self.mean[:, :, None]).sum(axis=0)
        return np.where(signal == 0, self.phase, phase_of(signal))

    def equal_shares(self) -> Array:
        """[bs, user]: each station shares its limit equally among the users that it serves.

        A centralised precoder gets the most that keeps it within that share at all its stations.
        """
        served = self.mask & self.moments.serving
        if self.share is None:
            each = self.limit / np.maximum(served.sum(axis=1), 1)
            return np.asarray(served * each[:, None])
        carries = (self.share > 0) & served.any(axis=0)
        each = self.limit[:, None] / np.maximum(carries.sum(axis=1, keepdims=True), 1)
        most = np.where(carries, each / (self.share + TINY), np.inf).min(axis=0)
        return np.where(served, most, 0)

    def amplitudes(self, name: str, power_mw: ArrayLike | None) -> Array:
        """Real amplitudes [bs, user, 1] from radiated powers: [bs, user], or [user] from home."""
        power = self.equal_shares() if power_mw is None else inputs.finite(name, power_mw)
        if power.ndim < 2:
            is_home = np.arange(len(self.limit))[:, None] == self.moments.cell
            power = np.where(is_home, inputs.per_user(name, power, self.moments.users), 0)
        inputs.shaped(name, power, self.mask.shape, "[user] or [bs, user]")
        inputs.reject(name, power, power < 0, "Give a value of 0 or more")
        energy = self.moments.noise[self.moments.output]
        return self.checked(name, np.sqrt(power / np.where(energy > 0, energy, 1)))

    def checked(self, name: str, amplitudes: ArrayLike) -> Array:
        """Amplitudes [bs, user, 1] that use only allowed links, and keep the limits."""
        x = inputs.finite(name, amplitudes, allow_complex=True)
        inputs.shaped(name, x, self.mask.shape, "[bs, user]")
        if self.nonnegative:
            fix = "decoding='nonnegative' takes only real amplitudes of 0 or more"
            inputs.reject(name, x, x != abs(x), fix)
            x = x.real
        stray = np.argwhere((x != 0) & ~self.allowed)
        if len(stray):
            raise InputError(
                f"{name}{stray[0].tolist()} is not 0, but that station does not send to that user. "
                "Set it to 0, or change decoding or the network's serving stations."
            )
        used = self.at_stations(squared(x) * self.moments.noise[self.moments.output])
        fix = f"Lower {name}, or raise station_power_mw"
        inputs.reject("The power of station ", used, used > self.limit * (1 + _OVERSHOOT), fix)
        return np.asarray(x * self.mask)[:, :, None]

    def start(self, start_mw: Solution | ArrayLike | None) -> Array:
        """An optimiser's first amplitudes. From powers, each user's links add up in phase."""
        if isinstance(start_mw, Solution):
            if start_mw.station_power_mw is None:
                raise InputError("start_mw is an uplink Solution. Give a downlink one, or powers.")
            return self.checked("start_mw.weights", start_mw.weights)
        x = self.amplitudes("start_mw", start_mw)
        if start_mw is None:
            x = self._reaching_everyone(x)
        return x if self.nonnegative else np.asarray(x * phase_of(self.mean)[:, :, None])

    def solution(self, x: Array, **outcome: Any) -> Solution:
        """The Solution for one lane; `outcome` holds an optimiser's own fields."""
        if self.load(x).max() > _AT_LIMIT:
            x = self.within_limits(x) * _BELOW_LIMIT
        sinr = self.received(x).sinr[:, 0]
        if not np.isfinite(sinr).all():
            raise SolverError("The SINR overflowed. Check the units of gains and powers.")
        link_power = self.radiated(x)[:, :, 0]
        return solution_of(
            self.moments,
            se=self.decoder.se(sinr),
            replicate_se=[self.se_under(each, x) for each in without_each_batch(self.moments)],
            power_mw=link_power.sum(axis=0),
            station_power_mw=self.at_stations(link_power),
            sinr=sinr,
            weights=x[:, :, 0].copy(),
            **outcome,
        )

    def se_under(self, moments: Moments, x: Array) -> Array:
        """The SE [user] under other estimates of the moments, with the radiated powers held."""
        other = Precoder(self._downlink._with_moments(moments), self.allowed)
        same_power = np.sqrt(self.energy / (other.energy + TINY))[:, :, None]
        return self.decoder.se(other.received(x * same_power).sinr[:, 0])

    def _reaching_everyone(self, x: Array) -> Array:
        """Equal shares leave out a user whom only other users' stations can reach. Add those."""
        left_out = self.servable & ~(x[:, :, 0] * self.mean).any(axis=0)
        if not left_out.any():
            return x
        whole_limit = self.limit[:, None] / np.where(self.mask, self.energy, 1)
        added = np.where(self.mask & left_out, whole_limit / self.moments.users, 0)
        return self.within_limits(x + np.sqrt(added)[:, :, None])


def phase_of(values: Array) -> Array:
    """values / |values|, and 1 for 0."""
    return np.asarray(np.sign(np.where(values == 0, 1, values)))


def _check_meaningful(decoding: str | ArrayLike, weights: ArrayLike | None) -> None:
    if weights is not None:
        raise InputError("In the downlink the weights are what is optimised. Leave them out.")
    if isinstance(decoding, str) and decoding in ("equal-weights", "approximate", "near-optimal"):
        raise InputError(
            f"decoding {decoding!r} has no meaning in the downlink. Use 'lsfd' (the whole "
            "cluster sends), 'nonnegative' (the same, without signs), 'single-layer' (the home "
            "station alone) or a mask."
        )
