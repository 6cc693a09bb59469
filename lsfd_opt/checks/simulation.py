"""Moments against a direct simulation of pilots and data."""

import dataclasses
from collections.abc import Iterator

import numpy as np

from lsfd_opt.checks.compare import compare, has_output
from lsfd_opt.checks.direct import batches
from lsfd_opt.checks.direct.batches import BATCHES
from lsfd_opt.checks.direct.blocks import Blocks, draw_blocks
from lsfd_opt.checks.direct.combiners import COMBINERS
from lsfd_opt.checks.direct.station import gaussian, random_phases
from lsfd_opt.checks.report import Check, severity
from lsfd_opt.checks.sides import B, C, D, Links, Side, Terms, second_moment, side_of
from lsfd_opt.errors import InputError
from lsfd_opt.inputs import Array
from lsfd_opt.moments.combiners import TEAM
from lsfd_opt.moments.estimators import ESTIMATORS
from lsfd_opt.moments.moments import Moments
from lsfd_opt.network.network import Network
from lsfd_opt.network.topology import outputs_of

_SECOND_MOMENT = "second moment |b|^2 + c"
_OUTPUT_POWER = "output power with data"


def check_simulable(network: Network, moments: Moments) -> None:
    """Refuse moments that a simulation of this network cannot judge."""
    if moments.covariance is not None:
        raise InputError(
            "A network's stations fade independently, and these are correlated. Leave out network, "
            "and use compare_moments with Moments.from_simulation(draw, correlated=True)."
        )
    if moments.estimator not in ESTIMATORS or moments.combiner not in COMBINERS:
        raise InputError(
            f"cross_check cannot simulate {moments.estimator}/{moments.combiner}. Name a built-in "
            "estimator and combiner in Moments.from_arrays, or use compare_moments(moments, "
            "monte_carlo(network, combiner=...)), or with Moments.from_simulation."
        )
    if moments.combiner == TEAM and moments.build is None:
        raise InputError(
            "Team MMSE depends on its own samples, so cross_check cannot simulate it for a "
            "formula. Use compare_moments."
        )
    if moments.samples and not moments.replicates:
        raise InputError("Changed simulated moments have no standard errors. Check the originals.")
    if not _has_all_outputs(network, moments):
        raise InputError(
            "These moments have outputs that the network lacks. Pass their own network."
        )


def lends_outputs(moments: Moments) -> bool:
    """Whether a station may give a user the output that it made for another."""
    return not COMBINERS[moments.combiner].centralised and moments.combiner != TEAM


def _has_all_outputs(network: Network, moments: Moments) -> bool:
    offered = outputs_of(network.topology).taken >= 0
    if offered.shape != moments.output.shape:
        return False
    return COMBINERS[moments.combiner].centralised or bool(offered[has_output(moments)].all())


def check_simulation(
    network: Network, moments: Moments, samples: int, seed: int
) -> Iterator[Check]:
    """Compare each moment with its sample mean, in standard errors."""
    centralised = COMBINERS[moments.combiner].centralised
    bs, user = _distinct_outputs(moments)
    outputs = outputs_of(network.topology)
    made_for = user if not lends_outputs(moments) else outputs.user[outputs.taken[bs, user]]
    links = Links(bs, made_for, network.labels)

    sums = _batch_sums(network, moments, links, samples=samples, seed=seed)
    simulated = _simulated_side(sums, samples, centralised=centralised)
    claimed = _claimed_side(moments, moments.output[bs, user], network.max_power_mw)

    checks = {check.name: check for check in compare(claimed, simulated, links)}
    # c is reported with the second moment, from which the simulation finds it.
    checks[_SECOND_MOMENT] = max(checks[_SECOND_MOMENT], checks[C], key=severity)
    for name in (B, _SECOND_MOMENT, D, _OUTPUT_POWER):
        yield dataclasses.replace(checks[name], name=f"simulated {name}")


def _distinct_outputs(moments: Moments) -> tuple[Array, Array]:
    """For each output, its station and the first user who takes it, both [link]."""
    bs, user = np.nonzero(has_output(moments))
    _, first = np.unique(moments.output[bs, user], return_index=True)
    return bs[first], user[first]


def _batch_sums(
    network: Network, moments: Moments, links: Links, *, samples: int, seed: int
) -> Terms:
    """Each batch's sums of v^H h and |v^H h|^2 [batch, link, user], |v|^2 and |v^H y|^2."""
    rng = np.random.default_rng(seed)
    per_link = (BATCHES, len(links.bs))
    sums = {
        B: np.zeros((*per_link, network.users), complex),
        _SECOND_MOMENT: np.zeros((*per_link, network.users)),
        D: np.zeros(per_link),
        _OUTPUT_POWER: np.zeros(per_link),
    }
    for blocks in draw_blocks(network, moments, samples, rng):
        received = _received_data(blocks, network.max_power_mw, rng)
        # One product gives v^H h for each user, and v^H y in a last column.
        inputs = np.concatenate([blocks.channel, received], axis=3)
        combined = blocks.combiner.conj().swapaxes(2, 3) @ inputs
        energy = (abs(blocks.combiner) ** 2).sum(axis=(0, 2))
        if COMBINERS[moments.combiner].centralised:
            combined = combined.sum(axis=1)[:, links.user]
            energy = energy.sum(axis=0)[links.user]
        else:
            combined = combined[:, links.bs, links.user]
            energy = energy[links.bs, links.user]
        gain = combined[:, :, :-1]
        output = combined[:, :, -1]
        sums[B][blocks.batch] += gain.sum(axis=0)
        sums[_SECOND_MOMENT][blocks.batch] += (abs(gain) ** 2).sum(axis=0)
        sums[D][blocks.batch] += energy
        sums[_OUTPUT_POWER][blocks.batch] += (abs(output) ** 2).sum(axis=0)
    return sums


def _received_data(blocks: Blocks, power_mw: Array, rng: np.random.Generator) -> Array:
    """y = sum_n sqrt(p_n) h_n s_n + noise with |s_n| = 1, as [sample, bs, antenna, 1]."""
    samples, stations, antennas, users = blocks.channel.shape
    sent = np.sqrt(power_mw) * random_phases(rng, samples, 1, 1, users)
    noise = gaussian(rng, samples, stations, antennas, 1)
    return np.asarray((blocks.channel * sent).sum(axis=3, keepdims=True) + noise)


def _simulated_side(sums: Terms, samples: int, *, centralised: bool) -> Side:
    """The sample means, and the same without each batch."""
    batch_size = batches.batch_size(samples)
    means = {name: batches.mean(values, samples) for name, values in sums.items()}
    left_out = {name: batches.leave_one_out_means(values, samples) for name, values in sums.items()}
    replicates = []
    for batch in range(BATCHES):
        without_batch = {name: values[batch] for name, values in left_out.items()}
        replicates.append(_with_variance(without_batch, batch_size * (BATCHES - 1)))
    return Side(
        terms=_with_variance(means, batch_size * BATCHES),
        replicates=replicates,
        samples=samples,
        centralised=centralised,
    )


def _with_variance(means: Terms, count: int) -> Terms:
    """Add the unbiased c = (mean |v^H h|^2 - |b|^2) count / (count - 1)."""
    variance = np.maximum(means[_SECOND_MOMENT] - abs(means[B]) ** 2, 0)
    return means | {C: variance * count / (count - 1)}


def _claimed_side(moments: Moments, outputs: Array, power_mw: Array) -> Side:
    """The moments of `outputs` [link], with the two powers that the simulation measures."""
    side = side_of(moments, outputs)
    return side._replace(
        terms=_with_powers(side.terms, power_mw),
        replicates=[_with_powers(terms, power_mw) for terms in side.replicates],
    )


def _with_powers(terms: Terms, power_mw: Array) -> Terms:
    """Add E{|v^H h|^2} = |b|^2 + c, and E{|v^H y|^2} = (|b|^2 + c) . p + d."""
    second = second_moment(terms)
    return terms | {_SECOND_MOMENT: second, _OUTPUT_POWER: second @ power_mw + terms[D]}
