"""From the gains and index sets that a file holds to a Network, filling and noting the gaps."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np

from lsfd_opt import inputs
from lsfd_opt.errors import InputError
from lsfd_opt.files.reading import Notes
from lsfd_opt.inputs import Array
from lsfd_opt.network.covariance import FADING_FIELDS, Covariance, ModelCovariance
from lsfd_opt.network.fields import DEFAULTS, SPECS, Fields
from lsfd_opt.network.network import Network, assemble

POWER_FIELDS = ("pilot_power_mw", "max_power_mw")
FILE_FIELDS = (*FADING_FIELDS, "noise_dbm", *POWER_FIELDS, "coherence", "pilots")


class Settings:
    """A caller's options over a file's values over the defaults. No option may go unused."""

    def __init__(self, options: Mapping[str, Any], notes: Notes) -> None:
        for name in options:
            if name in SPECS and name not in FILE_FIELDS:
                raise InputError(f"{name} applies only to a random scenario. Leave it out.")
            inputs.choice("option", name, FILE_FIELDS)
        self.given, self.notes = dict(options), notes
        self._unused, self._defaults = set(options), list[str]()

    def get(self, name: str, stored: Any = None) -> Any:
        if name in self.given:
            self._unused.discard(name)
            value = self.given[name]
        elif stored is not None:
            value = stored
        else:
            value = DEFAULTS[name]
            if value is not None:
                self._defaults.append(f"{name}={value}")
        return value if name in POWER_FIELDS or value is None else SPECS[name].clean(name, value)

    def model(self, stored: Mapping[str, Any]) -> Fields:
        """The fading settings, for a file with angles."""
        fading = self.get("fading", stored.get("fading"))
        values = {"fading": fading}
        for name in FADING_FIELDS:
            only = SPECS[name].only
            if name != "fading" and (only is None or fading in only[1] or name in self.given):
                values[name] = self.get(name, stored.get(name))
        return Fields(**values)

    def uncorrelated(self, gain: Array, why: str, antennas: int | None = None) -> ModelCovariance:
        """Covariances gain x I, for a file without angles or matrices."""
        model = Fields(antennas=self.get("antennas", antennas), correlation=0)
        moot = sorted(self._unused & set(FADING_FIELDS))
        self._unused -= set(moot)
        unused = f", so {' and '.join(moot)} had no effect" if moot else ""
        self.notes.assume(f"{why}: fading is uncorrelated{unused}.")
        return ModelCovariance(gain, np.zeros_like(gain), model)

    def network(self, links: Covariance, stored: Mapping[str, Any], **index_sets: Any) -> Network:
        """Assemble the network. This is the last step, so every option must now be used."""
        names = (*POWER_FIELDS, "coherence", "pilots")
        values = {name: self.get(name, stored.get(name)) for name in names}
        if self._unused:
            raise InputError(
                f"{min(self._unused)} has no effect, since the file settles it. Leave it out."
            )
        network = assemble(links, **values, **index_sets)
        if self._defaults:
            self.notes.append(f"Defaults: {', '.join(self._defaults)}.")
        return dataclasses.replace(network, notes=tuple(self.notes))


def from_db(gain_db: Array) -> Array:
    """10^(dB / 10), where -inf is no link. Absurd values are left for Network to refuse."""
    return np.asarray(10 ** (np.minimum(gain_db, 1000) / 10))
