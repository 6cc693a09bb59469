"""Tidy tables out of a sweep's folder."""

from __future__ import annotations

import json
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from lsfd_opt import inputs
from lsfd_opt.errors import InputError, LsfdWarning
from lsfd_opt.files.atomic import PathLike, as_path, write_csv
from lsfd_opt.inputs import Array
from lsfd_opt.sweeps import store
from lsfd_opt.sweeps.plan import points

if TYPE_CHECKING:
    import pandas as pd

METRICS = ("sum_se_per_cell", "min_se", "total_power_mw")
_COLUMNS = {
    "results": (*METRICS, "status"),
    "users": ("user", "se", "power_mw", "status"),
    "history": ("iteration", "objective"),
}


def load_sweep(folder: PathLike, *, table: str = "results") -> pd.DataFrame:
    """Read a sweep's folder. An unfinished one gives what it has, with a warning.

    Every table starts with the varied fields, `drop` and `scheme`. `frame.attrs` holds the
    settings and the package versions.

    Args:
        table: "results" (sum_se_per_cell, min_se, total_power_mw, status), "users" (user, se,
            power_mw, status), or "history" (iteration, objective) if the sweep kept it.
    """
    folder = as_path(folder)
    inputs.choice("table", table, _COLUMNS)
    stored = store.read_settings(folder)
    if table == "history" and not stored["settings"]["history"]:
        raise InputError(f"{folder} kept no history. Run the sweep with history=True.")
    have = sum(len(part.drops) for part in store.finished(folder))
    wanted = stored["drops"] * len(points(dict(stored["settings"]["vary"])))
    if have < wanted:
        message = (
            f"{folder} is unfinished: it has {have} of {wanted} drops. Run it again to resume."
        )
        warnings.warn(message, LsfdWarning, stacklevel=2)
    return read_frame(folder, table, stored["drops"])


def read_frame(folder: Path, table: str, drops: int) -> pd.DataFrame:
    """A table of the first `drops` drops."""
    import pandas as pd

    stored = store.read_settings(folder)
    names = _header(stored, table)
    blocks = list(_blocks(folder, stored, table, drops))
    columns = [np.concatenate(parts) for parts in zip(*blocks, strict=True)] or [np.zeros(0)] * len(
        names
    )
    frame = pd.DataFrame(dict(zip(names, columns, strict=True)))
    frame.attrs = {"settings": stored["settings"], "versions": stored["versions"]}
    return frame


def write_results(folder: Path, drops: int) -> None:
    """Stream results.csv, one part at a time."""
    stored = store.read_settings(folder)

    def rows() -> Iterator[Any]:
        yield _header(stored, "results")
        for block in _blocks(folder, stored, "results", drops):
            yield from zip(*(column.tolist() for column in block), strict=True)

    write_csv(folder / "results.csv", rows())


def _header(stored: dict[str, Any], table: str) -> list[str]:
    return [*dict(stored["settings"]["vary"]), "drop", "scheme", *_COLUMNS[table]]


def _blocks(folder: Path, stored: dict[str, Any], table: str, drops: int) -> Iterator[list[Array]]:
    """The columns for each part."""
    settings = stored["settings"]
    grid = points(dict(settings["vary"]))
    names = np.array([scheme["name"] for scheme in settings["schemes"]], object)
    for part in store.finished(folder):
        if part.drops.start >= drops:
            continue
        arrays, point = store.read_part(folder, part), grid[part.point]
        se, power = (arrays[x].reshape(-1, arrays[x].shape[2]) for x in ("se", "power_mw"))
        status = arrays["status"].ravel().astype(object)
        if table == "results":
            scenario = settings["scenario"] | point
            cells = len(scenario["stations_m"] or ()) or scenario["cells"]
            row = np.arange(len(se))
            values = [se.sum(axis=1) / cells, se.min(axis=1), power.sum(axis=1), status]
        elif table == "users":
            row, user = np.divmod(np.arange(se.size), se.shape[1])
            values = [user, se.ravel(), power.ravel(), status[row]]
        else:
            lengths = arrays["history_length"].ravel()
            row = np.repeat(np.arange(len(se)), lengths)
            values = [np.arange(len(row)) - (lengths.cumsum() - lengths)[row], arrays["history"]]
        drop = part.drops.start + row // len(names)
        plain = [json.dumps(x) if isinstance(x, list) else x for x in point.values()]
        columns = [*(np.full(len(row), x) for x in plain), drop, names[row % len(names)], *values]
        yield [column[drop < drops] for column in columns]
