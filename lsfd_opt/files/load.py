"""load_network: any supported file to a Network."""

from typing import Any

from lsfd_opt.errors import InputError
from lsfd_opt.files.atomic import PathLike, as_path
from lsfd_opt.files.link_table import read_link_table
from lsfd_opt.files.links import Settings
from lsfd_opt.files.npz import read_npz
from lsfd_opt.files.reading import Notes
from lsfd_opt.network.network import Network

_TABLES = (".csv", ".tsv", ".txt")


def load_network(
    path: PathLike,
    *,
    layout: str | None = None,
    setup: int | None = None,
    encoding: str | None = None,
    **fields: Any,
) -> Network:
    """Read a link table (.csv, .tsv, .txt), a MATLAB workspace (.mat) or a .npz file.

    `network.notes` says what was read and which defaults filled the gaps. Guesses that shape the
    results also go to the "lsfd_opt" logger as warnings.

    Args:
        layout: for .mat, "cell-free-book" or "massive-mimo-book". Default: told by its variables.
        setup: for .mat with several set-ups, which one, counted from 1 as in MATLAB.
        encoding: for a link table, such as "cp1251". Default: detected.
        **fields: `Scenario` fields, which override the file: antennas, fading, correlation,
            angular_law, angular_spread_deg, spacing_wavelengths, noise_dbm, coherence, pilots,
            and pilot_power_mw and max_power_mw, which may also be [user].
    """
    path = as_path(path)
    suffix, settings = path.suffix.lower(), Settings(fields, Notes())
    if suffix not in (*_TABLES, ".mat", ".npz"):
        raise InputError(f"Cannot read {path}. Save it as .csv, .tsv, .txt, .mat or .npz.")
    for name, value, applies in (
        ("layout", layout, suffix == ".mat"),
        ("setup", setup, suffix == ".mat"),
        ("encoding", encoding, suffix in _TABLES),
    ):
        if value is not None and not applies:
            raise InputError(f"{name} has no effect on a {suffix} file. Leave it out.")
    if suffix == ".mat":
        from lsfd_opt.files.books import read_workspace  # Keeps scipy.io out of the other paths.

        return read_workspace(path, settings, layout, setup)
    if suffix == ".npz":
        return read_npz(path, settings)
    return read_link_table(path, settings, encoding)
