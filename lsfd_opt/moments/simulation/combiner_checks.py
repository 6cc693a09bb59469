"""Checks that a combiner exists on a network, and that Theorem 1 holds for it."""

import copy
import dataclasses
import functools

import numpy as np

from lsfd_opt import inputs
from lsfd_opt.errors import InputError
from lsfd_opt.inputs import Array
from lsfd_opt.moments.combiners import COMBINERS, Combiner, LocalEstimates
from lsfd_opt.network.network import Network

# Relative to |v|: far above rounding, and far below the effect of a wrong formula.
_PHASE_RULE_TOLERANCE = 1e-3


def checked_function(combiner: str | Combiner) -> Combiner:
    """The function of a local combiner, with errors that name the cause when it fails."""
    if callable(combiner):
        return functools.partial(_custom, combiner)
    return functools.partial(_built_in, combiner)


def _built_in(name: str, local: LocalEstimates) -> Array:
    try:
        return COMBINERS[name](local)
    except np.linalg.LinAlgError:
        raise InputError(
            f"Station {local.bs} has dependent estimates, so {name} is undefined. Use 'rzf'."
        ) from None


def _custom(combiner: Combiner, local: LocalEstimates) -> Array:
    name = "The combiner's result"
    # The user's function may change its argument, whose arrays the simulation goes on to use.
    result = inputs.finite(name, combiner(copy.deepcopy(local)), allow_complex=True)
    return inputs.shaped(name, result, local.estimates.shape, "[sample, antenna, served user]")


def check_phase_rule(combiner: Combiner, local: LocalEstimates, pilot: Array) -> None:
    """Theorem 1 needs E{v^H h} = 0 across pilots, which holds if v ignores their phases.

    So if each pilot's estimates are multiplied by a phase, v must be multiplied by its own pilot's.
    """
    phase = np.exp(1j * (1.0 + pilot))  # Whole radians differ from each other, and from 0.
    turned = dataclasses.replace(
        local,
        estimates=local.estimates * phase[local.users],
        all_estimates=local.all_estimates * phase,
    )
    after = combiner(turned)
    before = combiner(local)
    deviation = np.linalg.norm(after - before * phase[local.users], axis=1)
    if (deviation > _PHASE_RULE_TOLERANCE * np.linalg.norm(before, axis=1)).any():
        raise InputError(
            "If the estimates on a user's pilot are multiplied by a phase, its combiner must be "
            "multiplied by that phase too, and phases on other pilots must not change it. Theorem "
            "1 assumes that, and your combiner does not do it. Check it for a missing conjugate, "
            "a swapped axis or a random term."
        )


def check_zero_forcing(network: Network) -> None:
    """Each station needs more antennas than served users, and these on different pilots."""
    for bs in range(network.stations):
        pilots = network.pilot[network.topology.served_by(bs)]
        if len(pilots) >= network.antennas:
            raise InputError(
                f"zf needs more antennas than served users, but station {bs} has "
                f"{network.antennas} for {len(pilots)}. Use 'rzf'."
            )
        if len(np.unique(pilots)) < len(pilots):
            raise InputError(
                f"zf cannot separate two users on one pilot at station {bs}. Use 'rzf'."
            )
