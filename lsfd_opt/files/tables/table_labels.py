"""A link table's labels: numbering them, and noticing typing errors."""

import difflib
import re

import numpy as np

from lsfd_opt.files.names import LEAST_SIMILARITY
from lsfd_opt.files.tables.table import Table
from lsfd_opt.inputs import Array
from lsfd_opt.network.notes import Notes

# Each suspect is compared with every label, so these bound the time.
_MOST_SUSPECTS = 50
_MOST_LETTERS_COMPARED = 100
# A float cannot tell longer numbers apart.
_MOST_DIGITS = 15
# Numbering within two cells leaves half as many labels as users. A mistake leaves nearly as many.
_MOST_LABELS_PER_USER = 0.75


def numbered(table: Table, column: str) -> tuple[dict[str, int], Array]:
    """Labels in order of first appearance, and each row's number among them."""
    labels = table.columns[column]
    if "" in labels:
        raise table.error(labels.index(""), column, "needs a label. Fill it in, or delete the row")
    numbers = {label: i for i, label in enumerate(dict.fromkeys(labels))}
    return numbers, np.array([numbers[label] for label in labels])


def match_cells(table: Table, stations: dict[str, int]) -> None:
    """Spell each cell as its station. pandas writes 1.0 for 1 in a column with blanks."""
    by_number = {_without_decimals(label): label for label in stations}
    cells = table.columns["cell"]
    for index, label in enumerate(cells):
        if not label or label in stations:
            continue
        station = by_number.get(_without_decimals(label))
        if station is None:
            raise table.error(index, "cell", "is not in the bs column. Spell both alike")
        cells[index] = station


def _without_decimals(label: str) -> str:
    return re.sub(r"^(\d+)[.,]0+$", r"\1", label)


def separate_cells(table: Table, gain_column: str, notes: Notes) -> None:
    """If users are numbered within each cell, put the cell into their labels."""
    user = table.columns["user"]
    cell = table.columns["cell"]
    if "" in cell or "" in user:
        return
    if len(set(user)) > _MOST_LABELS_PER_USER * len(set(zip(user, cell, strict=True))):
        return
    links = list(zip(user, table.columns["bs"], strict=True))
    links_with_gains = set(zip(links, table.columns[gain_column], strict=True))
    # One mistyped cell gives no link two gains.
    if len(set(links)) < len(links_with_gains):
        user[:] = [f"{home}/{label}" for home, label in zip(cell, user, strict=True)]
        notes.assume(f"Users are numbered within each cell, so they are called like {user[0]!r}.")


def check_spelling(table: Table, column: str, partner: Array | None) -> None:
    """Refuse labels such as A and a, or 1 and 1.0, unless both have a link to one partner.

    `partner` [row] numbers the other end of each link.
    """
    labels = table.columns[column]
    first_spelling: dict[float | str, str] = {}
    for label in filter(None, dict.fromkeys(labels)):
        twin = first_spelling.setdefault(_meaning(label), label)
        if twin == label:
            continue
        rows = [row for row, other in enumerate(labels) if other == label]
        twin_rows = [row for row, other in enumerate(labels) if other == twin]
        if partner is None or not np.isin(partner[rows], partner[twin_rows]).any():
            problem = f"looks like {twin!r}. Spell them alike, or clearly apart"
            raise table.error(rows[0], column, problem)


def _meaning(label: str) -> float | str:
    """What two spellings of one label share: its number, or its text without case and spacing."""
    if len(label) > _MOST_DIGITS:
        return label.casefold()
    try:
        return float(label.replace(",", "."))
    except ValueError:
        return " ".join(label.casefold().split())


def warn_of_typos(column: str, labels: list[str], own: Array, partner: Array, notes: Notes) -> None:
    """A rare label that is nearly another, and has just the links that the other lacks.

    `own` and `partner` [row] number the two ends of each link.
    """
    counts = np.bincount(own)
    for rare in np.flatnonzero(2 * counts <= counts.max())[:_MOST_SUSPECTS]:
        label = labels[rare]
        share_a_partner = set(own[np.isin(partner, partner[own == rare])].tolist())
        letters = _without_digits(label)
        others = [
            other
            for number, other in enumerate(labels)
            if number not in share_a_partner and _without_digits(other) != letters
        ]
        start = label[:_MOST_LETTERS_COMPARED]
        near = difflib.get_close_matches(start, others, n=1, cutoff=LEAST_SIMILARITY)
        if near:
            notes.warn(
                f"The {column} {label!r} has only {counts[rare]} of the rows, and looks "
                f"like {near[0]!r}. They were read as two; if they are one, spell them alike."
            )


def _without_digits(label: str) -> str:
    return re.sub(r"\d", "", label)
