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
from lsfd_opt.decoding.solution import Solution
from lsfd_opt.errors import InputError
from lsfd_opt.moments.monte_carlo import check_combiner, checked_samples
from lsfd_opt.network.drops import check_size
from lsfd_opt.network.fields import SPECS
from lsfd_opt.network.network import Network, check_network
from lsfd_opt.network.scenario import Scenario
from lsfd_opt.solvers.objectives import DIRECTIONS, OBJECTIVES, check_pair
from lsfd_opt.sweeps.drop import Drop
from lsfd_opt.sweeps.schemes import Scheme, parse_scheme

SchemeLike: TypeAlias = str | Callable[[Drop], Solution]


MOST_DROPS, MOST_POINTS = 10**7, 10**4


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

    @property
    def functions(self) -> dict[str, Callable[[Drop], Solution]]:
        return {name: x for name, x in self.schemes.items() if not isinstance(x, Scheme)}

    def at(self, point: Mapping[str, Any]) -> Scenario | None:
        return self.scenario and dataclasses.replace(self.scenario, **point)

    def settings(self, digests: Mapping[str, str | None] | None = None) -> dict[str, Any]:
        """The plan as JSON values, with each function as its digest.

        Order matters in `vary` and `schemes`, so they are lists.
        """
        names = ("seed", "samples", "iterations", "target_se", "history", "direction")
        schemes = [
            {"name": name, **dataclasses.asdict(scheme)}
            if isinstance(scheme, Scheme)
            else {"name": name, "function": (digests or {}).get(name)}
            for name, scheme in self.schemes.items()
        ]
        settings = {
            "scenario": self.scenario and dataclasses.asdict(self.scenario),
            "vary": list(self.vary.items()),
            "schemes": schemes,
            **{name: getattr(self, name) for name in names},
        }
        return dict(json.loads(json.dumps(settings)))


def points(vary: Mapping[str, list[Any]]) -> list[dict[str, Any]]:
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
) -> Plan:
    varied = checked_vary({} if vary is None else vary)
    if varied and scenario is None:
        raise InputError("vary needs a Scenario. Change your own networks with network.replace.")
    plan = Plan(
        # Its own values of the varied fields never count.
        scenario and dataclasses.replace(scenario, **{name: x[0] for name, x in varied.items()}),
        varied,
        _checked_schemes(schemes),
        inputs.integer("seed", seed),
        checked_samples(samples),
        inputs.integer("iterations", iterations),
        None if target_se is None else inputs.number("target_se", target_se, 0),
        inputs.flag("history", history),
        inputs.choice("direction", direction, DIRECTIONS),
    )
    named = [scheme for scheme in plan.schemes.values() if isinstance(scheme, Scheme)]
    for scheme in named:
        check_pair(scheme.decoding, scheme.control, direction)
    if any("target_se" in OBJECTIVES[x.control].options for x in named) != (target_se is not None):
        raise InputError("target_se and a min-power scheme go together. Give both or neither.")
    if direction == "uplink" and "station_power_mw" in varied and not plan.functions:
        raise InputError("station_power_mw has no effect in the uplink. Set direction to downlink.")
    return plan


def check_points(plan: Plan, networks: Sequence[Network] | None) -> None:
    """Try each point's first network, so that no error waits for hours of other work."""
    named = {scheme.combiner for scheme in plan.schemes.values() if isinstance(scheme, Scheme)}
    named -= {"mr"}
    for point in points(plan.vary):
        try:
            if (scenario := plan.at(point)) is not None:
                check_size(scenario, solving=True)
            first = [scenario.drop(plan.seed)] if scenario else []
            # A lazy sequence builds its networks only when they are needed.
            for network in first or (
                networks if isinstance(networks, list | tuple) else (networks or [])[:1]
            ):
                check_network(network)
                for combiner in named:
                    check_combiner(network, combiner)
        except InputError as error:
            raise InputError(f"At {point}: {error}" if point else str(error)) from None


def checked_vary(vary: Mapping[str, Iterable[Any]]) -> dict[str, list[Any]]:
    inputs.instance("vary", vary, Mapping, "Write {'antennas': [100, 200]}")
    result = {}
    for name, values in vary.items():
        spec = SPECS[inputs.choice("scenario field", name, SPECS)]
        if isinstance(values, str) or not isinstance(values, Iterable):
            raise InputError(f"To vary {name}, give a list of values.")
        result[name] = cleaned = [
            spec.clean(name, x) for x in itertools.islice(values, MOST_POINTS + 1)
        ]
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
