"""The varied values, and who takes each: the networks, some of the user's schemes, or both."""

import inspect
import itertools
import math
from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from lsfd_opt import inputs
from lsfd_opt.errors import InputError, warn
from lsfd_opt.network.fields import SPECS
from lsfd_opt.network.scenario import Scenario
from lsfd_opt.sweeps.figures import COLUMNS

# One value for each varied name.
Point: TypeAlias = dict[str, Any]

# More is taken for a typing error.
MOST_POINTS = 10**4
# A varied name becomes a column of these tables too.
_OF_SUMMARIES = (
    *("iteration", "objective", "mean", "quantile", "low", "high", "drops", "failed"),
    *("not_converged", "drops_needed", "baseline", "gain_percent"),
)


class Takers(NamedTuple):
    """The varied names that the networks take, and those that each function takes."""

    networks: list[str]
    functions: dict[str, list[str]]


def points(vary: Mapping[str, list[Any]]) -> list[Point]:
    """Every combination of the varied values; the last name changes fastest."""
    return [dict(zip(vary, values, strict=True)) for values in itertools.product(*vary.values())]


def first_point(vary: Mapping[str, list[Any]]) -> Point:
    return {name: values[0] for name, values in vary.items()}


def takers(names: list[str], source: object, functions: Mapping[str, Callable[..., Any]]) -> Takers:
    """A name that the networks take does not replace the default of a scheme's argument."""
    arguments = {scheme: _arguments(function) for scheme, function in functions.items()}
    known = dict.fromkeys(SPECS, False) if isinstance(source, Scenario) else _arguments(source)
    takes_any = callable(source) and not _misfit(source, [*known, "any other name"])
    of_networks = [name for name in names if name in known or takes_any]
    for name in names:
        if name in (*COLUMNS, *_OF_SUMMARIES):
            raise InputError(f"{name!r} is a column of the results. Vary it by another name.")
        if name not in of_networks:
            offered = [*known, *itertools.chain(*arguments.values())]
            if not offered:
                raise InputError(
                    f"To vary {name}, give a Scenario, or make it an argument of a function that "
                    "draws the networks or of a scheme. In a list, use network.replace."
                )
            inputs.choice("scenario field or named argument of a scheme", name, offered)
    if callable(source) and (misfit := _misfit(source, of_networks)):
        raise InputError(
            f"The function that draws the networks does not fit vary: {misfit}. It gets a random "
            "generator, and then its names in vary as keywords."
        )

    of_functions = {}
    for scheme, is_needed in arguments.items():
        for name in (x for x in of_networks if is_needed.get(x) is False):
            warn(
                f"{name} is varied for the networks, so scheme {scheme!r} keeps its own value for "
                "it. To give it the varied one, remove that default."
            )
        taken = [x for x in names if x in is_needed]
        of_functions[scheme] = [x for x in taken if is_needed[x] or x not in of_networks]
    return Takers(of_networks, of_functions)


def checked_vary(vary: Mapping[str, Iterable[Any]], *, fields: bool) -> dict[str, list[Any]]:
    """With `fields`, the names of a scenario's fields are checked as those."""
    inputs.instance("vary", vary, Mapping, "Write {'antennas': [100, 200]}")
    result = {}
    for name, values in vary.items():
        clean = SPECS[name].clean if fields and name in SPECS else _clean_value
        if isinstance(values, str) or not isinstance(values, Iterable):
            raise InputError(f"To vary {name}, give a list of values.")
        # One value too many is enough to refuse an endless iterator.
        cleaned = [clean(name, value) for value in itertools.islice(values, MOST_POINTS + 1)]
        result[name] = cleaned
        if math.prod(map(len, result.values())) > MOST_POINTS:
            raise InputError(f"vary makes more than {MOST_POINTS:,} points. Give fewer values.")
        if not cleaned or len(set(cleaned)) < len(cleaned):
            raise InputError(f"To vary {name}, give at least one value, and each only once.")
    return result


def _arguments(function: Any) -> dict[str, bool]:
    """Those after the first that can be given by name, and whether each lacks a default."""
    try:
        _, *rest = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):  # It is no function, or has no signature.
        return {}
    by_name = (inspect.Parameter.POSITIONAL_OR_KEYWORD, inspect.Parameter.KEYWORD_ONLY)
    return {x.name: x.default is x.empty for x in rest if x.kind in by_name}


def _misfit(function: Callable[..., Any], names: list[str]) -> str:
    """Why the function cannot be called with these keywords. It is empty if it can."""
    try:
        inspect.signature(function).bind(None, **dict.fromkeys(names))
    except TypeError as error:
        return str(error)
    return ""


def _clean_value(name: str, value: Any) -> Any:
    """A value that a table and a folder's settings can hold."""
    if isinstance(value, np.generic):
        value = value.item()
    is_number = isinstance(value, int) or (isinstance(value, float) and math.isfinite(value))
    if not (is_number or value is None or isinstance(value, str)):
        raise InputError(
            f"To vary {name}, give finite numbers, texts or None. For anything else, vary a name, "
            "and look it up in your function."
        )
    return value
