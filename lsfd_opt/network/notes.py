"""What there is to say about a network that was built from a user's data."""

import warnings

from lsfd_opt.errors import LsfdWarning
from lsfd_opt.log import LOG


class Notes(list[str]):
    """Sentences for `Network.notes`. Those in `said` are not announced again.

    With `log_only`, warnings are only logged: some callers build extreme networks on purpose.
    """

    def __init__(self, said: set[str] | None = None, *, log_only: bool = False) -> None:
        self._log_only = log_only
        self.said = set() if said is None else said

    def assume(self, text: str) -> None:
        """A guess that shapes the results, which is also logged so that a script shows it."""
        self.append(text)
        if text not in self.said:
            self.said.add(text)
            LOG.warning(text)

    def warn(self, text: str, topic: str = "") -> None:
        """A sign that this may be the wrong network. A topic is announced only once."""
        self.append(f"Warning: {text}")
        topic = topic or text
        if topic in self.said:
            return
        self.said.add(topic)
        if self._log_only:
            LOG.warning(text)
        else:
            warnings.warn(text, LsfdWarning, stacklevel=2)
