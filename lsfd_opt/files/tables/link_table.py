"""Link tables: a row for each link, with its user, station and gain."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from lsfd_opt import memory
from lsfd_opt.errors import InputError
from lsfd_opt.files import names
from lsfd_opt.files.tables import table_labels
from lsfd_opt.files.tables.columns import Header, mention_unread
from lsfd_opt.files.tables.rows import is_missing, number_in, some_rows
from lsfd_opt.files.tables.table import Table, read_table
from lsfd_opt.inputs import Array
from lsfd_opt.network import assignment, plausible
from lsfd_opt.network.fields import POWER_FIELDS, SPECS
from lsfd_opt.network.labels import Labels, name_users
from lsfd_opt.network.network import Network, assemble
from lsfd_opt.network.notes import Notes
from lsfd_opt.network.settings import Settings

_TRUTH = {"true": 1, "yes": 1, "false": 0, "no": 0}
# The arrays [bs, user] of a network, and those that build them.
_BYTES_PER_LINK = 100
# Two turns cover every convention for angles.
_LARGEST_ANGLE_DEG = 720


class _Ends(NamedTuple):
    """The number of each station's and user's label, and each row's station and user [row]."""

    stations: dict[str, int]
    users: dict[str, int]
    bs: Array
    user: Array

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.stations), len(self.users)


def read_link_table(where: str, header: Header, settings: Settings) -> Network:
    """The network of the rows under this header."""
    notes = settings.notes
    table = read_table(where, header, notes)
    mention_unread(header, set(settings.given), notes)
    column = table.quantities
    for field in sorted(set(column) - {*names.ROLES.values(), *settings.given}):
        settings.stored[field] = _constant(table, field)
    ends = _number_ends(table, notes)
    size = _BYTES_PER_LINK * math.prod(ends.shape)
    memory.require(size, f"{where}, with {ends.shape} links,", "Use fewer")

    title = table.title(column["gain"])
    source = plausible.Source(title, names.read_flag("{}", title), settings.get("noise_dbm"))
    row_gains = _gains(table, column["gain"], source, notes)
    gain = _each_link(table, column["gain"], ends, row_gains)
    notes.append(f"Read {np.count_nonzero(gain)} links of {gain.size} possible.")
    angle_deg = None
    if "angle_deg" in column:
        row_angles = _angles(table, column["angle_deg"], row_gains > 0, notes)
        angle_deg = _each_link(table, column["angle_deg"], ends, row_angles)
    links = settings.links(gain, angle_deg, "No angle_deg column")
    serving = None
    if "serving" in column:
        serving = _each_link(table, "serving", ends, _serving(table, row_gains > 0)) > 0

    for field in set(POWER_FIELDS) & set(column):
        power_mw = names.in_our_unit(column[field], table.numbers(column[field]))
        settings.stored[field] = _each_user(table, column[field], ends.user, _with_blanks(power_mw))
    if "cell" in column:
        homes = _each_user(table, "cell", ends.user, table.columns["cell"])
        cell = np.array([ends.stations[home] for home in homes])
    else:
        cell = assignment.strongest_station(gain, serving)
        notes.assume("No cell column: each user's home is its strongest station.")
    pilot, pilot_labels = _pilots(table, ends, cell, settings)
    labels = Labels(user=tuple(ends.users), bs=tuple(ends.stations), pilot=pilot_labels)
    cut_off = np.flatnonzero(gain[cell, np.arange(len(cell))] == 0)
    if len(cut_off):
        notes.assume(f"No link to the home station for {name_users(labels, cut_off)}.")
    return assemble(links, settings, source, pilot=pilot, cell=cell, serving=serving, labels=labels)


def _number_ends(table: Table, notes: Notes) -> _Ends:
    """Number the stations and the users, and check their labels for mistakes."""
    stations, bs = table_labels.numbered(table, "bs")
    if "cell" in table.columns:
        table_labels.match_cells(table, stations)
        table_labels.separate_cells(table, table.quantities["gain"], notes)
    users, user = table_labels.numbered(table, "user")
    table_labels.check_spelling(table, "user", partner=bs)
    table_labels.warn_of_typos("user", list(users), own=user, partner=bs, notes=notes)
    table_labels.check_spelling(table, "bs", partner=user)
    table_labels.warn_of_typos("bs", list(stations), own=bs, partner=user, notes=notes)
    return _Ends(stations=stations, users=users, bs=bs, user=user)


def _each_link(table: Table, column: str, ends: _Ends, values: Array) -> Array:
    """Spread a column over [bs, user]. A link may be repeated only with the same values."""
    link = np.ravel_multi_index((ends.bs, ends.user), ends.shape)
    _, first_rows, which = np.unique(link, return_index=True, return_inverse=True)
    first_row = first_rows[which]
    clashes = np.flatnonzero(values != values[first_row])
    if len(clashes):
        earlier = table.rows[first_row[clashes[0]]]
        problem = f"conflicts with row {earlier} for the same link. Keep one"
        raise table.error(clashes[0], column, problem)
    spread = np.zeros(ends.shape)
    spread[ends.bs, ends.user] = values
    return spread


def _each_user(
    table: Table, column: str, owners: Array, values: Sequence[Any], noun: str = "user"
) -> list[Any]:
    """The one value of each of the `owners` [row], which some of its rows may leave as ""."""
    first_row: dict[int, int] = {}
    for row, (owner, value) in enumerate(zip(owners.tolist(), values, strict=True)):
        if value == "":
            continue
        earlier = first_row.setdefault(owner, row)
        if values[earlier] != value:
            problem = f"conflicts with row {table.rows[earlier]} for the same {noun}. Keep one"
            raise table.error(row, column, problem)
    for row, owner in enumerate(owners.tolist()):
        if owner not in first_row:
            raise table.error(row, column, f"leaves this {noun} without a value. Fill it in")
    return [values[first_row[owner]] for owner in range(len(first_row))]


def _with_blanks(numbers: Array) -> list[Any]:
    """The numbers, with "" for NaN."""
    return ["" if math.isnan(number) else number for number in numbers.tolist()]


def _constant(table: Table, field: str) -> Any:
    """A scenario field's column holds one value."""
    is_text = SPECS[field].kind is str
    values = table.columns[field] if is_text else _with_blanks(table.numbers(field))
    one_owner = np.zeros(len(values), int)
    return _each_user(table, field, one_owner, values, noun="network")[0]


def _gains(table: Table, column: str, source: plausible.Source, notes: Notes) -> Array:
    """Each row's linear gain over noise."""
    values = table.numbers(column)
    blank = np.isnan(values)
    if blank.any():
        rows = some_rows(np.array(table.rows)[blank].tolist())
        notes.assume(f"The missing gain in {rows} is no link.")
    values[blank] = names.NO_LINK[column]
    try:
        return plausible.over_noise(values, column, source, notes)
    except plausible.BadGain as error:
        raise table.error(error.index, column, error.problem) from None
    except InputError as error:
        raise InputError(f"{table.where}: {error}") from None


def _angles(table: Table, column: str, linked: Array, notes: Notes) -> Array:
    """Each row's angle in degrees. A row that is not `linked` may leave it blank."""
    angle_deg = names.in_our_unit(column, table.numbers(column))
    blank = np.flatnonzero(np.isnan(angle_deg) & linked)
    if len(blank):
        raise table.error(blank[0], column, "leaves a link without its angle. Fill it in")
    large = np.flatnonzero(abs(angle_deg) > _LARGEST_ANGLE_DEG)
    if len(large):
        raise table.error(large[0], column, "is beyond two turns. Check its unit and decimal mark")
    angle_deg = np.nan_to_num(angle_deg)
    plausible.check_angles(table.title(column), angle_deg, notes)
    return angle_deg


def _serving(table: Table, linked: Array) -> Array:
    """Each row's 1 or 0. A row that is not `linked` may leave it blank."""
    values = []
    for row, text in enumerate(table.columns["serving"]):
        value = _TRUTH.get(text.lower(), number_in(text))
        if is_missing(text) and not linked[row]:
            value = 0
        if value not in (0, 1):
            raise table.error(row, "serving", "must be 1 or 0")
        values.append(value)
    return np.array(values)


def _pilots(
    table: Table, ends: _Ends, cell: Array, settings: Settings
) -> tuple[Array | None, tuple[str, ...]]:
    """Each user's pilot, or None if they are to be assigned greedily, and its label if any."""
    if "pilot" in table.columns:
        labels = _each_user(table, "pilot", ends.user, table.columns["pilot"])
        table_labels.check_spelling(table, "pilot", partner=None)
        numbers = {label: number for number, label in enumerate(dict.fromkeys(labels))}
        return np.array([numbers[label] for label in labels]), tuple(labels)
    if settings.has("pilots") or settings.has("serving"):
        return None, ()
    settings.notes.assume("No pilot column: the k-th user of each cell has pilot k.")
    return assignment.pilots_in_order(cell), ()
