"""Link tables: a row for each link, with user, cell, pilot, bs, gain_db and angle_deg."""

import dataclasses
from pathlib import Path

import numpy as np

from lsfd_opt import memory
from lsfd_opt.errors import InputError
from lsfd_opt.files.links import Settings, from_db
from lsfd_opt.files.table import Table, read_table
from lsfd_opt.inputs import Array
from lsfd_opt.network import assignment
from lsfd_opt.network.covariance import ModelCovariance
from lsfd_opt.network.labels import Labels, name_users
from lsfd_opt.network.network import Network

_REQUIRED = ("user", "bs", "gain_db")
_OPTIONAL = ("cell", "pilot", "angle_deg", "serving")
_TRUTH = {"1": True, "true": True, "yes": True, "0": False, "false": False, "no": False}


def read_link_table(path: Path, settings: Settings, encoding: str | None) -> Network:
    notes = settings.notes
    table = read_table(path, _REQUIRED, _OPTIONAL, notes, encoding)
    (users, user), (stations, bs) = _numbered(table, "user"), _numbered(table, "bs")
    _check_spelling(table, "user", bs)
    _check_spelling(table, "bs", user)
    shape = len(stations), len(users)
    memory.require(100 * shape[0] * shape[1], f"{path}, with {shape} links,", "Use fewer")

    def spread(column: str, values: Array, empty: object) -> Array:
        return _grid(table, column, values, (bs, user), np.full(shape, empty))

    noise_dbm = settings.get("noise_dbm")
    gain = from_db(spread("gain_db", _gains(table, noise_dbm), -np.inf) - noise_dbm)
    notes.append(f"Read {np.count_nonzero(gain)} links of {gain.size} possible.")
    if "angle_deg" in table.columns:
        links = ModelCovariance(
            gain, spread("angle_deg", _angles(table, settings), 0.0), settings.model({})
        )
    else:
        links = settings.uncorrelated(gain, "No angle_deg column")
    serving = spread("serving", _serving(table), False) if "serving" in table.columns else None

    if "cell" in table.columns:
        for index, label in enumerate(table.columns["cell"]):
            if label and label not in stations:
                raise table.error(index, "cell", "is not in the bs column. Spell both alike")
        cell = np.array([stations[label] for label in _each_user(table, "cell", user)])
    else:
        cell = np.where(True if serving is None else serving, gain, -1).argmax(axis=0)
        notes.assume("No cell column: each user's home is its strongest station.")
    if "pilot" in table.columns:
        names = _each_user(table, "pilot", user)
        _check_spelling(table, "pilot", None)
        number = {name: i for i, name in enumerate(dict.fromkeys(names))}
        pilot = np.array([number[name] for name in names])
    else:
        pilot = _assign_pilots(gain, cell, settings)
        names = [str(t) for t in pilot]
    labels = Labels(user=tuple(users), bs=tuple(stations), pilot=tuple(names))
    if len(cut_off := np.flatnonzero(gain[cell, np.arange(len(cell))] == 0)):
        notes.assume(f"No link to the home station for {name_users(labels, cut_off)}.")
    network = settings.network(links, {}, pilot=pilot, cell=cell, serving=serving)
    return dataclasses.replace(network, labels=labels)


def _numbered(table: Table, column: str) -> tuple[dict[str, int], Array]:
    """Labels in order of first appearance, and each row's number among them."""
    labels = table.columns[column]
    if "" in labels:
        raise table.error(labels.index(""), column, "needs a label. Fill it in, or delete the row")
    numbers = {label: i for i, label in enumerate(dict.fromkeys(labels))}
    return numbers, np.array([numbers[label] for label in labels])


def _check_spelling(table: Table, column: str, partner: Array | None) -> None:
    """Refuse labels such as A and a, or 1 and 1.0, unless both have a link to one partner."""
    labels = table.columns[column]
    first: dict[object, str] = {}
    for label in filter(None, dict.fromkeys(labels)):
        try:
            key: object = float(label.replace(",", ".")) if len(label) < 16 else label.casefold()
        except ValueError:
            key = " ".join(label.casefold().split())
        twin = first.setdefault(key, label)
        if twin == label:
            continue
        rows = [[i for i, x in enumerate(labels) if x == name] for name in (label, twin)]
        if partner is None or not np.isin(partner[rows[0]], partner[rows[1]]).any():
            problem = f"looks like {twin!r}. Spell them alike, or clearly apart"
            raise table.error(rows[0][0], column, problem)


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


def _each_user(table: Table, column: str, user: Array) -> list[str]:
    """A user's own label, which some of its rows may leave blank."""
    source: dict[int, int] = {}
    labels = table.columns[column]
    for index, (n, label) in enumerate(zip(user.tolist(), labels, strict=True)):
        if label and labels[source.setdefault(n, index)] != label:
            row = table.rows[source[n]]
            raise table.error(
                index, column, f"conflicts with row {row} for the same user. Keep one"
            )
    for index, n in enumerate(user.tolist()):
        if n not in source:
            raise table.error(index, column, f"leaves this user without a {column}. Fill it in")
    return [labels[source[n]] for n in range(len(source))]


def _gains(table: Table, noise_dbm: float) -> Array:
    gain_db = table.numbers("gain_db", ("db",))
    if gain_db.min() >= 0 and 0 < gain_db.max() <= 1:
        raise InputError(
            f"{table.path}: gain_db lies between 0 and 1, so it looks linear. "
            "Give 10 log10(gain), such as -120."
        )
    # With a physical noise level, a gain of 0 dB or more is a path loss or a placeholder.
    if len(bad := np.flatnonzero(gain_db >= (0 if noise_dbm < -30 else np.inf))):
        problem = (
            "is no absolute gain in dB, such as -120. Negate a path loss, convert a linear gain, "
            "delete the row of a missing link, or set noise_dbm to 0 for gains over noise"
        )
        raise table.error(bad[0], "gain_db", problem)
    if len(bad := np.flatnonzero(np.isfinite(gain_db) & (gain_db < -1000))):
        problem = "is below -1000 dB. Restore its decimal mark, or write -inf for no link"
        raise table.error(bad[0], "gain_db", problem)
    return gain_db


def _angles(table: Table, settings: Settings) -> Array:
    angle = table.numbers("angle_deg", ("deg", "\u00b0"))
    if len(bad := np.flatnonzero(abs(angle) > 720)):
        raise table.error(bad[0], "angle_deg", "is beyond 720 degrees. Check its decimal mark")
    if len(angle) >= 8 and 0 < abs(angle).max() <= 2 * np.pi:
        settings.notes.assume(
            "Every angle_deg is within 6.3. They were read as degrees, not radians."
        )
    return angle


def _serving(table: Table) -> Array:
    for index, text in enumerate(table.columns["serving"]):
        if text.lower() not in _TRUTH:
            raise table.error(index, "serving", "must be 1 or 0")
    return np.array([_TRUTH[text.lower()] for text in table.columns["serving"]])


def _assign_pilots(gain: Array, cell: Array, settings: Settings) -> Array:
    count = settings.get("pilots")
    if count is None:
        settings.notes.assume("No pilot column: the k-th user of each cell has pilot k.")
        return assignment.pilots_in_order(cell)
    settings.notes.assume(f"No pilot column: {count} pilots were assigned greedily.")
    return assignment.greedy_pilots(gain, cell, min(count, len(cell)))
