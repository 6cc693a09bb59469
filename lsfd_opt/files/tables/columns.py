"""Which row of a table is its header, and which column holds what."""

import itertools
from collections.abc import Mapping
from typing import NamedTuple

from lsfd_opt.errors import InputError
from lsfd_opt.files import names
from lsfd_opt.files.tables.rows import Grid, Row, number_in
from lsfd_opt.network.notes import Notes

REQUIRED = ("user", "bs", "gain")
HEADER_WITHIN = 100


class Header(NamedTuple):
    """`titles` include a row of units. `places` gives each quantity's column."""

    grid: Grid
    row: Row
    titles: list[str]
    last_row: int
    places: dict[str, int]

    @property
    def roles(self) -> set[str]:
        return {names.ROLES.get(quantity, quantity) for quantity in self.places}

    @property
    def width(self) -> int:
        """The columns up to the last that has a title."""
        return max(place for place, cell in enumerate(self.row.cells) if cell) + 1


def find_header(where: str, grids: list[Grid], read: Mapping[str, str]) -> Header | None:
    """The first row that has the required columns, or else the closest with three titles."""
    closest, most = None, (-1, False)
    for grid in grids:
        top = [row for row in itertools.islice(grid.rows(), HEADER_WITHIN) if any(row.cells)]
        for row, below in itertools.zip_longest(top, top[1:]):
            if sum(bool(cell) and number_in(cell) is None for cell in row.cells) < 3 and not read:
                continue
            titles, last = row.cells, row.number
            if below is not None and _is_units(below.cells):
                pairs = itertools.zip_longest(titles, below.cells[: len(titles)], fillvalue="")
                titles = [f"{a} {b}" if _unit(b) else a for a, b in pairs]
                last = below.number
            places, clash = _places(row.cells, titles, read)
            header = Header(grid, row, titles, last, places)
            found = len(header.roles & set(REQUIRED))
            if found == len(REQUIRED):
                if clash:
                    raise InputError(f"{where}, row {row.number}: {clash}.")
                return header
            fits = below is not None and len(below.cells) == len(titles) > 2
            if (found, fits) > most:
                closest, most = header, (found, fits)
    return closest


def _unit(cell: str) -> str:
    return names.parse(f"x {cell}")[1] if cell.strip("()[]°").lower() in ("", *names.UNITS) else ""


def _is_units(cells: list[str]) -> bool:
    decibels = any(_unit(cell) in ("db", "dbm", "linear") for cell in cells)
    return decibels and all(number_in(cell, ("db",)) is None for cell in cells)


def _places(
    bare: list[str], titles: list[str], read: Mapping[str, str]
) -> tuple[dict[str, int], str]:
    """Named columns come first, then our own spellings, then the others. Also says any clash."""
    offers: dict[str, list[tuple[int, str, int]]] = {}
    clash = ""
    for place, (cell, title) in enumerate(zip(bare, titles, strict=True)):
        asked = [q for q, name in read.items() if name and names.parse(name) == names.parse(cell)]
        own = names.quantity_of(title) or names.quantity_of(cell)
        for quantity in asked or ([own] if own else []):
            rank = 0 if asked else 1 if names.is_exact(title, quantity) else 2
            offers.setdefault(names.ROLES.get(quantity, quantity), []).append(
                (rank, quantity, place)
            )
            unit, wanted = names.parse(title)[1], names.parse(quantity)[1] or "linear"
            if unit and unit != wanted and (quantity in names.GAINS or wanted != "linear"):
                clash = f"{title!r} is in {unit}, which is not the unit of {quantity}. "
                clash += received_advice(title) or "Read it as the quantity with that unit"
    places = {}
    for role, offered in offers.items():
        (rank, quantity, place), *others = sorted(offered)
        if rank and any(names.ROLES[q] == role for q in read):
            continue
        places[quantity] = place
        if others and others[0][0] == rank:
            clash = (
                f"two columns, {titles[place]!r} and {titles[others[0][2]]!r}, could be {role}. "
                "Remove one, or name the right one with --read"
            )
    return places, clash


def received_advice(title: str) -> str:
    """For a column of received powers, which no renaming makes gains."""
    stem, unit = names.stem_of(title), names.parse(title)[1]
    if stem == "received" or (unit in ("dbm", "dbw") and stem in ("gain", "path_loss", None)):
        return (
            f"{title!r} looks like a received power, not a gain. Take the transmit power in dBm "
            "off it, and save the difference as gain_db"
        )
    return ""


def mention_unread(header: Header, given: set[str], notes: Notes) -> None:
    """No column that looks like one of ours is dropped without a word."""
    unread = [t for i, t in enumerate(header.titles) if t and i not in header.places.values()]
    for title in unread:
        role = names.resembles(title)
        if role is not None and role not in header.roles | given:
            fits = names.quantities_for(role, title)
            how = " or ".join(f"--read {quantity}={title!r}" for quantity in fits)
            notes.warn(
                f"The column {title!r} looks like {role}, but was not read. "
                + (f"To use it, add {how}." if how else f"Give {role} in that unit.")
            )
    if unread:
        notes.append(f"Ignored the columns {', '.join(map(repr, unread))}.")
