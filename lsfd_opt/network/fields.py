"""The settings of a random network. Each is declared once, for keywords, flags and TOML keys."""

from __future__ import annotations

import dataclasses
import math
from dataclasses import dataclass
from typing import Any, Self

from lsfd_opt import inputs
from lsfd_opt.errors import InputError

HEXAGONAL_RINGS = {3 * n * n + 3 * n + 1: n for n in range(50)}
FADING_FIELDS = (
    "antennas",
    "fading",
    "correlation",
    "angular_law",
    "angular_spread_deg",
    "elevation_spread_deg",
    "spacing_wavelengths",
)
POWER_FIELDS = ("pilot_power_mw", "max_power_mw")
# Those that also apply to a network built from a user's data.
FILE_FIELDS = (
    *FADING_FIELDS,
    *("rician_factor_db", "los_phase", "noise_dbm", *POWER_FIELDS, "station_power_mw"),
    *("coherence", "pilots", "serving"),
)
USER_COUNTS = ("users", "users_per_cell", "users_m")
_CELLULAR = ("square", "hexagonal", "positions")
_IRREGULAR = ("positions", "cell-free")
LOS_PHASES = ("fixed", "known", "unknown")
_SCATTERING = ("fading", ("local-scattering",))


@dataclass(frozen=True)
class Spec:
    """A field's type, meaning, unit and range; `only` names the settings under which it acts."""

    kind: type
    help: str
    unit: str = ""
    low: float = -math.inf
    high: float = math.inf
    options: tuple[str, ...] = ()
    only: tuple[str, tuple[str, ...]] | None = None

    def clean(self, name: str, value: Any) -> Any:
        if self.kind is str:
            return inputs.choice(name, value, self.options)
        if self.kind is bool:
            return inputs.flag(name, value)
        if self.kind is tuple:
            points = inputs.finite(name, value)
            if points.ndim != 2 or points.shape[1] != 2 or not len(points):
                raise InputError(f"{name} must be a list of [x, y] pairs in metres.")
            return tuple((x, y) for x, y in points.tolist())
        check = inputs.integer if self.kind is int else inputs.number
        return check(name, value, self.low, self.high)


def _field(default: Any, *spec: Any, **more: Any) -> Any:
    return dataclasses.field(default=default, metadata={"spec": Spec(*spec, **more)})


@dataclass(frozen=True, kw_only=True)
class Fields:
    """A `Scenario`'s checked values, without its methods, for the code that it calls."""

    layout: str = _field("square", str, "where stations stand", options=(*_CELLULAR, "cell-free"))
    cells: int = _field(4, int, "base stations, 7 if hexagonal", low=1)
    rows: int | None = _field(
        None, int, "rows of a rectangular grid", low=1, only=("layout", ("square",))
    )
    users_per_cell: int = _field(5, int, "users for each station", low=1)
    users: int | None = _field(
        None,
        int,
        "users in all, in place of users_per_cell",
        low=1,
        only=("layout", ("cell-free",)),
    )
    antennas: int = _field(200, int, "antennas at each station", low=1)
    station_spacing_m: float = _field(
        500.0, float, "distance between neighbours", "m", 1, 1e6, only=("layout", _CELLULAR[:2])
    )
    side_m: float = _field(
        1000.0, float, "side of the square area", "m", 1, 1e7, only=("layout", _IRREGULAR)
    )
    stations_m: tuple[tuple[float, float], ...] | None = _field(
        None, tuple, "station positions inside the area", "m", only=("layout", _IRREGULAR)
    )
    users_m: tuple[tuple[float, float], ...] | None = _field(
        None, tuple, "user positions, the same in every drop", "m"
    )
    station_height_m: float = _field(0.0, float, "height of stations above users", "m", 0, 1e6)
    serving: str = _field(
        "user-centric",
        str,
        "who serves whom",
        options=("user-centric", "all"),
        only=("layout", ("cell-free",)),
    )
    wraparound: bool = _field(True, bool, "join opposite edges of the area")
    min_distance_m: float = _field(35.0, float, "least distance to a station", "m", 0.01, 1e6)
    gain_at_1km_db: float = _field(-148.1, float, "median gain at 1 km", "dB", -400, 100)
    path_loss_exponent: float = _field(3.76, float, "path-loss exponent", low=0, high=10)
    shadowing_db: float = _field(7.0, float, "standard deviation of shadowing", "dB", 0, 40)
    shadowing_decorrelation_m: float = _field(
        0.0, float, "distance between users that halves their shadowing's correlation", "m", 0, 1e6
    )
    fading: str = _field(
        "exponential", str, "covariance model", options=("exponential", "local-scattering")
    )
    correlation: float = _field(
        0.5, float, "correlation of adjacent antennas", "", 0, 1, only=("fading", ("exponential",))
    )
    angular_law: str = _field(
        "gaussian",
        str,
        "law of the scatterers' angles",
        options=("gaussian", "uniform", "laplace"),
        only=_SCATTERING,
    )
    angular_spread_deg: float = _field(
        10.0, float, "standard deviation of those angles", "deg", 0, 180, only=_SCATTERING
    )
    elevation_spread_deg: float = _field(
        0.0, float, "the same in elevation", "deg", 0, 180, only=_SCATTERING
    )
    spacing_wavelengths: float = _field(
        0.5, float, "antenna spacing", "wavelengths", 0.01, 10, only=_SCATTERING
    )
    rician_factor_db: float | None = _field(
        None, float, "line of sight over scattered gain (default: Rayleigh)", "dB", -100, 100
    )
    los_phase: str = _field("fixed", str, "phase of the line of sight", options=LOS_PHASES)
    noise_dbm: float = _field(-96.0, float, "noise power, noise figure included", "dBm", -400, 100)
    pilot_power_mw: float = _field(200.0, float, "each user's pilot power", "mW", 0, 1e15)
    max_power_mw: float = _field(200.0, float, "each user's limit on data power", "mW", 0, 1e15)
    station_power_mw: float = _field(
        1000.0, float, "each station's limit in the downlink", "mW", 0, 1e15
    )
    coherence: int = _field(200, int, "length of the coherence block", "symbols", 2)
    pilots: int | None = _field(
        None, int, "pilot length (default: as many as the cells need; cell-free: 10)", "symbols", 1
    )
    pilot_reuse: int = _field(
        1, int, "groups of cells with separate pilots", low=1, only=("layout", _CELLULAR)
    )

    def __new__(cls, **values: Any) -> Self:
        # The generated __init__ would raise a bare TypeError for a misspelt name.
        for name in values:
            inputs.choice("scenario field", name, SPECS)
        instance = super().__new__(cls)
        if "cells" not in values and str(values.get("layout")) == "hexagonal":
            vars(instance)["_cells"] = 7  # Only here is a default told from a given value.
        return instance

    def __post_init__(self) -> None:
        inputs.settle(self, cells=vars(self).pop("_cells", self.cells))
        for name, spec in SPECS.items():
            value = getattr(self, name)
            if value is not None or DEFAULTS[name] is not None:
                inputs.settle(self, **{name: spec.clean(name, value)})
        for name, spec in SPECS.items():
            changed = getattr(self, name) != DEFAULTS[name]
            if changed and spec.only and getattr(self, spec.only[0]) not in spec.only[1]:
                raise InputError(
                    f"{name} has no effect with {spec.only[0]} {getattr(self, spec.only[0])!r}. "
                    f"Leave it out, or set {spec.only[0]} to {' or '.join(spec.only[1])}."
                )
        if self.los_phase != DEFAULTS["los_phase"] and self.rician_factor_db is None:
            raise InputError("los_phase has no effect without rician_factor_db. Give that too.")
        if self.shadowing_decorrelation_m and not self.shadowing_db:
            raise InputError("shadowing_decorrelation_m has no effect with shadowing_db=0.")
        self._check_layout()
        self._check_pilots()

    def _check_layout(self) -> None:
        if self.stations_m is not None:
            count = len(self.stations_m)
            if self.cells not in (DEFAULTS["cells"], count):
                raise InputError(f"stations_m has {count} stations. Leave out cells={self.cells}.")
            inputs.settle(self, cells=count)
        elif self.layout == "positions":
            raise InputError("layout 'positions' needs stations_m, a list of [x, y] in metres.")
        for name in ("stations_m", "users_m") if self.layout in _IRREGULAR else ():
            if any(not 0 <= x <= self.side_m for point in getattr(self, name) or () for x in point):
                raise InputError(
                    f"{name} must lie between 0 and side_m = {self.side_m:g}. "
                    "Shift them, or raise side_m."
                )
        counts = [name for name in USER_COUNTS if getattr(self, name) != DEFAULTS[name]]
        if len(counts) > 1 and not (len(counts) == 2 and self.users == len(self.users_m or ())):
            raise InputError(f"Give {counts[0]} or {counts[1]}, not both.")
        if self.rows is not None and self.cells % self.rows:
            raise InputError(f"cells={self.cells} do not fill rows={self.rows}. Give a divisor.")
        if self.layout == "square" and not self.rows and math.isqrt(self.cells) ** 2 != self.cells:
            raise InputError(
                f"cells={self.cells} is not a square number. Use 4, 9, 16, ..., or give rows "
                "for a rectangular grid."
            )
        if self.layout == "hexagonal" and self.cells not in HEXAGONAL_RINGS:
            raise InputError(f"cells={self.cells} is no hexagonal layout. Use 7, 19, 37, 61, ...")
        if self.layout not in _IRREGULAR and self.min_distance_m >= self.station_spacing_m / 2:
            raise InputError("min_distance_m must be less than half of station_spacing_m.")

    def _check_pilots(self) -> None:
        needed = self.users_per_cell * self.pilot_reuse
        if self.pilot_reuse > self.cells:
            raise InputError(f"pilot_reuse must be at most cells={self.cells}.")
        if self.layout != "cell-free" and self.users_m:
            return  # The fullest cell sets the length, and the drop checks it.
        if self.layout != "cell-free" and pilot_length(self) < needed:
            raise InputError(f"pilots must be at least users_per_cell x pilot_reuse = {needed}.")
        check_pilot_length(pilot_length(self), self.coherence)


SPECS: dict[str, Spec] = {f.name: f.metadata["spec"] for f in dataclasses.fields(Fields)}
DEFAULTS: dict[str, Any] = {f.name: f.default for f in dataclasses.fields(Fields)}


def user_count(scenario: Fields) -> int:
    return len(scenario.users_m or ()) or scenario.users or scenario.cells * scenario.users_per_cell


def pilot_length(scenario: Fields) -> int:
    if scenario.layout == "cell-free":
        return scenario.pilots or min(10, user_count(scenario))
    return scenario.pilots or scenario.users_per_cell * scenario.pilot_reuse


def check_pilot_length(pilots: int, coherence: int) -> None:
    if pilots >= coherence:
        raise InputError(
            f"{pilots} pilots fill the coherence block of {coherence} symbols. "
            "Raise coherence, or use fewer pilots."
        )
