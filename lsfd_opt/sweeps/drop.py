"""One drop of a sweep, as its schemes see it."""

from __future__ import annotations

import functools
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from lsfd_opt.decoding.solution import Solution
from lsfd_opt.design.combiners.optimize import optimize_combiners
from lsfd_opt.downlink.downlink import Downlink
from lsfd_opt.errors import InputError
from lsfd_opt.moments.closed_form import quiet_closed_form
from lsfd_opt.moments.combiners import Combiner
from lsfd_opt.moments.moments import Moments, checked_power
from lsfd_opt.moments.simulation.monte_carlo import Simulation, monte_carlo
from lsfd_opt.network.drops import Stream, generator
from lsfd_opt.network.network import Network
from lsfd_opt.network.scenario import Scenario
from lsfd_opt.sweeps.schemes import Scheme


class FirstLayer(NamedTuple):
    """An estimator, a combiner, and the powers that it is built for. None is full power.

    `optimised_by` names the scheme, if that has optimised the combiners.
    """

    estimator: str
    combiner: str | Combiner
    built_for_mw: tuple[float, ...] | None = None
    optimised_by: Scheme | None = None

    @property
    def is_simulated(self) -> bool:
        return self.combiner != "mr"


class Drop:
    """What a scheme written as a function receives.

    Attributes:
        network: equal to `scenario.drop(seed, index=index)`, or your own network of that index.
        point: the varied values by name, such as {"antennas": 100}, except other schemes' own.
        scenario: the scenario at this point of the sweep; None for your own networks.
        seed, index: the sweep's seed and the drop's number.
    """

    def __init__(
        self,
        scenario: Scenario | None,
        seed: int,
        index: int,
        samples: int,
        *,
        network: Network | None = None,
        point: Mapping[str, Any] | None = None,
    ) -> None:
        self.point = dict(point or {})
        self.scenario = scenario
        self.seed = seed
        self.index = index
        if network is None and scenario is not None:
            network = scenario.drop(seed, index=index)
        if network is not None:
            self.network = network
        self._samples = samples
        self._moments: dict[FirstLayer, Moments] = {}
        self._fresh_moments: dict[FirstLayer, Moments] = {}

    @functools.cached_property
    def network(self) -> Network:
        raise InputError("This sweep has no networks, since its scenario is None. Give a Scenario.")

    def moments(
        self,
        estimator: str = "mmse",
        combiner: str | Combiner = "mr",
        *,
        power_mw: ArrayLike | None = None,
    ) -> Moments:
        """The moments, computed once for all schemes: MR in closed form, others by simulation.

        Args:
            power_mw: the uplink powers that simulated combiners are built for. None is full power.
        """
        return moments_of(self, first_layer(self, estimator, combiner, power_mw))

    def downlink(self, estimator: str = "mmse", combiner: str | Combiner = "mr") -> Downlink:
        """The downlink on those moments, with the network's limits on the stations' powers."""
        return Downlink(self.moments(estimator, combiner))

    def rng(self) -> np.random.Generator:
        """A new generator that depends only on the seed and the drop's number."""
        return generator(self.seed, self.index, Stream.USER)


def first_layer(
    drop: Drop, estimator: str, combiner: str | Combiner, power_mw: ArrayLike | None = None
) -> FirstLayer:
    if power_mw is None:
        return FirstLayer(estimator, combiner)
    power = checked_power("power_mw", power_mw, drop.network.max_power_mw)
    if combiner == "mr":  # It does not depend on the powers.
        return FirstLayer(estimator, combiner)
    return FirstLayer(estimator, combiner, tuple(power.tolist()))


def moments_of(drop: Drop, layer: FirstLayer) -> Moments:
    if layer not in drop._moments:
        if layer.is_simulated:
            drop._moments[layer] = monte_carlo(
                drop.network,
                estimator=layer.estimator,
                combiner=layer.combiner,
                samples=drop._samples,
                seed=fading_seed(drop, Stream.FADING),
                power_mw=layer.built_for_mw,
            )
        else:
            drop._moments[layer] = quiet_closed_form(drop.network, estimator=layer.estimator)
    return drop._moments[layer]


def simulated_afresh(drop: Drop, layer: FirstLayer, samples: int) -> Moments:
    """The moments of the same combiners as they were built, on samples that no scheme has seen."""
    if layer not in drop._fresh_moments:
        build = moments_of(drop, layer).build
        assert build is not None
        seed = fading_seed(drop, Stream.FRESH)
        fresh = Simulation(
            drop.network, layer.estimator, layer.combiner, samples=samples, seed=seed
        )
        drop._fresh_moments[layer] = fresh.moments(build)
    return drop._fresh_moments[layer]


def fading_seed(drop: Drop, stream: Stream) -> int:
    return int(generator(drop.seed, drop.index, stream).integers(2**63))


def jointly_optimised(drop: Drop, scheme: Scheme, **options: Any) -> tuple[FirstLayer, Solution]:
    """A scheme with @joint, on the seed of the drop's other schemes. The drop keeps its moments."""
    layer = FirstLayer(scheme.estimator, scheme.combiner, optimised_by=scheme)
    drop._moments[layer], solution = optimize_combiners(
        drop.network,
        combiner=scheme.combiner,
        objective=scheme.control,
        estimator=scheme.estimator,
        decoding=scheme.decoding,
        samples=drop._samples,
        seed=fading_seed(drop, Stream.FADING),
        **options,
    )
    return layer, solution
