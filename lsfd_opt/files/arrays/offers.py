"""Readings of a file in no known layout. Each is tried, and offered only if it loads."""

import itertools
import math
import re
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from lsfd_opt.errors import InputError
from lsfd_opt.files import magnitudes, names
from lsfd_opt.files.arrays import lookalikes
from lsfd_opt.files.arrays.recipe import Item, Recipe
from lsfd_opt.files.arrays.setups import Setups
from lsfd_opt.files.variables import Variables
from lsfd_opt.inputs import Array
from lsfd_opt.network.fields import DEFAULTS
from lsfd_opt.network.notes import Notes
from lsfd_opt.network.samples import LEAST_SAMPLES_PER_ANTENNA

_MEANS_GAINS = re.compile(r"gain|beta|pathloss|largescale|^(lsf|pl|couplingloss)$")
_MEANS_COVARIANCES = re.compile(r"^r$|^cov|covariance")
_MEANS_CHANNEL = re.compile(r"^h(freq|ul|dl|all)?$|channel|^(csi|cfr)$")
# The customary axes of channel samples. The last two are Sionna's in the uplink, whose batches may
# each have other positions.
_SAMPLE_ORDERS = (
    ("sample", "bs", "user"),
    ("sample", "user", "bs"),
    ("sample", "user", "antenna"),
    ("sample", "antenna", "user"),
    ("sample", "bs", "user", "antenna"),
    ("sample", "user", "bs", "antenna"),
    ("sample", "bs", "antenna", "user"),
    ("sample", "bs", "antenna", "user", "_", "sample", "sample"),
    ("setup", "bs", "antenna", "user", "_", "sample", "sample"),
)
# Single precision leaves a Hermitian matrix this far from its transpose.
_ROUNDING = 1e-5


class Offer(NamedTuple):
    """The arguments of `load_network` for one reading, and what that reading means."""

    read: dict[str, str]
    options: dict[str, Any]
    meaning: str


class Survey(NamedTuple):
    """`left_out` has a sentence on each variable that looked relevant and is in no offer."""

    offers: list[Offer]
    left_out: list[str]


class TrialNotes(Notes):
    """Notes that announce nothing."""

    def assume(self, text: str) -> None:
        self.append(text)

    def warn(self, text: str, topic: str = "") -> None:
        self.append(f"Warning: {text}")
        self.said.add(topic)


class _Reading(NamedTuple):
    """One way to read a file. Its first item holds the gains, covariances or samples."""

    items: dict[str, Item]
    sizes: dict[str, int]
    noise_dbm: float


def survey(found: Variables, given: Mapping[str, Any]) -> Survey:
    """The offers, in the customary order of axes, and what they leave out."""
    readings, left_out = _readings_with_evidence(found, given)
    offers = []
    used: set[str] = set()
    settled = set(given)
    for reading in readings:
        completed, unread = _with_companions(found, reading, given)
        left_out |= unread
        offers.append(_offer(completed, given))
        used |= Recipe(completed.items).names
        if "pilot" in completed.items:
            settled.add("pilots")
    sentences = [sentence for name, sentence in left_out.items() if name not in used]
    if offers:
        sentences += lookalikes.unread_scalars(found, settled)
    return Survey(offers, sentences)


def _readings_with_evidence(
    found: Variables, given: Mapping[str, Any]
) -> tuple[list[_Reading], dict[str, str]]:
    """Those of the arrays with a telling name, or else of the one whose values and shape fit."""
    arrays = [name for name in found.shapes if found.size(name) > 1]
    sampled = [name for name in arrays if _could_hold_samples(found, name)]
    named = [name for name in arrays if is_named(name)]
    named += [name for name in sampled if name not in named and _is_named_channel(name)]
    unnamed = [name for name in arrays if name not in named and _has_fitting_values(found, name)]
    readings, left_out = _readings_that_load(found, named, given)
    fitting = [name for name in unnamed if _has_fitting_shape(found, name)]
    if not fitting:
        fitting = [name for name in sampled if _has_fitting_shape(found, name)]
    if not readings and len(fitting) == 1:
        readings, faults = _readings_that_load(found, fitting, given)
        left_out |= faults
    for name in arrays:
        if name in sampled:
            left_out[name] = _how_to_read_samples(name)
        elif name in unnamed:
            left_out.setdefault(name, f"{name} could hold gains, but its name does not say so.")
    return readings, left_out


def _is_named_channel(name: str) -> bool:
    key = names.parse(names.last_part(name)).key
    return bool(_MEANS_CHANNEL.search(key))


def _could_hold_samples(found: Variables, name: str) -> bool:
    """Whether it is complex, and neither covariances nor pilot sequences."""
    field = names.last_part(name)
    if names.resembles(field) == "pilot" or _MEANS_COVARIANCES.search(names.parse(field).key):
        return False
    if found.size(name) > lookalikes.LARGEST_PEEK:
        return False
    return found[name].dtype.kind == "c" and not hermitian_axes(found[name])


def _how_to_read_samples(name: str) -> str:
    return (
        f"{name or 'The array'} is complex. If it holds channel samples, add --read "
        f"channel={name}:AXES, with axes such as sample,bs,user,antenna, and --noise-dbm."
    )


def _readings_that_load(
    found: Variables, candidates: list[str], given: Mapping[str, Any]
) -> tuple[list[_Reading], dict[str, str]]:
    """The best readings of these arrays that load, and a sentence on each array without one."""
    readings = []
    left_out = {}
    for name in candidates:
        tried = list(_readings(found, name, given))
        faults = [_fault(found, reading, given) for reading in tried]
        loading = [reading for reading, fault in zip(tried, faults, strict=True) if not fault]
        readings += _best_supported(found, loading)
        if not loading:
            reason = faults[0] if faults else "Its axes, values or unit are not those of links."
            left_out[name] = f"{name or 'The array'} did not load. {reason}"
    return readings, left_out


def is_named(name: str) -> bool:
    """Whether this name means gains or covariances."""
    key = names.parse(names.last_part(name)).key
    return bool(_MEANS_GAINS.search(key) or _MEANS_COVARIANCES.search(key))


def hermitian_axes(array: Array) -> tuple[int, int] | None:
    """The first two or the last two axes, if they hold Hermitian matrices."""
    if array.ndim < 2 or array.dtype.kind not in "fc" or not np.isfinite(array).all():
        return None
    for first, second in ((0, 1), (array.ndim - 2, array.ndim - 1)):
        if array.shape[first] == array.shape[second]:
            error = abs(array - array.swapaxes(first, second).conj()).max()
            if error <= _ROUNDING * abs(array).max():
                return first, second
    return None


def _antenna_axes(array: Array) -> tuple[int, ...]:
    """Covariances have two, beside those of the stations and the users."""
    return (hermitian_axes(array) or ()) if array.ndim >= 4 else ()


def stated_noise_dbm(found: Variables) -> float | None:
    """The file's noise power, if there is just one whose name says dBm."""
    noises = lookalikes.scalars(found, "noise_dbm")
    stated = {value for name, value in noises.items() if names.parse(name).unit == "dbm"}
    return stated.pop() if len(stated) == 1 else None


def _has_fitting_values(found: Variables, name: str) -> bool:
    """Whether these are covariances or absolute gains.

    Path losses and gains over noise do not count, since distances and results look the same.
    """
    if found.size(name) > lookalikes.LARGEST_PEEK:
        return False
    is_gain = magnitudes.absolute_quantity(found[name]) in ("gain", "gain_db")
    return is_gain or bool(_antenna_axes(found[name]))


def _has_fitting_shape(found: Variables, name: str) -> bool:
    """Whether it has an axis for the file's K users. Without K, it must be the only array."""
    count = lookalikes.user_count(found)
    if count is None:
        return sum(found.size(other) > 1 for other in found.shapes) == 1
    return count in found.shapes[name]


def _readings(found: Variables, name: str, given: Mapping[str, Any]) -> Iterator[_Reading]:
    """Every order of axes, with every unit that the name allows, absolute and over noise."""
    absolute = stated_noise_dbm(found) or DEFAULTS["noise_dbm"]
    noises = [given["noise_dbm"]] if "noise_dbm" in given else [absolute, 0]
    if _could_hold_samples(found, name):
        yield from _sample_readings(found, name, noises)
        return
    shape = found.shapes[name]
    antennas = _antenna_axes(found[name])
    link_shape = tuple(size for axis, size in enumerate(shape) if axis not in antennas)
    quantities = ["covariance"] if antennas else _gain_quantities(found, name)
    for order, quantity, noise in itertools.product(_orders(found, link_shape), quantities, noises):
        if noise == 0 and "path_loss" in (names.stem_of(name), names.stem_of(quantity)):
            continue  # A path loss is never over noise.
        sizes = dict(zip(order, link_shape, strict=True))
        sizes["user"] *= sizes.get("cell", 1)
        axes = list(order)
        for place in antennas:
            axes.insert(place, "antenna")
        yield _Reading({quantity: Item(name, tuple(axes))}, sizes, noise)


def _sample_readings(found: Variables, name: str, noises: list[float]) -> Iterator[_Reading]:
    """Each customary order of axes that gives enough samples. MATLAB often has them last."""
    shape = found.shapes[name]
    orders = [order for order in _SAMPLE_ORDERS if len(order) == len(shape)]
    orders += [(*order[1:], "sample") for order in orders if order.count("sample") == 1]
    for order, noise in itertools.product(orders, noises):
        lengths = list(zip(order, shape, strict=True))
        sizes = {"bs": 1, "antenna": 1} | dict(lengths)
        if sizes.get("setup") == 1:
            continue  # The reading without set-ups is the same.
        sizes["sample"] = math.prod(length for axis, length in lengths if axis == "sample")
        if sizes["sample"] >= LEAST_SAMPLES_PER_ANTENNA * sizes["antenna"]:
            yield _Reading({"channel": Item(name, order)}, sizes, noise)


def _gain_quantities(found: Variables, name: str) -> list[str]:
    """Those that the array's name allows, or else the one that its values show."""
    key = names.parse(names.last_part(name)).key
    if _MEANS_GAINS.search(key):
        return names.quantities_for("gain", names.last_part(name))
    quantity = magnitudes.absolute_quantity(found[name])
    return [quantity] if quantity in ("gain", "gain_db") else []


def _orders(found: Variables, shape: tuple[int, ...]) -> list[tuple[str, ...]]:
    """The customary orders of axes. MATLAB puts the set-ups last, and NumPy first."""
    pairs: list[tuple[str, ...]] = [("bs", "user"), ("user", "bs")]
    if len(shape) == 2:
        return pairs
    if len(shape) != 3:
        return []
    first = [("setup", *pair) for pair in pairs]
    last = [(*pair, "setup") for pair in pairs]
    orders = last + first if found.is_matlab else first + last
    return [*orders, ("user", "cell", "bs"), ("bs", "cell", "user")]


def _best_supported(found: Variables, readings: list[_Reading]) -> list[_Reading]:
    """Those whose users the file's K counts, and among them those that most other arrays fit."""

    def support(reading: _Reading) -> tuple[bool, int]:
        users = reading.sizes["user"]
        users_per_cell = users / reading.sizes.get("cell", 1)
        is_counted = lookalikes.user_count(found) in (users, users_per_cell)
        others = lookalikes.arrays(found, reading.sizes, Recipe(reading.items).names)
        return is_counted, len({alike.role for alike in others if alike.axes})

    supports = [support(reading) for reading in readings]
    best = max(supports, default=None)
    return [reading for reading, own in zip(readings, supports, strict=True) if own == best]


def _with_companions(
    found: Variables, reading: _Reading, given: Mapping[str, Any]
) -> tuple[_Reading, dict[str, str]]:
    """Add each array of pilots, angles and so on that can be read in just one way, and loads.

    Of two for one role, the first is taken. Also returns a sentence on each of the others.
    """
    alikes = lookalikes.arrays(found, reading.sizes, Recipe(reading.items).names)
    alikes = [alike for alike in alikes if alike.role not in {*given, *reading.items}]
    left_out = {}
    for alike in alikes:
        if len(alike.quantities) > 1:
            # Without axes, the flag suits every offer.
            left_out[alike.name] = alike._replace(axes=[()]).sentence()
        elif len(alike.axes) != 1 or alike.role in Recipe(reading.items).quantities:
            left_out[alike.name] = alike.sentence()
        else:
            item = Item(alike.name, alike.axes[0])
            wider = reading._replace(items=reading.items | {alike.quantities[0]: item})
            fault = _fault(found, wider, given)
            if fault:
                left_out[alike.name] = alike._replace(problem=fault).sentence()
            else:
                reading = wider
    return reading, left_out


def _options(reading: _Reading, given: Mapping[str, Any]) -> dict[str, Any]:
    """The caller's options, and stand-ins. More stations than users suggest cell-free."""
    options: dict[str, Any] = {}
    if reading.sizes["bs"] > reading.sizes["user"] and "serving" not in reading.items:
        options["serving"] = "all"
    if "covariance" not in reading.items and "channel" not in reading.items:
        options["antennas"] = 1
    options["noise_dbm"] = reading.noise_dbm
    return options | dict(given)


def _fault(found: Variables, reading: _Reading, given: Mapping[str, Any]) -> str:
    """The error or the warning that this reading's first set-up gives, or "" if it has none."""
    notes = TrialNotes()
    try:
        network = Setups(found, Recipe(reading.items), _options(reading, given), notes)[0]
    except InputError as error:
        return re.sub(rf"^{re.escape(found.where)}[^:]*: ", "", str(error))
    # Those on variables that were not read are in `notes` too, and are no fault of the reading.
    for note in network.notes:
        if note.startswith("Warning: ") and note not in notes:
            return note.removeprefix("Warning: ")
    return ""


def _offer(reading: _Reading, given: Mapping[str, Any]) -> Offer:
    sizes = reading.sizes
    options = _options(reading, given)
    meaning = f"{sizes['bs']} stations and {sizes['user']} users"
    if "sample" in sizes:
        meaning += f", with {sizes['sample']} samples of {sizes['antenna']} antennas"
    if "setup" in sizes:
        options = {"setup": 1} | options
        meaning = f"{sizes['setup']} set-ups of {meaning}"
    if "cell" in sizes:
        meaning += ", cell by cell"
    quantity = next(iter(reading.items))
    scale = "over noise per mW" if reading.noise_dbm == 0 else "absolute"
    meaning += f"; {quantity} is {scale}"
    read = {quantity: item.text for quantity, item in reading.items.items()}
    return Offer(read, options, meaning)
