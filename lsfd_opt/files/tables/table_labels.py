"""A link table's labels: numbering them, and noticing slips of the keyboard."""

import difflib
import re

import numpy as np

from lsfd_opt.files.tables.table import Table
from lsfd_opt.inputs import Array
from lsfd_opt.network.notes import Notes

_MOST_SUSPECTS = 50


def numbered(table: Table, column: str) -> tuple[dict[str, int], Array]:
    """Labels in order of first appearance, and each row's number among them."""
    labels = table.columns[column]
    if "" in labels:
        raise table.error(labels.index(""), column, "needs a label. Fill it in, or delete the row")
    numbers = {label: i for i, label in enumerate(dict.fromkeys(labels))}
    return numbers, np.array([numbers[label] for label in labels])


def match_cells(table: Table, stations: dict[str, int]) -> None:
    """Spell each cell as its station. pandas writes 1.0 for 1 in a column with blanks."""
    whole = {re.sub(r"^(\d+)[.,]0+$", r"\1", label): label for label in stations}
    cells = table.columns["cell"]
    for index, label in enumerate(cells):
        if label and label not in stations:
            if not (match := whole.get(re.sub(r"^(\d+)[.,]0+$", r"\1", label))):
                raise table.error(index, "cell", "is not in the bs column. Spell both alike")
            cells[index] = match


def separate_cells(table: Table, gain_column: str, notes: Notes) -> None:
    """If users are numbered within each cell, put the cell into their labels."""
    user, cell, bs, gain = (table.columns[x] for x in ("user", "cell", "bs", gain_column))
    if "" in cell or "" in user:
        return
    reused = 4 * len(set(user)) <= 3 * len(set(zip(user, cell, strict=True)))
    # One mistyped cell gives no link two gains.
    if reused and len(set(zip(user, bs, strict=True))) < len(set(zip(user, bs, gain, strict=True))):
        user[:] = [f"{home}/{label}" for home, label in zip(cell, user, strict=True)]
        notes.assume(f"Users are numbered within each cell, so they are called like {user[0]!r}.")


def check_spelling(table: Table, column: str, partner: Array | None) -> None:
    """Refuse labels such as A and a, or 1 and 1.0, unless both have a link to one partner."""
    labels = table.columns[column]
    first: dict[object, str] = {}
    for label in filter(None, dict.fromkeys(labels)):
        try:
            key: object = float(label.replace(",", ".")) if len(label) < 16 else label.casefold()
        except ValueError:
            key = " ".join(label.casefold().split())
        twin = first.setdefault(key, label)
        if twin == label:
            continue
        rows = [[i for i, x in enumerate(labels) if x == name] for name in (label, twin)]
        if partner is None or not np.isin(partner[rows[0]], partner[rows[1]]).any():
            problem = f"looks like {twin!r}. Spell them alike, or clearly apart"
            raise table.error(rows[0][0], column, problem)


def warn_of_typos(column: str, labels: list[str], own: Array, partner: Array, notes: Notes) -> None:
    """A rare label that is nearly another, and has just the links that the other lacks."""
    counts = np.bincount(own)
    for rare in np.flatnonzero(2 * counts <= counts.max())[:_MOST_SUSPECTS]:
        linked = set(own[np.isin(partner, partner[own == rare])].tolist())
        letters = re.sub(r"\d", "", labels[rare])
        apart = [
            x for i, x in enumerate(labels) if i not in linked and re.sub(r"\d", "", x) != letters
        ]
        if near := difflib.get_close_matches(labels[rare][:100], apart, n=1, cutoff=0.8):
            notes.warn(
                f"The {column} {labels[rare]!r} has only {counts[rare]} of the rows, and looks "
                f"like {near[0]!r}. They were read as two; if they are one, spell them alike."
            )
