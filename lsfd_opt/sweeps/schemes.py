"""Schemes, named estimator/combiner/decoding/power-control."""

import re
from dataclasses import dataclass

from lsfd_opt import inputs
from lsfd_opt.decoding.rules import DECODINGS, NO_SECOND_LAYER
from lsfd_opt.errors import InputError
from lsfd_opt.moments.combiners import CENTRALISED, NAMES
from lsfd_opt.moments.estimators import ESTIMATORS
from lsfd_opt.solvers.objectives import check_decoding, split_exponent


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
    def rule_options(self) -> dict[str, float]:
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
    check_decoding(scheme.decoding, scheme.control)
    if scheme.stop is not None and scheme.control != "wmmse":
        raise InputError(f"Scheme {name!r}: only wmmse takes @iteration-N. Remove it.")
    return scheme
