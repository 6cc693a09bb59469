"""The covariance between stations of two Moments, each on its own scale and phase.

What is compared is the correlation rho = q_lm / sqrt(c_l c_m), with each output turned so that the
b of its pivot is real. A correlation that is small for each pair of stations adds up over many. So
a simulation is also judged on the mean of Re rho over all pairs.
"""

from collections.abc import Iterator

import numpy as np

from lsfd_opt.checks import sides
from lsfd_opt.checks.report import Check, severity
from lsfd_opt.checks.sides import B, C, Pair, Terms
from lsfd_opt.errors import InputError
from lsfd_opt.inputs import Array
from lsfd_opt.moments.moments import Moments
from lsfd_opt.moments.statistics import jackknife
from lsfd_opt.network.labels import printable

Q = "covariance q"
# The probability that sampling errors alone fail some entry, and the same for some mean.
_FALSE_ALARMS = 5e-5


def check_covariance(mine: Moments, reference: Moments, pair: Pair) -> Check:
    """`pair` has the other terms of the same two moments."""
    if any(x.method == "samples" and x.covariance is None for x in (mine, reference)):
        raise InputError(
            "Only one side has a covariance between stations, and the samples have not kept "
            "theirs. Give correlated=True to from_samples or from_simulation."
        )
    checks = [x for user in range(mine.users) for x in _of_user(mine, reference, pair, user)]
    return max(checks, key=severity, default=Check(name=Q, error=0, tolerance=1, measure="links"))


def _of_user(mine: Moments, reference: Moments, pair: Pair, user: int) -> Iterator[Check]:
    links = np.flatnonzero(pair.links.user == user)
    if len(links) < 2:
        return
    stations = pair.links.bs[links]
    first, second = np.triu_indices(len(links), 1)
    # Without a mean gain that stands out, an output has no phase to go by.
    has_phase = sides.has_pivot(pair)[links]
    have_phases = (has_phase[first] & has_phase[second])[:, None]

    def rho(terms: Terms, q: Array | None) -> Array:
        """[pair of stations, user heard]"""
        if q is None:
            return np.zeros((len(first), mine.users))
        least = sides.LEAST_VARIANCE * abs(terms[B][links]) ** 2
        root = np.sqrt(np.maximum(terms[C][links], least))
        turn = np.exp(1j * np.angle(pair.pivot_gain(terms)[links]))
        unit = np.where(root > 0, root, 1) * turn[:, None]
        value = q[stations[first], stations[second], user] / (unit[first] * unit[second].conj())
        return np.asarray(np.where(have_phases, value, abs(value)))

    values, replicates = [], []
    for moments, side in ((mine, pair.mine), (reference, pair.theirs)):
        values.append(rho(side.terms, moments.covariance))
        if moments.covariance_replicates:
            batches = map(rho, side.replicates, moments.covariance_replicates)
            replicates.append(np.array(list(batches)))
    difference = values[0] - values[1]

    def where(worst_pair: int, heard: int) -> str:
        labels = pair.links.labels
        one, other = (printable(labels.bs[stations[x[worst_pair]]]) for x in (first, second))
        ours, theirs = (np.real_if_close(each[worst_pair, heard]) for each in values)
        return (
            f"{Q} of stations {one} and {other} for user {printable(labels.user[user])}, hearing "
            f"user {printable(labels.user[heard])}: a correlation of {ours:.3g} against "
            f"{theirs:.3g}"
        )

    if not replicates:
        worst = np.unravel_index(abs(difference).argmax(), difference.shape)
        error = float(abs(difference).max())
        place = where(*map(int, worst))
        yield Check(name=Q, error=error, tolerance=sides.TOLERANCE, measure="relative", where=place)
        return

    def mean(each: Array) -> Array:
        return np.asarray((each.real * have_phases).mean(axis=-2, keepdims=True))

    for statistic in (np.asarray, mean):
        variance = sum(jackknife(statistic(each)) ** 2 for each in replicates)
        score = abs(statistic(difference)) / (np.sqrt(variance) + sides.RESOLUTION)
        heard = int(score.max(axis=0).argmax())
        worst_pair = (abs(difference) if statistic is mean else score)[:, heard].argmax()
        yield Check(
            name=Q,
            error=float(score.max()),
            tolerance=pair.limit(pair.degrees_of_freedom, _FALSE_ALARMS, score.size * mine.users),
            measure="standard errors",
            where=where(int(worst_pair), heard),
        )
