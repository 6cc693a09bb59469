"""Each scheme's look: colour shows one part of the scheme, and line style another."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

from matplotlib.cbook import normalize_kwargs
from matplotlib.lines import Line2D

from lsfd_opt import inputs
from lsfd_opt.errors import InputError
from lsfd_opt.sweeps.results.names import differing_parts, display_names, words_of

# For some schemes by name, options of Matplotlib's `plot`.
Styles: TypeAlias = Mapping[str, Mapping[str, Any]]


class Look(NamedTuple):
    """A scheme's name in the legend, the numbers of its colour and its line style, and the
    user's own options, which replace those.
    """

    name: str
    colour: int
    line_style: int
    own: Mapping[str, Any]


def looks_of(
    schemes: Sequence[str], attrs: dict[Any, Any], styles: Styles | None = None
) -> dict[str, Look]:
    """The last part that differs, usually the power control, sets the line style. The other parts
    set the colour. If only one part differs it sets both, which helps in black and white.
    """
    own_options = _checked_styles(styles, schemes)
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
        name: Look(
            names[name],
            colours.index(colour),
            line_styles.index(line_style),
            own_options.get(name, {}),
        )
        for name, (colour, line_style) in keys.items()
    }


def colours_suffice(looks: dict[str, Look]) -> bool:
    """Whether each scheme has its own colour, so that line styles are free to show other things."""
    return len({look.colour for look in looks.values()}) == len(looks)


def _checked_styles(styles: Styles | None, schemes: Sequence[str]) -> Styles:
    """With Matplotlib's short names, such as ls, written out."""
    if styles is None:
        return {}
    example = 'Write {"my scheme": {"color": "red", "linestyle": "--"}}'
    inputs.instance("styles", styles, Mapping, example)
    checked = {}
    for name, options in styles.items():
        scheme = inputs.choice("scheme in styles", name, schemes)
        inputs.instance(f"The style of {scheme!r}", options, Mapping, example)
        try:
            checked[scheme] = normalize_kwargs(dict(options), Line2D)
            Line2D([], [], **checked[scheme])
        except (AttributeError, TypeError, ValueError) as error:
            raise InputError(f"The style of {scheme!r} is not valid: {error}. {example}.") from None
    return checked
