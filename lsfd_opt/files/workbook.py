"""A sheet of an .xlsx workbook as it looks. Formulas give their stored values."""

import itertools
import zipfile
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO, Any

from openpyxl.reader.excel import ExcelReader
from openpyxl.utils import coordinate_to_tuple, get_column_letter
from openpyxl.worksheet.cell_range import CellRange
from openpyxl.xml.functions import iterparse, localname

from lsfd_opt import inputs, memory
from lsfd_opt.errors import InputError
from lsfd_opt.files.reading import opening
from lsfd_opt.files.rows import Grid, Row, cell_text, is_marked, some_rows
from lsfd_opt.network.notes import Notes

_MOST_CELLS = 2e7
_BYTES_PER_XML_BYTE = 20


@dataclass
class _Sheet:
    """Rows and columns count from 1, and `cells` has only those that hold something."""

    cells: dict[tuple[int, int], str] = field(default_factory=dict)
    uncomputed: set[tuple[int, int]] = field(default_factory=set)
    merged: list[Any] = field(default_factory=list)
    hidden_rows: set[int] = field(default_factory=set)
    last_row: int = 0


def sheet_grid(path: Path, name: str | None, notes: Notes) -> Grid:
    """The sheet with this name, or else the only visible one with data."""
    with opening(path, "an Excel workbook"), path.open("rb") as stream:
        size = sum(member.file_size for member in zipfile.ZipFile(stream).infolist())
        memory.require(_BYTES_PER_XML_BYTE * size, f"Reading {path}", "Save the table as .csv")
        reader = ExcelReader(stream, read_only=True, data_only=True, keep_links=False)
        reader.read()
        pages = {page.title: page for page in reader.wb.worksheets}
        if name is None:
            sheet = _only_sheet(path, reader, pages, notes)
        else:
            sheet = _read_sheet(path, reader, pages[inputs.choice("sheet", name, pages)])
    hidden = sorted(sheet.hidden_rows & {row for row, _ in sheet.cells})
    if hidden:
        notes.assume(f"Read the hidden {some_rows(hidden)} too. To leave a row out, delete it.")
    return _grid(path, sheet)


def _only_sheet(path: Path, reader: Any, pages: dict[str, Any], notes: Notes) -> _Sheet:
    sheets = {name: _read_sheet(path, reader, page) for name, page in pages.items()}
    filled = [name for name, sheet in sheets.items() if sheet.cells]
    visible = [name for name in filled if pages[name].sheet_state == "visible"]
    choices = visible or filled
    if len(choices) > 1:
        listed = ", ".join(map(repr, choices))
        raise InputError(f"{path} has the sheets {listed}. Name one as sheet (--sheet).")
    if len(filled) > 1:
        notes.append(f"Read the sheet {choices[0]!r}, since the others with data are hidden.")
    return sheets[choices[0]] if choices else _Sheet()


def _read_sheet(path: Path, reader: Any, page: Any) -> _Sheet:
    members = {entry.name: link.target for entry, link in reader.parser.find_sheets()}
    with reader.archive.open(members[page.title]) as xml:
        sheet = _structure(xml)
    page.reset_dimensions()  # Some programs store wrong ones.
    # What follows the last row, such as a drop-down list, would make openpyxl warn.
    lines = itertools.islice(page.iter_rows(values_only=True), sheet.last_row)
    count = 0
    for row, line in enumerate(lines, 1):
        count += 1 + len(line)
        _check_size(path, count)
        for column, value in enumerate(line, 1):
            if text := cell_text(value):
                sheet.cells[row, column] = text
    return sheet


def _structure(xml: IO[bytes]) -> _Sheet:
    """What openpyxl omits when it streams: merged cells, hidden rows and uncomputed formulas."""
    sheet = _Sheet()
    for _, element in iterparse(xml):
        if localname(element) == "mergeCell":
            sheet.merged.append(CellRange(element.get("ref")))
        elif localname(element) == "row":
            sheet.last_row = int(float(element.get("r", sheet.last_row + 1)))
            if element.get("hidden") in ("1", "true"):
                sheet.hidden_rows.add(sheet.last_row)
            _add_uncomputed(sheet, element)
            element.clear()
    return sheet


def _add_uncomputed(sheet: _Sheet, row: Any) -> None:
    """Such a formula must not pass for a blank, so its own text stands in the cell."""
    column = 0
    for cell in row:
        column = coordinate_to_tuple(cell.get("r"))[1] if cell.get("r") else column + 1
        parts = {localname(part): part.text or "" for part in cell}
        is_empty_text = cell.get("t") == "str" and "v" in parts
        if "f" in parts and not parts.get("v") and not is_empty_text:
            sheet.cells[sheet.last_row, column] = f"={parts['f']}"
            sheet.uncomputed.add((sheet.last_row, column))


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
    count = 0
    for area in sheet.merged:
        rows = range(area.min_row, min(area.max_row, height) + 1)
        columns = range(area.min_col, min(area.max_col, width) + 1)
        count += len(rows) * len(columns)
        _check_size(path, count)
        text = sheet.cells.get((area.min_row, area.min_col), "")
        texts |= dict.fromkeys(itertools.product(rows, columns), text)
        covered_rows.update(rows[1:])
        covered_columns.update(columns[1:])
    kept = [x for x in range(1, width + 1) if x in used_columns or x not in covered_columns]
    result = []
    for row in range(1, height + 1):
        if row in used_rows or row not in covered_rows:
            cells = [texts.get((row, column), "") for column in kept]
            uncomputed = [i for i, column in enumerate(kept) if (row, column) in sheet.uncomputed]
            result.append(Row(row, cells, is_marked(cells[0]), frozenset(uncomputed)))
    return Grid(result.__iter__, letters=tuple(map(get_column_letter, kept)))


def _check_size(path: Path, cells: int) -> None:
    if cells > _MOST_CELLS:
        raise InputError(f"{path} has over {_MOST_CELLS:,.0f} cells. Save it as .csv.")
