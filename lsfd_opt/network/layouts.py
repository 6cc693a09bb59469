"""Where stations and users stand, and wraparound. Points are complex numbers x + jy, in metres."""

import itertools
import math
from dataclasses import dataclass

import numpy as np

from lsfd_opt.errors import InputError
from lsfd_opt.inputs import Array
from lsfd_opt.network.fields import HEXAGONAL_RINGS, Fields, user_count

_SIXTH_TURN = np.exp(1j * np.pi / 3)
_NEAR = np.array(list(itertools.product((0, -1, 1), repeat=2)))
_PLACEMENT_ROUNDS = 200


@dataclass(frozen=True, eq=False)
class Layout:
    """Stations [bs]; the two periods of the wraparound, or none; a regular cell's corners."""

    stations: Array
    periods: Array
    corners: Array

    @property
    def shifts(self) -> Array:
        """Translations to the area's own place (first) and to the copies around it."""
        return np.asarray(_NEAR @ self.periods) if self.periods.size else np.zeros(1, complex)

    def offsets(self, points: Array) -> Array:
        """Vectors [bs, point] from each station's nearest image to each point."""
        direct: Array = points - self.stations[:, None]
        if not self.periods.size:
            return direct
        a, b = self.periods
        area = (a.conjugate() * b).imag
        direct = (
            direct
            - a * np.round((direct.conj() * b).imag / area)
            - b * np.round((a.conjugate() * direct).imag / area)
        )
        if (a.conjugate() * b).real == 0:  # Rounding alone is exact on a rectangle.
            return direct
        nearest = direct
        for shift in self.shifts[1:]:
            nearest = np.where(abs(direct - shift) < abs(nearest), direct - shift, nearest)
        return nearest

    def neighbours(self) -> list[tuple[int, int]]:
        """Pairs of stations with no third in or on the circle through both (the Gabriel graph).

        These are the cells that share a side on a square or a hexagonal grid.
        """
        from scipy.spatial import Delaunay, KDTree

        count = len(self.stations)
        images = (self.stations + self.shifts[:, None]).ravel()
        xy = np.column_stack([images.real, images.imag])
        if len(xy) <= 64:
            pairs = np.array(list(itertools.combinations(range(len(xy)), 2)), int).reshape(-1, 2)
        else:
            triangles = Delaunay(xy, qhull_options="QJ").simplices
            pairs = np.sort(triangles[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2))
        pairs = pairs[(pairs[:, 0] < count) & (pairs[:, 0] != pairs[:, 1] % count)]
        third = KDTree(xy).query(xy[pairs].mean(axis=1), k=3)[0][:, 2]
        radius = abs(images[pairs[:, 0]] - images[pairs[:, 1]]) / 2
        kept = np.sort(pairs[third > radius * (1 + 1e-9)] % count)
        return sorted({(a, b) for a, b in kept.tolist()})


def place_stations(scenario: Fields, rng: np.random.Generator | None = None) -> Layout:
    """The scenario's stations. Only a cell-free layout without stations_m needs `rng`."""
    spacing, side = scenario.station_spacing_m, scenario.side_m
    periods, corners = np.array([side, 1j * side]), np.zeros(0, complex)
    if scenario.layout == "square":
        rows = scenario.rows or math.isqrt(scenario.cells)
        columns = scenario.cells // rows
        row, column = np.divmod(np.arange(scenario.cells), columns)
        stations = spacing * (column + 0.5 + 1j * (row + 0.5))
        periods = spacing * np.array([columns, 1j * rows])
        corners = spacing / 2 * np.array([1 + 1j, -1 + 1j, -1 - 1j, 1 - 1j])
    elif scenario.layout == "hexagonal":
        rings = HEXAGONAL_RINGS[scenario.cells]
        around = [
            (ring + step * _SIXTH_TURN**2) * _SIXTH_TURN**turn
            for ring in range(1, rings + 1)
            for turn in range(6)
            for step in range(ring)
        ]
        stations = spacing * np.array([0j, *around])
        periods = spacing * (rings + 1 + rings * _SIXTH_TURN) * np.array([1, _SIXTH_TURN])
        corners = spacing / math.sqrt(3) * 1j * _SIXTH_TURN ** np.arange(6)
    elif scenario.stations_m is not None:
        stations = points_of(scenario.stations_m)
        if len(np.unique(stations)) < len(stations):
            raise InputError("stations_m lists a position twice. Give each station its own.")
    else:
        assert rng is not None
        stations = side * uniform_square(rng, scenario.cells)
    return Layout(stations, periods if scenario.wraparound else periods[:0], corners)


def points_of(pairs: tuple[tuple[float, float], ...]) -> Array:
    return np.array([complex(*pair) for pair in pairs])


def uniform_square(rng: np.random.Generator, count: int) -> Array:
    """Points [count] uniform on the unit square."""
    return rng.random(2 * count).view(complex)


def place_users(scenario: Fields, layout: Layout, rng: np.random.Generator) -> Array:
    """Users cell by cell, uniform over their cell beyond min_distance_m from its station.

    Cell-free users are uniform over the area, and given ones stay where they are.
    """
    if scenario.users_m:
        return points_of(scenario.users_m)
    if scenario.layout == "cell-free":
        return scenario.side_m * uniform_square(rng, user_count(scenario))
    per_cell, cells = scenario.users_per_cell, scenario.cells
    found: list[list[complex]] = [[] for _ in range(cells)]
    for _ in range(_PLACEMENT_ROUNDS):
        points, home = _candidates(scenario, layout, rng)
        for point, cell in zip(points.tolist(), home.tolist(), strict=True):
            found[cell].append(point)
        if min(map(len, found)) >= per_cell:
            return np.array([points[:per_cell] for points in found]).ravel()
    cramped = min(range(cells), key=lambda cell: len(found[cell]))
    raise InputError(
        f"Cell {cramped} has almost no room beyond min_distance_m={scenario.min_distance_m:g}. "
        "Lower that, or move the stations apart."
    )


def _candidates(scenario: Fields, layout: Layout, rng: np.random.Generator) -> tuple[Array, Array]:
    """Some uniform points that a user may take, and the cell of each."""
    count = scenario.cells * max(2 * scenario.users_per_cell, 16)
    unit = uniform_square(rng, count)
    if layout.corners.size:
        home = np.arange(count) % scenario.cells
        offset = abs(layout.corners[0]) * (2 * unit - 1 - 1j)
        sides = (layout.corners + np.roll(layout.corners, 1)) / 2
        keep = ((offset[:, None] / sides).real <= 1).all(axis=1)
        keep &= abs(offset) >= scenario.min_distance_m
        return (layout.stations[home] + offset)[keep], home[keep]
    points = scenario.side_m * unit
    distance = abs(layout.offsets(points))
    keep = distance.min(axis=0) >= scenario.min_distance_m
    return points[keep], distance.argmin(axis=0)[keep]
