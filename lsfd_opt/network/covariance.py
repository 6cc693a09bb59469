"""Each link's covariance, divided by the noise power and per mW of transmit power."""

from __future__ import annotations

import dataclasses
import math
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any, TypeAlias

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike

from lsfd_opt import inputs, memory
from lsfd_opt.errors import InputError
from lsfd_opt.inputs import Array
from lsfd_opt.network.fields import FADING_FIELDS, Fields
from lsfd_opt.network.scattering import elevated_columns, scattering_columns

# Loose enough for matrices that were stored in single precision or integrated numerically.
_TOLERANCE = 1e-6


@dataclass(frozen=True, eq=False)
class ModelCovariance:
    """Toeplitz covariances of a uniform linear array, made on demand from gains and angles.

    The arrays are [bs, user]; no elevation is 0. Of `model`, only the FADING_FIELDS are read.
    """

    gain: Array
    angle_deg: Array
    model: Fields
    elevation_deg: Array | None = None
    toeplitz = True

    def __post_init__(self) -> None:
        inputs.settle(self, gain=self.gain, angle_deg=self.angle_deg)

    @property
    def antennas(self) -> int:
        return self.model.antennas

    @property
    def white(self) -> bool:
        """Whether each covariance is a multiple of I."""
        return self.antennas == 1 or (self.model.fading, self.model.correlation) == (
            "exponential",
            0,
        )

    def fading_settings(self) -> dict[str, Any]:
        return {name: getattr(self.model, name) for name in FADING_FIELDS}

    def columns(self, stations: slice) -> Array:
        """First columns [bs, user, antenna]. Exponential: gain (correlation exp(j angle))^m."""
        model, gain, angle = self.model, self.gain[stations], np.deg2rad(self.angle_deg[stations])
        if model.fading == "local-scattering":
            return np.asarray(self._scattered(stations) * gain[..., None])
        # Lags below 1e-40 stay zero: subnormal numbers would slow everything after.
        lags = np.count_nonzero(model.correlation ** np.arange(model.antennas) > 1e-40)
        columns = np.zeros((*gain.shape, model.antennas), complex)
        columns[..., 0] = gain
        columns[..., 1:lags] = model.correlation * np.exp(1j * angle[..., None])
        np.cumprod(columns[..., :lags], axis=-1, out=columns[..., :lags])
        return columns

    def _scattered(self, stations: slice) -> Array:
        model, angle = self.model, np.deg2rad(self.angle_deg[stations])
        size, law, spacing = model.antennas, model.angular_law, model.spacing_wavelengths
        spreads = math.radians(model.angular_spread_deg), math.radians(model.elevation_spread_deg)
        if self.elevation_deg is None and not spreads[1]:
            return scattering_columns(angle, size, law, spreads[0], spacing)
        return elevated_columns(angle, self._elevation[stations], size, law, spreads, spacing)

    @property
    def _elevation(self) -> Array:
        degrees = 0 * self.gain if self.elevation_deg is None else self.elevation_deg
        return np.asarray(np.deg2rad(degrees))

    def split(self, rician_factor_db: float) -> tuple[ModelCovariance, Array]:
        """The scattered part, and the line of sight [bs, user, antenna], of each link's gain.

        The steering vector is the direction that R tends to as its spread vanishes.
        """
        memory.require(
            48 * self.gain.size * self.antennas, "The line of sight", "Use fewer antennas"
        )
        factor, step = 10 ** (rician_factor_db / 10), np.deg2rad(self.angle_deg)
        if self.model.fading == "local-scattering":
            step = (
                -2 * np.pi * self.model.spacing_wavelengths * np.sin(step) * np.cos(self._elevation)
            )
        steering = np.exp(1j * step[..., None] * np.arange(self.antennas))
        scattered = self.gain / (1 + factor)
        los = np.sqrt(factor * scattered)[..., None] * steering
        return dataclasses.replace(self, gain=scattered), los

    def matrices(self, bs: int) -> Array:
        """Covariances [user, antenna, antenna] at one station."""
        memory.require(
            16 * self.gain.shape[1] * self.antennas**2,
            "One station's covariance matrices",
            "Use fewer antennas or users",
        )
        return np.ascontiguousarray(toeplitz_view(self.columns(slice(bs, bs + 1))[0]))

    def diagonal(self) -> ModelCovariance:
        return dataclasses.replace(self, model=_uncorrelated(self.antennas))


@dataclass(frozen=True, eq=False)
class DenseCovariance:
    """Covariances given as matrices [bs, user, antenna, antenna]."""

    values: Array
    white = False

    @property
    def antennas(self) -> int:
        return int(self.values.shape[-1])

    @cached_property
    def gain(self) -> Array:
        return np.asarray(np.trace(self.values, axis1=2, axis2=3).real / self.antennas)

    @cached_property
    def toeplitz(self) -> bool:
        return all(
            (abs(at - toeplitz_view(at[..., 0])) <= 1e-14 * gain[:, None, None]).all()
            for at, gain in zip(self.values, self.gain, strict=True)
        )

    def columns(self, stations: slice) -> Array:
        return np.ascontiguousarray(self.values[stations, :, :, 0])

    def matrices(self, bs: int) -> Array:
        return np.asarray(self.values[bs])

    def diagonal(self) -> DenseCovariance:
        return DenseCovariance(self.values * np.eye(self.antennas))


Covariance: TypeAlias = ModelCovariance | DenseCovariance


def toeplitz_view(column: Array) -> Array:
    """The Hermitian Toeplitz matrices [..., M, M] with these first columns, as a read-only view."""
    line = np.concatenate([column[..., ::-1], column[..., 1:].conj()], axis=-1)
    return sliding_window_view(line, column.shape[-1], axis=-1)[..., ::-1, :]


def checked_covariance(covariance: ArrayLike) -> DenseCovariance:
    """Copy a user's R[bs, user, M, M], refusing any that is not a covariance."""
    if isinstance(covariance, np.ndarray):
        memory.require(20 * covariance.size, "covariance", "Use fewer stations, users or antennas")
    values = inputs.finite("covariance", covariance, allow_complex=True).astype(complex, copy=False)
    if values.ndim != 4 or values.shape[2] != values.shape[3] or not values.size:
        raise InputError(
            f"covariance has shape {values.shape}. Give [bs, user, antenna, antenna]; "
            "np.moveaxis reorders MATLAB's axes."
        )
    for bs, matrices in enumerate(values):
        adjoint = matrices.conj().swapaxes(1, 2)
        size = abs(matrices).max(axis=(1, 2))
        skew = abs(matrices - adjoint).max(axis=(1, 2)) > _TOLERANCE * size
        if skew.any():
            raise InputError(
                f"covariance[{bs}, {skew.argmax()}] is not Hermitian. "
                "Check the axes, or use (R + R.conj().T) / 2."
            )
        matrices[:] = (matrices + adjoint) / 2
        eigenvalues = np.linalg.eigvalsh(matrices)
        negative = eigenvalues[:, 0] < -_TOLERANCE * abs(eigenvalues[:, -1])
        if negative.any():
            user = negative.argmax()
            raise InputError(
                f"covariance[{bs}, {user}] is not positive semidefinite: it has the eigenvalue "
                f"{eigenvalues[user, 0]:.3g}. Check it, or set its negative eigenvalues to zero."
            )
    values.flags.writeable = False
    return DenseCovariance(values)


@cache
def _uncorrelated(antennas: int) -> Fields:
    return Fields(antennas=antennas, correlation=0)
