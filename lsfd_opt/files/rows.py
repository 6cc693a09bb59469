"""Rows of trimmed text from a text file, a spreadsheet or a DataFrame."""

import csv
import functools
import io
import re
import unicodedata
import warnings
import zipfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

from lsfd_opt import inputs, memory
from lsfd_opt.errors import InputError
from lsfd_opt.files.reading import opening

FRAME = "The DataFrame"
MARKS = ("#", "%")
_DASHES = str.maketrans(dict.fromkeys("\u2010\u2011\u2012\u2013\u2014\u2212\ufe63\uff0d", "-"))
_INVISIBLE = str.maketrans("", "", "\u200b\u200e\u200f\u2060\ufeff")
_NUMBER = re.compile(r"([+-]?) ?((?:\d+(?:[.,]\d*)?|[.,]\d+)(?:e[+-]?\d+)?|inf(?:inity)?) ?(\D*)")
# A word or a quoted text, with any unit that follows it.
_WORD = re.compile(r'"([^"]*)"|(\S+(?: (?:[(\[]\w+[)\]]|dB\b(?<=\d dB)))?)')
_MOST_CELLS = 2e7


class Row(NamedTuple):
    """`number` counts as a spreadsheet does. A `marked` row starts with a comment mark."""

    number: int
    cells: list[str]
    marked: bool


class Grid(NamedTuple):
    """One way to split a source into rows."""

    rows: Callable[[], Iterator[Row]]
    delimiter: str = ""


def number_in(text: str, units: tuple[str, ...] = ()) -> float | None:
    """A value with a decimal point or comma, which one of `units` may follow."""
    match = _NUMBER.fullmatch(unicodedata.normalize("NFKC", text).translate(_DASHES).lower())
    if not match or match[3] not in ("", *units):
        return None
    return float(match[1] + match[2].replace(",", "."))


def text_grids(path: Path, text: str) -> list[Grid]:
    split = [Grid(functools.partial(_delimited, path, text, mark), mark) for mark in ",;\t|"]
    return [*split, Grid(functools.partial(_spaced, text), " ")]


def frame_grid(frame: Any) -> Grid:
    """A named index counts as columns."""
    if any(name is not None and name not in frame.columns for name in frame.index.names):
        frame = frame.reset_index()
    values = frame.astype(object).where(frame.notna(), None).to_numpy().tolist()
    rows = [
        Row(i, list(map(cell_text, x)), False) for i, x in enumerate([frame.columns, *values], 1)
    ]
    return Grid(rows.__iter__)


def sheet_grid(path: Path, sheet: str | None) -> Grid:
    """A workbook's only sheet with data, or the one named. Formulas give their stored values."""
    import openpyxl

    def read(values_only: bool) -> dict[str, list[Any]]:
        book = openpyxl.load_workbook(
            stream, read_only=True, data_only=values_only, keep_links=False
        )
        sheets: dict[str, list[Any]] = {}
        for page in book.worksheets:
            page.reset_dimensions()  # Some programs store wrong ones.
            cells, sheets[page.title] = 0, []
            for row in page.iter_rows(values_only=True):
                sheets[page.title].append(row)
                if (cells := cells + 1 + len(row)) > _MOST_CELLS:
                    raise InputError(f"{path} has over {_MOST_CELLS:,.0f} cells. Save it as .csv.")
        return sheets

    with opening(path, "an Excel workbook"), path.open("rb") as stream, warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # About styles and extensions.
        size = sum(member.file_size for member in zipfile.ZipFile(stream).infolist())
        memory.require(20 * size, f"Reading {path}", "Save the table as .csv")
        values, typed = read(True), read(False)
    filled = [name for name, rows in typed.items() if any(x is not None for r in rows for x in r)]
    if sheet is None and len(filled) > 1:
        raise InputError(
            f"{path} has the sheets {', '.join(map(repr, filled))}. Name one as sheet."
        )
    name = next(iter(filled or values)) if sheet is None else inputs.choice("sheet", sheet, values)
    rows = []
    for number, (row, source) in enumerate(zip(values[name], typed[name], strict=True), 1):
        # A formula that was never computed must not pass for a blank.
        cells = [cell_text(y if x is None else x) for x, y in zip(row, source, strict=False)]
        rows.append(Row(number, cells, "".join(cells[:1]).startswith(MARKS)))
    width = max((len(row.cells) for row in rows), default=0)
    return Grid(lambda: (r._replace(cells=r.cells + [""] * (width - len(r.cells))) for r in rows))


def cell_text(value: object) -> str:
    if isinstance(value, float) and value.is_integer() and abs(value) < 1e15:
        value = int(value)
    text = "" if value is None else str(value)
    return unicodedata.normalize("NFC", text).translate(_INVISIBLE).strip()


def _delimited(path: Path, text: str, delimiter: str) -> Iterator[Row]:
    lines = io.StringIO(text, newline="").readlines()
    reader, first = csv.reader(lines, delimiter=delimiter, skipinitialspace=delimiter != "\t"), 0
    try:
        for number, cells in enumerate(reader, 1):
            marked = lines[first].lstrip().startswith(MARKS)
            if marked and reader.line_num > first + 1:
                raise csv.Error  # A stray quote in a comment would swallow the rows below.
            yield Row(number, list(map(cell_text, cells)), marked)
            first = reader.line_num
    except csv.Error:
        raise InputError(f"{path}, row {first + 1}: not CSV. Check its quotes.") from None


def _spaced(text: str) -> Iterator[Row]:
    for number, line in enumerate(io.StringIO(text, newline=None), 1):
        cells = [cell_text(quoted or word) for quoted, word in _WORD.findall(line)]
        if cells[1:] and cells[0] in MARKS:  # As in np.savetxt's header.
            cells[:2] = [f"{cells[0]} {cells[1]}"]
        yield Row(number, cells, line.lstrip().startswith(MARKS))
