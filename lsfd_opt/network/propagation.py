"""Large-scale fading: path loss and shadowing, as in Section V of the paper.

    beta [dB] = gain_at_1km_db - 10 path_loss_exponent log10(distance / 1 km) + shadowing_db z,

where z is standard normal. Arrays are [bs, user] unless they say otherwise.
"""

import dataclasses

import numpy as np
from scipy import special

from lsfd_opt.inputs import Array
from lsfd_opt.network.fields import Fields
from lsfd_opt.network.layouts import Layout

_METRES_PER_KM = 1000


def draw_gain_db(
    scenario: Fields,
    distance_m: Array,
    rng: np.random.Generator,
    *,
    layout: Layout,
    user_points: Array,
    cell: Array | None,
) -> Array:
    """Each link's beta in dB. Given `cell` [user], shadowing leaves the home link the strongest."""
    median_db = _median_gain_db(scenario, distance_m)
    z = rng.standard_normal(distance_m.shape)
    if scenario.shadowing_decorrelation_m:
        z = z @ _correlation_root(_shadowing_correlation(scenario, layout, user_points))
    gain_db: Array = median_db + scenario.shadowing_db * z
    if cell is None or scenario.shadowing_db == 0:
        return gain_db

    # Redraw each home link's z, given that it beats the user's strongest other link.
    home = (cell, np.arange(len(cell)))
    gain_db[home] = -np.inf
    least_z = (gain_db.max(axis=0) - median_db[home]) / scenario.shadowing_db
    # The log of a uniform number is minus an exponential one.
    log_uniform = -rng.standard_exponential(len(cell))
    if scenario.shadowing_decorrelation_m:
        # Q(z) is uniform too, and keeps the correlation between users.
        log_uniform = special.log_ndtr(-z[home])
    gain_db[home] = median_db[home] + scenario.shadowing_db * _normal_above(least_z, log_uniform)
    return gain_db


def _median_gain_db(scenario: Fields, distance_m: Array) -> Array:
    """gain_at_1km_db - 10 path_loss_exponent log10(distance / 1 km)."""
    db_per_decade = 10 * scenario.path_loss_exponent
    decades = np.log10(distance_m / _METRES_PER_KM)
    return np.asarray(scenario.gain_at_1km_db - db_per_decade * decades)


def _shadowing_correlation(scenario: Fields, layout: Layout, user_points: Array) -> Array:
    """2^(-distance between two users / shadowing_decorrelation_m), as [user, user]."""
    # With the users in the stations' place, their distances wrap around too.
    apart_m = abs(dataclasses.replace(layout, stations=user_points).offsets(user_points))
    return np.asarray(2 ** (-apart_m / scenario.shadowing_decorrelation_m))


def _correlation_root(correlation: Array) -> Array:
    """The symmetric square root [user, user].

    Wraparound can make an eigenvalue negative. It is set to zero, and the columns are scaled to
    unit norm so that each user's shadowing keeps its variance.
    """
    eigenvalues, eigenvectors = np.linalg.eigh(correlation)
    root = (eigenvectors * np.sqrt(np.maximum(eigenvalues, 0))) @ eigenvectors.T
    return np.asarray(root / np.linalg.norm(root, axis=0))


def _normal_above(least: Array, log_uniform: Array) -> Array:
    """A standard normal z given z >= least, from log u with u uniform on (0, 1).

    It solves Q(z) = u Q(least), where Q(z) = Phi(-z) is the upper tail. In logarithms this stays
    exact however far out `least` lies.
    """
    log_tail = special.log_ndtr(-least) + log_uniform
    return np.asarray(-special.ndtri_exp(log_tail))
