"""The table of built-in objectives, which commands, sweeps and plots all read.

It names its functions and does not import them, so that --help stays quick.
"""

from __future__ import annotations

import pkgutil
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

from lsfd_opt import inputs
from lsfd_opt.errors import InputError
from lsfd_opt.inputs import Array

if TYPE_CHECKING:
    from lsfd_opt.decoding.solution import Solution
    from lsfd_opt.solvers.batch import Batch, Lane


class Merit(NamedTuple):
    """A figure of merit: a sweep's column for it, and its value from SEs and powers [..., user]."""

    name: str
    column: str
    unit: str
    value: Callable[[Array, Array], Array]


SUM_SE = Merit("sum SE", "sum_se_per_cell", "bit/s/Hz", lambda se, _: se.sum(-1))
MIN_SE = Merit("minimum SE", "min_se", "bit/s/Hz", lambda se, _: se.min(-1))
POWER = Merit("total power", "total_power_mw", "mW", lambda _, power: power.sum(-1))
MEAN_SE = Merit(
    "geometric mean SE",
    "geometric_mean_se",
    "bit/s/Hz",
    lambda se, _: (se ** (1 / se.shape[-1])).prod(-1),
)
DIRECTIONS = ("uplink", "downlink")
# These decodings hold the weights or make them the best, which every optimiser's guarantee needs.
_EXACT = ("lsfd", "single-layer", "equal-weights")
_LIMITS = ("iterations", "tol")


class Objective(NamedTuple):
    """One row. Functions are named as "module:function" under lsfd_opt.

    Attributes:
        solver: takes (moments, decoding=, **options) and returns a Solution.
        runner: takes a Batch and returns its Lanes. Without one, sweeps call `solver` on each drop.
        options: the settings of `solve` that it takes.
        downlink: whether `solver` takes a Downlink too.
    """

    solver: str
    runner: str | None
    merit: Merit
    decodings: tuple[str, ...] = _EXACT
    options: tuple[str, ...] = _LIMITS
    downlink: bool = True

    def solve(self, moments: Any, **options: Any) -> Solution:
        solution: Solution = pkgutil.resolve_name(f"lsfd_opt.{self.solver}")(moments, **options)
        return solution

    def run(self, batch: Batch) -> list[Lane]:
        return list(pkgutil.resolve_name(f"lsfd_opt.{self.runner}")(batch))


OBJECTIVES = {
    "sum-se": Objective(
        "solvers.sum_se:max_sum_se",
        "solvers.sum_se:run_batch",
        SUM_SE,
        options=(*_LIMITS, "gap", "time_limit_s"),
    ),
    "max-min": Objective("solvers.max_min:max_min_se", "solvers.max_min:run_batch", MIN_SE),
    "min-power": Objective(
        "solvers.min_power:min_power",
        "solvers.min_power:run_batch",
        POWER,
        options=(*_LIMITS, "target_se"),
    ),
    "proportional-fair": Objective(
        "solvers.proportional:proportional_fair", "solvers.proportional:run_batch", MEAN_SE
    ),
    "wmmse": Objective(
        "models.wmmse.algorithm:wmmse",
        "solvers.uplink.wmmse:run_batch",
        SUM_SE,
        decodings=(*_EXACT, "approximate"),
        options=(*_LIMITS, "backend"),
        downlink=False,
    ),
    "full-power": Objective(
        "solvers.evaluate:evaluate",
        "solvers.uplink.wmmse:run_full_power",
        SUM_SE,
        decodings=(*_EXACT, "approximate", "near-optimal"),
        options=(),
    ),
}
MERITS = {row.merit.column: row.merit for row in OBJECTIVES.values()}


def check_pair(decoding: str, objective: str, direction: str = "uplink") -> None:
    if inputs.choice("direction", direction, DIRECTIONS) == "downlink":
        if not OBJECTIVES[objective].downlink:
            raise InputError(f"{objective} is for the uplink alone. Use sum-se.")
        if decoding not in ("lsfd", "single-layer"):
            raise InputError(
                f"Decoding {decoding} has no meaning in the downlink. Use lsfd or single-layer."
            )
    if decoding not in OBJECTIVES[objective].decodings:
        allowed = sorted(name for name, row in OBJECTIVES.items() if decoding in row.decodings)
        raise InputError(
            f"Decoding {decoding} does not go with {objective}. Use {' or '.join(allowed)}."
        )
