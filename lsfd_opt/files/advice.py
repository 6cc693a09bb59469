"""What to say about a file that was not recognised: what it holds, and a form to fill in.

A shape does not say what its axes are, so the form leaves every such choice to the file's owner.
"""

import itertools
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from lsfd_opt import memory
from lsfd_opt.errors import InputError
from lsfd_opt.files import names
from lsfd_opt.files.arrays import lookalikes
from lsfd_opt.files.arrays.recipe import blank_item
from lsfd_opt.files.tables.columns import Header, received_advice
from lsfd_opt.files.tables.rows import FRAME, number_in
from lsfd_opt.files.variables import Variables
from lsfd_opt.inputs import Array
from lsfd_opt.network.labels import printable

# These keep a message within a screen, and a long table quick to describe.
_MOST_LISTED = 24
_MOST_ROWS_SEEN = 10_000
# Single precision leaves a Hermitian matrix this far from its transpose.
_HERMITIAN_ROUNDING = 1e-5
_HOLDS = {"user": "names users", "bs": "names stations", "gain": "holds gains in a known unit"}
_OPTION_BLANKS = {"antennas": "ANTENNAS", "noise_dbm": "NOISE"}
_KEY = """\
QUANTITY  gain (linear), gain_db, path_loss_db, covariance, channel (complex samples of fading),
          or los (one known complex channel, without fading)
AXIS      what each axis counts, in the array's order: bs, user, antenna, sample, setup (several
          networks), cell (if users are counted within each cell), or _ to skip one of length 1.
          One axis that holds two is such as bs+antenna, where the second runs fastest. @ gives a
          length, as in setup+bs@3. part holds the real and the imaginary part. If those are two
          arrays, write both names, as REAL+IMAG.
ANTENNAS  the antennas at each station
NOISE     the noise power in dBm, or 0 if the values are over noise per mW
Add --serving all for a cell-free network, --pilots with their number, and --setup 1 to choose a
set-up. Other arrays need a --read each, such as pilot=NAME, max_power_w=NAME, los=NAME:AXES for
a line of sight beside the fading, or the gains beside a channel of unit power. In Python,
--read a=b is read={'a': 'b'}."""


def unknown_arrays(found: Variables, given: Mapping[str, Any]) -> InputError:
    """Lists the variables, and ends with the form of the command."""
    for name in list(found.unopened):
        try:
            found.open(name)
        except InputError:
            found.others[name] += " that is too large or cannot be read"
    lines = [f"{found.where} is in no known layout. It holds:", *_indented(_contents(found))]
    lines += _remarks(found, given)

    relevant = [name for name in found.shapes if found.size(name) > 1 and _looks_relevant(name)]
    place = "NAME:AXES"
    if relevant:
        name = max(relevant, key=found.size)
        place = blank_item(name, found.shapes[name]).text
    if len(relevant) > 1:
        lines.append(f"By their names, {', '.join(_shortened(relevant))} may hold the links.")
    blanks = {name: blank for name, blank in _OPTION_BLANKS.items() if name not in given}
    lines += [
        "The file does not say what its axes or its unit are. Add this, and fill in the capitals:",
        *_form(found.where, {"QUANTITY": place}, blanks),
        _KEY,
    ]
    return InputError("\n".join(lines))


def _looks_relevant(name: str) -> bool:
    """A file's only array has no name."""
    return not name or names.means_links(name)


def _contents(found: Variables) -> list[str]:
    """A line for each array, those that look relevant first, and one for all single numbers."""

    def rank(name: str) -> tuple[bool, bool, int]:
        size = found.size(name) if name in found else 0
        return not _looks_relevant(name), not names.resembles(names.last_part(name)), -size

    lines = []
    single = []
    for name in sorted([*found.shapes, *found.others], key=rank):
        title = name or "array"
        if name in found.others:
            lines.append(f"{title}: {found.others[name]}")
        elif found.scalar(name) is not None:
            single.append(f"{title} = {found.scalar(name):g}")
        else:
            line = f"{title} {found.shapes[name]}"
            if name in found.cells:
                line += ", a cell array whose own axes come first"
            is_small = found.size(name) <= lookalikes.LARGEST_PEEK
            if len(lines) < _MOST_LISTED and is_small and memory.fits(found.bytes_to_read(name)):
                line += f": {_value_range(found.reader(name))}"  # Not kept, so they do not add up.
            lines.append(line)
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
    if axes := _hermitian_axes(values):
        text += f", Hermitian in axes {axes[0] + 1} and {axes[1] + 1}"
    return text


def _hermitian_axes(array: Array) -> tuple[int, int] | None:
    """The first two or the last two axes, if they hold Hermitian matrices."""
    if array.ndim < 2 or array.dtype.kind not in "fc" or not np.isfinite(array).all():
        return None
    for first, second in ((0, 1), (array.ndim - 2, array.ndim - 1)):
        if array.shape[first] == array.shape[second]:
            error = abs(array - array.swapaxes(first, second).conj()).max()
            if error <= _HERMITIAN_ROUNDING * abs(array).max():
                return first, second
    return None


def _remarks(found: Variables, given: Mapping[str, Any]) -> list[str]:
    """Sentences on received powers, and on a noise power that is not in dBm."""
    sentences = [lookalikes.received_power(name) for name in found.shapes]
    for name, value in lookalikes.scalars(found, "noise_dbm").items():
        if "noise_dbm" not in given and value > 0:
            decibels = 10 * math.log10(value)
            sentences.append(
                f"{name} = {value:g} looks like the noise. That is --noise-dbm {decibels + 30:.4f} "
                f"if it is in W, {decibels:.4f} if in mW."
            )
    return [printable(sentence) for sentence in sentences if sentence]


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
        *_form(where, form, {}),
    ]
    if "gain" in missing:
        lines.append(
            "The quantity is gain if it is linear, or else gain_db or path_loss_db. For a matrix, "
            "write a colon for COLUMN, and then what its rows and its columns count: bs or user."
        )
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


def _form(where: str, read: Mapping[str, str], options: Mapping[str, str]) -> list[str]:
    """What to add to the call or the command."""
    if where == FRAME:
        keywords = [f"{name}={blank}" for name, blank in options.items()]
        return _indented([", ".join([f"read={read}", *keywords])])
    flags = [names.read_flag(quantity, place) for quantity, place in read.items()]
    flags += [f"--{name.replace('_', '-')} {blank}" for name, blank in options.items()]
    return _indented([" ".join(flags)])


def _shortened(entries: list[str]) -> list[str]:
    if len(entries) <= _MOST_LISTED:
        return entries
    return [*entries[:_MOST_LISTED], f"and {len(entries) - _MOST_LISTED} more"]


def _indented(lines: list[str]) -> list[str]:
    return [f"  {printable(line)}" for line in lines]
