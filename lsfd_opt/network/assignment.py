"""Pilot assignment and serving clusters."""

import numpy as np

from lsfd_opt import inputs
from lsfd_opt.errors import InputError
from lsfd_opt.inputs import Array

# Loose enough for sequences that were typed with four decimals.
_OVERLAP = 1e-3


def strongest_station(gain: Array, serving: Array | None) -> Array:
    """Each user's strongest station [user], among those that serve it if a mask is given."""
    return np.asarray(np.where(True if serving is None else serving, gain, -1).argmax(axis=0))


def pilots_in_order(cell: Array) -> Array:
    """The paper's assignment [user]: the k-th user of each cell takes pilot k."""
    pilot = np.zeros(len(cell), int)
    for home in np.unique(cell):
        pilot[cell == home] = np.arange(np.count_nonzero(cell == home))
    return pilot


def greedy_pilots(gain: Array, cell: Array, pilots: int) -> Array:
    """Give each user in turn an unused pilot, or else the one that its home station hears least."""
    pilot = np.zeros(len(cell), int)
    heard = np.zeros((len(gain), pilots))
    for user, home in enumerate(cell):
        pilot[user] = user if user < pilots else heard[home].argmin()
        heard[:, pilot[user]] += gain[:, user]
    return pilot


def serving_mask(rule: str, gain: Array, cell: Array, pilot: Array) -> Array:
    """[bs, user]. Unless "all", a station serves its home users and each pilot's strongest."""
    if rule == "all":
        return np.ones(gain.shape, bool)
    serving = np.zeros(gain.shape, bool)
    serving[cell, np.arange(len(cell))] = True
    for sequence in np.unique(pilot):
        sharers = np.flatnonzero(pilot == sequence)
        serving[np.arange(len(gain)), sharers[gain[:, sharers].argmax(axis=1)]] = True
    return serving


def pilots_from_sequences(name: str, sequences: Array) -> Array:
    """Pilot numbers [user] for sequences [user, symbol] that are pairwise equal or orthogonal."""
    norm = np.linalg.norm(sequences, axis=1)
    inputs.reject(f"The length of {name}, for user ", norm, norm == 0, "Give it a sequence")
    unit = sequences / norm[:, None]
    overlap = abs(unit.conj() @ unit.T)
    if len(bad := np.argwhere(np.minimum(overlap, 1 - overlap) > _OVERLAP)):
        a, b = bad[0]
        raise InputError(
            f"In {name}, sequences {a + 1} and {b + 1} are neither equal nor orthogonal: they "
            f"overlap by {overlap[a, b]:.3g}. Check its axes; partly overlapping pilots are "
            "outside the model."
        )
    if norm.max() > norm.min() * (1 + _OVERLAP):
        raise InputError(
            f"The sequences in {name} differ in norm. Normalise them, and give the differences "
            "as pilot_power_mw."
        )
    return np.unique((overlap > 0.5).argmax(axis=1), return_inverse=True)[1]
