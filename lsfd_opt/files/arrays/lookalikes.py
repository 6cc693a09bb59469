"""Variables that were not read, but look like one of our quantities or contradict those read."""

from collections.abc import Mapping
from typing import NamedTuple

from lsfd_opt.errors import InputError
from lsfd_opt.files import names
from lsfd_opt.files.arrays.recipe import Item, Recipe, arrange, readings
from lsfd_opt.files.variables import Variables
from lsfd_opt.network.assignment import pilots_from_sequences
from lsfd_opt.network.fields import DEFAULTS, POWER_FIELDS
from lsfd_opt.network.notes import Notes

# A larger array is loaded only if it is to be read.
LARGEST_PEEK = 5e7
_TEXTBOOK_NAMES = {"D": "serving", "A": "serving", "R": "covariance"}
_ROLES = ("covariance", "pilot", "serving", "cell", "angle_deg", *POWER_FIELDS)
_MOST_FLAGS = 4


class Lookalike(NamedTuple):
    """An array whose name suggests a role.

    Attributes:
        quantities: several if its name does not give its unit.
        axes: each order that fits the network. If none does, `problem` says why.
    """

    name: str
    role: str
    quantities: list[str]
    axes: list[tuple[str, ...]]
    problem: str = ""

    def sentence(self) -> str:
        start = f"{self.name} looks like {self.role}, but was not read."
        if self.problem:
            return f"{start} {self.problem}"
        flags = [
            Item(self.name, axes or None).flag(q) for axes in self.axes for q in self.quantities
        ]
        how = "To use it, add" if len(self.quantities) == 1 else "Choose its unit, and add"
        return f"{start} {how} {' or '.join(flags[:_MOST_FLAGS])}."


def arrays(found: Variables, sizes: Mapping[str, int], used: set[str]) -> list[Lookalike]:
    """Every array not in `used` whose name suggests a role, and that has values for each user."""
    result = []
    for name in found.shapes:
        role = _TEXTBOOK_NAMES.get(names.last_part(name)) or names.resembles(names.last_part(name))
        size = found.size(name)
        if name in used or role is None or role not in _ROLES:
            continue
        if size % sizes["user"] or not 1 < size <= LARGEST_PEEK:
            continue
        axes = readings(role, found[name], sizes)
        # Pilot numbers that are the same in each set-up would also pass for equal sequences.
        axes = [order for order in axes if "symbol" not in order] or axes
        problem = _fault_of_sequences(found, name, sizes) if role == "pilot" and not axes else ""
        if axes or problem:
            quantities = names.quantities_for(role, names.last_part(name))
            result.append(Lookalike(name, role, quantities, axes, problem))
    return [alike for alike in result if alike.quantities]


def _fault_of_sequences(found: Variables, name: str, sizes: Mapping[str, int]) -> str:
    shape = found.shapes[name]
    if len(shape) != 2 or min(shape) == 1 or sizes["user"] not in shape:
        return ""
    axes = ("symbol", "user") if shape[1] == sizes["user"] else ("user", "symbol")
    try:
        pilots_from_sequences(name, arrange("pilot", Item(name, axes), found[name], dict(sizes))[0])
    except InputError as error:
        return str(error)
    return ""


def scalars(found: Variables, field: str) -> dict[str, float]:
    """The single numbers whose names suggest a scenario field."""
    spellings = names.SCALARS[field].split()
    alike = [name for name in found.shapes if names.parse(names.last_part(name))[0] in spellings]
    return {name: value for name in alike if (value := found.scalar(name)) is not None}


def unread_scalars(found: Variables, settled: set[str]) -> list[str]:
    """A sentence for each number that may be meant for a field which would take its default."""
    sentences = []
    for field in names.SCALARS:
        if field in settled or field == "noise_dbm":
            continue
        for name, value in scalars(found, field).items():
            if value == DEFAULTS[field]:
                continue
            flags = [f"--{field} {value:g}"]
            if field in POWER_FIELDS:
                units = names.quantities_for(field, names.last_part(name))
                flags = [Item(name, None).flag(quantity) for quantity in units]
            start = f"{name} = {value:g} looks like {field}, but was not read."
            how = "Choose its unit, and add" if len(flags) > 1 else "To use it, add"
            sentences.append(f"{start} {how} {' or '.join(flags) or f'{field} in mW'}.")
    return sentences


def users_fit(found: Variables, sizes: Mapping[str, int]) -> bool:
    """Whether the file has a K that counts the users, in all or in each cell."""
    per_cell = sizes["user"] / sizes.get("cell", sizes["bs"])
    return user_count(found) in (sizes["user"], per_cell)


def user_count(found: Variables) -> int | None:
    """The file's K. Other letters, such as L, M and N, differ too much between authors."""
    fields = [name for name in found.shapes if names.last_part(name) == "K"]
    return found.count(min(fields, key=len)) if fields else None


def mention(
    found: Variables, recipe: Recipe, sizes: Mapping[str, int], settled: set[str], notes: Notes
) -> None:
    """`settled` names the fields that have a value."""
    used = {item.name for item in recipe.items.values()}
    if recipe.layout is not None and "serving" in recipe.stored:
        settled = settled - {"serving"}  # The layout's fallback for a missing D settles nothing.
    settled = settled | set(recipe.quantities)
    if "covariance" in recipe.items:
        settled.add("angle_deg")
    for alike in arrays(found, sizes, used):
        if alike.role not in settled:
            notes.warn(alike.sentence())
        elif alike.role in ("pilot", "serving"):
            notes.assume(f"{alike.name} looks like {alike.role} too, and was not read.")
    for sentence in unread_scalars(found, settled):
        notes.warn(sentence)
    in_mw = {recipe.items[field].name for field in POWER_FIELDS if field in recipe.items}
    if recipe.layout is not None and "p" in in_mw and 0 < abs(found["p"]).max() < 1:
        notes.warn(
            "p is below 1, and was read in mW. If it is in W, add --read max_power_w=p "
            "--read pilot_power_w=p."
        )
    count = user_count(found)
    if count is not None and not users_fit(found, sizes):
        fix = "The axes bs and user may be swapped" if count == sizes["bs"] else "Check the axes"
        notes.warn(f"The file has K = {count}, but was read with {sizes['user']} users. {fix}.")
