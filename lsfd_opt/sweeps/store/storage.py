"""A sweep's folder: settings.json, and a file in parts/ for each finished task.

Points and schemes are numbered in the order in which the folder first saw them, so that adding one
leaves every stored part as it is. The content of settings.json is called the header:

    settings        the plan, from `Plan.settings`
    points, names   the points and the schemes' names, each at its number
    first_schemes   how many schemes the folder began with
    drops           the most drops that were asked for
    complete        the drops that were finished when the last run began
    versions        each set of package versions that has run here
"""

import contextlib
import errno
import functools
import hashlib
import importlib.metadata
import itertools
import json
import platform
import re
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any

import filelock
import numpy as np

from lsfd_opt._version import __version__
from lsfd_opt.errors import InputError
from lsfd_opt.files.atomic import PARTIAL, atomic, write_json
from lsfd_opt.files.numpy_files import read_arrays
from lsfd_opt.files.reading import check_version, opening
from lsfd_opt.inputs import Array
from lsfd_opt.network.fields import DEFAULTS
from lsfd_opt.sweeps import figures, fingerprint
from lsfd_opt.sweeps.compute.parts import Part
from lsfd_opt.sweeps.vary import points

Header = dict[str, Any]

FORMAT = "lsfd-opt sweep"
VERSION = 5
_PART_NAME = re.compile(
    r"point-(?P<point>\d+)-drops-(?P<first_drop>\d+)-(?P<last_drop>\d+)"
    r"(?:-schemes-(?P<first_scheme>\d+)-(?P<last_scheme>\d+))?\.npz"
)
# How file systems without flock, such as some network shares, say so.
_NO_FLOCK = (errno.ENOLCK, errno.ENOSYS, errno.ENOTSUP, errno.EOPNOTSUPP)
_BY_SCHEME = ("se", "power_mw", "status", "history", "weights", "own_sizes")
_REDO = "Delete it and run the sweep again"


@contextlib.contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Hold the folder. With flock, the system frees the lock when its process dies."""
    path = folder / ".lock"
    try:
        folder.mkdir(parents=True, exist_ok=True)
        try:
            held = filelock.FileLock(path).acquire(blocking=False)
        except (NotImplementedError, OSError) as error:
            if isinstance(error, OSError) and error.errno not in _NO_FLOCK:
                raise
            path = folder / ".busy"
            held = filelock.SoftFileLock(path).acquire(blocking=False)
    except filelock.Timeout:
        raise InputError(
            f"Another run is using {folder}. Wait, or choose another folder. If none is, a killed "
            f"run left its lock on a file system without flock: delete {path}."
        ) from None
    except OSError as error:
        raise InputError(f"Cannot use the folder {folder}: {error.strerror}.") from None
    with held:
        yield


def read_header(folder: Path) -> Header:
    """settings.json, brought up to the current version."""
    path = folder / "settings.json"
    with opening(path, "the settings of a sweep", "Restore it, or choose another folder"):
        header: Header = json.loads(path.read_bytes())
        if header["format"] != FORMAT:
            raise ValueError(header["format"])
        check_version(path, header["format_version"], VERSION)
        settings = header["settings"]
        if header["format_version"] == 1:
            _upgrade_version_1(header)
        if header["format_version"] <= 2:
            _upgrade_version_2(header)
        if header["format_version"] <= 3:
            _upgrade_version_3(header)
        if header["format_version"] <= 4:  # Its parts differ too, which `read_part` sees.
            settings["has_networks"] = True
        if settings["scenario"]:  # A field that a later release adds takes its default.
            settings["scenario"] = DEFAULTS | settings["scenario"]
    return header


def _upgrade_version_1(header: Header) -> None:
    """Version 1 knew only the uplink, and could add neither points nor schemes."""
    settings = header["settings"]
    names = [scheme["name"] for scheme in settings["schemes"]]
    header["points"] = points(dict(settings["vary"]))
    header["names"] = names
    header["first_schemes"] = len(names)
    settings["direction"] = "uplink"


def _upgrade_version_2(header: Header) -> None:
    """Version 2 knew one bound, no fresh samples, and no power rule with an exponent."""
    settings = header["settings"]
    settings["fresh_samples"] = None
    settings["bound"] = "use-and-forget"
    for scheme in settings["schemes"]:
        if "function" not in scheme:
            scheme["exponent"] = None


def _upgrade_version_3(header: Header) -> None:
    """Version 3 knew no function that draws the networks, no @joint and one shadowing rule."""
    settings = header["settings"]
    if settings["scenario"] is not None:
        settings["scenario"]["shadowing_rule"] = "truncate"
    settings["draw_network"] = None
    for scheme in settings["schemes"]:
        if "function" not in scheme:
            scheme["joint"] = False


def write_header(folder: Path, header: Header) -> None:
    write_json(folder / "settings.json", header | {"format": FORMAT, "format_version": VERSION})
    (folder / "parts").mkdir(exist_ok=True)
    for leftover in (*folder.glob(f".*{PARTIAL}"), *folder.glob(f"parts/.*{PARTIAL}")):
        with contextlib.suppress(PermissionError):
            leftover.unlink()


def finished(folder: Path, first_schemes: int = 1) -> list[Part]:
    """The stored parts, by point and then by drop."""
    parts = []
    for path in folder.glob("parts/*.npz"):
        match = _PART_NAME.fullmatch(path.name)
        if match is None:
            continue
        drops = range(int(match["first_drop"]), int(match["last_drop"]) + 1)
        if match["first_scheme"] is None:
            schemes = range(first_schemes)
        else:
            schemes = range(int(match["first_scheme"]), int(match["last_scheme"]) + 1)
        parts.append(Part(int(match["point"]), drops, schemes))
    return sorted(parts, key=lambda part: (part.point, part.drops.start, part.schemes.start))


def by_point(folder: Path, header: Header) -> list[list[Part]]:
    """The stored parts, in a list for each point."""
    parts: list[list[Part]] = [[] for _ in header["points"]]
    for part in finished(folder, header["first_schemes"]):
        if part.point >= len(parts) or part.schemes.stop > len(header["names"]) or not part.drops:
            name = part.file_name(header["first_schemes"])
            raise InputError(f"{folder}: {name} is not of this sweep. Remove it.")
        parts[part.point].append(part)
    return parts


def names_in(header: Header, part: Part) -> list[str]:
    return [header["names"][number] for number in part.schemes]


def write_part(folder: Path, header: Header, part: Part, arrays: dict[str, Any]) -> None:
    with atomic(_path(folder, header, part)) as stream:
        np.savez(stream, **arrays)


def read_part(folder: Path, header: Header, part: Part) -> dict[str, Array]:
    """A part's arrays, with their shapes checked."""
    path = _path(folder, header, part)
    arrays = read_arrays(path, _REDO)
    for name, shape in _expected_shapes(header, part, arrays).items():
        if name not in arrays:
            raise InputError(f"{path} lacks {name}. {_REDO}.")
        found = arrays[name].shape
        if found != shape:
            raise InputError(f"{path} has {name} of shape {found}, not {shape}. {_REDO}.")
    return arrays


def _expected_shapes(
    header: Header, part: Part, arrays: dict[str, Array]
) -> dict[str, tuple[int, ...]]:
    """What a part must hold. Only the part itself tells its users and its histories' lengths."""
    drops = len(part.drops)
    schemes = len(part.schemes)
    users = arrays["se"].shape[2] if "se" in arrays and arrays["se"].ndim > 2 else 0
    shapes: dict[str, tuple[int, ...]] = {
        "se": (drops, schemes, users),
        "power_mw": (drops, schemes, users),
        "status": (drops, schemes),
    }
    for table, shape in (("results", (drops, schemes)), ("users", (drops, schemes, users))):
        shapes |= {figures.key_of(table, name): shape for name in figures.names_in(arrays, table)}
    if header["settings"]["history"]:
        shapes["history_length"] = (drops, schemes)
        shapes["history"] = (int(np.sum(arrays.get("history_length", 0))),)
    if not header["settings"]["has_networks"]:
        shapes["own_sizes"] = (drops, schemes, 2)
    elif header["settings"]["scenario"] is None:  # The user's own networks.
        if "network" in arrays:  # Their digests, before version 5.
            shapes["network"] = (drops,)
        else:
            shapes["fingerprint"] = (drops, fingerprint.LENGTH)
        shapes["sizes"] = (drops, 2)  # Their numbers of stations and of users.
    return shapes


def discard(folder: Path, header: Header, names: Collection[str]) -> None:
    """Remove these schemes' results. A part that holds others too is split."""
    if names:
        with contextlib.suppress(PermissionError):  # If it is still open at the end, that is said.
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


def is_by_scheme(key: str) -> bool:
    """Whether a part's array has values for each scheme, and not only for each drop."""
    return key in _BY_SCHEME or figures.is_figure(key)


def _some_schemes(arrays: dict[str, Array], columns: Array) -> dict[str, Any]:
    """A part's arrays, with only these columns of its schemes."""
    result = dict(arrays)
    for name in filter(is_by_scheme, arrays.keys() - {"history"}):
        result[name] = arrays[name][:, columns]
        if figures.is_figure(name) and np.isnan(result[name]).all():
            del result[name]
    if "history" in arrays:  # The histories lie end to end, drop by drop and scheme by scheme.
        lengths = arrays["history_length"]
        column_of_entry = np.repeat(np.indices(lengths.shape)[1].ravel(), lengths.ravel())
        result["history"] = arrays["history"][np.isin(column_of_entry, columns)]
        result["history_length"] = lengths[:, columns]
    return result


def _path(folder: Path, header: Header, part: Part) -> Path:
    return folder / "parts" / part.file_name(header["first_schemes"])


def has_same_software(header: Header) -> bool:
    """Whether all stored results came from the versions that run now."""
    return bool(header["versions"] == [versions()])


@functools.cache
def build() -> str:
    """The version and a digest of the source, since two commits may share a version number."""
    digest = hashlib.sha256()
    for path in sorted(Path(__file__).parents[2].rglob("*.py"), key=Path.as_posix):
        digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return f"{__version__}+{digest.hexdigest()[:8]}"


def versions() -> dict[str, str]:
    """The software on which results depend."""
    found = {"lsfd-opt": __version__, "build": build(), "python": platform.python_version()}
    for package in ("numpy", "scipy", "networkx", "cvxpy", "clarabel", "joblib"):
        found[package] = _installed_version(package)
    return found


@functools.cache
def _installed_version(package: str) -> str:
    """Read once: an upgrade does not change the package that this process has loaded."""
    return importlib.metadata.version(package)
