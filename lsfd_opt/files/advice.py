"""What to say about a file that was not recognised: what it holds, and how to read it."""

import itertools
import math
import shlex
from collections.abc import Mapping
from typing import Any

import numpy as np

from lsfd_opt.errors import InputError
from lsfd_opt.files import names
from lsfd_opt.files.arrays import lookalikes, offers
from lsfd_opt.files.arrays.offers import Offer
from lsfd_opt.files.tables.columns import Header, received_advice
from lsfd_opt.files.tables.rows import FRAME, number_in
from lsfd_opt.files.variables import Variables
from lsfd_opt.inputs import Array
from lsfd_opt.network.labels import printable

# These keep a message within a screen, and a long table quick to describe.
_MOST_LISTED = 24
_MOST_COMMANDS = 6
_MOST_ROWS_SEEN = 10_000
_UNITS_OF_GAINS = "The quantity is gain if it is linear, or else gain_db or path_loss_db."
_STAND_INS = (
    "Put in your own antennas and noise power: unless you or the file gave them, they are "
    "stand-ins. With serving set to all, the network is cell-free."
)
_HOLDS = {"user": "names users", "bs": "names stations", "gain": "holds gains in a known unit"}


def unknown_arrays(found: Variables, given: Mapping[str, Any]) -> InputError:
    """Lists the variables, and ends with the commands that load, or else the form of one."""
    for name in list(found.structs):
        try:
            found.open_struct(name)
        except InputError:
            found.others[name] = "a struct that is too large or cannot be read"
    survey = offers.survey(found, given)
    lines = [f"{found.where} is in no known layout. It holds:", *_indented(_contents(found))]
    left_out = [*survey.left_out, *_unreadable(found), *_noise_without_unit(found, given)]
    if left_out:
        lines += ["Left out:", *_indented(left_out)]
    if survey.offers:
        lines.append(_STAND_INS)
        lines += _commands(found.where, survey.offers)
    else:
        name = "" if "" in found else "NAME"
        lines += [
            "Nothing shows for sure where the gains are, or in which unit. To say so, add",
            *_form(found.where, {"QUANTITY": f"{name}:AXES"}, antennas="N", noise_dbm="DBM"),
            f"{_UNITS_OF_GAINS} The axes are in the array's order, such as bs,user or "
            "setup,user,bs. For covariance, add antenna twice. Gains over noise take 0 dBm.",
            "Complex samples are the quantity channel, and need no antennas. Their axes are such "
            "as sample,bs,user,antenna. Several may be sample, and _ skips one of length one, "
            "so Sionna's uplink is sample,bs,antenna,user,_,sample,sample.",
        ]
    return InputError("\n".join(lines))


def _contents(found: Variables) -> list[str]:
    """A line for each array, those that look relevant first, and one for all single numbers."""

    def rank(name: str) -> tuple[bool, bool, int]:
        size = found.size(name) if name in found else 0
        return not offers.is_named(name), not names.resembles(names.last_part(name)), -size

    lines = []
    single = []
    for name in sorted([*found.shapes, *found.others], key=rank):
        title = name or "array"
        if name in found.others:
            lines.append(f"{title}: {found.others[name]}")
        elif found.scalar(name) is not None:
            single.append(f"{title} = {found.scalar(name):g}")
        elif found.size(name) > lookalikes.LARGEST_PEEK:
            lines.append(f"{title} {found.shapes[name]}")
        else:
            lines.append(f"{title} {found.shapes[name]}: {_value_range(found[name])}")
    lines = _shortened(lines)
    if single:
        lines.append(", ".join(_shortened(single)))
    return lines or ["nothing"]


def _value_range(values: Array) -> str:
    finite = values[np.isfinite(values)]
    if not finite.size:
        return "no finite values"
    text = "complex"
    if values.dtype.kind != "c":
        text = f"{float(finite.min()):.4g} to {float(finite.max()):.4g}"
    axes = offers.hermitian_axes(values)
    if axes:
        text += f", Hermitian in axes {axes[0] + 1} and {axes[1] + 1}"
    return text


def _unreadable(found: Variables) -> list[str]:
    """Sentences on what may hold gains in a form that `read` does not take."""
    return [
        f"{name} is {kind}, which cannot be read. Save its numbers as one array."
        for name, kind in found.others.items()
        if offers.is_named(name) and " array " in kind
    ]


def _noise_without_unit(found: Variables, given: Mapping[str, Any]) -> list[str]:
    if "noise_dbm" in given or offers.stated_noise_dbm(found) is not None:
        return []
    sentences = []
    for name, value in lookalikes.scalars(found, "noise_dbm").items():
        sentence = f"{name} = {value:g} looks like the noise, but was not read. Give it in dBm"
        if value > 0:
            decibels = 10 * math.log10(value)
            sentence += f": --noise-dbm {decibels + 30:.4f} if it is in W, {decibels:.4f} if in mW"
        sentences.append(f"{sentence}.")
    return sentences


def unknown_columns(where: str, header: Header) -> InputError:
    """Lists the columns of a table that lacks a required one, and ends with the form of `read`."""
    missing = header.missing
    if "gain" in missing:
        for title in header.titles:
            advice = received_advice(title)
            if advice and names.resembles(title) != "max_power_mw":
                return InputError(f"{where}: {advice}.")
    faults = ", and none that ".join(_HOLDS[role] for role in missing)
    lines = [f"{where} has no column that {faults}. It holds:"]
    lines += _indented(_shortened(_column_contents(header)))
    form = {"QUANTITY" if role == "gain" else role: "COLUMN" for role in missing}
    lines += [
        "A link table has a row for each pair of a user and a station. Add what it lacks, or, if a "
        "column has another name, add",
        *_form(where, form),
    ]
    if "gain" in missing:
        lines.append(f"{_UNITS_OF_GAINS} For a matrix, write :bs,user or :user,bs for COLUMN.")
    return InputError("\n".join(lines))


def _column_contents(header: Header) -> list[str]:
    """A line for each column, with the range of its numbers or the count of its labels."""
    below = (row for row in header.grid.rows() if row.number > header.last_row and not row.marked)
    rows = [row.cells for row in itertools.islice(below, _MOST_ROWS_SEEN)]
    lines = []
    for place, title in enumerate(header.titles):
        cells = [row[place] for row in rows if len(row) == len(header.titles) and row[place]]
        values = np.array([number_in(cell, ("db",)) for cell in cells], float)
        if cells and not np.isnan(values).any():
            lines.append(f"{title}: {_value_range(values)}")
        elif title:
            lines.append(f"{title}: {len(set(cells))} labels")
    return lines


def _commands(where: str, offered: list[Offer]) -> list[str]:
    lines = []
    for offer in offered[:_MOST_COMMANDS]:
        if where == FRAME:
            command = f"lo.load_network(frame, {_keywords(offer.read, offer.options)})"
        else:
            command = f"lsfd-opt solve {shlex.quote(where)} {_flags(offer.read, offer.options)}"
        lines += [f"# {offer.meaning}", command]
    if len(offered) > _MOST_COMMANDS:
        lines.append(f"# and {len(offered) - _MOST_COMMANDS} more, with other axes or variables")
    start = "If this reading is right, run:"
    if len(offered) > 1:
        start = "Choose the right reading, and run:"
    if where != FRAME:
        start = f"In Python, --read a=b is read={{'a': 'b'}}. {start}"
    return [start, *_indented(lines)]


def _form(where: str, read: Mapping[str, str], **options: str) -> list[str]:
    """What to add to the call or the command, with words in capitals for the user to fill in."""
    if where != FRAME:
        return _indented([_flags(read, options)])
    keywords = [f"{name}={value}" for name, value in options.items()]
    return _indented([", ".join([f"read={read}", *keywords])])


def _flags(read: Mapping[str, str], options: Mapping[str, Any]) -> str:
    flags = [f"--read {shlex.quote(f'{quantity}={text}')}" for quantity, text in read.items()]
    for name, value in options.items():
        if np.isscalar(value):
            text = f"{value:.10g}" if isinstance(value, float) else str(value)
            flags.append(f"--{name.replace('_', '-')} {shlex.quote(text)}")
    return " ".join(flags)


def _keywords(read: Mapping[str, str], options: Mapping[str, Any]) -> str:
    values = [f"{name}={np.asarray(value).tolist()!r}" for name, value in options.items()]
    return ", ".join([f"read={read}", *values])


def _shortened(entries: list[str]) -> list[str]:
    if len(entries) <= _MOST_LISTED:
        return entries
    return [*entries[:_MOST_LISTED], f"and {len(entries) - _MOST_LISTED} more"]


def _indented(lines: list[str]) -> list[str]:
    return [f"  {printable(line)}" for line in lines]
