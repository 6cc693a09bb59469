"""Second-layer clusters, packed into rectangular blocks.

Users who interfere coherently, usually those on one pilot, are *sharers*. Those who also combine
the same outputs are the *members* of a *group*, which needs one linear solve. Groups of like size
share a *block*, so padding never more than doubles an axis.
"""

from typing import NamedTuple

import numpy as np

from lsfd_opt.decoding.algebra import Scatter
from lsfd_opt.inputs import Array


class GroupSets(NamedTuple):
    """Index sets of some groups. Padding points at index 0 and is False in `present`."""

    members: Array  # [group, member]: the users decoded.
    stations: Array  # [group, output]
    outputs: Array  # [group, output]
    sharers: Array  # [group, sharer]: the members and all who interfere coherently with them.
    present: Array  # [group, output, sharer]
    own: Array  # [group, member]: each member's place among the sharers.

    @property
    def own_entries(self) -> tuple[Array, Array, Array]:
        """Index of each member's own entry in a [group, member, sharer] array."""
        groups, members = self.own.shape
        return np.arange(groups)[:, None], np.arange(members), self.own


class _Group(NamedTuple):
    members: list[int]
    stations: Array
    sharers: Array


class Clusters:
    """The blocks for `taken` [bs, user], an output or -1, and the sums back from them.

    With `alone`, each user is a group of its own.
    """

    def __init__(self, taken: Array, pilot: Array, outputs: int, *, alone: bool = False) -> None:
        by_size: dict[tuple[int, int, int], list[_Group]] = {}
        for group in _groups(taken, pilot, alone):
            size = len(group.members), _octave(len(group.stations)), _octave(len(group.sharers))
            by_size.setdefault(size, []).append(group)
        self.blocks = [_block(taken, alike) for alike in by_size.values()]
        self.stations, self.users = taken.shape
        self.from_members = Scatter([block.members for block in self.blocks], self.users)
        self.from_sharers = Scatter([block.sharers for block in self.blocks], self.users)
        self.from_outputs = Scatter([block.outputs for block in self.blocks], outputs)

    def pack(self, values: Array) -> list[Array]:
        """[bs, user, lane] to blocks of [group, output, member, lane]."""
        return [
            values[block.stations[:, :, None], block.members[:, None]]
            * block.present[:, :, :1, None]
            for block in self.blocks
        ]

    def unpack(self, blocks: list[Array]) -> Array:
        """The inverse of `pack`."""
        values = np.zeros((self.stations, self.users, blocks[0].shape[-1]), blocks[0].dtype)
        for block, packed in zip(self.blocks, blocks, strict=True):
            group, output = np.nonzero(block.present[:, :, 0])
            stations = block.stations[group, output, None]
            values[stations, block.members[group]] = packed[group, output]
        return values


def _groups(taken: Array, pilot: Array, alone: bool) -> list[_Group]:
    members_of: dict[tuple[int, int | bytes], list[int]] = {}
    for user, outputs in enumerate(taken.T):
        members_of.setdefault((pilot[user], user if alone else outputs.tobytes()), []).append(user)
    sharers_of = {sequence: np.flatnonzero(pilot == sequence) for sequence in set(pilot.tolist())}
    return [
        _Group(members, np.flatnonzero(taken[:, members[0]] >= 0), sharers_of[sequence])
        for (sequence, _), members in members_of.items()
    ]


def _octave(count: int) -> int:
    """The k with 2^(k - 1) < count <= 2^k."""
    return max(count - 1, 0).bit_length()


def _block(taken: Array, groups: list[_Group]) -> GroupSets:
    members = np.array([group.members for group in groups])
    stations, has_output = _pad([group.stations for group in groups])
    sharers, has_sharer = _pad([group.sharers for group in groups])
    return GroupSets(
        members=members,
        stations=stations,
        outputs=np.where(has_output, taken[stations, members[:, :1]], 0),
        sharers=sharers,
        present=has_output[:, :, None] & has_sharer[:, None, :],
        own=np.array([np.searchsorted(group.sharers, group.members) for group in groups]),
    )


def _pad(rows: list[Array]) -> tuple[Array, Array]:
    """The rows with zeros added to one length, and which entries are their own."""
    lengths = np.array([len(row) for row in rows])
    present = np.arange(max(lengths.max(), 1)) < lengths[:, None]
    padded = np.zeros(present.shape, int)
    padded[present] = np.concatenate(rows)
    return padded, present
