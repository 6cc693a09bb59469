"""Schemes, named estimator/combiner/decoding/power-control. Sweeps and `solve` both run them."""

import re
from dataclasses import dataclass
from typing import Any

from lsfd_opt import inputs
from lsfd_opt.decoding.rules import DECODINGS, NO_SECOND_LAYER, NOT_IN_THE_UPLINK
from lsfd_opt.decoding.solution import Solution
from lsfd_opt.downlink.downlink import Downlink
from lsfd_opt.errors import InputError
from lsfd_opt.inputs import Array
from lsfd_opt.moments.combiners import CENTRALISED, NAMES
from lsfd_opt.moments.estimators import ESTIMATORS
from lsfd_opt.moments.moments import Moments
from lsfd_opt.network.network import Network
from lsfd_opt.solvers.objectives import DIRECTIONS, OBJECTIVES, Objective, split_exponent

_IN_THE_DOWNLINK = ("lsfd", "nonnegative", "single-layer")


@dataclass(frozen=True)
class Scheme:
    """`stop` is the N of wmmse@iteration-N, and `exponent` the X of fractional@X.

    `joint` is whether it ends in @joint, so that the combiners are optimised too.
    """

    estimator: str
    combiner: str
    decoding: str
    control: str
    stop: int | None = None
    exponent: float | None = None
    joint: bool = False

    @property
    def objective(self) -> Objective:
        return OBJECTIVES[self.control]

    def check(self, direction: str) -> None:
        """Refuse a direction, a decoding and a power control that do not go together."""
        if inputs.choice("direction", direction, DIRECTIONS) not in self.objective.directions:
            instead = "sum-se" if self.objective.optimises else "full-power"
            only = self.objective.directions[0]
            raise InputError(f"{self.control} is for the {only} alone. Use {instead}.")
        if direction == "downlink" and self.decoding not in _IN_THE_DOWNLINK:
            raise InputError(
                f"Decoding {self.decoding} has no meaning in the downlink. Use one of "
                f"{', '.join(_IN_THE_DOWNLINK)}."
            )
        if direction == "uplink" and self.decoding == "nonnegative":
            raise InputError(NOT_IN_THE_UPLINK)
        if self.decoding not in self.objective.decodings:
            allowed = sorted(key for key, x in OBJECTIVES.items() if self.decoding in x.decodings)
            raise InputError(
                f"Decoding {self.decoding} does not go with {self.control}. Use "
                f"{' or '.join(allowed)}."
            )

    def combiner_power(self, network: Network, direction: str) -> Array | None:
        """The powers [user] that simulated combiners are built for. None is full power."""
        return self.objective.combiner_power(network, direction, **self._rule_options)

    def solve(self, system: Moments | Downlink, network: Network, **options: Any) -> Solution:
        options |= self._rule_options
        return self.objective.solve(system, network=network, decoding=self.decoding, **options)

    @property
    def _rule_options(self) -> dict[str, float]:
        return {} if self.exponent is None else {"exponent": self.exponent}


def parse_scheme(name: str) -> Scheme:
    parts = r"([^/]*)/([^/]*)/([^/]*)/([^/]*?)"
    match = re.fullmatch(rf"{parts}(?:@iteration-(\d+)|(@joint))?", name.strip())
    if not match:
        raise InputError(
            f"Scheme {name!r} is not estimator/combiner/decoding/power-control, "
            "such as mmse/mr/lsfd/wmmse."
        )
    estimator, combiner, decoding, power_control, stop, joint = match.groups()
    control, exponent = split_exponent(power_control, "power control")
    scheme = Scheme(
        estimator=inputs.choice("estimator", estimator, ESTIMATORS),
        combiner=inputs.choice("combiner", combiner, NAMES),
        decoding=inputs.choice("decoding", decoding, DECODINGS),
        control=control,
        stop=None if stop is None else int(stop),
        exponent=exponent,
        joint=joint is not None,
    )
    if scheme.combiner in CENTRALISED and scheme.decoding != "single-layer":
        raise InputError(f"Scheme {name!r}: {NO_SECOND_LAYER} Write single-layer.")
    if scheme.stop is not None and scheme.control != "wmmse":
        raise InputError(f"Scheme {name!r}: only wmmse takes @iteration-N. Remove it.")
    return scheme
