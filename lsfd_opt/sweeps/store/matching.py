"""Whether a folder holds the start of this sweep: the same settings, and the same networks."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from lsfd_opt.errors import InputError
from lsfd_opt.network import layouts, reuse
from lsfd_opt.network.network import Network
from lsfd_opt.sweeps.fingerprint import fingerprint, old_digest, same_network
from lsfd_opt.sweeps.plan import Plan
from lsfd_opt.sweeps.store import storage
from lsfd_opt.sweeps.store.storage import Header

Settings = dict[str, Any]


def check_same_sweep(
    folder: Path, header: Header, plan: Plan, networks: Sequence[Network] | None
) -> None:
    """Raise unless the plan is the stored one, perhaps with more values and more schemes."""
    stored = header["settings"]
    wanted = plan.settings()
    _check_vary(folder, dict(stored["vary"]), dict(wanted["vary"]))
    _check_schemes(folder, stored["schemes"], wanted["schemes"])
    _check_fields(folder, stored, wanted)
    if header["format_version"] == 1:
        _check_reuse_patterns(folder, header, plan)
    if networks is not None:
        _check_networks(folder, header, networks)


def _differs(folder: Path, what: str) -> InputError:
    return InputError(
        f"{folder} holds a sweep that differs in {what}. Choose another folder, or restore the "
        "settings."
    )


def _check_vary(folder: Path, stored: dict[str, list[Any]], wanted: dict[str, list[Any]]) -> None:
    same_fields = list(stored) == list(wanted)
    if not same_fields or any(x not in wanted[name] for name in stored for x in stored[name]):
        raise _differs(folder, "vary (values may be added, but not fields, and none removed)")


def _check_schemes(folder: Path, stored: list[Settings], wanted: list[Settings]) -> None:
    """Functions need only the same names here. Their results are checked later."""

    def without_digest(scheme: Settings) -> Settings:
        return scheme | {"function": None} if "function" in scheme else scheme

    stored_names = [scheme["name"] for scheme in stored]
    kept = [without_digest(scheme) for scheme in wanted if scheme["name"] in stored_names]
    if kept != [without_digest(scheme) for scheme in stored]:
        what = "schemes (some may be added, but none removed, changed or reordered)"
        raise _differs(folder, what)


def _check_fields(folder: Path, stored: Settings, wanted: Settings) -> None:
    """The scenario's fields and the sweep's options."""
    for source in ("scenario", "draw_network"):
        if (stored[source] is None) != (wanted[source] is None):
            raise _differs(folder, "its networks")
    free = {"scenario", "draw_network", "vary", "schemes"}
    if wanted["scenario"] is not None:
        free.update(dict(wanted["vary"]))
    if stored["target_se"] is None:  # No stored scheme has read it.
        free.add("target_se")

    there = (stored["scenario"] or {}) | stored
    now = (wanted["scenario"] or {}) | wanted
    for name, value in now.items():
        if name in free or there.get(name) == value:
            continue
        if isinstance(value, list):  # Positions are too long to show.
            raise _differs(folder, name)
        raise _differs(folder, f"{name} ({there.get(name)} there, {value} now)")


def _check_reuse_patterns(folder: Path, header: Header, plan: Plan) -> None:
    """Version 1 always took the greedy pattern of pilot reuse."""
    for point in header["points"]:
        scenario = plan.at(point)
        if scenario is None or scenario.pilot_reuse == 1:
            continue
        layout = layouts.place_stations(scenario)
        neighbours = layout.neighbours()
        groups = scenario.pilot_reuse
        greedy = reuse.greedy_groups(scenario.cells, neighbours, groups)
        if not np.array_equal(greedy, reuse.reuse_groups(layout, neighbours, groups)):
            raise InputError(
                f"{folder} was drawn with a pattern for pilot_reuse={groups} that has since been "
                "corrected. It opens with load_sweep, but is not extended. Choose another folder."
            )


def _check_networks(folder: Path, header: Header, networks: Sequence[Network]) -> None:
    for part in storage.finished(folder, header["first_schemes"]):
        arrays = storage.read_part(folder, header, part)
        for row, index in enumerate(part.drops):
            if index >= len(networks):
                break
            if "fingerprint" in arrays:
                is_same = same_network(fingerprint(networks[index]), arrays["fingerprint"][row])
            else:
                is_same = old_digest(networks[index]) == arrays["network"][row]
            if not is_same:
                raise _differs(folder, f"network {index}")
