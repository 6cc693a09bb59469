"""A sweep of one point as training data: each drop's network, and each scheme's powers and SEs."""

import itertools
import json
import zipfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from numpy.lib import format as npy

from lsfd_opt.errors import InputError, warn
from lsfd_opt.files.atomic import atomic
from lsfd_opt.inputs import Array
from lsfd_opt.sweeps.compute.agreement import OTHER_SOFTWARE, agree, results_in
from lsfd_opt.sweeps.compute.runner import Runner
from lsfd_opt.sweeps.compute.tasks import INPUTS
from lsfd_opt.sweeps.results.blocks import DropBlock, blocks
from lsfd_opt.sweeps.store.storage import Header

FORMAT = "lsfd-opt dataset"
# Version 2 adds `weights`, without which a downlink's powers do not give its SEs.
VERSIONS = {"uplink": 1, "downlink": 2}
# Every part must give the same type. This one fits the longest status, "not-converged".
_STATUS_TYPE = "U13"
UNEQUAL = "A dataset needs networks of one size. Sweep each size on its own."


def write_dataset(path: Path, folder: Path, header: Header, drops: int, runner: Runner) -> None:
    """One pass over the folder for each array, so that no more than a part is in memory."""

    def pieces(name: str) -> Iterator[Array]:
        for block in blocks(folder, header, drops):
            if name == "status":
                yield block.outcomes[name].astype(_STATUS_TYPE)
            elif name in block.outcomes:
                yield block.outcomes[name]
            elif name in block.inputs:
                yield block.inputs[name]
            elif name == "weights":  # The part was stored before a dataset was asked for.
                yield _weights_computed_again(block, runner)
            else:
                for index in block.drops:
                    yield getattr(runner.network(index, block.point), name)[None]

    direction = runner.plan.direction
    names = [*INPUTS, "power_mw", "se", "status"]
    if direction == "downlink":
        names.append("weights")
    about = {
        "format": FORMAT,
        "format_version": VERSIONS[direction],
        "settings": json.dumps(header["settings"]),
        "schemes": [scheme["name"] for scheme in header["settings"]["schemes"]],
    }
    with atomic(path) as stream, zipfile.ZipFile(stream, "w") as archive:
        for name, value in about.items():
            with archive.open(f"{name}.npy", "w") as member:
                npy.write_array(member, np.array(value))
        for name in names:
            _write_in_pieces(archive, name, pieces(name), drops)


def _weights_computed_again(block: DropBlock, runner: Runner) -> Array:
    """[drop, scheme, bs, user], with a warning if they do not give the stored results."""
    again = runner.arrays(block.point, block.drops, block.names)
    if "weights" not in again:
        raise InputError(UNEQUAL)
    for row in range(len(block.drops)):
        stored, now = (results_in(x, row, block.names) for x in (block.outcomes, again))
        for name in block.names:
            if not agree(stored[name], now[name], OTHER_SOFTWARE):
                warn(
                    f"Scheme {name!r} was stored without weights, and now gives other results, so "
                    "the dataset's weights do not fit its SEs. Use a new folder."
                )
    return again["weights"]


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
