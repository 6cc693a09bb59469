"""Moments: all that an optimiser needs to know about a network and its first layer."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lsfd_opt import inputs, memory
from lsfd_opt.errors import InputError
from lsfd_opt.inputs import Array
from lsfd_opt.moments import correlation
from lsfd_opt.moments.groups import coherent_groups
from lsfd_opt.moments.internals import Derived, FromCombiners, FromNetwork, FromOwnModel
from lsfd_opt.moments.own import formulas, sources
from lsfd_opt.moments.own.samples import sample_fields
from lsfd_opt.moments.statistics import Statistics, by_station, jackknife
from lsfd_opt.network.fields import DEFAULTS
from lsfd_opt.network.labels import Labels
from lsfd_opt.network.network import Network
from lsfd_opt.network.topology import outputs_of

# A prelog must be positive, or every SE would be 0.
_LEAST_PRELOG = 1e-12
# Squaring a square root may overshoot a power limit by a rounding error.
_POWER_ROUNDING = 1e-9
# A complex mean gain and a real variance.
_BYTES_PER_OUTPUT_AND_USER = 24


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Moments(FromNetwork, FromCombiners, FromOwnModel, Derived):
    """Statistics of each first-layer output v^H y.

    Get them from `closed_form` or `monte_carlo`, from a formula of your own through `from_sinr` or
    `from_arrays`, or from a simulation of your own through `from_samples` or `from_simulation`.

    With weights a on its outputs o, user n has

        SINR = p_n |sum_o a_o* b[o, n]|^2
               / (sum_{j != n} p_j |sum_o a_o* b[o, j]|^2 + sum_o |a_o|^2 (c[o] . p + d[o])).

    With a `covariance` between the stations, a^H Q_nj a takes the place of sum_o |a_o|^2 c[o, j].

    The noise power is 1 and p is in mW. Theorem 2 of the paper divides b by sqrt(tau_p), and c and
    d by tau_p, which changes no SINR. `dataclasses.replace` gives a changed copy; with other
    statistics, it has no standard errors and no approximate weights.

    Attributes:
        mean_gain: b = E{v^H h}, [output, user]; may be complex.
        variance: c = Var{v^H h}, [output, user].
        noise: d = E{|v|^2}, [output].
        covariance: None for independent stations. Otherwise q[l, m, n, j], the covariance of the
            gains with which stations l and m, decoding user n, hear user j. Its diagonal is c.
        output: [bs, user], the output that a user's second layer takes from a station, or -1.
        serving: boolean [bs, user], whether that output was made for this user.
        cell, pilot, max_power_mw: [user].
        prelog: 1 - tau_p / tau_c.
        estimator, combiner: the first layer's names.
        method: "toeplitz", "dense", "monte-carlo", "arrays", "sinr" or "samples".
        samples: the number of fading samples, or 0 for a closed form.
    """

    mean_gain: Array
    variance: Array
    noise: Array
    output: Array
    serving: Array
    cell: Array
    pilot: Array
    max_power_mw: Array
    prelog: float
    labels: Labels
    estimator: str
    combiner: str
    method: str
    samples: int = 0
    covariance: Array | None = None

    def __post_init__(self) -> None:
        statistics = self._checked_statistics()
        covariance = self._checked_covariance(statistics)
        if self.origin and not (
            all(map(np.array_equal, self.origin, statistics))
            and np.array_equal(self.origin_covariance, covariance)  # type: ignore[arg-type]
        ):
            # A copy with other statistics: what was derived from the old ones no longer holds.
            inputs.set_frozen(self, on_diagonals=None, replicates=(), covariance_replicates=())
        mean_gain = statistics.mean_gain
        if covariance is not None:  # A complex q makes the best weights complex, whatever b is.
            mean_gain = mean_gain.astype(np.result_type(mean_gain, covariance))
        inputs.set_frozen(
            self,
            mean_gain=mean_gain,
            variance=statistics.variance,
            noise=statistics.noise,
            covariance=covariance,
            origin=statistics,
            origin_covariance=covariance,
            output=self.output,
            serving=self.serving,
            max_power_mw=inputs.per_user("max_power_mw", self.max_power_mw, self.users),
            prelog=inputs.number("prelog", self.prelog, _LEAST_PRELOG, 1),
        )

    def _checked_statistics(self) -> Statistics:
        shape = (int(self.output.max()) + 1, self.users)
        mean = inputs.finite("mean_gain", self.mean_gain, allow_complex=True)
        variance = inputs.finite("variance", self.variance)
        noise = inputs.finite("noise", self.noise)
        inputs.shaped("mean_gain", mean, shape, "[output, user]")
        inputs.shaped("variance", variance, shape, "[output, user]")
        inputs.shaped("noise", noise, shape[:1], "[output]")
        inputs.reject("variance", variance, variance < 0, "A variance cannot be negative")
        noiseless = (noise < 0) | ((noise == 0) & mean.any(axis=1))
        inputs.reject("noise", noise, noiseless, "An output with a signal needs positive noise")
        return Statistics(mean, variance, noise)

    def _checked_covariance(self, statistics: Statistics) -> Array | None:
        if self.covariance is None:
            return None
        if np.bincount(self.output[self.output >= 0]).max() > 1 or self.station_share is not None:
            raise InputError(
                "A covariance needs an output of its own for each station and user. Give it to "
                "Moments.from_arrays."
            )
        b, c, _ = by_station(statistics, self.output)
        return correlation.checked(self.covariance, b, c)

    @classmethod
    def from_sinr(
        cls,
        signal: ArrayLike,
        interference: ArrayLike,
        noise: ArrayLike,
        *,
        max_power_mw: ArrayLike = DEFAULTS["max_power_mw"],
        prelog: float = 1,
    ) -> Moments:
        """Any SINR_n = signal[n] p_n / (interference[n] . p + noise[n]), with p in mW.

        Args:
            signal, noise: [user], or one number for all.
            interference: [user decoded, user heard], with self-interference on the diagonal.
            prelog: SE = prelog x log2(1 + SINR).
        """
        fields = formulas.sinr_fields(signal, interference, noise)
        return cls(**fields, max_power_mw=np.asarray(max_power_mw), prelog=prelog)

    @classmethod
    def from_arrays(
        cls,
        mean_gain: ArrayLike,
        variance: ArrayLike,
        noise: ArrayLike,
        *,
        max_power_mw: ArrayLike = DEFAULTS["max_power_mw"],
        prelog: float = 1,
        cell: ArrayLike | None = None,
        estimator: str = "custom",
        combiner: str = "custom",
    ) -> Moments:
        """Any b, c and d of the formula above, for the output that each station has for each user.

        Args:
            mean_gain, variance: b and c as [bs, user decoded, user heard]. For correlated stations,
                give the `covariance` q [bs, bs, user decoded, user heard] in place of c.
            noise: d as [bs, user]. 0 means that the station has no output for that user.
            cell: each user's home station [user]. Default: the one whose output is best alone.
            estimator, combiner: what the formula claims to describe, for `cross_check`.
        """
        fields = formulas.array_fields(
            mean_gain, variance, noise, max_power_mw=max_power_mw, cell=cell
        )
        fields["estimator"] = str(estimator)
        fields["combiner"] = str(combiner)
        return cls(**fields, max_power_mw=np.asarray(max_power_mw), prelog=prelog)

    @classmethod
    def from_samples(
        cls,
        gain: ArrayLike,
        noise: ArrayLike,
        *,
        distortion: ArrayLike | None = None,
        correlated: bool | None = None,
        max_power_mw: ArrayLike = DEFAULTS["max_power_mw"],
        prelog: float = 1,
        cell: ArrayLike | None = None,
    ) -> Moments:
        """The moments of any model, from independent samples of its outputs, with standard errors.

            b = mean gain,    c = mean |gain|^2 - |b|^2 + mean distortion,    d = mean noise.

        Args:
            gain: v^H h as [sample, bs, user decoded, user heard]. Without the axis bs, each user
                has one output, as in `from_sinr`.
            noise: the noise power in that output, usually |v|^2, as [sample, bs, user decoded]. It
                is 0 where a station has no output for a user.
            distortion: the power for each mW of the user heard that carries no data, in the shape
                of `gain`. It counts as independent between stations.
            correlated: True keeps the `covariance` of the gains between the stations. Otherwise
                they count as independent. None tests that on the samples, and warns if they may not
                be. False says that you know them to be.
            max_power_mw, prelog, cell: as in `from_arrays`.
        """
        source = sources.stored(gain, noise, distortion)
        fields = sample_fields(source, correlated=correlated, max_power_mw=max_power_mw, cell=cell)
        return cls(**fields, max_power_mw=np.asarray(max_power_mw), prelog=prelog)

    @classmethod
    def from_simulation(
        cls,
        draw: Callable[[np.random.Generator, int], Any],
        *,
        samples: int = 1000,
        seed: int | np.random.Generator = 0,
        correlated: bool | None = None,
        max_power_mw: ArrayLike = DEFAULTS["max_power_mw"],
        prelog: float = 1,
        cell: ArrayLike | None = None,
    ) -> Moments:
        """As `from_samples`, but drawn in chunks, so that memory does not grow with `samples`.

        Args:
            draw: draw(rng, count) returns (gain, noise) or (gain, noise, distortion) for `count`
                new samples. It must take its random numbers from `rng`, and is refused if it
                returns the same samples again.
        """
        inputs.number("prelog", prelog, _LEAST_PRELOG, 1)  # Before the long part.
        source = sources.drawn(draw, samples, seed)
        fields = sample_fields(source, correlated=correlated, max_power_mw=max_power_mw, cell=cell)
        return cls(**fields, max_power_mw=np.asarray(max_power_mw), prelog=prelog)

    def to_arrays(self, *, full: bool = False) -> tuple[Array, Array, Array]:
        """Copies of b and c as [bs, user decoded, user heard], and of d as [bs, user].

        They are what `from_arrays`, `uplink_se` and `downlink_se` take, and are 0 where a station
        has no output for a user. A centralised combiner's one output is listed at the user's home.
        The arrays do not hold `prelog`, `max_power_mw` or `cell`, so pass those on yourself.

        Args:
            full: give q [bs, bs, user decoded, user heard] in place of c. Correlated stations need
                that. `from_arrays` takes it, but `uplink_se` and `downlink_se` do not.
        """
        if not inputs.flag("full", full) and self.covariance is not None:
            raise InputError(
                "These stations are correlated, which c alone would leave out. Use "
                "to_arrays(full=True). uplink_se and downlink_se are for independent stations."
            )
        memory.require(
            _BYTES_PER_OUTPUT_AND_USER * self.output.size * self.users,
            f"Arrays for {self.stations} stations and {self.users} users",
            "Use fewer",
        )
        b, c, d = by_station(Statistics(self.mean_gain, self.variance, self.noise), self.output)
        if not full:
            return b, c, d
        correlation.require_memory(self.stations, self.users)
        if self.covariance is not None:
            return b, self.covariance.copy(), d
        return b, np.eye(self.stations)[:, :, None, None] * c, d

    @property
    def stations(self) -> int:
        return int(self.output.shape[0])

    @property
    def users(self) -> int:
        return int(self.output.shape[1])

    @cached_property
    def standard_error(self) -> Statistics | None:
        """Sampling errors of `.mean_gain`, `.variance` and `.noise`; None for a closed form."""
        if not self.replicates:
            return None
        return Statistics(
            mean_gain=jackknife(np.array([each.mean_gain for each in self.replicates])),
            variance=jackknife(np.array([each.variance for each in self.replicates])),
            noise=jackknife(np.array([each.noise for each in self.replicates])),
        )

    @cached_property
    def groups(self) -> Array:
        """A number [user] shared by users who interfere coherently. Usually it is the pilot."""
        return coherent_groups(self.mean_gain, self.output, self.pilot)

    @cached_property
    def diagonal(self) -> Moments:
        """The same first layer on the covariances' diagonals, for approximate weights."""
        if self.on_diagonals is None:
            raise InputError(
                "decoding='approximate' needs the covariances behind the moments, and your own or "
                "changed moments have none. Use 'lsfd', or give weights."
            )
        return self.on_diagonals()

    def __repr__(self) -> str:
        method = self.method
        if self.gaussian_fit:
            method += ", a Gaussian fit to the samples"
        if self.covariance is not None:
            method += ", with correlated stations"
        return (
            f"Moments of {self.estimator}/{self.combiner} ({method}): "
            f"{self.stations} stations, {self.users} users, {len(self.noise)} outputs"
        )


def without_each_batch(moments: Moments) -> Iterator[Moments]:
    """Simulated moments with each batch of samples left out in turn, for the jackknife."""
    for batch, statistics in enumerate(moments.replicates):
        replicate = dataclasses.replace(moments, covariance=None, **statistics._asdict())
        if moments.covariance is not None:  # A sample covariance needs no check, which is slow.
            inputs.set_frozen(replicate, covariance=moments.covariance_replicates[batch])
        yield replicate


def moments_of(
    network: Network, statistics: Statistics, *, made: Array | None = None, **first_layer: Any
) -> Moments:
    """Join a first layer's statistics with the network's index sets.

    `made` [bs, user] marks the links that each have an output, if stations lend none.
    """
    if "station_share" in first_layer:
        # A centralised combiner has one output for each user, counted as its home station's.
        serving = np.arange(network.stations)[:, None] == network.cell
        output = np.where(serving, np.arange(network.users), -1)
    else:
        serving = network.serving
        output = outputs_of(network.topology).taken
    if made is not None:
        output = np.where(made, made.cumsum().reshape(made.shape) - 1, -1)
    return Moments(
        **statistics._asdict(),
        output=output,
        serving=serving,
        cell_free=network.topology.cell_free,
        station_power_mw=network.station_power_mw,
        cell=network.cell,
        pilot=network.pilot,
        max_power_mw=network.max_power_mw,
        prelog=1 - network.pilots / network.coherence,
        labels=network.labels,
        **first_layer,
    )


def most_outputs(network: Network) -> int:
    """The largest number of outputs at one station."""
    return int(np.bincount(outputs_of(network.topology).station).max())


def require_memory(network: Network, *, copies: int, workspace: float) -> None:
    """Refuse if `copies` of the statistics, and `workspace` bytes to compute them, do not fit."""
    outputs = len(outputs_of(network.topology).user)
    memory.require(
        _BYTES_PER_OUTPUT_AND_USER * copies * outputs * network.users + workspace,
        f"Computing moments for {network.users} users and {network.antennas} antennas",
        "Use fewer",
    )


def check_moments(moments: Moments) -> None:
    """Refuse anything but Moments."""
    if hasattr(moments, "downlink"):  # A Drop.
        raise InputError("This takes moments, but got a sweep's Drop. Give it drop.moments().")
    if hasattr(moments, "moments"):  # A Downlink, which this layer may not import.
        raise InputError("This is for the uplink alone. Give downlink.moments, or use max_sum_se.")
    inputs.instance("moments", moments, Moments, "Call closed_form(network) first")


def checked_power(name: str, power_mw: ArrayLike | None, limit: Array) -> Array:
    """Data powers [user] within their limits; None is full power."""
    if power_mw is None:
        return limit.copy()
    power = inputs.per_user(name, power_mw, len(limit))
    too_high = power > limit * (1 + _POWER_ROUNDING)
    inputs.reject(name, power, too_high, "Lower it, or raise max_power_mw")
    return np.asarray(np.minimum(power, limit))
