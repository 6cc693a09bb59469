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
_COVARIANCE_TOLERANCE = 1e-6
# Relative to the gain. A matrix counts as Toeplitz only if it is so to rounding.
_TOEPLITZ_TOLERANCE = 1e-14
# A smaller correlation is stored as zero: subnormal numbers would slow everything after.
_NEGLIGIBLE_CORRELATION = 1e-40

# Estimates of peak memory, for each entry of the result.
_LINE_OF_SIGHT_BYTES = 3 * memory.COMPLEX_BYTES  # Its phases, its steering vector and itself.
_CHECKED_COPY_BYTES = 20  # A complex copy, and the masks that check it.


@dataclass(frozen=True, eq=False)
class ModelCovariance:
    """Toeplitz covariances of a uniform linear array, made on demand from gains and angles.

    The arrays are [bs, user], and an `elevation_deg` of None stands for 0. Of `model`, only the
    FADING_FIELDS are read.
    """

    gain: Array
    angle_deg: Array
    model: Fields
    elevation_deg: Array | None = None
    toeplitz = True

    def __post_init__(self) -> None:
        inputs.set_frozen(self, gain=self.gain, angle_deg=self.angle_deg)

    @property
    def antennas(self) -> int:
        return self.model.antennas

    @property
    def uncorrelated(self) -> bool:
        """Whether each covariance is a multiple of I."""
        uncorrelated = self.model.fading == "exponential" and self.model.correlation == 0
        return uncorrelated or self.antennas == 1

    def fading_settings(self) -> dict[str, Any]:
        return {name: getattr(self.model, name) for name in FADING_FIELDS}

    def columns(self, stations: slice) -> Array:
        """First columns [bs, user, antenna] of the covariances at these stations."""
        if self.model.fading == "local-scattering":
            return np.asarray(
                self._unit_scattering_columns(stations) * self.gain[stations, :, None]
            )
        return self._exponential_columns(stations)

    def matrices(self, bs: int) -> Array:
        """Covariances [user, antenna, antenna] at one station."""
        users = self.gain.shape[1]
        memory.require(
            memory.COMPLEX_BYTES * users * self.antennas**2,
            "One station's covariance matrices",
            "Use fewer antennas or users",
        )
        columns = self.columns(slice(bs, bs + 1))[0]
        return np.ascontiguousarray(toeplitz_view(columns))

    def diagonal(self) -> ModelCovariance:
        """The same links without their correlation: gain I."""
        return dataclasses.replace(self, model=uncorrelated_model(self.antennas))

    def split_line_of_sight(self, rician_factor_db: float) -> tuple[ModelCovariance, Array]:
        """The scattered part, and the line of sight [bs, user, antenna], of each link's gain.

        With the Rician factor kappa, the scattered part keeps the gain beta / (1 + kappa), and the
        line of sight is sqrt(kappa beta / (1 + kappa)) times the steering vector.
        """
        memory.require(
            _LINE_OF_SIGHT_BYTES * self.gain.size * self.antennas,
            "The line of sight",
            "Use fewer antennas",
        )
        kappa = 10 ** (rician_factor_db / 10)
        scattered_gain = self.gain / (1 + kappa)
        los = np.sqrt(kappa * scattered_gain)[..., None] * self._steering_vectors()
        return dataclasses.replace(self, gain=scattered_gain), los

    def _exponential_columns(self, stations: slice) -> Array:
        """Entry m is beta r^m, with r = correlation exp(j angle): Section V of the paper."""
        gain = self.gain[stations]
        angle = np.deg2rad(self.angle_deg[stations])
        correlation = self.model.correlation
        lags = np.count_nonzero(correlation ** np.arange(self.antennas) > _NEGLIGIBLE_CORRELATION)
        # The running product of beta, r, r, ...
        columns = np.zeros((*gain.shape, self.antennas), complex)
        columns[..., 0] = gain
        columns[..., 1:lags] = correlation * np.exp(1j * angle[..., None])
        np.cumprod(columns[..., :lags], axis=-1, out=columns[..., :lags])
        return columns

    def _unit_scattering_columns(self, stations: slice) -> Array:
        """The local scattering model's first columns, for a gain of 1."""
        model = self.model
        angle = np.deg2rad(self.angle_deg[stations])
        spread = math.radians(model.angular_spread_deg)
        elevation_spread = math.radians(model.elevation_spread_deg)
        if self.elevation_deg is None and elevation_spread == 0:
            return scattering_columns(
                angle,
                antennas=model.antennas,
                law=model.angular_law,
                spread=spread,
                spacing=model.spacing_wavelengths,
            )
        return elevated_columns(
            angle,
            self._elevation()[stations],
            antennas=model.antennas,
            law=model.angular_law,
            spread=spread,
            elevation_spread=elevation_spread,
            spacing=model.spacing_wavelengths,
        )

    def _steering_vectors(self) -> Array:
        """exp(j m phase_step) as [bs, user, antenna m]: the direction of R without any spread.

        The phase step is the angle itself in the exponential model, and
        -2 pi spacing sin(angle) cos(elevation) with local scattering.
        """
        angle = np.deg2rad(self.angle_deg)
        if self.model.fading == "local-scattering":
            spacing = self.model.spacing_wavelengths
            phase_step = -2 * np.pi * spacing * np.sin(angle) * np.cos(self._elevation())
        else:
            phase_step = angle
        return np.asarray(np.exp(1j * phase_step[..., None] * np.arange(self.antennas)))

    def _elevation(self) -> Array:
        """[bs, user], in radians."""
        if self.elevation_deg is None:
            return np.zeros_like(self.gain)
        return np.asarray(np.deg2rad(self.elevation_deg))


@dataclass(frozen=True, eq=False)
class DenseCovariance:
    """Covariances given as matrices [bs, user, antenna, antenna]. See `ModelCovariance`."""

    values: Array
    uncorrelated = False

    @property
    def antennas(self) -> int:
        return int(self.values.shape[-1])

    @cached_property
    def gain(self) -> Array:
        """tr R / M as [bs, user]."""
        return np.asarray(np.trace(self.values, axis1=2, axis2=3).real / self.antennas)

    @cached_property
    def toeplitz(self) -> bool:
        """Whether the first columns determine the matrices."""
        for matrices, gain in zip(self.values, self.gain, strict=True):
            deviation = abs(matrices - toeplitz_view(matrices[..., 0]))
            if not (deviation <= _TOEPLITZ_TOLERANCE * gain[:, None, None]).all():
                return False
        return True

    def columns(self, stations: slice) -> Array:
        return np.ascontiguousarray(self.values[stations, :, :, 0])

    def matrices(self, bs: int) -> Array:
        return np.asarray(self.values[bs])

    def diagonal(self) -> DenseCovariance:
        return DenseCovariance(self.values * np.eye(self.antennas))


Covariance: TypeAlias = ModelCovariance | DenseCovariance


def toeplitz_view(column: Array) -> Array:
    """The Hermitian Toeplitz matrices [..., M, M] with these first columns, as a read-only view."""
    # With c the column, each row is a window on c[M-1], ..., c[1], c[0], c[1]*, ..., c[M-1]*.
    diagonals = np.concatenate([column[..., ::-1], column[..., 1:].conj()], axis=-1)
    return sliding_window_view(diagonals, column.shape[-1], axis=-1)[..., ::-1, :]


@cache
def uncorrelated_model(antennas: int) -> Fields:
    """The fading model in which each covariance is gain I."""
    return Fields(antennas=antennas, correlation=0)


def checked_covariance(covariance: ArrayLike) -> DenseCovariance:
    """Copy a user's R[bs, user, M, M], refusing any that is not a covariance."""
    if isinstance(covariance, np.ndarray):
        size = _CHECKED_COPY_BYTES * covariance.size
        memory.require(size, "covariance", "Use fewer stations, users or antennas")
    values = inputs.finite("covariance", covariance, allow_complex=True).astype(complex, copy=False)
    if values.ndim != 4 or values.shape[2] != values.shape[3] or not values.size:
        raise InputError(
            f"covariance has shape {values.shape}. Give [bs, user, antenna, antenna]; "
            "np.moveaxis reorders MATLAB's axes."
        )
    for bs in range(len(values)):
        values[bs] = _hermitian_part(values[bs], bs)
        _check_semidefinite(values[bs], bs)
    values.flags.writeable = False
    return DenseCovariance(values)


def _hermitian_part(matrices: Array, bs: int) -> Array:
    """(R + R^H) / 2 for one station's R[user, M, M], which must be close to it already."""
    adjoint = matrices.conj().swapaxes(1, 2)
    largest_entry = abs(matrices).max(axis=(1, 2))
    asymmetry = abs(matrices - adjoint).max(axis=(1, 2))
    not_hermitian = asymmetry > _COVARIANCE_TOLERANCE * largest_entry
    if not_hermitian.any():
        raise InputError(
            f"covariance[{bs}, {not_hermitian.argmax()}] is not Hermitian. "
            "Check the axes, or use (R + R.conj().T) / 2."
        )
    return np.asarray((matrices + adjoint) / 2)


def _check_semidefinite(matrices: Array, bs: int) -> None:
    eigenvalues = np.linalg.eigvalsh(matrices)
    smallest, largest = eigenvalues[:, 0], eigenvalues[:, -1]
    negative = smallest < -_COVARIANCE_TOLERANCE * abs(largest)
    if negative.any():
        user = negative.argmax()
        raise InputError(
            f"covariance[{bs}, {user}] is not positive semidefinite: it has the eigenvalue "
            f"{smallest[user]:.3g}. Check it, or set its negative eigenvalues to zero."
        )
