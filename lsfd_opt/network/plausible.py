"""The one check that gains, from any source, can be those of a real network."""

from typing import NamedTuple

import numpy as np

from lsfd_opt.errors import InputError
from lsfd_opt.inputs import Array
from lsfd_opt.network.labels import Labels, printable
from lsfd_opt.network.notes import Notes

# A typical user's strongest link, at one antenna and full power, in dB. Mistaking absolute gains
# for gains over noise, or the reverse, moves it by 90 dB or more.
LOWEST_SNR_DB = -55
HIGHEST_SNR_DB = 70
# A noise_dbm above this is no thermal noise, so the gains are taken to be normalised.
_PHYSICAL_DBM = -30
# One link this far above the typical user's best, and above the highest SNR, is a mistake.
_OUTLIER_DB = 30
# No real value is this large, and its linear form still fits a float.
_ABSURD_DB = 1000
# Linear gains span decades, so that their largest is this many times their median. Decibels do not.
_LINEAR_SPREAD = 100
# Fewer angles may all lie within 2 pi degrees by chance.
_FEWEST_ANGLES = 8
_MEANINGS = {"gain": "linear gains", "gain_db": "gains in dB", "path_loss_db": "path losses in dB"}


class Source(NamedTuple):
    """Where gains came from, for messages.

    `reread` is how to take the same numbers as another quantity, with {} for its name, and
    `absolute` how to have them divided by the noise. Gains that a scenario has drawn need neither.
    """

    name: str
    reread: str = ""
    noise_dbm: float = 0
    absolute: str = "set noise_dbm to the noise power."
    is_drawn: bool = False

    @property
    def is_absolute(self) -> bool:
        """Whether the gains are still to be divided by a real noise power."""
        return self.noise_dbm < _PHYSICAL_DBM

    def instead(self, quantity: str) -> str:
        """The advice to read the same numbers as this quantity, which only their owner can know."""
        action = "convert it to linear gains"
        if self.reread:
            action = "use " + self.reread.replace("{}", quantity, 1)
        return f"If it holds {_MEANINGS[quantity]}, {action}"


class BadGain(InputError):
    """One value is at fault, at a flat `index`, so that a table can name its row."""

    def __init__(self, message: str, index: int = 0, problem: str = "") -> None:
        super().__init__(message)
        self.index = index
        self.problem = problem


def over_noise(values: Array, quantity: str, source: Source, notes: Notes) -> Array:
    """Linear gains over noise from "gain", "gain_db" or "path_loss_db", if they can be that.

    The result is 10^((gain_db - noise_dbm) / 10) per mW, where gain_db = -path_loss_db.
    """
    if values.dtype.kind == "c":
        raise InputError(
            f"{source.name} is complex, so it holds no gains. Read channel samples as the quantity "
            "channel, or give them to Network.from_samples."
        )
    problem = "is not a number. For no link, give a gain of 0, or -Inf in dB"
    _refuse(source, values, np.isnan(values), problem)
    gain_db = _checked_gain_db(values, quantity, source, notes)
    limit_db = 0 if source.is_absolute else np.inf  # No channel amplifies.
    _refuse(source, values, gain_db >= limit_db, _too_strong(quantity, source))
    if quantity == "gain":
        return np.asarray(values / 10 ** (source.noise_dbm / 10))
    # Absurd values are left for Network to refuse.
    return np.asarray(10 ** (np.minimum(gain_db - source.noise_dbm, _ABSURD_DB) / 10))


def _refuse(source: Source, values: Array, bad: Array, problem: str) -> None:
    """Raise for the first value that `bad` marks."""
    if not bad.any():
        return
    index = int(bad.argmax())
    place = ",".join(str(i + 1) for i in np.unravel_index(index, bad.shape))
    message = f"{source.name}({place}), counted from 1, is {values.flat[index]:g}, which {problem}."
    raise BadGain(message, index, problem)


def _checked_gain_db(values: Array, quantity: str, source: Source, notes: Notes) -> Array:
    """The gains in dB, unless linear values look like decibels or the reverse."""
    if quantity == "gain":
        problem = f"is negative, so it looks like dB. {source.instead('gain_db')}"
        _refuse(source, values, values < 0, problem)
        with np.errstate(divide="ignore"):
            return np.asarray(10 * np.log10(values))
    _check_decibels(values[np.isfinite(values)], source, notes)
    gain_db = -values if quantity == "path_loss_db" else values
    problem = (
        f"is beyond {_ABSURD_DB} dB. Restore its decimal mark, or write an infinite loss for no "
        "link"
    )
    _refuse(source, values, np.isfinite(gain_db) & (gain_db < -_ABSURD_DB), problem)
    return gain_db


def _check_decibels(values: Array, source: Source, notes: Notes) -> None:
    if not values.size or values.min() < 0 or values.max() == 0:
        return
    fix = f"so it looks linear. {source.instead('gain')}"
    if values.max() <= 1:
        if source.noise_dbm == 0:
            fix += ", with noise_dbm the noise power if it is absolute"
        raise InputError(f"{source.name} lies between 0 and 1, {fix}.")
    if np.median(values) < values.max() / _LINEAR_SPREAD:
        notes.warn(f"{source.name} is never negative and spans decades, {fix}.")


def _too_strong(quantity: str, source: Source) -> str:
    """What is wrong with a value that makes a link stronger than any can be."""
    if quantity == "path_loss_db":
        return f"is no path loss in dB, such as 120. {source.instead('gain_db')}"
    example = "1e-12" if quantity == "gain" else "-120"
    return (
        f"is no absolute gain, such as {example}. Leave out a missing link. If it holds gains over "
        f"noise, set noise_dbm to 0. {source.instead('path_loss_db')}"
    )


def check_angles(name: str, degrees: Array, notes: Notes) -> None:
    """Warn if the angles look like radians."""
    if degrees.size >= _FEWEST_ANGLES and 0 < abs(degrees).max() <= 2 * np.pi:
        notes.warn(f"{name} stays within 6.3 degrees. If it holds radians, read it as angle_rad.")


def check_snr(gain: Array, power: Array, labels: Labels, source: Source, notes: Notes) -> None:
    """Warn of SNRs that no real network has. `gain` is [bs, user] over noise, and `power` in mW."""
    snr = gain * power
    strongest = snr.max(axis=0)[snr.any(axis=0)]
    if not len(strongest):
        return
    typical_db = float(np.median(10 * np.log10(strongest)))
    if not LOWEST_SNR_DB <= typical_db <= HIGHEST_SNR_DB:
        notes.warn(_implausible_network(typical_db, source), topic="snr")
    elif snr.max() > 10 ** (max(HIGHEST_SNR_DB, typical_db + _OUTLIER_DB) / 10):
        notes.warn(_implausible_link(gain, snr, labels, source), topic="snr")


def _implausible_network(typical_db: float, source: Source) -> str:
    with_minus_db = typical_db + 2 * source.noise_dbm
    if -source.noise_dbm < _PHYSICAL_DBM and LOWEST_SNR_DB <= with_minus_db <= HIGHEST_SNR_DB:
        fix = f"noise_dbm is {source.noise_dbm:g}. Did you mean {-source.noise_dbm:g}?"
    elif source.is_drawn:
        fix = "Check that noise_dbm is in dBm, powers in mW, and distances in metres."
    elif typical_db > HIGHEST_SNR_DB and source.is_absolute:
        fix = _if_over_noise(source)
    elif typical_db < LOWEST_SNR_DB and not source.is_absolute:
        fix = f"{source.name} was taken to be over noise. If it is absolute, {source.absolute}"
    else:
        fix = f"Check the unit of {source.name}, that noise_dbm is in dBm, and powers in mW."
    finding = f"a typical user's strongest link has {typical_db:.0f} dB"
    return f"The SNRs are implausible: {finding}. {fix}"


def _implausible_link(gain: Array, snr: Array, labels: Labels, source: Source) -> str:
    bs, user = np.unravel_index(snr.argmax(), snr.shape)
    gain_db = 10 * np.log10(gain[bs, user]) + source.noise_dbm
    text = (
        f"The link from user {printable(labels.user[user])} to station "
        f"{printable(labels.bs[bs])} is implausible: {gain_db:.4g} dB gives an SNR of "
        f"{10 * np.log10(snr.max()):.0f} dB."
    )
    if source.is_drawn:
        return f"{text} Check the distances."
    text += " Check its decimal mark."
    if source.is_absolute:
        text += f" {_if_over_noise(source)}"
    return text


def _if_over_noise(source: Source) -> str:
    return f"If {source.name} is already over noise, set noise_dbm to 0, not {source.noise_dbm:g}."
