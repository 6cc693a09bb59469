"""One drop of a sweep, as its schemes see it."""

from __future__ import annotations

import numpy as np

from lsfd_opt.downlink.downlink import Downlink
from lsfd_opt.moments.closed_form import closed_form
from lsfd_opt.moments.combiners import Combiner
from lsfd_opt.moments.moments import Moments
from lsfd_opt.moments.monte_carlo import monte_carlo
from lsfd_opt.network.drops import Stream, generator
from lsfd_opt.network.network import Network
from lsfd_opt.network.scenario import Scenario


class Drop:
    """What a scheme written as a function receives.

    Attributes:
        network: equal to `scenario.drop(seed, index=index)`, or your own network of that index.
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
    ) -> None:
        self.scenario = scenario
        self.seed = seed
        self.index = index
        if network is None:
            assert scenario is not None
            network = scenario.drop(seed, index=index)
        self.network = network
        self._samples = samples
        self._moments: dict[tuple[str, object], Moments] = {}

    def moments(self, estimator: str = "mmse", combiner: str | Combiner = "mr") -> Moments:
        """The moments, computed once for all schemes: MR in closed form, others by simulation."""
        key = estimator, combiner
        if key in self._moments:
            return self._moments[key]
        if combiner == "mr":
            self._moments[key] = closed_form(self.network, estimator=estimator)
        else:
            seed = int(generator(self.seed, self.index, Stream.FADING).integers(2**63))
            self._moments[key] = monte_carlo(
                self.network,
                estimator=estimator,
                combiner=combiner,
                samples=self._samples,
                seed=seed,
            )
        return self._moments[key]

    def downlink(self, estimator: str = "mmse", combiner: str | Combiner = "mr") -> Downlink:
        """The downlink on those moments, with the network's limits on the stations' powers."""
        return Downlink(self.moments(estimator, combiner))

    def rng(self) -> np.random.Generator:
        """A new generator that depends only on the seed and the drop's number."""
        return generator(self.seed, self.index, Stream.USER)
