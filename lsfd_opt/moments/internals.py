"""What `Moments` keep for the package's own use, grouped by where it comes from.

`Moments` inherits these fields, so they stay among its arguments and attributes, as released.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

from lsfd_opt.inputs import Array
from lsfd_opt.moments.combiners import Build
from lsfd_opt.moments.own.independence import Dependence
from lsfd_opt.moments.statistics import Statistics


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class FromNetwork:
    """Moments of a user's own model have no network, and keep these defaults."""

    cell_free: bool = False
    station_power_mw: Array | None = None
    # Whether this is the closed form for the Gaussian channel that fits a user's samples.
    gaussian_fit: bool = False


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class FromCombiners:
    """What `monte_carlo` knows of the combiners that it has built."""

    build: Build | None = None
    # `build.power` under its released name. If a copy changes it, the cross-check follows this.
    built_for_mw: Array | None = None
    # For a centralised combiner, each station's share [bs, user] of E{|v|^2}.
    station_share: Array | None = None


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class FromOwnModel:
    """What a user's formula or samples say beyond b, c and d."""

    # False if each user has one output, of which nothing says where it is formed.
    has_stations: bool = True
    # Whether c includes a user's distortion, which is the uplink's alone.
    has_distortion: bool = False
    # What the samples' stations were found to share, and the SINR's formula leaves out.
    dependence: tuple[Dependence, ...] = ()


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Derived:
    """These hold only for the statistics `origin`, so a copy with others loses them."""

    origin: Statistics | None = None
    origin_covariance: Array | None = None
    # The same first layer on the covariances' diagonals, for approximate weights.
    on_diagonals: Callable[[], Self] | None = None
    # Estimates that each leave out one batch of samples, for jackknife errors.
    replicates: tuple[Statistics, ...] = ()
    covariance_replicates: tuple[Array, ...] = ()
