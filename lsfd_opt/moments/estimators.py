"""Linear channel estimators (Lemmas 1 and 2).

A station observes y = sum_j sqrt(e_j) h_j + n on a pilot, where e_j = tau_p x pilot power is the
energy of sharer j. Its covariance is Psi = sum_j e_j R_j + I, and an estimate is A y. The paper's
observation is sqrt(tau_p) y, with the same Psi, so its matrices are A / sqrt(tau_p).
"""

import numpy as np

from lsfd_opt.inputs import Array
from lsfd_opt.moments.algebra import adjoint
from lsfd_opt.network.network import Network

ESTIMATORS = ("mmse", "ew-mmse", "ls")
NOT_DEFINITE = (
    "A pilot's covariance is not positive definite to working precision. Check that the "
    "covariances are semidefinite, and the SNR below about 140 dB."
)


def pilot_energy(network: Network) -> Array:
    """e = tau_p x pilot power, [user] in mW x symbols."""
    return network.pilots * network.pilot_power_mw


def energy_on_pilots(network: Network, pilots: Array) -> Array:
    """The energy [pilot, user] that each user sends on each of `pilots`: e on its own, else 0."""
    return np.where(pilots[:, None] == network.pilot, pilot_energy(network), 0)


def observation_covariance(covariance: Array, energy: Array) -> Array:
    """Psi = sum_j e_j R_j + I as [..., M, M] (Lemma 1).

    `covariance` is R [user, M, M], and `energy` [..., user] is zero for users on other pilots.
    """
    return np.asarray(np.tensordot(energy, covariance, axes=1) + np.eye(covariance.shape[-1]))


def elementwise_factor(
    estimator: str, energy: Array, own_diagonal: Array, psi_diagonal: Array
) -> Array:
    """The diagonal of A, from those of the user's own R and of Psi. The arguments broadcast.

    It is sqrt(e) R_mm / Psi_mm for EW-MMSE (Lemma 2). For LS it is 1 / sqrt(e), or 0 if e = 0.
    """
    amplitude = np.sqrt(energy)
    if estimator == "ew-mmse":
        return np.asarray(amplitude * own_diagonal / psi_diagonal)
    factor = np.zeros_like(own_diagonal)
    np.divide(np.ones_like(own_diagonal), amplitude, out=factor, where=amplitude > 0)
    return factor


def estimator_matrix(estimator: str, energy: Array, own: Array, psi: Array) -> Array:
    """A [user, M, M], from the users' energies [user], their `own` R and their Psi [user, M, M].

    For MMSE, A = sqrt(e) R Psi^-1 (Lemma 1). For the other estimators it is diagonal.
    """
    if estimator == "mmse":
        return np.asarray(np.sqrt(energy)[:, None, None] * adjoint(np.linalg.solve(psi, own)))
    own_diagonal = np.diagonal(own, axis1=1, axis2=2).real
    psi_diagonal = np.diagonal(psi, axis1=1, axis2=2).real
    factor = elementwise_factor(estimator, energy[:, None], own_diagonal, psi_diagonal)
    return np.asarray(factor[:, :, None] * np.eye(own.shape[-1]))
