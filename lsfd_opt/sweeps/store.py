"""A sweep's folder: settings.json, and a file in parts/ for each finished task.

Points and schemes are numbered in the order in which the folder first saw them, so that adding one
leaves every stored part as it is.
"""

import contextlib
import functools
import hashlib
import importlib.metadata
import itertools
import json
import platform
import re
from collections.abc import Collection, Iterator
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
from lsfd_opt.sweeps.plan import points

FORMAT, VERSION = "lsfd-opt sweep", 3
_PART = re.compile(r"point-(\d+)-drops-(\d+)-(\d+)(?:-schemes-(\d+)-(\d+))?\.npz")
_REDO = "Delete it and run the sweep again"


class Part(NamedTuple):
    """Some schemes on some drops at one point. A name without schemes has the first ones."""

    point: int
    drops: range
    schemes: range

    def name(self, first_schemes: int) -> str:
        some = f"-schemes-{self.schemes[0]}-{self.schemes[-1]}" * (
            self.schemes != range(first_schemes)
        )
        return f"point-{self.point}-drops-{self.drops[0]}-{self.drops[-1]}{some}.npz"


@contextlib.contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Hold the folder. With flock, the system frees the lock when its process dies."""
    path = folder / ".lock"
    try:
        folder.mkdir(parents=True, exist_ok=True)
        try:
            held = filelock.FileLock(path).acquire(blocking=False)
        except NotImplementedError:
            held = filelock.SoftFileLock(path := folder / ".busy").acquire(blocking=False)
    except filelock.Timeout:
        raise InputError(
            f"Another run is using {folder}. Wait, or choose another folder. If none is, a killed "
            f"run left its lock on a file system without flock: delete {path}."
        ) from None
    except OSError as error:
        raise InputError(f"Cannot use the folder {folder}: {error.strerror}.") from None
    with held:
        yield


def read_header(folder: Path) -> dict[str, Any]:
    """settings.json, brought up to the current version."""
    path = folder / "settings.json"
    with opening(path, "the settings of a sweep", "Restore it, or choose another folder"):
        header: dict[str, Any] = json.loads(path.read_bytes())
        if header["format"] != FORMAT:
            raise ValueError(header["format"])
        check_version(path, header["format_version"], VERSION)
        settings = header["settings"]
        if header["format_version"] == 1:
            names = [scheme["name"] for scheme in settings["schemes"]]
            header |= {
                "points": points(dict(settings["vary"])),
                "names": names,
                "first_schemes": len(names),
            }
            settings["direction"] = "uplink"
        # A field that a later release adds takes its default.
        settings["scenario"] = settings["scenario"] and DEFAULTS | settings["scenario"]
    return header


def write_header(folder: Path, header: dict[str, Any]) -> None:
    write_json(folder / "settings.json", header | {"format": FORMAT, "format_version": VERSION})
    (folder / "parts").mkdir(exist_ok=True)
    for leftover in (*folder.glob(f".*{PARTIAL}"), *folder.glob(f"parts/.*{PARTIAL}")):
        leftover.unlink()


def finished(folder: Path, first_schemes: int = 1) -> list[Part]:
    """The stored parts, by point and then by drop."""
    parts = []
    for match in filter(None, (_PART.fullmatch(path.name) for path in folder.glob("parts/*.npz"))):
        schemes = range(int(match[4]), int(match[5]) + 1) if match[4] else range(first_schemes)
        parts.append(Part(int(match[1]), range(int(match[2]), int(match[3]) + 1), schemes))
    return sorted(parts, key=lambda part: (part.point, part.drops.start, part.schemes.start))


def by_point(folder: Path, header: dict[str, Any]) -> list[list[Part]]:
    parts: list[list[Part]] = [[] for _ in header["points"]]
    for part in finished(folder, header["first_schemes"]):
        if part.point >= len(parts) or part.schemes.stop > len(header["names"]) or not part.drops:
            raise InputError(
                f"{folder}: {part.name(header['first_schemes'])} is not of this sweep. Remove it."
            )
        parts[part.point].append(part)
    return parts


def names_in(header: dict[str, Any], part: Part) -> list[str]:
    return [header["names"][number] for number in part.schemes]


def segments(parts: list[Part], drops: int) -> Iterator[tuple[range, list[Part]]]:
    """Runs of one point's first `drops` drops, each with the parts that cover it."""
    edges = {0, drops, *(end for part in parts for end in (part.drops.start, part.drops.stop))}
    waiting, covering = parts[::-1], list[Part]()
    for start, stop in itertools.pairwise(sorted(edge for edge in edges if edge <= drops)):
        covering = [part for part in covering if part.drops.stop > start]
        while waiting and waiting[-1].drops.start == start:
            covering.append(waiting.pop())
        covering.sort(key=lambda part: part.schemes.start)
        for before, after in itertools.pairwise(covering):
            if after.schemes.start < before.schemes.stop:
                raise InputError(
                    f"The parts {before.name(0)} and {after.name(0)} overlap. Remove one."
                )
        yield range(start, stop), covering


def missing(parts: list[Part], point: int, drops: int, schemes: int) -> list[Part]:
    """What is not yet stored at this point, in runs as long as they come."""
    gaps: dict[range, list[range]] = {}
    for run, covering in segments(parts, drops):
        ends = [
            0,
            *(end for part in covering for end in (part.schemes.start, part.schemes.stop)),
            schemes,
        ]
        for lacking in filter(None, map(range, ends[::2], ends[1::2])):
            runs = gaps.setdefault(lacking, [])
            runs.append(
                range(
                    runs.pop().start if runs and runs[-1].stop == run.start else run.start, run.stop
                )
            )
    return [Part(point, run, lacking) for lacking, runs in gaps.items() for run in runs]


def write_part(folder: Path, header: dict[str, Any], part: Part, arrays: dict[str, Any]) -> None:
    with atomic(_path(folder, header, part)) as stream:
        np.savez(stream, **arrays)


def read_part(folder: Path, header: dict[str, Any], part: Part) -> dict[str, Array]:
    path = _path(folder, header, part)
    arrays, shape = read_arrays(path, _REDO), (len(part.drops), len(part.schemes))
    users = arrays["se"].shape[2:3] if "se" in arrays else ()
    wanted: dict[str, tuple[int, ...]] = {
        "se": (*shape, *(users or (0,))),
        "power_mw": (*shape, *users),
        "status": shape,
    }
    if header["settings"]["history"]:
        wanted |= {
            "history_length": shape,
            "history": (int(np.sum(arrays.get("history_length", 0))),),
        }
    if header["settings"]["scenario"] is None:
        wanted |= {"network": shape[:1], "sizes": (shape[0], 2)}
    for name, size in wanted.items():
        if name not in arrays or arrays[name].shape != size:
            fault = (
                f"has {name} of shape {arrays[name].shape}, not {size}"
                if name in arrays
                else f"lacks {name}"
            )
            raise InputError(f"{path} {fault}. {_REDO}.")
    return arrays


def discard(folder: Path, header: dict[str, Any], names: Collection[str]) -> None:
    """Remove these schemes' results. A part that holds others too is split."""
    if names:
        (folder / "results.csv").unlink(missing_ok=True)
    for part in finished(folder, header["first_schemes"]):
        is_kept = {number: header["names"][number] not in names for number in part.schemes}
        if all(is_kept.values()):
            continue
        arrays = read_part(folder, header, part)
        runs = [list(run) for kept, run in itertools.groupby(part.schemes, is_kept.get) if kept]
        # The pieces are on disk before the part goes, and get their names after: none overlap.
        with contextlib.ExitStack() as pieces:
            for run in runs:
                piece = part._replace(schemes=range(run[0], run[-1] + 1))
                stream = pieces.enter_context(atomic(_path(folder, header, piece)))
                np.savez(stream, **_some_schemes(arrays, np.array(run) - part.schemes.start))
                stream.flush()
            _path(folder, header, part).unlink()


def _some_schemes(arrays: dict[str, Array], columns: Array) -> dict[str, Any]:
    """A part's arrays, with only these columns of its schemes."""
    result = dict(arrays)
    for name in ("se", "power_mw", "status"):
        result[name] = arrays[name][:, columns]
    if "history" in arrays:  # The histories lie end to end, drop by drop and scheme by scheme.
        lengths = arrays["history_length"]
        column_of_entry = np.repeat(np.indices(lengths.shape)[1].ravel(), lengths.ravel())
        result["history"] = arrays["history"][np.isin(column_of_entry, columns)]
        result["history_length"] = lengths[:, columns]
    return result


def _path(folder: Path, header: dict[str, Any], part: Part) -> Path:
    return folder / "parts" / part.name(header["first_schemes"])


def has_same_software(header: dict[str, Any]) -> bool:
    """Whether all stored results came from the versions that run now."""
    return bool(header["versions"] == [versions()])


@functools.cache
def build() -> str:
    """The version and a digest of the source, since two commits may share a version number."""
    digest = hashlib.sha256()
    for path in sorted(Path(__file__).parents[1].rglob("*.py"), key=Path.as_posix):
        digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return f"{__version__}+{digest.hexdigest()[:8]}"


def versions() -> dict[str, str]:
    packages = ("numpy", "scipy", "networkx", "cvxpy", "clarabel", "joblib")
    ours = {"lsfd-opt": __version__, "build": build(), "python": platform.python_version()}
    return ours | {name: importlib.metadata.version(name) for name in packages}
