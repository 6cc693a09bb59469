"""Each single entry of b, c and d, once both sides have the same scale and phase."""

import functools
from typing import NamedTuple

import numpy as np

from lsfd_opt.checks import sides
from lsfd_opt.checks.report import Check
from lsfd_opt.checks.sides import B, C, D, Pair, Terms
from lsfd_opt.inputs import Array
from lsfd_opt.moments.statistics import jackknife
from lsfd_opt.network.labels import printable

# The probability that sampling errors alone fail some entry.
_FALSE_ALARMS = 1e-4
# Keeps the logarithm of a power of 0 finite.
_TINY = float(np.finfo(float).tiny)


class Entries(NamedTuple):
    """The worst entry of each term, and whether a link has an entry that fails [link]."""

    checks: dict[str, Check]
    failed: Array


def check_entries(pair: Pair) -> Entries:
    """Score every entry: relatively between closed forms, and else in standard errors."""
    by_signal = _noise_is_the_outlier(pair)
    limit = sides.TOLERANCE
    if pair.simulated:
        tests = sum(values.size for values in pair.theirs.terms.values())
        limit = pair.limit(pair.degrees_of_freedom, _FALSE_ALARMS, tests)
    checks = {}
    failed = np.zeros(len(pair.pivot), bool)
    for name in pair.theirs.terms:
        aligned = _aligned(pair, by_signal, name, pair.mine.terms)
        if not pair.simulated:
            score = _relative_error(pair, name, aligned)
        elif name == B:
            score = _mean_gain_score(pair, by_signal)
        else:
            score = _power_score(pair, by_signal, name, limit)
        failed[np.nonzero(score > limit)[0]] = True
        checks[name] = Check(
            name=name,
            error=float(score.max(initial=0)),
            tolerance=limit,
            measure="standard errors" if pair.simulated else "relative",
            where=_worst_entry(pair, name, aligned, score),
        )
    return Entries(checks, failed)


def _noise_is_the_outlier(pair: Pair) -> Array:
    """b, c and d each give a link's scale, and a mistake spoils one. Whether that is d [link]."""
    mine = pair.mine.terms
    theirs = pair.theirs.terms
    with np.errstate(divide="ignore", invalid="ignore"):
        by_b = 2 * np.log(abs(pair.pivot_gain(theirs)) / abs(pair.pivot_gain(mine)))
        by_d = np.log(theirs[D] / mine[D])
        # The median is not moved by a mistake in a few entries.
        each_c = np.ma.masked_invalid(np.log(theirs[C] / mine[C]))
        by_c = np.ma.median(each_c, axis=1).filled(np.nan)  # type: ignore[no-untyped-call]
        return np.asarray(abs(by_b - by_c) < np.minimum(abs(by_d - by_b), abs(by_d - by_c)))


def _aligned(pair: Pair, by_signal: Array, name: str, terms: Terms) -> Array:
    """A term on the reference's scale: that of |b|^2 on the links `by_signal`, and else of d."""
    reference = pair.theirs.terms
    gain = pair.pivot_gain(terms)
    reference_gain = pair.pivot_gain(reference)
    size = np.where(by_signal, abs(gain) ** 2, terms[D])
    reference_size = np.where(by_signal, abs(reference_gain) ** 2, reference[D])
    factor = reference_size / np.where(size > 0, size, np.inf)
    if name == B:
        factor = np.sqrt(factor) * np.exp(1j * (np.angle(reference_gain) - np.angle(gain)))
    return np.asarray((terms[name].T * factor).T)


def _relative_error(pair: Pair, name: str, aligned: Array) -> Array:
    """|mine - theirs| / theirs. b counts against sqrt(|b|^2 + c), since it may be 0."""
    theirs = pair.theirs.terms
    size = theirs[name]
    if name == B:
        size = np.sqrt(sides.second_moment(theirs))
    elif name == C:
        size = np.maximum(size, sides.LEAST_VARIANCE * sides.second_moment(theirs))
    return _in_units(aligned - theirs[name], size)


def _mean_gain_score(pair: Pair, by_signal: Array) -> Array:
    """The complex difference of b, in standard errors."""
    aligned = functools.partial(_aligned, pair, by_signal, B)

    def difference(mine: Terms, theirs: Terms) -> Array:
        return np.asarray(aligned(mine) - aligned(theirs))

    error = _standard_error(pair.replicates(difference))
    size = np.sqrt(sides.second_moment(pair.theirs.terms))
    found = difference(pair.mine.terms, pair.theirs.terms)
    return _in_units(found, error + sides.RESOLUTION * size)


def _power_score(pair: Pair, by_signal: Array, name: str, limit: float) -> Array:
    """The logarithm of a power's ratio, in standard errors. It is less skewed than the power."""
    floor: Array | float = _TINY
    if name == C:
        floor = _TINY + sides.LEAST_VARIANCE * sides.second_moment(pair.theirs.terms)
    aligned = functools.partial(_aligned, pair, by_signal, name)

    def log_ratio(mine: Terms, theirs: Terms) -> Array:
        return np.asarray(np.log(aligned(mine) + floor) - np.log(aligned(theirs) + floor))

    error = _standard_error(pair.replicates(log_ratio))
    rounding = 0 if name == D else pair.rounding
    found = log_ratio(pair.mine.terms, pair.theirs.terms)
    if found.ndim == 2:  # c, or a second moment that holds it.
        difference = aligned(pair.mine.terms) - pair.theirs.terms[name]
        found[abs(difference) <= pair.variance_rounding(pair.theirs.terms)] = 0
    return _in_units(found, error + sides.RESOLUTION + rounding / limit)


def _standard_error(replicates: list[Array]) -> Array:
    """The sides' jackknife errors are independent, so their squares add."""
    return functools.reduce(np.hypot, map(jackknife, replicates))


def _in_units(difference: Array, unit: Array) -> Array:
    """|difference| / unit, with 0 / 0 as 0."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(difference == 0, 0, abs(difference) / unit)


def _worst_entry(pair: Pair, name: str, aligned: Array, score: Array) -> str:
    if not score.size:
        return ""
    place = np.unravel_index(score.argmax(), score.shape)
    where = f"{name} at {pair.links.name(int(place[0]))}"
    if len(place) > 1:
        where += f", hearing user {printable(pair.links.labels.user[place[1]])}"
    mine, theirs = np.real_if_close([aligned[place], pair.theirs.terms[name][place]])
    return f"{where}: {mine:.4g} against {theirs:.4g}, on the reference's scale"
