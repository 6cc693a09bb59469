"""Upper bounds on the weighted sum SE over boxes [low, high] of powers.

Write SINR_n = p_n F_n with F = b^H C^-1 b. It rises with p_n and falls with every other power.

First bound: each user at its high, all others at their low. The reverse gives its least SINR.

Second bound, in x = ln(p / p0) around the geometric centre. C is a sum of terms, one for each
sharer and each output's level, with the shares w_i of a^H C a. If term i grows by at least
exp(t_i . x), then F <= F0 sum_i w_i exp(-t_i . x); a level's tangent gives its t_i. Take the mean
m = sum_i w_i t_i out, bound each remaining exponential by its chord over the box, the logarithm of
their sum by its tangent, and ln(1 + SINR) by its chord in ln SINR. What is left is linear in x,
and second order in the box's width.

Arrays end in [user, box].
"""

from typing import NamedTuple

import numpy as np

from lsfd_opt.decoding.algebra import TINY, squared
from lsfd_opt.decoding.decoder import Decoder, best_weights
from lsfd_opt.inputs import Array
from lsfd_opt.moments.moments import Moments

# A user whose power spans more than this keeps its first bound, and interferes at its low.
_WIDE = 200


class Bounds(NamedTuple):
    """In the box, the objective is at most `upper` - sum_n (|slope_n| radius_n - slope_n x_n)."""

    upper: Array  # [box]
    slope: Array
    centre: Array
    radius: Array
    at_centre: Array  # The objective there [box].


class BoxBound:
    """Each user's own b [user, output, sharer], c [user, output, user] and d, padded with zeros."""

    def __init__(self, moments: Moments, decoder: Decoder, priority: Array) -> None:
        users = np.arange(moments.users)
        self._worth = priority * moments.prelog / np.log(2)
        if decoder.rule.kind == "fixed":  # The weighted sum is then one output.
            receiver = decoder.at(decoder.limit).receiver
            matrix, noise = decoder.coupling(receiver)
            b, c, self._sharers = abs(receiver.gain)[:, :, None], matrix[0][:, None], users[:, None]
        else:
            order = np.argsort(~decoder.rule.mask, axis=0, kind="stable")[
                : decoder.rule.mask.sum(axis=0).max()
            ]
            outputs, real = moments.output[order, users].T, decoder.rule.mask[order, users].T
            # Each user comes first among its sharers. Any others that pad the list have b = 0.
            rank = (moments.groups[:, None] != moments.groups) - np.eye(len(users))
            self._sharers = rank.argsort(axis=1, kind="stable")[:, : (rank <= 0).sum(axis=1).max()]
            b = moments.mean_gain[outputs[:, :, None], self._sharers[:, None]] * real[:, :, None]
            c, noise = moments.variance[outputs] * real[:, :, None], moments.noise[outputs]
        unit = np.where(noise > 0, noise, 1)[:, :, None]
        self._b, self._c = (b / np.sqrt(unit))[..., None], c / unit
        self._self = self._c[users, :, users][:, :, None]
        self._elsewhere = self._c * (1 - np.eye(len(users)))[:, None]

    @property
    def entries(self) -> int:
        """The size of the largest array, for one box."""
        return int(self._c.size)

    def _at(self, own: Array, others: Array) -> tuple[Array, Array, Array, Array]:
        """With each user at `own` among `others`: F, the two kinds of shares, and the levels."""
        level = self._elsewhere @ others + self._self * own[:, None] + 1
        sharing = others[self._sharers]
        sharing[:, 0] = 0
        first = np.zeros((len(own), 1), int)
        a = best_weights(self._b, self._b[:, :, :1], first, sharing, level)[:, :, 0]
        heard = squared(np.einsum("nsb,nsj->njb", a.conj(), self._b[..., 0]))
        coherent, spread = heard * sharing, squared(a) * level
        total = coherent.sum(axis=1) + spread.sum(axis=1) + TINY
        return heard[:, 0] / total, coherent / total[:, None], spread / total[:, None], level

    def sinr_per_mw(self, power: Array) -> Array:
        return self._at(power, power)[0]

    def __call__(self, low: Array, high: Array) -> Bounds:
        wide = ~(high <= _WIDE * low) | (high == 0)
        top = np.where(wide, low, high)
        centre, radius = np.sqrt(low * top), np.log((top + TINY) / (low + TINY)) / 2
        most, least = high * self._at(high, low)[0] + TINY, low * self._at(low, top)[0] + TINY
        f, coherent, spread, level = self._at(centre, centre)
        offset, slope = self._log_sinr_plane(centre, radius, coherent, spread, level)
        # The chord of ln(1 + SINR) in ln SINR.
        span = np.log(most / least)
        rise = np.where(span > 1e-6, (np.log1p(most) - np.log1p(least)) / np.maximum(span, 1e-6), 0)
        second = np.log1p(most) + rise * (np.log((centre * f + TINY) / most) + offset)
        useful = ~wide & (second < np.log1p(most))
        total = np.einsum("nb,njb->jb", self._worth * rise * useful, slope)
        constant = (self._worth * np.where(useful, second, np.log1p(most))).sum(axis=0)
        upper, first = (
            constant + (abs(total) * radius).sum(axis=0),
            (self._worth * np.log1p(most)).sum(axis=0),
        )
        at_centre = (self._worth * np.log1p(centre * f)).sum(axis=0)
        # The last factor covers rounding.
        return Bounds(
            np.minimum(upper, first) * (1 + 1e-10),
            total * (upper < first),
            centre,
            radius,
            at_centre,
        )

    def _log_sinr_plane(
        self, centre: Array, radius: Array, coherent: Array, spread: Array, level: Array
    ) -> tuple[Array, Array]:
        """ln SINR_n <= ln SINR_n0 + offset[n] + slope[n] . x, with slope as [n, user, box]."""
        users = np.arange(len(centre))
        sharer = users[:, None], self._sharers
        tangent = self._c[..., None] * centre / level[:, :, None]
        mean = np.einsum("nsb,nsjb->njb", spread, tangent)
        mean[sharer] += coherent
        tangent -= mean[:, None]
        # Each term's exponent, less the mean, lies within these of 0.
        of_levels = np.einsum("nsjb,jb->nsb", abs(tangent), radius)
        of_sharers = (mean * radius).sum(axis=1)[:, None] + (1 - 2 * mean[sharer]) * radius[
            self._sharers
        ]
        # On [-R, R], exp(-y) <= cosh R - y sinh(R) / R.
        height = (
            (spread * np.cosh(of_levels)).sum(axis=1)
            + (coherent * np.cosh(of_sharers)).sum(axis=1)
            + TINY
        )
        pull = coherent * _sinh_ratio(of_sharers)
        tilt = (
            np.einsum("nsb,nsjb->njb", spread * _sinh_ratio(of_levels), tangent)
            - pull.sum(axis=1)[:, None] * mean
        )
        tilt[sharer] += pull
        slope = -mean - tilt / height[:, None]
        slope[users, users] += 1
        return np.log(height), slope


def _sinh_ratio(x: Array) -> Array:
    return np.asarray(np.sinh(np.maximum(x, 1e-8)) / np.maximum(x, 1e-8))
