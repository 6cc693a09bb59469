"""The basis and the precision in which `sampler.py` works at one station.

If a combiner commutes with a change of antenna basis, v^H h is the same in every basis. Toeplitz
covariances are then made real, which halves the work, and single precision may halve it again.
"""

from typing import NamedTuple

import numpy as np

from lsfd_opt.inputs import Array
from lsfd_opt.moments.estimators import pilot_energy
from lsfd_opt.network.covariance import toeplitz_view
from lsfd_opt.network.network import Network

# The share of a matrix's largest entry that may be lost.
_DOUBLE_ROUNDING = 1e-16
_SINGLE_ROUNDING = 1e-7
# If all spectra are flat, a far entry meets only far entries, so its loss counts squared.
_NEGLIGIBLE_IF_FLAT = 1e-4
# In single precision, entries below this share would only breed subnormal numbers, which are slow.
FLUSH_TO_ZERO = 1e-10

# Single precision is for arrays whose products are large enough to take most of the time.
_LEAST_ANTENNAS = 32
# Within this range, products of gains, energies and powers fit its exponent.
_LEAST_FACTOR, _MOST_FACTOR = 1e-6, 1e5
# Up to this SNR, its rounding of R stays far below the noise.
_MOST_SNR = 3e3
# A link with a flat spectrum may be stronger: its own weakest eigenvalue hides the rounding.
_MOST_SNR_IF_FLAT = 3e4
# A spectrum is flat if its peak is at most this many times its least value.
_FLAT_RATIO = 100
# Points of the spectrum for each antenna, so that a dip is not missed.
_OVERSAMPLING = 4


class WorkingCovariance(NamedTuple):
    """One station's covariances, in the basis and precision to simulate in."""

    matrices: Array  # R [user, M, M], as a copy that the caller may overwrite.
    antenna_gain: Array  # The diagonal of R in the antennas' own basis, [user, M].
    negligible: float  # The share of a matrix's largest entry that may be lost.


def working_covariance(
    network: Network, bs: int, power: Array, *, any_basis: bool, exact: bool = False
) -> WorkingCovariance:
    """The cheapest form of station `bs`'s covariances that is accurate enough."""
    if not (any_basis and network.links.toeplitz):
        matrices = network.links.matrices(bs).copy()
        antenna_gain = np.diagonal(matrices, axis1=1, axis2=2).real.copy()
        return WorkingCovariance(matrices, antenna_gain, _DOUBLE_ROUNDING)
    columns = network.links.columns(slice(bs, bs + 1))[0]
    negligible = _DOUBLE_ROUNDING if exact else _negligible_share(network, bs, power, columns)
    if negligible >= _SINGLE_ROUNDING:
        kept = abs(columns) > FLUSH_TO_ZERO * columns[:, :1].real
        columns = np.where(kept, columns, 0).astype(np.complex64)
    antenna_gain = np.repeat(network.gain[bs, :, None], network.antennas, axis=1)
    return WorkingCovariance(_real_form(columns), antenna_gain, negligible)


def _real_form(columns: Array) -> Array:
    """U^H R U = Re R - (Im R) J as [user, M, M], for Toeplitz R with first columns [user, M].

    J reverses the antennas, and U = (I + jJ) / sqrt(2) is unitary. The result's antennas are in
    the order first, last, second, second last, ..., which keeps a banded R banded.
    """
    antennas = columns.shape[1]
    covariance = toeplitz_view(columns)
    real = covariance.real
    mirrored_imag = covariance.imag[:, :, ::-1]
    first_half = slice(0, (antennas + 1) // 2)
    second_half_reversed = slice(antennas - 1, (antennas - 1) // 2, -1)
    halves = (first_half, second_half_reversed)  # They go to the even and the odd places.
    result = np.empty(real.shape, real.dtype)
    for row_parity, rows in enumerate(halves):
        for column_parity, cols in enumerate(halves):
            target = result[:, row_parity::2, column_parity::2]
            np.subtract(real[:, rows, cols], mirrored_imag[:, rows, cols], out=target)
    return result


def _negligible_share(network: Network, bs: int, power: Array, columns: Array) -> float:
    """The share of a matrix's largest entry that may be lost, for first columns r [user, M].

    The eigenvalues of a Toeplitz R lie in the range of its spectrum, 2 Re sum_k r_k e^(-jkw) - r_0,
    which is at most 2 sum_k |r_k| - r_0.
    """
    if network.antennas < _LEAST_ANTENNAS:
        return _DOUBLE_ROUNDING
    gain = network.gain[bs]
    energy = pilot_energy(network)
    served_gain = gain[network.topology.served_by(bs)]
    factors = np.concatenate([served_gain, energy, power, network.max_power_mw])
    if factors.min() <= _LEAST_FACTOR or factors.max() >= _MOST_FACTOR:
        return _DOUBLE_ROUNDING

    spectrum = 2 * np.fft.fft(columns, _OVERSAMPLING * network.antennas).real - gain[:, None]
    peak = 2 * abs(columns).sum(axis=1) - gain
    flat = spectrum.min(axis=1) >= peak / _FLAT_RATIO
    snr = np.maximum(energy, network.max_power_mw) * peak
    if not (snr < np.where(flat, _MOST_SNR_IF_FLAT, _MOST_SNR)).all():
        return _DOUBLE_ROUNDING
    return _NEGLIGIBLE_IF_FLAT if flat.all() else _SINGLE_ROUNDING
