"""Writing a file whole or not at all."""

import codecs
import contextlib
import csv
import itertools
import json
import os
import re
import time
import uuid
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any, BinaryIO

from lsfd_opt.errors import InputError, warn
from lsfd_opt.inputs import PathLike, as_path

PARTIAL = ".partial"
# On Windows a virus scanner holds a new file for a moment, so a rename is tried again.
_RETRIES = 5
_PAUSE_S = 0.1
_FORMULA_STARTS = ("=", "+", "-", "@")
_PLAIN_NUMBER = re.compile(r"-?\d+(\.\d+)?")


class FileInUse(InputError):
    """Another program holds the file open, so the finished one was given another name."""


def target(path: PathLike, suffixes: Iterable[str]) -> Path:
    """An output path with one of these endings, in a folder that exists."""
    path = as_path(path)
    known = list(suffixes)
    if path.suffix.lower() not in known:
        raise InputError(f"Cannot write {path}. End its name with {', '.join(known)}.")
    if not path.parent.is_dir():
        raise InputError(f"Cannot write {path}. Create the folder {path.parent} first.")
    return path


def check_writable(path: Path) -> None:
    """Find out before a long computation whether its result could be saved."""
    try:
        if path.is_dir():
            raise IsADirectoryError(0, "it is a folder")
        # In a denied folder on Windows, tempfile would try two billion names.
        trial = _partial(path)
        trial.touch(exist_ok=False)
        with contextlib.suppress(OSError):
            trial.unlink()
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}. Choose another place.") from None


@contextlib.contextmanager
def atomic(path: Path) -> Iterator[BinaryIO]:
    """Yield a temporary file, which replaces `path` only once it is complete and on disk."""
    partial = _partial(path)
    try:
        with open(partial, "xb") as stream:
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        _replace(partial, path)
    except OSError as error:
        raise InputError(
            f"Cannot write {path}: {error.strerror or error}. Nothing stored was lost; "
            "put that right and run again."
        ) from error
    finally:
        with contextlib.suppress(OSError):
            partial.unlink()


@contextlib.contextmanager
def warn_if_in_use() -> Iterator[None]:
    """For one of a run's files, which must not cost the user the others or the run's result."""
    try:
        yield
    except FileInUse as error:
        warn(str(error))


def _partial(path: Path) -> Path:
    return path.with_name(f".{uuid.uuid4().hex}{PARTIAL}")


def _replace(finished: Path, path: Path) -> None:
    """Windows does not replace a file that is open, so the new one is then kept beside it."""
    for _ in range(_RETRIES):
        with contextlib.suppress(PermissionError):
            return os.replace(finished, path)
        time.sleep(_PAUSE_S)
    endings = itertools.chain(["new"], (f"new-{number}" for number in itertools.count(2)))
    names = (path.with_stem(f"{path.stem}-{ending}") for ending in endings)
    beside = next(name for name in names if not name.exists())
    os.replace(finished, beside)
    raise FileInUse(
        f"{path} is open in another program or read-only, and still has its old content. The new "
        f"one is in {beside.name}. Close the first, and rename the second."
    )


def write_json(path: Path, content: object) -> None:
    with atomic(path) as stream:
        stream.write(json.dumps(content, indent=1, allow_nan=False).encode() + b"\n")


def write_csv(path: Path, rows: Callable[[], Iterable[Iterable[Any]]]) -> None:
    """Stream `rows()` to a file. NaN becomes an empty cell, and no text can run as a formula.

    Excel needs a byte-order mark to read anything but ASCII. Plain ASCII has none, for scripts.
    """
    try:
        _write_rows(path, rows(), "ascii")
    except UnicodeEncodeError:
        _write_rows(path, rows(), "utf-8-sig")


def _write_rows(path: Path, rows: Iterable[Iterable[Any]], encoding: str) -> None:
    with atomic(path) as stream:
        text = codecs.getwriter(encoding)(stream)
        csv.writer(text).writerows(map(_cell, row) for row in rows)


def _cell(value: object) -> object:
    if isinstance(value, str):
        is_formula = value.lstrip().startswith(_FORMULA_STARTS) or value.startswith(("\t", "\r"))
        return f"'{value}" if is_formula and not _PLAIN_NUMBER.fullmatch(value) else value
    is_nan = value != value
    return "" if is_nan else value
