"""From a file's arrays and a recipe to the networks of its set-ups."""

from __future__ import annotations

import contextlib
import copy
import dataclasses
import operator
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, overload

import numpy as np

from lsfd_opt import inputs
from lsfd_opt.errors import InputError
from lsfd_opt.files import names
from lsfd_opt.files.arrays import lookalikes
from lsfd_opt.files.arrays.axes import arrange, wrong_count_of_axes
from lsfd_opt.files.arrays.books import CELL_FREE, MASSIVE
from lsfd_opt.files.arrays.recipe import Item, Recipe
from lsfd_opt.files.variables import Variables
from lsfd_opt.inputs import Array
from lsfd_opt.network import assignment, plausible, samples
from lsfd_opt.network.covariance import (
    Covariance,
    ModelCovariance,
    checked_covariance,
    uncorrelated_model,
)
from lsfd_opt.network.fields import POWER_FIELDS
from lsfd_opt.network.labels import Labels
from lsfd_opt.network.network import Network, assemble
from lsfd_opt.network.notes import Notes
from lsfd_opt.network.settings import Settings

# Two gains that agree this closely are the same, stored with few digits.
_SAME_GAIN = 1e-3
# The first of these that is read gives the links their strength.
_BY_RANK = (*names.MAIN_ROLES, "los")


@contextlib.contextmanager
def blaming(where: str) -> Iterator[None]:
    """Start an error's message with the file."""
    try:
        yield
    except InputError as error:
        text = str(error)
        raise InputError(text if text.startswith(where) else f"{where}: {text}") from None


class Setups(Sequence[Network]):
    """A file's networks. It holds their arrays, and builds each network when it is asked for."""

    def __init__(
        self, found: Variables, recipe: Recipe, options: Mapping[str, Any], notes: Notes
    ) -> None:
        self._where = found.where
        self._start = found.start
        self._recipe = recipe
        self._options = dict(options)
        self._notes = notes
        self._arrays, self._sizes = _arranged(found, recipe, options.get("antennas"))
        self._check_antennas()
        self._count = self._sizes.get("setup", 1)
        self._indices = range(self._count)
        # The role of the array that gives the links their strength.
        self._main = next(role for role in _BY_RANK if role in self._arrays)
        self._labels = _matrix_labels(found, self._item(self._main))
        self._first = {
            role: self._first_index(role) for role in ("pilot", "cell") if role in self._arrays
        }
        self._stored = dict(recipe.stored)
        if "pilot" in self._arrays and "pilots" not in options and "pilots" not in self._stored:
            self._stored["pilots"] = self._pilot_length()
        lookalikes.mention(found, recipe, self._sizes, self._stored | self._options, notes)

    def __len__(self) -> int:
        return len(self._indices)

    @overload
    def __getitem__(self, index: int) -> Network: ...

    @overload
    def __getitem__(self, index: slice) -> Setups: ...

    def __getitem__(self, index: int | slice) -> Network | Setups:
        if isinstance(index, slice):
            part = copy.copy(self)
            part._indices = self._indices[index]
            return part
        setup = self._indices[operator.index(index)]
        where = self._where
        if self._count > 1:
            where += f", set-up {setup + 1}"
        with blaming(where):
            return self._network(setup)

    def __repr__(self) -> str:
        sizes = self._sizes
        return f"{len(self)} networks of {sizes['bs']} stations and {sizes['user']} users"

    def _check_antennas(self) -> None:
        """Where an axis counts the antennas, the caller's number can only confirm it."""
        length = self._sizes.get("antenna")
        if length is None or set(self._arrays) & set(_BY_RANK) == {"gain", "los"}:
            return
        given = self._options.pop("antennas", None)
        if given not in (None, length):
            raise InputError(f"antennas is {given}, but the axes give {length}. Check both.")

    def _item(self, role: str) -> Item:
        return self._recipe.items[self._recipe.quantities[role]]

    def _name(self, role: str) -> str:
        return self._item(role).name or "the array"

    def _holds_sequences(self, role: str) -> bool:
        """Whether the role's array is [setup, user, symbol], and not numbers [setup, user]."""
        return self._arrays[role].ndim == 3

    def _first_index(self, role: str) -> int:
        """Whether the numbers of pilots or cells count from 0 or 1, judged over all set-ups."""
        if self._holds_sequences(role):
            return 0
        name = self._name(role)
        values = inputs.finite(name, self._arrays[role])
        bad = (values < 0) | (values % 1 != 0)
        inputs.reject(name, values, bad, "Give whole numbers from 0 or from 1")
        if values.min() == 0:
            return 0
        if role == "pilot" or values.max() >= self._sizes["bs"]:
            return 1
        self._notes.warn(
            f"{name} does not show whether stations count from 0 or 1. It was read as "
            f"from {self._start}; if that is wrong, shift it."
        )
        return self._start

    def _pilot_length(self) -> int:
        values = self._arrays["pilot"]
        length = values.shape[2] if self._holds_sequences("pilot") else len(np.unique(values))
        self._notes.append(f"The pilot length is {length}, as {self._name('pilot')} shows.")
        return int(length)

    def _network(self, setup: int) -> Network:
        # An array with one set-up serves them all.
        arrays = {role: array[min(setup, len(array) - 1)] for role, array in self._arrays.items()}
        settings = Settings(self._options, self._opening_notes(setup))
        settings.stored = dict(self._stored)
        if self._recipe.layout is None and (self._main != "gain" or "covariance" in arrays):
            settings.require("noise_dbm")
        elif self._recipe.layout is None:
            settings.require("antennas", "noise_dbm")
        for role in set(arrays) & {*POWER_FIELDS, "angle_deg"}:
            values = inputs.finite(self._name(role), arrays[role])
            arrays[role] = names.in_our_unit(self._recipe.quantities[role], values)
            settings.stored[role] = arrays[role]
        noise_dbm = 0 if self._main in self._recipe.over_noise else settings.get("noise_dbm")
        # Beside samples of unit power, it is the gains that have a unit.
        source = self._source("gain" if "gain" in arrays else self._main, noise_dbm)
        links = self._links(arrays, source, settings)
        cell = self._cell(arrays)
        pilot, pilot_labels = self._pilot(arrays)
        if "serving" not in arrays and not settings.has("serving") and cell is None:
            settings.notes.assume(
                "Nothing says who serves whom, so the network is cellular, with each user at its "
                "strongest station. For cell-free, set serving to all or user-centric."
            )
        los = None
        if "los" in arrays:
            los = arrays["los"] / 10 ** (noise_dbm / 20)  # It is an amplitude.
        return assemble(
            links,
            settings,
            source,
            pilot=pilot,
            cell=cell,
            serving=arrays.get("serving"),
            los=los,
            labels=dataclasses.replace(self._labels, pilot=pilot_labels),
            start=self._start,
        )

    def _opening_notes(self, setup: int) -> Notes:
        """What was read for this set-up, and the notes on the whole file."""
        read = ", ".join(dict.fromkeys(map(self._name, self._recipe.quantities)))
        if self._recipe.layout:
            read += f" as {self._recipe.layout}"
        notes = Notes(self._notes.said)
        notes.append(f"Read {read}, set-up {setup + 1} of {self._count}.")
        notes.extend(self._notes)
        return notes

    def _cell(self, arrays: dict[str, Array]) -> Array | None:
        """Each user's home station, if an array or an axis of cells gives it."""
        if "cell" in arrays:
            return arrays["cell"] - self._first["cell"]
        if "cell" in self._sizes:
            return np.arange(self._sizes["user"]) // self._users_per_cell()
        return None

    def _pilot(self, arrays: dict[str, Array]) -> tuple[Array | None, tuple[str, ...]]:
        """Each user's pilot, if an array or an axis of cells gives it, and its label if any."""
        if "pilot" in arrays and self._holds_sequences("pilot"):
            sequences = inputs.finite(self._name("pilot"), arrays["pilot"], allow_complex=True)
            return assignment.pilots_from_sequences(self._name("pilot"), sequences), ()
        if "pilot" in arrays:
            numbers = arrays["pilot"].astype(int)
            return numbers - self._first["pilot"], tuple(map(str, numbers))
        if "cell" in self._sizes:
            return np.arange(self._sizes["user"]) % self._users_per_cell(), ()
        return None, ()

    def _users_per_cell(self) -> int:
        return self._sizes["user"] // self._sizes["cell"]

    def _source(self, role: str, noise_dbm: float) -> plausible.Source:
        """The gains' name, and the flags that would read them in another way."""
        recipe = self._recipe
        item = self._item(role)
        source = plausible.Source(self._name(role), item.flag("{}"), noise_dbm)
        if role not in recipe.over_noise:
            return source
        # Naming the gains replaces the layout, so the advice must carry over all that it gave. But
        # a file that departs from the books' units may have p in W, so that is left to a warning.
        rest = [
            other.flag(quantity)
            for quantity, other in recipe.items.items()
            if other is not item and other.name != "p"
        ]
        for name, value in recipe.stored.items():
            text = value if isinstance(value, str) else f"{value:g}"
            rest.append(f"--{name.replace('_', '-')} {text}")
        same = " ".join([item.flag(recipe.quantities[role]), *rest])
        reread = " ".join([source.reread, *rest])
        return source._replace(
            reread=reread, absolute=f"use {same} with --noise-dbm the noise power."
        )

    def _links(
        self, arrays: dict[str, Array], source: plausible.Source, settings: Settings
    ) -> Covariance:
        """The covariances over noise: of samples, as stored, or from gains and any angles."""
        notes = settings.notes
        if self._main == "los":
            if "angle_deg" in arrays:
                raise InputError("Angles have no effect beside a known channel. Leave them out.")
            notes.append(f"{source.name} is a known channel, without fading.")
            nothing = np.zeros(arrays["los"].shape[:2])
            return ModelCovariance(nothing, nothing, uncorrelated_model(self._sizes["antenna"]))
        gain = None
        if "gain" in arrays:
            values = inputs.numeric(source.name, arrays["gain"], allow_complex=True)
            gain = plausible.over_noise(values, self._recipe.quantities["gain"], source, notes)
        if "channel" in arrays:
            channel = arrays["channel"]
            if gain is not None:
                source = plausible.Source(self._name("channel"))
                channel = samples.with_gains(source.name, channel, gain)
            links = samples.sampled_links(channel, source)
            samples.check_plausible(links, source, notes)
            return links
        if "covariance" not in arrays:
            assert gain is not None
            if "angle_deg" in arrays:
                plausible.check_angles(self._name("angle_deg"), arrays["angle_deg"], notes)
            lacking = "No R" if self._recipe.layout in (CELL_FREE, MASSIVE) else "No angles"
            return settings.links(gain, arrays.get("angle_deg"), lacking)
        if "angle_deg" in arrays:
            raise InputError("Angles have no effect beside covariances. Leave them out.")
        noise_mw = 1 if "covariance" in self._recipe.over_noise else 10 ** (source.noise_dbm / 10)
        return _covariance_over_noise(
            self._name("covariance"),
            arrays["covariance"],
            noise_mw=noise_mw,
            gain=gain,
            notes=notes,
        )


def _arranged(
    found: Variables, recipe: Recipe, antennas: Any
) -> tuple[dict[str, Array], dict[str, int]]:
    """Each role's array as [setup, ...], and the length of each axis."""
    arrays = {}
    sizes: dict[str, int] = {}
    quantities = recipe.quantities
    if "channel" in quantities:
        _check_channel(found, recipe)
    if antennas is not None:
        antennas = inputs.integer("antennas", antennas, 1)
    # The gains come first, since their sizes tell the axes of the others.
    for role in dict.fromkeys([*(role for role in _BY_RANK if role in quantities), *quantities]):
        item = recipe.items[quantities[role]]
        arrays[role] = arrange(role, item, _array_of(found, item), sizes, antennas)
    if "cell" in sizes and sizes["cell"] != sizes["bs"]:
        raise InputError(
            f"There are {sizes['cell']} cells but {sizes['bs']} stations. Check the axes."
        )
    return arrays, sizes


def _array_of(found: Variables, item: Item) -> Array:
    """Either each of a cell array's axes is named, or each that is longer than one."""
    array = found[item.name]
    is_cell_array = found.parts(item.name)[0] in found.cells
    if not is_cell_array or item.axes is None or array.ndim <= len(item.axes):
        return array
    if array.squeeze().ndim != len(item.axes):
        raise wrong_count_of_axes(item.name, array, item.axes)
    return array.squeeze()


def _check_channel(found: Variables, recipe: Recipe) -> None:
    """Refuse what samples make pointless, and check them while they have the file's axes."""
    for role in ("covariance", "los", "angle_deg"):
        if role in recipe.quantities:
            raise InputError(
                f"{recipe.quantities[role]} has no effect beside channel, whose samples hold all "
                "of a link's fading. Leave one out."
            )
    name, axes = recipe.items["channel"]
    # Only MATLAB drops axes. Elsewhere, a name too many would shift the meaning of the others.
    if axes is not None and found[name].ndim < len(axes) and not found.is_matlab:
        raise wrong_count_of_axes(name, found[name], axes)
    samples.check_finite(name or "array", found[name], first_index=found.start)


def _matrix_labels(found: Variables, gains: Item) -> Labels:
    """The labels of a matrix's rows and columns, as those of its stations and users."""
    sides = (found.labels.rows, found.labels.columns)
    axes = [re.sub(r"@\d+", "", axis) for axis in gains.axes or ()]
    by_axis = dict(zip(axes, sides, strict=False))
    return Labels(user=by_axis.get("user", ()), bs=by_axis.get("bs", ()), pilot=())


def _covariance_over_noise(
    name: str, covariance: Array, *, noise_mw: float, gain: Array | None, notes: Notes
) -> Covariance:
    """R[bs, user, M, M] over noise, from a stored R and any linear `gain` [bs, user] over noise.

    If tr(R) / M is the gain, the result is R / noise. If tr(R) / M is 1, it is gain R.
    """
    mean_diagonal = np.trace(covariance, axis1=2, axis2=3).real / covariance.shape[2]
    heard = mean_diagonal != 0 if gain is None else gain > 0
    is_normalised = heard.any() and np.allclose(mean_diagonal[heard], 1, rtol=_SAME_GAIN)
    if gain is None and is_normalised:
        raise InputError(f"{name} has trace M, so it holds no gains. Give the gains with it.")
    own_gain = mean_diagonal[heard] / noise_mw
    if gain is None or np.allclose(own_gain, gain[heard], rtol=_SAME_GAIN, atol=0):
        included = "the gain over noise" if noise_mw == 1 else "the gain"
        notes.append(f"{name} is taken to include {included}.")
        scale = np.ones_like(mean_diagonal) / noise_mw
        if gain is not None:
            scale = np.where(heard, 1 / noise_mw, 0.0)
    elif is_normalised:
        notes.append(f"{name} has trace M, and was multiplied by the gain over noise.")
        scale = gain
    elif np.isfinite(mean_diagonal).all():
        raise InputError(
            f"tr({name}) / M is neither 1 nor the gain. Save it and the gains of the same set-up "
            "and unit, or name just one of them with --read."
        )
    else:
        raise InputError(f"{name} holds NaN or Inf. Save finite covariances.")
    return checked_covariance(covariance * scale[:, :, None, None])
