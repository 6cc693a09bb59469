"""Links that are given as complex channel samples, as from ray tracing or measurements."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from lsfd_opt import inputs, memory
from lsfd_opt.errors import InputError
from lsfd_opt.inputs import Array
from lsfd_opt.network.covariance import DenseCovariance
from lsfd_opt.network.notes import Notes
from lsfd_opt.network.plausible import Source

# With fewer, chance in the covariances moves the SE by several per cent, in either direction.
# validation/channel_samples.py measures that.
LEAST_SAMPLES_PER_ANTENNA = 10

# The standard deviation of 10 log10 |h|^2 is at most 5.6 dB in Rayleigh and Rician fading. A larger
# one suggests that path loss changes between samples. This limit leaves room for chance.
_WIDEST_FADING_DB = 7.5
# With fewer samples, chance alone would often exceed that limit, so the link is not judged.
_LEAST_SAMPLES_FOR_WIDTH = 50

# One link's samples in double precision, before and after scaling, and their conjugate.
_COPIES_OF_A_LINK = 3
# An amplitude over noise beyond this is an SNR of 380 dB for 1 mW, and so a wrong unit.
_LARGEST_AMPLITUDE = 1e19


@dataclass(frozen=True, eq=False)
class SampledCovariance(DenseCovariance):
    """Each link's samples h, and as `values` their second moment R = mean(h h^H).

    `samples` is [bs, user, sample, antenna], divided by the root of the noise power in mW. Single
    precision stays single, to save memory.
    """

    samples: Array

    @property
    def count(self) -> int:
        """The number of samples of each link."""
        return int(self.samples.shape[2])

    def gaussian_fit(self) -> DenseCovariance:
        """Rayleigh fading with the same covariances."""
        return DenseCovariance(self.values)


def sampled_links(channel: ArrayLike, source: Source) -> SampledCovariance:
    """Copy a user's h[sample, bs, user, antenna], divide it by the noise, and find each R."""
    given = _checked_array(source.name, channel)
    count, stations, users, antennas = given.shape
    precision = np.complex64 if given.dtype.itemsize < memory.COMPLEX_BYTES else np.complex128
    _require_memory(given, np.dtype(precision).itemsize)
    check_finite(source.name, given)

    noise_amplitude = 10 ** (source.noise_dbm / 20)
    samples = np.empty((stations, users, count, antennas), precision)
    covariance = np.empty((stations, users, antennas, antennas), complex)
    for bs, user in np.ndindex(stations, users):
        link = given[:, bs, user].astype(complex)
        if float(abs(link).max()) > _LARGEST_AMPLITUDE * noise_amplitude:
            raise InputError(f"{source.name} is absurdly strong. Check its unit, and noise_dbm.")
        samples[bs, user] = link / noise_amplitude
        # R comes from the samples as they are stored, so that a saved network has the same.
        covariance[bs, user] = _second_moment(samples[bs, user].astype(complex))
    samples.flags.writeable = False
    covariance.flags.writeable = False
    return SampledCovariance(covariance, samples)


def _second_moment(h: Array) -> Array:
    """R = mean(h h^H) as [M, M], from h [sample, M]. It is made exactly Hermitian."""
    moment = h.T @ h.conj() / len(h)
    return np.asarray((moment + moment.conj().T) / 2)


def _checked_array(name: str, channel: ArrayLike) -> Array:
    """A complex array with four axes. It is not copied."""
    inputs.reject_masked(name, channel)
    try:
        array = np.asarray(channel)
    except (TypeError, ValueError, RuntimeError):
        raise InputError(
            f"{name} must be a rectangular array of complex numbers. Convert a PyTorch tensor "
            "with .numpy(force=True)."
        ) from None
    if array.dtype.kind != "c":
        raise InputError(
            f"{name} is not complex, so it holds no channel samples h. Join separate parts as "
            "real + 1j * imag. The mean of |h|^2 is a gain, and is read as one."
        )
    if array.ndim != 4 or not array.size:
        raise InputError(
            f"{name} has shape {array.shape}. Give [sample, bs, user, antenna]: h[:, None] adds "
            "the axis of one station, and h[..., None] that of one antenna."
        )
    return array


def _require_memory(given: Array, bytes_per_entry: int) -> None:
    count, stations, users, antennas = given.shape
    copy = bytes_per_entry * given.size
    covariances = memory.COMPLEX_BYTES * stations * users * antennas**2
    workspace = memory.COMPLEX_BYTES * _COPIES_OF_A_LINK * count * antennas
    memory.require(
        copy + covariances + workspace,
        f"Holding {count} samples of {stations * users} links with {antennas} antennas",
        "Check the axes, use fewer samples",
    )


def check_finite(name: str, channel: Array, first_index: int = 0) -> None:
    """Refuse the first sample that is NaN or infinite, by its position in the array as given."""
    finite = np.isfinite(channel)
    if finite.all():
        return
    index = np.unravel_index(finite.argmin(), finite.shape)
    position = [int(each) + first_index for each in index]
    raise InputError(
        f"{name}{position}, counted from {first_index}, is {channel[index]}. Leave that sample "
        "out, or give zeros for a link that does not exist."
    )


def check_plausible(links: SampledCovariance, source: Source, notes: Notes) -> None:
    """Refuse absolute samples that amplify, and warn if they are too few or vary too much."""
    strongest_gain = float(links.gain.max()) * 10 ** (source.noise_dbm / 10)
    if source.is_absolute and strongest_gain >= 1:
        raise InputError(
            f"{source.name} has a link whose mean |h|^2 is {strongest_gain:.3g}, which is no "
            "absolute gain, such as 1e-12. Set noise_dbm to 0 for samples over noise. If they are "
            "normalised to unit power, multiply each link by the root of its gain."
        )
    enough = LEAST_SAMPLES_PER_ANTENNA * links.antennas
    if links.count < enough:
        notes.warn(
            f"{source.name} has {links.count} samples of each link, which is too few for "
            f"{links.antennas} antennas: the covariances are uncertain, and the SE may be far "
            f"off. Check the axes, or give at least {enough} independent samples.",
            topic="samples",
        )
    width_db = _typical_fading_width_db(links)
    if width_db > _WIDEST_FADING_DB:
        notes.warn(
            f"In {source.name}, a typical link's power varies by {width_db:.0f} dB between "
            "samples, which is more than fading explains. If the users are placed anew along an "
            "axis, such as that of batches, name it setup and not sample, or give one placement.",
            topic="fading",
        )


def _typical_fading_width_db(links: SampledCovariance) -> float:
    """The median over the links of the standard deviation of 10 log10 |h|^2, or 0 if unknown."""
    widths = []
    for link in np.ndindex(links.gain.shape):
        power = np.linalg.norm(links.samples[link].astype(complex), axis=1) ** 2
        power = power[power > 0]
        if len(power) >= _LEAST_SAMPLES_FOR_WIDTH:
            widths.append(np.std(10 * np.log10(power)))
    return float(np.median(widths)) if widths else 0


def description(links: SampledCovariance) -> str:
    """A sentence for `Network.notes`."""
    return (
        f"Each link has {links.count} channel samples. A simulation draws from them, and the "
        "closed form fits a Gaussian channel to them."
    )
