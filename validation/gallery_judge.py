"""What SLSQP can still gain near an answer of Model, on the same problem written in NumPy."""

import functools
import warnings
from types import SimpleNamespace

import numpy as np
from scipy import optimize

import lsfd_opt as lo
from lsfd_opt.decoding.decoder import Decoder
from lsfd_opt.decoding.rules import decoding_rule
from lsfd_opt.models.downlink_sums import DownlinkSums

NUMPY = SimpleNamespace(
    **{
        name: getattr(np, name)
        for name in ("sum", "multiply", "log", "log1p", "power", "sqrt", "exp")
    },
    geo_mean=lambda x: np.exp(np.log(x).mean()),
)
# A user who is off may rise to this SINR.
WAKING_SINR = 0.01


def largest_powers(solution):
    """Twice each user's power, and enough to wake one who is off."""
    wake = WAKING_SINR * min(solution.sinr.max(), 1) / np.maximum(solution.sinr, 1e-300)
    return solution.power_mw * (2 + wake)


class UplinkNeighbourhood:
    """The powers within a factor 2 of the answer, as shares x of the largest."""

    def __init__(self, moments, solution):
        self.decoder = Decoder([moments], decoding_rule(moments, "lsfd"))
        self.top = np.minimum(largest_powers(solution), moments.max_power_mw)
        self.start = solution.power_mw / self.top
        self.bounds = [(x / 2, 1) for x in self.start]

    def at(self, x):
        """The SEs, the powers in mW, and any pairs (high, low) that the limits ask for."""
        power = np.clip(x, 0, 1) * self.top
        return self.decoder.se(self.decoder.at(power[:, None]).sinr)[:, 0], power, []


class DownlinkNeighbourhood:
    """Each link's amplitude, in real and imaginary part, within a fifth of its user's largest."""

    def __init__(self, downlink, solution):
        self.prelog = downlink.moments.prelog
        self.limit = downlink.station_power_mw
        self.shape = solution.weights.shape
        self.links = links = DownlinkSums(downlink.moments, downlink.moments.output >= 0)
        self.signal = links.signal.toarray()
        self.coherent = links.coherent.toarray()
        self.variance = links.variance.T @ links.outputs.toarray()
        self.unit = np.sqrt(largest_powers(solution))[links.user]
        amplitude = solution.weights[links.bs, links.user] * links.norm / self.unit
        self.is_complex = np.iscomplexobj(self.signal)
        self.start = np.r_[amplitude.real, amplitude.imag] if self.is_complex else amplitude.real
        self.bounds = [(x - 0.2, x + 0.2) for x in self.start]

    def at(self, x):
        count = len(self.unit)
        amplitude = self.unit * (x[:count] + 1j * x[count:] if self.is_complex else x)
        leaks = abs(self.coherent @ amplitude.conj()) ** 2
        coherent = np.bincount(self.links.victim, leaks, minlength=self.shape[1])
        interference = coherent + self.variance @ abs(amplitude) ** 2 + 1
        sinr = abs(self.signal @ amplitude.conj()) ** 2 / interference
        power = np.zeros(self.shape)
        power[self.links.bs, self.links.user] = abs(amplitude) ** 2
        return self.prelog / np.log(2) * np.log1p(sinr), power, [(self.limit, power.sum(axis=1))]


def judge(problem, context, solutions, own):
    """The worst relative violation, and the most that SLSQP gains without making that worse."""
    near = [
        (DownlinkNeighbourhood if isinstance(system, lo.Downlink) else UplinkNeighbourhood)(
            system, x
        )
        for system, x in zip(context.systems, solutions, strict=True)
    ]
    ends = np.cumsum([len(part.start) for part in near])
    flat = np.concatenate([np.zeros(0), *map(np.ravel, own)])
    unit = np.maximum(abs(flat), 1e-3 * abs(flat).max(initial=0))
    start = np.concatenate([*(part.start for part in near), flat / unit])

    def terms(x):
        *of_models, of_variables = np.split(x, ends)
        rest = iter(of_variables * unit)
        found = [part.at(own_x) for part, own_x in zip(near, of_models, strict=True)]
        rates = [context.hz * se for se, _, _ in found]
        powers = [context.per_mw * power for _, power, _ in found]
        limits = [pair for _, _, pairs in found for pair in pairs]

        def variable(*shape):
            return np.array([next(rest) for _ in range(np.prod(shape, dtype=int))]).reshape(shape)

        objective, pairs = problem.of(NUMPY, rates, powers, variable, context)
        pairs = [*pairs, *limits] or [(1, 0)]
        sides = [np.broadcast_arrays(*map(np.ravel, pair)) for pair in pairs]
        return objective, *np.concatenate(sides, axis=1)

    first, high, low = terms(start)
    size = np.maximum(
        np.maximum(abs(high), abs(low)), np.where(low == 0, unit.max(initial=1e-300), 0)
    )
    scale = context.users if problem.logarithmic else abs(first)
    seen = {}

    def scaled(x):
        if x.tobytes() not in seen:
            objective, high, low = terms(x)
            seen[x.tobytes()] = (objective - first) / scale, (high - low) / size
        return seen[x.tobytes()]

    with warnings.catch_warnings(action="ignore"):
        optimize.minimize(
            lambda x: -scaled(x)[0],
            start,
            method="SLSQP",
            bounds=[x for part in near for x in part.bounds] + [(None, None)] * len(flat),
            constraints={"type": "ineq", "fun": lambda x: scaled(x)[1]},
            options={"maxiter": 30, "ftol": 1e-10},
        )
    violation = max(0, -scaled(start)[1].min())
    return violation, max(gain for gain, slack in seen.values() if slack.min() >= -violation - 1e-8)


def from_full_power(problem, context):
    """The best objective that SLSQP finds from full power, for one uplink variable [user]."""
    users, limit = context.users, context.system.max_power_mw
    decoder = Decoder([context.system], decoding_rule(context.system, "lsfd"))

    @functools.lru_cache(2 * users)
    def rate_at(power):
        return context.hz * decoder.se(decoder.at(np.array(power)[:, None]).sinr)[:, 0]

    def terms(x):
        power = np.clip(x[:users], 0, 1) * limit
        rate = rate_at(tuple(power))
        # A root has no slope at 0, so the variable is kept just above it.
        own = context.hz * np.maximum(x[users:], 1e-12)
        objective, pairs = problem.write(
            NUMPY, rate, context.per_mw * power, lambda _: own, context
        )
        return objective, np.concatenate([high - low for high, low in pairs]) / context.hz

    best = -np.inf

    def note(x):
        nonlocal best
        objective, slack = terms(x)
        if slack.min() >= -1e-6:
            best = max(best, objective)

    start = np.r_[np.ones(users), problem.at_full_power(context) / context.hz]
    note(start)
    with warnings.catch_warnings(action="ignore"):
        optimize.minimize(
            lambda x: -terms(x)[0],
            start,
            method="SLSQP",
            bounds=[(0, 1)] * users + [(0, None)] * users,
            constraints={"type": "ineq", "fun": lambda x: terms(x)[1]},
            callback=note,
            options={"maxiter": 200},
        )
    return best
