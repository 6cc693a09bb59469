"""Which row of a table is its header, and which column holds what."""

import itertools
from collections.abc import Mapping
from typing import NamedTuple

from lsfd_opt.errors import InputError
from lsfd_opt.files import names
from lsfd_opt.files.tables.rows import Grid, Row, number_in
from lsfd_opt.network.notes import Notes

REQUIRED = ("user", "bs", "gain")
# The rows that are searched for a header. No title is longer.
HEADER_WITHIN = 100
# Of several columns for one role, that of the lowest rank is read.
_NAMED_IN_READ = 0
_OUR_SPELLING = 1
_OTHER_SPELLING = 2


class Header(NamedTuple):
    """`titles` include a row of units. `places` gives each quantity's column."""

    grid: Grid
    row: Row
    titles: list[str]
    last_row: int
    places: dict[str, int]

    @property
    def roles(self) -> set[str]:
        return set(map(names.role_of, self.places))

    @property
    def missing(self) -> list[str]:
        """The required roles that no column fills."""
        return [role for role in REQUIRED if role not in self.roles]

    @property
    def width(self) -> int:
        """The columns up to the last that has a title."""
        return self.row.span.stop


class _Candidate(NamedTuple):
    """A column that may hold a quantity."""

    rank: int
    quantity: str
    place: int


def find_header(where: str, grids: list[Grid], read: Mapping[str, str]) -> Header | None:
    """The first row that has the required columns, or else the closest with three titles."""
    closest = None
    best_score = (-1, False)
    for grid in grids:
        top = [row for row in itertools.islice(grid.rows(), HEADER_WITHIN) if any(row.cells)]
        for row, below in itertools.zip_longest(top, top[1:]):
            words = [cell for cell in row.filled if number_in(cell) is None]
            if len(words) < len(REQUIRED) and not read:
                continue
            header, clash = _as_header(grid, row, below, read)
            if not header.missing:
                if clash:
                    raise InputError(f"{where}, row {row.number}: {clash}.")
                return header
            fits_below = below is not None and len(below.cells) == len(row.cells) >= len(REQUIRED)
            score = (len(REQUIRED) - len(header.missing), fits_below)
            if score > best_score:
                closest = header
                best_score = score
    return closest


def _as_header(
    grid: Grid, row: Row, below: Row | None, read: Mapping[str, str]
) -> tuple[Header, str]:
    """The row as a header, with any row of units below it, and what speaks against it or ""."""
    titles = row.cells
    last_row = row.number
    if below is not None and _is_units(below.cells):
        titles = [
            f"{title} {below.cell(place)}" if _unit(below.cell(place)) else title
            for place, title in enumerate(row.cells)
        ]
        last_row = below.number
    candidates = _candidates(row.cells, titles, read)
    places, tie = _choose_places(candidates, titles, read)
    header = Header(grid=grid, row=row, titles=titles, last_row=last_row, places=places)
    return header, tie or _wrong_unit(candidates, titles)


def _unit(cell: str) -> str:
    """The unit that a cell such as (dB) holds, or ""."""
    if cell.strip("()[]°").lower() not in ("", *names.UNITS):
        return ""
    return names.parse(f"x {cell}").unit


def _is_units(cells: list[str]) -> bool:
    has_unit_of_gain = any(_unit(cell) in ("db", "dbm", "linear") for cell in cells)
    return has_unit_of_gain and all(number_in(cell, ("db",)) is None for cell in cells)


def _candidates(cells: list[str], titles: list[str], read: Mapping[str, str]) -> list[_Candidate]:
    """What each column may hold: what `read` asks of it, or else what its name says."""
    asked = {quantity: names.parse(name) for quantity, name in read.items() if name}
    candidates = []
    for place, (cell, title) in enumerate(zip(cells, titles, strict=True)):
        named = [quantity for quantity, name in asked.items() if name == names.parse(cell)]
        own = names.quantity_of(title) or names.quantity_of(cell)
        if named:
            candidates += [_Candidate(_NAMED_IN_READ, quantity, place) for quantity in named]
        elif own:
            rank = _OUR_SPELLING if names.is_exact(title, own) else _OTHER_SPELLING
            candidates.append(_Candidate(rank, own, place))
    return candidates


def _choose_places(
    candidates: list[_Candidate], titles: list[str], read: Mapping[str, str]
) -> tuple[dict[str, int], str]:
    """The best column for each role, and a sentence if two are equally good."""
    by_role: dict[str, list[_Candidate]] = {}
    for candidate in candidates:
        by_role.setdefault(names.role_of(candidate.quantity), []).append(candidate)
    asked_roles = set(map(names.role_of, read))
    places = {}
    tie = ""
    for role, rivals in by_role.items():
        best, *others = sorted(rivals)
        if role in asked_roles and best.rank != _NAMED_IN_READ:
            continue
        places[best.quantity] = best.place
        if others and others[0].rank == best.rank:
            tie = (
                f"two columns, {titles[best.place]!r} and {titles[others[0].place]!r}, could be "
                f"{role}. Remove one, or name the right one with --read"
            )
    return places, tie


def _wrong_unit(candidates: list[_Candidate], titles: list[str]) -> str:
    """A sentence on the last column whose title has another unit than its quantity, or ""."""
    for _, quantity, place in reversed(candidates):
        title = titles[place]
        unit = names.parse(title).unit
        wanted = names.unit_of(quantity)
        has_a_unit = quantity in names.GAINS or wanted != "linear"
        if has_a_unit and unit not in ("", wanted):
            fix = received_advice(title) or "Read it as the quantity with that unit"
            return f"{title!r} is in {unit}, which is not the unit of {quantity}. {fix}"
    return ""


def received_advice(title: str) -> str:
    """For a column of received powers, which no renaming makes gains."""
    stem = names.stem_of(title)
    is_power = names.parse(title).unit in ("dbm", "dbw")
    if stem == "received" or (is_power and stem in ("gain", "path_loss", None)):
        return (
            f"{title!r} looks like a received power, not a gain. Take the transmit power off it, "
            "with both in dBm, and save the difference as gain_db"
        )
    return ""


def mention_unread(header: Header, given: set[str], notes: Notes) -> None:
    """No column that looks like one of ours is dropped without a word."""
    taken = set(header.places.values())
    unread = [title for place, title in enumerate(header.titles) if title and place not in taken]
    for title in unread:
        role = names.resembles(title)
        if role in (None, "los") or role in header.roles | given:
            continue
        fix = names.how_to_read(title, names.quantities_for(role, title))
        fix = fix or f"Give {role} in that unit."
        notes.warn(f"The column {title!r} looks like {role}, but was not read. {fix}")
    if unread:
        notes.append(f"Ignored the columns {', '.join(map(repr, unread))}.")
