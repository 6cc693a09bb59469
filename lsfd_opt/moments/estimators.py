"""Linear channel estimators (Lemmas 1 and 2).

A station observes y = sum_j sqrt(e_j) h_j + n on a pilot, where e_j = tau_p x pilot power is the
energy of sharer j. Its covariance is Psi = sum_j e_j R_j + I, and an estimate is A y.
"""

import numpy as np

from lsfd_opt.inputs import Array
from lsfd_opt.network.network import Network

ESTIMATORS = ("mmse", "ew-mmse", "ls")


def pilot_energy(network: Network) -> Array:
    """tau_p x pilot power, [user] in mW x symbols."""
    return network.pilots * network.pilot_power_mw


def observation_covariance(covariance: Array, energy: Array) -> Array:
    """Psi [..., M, M] from R[user, M, M] and energies [..., user] that are zero off the pilot."""
    return np.asarray(np.tensordot(energy, covariance, axes=1) + np.eye(covariance.shape[-1]))


def elementwise_factor(estimator: str, energy: Array, own: Array, observed: Array) -> Array:
    """Diagonal of A from those of R and Psi: sqrt(e) R / Psi for EW-MMSE, 1 / sqrt(e) for LS."""
    root = np.sqrt(energy)
    if estimator == "ew-mmse":
        return np.asarray(root * own / observed)
    return np.asarray(np.divide(np.ones_like(own), root, out=np.zeros_like(own), where=root > 0))


def estimator_matrix(estimator: str, energy: Array, own: Array, psi: Array) -> Array:
    """A[n, M, M] for users with energies [n], covariances `own` and observations `psi`.

    For MMSE, A = sqrt(e) R Psi^-1.
    """
    if estimator == "mmse":
        return np.asarray(np.sqrt(energy)[:, None, None] * adjoint(np.linalg.solve(psi, own)))
    own_diagonal, observed = (np.diagonal(x, axis1=1, axis2=2).real for x in (own, psi))
    factor = elementwise_factor(estimator, energy[:, None], own_diagonal, observed)
    return np.asarray(factor[:, :, None] * np.eye(own.shape[-1]))


def adjoint(matrices: Array) -> Array:
    """A view for real matrices, so that NumPy recognises A A^T and does half the work."""
    return (matrices.conj() if matrices.dtype.kind == "c" else matrices).swapaxes(-1, -2)
