"""A proof of how far the sum SE is from its global optimum, by branch and bound.

No rule on a network's shape tells which of the two searches is faster. So both start, and the one
with the lower bound leads. Their shares are counted in work and not in seconds, so that a proof
that closes is always the same.
"""

import time
from typing import Any, NamedTuple

import numpy as np

from lsfd_opt import progress
from lsfd_opt.decoding.algebra import TINY, squared
from lsfd_opt.errors import InputError
from lsfd_opt.solvers.loop import Run
from lsfd_opt.solvers.proof.box_bound import BoxBound
from lsfd_opt.solvers.proof.level_search import level_search_if_possible
from lsfd_opt.solvers.proof.nodes import Branching, Incumbent, Restart, joined, take
from lsfd_opt.solvers.proof.outputs import outputs_within, user_outputs
from lsfd_opt.solvers.proof.power_search import PowerSearch
from lsfd_opt.solvers.uplink.optimisers import UplinkOptimisers

# Each round splits one in this many of the open nodes.
_ROUND_DIVISOR = 8
# The search that is behind does this share of the leader's work, and at most a short trial.
_TRAILING_SHARE = 0.5
_TRIAL_WORK = 2500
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


class _OpenNodes:
    """The queue of one search, and the work that it has done.

    The queue is replaced only by a whole round's result, so together with what was discarded it
    bounds the optimum at every moment.
    """

    def __init__(self, search: Branching, best: Incumbent, deadline: float) -> None:
        self._search = search
        self._best = best
        self._deadline = deadline
        self.queue = search.roots()
        self.work = 0

    @property
    def upper(self) -> float:
        return float(self.queue.upper.max(initial=self._best.discarded))

    @property
    def is_finished(self) -> bool:
        return not len(self.queue.upper) or _bytes(self.queue) > 2 * _QUEUE_BYTES

    def advance(self) -> None:
        """One round. The first only tightens the roots."""
        search = self._search
        is_first = self.work == 0
        chosen, waiting = self.queue, take(self.queue, slice(0))
        if not is_first:
            chosen, waiting = _next_round(self.queue, search.least_round)
        pieces = [waiting]
        for start in range(0, len(chosen.upper), search.chunk):
            piece = take(chosen, slice(start, start + search.chunk))
            if time.monotonic() < self._deadline:
                piece = search.tightened(piece if is_first else search.split(piece), self._best)
            pieces.append(piece)
        self.queue = joined(pieces)
        self.work += search.node_work * len(chosen.upper)


def certify(
    optimisers: UplinkOptimisers, run: Run[Any], restart: Restart, gap: float, seconds: float
) -> Proof:
    """Branch until the gap is closed, or the time is up. Each search's bound holds on its own."""
    deadline = time.monotonic() + seconds
    best = Incumbent(run, restart, gap)
    rivals = [_OpenNodes(search, best, deadline) for search in _searches_for(optimisers, run)]
    interrupt = None
    try:
        with progress.bar("Proving", None, bar_format="{desc}, {elapsed} so far{postfix}") as bar:
            while time.monotonic() < deadline and not any(x.is_finished for x in rivals):
                leader, *behind = sorted(rivals, key=lambda x: x.upper)
                allowed = min(_TRAILING_SHARE * leader.work, _TRIAL_WORK)
                next((x for x in behind if x.work < allowed), leader).advance()
                open_gap = leader.upper / (best.value + TINY) - 1
                nodes = len(leader.queue.upper)
                bar.set_postfix_str(f"gap {open_gap:.2%}, {nodes} nodes", refresh=False)
                bar.update()
    except KeyboardInterrupt as caught:
        interrupt = caught
    return Proof(best.run, min(x.upper for x in rivals), interrupt)


def _searches_for(optimisers: UplinkOptimisers, run: Run[Any]) -> list[Branching]:
    priority = run.final.priority
    outputs = user_outputs(optimisers.moments, optimisers.decoder)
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
    on_powers = PowerSearch(BoxBound(outputs, worth, limit), limit, run.final.point)
    for form in forms:
        if on_levels := level_search_if_possible(form, limit, worth):
            return [on_powers, on_levels]
    return [on_powers]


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
