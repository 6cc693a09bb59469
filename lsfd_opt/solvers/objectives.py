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
    from lsfd_opt.network.network import Network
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
_EXACT = ("lsfd", "single-layer", "equal-weights", "nonnegative")
_ANY = (*_EXACT, "approximate", "near-optimal")
_LIMITS = ("iterations", "tol")
# The field uses exponents from -1 to 1. Far beyond, one user would take all the power.
_LARGEST_EXPONENT = 4


class Objective(NamedTuple):
    """One row. Functions are named as "module:function" under lsfd_opt.

    Attributes:
        solver: takes (moments, decoding=, **options) and returns a Solution.
        runner: takes a Batch and returns its Lanes. Without one, sweeps call `solver` on each drop.
        options: the settings of `solve` that it takes.
        directions: where it applies. In the downlink, `solver` gets a Downlink.
        label: its name in a legend, if that is not its key.
        reads_network: whether `solver` takes `network=` too.
        uplink_powers: for a rule that sets them in advance, takes (network, **options). Simulated
            combiners are built for these powers, and otherwise for full power.
    """

    solver: str
    runner: str | None
    merit: Merit
    decodings: tuple[str, ...] = _EXACT
    options: tuple[str, ...] = _LIMITS
    directions: tuple[str, ...] = DIRECTIONS
    label: str = ""
    reads_network: bool = False
    uplink_powers: str | None = None

    @property
    def optimises(self) -> bool:
        """False for a rule, whose powers do not depend on the moments' values."""
        return "iterations" in self.options

    def solve(self, moments: Any, *, network: Network | None = None, **options: Any) -> Solution:
        if self.reads_network:
            options["network"] = network
        solution: Solution = _function(self.solver)(moments, **options)
        return solution

    def run(self, batch: Batch) -> list[Lane]:
        return list(_function(self.runner)(batch))

    def combiner_power(self, network: Network, direction: str, **options: Any) -> Array | None:
        """The powers [user] that simulated combiners are built for. None is full power."""
        if self.uplink_powers is None or direction == "downlink":
            return None
        power: Array = _function(self.uplink_powers)(network, **options)
        return power


OBJECTIVES = {
    "sum-se": Objective(
        solver="solvers.sum_se:max_sum_se",
        runner="solvers.sum_se:run_batch",
        merit=SUM_SE,
        options=(*_LIMITS, "gap", "time_limit_s"),
        label="sum SE",
    ),
    "max-min": Objective(
        solver="solvers.max_min:max_min_se", runner="solvers.max_min:run_batch", merit=MIN_SE
    ),
    "min-power": Objective(
        solver="solvers.min_power:min_power",
        runner="solvers.min_power:run_batch",
        merit=POWER,
        options=(*_LIMITS, "target_se"),
        label="minimum power",
    ),
    "proportional-fair": Objective(
        solver="solvers.proportional:proportional_fair",
        runner="solvers.proportional:run_batch",
        merit=MEAN_SE,
        label="proportional fair",
    ),
    "wmmse": Objective(
        solver="models.wmmse.algorithm:wmmse",
        runner="solvers.uplink.wmmse:run_batch",
        merit=SUM_SE,
        decodings=(*_EXACT, "approximate"),
        options=(*_LIMITS, "backend"),
        directions=("uplink",),
        label="WMMSE",
    ),
    "full-power": Objective(
        solver="solvers.evaluate:evaluate",
        runner="solvers.uplink.wmmse:run_full_power",
        merit=SUM_SE,
        decodings=_ANY,
        options=(),
        label="full power",
    ),
    "fractional": Objective(
        solver="solvers.power_rules:fractional",
        runner=None,
        merit=SUM_SE,
        decodings=_ANY,
        options=("exponent",),
        reads_network=True,
        uplink_powers="solvers.power_rules:uplink_fractional_powers",
    ),
    "equal-power": Objective(
        solver="solvers.power_rules:equal_power",
        runner=None,
        merit=SUM_SE,
        options=(),
        directions=("downlink",),
        label="equal power",
        reads_network=True,
    ),
}
MERITS = {row.merit.column: row.merit for row in OBJECTIVES.values()}


def split_exponent(text: object, what: str) -> tuple[str, float | None]:
    """A key of the table and its exponent, from text such as "max-min" or "fractional@0.5"."""
    name, at, exponent = text.partition("@") if isinstance(text, str) else (text, "", "")
    name = inputs.choice(what, name, OBJECTIVES)
    if not at:
        return name, None
    if "exponent" not in OBJECTIVES[name].options:
        raise InputError(f"{name} takes no exponent. Remove @{exponent}.")
    try:
        number = float(exponent)
    except ValueError:
        raise InputError(f"After {name}@, give an exponent such as -0.5.") from None
    return name, checked_exponent(number)


def checked_exponent(exponent: float, name: str = "exponent") -> float:
    return inputs.number(name, exponent, -_LARGEST_EXPONENT, _LARGEST_EXPONENT)


def _function(name: str | None) -> Any:
    return pkgutil.resolve_name(f"lsfd_opt.{name}")
