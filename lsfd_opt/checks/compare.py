"""compare_moments: two sets of moments, term by term."""

from __future__ import annotations

import dataclasses

import numpy as np

from lsfd_opt.checks.correlation import check_covariance
from lsfd_opt.checks.entries import check_entries
from lsfd_opt.checks.ratios import Finding, check_ratios
from lsfd_opt.checks.report import Check, Report, severity
from lsfd_opt.checks.sides import Links, Side, pair_of, side_of
from lsfd_opt.errors import InputError
from lsfd_opt.inputs import Array
from lsfd_opt.moments.moments import Moments, check_moments
from lsfd_opt.moments.own.independence import LEAST_ERROR, Dependence

_NOT_COMPARED = (
    "Not compared: the pre-log, the power limits, and each output's scale and phase.\n"
    "Scale matters with fixed weights, and phase with those and with given downlink powers."
)


def compare_moments(mine: Moments, reference: Moments) -> Report:
    """Whether two Moments describe the same first layer, up to each output's scale and phase.

    Those change no SINR under the best weights, but they do under fixed weights, and the phase does
    under given downlink powers. The pre-log and the power limits are not compared either.

    There is one check for each of "mean gain b", "variance c" and "noise d". Its `where` names the
    worst station and users, and says if the mistake is common to all links. If either side has
    correlated stations, "covariance q" is a fourth. Samples that were found to have them, and have
    not kept their covariance, fail a check "independent stations".

    Two closed forms must agree to 1e-6. If either is simulated, errors count in standard errors,
    against limits that Gaussian errors exceed about once in 5,000 comparisons. Moments from
    `from_sinr`, or from samples without stations, are compared with each user's home output.
    """
    for each in (mine, reference):
        check_moments(each)
        if each.samples and not each.replicates:
            raise InputError(
                "Changed simulated moments have no standard errors. Compare the originals."
            )
    home_only = not (mine.has_stations and reference.has_stations)
    if mine.users != reference.users or not (home_only or mine.stations == reference.stations):
        raise InputError(f"The sizes differ: {mine}, but {reference}. Use the same network.")
    if home_only:
        checks = _compare_home_outputs(mine, reference)
        return Report(checks=tuple(checks), solver="", caveat=_NOT_COMPARED)
    checks = _compare_outputs(mine, reference)
    caveats = [_NOT_COMPARED]
    for shared in dict.fromkeys((*mine.dependence, *reference.dependence)):
        if shared.is_certain:
            checks.append(_dependence_check(shared))
        else:
            caveats.append(f"{shared.text}. The SINR's formula has no such term.")
    return Report(checks=tuple(checks), solver="", caveat="\n".join(caveats))


def _dependence_check(shared: Dependence) -> Check:
    """b, c and d may all agree, and the SE still be wrong."""
    return Check(
        name="independent stations",
        error=shared.error,
        tolerance=LEAST_ERROR,
        measure="error of an SE, relative",
        where=f"{shared.text}. Give the samples correlated=True",
    )


def _compare_home_outputs(mine: Moments, reference: Moments) -> list[Check]:
    users = np.arange(mine.users)
    with_stations = reference if reference.has_stations else mine
    return compare(
        side_of(mine, mine.output[mine.cell, users], alone=users),
        side_of(reference, reference.output[reference.cell, users], alone=users),
        Links(with_stations.cell, users, with_stations.labels),
    )


def _compare_outputs(mine: Moments, reference: Moments) -> list[Check]:
    in_mine = has_output(mine)
    in_reference = has_output(reference)
    # An output that a station only lends may be absent, as in a single-layer formula.
    lone = (in_mine & ~in_reference & mine.serving) | (in_reference & ~in_mine & reference.serving)
    if lone.any():
        bs, user = np.nonzero(lone)
        where = f"only one side has an output at {Links(bs, user, reference.labels).name(0)}"
        count = float(lone.sum())
        return [Check(name="outputs", error=count, tolerance=0, measure="links", where=where)]
    bs, user = np.nonzero(in_mine & in_reference)
    both = side_of(mine, mine.output[bs, user]), side_of(reference, reference.output[bs, user])
    links = Links(bs, user, reference.labels)
    checks = compare(*both, links)
    if mine.covariance is not None or reference.covariance is not None:
        checks.append(check_covariance(mine, reference, pair_of(*both, links)))
    return checks


def has_output(moments: Moments) -> Array:
    """Boolean [bs, user]: whether the station offers the user an output that is not zero."""
    return np.asarray((moments.output >= 0) & (moments.noise[moments.output] > 0))


def compare(mine: Side, theirs: Side, links: Links) -> list[Check]:
    """A check for each term, from its single entries and from the ratios that are blamed on it."""
    pair = pair_of(mine, theirs, links)
    entries = check_entries(pair)
    findings = list(check_ratios(pair, explained=entries.failed))
    if entries.failed.any():
        # One bad link also moves the averages, which would then blame other terms.
        findings = [each for each in findings if each.common or not each.averaged]
    checks = []
    for name, entry_check in entries.checks.items():
        blamed = [each for each in findings if each.check.name == name]
        checks.append(_merged(entry_check, blamed, simulated=bool(pair.simulated)))
    return checks


def _merged(entry: Check, findings: list[Finding], *, simulated: bool) -> Check:
    """A term's worst result. Between closed forms the entries decide, and ratios only describe."""
    common = [each for each in findings if each.common]
    worst = entry
    # An entry that fails is the most exact place, unless every link has the mistake.
    if simulated and (entry.passed or common):
        worst = max([entry, *(each.check for each in findings)], key=severity)
    if worst.passed or not common:
        return worst
    clearest = max(common, key=lambda each: severity(each.check))
    return dataclasses.replace(worst, where=f"{worst.where}. {clearest.common}")
