"""The fields of Moments from a user's own formula, and who interferes coherently in any."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lsfd_opt import inputs
from lsfd_opt.errors import InputError
from lsfd_opt.inputs import Array
from lsfd_opt.network.labels import numbered


def sinr_fields(signal: ArrayLike, interference: ArrayLike, noise: ArrayLike) -> dict[str, Any]:
    """One output for each user, all at one nominal station."""
    heard = inputs.finite("interference", interference)
    users = len(heard) if heard.ndim and heard.size else 1
    inputs.shaped("interference", heard, (users, users), "[user decoded, user heard]")
    inputs.reject("interference", heard, heard < 0, "Give a power per mW, of 0 or more")
    own, floor = inputs.per_user("signal", signal, users), inputs.per_user("noise", noise, users)
    inputs.reject("noise", floor, (floor == 0) & (own > 0), "Give a positive noise, however small")
    every = np.ones((1, users), bool)
    return _fields(np.diag(np.sqrt(own)), heard, floor, every, np.zeros(users, int), "sinr")


def array_fields(
    mean_gain: ArrayLike,
    variance: ArrayLike,
    noise: ArrayLike,
    power: ArrayLike,
    cell: ArrayLike | None,
) -> dict[str, Any]:
    d = inputs.finite("noise", noise)
    if d.ndim != 2 or not d.size:
        raise InputError(f"noise has shape {d.shape}. Give [bs, user].")
    (stations, users), axes = d.shape, "[bs, user decoded, user heard]"
    b = inputs.finite("mean_gain", mean_gain, allow_complex=True)
    b = inputs.shaped("mean_gain", b, (stations, users, users), axes) * (d > 0)[:, :, None]
    c = (
        inputs.shaped("variance", inputs.finite("variance", variance), b.shape, axes)
        * (d > 0)[:, :, None]
    )
    inputs.reject("noise", d, d < 0, "Give E{|v|^2}, or 0 for no output")
    inputs.reject("variance", c, c < 0, "A variance cannot be negative")
    if cell is None:
        total = (abs(b) ** 2 + c) @ inputs.per_user("max_power_mw", power, users) + d
        home = np.where(
            d > 0, abs(np.einsum("bnn->bn", b)) ** 2 / np.where(d > 0, total, 1), -1
        ).argmax(axis=0)
    else:
        home = inputs.indices("cell", cell, users, stations)
    # A user with nothing at its home gets an empty output there.
    made = (d > 0) | (np.arange(stations)[:, None] == home)
    return _fields(b[made], c[made], d[made], made, home, "arrays")


def _fields(b: Array, c: Array, d: Array, made: Array, cell: Array, method: str) -> dict[str, Any]:
    output = np.where(made, made.cumsum().reshape(made.shape) - 1, -1)
    pilot = coherent_groups(b, output, np.arange(len(cell)))
    index_sets = {"output": output, "serving": made, "cell": cell, "pilot": pilot}
    names = {"labels": numbered(len(made), pilot), "estimator": "custom", "combiner": "custom"}
    return {"mean_gain": b, "variance": c, "noise": d, "method": method, **index_sets, **names}


def coherent_groups(mean_gain: Array, output: Array, pilot: Array) -> Array:
    """The pilots [user], merged wherever a user's output has a mean for a user on another."""
    outputs, takers = output[output >= 0], np.nonzero(output >= 0)[1]
    owner = np.zeros(len(mean_gain), int)
    owner[outputs] = takers
    row, heard = np.nonzero((mean_gain != 0) & (pilot[owner, None] != pilot))
    if not len(row) and np.array_equal(pilot[owner[outputs]], pilot[takers]):
        return pilot
    from scipy.sparse import coo_array, csgraph

    number = np.unique(pilot, return_inverse=True)[1]
    ends = number[np.r_[owner[row], owner[outputs]]], number[np.r_[heard, takers]]
    joins = coo_array((np.ones(len(ends[0])), ends), shape=(number.max() + 1,) * 2)
    return np.asarray(csgraph.connected_components(joins, directed=False)[1][number])
