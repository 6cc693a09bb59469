"""The rows under a table's header, without comments and footer, as columns of text."""

import functools
import re
from dataclasses import dataclass

import numpy as np

from lsfd_opt.errors import InputError
from lsfd_opt.files import names
from lsfd_opt.files.tables.columns import Header
from lsfd_opt.files.tables.rows import (
    MARKS,
    Row,
    is_marked,
    is_missing,
    is_summary,
    mention_skipped,
    number_in,
    shown,
    some_rows,
)
from lsfd_opt.inputs import Array
from lsfd_opt.network.notes import Notes

_SUFFIXES = {"db": ("db",), "deg": ("deg", "\u00b0")}


@dataclass(frozen=True)
class Table:
    """Each quantity's column, and each row's number as a spreadsheet counts it."""

    where: str
    header: Header
    columns: dict[str, list[str]]
    rows: list[int]

    @functools.cached_property
    def quantities(self) -> dict[str, str]:
        """The quantity, and so the column, that fills each role."""
        return {names.role_of(quantity): quantity for quantity in self.columns}

    def title(self, column: str) -> str:
        return self.header.row.cells[self.header.places[column]]

    def error(self, index: int, column: str, problem: str) -> InputError:
        """An error that quotes the cell of this link and column, with its address."""
        place = self.header.places[column]
        address = self.header.grid.address(self.rows[index], place, self.title(column))
        return InputError(
            f"{self.where}, {address}: {shown(self.columns[column][index])} {problem}."
        )

    def numbers(self, column: str) -> Array:
        """The values, with NaN for a blank. The column's unit may follow each."""
        unit = names.parse(column).unit
        values = np.full(len(self.rows), np.nan)
        for index, text in enumerate(self.columns[column]):
            value = np.nan if is_missing(text) else number_in(text, _SUFFIXES.get(unit, (unit,)))
            if value is None:
                raise self.error(index, column, "is not a number. Correct it, or delete the row")
            values[index] = value
        return values


def read_table(where: str, header: Header, notes: Notes) -> Table:
    """The links under this header. Every line that is skipped and may matter gets a note."""
    lines = list(header.grid.rows())
    titles = [row for row in lines if row.number < header.row.number and not row.marked]
    mention_skipped(titles, "a title", notes)
    rows = [
        row
        for row in lines
        if row.number > header.last_row and not row.is_rule and not _repeats(header, row)
    ]
    header = _with_printed_index(header, rows)
    rows = _without_comments(rows, header.places, notes)
    rows = _without_footer(rows, header.places, notes)
    if not rows:
        raise InputError(f"{where} has a header but no rows. Add a row for each link.")
    for row in rows:
        _check_length(where, header, row)
    columns = {name: [row.cells[place] for row in rows] for name, place in header.places.items()}
    table = Table(where, header, columns, [row.number for row in rows])
    for index, row in enumerate(rows):
        for name, place in header.places.items():
            fault = row.fault(place)
            if fault:
                raise table.error(index, name, fault)
    return table


def _repeats(header: Header, row: Row) -> bool:
    """Whether the row is the header again, as where files were joined."""
    titles = header.row.cells
    if row.cells[1:2] != titles[1:2]:  # Quick, since nearly every row fails it.
        return False
    return list(map(names.parse, row.cells)) == list(map(names.parse, titles))


def _with_printed_index(header: Header, rows: list[Row]) -> Header:
    """A printed DataFrame has an index that its header does not name."""
    lines = [row.cells for row in rows if not row.marked]
    if header.grid.delimiter != " " or not lines:
        return header
    if not all(cells[0].isdigit() and len(cells) == header.width + 1 for cells in lines):
        return header
    return header._replace(
        row=header.row._replace(cells=["", *header.row.cells]),
        places={name: place + 1 for name, place in header.places.items()},
    )


def _check_length(where: str, header: Header, row: Row) -> None:
    delimiter = header.grid.delimiter
    # Decimal commas in a comma-separated file would shift every later column.
    longest = header.width if delimiter == "," else len(header.row.cells)
    shortest = header.width if delimiter == " " else max(header.places.values()) + 1
    if any(row.cells[longest:]) or len(row.cells) < shortest:
        raise InputError(
            f"{where}, row {row.number}: {len(row.cells)} cells under {header.width} columns. "
            "Check for a cut-off row, or decimal commas without quotes. If the row is a note, "
            "delete it or start it with '# '."
        )


def _gain_place(places: dict[str, int]) -> int:
    return next(place for name, place in places.items() if name in names.GAINS)


def _without_footer(rows: list[Row], places: dict[str, int], notes: Notes) -> list[Row]:
    """The footer is the lines at the end that have no part of a link: no gain, and no label.

    It may hold a line such as Total too, whose number is no link's gain.
    """
    gain = _gain_place(places)

    def is_total(row: Row) -> bool:
        ends = [row.cell(places["user"]), row.cell(places["bs"])]
        return is_summary(row.filled[0]) and all(is_summary(end) for end in ends if end)

    with_gain = [row for row in rows if number_in(row.cell(gain), ("db",)) is not None]
    links = [row for row in with_gain if not is_total(row)]
    users = {row.cell(places["user"]) for row in links} - {""}
    stations = {row.cell(places["bs"]) for row in links} - {""}

    def is_text(row: Row) -> bool:
        user = row.cell(places["user"])
        station = row.cell(places["bs"])
        if is_total(row):
            return True
        if user in users or station in stations:
            return False
        if len(set(row.filled)) == 1:  # It may still be a link with another delimiter.
            has_number = any(number_in(word) is not None for word in row.words)
            return not (has_number and stations & set(row.words))
        return not re.search(r"\d|^nan$", row.cell(gain).lower())

    end = len(rows)
    while links and rows[end - 1].number > links[-1].number and is_text(rows[end - 1]):
        end -= 1
    mention_skipped(rows[end:], "a footer", notes)
    return rows[:end]


def _without_comments(rows: list[Row], places: dict[str, int], notes: Notes) -> list[Row]:
    """A marked row is a comment, unless it is a whole link and its mark can start a label."""
    gain = _gain_place(places)
    starts_with_label = 0 in (places.get(name) for name in ("user", "bs", "cell", "pilot"))
    unmarked = {row.cells[0] for row in rows if not row.marked}
    kept = []
    skipped = []
    for row in rows:
        first = row.cells[0]
        if not row.marked:
            if not is_marked(first) or any(row.cells[1:]):  # A spreadsheet quotes comments.
                kept.append(row)
        elif number_in(row.cell(gain), ("db",)) is not None:
            rest = first.lstrip("".join(MARKS))
            is_new_label = rest[:1].strip() and rest not in unmarked
            if starts_with_label and (not unmarked or is_new_label):
                kept.append(row)
            else:
                skipped.append(row.number)
    if skipped:
        fix = "put its first label in quotes" if starts_with_label else "remove its mark"
        notes.assume(f"Skipped {some_rows(skipped)} as comments. To read such a row, {fix}.")
    _mention_marked_links(kept, are_all_marked=not unmarked, notes=notes)
    return kept


def _mention_marked_links(rows: list[Row], *, are_all_marked: bool, notes: Notes) -> None:
    """Among unmarked rows, a marked one may well be meant as a comment, so that is a warning."""
    marked = [row for row in rows if row.marked]
    if not marked:
        return
    text = (
        f"Read {some_rows([row.number for row in marked])} as links, with labels such as "
        f"{marked[0].cells[0]!r}. To comment a row out, put a space after its mark."
    )
    if are_all_marked:
        notes.assume(text)
    else:
        notes.warn(text)
