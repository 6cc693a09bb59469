"""Theorem 1: the moments of any first-layer combiner, by simulation."""

from __future__ import annotations

import functools
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lsfd_opt import inputs
from lsfd_opt.memory import COMPLEX_BYTES
from lsfd_opt.moments.closed_form import on_diagonals
from lsfd_opt.moments.combiners import CENTRALISED, NAMES, TEAM, Build, Combiner
from lsfd_opt.moments.estimators import ESTIMATORS
from lsfd_opt.moments.moments import (
    Moments,
    checked_power,
    moments_of,
    most_outputs,
    require_memory,
)
from lsfd_opt.moments.simulation import combiner_checks
from lsfd_opt.moments.simulation.centralised import SharedDraws, centralised_sums
from lsfd_opt.moments.simulation.local import has_mean_across_pilots, local_sums, with_team_mixes
from lsfd_opt.moments.sums import (
    BATCHES,
    batch_sizes,
    checked_samples,
    estimate_statistics,
)
from lsfd_opt.network.network import Network, check_network, has_samples
from lsfd_opt.network.topology import cluster_mask

# Allowances for the memory check, temporary arrays included.
_MATRICES_PER_USER = 4
_COPIES_PER_BATCH = 3
_TEAM_COPIES = 5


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
        combiner: at each station "mr", "zf", "rzf", "l-mmse", "lp-mmse", "team-mmse", or a
            function of `LocalEstimates`; or over each user's serving stations "c-mmse", "p-mmse" or
            "p-rzf", which give one output for each user, and so the use-and-then-forget bound.
        samples: from 10 to 10^9. A long simulation shows its progress.
        power_mw: the data powers that the combiners are built for; None is full power. The
            combiners stay as built when an optimiser later changes the powers; see
            `optimize_combiners`.
    """
    simulation = Simulation(network, estimator, combiner, samples=samples, seed=seed)
    power = checked_power("power_mw", power_mw, network.max_power_mw)
    return simulation.moments(simulation.build()._replace(power=power))


class Simulation:
    """One first layer on one set of fading samples, whose combiners can be built many times."""

    def __init__(
        self, network: Network, estimator: str, combiner: str | Combiner, *, samples: int, seed: int
    ) -> None:
        check_network(network)
        self.network = network
        self.name = "custom" if callable(combiner) else inputs.choice("combiner", combiner, NAMES)
        self._combiner = combiner
        self._estimator = inputs.choice("estimator", estimator, ESTIMATORS)
        self._samples = checked_samples(samples)
        self._sizes = batch_sizes(self._samples)
        self._seed = inputs.integer("seed", seed)
        check_combiner(network, self.name)

    def build(self) -> Build:
        """For full power. Team MMSE makes an output at each station of a user's cluster."""
        network = self.network
        is_team = self.name == TEAM
        return Build(
            power=network.max_power_mw,
            noise=np.ones(network.stations),
            serving=cluster_mask(network.topology) if is_team else network.serving,
            exact=is_team and has_mmse_estimates(network, self._estimator),
        )

    def moments(self, build: Build) -> Moments:
        network = self.network
        sampling: dict[str, Any] = {
            "estimator": self._estimator,
            "seed": self._seed,
            "sizes": self._sizes,
        }
        fields = {}
        if self.name in CENTRALISED:
            owners = np.arange(network.users)
            kind = CENTRALISED[self.name]
            sums, fields["station_share"] = centralised_sums(self._shared_draws, kind, build)
        else:
            if self.name == TEAM and build.mixes is None:
                build = with_team_mixes(network, build, **sampling)
            # A link that takes no part still has its output, which is 0.
            made = self.build().serving
            _, owners = np.nonzero(made)
            sums = local_sums(network, self._combiner, build._replace(serving=made), **sampling)
            if self.name == TEAM:
                fields["made"] = made
        if not has_mean_across_pilots(network):
            # These means are exactly 0, so what was sampled there is only sampling error.
            sums.gain[:, network.pilot[owners, None] != network.pilot] = 0
        statistics, replicates = estimate_statistics(sums, self._sizes)

        again = {"samples": self._samples, "seed": self._seed}
        return moments_of(
            network,
            statistics,
            estimator=self._estimator,
            combiner=self.name,
            method="monte-carlo",
            samples=self._samples,
            replicates=replicates,
            built_for_mw=build.power,
            build=build,
            on_diagonals=functools.partial(
                _on_diagonals, network, self._estimator, self._combiner, build, **again
            ),
            **fields,
        )

    @functools.cached_property
    def _shared_draws(self) -> SharedDraws:
        return SharedDraws(
            self.network, estimator=self._estimator, seed=self._seed, sizes=self._sizes
        )


def has_mmse_estimates(network: Network, estimator: str) -> bool:
    """Whether the estimates are the channels' conditional means, with independent errors."""
    has_unknown_phase = network.los is not None and network.los_phase == "unknown"
    return estimator == "mmse" and not has_unknown_phase and not has_samples(network)


def check_combiner(network: Network, name: str) -> None:
    """Refuse a combiner that this network cannot have, or whose simulation would not fit."""
    if name == "zf":
        combiner_checks.check_zero_forcing(network)
    matrices = _MATRICES_PER_USER * network.users + BATCHES * most_outputs(network)
    workspace = COMPLEX_BYTES * matrices * network.antennas**2
    if name == TEAM:  # It has an output for each link of a cluster, and its mixes.
        links = int(cluster_mask(network.topology).sum())
        workspace += COMPLEX_BYTES * _COPIES_PER_BATCH * BATCHES * links * network.users
        workspace += COMPLEX_BYTES * _TEAM_COPIES * max(network.serving.shape) * network.users**2
    require_memory(network, copies=_COPIES_PER_BATCH * BATCHES, workspace=workspace)


def _on_diagonals(
    network: Network, estimator: str, combiner: str | Combiner, build: Build, **sampling: int
) -> Moments:
    return Simulation(on_diagonals(network), estimator, combiner, **sampling).moments(build)
