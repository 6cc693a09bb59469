"""Tidy tables out of a sweep's folder."""

from __future__ import annotations

import functools
import itertools
import json
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from lsfd_opt import inputs
from lsfd_opt.errors import InputError, LsfdWarning
from lsfd_opt.files.atomic import PathLike, as_path, write_csv
from lsfd_opt.inputs import Array
from lsfd_opt.solvers.objectives import MERITS
from lsfd_opt.sweeps import store
from lsfd_opt.sweeps.plan import points

if TYPE_CHECKING:
    import pandas as pd

METRICS = ("sum_se_per_cell", "min_se", "total_power_mw")
_OUTCOMES = ("se", "power_mw", "status", "history")
_COLUMNS = {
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
            power_mw, status), or "history" (iteration, objective) if the sweep kept it.
    """
    folder = as_path(folder)
    inputs.choice("table", table, _COLUMNS)
    header = store.read_header(folder)
    if table == "history" and not header["settings"]["history"]:
        raise InputError(f"{folder} kept no history. Run the sweep with history=True.")
    runs = (
        x
        for parts in store.by_point(folder, header)
        for x in store.segments(parts, header["drops"])
    )
    have = sum(
        len(run)
        for run, parts in runs
        if sum(len(x.schemes) for x in parts) == len(header["names"])
    )
    if have < (wanted := header["drops"] * len(header["points"])):
        message = (
            f"{folder} is unfinished: it has {have} of {wanted} drops. Run it again to resume."
        )
        warnings.warn(message, LsfdWarning, stacklevel=2)
    return read_frame(folder, table)


def read_frame(folder: Path, table: str, drops: int | None = None) -> pd.DataFrame:
    """A table of the first `drops` drops, or of all. "merits" has every objective's own figure."""
    import pandas as pd

    header = store.read_header(folder)
    names = _titles(header, table)
    columns = [np.concatenate(x) for x in zip(*_columns(folder, header, table, drops), strict=True)]
    frame = pd.DataFrame(dict(zip(names, columns or [np.zeros(0)] * len(names), strict=True)))
    frame.attrs = {
        "direction": header["settings"]["direction"],
        "settings": header["settings"],
        "versions": header["versions"],
    }
    return frame


def write_results(folder: Path) -> None:
    """Stream results.csv, one part at a time."""
    header = store.read_header(folder)

    def rows() -> Iterator[Any]:
        yield _titles(header, "results")
        for block in _columns(folder, header, "results", None):
            yield from zip(*(column.tolist() for column in block), strict=True)

    write_csv(folder / "results.csv", rows())


class Block(NamedTuple):
    """Some drops at a point, with the stored schemes in the sweep's order.

    `outcomes` are [drop, scheme, ...], and `inputs` whatever else is stored for each drop.
    """

    point: dict[str, Any]
    drops: range
    names: list[str]
    outcomes: dict[str, Array]
    inputs: dict[str, Array]


def blocks(
    folder: Path, header: dict[str, Any], drops: int | None, history: bool = False
) -> Iterator[Block]:
    settings, stored = header["settings"], store.by_point(folder, header)
    read = functools.lru_cache(len(header["names"]))(
        functools.partial(store.read_part, folder, header)
    )
    numbers = {repr(point): i for i, point in enumerate(header["points"])}
    for point in points(dict(settings["vary"])):
        for run, parts in store.segments(stored[numbers[repr(point)]], drops or header["drops"]):
            columns: dict[str, dict[str, Array]] = {}
            rest: dict[str, Array] = {}
            for part in parts:
                arrays = dict(read(part))
                flat, lengths = arrays.pop("history", None), arrays.pop("history_length", None)
                if history and flat is not None and lengths is not None:
                    pieces = np.split(flat, lengths.cumsum()[:-1])
                    arrays["history"] = np.fromiter(pieces, object, len(pieces)).reshape(
                        lengths.shape
                    )
                rows = slice(run.start - part.drops.start, run.stop - part.drops.start)
                rest |= {name: x[rows] for name, x in arrays.items() if name not in _OUTCOMES}
                users = slice(rest["sizes"][:, 1].max() if "sizes" in rest else None)
                for i, number in enumerate(part.schemes):
                    column = {name: arrays[name][rows, i] for name in _OUTCOMES if name in arrays}
                    columns[header["names"][number]] = column | {
                        x: column[x][:, users] for x in _OUTCOMES[:2]
                    }
            if names := [
                scheme["name"] for scheme in settings["schemes"] if scheme["name"] in columns
            ]:
                outcomes = {
                    x: np.stack([columns[name][x] for name in names], 1) for x in columns[names[0]]
                }
                yield Block(point, run, names, outcomes, rest)


def _titles(header: dict[str, Any], table: str) -> list[str]:
    own = (*MERITS, "status") if table == "merits" else _COLUMNS[table]
    return [*dict(header["settings"]["vary"]), "drop", "scheme", *own]


def _columns(
    folder: Path, header: dict[str, Any], table: str, drops: int | None
) -> Iterator[list[Array]]:
    for point, run, names, outcomes, rest in blocks(folder, header, drops, table == "history"):
        se, power = (outcomes[x].reshape(len(run) * len(names), -1) for x in ("se", "power_mw"))
        status, row = outcomes["status"].ravel().astype(object), np.arange(len(se))
        if "sizes" in rest:
            cells, users = np.repeat(rest["sizes"], len(names), axis=0).T
        else:
            scenario = header["settings"]["scenario"] | point
            cells, users = (
                len(scenario["stations_m"] or ()) or scenario["cells"],
                np.full(len(se), se.shape[1]),
            )
        if table == "users":
            row, user = np.nonzero(np.arange(se.shape[1]) < users[:, None])
            values = [user, se[row, user], power[row, user], status[row]]
        elif table == "history":
            lengths = np.array([len(x) for x in outcomes["history"].flat])
            row = np.repeat(row, lengths)
            values = [
                np.arange(len(row)) - (lengths.cumsum() - lengths)[row],
                np.concatenate(outcomes["history"].ravel()),
            ]
        else:
            figures = {
                name: np.zeros(len(se)) for name in (MERITS if table == "merits" else METRICS)
            }
            for count, (name, column) in itertools.product(np.unique(users), figures.items()):
                column[users == count] = MERITS[name].value(
                    se[users == count, :count], power[users == count, :count]
                )
            figures["sum_se_per_cell"] /= cells
            values = [*figures.values(), status]
        plain = [json.dumps(x) if isinstance(x, list) else x for x in point.values()]
        yield [
            *(np.full(len(row), x) for x in plain),
            run.start + row // len(names),
            np.array(names, object)[row % len(names)],
            *values,
        ]
