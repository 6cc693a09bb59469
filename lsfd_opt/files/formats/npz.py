"""A network in one .npz file, and plain arrays in the same container."""

import dataclasses
import json
from pathlib import Path
from typing import Any

import numpy as np

from lsfd_opt import inputs
from lsfd_opt.errors import InputError
from lsfd_opt.files import names
from lsfd_opt.files.atomic import PathLike, atomic, target
from lsfd_opt.files.numpy_files import read_arrays
from lsfd_opt.files.reading import check_version, opening
from lsfd_opt.files.variables import Variables
from lsfd_opt.inputs import Array
from lsfd_opt.network.covariance import Covariance, ModelCovariance, checked_covariance
from lsfd_opt.network.fields import POWER_FIELDS
from lsfd_opt.network.labels import labels_from
from lsfd_opt.network.layouts import Layout
from lsfd_opt.network.network import Network, assemble, check_network
from lsfd_opt.network.plausible import Source
from lsfd_opt.network.settings import Settings
from lsfd_opt.network.topology import neighbour_pairs

FORMAT, VERSION = "lsfd-opt network", 2
_POWERS = (*POWER_FIELDS, "station_power_mw")
_LAYOUT = ("stations", "periods", "corners")


def save_network(network: Network, path: PathLike) -> None:
    """Write a .npz file that `load_network` opens again exactly."""
    check_network(network)
    path = target(path, [".npz"])
    header: dict[str, Any] = {"format": FORMAT, "format_version": VERSION}
    header |= {"pilots": network.pilots, "coherence": network.coherence}
    header["labels"] = dataclasses.asdict(network.labels)
    arrays = {name: getattr(network, name) for name in ("cell", "pilot", *_POWERS)}
    arrays["neighbours"] = np.array(neighbour_pairs(network.topology), int).reshape(-1, 2)
    if network.topology.cell_free:
        arrays["serving"] = network.serving
    if isinstance(links := network.links, ModelCovariance):
        header["model"] = links.fading_settings()
        arrays |= {"gain": links.gain, "angle_deg": links.angle_deg}
        if links.elevation_deg is not None:
            arrays["elevation_deg"] = links.elevation_deg
    else:
        arrays["covariance"] = links.values
    if network.los is not None:
        header["los_phase"], arrays["los"] = network.los_phase, network.los
    if network.layout is not None:
        arrays |= {f"{name}_m": getattr(network.layout, name) for name in _LAYOUT}
        arrays["users_m"] = network.user_points
    with atomic(path) as stream:
        np.savez(stream, header=np.array(json.dumps(header)), **arrays)


def is_network(found: Variables) -> bool:
    """Whether this is a saved network, or the arguments of `Network.from_covariance`."""
    plain = {"covariance", "pilot"} <= {*found.shapes, *found.others}
    return plain or "header" in found.others


def read_npz(path: Path, settings: Settings) -> Network:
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
        links: Covariance
        if "model" in header:
            gain = inputs.finite("gain", arrays["gain"])
            inputs.reject("gain", gain, gain < 0, "A gain cannot be negative")
            angles = {
                name: inputs.shaped(
                    name, inputs.finite(name, arrays[name]), gain.shape, "[bs, user]"
                )
                for name in {"angle_deg"} | ({"elevation_deg"} & set(arrays))
            }
            settings.stored |= {"elevation_spread_deg": 0} | header["model"]
            links = settings.links(gain, angles["angle_deg"], "")
            links = dataclasses.replace(links, elevation_deg=angles.get("elevation_deg"))
        else:
            links = checked_covariance(arrays["covariance"])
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
            neighbours=[(a, b) for a, b in ends.reshape(-1, 2).tolist()],
        )
        if "users_m" not in arrays:
            return network
        layout = Layout(*(arrays[f"{name}_m"] for name in _LAYOUT))
        return dataclasses.replace(network, layout=layout, user_points=arrays["users_m"])


def _plain(arrays: dict[str, Array], settings: Settings) -> Network:
    """The arguments of `Network.from_covariance`, as written by `np.savez`."""
    notes = settings.notes
    if "power_mw" in arrays and "max_power_mw" not in arrays:
        arrays["max_power_mw"] = arrays.pop("power_mw")
        notes.append("No max_power_mw: power_mw serves as each user's limit.")
    fields = (*_POWERS, "coherence", "pilots", "los_phase")
    known = ("covariance", "los", "cell", "pilot", "serving", *fields)
    notes.append(f"Read {', '.join(name for name in known if name in arrays)}.")
    if ignored := sorted(set(arrays) - set(known)):
        notes.assume(f"Ignored the arrays {', '.join(map(repr, ignored))}.")
    for name in ignored:
        if (role := names.resembles(name)) in known and role not in {*arrays, *settings.given}:
            notes.warn(f"{name} looks like {role}, but was not read. Name it with --read.")
    if "cell" not in arrays:
        notes.assume("No cell: each user's home is its strongest station.")
    settings.stored = {name: arrays[name][()] for name in fields if name in arrays}
    fix = (
        "use --read covariance=covariance:bs,user,antenna,antenna with --noise-dbm the noise power."
    )
    return assemble(
        checked_covariance(arrays["covariance"]),
        settings,
        Source("covariance", absolute=fix),
        pilot=arrays["pilot"],
        cell=arrays.get("cell"),
        serving=arrays.get("serving"),
        los=arrays.get("los"),
    )
