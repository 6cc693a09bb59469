"""Where stations and users stand, and wraparound. Points are complex numbers x + jy, in metres."""

import itertools
import math
from dataclasses import dataclass

import numpy as np

from lsfd_opt.errors import InputError
from lsfd_opt.inputs import Array
from lsfd_opt.network.fields import HEXAGONAL_RINGS, Fields, user_count
from lsfd_opt.network.topology import Pairs

_SIXTH_TURN = np.exp(1j * np.pi / 3)
# The area itself, (0, 0), and its eight surrounding copies, in multiples of the two periods.
_COPIES = np.array(list(itertools.product((0, -1, 1), repeat=2)))
# Up to this many points every pair is tested: a triangulation fails on very few.
_MOST_POINTS_FOR_ALL_PAIRS = 64
# A station that lies on a circle, as on a square grid, must not fall off it by rounding.
_CIRCLE_TOLERANCE = 1e-9

# Users are placed by rejection sampling, in rounds. Seeds depend on the size of a round, which is
# large enough that one usually suffices.
_CANDIDATES_PER_USER = 2
_FEWEST_CANDIDATES_PER_CELL = 16
# A cell that is still not full after this many rounds has almost no room.
_PLACEMENT_ROUNDS = 200


@dataclass(frozen=True, eq=False)
class Layout:
    """The stations and their area. With wraparound, a station has an image in each copy of it.

    Attributes:
        stations: their points [bs].
        periods: the two translations by which the area repeats. Empty without wraparound.
        corners: a cell's corners as seen from its station, anticlockwise. Empty unless the cells
            are squares or hexagons.
    """

    stations: Array
    periods: Array
    corners: Array

    @property
    def shifts(self) -> Array:
        """Translations to the area's own place (first) and to the copies around it."""
        if not self.periods.size:
            return np.zeros(1, complex)
        return np.asarray(_COPIES @ self.periods)

    def offsets(self, points: Array) -> Array:
        """Vectors [bs, point] from each station's nearest image to each point.

        A vector is z = s a + t b in the periods a and b, with s = (z x b) / (a x b) and
        t = (a x z) / (a x b). Taking away round(s) a + round(t) b leaves the shortest if a and b
        are perpendicular. Otherwise the shortest is in one of the surrounding copies.
        """
        z: Array = points - self.stations[:, None]
        if not self.periods.size:
            return z
        a, b = self.periods
        area = _cross(a, b)
        z = z - a * np.round(_cross(z, b) / area) - b * np.round(_cross(a, z) / area)
        perpendicular = (a.conjugate() * b).real == 0
        if perpendicular:
            return z
        shortest = z
        for shift in self.shifts[1:]:
            shortest = np.where(abs(z - shift) < abs(shortest), z - shift, shortest)
        return shortest

    def neighbours(self) -> Pairs:
        """Pairs of stations with no third in or on the circle through both (the Gabriel graph).

        These are the cells that share a side on a square or a hexagonal grid.
        """
        from scipy.spatial import KDTree

        stations = len(self.stations)
        # Image i belongs to station i % stations, and the stations themselves come first.
        images = (self.stations + self.shifts[:, None]).ravel()
        xy = np.column_stack([images.real, images.imag])

        pairs = _possible_neighbours(xy)
        starts_in_area = pairs[:, 0] < stations
        joins_two_stations = pairs[:, 0] != pairs[:, 1] % stations
        pairs = pairs[starts_in_area & joins_two_stations]

        # An empty circle has the pair as the two images nearest its centre, and the third outside.
        centre = xy[pairs].mean(axis=1)
        radius = abs(images[pairs[:, 0]] - images[pairs[:, 1]]) / 2
        nearest_distances, _ = KDTree(xy).query(centre, k=3)
        is_empty = nearest_distances[:, 2] > radius * (1 + _CIRCLE_TOLERANCE)
        neighbours = np.sort(pairs[is_empty] % stations)
        return sorted({(bs, other) for bs, other in neighbours.tolist()})


def _cross(u: Array, v: Array) -> Array:
    """The cross product u x v = Im(conj(u) v) of vectors in the plane."""
    return (u.conjugate() * v).imag


def _possible_neighbours(xy: Array) -> Array:
    """Index pairs [pair, 2], the lower first, that include the Gabriel graph of xy[point, 2]."""
    from scipy.spatial import Delaunay

    if len(xy) <= _MOST_POINTS_FOR_ALL_PAIRS:
        return np.array(list(itertools.combinations(range(len(xy)), 2)), int).reshape(-1, 2)
    # QJ joggles the points, since those of a grid lie on common lines and circles.
    triangles = Delaunay(xy, qhull_options="QJ").simplices
    sides = triangles[:, [[0, 1], [1, 2], [2, 0]]]
    return np.sort(sides.reshape(-1, 2))


def place_stations(scenario: Fields, rng: np.random.Generator | None = None) -> Layout:
    """The scenario's stations. Only a cell-free layout without stations_m needs `rng`."""
    if scenario.layout == "square":
        layout = _square_grid(scenario)
    elif scenario.layout == "hexagonal":
        layout = _hexagonal_grid(scenario)
    else:
        layout = _irregular_layout(scenario, rng)
    if scenario.wraparound:
        return layout
    return Layout(layout.stations, periods=np.zeros(0, complex), corners=layout.corners)


def _square_grid(scenario: Fields) -> Layout:
    """Stations at the centres of square cells, row by row from the origin."""
    spacing = scenario.station_spacing_m
    rows = scenario.rows or math.isqrt(scenario.cells)
    columns = scenario.cells // rows
    row, column = np.divmod(np.arange(scenario.cells), columns)
    return Layout(
        stations=spacing * (column + 0.5 + 1j * (row + 0.5)),
        periods=spacing * np.array([columns, 1j * rows]),
        corners=spacing / 2 * np.array([1 + 1j, -1 + 1j, -1 - 1j, 1 - 1j]),
    )


def _hexagonal_grid(scenario: Fields) -> Layout:
    """A station at the origin, and then ring after ring of them, each anticlockwise."""
    spacing = scenario.station_spacing_m
    rings = HEXAGONAL_RINGS[scenario.cells]
    points = [0j]
    for ring in range(1, rings + 1):
        # A ring's first side starts on the x axis and heads at 120 degrees. The others are turned.
        first_side = [ring + step * _SIXTH_TURN**2 for step in range(ring)]
        for turn in range(6):
            points += [point * _SIXTH_TURN**turn for point in first_side]
    to_next_copy = rings + 1 + rings * _SIXTH_TURN
    return Layout(
        stations=spacing * np.array(points),
        periods=spacing * to_next_copy * np.array([1, _SIXTH_TURN]),
        corners=spacing / math.sqrt(3) * 1j * _SIXTH_TURN ** np.arange(6),
    )


def _irregular_layout(scenario: Fields, rng: np.random.Generator | None) -> Layout:
    """The given stations, or else uniformly random ones, in a square area."""
    side = scenario.side_m
    if scenario.stations_m is not None:
        stations = points_of(scenario.stations_m)
        if len(np.unique(stations)) < len(stations):
            raise InputError("stations_m lists a position twice. Give each station its own.")
    else:
        assert rng is not None
        stations = side * _uniform_square(rng, scenario.cells)
    return Layout(stations, periods=np.array([side, 1j * side]), corners=np.zeros(0, complex))


def points_of(pairs: tuple[tuple[float, float], ...]) -> Array:
    """The points x + jy of (x, y) pairs."""
    return np.array([complex(x, y) for x, y in pairs])


def place_users(scenario: Fields, layout: Layout, rng: np.random.Generator) -> Array:
    """The users' points [user]: as given, uniform over a cell-free area, or cell by cell."""
    if scenario.users_m:
        return points_of(scenario.users_m)
    if scenario.layout == "cell-free":
        return scenario.side_m * _uniform_square(rng, user_count(scenario))
    return _fill_cells(scenario, layout, rng)


def _fill_cells(scenario: Fields, layout: Layout, rng: np.random.Generator) -> Array:
    """Users cell by cell, uniform over their cell beyond min_distance_m from its station."""
    wanted = scenario.users_per_cell
    candidates_per_cell = max(_CANDIDATES_PER_USER * wanted, _FEWEST_CANDIDATES_PER_CELL)
    accept = _accepted_in_regular_cells if layout.corners.size else _accepted_in_nearest_cells
    in_cell: list[list[complex]] = [[] for _ in range(scenario.cells)]
    for _ in range(_PLACEMENT_ROUNDS):
        candidates = _uniform_square(rng, scenario.cells * candidates_per_cell)
        points, home = accept(scenario, layout, candidates)
        for point, cell in zip(points.tolist(), home.tolist(), strict=True):
            in_cell[cell].append(point)
        if all(len(found) >= wanted for found in in_cell):
            return np.array([found[:wanted] for found in in_cell]).ravel()
    emptiest = min(range(scenario.cells), key=lambda cell: len(in_cell[cell]))
    raise InputError(
        f"Cell {emptiest} has almost no room beyond min_distance_m={scenario.min_distance_m:g}. "
        "Lower that, or move the stations apart."
    )


def _accepted_in_regular_cells(
    scenario: Fields, layout: Layout, candidates: Array
) -> tuple[Array, Array]:
    """The points that a user may take, and the cell of each, from candidates on the unit square.

    The cells take turns, and each stretches its candidate to a square around its station.
    """
    home = np.arange(len(candidates)) % scenario.cells
    cell_radius = abs(layout.corners[0])
    offset = cell_radius * (2 * candidates - 1 - 1j)
    # A point z is on the inner side of the edge with midpoint m if Re(z / m) <= 1.
    edge_midpoints = (layout.corners + np.roll(layout.corners, 1)) / 2
    inside = ((offset[:, None] / edge_midpoints).real <= 1).all(axis=1)
    accepted = inside & (abs(offset) >= scenario.min_distance_m)
    points = layout.stations[home] + offset
    return points[accepted], home[accepted]


def _accepted_in_nearest_cells(
    scenario: Fields, layout: Layout, candidates: Array
) -> tuple[Array, Array]:
    """The same where candidates are stretched over the whole area, and join the nearest station."""
    points = scenario.side_m * candidates
    distance_m = abs(layout.offsets(points))
    home = distance_m.argmin(axis=0)
    accepted = distance_m.min(axis=0) >= scenario.min_distance_m
    return points[accepted], home[accepted]


def _uniform_square(rng: np.random.Generator, count: int) -> Array:
    """Points [count] uniform on the unit square, drawn in the order x, y, x, y."""
    return rng.random(2 * count).view(complex)
