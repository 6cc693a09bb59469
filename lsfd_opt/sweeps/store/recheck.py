"""Computing stored drops again, to see whether each scheme still gives its stored results.

No digest can tell whether a function has changed. So results decide, and a digest says only how
many drops to look at. Those are drawn from the sweep's seed, so every machine looks at the same.
"""

import itertools
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from lsfd_opt.errors import InputError
from lsfd_opt.sweeps.compute.agreement import OTHER_SOFTWARE, SAME_SOFTWARE, results_in
from lsfd_opt.sweeps.compute.parts import Part
from lsfd_opt.sweeps.compute.runner import Runner
from lsfd_opt.sweeps.fingerprint import fingerprint, same_network
from lsfd_opt.sweeps.store import storage
from lsfd_opt.sweeps.store.storage import Header

# Every scheme is checked on the few drops, and a function that may have changed on the many. There
# is always one at every point.
FEW_DROPS = 8
MANY_DROPS = 64
WAYS_OUT = (
    'Give resume="recompute" (--resume recompute) to replace the stored results, or resume="trust" '
    "to keep them"
)


@dataclass
class Recheck:
    """What the check found for one scheme.

    Attributes:
        stored, checked: how many results the folder has, and how many were computed again.
        differing: a description of each drop whose result has changed.
        repeats: false if it gave two results for one drop, and so cannot be checked.
    """

    stored: int = 0
    checked: int = 0
    differing: list[str] = field(default_factory=list)
    repeats: bool = True


def recheck(
    folder: Path, header: Header, runner: Runner, names: Collection[str], suspects: Collection[str]
) -> dict[str, Recheck]:
    """A finding for each stored scheme in `names`. The `suspects` among them get the many drops."""
    parts = storage.finished(folder, header["first_schemes"])
    findings = {name: Recheck() for name in names}
    for part in parts:
        for name in set(storage.names_in(header, part)) & set(names):
            findings[name].stored += len(part.drops)

    def is_due(name: str, turn: int) -> bool:
        """One changed result settles it for a function. For a named scheme, their share counts."""
        found = findings[name]
        is_settled = not found.repeats or (found.differing and name in runner.plan.on_own_code)
        wanted = MANY_DROPS if name in suspects else FEW_DROPS
        return not is_settled and (turn == 0 or found.checked < wanted)

    tolerance = SAME_SOFTWARE if storage.has_same_software(header) else OTHER_SOFTWARE
    for turn, part, index in _in_turns(parts, runner):
        held = storage.names_in(header, part)
        if not (due := [name for name in held if name in findings and is_due(name, turn)]):
            continue
        point, row = header["points"][part.point], part.drops.index(index)
        arrays = storage.read_part(folder, header, part)
        if runner.plan.draw_network is not None and "fingerprint" in arrays:
            now_drawn = fingerprint(runner.network(index, point))
            if not same_network(now_drawn, arrays["fingerprint"][row]):
                raise InputError(
                    f"{folder} holds a sweep that differs in its networks: the function that draws "
                    f"the networks now gives another one for drop {index}. {WAYS_OUT}, or choose "
                    "another folder."
                )
        stored = {name: x for name, x in results_in(arrays, row, held).items() if name in due}
        for name, verdict in runner.compare(point, index, stored, tolerance).items():
            findings[name].checked += 1
            findings[name].repeats = verdict != "random"
            if verdict == "different":
                findings[name].differing.append(f"drop {index}" + (f" at {point}" if point else ""))
    return findings


def _in_turns(parts: list[Part], runner: Runner) -> Iterator[tuple[int, Part, int]]:
    """Random stored drops with their parts. A turn has one for each point and set of schemes."""
    rng = np.random.default_rng([runner.plan.seed, sum(len(part.drops) for part in parts)])
    alike: dict[tuple[int, range], list[Part]] = {}
    for part in parts:
        alike.setdefault((part.point, part.schemes), []).append(part)
    chosen = []
    for group in alike.values():
        drops = [(part, i) for part in group for i in part.drops if runner.has_drop(i)]
        chosen.append([drops[i] for i in rng.permutation(len(drops))[:MANY_DROPS]])
    for turn, drops in enumerate(map(list, itertools.zip_longest(*chosen))):
        yield from ((turn, part, index) for part, index in filter(None, drops))
