"""A user's samples of the gains, the noise and any distortion, checked and in chunks."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from lsfd_opt import inputs
from lsfd_opt.errors import InputError
from lsfd_opt.inputs import Array
from lsfd_opt.moments.own.repeats import RepeatTest, warn_if_periodic
from lsfd_opt.moments.sums import BATCHES, batch_sizes, checked_samples, chunks

# These bound a chunk, whose channels may be far larger than its gains. Seeds depend on them.
_ENTRIES_AT_ONCE = 2**20
_SAMPLES_AT_ONCE = 250
_NAMES = ("gain", "noise", "distortion")
_AXES = "[sample, bs, user decoded, user heard]"

# Gives checked arrays by name, for `count` samples from number `first` on: (first, count).
_Read = Callable[[int, int], dict[str, Array]]


class Chunk(NamedTuple):
    """Samples of one batch, which always have the axis bs. `distortion` may be None."""

    batch: int
    gain: Array
    noise: Array
    distortion: Array | None
    has_stations: bool


class Source(NamedTuple):
    """The batches' sizes [batch], and their chunks. The first chunk is a single sample."""

    sizes: Array
    chunks: Iterator[Chunk]


def stored(gain: ArrayLike, noise: ArrayLike, distortion: ArrayLike | None) -> Source:
    """Whole arrays, cut into chunks."""
    arrays = {"gain": _uncopied("gain", gain), "noise": _uncopied("noise", noise)}
    if distortion is not None:
        arrays["distortion"] = _uncopied("distortion", distortion)
    _check_shapes(arrays)
    samples = len(arrays["gain"])
    if samples < BATCHES:
        raise InputError(
            f"gain has {samples} samples along its first axis. Standard errors need at least "
            f"{BATCHES}, and a sharp check needs about 1000."
        )

    def cut(first: int, count: int) -> dict[str, Array]:
        part = {name: array[first : first + count] for name, array in arrays.items()}
        checked = _checked(part, first, count)
        if first + count == samples:  # By now, all of them are known to be finite numbers.
            warn_if_periodic(arrays["gain"])
        return checked

    sizes = batch_sizes(samples)
    return Source(sizes, _chunks(cut, sizes))


def drawn(draw: Callable[..., Any], samples: int, seed: Any) -> Source:
    """Chunks from the user's `draw(rng, samples)`."""
    if not callable(draw):
        raise InputError("draw must be a function of (rng, samples). For arrays, use from_samples.")
    rng = inputs.generator(seed)
    repeats = RepeatTest()

    def call(first: int, count: int) -> dict[str, Array]:
        result = repeats.call(draw, rng, count)
        if not isinstance(result, tuple | list) or len(result) not in (2, 3):
            raise InputError("draw must return (gain, noise), or (gain, noise, distortion).")
        arrays = _checked(dict(zip(_NAMES, result, strict=False)), first, count)
        repeats.add(arrays)
        return arrays

    sizes = batch_sizes(checked_samples(samples))
    return Source(sizes, _chunks(call, sizes))


def chunk_size(entries_per_sample: int) -> int:
    return int(np.clip(_ENTRIES_AT_ONCE // entries_per_sample, 2, _SAMPLES_AT_ONCE))


def _chunks(read: _Read, sizes: Array) -> Iterator[Chunk]:
    """The first is one sample, which shows how many more will fit."""
    first = read(0, 1)
    yield _chunk(0, first)
    done = 1
    for batch, count in chunks(sizes - (np.arange(BATCHES) == 0), chunk_size(first["gain"].size)):
        arrays = read(done, int(count))
        if arrays["gain"].shape[1:] != first["gain"].shape[1:] or arrays.keys() != first.keys():
            raise InputError("draw must return the same arrays, for the same network, every time.")
        yield _chunk(batch, arrays)
        done += int(count)


def _chunk(batch: int, arrays: dict[str, Array]) -> Chunk:
    has_stations = arrays["gain"].ndim == 4
    if not has_stations:
        arrays = {name: array[:, None] for name, array in arrays.items()}
    return Chunk(batch, arrays["gain"], arrays["noise"], arrays.get("distortion"), has_stations)


def _checked(given: dict[str, Any], first: int, count: int) -> dict[str, Array]:
    arrays = {
        "gain": inputs.numeric("gain", given["gain"], allow_complex=True),
        "noise": inputs.numeric("noise", given["noise"]),
    }
    if given.get("distortion") is not None:
        arrays["distortion"] = inputs.numeric("distortion", given["distortion"])
    _check_shapes(arrays)
    if len(arrays["gain"]) != count:
        raise InputError(
            f"draw was asked for {count} samples, but gain has shape {arrays['gain'].shape}. Give "
            f"{_AXES}, with as many samples as its second argument says."
        )
    for name, array in arrays.items():
        _check_values(name, array, first)
    return arrays


def _uncopied(name: str, value: ArrayLike) -> Array:
    """A user's array may fill most of the memory, so only its chunks are converted."""
    inputs.reject_masked(name, value)
    if isinstance(value, np.ndarray):
        return np.asarray(value)
    return inputs.numeric(name, value, allow_complex=True)


def _check_shapes(arrays: dict[str, Array]) -> None:
    shape = arrays["gain"].shape
    if len(shape) not in (3, 4) or shape[-1] != shape[-2] or not all(shape[1:]):
        raise InputError(
            f"gain has shape {shape}. Give {_AXES}, or leave out bs for one output for each user."
        )
    axes = "[sample, bs, user]" if len(shape) == 4 else "[sample, user]"
    inputs.shaped("noise", arrays["noise"], shape[:-1], axes)
    if "distortion" in arrays:
        inputs.shaped("distortion", arrays["distortion"], shape, "the shape of gain")


def _check_values(name: str, array: Array, first: int) -> None:
    """`first` is the number of the chunk's first sample."""
    is_valid = np.isfinite(array)
    if name != "gain":
        is_valid &= array >= 0
    if not is_valid.all():
        sample, *place = np.argwhere(~is_valid)[0].tolist()
        wanted = "a finite value" if name == "gain" else "a finite power of 0 or more"
        value = array[sample, *place]
        raise InputError(f"{name}{[first + sample, *place]} is {value}. Give {wanted}.")
