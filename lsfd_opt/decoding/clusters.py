"""Second-layer clusters, packed into rectangular blocks.

Users who interfere coherently, usually those on one pilot, are sharers. Those who also combine the
same outputs form a group, which needs one linear solve.
Groups of like size share a block, so padding never more than doubles an axis.
"""

from typing import NamedTuple

import numpy as np

from lsfd_opt.decoding.algebra import Scatter
from lsfd_opt.inputs import Array


class Block(NamedTuple):
    """Index sets of some groups. Padding points at index 0 and is False in `real`."""

    members: Array  # [group, member]: the users decoded.
    stations: Array  # [group, output]
    outputs: Array  # [group, output]
    sharers: Array  # [group, sharer]: the members and all who interfere coherently with them.
    real: Array  # [group, output, sharer]
    own: Array  # [group, member]: each member's place among the sharers.

    @property
    def own_entries(self) -> tuple[Array, Array, Array]:
        """Index of each member's own entry in a [group, member, sharer] array."""
        groups, members = self.own.shape
        return np.arange(groups)[:, None], np.arange(members), self.own


class Clusters:
    """The blocks for `taken` [bs, user], an output or -1, and the sums back from them."""

    def __init__(self, taken: Array, pilot: Array, outputs: int) -> None:
        groups: dict[tuple[int, bytes], list[int]] = {}
        for user, column in enumerate(taken.T):
            groups.setdefault((pilot[user], column.tobytes()), []).append(user)
        sharers = {sequence: np.flatnonzero(pilot == sequence) for sequence in set(pilot.tolist())}
        sizes: dict[tuple[int, int, int], list[tuple[list[int], Array, Array]]] = {}
        for (sequence, _), members in groups.items():
            stations = np.flatnonzero(taken[:, members[0]] >= 0)
            key = len(members), _octave(len(stations)), _octave(len(sharers[sequence]))
            sizes.setdefault(key, []).append((members, stations, sharers[sequence]))
        self.blocks = [_pack(taken, alike) for alike in sizes.values()]
        self.stations, self.users = taken.shape
        self.from_members = Scatter([block.members for block in self.blocks], self.users)
        self.from_sharers = Scatter([block.sharers for block in self.blocks], self.users)
        self.from_outputs = Scatter([block.outputs for block in self.blocks], outputs)

    def pack(self, values: Array) -> list[Array]:
        """[bs, user, lane] to blocks of [group, output, member, lane]."""
        return [
            values[block.stations[:, :, None], block.members[:, None]] * block.real[:, :, :1, None]
            for block in self.blocks
        ]

    def unpack(self, blocks: list[Array]) -> Array:
        """The inverse of `pack`."""
        values = np.zeros((self.stations, self.users, blocks[0].shape[-1]), blocks[0].dtype)
        for block, packed in zip(self.blocks, blocks, strict=True):
            group, output = np.nonzero(block.real[:, :, 0])
            stations = block.stations[group, output, None]
            values[stations, block.members[group]] = packed[group, output]
        return values


def _octave(count: int) -> int:
    return max(count - 1, 0).bit_length()


def _pack(taken: Array, groups: list[tuple[list[int], Array, Array]]) -> Block:
    members = np.array([group[0] for group in groups])
    stations, has_output = _pad([group[1] for group in groups])
    sharers, has_sharer = _pad([group[2] for group in groups])
    return Block(
        members=members,
        stations=stations,
        outputs=taken[stations, members[:, :1]] * has_output,
        sharers=sharers,
        real=has_output[:, :, None] & has_sharer[:, None, :],
        own=np.array([np.searchsorted(group[2], group[0]) for group in groups]),
    )


def _pad(rows: list[Array]) -> tuple[Array, Array]:
    lengths = np.array([len(row) for row in rows])
    real = np.arange(max(lengths.max(), 1)) < lengths[:, None]
    padded = np.zeros(real.shape, int)
    padded[real] = np.concatenate(rows)
    return padded, real
