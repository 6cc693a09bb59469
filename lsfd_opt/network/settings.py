"""The settings of a network built from a user's data, with every gap filled and noted."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from lsfd_opt import inputs
from lsfd_opt.errors import InputError
from lsfd_opt.inputs import Array
from lsfd_opt.network.covariance import Covariance, ModelCovariance, uncorrelated_model
from lsfd_opt.network.fields import (
    DEFAULTS,
    FADING_FIELDS,
    FILE_FIELDS,
    POWER_FIELDS,
    SPECS,
    Fields,
)
from lsfd_opt.network.notes import Notes

# These may be arrays here, so they are checked later, when the network's size is known.
_ARRAY_FIELDS = (*POWER_FIELDS, "station_power_mw", "serving")
# How an error describes a required field.
_MEANINGS = {
    "antennas": "the antennas at each station",
    "noise_dbm": "the noise power, or 0 if the gains are over noise per mW",
}


class Settings:
    """Each field's value: the caller's, else the data's, else the default.

    Attributes:
        given: the caller's options. None of them may go unused.
        stored: the values that came with the data.
    """

    def __init__(self, options: Mapping[str, Any], notes: Notes) -> None:
        for name in options:
            if name in SPECS and name not in FILE_FIELDS:
                raise InputError(f"{name} applies only to a random scenario. Leave it out.")
            inputs.choice("option", name, FILE_FIELDS)
        self.given = dict(options)
        self.stored: dict[str, Any] = {}
        self.notes = notes
        self._unused = set(options)
        self._defaults_used: dict[str, Any] = {}

    def has(self, name: str) -> bool:
        """Whether the caller or the data gave a value."""
        return self.given.get(name) is not None or self.stored.get(name) is not None

    def get(self, name: str) -> Any:
        """The checked value, which now counts as used."""
        self._unused.discard(name)
        if name in self.given:
            value = self.given[name]
        elif self.stored.get(name) is not None:
            value = self.stored[name]
        else:
            value = self._use_default(name)
        left_out = value is None and DEFAULTS[name] is None
        if left_out or name in _ARRAY_FIELDS:
            return value
        return SPECS[name].clean(name, value)

    def require(self, *names: str) -> None:
        """A gain array is never combined with the paper's noise or antennas by default."""
        missing = []
        for name in names:
            if not self.has(name):
                flag = "--" + name.replace("_", "-")
                missing.append(f"{name} ({flag}), {_MEANINGS[name]}")
        if missing:
            raise InputError(f"These data alone make no network. Give {'; and '.join(missing)}.")

    def links(self, gain: Array, angle_deg: Array | None, lacking: str) -> ModelCovariance:
        """Covariances from the fading model, or gain I without angles.

        `lacking` opens the note that says so, as in "No angle_deg column".
        """
        if angle_deg is not None:
            return ModelCovariance(gain, angle_deg, self._fading_model())
        antennas = self.get("antennas")
        ignored = sorted(self._unused & set(FADING_FIELDS))
        self._unused -= set(ignored)
        if ignored and antennas == 1:
            self.notes.append(f"With one antenna, {' and '.join(ignored)} had no effect.")
        elif ignored:
            names = " and ".join(ignored)
            self.notes.assume(f"{lacking}: fading is uncorrelated, so {names} had no effect.")
        elif antennas > 1:
            self.notes.assume(f"{lacking}: fading is uncorrelated.")
        if antennas > 1 and self.has("rician_factor_db"):
            raise InputError("rician_factor_db needs each link's angle. Give the angles too.")
        return ModelCovariance(gain, np.zeros_like(gain), uncorrelated_model(antennas))

    def line_of_sight(self, links: Covariance, los: Any) -> tuple[Covariance, Any, str]:
        """The scattered part, the line of sight or None, and its phase."""
        if los is None and isinstance(links, ModelCovariance) and self.has("rician_factor_db"):
            links, los = links.split_line_of_sight(self.get("rician_factor_db"))
        if los is not None:
            return links, los, self.get("los_phase")
        if self.given.get("los_phase") is not None:
            raise InputError("los_phase has no effect without a line of sight. Leave it out.")
        return links, None, DEFAULTS["los_phase"]

    def check_all_used(self) -> None:
        """After the last `get`, refuse an option that nothing asked for."""
        unused = [name for name in self._unused if self.given[name] is not None]
        if unused:
            raise InputError(
                f"{min(unused)} has no effect, since the data settle it. Leave it out."
            )

    def note_defaults(self) -> None:
        """After the last `get`, note which defaults filled the gaps."""
        if self._defaults_used:
            listed = ", ".join(f"{name}={value}" for name, value in self._defaults_used.items())
            self.notes.append(f"Defaults: {listed}.")

    def _use_default(self, name: str) -> Any:
        default = DEFAULTS[name]
        # The stations' power needs no note, since the downlink's own result shows it.
        if default is not None and name != "station_power_mw":
            self._defaults_used[name] = default
        return default

    def _fading_model(self) -> Fields:
        fading = self.get("fading")
        values = {}
        for name in FADING_FIELDS:
            condition = SPECS[name].only
            has_effect = condition is None or fading in condition.values
            # An option without effect is passed on too, for Fields to refuse.
            if has_effect or name in self.given:
                values[name] = self.get(name)
        return Fields(**values)
