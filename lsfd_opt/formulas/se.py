"""The SE in both directions, written against the Python array API.

Throughout, l is a station, n the user whose SE it is, and j any user. `xp` is the arrays' library.
"""

from __future__ import annotations

import math
from typing import Any

from lsfd_opt import inputs
from lsfd_opt.errors import InputError
from lsfd_opt.formulas.operands import AnyArray, check_sinr, operands


def uplink_se(
    b: AnyArray, c: AnyArray, d: AnyArray, power_mw: AnyArray, *, prelog: float = 1
) -> AnyArray:
    """Each user's uplink SE [..., user] in bit/s/Hz, with the best LSFD weights (Corollary 2).

        y[l, n]    = sum_j c[l, n, j] p_j + d[l, n]
        g_nj[l]    = b[l, n, j] / sqrt(y[l, n])
        SINR_n     = p_n g_nn^H (I + sum_{j != n} p_j g_nj g_nj^H)^-1 g_nn
        SE_n       = prelog log2(1 + SINR_n)

    The arrays may be NumPy's, PyTorch's or JAX's, and their leading axes broadcast. The result is
    of the same library and on the same device, and its gradient is finite at zero power too.

    Args:
        b, c: [..., bs, user decoded, user heard], as from `Moments.to_arrays`.
        d: [..., bs, user]. 0 means that the station has no output for that user.
        power_mw: p [..., user], or one number for all. No limit is applied.
        prelog: give `moments.prelog` to count the pilots' overhead, as `evaluate` does.
    """
    xp, b, c, d, p, device = operands(b, c, d, power_mw, name="power_mw", axes=("user",))
    stations, users = d.shape[-2:]
    is_own = xp.eye(users, dtype=p.dtype, device=device)  # [n, j]
    identity = xp.eye(stations, dtype=p.dtype, device=device)
    b, c = _with_unit_noise(xp, b, c, d)  # From here on, d is 1 in the formulas above.
    p_j = p[..., None, None, :]

    y = xp.sum(c * p_j, axis=-1) + 1  # [l, n]
    g = _user_first(xp, b / xp.sqrt(y)[..., None])  # [n, l, j]
    g_own = xp.sum(g * is_own[:, None, :], axis=-1, keepdims=True)  # [n, l, 1]
    g_others = g * (1 - is_own[:, None, :])
    interference = identity + (p_j * g_others) @ xp.conj(g_others).mT  # [n, l, l]
    weights = xp.linalg.solve(interference, g_own)
    sinr = p * xp.real(xp.sum(xp.conj(g_own) * weights, axis=(-2, -1)))
    return _se(xp, sinr, prelog)


def downlink_se(
    b: AnyArray,
    c: AnyArray,
    d: AnyArray,
    power_mw: AnyArray | None = None,
    *,
    weights: AnyArray | None = None,
    prelog: float = 1,
) -> AnyArray:
    """Each user's downlink SE [..., user] in bit/s/Hz, with the uplink's combiners as precoders.

        gain[j, n] = sum_l conj(x[l, j]) b[l, j, n]
        SINR_n     = |gain[n, n]|^2
                     / (sum_{j != n} |gain[j, n]|^2 + sum_l sum_j |x[l, j]|^2 c[l, j, n] + 1)
        SE_n       = prelog log2(1 + SINR_n)

    The arrays are as in `uplink_se`. No limit is applied, and a link with d = 0 has no effect.

    Args:
        weights: the amplitudes x [..., bs, user], real or complex, as in `Solution.weights`. A link
            radiates |x|^2 d.
        power_mw: in their place, what each link radiates [..., bs, user], for x = sqrt(p / d).
            Powers have no signs, so they cannot reach an optimum that cancels interference. A root
            has no finite slope at 0, so a link with no power gets the gradient 0.
    """
    if (power_mw is None) == (weights is None):
        raise InputError("Give either power_mw or weights, as [..., bs, user].")
    if weights is None:
        xp, b, c, d, p, device = operands(b, c, d, power_mw, name="power_mw", axes=("bs", "user"))
        x = _safe_root(xp, p)
    else:
        xp, b, c, d, x, device = operands(b, c, d, weights, name="weights", axes=("bs", "user"))
        x = x * _safe_root(xp, d)
    b, c = _with_unit_noise(xp, b, c, d)  # From here on, d is 1 in the formulas above.
    is_own = xp.eye(d.shape[-1], dtype=d.dtype, device=device)  # [j, n]
    x = x[..., None]  # [l, j, 1]

    gain = xp.sum(xp.conj(x) * b, axis=-3)  # [j, n]
    coherent = _squared(xp, gain)
    signal = xp.sum(coherent * is_own, axis=-2)
    noncoherent = xp.sum(_squared(xp, x) * c, axis=(-3, -2))
    interference = xp.sum(coherent * (1 - is_own), axis=-2) + noncoherent
    sinr = signal / (interference + 1)
    return _se(xp, sinr, prelog)


def _squared(xp: Any, z: AnyArray) -> AnyArray:
    """|z|^2, in a form whose gradient is right at 0."""
    return xp.real(z * xp.conj(z))


def _se(xp: Any, sinr: AnyArray, prelog: float) -> AnyArray:
    """prelog log2(1 + SINR), in bit/s/Hz."""
    check_sinr(xp, sinr)
    return inputs.number("prelog", prelog, 0, 1) * xp.log1p(sinr) / math.log(2)


def _with_unit_noise(xp: Any, b: AnyArray, c: AnyArray, d: AnyArray) -> tuple[AnyArray, AnyArray]:
    """b / sqrt(d) and c / d, which have d = 1 and the same SINR. An absent output gets zeros.

    This also keeps weak links, whose d may be tiny, within the range of single precision.
    """
    is_present = (d != 0)[..., None]
    noise = xp.where(is_present, d[..., None], 1.0)
    return xp.where(is_present, b / xp.sqrt(noise), 0.0), xp.where(is_present, c / noise, 0.0)


def _user_first(xp: Any, array: AnyArray) -> AnyArray:
    """[..., n, l, j] from [..., l, n, j]. PyTorch's vmap cannot follow `moveaxis`."""
    *batch, station, decoded, heard = range(array.ndim)
    return xp.permute_dims(array, (*batch, decoded, station, heard))


def _safe_root(xp: Any, p: AnyArray) -> AnyArray:
    """sqrt(p). The inner `where` keeps the infinite slope at 0 out of the gradient."""
    is_on = p != 0
    return xp.where(is_on, xp.sqrt(xp.where(is_on, p, 1.0)), 0.0)
