"""What a sweep is to compute, checked before any work starts."""

from __future__ import annotations

import dataclasses
import itertools
import json
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

from lsfd_opt import inputs
from lsfd_opt.decoding.instantaneous import NEEDS_MMSE, NEEDS_ONE_RECEIVER, check_has_mmse_estimates
from lsfd_opt.decoding.solution import Solution
from lsfd_opt.errors import InputError
from lsfd_opt.log import LOG
from lsfd_opt.moments.simulation.monte_carlo import check_combiner, checked_samples
from lsfd_opt.network.drops import check_size
from lsfd_opt.network.fields import SPECS
from lsfd_opt.network.network import Network, check_network, has_samples
from lsfd_opt.network.scenario import Scenario
from lsfd_opt.solvers.objectives import DIRECTIONS, OBJECTIVES, check_direction
from lsfd_opt.sweeps.drop import Drop
from lsfd_opt.sweeps.schemes import Scheme, parse_scheme

SchemeLike: TypeAlias = str | Callable[[Drop], Solution]
# One value for each varied field.
Point: TypeAlias = dict[str, Any]

# More is taken for a slip of the finger.
MOST_DROPS = 10**7
MOST_POINTS = 10**4
BOUNDS = ("use-and-forget", "instantaneous")


@dataclass(frozen=True)
class Plan:
    """Everything that decides a drop's results. `scenario` is None for a user's own networks."""

    scenario: Scenario | None
    vary: dict[str, list[Any]]
    schemes: dict[str, Scheme | Callable[[Drop], Solution]]
    seed: int
    samples: int
    iterations: int
    target_se: float | None
    history: bool
    direction: str
    fresh_samples: int | None
    bound: str

    @property
    def functions(self) -> dict[str, Callable[[Drop], Solution]]:
        """The schemes that the user wrote, by name."""
        return {
            name: scheme for name, scheme in self.schemes.items() if not isinstance(scheme, Scheme)
        }

    @property
    def named_schemes(self) -> list[Scheme]:
        """The built-in schemes, given by names such as mmse/mr/lsfd/wmmse."""
        return [scheme for scheme in self.schemes.values() if isinstance(scheme, Scheme)]

    def at(self, point: Mapping[str, Any]) -> Scenario | None:
        """The scenario with this point's values."""
        if self.scenario is None:
            return None
        return dataclasses.replace(self.scenario, **point)

    def settings(self, digests: Mapping[str, str | None] | None = None) -> dict[str, Any]:
        """The plan as JSON values, with each function as its digest.

        Order matters in `vary` and `schemes`, so they are lists.
        """
        digests = digests or {}
        schemes = []
        for name, scheme in self.schemes.items():
            if isinstance(scheme, Scheme):
                schemes.append({"name": name, **dataclasses.asdict(scheme)})
            else:
                schemes.append({"name": name, "function": digests.get(name)})
        settings = {
            "scenario": None if self.scenario is None else dataclasses.asdict(self.scenario),
            "vary": list(self.vary.items()),
            "schemes": schemes,
            "seed": self.seed,
            "samples": self.samples,
            "iterations": self.iterations,
            "target_se": self.target_se,
            "history": self.history,
            "direction": self.direction,
            "fresh_samples": self.fresh_samples,
            "bound": self.bound,
        }
        # Through JSON and back, so that tuples become lists and compare equal to stored settings.
        return dict(json.loads(json.dumps(settings)))


def points(vary: Mapping[str, list[Any]]) -> list[Point]:
    """Every combination of the varied values; the last field changes fastest."""
    return [dict(zip(vary, values, strict=True)) for values in itertools.product(*vary.values())]


def make_plan(
    scenario: Scenario | None,
    schemes: Iterable[SchemeLike] | Mapping[str, SchemeLike],
    vary: Mapping[str, Iterable[Any]] | None,
    *,
    seed: int,
    samples: int,
    iterations: int,
    target_se: float | None,
    history: bool,
    direction: str,
    fresh_samples: int | None,
    bound: str,
) -> Plan:
    """The checked arguments of `sweep`."""
    varied = checked_vary({} if vary is None else vary)
    if scenario is not None:  # Its own values of the varied fields never count.
        scenario = dataclasses.replace(scenario, **first_point(varied))
    elif varied:
        raise InputError("vary needs a Scenario. Change your own networks with network.replace.")
    plan = Plan(
        scenario=scenario,
        vary=varied,
        schemes=_checked_schemes(schemes),
        seed=inputs.integer("seed", seed),
        samples=checked_samples(samples),
        iterations=inputs.integer("iterations", iterations),
        target_se=None if target_se is None else inputs.number("target_se", target_se, 0),
        history=inputs.flag("history", history),
        direction=inputs.choice("direction", direction, DIRECTIONS),
        fresh_samples=(
            None if fresh_samples is None else checked_samples(fresh_samples, name="fresh_samples")
        ),
        bound=inputs.choice("bound", bound, BOUNDS),
    )
    _check_options_fit_schemes(plan)
    return plan


def first_point(vary: Mapping[str, list[Any]]) -> Point:
    return {name: values[0] for name, values in vary.items()}


def _check_options_fit_schemes(plan: Plan) -> None:
    named = plan.named_schemes
    for scheme in named:
        check_direction(scheme.decoding, scheme.control, plan.direction)
    needs_target = any("target_se" in OBJECTIVES[scheme.control].options for scheme in named)
    has_target = plan.target_se is not None
    if needs_target != has_target:
        raise InputError("target_se and a min-power scheme go together. Give both or neither.")
    if plan.direction == "uplink" and "station_power_mw" in plan.vary and not plan.functions:
        raise InputError("station_power_mw has no effect in the uplink. Set direction to downlink.")
    if plan.bound == "instantaneous":
        _check_instantaneous(plan)
    elif plan.fresh_samples and not plan.functions and all(x.combiner == "mr" for x in named):
        raise InputError("fresh_samples has no effect, since MR has a closed form. Leave it out.")


def _check_instantaneous(plan: Plan) -> None:
    if plan.direction == "downlink":
        raise InputError(
            "The instantaneous bound is for the uplink: downlink users have no channel estimates. "
            "Leave out bound."
        )
    for name, scheme in plan.schemes.items():
        if not isinstance(scheme, Scheme):
            continue
        if scheme.estimator != "mmse":
            raise InputError(f"Scheme {name!r}: {NEEDS_MMSE} Use mmse, or leave out bound.")
        if scheme.decoding != "single-layer":
            raise InputError(
                f"Scheme {name!r}: {NEEDS_ONE_RECEIVER} Use single-layer or a centralised "
                "combiner, or leave out bound."
            )


def check_points(plan: Plan, networks: Sequence[Network] | None) -> None:
    """Try each point's first network, so that no error waits for hours of other work."""
    simulated = {scheme.combiner for scheme in plan.named_schemes} - {"mr"}
    is_sampled = False
    for point in points(plan.vary):
        try:
            for network in _networks_to_try(plan, point, networks):
                check_network(network)
                if plan.bound == "instantaneous":
                    check_has_mmse_estimates(network)
                for combiner in simulated:
                    check_combiner(network, combiner)
                is_sampled |= has_samples(network)
        except InputError as error:
            raise InputError(f"At {point}: {error}" if point else str(error)) from None
    if is_sampled:
        _mention_gaussian_fit(plan)


def _mention_gaussian_fit(plan: Plan) -> None:
    """Say once if MR, unlike the other combiners, would not be drawn from a user's samples."""
    if plan.functions or any(scheme.combiner == "mr" for scheme in plan.named_schemes):
        LOG.warning(
            "In a scheme and in drop.moments, mr is the closed form, which fits a Gaussian channel "
            "to your samples. The combiner simulated-mr, like all others, draws from the samples."
        )


def _networks_to_try(
    plan: Plan, point: Point, networks: Sequence[Network] | None
) -> Sequence[Network]:
    scenario = plan.at(point)
    if scenario is not None:
        check_size(scenario, solving=True)
        return [scenario.drop(plan.seed)]
    assert networks is not None
    if isinstance(networks, list | tuple):
        return networks
    return networks[:1]  # A lazy sequence builds its networks only when they are needed.


def checked_vary(vary: Mapping[str, Iterable[Any]]) -> dict[str, list[Any]]:
    inputs.instance("vary", vary, Mapping, "Write {'antennas': [100, 200]}")
    result = {}
    for name, values in vary.items():
        spec = SPECS[inputs.choice("scenario field", name, SPECS)]
        if isinstance(values, str) or not isinstance(values, Iterable):
            raise InputError(f"To vary {name}, give a list of values.")
        # One value too many is enough to refuse an endless iterator.
        cleaned = [spec.clean(name, value) for value in itertools.islice(values, MOST_POINTS + 1)]
        result[name] = cleaned
        if math.prod(map(len, result.values())) > MOST_POINTS:
            raise InputError(f"vary makes more than {MOST_POINTS:,} points. Give fewer values.")
        if not cleaned or len(set(cleaned)) < len(cleaned):
            raise InputError(f"To vary {name}, give at least one value, and each only once.")
    return result


def _checked_schemes(schemes: Any) -> dict[str, Scheme | Callable[[Drop], Solution]]:
    if isinstance(schemes, str) or not isinstance(schemes, Iterable):
        schemes = [schemes]
    if isinstance(schemes, Mapping):
        pairs = list(schemes.items())
    else:
        pairs = [(getattr(scheme, "__name__", scheme), scheme) for scheme in schemes]
    if not pairs:
        raise InputError("schemes is empty. Give one such as mmse/mr/lsfd/wmmse.")
    result: dict[str, Scheme | Callable[[Drop], Solution]] = {}
    for name, scheme in pairs:
        if not isinstance(scheme, str) and not callable(scheme):
            raise InputError(f"A scheme is a name or a function of a Drop, not {scheme!r}.")
        if not isinstance(name, str) or name in result:
            raise InputError("Each scheme needs a name of its own. Give {'name': scheme, ...}.")
        result[name] = parse_scheme(scheme) if isinstance(scheme, str) else scheme
    return result
