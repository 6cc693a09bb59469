"""The ratios |b|^2 / d, |b|^2 / c and c / d, link by link and averaged over the links.

They do not depend on an output's scale. Here b is that of the link's pivot user, and c is the
geometric mean over the users heard. A link's shift is the logarithm of my ratio over theirs. A
mistake in a formula shifts every link the same way, so the average shows one that no link can.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from lsfd_opt.checks import sides
from lsfd_opt.checks.report import Check
from lsfd_opt.checks.sides import B, C, D, Pair, Terms
from lsfd_opt.inputs import Array
from lsfd_opt.moments.statistics import jackknife

# For the single links together, and again for the averages.
_FALSE_ALARMS = 5e-5
# A logarithm with a larger standard error is far from Gaussian, as when b is lost in the sampling
# noise. Such a link is left to the test of single entries.
_LARGEST_ERROR = 0.1
# A mistake is called common if this share of the links each show this part of the average shift.
# Both are below 1 because sampling errors scatter the links about their average.
_COMMON_LINKS = 0.8
_COMMON_PART = 1 / 3
# A value keeps one digit if it is this many times its rounding error.
_ONE_DIGIT = 10
# Beyond a factor of 2, a factor reads better than a percentage.
_LARGEST_SHIFT_IN_PERCENT = np.log(2)

_TERMS = (B, C, D)


class _Ratio(NamedTuple):
    name: str
    numerator: str
    denominator: str
    third: str


_RATIOS = (
    _Ratio("|b|^2 / d", numerator=B, denominator=D, third=C),
    _Ratio("|b|^2 / c", numerator=B, denominator=C, third=D),
    _Ratio("c / d", numerator=C, denominator=D, third=B),
)


class Finding(NamedTuple):
    """A ratio's check, named after the term to blame.

    Attributes:
        averaged: whether it is of the average, and not of one link.
        common: a sentence on the mistake if all links share it.
    """

    check: Check
    averaged: bool = False
    common: str = ""


class _Shifts(NamedTuple):
    """One ratio on the links that resolve it.

    Attributes:
        link: their numbers.
        value, error: the shift and its standard error [link].
        replicates: for each simulated side, the shift without each batch [batch, link].
        third: how far the third term's scale is above the middle of the other two [link].
        rounding: the part of a shift that rounding can explain.
    """

    ratio: _Ratio
    link: Array
    value: Array
    error: Array
    replicates: list[Array]
    third: Array
    rounding: float


def check_ratios(pair: Pair, explained: Array) -> Iterator[Finding]:
    """Each ratio's worst link and its average. Links `explained` by an entry get no second name."""
    for shifts in _all_shifts(pair):
        limit = _link_limit(pair)
        unit = _link_unit(pair, shifts)
        score = np.where(explained[shifts.link], 0, abs(shifts.value) / unit)
        worst = int(score.argmax())
        term = _blamed(shifts.ratio, shifts.value[worst], shifts.third[worst])
        yield Finding(_check(pair, shifts, term=term, at=worst, score=score[worst], limit=limit))
        if len(shifts.link) > 1:
            yield _check_average(pair, shifts)


def _all_shifts(pair: Pair) -> Iterator[_Shifts]:
    heard = _has_variance(pair, pair.mine.terms) & _has_variance(pair, pair.theirs.terms)

    def log_scales(mine: Terms, theirs: Terms) -> Array:
        """ln(mine / theirs) for |b|^2, c and d [term, link]; not finite where one is 0."""
        b = 2 * np.log(abs(pair.pivot_gain(mine)) / abs(pair.pivot_gain(theirs)))
        c = np.log(mine[C] / theirs[C]).sum(axis=1, where=heard) / heard.sum(axis=1)
        return np.stack([b, c, np.log(mine[D] / theirs[D])])

    with np.errstate(divide="ignore", invalid="ignore"):
        scales = log_scales(pair.mine.terms, pair.theirs.terms)
        varied = pair.replicates(log_scales)
    for ratio in _RATIOS:
        top = _TERMS.index(ratio.numerator)
        bottom = _TERMS.index(ratio.denominator)
        third = _TERMS.index(ratio.third)
        with np.errstate(invalid="ignore"):
            value = scales[top] - scales[bottom]
            replicates = [each[:, top] - each[:, bottom] for each in varied]
            variances = [jackknife(each) ** 2 for each in replicates]
            error = np.sqrt(sum(variances, start=np.zeros(len(value))))
            above_middle = scales[third] - (scales[top] + scales[bottom]) / 2
        link = np.flatnonzero(np.isfinite(value) & (error < _LARGEST_ERROR))
        if len(link):
            yield _Shifts(
                ratio=ratio,
                link=link,
                value=value[link],
                error=error[link],
                replicates=[each[:, link] for each in replicates],
                third=np.where(np.isfinite(above_middle), above_middle, 0)[link],
                rounding=0 if ratio.third == C else pair.rounding,
            )


def _has_variance(pair: Pair, terms: Terms) -> Array:
    """The entries of c [link, user heard] that keep at least one digit after rounding."""
    least = sides.LEAST_VARIANCE * sides.second_moment(terms)
    return np.asarray(terms[C] > least + _ONE_DIGIT * pair.variance_rounding(terms))


def _link_limit(pair: Pair) -> float:
    if not pair.simulated:
        return sides.TOLERANCE
    return pair.limit(pair.degrees_of_freedom, _FALSE_ALARMS, tests=len(_RATIOS) * len(pair.pivot))


def _link_unit(pair: Pair, shifts: _Shifts) -> Array:
    """What each link's shift is measured in: its standard error, or 1 between closed forms."""
    if not pair.simulated:
        return np.ones(len(shifts.link))
    return shifts.error + sides.RESOLUTION + shifts.rounding / _link_limit(pair)


def _check_average(pair: Pair, shifts: _Shifts) -> Finding:
    average = float(shifts.value.mean())
    limit = sides.TOLERANCE
    unit = 1.0
    if pair.simulated:
        # A logarithm of sample means is biased by about 1 / samples, which does not average out.
        # The jackknife removes the leading part, and the squared errors cover what is left.
        average -= sum((len(each) - 1) * (each.mean() - average) for each in shifts.replicates)
        left_over = float(np.mean(shifts.error**2))
        error, degrees_of_freedom = _error_of_average(pair, shifts)
        limit = pair.limit(degrees_of_freedom, _FALSE_ALARMS, tests=len(_RATIOS))
        unit = error + left_over + sides.RESOLUTION + shifts.rounding / limit
    score = abs(average) / unit
    term = _blamed(shifts.ratio, average, float(np.median(shifts.third)))
    worst = int((np.sign(average) * shifts.value / _link_unit(pair, shifts)).argmax())
    check = _check(pair, shifts, term=term, at=worst, score=score, limit=limit)
    if check.passed or not _is_common(pair, shifts, average):
        return Finding(check, averaged=True)
    size = f"on average {shifts.ratio.name} is {_in_words(average)}"
    return Finding(check, averaged=True, common=f"The mistake is common to all links: {size}")


def _error_of_average(pair: Pair, shifts: _Shifts) -> tuple[float, float]:
    """The average shift's standard error, and its degrees of freedom by Welch and Satterthwaite.

    Stations with local combiners have independent samples, so each gives a variance of its own.
    With ten batches, that about halves the limit.
    """
    variances = []
    freedoms = []
    for side, replicates in zip(pair.simulated, shifts.replicates, strict=True):
        group = np.zeros_like(shifts.link) if side.centralised else pair.links.bs[shifts.link]
        for each in np.unique(group):
            part = replicates[:, group == each].sum(axis=1) / len(group)
            variances.append(float(jackknife(part)) ** 2)
            freedoms.append(len(replicates) - 1)
    total = sum(variances)
    if total == 0:
        return 0, pair.degrees_of_freedom
    shares = np.array(variances) / total
    return float(np.sqrt(total)), float(1 / np.sum(shares**2 / freedoms))


def _is_common(pair: Pair, shifts: _Shifts, average: float) -> bool:
    """Whether most links show the average shift, and none is clearly free of it."""
    allowed = _link_limit(pair) * _link_unit(pair, shifts)
    free = (abs(shifts.value) <= allowed) & (abs(shifts.value - average) > allowed)
    showing = shifts.value / average >= _COMMON_PART
    return bool(showing.mean() >= _COMMON_LINKS and not free.any())


def _blamed(ratio: _Ratio, shift: float, third: float) -> str:
    """Of a ratio's two terms, the one whose scale is further from that of the third term."""
    return ratio.denominator if shift * third > 0 else ratio.numerator


def _check(pair: Pair, shifts: _Shifts, *, term: str, at: int, score: float, limit: float) -> Check:
    link = pair.links.name(shifts.link[at])
    return Check(
        name=term,
        error=float(score),
        tolerance=limit,
        measure="standard errors" if pair.simulated else "relative",
        where=f"{term} at {link}: {shifts.ratio.name} is {_in_words(shifts.value[at])}",
    )


def _in_words(shift: float) -> str:
    if abs(shift) > _LARGEST_SHIFT_IN_PERCENT:
        return f"{np.exp(shift):.3g} times the reference's"
    side = "above" if shift > 0 else "below"
    return f"{100 * abs(np.expm1(shift)):.3g}% {side} the reference's"
