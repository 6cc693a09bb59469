"""Large-scale fading: path loss and shadowing, as in Section V of the paper.

    beta [dB] = gain_at_1km_db - 10 path_loss_exponent log10(distance / 1 km) + shadowing_db z,

where z is standard normal. With path_loss="three-slope" that holds beyond 50 m. Nearer, there is no
shadowing, the exponent is 2 down to 10 m, and from there the gain is constant.

Arrays are [bs, user] unless they say otherwise.
"""

import dataclasses

import numpy as np
from scipy import special

from lsfd_opt.errors import InputError
from lsfd_opt.inputs import Array
from lsfd_opt.network.fields import Fields
from lsfd_opt.network.layouts import Layout

_METRES_PER_KM = 1000
# The three-slope law of Ngo, Ashikhmin, Yang, Larsson and Marzetta.
_FAR_FROM_M = 50
_FLAT_WITHIN_M = 10
_FREE_SPACE_EXPONENT = 2
# Redrawing gives up after this many draws for each link.
_MOST_DRAWS_PER_LINK = 30
# This many draws take under a second, so a small network may always use them.
_DRAWS_ALLOWED_ANYWAY = 10**7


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
    is_shadowed = _is_shadowed(scenario, distance_m)
    gain_db: Array = median_db + np.where(is_shadowed, scenario.shadowing_db * z, 0)
    if cell is None or scenario.shadowing_db == 0:
        return gain_db
    if scenario.shadowing_rule == "redraw":
        return _redrawn(gain_db, median_db, scenario.shadowing_db * is_shadowed, cell, rng)

    # Draw each home link's z again, given that it beats the user's strongest other link.
    home = (cell, np.arange(len(cell)))
    gain_db[home] = -np.inf
    least_z = (gain_db.max(axis=0) - median_db[home]) / scenario.shadowing_db
    # The log of a uniform number is minus an exponential one.
    log_uniform = -rng.standard_exponential(len(cell))
    if scenario.shadowing_decorrelation_m:
        # Q(z) is uniform too, and keeps the correlation between users.
        log_uniform = special.log_ndtr(-z[home])
    home_shadowing_db = scenario.shadowing_db * _normal_above(least_z, log_uniform)
    gain_db[home] = median_db[home] + np.where(is_shadowed[home], home_shadowing_db, 0)

    # A home link without shadowing cannot rise, so the user's other links are held below it.
    held = is_shadowed & ~is_shadowed[home]
    if held.any():
        most_z = ((median_db[home] - median_db) / scenario.shadowing_db)[held]
        z_below = -_normal_above(-most_z, special.log_ndtr(z[held]))
        gain_db[held] = median_db[held] + scenario.shadowing_db * z_below
    return gain_db


def _redrawn(
    gain_db: Array, median_db: Array, deviation_db: Array, cell: Array, rng: np.random.Generator
) -> Array:
    """Draw all of a user's links again, until its home link is the strongest."""
    draws_left = max(_MOST_DRAWS_PER_LINK * gain_db.size, _DRAWS_ALLOWED_ANYWAY)
    users = np.arange(len(cell))
    while True:
        home_is_beaten = gain_db[cell[users], users] < gain_db[:, users].max(axis=0)
        users = users[home_is_beaten]
        if not len(users):
            return gain_db
        z = rng.standard_normal((len(gain_db), len(users)))
        gain_db[:, users] = median_db[:, users] + deviation_db[:, users] * z
        draws_left -= z.size
        if draws_left < 0:
            raise InputError(
                "Redrawing the shadowing hardly ever makes a user's home its strongest station. "
                "Lower shadowing_db, or set shadowing_rule to truncate."
            )


def _median_gain_db(scenario: Fields, distance_m: Array) -> Array:
    if scenario.path_loss == "one-slope":
        return _one_slope_db(scenario, distance_m)
    far_db = _one_slope_db(scenario, np.maximum(distance_m, _FAR_FROM_M))
    near_m = np.clip(distance_m, _FLAT_WITHIN_M, _FAR_FROM_M)
    return np.asarray(far_db - 10 * _FREE_SPACE_EXPONENT * np.log10(near_m / _FAR_FROM_M))


def _one_slope_db(scenario: Fields, distance_m: Array) -> Array:
    """gain_at_1km_db - 10 path_loss_exponent log10(distance / 1 km)."""
    db_per_decade = 10 * scenario.path_loss_exponent
    decades = np.log10(distance_m / _METRES_PER_KM)
    return np.asarray(scenario.gain_at_1km_db - db_per_decade * decades)


def _is_shadowed(scenario: Fields, distance_m: Array) -> Array:
    if scenario.path_loss == "one-slope":
        return np.ones(distance_m.shape, bool)
    return np.asarray(distance_m > _FAR_FROM_M)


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
