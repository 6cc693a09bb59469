"""Link tables: a row for each link, with its user, station and gain."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from lsfd_opt import memory
from lsfd_opt.errors import InputError
from lsfd_opt.files import names
from lsfd_opt.files.tables import table_labels
from lsfd_opt.files.tables.columns import Header, mention_unread
from lsfd_opt.files.tables.rows import number_in, some_rows
from lsfd_opt.files.tables.table import Table, read_table
from lsfd_opt.inputs import Array
from lsfd_opt.network import assignment, plausible
from lsfd_opt.network.fields import POWER_FIELDS, SPECS
from lsfd_opt.network.labels import Labels, name_users
from lsfd_opt.network.network import Network, assemble
from lsfd_opt.network.settings import Settings

_TRUTH = {"true": 1, "yes": 1, "false": 0, "no": 0}


def read_link_table(where: str, header: Header, settings: Settings) -> Network:
    notes, table = settings.notes, read_table(where, header, settings.notes)
    mention_unread(header, set(settings.given), notes)
    column = {names.ROLES.get(quantity, quantity): quantity for quantity in table.columns}
    for name in sorted(set(column) - {*names.ROLES.values(), *settings.given}):
        settings.stored[name] = _constant(table, name)
    stations, bs = table_labels.numbered(table, "bs")
    if "cell" in column:
        table_labels.match_cells(table, stations)
        table_labels.separate_cells(table, column["gain"], notes)
    users, user = table_labels.numbered(table, "user")
    for name, labels, own, partner in (("user", users, user, bs), ("bs", stations, bs, user)):
        table_labels.check_spelling(table, name, partner)
        table_labels.warn_of_typos(name, list(labels), own, partner, notes)
    shape = len(stations), len(users)
    memory.require(100 * shape[0] * shape[1], f"{where}, with {shape} links,", "Use fewer")

    def spread(role: str, values: Array) -> Array:
        return _grid(table, column[role], values, (bs, user), np.zeros(shape))

    title = table.title(column["gain"])
    source = plausible.Source(title, f"--read {{}}={title!r}", settings.get("noise_dbm"))
    gains = _gains(table, column["gain"], source, settings)
    gain, angle, serving, pilot = spread("gain", gains), None, None, None
    notes.append(f"Read {np.count_nonzero(gain)} links of {gain.size} possible.")
    if "angle_deg" in column:
        angle = spread("angle_deg", _angles(table, column["angle_deg"], gains > 0, settings))
    links = settings.links(gain, angle, "No angle_deg column")
    if "serving" in column:
        serving = spread("serving", _serving(table, gains > 0)) > 0
    for role in set(POWER_FIELDS) & set(column):
        values = names.in_our_unit(column[role], table.numbers(column[role])).tolist()
        settings.stored[role] = _each_user(
            table, column[role], user, [x if x == x else "" for x in values]
        )
    if "cell" in column:
        cell = np.array(
            [stations[x] for x in _each_user(table, "cell", user, table.columns["cell"])]
        )
    else:
        cell = assignment.strongest_station(gain, serving)
        notes.assume("No cell column: each user's home is its strongest station.")
    pilots: list[str] = []
    if "pilot" in column:
        pilots = _each_user(table, "pilot", user, table.columns["pilot"])
        table_labels.check_spelling(table, "pilot", None)
        number = {name: i for i, name in enumerate(dict.fromkeys(pilots))}
        pilot = np.array([number[name] for name in pilots])
    elif not (settings.has("pilots") or settings.has("serving")):
        notes.assume("No pilot column: the k-th user of each cell has pilot k.")
        pilot = assignment.pilots_in_order(cell)
    named = Labels(user=tuple(users), bs=tuple(stations), pilot=tuple(pilots))
    if len(cut_off := np.flatnonzero(gain[cell, np.arange(len(cell))] == 0)):
        notes.assume(f"No link to the home station for {name_users(named, cut_off)}.")
    return assemble(links, settings, source, pilot=pilot, cell=cell, serving=serving, labels=named)


def _grid(
    table: Table, column: str, values: Array, link: tuple[Array, Array], grid: Array
) -> Array:
    """Spread a column over [bs, user]. A link may be repeated only with the same values."""
    _, first, which = np.unique(np.ravel_multi_index(link, grid.shape), True, True)
    clash = np.flatnonzero(values != values[first[which]])
    if len(clash):
        row = table.rows[first[which[clash[0]]]]
        raise table.error(clash[0], column, f"conflicts with row {row} for the same link. Keep one")
    grid[link] = values
    return grid


def _each_user(
    table: Table, column: str, user: Array, values: Sequence[Any], whole: str = "user"
) -> list[Any]:
    """A user's own value, which some of its rows may leave blank."""
    source: dict[int, int] = {}
    for index, (n, value) in enumerate(zip(user.tolist(), values, strict=True)):
        if value != "" and values[source.setdefault(n, index)] != value:
            problem = f"conflicts with row {table.rows[source[n]]} for the same {whole}. Keep one"
            raise table.error(index, column, problem)
    for index, n in enumerate(user.tolist()):
        if n not in source:
            raise table.error(index, column, f"leaves this {whole} without a value. Fill it in")
    return [values[source[n]] for n in range(len(source))]


def _constant(table: Table, field: str) -> Any:
    """A scenario field's column holds one value."""
    values: list[Any] = table.columns[field]
    if SPECS[field].kind is not str:
        values = [x if x == x else "" for x in table.numbers(field).tolist()]
    return _each_user(table, field, np.zeros(len(values), int), values, "network")[0]


def _gains(table: Table, column: str, source: plausible.Source, settings: Settings) -> Array:
    values = table.numbers(column)
    if (blank := np.isnan(values)).any():
        rows = some_rows(np.array(table.rows)[blank].tolist())
        settings.notes.assume(f"The blank gain in {rows} is no link.")
    values[blank] = names.NO_LINK[column]
    try:
        return plausible.over_noise(values, column, source, settings.notes)
    except plausible.BadGain as error:
        raise table.error(error.index, column, error.problem) from None
    except InputError as error:
        raise InputError(f"{table.where}: {error}") from None


def _angles(table: Table, column: str, linked: Array, settings: Settings) -> Array:
    angle = names.in_our_unit(column, table.numbers(column))
    if len(bad := np.flatnonzero(np.isnan(angle) & linked)):
        raise table.error(bad[0], column, "leaves a link without its angle. Fill it in")
    if len(bad := np.flatnonzero(abs(angle) > 720)):
        raise table.error(bad[0], column, "is beyond two turns. Check its unit and decimal mark")
    angle = np.nan_to_num(angle)
    plausible.check_angles(table.title(column), angle, settings.notes)
    return angle


def _serving(table: Table, linked: Array) -> Array:
    values = []
    for index, text in enumerate(table.columns["serving"]):
        values.append(_TRUTH.get(text.lower(), number_in(text)) if text or linked[index] else 0)
        if values[-1] not in (0, 1):
            raise table.error(index, "serving", "must be 1 or 0")
    return np.array(values)
