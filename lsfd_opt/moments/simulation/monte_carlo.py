"""Theorem 1: the moments of any first-layer combiner, by simulation."""

from __future__ import annotations

import functools
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lsfd_opt import inputs, progress
from lsfd_opt.inputs import Array
from lsfd_opt.memory import COMPLEX_BYTES
from lsfd_opt.moments.closed_form import on_diagonals
from lsfd_opt.moments.combiners import CENTRALISED, NAMES, READS, Combiner, Reads
from lsfd_opt.moments.estimators import ESTIMATORS
from lsfd_opt.moments.moments import (
    Moments,
    checked_power,
    moments_of,
    most_outputs,
    require_memory,
)
from lsfd_opt.moments.simulation import combiner_checks
from lsfd_opt.moments.simulation.centralised import centralised_sums
from lsfd_opt.moments.simulation.channels import ChannelSampler
from lsfd_opt.moments.simulation.sampler import ObservationSampler, observation_sampler
from lsfd_opt.moments.sums import (
    BATCHES,
    Sums,
    batch_sizes,
    checked_samples,
    estimate_statistics,
    zero_sums,
)
from lsfd_opt.network.network import Network, check_network, has_samples
from lsfd_opt.network.topology import outputs_of

# A combiner that breaks the phase rule does so in nearly every sample, so a few will do.
_PHASE_RULE_SAMPLES = 2

# Allowances for the memory check, temporary arrays included.
_MATRICES_PER_USER = 4
_COPIES_PER_BATCH = 3


def monte_carlo(
    network: Network,
    *,
    estimator: str = "mmse",
    combiner: str | Combiner = "rzf",
    samples: int = 1000,
    seed: int = 0,
    power_mw: ArrayLike | None = None,
) -> Moments:
    """Estimate b = E{v^H h}, c = Var{v^H h} and d = E{|v|^2} from fading samples.

    Memory does not grow with `samples`. Sampling errors, from a jackknife over ten batches, are in
    `Moments.standard_error` and in every Solution's `se_standard_error`. For a network from channel
    samples, each link draws one of its own samples and a uniform phase.

    Args:
        estimator: "mmse", "ew-mmse" or "ls".
        combiner: at each station "mr", "zf", "rzf", "l-mmse", "lp-mmse", or a function of
            `LocalEstimates`; or over each user's serving stations "c-mmse", "p-mmse" or "p-rzf",
            which give one output for each user, and so the use-and-then-forget bound.
        samples: from 10 to 10^9. A long simulation shows its progress.
        power_mw: the data powers that the combiners are built for; None is full power. The
            combiners stay as built when an optimiser later changes the powers.
    """
    check_network(network)
    inputs.choice("estimator", estimator, ESTIMATORS)
    name = "custom" if callable(combiner) else inputs.choice("combiner", combiner, NAMES)
    samples = checked_samples(samples)
    seed = inputs.integer("seed", seed)
    power = checked_power("power_mw", power_mw, network.max_power_mw)
    power.flags.writeable = False
    check_combiner(network, name)

    sizes = batch_sizes(samples)
    centralised_fields = {}
    if name in CENTRALISED:
        owners = np.arange(network.users)
        sums, centralised_fields["station_share"] = centralised_sums(
            network, CENTRALISED[name], estimator=estimator, power=power, seed=seed, sizes=sizes
        )
    else:
        owners = outputs_of(network.topology).user
        sums = _local_sums(
            network, combiner, estimator=estimator, power=power, seed=seed, sizes=sizes
        )
    if not _has_mean_across_pilots(network):
        # These means are exactly 0, so what was sampled there is only sampling error.
        sums.gain[:, network.pilot[owners, None] != network.pilot] = 0
    statistics, replicates = estimate_statistics(sums, sizes)

    return moments_of(
        network,
        statistics,
        estimator=estimator,
        combiner=name,
        method="monte-carlo",
        samples=samples,
        replicates=replicates,
        built_for_mw=power,
        on_diagonals=functools.partial(
            _on_diagonals,
            network,
            estimator=estimator,
            combiner=combiner,
            samples=samples,
            seed=seed,
            power_mw=power,
        ),
        **centralised_fields,
    )


def check_combiner(network: Network, name: str) -> None:
    """Refuse a combiner that this network cannot have, or whose simulation would not fit."""
    if name == "zf":
        combiner_checks.check_zero_forcing(network)
    matrices = _MATRICES_PER_USER * network.users + BATCHES * most_outputs(network)
    workspace = COMPLEX_BYTES * matrices * network.antennas**2
    require_memory(network, copies=_COPIES_PER_BATCH * BATCHES, workspace=workspace)


def _has_mean_across_pilots(network: Network) -> bool:
    """Only a fixed line of sight has a mean across pilots: any other phase averages it away."""
    return network.los is not None and network.los_phase == "fixed"


def _local_sums(
    network: Network,
    combiner: str | Combiner,
    *,
    estimator: str,
    power: Array,
    seed: int,
    sizes: Array,
) -> Sums:
    """The sums of all outputs. Each station is simulated alone, with a random stream of its own."""
    outputs = outputs_of(network.topology)
    stations = np.unique(outputs.station).tolist()
    combine = combiner_checks.checked_function(combiner)
    sums = zero_sums(outputs=len(outputs.user), users=network.users)
    with progress.bar("Simulating", sizes.sum() * len(stations)) as bar:
        for bs in stations:
            sampler = _sampler(network, bs, combiner, estimator=estimator, power=power)
            if callable(combiner) and not _has_mean_across_pilots(network):
                local, _ = sampler.draw(np.random.default_rng(seed), _PHASE_RULE_SAMPLES)
                combiner_checks.check_phase_rule(combine, local, network.pilot)
            station = sampler.sums(combine, np.random.default_rng([seed, bs]), sizes, bar.update)
            rows = outputs.station == bs
            sums.gain[:, rows] = station.gain
            sums.squared_gain[:, rows] = station.squared_gain
            sums.squared_norm[:, rows] = station.squared_norm
    return sums


def _sampler(
    network: Network, bs: int, combiner: str | Combiner, *, estimator: str, power: Array
) -> ObservationSampler | ChannelSampler:
    """The fastest sampler that gives this combiner all that it may read."""
    if network.los is not None or has_samples(network):
        return ChannelSampler(network, bs, estimator=estimator, power=power)
    reads = Reads() if callable(combiner) else READS.get(combiner, Reads())
    return observation_sampler(
        network,
        bs,
        estimator=estimator,
        power=power,
        reads_all_users=reads.all_users,
        reads_errors=reads.errors,
        any_basis=not reads.single_antennas,
    )


def _on_diagonals(network: Network, **settings: Any) -> Moments:
    return monte_carlo(on_diagonals(network), **settings)
