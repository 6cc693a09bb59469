"""Workspaces that need no `read`: those of the two textbooks and of the paper's program."""

import numpy as np

from lsfd_opt import inputs
from lsfd_opt.errors import InputError
from lsfd_opt.files.arrays.recipe import Item, Recipe
from lsfd_opt.files.names import ROLES
from lsfd_opt.files.variables import Variables
from lsfd_opt.network.fields import POWER_FIELDS
from lsfd_opt.network.settings import Settings

CELL_FREE, MASSIVE, PAPER = LAYOUTS = ("cell-free-book", "massive-mimo-book", "paper")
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
    {CELL_FREE: _cell_free, MASSIVE: _massive, PAPER: _paper}[layout](
        found, recipe, taken, settings
    )
    if not {"gain", "covariance"} & set(recipe.quantities):
        return None
    recipe.items = {q: item for q, item in recipe.items.items() if ROLES[q] not in taken} | own
    if "covariance" not in recipe.items and "antennas" not in taken | set(recipe.stored):
        settings.notes.warn(
            "The file does not say how many antennas a station has, so the paper's 200 were "
            "taken. Give antennas."
        )
    return recipe


def _detect(found: Variables) -> str | None:
    marked = [layout for layout, names in _MARKERS.items() if any(name in found for name in names)]
    if not marked and "R" in found:
        shape = (*found.shapes["R"], 1, 1, 1)
        if shape[0] != shape[1]:
            return None
        if found.shapes.get("D", ())[:2] == shape[2:4] != (1, 1):
            return CELL_FREE
        # R alone fits the cellular book only with as many cells as stations.
        marked = [MASSIVE] * (shape[3] == shape[4]) + [CELL_FREE] * (len(shape) <= 8)
        counts = found.count("L") or shape[2], found.count("K") or shape[3]
        if len(marked) > 1 and (found.count("L") or found.count("K")):
            return CELL_FREE if counts == shape[2:4] and found.count("L") else MASSIVE
    if len(marked) > 1:
        raise InputError(
            f"It can be read in two ways. Give layout {marked[0]} or {marked[1]}, or name the "
            "gains with --read."
        )
    return marked[0] if marked else None


def _offer(found: Variables, recipe: Recipe, quantity: str, name: str, axes: str) -> None:
    """A further last axis holds the set-ups."""
    if name in found:
        listed = tuple(axes.split(","))
        recipe.items[quantity] = Item(
            name, listed + ("setup",) * (len(found.shapes[name]) > len(listed))
        )


def _offer_covariance(found: Variables, recipe: Recipe, axes: str, settings: Settings) -> None:
    several = any(found.size(item.name) > 1 for item in recipe.items.values())
    if several and len(found.shapes.get("R", ())) == 2:  # Such as a radius, or rates.
        settings.notes.warn(f"R has size {found.shapes['R']}, so it was not read as covariances.")
    else:
        _offer(found, recipe, "covariance", "R", axes)


def _store(found: Variables, recipe: Recipe, taken: set[str], **names: str) -> None:
    for field, name in names.items():
        if field not in taken and (name in found or name in found.others):
            if found[name].size != 1:
                raise InputError(f"{name} has size {found[name].shape}. Give {field} instead.")
            recipe.stored[field] = inputs.number(name, found[name].item())


def _book(found: Variables, recipe: Recipe, taken: set[str], antennas: str, users: str) -> None:
    """What both books share."""
    _store(found, recipe, taken, coherence="tau_c", pilots="tau_p")
    if "covariance" not in recipe.items and found.count(antennas):
        recipe.stored["antennas"] = found.count(antennas)
    if set(POWER_FIELDS) - taken and ("p" in found or "p" in found.others):
        power = Item("p", () if found["p"].size == 1 else tuple(users.split(",")))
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
    _offer(found, recipe, "gain_db", "gainOverNoisedB", "bs,user")
    _offer_covariance(found, recipe, "antenna,antenna,bs,user", settings)
    if not recipe.items:
        return
    links = found.shapes.get("gainOverNoisedB") or (*found.shapes["R"][2:], 1, 1)
    if "gain_db" not in recipe.items:
        _check_counts(found, CELL_FREE, L=links[0], K=links[1])
    _book(found, recipe, taken, "N", "user")
    if "pilotIndex" in found:
        row = found.shapes["pilotIndex"][0] == 1 < links[1]
        _offer(found, recipe, "pilot", "pilotIndex", "user")
        if row:
            recipe.items["pilot"] = Item("pilotIndex", ("user",))
    if "serving" in taken:
        return
    if (
        "D" in found
        and sorted(found.shapes["D"][:2]) == sorted(links[:2])
        and np.isin(found["D"], (0, 1)).all()
    ):
        _offer(found, recipe, "serving", "D", "bs,user")
        return
    recipe.stored["serving"] = "all"
    if "D" in found and found.size("D") > 1:
        settings.notes.warn(
            f"D is no {links[:2]} mask of 0 and 1, so every station serves every user."
        )
    else:
        settings.notes.assume("No serving mask D: every station serves every user.")


def _massive(found: Variables, recipe: Recipe, taken: set[str], settings: Settings) -> None:
    _offer(found, recipe, "gain_db", "channelGainOverNoise", "user,cell,bs")
    if "channelGaindB" in found and (not recipe.items or "noiseVariancedBm" in found):
        _store(found, recipe, taken, noise_dbm="noiseVariancedBm")
        noise = settings.given.get("noise_dbm", recipe.stored.get("noise_dbm"))
        if noise is None:
            settings.notes.warn(
                "No noiseVariancedBm, so the paper's noise was taken. Give noise_dbm."
            )
        elif recipe.items:
            _check_same_gains(found, inputs.number("noise_dbm", noise))
        _offer(found, recipe, "gain_db", "channelGaindB", "user,cell,bs")
        recipe.over_noise = ("covariance",)
    _offer_covariance(found, recipe, "antenna,antenna,user,cell,bs", settings)
    if not recipe.items:
        return
    name = next(iter(recipe.items.values())).name
    per_cell, cells = (*found.shapes[name][2 * (name == "R") :], 1, 1)[:2]
    if name == "R":
        _check_counts(found, MASSIVE, L=cells, K=per_cell)
        if cells == 1 and "M" in found and found.count("L") is None:
            raise InputError(
                f"R has size {found.shapes['R']} beside M and no L, so M may count stations, not "
                "antennas. Save L = 1 with it, or name the gains and their axes with --read."
            )
    _book(found, recipe, taken, "M", "user,cell")
    length, reuse = recipe.stored.get("pilots"), found.count("f") or 1
    if not {"pilot", "pilots"} & taken and (length != per_cell if length else 1 < reuse <= cells):
        raise InputError(
            "f is not 1 or tau_p is not K, and the file does not say which cells share pilots. "
            f"Give pilots={per_cell} for user k on pilot k, or name them with --read pilot=NAME."
        )


def _check_same_gains(found: Variables, noise_dbm: float) -> None:
    over_noise, absolute = found["channelGainOverNoise"], found["channelGaindB"]
    if over_noise.shape != absolute.shape or not np.allclose(
        absolute - noise_dbm, over_noise, 0, 5e-3
    ):
        raise InputError(
            "channelGainOverNoise is not channelGaindB minus the noise, as after shadowing or "
            "power control. Name the one that you mean with --read."
        )


def _paper(found: Variables, recipe: Recipe, taken: set[str], settings: Settings) -> None:
    _offer(found, recipe, "gain", "lossovernoise", "bs,cell,user")
    _offer(found, recipe, "covariance", "CorrelatedFading", "bs,cell,user,antenna,antenna")
    if "covariance" not in recipe.items:
        _offer(found, recipe, "angle_rad", "AngleNet", "bs,cell,user")
        _store(found, recipe, taken, antennas="NBScases", correlation="CorreFactor")
    _offer(found, recipe, "pilot_power_mw", "PilotPowerMatrix", "cell,user")
    _store(found, recipe, taken, pilots="tau", max_power_mw="PowerSymbol")
