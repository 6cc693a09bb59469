"""Opening a sweep's folder, and deciding which of its stored results may be kept."""

from pathlib import Path

from lsfd_opt.errors import InputError, warn
from lsfd_opt.sweeps.compute.parts import missing
from lsfd_opt.sweeps.compute.runner import Runner
from lsfd_opt.sweeps.plan import NETWORKS, Digests, Plan
from lsfd_opt.sweeps.store import storage
from lsfd_opt.sweeps.store.matching import check_same_sweep
from lsfd_opt.sweeps.store.recheck import WAYS_OUT, Recheck, recheck
from lsfd_opt.sweeps.store.storage import Header
from lsfd_opt.sweeps.vary import points

_OUR_FILES = ("parts", "results.csv", "summary.csv", "gains.csv", "users.csv")


def open_folder(folder: Path, runner: Runner, digests: Digests, drops: int, mode: str) -> Header:
    """Start or extend a sweep in a locked folder, and return its header, which is now stored.

    Args:
        mode: "check", "trust" or "recompute", as `resume` in `sweep`.
    """
    plan = runner.plan
    digests = dict(digests)
    header = _stored_header(folder)
    if header is None:
        header = _empty_header(plan)
        finished_drops = 0
    else:
        check_same_sweep(folder, header, plan, runner.networks)
        finished_drops = _finished_drops(folder, header)
        if mode == "check":
            for name in _check_results(folder, header, runner, digests):
                digests[name] = None  # So the next resume looks hard, and warns, again.
        elif mode == "recompute":
            _discard_stale_results(folder, header, runner)
            if not storage.finished(folder):  # Nothing of the earlier software is left.
                header["versions"] = []

    header = _extended(header, plan, digests, drops=drops, finished_drops=finished_drops)
    storage.write_header(folder, header)
    return header


def _stored_header(folder: Path) -> Header | None:
    """None if the folder holds no results, and so is free for any sweep."""
    if not (folder / "settings.json").exists():
        for name in _OUR_FILES:
            if (folder / name).exists():
                raise InputError(f"{folder} holds {name} but no settings.json. Choose another.")
        return None
    header = storage.read_header(folder)
    return header if storage.finished(folder) else None


def _empty_header(plan: Plan) -> Header:
    first_schemes = len(plan.schemes)
    return {"drops": 0, "points": [], "names": [], "first_schemes": first_schemes, "versions": []}


def _finished_drops(folder: Path, header: Header) -> int:
    """The drops that earlier runs finished. A larger number that was only asked for, perhaps by a
    typing error, does not count.

    A point or a scheme that was added later may still lack drops without lowering the count. So it
    looks only at the first schemes, and never falls below the count that the header has noted.
    """
    asked = header["drops"]
    without_gap = asked
    for point, parts in enumerate(storage.by_point(folder, header)):
        if parts:
            for gap in missing(parts, point, asked, header["first_schemes"]):
                without_gap = min(without_gap, gap.drops.start)
    finished_earlier = min(header.get("complete", 0), asked)
    return int(max(without_gap, finished_earlier))


def _extended(
    header: Header, plan: Plan, digests: Digests, *, drops: int, finished_drops: int
) -> Header:
    """The header with this plan's settings. New points and schemes get the next numbers."""
    settings = plan.settings(digests)
    new_points = [x for x in points(dict(settings["vary"])) if x not in header["points"]]
    new_names = [name for name in plan.schemes if name not in header["names"]]
    software = storage.versions()
    return header | {
        "complete": finished_drops,
        "drops": max(drops, finished_drops),
        "settings": settings,
        "points": header["points"] + new_points,
        "names": header["names"] + new_names,
        "versions": [*(x for x in header["versions"] if x != software), software],
    }


def _check_results(
    folder: Path, header: Header, runner: Runner, digests: Digests
) -> list[str | None]:
    """Raise if a stored result differs. Return the functions whose results remain in doubt."""
    settings = header["settings"]
    stored = {x["name"]: x["function"] for x in settings["schemes"] if "function" in x}
    if settings["draw_network"] is not None:
        stored[NETWORKS] = settings["draw_network"]["function"]
    changed = [key for key in stored if digests[key] is None or digests[key] != stored[key]]
    suspects = header["names"] if NETWORKS in changed else changed
    findings = recheck(folder, header, runner, header["names"], suspects)

    for name, rechecked in findings.items():
        is_function = name in runner.plan.on_own_code
        if rechecked.differing and (is_function or not _is_odd_optimum(header, rechecked)):
            causes = ["its code, a value that it reads"] if name in digests else []
            if NETWORKS in digests:
                causes.append("the function that draws the networks")
            cause = ", ".join([*causes, "or a library"]) if causes else "a library"
            raise InputError(
                f"{folder} holds a sweep that differs in schemes: {name!r} no longer gives its "
                f"stored results, as on {rechecked.differing[0]}, so {cause} has changed. "
                f"{WAYS_OUT}, or choose another folder."
            )

    in_doubt: list[str | None] = []
    for name, rechecked in findings.items():
        if not rechecked.repeats:
            warn(
                f"Scheme {name!r} does not repeat itself on the same drop, so its stored results "
                "cannot be checked. If you have edited it, they are stale, and are now mixed with "
                f"new ones. Draw its random numbers from drop.rng(). {WAYS_OUT} without this "
                "warning."
            )
        elif rechecked.differing:
            warn(
                f"Scheme {name!r} was stored by other software, and now gives another result on "
                f"{len(rechecked.differing)} of {rechecked.checked} drops checked. {WAYS_OUT} "
                "without this warning."
            )
        elif name in suspects and rechecked.checked < rechecked.stored:
            in_doubt += [key for key in (name, NETWORKS) if key in changed]
            warn(
                f"Scheme {name!r} may have changed since it was stored. It gave its stored results "
                f"again on {rechecked.checked} of {rechecked.stored} drops, and the others went "
                f"unchecked. {WAYS_OUT} without this warning."
            )
    return in_doubt


def _is_odd_optimum(header: Header, rechecked: Recheck) -> bool:
    """Another release of a built-in optimiser may reach another local optimum on a few drops.

    Other networks or other samples would change most of them.
    """
    return (
        not storage.has_same_software(header) and 2 * len(rechecked.differing) < rechecked.checked
    )


def _discard_stale_results(folder: Path, header: Header, runner: Runner) -> None:
    """Remove the results that depend on the user's code, and those of any others that differ."""
    functions = [name for name in header["names"] if name in runner.plan.on_own_code]
    named = [name for name in header["names"] if name not in functions]
    last_drop = max(part.drops[-1] for part in storage.finished(folder))
    if not runner.has_drop(last_drop):
        raise InputError(
            f"{folder} holds results for {last_drop + 1} networks, and those that are not given "
            "could not be computed again. Give them all, or choose another folder."
        )
    # A function with a plain bug must raise its exception before anything is removed.
    if functions:
        runner.results(header["points"][0], 0, functions)
    findings = recheck(folder, header, runner, named, suspects=())
    changed = [name for name, rechecked in findings.items() if rechecked.differing]
    storage.discard(folder, header, [*functions, *changed])
