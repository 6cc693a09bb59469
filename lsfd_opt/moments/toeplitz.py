"""Diagonal sums of R Psi^-1 and R Psi^-1 R for Hermitian Toeplitz matrices, in O(M) memory.

The trace of X times a Toeplitz matrix needs only s_k, the sum of X's k-th subdiagonal. With Z the
down-shift and D = Z X - X Z,

    s_k = (M - k) X[k, 0] - sum_i (M - i) D[i, i - k - 1].

For a Toeplitz matrix D lives in the first row and last column, and D obeys the product rule. So
below the main diagonal, with ~ for "reversed and conjugated",

    D(R Psi^-1) = f y^H - g~ x~^H,        D(R Psi^-1 R) = f g^H - g~ f~^H,

where x = Psi^-1 e_0, y = -up(x) / x_0, f = R x, g = R y - up(R e_0), and up shifts up by one.
Each sum over i is then a correlation, which an FFT computes. Arrays are [matrix, antenna].
"""

import numpy as np
from scipy import fft

from lsfd_opt.inputs import Array

_NEGLIGIBLE = 1e-16


def inverse_column(psi: Array) -> Array:
    """x = Psi^-1 e_0 by the Levinson-Durbin recursion, all matrices at once."""
    count, size = psi.shape
    backward = np.ascontiguousarray(psi[:, ::-1].conj())
    predictor = np.zeros((count, size), complex)
    predictor[:, 0] = 1
    error = psi[:, 0].real.copy()
    next_test = 0
    for order in range(1, size):
        reflection = np.vecdot(backward[:, size - 1 - order : size - 1], predictor[:, :order])
        reflection /= error
        predictor[:, 1 : order + 1] -= reflection[:, None] * predictor[:, order - 1 :: -1].conj()
        strength = reflection.real**2 + reflection.imag**2
        error *= 1 - strength
        # Decaying correlation ends the recursion early. One small step does not prove it: a
        # later lag may be large, so test all the remaining equations.
        if order >= next_test and strength.max() < _NEGLIGIBLE**2:
            length = fft.next_fast_len(2 * size)
            spectrum = fft.fft(psi, length)
            rest = fft.ifft(spectrum * fft.fft(predictor, length))[:, order + 1 : size]
            if (abs(rest) <= 8 * _NEGLIGIBLE * abs(spectrum).max(axis=1, keepdims=True)).all():
                break
            next_test = 2 * order
    return np.asarray(predictor / error[:, None])


def mmse_diagonal_sums(own: Array, psi: Array) -> tuple[Array, Array, Array]:
    """Subdiagonal sums of R Psi^-1 and of R Psi^-1 R, and an estimate of Psi's condition number.

    `own` and `psi` are the first columns of R and of Psi, where Psi - I is semidefinite.
    """
    size = own.shape[1]
    length = fft.next_fast_len(2 * size)
    lag = np.arange(size)

    def forward(values: Array) -> Array:
        return np.asarray(fft.fft(values, length))

    def back(spectrum: Array) -> Array:
        return np.asarray(fft.ifft(spectrum, overwrite_x=True)[:, :size])

    x = inverse_column(psi)
    corner = x[:, :1].real
    y = -_up(x) / corner
    own_f, x_f, y_f = forward(own), forward(x), forward(y)
    times_own = 2 * own_f.real - own[:, :1].real
    f = back(times_own * x_f)
    g = back(times_own * y_f) - _up(own)

    # Gohberg-Semencul: x_0 Psi^-1 = L(x) L(x)^H - L(z) L(z)^H, with z = x~ shifted down.
    z_f = forward(-corner * y[:, ::-1].conj())
    solved = x_f * forward(back(x_f.conj() * own_f)) - z_f * forward(back(z_f.conj() * own_f))
    first_column = back(times_own * forward(back(solved) / corner))

    g_f, lag_g_f = forward(g).conj(), forward(lag * g).conj()
    f_f, rest_f_f = forward(f), forward((size - lag) * f)
    once = back(rest_f_f * y_f.conj() - x_f * (lag_g_f + g_f))
    twice = back(rest_f_f * g_f - f_f * (lag_g_f + g_f))

    inverse_norm = np.minimum(1, (x_f.real**2 + x_f.imag**2).max(axis=1) / corner[:, 0])
    condition = np.where(corner[:, 0] > 0, 2 * abs(psi).sum(axis=1) * inverse_norm, np.inf)
    return (size - lag) * f - _up(once), (size - lag) * first_column - _up(twice), condition


def traces(sums: Array, columns: Array) -> Array:
    """tr(X_o R_n) as [o, n], from subdiagonal sums [o, M] of X and first columns [n, M] of R.

    X and R equal their own reversed conjugates, so the superdiagonals add the conjugate terms.
    """
    doubled = 2 * sums
    doubled[:, 0] = sums[:, 0].real
    return np.asarray(doubled.view(float) @ columns.view(float).T)


def _up(values: Array) -> Array:
    shifted = np.zeros_like(values)
    shifted[:, :-1] = values[:, 1:]
    return shifted
