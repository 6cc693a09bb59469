"""Deciding whether a folder's results belong to this sweep, and are still what it would compute."""

import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from lsfd_opt.errors import InputError, LsfdWarning
from lsfd_opt.inputs import Array
from lsfd_opt.network import layouts, reuse
from lsfd_opt.network.network import Network
from lsfd_opt.sweeps import store
from lsfd_opt.sweeps.fingerprint import fingerprints, network_digest
from lsfd_opt.sweeps.plan import Plan, points
from lsfd_opt.sweeps.store import Part

_OUR_FILES = ("parts", "results.csv", "summary.csv", "gains.csv")
_FIX = "Choose another folder, or restore the settings."

# Computes one scheme, by name, on a part's one drop at a point.
Compute = Callable[[Part, dict[str, Any], list[str]], dict[str, Array]]


def prepare(
    folder: Path, plan: Plan, drops: int, networks: Sequence[Network] | None, compute: Compute
) -> dict[str, Any]:
    """Start or extend a sweep in a locked folder, and return its header."""
    settings = plan.settings()
    grid = points(dict(settings["vary"]))
    header: dict[str, Any] = {
        "drops": 0,
        "points": [],
        "names": [],
        "first_schemes": len(plan.schemes),
        "versions": [],
    }
    if not (folder / "settings.json").exists():
        if taken := [name for name in _OUR_FILES if (folder / name).exists()]:
            raise InputError(f"{folder} holds {taken[0]} but no settings.json. Choose another.")
    elif (stored := store.read_header(folder)) and store.finished(folder):
        header, parts = stored, store.by_point(folder, stored)
        _check_settings(folder, header["settings"], settings)
        _check_patterns(folder, header, plan)
        _check_networks(folder, header, parts, networks)
        _check_results(folder, header, plan, parts, compute)
        _check_functions(folder, header, plan, settings)
        # A larger number that was asked for and never finished does not count.
        gaps = [store.missing(x, 0, header["drops"], header["first_schemes"]) for x in parts if x]
        done = min([header["drops"], *(gap.drops.start for each in gaps for gap in each)])
        header["drops"] = max(done, min(header.get("complete", 0), header["drops"]))
    current = store.versions()
    header |= {
        "complete": header["drops"],
        "drops": max(drops, header["drops"]),
        "settings": settings,
        "points": header["points"] + [point for point in grid if point not in header["points"]],
        "names": header["names"] + [name for name in plan.schemes if name not in header["names"]],
        "versions": [*(x for x in header["versions"] if x != current), current],
    }
    store.write_header(folder, header)
    return header


def forget_changed(folder: Path, header: dict[str, Any], plan: Plan) -> None:
    """A value that the run itself changed, such as a log or a cache, is no input."""
    changed = False
    for scheme in header["settings"]["schemes"]:
        if "function" in scheme:
            now = fingerprints(plan.schemes[scheme["name"]])
            kept = {name: x for name, x in scheme["function"].items() if now.get(name) == x}
            changed, scheme["function"] = changed or kept != scheme["function"], kept
    if changed:
        store.write_header(folder, header)


def agree(first: Sequence[Array], second: Sequence[Array], tol: float) -> bool:
    """Whether two results (SEs, powers) of a drop agree. Powers are less sharply set."""
    (se, power), (other_se, other_power) = (
        (x[~np.isnan(x)] for x in each) for each in (first, second)
    )
    return se.shape == other_se.shape and bool(
        np.allclose(se, other_se, tol, tol * se.max(initial=0))
        and np.isclose(power.sum(), other_power.sum(), max(100 * tol, 1e-3), 0)
    )


def _differs(folder: Path, what: str) -> InputError:
    return InputError(f"{folder} holds a sweep that differs in {what}. {_FIX}")


def _check_settings(folder: Path, old: dict[str, Any], new: dict[str, Any]) -> None:
    before, after = dict(old["vary"]), dict(new["vary"])
    if list(before) != list(after) or any(
        x not in after[name] for name in before for x in before[name]
    ):
        raise _differs(folder, "vary (values may be added, but not fields, and none removed)")
    names = [scheme["name"] for scheme in old["schemes"]]
    kept = [
        scheme | {"function": "function" in scheme}
        for scheme in new["schemes"]
        if scheme["name"] in names
    ]
    if kept != [scheme | {"function": "function" in scheme} for scheme in old["schemes"]]:
        raise _differs(
            folder, "schemes (some may be added, but none removed, changed or reordered)"
        )
    if (old["scenario"] is None) != (new["scenario"] is None):
        raise _differs(folder, "its networks")
    there, now = ((x["scenario"] or {}) | x for x in (old, new))
    for name in [name for name in now if name not in ("scenario", "vary", "schemes", *after)]:
        if there.get(name) != now[name] and (name, there.get(name)) != ("target_se", None):
            raise _differs(
                folder,
                name
                + f" ({there.get(name)} there, {now[name]} now)"
                * (not isinstance(now[name], list)),
            )


def _check_patterns(folder: Path, header: dict[str, Any], plan: Plan) -> None:
    """Version 1 always took the greedy pattern of pilot reuse."""
    for scenario in map(plan.at, header["points"] if header["format_version"] == 1 else ()):
        if scenario is not None and scenario.pilot_reuse > 1:
            layout, groups = layouts.place_stations(scenario), scenario.pilot_reuse
            neighbours = layout.neighbours()
            greedy = reuse.greedy_groups(scenario.cells, neighbours, groups)
            if not np.array_equal(greedy, reuse.reuse_groups(layout, neighbours, groups)):
                raise InputError(
                    f"{folder} was drawn with a pattern for pilot_reuse={groups} that has "
                    "since been corrected. It opens with load_sweep, but is not extended. Choose "
                    "another folder."
                )


def _check_networks(
    folder: Path,
    header: dict[str, Any],
    parts: list[list[Part]],
    networks: Sequence[Network] | None,
) -> None:
    for part in parts[0] if networks else ():
        assert networks is not None
        for index, digest in zip(
            part.drops, store.read_part(folder, header, part)["network"], strict=True
        ):
            if index < len(networks) and network_digest(networks[index]) != digest:
                raise _differs(folder, f"network {index}")


def _check_results(
    folder: Path, header: dict[str, Any], plan: Plan, parts: list[list[Part]], compute: Compute
) -> None:
    """Compute stored drops of each scheme again."""
    same_build = header["versions"] == [store.versions()]
    for number, name in enumerate(header["names"]):
        holding = [part for each in parts for part in each if number in part.schemes]
        if plan.scenario is None:  # Fewer networks may be given than are stored.
            holding = holding[:1]
        # Another release may round differently, or find a better local optimum on the odd drop.
        tried = holding[:1] + holding[1:][-1:] if same_build else holding[:3]
        verdicts = []
        for part in tried:
            arrays, column = store.read_part(folder, header, part), number - part.schemes.start
            solved: Any = (
                np.flatnonzero(arrays["status"][:, column] == "ok") if plan.scenario else []
            )
            row = int(solved[0]) if len(solved) else 0
            one = Part(part.point, part.drops[row : row + 1], range(number, number + 1))

            def fresh(one: Part = one, name: str = name) -> list[Array]:
                again = compute(one, header["points"][one.point], [name])
                return [again[x][0, 0] for x in ("se", "power_mw")]

            now = fresh()
            verdicts.append(
                agree(
                    [arrays[x][row, column] for x in ("se", "power_mw")],
                    now,
                    1e-6 if same_build else 1e-4,
                )
            )
            if not verdicts[-1] and name in plan.functions and not agree(now, fresh(), 1e-6):
                warnings.warn(
                    f"Scheme {name!r} does not repeat itself on the same drop, so its stored "
                    "results cannot be checked. Draw its random numbers from drop.rng().",
                    LsfdWarning,
                    stacklevel=4,
                )
                break
            if verdicts[-1] and not same_build:
                break
        else:
            if not all(verdicts):
                cause = (
                    "its code, a value that it reads, or a library"
                    if name in plan.functions
                    else "a library"
                )
                raise _differs(
                    folder,
                    f"schemes: {name!r} no longer gives its stored results, so {cause} has changed",
                )


def _check_functions(
    folder: Path, header: dict[str, Any], plan: Plan, settings: dict[str, Any]
) -> None:
    """A change may spare the recomputed drops. Digests hold only between equal versions."""
    if header["versions"][-1] != store.versions():
        return
    stored = {scheme["name"]: scheme.get("function") for scheme in header["settings"]["schemes"]}
    for scheme in settings["schemes"]:
        if (old := stored.get(scheme["name"])) is not None:
            before, after = scheme["function"], fingerprints(plan.schemes[scheme["name"]])
            scheme["function"] = {
                name: x for name, x in before.items() if name in old and after.get(name) == x
            }
            if changed := [name for name, x in scheme["function"].items() if old[name] != x]:
                raise _differs(folder, f"schemes: in {scheme['name']!r}, {changed[0]} has changed")
