"""The settings of a random network. Each is declared once, for keywords, flags and TOML keys."""

from __future__ import annotations

import dataclasses
import math
from dataclasses import dataclass
from typing import Any, Self

from lsfd_opt import inputs
from lsfd_opt.errors import InputError
from lsfd_opt.network.spec import Condition, Spec, declare

# The number of rings around the central cell, by the number of cells. Ring n holds 6 n cells.
_MOST_RINGS = 49
HEXAGONAL_RINGS = {3 * n * n + 3 * n + 1: n for n in range(_MOST_RINGS + 1)}
# The default for a hexagonal layout: the central cell and one ring.
_HEXAGONAL_CELLS = 7
# The default pilot length where no cells set it, as in the cell-free book's running example.
CELL_FREE_PILOTS = 10
# Far above any real transmitter, so that only a mistake is refused.
_MOST_POWER_MW = 1e15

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
    "rician_factor_db",
    "los_phase",
    "noise_dbm",
    *POWER_FIELDS,
    "station_power_mw",
    "coherence",
    "pilots",
    "serving",
)
# The three ways to say how many users there are.
USER_COUNTS = ("users", "users_per_cell", "users_m")
NEED_SHADOWING = ("shadowing_rule", "shadowing_decorrelation_m")
LOS_PHASES = ("fixed", "known", "unknown")

_GRIDS = ("square", "hexagonal")
_CELLULAR = (*_GRIDS, "positions")
_IRREGULAR = ("positions", "cell-free")

_IF_SQUARE = Condition("layout", ("square",))
_IF_GRID = Condition("layout", _GRIDS)
_IF_CELLULAR = Condition("layout", _CELLULAR)
_IF_IRREGULAR = Condition("layout", _IRREGULAR)
_IF_CELL_FREE = Condition("layout", ("cell-free",))
_IF_EXPONENTIAL = Condition("fading", ("exponential",))
_IF_SCATTERING = Condition("fading", ("local-scattering",))


@dataclass(frozen=True, kw_only=True)
class Fields:
    """A `Scenario`'s checked values, without its methods, for the code that it calls."""

    layout: str = declare(
        str, "where stations stand", default="square", options=(*_CELLULAR, "cell-free")
    )
    cells: int = declare(int, "base stations, 7 if hexagonal", default=4, low=1)
    rows: int | None = declare(
        int, "rows of a rectangular grid", default=None, low=1, only=_IF_SQUARE
    )
    users_per_cell: int = declare(int, "users for each station", default=5, low=1)
    users: int | None = declare(
        int, "users in all, in place of users_per_cell", default=None, low=1, only=_IF_CELL_FREE
    )
    antennas: int = declare(int, "antennas at each station", default=200, low=1)
    station_spacing_m: float = declare(
        float,
        "distance between neighbours",
        default=500.0,
        unit="m",
        low=1,
        high=1e6,
        only=_IF_GRID,
    )
    side_m: float = declare(
        float,
        "side of the square area",
        default=1000.0,
        unit="m",
        low=1,
        high=1e7,
        only=_IF_IRREGULAR,
    )
    stations_m: tuple[tuple[float, float], ...] | None = declare(
        tuple, "station positions inside the area", default=None, unit="m", only=_IF_IRREGULAR
    )
    users_m: tuple[tuple[float, float], ...] | None = declare(
        tuple, "user positions, the same in every drop", default=None, unit="m"
    )
    station_height_m: float = declare(
        float, "height of stations above users", default=0.0, unit="m", low=0, high=1e6
    )
    serving: str = declare(
        str,
        "who serves whom",
        default="user-centric",
        options=("user-centric", "all"),
        only=_IF_CELL_FREE,
    )
    wraparound: bool = declare(bool, "join opposite edges of the area", default=True)
    min_distance_m: float = declare(
        float, "least distance to a station", default=35.0, unit="m", low=0.01, high=1e6
    )
    path_loss: str = declare(
        str,
        "law of the path loss; three-slope is flatter and has no shadowing within 50 m",
        default="one-slope",
        options=("one-slope", "three-slope"),
    )
    gain_at_1km_db: float = declare(
        float, "median gain at 1 km", default=-148.1, unit="dB", low=-400, high=100
    )
    path_loss_exponent: float = declare(float, "path-loss exponent", default=3.76, low=0, high=10)
    shadowing_db: float = declare(
        float, "standard deviation of shadowing", default=7.0, unit="dB", low=0, high=40
    )
    shadowing_rule: str = declare(
        str,
        "how a user's home stays its strongest station: truncate the home link's shadowing, or "
        "redraw that of all its links",
        default="truncate",
        options=("truncate", "redraw"),
        only=_IF_CELLULAR,
    )
    shadowing_decorrelation_m: float = declare(
        float,
        "distance between users that halves their shadowing's correlation",
        default=0.0,
        unit="m",
        low=0,
        high=1e6,
    )
    fading: str = declare(
        str, "covariance model", default="exponential", options=("exponential", "local-scattering")
    )
    correlation: float = declare(
        float, "correlation of adjacent antennas", default=0.5, low=0, high=1, only=_IF_EXPONENTIAL
    )
    angular_law: str = declare(
        str,
        "law of the scatterers' angles",
        default="gaussian",
        options=("gaussian", "uniform", "laplace"),
        only=_IF_SCATTERING,
    )
    angular_spread_deg: float = declare(
        float,
        "standard deviation of those angles",
        default=10.0,
        unit="deg",
        low=0,
        high=180,
        only=_IF_SCATTERING,
    )
    elevation_spread_deg: float = declare(
        float,
        "the same in elevation",
        default=0.0,
        unit="deg",
        low=0,
        high=180,
        only=_IF_SCATTERING,
    )
    spacing_wavelengths: float = declare(
        float,
        "antenna spacing",
        default=0.5,
        unit="wavelengths",
        low=0.01,
        high=10,
        only=_IF_SCATTERING,
    )
    rician_factor_db: float | None = declare(
        float,
        "line of sight over scattered gain (default: Rayleigh)",
        default=None,
        unit="dB",
        low=-100,
        high=100,
    )
    los_phase: str = declare(str, "phase of the line of sight", default="fixed", options=LOS_PHASES)
    noise_dbm: float = declare(
        float, "noise power, noise figure included", default=-96.0, unit="dBm", low=-400, high=100
    )
    pilot_power_mw: float = declare(
        float, "each user's pilot power", default=200.0, unit="mW", low=0, high=_MOST_POWER_MW
    )
    max_power_mw: float = declare(
        float,
        "each user's limit on data power",
        default=200.0,
        unit="mW",
        low=0,
        high=_MOST_POWER_MW,
    )
    station_power_mw: float = declare(
        float,
        "each station's limit in the downlink",
        default=1000.0,
        unit="mW",
        low=0,
        high=_MOST_POWER_MW,
    )
    coherence: int = declare(
        int, "length of the coherence block", default=200, unit="symbols", low=2
    )
    pilots: int | None = declare(
        int,
        "pilot length (default: as many as the cells need; cell-free: 10)",
        default=None,
        unit="symbols",
        low=1,
    )
    pilot_reuse: int = declare(
        int, "groups of cells with separate pilots", default=1, low=1, only=_IF_CELLULAR
    )
    pilot_assignment: str = declare(
        str,
        "standard is by place in the cell, or greedy if cell-free; random draws each user's pilot",
        default="standard",
        options=("standard", "random"),
    )

    def __new__(cls, **values: Any) -> Self:
        # The generated __init__ would raise a bare TypeError for a misspelt name.
        for name in values:
            inputs.choice("scenario field", name, SPECS)
        instance = super().__new__(cls)
        # Only here can a default be told from a given value, so leave word for __post_init__.
        if "cells" not in values and str(values.get("layout")) == "hexagonal":
            vars(instance)["_default_cells"] = _HEXAGONAL_CELLS
        return instance

    def __post_init__(self) -> None:
        inputs.set_frozen(self, cells=vars(self).pop("_default_cells", self.cells))
        self._clean_values()
        self._check_effects()
        self._count_given_stations()
        self._check_positions()
        self._check_user_counts()
        self._check_grid()
        self._check_pilots()

    def _is_changed(self, name: str) -> bool:
        return bool(getattr(self, name) != DEFAULTS[name])

    def _clean_values(self) -> None:
        for name, spec in SPECS.items():
            value = getattr(self, name)
            left_out = value is None and DEFAULTS[name] is None
            if not left_out:
                inputs.set_frozen(self, **{name: spec.clean(name, value)})

    def _check_effects(self) -> None:
        """Refuse a changed field that the other fields leave without effect."""
        for name, spec in SPECS.items():
            if spec.only is None or not self._is_changed(name):
                continue
            other, allowed = spec.only
            if getattr(self, other) not in allowed:
                raise InputError(
                    f"{name} has no effect with {other} {getattr(self, other)!r}. "
                    f"Leave it out, or set {other} to {' or '.join(allowed)}."
                )
        if self._is_changed("los_phase") and self.rician_factor_db is None:
            raise InputError("los_phase has no effect without rician_factor_db. Give that too.")
        for name in NEED_SHADOWING:
            if self._is_changed(name) and not self.shadowing_db:
                raise InputError(f"{name} has no effect with shadowing_db=0. Leave it out.")
        if self.shadowing_rule == "redraw" and self.shadowing_decorrelation_m:
            raise InputError(
                "Redrawing one user's shadowing would undo shadowing_decorrelation_m. Set "
                "shadowing_rule to truncate."
            )

    def _count_given_stations(self) -> None:
        """Set `cells` from `stations_m`."""
        if self.stations_m is not None:
            count = len(self.stations_m)
            if self.cells not in (DEFAULTS["cells"], count):
                raise InputError(f"stations_m has {count} stations. Leave out cells={self.cells}.")
            inputs.set_frozen(self, cells=count)
        elif self.layout == "positions":
            raise InputError("layout 'positions' needs stations_m, a list of [x, y] in metres.")

    def _check_positions(self) -> None:
        if self.layout not in _IRREGULAR:
            return
        for name in ("stations_m", "users_m"):
            points = getattr(self, name) or ()
            if not all(0 <= x <= self.side_m and 0 <= y <= self.side_m for x, y in points):
                raise InputError(
                    f"{name} must lie between 0 and side_m = {self.side_m:g}. "
                    "Shift them, or raise side_m."
                )

    def _check_user_counts(self) -> None:
        given = [name for name in USER_COUNTS if self._is_changed(name)]
        if given == ["users", "users_m"] and self.users == len(self.users_m or ()):
            return  # The two agree.
        if len(given) > 1:
            raise InputError(f"Give {given[0]} or {given[1]}, not both.")

    def _check_grid(self) -> None:
        if self.rows is not None and self.cells % self.rows:
            raise InputError(f"cells={self.cells} do not fill rows={self.rows}. Give a divisor.")
        if self.layout == "square" and not self.rows and math.isqrt(self.cells) ** 2 != self.cells:
            raise InputError(
                f"cells={self.cells} is not a square number. Use 4, 9, 16, ..., or give rows "
                "for a rectangular grid."
            )
        if self.layout == "hexagonal" and self.cells not in HEXAGONAL_RINGS:
            raise InputError(f"cells={self.cells} is no hexagonal layout. Use 7, 19, 37, 61, ...")
        if self.layout in _GRIDS and self.min_distance_m >= self.station_spacing_m / 2:
            raise InputError("min_distance_m must be less than half of station_spacing_m.")

    def _check_pilots(self) -> None:
        if self.pilot_reuse > self.cells:
            raise InputError(f"pilot_reuse must be at most cells={self.cells}.")
        if self.pilot_assignment == "random" and self.pilot_reuse > 1:
            raise InputError("pilot_reuse has no effect with random pilots. Give pilots instead.")
        if self.layout in _CELLULAR and self.pilot_assignment == "standard":
            if self.users_m:
                return  # The fullest cell sets the length, and the drop checks it.
            needed = self.users_per_cell * self.pilot_reuse
            if pilot_length(self) < needed:
                raise InputError(
                    f"pilots must be at least users_per_cell x pilot_reuse = {needed}."
                )
        check_pilot_length(pilot_length(self), self.coherence)


SPECS: dict[str, Spec] = {
    field.name: field.metadata["spec"] for field in dataclasses.fields(Fields)
}
DEFAULTS: dict[str, Any] = {field.name: field.default for field in dataclasses.fields(Fields)}


def user_count(scenario: Fields) -> int:
    """The number of users, in whichever of the three ways it was given."""
    if scenario.users_m is not None:
        return len(scenario.users_m)
    if scenario.users is not None:
        return scenario.users
    return scenario.cells * scenario.users_per_cell


def pilot_length(scenario: Fields) -> int:
    """tau_p in symbols. The paper's is K, the users in a cell."""
    if scenario.pilots is not None:
        return scenario.pilots
    if scenario.layout == "cell-free":
        return min(CELL_FREE_PILOTS, user_count(scenario))
    return scenario.users_per_cell * scenario.pilot_reuse


def check_pilot_length(pilots: int, coherence: int) -> None:
    """Require tau_p < tau_c, so that some symbols are left for data."""
    if pilots >= coherence:
        raise InputError(
            f"{pilots} pilots fill the coherence block of {coherence} symbols. "
            "Raise coherence, or use fewer pilots."
        )
