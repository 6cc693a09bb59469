"""Which line of a matrix names its columns, and whether its first column names its rows.

Words are labels, and so are the counts 0, 1, 2, ... and 1, 2, 3, .... Any other number that could
be a gain stays one, unless a header says otherwise. If that header may be a title, the reader asks.
"""

import re
from typing import NamedTuple

from lsfd_opt.errors import InputError
from lsfd_opt.files import magnitudes, names
from lsfd_opt.files.rows import Grid, Row, number_in, shown
from lsfd_opt.files.variables import MatrixLabels
from lsfd_opt.network.notes import Notes

UNITS = ("db",)
_GAPS = ("", "-", "nan", "na", "n/a", "#n/a")


class Block(NamedTuple):
    """A matrix's rows among the lines of its file.

    Attributes:
        quantity: what its numbers are, if they are absolute.
        left, right: the range of places that it takes up in each row, with any labels.
    """

    where: str
    grid: Grid
    quantity: str | None
    above: list[Row]
    rows: list[Row]
    below: list[Row]
    blank_lines: frozenset[int]
    left: int = 0
    right: int = 0
    header: Row | None = None
    has_row_labels: bool = False

    @property
    def first_column(self) -> list[str]:
        return ["".join(row.cells[self.left : self.left + 1]) for row in self.rows]

    @property
    def top(self) -> list[str]:
        """The header's cell above each column. pandas and R leave out the first."""
        if self.header is None:
            return []
        cells = self.header.cells[self.left : self.right]
        return ["", *cells] if len(cells) == self.right - self.left - 1 else cells

    def labels(self) -> MatrixLabels:
        """A side on which a label is missing is numbered instead."""
        rows = self.first_column if self.has_row_labels else []
        columns = self.top[1:] if self.has_row_labels else self.top
        return MatrixLabels(
            corner=self.top[0] if self.top and self.has_row_labels else "",
            rows=tuple(rows) if all(rows) else (),
            columns=tuple(columns) if all(columns) else (),
        )

    def could_be_gains(self, cells: list[str]) -> bool:
        values = [number_in(cell, UNITS) for cell in cells if not is_gap(cell)]
        return all(x is not None and magnitudes.could_be(x, self.quantity) for x in values)


def is_gap(cell: str) -> bool:
    return cell.lower() in _GAPS


def is_word(cell: str) -> bool:
    return number_in(cell, UNITS) is None and not is_gap(cell)


def is_numbering(cells: list[str]) -> bool:
    """Whether these are names such as u1, u2, u7, or a count. No title looks like that."""
    stems = {re.sub(r"\d+", "0", cell) for cell in cells}
    if len(stems) == 1 and len(set(cells)) > 1 and is_word(cells[0]):
        return True
    return len(cells) > 1 and _is_count(cells)


def labelled(block: Block, notes: Notes) -> Block:
    """The block with its columns, its header and whether its rows have labels."""
    numbered = _with_header_of_numbers(block)
    if numbered is not None:
        block = numbered
    else:
        block = _with_header_of_words(_with_columns(block))
        block = block._replace(has_row_labels=_has_row_labels(block))
    if block.header is not None and not block.labels().columns:
        above = sorted([*block.above, block.header])
        block = block._replace(header=None, above=above)
    _mention_labels(block, notes)
    return block


def _is_count(cells: list[str]) -> bool:
    return any(cells == [str(start + i) for i in range(len(cells))] for start in (0, 1))


def names_an_axis(cell: str) -> bool:
    return bool(re.fullmatch(r"(bs|ap|station|user|ue)(id)?", names.parse(cell)[0]))


def _span(rows: list[Row]) -> tuple[int, int]:
    places = [place for row in rows for place, cell in enumerate(row.cells) if cell]
    return min(places), max(places) + 1


def _with_columns(block: Block) -> Block:
    left, right = _span(block.rows)
    return block._replace(left=left, right=right)


def _with_header_of_numbers(block: Block) -> Block | None:
    """The block without its first row, if that counts the columns or gives them whole numbers."""
    header, *rows = block.rows
    if not rows or len(header.cells) < 2:
        return None
    left, right = _span(block.rows)
    block = block._replace(header=header, rows=rows, left=left, right=right)
    corner, *cells = header.cells[left:right]
    has_corner = not corner or (names_an_axis(corner) and corner not in block.first_column)
    if not cells or not all(cell.isdigit() for cell in cells):
        return None
    if is_word(corner) and is_numbering(cells) and all(map(str.isdigit, block.first_column)):
        return block._replace(has_row_labels=True)
    if _is_count([corner, *cells]) or (is_word(corner) and _is_count(cells)):
        return block._replace(has_row_labels=_has_row_labels(block))
    if has_corner and _has_row_labels(block):
        return block._replace(has_row_labels=True)
    return None


def _with_header_of_words(block: Block) -> Block:
    """The last line above with several names is the header, if it has one for each column."""
    lines = [row for row in block.above if _has_names(row)]
    if not lines:
        return block
    header = lines[-1]
    left, right = _span([header, *block.rows])
    headed = block._replace(
        header=header,
        above=[row for row in block.above if row is not header],
        left=left,
        right=right,
    )
    if len(headed.top) != right - left or any(len(row.cells) < right for row in block.rows):
        return block
    if right == block.right:
        return headed
    # It names further columns without any link, or else it is a title wider than the matrix.
    corner = headed.top[0]
    column = headed.first_column
    has_labels = _are_labels(column) or all(cell.isdigit() for cell in column)
    if is_numbering(headed.top[1:]) or (has_labels and (not corner or names_an_axis(corner))):
        return headed
    return block


def _has_names(row: Row) -> bool:
    """A row of units has none, and nor has `beta =`."""
    are_names = all(re.search(r"\w", cell) for cell in row.filled[1:])
    return are_names and len(set(row.filled) - {"-", "dB"}) > 1


def _are_labels(column: list[str]) -> bool:
    """Whether a column shows by itself that it holds labels."""
    if any(map(is_word, column)):
        return all(is_word(cell) or cell.isdigit() or is_gap(cell) for cell in column)
    return len(column) > 1 and _is_count(column)


def _has_row_labels(block: Block) -> bool:
    column = block.first_column
    if block.right - block.left < 2:
        return False
    numbers = [cell for cell in column if not is_word(cell) and not is_gap(cell)]
    if _are_labels(column) and (len(numbers) in (0, len(column)) or not _are_gains(block, numbers)):
        return True
    if block.header is None or (block.top[0] and not names_an_axis(block.top[0])):
        return False
    # The header has no name for this column, but it may be a title that is one word short.
    if not any(block.could_be_gains([cell]) for cell in numbers):
        return True
    titles = block.top[1:]
    shows_corner = _shows_corner(block, block.header)
    if all(cell.isdigit() for cell in numbers):
        if is_numbering(titles) or _is_count(titles) or (shows_corner and all(titles)):
            return True
    elif not (shows_corner and block.top[0]):
        return False
    raise InputError(
        f"{block.where}: the first column, with {shown(numbers[0])}, may hold labels or gains. If "
        f"it holds labels, write them as text, such as 'AP{numbers[0]}'. If it holds gains, give "
        f"the columns a header such as u1, u2, ..., and delete any title in row "
        f"{block.header.number}."
    )


def _shows_corner(block: Block, header: Row) -> bool:
    """Whether the header has a cell, or in aligned text a gap, above the first column."""
    if block.grid.delimiter == " ":
        return all(header.indent > row.indent + len(row.cells[0]) for row in block.rows)
    return len(header.cells) >= block.right


def _are_gains(block: Block, numbers: list[str]) -> bool:
    """Whether whole numbers among words are absolute gains, so that the words are slips."""
    return block.quantity is not None and block.could_be_gains(numbers)


def _mention_labels(block: Block, notes: Notes) -> None:
    labels = block.labels()
    taken = []
    if block.header is not None:
        taken.append((f"row {block.header.number}", list(labels.columns)))
    if block.has_row_labels:
        taken.append(("the first column", block.first_column))
    values = [cell for row in block.rows for cell in row.filled]
    all_whole = not any(re.search(r"\d[.,e]", cell) for cell in values)
    is_doubtful = all_whole and all(block.could_be_gains(cells) for _, cells in taken)
    for place, cells in taken:
        text = f"Read {place} as labels, starting with {shown(cells[0])}."
        if is_doubtful:
            notes.warn(f"{text} If they are gains, write them with a decimal point.")
        else:
            notes.append(text)
