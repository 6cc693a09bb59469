"""What a sweep is to compute, checked before any work starts."""

from __future__ import annotations

import dataclasses
import json
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

from lsfd_opt import inputs, log
from lsfd_opt.decoding.instantaneous import NEEDS_MMSE, NEEDS_ONE_RECEIVER, check_has_mmse_estimates
from lsfd_opt.design.combiners.optimize import check_joint
from lsfd_opt.errors import InputError, warn
from lsfd_opt.log import LOG
from lsfd_opt.moments.combiners import TEAM
from lsfd_opt.moments.simulation.monte_carlo import check_combiner
from lsfd_opt.moments.sums import checked_samples
from lsfd_opt.network.drops import Stream, check_size, network_generator
from lsfd_opt.network.network import Network, check_network, has_samples
from lsfd_opt.network.scenario import Scenario
from lsfd_opt.solvers.objectives import DIRECTIONS
from lsfd_opt.sweeps.fingerprint import fingerprint, same_network
from lsfd_opt.sweeps.schemes import Scheme, parse_scheme
from lsfd_opt.sweeps.vary import Point, Takers, checked_vary, points, takers

DrawNetwork: TypeAlias = Callable[..., Network]
# It gets a Drop and its own parameters, and returns a Solution, a dict of figures, or both.
Function: TypeAlias = Callable[..., Any]
SchemeLike: TypeAlias = str | Function
# Each function's digest, by its scheme's name or by NETWORKS for `draw_network`. A digest of None
# stands for a function that nobody can vouch for.
Digests: TypeAlias = dict[str | None, str | None]
NETWORKS = None

# More is taken for a typing error.
MOST_DROPS = 10**7
# If this many drops are one network, the others are taken to be so too.
_MOST_DROPS_COMPARED = 20
BOUNDS = ("use-and-forget", "instantaneous")


@dataclass(frozen=True)
class Plan:
    """Everything that decides a drop's results.

    The networks come from `scenario` or from the user's `draw_network`. If both are None, the user
    has given them as a list, unless the sweep has no networks.
    """

    scenario: Scenario | None
    draw_network: DrawNetwork | None
    has_networks: bool
    vary: dict[str, list[Any]]
    takers: Takers
    schemes: dict[str, Scheme | Function]
    seed: int
    samples: int
    iterations: int
    target_se: float | None
    history: bool
    direction: str
    fresh_samples: int | None
    bound: str

    @property
    def functions(self) -> dict[str, Function]:
        """The schemes that the user wrote, by name."""
        return {
            name: scheme for name, scheme in self.schemes.items() if not isinstance(scheme, Scheme)
        }

    @property
    def on_own_code(self) -> list[str]:
        """The schemes whose results depend on code that the user wrote."""
        return list(self.functions if self.draw_network is None else self.schemes)

    @property
    def named_schemes(self) -> list[Scheme]:
        """The built-in schemes, given by names such as mmse/mr/lsfd/wmmse."""
        return [scheme for scheme in self.schemes.values() if isinstance(scheme, Scheme)]

    def of_networks(self, point: Mapping[str, Any]) -> Point:
        """The part of a point on which the networks depend."""
        return {name: point[name] for name in self.takers.networks}

    def parameters(self, scheme: str, point: Mapping[str, Any]) -> Point:
        """The part of a point that a scheme gets as arguments."""
        return {name: point[name] for name in self.takers.functions.get(scheme, ())}

    def at(self, point: Mapping[str, Any]) -> Scenario | None:
        """The scenario with this point's values."""
        if self.scenario is None:
            return None
        return dataclasses.replace(self.scenario, **self.of_networks(point))

    def network(self, point: Mapping[str, Any], index: int) -> Network:
        """Draw drop number `index` at this point."""
        rng = network_generator(self.seed, index)
        if (scenario := self.at(point)) is not None:
            return scenario.drop(rng)
        assert self.draw_network is not None
        network = self.draw_network(rng, **self.of_networks(point))
        if not isinstance(network, Network):
            raise InputError(
                f"The function that draws the networks returned a {type(network).__name__}. Return "
                "a Network, such as scenario.drop(rng) or Network.from_covariance(...)."
            )
        return network

    def describe(self, point: Mapping[str, Any], index: int) -> str:
        """A drop, in words that tell the user how to get its network again."""
        if not self.has_networks:
            return f"drop {index}"
        network = f"networks[{index}]"
        if self.scenario is not None:
            network = f"scenario.drop({self.seed}, index={index})"
        elif self.draw_network is not None:
            seed = f"np.random.SeedSequence({self.seed}, spawn_key=({index}, {Stream.NETWORK:d}))"
            keywords = "".join(
                f", {name}={value!r}" for name, value in self.of_networks(point).items()
            )
            network = f"draw_network(np.random.default_rng({seed}){keywords})"
        return f"drop {index}, which is {network}"

    def settings(self, digests: Digests | None = None) -> dict[str, Any]:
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
        draw_network = None if self.draw_network is None else {"function": digests.get(NETWORKS)}
        settings = {
            "scenario": None if self.scenario is None else dataclasses.asdict(self.scenario),
            "draw_network": draw_network,
            "has_networks": self.has_networks,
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


def make_plan(
    source: Scenario | DrawNetwork | Sequence[Network] | None,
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
    draw_network = source if callable(source) else None
    checked = _checked_schemes(schemes)
    varied = checked_vary({} if vary is None else vary, fields=isinstance(source, Scenario))
    taken = takers(list(varied), source, {x: y for x, y in checked.items() if callable(y)})
    scenario = None
    if isinstance(source, Scenario):  # Its own values of the varied fields never count.
        scenario = dataclasses.replace(source, **{x: varied[x][0] for x in taken.networks})
    plan = Plan(
        scenario=scenario,
        draw_network=draw_network,
        has_networks=source is not None,
        vary=varied,
        takers=taken,
        schemes=checked,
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


def _check_options_fit_schemes(plan: Plan) -> None:
    named = plan.named_schemes
    if not plan.has_networks and (named or plan.fresh_samples or plan.bound != BOUNDS[0]):
        raise InputError("Named schemes, fresh_samples and bound need networks. Give a Scenario.")
    for scheme in named:
        scheme.check(plan.direction)
        if scheme.joint:
            check_joint(scheme.combiner, scheme.control, plan.direction)
    needs_target = any("target_se" in scheme.objective.options for scheme in named)
    has_target = plan.target_se is not None
    if needs_target != has_target:
        raise InputError("target_se and a min-power scheme go together. Give both or neither.")
    if plan.direction == "uplink" and "station_power_mw" in plan.vary and not plan.on_own_code:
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
        if scheme.decoding != "single-layer" or scheme.combiner == TEAM:
            raise InputError(
                f"Scheme {name!r}: {NEEDS_ONE_RECEIVER} Use single-layer or a centralised "
                "combiner, or leave out bound."
            )


def check_points(plan: Plan, networks: Sequence[Network] | None) -> None:
    """Try each point's first network, so that no error waits for hours of other work."""
    simulated = {scheme.combiner for scheme in plan.named_schemes} - {"mr"}
    is_sampled = False
    for point in points(plan.of_networks(plan.vary)):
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
    if networks is None:
        network = plan.network(point, 0)
        if plan.draw_network is not None:
            _check_repeats(plan, point, network)
        return [network]
    if isinstance(networks, list | tuple):
        return networks
    return networks[:1]  # A lazy sequence builds its networks only when they are needed.


def _check_repeats(plan: Plan, point: Point, first: Network) -> None:
    """Workers, resuming and paired gains all need a drop to be the same every time."""
    with log.quiet(), warnings.catch_warnings(action="ignore"):
        again = plan.network(point, 0)
    if not same_network(fingerprint(again), fingerprint(first)):
        raise InputError(
            "The function that draws the networks gave two different ones for the same drop. Take "
            "all its random numbers from its first argument, as in scenario.drop(rng)."
        )


def warn_if_one_network(plan: Plan, networks: Sequence[Network] | None, drops: int) -> None:
    """A seed in place of `rng` gives equal drops, and so intervals of no width."""
    if plan.scenario is not None or drops == 1:
        return
    compared = min(drops, _MOST_DROPS_COMPARED)
    for point in points(plan.of_networks(plan.vary)):
        with log.quiet(), warnings.catch_warnings(action="ignore"):
            drawn = (networks[i] if networks else plan.network(point, i) for i in range(compared))
            prints = map(fingerprint, drawn)
            first = next(prints)
            if not all(same_network(first, other) for other in prints):
                continue
        at = f" at {point}" if point else ""
        warn(
            f"The first {compared} drops{at} are all the same network, so means and intervals "
            "describe only that one. Draw each with new random numbers: in a function, take them "
            "from its first argument, as in scenario.drop(rng)."
        )
        return


def _checked_schemes(schemes: Any) -> dict[str, Scheme | Function]:
    if isinstance(schemes, str) or not isinstance(schemes, Iterable):
        schemes = [schemes]
    if isinstance(schemes, Mapping):
        pairs = list(schemes.items())
    else:
        pairs = [(getattr(scheme, "__name__", scheme), scheme) for scheme in schemes]
    if not pairs:
        raise InputError("schemes is empty. Give one such as mmse/mr/lsfd/wmmse.")
    result: dict[str, Scheme | Function] = {}
    for name, scheme in pairs:
        if not isinstance(scheme, str) and not callable(scheme):
            raise InputError(f"A scheme is a name or a function of a Drop, not {scheme!r}.")
        if not isinstance(name, str) or name in result:
            raise InputError("Each scheme needs a name of its own. Give {'name': scheme, ...}.")
        result[name] = parse_scheme(scheme) if isinstance(scheme, str) else scheme
    return result
