"""The settings of a network built from a user's data, with every gap filled and noted."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from lsfd_opt import inputs
from lsfd_opt.errors import InputError
from lsfd_opt.inputs import Array
from lsfd_opt.network.covariance import Covariance, ModelCovariance
from lsfd_opt.network.fields import (
    DEFAULTS,
    FADING_FIELDS,
    FILE_FIELDS,
    POWER_FIELDS,
    SPECS,
    Fields,
)
from lsfd_opt.network.notes import Notes

_ARRAYS = (*POWER_FIELDS, "station_power_mw", "serving")
_ASKED = {
    "antennas": "the antennas at each station",
    "noise_dbm": "the noise power, or 0 if the gains are over noise per mW",
}


class Settings:
    """A caller's options over the `stored` values over the defaults. No option may go unused."""

    def __init__(self, options: Mapping[str, Any], notes: Notes) -> None:
        for name in options:
            if name in SPECS and name not in FILE_FIELDS:
                raise InputError(f"{name} applies only to a random scenario. Leave it out.")
            inputs.choice("option", name, FILE_FIELDS)
        self.given, self.notes = dict(options), notes
        self.stored: dict[str, Any] = {}
        self._unused, self._defaults = set(options), list[str]()

    def has(self, name: str) -> bool:
        return self.given.get(name) is not None or self.stored.get(name) is not None

    def get(self, name: str) -> Any:
        self._unused.discard(name)
        value = self.given[name] if name in self.given else self.stored.get(name)
        if value is None and (name not in self.given or DEFAULTS[name] is None):
            value = DEFAULTS[name]
            if value is None:
                return None
            if name != "station_power_mw":  # The downlink's own result shows it.
                self._defaults.append(f"{name}={value}")
        return value if name in _ARRAYS else SPECS[name].clean(name, value)

    def require(self, *names: str) -> None:
        """A gain array is never combined with the paper's noise or antennas by default."""
        if missing := [name for name in names if not self.has(name)]:
            asked = "; and ".join(f"{n} (--{n.replace('_', '-')}), {_ASKED[n]}" for n in missing)
            raise InputError(f"Gains alone make no network. Give {asked}.")

    def links(self, gain: Array, angle_deg: Array | None, lacking: str) -> ModelCovariance:
        """Covariances from the fading model, or gain x I without angles."""
        if angle_deg is not None:
            return ModelCovariance(gain, angle_deg, self._model())
        model = Fields(antennas=self.get("antennas"), correlation=0)
        moot = sorted(self._unused & set(FADING_FIELDS))
        self._unused -= set(moot)
        unused = f", so {' and '.join(moot)} had no effect" if moot else ""
        if model.antennas > 1 or moot:
            self.notes.assume(f"{lacking}: fading is uncorrelated{unused}.")
        if model.antennas > 1 and self.has("rician_factor_db"):
            raise InputError("rician_factor_db needs each link's angle. Give the angles too.")
        return ModelCovariance(gain, np.zeros_like(gain), model)

    def line_of_sight(self, links: Covariance, los: Any) -> tuple[Covariance, Any, str]:
        """The scattered part, the line of sight or None, and its phase."""
        if los is None and isinstance(links, ModelCovariance) and self.has("rician_factor_db"):
            links, los = links.split(self.get("rician_factor_db"))
        if los is None and self.given.get("los_phase") is not None:
            raise InputError("los_phase has no effect without a line of sight. Leave it out.")
        return links, los, DEFAULTS["los_phase"] if los is None else self.get("los_phase")

    def close(self) -> None:
        """After the last step, every option must have been used."""
        if unused := [name for name in self._unused if self.given[name] is not None]:
            raise InputError(
                f"{min(unused)} has no effect, since the data settle it. Leave it out."
            )
        if self._defaults:
            self.notes.append(f"Defaults: {', '.join(dict.fromkeys(self._defaults))}.")

    def _model(self) -> Fields:
        values = {"fading": self.get("fading")}
        for name in FADING_FIELDS:
            only = SPECS[name].only
            if name != "fading" and (not only or values["fading"] in only[1] or name in self.given):
                values[name] = self.get(name)
        return Fields(**values)
