"""A sweep of one point as training data: each drop's network, and each scheme's powers and SEs."""

import json
import zipfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib import format as npy

from lsfd_opt.errors import InputError
from lsfd_opt.files.atomic import atomic
from lsfd_opt.inputs import Array
from lsfd_opt.network.network import Network
from lsfd_opt.sweeps.results import blocks
from lsfd_opt.sweeps.tasks import INPUTS

FORMAT, VERSION = "lsfd-opt dataset", 1
UNEQUAL = "A dataset needs networks of one size. Sweep each size on its own."


def write_dataset(
    path: Path,
    folder: Path,
    header: dict[str, Any],
    drops: int,
    network_at: Callable[[int], Network],
) -> None:
    """One pass over the folder for each array, so that no more than a part is in memory."""

    def pieces(name: str) -> Iterator[Array]:
        for block in blocks(folder, header, drops):
            if (
                name in INPUTS and name not in block.inputs
            ):  # Stored before a dataset was asked for.
                yield from (getattr(network_at(index), name)[None] for index in block.drops)
            else:
                values = (block.inputs | block.outcomes)[name]
                yield values.astype("U13") if name == "status" else values

    about = {
        "format": FORMAT,
        "format_version": VERSION,
        "settings": json.dumps(header["settings"]),
    }
    about["schemes"] = [scheme["name"] for scheme in header["settings"]["schemes"]]
    with atomic(path) as stream, zipfile.ZipFile(stream, "w") as archive:
        for name, value in about.items():
            with archive.open(f"{name}.npy", "w") as member:
                npy.write_array(member, np.array(value))
        for name in (*INPUTS, "power_mw", "se", "status"):
            first = next(pieces(name))
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                layout = {
                    "descr": first.dtype.str,
                    "fortran_order": False,
                    "shape": (drops, *first.shape[1:]),
                }
                npy.write_array_header_1_0(member, layout)
                for piece in pieces(name):
                    if piece.shape[1:] != first.shape[1:]:
                        raise InputError(UNEQUAL)
                    member.write(piece.astype(first.dtype).tobytes())
