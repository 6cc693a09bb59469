"""Show docstrings as they are written: plain text, with formulas as indented blocks.

They are written for help(), so |a|, a* and sum_j are mathematics there, and not markup.
"""

import re

SECTIONS = ("Args:", "Attributes:", "Raises:")
# After autodoc has read a docstring, and before Napoleon, at 500, turns its sections into fields.
PRIORITY = 400


def escaped(line):
    """The line with markup characters made plain, except between backticks."""
    parts = line.split("`")
    parts[::2] = [re.sub(r"([|*]|_\b)", r"\\\1", part) for part in parts[::2]]
    return "`".join(parts)


def as_restructured_text(app, what, name, obj, options, lines):
    result = []
    in_section = False
    in_formula = False
    for line in lines:
        is_indented = line.startswith(" ")
        if line and not is_indented:
            in_section = line in SECTIONS
            in_formula = False
        elif is_indented and not in_section and not in_formula:
            in_formula = True
            result += ["::", ""]
        result.append(line if in_formula else escaped(line))
    lines[:] = result


def setup(app):
    app.connect("autodoc-process-docstring", as_restructured_text, priority=PRIORITY)
    return {"parallel_read_safe": True}
