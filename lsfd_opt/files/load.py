"""load_network and load_networks: any supported file to Networks."""

from __future__ import annotations

import contextlib
import functools
import sys
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from lsfd_opt import inputs
from lsfd_opt.errors import InputError
from lsfd_opt.files import advice, magnitudes, names
from lsfd_opt.files.arrays import books
from lsfd_opt.files.arrays.recipe import Recipe, checked_read, parse_items
from lsfd_opt.files.arrays.setups import Setups, blaming
from lsfd_opt.files.formats import npz
from lsfd_opt.files.numpy_files import numpy_variables
from lsfd_opt.files.reading import read_text
from lsfd_opt.files.tables import columns, matrix, rows
from lsfd_opt.files.tables.link_table import read_link_table
from lsfd_opt.files.variables import Variables
from lsfd_opt.inputs import Array, as_path
from lsfd_opt.network.network import Network
from lsfd_opt.network.notes import Notes
from lsfd_opt.network.settings import Settings

_TEXT = (".csv", ".tsv", ".txt", ".dat")
_NUMPY = (".npz", ".npy")
_HDF5 = (".h5", ".hdf5")


class _SilentNotes(Notes):
    """For a look at a table that is only to be described."""

    def assume(self, text: str) -> None:
        self.append(text)

    def warn(self, text: str, topic: str = "") -> None:
        self.append(text)


def load_network(
    path: Any,
    *,
    read: Mapping[str, str] | None = None,
    layout: str | None = None,
    setup: int | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    **fields: Any,
) -> Network:
    """Read a table or a matrix (.csv, .tsv, .txt, .xlsx, a DataFrame), or .mat, .npz, .npy or .h5.

    `network.notes` says what was read and which defaults filled the gaps. Guesses that shape the
    results also go to the "lsfd_opt" logger, and signs of a wrong reading are an `LsfdWarning`.

    Args:
        read: where each quantity is, such as {"gain": "BETAA:bs,user", "pilot": "Phii"}: a table's
            column, or a variable and its axes. A file's only array is ":bs,user", and a struct's
            field or a group's dataset "net.gain:bs,user". "re+im" joins two real arrays.
            Quantities: gain (linear), gain_db, path_loss_db, covariance, channel (complex samples),
            los, angle_deg, angle_rad, pilot, serving, cell, pilot_power_mw, max_power_mw (or _w,
            _dbm), and a table's user and bs. Axes: setup, bs, cell, user, antenna, symbol (of
            pilots), sample (any number of them), part (real, imaginary), and _ to skip an axis of
            one entry or of equal ones. In bs+antenna one axis holds two, of which the last runs
            fastest, and @ gives a length, as in setup+bs@3. A cell array's own axes come first. los
            alone is a known channel without fading. Gains beside a channel of unit power scale it.
            All are absolute, and need `noise_dbm`.
        layout: for .mat, "cell-free-book", "massive-mimo-book" or "paper". Default: detected.
        setup: which of several set-ups, counted from 1 as in MATLAB.
        encoding: of text, such as "cp1251". Default: detected.
        sheet: the name of a workbook's sheet, if several visible ones hold data.
        **fields: `Scenario` fields, which override the file: antennas, noise_dbm, serving, the
            fields of fading and line of sight, coherence, pilots, and the powers, which may
            also be arrays.
    """
    networks = _read(path, fields, checked_read(read), layout, encoding, sheet)
    count = len(networks)
    if setup is None and count > 1:
        raise InputError(f"{path} holds {count} set-ups. Choose one with setup, from 1 to {count}.")
    if setup is not None and not isinstance(networks, Setups):
        raise InputError("setup has no effect on a file of one network. Leave it out.")
    if setup is None:
        return networks[0]
    return networks[inputs.integer("setup", setup, 1, count) - 1]


def load_networks(
    path: Any,
    *,
    read: Mapping[str, str] | None = None,
    layout: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    **fields: Any,
) -> Sequence[Network]:
    """All set-ups of a file, each built when it is indexed. The arguments are `load_network`'s."""
    networks = _read(path, fields, checked_read(read), layout, encoding, sheet)
    networks[0]  # A wrong reading fails here, not at first use.
    return networks


def _read(
    source: Any,
    fields: Mapping[str, Any],
    read: dict[str, str],
    layout: str | None,
    encoding: str | None,
    sheet: str | None,
) -> Sequence[Network]:
    """Check the arguments, and hand the source to the reader for its kind."""
    settings = Settings(fields, Notes())
    if isinstance(source, np.ndarray):
        raise InputError(
            "load_network reads files. For an array, use Network.from_gains or from_samples."
        )
    is_frame = "pandas" in sys.modules and isinstance(source, sys.modules["pandas"].DataFrame)
    path = None if is_frame else as_path(source)
    _check_options(path, layout=layout, encoding=encoding, sheet=sheet)
    for role in map(names.role_of, read):
        if fields.get(role) is not None:
            raise InputError(f"{role} is both read and given. Leave one out.")
    if path is None:
        grids = [] if _names_a_matrix(read) else [rows.frame_grid(source)]
        return _from_cells(rows.FRAME, grids, lambda _: matrix.frame_matrix(source), read, settings)
    suffix = path.suffix.lower()
    if suffix == ".mat":
        from lsfd_opt.files.arrays.mat import (
            mat_variables,  # Keeps scipy.io out of the other paths.
        )

        return _from_arrays(mat_variables(path), read, layout, settings)
    if suffix in _HDF5:
        from lsfd_opt.files.arrays.hdf5 import hdf5_variables  # Likewise for h5py.

        return _from_arrays(hdf5_variables(path), read, None, settings)
    if suffix in _NUMPY:
        found = numpy_variables(path)
        if not read and npz.is_network(found):
            return [npz.read_npz(path, settings)]
        return _from_arrays(found, read, None, settings)
    if suffix == ".xlsx":
        from lsfd_opt.files.tables.workbook import sheet_grid  # Likewise for openpyxl.

        grids = [sheet_grid(path, sheet, settings.notes)]
    else:
        grids = rows.text_grids(path, read_text(path, settings.notes, encoding))
    as_matrix = functools.partial(matrix.read_matrix, str(path), grids)
    return _from_cells(str(path), grids, as_matrix, read, settings)


def _check_options(
    path: Path | None, *, layout: str | None, encoding: str | None, sheet: str | None
) -> None:
    """`path` is None for a DataFrame."""
    suffix = "" if path is None else path.suffix.lower()
    if path is not None and suffix not in (*_TEXT, ".xlsx", ".mat", *_NUMPY, *_HDF5):
        raise InputError(
            f"Cannot read {path}. Save it as .csv, .txt, .xlsx, .mat, .npz, .npy or .h5."
        )
    for name, value, applies in (
        ("layout", layout, suffix == ".mat"),
        ("encoding", encoding, suffix in _TEXT),
        ("sheet", sheet, suffix == ".xlsx"),
    ):
        if value is not None and not applies:
            raise InputError(f"{name} has no effect on {path or rows.FRAME}. Leave it out.")


def _names_a_matrix(read: dict[str, str]) -> bool:
    return any(text.startswith(":") for text in read.values())


def _from_cells(
    where: str,
    grids: list[rows.Grid],
    as_matrix: Callable[[Notes], Variables],
    read: dict[str, str],
    settings: Settings,
) -> Sequence[Network]:
    """Text, a sheet or a DataFrame is a matrix if `read` says so, and else a link table."""
    if _names_a_matrix(read):
        found = as_matrix(settings.notes)
        for quantity in set(read) & set(names.GAINS):
            _fill_blanks(found[""], quantity, settings.notes)
        return _from_arrays(found, read, None, settings)
    header = columns.find_header(where, grids, read)
    if header is None or header.missing:
        if "COLUMN" in read.values():
            raise InputError("Fill in COLUMN. It is a blank, for the title of one of your columns.")
        raise _unrecognised(where, header, as_matrix, settings.given)
    absent = set(read) - set(header.places)
    if absent:
        raise InputError(f"{where} has no column {read[min(absent)]!r}. It has {header.row.cells}.")
    for quantity in ("covariance", "channel", "los"):
        if quantity in read:
            raise InputError(f"A table cannot hold {quantity}. Save it as .mat or .npz.")
    return [read_link_table(where, header, settings)]


def _from_arrays(
    found: Variables, read: dict[str, str], layout: str | None, settings: Settings
) -> Setups:
    """Arrays are read as `read` says if it names the gains, and else by a known layout."""
    with blaming(found.where):
        items = parse_items(read)
        recipe = None
        if set(map(names.role_of, items)) & set(names.MAIN_ROLES):
            if layout is not None:
                raise InputError("layout has no effect once read names the gains. Leave it out.")
            recipe = Recipe(items)
        elif found.is_matlab:
            recipe = books.known_recipe(found, layout, items, settings)
        if recipe is None and "los" in items:
            recipe = Recipe(items)
        if recipe is None:
            raise advice.unknown_arrays(found, settings.given)
        return Setups(found, recipe, settings.given, settings.notes)


def _fill_blanks(values: Array, quantity: str, notes: Notes) -> None:
    """Turn each NaN of a matrix of gains into no link, in place."""
    blank = np.isnan(values)
    if blank.any():
        values[blank] = names.NO_LINK[quantity]
        notes.assume(f"Each missing gain is no link ({blank.sum()} of them).")


def _unrecognised(
    where: str,
    header: columns.Header | None,
    as_matrix: Callable[[Notes], Variables],
    given: Mapping[str, Any],
) -> InputError:
    """Advice for a matrix if all columns hold the same kind of number, and else for a table."""
    if header is None or len(header.missing) > 1:
        with contextlib.suppress(InputError):
            found = as_matrix(_SilentNotes())
            linked = [column for column in found[""].T if np.nan_to_num(column, neginf=0).any()]
            kinds = set(map(magnitudes.absolute_quantity, linked))
            if len(kinds) == 1 or header is None:
                quantity = kinds.pop() if len(kinds) == 1 else None
                if quantity is not None:
                    _fill_blanks(found[""], quantity, _SilentNotes())
                return advice.unknown_arrays(found, given)
    if header is not None:
        return advice.unknown_columns(where, header)
    return InputError(
        f"{where} has no header, and is no matrix of gains. For a row for each link, add a first "
        "row that names the columns: user, bs, and gain_linear, gain_db or path_loss_db. For a "
        "matrix, fill in --read QUANTITY=:AXES, and you will be told what stands in its way."
    )
