"""Problem files: TOML with the tables [scenario], [solve] and [sweep]."""

import contextlib
import re
import tomllib
from pathlib import Path
from typing import Any

from lsfd_opt import inputs
from lsfd_opt.errors import InputError
from lsfd_opt.files.names import ROLES
from lsfd_opt.files.reading import check_version, read_text
from lsfd_opt.inputs import as_path
from lsfd_opt.network.fields import SPECS
from lsfd_opt.network.notes import Notes

VERSION = 1
KEYS = {
    "scenario": ("preset", *SPECS),
    "solve": (
        "file",
        "read",
        "setup",
        "encoding",
        "sheet",
        "seed",
        "estimator",
        "combiner",
        "samples",
        "direction",
        "decoding",
        "objective",
        "target_se",
        "backend",
        "iterations",
        "tol",
        "gap",
        "time_limit_s",
        "optimize_pilots",
        "optimize_combiners",
    ),
    "sweep": (
        "drops",
        "seed",
        "schemes",
        "vary",
        "samples",
        "iterations",
        "target_se",
        "baseline",
        "direction",
        "metric",
        "fresh_samples",
        "bound",
        "size",
    ),
}
# What word processors and web pages put in place of TOML's own characters.
_TYPOGRAPHY = str.maketrans("\u201c\u201d\u201e\u2018\u2019\u2212\u2013\u00a0\u202f", '"""\'\'--  ')

# These bound the parser's memory, which grows with the square of a key's dots.
_MOST_CHARACTERS = 10**7
_MOST_DOTS = 32
# Strings and comments. An open one runs to its end, so that matching never backtracks.
_TEXT = re.compile(
    r'''"""(?:[^\\]|\\.)*?(?:"{3,5}|\Z)|\'\'\'.*?(?:'{3,5}|\Z)|"(?:[^"\\\n]|\\.)*"?|'[^'\n]*'?|#[^\n]*''',
    re.S,
)


def read_problem(path: Path) -> dict[str, dict[str, Any]]:
    """Each table's values. Names may be in any case, and with - for _."""
    content = _parse(path, re.sub(r"\r\n?", "\n", read_text(path, Notes())))
    for key in [key for key in content if key.lower() == "version"]:
        check_version(path, content.pop(key), VERSION)
    try:
        tables = _checked_tables(content)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    if "file" in tables["solve"]:
        tables["solve"]["file"] = as_path(path.parent / Path(tables["solve"]["file"]).expanduser())
    return tables


def _checked_tables(content: dict[str, Any]) -> dict[str, dict[str, Any]]:
    """All three tables, with known keys only."""
    content = _with_known_keys("table", content, tuple(KEYS))
    if not content:
        raise InputError("It sets nothing. Add a table such as [scenario].")
    tables = {}
    for name, known in KEYS.items():
        tables[name] = _with_known_keys(f"[{name}] key", content.get(name, {}), known)
    solve = tables["solve"]
    sweep = tables["sweep"]
    if "read" in solve:
        solve["read"] = _with_known_keys("[solve.read] key", solve["read"], tuple(ROLES))
    if "vary" in sweep:
        sweep["vary"] = _with_known_keys("[sweep.vary] key", sweep["vary"], tuple(SPECS))
    for name in ("file", "encoding", "sheet"):
        if name in solve:
            inputs.instance(name, solve[name], str, "Put it in quotes")
    return tables


def _parse(path: Path, text: str) -> dict[str, Any]:
    """The TOML as it is, or else with typographic quotes, dashes and spaces made plain."""
    if len(text) > _MOST_CHARACTERS:
        raise InputError(
            f"{path} has over {_MOST_CHARACTERS:,} characters. Put data in its own file."
        )

    def loads(text: str) -> dict[str, Any]:
        keys_and_numbers = re.split(r"[,=\n]", _TEXT.sub("", text))
        if any(part.count(".") > _MOST_DOTS for part in keys_and_numbers):
            raise ValueError(f"a key has more than {_MOST_DOTS} dots")
        return tomllib.loads(text)

    with contextlib.suppress(ValueError, RecursionError):
        return loads(text)
    try:
        return loads(text.translate(_TYPOGRAPHY))
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"{path} is not valid TOML: {error}. Put text in quotes, write decimals with a point, "
            "paths with /, and true or false in lower case."
        ) from None


def _with_known_keys(what: str, table: object, known: tuple[str, ...]) -> dict[str, Any]:
    """The table with its keys in our spelling. `what` is a message's word for such a key."""
    if not isinstance(table, dict):
        raise InputError(f"Write each {what} on its own line under the table's name in brackets.")
    result = {}
    for key, value in table.items():
        name = key.strip().lower().replace("-", "_")
        home = [other for other, keys in KEYS.items() if name in keys]
        if name not in known and home and "read" not in what:
            raise InputError(f"{key} is in the wrong place. Move it under [{home[0]}].")
        if inputs.choice(what, name, known) in result:
            raise InputError(f"{name} is given twice. Keep one.")
        result[name] = value
    return result
