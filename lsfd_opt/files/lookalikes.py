"""Variables that were not read, but look like one of our quantities or contradict those read."""

from collections.abc import Mapping

import numpy as np

from lsfd_opt.files import names
from lsfd_opt.files.recipe import Item, Recipe, readings
from lsfd_opt.files.variables import Variables
from lsfd_opt.network.fields import DEFAULTS
from lsfd_opt.network.notes import Notes

LARGEST_PEEK = 5e7


def candidates(
    found: Variables, sizes: Mapping[str, int], used: set[str]
) -> dict[str, list[tuple[str, Item]]]:
    """For each role, the quantity and item of every variable whose name, shape and values fit."""
    fitting: dict[str, list[tuple[str, Item]]] = {}
    for name in found.shapes:
        size = found.size(name)
        role = {"D": "serving", "A": "serving", "R": "covariance"}.get(name) or names.resembles(
            name
        )
        if name in used or role is None or role in ("gain", "user", "bs", "noise_dbm", "antennas"):
            continue
        if size % sizes["user"] or not 1 < size <= LARGEST_PEEK:
            continue
        quantity, unit = role, names.parse(name)[1]
        if role == "angle_deg" and unit != "deg" and abs(found[name]).max() <= 2 * np.pi:
            quantity = "angle_rad"
        elif role.endswith("_mw") and unit in ("w", "dbm"):
            quantity = role[:-2] + unit
        for axes in readings(role, found[name], sizes):
            fitting.setdefault(role, []).append((quantity, Item(name, axes)))
    return fitting


def scalars(found: Variables, field: str) -> dict[str, float]:
    """The single numbers whose names suggest a scenario field."""
    alike = [name for name in found.shapes if names.parse(name)[0] in names.SCALARS[field].split()]
    return {name: value for name in alike if (value := found.scalar(name)) is not None}


def mention(
    found: Variables, recipe: Recipe, sizes: Mapping[str, int], settled: set[str], notes: Notes
) -> None:
    """`settled` names the fields that have a value."""
    used = {item.name for item in recipe.items.values()}
    filled = {*recipe.quantities, *(["angle_deg"] * ("covariance" in recipe.items))}
    if recipe.layout is not None:  # Its own fallback for a missing D settles nothing.
        settled = settled - ({"serving"} & set(recipe.stored))
    for role, offers in candidates(found, sizes, used).items():
        alike = " and ".join(dict.fromkeys(item.name for _, item in offers))
        if role not in filled | settled:
            how = " or ".join(item.flag(quantity) for quantity, item in offers[:4])
            notes.warn(f"{alike} looks like {role}, but was not read. To use it, add {how}.")
        elif role in ("pilot", "serving"):
            notes.assume(f"{alike} looks like {role} too, and was not read.")
    for field in [name for name in names.SCALARS if name not in filled | settled | {"noise_dbm"}]:
        for name, value in scalars(found, field).items():
            if value != DEFAULTS[field]:
                unit = ", in mW" * field.endswith("_mw")
                notes.warn(
                    f"{name} = {value:g} looks like {field}, but was not read. Give {field}{unit}."
                )
    if recipe.layout is not None and 0 < (found.scalar("p") or 1) < 1 and "p" in used:
        notes.warn(
            f"p = {found.scalar('p'):g} was read in mW. If it is in W, give both powers in mW."
        )
    users, count = sizes["user"], found.count("K")
    if count not in (None, users, users / sizes.get("cell", sizes["bs"])):
        fix = "The axes bs and user may be swapped" if count == sizes["bs"] else "Check the axes"
        notes.warn(f"The file has K = {count}, but was read with {users} users. {fix}.")
