"""What to say about a file that was not recognised: what it holds, and commands that read it."""

import itertools
import math
import shlex
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from lsfd_opt.errors import InputError
from lsfd_opt.files import lookalikes, names
from lsfd_opt.files.columns import REQUIRED, Header, received_advice
from lsfd_opt.files.recipe import Item
from lsfd_opt.files.rows import FRAME, number_in
from lsfd_opt.files.variables import Variables
from lsfd_opt.inputs import Array
from lsfd_opt.network.labels import printable

_MOST_LISTED, _MOST_COMMANDS = 12, 6


def gain_kind(values: Array) -> tuple[str, bool] | None:
    """The quantity that these values can be, and whether it is absolute."""
    values = values.ravel(order="K")[:: 1 + values.size // 10**6]
    values = values[np.isfinite(values)].real if values.dtype.kind != "c" else values[:0].real
    if not values.any() or np.isin(values, (0, 1)).all():
        return None
    low, middle, high = np.quantile(values[values != 0].astype(float), [0, 0.5, 1])
    if low < 0:
        return ("gain_db", bool(high < 0 and middle < -70)) if middle < -3 else None
    if low > 30 and high < 300:
        return "path_loss_db", True
    return ("gain", bool(middle < 1e-7)) if (values % 1 != 0).any() else None


def unknown_arrays(found: Variables, given: Mapping[str, Any]) -> InputError:
    """Lists the arrays, and ends with a command for each reading that the file leaves open."""
    arrays = [name for name in found.shapes if 1 < found.size(name) <= lookalikes.LARGEST_PEEK]
    kinds = {
        name: kind
        for name in arrays
        if len(found.shapes[name]) in (2, 3)
        and names.resembles(name) in ("gain", None)
        and (kind := gain_kind(found[name]))
    }
    large = [name for name in found.shapes if found.size(name) > lookalikes.LARGEST_PEEK]
    kinds |= {name: ("gain", True) for name in large if len(found.shapes[name]) in (2, 3)}
    named = [name for name in kinds if names.resembles(name) or "gain" in name.lower()]
    gains = named or [name for name in kinds if min(found.shapes[name]) > 1] or list(kinds)
    arrays.sort(key=lambda name: (name not in gains, not names.resembles(name), -found.size(name)))
    lines = [f"{name or 'array'} {found.shapes[name]}: {_span(found[name])}" for name in arrays]
    lines = lines[:_MOST_LISTED] + ["..."] * (len(lines) > _MOST_LISTED)
    lines += [f"{name or 'array'} {found.shapes[name]}" for name in large]
    single = [f"{x} = {value:g}" for x in found.shapes if (value := found.scalar(x)) is not None]
    lines += [", ".join(single[: 2 * _MOST_LISTED])] * bool(single)
    commands = [x for name in gains for x in _array_flags(found, name, *kinds[name], given)]
    check = " Put in your own antennas and noise (0 dBm if the gains are over noise)."
    check += " Serving all makes it cell-free." * any("--serving" in x for x in commands)
    if not commands:
        commands = ["--read gain=NAME:bs,user --antennas 1 --noise-dbm -96"]
    return _message(found.where, "is in no known layout", lines, commands, check)


def _array_flags(
    found: Variables, name: str, quantity: str, absolute: bool, given: Mapping[str, Any]
) -> Iterator[str]:
    shape = found.shapes[name]
    orders: list[tuple[str, ...]] = [("user", "bs"), ("bs", "user")]
    if len(shape) == 3:
        last, first = [(*x, "setup") for x in orders], [("setup", *x) for x in orders]
        cellular = [("user", "cell", "bs")] * (shape[1] == shape[2])
        cellular += [("bs", "cell", "user")] * (shape[0] == shape[1])
        orders = [*(first + last if found.start else last + first), *cellular]
    scored = []
    for axes in orders:
        sizes = dict(zip(axes, shape, strict=True))
        counted = found.count("K") == sizes["user"] or names.stem_of(found.labels[0]) == axes[0]
        sizes["user"] *= sizes.get("cell", 1)
        others = lookalikes.candidates(found, sizes, {name})
        scored.append(((counted, len(others)), axes, sizes, others))
    best = max(score for score, *_ in scored)
    noise = _noise(found) if absolute else 0
    for _, axes, sizes, others in (entry for entry in scored if entry[0] == best):
        if "covariance" in others:
            others.pop("angle_deg", None)
        rest = ["--setup 1"] * ("setup" in axes)
        rest += ["--serving all"] * (sizes["bs"] > sizes["user"] and "serving" not in others)
        rest += [f"--antennas {given.get('antennas', 1)}"] * ("covariance" not in others)
        rest += [f"--noise-dbm {given.get('noise_dbm', round(noise, 4))}"]
        for choice in itertools.islice(itertools.product(*others.values()), _MOST_COMMANDS):
            items = [(quantity, Item(name, axes)), *choice]
            reads = [f"--read {shlex.quote(item.flag(q).split(' ', 1)[1])}" for q, item in items]
            yield " ".join([*reads, *rest])


def _noise(found: Variables) -> float:
    """The file's own noise power in dBm if it shows one; a small positive one is taken as W."""
    for name, value in lookalikes.scalars(found, "noise_dbm").items():
        unit = names.parse(name)[1]
        if value < -30:
            return value + 30 * (unit == "dbw")
        if 0 < value < 1e-6:
            return 10 * math.log10(value) + 30 * (unit != "mw")
    return -96


def unknown_columns(where: str, header: Header, read: Mapping[str, str]) -> InputError:
    """The same for a table that lacks a required column."""
    missing = [role for role in REQUIRED if role not in header.roles]
    for title in header.titles if "gain" in missing else ():
        if names.resembles(title) != "max_power_mw" and (advice := received_advice(title)):
            return InputError(f"{where}: {advice}.")
    below = (row for row in header.grid.rows() if row.number > header.last_row and not row.marked)
    rows = [r.cells for r in itertools.islice(below, 10_000) if len(r.cells) == len(header.titles)]
    lines, offers = [], {role: list[tuple[str, int]]() for role in missing}
    for place, title in enumerate(header.titles):
        cells = [row[place] for row in rows if row[place]]
        values = np.array([number_in(cell, ("db",)) for cell in cells], float)
        numeric = bool(cells) and not np.isnan(values).any()
        lines.append(f"{title}: {_span(values) if numeric else f'{len(set(cells))} labels'}")
        if place in header.places.values() or not title:
            continue
        role, kind = names.resembles(title), gain_kind(values) if numeric else None
        if "gain" in missing and kind and role in ("gain", None):
            offers["gain"].append((kind[0], place))
        elif len(set(cells)) < len(cells):
            for label in {"user", "bs"} & set(missing) & ({role} if role else {"user", "bs"}):
                offers[label].append((label, place))
    kept = {q: name for q, name in read.items() if q in header.places}
    commands = [
        " ".join(f"--read {shlex.quote(f'{q}={name}')}" for q, name in pairs)
        for choice in itertools.islice(itertools.product(*offers.values()), 100)
        if len({place for _, place in choice}) == len(choice)
        for pairs in [(kept | {q: header.row.cells[place] for q, place in choice}).items()]
    ]
    fallback = " ".join(f"--read {role}{'_db' * (role == 'gain')}=COLUMN" for role in missing)
    fault = f"has no header with a column for {' and '.join(missing)}"
    fault += " in a known unit" * (missing == ["gain"])
    return _message(where, fault, lines[: 2 * _MOST_LISTED], commands or [fallback], "")


def _span(values: Array) -> str:
    finite = values[np.isfinite(values)]
    if values.dtype.kind == "c" or not finite.size:
        return "complex" if finite.size else "no finite values"
    return f"{float(finite.min()):.4g} to {float(finite.max()):.4g}"


def _message(
    where: str, fault: str, lines: list[str], commands: list[str], check: str
) -> InputError:
    commands = commands[-_MOST_COMMANDS:]
    if where == FRAME:
        calls = [f"lo.load_network(frame, {_keywords(flags)})" for flags in commands]
    else:
        calls = [f"lsfd-opt solve {shlex.quote(where)} {flags}" for flags in commands]
        check = f" In Python, --read a=b is read={{'a': 'b'}}.{check}"
    which = (
        "If this reading is right, run:"
        if len(calls) == 1
        else "Choose the right reading, and run:"
    )
    listed, pasted = (
        [f"  {printable(x)}" for x in each] for each in (lines or ["nothing numeric"], calls)
    )
    return InputError(
        "\n".join([f"{where} {fault}. It holds:", *listed, f"{check} {which}".strip(), *pasted])
    )


def _keywords(flags: str) -> str:
    words = shlex.split(flags)
    pairs = [
        (flag[2:].replace("-", "_"), x) for flag, x in zip(words[::2], words[1::2], strict=True)
    ]
    read = dict(x.split("=", 1) for name, x in pairs if name == "read")
    rest = [
        f"{name}={x!r}" if x.isalpha() else f"{name}={x}" for name, x in pairs if name != "read"
    ]
    return ", ".join([f"read={read}", *rest])
