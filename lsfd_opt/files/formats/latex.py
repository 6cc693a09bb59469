"""A table for LaTeX, in which text stays text."""

import re
from collections.abc import Sequence
from pathlib import Path

from lsfd_opt.files.atomic import atomic

_ESCAPES = {
    **{character: f"\\{character}" for character in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "`": r"\textasciigrave{}",
    # At the start of a row, these would be read as options of the line break before it.
    "[": "{[}",
    "*": "{*}",
}


def write_latex(path: Path, rows: Sequence[Sequence[str]], *, text_columns: int) -> None:
    """A tabular for \\input that needs no package. The first row is the header.

    The first `text_columns` are set to the left, and the others to the right.
    """
    header, *body = (" & ".join(map(_escaped, row)) + r" \\" for row in rows)
    alignment = "l" * text_columns + "r" * (len(rows[0]) - text_columns)
    start = rf"\begin{{tabular}}{{{alignment}}}"
    lines = [start, r"\hline", header, r"\hline", *body, r"\hline", r"\end{tabular}", ""]
    with atomic(path) as stream:
        stream.write("\n".join(lines).encode())


def _escaped(text: str) -> str:
    printable = "".join(x if x.isprintable() else " " for x in text)
    escaped = "".join(_ESCAPES.get(character, character) for character in printable)
    return re.sub("-(?=-)", "-{}", escaped)  # Two hyphens would become a dash.
