"""A sweep of one point as training data: each drop's network, and each scheme's powers and SEs."""

import itertools
import json
import zipfile
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
from numpy.lib import format as npy

from lsfd_opt.errors import InputError
from lsfd_opt.files.atomic import atomic
from lsfd_opt.inputs import Array
from lsfd_opt.network.network import Network
from lsfd_opt.sweeps.blocks import blocks
from lsfd_opt.sweeps.store import Header
from lsfd_opt.sweeps.tasks import INPUTS

FORMAT = "lsfd-opt dataset"
VERSION = 1
# Every part must give the same type. This one fits the longest status, "not-converged".
_STATUS_TYPE = "U13"
UNEQUAL = "A dataset needs networks of one size. Sweep each size on its own."


def write_dataset(
    path: Path, folder: Path, header: Header, drops: int, network_at: Callable[[int], Network]
) -> None:
    """One pass over the folder for each array, so that no more than a part is in memory."""

    def pieces(name: str) -> Iterator[Array]:
        for block in blocks(folder, header, drops):
            if name == "status":
                yield block.outcomes[name].astype(_STATUS_TYPE)
            elif name in block.outcomes:
                yield block.outcomes[name]
            elif name in block.inputs:
                yield block.inputs[name]
            else:  # The part was stored before a dataset was asked for.
                for index in block.drops:
                    yield getattr(network_at(index), name)[None]

    about = {
        "format": FORMAT,
        "format_version": VERSION,
        "settings": json.dumps(header["settings"]),
        "schemes": [scheme["name"] for scheme in header["settings"]["schemes"]],
    }
    with atomic(path) as stream, zipfile.ZipFile(stream, "w") as archive:
        for name, value in about.items():
            with archive.open(f"{name}.npy", "w") as member:
                npy.write_array(member, np.array(value))
        for name in (*INPUTS, "power_mw", "se", "status"):
            _write_in_pieces(archive, name, pieces(name), drops)


def _write_in_pieces(
    archive: zipfile.ZipFile, name: str, pieces: Iterator[Array], drops: int
) -> None:
    """Write one array [drop, ...] from pieces that follow each other along the drops."""
    first = next(pieces)
    layout = {"descr": first.dtype.str, "fortran_order": False, "shape": (drops, *first.shape[1:])}
    with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
        npy.write_array_header_1_0(member, layout)
        for piece in itertools.chain([first], pieces):
            if piece.shape[1:] != first.shape[1:]:
                raise InputError(UNEQUAL)
            member.write(piece.astype(first.dtype).tobytes())
