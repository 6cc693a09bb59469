"""The package's logger. It says what was assumed, and prints unless a user silences it."""

import contextlib
import contextvars
import logging
from collections.abc import Iterator

LOG = logging.getLogger("lsfd_opt")
_IS_HEARD = contextvars.ContextVar("is_heard", default=True)
LOG.addFilter(lambda _: _IS_HEARD.get())


@contextlib.contextmanager
def quiet() -> Iterator[None]:
    """For work whose assumptions are said elsewhere. Other threads are still heard."""
    token = _IS_HEARD.set(False)
    try:
        yield
    finally:
        _IS_HEARD.reset(token)
