"""The Scenario: a recipe for random networks."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from lsfd_opt import inputs
from lsfd_opt.network.fields import DEFAULTS, SPECS, USER_COUNTS, Fields

if TYPE_CHECKING:
    from lsfd_opt.network.network import Network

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
        "gain_at_1km_db": -30.5 - 3 * 36.7,
        "path_loss_exponent": 3.67,
        "shadowing_db": 4,
        "shadowing_decorrelation_m": 9,
        "fading": "local-scattering",
        "angular_spread_deg": 15,
        "elevation_spread_deg": 15,
        "noise_dbm": -174 + 10 * math.log10(20e6) + 7,
        "pilot_power_mw": 100,
        "max_power_mw": 100,
        "station_power_mw": 200,
        "pilots": 10,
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
        """The scenario of the "paper" or of the "cell-free-book", with any fields changed."""
        values = PRESETS[inputs.choice("preset", name, PRESETS)]
        merged = DEFAULTS | values | fields
        # A change may leave some of the preset's own values without effect.
        moot = {
            k for k, spec in SPECS.items() if spec.only and merged[spec.only[0]] not in spec.only[1]
        }
        moot |= set(USER_COUNTS) if set(USER_COUNTS) & set(fields) else set()
        moot |= {"cells"} if "stations_m" in fields else set()
        moot |= {"shadowing_decorrelation_m"} if not merged["shadowing_db"] else set()
        return cls(**{k: value for k, value in values.items() if k not in moot} | fields)

    def drop(self, seed: int, *, index: int = 0) -> Network:
        """Draw one network. `drop(seed, index=i)` is drop i of a sweep with that seed."""
        from lsfd_opt.network.drops import draw  # Keeps NetworkX and SciPy out of --help.

        return draw(self, inputs.integer("seed", seed), inputs.integer("index", index))
