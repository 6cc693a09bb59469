"""What a sweep is to compute, checked before any work starts."""

from __future__ import annotations

import dataclasses
import itertools
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

from lsfd_opt import inputs
from lsfd_opt.decoding.solution import Solution
from lsfd_opt.errors import InputError
from lsfd_opt.moments.monte_carlo import checked_samples
from lsfd_opt.network.drops import check_size
from lsfd_opt.network.fields import SPECS
from lsfd_opt.network.scenario import Scenario
from lsfd_opt.sweeps.drop import Drop
from lsfd_opt.sweeps.fingerprint import fingerprint
from lsfd_opt.sweeps.schemes import Scheme, parse_scheme

SchemeLike: TypeAlias = str | Callable[[Drop], Solution]


@dataclass(frozen=True)
class Plan:
    """Everything that decides a drop's results. The number of drops does not."""

    scenario: Scenario
    vary: dict[str, list[Any]]
    schemes: dict[str, Scheme | Callable[[Drop], Solution]]
    seed: int
    samples: int
    iterations: int
    target_se: float | None
    history: bool

    def scenarios(self) -> list[Scenario]:
        return [dataclasses.replace(self.scenario, **point) for point in points(self.vary)]

    def settings(self) -> dict[str, Any]:
        """The plan as JSON values. Order matters in `vary` and `schemes`, so they are lists."""
        names = ("seed", "samples", "iterations", "target_se", "history")
        schemes = [
            {"name": name, **dataclasses.asdict(scheme)}
            if isinstance(scheme, Scheme)
            else {"name": name, "function": fingerprint(scheme)}
            for name, scheme in self.schemes.items()
        ]
        return {
            "scenario": dataclasses.asdict(self.scenario),
            "vary": list(self.vary.items()),
            "schemes": schemes,
            **{name: getattr(self, name) for name in names},
        }


def points(vary: Mapping[str, list[Any]]) -> list[dict[str, Any]]:
    """Every combination of the varied values; the last field changes fastest."""
    return [dict(zip(vary, values, strict=True)) for values in itertools.product(*vary.values())]


def make_plan(
    scenario: Scenario,
    schemes: Iterable[SchemeLike] | Mapping[str, SchemeLike],
    vary: Mapping[str, Iterable[Any]] | None,
    *,
    seed: int,
    samples: int,
    iterations: int,
    target_se: float | None,
    history: bool,
) -> Plan:
    inputs.instance("scenario", scenario, Scenario, "Give Scenario(...), not a drawn network")
    varied = checked_vary({} if vary is None else vary)
    plan = Plan(
        dataclasses.replace(scenario, **points(varied)[0]),  # Its own values of these never count.
        varied,
        _checked_schemes(schemes),
        inputs.integer("seed", seed),
        checked_samples(samples),
        inputs.integer("iterations", iterations),
        None if target_se is None else inputs.number("target_se", target_se, 0),
        inputs.flag("history", history),
    )
    needed = any(isinstance(s, Scheme) and s.control == "min-power" for s in plan.schemes.values())
    if needed != (target_se is not None):
        raise InputError("target_se and a min-power scheme go together. Give both or neither.")
    for each in plan.scenarios():
        check_size(each, solving=True)
    return plan


def checked_vary(vary: Mapping[str, Iterable[Any]]) -> dict[str, list[Any]]:
    inputs.instance("vary", vary, Mapping, "Write {'antennas': [100, 200]}")
    result = {}
    for name, values in vary.items():
        spec = SPECS[inputs.choice("scenario field", name, SPECS)]
        if isinstance(values, str) or not isinstance(values, Iterable):
            raise InputError(f"To vary {name}, give a list of values.")
        result[name] = cleaned = [spec.clean(name, value) for value in values]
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
