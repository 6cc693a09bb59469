"""The fields of Moments from a user's own samples of g = v^H h, the noise and any distortion.

b = mean g,        c = mean |g|^2 - |b|^2 + mean distortion,        d = mean noise.
"""

import dataclasses
import itertools
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from lsfd_opt import inputs, memory, progress
from lsfd_opt.errors import InputError
from lsfd_opt.inputs import Array
from lsfd_opt.moments.own import formulas
from lsfd_opt.moments.own.independence import IndependenceTest
from lsfd_opt.moments.statistics import Statistics
from lsfd_opt.moments.sums import (
    BATCHES,
    Sums,
    averages,
    batch_sizes,
    checked_samples,
    chunks,
    estimate_statistics,
    zero_sums,
)

# These bound a chunk, whose channels may be far larger than its gains. Seeds depend on them.
_ENTRIES_AT_ONCE = 2**20
_SAMPLES_AT_ONCE = 250
# The sums and the jackknife's replicates, each with a complex and a real number.
_BYTES_PER_ENTRY = 2 * BATCHES * 24
_AXES = "[sample, bs, user decoded, user heard]"

# Gives the samples from number `first` on: (first, count) -> (gain, noise, distortion or None).
Source = Callable[[int, int], tuple[Any, Any, Any]]


class _Chunk(NamedTuple):
    """Checked samples, which always have the axis bs. `distortion` may be None."""

    gain: Array
    noise: Array
    distortion: Array | None
    has_stations: bool


def stored(gain: ArrayLike, noise: ArrayLike, distortion: ArrayLike | None) -> tuple[Source, int]:
    """The source that cuts whole arrays into chunks, and their number of samples."""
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

    def cut(first: int, count: int) -> tuple[Any, Any, Any]:
        part = {name: array[first : first + count] for name, array in arrays.items()}
        return part["gain"], part["noise"], part.get("distortion")

    return cut, samples


def drawn(draw: Callable[..., Any], samples: int, seed: Any) -> tuple[Source, int]:
    """The source that calls the user's `draw(rng, samples)`, and the checked number of samples."""
    if not callable(draw):
        raise InputError("draw must be a function of (rng, samples). For arrays, use from_samples.")
    rng = inputs.generator(seed)

    def call(first: int, count: int) -> tuple[Any, Any, Any]:
        result = draw(rng, count)
        if not isinstance(result, tuple | list) or len(result) not in (2, 3):
            raise InputError("draw must return (gain, noise), or (gain, noise, distortion).")
        return result[0], result[1], result[2] if len(result) == 3 else None

    return call, checked_samples(samples)


def sample_fields(
    source: Source, samples: int, *, max_power_mw: ArrayLike, cell: ArrayLike | None
) -> dict[str, Any]:
    """Add up the samples in batches, for the jackknife."""
    sizes = batch_sizes(samples)
    all_chunks = _chunks(source, sizes)
    _, first = next(all_chunks)
    _, stations, users, _ = first.gain.shape
    if cell is not None and not first.has_stations:
        raise InputError("cell has no effect on gains without the axis bs. Leave it out.")
    what = f"Moments for {stations} stations and {users} users"
    memory.require(_BYTES_PER_ENTRY * stations * users**2, what, "Check the axes, or use fewer")

    sums = zero_sums(outputs=stations * users, users=users)
    test = IndependenceTest(inputs.per_user("max_power_mw", max_power_mw, users))
    with progress.bar("Simulating", samples) as bar:
        for batch, chunk in itertools.chain([(0, first)], all_chunks):
            if batch > 0 and stations > 1:
                if (
                    not test.has_weights
                ):  # They come from the first batch, and are tested on the rest.
                    test.choose_weights(_by_station(_of_first_batch(sums, sizes), stations))
                test.add(chunk.gain)
            _add(sums, batch, chunk)
            bar.update(len(chunk.gain))

    statistics, replicates = estimate_statistics(sums, sizes)
    whole = _by_station(statistics, stations)
    others = [_by_station(each, stations) for each in replicates]
    if first.has_stations:
        fields = formulas.array_fields(*whole, max_power_mw=max_power_mw, cell=cell)
        test.warn_if_correlated(whole)
        others = [formulas.of_outputs(each, fields["serving"]) for each in others]
    else:
        fields = formulas.sinr_fields(*_as_sinr(whole))
        others = [formulas.sinr_statistics(*_as_sinr(each)) for each in others]
    # No sampled mean is exactly 0, so the samples do not show who shares a pilot.
    labels = dataclasses.replace(fields["labels"], pilot=("?",) * len(fields["cell"]))
    return fields | {
        "labels": labels,
        "method": "samples",
        "samples": samples,
        "replicates": tuple(others),
        "has_distortion": first.distortion is not None,
    }


def _chunks(source: Source, sizes: Array) -> Iterator[tuple[int, _Chunk]]:
    """Each chunk with its batch. The first is one sample, which shows how many more will fit."""
    first = _checked_chunk(source, 0, 1)
    yield 0, first
    chunk_size = int(np.clip(_ENTRIES_AT_ONCE // first.gain.size, 2, _SAMPLES_AT_ONCE))
    done = 1
    for batch, count in chunks(sizes - (np.arange(BATCHES) == 0), chunk_size):
        chunk = _checked_chunk(source, done, int(count))
        has_same_parts = (chunk.distortion is None) == (first.distortion is None)
        if chunk.gain.shape[1:] != first.gain.shape[1:] or not has_same_parts:
            raise InputError("draw must return the same arrays, for the same network, every time.")
        yield batch, chunk
        done += int(count)


def _checked_chunk(source: Source, first: int, count: int) -> _Chunk:
    gain, noise, distortion = source(first, count)
    arrays = {
        "gain": inputs.numeric("gain", gain, allow_complex=True),
        "noise": inputs.numeric("noise", noise),
    }
    if distortion is not None:
        arrays["distortion"] = inputs.numeric("distortion", distortion)
    _check_shapes(arrays)
    if len(arrays["gain"]) != count:
        raise InputError(
            f"draw was asked for {count} samples, but gain has shape {arrays['gain'].shape}. Give "
            f"{_AXES}, with as many samples as its second argument says."
        )
    for name, array in arrays.items():
        _check_values(name, array, first)
    has_stations = arrays["gain"].ndim == 4
    if not has_stations:
        arrays = {name: array[:, None] for name, array in arrays.items()}
    return _Chunk(arrays["gain"], arrays["noise"], arrays.get("distortion"), has_stations)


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


def _add(sums: Sums, batch: int, chunk: _Chunk) -> None:
    users = chunk.gain.shape[-1]
    power = (abs(chunk.gain) ** 2).sum(axis=0)
    if chunk.distortion is not None:
        power += chunk.distortion.sum(axis=0)
    sums.gain[batch] += chunk.gain.sum(axis=0).reshape(-1, users)
    sums.squared_gain[batch] += power.reshape(-1, users)
    sums.squared_norm[batch] += chunk.noise.sum(axis=0).ravel()


def _of_first_batch(sums: Sums, sizes: Array) -> Statistics:
    return averages(*(each[0] for each in sums), samples=sizes[0])


def _by_station(statistics: Statistics, stations: int) -> Statistics:
    """With the axes [bs, user decoded] in place of [output]."""
    return Statistics(*(each.reshape(stations, -1, *each.shape[1:]) for each in statistics))


def _as_sinr(statistics: Statistics) -> tuple[Array, Array, Array]:
    """The arguments of `from_sinr`. With one output, coherent interference is like any other."""
    b, c, d = (each[0] for each in statistics)
    coherent = abs(b) ** 2
    signal = np.diag(coherent)
    return signal, c + coherent - np.diag(signal), d
