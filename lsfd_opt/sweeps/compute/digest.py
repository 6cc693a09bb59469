"""The digest by which a stored sweep knows a user's own network."""

import hashlib

from lsfd_opt.network.covariance import ModelCovariance
from lsfd_opt.network.fields import DEFAULTS
from lsfd_opt.network.network import Network
from lsfd_opt.network.samples import SampledCovariance


def network_digest(network: Network) -> str:
    """Stored sweeps hold this, so it must not change. Single precision hides rounding."""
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
