"""A proof of how far the sum SE is from its global optimum, by branch and bound on the powers."""

import time
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from lsfd_opt import memory, progress
from lsfd_opt.errors import SolverError
from lsfd_opt.inputs import Array
from lsfd_opt.solvers.loop import Run
from lsfd_opt.solvers.proof.box_bound import Bounds, BoxBound

_ENTRIES_AT_ONCE, _LEAST_BATCH = 2**19, 256
_QUEUE_BYTES = 1.5e8
# Below the power that gives this SINR, a user's range counts on a linear scale.
_FAINT_SINR = 0.1


class Proof(NamedTuple):
    """The best run found, an upper bound on the optimum, and the Ctrl-C that ended it, if any."""

    run: Run[Any]
    upper: float
    interrupt: KeyboardInterrupt | None


def certify(
    bound: BoxBound,
    limit: Array,
    run: Run[Any],
    restart: Callable[[Run[Any], Array], Run[Any]],
    gap: float,
    seconds: float,
) -> Proof:
    """Branch until the gap is closed, or the time is up. `limit` is [user, 1].

    A box is a column: its lows, its highs, and its upper bound. The queue is replaced only by a
    whole round's result, so together with `settled` it bounds the optimum at every moment.
    """
    deadline, users = time.monotonic() + seconds, len(limit)
    memory.require(100 * bound.entries, f"A proof for {users} users", "Leave out gap")
    faint = _FAINT_SINR / (bound.sinr_per_mw(run.final.power) + 1e-100)
    chunk, settled = max(2, _ENTRIES_AT_ONCE // bound.entries), 0.0

    def bounded(boxes: Array) -> Array:
        """Those of the boxes that may still beat the best by the gap, cut to where they may."""
        nonlocal run, settled
        found = bound(boxes[:users], boxes[users:-1])
        if found.at_centre.max() > run.final.objective[0] + 1e-7:
            run = restart(run, found.centre[:, [found.at_centre.argmax()]])
        enough = float(run.final.objective[0]) * (1 + gap)
        boxes[-1] = np.minimum(boxes[-1], found.upper)
        if np.isnan(boxes[-1]).any():
            raise SolverError("The proof overflowed. Check the units of gains and powers.")
        settled = max(settled, min(enough, boxes[-1].max()))
        _shrink(boxes[:users], boxes[users:-1], found, enough)
        return boxes[:, boxes[-1] > enough]

    def advanced(boxes: Array, step: Callable[[Array], Array]) -> list[Array]:
        pieces = (boxes[:, i : i + chunk] for i in range(0, boxes.shape[1], chunk))
        return [bounded(step(piece)) if time.monotonic() < deadline else piece for piece in pieces]

    # Raising all powers together lowers no SINR, so at the optimum some user is at full power.
    whole = bound(0 * limit, limit).upper
    queue = np.vstack([np.diag(limit[:, 0]), np.tile(np.vstack([limit, whole]), users)])
    queue = queue[:, limit[:, 0] > 0]
    interrupt = None
    try:
        queue = np.hstack([queue[:, :0], *advanced(queue, np.copy)])
        with progress.bar("Proving", None, bar_format="{desc}, {elapsed} so far{postfix}") as bar:
            while queue.size and time.monotonic() < deadline:
                # Best boxes first. Once memory is short, the worst first, since they soon close.
                order = np.argsort(queue[-1] if queue.nbytes > _QUEUE_BYTES else -queue[-1])
                count = max(_LEAST_BATCH, len(order) // 8)
                children = advanced(queue[:, order[:count]], lambda boxes: _split(boxes, faint))
                queue = np.hstack([queue[:, order[count:]], *children])
                if queue.nbytes > 2 * _QUEUE_BYTES:
                    break
                above = queue[-1].max(initial=settled) / (run.final.objective[0] + 1e-300) - 1
                bar.set_postfix_str(f"gap {above:.2%}, {queue.shape[1]} boxes", refresh=False)
                bar.update()
    except KeyboardInterrupt as caught:
        interrupt = caught
    return Proof(run, float(queue[-1].max(initial=settled)), interrupt)


def _split(boxes: Array, faint: Array) -> Array:
    """Halve each box at the geometric middle of its widest range."""
    users, each = len(faint), np.arange(boxes.shape[1])
    low = boxes[:users] + faint
    # Written so that no digits cancel where a range is far below `faint`.
    width = np.log1p((boxes[users:-1] - boxes[:users]) / low)
    widest = width.argmax(axis=0)
    middle = (boxes[:users] + low * np.expm1(width / 2))[widest, each]
    lower, upper = boxes.copy(), boxes.copy()
    lower[users + widest, each] = upper[widest, each] = middle
    return np.hstack([lower, upper])


def _shrink(low: Array, high: Array, found: Bounds, enough: float) -> None:
    """Cut off, in place, the part of each range where the linear bound is below `enough`."""
    depth = np.maximum(found.upper - enough, 0) / (abs(found.slope) + 1e-100)
    cut = depth < 2 * found.radius
    factor = np.exp(np.where(cut, depth, 0))
    raised, lowered = cut & (found.slope > 0), cut & (found.slope < 0)
    low[raised], high[lowered] = (high / factor)[raised], (low * factor)[lowered]
