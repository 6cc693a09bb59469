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
# A link whose samples are all within this share of the first does not fade.
_SINGLE_PRECISION_ERROR = 1e-5

# Samples count as of unit power within this share, and a single link within this logarithm. Both
# leave room for correlated samples, and both widen by this many standard errors.
_UNIT_POWER = 0.1
_UNIT_POWER_OF_A_LINK = 1.0
_STANDARD_ERRORS = 5
_NO_POWER = 1e-300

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


def with_gains(name: str, channel: Array, gain: Array) -> Array:
    """sqrt(gain) h, for h[sample, bs, user, antenna] of unit power and linear gains [bs, user]."""
    given = _checked_array(name, channel)
    power = np.array([np.mean(abs(given[:, bs, user]) ** 2) for bs, user in np.argwhere(gain > 0)])
    if not _is_unit_power(power, len(given)):
        raise InputError(
            f"A gain beside channel needs samples of unit power. But the mean |h|^2 of {name} is "
            f"{power.mean():.3g}, and from {power.min():.3g} to {power.max():.3g} on single links. "
            "If the samples include the gains, leave the gains out. Otherwise scale them to 1."
        )
    return np.asarray(given * np.sqrt(gain).astype(given.real.dtype)[:, :, None])


def _is_unit_power(power: Array, count: int) -> bool:
    """Whether the links' mean |h|^2 [link], each from `count` samples, is 1 but for chance."""
    if not len(power):
        return True
    # In Rayleigh fading, the standard deviation of |h|^2 equals its mean.
    chance = _STANDARD_ERRORS / np.sqrt(count)
    links_fit = (abs(np.log(power + _NO_POWER)) <= _UNIT_POWER_OF_A_LINK + chance).all()
    mean_fits = abs(power.mean() - 1) <= _UNIT_POWER + chance / np.sqrt(len(power))
    return bool(links_fit and mean_fits)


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
            "real + 1j * imag. In a file, name their axis part, or their two arrays as REAL+IMAG. "
            "The mean of |h|^2 is a gain, and is read as one."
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
    """Refuse absolute samples that amplify, and warn of any that are not like fading."""
    power = links.gain[links.gain > 0] * 10 ** (source.noise_dbm / 10)
    if not len(power):
        notes.warn(f"{source.name} is 0 everywhere, so every SE is 0. Check how it was saved.")
        return
    if source.is_absolute and _is_unit_power(power, links.count):
        raise InputError(
            f"{source.name} looks normalised to unit power, so it holds no path loss. Read the "
            "links' gains beside it, or multiply each link by the root of its gain."
        )
    if source.is_absolute and power.max() >= 1:
        raise InputError(
            f"{source.name} has a link whose mean |h|^2 is {power.max():.3g}, which is no absolute "
            "gain, such as 1e-12. Only if the samples hold the path loss and are divided by the "
            "noise, set noise_dbm to 0."
        )
    _check_variety(links, source, notes)
    width_db = _typical_fading_width_db(links)
    if width_db > _WIDEST_FADING_DB:
        notes.warn(
            f"In {source.name}, a typical link's power varies by {width_db:.0f} dB between "
            "samples, which is more than fading explains. If the users are placed anew along an "
            "axis, such as that of batches, name it setup and not sample, or give one placement.",
            topic="fading",
        )


def _check_variety(links: SampledCovariance, source: Source, notes: Notes) -> None:
    """Warn of links that do not fade, and else of too few different samples."""
    heard = [links.samples[bs, user] for bs, user in np.argwhere(links.gain > 0)]
    still = sum(abs(h - h[0]).max() <= _SINGLE_PRECISION_ERROR * abs(h).max() for h in heard)
    # Samples that repeat, as a static channel's do from symbol to symbol, count once.
    different = int(np.median([len(np.unique(h.sum(axis=1))) for h in heard]))
    enough = LEAST_SAMPLES_PER_ANTENNA * links.antennas
    if still:
        notes.warn(
            f"In {source.name}, {still} of {len(heard)} links have the same value in every sample. "
            "They were still taken for fading, which can give a far lower SE. Read a known channel "
            "as los in place of channel, with _ in place of sample among its axes. For an array, "
            "give one sample as los to Network.from_covariance, with covariances of 0.",
            topic="samples",
        )
    elif different < enough:
        notes.warn(
            f"{source.name} has {different} samples of a link, without repeats, which is too few "
            f"for {links.antennas} antennas: the covariances are uncertain, and the SE may be far "
            f"off. Check the axes, or give at least {enough} independent samples.",
            topic="samples",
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
