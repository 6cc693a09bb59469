"""Samples that repeat. They count as new ones, so the standard errors come out far too small."""

import collections
import contextvars
import hashlib
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from lsfd_opt.errors import InputError, warn
from lsfd_opt.inputs import Array

# Two small chunks of a discrete law may be equal by chance. Ten batches have at least this many
# chunks of one size.
_EQUAL_CHUNKS = 4
# Samples that differ by less than this share are one value, rounded in different ways.
_SINGLE_PRECISION_ERROR = 1e-5

# While a user's function draws a chunk, this lists the arguments of its calls of `draw_channels`.
_CALLS: contextvars.ContextVar[list[tuple[object, int]]] = contextvars.ContextVar("calls")


def note_seed(seed: object, samples: int) -> None:
    """A function may mix channels that repeat with new ones, which its result would not show."""
    if not isinstance(seed, np.random.Generator):
        _CALLS.get([]).append((seed, samples))


class RepeatTest:
    """Refuses a function whose chunks of one size all have the same samples of something."""

    def __init__(self) -> None:
        # By an array's name and the chunk's size: the first digest, or None once one has differed.
        self._digests: dict[tuple[str, int], object] = {}
        self._equal: collections.Counter[tuple[str, int]] = collections.Counter()

    def call(self, draw: Callable[..., Any], rng: np.random.Generator, count: int) -> Any:
        """draw(rng, count), with the seeds that it gives to `draw_channels` compared."""
        calls: list[tuple[object, int]] = []
        token = _CALLS.set(calls)
        try:
            result = draw(rng, count)
        finally:
            _CALLS.reset(token)
        for number, (seed, samples) in enumerate(calls):
            if samples == count > 1 and self._repeats(f"call {number}", count, seed):
                raise _repeated(f"draw calls draw_channels with seed={seed} every time")
        return result

    def add(self, arrays: Mapping[str, Array]) -> None:
        """One chunk's checked arrays [sample, ...], by name. A constant one may repeat."""
        for name, array in arrays.items():
            if self._digests.get((name, len(array)), "") is None:  # It has been seen to change.
                continue
            digest = hashlib.sha256(array.tobytes()).digest()
            if self._repeats(name, len(array), digest) and _varies(array):
                raise _repeated(f"draw returns the same samples of {name} every time")

    def _repeats(self, name: str, count: int, digest: object) -> bool:
        key = name, count
        if self._digests.setdefault(key, digest) != digest:
            self._digests[key] = None
            return False
        self._equal[key] += 1
        return self._equal[key] == _EQUAL_CHUNKS


def _repeated(cause: str) -> InputError:
    return InputError(
        f"{cause}, so more samples add nothing. Take all its random numbers from its first "
        "argument, as in draw_channels(network, samples, seed=rng)."
    )


def warn_if_periodic(gain: Array) -> None:
    """For stored samples [sample, ...] that are one run of samples, joined several times."""
    totals = gain.sum(axis=tuple(range(1, gain.ndim)))
    like_the_first = np.flatnonzero(totals[1 : len(gain) // 2 + 1] == totals[0]) + 1
    if not len(like_the_first):
        return
    period = int(like_the_first[0])
    if np.array_equal(totals[period:], totals[:-period]) and _varies(totals[:period]):
        warn(
            f"gain repeats itself after {period} of its {len(gain)} samples, so the standard "
            "errors are too small. Draw each part with new random numbers, as in "
            "draw_channels(network, samples, seed=rng) with one generator for all."
        )


def _varies(samples: Array) -> bool:
    change = abs(samples - samples[0]).max()
    return bool(change > _SINGLE_PRECISION_ERROR * abs(samples).max())
