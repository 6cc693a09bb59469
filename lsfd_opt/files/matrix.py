"""A matrix of numbers as text, with or without labels on its rows and columns."""

import itertools
from typing import Any

import numpy as np

from lsfd_opt import inputs
from lsfd_opt.errors import InputError
from lsfd_opt.files import names
from lsfd_opt.files.columns import HEADER_WITHIN
from lsfd_opt.files.rows import FRAME, Grid, Row, cell_text, number_in
from lsfd_opt.files.table import some_rows
from lsfd_opt.files.variables import Variables
from lsfd_opt.inputs import Array
from lsfd_opt.network.notes import Notes

_UNITS = ("db",)
_GAPS = ("", "-", "nan", "na", "n/a", "#n/a")
_SUMMARIES = ("total", "sum", "mean", "average")


def frame_matrix(frame: Any) -> Variables:
    values = inputs.numeric(FRAME, frame.to_numpy())
    rows, columns = (tuple(map(cell_text, axis)) for axis in (frame.index, frame.columns))
    return _variables(FRAME, values, (str(frame.index.name or ""), rows, columns))


def read_matrix(where: str, grids: list[Grid], notes: Notes) -> Variables:
    """Blank cells are NaN."""
    grid = max(grids, key=_fit)
    rows = [row for row in grid.rows() if any(row.cells) and not _is_comment(row)]
    if 0 < len(marked := [row.number for row in rows if row.marked]) < len(rows) - 1:
        notes.warn(f"Read {some_rows(marked)} as data. For a comment, put a space after the mark.")
    body = next((i for i, row in enumerate(rows) if _has_numbers(row)), len(rows))
    above, rows = [row.cells for row in rows[:body]], rows[body:]
    if not rows:
        raise InputError(f"{where} holds no matrix of numbers.")
    if len(rows) > 1 and len(rows[0].cells) > 1 and _is_count(rows[0].cells[1:], rows[0].cells[0]):
        above.append(rows.pop(0).cells)
    top = next((cells for cells in above[::-1] if len(set(cells) - {"", "-", "dB"}) > 1), [])
    width = max(
        i + 1 for cells in (top, *(r.cells for r in rows)) for i, x in enumerate(cells) if x
    )
    first = [row.cells[0] for row in rows]
    top = [""] * (0 < len(top) == width - 1) + top[:width]
    corner = top[0] if top else None
    words = [
        cell for cell in first if number_in(cell, _UNITS) is None and cell.lower() not in _GAPS
    ]
    worded = bool(words) and all(cell in words or cell.isdigit() for cell in first)
    labelled = worded or corner == "" or (len(rows) > 1 and width > 1 and _is_count(first))
    labelled |= corner is not None and names.parse(corner)[0] in ("bs", "ap", "user", "ue")
    values = np.array([_numbers(where, row, labelled, width) for row in rows])
    sides = tuple(first) * labelled, tuple(top[labelled:])
    if summary := [x for x in (*sides[0], *sides[1]) if names.parse(x)[0] in _SUMMARIES]:
        raise InputError(f"{where}: {summary[0]!r} is no station or user. Remove it.")
    whole = [side * all(side) for side in sides]
    return _variables(where, values, ((corner or "") * labelled, *whole))


def _variables(where: str, values: Array, labels: Any) -> Variables:
    return Variables(where, {"": values.shape}, lambda _: values, labels=labels)


def _fit(grid: Grid) -> tuple[int, bool]:
    """How many rows this split makes numbers. In a tie, commas are decimal marks."""
    top = [row.cells[1:HEADER_WITHIN] for row in itertools.islice(grid.rows(), HEADER_WITHIN)]
    values = [[number_in(cell, _UNITS) for cell in cells if cell] for cells in top]
    count = sum(bool(row) and None not in row for row in values)
    return count, bool(count) and grid.delimiter not in ", "


def _is_comment(row: Row) -> bool:
    """A mark before a number, a space or no numbers starts no label."""
    rest = row.cells[0][1:] if row.marked else ""
    return row.marked and (
        not rest[:1].strip() or not _has_numbers(row) or not (rest.isdigit() or rest[0].isalpha())
    )


def _has_numbers(row: Row) -> bool:
    return any(number_in(cell, _UNITS) is not None for cell in row.cells[len(row.cells) > 1 :])


def _is_count(cells: list[str], corner: str | None = None) -> bool:
    """Whether these are labels 0, 1, 2, ... or 1, 2, 3, ..., which no gains are."""
    if corner == "":
        return all(cell.isdigit() for cell in cells)
    cells = [corner, *cells] if corner and corner.isdigit() else cells
    counts = cells[0] in ("0", "1") and cells == [str(int(cells[0]) + i) for i in range(len(cells))]
    return counts and (not corner or corner.isdigit() or number_in(corner) is None)


def _numbers(where: str, row: Row, skip: int, width: int) -> list[float]:
    if len(row.cells) < width:
        raise InputError(
            f"{where}, row {row.number}: {len(row.cells)} cells, but others have {width}."
        )
    values = [number_in(cell, _UNITS) if cell else np.nan for cell in row.cells[skip:width]]
    if None in values:
        column = skip + values.index(None)
        raise InputError(
            f"{where}, row {row.number}, column {column + 1}: {row.cells[column][:40]!r} is not a "
            "number. Correct it, or leave it blank for no link."
        )
    return [value for value in values if value is not None]
