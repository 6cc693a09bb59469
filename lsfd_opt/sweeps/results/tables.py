"""Tidy tables out of a sweep's folder."""

from __future__ import annotations

import json
import warnings
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from lsfd_opt import inputs
from lsfd_opt.errors import InputError, LsfdWarning
from lsfd_opt.files.atomic import warn_if_in_use, write_csv
from lsfd_opt.inputs import Array, PathLike, as_path
from lsfd_opt.solvers.objectives import MERITS
from lsfd_opt.sweeps import figures
from lsfd_opt.sweeps.compute.parts import segments
from lsfd_opt.sweeps.results.blocks import DropBlock, blocks
from lsfd_opt.sweeps.store import storage
from lsfd_opt.sweeps.store.storage import Header

if TYPE_CHECKING:
    import pandas as pd

METRICS = ("sum_se_per_cell", "min_se", "total_power_mw")
TABLES = {
    "results": (*METRICS, "status"),
    "users": ("user", "se", "power_mw", "status"),
    "history": ("iteration", "objective"),
}


def load_sweep(folder: PathLike, *, table: str = "results") -> pd.DataFrame:
    """Read a sweep's folder. An unfinished one gives what it has, with a warning.

    Every table starts with the varied fields, `drop` and `scheme`. `frame.attrs` holds the
    direction, the settings and the package versions.

    Args:
        table: "results" (sum_se_per_cell, min_se, total_power_mw, status), "users" (user, se,
            power_mw, status), or "history" (iteration, objective) if the sweep kept it. The
            first two end in your schemes' own figures, in alphabetical order.
    """
    folder = as_path(folder)
    inputs.choice("table", table, TABLES)
    header = storage.read_header(folder)
    if table == "history" and not header["settings"]["history"]:
        raise InputError(f"{folder} kept no history. Run the sweep with history=True.")
    have = _count_finished_drops(folder, header)
    wanted = header["drops"] * len(header["points"])
    if have < wanted:
        message = (
            f"{folder} is unfinished: it has {have} of {wanted} drops. Run it again to resume."
        )
        warnings.warn(message, LsfdWarning, stacklevel=2)
    return read_frame(folder, table)


def _count_finished_drops(folder: Path, header: Header) -> int:
    """The drops, over all points, for which every scheme is stored."""
    count = 0
    for parts in storage.by_point(folder, header):
        for run, covering in segments(parts, header["drops"]):
            if sum(len(part.schemes) for part in covering) == len(header["names"]):
                count += len(run)
    return count


def read_frame(folder: Path, table: str, drops: int | None = None) -> pd.DataFrame:
    """A table of the first `drops` drops, or of all. "merits" has every objective's own figure."""
    import pandas as pd

    header = storage.read_header(folder)
    own = _own_figures(folder, header, table, drops)
    titles = _titles(header, table) + own
    pieces_by_column = zip(*_columns(folder, header, table, drops, own), strict=True)
    columns = [np.concatenate(pieces) for pieces in pieces_by_column]
    if not columns:
        columns = [np.zeros(0) for _ in titles]
    frame = pd.DataFrame(dict(zip(titles, columns, strict=True)))
    frame.attrs = {
        "direction": header["settings"]["direction"],
        "settings": header["settings"],
        "versions": header["versions"],
    }
    return frame


def write_table(folder: Path, table: str) -> None:
    """Stream results.csv or users.csv, one part at a time."""
    header = storage.read_header(folder)
    own = _own_figures(folder, header, table, None)

    def rows() -> Iterator[Any]:
        yield _titles(header, table) + own
        for block in _columns(folder, header, table, None, own):
            yield from zip(*(column.tolist() for column in block), strict=True)

    with warn_if_in_use():
        write_csv(folder / f"{table}.csv", rows)


def _titles(header: Header, table: str) -> list[str]:
    own = (*MERITS, "status") if table == "merits" else TABLES[table]
    return [*dict(header["settings"]["vary"]), "drop", "scheme", *own]


def _own_figures(folder: Path, header: Header, table: str, drops: int | None) -> list[str]:
    if not any("function" in scheme for scheme in header["settings"]["schemes"]):
        return []
    keys = {key for block in blocks(folder, header, drops) for key in block.outcomes}
    return sorted(figures.names_in(keys, table))


def _columns(
    folder: Path, header: Header, table: str, drops: int | None, own: list[str]
) -> Iterator[list[Array]]:
    """The table's columns in the order of `_titles`, and then the `own` figures, block after block.

    A case is one scheme on one drop. A block's cases are numbered drop by drop, and within a drop
    scheme by scheme. `case` [row] says to which of them each row of the table belongs.
    """
    # Joined with text, numbers would become text too.
    mixed = [
        name
        for name, values in header["settings"]["vary"]
        if len({isinstance(value, str) for value in values}) > 1
    ]
    for block in blocks(folder, header, drops, history=table == "history"):
        if table == "users":
            case, own_columns = _user_rows(header, block)
        elif table == "history":
            case, own_columns = _history_rows(block)
        else:
            case, own_columns = _merit_rows(header, block, MERITS if table == "merits" else METRICS)

        varied = []
        for name, value in block.point.items():
            cell = json.dumps(value) if isinstance(value, list) else value
            varied.append(np.full(len(case), cell, object if name in mixed else None))
        drop, scheme = np.divmod(case, len(block.names))
        entry = (drop, scheme, own_columns[0]) if table == "users" else (drop, scheme)
        for key in (figures.key_of(table, name) for name in own):
            found = block.outcomes.get(key)
            own_columns.append(np.full(len(case), np.nan) if found is None else found[entry])
        yield [
            *varied,
            block.drops.start + drop,
            np.array(block.names, object)[scheme],
            *own_columns,
        ]


def _user_rows(header: Header, block: DropBlock) -> tuple[Array, list[Array]]:
    """A row for each user: its case, and the columns user, se, power_mw and status."""
    se, power, status = _by_case(block)
    _, users = _network_sizes(header, block)
    case, user = np.nonzero(np.arange(se.shape[1]) < users[:, None])
    return case, [user, se[case, user], power[case, user], status[case]]


def _history_rows(block: DropBlock) -> tuple[Array, list[Array]]:
    """A row for each iteration: its case, and the columns iteration and objective."""
    histories = block.outcomes["history"].ravel()
    lengths = np.array([len(history) for history in histories])
    case = np.repeat(np.arange(len(histories)), lengths)
    first_row = lengths.cumsum() - lengths
    iteration = np.arange(len(case)) - first_row[case]
    return case, [iteration, np.concatenate(histories)]


def _merit_rows(
    header: Header, block: DropBlock, merits: Iterable[str]
) -> tuple[Array, list[Array]]:
    """A row for each case: its number, a column for each figure of merit, and status."""
    se, power, status = _by_case(block)
    cells, users = _network_sizes(header, block)
    columns = {name: np.zeros(len(se)) for name in merits}
    for count in np.unique(users):  # Size by size, to leave out the padding of smaller networks.
        of_size = users == count
        for name, column in columns.items():
            column[of_size] = MERITS[name].value(se[of_size, :count], power[of_size, :count])
    columns["sum_se_per_cell"] /= cells
    return np.arange(len(se)), [*columns.values(), status]


def _by_case(block: DropBlock) -> tuple[Array, Array, Array]:
    """The SEs [case, user], the powers [case, user] and the status [case]."""
    status = block.outcomes["status"].ravel().astype(object)
    se = block.outcomes["se"].reshape(len(status), -1)
    power = block.outcomes["power_mw"].reshape(len(status), -1)
    return se, power, status


def _network_sizes(header: Header, block: DropBlock) -> tuple[Array, ...]:
    """The numbers of cells [case] and of users [case]."""
    if "own_sizes" in block.outcomes:  # Without networks, each scheme has its own.
        return tuple(block.outcomes["own_sizes"].reshape(-1, 2).T)
    if "sizes" in block.inputs:
        return tuple(np.repeat(block.inputs["sizes"], len(block.names), axis=0).T)
    scenario = header["settings"]["scenario"] | block.point
    cells = len(scenario["stations_m"]) if scenario["stations_m"] else scenario["cells"]
    drops, schemes, users = block.outcomes["se"].shape
    return np.full(drops * schemes, cells), np.full(drops * schemes, users)
