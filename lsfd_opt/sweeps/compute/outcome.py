"""What one scheme gives on one drop."""

import contextlib
import warnings
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from lsfd_opt import log
from lsfd_opt.errors import ConvergenceWarning
from lsfd_opt.inputs import Array
from lsfd_opt.moments.simulation.instantaneous import Receiver


class Warned(NamedTuple):
    """A warning from a user's function, and the scheme and drop `where` it arose.

    Without a category, it is a note of the logger.
    """

    text: str
    category: type[Warning] | None
    file: str
    line: int
    where: str


class Outcome(NamedTuple):
    """One scheme on one drop. `se` and `power_mw` [user] are NaN when there is no solution.

    Attributes:
        weights_for: from a batch, the powers [user] that the weights were chosen for.
        overestimated: whether the SE is from the samples that the powers were optimised on.
        weights: the Solution's own [bs, user], which in the downlink are the amplitudes.
        pending: under the instantaneous bound, the receiver whose SE is still to replace `se`.
        figures: a function's own, by their keys.
    """

    se: Array
    power_mw: Array
    status: str
    history: Array
    warned: tuple[Warned, ...] = ()
    weights_for: Array | None = None
    overestimated: bool = False
    weights: Array | None = None
    pending: Receiver | None = None
    figures: Mapping[str, Array] = {}


def without_solution(users: int, status: str) -> Outcome:
    nothing = np.full(users, np.nan)
    return Outcome(se=nothing, power_mw=nothing, status=status, history=np.zeros(0))


@contextlib.contextmanager
def recorded(where: str) -> Iterator[list[Warned]]:
    """For a user's code, which may run in a worker. Its warnings and notes fill the list.

    `where` is added to them, and to any exception.
    """
    warned: list[Warned] = []
    notes: list[str] = []
    with (
        warnings.catch_warnings(record=True, action="always") as caught,
        log.passed_to(notes.append),
    ):
        warnings.simplefilter("ignore", ConvergenceWarning)  # The status reports it.
        try:
            yield warned
        except Exception as error:
            error.add_note(where)
            raise
    warned += [Warned(str(x.message), x.category, x.filename, x.lineno, where) for x in caught]
    warned += [Warned(note, None, "", 0, where) for note in notes]
