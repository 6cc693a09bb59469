"""A folder's results in the sweep's own order, however its parts happen to be cut."""

import functools
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from lsfd_opt.inputs import Array
from lsfd_opt.sweeps.compute.parts import Part, segments
from lsfd_opt.sweeps.figures import is_figure
from lsfd_opt.sweeps.store import storage
from lsfd_opt.sweeps.store.storage import Header, is_by_scheme
from lsfd_opt.sweeps.vary import Point, points


class DropBlock(NamedTuple):
    """Some drops at a point, with the stored schemes in the sweep's order.

    `outcomes` are [drop, scheme, ...], and `inputs` whatever else is stored for each drop.
    """

    point: Point
    drops: range
    names: list[str]
    outcomes: dict[str, Array]
    inputs: dict[str, Array]


def blocks(
    folder: Path, header: Header, drops: int | None, *, history: bool = False
) -> Iterator[DropBlock]:
    """What is stored of the first `drops` drops, or of all, point after point."""
    stored = storage.by_point(folder, header)

    # A part may span several blocks, and a block has at most one part for each scheme.
    @functools.lru_cache(len(header["names"]))
    def read(part: Part) -> dict[str, Array]:
        arrays = dict(storage.read_part(folder, header, part))
        joined = arrays.pop("history", None)
        lengths = arrays.pop("history_length", None)
        if history and joined is not None and lengths is not None:
            arrays["history"] = _split_histories(joined, lengths)
        return arrays

    numbers = {_key(point): number for number, point in enumerate(header["points"])}
    for point in points(dict(header["settings"]["vary"])):
        parts = stored[numbers[_key(point)]]
        for run, covering in segments(parts, drops or header["drops"]):
            by_scheme, inputs = _cut_out(header, run, covering, read)
            names = [scheme["name"] for scheme in header["settings"]["schemes"]]
            names = [name for name in names if name in by_scheme]
            if names:
                outcomes = _stacked([by_scheme[name] for name in names])
                yield DropBlock(
                    point=point, drops=run, names=names, outcomes=outcomes, inputs=inputs
                )


def _key(point: Point) -> tuple[object, ...]:
    """Equal for equal points, such as 1 and 1.0. A list of positions cannot be hashed as it is."""
    return tuple(repr(value) if isinstance(value, list) else value for value in point.values())


def _split_histories(joined: Array, lengths: Array) -> Array:
    """Histories that lie end to end, as an array [drop, scheme] of arrays."""
    histories = np.split(joined, lengths.cumsum()[:-1])
    return np.fromiter(histories, object, len(histories)).reshape(lengths.shape)


def _cut_out(
    header: Header, run: range, covering: list[Part], read: Callable[[Part], dict[str, Array]]
) -> tuple[dict[str, dict[str, Array]], dict[str, Array]]:
    """For the drops in `run`: each scheme's outcomes [drop, ...] by its name, and the inputs."""
    by_scheme = {}
    inputs: dict[str, Array] = {}
    for part in covering:
        rows = slice(run.start - part.drops.start, run.stop - part.drops.start)
        arrays = {key: values[rows] for key, values in read(part).items()}
        inputs |= {key: values for key, values in arrays.items() if not is_by_scheme(key)}
        for column, name in enumerate(storage.names_in(header, part)):
            by_scheme[name] = {key: arrays[key][:, column] for key in filter(is_by_scheme, arrays)}
    return by_scheme, inputs


def _stacked(schemes: list[dict[str, Array]]) -> dict[str, Array]:
    """Each scheme's outcomes [drop, ...], joined into [drop, scheme, ...].

    NaN stands for a figure that a scheme lacks, and pads the users to the largest network.
    """
    users = max(scheme["se"].shape[1] for scheme in schemes)
    joined = {}
    for key, example in {key: x for scheme in schemes for key, x in scheme.items()}.items():
        if key in ("se", "power_mw") or is_figure(key):
            shape = (len(example), len(schemes), users)[: example.ndim + 1]
            joined[key] = np.full(shape, np.nan)
            for column, scheme in enumerate(schemes):
                if key in scheme:
                    joined[key][:, column][tuple(map(slice, scheme[key].shape))] = scheme[key]
        elif all(key in scheme for scheme in schemes):
            joined[key] = np.stack([scheme[key] for scheme in schemes], axis=1)
    return joined
