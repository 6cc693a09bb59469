"""compare_moments: two sets of moments, term by term."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import special

from lsfd_opt.checks.report import Check, Report
from lsfd_opt.errors import InputError
from lsfd_opt.inputs import Array
from lsfd_opt.models.terms import inverse
from lsfd_opt.moments.moments import Moments, Statistics, check_moments, jackknife
from lsfd_opt.network.labels import Labels, printable

B, C, D = "mean gain b", "variance c", "noise d"
TOLERANCE = 1e-6
# Below this share of a term, a simulation's rounding is no error.
_RESOLUTION = 1e-5
_FALSE_ALARMS = 1e-4

Terms = dict[str, Array]


class Side(NamedTuple):
    """Terms [link, ...] by name, and the same with each batch of samples left out in turn."""

    terms: Terms
    replicates: list[Terms]


def compare_moments(mine: Moments, reference: Moments) -> Report:
    """Whether two Moments describe the same first layer, up to each output's scale and phase.

    Two closed forms must agree to 1e-6. If either is simulated, errors count in standard errors,
    against a limit that chance exceeds once in 10,000 comparisons. Each check's `where` names its
    worst station and users. Moments from `from_sinr` are compared with each user's home output.
    """
    for each in (mine, reference):
        check_moments(each)
        if each.samples and not each.replicates:
            raise InputError(
                "Changed simulated moments have no standard errors. Compare the originals."
            )
    folded = "sinr" in (mine.method, reference.method)
    if mine.users != reference.users or not (folded or mine.stations == reference.stations):
        raise InputError(f"The sizes differ: {mine}, but {reference}. Use the same network.")
    users = np.arange(mine.users)
    if folded:
        rows = [x.output[x.cell, users] for x in (mine, reference)]
        bs, user = (mine if reference.method == "sinr" else reference).cell, users
    else:
        has = [(x.output >= 0) & (x.noise[x.output] > 0) for x in (mine, reference)]
        # An output that a station only lends may be absent, as in a single-layer formula.
        lone = (has[0] & ~has[1] & mine.serving) | (has[1] & ~has[0] & reference.serving)
        if lone.any():
            bs, user = np.argwhere(lone)[0]
            where = f"only one side has an output at {_link(reference.labels, bs, user)}"
            check = Check(
                name="outputs", error=float(lone.sum()), tolerance=0, measure="links", where=where
            )
            return Report(checks=(check,), solver="")
        bs, user = np.nonzero(has[0] & has[1])
        rows = [x.output[bs, user] for x in (mine, reference)]
    sides = [
        side_of(x, at, user if folded else None)
        for x, at in zip((mine, reference), rows, strict=True)
    ]
    labels = (mine if reference.method == "sinr" else reference).labels
    return Report(checks=tuple(compare(sides[0], sides[1], bs, user, labels)), solver="")


def side_of(moments: Moments, rows: Array, alone: Array | None = None) -> Side:
    """For users decoded `alone` from one output, coherent interference is like any other."""

    def terms(statistics: Statistics) -> Terms:
        b, c, d = (x[rows] for x in statistics)
        if alone is not None:
            own = alone[:, None] == np.arange(moments.users)
            b, c = b * own, c + abs(b) ** 2 * ~own
        return {B: b, C: c, D: d}

    whole = Statistics(moments.mean_gain, moments.variance, moments.noise)
    return Side(terms(whole), [terms(x) for x in moments.replicates])


def compare(mine: Side, theirs: Side, bs: Array, user: Array, labels: Labels) -> Iterator[Check]:
    """A check for each term. All but b are powers."""
    links, strength = np.arange(len(user)), abs(theirs.terms[B])
    # The phase is told from the output's own user, unless the station hardly hears it.
    user_heard = np.where(
        strength[links, user] >= 0.1 * strength.max(axis=1), user, strength.argmax(axis=1)
    )

    def ratios(ours: Terms, other: Terms) -> Array:
        sizes = [
            np.stack([abs(x[B][links, user_heard]) ** 2, x[C].sum(axis=1), x[D]])
            for x in (ours, other)
        ]
        return np.where(sizes[0] > 0, sizes[1] * inverse(sizes[0]), 0)

    # b, c and d each give a scale. A slip spoils one of them, so the middle one is right.
    scales = ratios(mine.terms, theirs.terms)
    anchor = np.where(scales.all(axis=0), scales.argsort(axis=0)[1], 2)

    def differences(ours: Terms, other: Terms) -> Terms:
        scale = ratios(ours, other)[anchor, links]
        turn = np.exp(
            1j * (np.angle(other[B][links, user_heard]) - np.angle(ours[B][links, user_heard]))
        )
        factors = {name: np.sqrt(scale) * turn if name == B else scale for name in ours}
        return {name: (ours[name].T * factors[name]).T - other[name] for name in ours}

    found = differences(mine.terms, theirs.terms)
    varied = [[differences(x, theirs.terms) for x in mine.replicates]]
    varied.append([differences(mine.terms, x) for x in theirs.replicates])
    varied = [each for each in varied if each]
    limit, measure = TOLERANCE, "relative"
    if varied:
        chance = _FALSE_ALARMS / (2 * sum(x.size for x in found.values()))
        limit, measure = (
            float(-special.stdtrit(min(map(len, varied)) - 1, chance)),
            "standard errors",
        )
    second = abs(theirs.terms[B]) ** 2 + theirs.terms[C]
    for name, difference in found.items():
        value = abs(theirs.terms[name])
        unit = (
            np.sqrt(second)
            if name == B
            else np.maximum(value, 1e-6 * second)
            if name == C
            else value
        )
        if varied:
            error = np.sqrt(
                sum(jackknife(np.array([x[name] for x in each])) ** 2 for each in varied)
            )
            if (
                name != B
            ):  # A power's sample mean is skewed; one that came out low understates its error.
                error *= 1 + np.minimum(abs(difference) * inverse(value), 1)
            unit = error + _RESOLUTION * unit
        with np.errstate(divide="ignore", invalid="ignore"):
            score = np.where(difference == 0, 0, abs(difference) / unit)
        where = ""
        if score.size:
            link, *heard = place = np.unravel_index(score.argmax(), score.shape)
            where = f"{name} at {_link(labels, bs[link], user[link])}"
            where += "".join(f", hearing user {printable(labels.user[j])}" for j in heard)
            shown = np.real_if_close(
                [theirs.terms[name][place] + difference[place], theirs.terms[name][place]]
            )
            where += f": {shown[0]:.4g} against {shown[1]:.4g}, on the reference's scale"
        yield Check(
            name=name,
            error=float(score.max(initial=0)),
            tolerance=limit,
            measure=measure,
            where=where,
        )


def _link(labels: Labels, bs: int, user: int) -> str:
    return f"station {printable(labels.bs[bs])} for user {printable(labels.user[user])}"
