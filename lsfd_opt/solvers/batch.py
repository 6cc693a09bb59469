"""What an objective's batch runner gets and gives: many drops side by side, one in each lane."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from lsfd_opt.decoding.decoder import Decoder
from lsfd_opt.inputs import Array
from lsfd_opt.moments.moments import Moments
from lsfd_opt.solvers.loop import Run


class Batch(NamedTuple):
    """Uplink drops that share their index sets, and a sweep's options."""

    moments: Sequence[Moments]
    decoder: Decoder
    target_se: float
    iterations: int  # For wmmse, as are the next two.
    random_start: Callable[[], Array]  # Powers [user, lane].
    history: bool


class Lane(NamedTuple):
    """One drop's result. Its weights are those for the powers `weights_for` [user]."""

    power: Array
    weights_for: Array
    history: Array
    status: str


def lanes_of(run: Run[Any], power: Array) -> list[Lane]:
    """Each lane of a run that ended at these powers [user, lane]."""
    return [
        Lane(
            power=power[:, lane],
            weights_for=power[:, lane],
            history=run.history[: count + 1, lane],
            status="ok" if run.final.done[lane] else "not-converged",
        )
        for lane, count in enumerate(run.iterations)
    ]
