"""Fast complex Gaussian draws.

Complex samples are stored split: row 2 s holds the real part of sample s, and row 2 s + 1 its
imaginary part. A real matrix then multiplies both parts in one real product.
"""

import functools
from typing import Any

import numpy as np
from scipy import special

from lsfd_opt.inputs import Array

# One for each value of 16 random bits.
_LEVELS = 2**16


def white(rng: np.random.Generator, samples: int, antennas: int, dtype: np.dtype[Any]) -> Array:
    """CN(0, 1) entries, split as [2 x sample, M], whose parts each take one of 65536 levels.

    This is several times faster than NumPy's normal draws. The variance is exact, and the fourth
    moment is short by less than 1e-4 of itself.
    """
    entries = samples * antennas
    words = rng.bit_generator.random_raw((entries + 1) // 2)  # 64 bits make two complex entries.
    indices = words.view(np.uint16)[: 2 * entries].reshape(-1, antennas)
    # Every index is in range, and "wrap" is faster than checking that.
    return _levels(dtype).take(indices, mode="wrap")


def joined(split: Array) -> Array:
    """Complex values [sample, ...] from split ones [2 x sample, ...], in the same precision."""
    values = np.empty_like(split[::2], np.result_type(split, np.complex64))
    values.real = split[::2]
    values.imag = split[1::2]
    return values


@functools.cache
def _levels(dtype: np.dtype[Any]) -> Array:
    """The signed root mean square of N(0, 1/2) over each of the equally likely slices.

    With phi and Phi the density and distribution of N(0, 1), the integral of x^2 phi(x) up to an
    edge t is Phi(t) - t phi(t). A slice has the probability 1 / _LEVELS.
    """
    probability = np.arange(1, _LEVELS // 2 + 1) / _LEVELS  # Phi(t), over the negative half.
    edge = special.ndtri(probability)
    integral = probability - edge * np.exp(-(edge**2) / 2) / np.sqrt(2 * np.pi)
    mean_square = _LEVELS * np.diff(integral, prepend=0)
    magnitude = np.sqrt(mean_square / 2)
    return np.concatenate([-magnitude, magnitude[::-1]]).astype(dtype)
