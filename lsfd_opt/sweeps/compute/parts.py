"""Which drops and schemes of one point the stored parts cover, and which are missing."""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

from lsfd_opt.errors import InputError


class Part(NamedTuple):
    """Some schemes on some drops at one point, all by their numbers in the folder."""

    point: int
    drops: range
    schemes: range

    def file_name(self, first_schemes: int = 0) -> str:
        """The name leaves out the schemes if they are just those that the folder began with."""
        stem = f"point-{self.point}-drops-{self.drops[0]}-{self.drops[-1]}"
        if self.schemes != range(first_schemes):
            stem += f"-schemes-{self.schemes[0]}-{self.schemes[-1]}"
        return f"{stem}.npz"


def segments(parts: list[Part], drops: int) -> Iterator[tuple[range, list[Part]]]:
    """Cut the first `drops` drops wherever a part starts or stops.

    Yields each run of drops with the parts that cover it, in the order of their schemes. `parts`
    must be of one point, and sorted by their first drop.
    """
    edges = {0, drops}
    for part in parts:
        edges.update((part.drops.start, part.drops.stop))

    waiting = parts[::-1]
    covering: list[Part] = []
    for start, stop in itertools.pairwise(sorted(edge for edge in edges if edge <= drops)):
        covering = [part for part in covering if part.drops.stop > start]
        while waiting and waiting[-1].drops.start == start:
            covering.append(waiting.pop())
        covering.sort(key=lambda part: part.schemes.start)
        _check_no_overlap(covering)
        yield range(start, stop), covering


def _check_no_overlap(covering: list[Part]) -> None:
    for before, after in itertools.pairwise(covering):
        if after.schemes.start < before.schemes.stop:
            raise InputError(
                f"The parts {before.file_name()} and {after.file_name()} overlap. Remove one."
            )


def missing(parts: list[Part], point: int, drops: int, schemes: int) -> list[Part]:
    """What is not yet stored at this point, in runs of drops that are as long as possible."""
    runs_by_schemes: dict[range, list[range]] = {}
    for run, covering in segments(parts, drops):
        for lacking in _uncovered_schemes(covering, schemes):
            runs = runs_by_schemes.setdefault(lacking, [])
            if runs and runs[-1].stop == run.start:
                runs[-1] = range(runs[-1].start, run.stop)
            else:
                runs.append(run)
    return [Part(point, run, lacking) for lacking, runs in runs_by_schemes.items() for run in runs]


def _uncovered_schemes(covering: list[Part], schemes: int) -> Iterator[range]:
    """The runs of scheme numbers below `schemes` that none of these parts holds."""
    start = 0
    for part in covering:
        if start < part.schemes.start:
            yield range(start, part.schemes.start)
        start = part.schemes.stop
    if start < schemes:
        yield range(start, schemes)
