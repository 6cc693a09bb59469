"""What a figure or a table calls a scheme: the field's names for the parts that differ."""

from collections.abc import Sequence
from typing import Any

from lsfd_opt.errors import InputError
from lsfd_opt.moments.combiners import CENTRALISED
from lsfd_opt.sweeps.schemes import Scheme, parse_scheme

PARTS = ("combiner", "estimator", "decoding", "control")
# The others are their names in capitals.
_COMBINERS = {"simulated-mr": "simulated MR", "team-mmse": "team MMSE"}
_DECODINGS = {
    "lsfd": "LSFD",
    "single-layer": "single-layer",
    "equal-weights": "equal weights",
    "approximate": "approximate LSFD",
    "near-optimal": "near-optimal LSFD",
}
_PRECODINGS = {"lsfd": "LSFP", "nonnegative": "non-negative LSFP", "single-layer": "single-layer"}

# A scheme's words by part. A part that does not apply to it is "".
Words = dict[str, str]


def words_of(names: Sequence[str], attrs: dict[Any, Any]) -> dict[str, Words]:
    """The words of each built-in scheme among these. `attrs` are those of the sweep's table.

    The settings there tell what a labelled scheme is. A table without them has only the names.
    """
    stored = {x["name"]: x for x in attrs.get("settings", {}).get("schemes", ())}
    words = {}
    for name in names:
        if name not in stored:
            scheme = _parsed(name)
        elif "function" in stored[name]:
            scheme = None
        else:
            scheme = Scheme(**{key: x for key, x in stored[name].items() if key != "name"})
        if scheme is not None:
            words[name] = _words(scheme, is_downlink=attrs.get("direction") == "downlink")
    return words


def differing_parts(words: dict[str, Words]) -> list[str]:
    return [part for part in PARTS if len({x[part] for x in words.values()} - {""}) > 1]


def display_names(names: Sequence[str], attrs: dict[Any, Any]) -> dict[str, str]:
    """Such as "P-MMSE, max-min", without the parts that all share. A user's own label stays."""
    words = words_of(names, attrs)
    shown = differing_parts(words) or ["combiner", "decoding", "control"]
    result = {}
    for name in names:
        if name in words and _parsed(name) is not None:
            result[name] = ", ".join(words[name][part] for part in shown if words[name][part])
        else:
            result[name] = name
    if len(set(result.values())) < len(names):  # Curves must not share a name.
        return {name: name for name in names}
    return result


def _parsed(name: str) -> Scheme | None:
    try:
        return parse_scheme(name)
    except InputError:
        return None


def _words(scheme: Scheme, *, is_downlink: bool) -> Words:
    control = scheme.objective.label or scheme.control
    if is_downlink and scheme.control == "full-power":
        control = "equal shares"
    if scheme.stop is not None:
        control += f" (iteration {scheme.stop})"
    if scheme.exponent is not None:
        control += f" ({scheme.exponent:g})"
    if scheme.joint:
        control += " with combiners"
    decodings = _PRECODINGS if is_downlink else _DECODINGS
    return {
        "combiner": _COMBINERS.get(scheme.combiner, scheme.combiner.upper()),
        "estimator": f"{scheme.estimator.upper()} estimates",
        "decoding": "" if scheme.combiner in CENTRALISED else decodings.get(scheme.decoding, ""),
        "control": control,
    }
