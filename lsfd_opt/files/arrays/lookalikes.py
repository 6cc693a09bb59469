"""Variables that were not read, but look like one of our quantities or contradict those read."""

import re
from collections.abc import Mapping
from typing import NamedTuple

from lsfd_opt.files import names
from lsfd_opt.files.arrays.axes import fault_of_sequences, fitting_orders
from lsfd_opt.files.arrays.recipe import Item, Recipe, blank_item
from lsfd_opt.files.variables import Variables
from lsfd_opt.network.fields import DEFAULTS, POWER_FIELDS
from lsfd_opt.network.notes import Notes

# A larger array is loaded only if it is to be read.
LARGEST_PEEK = 5e7
_TEXTBOOK_NAMES = {"D": "serving", "A": "serving", "R": "covariance"}
_ROLES = ("covariance", "los", "pilot", "serving", "cell", "angle_deg", *POWER_FIELDS)
# The textbooks call the angular spread ASD.
_ANGULAR_SPREAD = re.compile(r"^asd|angularspread")


class Lookalike(NamedTuple):
    """An array whose name suggests a role.

    Attributes:
        quantities: several if its name does not give its unit.
        axes: each order that fits the network. If none does, `problem` says why.
    """

    name: str
    shape: tuple[int, ...]
    role: str
    quantities: list[str]
    axes: list[tuple[str, ...]]
    problem: str = ""

    def sentence(self) -> str:
        """That it was not read, and how to read it or why that fails."""
        start = f"{self.name} looks like {self.role}, but was not read."
        if self.problem:
            return f"{start} {self.problem}"
        if len(self.axes) == 1:
            place = Item(self.name, self.axes[0] or None).text
            return f"{start} {names.how_to_read(place, self.quantities)}"
        form = names.how_to_read(blank_item(self.name, self.shape).text, self.quantities)
        choices = ", ".join(sorted({axis for order in self.axes for axis in order}))
        return f"{start} {form} Fill in its axes, from {choices}."


def _arrays(found: Variables, sizes: Mapping[str, int], used: set[str]) -> list[Lookalike]:
    """Every array not in `used` whose name suggests a role, and that has values for each user."""
    result = []
    for name in found.shapes:
        field = names.last_part(name)
        role = _TEXTBOOK_NAMES.get(field) or names.resembles(field)
        size = found.size(name)
        if name in used or role is None or role not in _ROLES:
            continue
        if size % sizes["user"] or not 1 < size <= LARGEST_PEEK:
            continue
        axes = fitting_orders(role, found[name], sizes)
        # Pilot numbers that are the same in each set-up would also pass for equal sequences.
        axes = [order for order in axes if "symbol" not in order] or axes
        problem = ""
        if role == "pilot" and not axes:
            problem = _why_no_sequences(found, name, sizes)
        quantities = names.quantities_for(role, field)
        if quantities and (axes or problem):
            result.append(Lookalike(name, found.shapes[name], role, quantities, axes, problem))
    return result


def _why_no_sequences(found: Variables, name: str, sizes: Mapping[str, int]) -> str:
    """What is wrong with a matrix that has the shape of pilot sequences, or else ""."""
    shape = found.shapes[name]
    if len(shape) != 2 or min(shape) == 1 or sizes["user"] not in shape:
        return ""
    axes = ("symbol", "user") if shape[1] == sizes["user"] else ("user", "symbol")
    return fault_of_sequences(Item(name, axes), found[name], sizes)


def scalars(found: Variables, field: str) -> dict[str, float]:
    """The single numbers whose names suggest a scenario field."""
    spellings = names.SCALARS[field].split()
    values = {}
    for name in found.shapes:
        if names.parse(names.last_part(name)).key in spellings:
            value = found.scalar(name)
            if value is not None:
                values[name] = value
    return values


def _unread_scalars(found: Variables, settled: set[str]) -> list[str]:
    """A sentence for each number that may be meant for a field which would take its default."""
    sentences = []
    for field in names.SCALARS:
        if field in settled or field == "noise_dbm":
            continue
        for name, value in scalars(found, field).items():
            if value != DEFAULTS[field]:
                sentences.append(_scalar_sentence(name, value, field))
    return sentences


def _scalar_sentence(name: str, value: float, field: str) -> str:
    start = f"{name} = {value:g} looks like {field}, but was not read."
    if field not in POWER_FIELDS:
        return f"{start} To use it, add --{field} {value:g}."
    quantities = names.quantities_for(field, names.last_part(name))
    return f"{start} {names.how_to_read(name, quantities) or f'Give {field} in mW.'}"


def received_power(name: str) -> str:
    """A sentence if this variable's name means a received power, or else ""."""
    if names.stem_of(names.last_part(name)) != "received":
        return ""
    return f"{name} looks like a received power, not a gain. Divide it by the transmit power first."


def mention(
    found: Variables,
    recipe: Recipe,
    sizes: Mapping[str, int],
    fields: Mapping[str, object],
    notes: Notes,
) -> None:
    """Warn of what the recipe leaves out or contradicts. `fields` are those that have a value."""
    used = {part for item in recipe.items.values() for part in found.parts(item.name)}
    settled = set(fields)
    if recipe.layout is not None and "serving" in recipe.stored:
        settled.discard("serving")  # The layout's fallback for a missing D settles nothing.
    settled.update(recipe.quantities)
    if "covariance" in recipe.items:
        settled.add("angle_deg")
    if "channel" in recipe.items:
        settled.update(("angle_deg", "covariance", "los"))
    for alike in _arrays(found, sizes, used):
        if alike.role not in settled:
            notes.warn(alike.sentence())
        elif alike.role in ("pilot", "serving"):
            notes.assume(f"{alike.name} looks like {alike.role} too, and was not read.")
    for sentence in _unread_scalars(found, settled):
        notes.warn(sentence)
    _warn_of_watts(found, recipe, notes)
    if not {"gain", "covariance"} & set(recipe.quantities):
        _warn_of_other_gains(found, used, sizes, notes, has_samples="channel" in recipe.items)
    if "angle_deg" not in settled and "gain" in recipe.quantities and fields.get("antennas") != 1:
        _warn_of_angular_spread(found, notes)
    _warn_of_counts(found, recipe, sizes, notes)
    for sentence in filter(None, map(received_power, sorted(used))):
        notes.warn(sentence)


def _warn_of_watts(found: Variables, recipe: Recipe, notes: Notes) -> None:
    """The books give p in mW, but a script with their names may not."""
    read_in_mw = {recipe.items[field].name for field in POWER_FIELDS if field in recipe.items}
    if recipe.layout is not None and "p" in read_in_mw and 0 < abs(found["p"]).max() < 1:
        notes.warn(
            "p is below 1, and was read in mW. If it is in W, add --read max_power_w=p "
            "--read pilot_power_w=p."
        )


def _warn_of_other_gains(
    found: Variables, used: set[str], sizes: Mapping[str, int], notes: Notes, *, has_samples: bool
) -> None:
    """Channels are often stored at unit power, with their gains beside them."""
    for name in sorted(set(found.shapes) - used):
        if names.means_gains(name) and found.size(name) % (sizes["bs"] * sizes["user"]) == 0:
            fix = "multiply each link by its root first"
            if has_samples:
                form = blank_item(name, found.shapes[name]).flag("QUANTITY")
                fix = f"add {form}, with its axes, and gain, gain_db or path_loss_db for QUANTITY"
            notes.warn(
                f"{name} looks like gain, but was not read. If the channels do not include it, "
                f"{fix}."
            )


def _warn_of_angular_spread(found: Variables, notes: Notes) -> None:
    """The textbooks' scripts clear R at the end of each set-up, so a saved workspace lacks it."""
    for name in found.shapes:
        if _ANGULAR_SPREAD.search(names.parse(names.last_part(name)).key):
            notes.warn(
                f"{name} looks like an angular spread, but neither covariances nor angles were "
                "read. So fading is taken to be uncorrelated, which changes the SE. Save the "
                "covariances R too, before the script clears them."
            )
            return


def _warn_of_counts(
    found: Variables, recipe: Recipe, sizes: Mapping[str, int], notes: Notes
) -> None:
    """By custom, K counts the users in all or in each cell, L the stations and N the antennas."""
    users_per_cell = sizes["user"] / sizes.get("cell", sizes["bs"])
    readings: dict[str, tuple[str, list[float]]] = {"K": ("users", [sizes["user"], users_per_cell])}
    if recipe.layout is None:  # A layout has its own letters.
        readings["L"] = ("stations", [sizes["bs"]])
        if "antenna" in sizes:
            readings["N"] = ("antennas", [sizes["antenna"]])
    for letter, (what, allowed) in readings.items():
        fields = [name for name in found.shapes if names.last_part(name) == letter]
        count = found.count(min(fields, key=len)) if fields else None
        if count not in (None, *allowed):
            is_swapped = letter == "K" and count == sizes["bs"]
            fix = "The axes bs and user may be swapped" if is_swapped else "Check the axes"
            notes.warn(
                f"The file has {letter} = {count}, but was read with {allowed[0]} {what}. {fix}, "
                f"unless {letter} counts something else."
            )
