"""The one check that gains, from any source, can be those of a real network."""

from typing import NamedTuple

import numpy as np

from lsfd_opt.errors import InputError
from lsfd_opt.inputs import Array
from lsfd_opt.network.labels import Labels, printable
from lsfd_opt.network.notes import Notes

# A typical user's strongest link, at one antenna and full power, in dB. Mistaking absolute gains
# for gains over noise, or the reverse, moves it by 90 dB or more.
LOWEST_SNR_DB, HIGHEST_SNR_DB = -55, 70
# A noise_dbm above this is no thermal noise, so the gains are taken to be normalised.
_PHYSICAL_DBM = -30


class Source(NamedTuple):
    """Where gains came from, for messages.

    `reread` is how to take the same numbers as another quantity, with {} for its name, and
    `absolute` how to have them divided by the noise.
    """

    name: str
    reread: str = ""
    noise_dbm: float = 0
    absolute: str = "set noise_dbm to the noise power."

    def instead(self, quantity: str) -> str:
        if not self.reread:
            return "Convert it to linear gains"
        return "Use " + self.reread.replace("{}", quantity, 1)


class BadGain(InputError):
    """One value is at fault, at a flat `index`, so that a table can name its row."""

    def __init__(self, message: str, index: int = 0, problem: str = "") -> None:
        super().__init__(message)
        self.index, self.problem = index, problem


def over_noise(values: Array, quantity: str, source: Source, notes: Notes) -> Array:
    """Linear gains over noise from "gain", "gain_db" or "path_loss_db", if they can be that."""
    name, absolute = source.name, source.noise_dbm < _PHYSICAL_DBM

    def refuse(bad: Array, problem: str) -> None:
        if bad.any():
            index = int(bad.argmax())
            where = ",".join(str(i + 1) for i in np.unravel_index(index, bad.shape))
            message = (
                f"{name}({where}), counted from 1, is {values.flat[index]:g}, which {problem}."
            )
            raise BadGain(message, index, problem)

    if values.dtype.kind == "c":
        raise InputError(f"{name} is complex. Give large-scale gains, not channel samples.")
    refuse(np.isnan(values), "is not a number. For no link, give a gain of 0, or -Inf in dB")
    if quantity == "gain":
        refuse(values < 0, f"is negative, so it looks like dB. {source.instead('gain_db')}")
        with np.errstate(divide="ignore"):
            gain_db = 10 * np.log10(values)
    else:
        _check_decibels(values[np.isfinite(values)], source, notes)
        gain_db = -values if quantity == "path_loss_db" else values
        refuse(
            np.isfinite(gain_db) & (gain_db < -1000),
            "is beyond 1000 dB. Restore its decimal mark, or write an infinite loss for no link",
        )
    if quantity == "path_loss_db":
        problem = f"is no path loss in dB, such as 120. {source.instead('gain_db')} for gains"
    else:
        problem = (
            f"is no absolute gain, such as {'1e-12' if quantity == 'gain' else '-120'}. Set "
            "noise_dbm to 0 for gains over noise, or leave out a missing link. "
            f"{source.instead('path_loss_db')} for a path loss"
        )
    refuse(gain_db >= (0 if absolute else np.inf), problem)
    if quantity == "gain":
        return np.asarray(values / 10 ** (source.noise_dbm / 10))
    # Absurd values are left for Network to refuse.
    return np.asarray(10 ** (np.minimum(gain_db - source.noise_dbm, 1000) / 10))


def _check_decibels(values: Array, source: Source, notes: Notes) -> None:
    if not values.size or values.min() < 0 or values.max() == 0:
        return
    fix = f"so it looks linear. {source.instead('gain')}"
    if values.max() <= 1:
        fix += ", with noise_dbm the noise power if it is absolute" * (source.noise_dbm == 0)
        raise InputError(f"{source.name} lies between 0 and 1, {fix}.")
    if np.median(values) < values.max() / 100:
        notes.warn(f"{source.name} is never negative and spans decades, {fix}.")


def check_angles(name: str, degrees: Array, notes: Notes) -> None:
    if degrees.size >= 8 and 0 < abs(degrees).max() <= 2 * np.pi:
        notes.warn(f"{name} stays within 6.3 degrees. If it holds radians, read it as angle_rad.")


def check_snr(gain: Array, power: Array, labels: Labels, source: Source, notes: Notes) -> None:
    """Warn of SNRs that no real network has. `gain` is [bs, user] over noise, and `power` in mW."""
    snr = gain * power
    heard = snr.max(axis=0)[snr.any(axis=0)]
    if not len(heard):
        return
    typical, noise = float(np.median(10 * np.log10(heard))), source.noise_dbm
    start = f"The SNRs are implausible: a typical user's strongest link has {typical:.0f} dB."
    normalised = f"If {source.name} is already over noise, set noise_dbm to 0, not {noise:g}."
    if typical > HIGHEST_SNR_DB and noise < _PHYSICAL_DBM:
        fix = normalised
    elif typical < LOWEST_SNR_DB and noise >= _PHYSICAL_DBM:
        fix = f"{source.name} was taken to be over noise. If it is absolute, "
        fix += source.absolute
    elif not LOWEST_SNR_DB <= typical <= HIGHEST_SNR_DB:
        fix = f"Check the unit of {source.name}, that noise_dbm is in dBm, and powers in mW."
    elif snr.max() > 10 ** (max(HIGHEST_SNR_DB, typical + 30) / 10):
        bs, user = np.unravel_index(snr.argmax(), snr.shape)
        gain_db = 10 * np.log10(gain[bs, user]) + noise
        start = (
            f"The link from user {printable(labels.user[user])} to station "
            f"{printable(labels.bs[bs])} is implausible: {gain_db:.4g} dB gives an SNR of "
            f"{10 * np.log10(snr.max()):.0f} dB."
        )
        fix = "Check its decimal mark." + f" {normalised}" * (noise < _PHYSICAL_DBM)
    else:
        return
    notes.warn(f"{start} {fix}", topic="snr")
