"""A progress bar that appears only once a computation has turned out to be long."""

import contextlib
import contextvars
from collections.abc import Iterator
from typing import Any

_DELAY_S = 3  # Shorter work ends before anyone wonders about it.
_SHOWN = contextvars.ContextVar("shown", default=True)


def bar(what: str, total: float | None, **options: Any) -> Any:
    """A tqdm bar on standard error."""
    from tqdm import tqdm

    defaults = {
        "bar_format": "{desc}: {percentage:3.0f}%|{bar}| {elapsed} so far, {remaining} left",
        "mininterval": 1,
        "leave": False,
    }
    options = defaults | options
    return tqdm(desc=what, total=total, delay=_DELAY_S, disable=not _SHOWN.get(), **options)


@contextlib.contextmanager
def hidden() -> Iterator[None]:
    """For work that is one step of a larger job with its own bar."""
    token = _SHOWN.set(False)
    try:
        yield
    finally:
        _SHOWN.reset(token)
