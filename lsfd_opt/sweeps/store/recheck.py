"""Computing stored drops again, to see whether each scheme still gives its stored results.

One drop is checked at every point. Others follow in random order, for as long as the time allows.
"""

import time
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from lsfd_opt.errors import InputError
from lsfd_opt.sweeps.compute.agreement import OTHER_SOFTWARE, SAME_SOFTWARE, Result, agree
from lsfd_opt.sweeps.compute.parts import Part
from lsfd_opt.sweeps.compute.runner import Runner
from lsfd_opt.sweeps.fingerprint import fingerprint, same_network
from lsfd_opt.sweeps.store import storage
from lsfd_opt.sweeps.store.storage import Header

# Every scheme is checked for the short time. A function that may have changed gets the long one.
SHORT_LOOK_S = 1
LONG_LOOK_S = 10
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
    folder: Path,
    header: Header,
    runner: Runner,
    names: Collection[str],
    suspects: Collection[str],
) -> dict[str, Recheck]:
    """A finding for each stored scheme in `names`. The `suspects` among them get the long look."""
    parts = storage.finished(folder, header["first_schemes"])
    findings = {name: Recheck() for name in names}
    for part in parts:
        for name in set(storage.names_in(header, part)) & set(names):
            findings[name].stored += len(part.drops)

    started = time.monotonic()
    for part, index, required in _stored_drops(parts, runner):
        elapsed = 0 if required else time.monotonic() - started
        due = names if elapsed <= SHORT_LOOK_S else suspects
        due = [name for name in due if _is_open(findings[name], name in runner.plan.on_own_code)]
        if not due or elapsed > LONG_LOOK_S:
            break
        held = {name: findings[name] for name in storage.names_in(header, part) if name in due}
        if held:
            _check_drop(folder, header, runner, part=part, index=index, findings=held)
    return findings


def _is_open(finding: Recheck, is_function: bool) -> bool:
    """One changed result settles it for a function. For a named scheme, their share counts."""
    return finding.repeats and not (is_function and finding.differing)


def _stored_drops(parts: list[Part], runner: Runner) -> Iterator[tuple[Part, int, bool]]:
    """Each stored drop with its part, and whether it must be checked however long that takes.

    The choice and the order are random, and change as the folder grows.
    """
    parts = [part for part in parts if runner.has_drop(part.drops.start)]
    rng = np.random.default_rng([runner.plan.seed, sum(len(part.drops) for part in parts)])
    by_point: dict[tuple[int, range], list[Part]] = {}
    for part in parts:
        by_point.setdefault((part.point, part.schemes), []).append(part)
    required = set()
    for alike in by_point.values():
        part = alike[rng.integers(len(alike))]
        index = int(rng.choice([i for i in part.drops if runner.has_drop(i)]))
        required.add((part, index))
        yield part, index, True

    # Number all stored drops, part after part.
    ends = np.cumsum([len(part.drops) for part in parts], dtype=int)
    total = int(ends.max(initial=0))
    for number in rng.permutation(total):
        position = np.searchsorted(ends, number, side="right")
        part = parts[position]
        index = part.drops[number - ends[position]]
        if (part, index) not in required and runner.has_drop(index):
            yield part, index, False


def _check_drop(
    folder: Path,
    header: Header,
    runner: Runner,
    *,
    part: Part,
    index: int,
    findings: dict[str, Recheck],
) -> None:
    """Compute one drop again for the schemes in `findings`, and note the outcome there."""
    point = header["points"][part.point]
    arrays = storage.read_part(folder, header, part)
    tolerance = SAME_SOFTWARE if storage.has_same_software(header) else OTHER_SOFTWARE
    row = part.drops.index(index)
    if runner.plan.draw_network is not None and "fingerprint" in arrays:
        now_drawn = fingerprint(runner.network(index, point))
        if not same_network(now_drawn, arrays["fingerprint"][row]):
            raise InputError(
                f"{folder} holds a sweep that differs in its networks: the function that draws the "
                f"networks now gives another one for drop {index}. {WAYS_OUT}, or choose another "
                "folder."
            )
    for name, now in runner.results(point, index, list(findings)).items():
        column = storage.names_in(header, part).index(name)
        stored = Result(arrays["se"][row, column], arrays["power_mw"][row, column])
        findings[name].checked += 1
        if agree(stored, now, tolerance):
            continue
        if agree(now, runner.results(point, index, [name])[name], SAME_SOFTWARE):
            findings[name].differing.append(
                f"drop {index} at {point}" if point else f"drop {index}"
            )
        else:
            findings[name].repeats = False
