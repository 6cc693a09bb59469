"""Rows of trimmed text from a text file or a DataFrame, and what a cell of them can hold."""

import csv
import functools
import io
import re
import unicodedata
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from lsfd_opt.errors import InputError
from lsfd_opt.files import names
from lsfd_opt.network.notes import Notes

FRAME = "The DataFrame"
MARKS = ("#", "%")
_DASHES = str.maketrans(dict.fromkeys("\u2010\u2011\u2012\u2013\u2014\u2212\ufe63\uff0d", "-"))
_INVISIBLE = str.maketrans("", "", "\u200b\u200e\u200f\u2060\ufeff")
# A sign, the digits with any exponent, and a unit.
_NUMBER = re.compile(r"([+-]?) ?((?:\d+(?:[.,]\d*)?|[.,]\d+)(?:e[+-]?\d+)?|inf(?:inity)?) ?(\D*)")
# A word or a quoted text, with any unit that follows it.
_WORD = re.compile(r'"([^"]*)"|(\S+(?: (?:[(\[]\w+[)\]]|dB\b(?<=\d dB)))?)')
# What a spreadsheet shows for a failed formula, such as #N/A or #DIV/0!. Text files inherit it.
_ERROR = re.compile(r"#(N/[ABD]|NV|[A-Z/0]{3,}[!?])|Err:5\d\d")
_SUMMARIES = ("total", "totals", "grandtotal", "sum", "mean", "average")
_RULE = re.compile(r"[-=:+]*")
# Up to here, a float holds every whole number exactly.
_LARGEST_WHOLE = 1e15
# These keep a message short.
_MOST_ROWS_NAMED = 6
_MOST_CHARACTERS_SHOWN = 40


class Row(NamedTuple):
    """One line of a source.

    Attributes:
        number: counted from 1, as a spreadsheet does.
        marked: whether it starts with a comment mark.
        uncomputed: the places of formulas for which a workbook stores no value.
        indent: in aligned text, the spaces before its first cell.
        quoted: whether its first cell is in quotes.
    """

    number: int
    cells: list[str]
    marked: bool
    uncomputed: frozenset[int] = frozenset()
    indent: int = 0
    quoted: bool = False

    @property
    def filled(self) -> list[str]:
        return [cell for cell in self.cells if cell]

    @property
    def span(self) -> range:
        """The places from its first filled cell to its last. It must have one."""
        first = next(place for place, cell in enumerate(self.cells) if cell)
        last = next(place for place in reversed(range(len(self.cells))) if self.cells[place])
        return range(first, last + 1)

    @property
    def words(self) -> list[str]:
        """Its text split at every delimiter, whichever one the file uses."""
        return re.findall(r"[^\s,;|\[\]]+", " ".join(self.cells))

    @property
    def is_rule(self) -> bool:
        """Whether it is empty, or a line such as ----- that only divides others."""
        return _RULE.fullmatch("".join(self.cells)) is not None

    def cell(self, place: int) -> str:
        """The text at this place, or "" if the row ends before it."""
        return self.cells[place] if place < len(self.cells) else ""

    def fault(self, place: int) -> str:
        """Why a spreadsheet left this cell without a value, or "" if it has one."""
        if place in self.uncomputed:
            return (
                "is a formula that was never computed. Open the file in a spreadsheet program, "
                "and save it there"
            )
        if _ERROR.fullmatch(self.cells[place]):
            return "is a spreadsheet's error. Correct the formula, or type the value"
        return ""


class Grid(NamedTuple):
    """One way to split a source into rows. Only a sheet has `letters` for its columns."""

    rows: Callable[[], Iterator[Row]]
    delimiter: str = ""
    letters: tuple[str, ...] = ()

    def address(self, row: int, place: int, title: str = "") -> str:
        address = f"row {row}, column {title or place + 1}"
        if self.letters:
            address += f" (cell {self.letters[place]}{row})"
        return address


def number_in(text: str, units: tuple[str, ...] = ()) -> float | None:
    """A value with a decimal point or comma, which one of `units` may follow."""
    match = _NUMBER.fullmatch(unicodedata.normalize("NFKC", text).translate(_DASHES).lower())
    if not match:
        return None
    sign, digits, unit = match.groups()
    if unit and unit not in units:
        return None
    return float(sign + digits.replace(",", "."))


def is_missing(cell: str) -> bool:
    """Whether a cell is blank, or NaN, which is how MATLAB and NumPy write a missing number."""
    return cell.lower() in ("", "nan")


def is_summary(label: str) -> bool:
    """Whether this label, such as Total, marks a line that sums up the others."""
    return names.parse(label).key in _SUMMARIES


def cell_text(value: object) -> str:
    """Any value as trimmed text, with 1 for 1.0 and without invisible characters."""
    if isinstance(value, float) and value.is_integer() and abs(value) < _LARGEST_WHOLE:
        value = int(value)
    text = "" if value is None else str(value)
    return unicodedata.normalize("NFC", text).translate(_INVISIBLE).strip()


def is_marked(start: str) -> bool:
    """Whether a line that starts like this has a comment mark. The # of #N/A is none."""
    return start.startswith(MARKS) and not _ERROR.match(start)


def shown(cell: str) -> str:
    """A cell as a message quotes it."""
    return repr(cell[:_MOST_CHARACTERS_SHOWN]) if cell else "the empty cell"


def some_rows(numbers: Sequence[int]) -> str:
    """A short list of rows, for messages."""
    listed = [str(number) for number in numbers[:_MOST_ROWS_NAMED]]
    if len(numbers) > _MOST_ROWS_NAMED:
        listed.append("...")
    noun = "row" if len(numbers) == 1 else "rows"
    return f"{noun} {', '.join(listed)}"


def mention_skipped(rows: Sequence[Row], kind: str, notes: Notes) -> None:
    """Say which lines were taken for a title or a footer."""
    texts = [row for row in rows if not row.is_rule]
    if texts:
        start = shown(" ".join(dict.fromkeys(texts[0].filled)))
        notes.assume(f"Skipped {some_rows([row.number for row in texts])} as {kind}: {start}.")


def text_grids(path: Path, text: str) -> list[Grid]:
    """The text split at each delimiter that it may have, for the reader to choose from."""
    split = [Grid(functools.partial(_delimited, path, text, mark), mark) for mark in ",;\t|"]
    return [*split, Grid(functools.partial(_spaced, text), " ")]


def frame_grid(frame: Any) -> Grid:
    """Each named level of the index counts as a column, unless a column has that name."""
    for level, name in reversed(list(enumerate(frame.index.names))):
        if name is not None and name not in frame.columns:
            frame = frame.copy(deep=False)
            frame.insert(0, name, frame.index.get_level_values(level))
    values = frame.astype(object).where(frame.notna(), None).to_numpy().tolist()
    rows = [
        Row(number, [cell_text(value) for value in line], marked=False)
        for number, line in enumerate([frame.columns, *values], 1)
    ]
    return Grid(rows.__iter__)


def _delimited(path: Path, text: str, delimiter: str) -> Iterator[Row]:
    lines = io.StringIO(text, newline="").readlines()
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=delimiter != "\t")
    first = 0  # The row's first line. Quotes can make a row span several.
    try:
        for number, cells in enumerate(reader, 1):
            marked = is_marked(lines[first].lstrip())
            if marked and reader.line_num > first + 1:
                raise csv.Error  # A stray quote in a comment would swallow the rows below.
            quoted = lines[first].startswith('"')
            yield Row(number, list(map(cell_text, cells)), marked, quoted=quoted)
            first = reader.line_num
    except csv.Error:
        raise InputError(f"{path}, row {first + 1}: not CSV. Check its quotes.") from None


def _spaced(text: str) -> Iterator[Row]:
    for number, line in enumerate(io.StringIO(text, newline=None), 1):
        cells = [cell_text(quoted or word) for quoted, word in _WORD.findall(line)]
        if cells[1:] and cells[0] in MARKS:  # As in np.savetxt's header.
            cells[:2] = [f"{cells[0]} {cells[1]}"]
        start = line.lstrip()
        indent = len(line) - len(start)
        yield Row(number, cells, is_marked(start), indent=indent, quoted=start.startswith('"'))
