"""Theorem 1: the moments of any first-layer combiner, by simulation."""

import dataclasses
import functools
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lsfd_opt import inputs, progress
from lsfd_opt.errors import InputError
from lsfd_opt.inputs import Array
from lsfd_opt.moments.channels import LocalSampler, centralised_sums
from lsfd_opt.moments.closed_form import on_diagonals
from lsfd_opt.moments.combiners import CENTRALISED, COMBINERS, NAMES, Combiner, LocalEstimates
from lsfd_opt.moments.estimators import ESTIMATORS
from lsfd_opt.moments.moments import Moments, Statistics, checked_power, moments_of, require_memory
from lsfd_opt.moments.sampler import StationSampler
from lsfd_opt.network.network import Network, check_network
from lsfd_opt.network.topology import outputs_of

BATCHES, MOST_SAMPLES = 10, 10**9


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
    `Moments.standard_error` and in every Solution's `se_standard_error`.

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
    samples, seed = (
        checked_samples(samples),
        inputs.integer("seed", seed),
    )
    power = checked_power("power_mw", power_mw, network.max_power_mw)
    power.flags.writeable = False
    check_combiner(network, name)
    counts = np.diff(np.linspace(0, samples, BATCHES + 1).round().astype(int))
    owner, more = outputs_of(network.topology).user, {}
    if name in CENTRALISED:
        owner, rng = np.arange(network.users), np.random.default_rng(seed)
        with progress.bar("Simulating", samples) as bar:
            *sums, energy = centralised_sums(
                network, estimator, CENTRALISED[name], power, rng, counts, bar.update
            )
        sums.append(energy.sum(axis=2))
        more["station_share"] = energy.sum(axis=0).T / np.maximum(sums[2].sum(axis=0), 1e-300)
    else:
        sums = _local_sums(network, estimator, combiner, power, seed, counts)
    if not _steady(network):
        sums[0][:, network.pilot[owner, None] != network.pilot] = 0
    totals = [total.sum(axis=0) for total in sums]
    replicates = tuple(
        _statistics([t - s[batch] for t, s in zip(totals, sums, strict=True)], samples - count)
        for batch, count in enumerate(counts)
    )
    settings = {"combiner": combiner, "samples": samples, "seed": seed, "power_mw": power}
    return moments_of(
        network,
        _statistics(totals, samples),
        estimator=estimator,
        combiner=name,
        method="monte-carlo",
        samples=samples,
        replicates=replicates,
        built_for_mw=power,
        on_diagonals=functools.partial(_on_diagonals, network, estimator=estimator, **settings),
        **more,
    )


def check_combiner(network: Network, name: str) -> None:
    """Refuse a combiner that this network cannot have, or whose simulation would not fit."""
    if name == "zf":
        _check_zero_forcing(network)
    matrices = 4 * network.users + BATCHES * np.bincount(outputs_of(network.topology).station).max()
    require_memory(network, 3 * BATCHES, 16.0 * matrices * network.antennas**2)


def checked_samples(samples: int, least: int = BATCHES) -> int:
    return inputs.integer("samples", inputs.integer("samples", samples, least), least, MOST_SAMPLES)


def _steady(network: Network) -> bool:
    """Only a fixed line of sight has a mean across pilots: any other phase averages it away."""
    return network.los is not None and network.los_phase == "fixed"


def _local_sums(
    network: Network,
    estimator: str,
    combiner: str | Combiner,
    power: Array,
    seed: int,
    counts: Array,
) -> list[Array]:
    """Sums of v^H h, |v^H h|^2 [batch, output, user] and |v|^2, station by station."""
    outputs, custom = outputs_of(network.topology), callable(combiner)
    shape = BATCHES, len(outputs.user), network.users
    sums = [np.zeros(shape, complex), np.zeros(shape), np.zeros(shape[:2])]
    everyone = custom or combiner == "l-mmse"
    errors = everyone or combiner == "lp-mmse"
    combine = (
        functools.partial(_checked, combiner)
        if callable(combiner)
        else functools.partial(_built_in, combiner)
    )
    stations = np.unique(outputs.station).tolist()
    with progress.bar("Simulating", counts.sum() * len(stations)) as bar:
        for bs in stations:
            sampler = (
                StationSampler(
                    network, bs, estimator, power, everyone, errors, any_basis=not custom
                )
                if network.los is None
                else LocalSampler(network, bs, estimator, power)
            )
            if custom and not _steady(network):
                _check_phase_rule(
                    combine, sampler.draw(np.random.default_rng(seed), 2)[0], network.pilot
                )
            parts = sampler.sums(combine, np.random.default_rng([seed, bs]), counts, bar.update)
            for total, part in zip(sums, parts, strict=True):
                total[:, outputs.station == bs] = part
    return sums


def _on_diagonals(network: Network, **settings: Any) -> Moments:
    return monte_carlo(on_diagonals(network), **settings)


def _statistics(sums: list[Array], count: int) -> Statistics:
    mean, second, noise = (total / count for total in sums)
    return Statistics(mean, np.maximum(second - abs(mean) ** 2, 0), noise)


def _built_in(name: str, local: LocalEstimates) -> Array:
    try:
        return COMBINERS[name](local)
    except np.linalg.LinAlgError:
        raise InputError(
            f"Station {local.bs} has dependent estimates, so {name} is undefined. Use 'rzf'."
        ) from None


def _checked(combiner: Combiner, local: LocalEstimates) -> Array:
    name = "The combiner's result"
    result = inputs.finite(name, combiner(local), allow_complex=True)
    return inputs.shaped(name, result, local.estimates.shape, "[sample, antenna, served user]")


def _check_phase_rule(combiner: Combiner, local: LocalEstimates, pilot: Array) -> None:
    """Theorem 1 needs E{v^H h} = 0 across pilots, which holds if v ignores their phases."""
    phase = np.exp(1j * (1.0 + pilot))
    turned = dataclasses.replace(
        local,
        estimates=local.estimates * phase[local.users],
        all_estimates=local.all_estimates * phase,
    )
    after, before = combiner(turned), combiner(local)
    allowed = 1e-3 * np.linalg.norm(before, axis=1)
    if (np.linalg.norm(after - before * phase[local.users], axis=1) > allowed).any():
        raise InputError(
            "The combiner must turn with the phase of its own user's estimate and ignore the "
            "phases on other pilots, as Theorem 1 assumes. Check it for a missing conjugate, "
            "a swapped axis or a random term."
        )


def _check_zero_forcing(network: Network) -> None:
    for bs in range(network.stations):
        pilots = network.pilot[network.topology.served_by(bs)]
        if len(pilots) >= network.antennas:
            raise InputError(
                f"zf needs more antennas than served users, but station {bs} has "
                f"{network.antennas} for {len(pilots)}. Use 'rzf'."
            )
        if len(np.unique(pilots)) < len(pilots):
            raise InputError(
                f"zf cannot separate two users on one pilot at station {bs}. Use 'rzf'."
            )
