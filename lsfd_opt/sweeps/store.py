"""A sweep's folder: settings.json, and a file in parts/ for each finished chunk."""

import contextlib
import importlib.metadata
import itertools
import json
import platform
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import filelock
import numpy as np

from lsfd_opt._version import __version__
from lsfd_opt.errors import InputError
from lsfd_opt.files.atomic import PARTIAL, atomic, write_json
from lsfd_opt.files.reading import check_version, opening
from lsfd_opt.files.variables import read_arrays
from lsfd_opt.inputs import Array
from lsfd_opt.network.fields import DEFAULTS

FORMAT, VERSION = "lsfd-opt sweep", 1
_PART = re.compile(r"point-(\d+)-drops-(\d+)-(\d+)\.npz")
_OUR_FILES = ("parts", "results.csv", "summary.csv", "gains.csv")


class Part(NamedTuple):
    """Some drops at one point of the varied fields."""

    point: int
    drops: range

    @property
    def name(self) -> str:
        return f"point-{self.point}-drops-{self.drops[0]}-{self.drops[-1]}.npz"


@contextlib.contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Hold the folder. The system frees the lock when its process dies, so none goes stale."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        held = filelock.FileLock(folder / ".lock").acquire(blocking=False)
    except filelock.Timeout:
        raise InputError(
            f"Another run is using {folder}. Wait, or choose another folder."
        ) from None
    except OSError as error:
        raise InputError(f"Cannot use the folder {folder}: {error.strerror}.") from None
    with held:
        yield


def prepare(folder: Path, settings: dict[str, Any], drops: int) -> None:
    """Start or resume a sweep in a locked folder, unless it holds other work."""
    settings = json.loads(json.dumps(settings))
    versions = []
    if (folder / "settings.json").exists():
        stored = read_settings(folder)
        _check_same(folder, stored["settings"], settings)
        versions, drops = stored["versions"], max(drops, stored["drops"])
    elif taken := [name for name in _OUR_FILES if (folder / name).exists()]:
        raise InputError(f"{folder} holds {taken[0]} but no settings.json. Choose another folder.")
    if (current := _versions()) not in versions:
        versions.append(current)
    header = {"format": FORMAT, "format_version": VERSION, "drops": drops}
    write_json(folder / "settings.json", header | {"settings": settings, "versions": versions})
    (folder / "parts").mkdir(exist_ok=True)
    for leftover in (*folder.glob(f".*{PARTIAL}"), *folder.glob(f"parts/.*{PARTIAL}")):
        leftover.unlink()


def read_settings(folder: Path) -> dict[str, Any]:
    path = folder / "settings.json"
    with opening(path, "the settings of a sweep", "Restore it, or choose another folder"):
        stored: dict[str, Any] = json.loads(path.read_bytes())
        if stored["format"] != FORMAT:
            raise ValueError(stored["format"])
        check_version(path, stored["format_version"], VERSION)
        # A field that a later release adds takes its default.
        stored["settings"]["scenario"] = DEFAULTS | stored["settings"]["scenario"]
    return stored


def finished(folder: Path) -> list[Part]:
    """The stored parts, by point and then by drop."""
    matches = filter(None, (_PART.fullmatch(path.name) for path in folder.glob("parts/*.npz")))
    parts = [Part(int(m[1]), range(int(m[2]), int(m[3]) + 1)) for m in matches]
    parts.sort(key=lambda part: (part.point, part.drops.start))
    for before, after in itertools.pairwise(parts):
        if before.point == after.point and after.drops.start < before.drops.stop:
            raise InputError(f"{folder}: {before.name} and {after.name} overlap. Remove one.")
    return parts


def missing(stored: list[Part], point: int, drops: int, size: int) -> Iterator[Part]:
    """Chunks of at most `size` that cover the drops not yet stored at this point."""
    start = 0
    for have in [*(part.drops for part in stored if part.point == point), range(drops, drops)]:
        stop = min(have.start, drops)
        for first in range(start, stop, size):
            yield Part(point, range(first, min(first + size, stop)))
        start = have.stop


def write_part(folder: Path, part: Part, arrays: dict[str, Any]) -> None:
    with atomic(folder / "parts" / part.name) as stream:
        np.savez(stream, **arrays)


def read_part(folder: Path, part: Part) -> dict[str, Array]:
    return read_arrays(folder / "parts" / part.name, "Delete it and run the sweep again")


def _check_same(folder: Path, stored: dict[str, Any], wanted: dict[str, Any]) -> None:
    old, new = (
        settings["scenario"] | settings | {"scenario": None} for settings in (stored, wanted)
    )
    for name in new:
        if old.get(name) != new[name]:
            simple = not isinstance(new[name], list)
            detail = f" ({old.get(name)} there, {new[name]} now)" if simple else ""
            if name == "schemes" and any("function" in scheme for scheme in new[name]):
                detail = " (a function's code or values count too)"
            raise InputError(
                f"{folder} holds a sweep that differs in {name}{detail}. Choose another folder, "
                "or restore the settings."
            )


def _versions() -> dict[str, str]:
    packages = ("numpy", "scipy", "networkx", "cvxpy", "clarabel")
    ours = {"lsfd-opt": __version__, "python": platform.python_version()}
    return ours | {name: importlib.metadata.version(name) for name in packages}
