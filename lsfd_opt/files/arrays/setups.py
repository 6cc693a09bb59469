"""From a file's arrays and a recipe to the networks of its set-ups."""

from __future__ import annotations

import contextlib
import copy
import operator
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, overload

import numpy as np

from lsfd_opt import inputs
from lsfd_opt.errors import InputError
from lsfd_opt.files import names
from lsfd_opt.files.arrays import lookalikes
from lsfd_opt.files.arrays.recipe import Recipe, arrange
from lsfd_opt.files.variables import Variables
from lsfd_opt.inputs import Array
from lsfd_opt.network import assignment, plausible
from lsfd_opt.network.covariance import Covariance, checked_covariance
from lsfd_opt.network.fields import POWER_FIELDS
from lsfd_opt.network.labels import Labels
from lsfd_opt.network.network import Network, assemble
from lsfd_opt.network.notes import Notes
from lsfd_opt.network.settings import Settings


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
        self._where, self._start, self._recipe = found.where, found.start, recipe
        self._options, self._notes, self._sizes = dict(options), notes, dict[str, int]()
        quantities = recipe.quantities
        self._arrays: dict[str, Array] = {}
        for role in sorted(quantities, key=lambda role: role not in ("gain", "covariance")):
            item = recipe.items[quantities[role]]
            self._arrays[role] = arrange(role, item, found[item.name], self._sizes)
        self._indices = range(self._sizes.get("setup", 1))
        self._main = "gain" if "gain" in quantities else "covariance"
        if self._sizes.get("cell", self._sizes["bs"]) != self._sizes["bs"]:
            raise InputError(
                f"There are {self._sizes['cell']} cells but {self._sizes['bs']} stations. "
                "Check the axes."
            )
        axes = recipe.items[quantities[self._main]].axes or ()
        labels = dict(zip(axes, (found.labels.rows, found.labels.columns), strict=False))
        self._labels = Labels(user=labels.get("user", ()), bs=labels.get("bs", ()), pilot=())
        self._first = {
            role: self._first_index(role) for role in ("pilot", "cell") if role in quantities
        }
        self._stored = dict(recipe.stored)
        if "pilot" in quantities and not {"pilots"} & {*options, *self._stored}:
            self._stored["pilots"] = self._pilot_length()
        lookalikes.mention(found, recipe, self._sizes, {*options, *self._stored}, notes)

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
        setup, count = self._indices[operator.index(index)], self._sizes.get("setup", 1)
        with blaming(self._where + f", set-up {setup + 1}" * (count > 1)):
            return self._network(setup, count)

    def __repr__(self) -> str:
        sizes = self._sizes
        return f"{len(self)} networks of {sizes['bs']} stations and {sizes['user']} users"

    def _name(self, role: str) -> str:
        return self._recipe.items[self._recipe.quantities[role]].name or "the array"

    def _first_index(self, role: str) -> int:
        """Whether numbers count from 0 or 1, judged over all set-ups."""
        values = self._arrays[role]
        if values.ndim == 3:
            return 0
        values = inputs.finite(self._name(role), values)
        bad = (values < 0) | (values % 1 != 0)
        inputs.reject(self._name(role), values, bad, "Give whole numbers from 0 or from 1")
        if role == "pilot" or values.min() == 0 or values.max() >= self._sizes["bs"]:
            return int(values.min() > 0)
        self._notes.warn(
            f"{self._name(role)} does not show whether stations count from 0 or 1. It was read as "
            f"from {self._start}; if that is wrong, shift it."
        )
        return self._start

    def _pilot_length(self) -> int:
        values = self._arrays["pilot"]
        length = values.shape[2] if values.ndim == 3 else len(np.unique(values))
        self._notes.append(f"The pilot length is {length}, as {self._name('pilot')} shows.")
        return int(length)

    def _network(self, setup: int, count: int) -> Network:
        recipe = self._recipe
        notes = type(self._notes)(self._notes.said)  # A trial's notes stay silent.
        arrays = {role: x[min(setup, len(x) - 1)] for role, x in self._arrays.items()}
        read = dict.fromkeys(item.name or "the array" for item in recipe.items.values())
        kind = f" as {recipe.layout}" if recipe.layout else ""
        notes += [f"Read {', '.join(read)}{kind}, set-up {setup + 1} of {count}.", *self._notes]
        settings = Settings(self._options, notes)
        settings.stored = dict(self._stored)
        if recipe.layout is None:
            settings.require(*["antennas"] * ("covariance" not in arrays), "noise_dbm")
        for role in set(arrays) & {*POWER_FIELDS, "angle_deg"}:
            values = inputs.finite(self._name(role), arrays[role])
            arrays[role] = settings.stored[role] = names.in_our_unit(
                recipe.quantities[role], values
            )
        noise = settings.get("noise_dbm") if self._main not in recipe.over_noise else 0
        source, los = self._source(noise), arrays.get("los")
        links = self._links(arrays, source, settings)
        cell, pilot, labels = None, None, self._labels
        if "cell" in self._sizes:
            cell, pilot = np.divmod(
                np.arange(self._sizes["user"]), self._sizes["user"] // self._sizes["cell"]
            )
        if "cell" in arrays:
            cell = arrays["cell"] - self._first["cell"]
        if "pilot" in arrays and arrays["pilot"].ndim == 2:
            sequences = inputs.finite(self._name("pilot"), arrays["pilot"], allow_complex=True)
            pilot = assignment.pilots_from_sequences(self._name("pilot"), sequences)
        elif "pilot" in arrays:
            pilot = arrays["pilot"].astype(int) - self._first["pilot"]
            labels = Labels(
                **vars(labels) | {"pilot": tuple(map(str, pilot + self._first["pilot"]))}
            )
        if "serving" not in arrays and not settings.has("serving") and cell is None:
            notes.assume(
                "Nothing says who serves whom, so the network is cellular, with each user at its "
                "strongest station. For cell-free, set serving to all or user-centric."
            )
        return assemble(
            links,
            settings,
            source,
            pilot=pilot,
            cell=cell,
            serving=arrays.get("serving"),
            los=None if los is None else los / 10 ** (noise / 20),
            labels=labels,
            start=self._start,
        )

    def _source(self, noise_dbm: float) -> plausible.Source:
        recipe = self._recipe
        item = recipe.items[recipe.quantities[self._main]]
        source = plausible.Source(self._name(self._main), item.flag("{}"), noise_dbm)
        if self._main not in recipe.over_noise:
            return source
        # Naming the gains replaces the layout, so the advice must carry over all that it gave.
        rest = [
            other.flag(quantity) for quantity, other in recipe.items.items() if other is not item
        ]
        rest += [
            f"--{name.replace('_', '-')} {x if isinstance(x, str) else f'{x:g}'}"
            for name, x in recipe.stored.items()
        ]
        same = " ".join([item.flag(recipe.quantities[self._main]), *rest])
        reread = " ".join([source.reread, *rest])
        return source._replace(
            reread=reread, absolute=f"use {same} with --noise-dbm the noise power."
        )

    def _links(
        self, arrays: dict[str, Array], source: plausible.Source, settings: Settings
    ) -> Covariance:
        gain, notes = None, settings.notes
        if "gain" in arrays:
            quantity = self._recipe.quantities["gain"]
            values = inputs.numeric(source.name, arrays["gain"], allow_complex=True)
            gain = plausible.over_noise(values, quantity, source, notes)
        if "covariance" not in arrays:
            assert gain is not None
            if "angle_deg" in arrays:
                plausible.check_angles(self._name("angle_deg"), arrays["angle_deg"], notes)
            lacking = "No R" if str(self._recipe.layout).endswith("book") else "No angles"
            return settings.links(gain, arrays.get("angle_deg"), lacking)
        if "angle_deg" in arrays:
            raise InputError("Angles have no effect beside covariances. Leave them out.")
        noise = 1 if "covariance" in self._recipe.over_noise else 10 ** (source.noise_dbm / 10)
        return _joined(self._name("covariance"), arrays["covariance"], noise, gain, notes)


def _joined(
    name: str, covariance: Array, noise: float, gain: Array | None, notes: Notes
) -> Covariance:
    """R[bs, user, M, M] over noise. It may include the gains, or have trace M beside them."""
    level = np.trace(covariance, axis1=2, axis2=3).real / covariance.shape[2]
    heard = level != 0 if gain is None else gain > 0
    normalised = heard.any() and np.allclose(level[heard], 1, rtol=1e-3)
    if gain is None and normalised:
        raise InputError(f"{name} has trace M, so it holds no gains. Give the gains with it.")
    if gain is None or np.allclose(level[heard] / noise, gain[heard], rtol=1e-3, atol=0):
        notes.append(f"{name} includes the gain{' over noise' * (noise == 1)}.")
        scale = (np.ones_like(level) if gain is None else heard) / noise
    elif normalised:
        notes.append(f"{name} has trace M, and was multiplied by the gain over noise.")
        scale = gain
    elif np.isfinite(level).all():
        raise InputError(
            f"tr({name}) / M is neither 1 nor the gain. Save it and the gains of the same set-up "
            "and unit, or name just one of them with --read."
        )
    else:
        raise InputError(f"{name} holds NaN or Inf. Save finite covariances.")
    return checked_covariance(covariance * scale[:, :, None, None])
