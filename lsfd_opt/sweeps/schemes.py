"""Schemes, named estimator/combiner/decoding/power-control."""

import re
from dataclasses import dataclass

from lsfd_opt import inputs
from lsfd_opt.decoding.rules import DECODINGS, NO_SECOND_LAYER
from lsfd_opt.errors import InputError
from lsfd_opt.moments.combiners import CENTRALISED, NAMES
from lsfd_opt.moments.estimators import ESTIMATORS
from lsfd_opt.solvers.objectives import OBJECTIVES, check_pair


@dataclass(frozen=True)
class Scheme:
    """`stop` is the N of a name that ends in wmmse@iteration-N."""

    estimator: str
    combiner: str
    decoding: str
    control: str
    stop: int | None = None


def parse_scheme(name: str) -> Scheme:
    match = re.fullmatch(r"([^/]*)/([^/]*)/([^/]*)/([^/@]*)(?:@iteration-(\d+))?", name.strip())
    if not match:
        raise InputError(
            f"Scheme {name!r} is not estimator/combiner/decoding/power-control, "
            "such as mmse/mr/lsfd/wmmse."
        )
    estimator, combiner, decoding, control, stop = match.groups()
    scheme = Scheme(
        estimator=inputs.choice("estimator", estimator, ESTIMATORS),
        combiner=inputs.choice("combiner", combiner, NAMES),
        decoding=inputs.choice("decoding", decoding, DECODINGS),
        control=inputs.choice("power control", control, OBJECTIVES),
        stop=None if stop is None else int(stop),
    )
    if scheme.combiner in CENTRALISED and scheme.decoding != "single-layer":
        raise InputError(f"Scheme {name!r}: {NO_SECOND_LAYER} Write single-layer.")
    check_pair(scheme.decoding, scheme.control)
    if scheme.stop is not None and scheme.control != "wmmse":
        raise InputError(f"Scheme {name!r}: only wmmse takes @iteration-N. Remove it.")
    return scheme
