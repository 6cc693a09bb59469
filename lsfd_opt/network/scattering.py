"""The local scattering model, summed as a Bessel series rather than integrated.

A lag m is the difference of two antennas' numbers, and x = 2 pi spacing m is their distance in
radians of phase. Angles are in radians, spreads are standard deviations in radians, and the
spacing is in wavelengths.
"""

import functools
from collections.abc import Iterator

import numpy as np

from lsfd_opt.inputs import Array

# Lags and links are taken in batches, which bounds the memory of the tables.
_LAGS_AT_ONCE = 128
_ENTRIES_AT_ONCE = 2**20
# A term with less weight is lost in the rounding of the first, whose weight is 1.
_NEGLIGIBLE_WEIGHT = 1e-18
# J_k(x) dies away past k = x, on a scale of x^(1/3). It is below 1e-17 after this many such
# widths, and a few more orders for small x.
_DECAY_WIDTHS = 12
_EXTRA_ORDERS = 16


def scattering_columns(
    angle: Array, *, antennas: int, law: str, spread: float, spacing: float
) -> Array:
    """First columns [..., antenna] of unit-gain covariances, for angles [...].

    Entry m is E exp(-j x sin(angle + delta)). By the Jacobi-Anger expansion this is
    sum_k J_k(x) phi(k) exp(-j k angle), with phi the characteristic function of delta. Taking k
    and -k together, with the weights w of `_series_weights`, leaves

        sum_{even k >= 0} w_k J_k(x) cos(k angle) - j sum_{odd k > 0} w_k J_k(x) sin(k angle).
    """
    weight = _series_weights(_orders_needed(antennas, spacing), law, spread)
    k = np.arange(len(weight))
    link_angle = angle.reshape(-1, 1)
    columns = np.empty((angle.size, antennas), complex)
    for links in _batches(angle.size, _ENTRIES_AT_ONCE // len(k)):
        phase = link_angle[links] * k
        even_terms = np.cos(phase[:, ::2]) * weight[::2]
        odd_terms = np.sin(phase[:, 1::2]) * weight[1::2]
        for lags in _batches(antennas, _LAGS_AT_ONCE):
            # Short lags need fewer orders, so the table may end before the weights do.
            bessel = _bessel_table(lags.start, lags.stop, spacing)[: len(k)]
            even_bessel, odd_bessel = bessel[::2], bessel[1::2]
            columns.real[links, lags] = even_terms[:, : len(even_bessel)] @ even_bessel
            columns.imag[links, lags] = -odd_terms[:, : len(odd_bessel)] @ odd_bessel
    return columns.reshape(*angle.shape, antennas)


def elevated_columns(
    angle: Array,
    elevation: Array,
    *,
    antennas: int,
    law: str,
    spread: float,
    elevation_spread: float,
    spacing: float,
) -> Array:
    """The same for E exp(-j x sin(angle + delta) cos(elevation + epsilon)).

    J_k(x cos e) is the sum of T_kn exp(j n e) over the n of k's parity, where
    T_kn = J_{(k+n)/2}(x/2) J_{(k-n)/2}(x/2). So, with the weights w of delta and v of epsilon,

        sum_{even k, n >= 0} w_k cos(k angle) T_kn v_n cos(n elevation)
        - j sum_{odd k, n > 0} w_k sin(k angle) T_kn v_n cos(n elevation).
    """
    orders = _orders_needed(antennas, spacing)
    azimuth_weight = _series_weights(orders, law, spread)
    elevation_weight = _series_weights(orders, law, elevation_spread)
    k = np.arange(len(azimuth_weight))
    n = np.arange(len(elevation_weight))
    columns = np.ones((angle.size, antennas), complex)  # Lag 0 is 1.
    for links in _batches(angle.size, _ENTRIES_AT_ONCE // orders):
        phase = k * angle.reshape(-1, 1)[links]
        azimuth_terms = azimuth_weight * np.where(k % 2 == 1, np.sin(phase), np.cos(phase))
        elevation_terms = elevation_weight * np.cos(n * elevation.reshape(-1, 1)[links])
        for lag in range(1, antennas):
            columns[links, lag] = _double_series(azimuth_terms, elevation_terms, lag, spacing)
    return columns.reshape(*angle.shape, antennas)


def _double_series(azimuth_terms: Array, elevation_terms: Array, lag: int, spacing: float) -> Array:
    """The sum in `elevated_columns` at one lag [link], from its factors [link, k] and [link, n]."""
    from scipy import special

    orders = _orders_needed(lag, spacing)
    # J_i(x/2) stands at index orders + i.
    bessel = special.jv(np.arange(-orders, orders), np.pi * spacing * lag)

    def sum_over(parity: slice) -> Array:
        k = np.arange(azimuth_terms.shape[1])[parity, None]
        n = np.arange(elevation_terms.shape[1])[parity]
        t_kn = bessel[orders + (k + n) // 2] * bessel[orders + (k - n) // 2]
        return np.asarray(np.vecdot(azimuth_terms[:, parity] @ t_kn, elevation_terms[:, parity]))

    even, odd = slice(0, orders, 2), slice(1, orders, 2)
    return sum_over(even) - 1j * sum_over(odd)


def _series_weights(orders: int, law: str, spread: float) -> Array:
    """w_0 = phi(0) and w_k = 2 phi(k), for k below `orders` or until they are negligible.

    For a standard deviation s, the characteristic function phi(k) is
        gaussian: exp(-(k s)^2 / 2)
        uniform:  sin(sqrt(3) k s) / (sqrt(3) k s)
        laplace:  1 / (1 + (k s)^2 / 2)
    """
    k = np.arange(orders)
    if law == "gaussian":
        weight = np.exp(-((k * spread) ** 2) / 2)
        weight = weight[weight > _NEGLIGIBLE_WEIGHT]
    elif law == "uniform":
        weight = np.sinc(k * spread * np.sqrt(3) / np.pi)
    else:
        weight = 1 / (1 + (k * spread) ** 2 / 2)
    weight[1:] *= 2
    return np.asarray(weight)


def _orders_needed(lag: int, spacing: float) -> int:
    """Past this order, J_k(x) is negligible at every lag up to `lag`."""
    x = 2 * np.pi * spacing * lag
    return int(x + _DECAY_WIDTHS * x ** (1 / 3) + _EXTRA_ORDERS)


@functools.lru_cache(maxsize=8)
def _bessel_table(start: int, stop: int, spacing: float) -> Array:
    """J_k(x) as [k, lag], for start <= lag < stop.

    These are the Fourier coefficients of exp(j x sin t), so one FFT gives every order.
    """
    from scipy import fft

    orders = _orders_needed(stop, spacing)
    points = fft.next_fast_len(2 * orders)  # Room for the negative orders, without aliasing.
    x = 2 * np.pi * spacing * np.arange(start, stop)
    t = 2 * np.pi * np.arange(points) / points
    wave = np.exp(1j * x[:, None] * np.sin(t))
    return np.ascontiguousarray(fft.fft(wave)[:, :orders].real.T / points)


def _batches(count: int, size: int) -> Iterator[slice]:
    """Consecutive slices of range(count), each of `size` entries but at least one."""
    size = max(1, size)
    for start in range(0, count, size):
        yield slice(start, min(start + size, count))
