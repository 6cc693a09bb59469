"""Solutions as .json, .mat and .csv."""

from __future__ import annotations

import dataclasses
import json
from pathlib import Path
from typing import Any

import numpy as np

from lsfd_opt import inputs, memory
from lsfd_opt.decoding.solution import Solution, user_columns
from lsfd_opt.errors import InputError
from lsfd_opt.files.atomic import atomic, target, write_csv, write_json
from lsfd_opt.files.reading import check_version, opening, read_text
from lsfd_opt.inputs import PathLike, as_path
from lsfd_opt.network.labels import labels_from
from lsfd_opt.network.notes import Notes

FORMAT = "lsfd-opt solution"
VERSION = 3
SUFFIXES = (".json", ".mat", ".csv")
_VECTORS = ("power_mw", "sinr", "se", "history", "se_standard_error")
_SCALARS = ("residual", "sum_se_standard_error")
# A complex entry as read, split and joined again.
_BYTES_PER_ENTRY = 48


def save_solution(solution: Solution, path: PathLike) -> None:
    """Write .json or .mat, which hold everything, or .csv, a row for each user."""
    inputs.instance("solution", solution, Solution, "Give the solution first, then the path")
    path = target(path, SUFFIXES)
    if path.suffix.lower() == ".json":
        write_json(path, solution_json(solution))
    elif path.suffix.lower() == ".mat":
        _write_mat(solution, path)
    else:
        _write_table(solution, path)


def load_solution(path: PathLike) -> Solution:
    """Read a .json or .mat file written by `save_solution` or by `solve`."""
    path = as_path(path)
    if path.suffix.lower() not in (".json", ".mat"):
        raise InputError(f"Cannot read {path} as a solution. Only .json and .mat hold a whole one.")
    with opening(path, "a saved solution"):
        is_json = path.suffix.lower() == ".json"
        stored = json.loads(read_text(path, Notes())) if is_json else _read_mat(path)
        if stored["format"] != FORMAT:
            raise ValueError(stored["format"])
        check_version(path, stored["format_version"], VERSION)
        return _checked_solution(stored)


def _checked_solution(stored: dict[str, Any]) -> Solution:
    """The inverse of `solution_json`."""
    real = inputs.finite("weights", stored["weights"]["real"])
    imag = inputs.finite("weights", stored["weights"]["imag"])
    stations, users = real.shape
    fields: dict[str, Any] = dict.fromkeys((*_VECTORS, *_SCALARS, "bracket"))
    for name in _VECTORS:
        value: Any = stored.get(name)
        if value is None and name == "se_standard_error":
            continue
        vector = inputs.finite(name, value)
        length = vector.size if name == "history" else users
        fields[name] = inputs.shaped(name, vector, (length,), "[user]")
    for name in _SCALARS:
        if stored.get(name) is not None:
            fields[name] = inputs.number(name, stored[name])
    if stored.get("bracket") is not None:
        fields["bracket"] = tuple(inputs.finite("bracket", stored["bracket"]).tolist())
    if stored.get("station_power_mw") is not None:
        fields["station_power_mw"] = inputs.per_station(stored["station_power_mw"], stations)
    inputs.choice("optimum", stored["optimum"], ("global", "stationary", "none"))
    return Solution(
        weights=real + 1j * imag if imag.any() else real,
        converged=inputs.flag("converged", stored["converged"]),
        optimum=stored["optimum"],
        joint=inputs.flag("joint", stored.get("joint", False)),
        cell=inputs.indices("cell", stored["cell"], users, stations),
        labels=labels_from(stored["labels"], stations, users),
        **fields,
    )


def solution_json(solution: Solution) -> dict[str, Any]:
    """The Solution's fields under their own names, as plain Python values."""
    content: dict[str, Any] = {"format": FORMAT, "format_version": _version(solution)}
    for name in ("sum_se", "iterations", *(field.name for field in dataclasses.fields(solution))):
        value = getattr(solution, name)
        content[name] = value.tolist() if isinstance(value, np.ndarray) else value
    del content["minimises"]
    if not solution.joint:
        del content["joint"]
    weights = solution.weights
    content["weights"] = {"real": weights.real.tolist(), "imag": weights.imag.tolist()}
    content["labels"] = dataclasses.asdict(solution.labels)
    return content


def _version(solution: Solution) -> int:
    """The oldest that can hold it. Version 2 adds the downlink, and version 3 adds `joint`."""
    if solution.joint:
        return 3
    return 1 if solution.station_power_mw is None else 2


def _write_table(solution: Solution, path: Path) -> None:
    columns = user_columns(solution)
    if solution.station_power_mw is not None:
        columns["cell_power_mw"] = solution.station_power_mw[solution.cell].tolist()
    version = _version(solution)
    rows = [[*values, version] for values in zip(*columns.values(), strict=True)]
    write_csv(path, lambda: [[*columns, "format_version"], *rows])


def _write_mat(solution: Solution, path: Path) -> None:
    from scipy import io

    content = {name: value for name, value in solution_json(solution).items() if value is not None}
    content["weights"] = solution.weights
    content["labels"] = {name: np.array(texts, object) for name, texts in content["labels"].items()}
    # MATLAB users expect doubles, and indices from 1. A variable `cell` would hide a built-in.
    content["iterations"] = float(solution.iterations)
    content["format_version"] = float(_version(solution))
    content["home_bs"] = solution.cell + 1.0
    del content["cell"]
    with atomic(path) as stream:
        io.savemat(stream, content, oned_as="column", do_compression=True)


def _read_mat(path: Path) -> dict[str, Any]:
    """What `_write_mat` wrote, in the form of `solution_json`."""
    from scipy import io

    with path.open("rb") as file:
        entries = sum(np.prod(shape, dtype=float) for _, shape, _ in io.whosmat(file))
        memory.require(_BYTES_PER_ENTRY * entries, f"Reading {path}", "Use a smaller file")
        raw = io.loadmat(file)
    scalars = ("format", "format_version", "converged", "optimum", *_SCALARS)
    stored = {name: raw[name].item() for name in scalars if name in raw}
    vectors = (*_VECTORS, "bracket", "station_power_mw")
    stored |= {name: raw[name].ravel() for name in vectors if name in raw}
    struct = raw["labels"][0, 0]
    labels = {}
    for name in struct.dtype.names:
        labels[name] = ["".join(text) for text in struct[name].ravel()]
    return stored | {
        "weights": {"real": raw["weights"].real, "imag": raw["weights"].imag},
        "converged": stored["converged"] == 1,
        "joint": "joint" in raw and raw["joint"].item() == 1,
        "cell": raw["home_bs"].ravel() - 1,
        "labels": labels,
    }
