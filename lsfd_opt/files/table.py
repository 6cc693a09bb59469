"""Reading named columns from a CSV file as people and spreadsheets save it."""

import csv
import difflib
import io
import itertools
import re
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from lsfd_opt.errors import InputError
from lsfd_opt.files.reading import Notes, read_text
from lsfd_opt.inputs import Array

_DELIMITERS = ",;\t|"
_HEADER_WITHIN = 100
_TYPOGRAPHY = str.maketrans(dict.fromkeys("\u2010\u2011\u2012\u2013\u2014\u2212\ufe63\uff0d", "-"))
_INVISIBLE = str.maketrans("", "", "\u200b\u200e\u200f\u2060\ufeff")
_NUMBER = re.compile(r"([+-]?) ?((?:\d+[.,]?\d*|[.,]\d+)(?:e[+-]?\d+)?|inf(?:inity)?) ?(\D*)")


@dataclass(frozen=True)
class Table:
    """Columns of trimmed text, and each row's number as a spreadsheet counts it."""

    path: Path
    columns: dict[str, list[str]]
    rows: list[int]

    def error(self, index: int, column: str, problem: str) -> InputError:
        value = self.columns[column][index]
        shown = repr(value[:40]) if value else "the empty cell"
        return InputError(
            f"{self.path}, row {self.rows[index]}, column {column}: {shown} {problem}."
        )

    def numbers(self, column: str, units: tuple[str, ...]) -> Array:
        """Values with a decimal point or comma; `units` may follow them."""
        values = np.empty(len(self.rows))
        for index, text in enumerate(self.columns[column]):
            plain = unicodedata.normalize("NFKC", text).translate(_TYPOGRAPHY).lower()
            match = _NUMBER.fullmatch(plain)
            if not match or match[3] not in ("", *units):
                raise self.error(index, column, "is not a number. Correct it, or delete the row")
            values[index] = float(match[1] + match[2].replace(",", "."))
        return values


def read_table(
    path: Path,
    required: tuple[str, ...],
    optional: tuple[str, ...],
    notes: Notes,
    encoding: str | None,
) -> Table:
    text = read_text(path, notes, encoding)
    delimiter, skip, header = _find_header(path, text, required)
    names = [_column_name(cell) for cell in header]
    known = (*required, *optional)
    for name in known:
        if names.count(name) > 1:
            raise InputError(f"{path}, row {skip}: two columns are called {name}. Remove one.")
    ignored = [cell for cell, name in zip(header, names, strict=True) if name and name not in known]
    for name in set(optional) - set(names):
        if near := [cell for cell in ignored if _resembles(_column_name(cell), name)]:
            raise InputError(
                f"{path}, row {skip}: is the column {near[0]!r} meant to be {name}? If so, "
                "rename it to that; if not, remove it."
            )
    if ignored:
        notes.append(f"Ignored the columns {', '.join(map(repr, ignored))}.")
    places = {name: names.index(name) for name in known if name in names}
    width = max(place for place, cell in enumerate(header) if cell) + 1
    table = Table(path, {name: [] for name in places}, [])
    for row, cells in enumerate(
        itertools.islice(_rows(path, text, delimiter), skip, None), skip + 1
    ):
        if not any(cells) or cells == header or (cells[0].startswith("#") and not any(cells[1:])):
            continue
        # Decimal commas in a comma-separated file would shift every later column.
        spills = any(cells[len(header) :]) or (delimiter == "," and any(cells[width:]))
        if spills or len(cells) <= max(places.values()):
            raise InputError(
                f"{path}, row {row}: {len(cells)} cells under {width} columns. Check for a cut-off "
                "row, a note under the table, or decimal commas without quotes."
            )
        table.rows.append(row)
        for name, place in places.items():
            table.columns[name].append(cells[place])
    if not table.rows:
        raise InputError(f"{path} has a header but no rows. Add a row for each link.")
    return table


def _rows(path: Path, text: str, delimiter: str) -> Iterator[list[str]]:
    spaced = delimiter != "\t"
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=spaced)
    try:
        for cells in reader:
            yield [unicodedata.normalize("NFC", c).translate(_INVISIBLE).strip() for c in cells]
    except csv.Error:
        raise InputError(f"{path}, row {reader.line_num}: not CSV. Check its quotes.") from None


def _find_header(path: Path, text: str, required: tuple[str, ...]) -> tuple[str, int, list[str]]:
    """The delimiter, the header's row number, and its cells."""
    closest: list[str] = []
    for delimiter in _DELIMITERS:
        for row, cells in enumerate(itertools.islice(_rows(path, text, delimiter), _HEADER_WITHIN)):
            names = [_column_name(cell) for cell in cells]
            if set(required) <= set(names):
                return delimiter, row + 1, cells
            if len(set(names) & set(required)) > len(set(closest) & set(required)):
                closest = names
    missing = [name for name in required if name not in closest]
    near = [name for name in closest if _resembles(name, missing[0])]
    fix = f"Did you mean {near[0]!r}? Rename it" if near else f"It needs {', '.join(required)}"
    raise InputError(f"{path} has no header with a column {missing[0]}. {fix}.")


def _column_name(cell: str) -> str:
    """Both 'Gain (dB)' and 'gainDb' are gain_db."""
    plain = unicodedata.normalize("NFKC", cell).lower().replace("\u00b0", "deg")
    return re.sub(r"^(gain|angle)(db|deg)$", r"\1_\2", "_".join(re.findall(r"[^\W_]+", plain)))


def _resembles(name: str, wanted: str) -> bool:
    stem = wanted.split("_")[0]
    variant = re.fullmatch(rf"{stem}s?(_?(id|index|no|number|rad|radians|degrees|linear))?", name)
    return bool(variant or difflib.get_close_matches(name, [wanted], cutoff=0.8))
