"""A sheet of an .xlsx workbook as it looks. Formulas give their stored values.

openpyxl opens the workbook, and the cells are read here. Its own streaming reader drops merged
cells and hidden rows, and warns about styles, charts and print areas, which do not matter to us.
"""

import itertools
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO, Any, NamedTuple

from openpyxl.cell.text import Text
from openpyxl.reader.excel import ExcelReader
from openpyxl.styles.stylesheet import Stylesheet
from openpyxl.utils import coordinate_to_tuple, get_column_letter
from openpyxl.utils.datetime import from_excel, from_ISO8601
from openpyxl.worksheet.cell_range import CellRange
from openpyxl.xml.constants import ARC_STYLE
from openpyxl.xml.functions import fromstring, iterparse, localname

from lsfd_opt import inputs, memory
from lsfd_opt.errors import InputError
from lsfd_opt.files.reading import opening
from lsfd_opt.files.tables.rows import Grid, Row, cell_text, is_marked, some_rows
from lsfd_opt.network.notes import Notes

# One stray cell far from the others would make a grid that exhausts the memory.
_MOST_CELLS = 2e7
# The parsed XML, and the cells' texts.
_BYTES_PER_XML_BYTE = 20


class _Book(NamedTuple):
    """openpyxl's reader, the sheets by name, and the styles that show a number as a date."""

    reader: Any
    pages: dict[str, Any]
    date_styles: set[int]


@dataclass
class _Sheet:
    """Rows and columns count from 1, and `cells` has only those that hold something."""

    cells: dict[tuple[int, int], str] = field(default_factory=dict)
    uncomputed: set[tuple[int, int]] = field(default_factory=set)
    merged: list[Any] = field(default_factory=list)
    hidden_rows: set[int] = field(default_factory=set)
    hidden_columns: list[range] = field(default_factory=list)


def sheet_grid(path: Path, name: str | None, notes: Notes) -> Grid:
    """The sheet with this name, or else the only visible one with data."""
    with opening(path, "an Excel workbook"), path.open("rb") as stream:
        size = sum(member.file_size for member in zipfile.ZipFile(stream).infolist())
        memory.require(_BYTES_PER_XML_BYTE * size, f"Reading {path}", "Save the table as .csv")
        book = _open_book(stream)
        if name is None:
            sheet = _only_sheet(path, book, notes)
        else:
            sheet = _read_sheet(book, inputs.choice("sheet", name, book.pages))
    hidden = sorted(sheet.hidden_rows & {row for row, _ in sheet.cells})
    if hidden:
        notes.assume(f"Read the hidden {some_rows(hidden)} too. To leave a row out, delete it.")
    used = sorted({column for _, column in sheet.cells})
    letters = [get_column_letter(x) for x in used if any(x in run for run in sheet.hidden_columns)]
    if letters:
        notes.assume(f"Read the hidden columns too: {', '.join(letters)}. Delete any that are old.")
    return _grid(path, sheet)


def _open_book(stream: IO[bytes]) -> _Book:
    reader = ExcelReader(stream, read_only=True, data_only=True, keep_links=False)
    reader.read_manifest()
    reader.read_strings()
    reader.read_workbook()
    pages = {}
    for page in reader.parser.sheets:
        link = reader.parser.rels[page.id] if page.id else None
        if link is not None and link.target in reader.valid_files and "chartsheet" not in link.Type:
            pages[page.name] = page
    date_styles = set()
    if ARC_STYLE in reader.valid_files:
        date_styles = Stylesheet.from_tree(fromstring(reader.archive.read(ARC_STYLE))).date_formats
    return _Book(reader, pages, date_styles)


def _only_sheet(path: Path, book: _Book, notes: Notes) -> _Sheet:
    sheets = {name: _read_sheet(book, name) for name in book.pages}
    filled = [name for name, sheet in sheets.items() if sheet.cells]
    visible = [name for name in filled if book.pages[name].state == "visible"]
    choices = visible or filled
    if len(choices) > 1:
        listed = ", ".join(map(repr, choices))
        raise InputError(f"{path} has the sheets {listed}. Name one as sheet (--sheet).")
    if len(filled) > 1:
        notes.append(f"Read the sheet {choices[0]!r}, since the others with data are hidden.")
    return sheets[choices[0]] if choices else _Sheet()


def _read_sheet(book: _Book, name: str) -> _Sheet:
    sheet = _Sheet()
    row = 0
    with book.reader.archive.open(book.reader.parser.rels[book.pages[name].id].target) as xml:
        for _, element in iterparse(xml):
            if localname(element) == "mergeCell":
                sheet.merged.append(CellRange(element.get("ref")))
            elif localname(element) == "col" and element.get("hidden") in ("1", "true"):
                first, last = int(element.get("min")), int(element.get("max"))
                sheet.hidden_columns.append(range(first, last + 1))
            elif localname(element) == "row":
                row = int(float(element.get("r", row + 1)))
                _add_row(book, sheet, row, element)
                element.clear()
    return sheet


def _add_row(book: _Book, sheet: _Sheet, row: int, element: Any) -> None:
    if element.get("hidden") in ("1", "true"):
        sheet.hidden_rows.add(row)
    column = 0
    for cell in element:
        column = coordinate_to_tuple(cell.get("r"))[1] if cell.get("r") else column + 1
        parts = {localname(part): part for part in cell}
        value = _stored_value(book, cell, parts)
        if value is None and "f" in parts:
            # Such a formula must not pass for a blank, so its own text stands in the cell.
            value = f"={parts['f'].text or ''}"
            sheet.uncomputed.add((row, column))
        text = cell_text(value)
        if text:
            sheet.cells[row, column] = text


def _stored_value(book: _Book, cell: Any, parts: dict[str, Any]) -> object:
    """A cell's value by its type `t`, or None. Its `parts` are v for the value and is for text."""
    kind = cell.get("t", "n")
    if kind == "inlineStr" and "is" in parts:
        return Text.from_tree(parts["is"]).content
    if "v" not in parts:
        return None
    text = parts["v"].text
    if not text:
        return "" if kind == "str" else None
    if kind == "s":
        return book.reader.shared_strings[int(text)]
    if kind == "b":
        return bool(int(text))
    if kind == "d":
        return from_ISO8601(text)
    if kind != "n":
        return text
    number = int(text) if text.lstrip("-").isdigit() else float(text)
    if int(cell.get("s") or 0) not in book.date_styles:
        return number
    try:
        return from_excel(number, book.reader.wb.epoch)
    except (OverflowError, ValueError):
        return "#VALUE!"


def _grid(path: Path, sheet: _Sheet) -> Grid:
    """A merged cell fills its range. A row or column that only extends such cells is left out."""
    used_rows = {row for row, _ in sheet.cells}
    used_columns = {column for _, column in sheet.cells}
    height = max(used_rows, default=0)
    width = max(used_columns, default=0)
    _check_size(path, height * width)
    texts = dict(sheet.cells)
    covered_rows: set[int] = set()
    covered_columns: set[int] = set()
    for rows, columns in _merged_ranges(path, sheet, height, width):
        text = sheet.cells.get((rows.start, columns.start), "")
        texts |= dict.fromkeys(itertools.product(rows, columns), text)
        covered_rows.update(rows[1:])
        covered_columns.update(columns[1:])
    kept = sorted(set(range(1, width + 1)) - (covered_columns - used_columns))
    lines = []
    for row in range(1, height + 1):
        if row in used_rows or row not in covered_rows:
            cells = [texts.get((row, column), "") for column in kept]
            uncomputed = [i for i, column in enumerate(kept) if (row, column) in sheet.uncomputed]
            lines.append(Row(row, cells, is_marked(cells[0]), frozenset(uncomputed)))
    return Grid(lines.__iter__, letters=tuple(map(get_column_letter, kept)))


def _merged_ranges(
    path: Path, sheet: _Sheet, height: int, width: int
) -> Iterator[tuple[range, range]]:
    """The rows and columns of each merged cell, as far as the sheet holds anything."""
    count = 0
    for area in sheet.merged:
        rows = range(area.min_row, min(area.max_row, height) + 1)
        columns = range(area.min_col, min(area.max_col, width) + 1)
        count += len(rows) * len(columns)
        _check_size(path, count)
        yield rows, columns


def _check_size(path: Path, cells: int) -> None:
    if cells > _MOST_CELLS:
        raise InputError(f"{path} has over {_MOST_CELLS:,.0f} cells. Save it as .csv.")
