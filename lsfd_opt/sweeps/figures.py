"""A scheme's own figures: numbers that a user's function returns beside its Solution, or alone.

In a part, each figure is an array under a key that says which table it belongs to. It is
[drop, scheme] for "results" and [drop, scheme, user] for "users", with NaN for a blank.
"""

from collections.abc import Collection, Iterable, Mapping
from typing import Any
from urllib.parse import quote, unquote

from lsfd_opt import inputs
from lsfd_opt.errors import InputError
from lsfd_opt.inputs import Array
from lsfd_opt.network.fields import SPECS
from lsfd_opt.solvers.objectives import MERITS

COLUMNS = (*MERITS, "drop", "scheme", "status", "user", "se", "power_mw")
_TABLES = ("results", "users")  # By the number of a figure's axes.


def key_of(table: str, name: str) -> str:
    """Any text becomes a name that a .npz file holds on every system."""
    return f"{table}.{quote(name, safe='')}"


def names_in(keys: Iterable[str], table: str) -> list[str]:
    return [unquote(key.partition(".")[2]) for key in keys if key.startswith(f"{table}.")]


def is_figure(key: str) -> bool:
    return key.startswith(tuple(f"{table}." for table in _TABLES))


def checked(
    figures: Mapping[Any, Any], *, users: int | None, varied: Collection[str], where: str
) -> dict[str, Array]:
    """By their keys. Without a number of `users`, the first figure for each user gives it."""
    result = {}
    for name, given in figures.items():
        if not isinstance(name, str) or not name.strip():
            raise InputError(f"{where} returns a figure named {name!r}. Name it with text.")
        # A table takes any column that is named like a scenario's field for a varied one.
        if name in (*COLUMNS, *SPECS, *varied):
            raise InputError(
                f"{where} returns a figure named {name!r}, which is a column of the results or a "
                "scenario's field. Give it another name."
            )
        label = f"{where}: the figure {name!r}"
        value = inputs.finite(label, given)
        if value.ndim:
            users = users or max(len(value), 1)
            inputs.shaped(label, value, (users,), "one number or [user]")
        result[key_of(_TABLES[value.ndim], name)] = value
    return result
