"""The Scenario: a recipe for random networks."""

from __future__ import annotations

import math
import textwrap
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from lsfd_opt import inputs
from lsfd_opt.errors import InputError
from lsfd_opt.network.fields import DEFAULTS, NEED_SHADOWING, SPECS, USER_COUNTS, Fields

if TYPE_CHECKING:
    from lsfd_opt.network.network import Network

# The noise of both books' running examples.
_THERMAL_NOISE_DBM_PER_HZ = -174
_BOOK_BANDWIDTH_HZ = 20e6
_BOOK_NOISE_FIGURE_DB = 7
_BOOK_NOISE_DBM = (
    _THERMAL_NOISE_DBM_PER_HZ + 10 * math.log10(_BOOK_BANDWIDTH_HZ) + _BOOK_NOISE_FIGURE_DB
)

PRESETS: dict[str, dict[str, Any]] = {
    "paper": {},
    # Demir, Bjornson and Sanguinetti, Foundations of User-Centric Cell-Free Massive MIMO.
    "cell-free-book": {
        "layout": "cell-free",
        "cells": 100,
        "users": 40,
        "antennas": 4,
        "station_height_m": 10,
        "min_distance_m": 0.01,
        "gain_at_1km_db": -30.5 - 3 * 36.7,  # -30.5 dB at 1 m, and 36.7 dB less per decade.
        "path_loss_exponent": 3.67,
        "shadowing_db": 4,
        "shadowing_decorrelation_m": 9,
        "fading": "local-scattering",
        "angular_spread_deg": 15,
        "elevation_spread_deg": 15,
        "noise_dbm": _BOOK_NOISE_DBM,
        "pilot_power_mw": 100,
        "max_power_mw": 100,
        "station_power_mw": 200,
        "pilots": 10,
    },
    # Bjornson, Hoydis and Sanguinetti, Massive MIMO Networks.
    "massive-mimo-book": {
        "cells": 16,
        "users_per_cell": 10,
        "antennas": 100,
        "station_spacing_m": 250,
        "shadowing_db": 10,
        "shadowing_rule": "redraw",
        "fading": "local-scattering",
        "noise_dbm": _BOOK_NOISE_DBM,
        "pilot_power_mw": 100,
        "max_power_mw": 100,
        "station_power_mw": 1000,
    },
    # Ngo, Ashikhmin, Yang, Larsson and Marzetta, Cell-Free Massive MIMO Versus Small Cells, with
    # independent shadowing.
    "three-slope": {
        "layout": "cell-free",
        "cells": 100,
        "users": 40,
        "antennas": 1,
        "serving": "all",
        "min_distance_m": 0.01,
        "path_loss": "three-slope",
        "gain_at_1km_db": -140.7151,
        "path_loss_exponent": 3.5,
        "shadowing_db": 8,
        "correlation": 0,
        "noise_dbm": -91.9647,
        "pilot_power_mw": 100,
        "max_power_mw": 100,
        "station_power_mw": 200,
        "pilots": 20,
        "pilot_assignment": "random",
    },
}


@dataclass(frozen=True, kw_only=True)
class Scenario(Fields):
    """A recipe for random networks. The defaults are the paper's.

    A link's gain in dB is gain_at_1km_db - 10 path_loss_exponent log10(distance / 1 km), plus
    Gaussian shadowing. A field that has no effect under the other settings is refused.
    """

    @classmethod
    def preset(cls, name: str, **fields: Any) -> Scenario:
        """A named scenario, with any fields changed.

        The names are "paper", "cell-free-book", "massive-mimo-book" and "three-slope".
        """
        preset = PRESETS[inputs.choice("preset", name, PRESETS)]
        overruled = _overruled_fields(preset, fields)
        kept = {field: value for field, value in preset.items() if field not in overruled}
        return cls(**(kept | fields))

    def drop(self, seed: int | np.random.Generator, *, index: int = 0) -> Network:
        """Draw one network. `drop(seed, index=i)` is drop i of a sweep with that seed.

        `seed` may also be a Generator, such as the one that `sweep` gives to your function.
        """
        from lsfd_opt.network import drops  # Keeps NetworkX and SciPy out of --help.

        index = inputs.integer("index", index)
        if not isinstance(seed, np.random.Generator):
            return drops.draw(self, drops.network_generator(inputs.integer("seed", seed), index))
        if index:
            raise InputError("index has no effect with a Generator. Leave it out.")
        return drops.draw(self, seed)


# Each field is described where it is declared. Python -OO leaves no docstring to add to.
Scenario.__doc__ = f"{Scenario.__doc__ or ''}\n    Args:\n" + "\n".join(
    textwrap.indent(spec.described(name), " " * 8) for name, spec in SPECS.items()
)


def _overruled_fields(preset: dict[str, Any], changes: dict[str, Any]) -> set[str]:
    """The fields that `changes` replace or leave without effect, which a preset must not set."""
    values = DEFAULTS | preset | changes
    overruled = set()
    for name, spec in SPECS.items():
        if spec.only is not None and values[spec.only.field] not in spec.only.values:
            overruled.add(name)
    if any(name in changes for name in USER_COUNTS):
        overruled.update(USER_COUNTS)
    if "stations_m" in changes:
        overruled.add("cells")
    if not values["shadowing_db"]:
        overruled.update(NEED_SHADOWING)
    return overruled
