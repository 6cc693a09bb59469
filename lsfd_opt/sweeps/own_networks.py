"""What a user's `draw_network(rng, **point)` may be given."""

import inspect
import math
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from lsfd_opt.errors import InputError
from lsfd_opt.network.network import Network
from lsfd_opt.solvers.objectives import MERITS

DrawNetwork = Callable[..., Network]

# A varied argument becomes a column of the same tables.
_COLUMNS = (
    *MERITS,
    *("drop", "scheme", "status", "user", "se", "power_mw", "iteration", "objective"),
    *("mean", "quantile", "low", "high", "drops", "failed", "not_converged", "drops_needed"),
    *("baseline", "gain_percent"),
)


def check_arguments(draw_network: DrawNetwork, names: Iterable[Any]) -> None:
    """The function must take a generator and these names, and need nothing else."""
    for name in names:
        if name in _COLUMNS:
            raise InputError(
                f"{name!r} is a column of the results. Give that argument another name."
            )
    try:
        inspect.signature(draw_network).bind(None, **dict.fromkeys(names))
    except TypeError as error:
        raise InputError(
            f"The function that draws the networks does not fit vary: {error}. It gets a random "
            "generator, and then each name in vary as a keyword."
        ) from None


def clean_value(name: str, value: Any) -> Any:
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
