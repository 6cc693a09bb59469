"""Moments against a literal simulation of pilots and data."""

import dataclasses
from collections.abc import Iterator

import numpy as np

from lsfd_opt.checks import literal
from lsfd_opt.checks.compare import compare, has_output
from lsfd_opt.checks.report import Check, severity
from lsfd_opt.checks.sides import B, C, D, Links, Side, Terms, side_of
from lsfd_opt.errors import InputError
from lsfd_opt.inputs import Array
from lsfd_opt.moments.estimators import ESTIMATORS
from lsfd_opt.moments.moments import Moments
from lsfd_opt.network.network import Network
from lsfd_opt.network.topology import outputs_of

_SECOND, _DATA = "second moment |b|^2 + c", "output power with data"


def check_simulable(network: Network, moments: Moments) -> None:
    if moments.estimator not in ESTIMATORS or moments.combiner not in literal.COMBINERS:
        raise InputError(
            f"cross_check cannot simulate {moments.estimator}/{moments.combiner}. Name a built-in "
            "estimator and combiner in Moments.from_arrays, or use compare_moments(moments, "
            "monte_carlo(network, combiner=...))."
        )
    if moments.samples and not moments.replicates:
        raise InputError("Changed simulated moments have no standard errors. Check the originals.")
    offered, central = (
        outputs_of(network.topology).taken >= 0,
        literal.COMBINERS[moments.combiner][0],
    )
    if offered.shape != moments.output.shape or not (central or offered[has_output(moments)].all()):
        raise InputError(
            "These moments have outputs that the network lacks. Pass their own network."
        )


def built_for(network: Network, moments: Moments) -> Array:
    return network.max_power_mw if moments.built_for_mw is None else moments.built_for_mw


def check_simulation(
    network: Network, moments: Moments, samples: int, seed: int
) -> Iterator[Check]:
    """Compare each moment with its sample mean, in standard errors."""
    rng, power, outputs = (
        np.random.default_rng(seed),
        network.max_power_mw,
        outputs_of(network.topology),
    )
    bs, user = np.nonzero(has_output(moments))
    _, first = np.unique(moments.output[bs, user], return_index=True)  # Lent outputs repeat.
    bs, user = bs[first], user[first]
    central = literal.COMBINERS[moments.combiner][0]
    owner = user if central else outputs.user[outputs.taken[bs, user]]
    shape = literal.BATCHES, len(bs), network.users
    sums = {
        B: np.zeros(shape, complex),
        _SECOND: np.zeros(shape),
        D: np.zeros(shape[:2]),
        _DATA: np.zeros(shape[:2]),
    }
    draws = literal.blocks(
        network, moments.estimator, moments.combiner, built_for(network, moments), samples, rng
    )
    for batch, h, v in draws:
        symbols = np.sqrt(power) * np.exp(2j * np.pi * rng.random((len(h), 1, 1, network.users)))
        received = (h * symbols).sum(axis=3, keepdims=True) + literal.gaussian(rng, *h.shape[:3], 1)
        out = v.conj().swapaxes(2, 3) @ np.concatenate([h, received], axis=3)
        energy = (abs(v) ** 2).sum(axis=(0, 2))
        out = out.sum(axis=1)[:, owner] if central else out[:, bs, owner]
        sums[B][batch] += out[:, :, :-1].sum(axis=0)
        sums[_SECOND][batch] += (abs(out[:, :, :-1]) ** 2).sum(axis=0)
        sums[_DATA][batch] += (abs(out[:, :, -1]) ** 2).sum(axis=0)
        sums[D][batch] += energy.sum(axis=0)[owner] if central else energy[bs, owner]
    totals, each = {name: x.sum(axis=0) for name, x in sums.items()}, samples // literal.BATCHES

    def simulated(kept: Terms, count: int) -> Terms:
        means = {name: x / count for name, x in kept.items()}
        variance = np.maximum(means[_SECOND] - abs(means[B]) ** 2, 0)
        return means | {C: variance * count / (count - 1)}

    def claimed(terms: Terms) -> Terms:
        second = abs(terms[B]) ** 2 + terms[C]
        return terms | {_SECOND: second, _DATA: second @ power + terms[D]}

    rest = ({name: totals[name] - x[i] for name, x in sums.items()} for i in range(literal.BATCHES))
    theirs = Side(
        terms=simulated(totals, each * literal.BATCHES),
        replicates=[simulated(x, each * (literal.BATCHES - 1)) for x in rest],
        samples=samples,
        centralised=central,
    )
    mine = side_of(moments, moments.output[bs, user])
    mine = mine._replace(
        terms=claimed(mine.terms), replicates=[claimed(x) for x in mine.replicates]
    )
    links = Links(bs, owner, network.labels)
    found = {check.name: check for check in compare(mine, theirs, links)}
    found[_SECOND] = max(found[_SECOND], found[C], key=severity)
    for name in (B, _SECOND, D, _DATA):
        yield dataclasses.replace(found[name], name=f"simulated {name}")
