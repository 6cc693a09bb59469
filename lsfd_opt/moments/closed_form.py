"""Theorem 2: the moments of maximum-ratio combining, in closed form."""

import dataclasses
import functools

import numpy as np

from lsfd_opt import inputs
from lsfd_opt.errors import InputError
from lsfd_opt.inputs import Array
from lsfd_opt.moments import estimators, rician, toeplitz
from lsfd_opt.moments.moments import Moments, Statistics, moments_of, require_memory
from lsfd_opt.network.covariance import toeplitz_view
from lsfd_opt.network.network import Network, check_network
from lsfd_opt.network.topology import outputs_of

_ENTRIES_AT_ONCE = 2**20
# Up to here each output's interference level matches dense algebra to about 1e-11.
_MAX_CONDITION = 1e5


def closed_form(network: Network, *, estimator: str = "mmse", method: str = "auto") -> Moments:
    """Moments of MR combining, whose combiner is the channel estimate v = A y.

        b[o, j] = sqrt(e_j) tr(A^H R_j),   c[o, n] = tr(A Psi A^H R_n),   d[o] = tr(A Psi A^H),

    where e_j is user j's pilot energy and Psi the covariance of the pilot observation y. The
    terms that a line of sight adds are in `moments/rician.py`; it always takes dense algebra.

    Args:
        estimator: "mmse", "ew-mmse" or "ls".
        method: "dense" takes any covariances in O(M^3). "toeplitz" takes Toeplitz ones in O(M^2),
            and hands ill-conditioned outputs to dense algebra. "auto" is "toeplitz" if it applies.
    """
    check_network(network)
    inputs.choice("estimator", estimator, estimators.ESTIMATORS)
    inputs.choice("method", method, ("auto", "dense", "toeplitz"))
    fast = network.los is None and network.links.toeplitz
    if method == "auto":
        method = "toeplitz" if fast else "dense"
    elif method == "toeplitz" and not fast:
        raise InputError(
            "method='toeplitz' needs Toeplitz covariances and no line of sight. Use method='dense'."
        )
    compute = _dense if method == "dense" else _uncorrelated if network.links.white else _toeplitz
    mean, variance, noise = compute(network, estimator)
    # Traces of products of semidefinite matrices fall below zero only by rounding.
    np.maximum(variance, 0, out=variance)
    return moments_of(
        network,
        Statistics(mean, variance, noise),
        estimator=estimator,
        combiner="mr",
        method=method,
        on_diagonals=functools.partial(_on_diagonals, network, estimator),
    )


def on_diagonals(network: Network) -> Network:
    """The same network with each covariance cut to its diagonal."""
    return dataclasses.replace(network, links=network.links.diagonal())


def _on_diagonals(network: Network, estimator: str) -> Moments:
    # On diagonal covariances the MMSE estimator is element-wise, which needs no solve.
    same = "ew-mmse" if estimator == "mmse" and network.los is None else estimator
    return closed_form(on_diagonals(network), estimator=same)


def _empty(network: Network, kind: type) -> Statistics:
    shape = len(outputs_of(network.topology).user), network.users
    return Statistics(np.zeros(shape, kind), np.zeros(shape), np.zeros(shape[0]))


def _sharer_energy(network: Network, owners: Array) -> Array:
    """Pilot energies [output, user], zero for users on other pilots."""
    shared = network.pilot[owners, None] == network.pilot
    return np.asarray(shared * estimators.pilot_energy(network))


def _dense_filters(estimator: str, energy: Array, own: Array, psi: Array) -> tuple[Array, Array]:
    """A and the estimate's covariance A Psi A^H, each [output, M, M]."""
    matrix = estimators.estimator_matrix(estimator, energy, own, psi)
    if estimator == "mmse":
        return matrix, np.sqrt(energy)[:, None, None] * (matrix @ own)
    factor = np.diagonal(matrix, axis1=1, axis2=2)
    return matrix, factor[:, :, None] * psi * factor[:, None, :]


def _dense(network: Network, estimator: str) -> Statistics:
    outputs = outputs_of(network.topology)
    most = int(np.bincount(outputs.station).max())
    require_memory(
        network,
        2,
        16 * network.antennas**2 * (network.users + 6 * most) * (1 if network.los is None else 4),
    )
    result = _empty(network, complex)
    energy = estimators.pilot_energy(network)
    for bs in np.unique(outputs.station):
        rows = np.flatnonzero(outputs.station == bs)
        if network.los is not None:
            parts = rician.mr_moments(network, bs, outputs.user[rows], estimator)
            result.mean_gain[rows], result.variance[rows], result.noise[rows] = parts
            continue
        owners, covariance = outputs.user[rows], network.links.matrices(bs)
        shared = _sharer_energy(network, owners)
        psi = estimators.observation_covariance(covariance, shared)
        matrix, estimate = _dense_filters(estimator, energy[owners], covariance[owners], psi)
        flat = covariance.reshape(network.users, -1).T
        result.mean_gain[rows] = np.sqrt(shared) * (matrix.reshape(len(rows), -1).conj() @ flat)
        result.variance[rows] = (estimate.reshape(len(rows), -1).conj() @ flat).real
        result.noise[rows] = np.trace(estimate, axis1=1, axis2=2).real
    return result


def _uncorrelated(network: Network, estimator: str) -> Statistics:
    """With R = gain x I every matrix is a number, and each trace M times that."""
    require_memory(network, 3, 0)
    station, owners, _ = outputs_of(network.topology)
    gain, shared = network.gain[station], _sharer_energy(network, owners)
    psi, energy = np.vecdot(shared, gain) + 1, estimators.pilot_energy(network)[owners]
    kind = "ls" if estimator == "ls" else "ew-mmse"
    a = estimators.elementwise_factor(kind, energy, network.gain[station, owners], psi)
    noise = network.antennas * a**2 * psi
    return Statistics(
        network.antennas * a[:, None] * np.sqrt(shared) * gain, noise[:, None] * gain, noise
    )


def _toeplitz(network: Network, estimator: str) -> Statistics:
    outputs = outputs_of(network.topology)
    most = int(np.bincount(outputs.station).max())
    entries = network.antennas * (network.users + 40 * most)
    require_memory(network, 2, 32 * entries)
    result = _empty(network, float)
    bounds = np.searchsorted(outputs.station, np.arange(network.stations + 1))
    step = max(1, _ENTRIES_AT_ONCE // entries)
    for first in range(0, network.stations, step):
        edges = bounds[first : first + step + 1]
        rows = slice(edges[0], edges[-1])
        owners = outputs.user[rows]
        if not len(owners):
            continue
        columns = network.links.columns(slice(first, first + step))
        parts = [
            slice(a, b) for a, b in zip(edges[:-1] - edges[0], edges[1:] - edges[0], strict=True)
        ]
        shared = _sharer_energy(network, owners)
        psi = np.concatenate(
            [shared[part] @ at.view(float) for part, at in zip(parts, columns, strict=True)]
        ).view(complex)
        psi[:, 0] += 1
        own = columns[outputs.station[rows] - first, owners]
        matrix, estimate = _diagonal_sums(network, estimator, owners, own, psi)
        for part, at in zip(parts, columns, strict=True):
            result.mean_gain[rows][part] = np.sqrt(shared[part]) * toeplitz.traces(matrix[part], at)
            result.variance[rows][part] = toeplitz.traces(estimate[part], at)
        result.noise[rows] = estimate[:, 0].real
    return result


def _diagonal_sums(
    network: Network, estimator: str, owners: Array, own: Array, psi: Array
) -> tuple[Array, Array]:
    """Subdiagonal sums [output, M] of A and of A Psi A^H."""
    size, energy = network.antennas, estimators.pilot_energy(network)[owners, None]
    if estimator != "mmse":
        factor = estimators.elementwise_factor(estimator, energy, own[:, :1].real, psi[:, :1].real)
        matrix = np.zeros_like(own)
        matrix[:, :1] = size * factor
        return matrix, factor**2 * (size - np.arange(size)) * psi
    with np.errstate(all="ignore"):  # A breakdown shows in the condition number.
        matrix, estimate, condition = toeplitz.mmse_diagonal_sums(own, psi)
        matrix, estimate = np.sqrt(energy) * matrix, energy * estimate
    for row in np.flatnonzero(~(condition <= _MAX_CONDITION)):
        require_memory(network, 2, 100 * size**2)
        one = slice(row, row + 1)
        pair = np.ascontiguousarray(toeplitz_view(np.stack([own[one], psi[one]])))
        dense = _dense_filters(estimator, energy[row], pair[0], pair[1])
        matrix[row], estimate[row] = (_subdiagonal_sums(x[0]) for x in dense)
    return matrix, estimate


def _subdiagonal_sums(matrix: Array) -> Array:
    size = len(matrix)
    # Rows padded by one more than they are read back: diagonals line up as columns.
    padded = np.zeros((size + 1, 2 * size), complex)
    padded[:size, :size] = (matrix.T + matrix.conj()) / 2
    return np.asarray(padded.ravel()[: size * (2 * size + 1)].reshape(size, -1)[:, :size].sum(0))
