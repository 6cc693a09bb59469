"""A matrix of numbers as text, with or without labels on its rows and columns.

The numbers decide. The matrix runs from the first to the last line that may hold a gain, and every
line between them must be one of its rows. Only lines outside it are skipped, and a note names them.
"""

import collections
import itertools
import re
from typing import Any

import numpy as np

from lsfd_opt import inputs
from lsfd_opt.errors import InputError
from lsfd_opt.files import magnitudes, names
from lsfd_opt.files.columns import HEADER_WITHIN
from lsfd_opt.files.matrix_labels import (
    UNITS,
    Block,
    is_gap,
    is_numbering,
    is_word,
    labelled,
    names_an_axis,
)
from lsfd_opt.files.rows import (
    FRAME,
    Grid,
    Row,
    cell_text,
    mention_skipped,
    number_in,
    shown,
    some_rows,
)
from lsfd_opt.files.variables import MatrixLabels, Variables
from lsfd_opt.inputs import Array
from lsfd_opt.network.notes import Notes

_SUMMARIES = ("total", "sum", "mean", "average")
# A negative number, even if it is mistyped or written as accountants do: (112.5) or 112.5-.
_NEGATIVE = re.compile(r"-\d|\(\d+[.,]\d+\)$|[\d.,]+-$")
_IF_A_NOTE = "If the row is a note, delete it or start it with '# '"


def frame_matrix(frame: Any) -> Variables:
    """The index and the columns are the labels, so a column that repeats the index is left out."""
    frame = frame.drop(columns=[name for name in frame.index.names if name in frame.columns])
    labels = MatrixLabels(
        corner=str(frame.index.name or ""),
        rows=tuple(map(cell_text, frame.index)),
        columns=tuple(map(cell_text, frame.columns)),
    )
    return _variables(FRAME, inputs.numeric(FRAME, frame.to_numpy()), labels)


def read_matrix(where: str, grids: list[Grid], notes: Notes) -> Variables:
    """Blank cells are NaN."""
    grid = max(grids, key=_fit)
    lines = _without_comments(list(grid.rows()), notes)
    block = labelled(_find_block(where, grid, lines), notes)
    if block.has_row_labels:
        block = _with_rows_without_links(block, notes)
    values = np.array([_numbers(block, row) for row in block.rows])
    _check_blank_lines(block, notes)
    mention_skipped(block.above, "a title", notes)
    mention_skipped(block.below, "a footer", notes)
    if block.left > 0:
        notes.assume(f"The matrix starts in column {block.left + 1}, after empty cells.")
    labels = block.labels()
    _check_labels(block, labels)
    return _variables(where, values, labels)


def _check_labels(block: Block, labels: MatrixLabels) -> None:
    for label in (*labels.rows, *labels.columns):
        if names.parse(label)[0] in _SUMMARIES:
            raise InputError(f"{block.where}: {label!r} is no station or user. Remove it.")
    if block.grid.delimiter == " " and len(labels.rows) > len(set(labels.rows)) == 1:
        raise InputError(
            f"{block.where}: every row is called {labels.rows[0]!r}, so the rest of each label "
            "would be read as a gain. Put labels with spaces in quotes."
        )


def _variables(where: str, values: Array, labels: MatrixLabels) -> Variables:
    return Variables(where, {"": values.shape}, lambda _: values, labels=labels)


def _fit(grid: Grid) -> tuple[int, bool]:
    """How many equally long rows of numbers this split makes. In a tie, commas are decimal."""
    lengths: collections.Counter[int] = collections.Counter()
    for row in itertools.islice(grid.rows(), HEADER_WITHIN):
        cells = _after_label(row)[:HEADER_WITHIN]
        if len(row.cells) > 1 and cells and len(_values_in(cells)) == len(cells):
            lengths[len(row.cells)] += 1
    count = max(lengths.values(), default=0)
    return count, count > 0 and grid.delimiter not in ", "


def _without_comments(lines: list[Row], notes: Notes) -> list[Row]:
    """A marked line is a comment, unless the mark starts a label such as #4 and numbers follow."""
    kept: list[Row] = []
    comments: list[Row] = []
    for row in lines:
        if not row.marked:
            kept.append(row)
        elif _values_in(row.cells[1:]):
            is_label = re.fullmatch(r".(\d+|[^\W\d_].*)", row.cells[0])
            (kept if is_label else comments).append(row)
    marked = [row.number for row in kept if row.marked]
    if 0 < len(marked) < sum(any(row.cells) for row in kept) - 1:
        notes.warn(f"Read {some_rows(marked)} as data. For a comment, put a space after the mark.")
    mention_skipped(comments, "a comment", notes)
    return kept


def _after_label(row: Row) -> list[str]:
    """The filled cells without the first, which may be a label, unless that is all there is."""
    return row.filled[1:] or row.filled


def _values_in(cells: list[str]) -> list[float]:
    return [value for cell in cells if (value := number_in(cell, UNITS)) is not None]


def _find_block(where: str, grid: Grid, lines: list[Row]) -> Block:
    rows = [row for row in lines if any(row.cells)]
    sample = [row for row in rows[:HEADER_WITHIN] if _values_in(row.cells)]
    cells = [cell for row in sample for cell in row.cells]
    # Whole numbers may be labels, so the others show better what the matrix holds.
    typical = _values_in([cell for cell in cells if not cell.isdigit()]) or _values_in(cells)
    quantity = magnitudes.absolute_quantity(np.array(typical))
    width = max((len(row.cells) for row in sample[len(sample) // 2 :]), default=0)
    forwards = range(len(rows))
    first = next((i for i in forwards if _may_hold_gains(rows[i], quantity, width)), None)
    if first is None:
        raise InputError(f"{where} holds no matrix of numbers.")
    last = next(i for i in reversed(forwards) if _may_hold_gains(rows[i], quantity, width))
    return Block(
        where=where,
        grid=grid,
        quantity=quantity,
        above=rows[:first],
        rows=rows[first : last + 1],
        below=rows[last + 1 :],
        blank_lines=frozenset(row.number for row in lines if not any(row.cells)),
    )


def _may_hold_gains(row: Row, quantity: str | None, width: int) -> bool:
    """Whether skipping this line could lose a link. A damaged row counts, so that it is refused."""
    if row.is_rule:
        return False
    after_label = _after_label(row)
    if len(row.cells) >= width and not any(map(is_word, after_label)):
        return True
    if any(map(row.fault, range(1, len(row.cells)))):
        return True
    if any(_NEGATIVE.match(cell) for cell in after_label):
        return True
    values = _values_in(after_label if row.cells[0].isdigit() else row.cells)
    if 2 * len(_values_in(row.words)) > len(row.words):  # A row with another delimiter.
        values = _values_in(row.words)
    return any(magnitudes.could_be(value, quantity) for value in values)


def _with_rows_without_links(block: Block, notes: Notes) -> Block:
    """Take in each label with only blank cells that touches the matrix and is like the others."""
    labels = block.first_column
    is_numbered = is_numbering(labels)
    most_words = max(len(label.split()) for label in labels)

    def is_lone_label(row: Row, neighbour: Row) -> bool:
        if abs(row.number - neighbour.number) > 1 or len(row.cells) < block.right or row.is_rule:
            return False
        label = row.cells[block.left]
        if row.filled != [label] or names_an_axis(label):
            return False
        if is_numbered:
            return is_numbering([*labels, label])
        return len(label.split()) <= most_words

    above = list(block.above)
    rows = list(block.rows)
    below = list(block.below)
    first_allowed = block.header.number if block.header else rows[0].number
    while above and above[-1].number > first_allowed and is_lone_label(above[-1], rows[0]):
        rows.insert(0, above.pop())
    while below and is_lone_label(below[0], rows[-1]):
        rows.append(below.pop(0))
    lone = [row for row in rows if len(row.filled) == 1]
    if lone and not is_numbering([row.cells[block.left] for row in rows]):
        notes.warn(
            f"Read {some_rows([row.number for row in lone])} as a station or user without links: "
            f"{shown(lone[0].filled[0])}. {_IF_A_NOTE}."
        )
    return block._replace(above=above, rows=rows, below=below)


def _check_blank_lines(block: Block, notes: Notes) -> None:
    """What follows a blank line may be a second matrix, or a setting such as the noise."""
    parts: list[list[Row]] = []
    for row in block.rows:
        if not parts or row.number - 1 in block.blank_lines:
            parts.append([])
        parts[-1].append(row)
    if len(parts) in (1, len(block.rows)):
        return
    for part in (parts[0], parts[-1]):
        if block.right - block.left > 2 and all(len(row.filled) <= 2 for row in part):
            raise InputError(
                f"{block.where}, row {part[0].number}: it stands apart from the matrix, and does "
                f"not fill its columns. {_IF_A_NOTE}; otherwise delete the blank line."
            )
    starts = some_rows([part[0].number for part in parts[1:]])
    notes.warn(f"A blank line stands before {starts}, but all rows were read as one matrix.")


def _numbers(block: Block, row: Row) -> list[float]:
    start = f"{block.where}, row {row.number}"
    if row.filled[-1].endswith("*"):
        raise InputError(
            f"{start}: MATLAB printed the matrix with a common factor, which rounds weak gains to "
            "0. Save it with writematrix or save instead."
        )
    if len(row.cells) < block.right:
        raise InputError(
            f"{start}: {len(row.cells)} cells, but others have {block.right}. Check for a cut-off "
            f"row. {_IF_A_NOTE}."
        )
    values = []
    for place in range(block.left, block.right):
        cell = row.cells[place]
        value = number_in(cell, UNITS) if cell else np.nan
        is_label = block.has_row_labels and place == block.left
        problem = row.fault(place)
        if not problem and value is None and not is_label:
            problem = "is not a number. Correct it, or leave it blank for no link"
            if not is_gap(cell):
                problem += f". {_IF_A_NOTE}"
        if problem:
            address = block.grid.address(row.number, place)
            raise InputError(f"{block.where}, {address}: {shown(cell)} {problem}.")
        if not is_label and value is not None:
            values.append(value)
    return values
