"""A proof of how far the sum SE is from its global optimum, by branch and bound."""

import time
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from lsfd_opt import progress
from lsfd_opt.decoding.algebra import TINY, squared
from lsfd_opt.errors import InputError
from lsfd_opt.solvers.loop import Run
from lsfd_opt.solvers.proof.box_bound import BoxBound
from lsfd_opt.solvers.proof.level_search import level_search_if_faster
from lsfd_opt.solvers.proof.nodes import Branching, Incumbent, Restart, joined, take
from lsfd_opt.solvers.proof.outputs import outputs_of, outputs_within
from lsfd_opt.solvers.proof.power_search import PowerSearch
from lsfd_opt.solvers.uplink.optimisers import UplinkOptimisers

# Each round splits one in this many of the open nodes.
_ROUND_DIVISOR = 8
# Beyond this size the queue is worked from its worst nodes, and at twice this the proof stops.
_QUEUE_BYTES = 1.5e8
# The margins for rounding are tested at SNRs from -60 to 140 dB at an antenna. Combining can add to
# that, and poor estimates can square a low one.
_LEAST_SNR_DB = -200
_MOST_SNR_DB = 180


class Proof(NamedTuple):
    """The best run found, an upper bound on the optimum, and the Ctrl-C that ended it, if any."""

    run: Run[Any]
    upper: float
    interrupt: KeyboardInterrupt | None


def certify(
    optimisers: UplinkOptimisers, run: Run[Any], restart: Restart, gap: float, seconds: float
) -> Proof:
    """Branch until the gap is closed, or the time is up.

    The queue is replaced only by a whole round's result, so together with what was discarded it
    bounds the optimum at every moment.
    """
    deadline = time.monotonic() + seconds
    search = _search_for(optimisers, run)
    best = Incumbent(run, restart, gap)

    def advanced(nodes: Any, step: Callable[[Any], Any]) -> list[Any]:
        pieces = []
        for start in range(0, len(nodes.upper), search.chunk):
            piece = take(nodes, slice(start, start + search.chunk))
            if time.monotonic() < deadline:
                piece = search.tightened(step(piece), best)
            pieces.append(piece)
        return pieces

    queue = search.roots()
    interrupt = None
    try:
        queue = joined([take(queue, slice(0)), *advanced(queue, lambda nodes: nodes)])
        with progress.bar("Proving", None, bar_format="{desc}, {elapsed} so far{postfix}") as bar:
            while len(queue.upper) and time.monotonic() < deadline:
                chosen, waiting = _next_round(queue, search.least_round)
                queue = joined([waiting, *advanced(chosen, search.split)])
                if _bytes(queue) > 2 * _QUEUE_BYTES:
                    break
                open_gap = queue.upper.max(initial=best.discarded) / (best.value + TINY) - 1
                bar.set_postfix_str(f"gap {open_gap:.2%}, {len(queue.upper)} nodes", refresh=False)
                bar.update()
    except KeyboardInterrupt as caught:
        interrupt = caught
    return Proof(best.run, float(queue.upper.max(initial=best.discarded)), interrupt)


def _search_for(optimisers: UplinkOptimisers, run: Run[Any]) -> Branching:
    priority = run.final.priority
    outputs = outputs_of(optimisers.moments, optimisers.decoder)
    snr = squared(outputs.b[:, :, :1]).sum(axis=1) * optimisers.decoder.limit
    _check_snr(snr.max())
    # A user who does not count, or cannot be heard, is off at an optimum.
    limit = np.where((priority > 0) & (snr > 0), optimisers.decoder.limit, 0)
    worth = priority * optimisers.moments.prelog / np.log(2)

    forms = [outputs]
    rule = optimisers.decoder.rule
    if rule.kind == "fixed" and rule.mask.sum(axis=0).max() == 1:
        # One weight changes no SINR. With the sharers kept apart, a station's levels stay alike.
        forms.insert(0, outputs_within(optimisers.moments, rule.mask))
    for form in forms:
        if search := level_search_if_faster(form, limit, worth):
            return search
    return PowerSearch(BoxBound(outputs, worth, limit), limit, run.final.point)


def _check_snr(strongest: float) -> None:
    if strongest > 0 and not _LEAST_SNR_DB <= 10 * np.log10(strongest) <= _MOST_SNR_DB:
        raise InputError(
            f"The strongest SNR after combining is {10 * np.log10(strongest):.0f} dB, and a proof "
            f"holds only from {_LEAST_SNR_DB} to {_MOST_SNR_DB} dB. Check the units of gains and "
            "powers, or leave out gap."
        )


def _next_round(queue: Any, least: int) -> tuple[Any, Any]:
    """The nodes to split now, and the rest. The best go first; once memory is short the worst do,
    since they soon close.
    """
    order = np.argsort(queue.upper if _bytes(queue) > _QUEUE_BYTES else -queue.upper)
    count = max(least, len(order) // _ROUND_DIVISOR)
    return take(queue, order[:count]), take(queue, order[count:])


def _bytes(nodes: Any) -> int:
    return sum(values.nbytes for values in nodes)
