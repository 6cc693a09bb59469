"""What all readers share: decoding text, one-line errors, and format versions."""

import codecs
import contextlib
from collections.abc import Iterator
from pathlib import Path

from lsfd_opt import memory
from lsfd_opt.errors import InputError, LsfdError
from lsfd_opt.network.notes import Notes

# The bytes, their text, and its rows of cells.
_MEMORY_PER_BYTE = 20
# Enough to see that every other byte is zero.
_BYTES_SAMPLED = 400
_BYTE_ORDER_MARKS = (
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
    """Refuse a format version that is no whole number from 1 to `newest`."""
    if isinstance(found, str) and found.strip().isdigit():
        raise InputError(f"{path} has format version {found!r}, which is text. Remove the quotes.")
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
        size = _MEMORY_PER_BYTE * path.stat().st_size
        memory.require(size, f"Reading {path}", "Use a smaller file")
        data = path.read_bytes()
    chosen = encoding or _evident_encoding(data)
    text = _decoded(data, chosen or "utf-8")
    if text is None and chosen is None and 0 not in data:
        text = _decoded(data, "cp1252")
        if text is not None:
            notes.assume(
                f"{path.name} is not UTF-8, so it was read as Windows-1252. If its text looks "
                "wrong, give its encoding."
            )
    # Null characters may pad the end of a text, but anywhere else they show a binary file.
    if text is None or text == "\0" or "\0" in text.rstrip("\0"):
        raise InputError(f"{path} is not text in {chosen or 'a known encoding'}. Save it as UTF-8.")
    return text.lstrip("\ufeff").rstrip("\0\x1a")


def _evident_encoding(data: bytes) -> str | None:
    """The one that a byte-order mark names, or UTF-16 if over a quarter of the bytes are zero."""
    for mark, name in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return name
    sample = data[:_BYTES_SAMPLED]
    if sample.count(0) <= len(sample) / 4:
        return None
    return "utf-16-le" if sample[1::2].count(0) > sample[::2].count(0) else "utf-16-be"


def _decoded(data: bytes, encoding: str) -> str | None:
    try:
        return data.decode(encoding)
    except LookupError:
        raise InputError(f"Unknown encoding {encoding!r}. Give one such as cp1252.") from None
    except UnicodeDecodeError:
        return None
