"""What `lsfd-opt solve` prints: the solution, and its gains over some baselines."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple

import lsfd_opt as lo
from lsfd_opt.cli import options as shared
from lsfd_opt.decoding.solution import solution_text
from lsfd_opt.network.labels import name_users
from lsfd_opt.solvers.objectives import Merit

if TYPE_CHECKING:
    from lsfd_opt import Downlink, Moments, Network, Solution
    from lsfd_opt.sweeps.schemes import Scheme

_UPLINK_BASELINES = {
    "full_power": "full power",
    "single_layer": "single-layer decoding",
    "given_pilots": "the given pilots",
    "frozen_combiners": "combiners built for full power",
}
_DOWNLINK_BASELINES = {
    "full_power": "equal shares",
    "single_layer": "the home station alone",
    "frozen_combiners": "precoders built for full uplink power",
}


class Answer(NamedTuple):
    """A solution, and what it solves.

    Attributes:
        baselines: each is a solution, or words such as "is infeasible" that say why there is none.
            "given_pilots" is among them if the pilots were optimised.
    """

    network: Network
    system: Moments | Downlink
    asked: Scheme
    solution: Solution
    baselines: dict[str, Solution | str]

    @property
    def moments(self) -> Moments:
        return self.system.moments if isinstance(self.system, lo.Downlink) else self.system

    @property
    def downlink(self) -> Downlink | None:
        return self.system if isinstance(self.system, lo.Downlink) else None

    @property
    def scheme(self) -> str:
        control = self.asked.control
        if self.asked.exponent is not None:
            control += f"@{self.asked.exponent:g}"
        if self.solution.joint:
            control += "@joint"
        return f"{self.moments.estimator}/{self.moments.combiner}/{self.asked.decoding}/{control}"

    @property
    def merit(self) -> Merit:
        return self.asked.objective.merit


def print_json(answer: Answer) -> None:
    from lsfd_opt.files.formats.solutions import solution_json

    about: dict[str, Any] = {
        "scheme": answer.scheme,
        "method": answer.moments.method,
        "gain_measure": answer.merit.name,
    }
    for name, baseline in answer.baselines.items():
        about[f"gain_over_{name}_percent"] = _gain_percent(answer, baseline)
    shared.print_json(solution_json(answer.solution) | about)


def print_text(answer: Answer) -> None:
    print(answer.network)
    print(f"Scheme {answer.scheme} ({_describe_method(answer.moments)})")
    if "given_pilots" in answer.baselines:
        powers = [f"{power:.4g}" for power in answer.network.pilot_power_mw]
        print("Optimised pilot powers (mW):", *powers)
    if answer.downlink is not None:
        print(_describe_limits(answer.downlink))
    print(f"\n{solution_text(answer.solution)}")

    titles = _UPLINK_BASELINES if answer.downlink is None else _DOWNLINK_BASELINES
    merit = answer.merit.name[0].upper() + answer.merit.name[1:]
    for name, baseline in answer.baselines.items():
        is_the_solution = name.replace("_", "-") in (answer.asked.control, answer.asked.decoding)
        if not is_the_solution:
            print(f"{merit} against {titles[name]}: {_describe_gain(answer, baseline)}")


def _describe_method(moments: Moments) -> str:
    if moments.samples:
        return f"{moments.samples} samples"
    if moments.gaussian_fit:
        return "closed form, for a Gaussian fit to the samples"
    return f"closed form, {moments.method} path"


def _describe_limits(downlink: Downlink) -> str:
    low, high = downlink.station_power_mw.min(), downlink.station_power_mw.max()
    limit = f"{low:g} to {high:g}" if low < high else f"{low:g}"
    return f"Downlink with up to {limit} mW a station"


def _describe_gain(answer: Answer, baseline: Solution | str) -> str:
    if isinstance(baseline, str):
        return f"no comparison, since that {baseline}"
    gain = _gain_percent(answer, baseline)
    if gain is None:
        unheard = name_users(baseline.labels, (baseline.se == 0).nonzero()[0])
        return f"no comparison, since that leaves {unheard} without signal"
    return f"{gain:+.1f}%"


def _gain_percent(answer: Answer, baseline: Solution | str) -> float | None:
    """100 (ours / theirs - 1) in the figure of merit, or None if theirs is not positive."""
    if isinstance(baseline, str):
        return None
    ours = answer.merit.value(answer.solution.se, answer.solution.power_mw)
    theirs = answer.merit.value(baseline.se, baseline.power_mw)
    return float(100 * (ours / theirs - 1)) if theirs > 0 else None
