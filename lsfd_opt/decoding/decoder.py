"""The second layer on a batch of drops: the SINR of Theorem 2, and the weights of Corollary 2.

With the weights a on its outputs o, user n has

    SINR_n = p_n |a^H b_n|^2 / I_n,    I_n = sum_{j != n} p_j |a^H b_j|^2 + sum_o |a_o|^2 y_o.

I_n is its `interference`, noise included. The sum over j is coherent, and runs over the user's
pilot sharers. y_o = c_o . p + d_o is the output's `noncoherent` interference plus noise.

Correlated stations add p_j a^H Q_nj a, less the diagonal that y has, for every user j. So all users
then count as sharers, and that term is part of what each leaks.

Per-user arrays are [user, lane]. Each output is scaled so that its noise d is 1. In einsum, g is a
group, u a member, s an output, j a sharer and b a lane; `clusters.py` defines these.
"""

from __future__ import annotations

import copy
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from lsfd_opt.decoding import algebra
from lsfd_opt.decoding.algebra import TINY, squared
from lsfd_opt.decoding.clusters import Clusters, GroupSets
from lsfd_opt.decoding.nonnegative import nonnegative_weights
from lsfd_opt.decoding.rules import Rule
from lsfd_opt.decoding.weights import best_weights
from lsfd_opt.inputs import Array
from lsfd_opt.moments import correlation
from lsfd_opt.moments.moments import Moments

# An SINR target is cut off at e^300, so that products with it cannot overflow.
_LARGEST_LOG_SINR = 300


class Receiver(NamedTuple):
    """Weights a, and what each user receives through them. Lists hold an array for each block."""

    weights: list[Array]  # [group, output, member, lane]
    squared_weights: list[Array]  # |a|^2, the same shape.
    leak: list[Array]  # |a^H b_j|^2 for the other sharers j, [group, member, sharer, lane]
    gain: Array  # a^H b_n, [user, lane]


class Coupling(NamedTuple):
    """The interference through fixed weights: I = matrix [lane, user, user] @ p + noise."""

    matrix: Array
    noise: Array


class Reception(NamedTuple):
    """The receiver that the rule gives for some powers, and its result [user, lane]."""

    receiver: Receiver
    interference: Array
    sinr: Array


class Decoder:
    """One decoding rule on drops that share their index sets, or on one drop for all lanes.

    Attributes:
        limit: the users' largest powers [user, drop], in mW.
        scale: the factor [output, drop] on each output, by default 1 / sqrt(d).
    """

    def __init__(self, drops: Sequence[Moments], rule: Rule, scale: Array | None = None) -> None:
        first = drops[0]
        self.rule = rule
        self.prelog = first.prelog
        self.limit = np.stack([drop.max_power_mw for drop in drops], axis=1)
        taken = np.where(rule.mask, first.output, -1)
        self._covariance = first.covariance  # Only a network's own moments come in batches.
        is_correlated = self._covariance is not None
        groups = np.zeros(first.users, int) if is_correlated else _common_groups(drops)
        self.clusters = Clusters(taken, groups, len(first.noise), alone=is_correlated)

        noise = np.stack([drop.noise for drop in drops]).T
        self.scale = 1 / np.sqrt(np.where(noise > 0, noise, 1)) if scale is None else scale
        # An output with v = 0 gets a noise of 1 to keep solves regular, and always the weight 0.
        self._noise = np.where(noise > 0, noise * self.scale**2, 1)
        self._unscale = (noise > 0) / self.scale
        self._variance = np.stack([drop.variance for drop in drops])
        self._variance *= self.scale.T[:, :, None] ** 2

        blocks = self.clusters.blocks
        self._means = [self._block_means(drops, block) for block in blocks]
        self._own_means = [
            np.take_along_axis(mean, block.own[:, None, :, None], axis=2)
            for block, mean in zip(blocks, self._means, strict=True)
        ]
        self._own_entries = [block.own_entries for block in blocks]

        # Approximate weights are the best ones for the covariances' diagonals.
        self._on_diagonals: Decoder | None = None
        if rule.kind == "approximate":
            diagonals = [drop.diagonal for drop in drops]
            self._on_diagonals = Decoder(diagonals, Rule(rule.mask, "best"), self.scale)

        self._fixed_receiver: Receiver | None = None
        self._fixed_coupling: Coupling | None = None
        if rule.weights is not None:
            self._fixed_receiver = self.through(rule.weights[:, :, None])
            self._fixed_coupling = self.coupling(self._fixed_receiver)

    def at(self, power: Array, noncoherent: Array | None = None) -> Reception:
        """Apply the rule at these powers."""
        if noncoherent is None:
            noncoherent = self.noncoherent(power)
        return self._reception(self.receiver(power, noncoherent), power, noncoherent)

    def nonnegative_at(self, power: Array, noncoherent: Array, phase: Array) -> Reception:
        """Apply the best weights a >= 0 for a signal a . b of this phase [user, lane or 1]."""
        cross = self._cross(power)
        weights = [
            nonnegative_weights(
                mean=self._means[i],
                own=self._own_means[i] * phase.take(block.members, 0).conj()[:, None],
                place=block.own,
                power=power.take(block.sharers, 0),
                noncoherent=noncoherent.take(block.outputs, 0),
                cross=cross[i],
            )
            for i, block in enumerate(self.clusters.blocks)
        ]
        return self._reception(self._receiver_of(weights), power, noncoherent)

    def _reception(self, receiver: Receiver, power: Array, noncoherent: Array) -> Reception:
        interference = self.interference(receiver, power, noncoherent)
        return Reception(receiver, interference, power * squared(receiver.gain) / interference)

    def se(self, sinr: Array) -> Array:
        """prelog x log2(1 + SINR), in bit/s/Hz."""
        return np.asarray(self.prelog / np.log(2) * np.log1p(sinr))

    def sinr_for(self, se: Array) -> Array:
        """The inverse of `se`."""
        return np.asarray(np.expm1(np.minimum(se * (np.log(2) / self.prelog), _LARGEST_LOG_SINR)))

    def noncoherent(self, power: Array) -> Array:
        """y = c . p + d as [output, lane]. Fixed weights have their coupling, and get no rows."""
        if self._fixed_receiver is not None:
            return power[:0]
        return np.asarray(self.noncoherent_without_noise(power) + self._noise)

    def noncoherent_without_noise(self, power: Array) -> Array:
        """c . p as [output, lane]."""
        return algebra.apply(self._variance, power)

    def receiver(self, power: Array, noncoherent: Array) -> Receiver:
        """The rule's weights at these powers. The best are C~^-1 b, own signal counted in C~."""
        if self._fixed_receiver is not None:
            return self._fixed_receiver
        if self._on_diagonals is not None:
            return self._receiver_of(self._on_diagonals._corollary_2(power))
        return self._receiver_of(self._best_weights(power, noncoherent))

    def through(self, weights: Array) -> Receiver:
        """The receiver for given weights [bs, user, lane or 1] on unscaled outputs."""
        pairs = zip(self.clusters.blocks, self.clusters.pack(weights), strict=True)
        scaled = [a * self._unscale[block.outputs][:, :, None] for block, a in pairs]
        return self._receiver_of(scaled)

    def weights(self, receiver: Receiver) -> Array:
        """The inverse of `through`."""
        pairs = zip(self.clusters.blocks, receiver.weights, strict=True)
        unscaled = [a * self.scale[block.outputs][:, :, None] for block, a in pairs]
        return self.clusters.unpack(unscaled)

    def interference(self, receiver: Receiver, power: Array, noncoherent: Array) -> Array:
        """I_n, summed from positive terms so that nothing cancels."""
        if self._fixed_coupling is not None:
            matrix, noise = self._fixed_coupling
            return np.asarray(algebra.apply(matrix, power) + noise)
        parts = []
        for i, block in enumerate(self.clusters.blocks):
            sharer_power = power.take(block.sharers, 0)
            at_outputs = noncoherent.take(block.outputs, 0)
            coherent = np.einsum("gujb,gjb->gub", receiver.leak[i], sharer_power)
            rest = np.einsum("gsub,gsb->gub", receiver.squared_weights[i], at_outputs)
            parts.append(coherent + rest)
        return self.clusters.from_members(parts) + TINY

    def interference_gradient(self, receiver: Receiver, cost: Array) -> Array:
        """The gradient in the powers of sum_n cost_n I_n, with the weights held."""
        if self._fixed_coupling is not None:
            return algebra.apply(self._fixed_coupling.matrix.swapaxes(1, 2), cost)
        by_sharer = []
        by_output = []
        for i, block in enumerate(self.clusters.blocks):
            member_cost = cost.take(block.members, 0)
            by_sharer.append(np.einsum("gujb,gub->gjb", receiver.leak[i], member_cost))
            by_output.append(np.einsum("gsub,gub->gsb", receiver.squared_weights[i], member_cost))
        output_cost = self.clusters.from_outputs(by_output)
        noncoherent = algebra.apply(self._variance.swapaxes(1, 2), output_cost)
        return np.asarray(self.clusters.from_sharers(by_sharer) + noncoherent)

    def coupling(self, receiver: Receiver) -> Coupling:
        """I through these weights as an explicit affine map.

        matrix[n, j] = |a_n^H b_j|^2 [j != n] + sum_o |a_on|^2 c_oj, and noise_n = sum_o |a_on|^2
        d_o.
        """
        if self._fixed_coupling is not None:
            return self._fixed_coupling
        users, lanes = receiver.gain.shape
        squared_weights = self._sparse_squared_weights(receiver)
        matrix = (squared_weights @ self._variance.reshape(-1, users)).reshape(lanes, users, users)
        for block, leak in zip(self.clusters.blocks, receiver.leak, strict=True):
            decoded = block.members[:, :, None, None]
            sharer = block.sharers[:, None, :, None]
            np.add.at(matrix, (np.arange(lanes), decoded, sharer), leak)
        noise = (squared_weights @ self._noise.T.ravel()).reshape(lanes, users).T
        return Coupling(matrix, np.ascontiguousarray(noise) + TINY)

    @property
    def work(self) -> int:
        """Roughly the multiplications in one evaluation of one lane."""
        if self._fixed_coupling is not None:
            return int(self._fixed_coupling.matrix[0].size)
        work = self._variance[0].size
        if self._covariance is not None:
            work += 2 * self._covariance.size
        for mean, own in zip(self._means, self._own_means, strict=True):
            system_size = min(mean.shape[1:3])
            members = own.shape[2]
            work += mean[..., 0].size * (system_size + members)
        return int(work)

    def take(self, lanes: Array) -> Decoder:
        """The decoder for some of the lanes."""
        if self.limit.shape[1] == 1:
            return self
        part = copy.copy(self)
        part.limit = self.limit.take(lanes, -1)
        part.scale = self.scale.take(lanes, -1)
        part._noise = self._noise.take(lanes, -1)
        part._unscale = self._unscale.take(lanes, -1)
        part._variance = self._variance[lanes]
        part._means = _take(self._means, lanes)
        part._own_means = _take(self._own_means, lanes)
        if self._on_diagonals is not None:
            part._on_diagonals = self._on_diagonals.take(lanes)
        if self._fixed_receiver is not None and self._fixed_coupling is not None:
            part._fixed_receiver = Receiver(
                weights=_take(self._fixed_receiver.weights, lanes),
                squared_weights=_take(self._fixed_receiver.squared_weights, lanes),
                leak=_take(self._fixed_receiver.leak, lanes),
                gain=self._fixed_receiver.gain.take(lanes, -1),
            )
            matrix, noise = self._fixed_coupling
            part._fixed_coupling = Coupling(matrix[lanes], noise.take(lanes, -1))
        return part

    def _block_means(self, drops: Sequence[Moments], block: GroupSets) -> Array:
        """B of the scaled outputs, as [group, output, sharer, drop]."""
        index = block.outputs[:, :, None], block.sharers[:, None, :]
        mean = np.stack([drop.mean_gain[index] for drop in drops], axis=-1)
        return np.asarray(mean * block.present[..., None] * self.scale[block.outputs][:, :, None])

    def _best_weights(self, power: Array, noncoherent: Array) -> list[Array]:
        cross = self._cross(power)
        return [
            best_weights(
                mean=self._means[i],
                own=self._own_means[i],
                place=block.own,
                power=power.take(block.sharers, 0),
                noncoherent=noncoherent.take(block.outputs, 0),
                cross=cross[i],
            )
            for i, block in enumerate(self.clusters.blocks)
        ]

    def _cross(self, power: Array) -> list[Array | None]:
        """Each block's X of `weights.py`, on the scaled outputs."""
        if self._covariance is None:
            return [None] * len(self.clusters.blocks)
        whole = correlation.off_diagonal(self._covariance, power)
        result: list[Array | None] = []
        for block in self.clusters.blocks:
            scale = self.scale[block.outputs] * block.present[:, :, :1]
            x = whole[
                block.members[:, :, None], block.stations[:, :, None], block.stations[:, None]
            ]
            result.append(x * (scale[:, :, None] * scale[:, None]))
        return result

    def _corollary_2(self, power: Array) -> list[Array]:
        """C^-1 b = C~^-1 b / (1 - p b^H C~^-1 b), by the Sherman-Morrison formula."""
        best = self._best_weights(power, self.noncoherent(power))
        result = []
        for block, a, own in zip(self.clusters.blocks, best, self._own_means, strict=True):
            gain = np.einsum("gsub,gsub->gub", a.conj(), own).real
            result.append(a * (1 / (1 - power.take(block.members, 0) * gain))[:, None])
        return result

    def _receiver_of(self, weights: list[Array]) -> Receiver:
        leaks = []
        gains = []
        for a, mean, own in zip(weights, self._means, self._own_entries, strict=True):
            received = algebra.product(a.conj().swapaxes(1, 2), mean)  # a^H b_j for each sharer j.
            gains.append(received[own])
            received[own] = 0
            leaks.append(squared(received))
        gain = self.clusters.from_members(gains)
        receiver = Receiver(weights, [squared(a) for a in weights], leaks, gain)
        if self._covariance is not None:
            shared = correlation.through_off_diagonal(self._covariance, self.weights(receiver))
            for block, leak in zip(self.clusters.blocks, leaks, strict=True):
                leak += shared[block.members]
        return receiver

    def _sparse_squared_weights(self, receiver: Receiver) -> sparse.csr_array:
        """|a|^2 of all lanes in one matrix, with rows (lane, user) and columns (drop, output)."""
        users, lanes = receiver.gain.shape
        drops, outputs, _ = self._variance.shape
        lane = np.arange(lanes)
        drop = lane if drops > 1 else np.zeros(lanes, int)
        rows = []
        columns = []
        for block, values in zip(self.clusters.blocks, receiver.squared_weights, strict=True):
            row = block.members[:, None, :, None] + users * lane
            column = block.outputs[:, :, None, None] + outputs * drop
            rows.append(np.broadcast_to(row, values.shape))
            columns.append(np.broadcast_to(column, values.shape))
        entries = _joined(receiver.squared_weights), (_joined(rows), _joined(columns))
        return sparse.csr_array(entries, shape=(lanes * users, drops * outputs))


def _common_groups(drops: Sequence[Moments]) -> Array:
    """Who interferes coherently [user]. If the drops disagree, everyone is taken to."""
    groups = drops[0].groups
    if all(np.array_equal(drop.groups, groups) for drop in drops[1:]):
        return groups
    return np.zeros_like(groups)


def _take(arrays: list[Array], lanes: Array) -> list[Array]:
    return [array.take(lanes, axis=-1) for array in arrays]


def _joined(arrays: list[Array]) -> Array:
    return np.concatenate([array.ravel() for array in arrays])
