"""Workspaces that need no `read`: those of the two textbooks and of the paper's program.

Each layout has a function that fills a recipe. `taken` holds the roles and fields that the caller
gave, and which the file therefore need not supply.
"""

import numpy as np

from lsfd_opt import inputs
from lsfd_opt.errors import InputError
from lsfd_opt.files.arrays.recipe import Item, Recipe
from lsfd_opt.files.names import ROLES
from lsfd_opt.files.variables import Variables
from lsfd_opt.network.fields import POWER_FIELDS
from lsfd_opt.network.notes import Notes
from lsfd_opt.network.settings import Settings

CELL_FREE = "cell-free-book"
MASSIVE = "massive-mimo-book"
PAPER = "paper"
LAYOUTS = (CELL_FREE, MASSIVE, PAPER)
# Gains that were rounded to two decimals differ by up to this.
_SAME_GAIN_DB = 5e-3
# The cell-free book's R has the axes antenna, antenna, bs, user and setup.
_MOST_CELL_FREE_AXES = 5
# Variables that only this layout has.
_MARKERS = {
    CELL_FREE: ("gainOverNoisedB", "pilotIndex"),
    MASSIVE: ("channelGainOverNoise", "channelGaindB"),
    PAPER: ("lossovernoise", "CorrelatedFading"),
}


def known_recipe(
    found: Variables, layout: str | None, own: dict[str, Item], settings: Settings
) -> Recipe | None:
    """The layout's recipe under the caller's `own` items, or None if the file fits no layout."""
    layout = _detect(found) if layout is None else inputs.choice("layout", layout, LAYOUTS)
    if layout is None:
        return None
    recipe = Recipe({}, layout, over_noise=("gain", "covariance"))
    taken = {ROLES[quantity] for quantity in own} | set(settings.given)
    if layout == CELL_FREE:
        _cell_free(found, recipe, taken, settings)
    elif layout == MASSIVE:
        _massive(found, recipe, taken, settings)
    else:
        _paper(found, recipe, taken)
    if not {"gain", "covariance"} & set(recipe.quantities):
        return None
    kept = {name: item for name, item in recipe.items.items() if ROLES[name] not in taken}
    recipe.items = kept | own
    if "covariance" not in recipe.items and "antennas" not in taken | set(recipe.stored):
        settings.notes.warn(
            "The file does not say how many antennas a station has, so the paper's 200 were "
            "taken. Give antennas."
        )
    return recipe


def _detect(found: Variables) -> str | None:
    layouts = [name for name, markers in _MARKERS.items() if set(markers) & set(found.shapes)]
    if not layouts and "R" in found:
        layouts = _layouts_of_r(found)
    if len(layouts) > 1:
        raise InputError(
            f"It can be read in two ways. Give layout {layouts[0]} or {layouts[1]}, or name the "
            "gains with --read."
        )
    return layouts[0] if layouts else None


def _layouts_of_r(found: Variables) -> list[str]:
    """The books that R alone fits, by its shape and by the workspace's D, L and K."""
    rows, columns, third, fourth, fifth = _padded(found.shapes["R"], 5)
    if rows != columns:
        return []
    if found.shapes.get("D", ())[:2] == (third, fourth) != (1, 1):
        return [CELL_FREE]
    layouts = []
    if fourth == fifth:  # The cellular book has as many cells as stations.
        layouts.append(MASSIVE)
    if len(found.shapes["R"]) <= _MOST_CELL_FREE_AXES:
        layouts.append(CELL_FREE)
    stations = found.count("L")
    users = found.count("K")
    if len(layouts) > 1 and (stations or users):
        is_cell_free = stations == third and users in (None, fourth)
        return [CELL_FREE if is_cell_free else MASSIVE]
    return layouts


def _padded(shape: tuple[int, ...], count: int) -> tuple[int, ...]:
    """The first `count` lengths. MATLAB drops trailing axes of length one."""
    return tuple(shape[axis] if axis < len(shape) else 1 for axis in range(count))


def _add_item(found: Variables, recipe: Recipe, quantity: str, name: str, axes: str) -> None:
    """Read the variable, if the file has it. A further last axis holds the set-ups."""
    if name not in found:
        return
    listed = axes.split(",")
    if len(found.shapes[name]) > len(listed):
        listed.append("setup")
    recipe.items[quantity] = Item(name, tuple(listed))


def _add_covariance(found: Variables, recipe: Recipe, axes: str, settings: Settings) -> None:
    has_gains = any(found.size(item.name) > 1 for item in recipe.items.values())
    if has_gains and len(found.shapes.get("R", ())) == 2:  # Such as a radius, or rates.
        settings.notes.warn(f"R has size {found.shapes['R']}, so it was not read as covariances.")
    else:
        _add_item(found, recipe, "covariance", "R", axes)


def _store(found: Variables, recipe: Recipe, taken: set[str], **names: str) -> None:
    """Store each field's single number from the variable with this name, if the file has it."""
    for field, name in names.items():
        if field not in taken and (name in found or name in found.others):
            if found[name].size != 1:
                raise InputError(f"{name} has size {found[name].shape}. Give {field} instead.")
            recipe.stored[field] = inputs.number(name, found[name].item())


def _add_shared(
    found: Variables, recipe: Recipe, taken: set[str], *, antennas: str, user_axes: str
) -> None:
    """What both books share: tau_c, tau_p, p, and the variable that counts the `antennas`."""
    _store(found, recipe, taken, coherence="tau_c", pilots="tau_p")
    if "covariance" not in recipe.items and found.count(antennas):
        recipe.stored["antennas"] = found.count(antennas)
    if set(POWER_FIELDS) - taken and ("p" in found or "p" in found.others):
        power = Item("p", () if found["p"].size == 1 else tuple(user_axes.split(",")))
        recipe.items |= dict.fromkeys(POWER_FIELDS, power)


def _check_counts(found: Variables, layout: str, **sizes: int) -> None:
    """Alone, R may be anything, so the workspace's own counts must agree with it."""
    for name, size in sizes.items():
        if found.count(name) not in (None, size):
            raise InputError(
                f"R has size {found.shapes['R']}, which as {layout} means {name} = {size}, but the "
                f"file has {name} = {found.count(name)}. So R is something else. Name the gains or "
                "covariances, and their axes, with --read."
            )


def _cell_free(found: Variables, recipe: Recipe, taken: set[str], settings: Settings) -> None:
    _add_item(found, recipe, "gain_db", "gainOverNoisedB", "bs,user")
    _add_covariance(found, recipe, "antenna,antenna,bs,user", settings)
    if not recipe.items:
        return
    if "gain_db" in recipe.items:
        stations, users = _padded(found.shapes["gainOverNoisedB"], 2)
    else:
        stations, users = _padded(found.shapes["R"][2:], 2)
        _check_counts(found, CELL_FREE, L=stations, K=users)
    _add_shared(found, recipe, taken, antennas="N", user_axes="user")
    if "pilotIndex" in found and found.shapes["pilotIndex"][0] == 1 and users > 1:
        recipe.items["pilot"] = Item("pilotIndex", ("user",))  # A row, not a column per set-up.
    else:
        _add_item(found, recipe, "pilot", "pilotIndex", "user")
    if "serving" not in taken:
        _add_serving(found, recipe, (stations, users), settings.notes)


def _add_serving(found: Variables, recipe: Recipe, links: tuple[int, int], notes: Notes) -> None:
    """Read D if it is a mask of the links, and else let every station serve every user."""
    has_shape = "D" in found and sorted(found.shapes["D"][:2]) == sorted(links)
    if has_shape and np.isin(found["D"], (0, 1)).all():
        _add_item(found, recipe, "serving", "D", "bs,user")
        return
    recipe.stored["serving"] = "all"
    if "D" in found and found.size("D") > 1:
        notes.warn(f"D is no {links} mask of 0 and 1, so every station serves every user.")
    else:
        notes.assume("No serving mask D: every station serves every user.")


def _massive(found: Variables, recipe: Recipe, taken: set[str], settings: Settings) -> None:
    _add_item(found, recipe, "gain_db", "channelGainOverNoise", "user,cell,bs")
    if "channelGaindB" in found and (not recipe.items or "noiseVariancedBm" in found):
        _add_absolute_gains(found, recipe, taken, settings)
    _add_covariance(found, recipe, "antenna,antenna,user,cell,bs", settings)
    if not recipe.items:
        return
    if "gain_db" in recipe.items:
        users_per_cell, cells = _padded(found.shapes[recipe.items["gain_db"].name], 2)
    else:
        users_per_cell, cells = _padded(found.shapes["R"][2:], 2)
        _check_counts(found, MASSIVE, L=cells, K=users_per_cell)
        if cells == 1 and "M" in found and found.count("L") is None:
            raise InputError(
                f"R has size {found.shapes['R']} beside M and no L, so M may count stations, not "
                "antennas. If it is one cell with M antennas, save L = 1 with it. Otherwise name "
                "the gains and their axes with --read."
            )
    _add_shared(found, recipe, taken, antennas="M", user_axes="user,cell")
    if not {"pilot", "pilots"} & taken:
        _check_full_reuse(found, recipe, users_per_cell=users_per_cell, cells=cells)


def _add_absolute_gains(
    found: Variables, recipe: Recipe, taken: set[str], settings: Settings
) -> None:
    """Read channelGaindB with the noise, in place of any channelGainOverNoise."""
    _store(found, recipe, taken, noise_dbm="noiseVariancedBm")
    noise_dbm = settings.given.get("noise_dbm", recipe.stored.get("noise_dbm"))
    if noise_dbm is None:
        settings.notes.warn("No noiseVariancedBm, so the paper's noise was taken. Give noise_dbm.")
    elif recipe.items:
        _check_same_gains(found, inputs.number("noise_dbm", noise_dbm))
    _add_item(found, recipe, "gain_db", "channelGaindB", "user,cell,bs")
    recipe.over_noise = ("covariance",)


def _check_full_reuse(found: Variables, recipe: Recipe, *, users_per_cell: int, cells: int) -> None:
    """User k of every cell gets pilot k, so tau_p, or else the reuse factor f, must allow that."""
    pilot_length = recipe.stored.get("pilots")
    if pilot_length:
        has_groups = pilot_length != users_per_cell
    else:  # A larger f is something else, such as a frequency.
        has_groups = 1 < (found.count("f") or 1) <= cells
    if has_groups:
        raise InputError(
            "f is not 1 or tau_p is not K, and the file does not say which cells share pilots. "
            f"Give pilots={users_per_cell} for user k on pilot k, or name them with --read "
            "pilot=NAME."
        )


def _check_same_gains(found: Variables, noise_dbm: float) -> None:
    stored = found["channelGainOverNoise"]
    computed = found["channelGaindB"] - noise_dbm
    same_shape = stored.shape == computed.shape
    if not same_shape or not np.allclose(computed, stored, rtol=0, atol=_SAME_GAIN_DB):
        raise InputError(
            "channelGainOverNoise is not channelGaindB minus the noise, as after shadowing or "
            "power control. Name the one that you mean with --read."
        )


def _paper(found: Variables, recipe: Recipe, taken: set[str]) -> None:
    _add_item(found, recipe, "gain", "lossovernoise", "bs,cell,user")
    _add_item(found, recipe, "covariance", "CorrelatedFading", "bs,cell,user,antenna,antenna")
    if "covariance" not in recipe.items:
        _add_item(found, recipe, "angle_rad", "AngleNet", "bs,cell,user")
        _store(found, recipe, taken, antennas="NBScases", correlation="CorreFactor")
    _add_item(found, recipe, "pilot_power_mw", "PilotPowerMatrix", "cell,user")
    _store(found, recipe, taken, pilots="tau", max_power_mw="PowerSymbol")
