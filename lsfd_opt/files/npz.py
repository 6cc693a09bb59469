"""A network in one .npz file, and plain arrays in the same container."""

import dataclasses
import json
import math
import zipfile
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib import format as npy

from lsfd_opt import inputs, memory
from lsfd_opt.errors import InputError
from lsfd_opt.files.atomic import PathLike, atomic, target
from lsfd_opt.files.links import POWER_FIELDS, Settings
from lsfd_opt.files.reading import check_version, opening
from lsfd_opt.inputs import Array
from lsfd_opt.network.covariance import Covariance, ModelCovariance, checked_covariance
from lsfd_opt.network.labels import labels_from
from lsfd_opt.network.layouts import Layout
from lsfd_opt.network.network import Network, check_network
from lsfd_opt.network.topology import neighbour_pairs

FORMAT, VERSION = "lsfd-opt network", 1
_LAYOUT = ("stations", "periods", "corners")


def save_network(network: Network, path: PathLike) -> None:
    """Write a .npz file that `load_network` opens again exactly."""
    check_network(network)
    path = target(path, [".npz"])
    header: dict[str, Any] = {"format": FORMAT, "format_version": VERSION}
    header |= {"pilots": network.pilots, "coherence": network.coherence}
    header["labels"] = dataclasses.asdict(network.labels)
    arrays = {name: getattr(network, name) for name in ("cell", "pilot", *POWER_FIELDS)}
    arrays["neighbours"] = np.array(neighbour_pairs(network.topology), int).reshape(-1, 2)
    if network.topology.cell_free:
        arrays["serving"] = network.serving
    if isinstance(links := network.links, ModelCovariance):
        header["model"] = links.fading_settings()
        arrays |= {"gain": links.gain, "angle_deg": links.angle_deg}
    else:
        arrays["covariance"] = links.values
    if network.layout is not None:
        arrays |= {f"{name}_m": getattr(network.layout, name) for name in _LAYOUT}
        arrays["users_m"] = network.user_points
    with atomic(path) as stream:
        np.savez(stream, header=np.array(json.dumps(header)), **arrays)


def read_arrays(path: Path, fix: str = "Save it again") -> dict[str, Array]:
    """Every array of a .npz file, sized up before it is loaded and never unpickled."""
    with opening(path, "a .npz file of numeric arrays", fix), zipfile.ZipFile(path) as archive:
        size = 0
        for name in archive.namelist():
            with archive.open(name) as member:
                old = npy.read_magic(member) == (1, 0)
                shape, _, dtype = (npy.read_array_header_1_0 if old else npy.read_array_header_2_0)(
                    member
                )
                size += math.prod(shape) * (dtype.itemsize + 20)
        memory.require(size, f"Reading {path}", "Use a smaller file")
        arrays = {}
        for name in archive.namelist():
            with archive.open(name) as member:
                arrays[name.removesuffix(".npy")] = npy.read_array(member, allow_pickle=False)
        return arrays


def read_npz(path: Path, settings: Settings) -> Network:
    arrays = read_arrays(path)
    if "header" not in arrays:
        return _plain(path, arrays, settings)
    with opening(path, "a saved network"):
        header = json.loads(arrays["header"].item())
        if header["format"] != FORMAT:
            raise ValueError(header["format"])
        check_version(path, header["format_version"], VERSION)
        links: Covariance
        if "model" in header:
            gain, angle = (inputs.finite(name, arrays[name]) for name in ("gain", "angle_deg"))
            inputs.reject("gain", gain, gain < 0, "A gain cannot be negative")
            inputs.shaped("angle_deg", angle, gain.shape, "[bs, user]")
            links = ModelCovariance(gain, angle, settings.model(header["model"]))
        else:
            links = checked_covariance(arrays["covariance"])
        pairs = arrays["neighbours"]
        ends = inputs.indices("neighbours", pairs.ravel(), pairs.size, len(links.gain))
        network = settings.network(
            links,
            header | {name: arrays[name] for name in POWER_FIELDS},
            pilot=arrays["pilot"],
            cell=arrays["cell"],
            serving=arrays.get("serving"),
            neighbours=[(a, b) for a, b in ends.reshape(-1, 2).tolist()],
        )
        labels = labels_from(header["labels"], network.stations, network.users)
        if "users_m" not in arrays:
            return dataclasses.replace(network, labels=labels)
        layout = Layout(*(arrays[f"{name}_m"] for name in _LAYOUT))
        return dataclasses.replace(
            network, labels=labels, layout=layout, user_points=arrays["users_m"]
        )


def _plain(path: Path, arrays: dict[str, Array], settings: Settings) -> Network:
    """The arguments of `Network.from_covariance`, as written by `np.savez`."""
    if not {"covariance", "pilot"} <= set(arrays):
        raise InputError(
            f"{path} is no network. Write it with save_network, or give it the arrays "
            "covariance, cell and pilot."
        )
    if "power_mw" in arrays and "max_power_mw" not in arrays:
        arrays["max_power_mw"] = arrays.pop("power_mw")
        settings.notes.append("No max_power_mw: power_mw serves as each user's limit.")
    names = ("covariance", "cell", "pilot", "serving", *POWER_FIELDS, "coherence", "pilots")
    settings.notes.append(f"Read {', '.join(name for name in names if name in arrays)}.")
    if ignored := sorted(set(arrays) - set(names)):
        settings.notes.assume(f"Ignored the arrays {', '.join(map(repr, ignored))}.")
    if "cell" not in arrays:
        settings.notes.assume("No cell: each user's home is its strongest station.")
    return settings.network(
        checked_covariance(arrays["covariance"]),
        {name: array[()] for name, array in arrays.items()},
        pilot=arrays["pilot"],
        cell=arrays.get("cell"),
        serving=arrays.get("serving"),
    )
