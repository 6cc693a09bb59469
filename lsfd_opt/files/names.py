"""The names under which people keep our quantities, as columns or as variables.

A quantity is a key of `read`, with its unit, such as path_loss_db. Its role is what it gives the
network, such as the gain. A stem is our own word for a group of spellings, without a unit.
"""

import difflib
import re
import unicodedata
from typing import NamedTuple

import numpy as np

from lsfd_opt.inputs import Array
from lsfd_opt.network.fields import FILE_FIELDS, POWER_FIELDS

# Each quantity's stem, and its spellings without case, separators, unit or a closing "id".
SPELLINGS = {
    "user": "user ue terminal mobile",
    "bs": "bs ap station basestation accesspoint gnb enb",
    "cell": "cell home homebs homecell servingcell servingbs masterap",
    "pilot": "pilot pilotassignment pilotsequence phii",
    "serving": "serving served serves",
    "gain": "gain channelgain pathgain linkgain beta betaa largescalefading lsf",
    "path_loss": "pathloss pl couplingloss",
    "received": "rsrp rss rssi rxpower receivedpower prx",
    "angle": "angle azimuth aoa theta",
    "max_power": "maxpower pmax powerlimit",
    "pilot_power": "pilotpower",
    "noise": "noise noisepower noisevariance noisefloor",
    "antennas": "antennas numantennas nantennas",
}
# One number for a whole workspace. Such names vary too much to be read unasked.
SCALARS = {
    "coherence": "tauc coherence",
    "pilots": "taup tau taucf pilots",
    "max_power_mw": "p pmax maxpower power powerf powersymbol",
    "pilot_power_mw": "p pilotpower powerf powersymbol",
    "noise_dbm": "noise noisep noisepower noisevariance noisefloor sigma2",
}
UNITS = {name: name for name in ("db", "dbm", "dbw", "mw", "w", "deg", "rad", "linear")}
UNITS |= {"degrees": "deg", "degree": "deg", "radians": "rad", "radian": "rad", "lin": "linear"}
NO_LINK = {"gain": 0, "gain_db": -np.inf, "path_loss_db": np.inf}
GAINS = tuple(NO_LINK)
# What `read` takes, and the role of each: one quantity fills a role.
ROLES = {
    **dict.fromkeys(GAINS, "gain"),
    **dict.fromkeys(("angle_deg", "angle_rad"), "angle_deg"),
    **{name: name for name in ("covariance", "channel", "los")},
    **{name: name for name in ("pilot", "serving", "cell", "user", "bs")},
    **{name.replace("_mw", unit): name for name in POWER_FIELDS for unit in ("_mw", "_w", "_dbm")},
}
# The roles that can give the links their strength. Without one, a file needs a known channel, los.
MAIN_ROLES = ("channel", "gain", "covariance")
_STEMS = {spelling: stem for stem, text in SPELLINGS.items() for spelling in text.split()}
# By difflib's ratio, this allows about one mistake in five letters.
LEAST_SIMILARITY = 0.8
# A larger power is absurd anyway, and would overflow in mW.
_GREATEST_DBM = 1000
_COUNTER = re.compile(r"(id|idx|index|no|nr|num|number|name|label)$")
# A name that holds one of these words may be meant for that role.
_HINTS = {
    "pilot_power_mw": r"pilot.*power|power.*pilot",
    "max_power_mw": r"power|^p$",
    "pilot": r"pilot",
    "los": r"^[hg]?(los|bar)$|^[hg]mean|^mean[hg]|lineofsight",
    "angle_deg": r"angle|azim|bearing|^(aoa|aod|doa|theta)",
    "serving": r"serv|cluster|assoc",
    "cell": r"^cell|home|master",
    "noise_dbm": r"noise",
    "antennas": r"antenna",
}
_MEANS_GAINS = re.compile(r"gain|beta|pathloss|largescale|^(lsf|pl|couplingloss)$")
_MEANS_MATRICES = re.compile(r"^r$|^cov|covariance|^h(freq|ul|dl|all)?$|channel|^(csi|cfr)$")


class Name(NamedTuple):
    """A name's letters and digits in lower case, and its unit or ""."""

    key: str
    unit: str


def parse(name: str) -> Name:
    """The bare letters and the unit: both 'Gain (dB)' and 'gaindB' are ("gain", "db")."""
    plain = unicodedata.normalize("NFKC", name).lower().replace("\u00b0", " deg")
    words = re.findall(r"[^\W_]+", plain)
    if len(words) > 1 and words[-1] in UNITS:
        unit = UNITS[words.pop()]
        while len(words) > 1 and (words[-1] == "in" or UNITS.get(words[-1]) == unit):
            words.pop()
        return Name("".join(words), unit)
    key = "".join(words)
    for ending in sorted(UNITS, key=len, reverse=True):
        start = key.removesuffix(ending)
        # Any word may end in w or rad, so only decibels count after a word that we do not know.
        if start != key and (ending.startswith("db") or start in _STEMS):
            return Name(start, UNITS[ending])
    return Name(key, "")


def role_of(quantity: str) -> str:
    """A scenario field, which a table may hold too, is its own role."""
    return ROLES.get(quantity, quantity)


def stem_of(name: str) -> str | None:
    """Our word for a known spelling: "user" for 'UE id'."""
    key = parse(name).key
    return _STEMS.get(key) or _STEMS.get(_COUNTER.sub("", key))


def quantity_of(name: str) -> str | None:
    """The quantity or scenario field that a column holds, if its name and unit leave no doubt."""
    key, unit = parse(name)
    for field in FILE_FIELDS:
        if key + unit == field.replace("_", ""):
            return field
    stem = stem_of(name)
    if stem == "gain" and unit != "db":
        return "gain" if unit == "linear" else None
    if stem == "path_loss" and not unit:
        return "path_loss_db"
    quantity = f"{stem}_{unit}" if unit else stem
    return quantity if quantity in ROLES or quantity in FILE_FIELDS else None


def is_exact(name: str, quantity: str) -> bool:
    """Whether this is the quantity's own name, apart from case and separators."""
    return "".join(parse(name)) == quantity.replace("_", "")


def resembles(name: str) -> str | None:
    """The role that a name may be meant for."""
    key = parse(name).key
    stem = stem_of(name)
    if stem == "received":
        return None
    stem = stem or _nearest_stem(key)
    if stem in ("gain", "path_loss"):
        return "gain"
    if stem in ("user", "bs"):
        return stem
    for role, hint in _HINTS.items():
        if re.search(hint, stem or key):
            return role
    return None


def means_gains(variable: str) -> bool:
    return bool(_MEANS_GAINS.search(parse(last_part(variable)).key))


def means_links(variable: str) -> bool:
    """Whether a variable's name means gains, covariances or channels."""
    return means_gains(variable) or bool(_MEANS_MATRICES.search(parse(last_part(variable)).key))


def read_flag(quantity: str, place: str) -> str:
    """The flag as it is typed. Double quotes, where needed, suit every shell."""
    text = f"{quantity}={place}"
    return f"--read {text}" if re.fullmatch(r"[\w.,:=+@{}-]+", text) else f'--read "{text}"'


def how_to_read(place: str, quantities: list[str]) -> str:
    """A sentence with a flag for each unit that the data may have, or "" if none fits."""
    if not quantities:
        return ""
    how = "To use it, add" if len(quantities) == 1 else "Choose its unit, and add"
    return f"{how} {' or '.join(read_flag(quantity, place) for quantity in quantities)}."


def _nearest_stem(key: str) -> str | None:
    near = difflib.get_close_matches(key, _STEMS, n=1, cutoff=LEAST_SIMILARITY)
    if not near or _STEMS[near[0]] == "received":
        return None
    return _STEMS[near[0]]


def quantities_for(role: str, name: str) -> list[str]:
    """The quantities of this role that go with the name's unit: all of them if it has none."""
    unit = parse(name).unit
    quantities = [quantity for quantity in ROLES if ROLES[quantity] == role]
    if not unit or len(quantities) == 1:
        return quantities
    return [quantity for quantity in quantities if unit_of(quantity) == unit]


def unit_of(quantity: str) -> str:
    """The unit in a quantity's name, or "linear"."""
    return parse(quantity).unit or "linear"


def last_part(name: str) -> str:
    """A struct's field without the struct: gain for net.gain."""
    return name.rpartition(".")[2]


def in_our_unit(quantity: str, values: Array) -> Array:
    """Angles in degrees and powers in mW."""
    if quantity.endswith("_dbm"):
        return np.asarray(10 ** (np.minimum(values, _GREATEST_DBM) / 10))
    factors = {"rad": 180 / np.pi, "w": 1000}
    unit = quantity.rpartition("_")[2]
    return np.asarray(values * factors.get(unit, 1))
