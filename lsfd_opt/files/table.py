"""The rows under a table's header, without comments, as columns of text."""

import re
from dataclasses import dataclass

import numpy as np

from lsfd_opt.errors import InputError
from lsfd_opt.files import names
from lsfd_opt.files.columns import Header
from lsfd_opt.files.rows import MARKS, Row, number_in
from lsfd_opt.inputs import Array
from lsfd_opt.network.notes import Notes

_SUFFIXES = {"db": ("db",), "deg": ("deg", "\u00b0")}
_RULE = re.compile(r"[-=:+]*")


@dataclass(frozen=True)
class Table:
    """Each quantity's column, and each row's number as a spreadsheet counts it."""

    where: str
    columns: dict[str, list[str]]
    titles: dict[str, str]
    rows: list[int]

    def error(self, index: int, column: str, problem: str) -> InputError:
        value = self.columns[column][index]
        shown = repr(value[:40]) if value else "the empty cell"
        return InputError(
            f"{self.where}, row {self.rows[index]}, column {self.titles[column]}: "
            f"{shown} {problem}."
        )

    def numbers(self, column: str) -> Array:
        """The values, with NaN for a blank. The column's unit may follow each."""
        unit = names.parse(column)[1]
        values = np.full(len(self.rows), np.nan)
        for index, text in enumerate(self.columns[column]):
            value = number_in(text, _SUFFIXES.get(unit, (unit,))) if text else np.nan
            if value is None:
                raise self.error(index, column, "is not a number. Correct it, or delete the row")
            values[index] = value
        return values


def read_table(where: str, header: Header, notes: Notes) -> Table:
    titles, places, delimiter = header.row.cells, header.places, header.grid.delimiter
    width = max(place for place, cell in enumerate(titles) if cell) + 1
    bare = list(map(names.parse, titles))
    rows = [
        row
        for row in header.grid.rows()
        if row.number > header.last_row
        and not _RULE.fullmatch("".join(row.cells))
        and not (row.cells[1:2] == titles[1:2] and list(map(names.parse, row.cells)) == bare)
    ]
    plain = [row.cells for row in rows if not row.marked]
    if delimiter == " " and plain and all(x[0].isdigit() and len(x) == width + 1 for x in plain):
        # A printed DataFrame has an index that its header does not name.
        titles, width = ["", *titles], width + 1
        places = {name: place + 1 for name, place in places.items()}
    table = Table(where, {x: [] for x in places}, {x: titles[i] for x, i in places.items()}, [])
    for row in _without_comments(rows, places, notes):
        cells = row.cells
        # Decimal commas in a comma-separated file would shift every later column.
        spills = any(cells[len(titles) :]) or (delimiter == "," and any(cells[width:]))
        if (
            spills
            or len(cells) <= max(places.values())
            or (delimiter == " " and len(cells) < width)
        ):
            raise InputError(
                f"{where}, row {row.number}: {len(cells)} cells under {width} columns. Check for a "
                "cut-off row, a note under the table, or decimal commas without quotes."
            )
        table.rows.append(row.number)
        for name, place in places.items():
            table.columns[name].append(cells[place])
    if not table.rows:
        raise InputError(f"{where} has a header but no rows. Add a row for each link.")
    return table


def some_rows(numbers: list[int]) -> str:
    listed = ", ".join(map(str, numbers[:6])) + ", ..." * (len(numbers) > 6)
    return f"row{'s' * (len(numbers) > 1)} {listed}"


def _without_comments(rows: list[Row], places: dict[str, int], notes: Notes) -> list[Row]:
    """A marked row is a comment, unless it is a whole link and its mark can start a label."""
    gain = next(place for name, place in places.items() if name in names.GAINS)
    labelled = 0 in (places.get(name) for name in ("user", "bs", "cell", "pilot"))
    others = {row.cells[0] for row in rows if not row.marked}
    kept, skipped, labels = [], [], []
    for row in rows:
        first = row.cells[0]
        if not row.marked:
            if not first.startswith(MARKS) or any(row.cells[1:]):  # A spreadsheet quotes comments.
                kept.append(row)
        elif len(row.cells) > gain and number_in(row.cells[gain], ("db",)) is not None:
            rest = first.lstrip("".join(MARKS))
            if labelled and (not others or (rest[:1].strip() and rest not in others)):
                kept.append(row)
                labels.append(row)
            else:
                skipped.append(row.number)
    if skipped:
        other = "put its first label in quotes" if labelled else "remove its mark"
        notes.assume(f"Skipped {some_rows(skipped)} as comments. To read such a row, {other}.")
    if labels:
        (notes.warn if others else notes.assume)(
            f"Read {some_rows([row.number for row in labels])} as links, with labels such as "
            f"{labels[0].cells[0]!r}. To comment a row out, put a space after its mark."
        )
    return kept
