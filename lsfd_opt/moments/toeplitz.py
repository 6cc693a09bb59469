"""Diagonal sums of R Psi^-1 and R Psi^-1 R for Hermitian Toeplitz matrices, in O(M) memory.

Theorem 2 needs traces of such a product X times a Toeplitz matrix. They depend only on s_k, the
sum of X's k-th subdiagonal. With Z the down-shift and D(X) = Z X - X Z the displacement of X,

    s_k = (M - k) X[k, 0] - sum_i (M - i) D[i, i - k - 1].

For a Toeplitz matrix D lives in the first row and last column, and D obeys the product rule. So
below the main diagonal, with ~ for "reversed and conjugated",

    D(R Psi^-1) = f y^H - g~ x~^H,        D(R Psi^-1 R) = f g^H - g~ f~^H,

where x = Psi^-1 e_0, y = -up(x) / x_0, f = R x, g = R y - up(R e_0), and up shifts up by one.
Each sum over i is then a correlation, which an FFT computes.

Arrays are [matrix, M], and a Toeplitz matrix is given by its first column. The spectrum of a
vector is its FFT after padding with zeros. With L(a) the lower triangular Toeplitz matrix whose
first column is a, the product of two spectra gives L(a) b, and with a's conjugated, L(a)^H b.
"""

from typing import NamedTuple

import numpy as np
from scipy import fft

from lsfd_opt.inputs import Array

_DOUBLE_PRECISION = 1e-16
# A residual that is computed by FFTs carries a few roundings, even where it should be zero.
_FFT_ROUNDING = 8 * _DOUBLE_PRECISION


class MmseSums(NamedTuple):
    """Subdiagonal sums s [matrix, M], and how far to trust them."""

    r_psi_inverse: Array
    r_psi_inverse_r: Array
    condition: Array  # An estimate [matrix] of Psi's condition number.


def mmse_diagonal_sums(own: Array, psi: Array) -> MmseSums:
    """The subdiagonal sums of R Psi^-1 and of R Psi^-1 R, by the formulas above.

    `own` and `psi` are the first columns of R and of Psi, where Psi - I is semidefinite.
    """
    antennas = own.shape[1]
    lag = np.arange(antennas)
    own_spectrum = _spectrum(own)
    # R = L(r) + L(r)^H - r_0 I for its first column r, so R multiplies a spectrum by this.
    times_r = 2 * own_spectrum.real - own[:, :1].real

    x = inverse_column(psi)
    x_0 = x[:, :1].real
    y = -_up(x) / x_0
    x_spectrum = _spectrum(x)
    y_spectrum = _spectrum(y)
    f = _vector(times_r * x_spectrum, antennas)
    g = _vector(times_r * y_spectrum, antennas) - _up(own)

    # The first column of R Psi^-1 is f, and that of R Psi^-1 R is R (Psi^-1 r).
    solved = _times_psi_inverse(own_spectrum, x_0=x_0, x_spectrum=x_spectrum, y=y)
    first_column = _vector(times_r * _spectrum(solved), antennas)

    # Both displacements have the form f a^H - g~ b~^H.
    g_spectrum = _spectrum(g)
    weighted_f = _spectrum((antennas - lag) * f)
    weighted_g = (_spectrum(lag * g) + g_spectrum).conj()

    def subdiagonal_sums(column: Array, *, a_spectrum: Array, b_spectrum: Array) -> Array:
        """s_k of the matrix with this first column and D = f a^H - g~ b~^H, for which

        sum_i (M - i) D[i, i - m] = sum_i (M - i) f_i a*_(i - m) - sum_j (j + 1) g*_j b_(j + m).
        """
        correlation = _vector(weighted_f * a_spectrum.conj() - b_spectrum * weighted_g, antennas)
        return np.asarray((antennas - lag) * column - _up(correlation))  # Here m = k + 1.

    return MmseSums(
        r_psi_inverse=subdiagonal_sums(f, a_spectrum=y_spectrum, b_spectrum=x_spectrum),
        r_psi_inverse_r=subdiagonal_sums(
            first_column, a_spectrum=g_spectrum, b_spectrum=_spectrum(f)
        ),
        condition=_condition_number(psi, x_0=x_0[:, 0], x_spectrum=x_spectrum),
    )


def inverse_column(psi: Array) -> Array:
    """x = Psi^-1 e_0 by the Levinson-Durbin recursion, all matrices at once.

    After order n, the predictor a has a_0 = 1 and solves the first n + 1 equations of
    Psi a = error e_0. Order n takes

        reflection = sum_(j < n) psi_(n - j) a_j / error,
        a_j <- a_j - reflection a*_(n - j),        error <- error (1 - |reflection|^2).
    """
    antennas = psi.shape[1]
    backward = np.ascontiguousarray(psi[:, ::-1].conj())  # np.vecdot conjugates it back.
    predictor = np.zeros(psi.shape, complex)
    predictor[:, 0] = 1
    error = psi[:, 0].real.copy()
    next_test = 0
    for order in range(1, antennas):
        lags = backward[:, antennas - 1 - order : antennas - 1]
        reflection = np.vecdot(lags, predictor[:, :order])
        reflection /= error
        predictor[:, 1 : order + 1] -= reflection[:, None] * predictor[:, order - 1 :: -1].conj()
        squared_reflection = reflection.real**2 + reflection.imag**2
        error *= 1 - squared_reflection
        # Decaying correlation ends the recursion early. One small step does not prove it: a
        # later lag may be large, so test all the remaining equations.
        if order >= next_test and squared_reflection.max() < _DOUBLE_PRECISION**2:
            if _solves_remaining_equations(psi, predictor, order):
                break
            next_test = 2 * order  # A test costs three FFTs, so space them out.
    return np.asarray(predictor / error[:, None])


def traces(sums: Array, columns: Array) -> Array:
    """tr(X_o R_n) as [o, n], from subdiagonal sums s [o, M] of X and first columns r [n, M] of R.

    X and R equal their own reversed conjugates, so the superdiagonals add the conjugate terms:

        tr(X R) = s_0 r_0 + 2 Re sum_(k > 0) s_k r*_k.
    """
    doubled = 2 * sums
    doubled[:, 0] = sums[:, 0].real
    # Re(s r*) is the dot product of the pairs (real part, imaginary part).
    return np.asarray(doubled.view(float) @ columns.view(float).T)


def dense_diagonal_sums(matrix: Array) -> Array:
    """The subdiagonal sums [M] of (X + X^H) / 2, for one matrix X [M, M] that is given in full."""
    antennas = len(matrix)
    width = 2 * antennas
    padded = np.zeros((antennas + 1, width), complex)
    padded[:antennas, :antennas] = (matrix.T + matrix.conj()) / 2  # Transposed.
    # Reading the rows back one entry longer shifts row i left by i: diagonals become columns.
    sheared = padded.ravel()[: antennas * (width + 1)].reshape(antennas, width + 1)
    return np.asarray(sheared[:, :antennas].sum(axis=0))


def _solves_remaining_equations(psi: Array, predictor: Array, order: int) -> bool:
    """Whether (Psi a)_i = 0 to rounding for all i > order, for the predictor a of every matrix."""
    psi_spectrum = _spectrum(psi)
    residual = _vector(psi_spectrum * _spectrum(predictor), psi.shape[1])[:, order + 1 :]
    allowed = _FFT_ROUNDING * abs(psi_spectrum).max(axis=1, keepdims=True)
    return bool((abs(residual) <= allowed).all())


def _times_psi_inverse(spectrum: Array, *, x_0: Array, x_spectrum: Array, y: Array) -> Array:
    """Psi^-1 times the vector with this spectrum, by the Gohberg-Semencul formula

    Psi^-1 = (L(x) L(x)^H - L(z) L(z)^H) / x_0,    where z = -x_0 y~ is x~ shifted down by one.
    """
    antennas = y.shape[1]
    z_spectrum = _spectrum(-x_0 * y[:, ::-1].conj())
    x_term = x_spectrum * _spectrum(_vector(x_spectrum.conj() * spectrum, antennas))
    z_term = z_spectrum * _spectrum(_vector(z_spectrum.conj() * spectrum, antennas))
    return np.asarray(_vector(x_term - z_term, antennas) / x_0)


def _condition_number(psi: Array, *, x_0: Array, x_spectrum: Array) -> Array:
    """An estimate [matrix] of |Psi| |Psi^-1| from above, or infinity if the recursion broke down.

    |Psi| <= 2 sum_k |psi_k|. And |Psi^-1| is at most 1, since Psi - I is semidefinite, and at most
    |L(x)|^2 / x_0, by the Gohberg-Semencul formula.
    """
    norm = 2 * abs(psi).sum(axis=1)
    squared_peak = (x_spectrum.real**2 + x_spectrum.imag**2).max(axis=1)
    inverse_norm = np.minimum(1, squared_peak / x_0)
    return np.where(x_0 > 0, norm * inverse_norm, np.inf)


def _spectrum(vectors: Array) -> Array:
    """The FFT, padded to at least 2 M entries so that products do not wrap around."""
    return np.asarray(fft.fft(vectors, fft.next_fast_len(2 * vectors.shape[1])))


def _vector(spectrum: Array, antennas: int) -> Array:
    """The first M entries of the inverse FFT. This overwrites `spectrum`."""
    return np.asarray(fft.ifft(spectrum, overwrite_x=True)[:, :antennas])


def _up(vectors: Array) -> Array:
    """up(a)_i = a_(i + 1), with 0 at the end."""
    shifted = np.zeros_like(vectors)
    shifted[:, :-1] = vectors[:, 1:]
    return shifted
