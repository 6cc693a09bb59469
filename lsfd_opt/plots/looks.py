"""Each scheme's look: colour shows one part of the scheme, and line style another."""

from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

from lsfd_opt.sweeps.results.names import differing_parts, display_names, words_of


class Look(NamedTuple):
    """A scheme's name in the legend, and the numbers of its colour and its line style."""

    name: str
    colour: int
    line_style: int


def looks_of(schemes: Sequence[str], attrs: dict[Any, Any]) -> dict[str, Look]:
    """The last part that differs, usually the power control, sets the line style. The other parts
    set the colour. If only one part differs it sets both, which helps in black and white.
    """
    words = words_of(schemes, attrs)
    names = display_names(schemes, attrs)
    parts = differing_parts(words)
    keys: dict[str, tuple[Hashable, Hashable]] = {name: (name, name) for name in schemes}
    if len(parts) > 1:
        for name, own in words.items():
            keys[name] = (tuple(own[part] for part in parts[:-1]), own[parts[-1]])
    if len(set(keys.values())) < len(schemes):  # One scheme under two labels.
        keys = {name: (name, name) for name in schemes}
    colours = list(dict.fromkeys(colour for colour, _ in keys.values()))
    line_styles = list(dict.fromkeys(line_style for _, line_style in keys.values()))
    return {
        name: Look(names[name], colours.index(colour), line_styles.index(line_style))
        for name, (colour, line_style) in keys.items()
    }


def colours_suffice(looks: dict[str, Look]) -> bool:
    """Whether each scheme has its own colour, so that line styles are free to show other things."""
    return len({look.colour for look in looks.values()}) == len(looks)
