"""The fields of Moments from a user's own samples of g = v^H h, the noise and any distortion.

b = mean g,        c = mean |g|^2 - |b|^2 + mean distortion,        d = mean noise.
"""

import dataclasses
import itertools
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lsfd_opt import inputs, memory, progress
from lsfd_opt.errors import InputError
from lsfd_opt.inputs import Array
from lsfd_opt.moments.own import formulas, sample_covariance
from lsfd_opt.moments.own.independence import IndependenceTest
from lsfd_opt.moments.own.sources import Chunk, Source, chunk_size
from lsfd_opt.moments.statistics import Statistics
from lsfd_opt.moments.sums import BATCHES, Sums, averages, estimate_statistics, zero_sums

# A batch has a complex and a real number in its sums, in its replicate, and in that of the outputs.
# One more such set is for the statistics themselves and their checks.
_BYTES_PER_ENTRY = 4 * BATCHES * 24
# A chunk as it is given, converted, checked and squared.
_BYTES_PER_SAMPLED_ENTRY = 80


def sample_fields(
    source: Source, *, correlated: bool | None, max_power_mw: ArrayLike, cell: ArrayLike | None
) -> dict[str, Any]:
    """Add up the samples in batches, for the jackknife."""
    if correlated is not None:
        correlated = inputs.flag("correlated", correlated)
    sizes = source.sizes
    first = next(source.chunks)
    _, stations, users, _ = first.gain.shape
    for name, value in (("cell", cell), ("correlated", correlated)):
        if value is not None and not first.has_stations:
            raise InputError(f"{name} has no effect on gains without the axis bs. Leave it out.")
    has_covariance = bool(correlated) and stations > 1
    _require_memory(stations, users, sizes, has_covariance)

    power = inputs.per_user("max_power_mw", max_power_mw, users)
    products = sample_covariance.Products(stations, users) if has_covariance else None
    sums = zero_sums(outputs=stations * users, users=users)
    test = IndependenceTest(power, has_covariance=has_covariance)
    may_share = correlated is None or (correlated and first.distortion is not None)
    is_tested = may_share and stations > 1
    with progress.bar("Simulating", int(sizes.sum())) as bar:
        for chunk in itertools.chain([first], source.chunks):
            # The test's weights come from the first batch, and are tried on the rest.
            if is_tested and chunk.batch > 0:
                if not test.has_weights:
                    test.choose_weights(_by_station(_of_first_batch(sums, sizes), stations))
                test.add(chunk)
            _add(sums, chunk)
            if products is not None:
                products.add(chunk)
            bar.update(len(chunk.gain))

    statistics, replicates = estimate_statistics(sums, sizes)
    whole = _by_station(statistics, stations)
    others = [_by_station(each, stations) for each in replicates]
    if first.has_stations:
        fields = formulas.array_fields(*whole, max_power_mw=max_power_mw, cell=cell)
        if products is not None:
            q, q_replicates = products.covariances(whole, others, sizes)
            fields |= {"covariance": q, "covariance_replicates": q_replicates}
            pairs = zip([whole, *others], [q, *q_replicates], strict=True)
            estimates = [each._replace(variance=covariance) for each, covariance in pairs]
            sample_covariance.warn_if_overestimated(estimates, power, int(sizes.sum()))
        others = [formulas.of_outputs(each, fields["serving"]) for each in others]
    else:
        fields = formulas.sinr_fields(*_as_sinr(whole))
        others = [formulas.sinr_statistics(*_as_sinr(each)) for each in others]
    # No sampled mean is exactly 0, so the samples do not show who shares a pilot.
    labels = dataclasses.replace(fields["labels"], pilot=("?",) * len(fields["cell"]))
    return fields | {
        "labels": labels,
        "method": "samples",
        "samples": int(sizes.sum()),
        "replicates": tuple(others),
        "has_distortion": first.distortion is not None,
        "dependence": test.report(whole) if is_tested else (),
    }


def _require_memory(stations: int, users: int, sizes: Array, has_covariance: bool) -> None:
    entries = stations * users**2
    samples_at_once = min(chunk_size(entries), sizes.max())
    per_entry = _BYTES_PER_ENTRY + _BYTES_PER_SAMPLED_ENTRY * float(samples_at_once)
    if has_covariance:
        per_entry += memory.COMPLEX_BYTES * sample_covariance.COPIES * stations
    memory.require(
        entries * per_entry,
        f"Adding up samples of {stations} stations and {users} users",
        "Check the axes, or use fewer",
    )


def _add(sums: Sums, chunk: Chunk) -> None:
    samples, _, _, users = chunk.gain.shape
    sums.add(chunk.batch, chunk.gain.reshape(samples, -1, users))
    if chunk.distortion is not None:
        sums.squared_gain[chunk.batch] += chunk.distortion.sum(axis=0).reshape(-1, users)
    sums.squared_norm[chunk.batch] += chunk.noise.sum(axis=0).ravel()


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
