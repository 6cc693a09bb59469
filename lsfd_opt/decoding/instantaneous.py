"""instantaneous_se: the uplink bound for a receiver that decodes with its channel estimates."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from lsfd_opt import inputs
from lsfd_opt.decoding.evaluate import solution_of, start_power
from lsfd_opt.decoding.solution import Solution
from lsfd_opt.errors import InputError, SolverError
from lsfd_opt.inputs import Array
from lsfd_opt.moments.combiners import NAMES, TEAM, Combiner
from lsfd_opt.moments.simulation.instantaneous import Receiver, log_sinr_sums
from lsfd_opt.moments.simulation.monte_carlo import check_combiner, has_mmse_estimates
from lsfd_opt.moments.sums import batch_sizes, checked_samples
from lsfd_opt.network.network import Network, check_network

NEEDS_MMSE = "The instantaneous bound needs MMSE estimates, whose errors are independent of them."
NEEDS_ONE_RECEIVER = (
    "The instantaneous bound needs a decoder that knows the channel estimates, and a second layer "
    "knows only their statistics."
)


def instantaneous_se(
    network: Network,
    power_mw: Solution | ArrayLike | None = None,
    *,
    combiner: str | Combiner = "p-mmse",
    samples: int = 1000,
    seed: int = 0,
) -> Solution:
    """The textbooks' main uplink bound, SE_k = prelog x E{log2(1 + SINR_k)}, by simulation.

        SINR_k = p_k |v^H g_k|^2 / (sum_{i != k} p_i |v^H g_i|^2 + v^H (sum_i p_i C_i + I) v),

    where g are the MMSE estimates, C their error covariances, and v is user k's combiner. It is at
    least as large as the use-and-then-forget bound that the optimisers work with.

    Args:
        power_mw: one number, [user] or a Solution. None is full power. The combiners are built for
            these powers.
        combiner: as in `monte_carlo`. A centralised one spans the user's serving stations. With a
            local one, each user is decoded at its home station alone.

    The Solution's `sinr` is the constant SINR that would give the same SE.
    """
    check_network(network)
    receiver = checked_receiver(network, combiner, power_mw)
    return instantaneous_solutions(network, [receiver], samples=samples, seed=seed)[0]


def checked_receiver(
    network: Network, combiner: str | Combiner, power_mw: Solution | ArrayLike | None
) -> Receiver:
    check_has_mmse_estimates(network)
    name = "custom" if callable(combiner) else inputs.choice("combiner", combiner, NAMES)
    if name == TEAM:
        raise InputError(f"{NEEDS_ONE_RECEIVER} At one station alone, {TEAM} is l-mmse. Use that.")
    check_combiner(network, name)
    if isinstance(power_mw, Solution) and power_mw.station_power_mw is not None:
        raise InputError("The instantaneous bound is for the uplink. Give uplink powers.")
    return Receiver(combiner, start_power(power_mw, network.max_power_mw, "power_mw"))


def instantaneous_solutions(
    network: Network, receivers: Sequence[Receiver], *, samples: int, seed: int
) -> list[Solution]:
    """`instantaneous_se` for each receiver, on the same samples."""
    sizes = batch_sizes(checked_samples(samples))
    sums = log_sinr_sums(network, receivers, seed=inputs.integer("seed", seed), sizes=sizes)
    if not np.isfinite(sums).all():
        raise SolverError("The SINR overflowed. Check the units of gains and powers.")
    return [_solution(network, x.power, own, sizes) for x, own in zip(receivers, sums, strict=True)]


def _solution(network: Network, power: Array, sums: Array, sizes: Array) -> Solution:
    """From the sums [batch, user] of ln(1 + SINR)."""
    total = sums.sum(axis=0)
    mean_log = total / sizes.sum()
    without_each_batch = (total - sums) / (sizes.sum() - sizes)[:, None]
    bits = (1 - network.pilots / network.coherence) / np.log(2)
    is_home = np.arange(network.stations)[:, None] == network.cell
    return solution_of(
        network,
        se=bits * mean_log,
        replicate_se=list(bits * without_each_batch),
        power_mw=power.copy(),
        sinr=np.expm1(mean_log),
        weights=is_home.astype(float),
    )


def check_has_mmse_estimates(network: Network) -> None:
    if not has_mmse_estimates(network, "mmse"):
        raise InputError(
            f"{NEEDS_MMSE} With channel samples, which need not be Gaussian, or with "
            "los_phase='unknown', they are only linear MMSE. Use the use-and-then-forget bound."
        )
