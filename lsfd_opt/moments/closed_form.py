"""Theorem 2: the moments of maximum-ratio combining, in closed form.

`_dense_station` is the formula as it stands. `_uncorrelated` and `_toeplitz` compute the same
traces faster. S = A Psi A^H is the covariance of an estimate.
"""

from __future__ import annotations

import dataclasses
import functools
import itertools

import numpy as np

from lsfd_opt import inputs
from lsfd_opt.errors import InputError
from lsfd_opt.inputs import Array
from lsfd_opt.log import LOG
from lsfd_opt.memory import COMPLEX_BYTES
from lsfd_opt.moments import estimators, rician, toeplitz
from lsfd_opt.moments.algebra import traces
from lsfd_opt.moments.moments import Moments, moments_of, most_outputs, require_memory
from lsfd_opt.moments.statistics import Statistics
from lsfd_opt.network.covariance import toeplitz_view
from lsfd_opt.network.network import Network, check_network, has_samples
from lsfd_opt.network.topology import outputs_of

# Up to here each output's interference level matches dense algebra to about 1e-11.
_MAX_CONDITION = 1e5
# Stations share their FFTs in groups of about this many entries, which bounds the memory.
_ENTRIES_AT_ONCE = 2**20

# Allowances for the memory check, temporary arrays included.
_MATRICES_PER_OUTPUT = 6  # Of dense algebra.
_LOS_MEMORY_FACTOR = 4  # A line of sight adds outer products, and sums with them.
_VECTORS_PER_OUTPUT = 40  # Of the Toeplitz method.
_PADDED_BYTES = 2 * COMPLEX_BYTES  # For each entry of these, since an FFT doubles the length.
_FALLBACK_BYTES = 100  # For each of the M^2 entries, when one output falls back on dense algebra.


def closed_form(network: Network, *, estimator: str = "mmse", method: str = "auto") -> Moments:
    """Moments of MR combining, whose combiner is the channel estimate v = A y.

        b[o, j] = sqrt(e_j) tr(A^H R_j),   c[o, n] = tr(A Psi A^H R_n),   d[o] = tr(A Psi A^H),

    where e_j is user j's pilot energy and Psi the covariance of the pilot observation y. The
    terms that a line of sight adds are in `moments/rician.py`; it always takes dense algebra.
    For a network from channel samples, this is the Gaussian channel with their covariance.

    Args:
        estimator: "mmse", "ew-mmse" or "ls".
        method: "dense" takes any covariances in O(M^3). "toeplitz" takes Toeplitz ones in O(M^2),
            and hands ill-conditioned outputs to dense algebra. "auto" is "toeplitz" if it applies.
    """
    moments = quiet_closed_form(network, estimator=estimator, method=method)
    if moments.gaussian_fit:
        LOG.warning(
            "The closed form is for a Gaussian channel with the samples' covariance. The samples' "
            "own SE may differ: for that, use monte_carlo with combiner='mr', or give --samples."
        )
    return moments


def quiet_closed_form(network: Network, *, estimator: str, method: str = "auto") -> Moments:
    """`closed_form` without its message, for loops whose caller has given it once."""
    check_network(network)
    inputs.choice("estimator", estimator, estimators.ESTIMATORS)
    inputs.choice("method", method, ("auto", "dense", "toeplitz"))
    method = _chosen_method(network, method)
    if method == "dense":
        statistics = _dense(network, estimator)
    elif network.links.uncorrelated:
        statistics = _uncorrelated(network, estimator)
    else:
        statistics = _toeplitz(network, estimator)
    # Traces of products of semidefinite matrices fall below zero only by rounding.
    np.maximum(statistics.variance, 0, out=statistics.variance)
    return moments_of(
        network,
        statistics,
        estimator=estimator,
        combiner="mr",
        method=method,
        gaussian_fit=has_samples(network),
        on_diagonals=functools.partial(_on_diagonals, network, estimator),
    )


def on_diagonals(network: Network) -> Network:
    """The same network with each covariance cut to its diagonal."""
    return dataclasses.replace(network, links=network.links.diagonal())


def _on_diagonals(network: Network, estimator: str) -> Moments:
    # On diagonal covariances the MMSE estimator is element-wise, which needs no solve.
    if estimator == "mmse" and network.los is None:
        estimator = "ew-mmse"
    return closed_form(on_diagonals(network), estimator=estimator)


def _chosen_method(network: Network, method: str) -> str:
    toeplitz_applies = network.los is None and network.links.toeplitz
    if method == "auto":
        return "toeplitz" if toeplitz_applies else "dense"
    if method == "toeplitz" and not toeplitz_applies:
        raise InputError(
            "method='toeplitz' needs Toeplitz covariances and no line of sight. Use method='dense'."
        )
    return method


def _zero_statistics(network: Network, mean_type: type) -> Statistics:
    outputs = len(outputs_of(network.topology).user)
    return Statistics(
        mean_gain=np.zeros((outputs, network.users), mean_type),
        variance=np.zeros((outputs, network.users)),
        noise=np.zeros(outputs),
    )


def _dense(network: Network, estimator: str) -> Statistics:
    """b, c and d for any covariances, station by station."""
    matrices = network.users + _MATRICES_PER_OUTPUT * most_outputs(network)
    workspace = COMPLEX_BYTES * network.antennas**2 * matrices
    if network.los is not None:
        workspace *= _LOS_MEMORY_FACTOR
    require_memory(network, copies=2, workspace=workspace)

    station_moments = _dense_station if network.los is None else rician.mr_moments
    outputs = outputs_of(network.topology)
    result = _zero_statistics(network, complex)
    for bs in np.unique(outputs.station):
        rows = np.flatnonzero(outputs.station == bs)
        station = station_moments(network, bs, outputs.user[rows], estimator)
        result.mean_gain[rows] = station.mean_gain
        result.variance[rows] = station.variance
        result.noise[rows] = station.noise
    return result


def _dense_station(network: Network, bs: int, owners: Array, estimator: str) -> Statistics:
    """b = sqrt(e_j) tr(A^H R_j), c = tr(S R_n) and d = tr S, for one station's outputs."""
    covariance = network.links.matrices(bs)
    sharer_energy = estimators.energy_on_pilots(network, network.pilot[owners])
    psi = estimators.observation_covariance(covariance, sharer_energy)
    energy = estimators.pilot_energy(network)[owners]
    a, s = _dense_matrices(estimator, energy, covariance[owners], psi)
    return Statistics(
        mean_gain=np.sqrt(sharer_energy) * traces(a, covariance),
        variance=traces(s, covariance).real,
        noise=np.trace(s, axis1=1, axis2=2).real,
    )


def _dense_matrices(estimator: str, energy: Array, own: Array, psi: Array) -> tuple[Array, Array]:
    """A and S [output, M, M], from the owners' energies [output], their `own` R and their Psi."""
    a = estimators.estimator_matrix(estimator, energy, own, psi)
    if estimator == "mmse":  # A Psi = sqrt(e) R, so S = sqrt(e) A R.
        return a, np.sqrt(energy)[:, None, None] * (a @ own)
    diagonal = np.diagonal(a, axis1=1, axis2=2)
    return a, diagonal[:, :, None] * psi * diagonal[:, None, :]


def _uncorrelated(network: Network, estimator: str) -> Statistics:
    """With R = gain x I every matrix is a number, and each trace M times that:

    b = M a sqrt(e_j) gain_j,        c = d gain_n,        d = M a^2 psi.
    """
    require_memory(network, copies=3, workspace=0)
    if estimator == "mmse":  # The two are the same on uncorrelated antennas.
        estimator = "ew-mmse"
    station, owners, _ = outputs_of(network.topology)
    gain = network.gain[station]
    sharer_energy = estimators.energy_on_pilots(network, network.pilot[owners])
    psi = np.vecdot(sharer_energy, gain) + 1
    energy = estimators.pilot_energy(network)[owners]
    a = estimators.elementwise_factor(estimator, energy, network.gain[station, owners], psi)
    noise = network.antennas * a**2 * psi
    return Statistics(
        mean_gain=network.antennas * a[:, None] * np.sqrt(sharer_energy) * gain,
        variance=noise[:, None] * gain,
        noise=noise,
    )


def _toeplitz(network: Network, estimator: str) -> Statistics:
    """b, c and d for Toeplitz covariances, a group of stations at a time."""
    vectors = network.users + _VECTORS_PER_OUTPUT * most_outputs(network)
    station_entries = network.antennas * vectors
    require_memory(network, copies=2, workspace=_PADDED_BYTES * station_entries)
    result = _zero_statistics(network, float)
    group_size = max(1, _ENTRIES_AT_ONCE // station_entries)
    for first in range(0, network.stations, group_size):
        stations = slice(first, min(first + group_size, network.stations))
        _fill_toeplitz_group(network, estimator, stations, out=result)
    return result


def _fill_toeplitz_group(
    network: Network, estimator: str, stations: slice, *, out: Statistics
) -> None:
    """Write b = sqrt(e_j) tr(A^H R_j), c = tr(S R_n) and d = tr S for these stations' outputs.

    R and Psi are given by their first columns, and A and S by the sums of their subdiagonals.
    """
    outputs = outputs_of(network.topology)
    # Outputs are numbered station by station, so each station has a range of rows.
    edges = np.searchsorted(outputs.station, np.arange(stations.start, stations.stop + 1))
    group = slice(edges[0], edges[-1])
    rows_by_station = [slice(*pair) for pair in itertools.pairwise(edges - group.start)]
    owners = outputs.user[group]
    if not len(owners):
        return

    columns = network.links.columns(stations)  # [bs, user, M]
    sharer_energy = estimators.energy_on_pilots(network, network.pilot[owners])
    psi = np.empty((len(owners), network.antennas), complex)
    for rows, covariance in zip(rows_by_station, columns, strict=True):
        # The energies are real, so a real product serves for both parts of sum_j e_j R_j.
        psi[rows] = (sharer_energy[rows] @ covariance.view(float)).view(complex)
    psi[:, 0] += 1
    own = columns[outputs.station[group] - stations.start, owners]
    energy = estimators.pilot_energy(network)[owners, None]
    if estimator == "mmse":
        a_sums, s_sums = _mmse_sums(network, energy, own, psi)
    else:
        a_sums, s_sums = _elementwise_sums(estimator, energy, own, psi)

    for rows, covariance in zip(rows_by_station, columns, strict=True):
        amplitude = np.sqrt(sharer_energy[rows])
        out.mean_gain[group][rows] = amplitude * toeplitz.traces(a_sums[rows], covariance)
        out.variance[group][rows] = toeplitz.traces(s_sums[rows], covariance)
    out.noise[group] = s_sums[:, 0].real


def _elementwise_sums(estimator: str, energy: Array, own: Array, psi: Array) -> tuple[Array, Array]:
    """Subdiagonal sums [output, M] of A = a I and of S = a^2 Psi (Lemma 2)."""
    antennas = own.shape[1]
    a = estimators.elementwise_factor(estimator, energy, own[:, :1].real, psi[:, :1].real)
    a_sums = np.zeros_like(own)
    a_sums[:, :1] = antennas * a
    subdiagonal_length = antennas - np.arange(antennas)
    return a_sums, a**2 * subdiagonal_length * psi


def _mmse_sums(network: Network, energy: Array, own: Array, psi: Array) -> tuple[Array, Array]:
    """Subdiagonal sums [output, M] of A = sqrt(e) R Psi^-1 and of S = e R Psi^-1 R (Lemma 1)."""
    with np.errstate(all="ignore"):  # A breakdown shows in the condition number.
        sums = toeplitz.mmse_diagonal_sums(own, psi)
        a_sums = np.sqrt(energy) * sums.r_psi_inverse
        s_sums = energy * sums.r_psi_inverse_r
    accurate = sums.condition <= _MAX_CONDITION  # False for NaN too.
    for row in np.flatnonzero(~accurate):
        require_memory(network, copies=2, workspace=_FALLBACK_BYTES * network.antennas**2)
        dense_own = np.ascontiguousarray(toeplitz_view(own[row : row + 1]))
        dense_psi = np.ascontiguousarray(toeplitz_view(psi[row : row + 1]))
        a, s = _dense_matrices("mmse", energy[row], dense_own, dense_psi)
        a_sums[row] = toeplitz.dense_diagonal_sums(a[0])
        s_sums[row] = toeplitz.dense_diagonal_sums(s[0])
    return a_sums, s_sums
