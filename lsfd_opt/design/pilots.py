"""optimize_pilots: pilot powers and the assignment, together with data powers and weights.

With the data powers held, a user's SE depends only on who is on its own pilot, and at what pilot
power. So one evaluation probes one change on every pilot at once. To first order the optimum over
the data powers moves as a weighted sum of the users' utilities at those held powers.
"""

import dataclasses
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize

from lsfd_opt import inputs, progress
from lsfd_opt.decoding.algebra import TINY
from lsfd_opt.decoding.decoder import Decoder
from lsfd_opt.decoding.rules import decoding_rule
from lsfd_opt.decoding.solution import Solution
from lsfd_opt.errors import InputError
from lsfd_opt.inputs import Array
from lsfd_opt.moments.closed_form import closed_form
from lsfd_opt.moments.moments import Moments
from lsfd_opt.network.assignment import pilots_in_order
from lsfd_opt.network.network import Network, check_network
from lsfd_opt.solvers import max_min, proportional, sum_se
from lsfd_opt.solvers.loop import servable
from lsfd_opt.solvers.objectives import OBJECTIVES
from lsfd_opt.solvers.uplink.ascent import ascend

PILOT_OBJECTIVES = ("max-min", "sum-se", "proportional-fair")
_LEAST_SHARE = 1e-5  # Of a pilot's limit. A user who is off keeps this, and so can come back.
_ROUNDS, _PASSES, _SWAPS, _POWER_STEPS = 3, 4, 2, 40
_STEP, _WORTHWHILE = 1e-5, 1e-4


class _State(NamedTuple):
    """A network with its best data powers. `utility` gives each user's part from SINRs [user]."""

    network: Network
    power: Array
    value: float
    utility: Callable[[Array], Array]


def optimize_pilots(
    network: Network,
    *,
    objective: str = "max-min",
    power: bool = True,
    assignment: bool = True,
    estimator: str = "mmse",
    decoding: str = "lsfd",
) -> tuple[Network, Solution]:
    """A network with better pilots, and the uplink Solution on its closed-form moments.

    The result is never worse than the start, and is no proven optimum. Users of one cell keep
    different pilots; the pilot length and any cell-free clusters stay. `history` holds the
    objective at the start and after each stage.

    Args:
        objective: "max-min", "sum-se" or "proportional-fair".
        power: choose the pilot powers. Those of `network` are their limits.
        assignment: choose who has which pilot.
        decoding: "lsfd", "single-layer" or "equal-weights".
    """
    check_network(network)
    row = OBJECTIVES[inputs.choice("objective", objective, PILOT_OBJECTIVES)]
    search = _Search(
        network, objective, estimator, inputs.choice("decoding", decoding, row.decodings)
    )
    stages = [search.assign] * inputs.flag("assignment", assignment) + [search.tune] * inputs.flag(
        "power", power
    )
    if not stages:
        raise InputError("power and assignment are both false. Choose at least one.")
    first = row.solve(search.moments(network), decoding=decoding)
    state = search.solve(network, first.power_mw)
    history = [state.value]
    with progress.bar(
        "Optimising pilots", None, bar_format="{desc}: {n} trials in {elapsed}"
    ) as search.bar:
        for _ in range(_ROUNDS if len(stages) > 1 else 1):
            for stage in stages:
                state = stage(state)
                history.append(state.value)
            if history[-1] - history[-1 - len(stages)] <= _WORTHWHILE * abs(history[-1]):
                break
    warm = {"start_mw": state.power} if objective == "sum-se" else {}
    results = [
        (network, first),
        (state.network, row.solve(search.moments(state.network), decoding=decoding, **warm)),
    ]
    best, solution = max(results, key=lambda pair: pair[1].history[-1])
    history[-1] = solution.history[-1]
    return best, dataclasses.replace(
        solution, history=np.array(history), optimum="none", bracket=None, residual=None
    )


class _Search:
    def __init__(self, network: Network, objective: str, estimator: str, decoding: str) -> None:
        self._objective, self._estimator, self._decoding = objective, estimator, decoding
        self._limit = network.pilot_power_mw
        spare = np.setdiff1d(np.arange(2 * network.pilots), network.pilot)
        self._pilots = np.sort(np.r_[np.unique(network.pilot), spare][: network.pilots])
        self._served = servable(self._decoder(network))
        self.bar: Any = None

    def moments(self, network: Network) -> Moments:
        return closed_form(network, estimator=self._estimator)

    def _decoder(self, network: Network) -> Decoder:
        moments = self.moments(network)
        return Decoder([moments], decoding_rule(moments, self._decoding))

    def solve(self, network: Network, start: Array) -> _State:
        """The best data powers, for the users who could be served at the start."""
        decoder, on = self._decoder(network), 1.0 * self._served
        if self._objective == "max-min":
            final: Any = max_min.run_max_min(decoder, on).final
            weight = _multipliers(decoder, final.power, self._served[:, 0])
            return _State(
                network, final.power[:, 0], final.objective[0], lambda x: weight * np.log(x + TINY)
            )
        utility = sum_se.se_utility if self._objective == "sum-se" else proportional.log_se_utility
        final = ascend(decoder, utility, on, start[:, None], sum_se.ITERATIONS, 1e-7).final
        return _State(
            network, final.power[:, 0], final.objective[0], lambda x: utility(decoder, x)[0]
        )

    def _by_pilot(self, state: _State, network: Network) -> Array:
        """The utility [pilot] of each pilot's users in a changed network, at the held powers."""
        self.bar.update()
        sinr = self._decoder(network).at(state.power[:, None]).sinr[:, 0]
        return np.bincount(
            np.searchsorted(self._pilots, network.pilot), state.utility(sinr), len(self._pilots)
        )

    def assign(self, state: _State) -> _State:
        """Cell by cell, keep the first proposal that raises the true optimum."""
        network, count = state.network, len(self._pilots)
        cells = [np.flatnonzero(network.cell == home) for home in np.unique(network.cell)]
        groups = [users[i : i + count] for users in cells for i in range(0, len(users), count)]
        quiet = 0
        for users in groups * _PASSES if count > 1 else ():
            quiet += 1
            for pilot in self._proposals(state, users):
                trial = self.solve(state.network.replace(pilot=pilot), state.power)
                if trial.value > state.value + 1e-9 * abs(state.value):
                    state, quiet = trial, 0
                    break
            if quiet >= len(groups):
                break
        return state

    def _proposals(self, state: _State, users: Array) -> Iterator[Array]:
        """The best assignment by a table of user-to-pilot values, and then its best swaps."""
        network, count = state.network, len(self._pilots)
        slots = np.arange(count)  # Slots past the users stand for leaving a pilot alone.

        def placed(columns: Array) -> Array:
            pilot = network.pilot.copy()
            pilot[users] = self._pilots[columns[: len(users)]]
            return pilot

        table = np.zeros((count, count))
        for columns in (np.roll(slots, shift) for shift in slots):
            table[slots, columns] = self._by_pilot(state, network.replace(pilot=placed(columns)))[
                columns
            ]
        now = np.searchsorted(self._pilots, network.pilot[users])
        # This moves many users at once, which a few swaps cannot do in a large cell.
        tries = [optimize.linear_sum_assignment(table, maximize=True)[1]]
        if len(set(now)) == len(now):
            now = np.r_[now, np.setdiff1d(slots, now)]
            pairs = [(a, b) for a in range(len(users)) for b in range(a + 1, count)]
            swaps = [
                np.where(slots == a, now[b], np.where(slots == b, now[a], now)) for a, b in pairs
            ]
            tries += sorted(swaps, key=lambda columns: -table[slots, columns].sum())[:_SWAPS]
        for pilot in {x.tobytes(): x for x in map(placed, tries)}.values():
            if not np.array_equal(pilot, network.pilot):
                yield pilot

    def tune(self, state: _State) -> _State:
        """L-BFGS-B on the log pilot powers, keeping the best point seen."""
        pilot = np.searchsorted(self._pilots, state.network.pilot)
        rank = pilots_in_order(pilot)  # Each user's place among those on its pilot.
        best, scale = (
            state,
            0.01 * (abs(state.value) if self._objective != "proportional-fair" else len(pilot))
            or 1,
        )

        def at(log_share: Array) -> Network:
            return state.network.replace(pilot_power_mw=self._limit * np.exp(log_share))

        def loss(log_share: Array) -> tuple[float, Array]:
            nonlocal best
            now = self.solve(at(log_share), best.power)
            best = now if now.value > best.value else best
            base, gradient = self._by_pilot(now, now.network), np.zeros(len(pilot))
            for probed in (rank == r for r in range(rank.max() + 1)):
                change = base - self._by_pilot(now, at(log_share - _STEP * probed))
                gradient[probed] = change[pilot[probed]] / _STEP
            return (state.value - now.value) / scale, -gradient / scale

        share = np.divide(
            state.network.pilot_power_mw, self._limit, np.ones(len(pilot)), where=self._limit > 0
        )
        options = {"maxfun": _POWER_STEPS, "ftol": 1e-5, "maxls": 8}
        bounds = optimize.Bounds(np.log(_LEAST_SHARE), 0)
        optimize.minimize(
            loss, np.log(share), jac=True, method="L-BFGS-B", bounds=bounds, options=options
        )
        return best


def _multipliers(decoder: Decoder, power: Array, on: Array) -> Array:
    """How the max-min SE moves with each user's log SINR [user].

    Their weighted sum is stationary in every log power but the one at its limit.
    """
    point, weight = decoder.at(power), np.zeros(len(on))
    if on.any():
        shares = (decoder.coupling(point.receiver).matrix[0] * power.T / point.interference)[
            np.ix_(on, on)
        ]
        tight, sinr = (power[on] / decoder.limit[on]).argmax(), point.sinr[on, 0]
        found = np.linalg.solve(np.eye(len(sinr)) - shares.T, np.arange(len(sinr)) == tight)
        weight[on] = found / (found @ ((1 + sinr) / sinr)) * decoder.prelog / np.log(2)
    return weight
