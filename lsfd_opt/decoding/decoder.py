"""The second layer on a batch of drops: best weights (Theorem 1, Corollary 2) and the SINR.

Per-user arrays are [user, lane]. Each output is scaled so that its noise d is 1.
"""

from __future__ import annotations

import copy
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from lsfd_opt.decoding import algebra
from lsfd_opt.decoding.algebra import TINY, squared
from lsfd_opt.decoding.clusters import Block, Clusters
from lsfd_opt.decoding.rules import Rule
from lsfd_opt.inputs import Array
from lsfd_opt.moments.moments import Moments


class Receiver(NamedTuple):
    """Weights a, and what each user receives through them. Lists hold an array for each block."""

    weights: list[Array]  # [group, output, member, lane]
    strength: list[Array]  # |a|^2, the same shape.
    leak: list[Array]  # |a^H b_j|^2 for the other sharers j, [group, member, sharer, lane]
    gain: Array  # a^H b_n, [user, lane]


class Coupling(NamedTuple):
    """Interference plus noise through fixed weights: matrix [lane, user, user] @ p + noise."""

    matrix: Array
    noise: Array


class Point(NamedTuple):
    """Powers, the receiver that the rule gives for them, and the result [user, lane]."""

    receiver: Receiver
    interference: Array
    sinr: Array


class Decoder:
    """One decoding rule on drops that share their index sets, or on one drop for all lanes."""

    def __init__(self, drops: Sequence[Moments], rule: Rule, scale: Array | None = None) -> None:
        first = drops[0]
        self.rule, self.prelog = rule, first.prelog
        self.limit = np.stack([drop.max_power_mw for drop in drops], axis=1)
        groups = first.groups * all(np.array_equal(drop.groups, first.groups) for drop in drops[1:])
        self.clusters = Clusters(np.where(rule.mask, first.output, -1), groups, len(first.noise))
        noise = np.stack([drop.noise for drop in drops])
        self.scale = 1 / np.sqrt(np.where(noise > 0, noise, 1)).T if scale is None else scale
        # An output with v = 0 gets a noise of 1 to keep solves regular, and always the weight 0.
        self._floor = np.where(noise.T > 0, noise.T * self.scale**2, 1)
        self._unscale = (noise.T > 0) / self.scale
        self._variance = np.stack([drop.variance for drop in drops])
        self._variance *= self.scale.T[:, :, None] ** 2
        self._means = [self._block_means(drops, block) for block in self.clusters.blocks]
        self._own = [
            np.take_along_axis(mean, block.own[:, None, :, None], axis=2)
            for block, mean in zip(self.clusters.blocks, self._means, strict=True)
        ]
        self._entries = [block.own_entries for block in self.clusters.blocks]
        self._guide = self._fixed = self._coupling = None
        if rule.kind == "approximate":
            diagonals = [drop.diagonal for drop in drops]
            self._guide = Decoder(diagonals, Rule(rule.mask, "best"), self.scale)
        if rule.weights is not None:
            self._fixed = self.through(rule.weights[:, :, None])
            self._coupling = self.coupling(self._fixed)

    @property
    def work(self) -> int:
        """Roughly the multiplications in one evaluation of one lane."""
        if self._coupling is not None:
            return int(self._coupling.matrix[0].size)
        pairs = zip(self._means, self._own, strict=True)
        solves = sum(b[..., 0].size * (min(b.shape[1:3]) + own.shape[2]) for b, own in pairs)
        return int(self._variance[0].size + solves)

    def take(self, lanes: Array) -> Decoder:
        """The decoder for some of the lanes."""
        if self.limit.shape[1] == 1:
            return self
        part = copy.copy(self)
        part.limit, part.scale, part._floor = _take([self.limit, self.scale, self._floor], lanes)
        part._means, part._own = _take(self._means, lanes), _take(self._own, lanes)
        part._unscale = self._unscale.take(lanes, -1)
        part._variance = self._variance[lanes]
        if self._guide is not None:
            part._guide = self._guide.take(lanes)
        if self._fixed is not None and self._coupling is not None:
            weights, strength, leak = (_take(blocks, lanes) for blocks in self._fixed[:3])
            part._fixed = Receiver(weights, strength, leak, self._fixed.gain.take(lanes, -1))
            matrix, noise = self._coupling
            part._coupling = Coupling(matrix[lanes], noise.take(lanes, -1))
        return part

    def noncoherent(self, power: Array) -> Array:
        """c . p + d for each output [output, lane]. Fixed weights need none, and get no rows."""
        return power[:0] if self._fixed is not None else self._level(power)

    def heard(self, power: Array) -> Array:
        """c . p for each output [output, lane]."""
        return algebra.apply(self._variance, power)

    def receiver(self, power: Array, level: Array) -> Receiver:
        """The rule's weights at these powers. The best are C~^-1 b, own signal counted in C~."""
        if self._fixed is not None:
            return self._fixed
        if self._guide is not None:
            return self._receive(self._guide._corollary_2(power))
        return self._receive(self._best(power, level))

    def through(self, weights: Array) -> Receiver:
        """The receiver for given weights [bs, user, lane or 1] on unscaled outputs."""
        pairs = zip(self.clusters.blocks, self.clusters.pack(weights), strict=True)
        return self._receive([a * self._unscale[block.outputs][:, :, None] for block, a in pairs])

    def weights(self, receiver: Receiver) -> Array:
        """The inverse of `through`."""
        pairs = zip(self.clusters.blocks, receiver.weights, strict=True)
        return self.clusters.unpack(
            [a * self.scale[block.outputs][:, :, None] for block, a in pairs]
        )

    def interference(self, receiver: Receiver, power: Array, level: Array) -> Array:
        """The SINR's denominator, summed from positive terms so that nothing cancels."""
        if self._coupling is not None:
            return np.asarray(algebra.apply(self._coupling.matrix, power) + self._coupling.noise)
        parts = [
            np.einsum("gujb,gjb->gub", leak, power.take(block.sharers, 0))
            + np.einsum("gsub,gsb->gub", strength, level.take(block.outputs, 0))
            for block, strength, leak in zip(self.clusters.blocks, *receiver[1:3], strict=True)
        ]
        return self.clusters.from_members(parts) + TINY

    def interference_gradient(self, receiver: Receiver, cost: Array) -> Array:
        """The gradient in the powers of sum_n cost_n x interference_n."""
        if self._coupling is not None:
            return algebra.apply(self._coupling.matrix.swapaxes(1, 2), cost)
        costs = [cost.take(block.members, 0) for block in self.clusters.blocks]
        coherent = [np.einsum("gujb,gub->gjb", *x) for x in zip(receiver.leak, costs, strict=True)]
        spread = [
            np.einsum("gsub,gub->gsb", *x) for x in zip(receiver.strength, costs, strict=True)
        ]
        outputs = self.clusters.from_outputs(spread)
        noncoherent = algebra.apply(self._variance.swapaxes(1, 2), outputs)
        return np.asarray(self.clusters.from_sharers(coherent) + noncoherent)

    def at(self, power: Array, level: Array | None = None) -> Point:
        """Apply the rule at these powers."""
        level = self.noncoherent(power) if level is None else level
        receiver = self.receiver(power, level)
        interference = self.interference(receiver, power, level)
        return Point(receiver, interference, power * squared(receiver.gain) / interference)

    def se(self, sinr: Array) -> Array:
        """prelog x log2(1 + SINR), in bit/s/Hz."""
        return np.asarray(self.prelog / np.log(2) * np.log1p(sinr))

    def sinr_for(self, se: Array) -> Array:
        """The inverse of `se`."""
        return np.asarray(np.expm1(np.minimum(se * (np.log(2) / self.prelog), 300)))

    def coupling(self, receiver: Receiver) -> Coupling:
        """The interference through these weights as an explicit affine map."""
        if self._coupling is not None:
            return self._coupling
        blocks, users, lanes = self.clusters.blocks, self.clusters.users, receiver.gain.shape[1]
        outputs = len(self.scale)
        # One sparse matrix for all lanes: its rows are (lane, user), its columns (lane, output).
        lane = np.arange(lanes)
        own_variance = outputs * lane * (len(self._variance) > 1)
        rows, columns = [], []
        for block, strength in zip(blocks, receiver.strength, strict=True):
            rows.append(
                np.broadcast_to(block.members[:, None, :, None] + users * lane, strength.shape)
            )
            columns.append(
                np.broadcast_to(block.outputs[:, :, None, None] + own_variance, strength.shape)
            )
        values, row, column = (
            np.concatenate([x.ravel() for x in part]) for part in (receiver.strength, rows, columns)
        )
        shape = lanes * users, len(self._variance) * outputs
        spread = sparse.csr_array((values, (row, column)), shape=shape)
        matrix = (spread @ self._variance.reshape(-1, users)).reshape(lanes, users, users)
        for block, leak in zip(blocks, receiver.leak, strict=True):
            index = lane, block.members[:, :, None, None], block.sharers[:, None, :, None]
            np.add.at(matrix, index, leak)
        noise = (spread @ self._floor.T.ravel()).reshape(lanes, users).T
        return Coupling(matrix, np.ascontiguousarray(noise) + TINY)

    def _block_means(self, drops: Sequence[Moments], block: Block) -> Array:
        index = block.outputs[:, :, None], block.sharers[:, None, :]
        mean = np.stack([drop.mean_gain[index] for drop in drops], axis=-1)
        return np.asarray(mean * block.real[..., None] * self.scale[block.outputs][:, :, None])

    def _level(self, power: Array) -> Array:
        return np.asarray(self.heard(power) + self._floor)

    def _best(self, power: Array, level: Array) -> list[Array]:
        return [
            best_weights(
                mean, own, block.own, power.take(block.sharers, 0), level.take(block.outputs, 0)
            )
            for block, mean, own in zip(self.clusters.blocks, self._means, self._own, strict=True)
        ]

    def _corollary_2(self, power: Array) -> list[Array]:
        """C^-1 b, whose C leaves out the user's own signal, by the Sherman-Morrison formula."""
        best = self._best(power, self._level(power))
        result = []
        for block, a, own in zip(self.clusters.blocks, best, self._own, strict=True):
            gain = np.einsum("gsub,gsub->gub", a.conj(), own).real
            result.append(a * (1 / (1 - power.take(block.members, 0) * gain))[:, None])
        return result

    def _receive(self, weights: list[Array]) -> Receiver:
        leaks, gains = [], []
        for a, mean, own in zip(weights, self._means, self._entries, strict=True):
            through = algebra.product(a.conj().swapaxes(1, 2), mean)
            gains.append(through[own])
            through[own] = 0
            leaks.append(squared(through))
        gain = self.clusters.from_members(gains)
        return Receiver(weights, [squared(a) for a in weights], leaks, gain)


def best_weights(mean: Array, own: Array, place: Array, power: Array, level: Array) -> Array:
    """(B P B^H + diag(level))^-1 b for each member, as [group, output, member, lane].

    `mean` is B [group, output, sharer, lane], and `own` its columns at `place` [group, member].
    `power` is [group, sharer, lane] and `level` [group, output, lane].
    """
    outputs, sharers = mean.shape[1:3]
    adjoint = mean.conj().swapaxes(1, 2)
    if outputs <= max(sharers, 6):
        matrix = algebra.product(mean * power[:, None], adjoint)
        np.einsum("giib->gib", matrix)[...] += level
        return algebra.solve(matrix, own)
    # Many outputs and few sharers: the same vector is D^-1 B (I + P B^H D^-1 B)^-1 e.
    whitened = mean / level[:, :, None]
    gram = algebra.product(adjoint, whitened)
    size = np.sqrt(np.einsum("giib->gib", gram).real)[:, :, None]
    size = np.where(size > 0, size, 1)
    matrix = gram * (power[:, :, None] * size / size.swapaxes(1, 2))
    np.einsum("giib->gib", matrix)[...] += 1
    unit = (np.arange(sharers)[:, None] == place[:, None, :])[..., None] * size
    return algebra.product(whitened, algebra.solve(matrix, unit) / size)


def _take(arrays: list[Array], lanes: Array) -> list[Array]:
    return [array.take(lanes, axis=-1) for array in arrays]
