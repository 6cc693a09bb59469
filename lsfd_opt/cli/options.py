"""Flags that several commands share. Heavy imports wait until a command runs."""

from __future__ import annotations

import argparse
import contextlib
import json
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

from lsfd_opt.errors import InputError
from lsfd_opt.files.problem import KEYS, read_problem
from lsfd_opt.network.fields import DEFAULTS, SPECS
from lsfd_opt.network.scenario import Scenario

if TYPE_CHECKING:
    from lsfd_opt.network.network import Network


def add_scenario(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("scenario (flags override a file's values)")
    for name, spec in SPECS.items():
        default = DEFAULTS[name]
        text = spec.help + (f", in {spec.unit}" if spec.unit else "")
        text += f": {', '.join(spec.options)}" if spec.options else ""
        text += "" if default is None else f" (default: {default})"
        how: dict[str, Any] = {
            "type": spec.kind,
            "metavar": {int: "N", float: "X"}.get(spec.kind, "NAME"),
        }
        if spec.kind is bool:
            how = {"action": argparse.BooleanOptionalAction}
        elif spec.kind is tuple:
            how = {"type": _points, "metavar": "'X,Y X,Y ...'"}
        group.add_argument(f"--{name.replace('_', '-')}", help=text, **how)


def add_network(parser: argparse.ArgumentParser) -> None:
    """The flags of the commands that work on one network."""
    parser.add_argument(
        "file",
        nargs="?",
        type=Path,
        metavar="FILE",
        help="a problem .toml, a link table, .mat or .npz (default: a random drop); a .mat file's "
        "--layout is cell-free-book or massive-mimo-book",
    )
    parser.add_argument(
        "--seed", type=int, metavar="N", help="for the drop and samples (default: 0)"
    )
    parser.add_argument("--estimator", metavar="NAME", help="mmse (default), ew-mmse or ls")
    parser.add_argument(
        "--setup", type=int, metavar="N", help="which set-up of a .mat file, from 1"
    )
    parser.add_argument("--encoding", metavar="NAME", help="of a link table (default: detected)")


def add_workers(parser: argparse.ArgumentParser) -> None:
    """The flags of the commands that run sweeps."""
    parser.add_argument(
        "--out", type=Path, required=True, metavar="DIR", help="folder for the results"
    )
    where = parser.add_mutually_exclusive_group()
    where.add_argument("--workers", type=int, metavar="N", help="processes (default: all cores)")
    where.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask scheduler instead")


def given(options: argparse.Namespace, names: Any) -> dict[str, Any]:
    """The flags among `names` that were typed."""
    return {name: value for name in names if (value := getattr(options, name, None)) is not None}


def read_network(options: argparse.Namespace) -> tuple[Network, dict[str, Any]]:
    """The network, and the [solve] settings, from a problem file under the flags."""
    fields, settings = given(options, SPECS), given(options, KEYS["solve"])
    if options.file is not None and options.file.suffix.lower() == ".toml":
        problem = read_problem(settings.pop("file"))
        if "objective" in settings and "target_se" not in settings:
            min_power = settings["objective"] == "min-power"
            problem["solve"] = {
                k: v for k, v in problem["solve"].items() if min_power or k != "target_se"
            }
        fields, settings = problem["scenario"] | fields, problem["solve"] | settings
    reading = {name: settings[name] for name in ("setup", "encoding") if name in settings}
    if "file" not in settings:
        if reading:
            raise InputError(
                f"{next(iter(reading))} needs a network file. Name one, or leave it out."
            )
        return Scenario(**fields).drop(settings.get("seed", 0)), settings
    from lsfd_opt.files.load import load_network
    from lsfd_opt.files.reading import LOG

    LOG.disabled = True  # The notes below include what it would say.
    try:
        network = load_network(settings["file"], **reading, **fields)
    finally:
        LOG.disabled = False
    return network, settings


def say_notes(network: Network) -> None:
    for note in network.notes:
        print(note, file=sys.stderr)


@contextlib.contextmanager
def where_to_run(options: argparse.Namespace) -> Iterator[dict[str, Any]]:
    """The `workers` or `client` argument of `sweep`."""
    if options.scheduler is None:
        yield {"workers": options.workers}
        return
    from lsfd_opt.sweeps.cluster import connect

    with connect(options.scheduler) as client:
        yield {"client": client}


def print_json(content: Any) -> None:
    """Print strict JSON, with null for a number that does not exist."""
    plain = json.loads(json.dumps(content), parse_constant=lambda _: None)
    print(json.dumps(plain, allow_nan=False))


def _points(text: str) -> list[list[float]]:
    try:
        pairs = text.replace(";", " ").replace(", ", ",").split()
        return [[float(x) for x in pair.split(",")] for pair in pairs]
    except ValueError:
        raise argparse.ArgumentTypeError("write positions as '100,200 400,250'") from None
