"""Theorem 1: the moments of any first-layer combiner, by simulation."""

import dataclasses
import functools
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lsfd_opt import inputs, progress
from lsfd_opt.errors import InputError
from lsfd_opt.inputs import Array
from lsfd_opt.moments.closed_form import on_diagonals
from lsfd_opt.moments.combiners import COMBINERS, Combiner, LocalEstimates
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
        combiner: "mr", "zf", "rzf", "l-mmse", or a function of `LocalEstimates`.
        samples: from 10 to 10^9. A long simulation shows its progress.
        power_mw: the data powers that the combiners are built for; None is full power. The
            combiners stay as built when an optimiser later changes the powers.
    """
    check_network(network)
    inputs.choice("estimator", estimator, ESTIMATORS)
    name = "custom" if callable(combiner) else inputs.choice("combiner", combiner, COMBINERS)
    samples, seed = (
        inputs.integer("samples", samples, BATCHES, MOST_SAMPLES),
        inputs.integer("seed", seed),
    )
    power = checked_power("power_mw", power_mw, network.max_power_mw)
    power.flags.writeable = False
    if name == "zf":
        _check_zero_forcing(network)
    outputs = outputs_of(network.topology)
    matrices = 4 * network.users + BATCHES * np.bincount(outputs.station).max()
    require_memory(network, 3 * BATCHES, 16.0 * matrices * network.antennas**2)
    counts = np.diff(np.linspace(0, samples, BATCHES + 1).round().astype(int))
    shape = BATCHES, len(outputs.user), network.users
    sums = np.zeros(shape, complex), np.zeros(shape), np.zeros(shape[:2])
    custom, everyone = callable(combiner), name in ("l-mmse", "custom")
    combine: Combiner = functools.partial(_built_in, name)
    if callable(combiner):
        combine = functools.partial(_checked, combiner)
    stations = np.unique(outputs.station).tolist()
    with progress.bar("Simulating", samples * len(stations)) as bar:
        for bs in stations:
            rng = np.random.default_rng([seed, bs])
            sampler = StationSampler(network, bs, estimator, power, everyone, any_basis=not custom)
            if custom:
                probe = sampler.draw(np.random.default_rng(seed), 2)[0]
                _check_phase_rule(combine, probe, network.pilot)
            for total, part in zip(
                sums, sampler.sums(combine, rng, counts, bar.update), strict=True
            ):
                total[:, outputs.station == bs] = part
    sums[0][:, network.pilot[outputs.user, None] != network.pilot] = 0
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
        on_diagonals=functools.partial(_on_diagonals, network, estimator=estimator, **settings),
    )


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
