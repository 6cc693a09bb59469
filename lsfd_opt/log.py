"""The package's logger. It says what was assumed, and prints unless a user silences it."""

import contextlib
import contextvars
import logging
from collections.abc import Callable, Iterator

LOG = logging.getLogger("lsfd_opt")
# Decides whether a note is heard. Other threads have their own.
_LISTENER = contextvars.ContextVar[Callable[[str], object]]("listener", default=lambda _: True)
LOG.addFilter(lambda record: bool(_LISTENER.get()(record.getMessage())))


@contextlib.contextmanager
def passed_to(listener: Callable[[str], object]) -> Iterator[None]:
    """Meanwhile a note is heard only if `listener` returns true for it."""
    token = _LISTENER.set(listener)
    try:
        yield
    finally:
        _LISTENER.reset(token)


def quiet() -> contextlib.AbstractContextManager[None]:
    """For work whose assumptions are said elsewhere."""
    return passed_to(lambda _: False)


def once(said: set[str]) -> contextlib.AbstractContextManager[None]:
    """For work that repeats its assumptions."""
    outer = _LISTENER.get()

    def is_new(note: str) -> bool:
        was_said = note in said
        said.add(note)
        return not was_said and bool(outer(note))

    return passed_to(is_new)
