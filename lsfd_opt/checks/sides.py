"""The two sides of a comparison of moments, and what their sampling errors allow."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

from lsfd_opt.inputs import Array
from lsfd_opt.moments.moments import Moments
from lsfd_opt.moments.statistics import Statistics
from lsfd_opt.network.labels import Labels, printable

B, C, D = "mean gain b", "variance c", "noise d"
# Between two closed forms, relative.
TOLERANCE = 1e-6
# Added to each relative standard error, since sampling leaves some ratios exact but for rounding.
RESOLUTION = 1e-5
# c is a second moment less |b|^2, so it has no digits far below that second moment.
LEAST_VARIANCE = 1e-6
# monte_carlo may work in single precision up to an SNR of 3e4. An estimation error's variance is
# then the difference of two numbers that are 3e4 times larger, and c inherits their rounding.
_VARIANCE_ROUNDING = 2 * 3e4 * float(np.finfo(np.float32).eps)
# Where a combiner nulls a user, single precision leaves a share of the link's total c in its place.
# That is largest for the station's strong users, who are the pivots of its links.
_STRONG_NULL = 1e-4
_WEAK_NULL = 1e-6
# Means of fewer samples are too skewed for Student's law. Skewness goes with 1 / sqrt(samples), so
# below this number the limits widen at that rate.
_ENOUGH_SAMPLES = 500
# A user whose |b| is below this share of a link's largest gives too noisy a phase to be its pivot.
_LEAST_PIVOT_SHARE = 0.1
# So does one whose sampled |b| is below this many standard errors.
_LEAST_PIVOT_ERRORS = 5

Terms = dict[str, Array]


class Side(NamedTuple):
    """One set of moments.

    Attributes:
        terms: b and c [link, user heard], d [link] and any other powers, by name.
        replicates: the same with each batch of samples left out in turn; none for a closed form.
        samples: their number, or 0.
        centralised: whether outputs at different stations may share their samples.
        rounding: the largest relative error of c that is not due to sampling.
    """

    terms: Terms
    replicates: list[Terms]
    samples: int
    centralised: bool
    rounding: float = 0


class Links(NamedTuple):
    """The station and the decoded user [link] of each output that is compared."""

    bs: Array
    user: Array
    labels: Labels

    def name(self, link: int) -> str:
        station = printable(self.labels.bs[self.bs[link]])
        user = printable(self.labels.user[self.user[link]])
        return f"station {station} for user {user}"


class Pair(NamedTuple):
    """Two sides on the same links. The b of user `pivot` [link] gives a link's phase and signal."""

    mine: Side
    theirs: Side
    links: Links
    pivot: Array

    @property
    def simulated(self) -> list[Side]:
        return [side for side in (self.mine, self.theirs) if side.replicates]

    @property
    def rounding(self) -> float:
        return max(self.mine.rounding, self.theirs.rounding)

    @property
    def degrees_of_freedom(self) -> int:
        """Of one link's standard error."""
        return min(len(side.replicates) for side in self.simulated) - 1

    def variance_rounding(self, terms: Terms) -> Array:
        """The absolute error that rounding may leave in c, [link, user heard]."""
        if not self.rounding:
            return np.zeros(terms[C].shape)
        strong = np.zeros((len(self.links.labels.bs), terms[C].shape[1]), bool)
        strong[self.links.bs, self.pivot] = True
        share = np.where(strong[self.links.bs], _STRONG_NULL, _WEAK_NULL)
        return np.asarray(share * terms[C].sum(axis=1, keepdims=True))

    def limit(self, degrees_of_freedom: float, false_alarms: float, tests: int) -> float:
        """The standard errors that any of `tests` exceeds with the probability `false_alarms`."""
        student = -special.stdtrit(degrees_of_freedom, false_alarms / (2 * max(tests, 1)))
        samples = min(side.samples for side in self.simulated)
        return float(student * max(1, np.sqrt(_ENOUGH_SAMPLES / samples)))

    def pivot_gain(self, terms: Terms) -> Array:
        """The b of each link's pivot, [link]."""
        return np.asarray(terms[B][np.arange(len(self.pivot)), self.pivot])

    def replicates(self, statistic: Callable[[Terms, Terms], Array]) -> list[Array]:
        """For each simulated side, statistic(mine, theirs) without each batch [batch, ...]."""
        of_mine = [statistic(terms, self.theirs.terms) for terms in self.mine.replicates]
        of_theirs = [statistic(self.mine.terms, terms) for terms in self.theirs.replicates]
        return [np.array(values) for values in (of_mine, of_theirs) if values]


def side_of(moments: Moments, rows: Array, alone: Array | None = None) -> Side:
    """The moments of the outputs `rows` [link].

    For users decoded `alone` [link] from one output, coherent interference is like any other.
    """

    def terms(statistics: Statistics) -> Terms:
        b = statistics.mean_gain[rows]
        c = statistics.variance[rows]
        d = statistics.noise[rows]
        if alone is not None:
            own = alone[:, None] == np.arange(moments.users)
            c = c + np.where(own, 0, abs(b) ** 2)
            b = np.where(own, b, 0)
        return {B: b, C: c, D: d}

    return Side(
        terms=terms(Statistics(moments.mean_gain, moments.variance, moments.noise)),
        replicates=[terms(replicate) for replicate in moments.replicates],
        samples=moments.samples,
        centralised=moments.station_share is not None or moments.method == "samples",
        rounding=_VARIANCE_ROUNDING if moments.replicates else 0,
    )


def pair_of(mine: Side, theirs: Side, links: Links) -> Pair:
    """A link's pivot is its own user, unless the station hardly hears that user."""
    strength = abs(theirs.terms[B]) * _is_resolved(mine) * _is_resolved(theirs)
    own = strength[np.arange(len(links.user)), links.user]
    well_heard = own >= _LEAST_PIVOT_SHARE * strength.max(axis=1)
    pivot = np.where(well_heard, links.user, strength.argmax(axis=1))
    return Pair(mine, theirs, links, pivot)


def has_pivot(pair: Pair) -> Array:
    """Whether the b of a link's pivot [link] is clearly not 0, on both sides."""
    clear = [_is_resolved(side) & (side.terms[B] != 0) for side in (pair.mine, pair.theirs)]
    return np.asarray((clear[0] & clear[1])[np.arange(len(pair.pivot)), pair.pivot])


def _is_resolved(side: Side) -> Array:
    """Whether each b is more than sampling noise, which a strong user's c makes large."""
    if not side.samples:
        return np.ones(side.terms[B].shape, bool)
    standard_error = np.sqrt(side.terms[C] / side.samples)
    return np.asarray(abs(side.terms[B]) > _LEAST_PIVOT_ERRORS * standard_error)


def second_moment(terms: Terms) -> Array:
    """|b|^2 + c, [link, user heard]."""
    return np.asarray(abs(terms[B]) ** 2 + terms[C])
