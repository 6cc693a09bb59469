"""The fields of Moments from a user's own formula. b, c and d are as in `Moments`."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lsfd_opt import inputs
from lsfd_opt.errors import InputError
from lsfd_opt.inputs import Array
from lsfd_opt.moments import correlation
from lsfd_opt.moments.groups import coherent_groups
from lsfd_opt.moments.statistics import Statistics
from lsfd_opt.network.labels import numbered


def sinr_fields(signal: ArrayLike, interference: ArrayLike, noise: ArrayLike) -> dict[str, Any]:
    """For `Moments.from_sinr`: b = diag(sqrt(signal)), c = interference and d = noise.

    There is one output for each user, all at one nominal station.
    """
    c = inputs.finite("interference", interference)
    users = len(c) if c.ndim and c.size else 1
    inputs.shaped("interference", c, (users, users), "[user decoded, user heard]")
    inputs.reject("interference", c, c < 0, "Give a power per mW, of 0 or more")
    signal = inputs.per_user("signal", signal, users)
    d = inputs.per_user("noise", noise, users)
    inputs.reject("noise", d, (d == 0) & (signal > 0), "Give a positive noise, however small")
    serving = np.ones((1, users), bool)
    statistics = sinr_statistics(signal, c, d)
    fields = _fields(*statistics, serving=serving, cell=np.zeros(users, int), method="sinr")
    return fields | {"has_stations": False}


def sinr_statistics(signal: Array, interference: Array, noise: Array) -> Statistics:
    return Statistics(np.diag(np.sqrt(signal)), interference, noise)


def of_outputs(by_station: Statistics, serving: Array) -> Statistics:
    """From the axes [bs, user decoded] to [output], with zeros where d is 0."""
    b, c, d = (each[serving] for each in by_station)
    is_on = (d > 0)[:, None]
    return Statistics(np.where(is_on, b, 0), np.where(is_on, c, 0), d)


def array_fields(
    mean_gain: ArrayLike,
    variance: ArrayLike,
    noise: ArrayLike,
    *,
    max_power_mw: ArrayLike,
    cell: ArrayLike | None,
) -> dict[str, Any]:
    """For `Moments.from_arrays`: one output for each station and user with d > 0."""
    b, c, d, q = _checked_arrays(mean_gain, variance, noise)
    stations, users = d.shape
    if cell is None:
        home = _best_station(b, c, d, inputs.per_user("max_power_mw", max_power_mw, users))
    else:
        home = inputs.indices("cell", cell, users, stations)
    # A user with nothing at its home gets an empty output there.
    serving = (d > 0) | (np.arange(stations)[:, None] == home)
    fields = _fields(
        b[serving], c[serving], d[serving], serving=serving, cell=home, method="arrays"
    )
    return fields | {"covariance": q}


def on_both(d: Array) -> Array:
    """Whether both stations have an output for the user, [bs, bs, user, 1], from d [bs, user]."""
    return np.asarray(((d > 0)[:, None] & (d > 0))[..., None])


def _checked_arrays(
    mean_gain: ArrayLike, variance: ArrayLike, noise: ArrayLike
) -> tuple[Array, Array, Array, Array | None]:
    """b, c and d, and q if that was given for c. They are zero where there is no output."""
    d = inputs.finite("noise", noise)
    if d.ndim != 2 or not d.size:
        raise InputError(f"noise has shape {d.shape}. Give [bs, user].")
    stations, users = d.shape
    shape = (stations, users, users)
    axes = "[bs, user decoded, user heard]"
    has_output = (d > 0)[:, :, None]
    b = inputs.finite("mean_gain", mean_gain, allow_complex=True)
    b = np.where(has_output, inputs.shaped("mean_gain", b, shape, axes), 0)
    q = None
    if inputs.numeric("variance", variance, allow_complex=True).ndim > len(shape):
        correlation.require_memory(stations, users)
        q = inputs.finite("variance", variance, allow_complex=True)
        q = inputs.shaped("variance", q, (stations, *shape), correlation.AXES) * on_both(d)
        variance = correlation.variances(q)
    c = inputs.finite("variance", variance)
    c = np.where(has_output, inputs.shaped("variance", c, shape, axes), 0)
    inputs.reject("noise", d, d < 0, "Give E{|v|^2}, or 0 for no output")
    inputs.reject("variance", c, c < 0, "A variance cannot be negative")
    return b, c, d, q


def _best_station(b: Array, c: Array, d: Array, power: Array) -> Array:
    """The station [user] whose output alone gives the highest SINR at these powers.

    User n's SINR rises with |b_n|^2 / (sum_j p_j (|b_j|^2 + c_j) + d).
    """
    own_gain = abs(np.einsum("bnn->bn", b)) ** 2
    received = (abs(b) ** 2 + c) @ power + d
    quality = np.full(d.shape, -np.inf)
    np.divide(own_gain, received, out=quality, where=d > 0)
    return np.asarray(quality.argmax(axis=0))


def _fields(
    b: Array, c: Array, d: Array, *, serving: Array, cell: Array, method: str
) -> dict[str, Any]:
    """Number the outputs station by station, and give users who interfere coherently one pilot."""
    output = np.full(serving.shape, -1)
    output[serving] = np.arange(len(d))
    pilot = coherent_groups(b, output, pilot=np.arange(len(cell)))
    return {
        "mean_gain": b,
        "variance": c,
        "noise": d,
        "output": output,
        "serving": serving,
        "cell": cell,
        "pilot": pilot,
        "labels": numbered(len(serving), pilot),
        "estimator": "custom",
        "combiner": "custom",
        "method": method,
    }
