"""What all readers share: decoding text, one-line errors, and format versions."""

import codecs
import contextlib
from collections.abc import Iterator
from pathlib import Path

from lsfd_opt import memory
from lsfd_opt.errors import InputError, LsfdError
from lsfd_opt.network.notes import Notes

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


@contextlib.contextmanager
def opening(path: Path | str, kind: str, fix: str = "Save it again") -> Iterator[None]:
    """Turn whatever a parser raises on a damaged or foreign file into one line."""
    try:
        yield
    except (LsfdError, MemoryError):
        raise
    except FileNotFoundError:
        raise InputError(f"{path} does not exist. Check the path.") from None
    except (PermissionError, IsADirectoryError) as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    except Exception as error:
        raise InputError(f"{path} is truncated, damaged or not {kind}. {fix}.") from error


def check_version(path: Path, found: object, newest: int) -> None:
    if isinstance(found, bool) or not isinstance(found, int | float) or found % 1 or found < 1:
        raise InputError(f"{path} has format version {found!r}. Write a whole number from 1.")
    if found > newest:
        raise InputError(
            f"{path} has format version {found!r}, and this release reads up to {newest}. "
            "Upgrade lsfd-opt."
        )


def read_text(path: Path, notes: Notes, encoding: str | None = None) -> str:
    """Decode by the byte-order mark, else as UTF-16 or UTF-8 if it fits, else as Windows-1252."""
    with opening(path, "a text file"):
        memory.require(20 * path.stat().st_size, f"Reading {path}", "Use a smaller file")
        data = path.read_bytes()
    chosen = encoding or next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if chosen is None and data[:400].count(0) > len(data[:400]) / 4:
        chosen = "utf-16-le" if data[1:400:2].count(0) > data[:400:2].count(0) else "utf-16-be"
    try:
        text = data.decode(chosen or "utf-8")
    except LookupError:
        raise InputError(f"Unknown encoding {encoding!r}. Give one such as cp1252.") from None
    except UnicodeDecodeError:
        text = "\0"
        if chosen is None and 0 not in data:
            with contextlib.suppress(UnicodeDecodeError):
                text = data.decode("cp1252")
                notes.assume(
                    f"{path.name} is not UTF-8, so it was read as Windows-1252. If its text looks "
                    "wrong, give its encoding."
                )
    if "\0" in text.rstrip("\0") or text == "\0":
        raise InputError(f"{path} is not text in {chosen or 'a known encoding'}. Save it as UTF-8.")
    return text.lstrip("\ufeff").rstrip("\0\x1a")
