"""cross_check: every closed form against something independent."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator, Mapping

import numpy as np
from numpy.typing import ArrayLike

from lsfd_opt import inputs
from lsfd_opt.checks.downlink_checks import check_downlink
from lsfd_opt.checks.optimiser_checks import check_optimisers
from lsfd_opt.checks.precoding import check_precoding
from lsfd_opt.checks.report import Check, Report
from lsfd_opt.checks.simulation import check_simulable, check_simulation
from lsfd_opt.checks.wmmse_checks import Update, check_blocks, check_runs
from lsfd_opt.decoding.rules import decoding_rule
from lsfd_opt.downlink.downlink import Downlink, uplink_of
from lsfd_opt.downlink.precoder import Precoder
from lsfd_opt.errors import InfeasibleError, InputError, SolverError
from lsfd_opt.models.solving import solver_name
from lsfd_opt.moments.moments import Moments
from lsfd_opt.moments.sums import checked_samples
from lsfd_opt.network.network import Network, check_network
from lsfd_opt.network.samples import SampledCovariance
from lsfd_opt.solvers.uplink.blocks import BLOCKS

# What an interior-point solver reaches in the variables, with a margin.
TOLERANCE = 1e-5
# SCS is a first-order method, and reaches fewer digits.
SCS_TOLERANCE = 1e-3
# With fewer, the batches' means are too far from Gaussian for the limits to hold.
_LEAST_SAMPLES = 1000


def cross_check(
    moments: Moments | Downlink,
    *,
    decoding: str | ArrayLike = "lsfd",
    solver: str = "clarabel",
    updates: Mapping[str, Update] | None = None,
    optimisers: bool = True,
    network: Network | None = None,
    samples: int = 2000,
    seed: int = 0,
) -> Report:
    """Compare the closed forms and the optimisers with a generic solver.

    Args:
        decoding: "lsfd", "single-layer" or a mask, and in the downlink also "nonnegative".
        solver: "clarabel" (tolerance 1e-5), "scs" (1e-3), or another CVXPY solver (1e-5).
        updates: your own closed forms, such as {"u": my_u}. Each takes (moments, WmmseState) and
            returns the block's new value.
        optimisers: also check max-min, minimum power, sum SE and proportional fairness.
        network: if given, also check the moments against `samples` simulated blocks of the
            estimator and combiner that they name, as `compare_moments` does.

    A `Downlink` is checked against cone programs and, with `network`, against precoded symbols.
    A solver's failure is reported as a failed check.
    """
    system = moments
    uplink = uplink_of(system)
    _check_decoding(system, decoding)
    name = solver_name(solver)
    tolerance = SCS_TOLERANCE if name == "SCS" else TOLERANCE
    updates = _checked_updates(updates)
    optimisers = inputs.flag("optimisers", optimisers)

    # Each group is a generator, so no check runs until all the arguments have been accepted.
    groups = []
    if isinstance(system, Downlink):
        if updates:
            raise InputError("updates are blocks of the uplink's WMMSE. Leave them out.")
        if optimisers:
            groups.append(check_downlink(system, decoding, solver, tolerance))
    else:
        groups.append(
            check_blocks(uplink, decoding, updates=updates, solver=solver, tolerance=tolerance)
        )
        groups.append(check_runs(uplink, decoding, solver, tolerance))
        if optimisers:
            groups.append(check_optimisers(uplink, decoding, solver, tolerance))
    if network is not None:
        check_network(network)
        check_simulable(network, uplink)
        if uplink.gaussian_fit and isinstance(network.links, SampledCovariance):
            # The closed form claims no more. compare_moments tells how good the fit is.
            network = dataclasses.replace(network, links=network.links.gaussian_fit())
        samples = checked_samples(samples, _LEAST_SAMPLES)
        seed = inputs.integer("seed", seed)
        groups.append(check_simulation(network, uplink, samples, seed))
        if isinstance(system, Downlink):
            groups.append(check_precoding(network, system, decoding, samples=samples, seed=seed))
    if not groups:
        raise InputError("That leaves nothing to check. Give network=, or optimisers=True.")

    checks: list[Check] = []
    for group in groups:
        checks.extend(_until_solver_fails(group, tolerance))
    return Report(checks=tuple(checks), solver=name)


def _check_decoding(system: Moments | Downlink, decoding: str | ArrayLike) -> None:
    """Refuse a decoding that does not suit the system, or that leaves no weights to optimise."""
    if isinstance(system, Downlink):
        Precoder(system, decoding)
    else:
        decoding_rule(system, decoding)
    if isinstance(decoding, str) and decoding == "equal-weights":
        raise InputError("cross_check needs free weights. Use 'lsfd', 'single-layer' or a mask.")


def _checked_updates(updates: Mapping[str, Update] | None) -> Mapping[str, Update]:
    if updates is None:
        return {}
    if not isinstance(updates, Mapping) or not all(map(callable, updates.values())):
        raise InputError("updates must map blocks to functions, such as {'u': my_u}.")
    for block in updates:
        inputs.choice("block", block, BLOCKS)
    return updates


def _until_solver_fails(group: Iterator[Check], tolerance: float) -> Iterator[Check]:
    """The group's checks. A solver's failure ends them, and is itself a failed check."""
    try:
        yield from group
    except (SolverError, InfeasibleError) as error:
        first_sentence = str(error).split(". ")[0]
        yield Check(
            name="solver failure", error=np.inf, tolerance=tolerance, measure=first_sentence
        )
