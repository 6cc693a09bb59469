"""The local scattering model, summed as a Bessel series rather than integrated."""

import functools

import numpy as np

from lsfd_opt.inputs import Array

_LAGS_AT_ONCE = 128
_ENTRIES_AT_ONCE = 2**20


def scattering_columns(
    angle: Array, antennas: int, law: str, spread: float, spacing: float
) -> Array:
    """First columns [..., antenna] of unit-gain covariances; `angle` and `spread` in radians.

    Entry m is E exp(-j x sin(angle + delta)) with x = 2 pi spacing m. By the Jacobi-Anger
    expansion this is sum_k J_k(x) phi(k) exp(-j k angle), with phi the characteristic function
    of delta.
    """
    order = np.arange(_orders(antennas, spacing))
    weight = _weights(order, law, spread)
    flat = angle.ravel()
    columns = np.empty((len(flat), antennas), complex)
    step = max(1, _ENTRIES_AT_ONCE // len(weight))
    for start in range(0, len(flat), step):
        phase = flat[start : start + step, None] * order[: len(weight)]
        even, odd = np.cos(phase[:, ::2]) * weight[::2], np.sin(phase[:, 1::2]) * weight[1::2]
        for lag in range(0, antennas, _LAGS_AT_ONCE):
            stop = min(lag + _LAGS_AT_ONCE, antennas)
            bessel = _bessel_table(lag, stop, spacing)[: len(weight)]
            block = columns[start : start + step, lag:stop]
            block.real = even[:, : len(bessel[::2])] @ bessel[::2]
            block.imag = -odd[:, : len(bessel[1::2])] @ bessel[1::2]
    return columns.reshape(*angle.shape, antennas)


def elevated_columns(
    angle: Array,
    elevation: Array,
    antennas: int,
    law: str,
    spreads: tuple[float, float],
    spacing: float,
) -> Array:
    """The same for E exp(-j x sin(angle + delta) cos(elevation + epsilon)).

    J_k(x cos e) is the sum of J_{(k+n)/2}(x/2) J_{(k-n)/2}(x/2) exp(j n e) over the n of k's
    parity, so the mean over epsilon weights each term by its characteristic function too.
    """
    from scipy import special

    order = np.arange(_orders(antennas, spacing))
    across, up = (_weights(order, law, spread) for spread in spreads)
    k, n = order[: len(across)], order[: len(up)]
    flat, raised = angle.reshape(-1, 1), elevation.reshape(-1, 1)
    columns = np.ones((len(flat), antennas), complex)
    step = max(1, _ENTRIES_AT_ONCE // len(order))
    for part in (slice(start, start + step) for start in range(0, len(flat), step)):
        left = across * np.where(k % 2, np.sin(k * flat[part]), np.cos(k * flat[part]))
        right = up * np.cos(n * raised[part])
        for lag in range(1, antennas):
            top = _orders(lag, spacing)
            bessel = special.jv(np.arange(-top, top), np.pi * spacing * lag)
            sums = []
            for same in (slice(0, top, 2), slice(1, top, 2)):
                a, b = k[same, None], n[same]
                table = bessel[top + (a + b) // 2] * bessel[top + (a - b) // 2]
                sums.append(np.vecdot(left[:, same] @ table, right[:, same]))
            columns[part, lag] = sums[0] - 1j * sums[1]
    return columns.reshape(*angle.shape, antennas)


def _weights(order: Array, law: str, spread: float) -> Array:
    """The characteristic function at the orders where it counts, for k and -k together."""
    if law == "gaussian":
        weight = np.exp(-((order * spread) ** 2) / 2)
        weight = weight[weight > 1e-18]
    elif law == "uniform":
        weight = np.sinc(order * spread * np.sqrt(3) / np.pi)
    else:
        weight = 1 / (1 + (order * spread) ** 2 / 2)
    weight[1:] *= 2
    return np.asarray(weight)


def _orders(antennas: int, spacing: float) -> int:
    """Past this order J_k(x) is below 1e-17 at every lag."""
    x = 2 * np.pi * spacing * antennas
    return int(x + 12 * x ** (1 / 3) + 16)


@functools.lru_cache(maxsize=8)
def _bessel_table(start: int, stop: int, spacing: float) -> Array:
    """J_k(2 pi spacing m) as [k, m]: the Fourier coefficients of exp(j x sin t), by one FFT."""
    from scipy import fft

    orders = _orders(stop, spacing)
    size = fft.next_fast_len(2 * orders)
    x = 2 * np.pi * spacing * np.arange(start, stop)
    wave = np.exp(1j * x[:, None] * np.sin(2 * np.pi * np.arange(size) / size))
    return np.ascontiguousarray(fft.fft(wave)[:, :orders].real.T / size)
