"""Telling from a few stored numbers whether a network is the same as before, but for rounding."""

import hashlib
import json
import zlib

import numpy as np

from lsfd_opt.inputs import Array
from lsfd_opt.network.covariance import ModelCovariance
from lsfd_opt.network.fields import DEFAULTS
from lsfd_opt.network.network import Network
from lsfd_opt.network.samples import SampledCovariance

LENGTH = 12
# Another processor rounds differently, and a user's function may work in single precision.
_TOLERANCE = 1e-5


def fingerprint(network: Network) -> Array:
    """A complex number for each of the network's arrays. Stored sweeps hold these.

    Each array is first brought near 1, so that a weak link counts as much as a strong one.
    """
    links = network.links
    gain = np.where(network.gain > 0, network.gain, 1)
    settings: list[object] = [network.antennas, network.pilots, network.coherence]
    settings += [network.los_phase, network.topology.cell_free]
    if isinstance(links, ModelCovariance):
        elevation = 0 * gain if links.elevation_deg is None else links.elevation_deg
        fading = np.exp(1j * np.deg2rad([links.angle_deg, elevation]))
        settings += links.fading_settings().values()
    elif isinstance(links, SampledCovariance):
        fading = links.samples / np.sqrt(gain)[:, :, None, None]
    else:
        fading = (links.values.T / gain.T).T
    los = np.zeros(1) if network.los is None else network.los / np.sqrt(gain)[:, :, None]
    powers = (network.pilot_power_mw, network.max_power_mw, network.station_power_mw)
    arrays = [
        _logarithm(network.gain),
        fading,
        los,
        network.cell,
        network.pilot,
        network.serving,
        *map(_logarithm, powers),
        np.array([x for x in settings if isinstance(x, float)]),
    ]
    exact = json.dumps([x for x in settings if not isinstance(x, float)])
    sizes = json.dumps([array.shape for array in arrays])
    checksums = [zlib.crc32(text.encode()) for text in (exact, sizes)]
    return np.array([*map(_weighted_sum, arrays), *checksums], complex)


def same_network(first: Array, second: Array) -> bool:
    """Whether two fingerprints differ only by rounding."""
    return bool(abs(first - second).max() <= _TOLERANCE)


def _logarithm(values: Array) -> Array:
    """ln x, with the imaginary unit for x = 0."""
    return np.where(values > 0, np.log(np.where(values > 0, values, 1)), 1j)


def _weighted_sum(values: Array) -> complex:
    """Along each axis the weights are irregular, so that order counts, and have the norm 1."""
    for axis in reversed(range(values.ndim)):
        weights = np.sin((np.arange(values.shape[axis]) + axis + 1.0) ** 2)
        values = values @ (weights / np.linalg.norm(weights))
    return complex(values)


def old_digest(network: Network) -> str:
    """What folders before version 5 hold. Single precision hides most rounding, but not all."""
    links = network.links
    parts = [network.gain, network.los, network.cell, network.pilot, network.serving]
    parts += [network.pilot_power_mw, network.max_power_mw, network.station_power_mw]
    text = f"{network.antennas} {network.pilots} {network.coherence} {network.los_phase}"
    if isinstance(links, ModelCovariance):
        parts += [links.angle_deg, links.elevation_deg]
        model = links.fading_settings()
        text += str({name: value for name, value in model.items() if value != DEFAULTS[name]})
    elif isinstance(links, SampledCovariance):
        parts.append(links.samples)
    else:
        parts.append(links.values)
    digest = hashlib.sha256(f"{text} {network.topology.cell_free}".encode())
    for part in parts:
        if part is not None:
            digest.update(part.astype("<c8").tobytes())
    return digest.hexdigest()[:16]
