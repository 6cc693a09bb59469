"""Which line of a matrix names its columns, and whether its first column names its rows.

A count is 0, 1, 2, ... or 1, 2, 3, .... The corner is the header's cell above the first column.
Words and counts are labels. Any other number is one only beside a corner that marks it as such.
"""

import itertools
import re
from typing import NamedTuple

from lsfd_opt.errors import InputError
from lsfd_opt.files import magnitudes, names
from lsfd_opt.files.tables.rows import Grid, Row, is_missing, number_in, shown
from lsfd_opt.files.variables import MatrixLabels
from lsfd_opt.network.notes import Notes

UNITS = ("db",)
_GAPS = ("", "-", "nan", "na", "n/a", "#n/a")
_TO_KEEP_A_COLUMN = "write no link in one of its cells: 0 if linear, -inf in dB, or inf as a loss"


class MatrixLines(NamedTuple):
    """A matrix's rows among the lines of its file.

    Attributes:
        quantity: what its numbers are, if they are absolute.
        above, below: the lines that are neither its rows nor its header.
    """

    where: str
    grid: Grid
    quantity: str | None
    above: list[Row]
    rows: list[Row]
    below: list[Row]
    header: Row | None = None
    has_row_labels: bool = False

    @property
    def places(self) -> range:
        """The columns from the first to the last in which it or its header holds something."""
        lines = self.rows if self.header is None else [self.header, *self.rows]
        spans = [row.span for row in lines]
        return range(min(span.start for span in spans), max(span.stop for span in spans))

    @property
    def first_column(self) -> list[str]:
        place = self.places.start
        return [row.cell(place) for row in self.rows]

    @property
    def top(self) -> list[str]:
        """The header's cell above each column. pandas and R leave out the corner."""
        if self.header is None:
            return []
        places = self.places
        cells = self.header.cells[places.start : places.stop]
        return ["", *cells] if len(cells) == len(places) - 1 else cells

    @property
    def column_labels(self) -> list[str]:
        return self.top[1:] if self.has_row_labels else self.top

    def labels(self) -> MatrixLabels:
        """Rows of which one lacks its label are numbered instead."""
        rows = self.first_column if self.has_row_labels else []
        return MatrixLabels(
            rows=tuple(rows) if all(rows) else (), columns=tuple(self.column_labels)
        )

    def possible_gains(self, cells: list[str]) -> list[str]:
        return [cell for cell in cells if could_be_gain(cell, self.quantity)]


def could_be_gain(cell: str, quantity: str | None) -> bool:
    value = number_in(cell, UNITS)
    return value is not None and magnitudes.could_be(value, quantity)


def is_gap(cell: str) -> bool:
    return cell.lower() in _GAPS


def is_word(cell: str) -> bool:
    return number_in(cell, UNITS) is None and not is_gap(cell)


def names_an_axis(cell: str) -> bool:
    return bool(re.fullmatch(r"(bs|ap|station|user|ue)(id)?", names.parse(cell).key))


def with_labels(block: MatrixLines, notes: Notes) -> MatrixLines:
    """The block with its header, and whether its rows have labels."""
    headed = _under_numbers(block) or _under_names(block, notes) or block
    headed = headed._replace(has_row_labels=_has_row_labels(headed))
    if not all(headed.column_labels):  # The line was one name short, and so a title.
        headed = block
    _mention_labels(headed, notes)
    _warn_of_ids(headed, notes)
    if headed.places.start > 0 and headed.header is None and not headed.has_row_labels:
        notes.warn(
            f"The matrix was read from column {headed.places.start + 1}, after empty cells. If an "
            f"empty column is a station or user, {_TO_KEEP_A_COLUMN}."
        )
    return headed


def _are_whole(cells: list[str]) -> bool:
    return all(cell.isdigit() for cell in cells)


def _is_count(cells: list[str]) -> bool:
    return any(cells == [str(start + i) for i in range(len(cells))] for start in (0, 1))


def _is_numbered(cells: list[str]) -> bool:
    """Whether these are a count, or names such as u1, u2, u7. No title looks like that."""
    if len(set(cells)) < 2:
        return False
    stems = {re.sub(r"\d+", "0", cell) for cell in cells}
    return _is_count(cells) or (len(stems) == 1 and is_word(cells[0]))


def _names_each_column(block: MatrixLines) -> bool:
    top = block.top
    places = block.places
    rows_reach_the_end = all(len(row.cells) >= places.stop for row in block.rows)
    return len(top) == len(places) > 1 and all(top[1:]) and rows_reach_the_end


def _has_corner(block: MatrixLines) -> bool:
    """Whether the corner marks labels: it is blank, names an axis, or is a word before a count."""
    if block.header is None:
        return False
    if len(block.header.cells) < block.places.stop:
        # Where they leave out the corner, R quotes the names and pandas indents them.
        label_ends = max(row.indent + len(row.cells[0]) for row in block.rows)
        return block.header.quoted or block.header.indent > label_ends
    corner, *titles = block.top
    if corner in block.first_column:
        return not corner
    is_no_number = is_word(corner) or is_missing(corner)
    return not corner or names_an_axis(corner) or (is_no_number and _is_count(titles))


def _under_numbers(block: MatrixLines) -> MatrixLines | None:
    """The first row as the header, if it is a count, or whole numbers after a corner."""
    header, *rows = block.rows
    headed = block._replace(header=header, rows=rows)
    if not rows or not _names_each_column(headed) or not _are_whole(headed.top[1:]):
        return None
    if _is_count(header.filled):
        return headed
    if _has_corner(headed) and _are_whole(headed.possible_gains(headed.first_column)):
        return headed
    return None


def _under_names(block: MatrixLines, notes: Notes) -> MatrixLines | None:
    """The last line of names above the matrix as the header, if it has one for each column."""
    header = next(filter(_has_names, reversed(block.above)), None)
    if header is None:
        return None
    headed = block._replace(header=header, above=[row for row in block.above if row is not header])
    if not _names_each_column(headed):
        return None
    is_wider = headed.places.stop > block.places.stop
    is_numbered = _is_numbered(headed.top) or _is_numbered(headed.top[1:])
    if is_wider and not is_numbered and not _has_corner(headed):
        notes.warn(
            f"Row {header.number} was taken for a title, since the column under "
            f"{shown(headed.top[-1])} is empty. If that is a station or user, {_TO_KEEP_A_COLUMN}."
        )
        return None
    return headed


def _has_names(row: Row) -> bool:
    """A row of units has none, and nor has `beta =`."""
    are_names = all(re.search(r"\w", cell) for cell in row.filled[1:])
    return are_names and len(set(row.filled) - {"-", "dB"}) > 1


def _has_row_labels(block: MatrixLines) -> bool:
    if len(block.places) < 2:
        return False
    column = block.first_column
    gains = block.possible_gains(column)
    if len(column) > 1 and _is_count(column):
        return True
    if any(map(is_word, column)) and not gains:
        return True
    if _has_corner(block):
        is_clear = _are_whole(gains)
    elif block.top[:1] == [""] and _are_whole(gains) and not any(map(is_gap, column)):
        # The header leaves out the corner, or else it is a title that is one word short.
        is_clear = not gains or _is_numbered(block.top[1:])
    else:
        return False
    if not is_clear:
        raise InputError(
            f"{block.where}: the first column, with {shown(gains[0])}, may hold labels or gains. "
            f"If it holds labels, write them as text, such as 'AP{gains[0]}'. If it holds gains, "
            "give the columns a header such as u1, u2, ..., and delete any title."
        )
    return True


def _has_only_whole_numbers(block: MatrixLines) -> bool:
    return not any(re.search(r"\d[.,e]", cell) for row in block.rows for cell in row.cells)


def _mention_labels(block: MatrixLines, notes: Notes) -> None:
    """Say what was read as labels, with a warning if it looks just like the gains."""
    sides = {}
    if block.header is not None:
        sides[f"row {block.header.number}"] = block.column_labels
    if block.has_row_labels:
        sides["the first column"] = block.first_column
    could_be_gains = all(block.possible_gains(cells) == cells for cells in sides.values())
    for side, cells in sides.items():
        text = f"Read {side} as labels, starting with {shown(cells[0])}."
        if could_be_gains and _has_only_whole_numbers(block):
            notes.warn(f"{text} If they are gains, write them with a decimal point.")
        else:
            notes.append(text)


def _warn_of_ids(block: MatrixLines, notes: Notes) -> None:
    """Warn if the first row or column was read as gains, but looks like ids such as 101, 102."""
    if _is_numbered(block.top) or _has_corner(block):
        return
    first_row = block.rows[0]
    sides = {}
    if not _is_numbered(block.column_labels):
        sides[f"row {first_row.number}"] = list(itertools.filterfalse(is_word, first_row.filled))
    if not block.has_row_labels:
        sides["the first column"] = [cell for cell in block.first_column if cell]
    for side, cells in sides.items():
        if block.possible_gains(cells) and _look_like_ids(block, cells):
            notes.warn(
                f"Read {side} as gains, starting with {shown(cells[0])}. If they are labels, write "
                f"them as text, such as 'id{cells[0]}'. If not, write one with a decimal point."
            )


def _look_like_ids(block: MatrixLines, cells: list[str]) -> bool:
    """Whether these are different whole numbers that rise, or that stand beside decimals."""
    if not all(cell.isdecimal() for cell in cells) or len(set(cells)) < len(cells):
        return False
    steps = itertools.pairwise(map(float, cells))
    rise = len(cells) > 1 and all(before < after for before, after in steps)
    return rise or not _has_only_whole_numbers(block)
