"""The downlink's optimisers against cone programs, and its SINR against precoded symbols."""

import functools
from collections.abc import Iterator
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import special

from lsfd_opt.checks import literal
from lsfd_opt.checks.report import Check, relative_check, worst
from lsfd_opt.checks.simulation import built_for
from lsfd_opt.downlink.downlink import Downlink
from lsfd_opt.downlink.precoder import Precoder
from lsfd_opt.inputs import Array
from lsfd_opt.models.model.model import Model
from lsfd_opt.models.numerics import inverse
from lsfd_opt.models.reference.downlink import max_min_bisection, min_power_cone
from lsfd_opt.moments.moments import jackknife
from lsfd_opt.network.network import Network
from lsfd_opt.network.topology import outputs_of
from lsfd_opt.solvers.max_min import max_min_se
from lsfd_opt.solvers.min_power import min_power
from lsfd_opt.solvers.sum_se import max_sum_se


def check_downlink(
    downlink: Downlink, decoding: Any, solver: str, tolerance: float
) -> Iterator[Check]:
    """Users who cannot be served at all are left out."""
    check = functools.partial(relative_check, tolerance)
    precoder, name = Precoder(downlink, decoding), solver.upper()
    mask, on = precoder.mask, precoder.servable
    if not on.any():
        return
    fair = max_min_se(downlink, decoding=decoding).se[on].min()
    # An optimum outside this bracket ends the bisection at its edge, which fails the check.
    bracket = fair * (1 - 70 * tolerance), fair * (1 + 130 * tolerance)
    bisected = max_min_bisection(downlink, mask, on, bracket, tolerance / 4, name)
    yield check("max-min: bisection over cone programs", "SE", fair, bisected)
    least = min_power(downlink, 0.8 * fair * on, decoding=decoding).power_mw.sum()
    yield check(
        "min power: cone program",
        "power",
        least,
        min_power_cone(downlink, mask, on, 0.8 * fair, least, name),
    )
    best = max_sum_se(downlink, decoding=decoding)
    model = Model(downlink, decoding=decoding, solver=solver, tol=tolerance / 100)
    solved = model.maximize(cp.sum(model.se), start_mw=best)
    yield check("sum SE is stationary: Model", "sum SE", best.sum_se, solved.sum_se)


def check_precoding(
    network: Network, downlink: Downlink, decoding: Any, samples: int, seed: int
) -> Iterator[Check]:
    """Send symbols with the max-min amplitudes, and measure each user's SINR."""
    moments, users = downlink.moments, network.users
    solution = max_min_se(downlink, decoding=decoding)
    outputs, central = outputs_of(network.topology), moments.station_share is not None
    # Whose vector carries each symbol at each station.
    carrier = np.where(central, np.arange(users), outputs.user[outputs.taken])
    place = np.arange(network.stations)[:, None], carrier

    def blocks() -> Iterator[tuple[int, Array, Array]]:
        rng, power = np.random.default_rng(seed), built_for(network, moments)
        for batch, h, v in literal.blocks(
            network, moments.estimator, moments.combiner, power, samples, rng
        ):
            yield batch, h, v.transpose(0, 2, 1, 3)[:, :, *place].transpose(0, 2, 1, 3)

    # A first pass finds the vectors' energies, since the moments may have another scale.
    each = samples // literal.BATCHES
    energy = sum((abs(v) ** 2).sum(axis=(0, 2)) for _, _, v in blocks()) / (each * literal.BATCHES)
    x = solution.weights * np.sqrt(moments.noise[moments.output])
    x = (
        x.sum(axis=0) * inverse(np.sqrt(np.sum(energy, axis=0)))
        if central
        else x * inverse(np.sqrt(energy))
    )
    rng, sums = np.random.default_rng([seed, 1]), np.zeros((literal.BATCHES, 2, users), complex)
    for batch, h, v in blocks():
        symbols = np.exp(2j * np.pi * rng.random((len(h), users)))
        sent = (v * (x * symbols[:, None])[:, :, None]).sum(axis=3)
        received = np.einsum("slan,sla->sn", h.conj(), sent) + literal.gaussian(rng, len(h), users)
        sums[batch] += (received * symbols.conj()).sum(axis=0), (abs(received) ** 2).sum(axis=0)

    def amplitude(means: Array) -> Array:
        """The root of the SINR, whose estimate stays Gaussian even near 0."""
        return np.asarray(abs(means[0]) / np.sqrt(means[1].real - abs(means[0]) ** 2))

    total = sums.sum(axis=0)
    error = jackknife(
        np.array([amplitude((total - x) / (each * (literal.BATCHES - 1))) for x in sums])
    )
    error = np.maximum(error, 1 / np.sqrt(2 * samples))
    if solution.se_standard_error is not None:
        slope = (
            (1 + solution.sinr) * inverse(2 * np.sqrt(solution.sinr)) * np.log(2) / moments.prelog
        )
        error = np.hypot(error, slope * solution.se_standard_error)
    miss = worst(amplitude(total / (each * literal.BATCHES)) - np.sqrt(solution.sinr), error)
    limit = float(-special.stdtrit(literal.BATCHES - 1, 1e-5 / users))
    yield Check(
        name="simulated downlink SINR", error=miss, tolerance=limit, measure="standard errors"
    )
