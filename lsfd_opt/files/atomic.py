"""Writing a file whole or not at all."""

import contextlib
import csv
import io
import json
import os
import re
import tempfile
import uuid
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, BinaryIO, TypeAlias

from lsfd_opt.errors import InputError

PathLike: TypeAlias = str | os.PathLike[str]
PARTIAL = ".partial"
_FORMULA_STARTS = ("=", "+", "-", "@")
_PLAIN_NUMBER = re.compile(r"-?\d+(\.\d+)?")


def as_path(path: PathLike) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"A path must be text or a Path, not {type(path).__name__}.")
    if "\0" in os.fspath(path):
        raise InputError(f"{os.fspath(path)!r} is no path. Remove the null character.")
    return Path(os.path.expanduser(path))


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
        tempfile.TemporaryFile(dir=path.parent).close()
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}. Choose another place.") from None


@contextlib.contextmanager
def atomic(path: Path) -> Iterator[BinaryIO]:
    """Yield a temporary file, which replaces `path` only once it is complete and on disk."""
    partial = path.with_name(f".{uuid.uuid4().hex}{PARTIAL}")
    try:
        with open(partial, "xb") as stream:
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        os.replace(partial, path)
    except OSError as error:
        raise InputError(
            f"Cannot write {path}: {error.strerror or error}. Nothing stored was lost; "
            "put that right and run again."
        ) from error
    finally:
        with contextlib.suppress(OSError):
            partial.unlink()


def write_json(path: Path, content: object) -> None:
    with atomic(path) as stream:
        stream.write(json.dumps(content, indent=1, allow_nan=False).encode() + b"\n")


def write_csv(path: Path, rows: Iterable[Iterable[Any]], encoding: str = "utf-8") -> None:
    """Stream rows to a file. NaN becomes an empty cell, and no text can run as a formula."""
    with atomic(path) as stream:
        text = io.TextIOWrapper(stream, encoding=encoding, newline="")
        csv.writer(text).writerows(map(_cell, row) for row in rows)
        text.detach()


def _cell(value: object) -> object:
    if isinstance(value, str):
        is_formula = value.lstrip().startswith(_FORMULA_STARTS) or value.startswith(("\t", "\r"))
        return f"'{value}" if is_formula and not _PLAIN_NUMBER.fullmatch(value) else value
    is_nan = value != value
    return "" if is_nan else value
