"""A network in one .npz file, and plain arrays in the same container."""

from __future__ import annotations

import dataclasses
import json
from pathlib import Path
from typing import Any

import numpy as np

from lsfd_opt import inputs
from lsfd_opt.errors import InputError
from lsfd_opt.files import names
from lsfd_opt.files.atomic import atomic, target
from lsfd_opt.files.numpy_files import read_arrays
from lsfd_opt.files.reading import check_version, opening
from lsfd_opt.files.variables import Variables
from lsfd_opt.inputs import Array, PathLike
from lsfd_opt.network.covariance import Covariance, ModelCovariance, checked_covariance
from lsfd_opt.network.fields import POWER_FIELDS
from lsfd_opt.network.labels import labels_from
from lsfd_opt.network.layouts import Layout
from lsfd_opt.network.network import Network, assemble, check_network
from lsfd_opt.network.plausible import Source
from lsfd_opt.network.samples import SampledCovariance, sampled_links
from lsfd_opt.network.settings import Settings
from lsfd_opt.network.topology import neighbour_pairs

FORMAT = "lsfd-opt network"
VERSION = 3
# Only channel samples need version 3, and earlier releases can open version 2.
_VERSION_WITHOUT_SAMPLES = 2
_POWERS = (*POWER_FIELDS, "station_power_mw")
_LAYOUT = ("stations", "periods", "corners")


def save_network(network: Network, path: PathLike) -> None:
    """Write a .npz file that `load_network` opens again exactly."""
    check_network(network)
    path = target(path, [".npz"])
    header: dict[str, Any] = {
        "format": FORMAT,
        "format_version": _VERSION_WITHOUT_SAMPLES,
        "pilots": network.pilots,
        "coherence": network.coherence,
        "labels": dataclasses.asdict(network.labels),
    }
    arrays = {name: getattr(network, name) for name in ("cell", "pilot", *_POWERS)}
    arrays["neighbours"] = np.array(neighbour_pairs(network.topology), int).reshape(-1, 2)
    if network.topology.cell_free:
        arrays["serving"] = network.serving
    links = network.links
    if isinstance(links, ModelCovariance):
        header["model"] = links.fading_settings()
        arrays |= {"gain": links.gain, "angle_deg": links.angle_deg}
        if links.elevation_deg is not None:
            arrays["elevation_deg"] = links.elevation_deg
    elif isinstance(links, SampledCovariance):
        header["format_version"] = VERSION
        arrays["channel"] = np.moveaxis(links.samples, 2, 0)
    else:
        arrays["covariance"] = links.values
    if network.los is not None:
        header["los_phase"] = network.los_phase
        arrays["los"] = network.los
    if network.layout is not None:
        arrays |= {f"{name}_m": getattr(network.layout, name) for name in _LAYOUT}
        arrays["users_m"] = network.user_points
    with atomic(path) as stream:
        np.savez(stream, header=np.array(json.dumps(header)), **arrays)


def is_network(found: Variables) -> bool:
    """Whether this is a saved network, or the arguments of `Network.from_covariance`."""
    is_plain = {"covariance", "pilot"} <= {*found.shapes, *found.others}
    return is_plain or "header" in found.others


def read_npz(path: Path, settings: Settings) -> Network:
    """The network of a file that passes `is_network`."""
    arrays = read_arrays(path)
    if "header" not in arrays:
        return _plain(arrays, settings)
    with opening(path, "a saved network"):
        header = json.loads(arrays["header"].item())
        if header["format"] != FORMAT:
            raise ValueError(header["format"])
        check_version(path, header["format_version"], VERSION)
        # Version 1 has no elevation, line of sight or station power, so they take their defaults.
        settings.stored = header | {name: arrays.get(name) for name in _POWERS}
        links = _stored_links(header, arrays, settings)
        if "los" in arrays and "antennas" in settings.given:
            raise InputError(f"{path} holds a line of sight, which fixes antennas. Leave it out.")
        pairs = arrays["neighbours"]
        ends = inputs.indices("neighbours", pairs.ravel(), pairs.size, len(links.gain))
        network = assemble(
            links,
            settings,
            None,
            serving=arrays.get("serving"),
            los=arrays.get("los"),
            pilot=arrays["pilot"],
            cell=arrays["cell"],
            labels=labels_from(header["labels"], *links.gain.shape),
            neighbours=[(first, second) for first, second in ends.reshape(-1, 2).tolist()],
        )
        if "users_m" not in arrays:
            return network
        layout = Layout(*(arrays[f"{name}_m"] for name in _LAYOUT))
        return dataclasses.replace(network, layout=layout, user_points=arrays["users_m"])


def _stored_links(
    header: dict[str, Any], arrays: dict[str, Array], settings: Settings
) -> Covariance:
    """Channel samples, the covariances themselves, or the fading model with gains and angles."""
    if "channel" in arrays:
        return sampled_links(arrays["channel"], Source("channel"))
    if "model" not in header:
        return checked_covariance(arrays["covariance"])
    gain = inputs.finite("gain", arrays["gain"])
    inputs.reject("gain", gain, gain < 0, "A gain cannot be negative")

    def angles(name: str) -> Array:
        return inputs.shaped(name, inputs.finite(name, arrays[name]), gain.shape, "[bs, user]")

    angle_deg = angles("angle_deg")
    elevation_deg = angles("elevation_deg") if "elevation_deg" in arrays else None
    settings.stored |= {"elevation_spread_deg": 0} | header["model"]
    links = settings.links(gain, angle_deg, lacking="")
    return dataclasses.replace(links, elevation_deg=elevation_deg)


def _plain(arrays: dict[str, Array], settings: Settings) -> Network:
    """The arguments of `Network.from_covariance`, as written by `np.savez`."""
    notes = settings.notes
    if "power_mw" in arrays and "max_power_mw" not in arrays:
        arrays["max_power_mw"] = arrays.pop("power_mw")
        notes.append("No max_power_mw: power_mw serves as each user's limit.")
    fields = (*_POWERS, "coherence", "pilots", "los_phase")
    known = ("covariance", "los", "cell", "pilot", "serving", *fields)
    notes.append(f"Read {', '.join(name for name in known if name in arrays)}.")
    ignored = sorted(set(arrays) - set(known))
    if ignored:
        notes.assume(f"Ignored the arrays {', '.join(map(repr, ignored))}.")
    for name in ignored:
        role = names.resembles(name)
        if role in known and role not in {*arrays, *settings.given}:
            unit = ", in mW" if role.endswith("_mw") else ""
            notes.warn(f"{name} looks like {role}, but was not read. Save it as {role}{unit}.")
    if "cell" not in arrays:
        notes.assume("No cell: each user's home is its strongest station.")
    settings.stored = {name: arrays[name][()] for name in fields if name in arrays}
    fix = "divide it by the noise power in mW, and any los by the root of that."
    return assemble(
        checked_covariance(arrays["covariance"]),
        settings,
        Source("covariance", absolute=fix),
        pilot=arrays["pilot"],
        cell=arrays.get("cell"),
        serving=arrays.get("serving"),
        los=arrays.get("los"),
    )
