"""A proof of how far the sum SE is from its global optimum, by branch and bound on the powers."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from lsfd_opt import memory, progress
from lsfd_opt.decoding.algebra import TINY
from lsfd_opt.errors import SolverError
from lsfd_opt.inputs import Array
from lsfd_opt.solvers.loop import Run
from lsfd_opt.solvers.proof.box_bound import BoxBound, LinearBound
from lsfd_opt.solvers.search import LEAST_GAIN
from lsfd_opt.solvers.uplink.optimisers import UplinkOptimisers

_ENTRIES_AT_ONCE = 2**19
_BYTES_PER_ENTRY = 100
# Each round splits this share of the open boxes, and at least this many.
_ROUND_DIVISOR = 8
_LEAST_ROUND = 256
# Beyond this size the queue is worked from its worst boxes, and at twice this the proof stops.
_QUEUE_BYTES = 1.5e8
# Below the power that gives this SINR, a user's range counts on a linear scale.
_FAINT_SINR = 0.1
_NEGLIGIBLE = 1e-100

Restart = Callable[[Run[Any], Array], Run[Any]]


class Proof(NamedTuple):
    """The best run found, an upper bound on the optimum, and the Ctrl-C that ended it, if any."""

    run: Run[Any]
    upper: float
    interrupt: KeyboardInterrupt | None


class _Boxes(NamedTuple):
    """Ranges [user, box] of the powers, and an upper bound [box] on the objective in each."""

    low: Array
    high: Array
    upper: Array

    def take(self, which: Any) -> "_Boxes":
        return _Boxes(*(values[..., which] for values in self))


@dataclass
class _Incumbent:
    """The best run so far, and the largest bound on all that has been discarded."""

    run: Run[Any]
    discarded: float = 0.0

    @property
    def value(self) -> float:
        return float(self.run.final.objective[0])


def certify(
    optimisers: UplinkOptimisers, run: Run[Any], restart: Restart, gap: float, seconds: float
) -> Proof:
    """Branch until the gap is closed, or the time is up.

    The queue is replaced only by a whole round's result, so together with what was discarded it
    bounds the optimum at every moment.
    """
    deadline = time.monotonic() + seconds
    priority = run.final.priority
    bound = BoxBound(optimisers.moments, optimisers.decoder, priority)
    what = f"A proof for {len(priority)} users"
    memory.require(_BYTES_PER_ENTRY * bound.entries, what, "Leave out gap")
    faint_power = _FAINT_SINR / (bound.sinr_per_mw(run.final.point) + _NEGLIGIBLE)
    chunk = max(2, _ENTRIES_AT_ONCE // bound.entries)
    best = _Incumbent(run)

    def advanced(boxes: _Boxes, step: Callable[[_Boxes], _Boxes]) -> list[_Boxes]:
        pieces = []
        for start in range(0, len(boxes.upper), chunk):
            piece = boxes.take(slice(start, start + chunk))
            if time.monotonic() < deadline:
                piece = _bounded(bound, step(piece), best, restart, gap)
            pieces.append(piece)
        return pieces

    queue = _roots(bound, np.where(priority > 0, optimisers.decoder.limit, 0))
    interrupt = None
    try:
        queue = _joined([queue.take(slice(0)), *advanced(queue, lambda boxes: boxes)])
        with progress.bar("Proving", None, bar_format="{desc}, {elapsed} so far{postfix}") as bar:
            while len(queue.upper) and time.monotonic() < deadline:
                chosen, waiting = _next_round(queue)
                queue = _joined([waiting, *advanced(chosen, lambda x: _split(x, faint_power))])
                if _bytes(queue) > 2 * _QUEUE_BYTES:
                    break
                open_gap = queue.upper.max(initial=best.discarded) / (best.value + TINY) - 1
                bar.set_postfix_str(f"gap {open_gap:.2%}, {len(queue.upper)} boxes", refresh=False)
                bar.update()
    except KeyboardInterrupt as caught:
        interrupt = caught
    return Proof(best.run, float(queue.upper.max(initial=best.discarded)), interrupt)


def _roots(bound: BoxBound, limit: Array) -> _Boxes:
    """A box for each user at full power. Raising all powers together lowers no SINR, so at the
    optimum some user is.
    """
    users = len(limit)
    whole = bound(np.zeros(limit.shape), limit).upper
    roots = _Boxes(
        low=np.diag(limit[:, 0]), high=np.tile(limit, users), upper=np.tile(whole, users)
    )
    return roots.take(limit[:, 0] > 0)


def _next_round(queue: _Boxes) -> tuple[_Boxes, _Boxes]:
    """The boxes to split now, and the rest. The best go first; once memory is short the worst do,
    since they soon close.
    """
    order = np.argsort(queue.upper if _bytes(queue) > _QUEUE_BYTES else -queue.upper)
    count = max(_LEAST_ROUND, len(order) // _ROUND_DIVISOR)
    return queue.take(order[:count]), queue.take(order[count:])


def _bounded(
    bound: BoxBound, boxes: _Boxes, best: _Incumbent, restart: Restart, gap: float
) -> _Boxes:
    """Those of the boxes that may still beat the best by the gap, cut to where they may."""
    found = bound(boxes.low, boxes.high)
    if found.at_centre.max() > best.value + LEAST_GAIN:
        best.run = restart(best.run, found.centre[:, [found.at_centre.argmax()]])
    enough = best.value * (1 + gap)
    boxes = _Boxes(boxes.low.copy(), boxes.high.copy(), np.minimum(boxes.upper, found.upper))
    if np.isnan(boxes.upper).any():
        raise SolverError("The proof overflowed. Check the units of gains and powers.")
    best.discarded = max(best.discarded, min(enough, boxes.upper.max()))
    _shrink(boxes.low, boxes.high, found, enough)
    return boxes.take(boxes.upper > enough)


def _split(boxes: _Boxes, faint_power: Array) -> _Boxes:
    """Halve each box's widest range, at the geometric middle of power + faint_power."""
    each = np.arange(len(boxes.upper))
    shifted_low = boxes.low + faint_power
    # Written so that no digits cancel where a range is far below the faint power.
    width = np.log1p((boxes.high - boxes.low) / shifted_low)
    widest = width.argmax(axis=0)
    middle = (boxes.low + shifted_low * np.expm1(width / 2))[widest, each]
    lower_half = boxes._replace(high=boxes.high.copy())
    upper_half = boxes._replace(low=boxes.low.copy())
    lower_half.high[widest, each] = middle
    upper_half.low[widest, each] = middle
    return _joined([lower_half, upper_half])


def _shrink(low: Array, high: Array, found: LinearBound, enough: float) -> None:
    """Cut off, in place, the part of each range where the linear bound is below `enough`."""
    # How far a log power may be from its best end before the bound has lost all its excess.
    depth = np.maximum(found.upper - enough, 0) / (abs(found.slope) + _NEGLIGIBLE)
    cut = depth < 2 * found.radius
    factor = np.exp(np.where(cut, depth, 0))
    new_low = np.where(cut & (found.slope > 0), high / factor, low)
    high[...] = np.where(cut & (found.slope < 0), low * factor, high)
    low[...] = new_low


def _joined(parts: list[_Boxes]) -> _Boxes:
    return _Boxes(*(np.concatenate(values, axis=-1) for values in zip(*parts, strict=True)))


def _bytes(boxes: _Boxes) -> int:
    return sum(values.nbytes for values in boxes)
