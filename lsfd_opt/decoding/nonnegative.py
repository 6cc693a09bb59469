"""The best weights among those that are real and at least 0, up to their scale.

With s a user's own mean gains, turned by a given phase, and B, P and D as in `weights.py` for the
other sharers, they maximise

    (a . Re s)^2 / a'(D + F F')a,        F = [Re B, Im B] sqrt(P).

So they minimise a'(D + F F')a / 2 - a . Re s. Dividing each output by sqrt(D) makes D = I. If the
outputs `on` are those with a > 0, the minimiser is

    t = (I + F_on' F_on)^-1 F_on' s_on,        a = max(s - F t, 0).

That is repeated until `on` stays. It has no proof against cycling, so each answer is checked.
Correlated stations add Re X to the matrix, and leave it to SciPy's non-negative least squares.
"""

import numpy as np

from lsfd_opt.inputs import Array

# Five rounds have been enough in cell-free networks.
_MOST_ROUNDS = 12
# The gradient's largest entry, as a share of the largest gain, at an answer that is accepted.
_OPTIMALITY = 1e-9


def nonnegative_weights(
    mean: Array,
    own: Array,
    place: Array,
    power: Array,
    noncoherent: Array,
    cross: Array | None = None,
) -> Array:
    """Arguments and result are those of `best_weights`, with `own` turned by the phases."""
    root = np.sqrt(noncoherent)[:, :, None]
    s = np.moveaxis(own.real / root, 1, 3)  # [group, member, lane, output]
    is_other = np.arange(mean.shape[2]) != place[:, :, None]
    f = np.einsum("gsjb,gjb,guj->gubsj", mean / root, np.sqrt(power), is_other)
    if np.iscomplexobj(f):
        f = np.concatenate([f.real, f.imag], axis=-1)
    if cross is None:
        a = _minimiser(s, f)
    else:
        x = np.moveaxis(cross.real / (root * root.swapaxes(1, 2)), 3, 1)[:, None]
        a = np.zeros(s.shape)
        for index in np.ndindex(s.shape[:3]):
            a[index] = _by_least_squares(s[index], f[index] @ f[index].T + x[index])
    return np.asarray(np.moveaxis(a, 3, 1) / root)


def _minimiser(s: Array, f: Array) -> Array:
    """Of (|a|^2 + |F'a|^2) / 2 - a . s over a >= 0. s is [..., output], and F has one more axis."""
    on = s > 0
    for _ in range(_MOST_ROUNDS):
        f_on = (f * on[..., None]).swapaxes(-1, -2)
        t = np.linalg.solve(np.eye(f.shape[-1]) + f_on @ f, f_on @ s[..., None])
        a = np.maximum(s - (f @ t)[..., 0], 0)
        if np.array_equal(a > 0, on):
            break
        on = a > 0

    gradient = a + (f @ (f.swapaxes(-1, -2) @ a[..., None]))[..., 0] - s
    error = np.where(a > 0, abs(gradient), -gradient).max(axis=-1)
    for index in np.argwhere(error > _OPTIMALITY * abs(s).max(axis=-1)):
        a[*index] = _by_least_squares(s[*index], f[*index] @ f[*index].T)
    return np.asarray(a)


def _by_least_squares(s: Array, rest: Array) -> Array:
    """The same for one user, with I + rest = L L' for I + F F'. It is the least |L'a - L^-1 s|."""
    from scipy import linalg, optimize  # They are slow to import, and seldom needed.

    root = linalg.cholesky(np.eye(len(s)) + rest, lower=True)
    return np.asarray(optimize.nnls(root.T, linalg.solve_triangular(root, s, lower=True))[0])
