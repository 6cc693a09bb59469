"""The downlink's SINR against a direct simulation of precoded symbols.

The root of the SINR is compared, since its estimate stays Gaussian even near 0.
"""

import functools
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from scipy import special

from lsfd_opt.checks.direct import batches
from lsfd_opt.checks.direct.batches import BATCHES
from lsfd_opt.checks.direct.blocks import Blocks, draw_blocks
from lsfd_opt.checks.direct.station import gaussian, random_phases
from lsfd_opt.checks.report import Check, worst_error
from lsfd_opt.checks.simulation import lends_outputs
from lsfd_opt.decoding.solution import Solution
from lsfd_opt.downlink.downlink import Downlink
from lsfd_opt.inputs import Array
from lsfd_opt.models.numerics import inverse_or_zero
from lsfd_opt.moments.moments import Moments
from lsfd_opt.moments.statistics import jackknife
from lsfd_opt.network.network import Network
from lsfd_opt.network.topology import outputs_of
from lsfd_opt.solvers.max_min import max_min_se

# The probability that sampling errors alone fail the check, over all users and both signs.
_FALSE_ALARMS = 2e-5
# Joined with the seed, this gives the symbols and the noise a random stream of their own.
_SYMBOL_STREAM = 1


def check_precoding(
    network: Network, downlink: Downlink, decoding: Any, samples: int, seed: int
) -> Iterator[Check]:
    """Send symbols with the max-min amplitudes, and measure each user's SINR."""
    moments = downlink.moments
    solution = max_min_se(downlink, decoding=decoding)
    # Both passes see the same blocks. The first finds the vectors' energies, since the moments may
    # have another scale.
    same_blocks = functools.partial(_precoding_blocks, network, moments, samples, seed)
    amplitudes = _amplitudes(moments, solution, _mean_energy(same_blocks(), samples))
    rng = np.random.default_rng([seed, _SYMBOL_STREAM])
    correlation, power = _send_symbols(same_blocks(), amplitudes, rng)

    measured = _root_sinr(batches.mean(correlation, samples), batches.mean(power, samples))
    replicates = _root_sinr(
        batches.leave_one_out_means(correlation, samples),
        batches.leave_one_out_means(power, samples),
    )
    # Near 0 the magnitude folds the errors, and the jackknife would understate them.
    error_at_zero_sinr = 1 / np.sqrt(2 * samples)
    standard_error = np.maximum(jackknife(replicates), error_at_zero_sinr)
    if solution.se_standard_error is not None:
        claimed_error = (
            _root_sinr_per_se(solution.sinr, moments.prelog) * solution.se_standard_error
        )
        standard_error = np.hypot(standard_error, claimed_error)
    yield Check(
        name="simulated downlink SINR",
        error=worst_error(measured - np.sqrt(solution.sinr), standard_error),
        tolerance=float(-special.stdtrit(BATCHES - 1, _FALSE_ALARMS / (2 * network.users))),
        measure="standard errors",
    )


def _precoding_blocks(
    network: Network, moments: Moments, samples: int, seed: int
) -> Iterator[Blocks]:
    """Blocks whose `combiner` is the vector that carries each user's symbol at each station."""
    if lends_outputs(moments):
        outputs = outputs_of(network.topology)
        made_for = outputs.user[outputs.taken]
    else:
        made_for = np.tile(np.arange(network.users), (network.stations, 1))
    bs = np.arange(network.stations)[:, None]
    for blocks in draw_blocks(network, moments, samples, np.random.default_rng(seed)):
        by_antenna = blocks.combiner.swapaxes(1, 2)
        yield blocks._replace(combiner=by_antenna[:, :, bs, made_for].swapaxes(1, 2))


def _mean_energy(all_blocks: Iterable[Blocks], samples: int) -> Array:
    """The mean of |v|^2, [bs, user]."""
    total = sum((abs(blocks.combiner) ** 2).sum(axis=(0, 2)) for blocks in all_blocks)
    return np.asarray(total / (batches.batch_size(samples) * BATCHES))


def _amplitudes(moments: Moments, solution: Solution, energy: Array) -> Array:
    """The factors x on the simulated vectors that radiate the solution's powers.

    They are [bs, user], or [user] for a centralised combiner.
    """
    root_power = solution.weights * np.sqrt(moments.noise[moments.output])
    if moments.station_share is not None:
        root_power = root_power.sum(axis=0)
        energy = energy.sum(axis=0)
    return np.asarray(root_power * inverse_or_zero(np.sqrt(energy)))


def _send_symbols(
    all_blocks: Iterable[Blocks], amplitudes: Array, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Each batch's sums of y_n conj(s_n) and of |y_n|^2, both [batch, user].

    Station l sends t_l = sum_j x_lj v_lj s_j with |s_j| = 1, and y_n = sum_l h_ln^H t_l + noise.
    """
    users = amplitudes.shape[-1]
    correlation = np.zeros((BATCHES, users), complex)
    power = np.zeros((BATCHES, users))
    for blocks in all_blocks:
        samples = len(blocks.channel)
        symbols = random_phases(rng, samples, users)
        noise = gaussian(rng, samples, users)
        scaled_symbols = amplitudes * symbols[:, None]
        sent = (blocks.combiner * scaled_symbols[:, :, None]).sum(axis=3)
        received = np.einsum("slan,sla->sn", blocks.channel.conj(), sent) + noise
        correlation[blocks.batch] += (received * symbols.conj()).sum(axis=0)
        power[blocks.batch] += (abs(received) ** 2).sum(axis=0)
    return correlation, power


def _root_sinr(correlation: Array, power: Array) -> Array:
    """sqrt(SINR) = |E{y conj(s)}| / sqrt(E{|y|^2} - |E{y conj(s)}|^2)."""
    return np.asarray(abs(correlation) / np.sqrt(power - abs(correlation) ** 2))


def _root_sinr_per_se(sinr: Array, prelog: float) -> Array:
    """d sqrt(SINR) / d SE = (1 + SINR) ln 2 / (2 sqrt(SINR) prelog)."""
    return np.asarray((1 + sinr) * inverse_or_zero(2 * np.sqrt(sinr)) * np.log(2) / prelog)
