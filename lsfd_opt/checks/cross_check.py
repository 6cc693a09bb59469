"""cross_check: every closed form against something independent."""

from collections.abc import Iterator, Mapping

import numpy as np
from numpy.typing import ArrayLike

from lsfd_opt import inputs
from lsfd_opt.checks.downlink_checks import check_downlink, check_precoding
from lsfd_opt.checks.optimiser_checks import check_optimisers
from lsfd_opt.checks.report import Check, Report
from lsfd_opt.checks.simulation import check_simulable, check_simulation
from lsfd_opt.checks.wmmse_checks import Update, check_blocks, check_runs
from lsfd_opt.decoding.rules import decoding_rule
from lsfd_opt.downlink.downlink import Downlink, uplink_of
from lsfd_opt.downlink.precoder import Precoder
from lsfd_opt.errors import InfeasibleError, InputError, SolverError
from lsfd_opt.models.solving import solver_name
from lsfd_opt.moments.moments import Moments
from lsfd_opt.moments.monte_carlo import checked_samples
from lsfd_opt.network.network import Network, check_network
from lsfd_opt.solvers.uplink.blocks import BLOCKS

TOLERANCE = 1e-5
# SCS is a first-order method, and reaches fewer digits.
SCS_TOLERANCE = 1e-3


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
        decoding: "lsfd", "single-layer" or a mask.
        solver: "clarabel" (tolerance 1e-5), "scs" (1e-3), or another CVXPY solver (1e-5).
        updates: your own closed forms, such as {"u": my_u}. Each takes (moments, WmmseState) and
            returns the block's new value.
        optimisers: also check max-min, minimum power, sum SE and proportional fairness.
        network: if given, also check the moments against `samples` simulated blocks of the
            estimator and combiner that they name, as `compare_moments` does.

    A `Downlink` is checked against cone programs and, with `network`, against precoded symbols.
    A solver's failure is reported as a failed check.
    """
    downlink = moments if isinstance(moments, Downlink) else None
    moments = uplink_of(moments)
    decoding_rule(moments, decoding) if downlink is None else Precoder(downlink, decoding)
    if isinstance(decoding, str) and decoding == "equal-weights":
        raise InputError("cross_check needs free weights. Use 'lsfd', 'single-layer' or a mask.")
    name = solver_name(solver)
    updates = {} if updates is None else updates
    if not isinstance(updates, Mapping) or not all(map(callable, updates.values())):
        raise InputError("updates must map blocks to functions, such as {'u': my_u}.")
    for block in updates:
        inputs.choice("block", block, BLOCKS)
    tolerance = SCS_TOLERANCE if name == "SCS" else TOLERANCE
    groups, optimisers = [], inputs.flag("optimisers", optimisers)
    if downlink is None:
        groups.append(check_blocks(moments, decoding, updates, solver, tolerance))
        groups.append(check_runs(moments, decoding, solver, tolerance))
        groups += [check_optimisers(moments, decoding, solver, tolerance)] * optimisers
    elif updates:
        raise InputError("updates are blocks of the uplink's WMMSE. Leave them out.")
    else:
        groups += [check_downlink(downlink, decoding, solver, tolerance)] * optimisers
    if network is not None:
        check_network(network)
        check_simulable(network, moments)
        samples, seed = (
            checked_samples(samples, 1000),
            inputs.integer("seed", seed),
        )
        groups.append(check_simulation(network, moments, samples, seed))
        if downlink is not None:
            groups.append(check_precoding(network, downlink, decoding, samples, seed))
    if not groups:
        raise InputError("That leaves nothing to check. Give network=, or optimisers=True.")
    checks = (check for group in groups for check in _guarded(group, tolerance))
    return Report(checks=tuple(checks), solver=name)


def _guarded(checks: Iterator[Check], tolerance: float) -> Iterator[Check]:
    try:
        yield from checks
    except (SolverError, InfeasibleError) as error:
        cause = str(error).split(". ")[0]
        yield Check(name="solver failure", error=np.inf, tolerance=tolerance, measure=cause)
