"""Pilot assignment and serving clusters."""

import numpy as np

from lsfd_opt import inputs
from lsfd_opt.errors import InputError
from lsfd_opt.inputs import Array

# Loose enough for sequences that were typed with four decimals.
_SEQUENCE_TOLERANCE = 1e-3


def strongest_station(gain: Array, serving: Array | None) -> Array:
    """Each user's strongest station [user], among those that serve it if a mask is given."""
    if serving is not None:
        gain = np.where(serving, gain, -np.inf)
    return np.asarray(gain.argmax(axis=0))


def pilots_in_order(cell: Array) -> Array:
    """The paper's assignment [user]: the k-th user of each cell takes pilot k."""
    pilot = np.zeros(len(cell), int)
    for home in np.unique(cell):
        members = np.flatnonzero(cell == home)
        pilot[members] = np.arange(len(members))
    return pilot


def greedy_pilots(gain: Array, cell: Array, pilots: int) -> Array:
    """Give each user in turn an unused pilot, or else the one that its home station hears least."""
    pilot = np.zeros(len(cell), int)
    # [bs, pilot]: the summed gain of the users who have that pilot so far.
    contamination = np.zeros((len(gain), pilots))
    for user, home in enumerate(cell):
        pilot[user] = user if user < pilots else contamination[home].argmin()
        contamination[:, pilot[user]] += gain[:, user]
    return pilot


def serving_mask(rule: str, gain: Array, cell: Array, pilot: Array) -> Array:
    """[bs, user]. Unless "all", a station serves its home users and each pilot's strongest."""
    if rule == "all":
        return np.ones(gain.shape, bool)
    stations, users = gain.shape
    serving = np.zeros((stations, users), bool)
    serving[cell, np.arange(users)] = True
    for number in np.unique(pilot):
        sharers = np.flatnonzero(pilot == number)
        strongest_sharer = sharers[gain[:, sharers].argmax(axis=1)]  # [bs]
        serving[np.arange(stations), strongest_sharer] = True
    return serving


def pilots_from_sequences(name: str, sequences: Array) -> Array:
    """Pilot numbers [user] for sequences [user, symbol] that are pairwise equal or orthogonal."""
    norm = np.linalg.norm(sequences, axis=1)
    inputs.reject(f"The length of {name}, for user ", norm, norm == 0, "Give it a sequence")
    unit = sequences / norm[:, None]
    # |phi_a^H phi_b| / (||phi_a|| ||phi_b||) is 1 for equal sequences and 0 for orthogonal ones.
    overlap = abs(unit.conj() @ unit.T)
    _check_equal_or_orthogonal(name, overlap)
    if norm.max() > norm.min() * (1 + _SEQUENCE_TOLERANCE):
        raise InputError(
            f"The sequences in {name} differ in norm. Normalise them, and give the differences "
            "as pilot_power_mw."
        )
    same_sequence = overlap > 0.5  # Every overlap is now near 0 or near 1.
    first_sharer = same_sequence.argmax(axis=1)
    _, pilot = np.unique(first_sharer, return_inverse=True)
    return pilot


def _check_equal_or_orthogonal(name: str, overlap: Array) -> None:
    partial = np.minimum(overlap, 1 - overlap) > _SEQUENCE_TOLERANCE
    if partial.any():
        first, second = np.argwhere(partial)[0]
        raise InputError(
            f"In {name}, sequences {first + 1} and {second + 1} are neither equal nor orthogonal: "
            f"they overlap by {overlap[first, second]:.3g}. Check its axes; partly overlapping "
            "pilots are outside the model."
        )
