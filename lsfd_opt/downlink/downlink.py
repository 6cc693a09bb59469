"""The Downlink: the same moments, with the stations sending."""

from __future__ import annotations

import copy
from typing import Self

from numpy.typing import ArrayLike

from lsfd_opt import inputs
from lsfd_opt.errors import InputError, warn
from lsfd_opt.inputs import Array
from lsfd_opt.moments.moments import Moments, check_moments


class Downlink:
    """Large-scale fading precoding. `evaluate`, the optimisers and `Model` take it for `moments`.

    Each uplink combiner v serves as a precoder. User n's symbol goes out on output o's vector with
    the amplitude x[o, n], which radiates |x[o, n]|^2 d[o]. A user knows only its mean gain, so

        SINR_n = |sum_o x*[o, n] b[o, n]|^2
                 / (sum_{j != n} |sum_o x*[o, j] b[o, n]|^2 + sum_j sum_o |x[o, j]|^2 c[o, n] + 1).

    With correlated stations, x_j^H Q_jn x_j takes the place of sum_o |x[o, j]|^2 c[o, n].

    With a centralised combiner each user has one amplitude, listed at its home, and each station
    bears its share of the precoder's energy.

    Args:
        station_power_mw: each station's limit on the mean radiated power, one number or [bs].
            Default: the network's.
    """

    def __init__(self, moments: Moments, *, station_power_mw: ArrayLike | None = None) -> None:
        check_moments(moments)
        if not moments.has_stations:
            raise InputError(
                "Moments from from_sinr, or from gains without the axis bs, have no downlink: they "
                "do not say which station radiates what. Give each station's, as in from_arrays."
            )
        if moments.has_distortion:
            raise InputError(
                "Moments with a distortion have no downlink, where other hardware sends and "
                "receives. If it is the same there, use Moments.from_arrays(*moments.to_arrays())."
            )
        limit = moments.station_power_mw if station_power_mw is None else station_power_mw
        if limit is None:
            raise InputError("These moments have no network. Give station_power_mw.")
        self._moments = moments
        self._limit = inputs.per_station(limit, moments.stations)
        self._limit.flags.writeable = False
        if not self._limit.any():
            warn("station_power_mw is 0 at every station, so every SE is 0. Give a positive limit.")

    def _with_moments(self, moments: Moments) -> Self:
        """The same checked limits, for other estimates of the same moments."""
        other = copy.copy(self)
        other._moments = moments
        return other

    @property
    def moments(self) -> Moments:
        """The uplink's moments, whose combiners serve as the precoders."""
        return self._moments

    @property
    def station_power_mw(self) -> Array:
        """Each station's limit on the mean radiated power [bs], in mW."""
        return self._limit

    def __repr__(self) -> str:
        low, high = self._limit.min(), self._limit.max()
        limit = f"{low:g} to {high:g}" if low < high else f"{low:g}"
        return f"Downlink with up to {limit} mW a station, on {self._moments}"


def uplink_of(system: Moments | Downlink) -> Moments:
    """The checked moments behind either direction."""
    moments = system.moments if isinstance(system, Downlink) else system
    check_moments(moments)
    return moments
