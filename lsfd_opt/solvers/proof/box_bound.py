"""Upper bounds on the weighted sum SE over boxes [low, high] of powers.

Write SINR_n = p_n F_n with F = b^H C^-1 b. It rises with p_n and falls with every other power.

First bound: each user at its high, all others at their low. The reverse gives its least SINR.

Second bound, in x = ln(p / p0) around the geometric centre. C is a sum of terms, one for each
sharer and each output, with the shares w_i of a^H C a. If term i grows by at least
exp(t_i . x), then F <= F0 sum_i w_i exp(-t_i . x); an output's tangent gives its t_i. Take the mean
m = sum_i w_i t_i out, bound each remaining exponential by its chord over the box, the logarithm of
their sum by its tangent, and ln(1 + SINR) by its chord in ln SINR. What is left is linear in x,
and second order in the box's width.

Arrays end in [user, box].
"""

from typing import NamedTuple

import numpy as np

from lsfd_opt.decoding.algebra import TINY, squared
from lsfd_opt.decoding.weights import best_weights
from lsfd_opt.errors import InputError
from lsfd_opt.inputs import Array
from lsfd_opt.solvers.proof.outputs import UserOutputs

# A user whose power spans more than this keeps its first bound, and interferes at its low.
_WIDE = 200
# A range of ln SINR below this is too narrow for a chord.
_NARROW = 1e-6
_LEAST_SINH_ARGUMENT = 1e-8
# Every bound is raised by this share, which covers its rounding.
_BOUND_ROUNDING = 1e-10
# Inexact weights give too low an SINR. So it is also raised by this x the condition number of C.
_ERROR_OF_WEIGHTS = 1e-15
# Beyond this the weights have too few digits for that estimate.
_MOST_ERROR = 0.01


class LinearBound(NamedTuple):
    """In the box, the objective is at most `upper` - sum_n (|slope_n| radius_n - slope_n x_n)."""

    upper: Array  # [box]
    slope: Array
    centre: Array  # p0
    radius: Array  # |x| is at most this.
    at_centre: Array  # The objective there [box].


class _Interference(NamedTuple):
    """F = b^H C^-1 b, and what a^H C a is made of."""

    sinr_per_mw: Array
    sharer_share: Array  # w of each sharer's term [user, sharer, box]
    output_share: Array  # w of each output's term [user, output, box]
    noncoherent: Array  # [user, output, box]


class BoxBound:
    """For the objective sum_n worth_n ln(1 + SINR_n), with `worth` as [user, 1].

    It holds for powers up to `limit` [user, 1], in mW.
    """

    def __init__(self, outputs: UserOutputs, worth: Array, limit: Array) -> None:
        self._worth = worth
        self._sharers = outputs.sharers
        self._b = outputs.b[..., None]
        self._c = outputs.c[outputs.slots]  # [user, output, user]
        users = np.arange(len(worth))
        self._margin = _BOUND_ROUNDING + _error_of_weights(outputs, limit)
        self._c_of_self = self._c[users, :, users][:, :, None]
        self._c_of_others = self._c * (1 - np.eye(len(users)))[:, None]

    @property
    def entries(self) -> int:
        """The size of the largest array, for one box."""
        return int(self._c.size)

    def sinr_per_mw(self, power: Array) -> Array:
        return self._at(own=power, others=power).sinr_per_mw

    def __call__(self, low: Array, high: Array) -> LinearBound:
        is_wide = ~(high <= _WIDE * low) | (high == 0)
        top = np.where(is_wide, low, high)
        centre = np.sqrt(low * top)
        radius = np.log((top + TINY) / (low + TINY)) / 2
        most_sinr = high * self._at(own=high, others=low).sinr_per_mw + TINY
        least_sinr = low * self._at(own=low, others=top).sinr_per_mw + TINY
        first_bound = np.log1p(most_sinr)

        at_centre = self._at(own=centre, others=centre)
        centre_sinr = centre * at_centre.sinr_per_mw
        offset, log_sinr_slope = self._log_sinr_plane(centre, radius, at_centre)
        chord = _chord_slope(least_sinr, most_sinr)
        second_bound = first_bound + chord * (np.log((centre_sinr + TINY) / most_sinr) + offset)
        use_second = ~is_wide & (second_bound < first_bound)

        slope = np.einsum("nb,njb->jb", self._worth * chord * use_second, log_sinr_slope)
        constant = self._total(np.where(use_second, second_bound, first_bound))
        linear = constant + (abs(slope) * radius).sum(axis=0)
        flat = self._total(first_bound)
        return LinearBound(
            upper=np.minimum(linear, flat) * (1 + self._margin),
            slope=np.where(linear < flat, slope, 0),
            centre=centre,
            radius=radius,
            at_centre=self._total(np.log1p(centre_sinr)),
        )

    def _total(self, rates: Array) -> Array:
        """The objective [box] from each user's ln(1 + SINR)."""
        return np.asarray((self._worth * rates).sum(axis=0))

    def _at(self, own: Array, others: Array) -> _Interference:
        """With each user at the power `own`, and all who interfere with it at `others`."""
        noncoherent = self._c_of_others @ others + self._c_of_self * own[:, None] + 1
        sharer_power = others[self._sharers]
        sharer_power[:, 0] = 0
        first = np.zeros((len(own), 1), int)
        a = best_weights(self._b, self._b[:, :, :1], first, sharer_power, noncoherent)[:, :, 0]
        received = squared(np.einsum("nsb,nsj->njb", a.conj(), self._b[..., 0]))
        from_sharers = received * sharer_power
        from_outputs = squared(a) * noncoherent
        total = from_sharers.sum(axis=1) + from_outputs.sum(axis=1) + TINY
        return _Interference(
            sinr_per_mw=received[:, 0] / total,
            sharer_share=from_sharers / total[:, None],
            output_share=from_outputs / total[:, None],
            noncoherent=noncoherent,
        )

    def _log_sinr_plane(
        self, centre: Array, radius: Array, at_centre: _Interference
    ) -> tuple[Array, Array]:
        """ln SINR_n <= ln SINR_n0 + offset[n] + slope[n] . x, with slope as [n, user, box]."""
        _, sharer_share, output_share, noncoherent = at_centre
        users = np.arange(len(centre))
        sharer = users[:, None], self._sharers
        # An output's t is its tangent, and a sharer's is that user's unit vector.
        tangent = self._c[..., None] * centre / noncoherent[:, :, None]
        mean = np.einsum("nsb,nsjb->njb", output_share, tangent)
        mean[sharer] += sharer_share
        tangent -= mean[:, None]

        # Each term's exponent (t - m) . x lies within R of 0.
        output_range = np.einsum("nsjb,jb->nsb", abs(tangent), radius)
        range_of_mean = (mean * radius).sum(axis=1)[:, None]
        sharer_range = range_of_mean + (1 - 2 * mean[sharer]) * radius[self._sharers]

        # On [-R, R], exp(-y) <= cosh R - y sinh(R) / R. So the sum is at most height - tilt . x.
        output_height = (output_share * np.cosh(output_range)).sum(axis=1)
        sharer_height = (sharer_share * np.cosh(sharer_range)).sum(axis=1)
        height = output_height + sharer_height + TINY
        output_weight = output_share * _sinh_ratio(output_range)
        sharer_weight = sharer_share * _sinh_ratio(sharer_range)
        tilt = np.einsum("nsb,nsjb->njb", output_weight, tangent)
        tilt -= sharer_weight.sum(axis=1)[:, None] * mean
        tilt[sharer] += sharer_weight

        slope = -mean - tilt / height[:, None]
        slope[users, users] += 1
        return np.log(height), slope


def _error_of_weights(outputs: UserOutputs, limit: Array) -> float:
    """The condition number is at most 1 + sum |b|^2 p / (c p + 1), over outputs and sharers."""
    others = outputs.sharers[:, None, 1:]
    power = limit[others, 0]
    noncoherent = outputs.c[outputs.slots[:, :, None], others] * power + 1
    condition = 1 + (squared(outputs.b[:, :, 1:]) * power / noncoherent).sum(axis=(1, 2)).max()
    if _ERROR_OF_WEIGHTS * condition > _MOST_ERROR:
        raise InputError(
            f"Coherent interference is {10 * np.log10(condition):.0f} dB above the rest, which "
            "leaves too few digits for a proof. Check the units of the moments, or leave out gap."
        )
    return float(_ERROR_OF_WEIGHTS * condition)


def _chord_slope(least_sinr: Array, most_sinr: Array) -> Array:
    """The slope of the chord of ln(1 + SINR) in ln SINR. Over a tiny range, 0 is a safe one."""
    width = np.log(most_sinr) - np.log(least_sinr)
    rise = np.log1p(most_sinr) - np.log1p(least_sinr)
    return np.where(width > _NARROW, rise / np.maximum(width, _NARROW), 0)


def _sinh_ratio(x: Array) -> Array:
    """sinh(x) / x, which is 1 to all digits below the least x."""
    x = np.maximum(x, _LEAST_SINH_ARGUMENT)
    return np.asarray(np.sinh(x) / x)
