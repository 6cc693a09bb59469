"""A matrix of numbers as text, with or without labels on its rows and columns.

The matrix runs from the first to the last line that may hold a gain, and every line between them
must be one of its rows. Only lines outside it are skipped, and a note names them.
"""

import collections
import itertools
import re
from typing import Any

import numpy as np

from lsfd_opt import inputs
from lsfd_opt.errors import InputError
from lsfd_opt.files import magnitudes
from lsfd_opt.files.tables.columns import HEADER_WITHIN
from lsfd_opt.files.tables.matrix_labels import (
    UNITS,
    MatrixLines,
    could_be_gain,
    is_gap,
    is_word,
    names_an_axis,
    with_labels,
)
from lsfd_opt.files.tables.rows import (
    FRAME,
    Grid,
    Row,
    cell_text,
    is_missing,
    is_summary,
    mention_skipped,
    number_in,
    shown,
    some_rows,
)
from lsfd_opt.files.variables import MatrixLabels, Variables
from lsfd_opt.inputs import Array
from lsfd_opt.network.notes import Notes

# A negative number, even if it is mistyped or written as accountants do: (112.5) or 112.5-.
_NEGATIVE = re.compile(r"-\d|\(\d+[.,]\d+\)$|[\d.,]+-$")
# A comment mark that starts a label, such as #4 or #North.
_MARKED_LABEL = re.compile(r".(\d+|[^\W\d_].*)")
_IF_A_NOTE = "If the row is a note, delete it or start it with '# '"


def frame_matrix(frame: Any) -> Variables:
    """The index and the columns are the labels, so a column that repeats the index is left out."""
    frame = frame.drop(columns=[name for name in frame.index.names if name in frame.columns])
    labels = MatrixLabels(
        rows=tuple(map(cell_text, frame.index)), columns=tuple(map(cell_text, frame.columns))
    )
    return _variables(FRAME, inputs.numeric(FRAME, frame.to_numpy()), labels)


def read_matrix(where: str, grids: list[Grid], notes: Notes) -> Variables:
    """The matrix under the split that suits it best. Blank cells are NaN."""
    grid = max(grids, key=_fit)
    lines = _without_comments(list(grid.rows()), notes)
    block = with_labels(_find_block(where, grid, lines), notes)
    if block.has_row_labels:
        block = _with_rows_without_links(block, notes)
    places = block.places
    values = np.array([_row_values(block, row, places) for row in block.rows])
    _warn_of_blank_lines(block.rows, lines, notes)
    mention_skipped(block.above, "a title", notes)
    mention_skipped(block.below, "a footer", notes)
    labels = block.labels()
    while len(labels.columns) > 1 and is_summary(labels.columns[-1]):
        notes.assume(f"Skipped the last column, {shown(labels.columns[-1])}.")
        labels = labels._replace(columns=labels.columns[:-1])
        values = values[:, :-1]
    _check_labels(block, labels)
    return _variables(where, values, labels)


def _variables(where: str, values: Array, labels: MatrixLabels) -> Variables:
    return Variables(where, {"": values.shape}, lambda _: values, labels=labels)


def _after_label(row: Row) -> list[str]:
    """The filled cells without the first, which may be a label, unless that is all there is."""
    filled = row.filled
    return filled[1:] or filled


def _values_in(cells: list[str]) -> list[float]:
    values = [number_in(cell, UNITS) for cell in cells]
    return [value for value in values if value is not None]


def _fit(grid: Grid) -> tuple[int, bool]:
    """How many equally long rows of numbers this split makes. In a tie, commas are decimal."""
    lengths: collections.Counter[int] = collections.Counter()
    for row in itertools.islice(grid.rows(), HEADER_WITHIN):
        cells = _after_label(row)[:HEADER_WITHIN]
        numbers = len(_values_in(cells)) + sum(map(is_missing, cells))
        if len(row.cells) > 1 and cells and numbers == len(cells):
            lengths[len(row.cells)] += 1
    count = max(lengths.values(), default=0)
    return count, count > 0 and grid.delimiter not in ", "


def _without_comments(lines: list[Row], notes: Notes) -> list[Row]:
    """A marked line is a comment, unless the mark starts a label and numbers follow."""
    kept = []
    comments = []
    for row in lines:
        has_numbers = row.marked and bool(_values_in(row.cells[1:]))
        if not row.marked or (has_numbers and _MARKED_LABEL.fullmatch(row.cells[0])):
            kept.append(row)
        elif has_numbers:
            comments.append(row)
    marked = [row.number for row in kept if row.marked]
    if 0 < len(marked) < sum(any(row.cells) for row in kept) - 1:
        notes.warn(f"Read {some_rows(marked)} as data. For a comment, put a space after the mark.")
    mention_skipped(comments, "a comment", notes)
    return kept


def _find_block(where: str, grid: Grid, lines: list[Row]) -> MatrixLines:
    """The lines from the first to the last that may hold a gain."""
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
    while last > first and is_summary(rows[last].filled[0]):
        last -= 1
    return MatrixLines(
        where=where,
        grid=grid,
        quantity=quantity,
        above=rows[:first],
        rows=rows[first : last + 1],
        below=rows[last + 1 :],
    )


def _may_hold_gains(row: Row, quantity: str | None, width: int) -> bool:
    """Whether skipping this line could lose a link. A damaged row counts, so that it is refused."""
    if row.is_rule:
        return False
    cells = _after_label(row)
    if len(row.cells) >= width and not any(map(is_word, cells)):
        return True
    if any(map(_NEGATIVE.match, cells)) or any(map(row.fault, range(1, len(row.cells)))):
        return True
    if 2 * len(_values_in(row.words)) > len(row.words):  # It may have another delimiter.
        cells = row.words
    elif not row.cells[0].isdigit():
        cells = row.cells
    return any(could_be_gain(cell, quantity) for cell in cells)


def _with_rows_without_links(block: MatrixLines, notes: Notes) -> MatrixLines:
    """Take in each label with only blank cells that touches the matrix and is like the others."""
    labels = block.first_column
    places = block.places
    most_words = max(len(label.split()) for label in labels)
    all_have_digits = all(map(_has_digit, labels))

    def is_lone_label(row: Row, neighbour: Row) -> bool:
        if abs(row.number - neighbour.number) > 1 or len(row.cells) < places.stop or row.is_rule:
            return False
        label = row.cells[places.start]
        is_alike = len(label.split()) <= most_words and (_has_digit(label) or not all_have_digits)
        is_ours = names_an_axis(label) or is_summary(label)
        return row.filled == [label] and is_alike and not is_ours

    above = list(block.above)
    rows = list(block.rows)
    below = list(block.below)
    title_ends = block.header.number if block.header else rows[0].number
    while above and above[-1].number > title_ends and is_lone_label(above[-1], rows[0]):
        rows.insert(0, above.pop())
    while below and is_lone_label(below[0], rows[-1]):
        rows.append(below.pop(0))
    lone = [row for row in rows if len(row.filled) == 1]
    stems = {re.sub(r"\d+", "", row.cell(places.start)) for row in rows}
    if lone and len(stems) > 1:
        notes.warn(
            f"Read {some_rows([row.number for row in lone])} as a station or user without links: "
            f"{shown(lone[0].filled[0])}. {_IF_A_NOTE}."
        )
    return block._replace(above=above, rows=rows, below=below)


def _has_digit(label: str) -> bool:
    return any(map(str.isdigit, label))


def _row_values(block: MatrixLines, row: Row, places: range) -> list[float]:
    """The row's numbers after any label, with NaN for a blank."""
    start = f"{block.where}, row {row.number}"
    if row.filled[-1].endswith("*"):
        raise InputError(
            f"{start}: MATLAB printed the matrix with a common factor, which rounds weak gains to "
            "0. Save it with writematrix or save instead."
        )
    if len(row.cells) < places.stop:
        raise InputError(
            f"{start}: {len(row.cells)} cells, but others have {places.stop}. Check for a cut-off "
            f"row. {_IF_A_NOTE}."
        )
    if block.has_row_labels:
        if row.fault(places.start):
            raise _bad_cell(block, row, places.start)
        places = places[1:]
    values = []
    for place in places:
        cell = row.cells[place]
        value = np.nan if is_missing(cell) else number_in(cell, UNITS)
        if value is None:
            raise _bad_cell(block, row, place)
        values.append(value)
    return values


def _bad_cell(block: MatrixLines, row: Row, place: int) -> InputError:
    cell = row.cells[place]
    problem = row.fault(place)
    if not problem:
        problem = "is not a number. Correct it, or leave it blank for no link"
        if not is_gap(cell):
            problem += f". {_IF_A_NOTE}"
    address = block.grid.address(row.number, place)
    return InputError(f"{block.where}, {address}: {shown(cell)} {problem}.")


def _warn_of_blank_lines(rows: list[Row], lines: list[Row], notes: Notes) -> None:
    """What follows one may be a second matrix, or a setting. Double spacing is harmless."""
    blank = {line.number for line in lines if not any(line.cells)}
    after_blank = [row.number for row in rows[1:] if row.number - 1 in blank]
    if 0 < len(after_blank) < len(rows) - 1:
        notes.warn(
            f"A blank line stands before {some_rows(after_blank)}, but all rows were read as one "
            f"matrix. {_IF_A_NOTE}."
        )


def _check_labels(block: MatrixLines, labels: MatrixLabels) -> None:
    for label in (*labels.rows, *labels.columns):
        if is_summary(label):
            raise InputError(f"{block.where}: {label!r} is no station or user. Remove it.")
    if block.grid.delimiter == " " and len(labels.rows) > len(set(labels.rows)) == 1:
        raise InputError(
            f"{block.where}: every row is called {labels.rows[0]!r}, so the rest of each label "
            "would be read as a gain. Put labels with spaces in quotes."
        )
