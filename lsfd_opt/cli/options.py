"""Flags that several commands share. Heavy imports wait until a command runs."""

from __future__ import annotations

import argparse
import contextlib
import json
import sys
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import lsfd_opt as lo
from lsfd_opt import inputs, log
from lsfd_opt.errors import InputError, LsfdWarning
from lsfd_opt.files.formats.problem import KEYS, read_problem
from lsfd_opt.files.names import ROLES
from lsfd_opt.network.fields import DEFAULTS, SPECS
from lsfd_opt.network.labels import printable
from lsfd_opt.network.notes import Notes
from lsfd_opt.network.scenario import PRESETS, Scenario
from lsfd_opt.solvers.objectives import DIRECTIONS

if TYPE_CHECKING:
    from lsfd_opt import Downlink, Moments, Network

READING = ("read", "setup", "encoding", "sheet")
DOWNLINK_DECODING_HELP = (
    "In the downlink it says which stations send each user's symbol: with lsfd its whole cluster, "
    "with nonnegative the same with amplitudes of at least 0, and with single-layer only its home "
    "station"
)


def add_scenario(parser: argparse.ArgumentParser) -> None:
    """A flag for each of the scenario's fields."""
    group = parser.add_argument_group("scenario (flags override a file's values)")
    group.add_argument("--preset", metavar="NAME", help=f"{', '.join(PRESETS)} (default: paper)")
    for name, spec in SPECS.items():
        flag = f"--{name.replace('_', '-')}"
        group.add_argument(flag, help=_field_help(name), **_parsing_of(spec.kind))


def _field_help(name: str) -> str:
    spec = SPECS[name]
    text = spec.help
    if spec.unit:
        text += f", in {spec.unit}"
    if spec.options:
        text += f": {', '.join(spec.options)}"
    if DEFAULTS[name] is not None:
        text += f" (default: {DEFAULTS[name]})"
    return text


def _parsing_of(kind: type) -> dict[str, Any]:
    """The arguments of `add_argument` for a field of this type."""
    if kind is bool:
        return {"action": argparse.BooleanOptionalAction}
    if kind is tuple:
        return {"type": _positions, "metavar": "'X,Y X,Y ...'"}
    placeholders: dict[type, str] = {int: "N", float: "X"}
    return {"type": kind, "metavar": placeholders.get(kind, "NAME")}


def add_network(parser: argparse.ArgumentParser) -> None:
    """The flags of the commands that work on one network."""
    parser.add_argument(
        "file",
        nargs="?",
        type=Path,
        metavar="FILE",
        help="a problem .toml; a table or matrix as .csv, .txt or .xlsx; or .mat, .npz, .npy "
        "or .h5 (default: a random drop). A .mat file's --layout is cell-free-book, "
        "massive-mimo-book or paper",
    )
    parser.add_argument(
        "--read",
        action="append",
        metavar="QUANTITY=NAME[:AXES]",
        help="where FILE has a quantity, such as gain=BETAA:bs,user, gain=net.gain:bs,user for a "
        "struct's field, gain_db=:bs,user for its only array, path_loss_db=PL for a column, or "
        "channel=H:bs+antenna,sample,user for complex samples; repeatable. "
        "Without it, an unknown file's contents are listed",
    )
    parser.add_argument(
        "--seed", type=int, metavar="N", help="for the drop and samples (default: 0)"
    )
    add_direction(parser)
    parser.add_argument("--estimator", metavar="NAME", help="mmse (default), ew-mmse or ls")
    parser.add_argument(
        "--combiner",
        metavar="NAME",
        help="mr (default); by simulation simulated-mr, zf, rzf, l-mmse, lp-mmse or team-mmse; "
        "or centralised c-mmse, p-mmse or p-rzf",
    )
    parser.add_argument("--setup", type=int, metavar="N", help="which set-up of FILE, from 1")
    parser.add_argument("--encoding", metavar="NAME", help="of a text file (default: detected)")
    parser.add_argument("--sheet", metavar="NAME", help="of a workbook with several")


def add_direction(parser: argparse.ArgumentParser) -> None:
    text = "uplink (default) or downlink, where --station-power-mw is the limit"
    parser.add_argument("--direction", metavar="NAME", help=text)


def add_workers(parser: argparse.ArgumentParser, out_required: bool = True) -> None:
    """The flags of the commands that run sweeps."""
    parser.add_argument(
        "--out", type=Path, required=out_required, metavar="DIR", help="folder for the results"
    )
    parser.add_argument(
        "--resume",
        default="check",
        metavar="HOW",
        help="for results already in DIR: check (default) computes some again and stops if one "
        "differs, trust keeps them unchecked, and recompute replaces a scheme's if one differs",
    )
    where = parser.add_mutually_exclusive_group()
    where.add_argument("--workers", type=int, metavar="N", help="processes (default: all cores)")
    where.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask scheduler instead")


def given(options: argparse.Namespace, names: Any) -> dict[str, Any]:
    """The flags among `names` that were typed."""
    values = {name: getattr(options, name, None) for name in names}
    return {name: value for name, value in values.items() if value is not None}


def read_settings(options: argparse.Namespace) -> tuple[dict[str, Any], dict[str, Any]]:
    """The scenario's fields and the settings of [solve]: a problem file's, under the flags."""
    fields = given(options, KEYS["scenario"])
    settings = given(options, KEYS["solve"])
    if "read" in settings:
        settings["read"] = _parse_read_flags(settings["read"])
    if options.file is not None and options.file.suffix.lower() == ".toml":
        problem = read_problem(settings.pop("file"))
        fields = problem["scenario"] | fields
        settings = _override(problem["solve"], settings)

    if "file" not in settings:
        for name in READING:
            if name in settings:
                raise InputError(f"{name} needs a network file. Name one, or leave it out.")
    elif "preset" in fields:
        raise InputError("preset applies only to a random scenario. Leave it out.")
    check_direction(options, settings)
    check_user_limit(options, settings, [settings.get("combiner", "mr")])
    return fields, settings


def _parse_read_flags(flags: list[str]) -> dict[str, str]:
    """Each --read QUANTITY=NAME:AXES as an entry {QUANTITY: "NAME:AXES"}."""
    places = {}
    for flag in flags:
        quantity, _, place = flag.partition("=")
        quantity = quantity.strip().replace("-", "_")
        if not place or quantity in places:
            raise InputError("Write --read QUANTITY=NAME:AXES, once for each quantity.")
        places[quantity] = place
    return places


def _override(stored: dict[str, Any], typed: dict[str, Any]) -> dict[str, Any]:
    """A file's [solve] table under the typed flags, without what those make pointless."""
    if "objective" in typed and typed["objective"] != "min-power":
        stored = {name: value for name, value in stored.items() if name != "target_se"}
    settings = stored | typed
    if "read" in typed:  # A typed gain_db replaces the file's gain too, since both have one role.
        typed_roles = {ROLES.get(quantity) for quantity in typed["read"]}
        kept = {
            quantity: place
            for quantity, place in stored.get("read", {}).items()
            if ROLES[quantity] not in typed_roles
        }
        settings["read"] = kept | typed["read"]
    return settings


def scenario_of(fields: dict[str, Any]) -> Scenario:
    rest = {name: value for name, value in fields.items() if name != "preset"}
    return Scenario.preset(fields.get("preset", "paper"), **rest)


def read_network(fields: dict[str, Any], settings: dict[str, Any]) -> Network:
    """Load or draw the network, and say at once how it was understood."""
    if "file" in settings:
        from lsfd_opt.files.load import load_network

        reading = {name: settings[name] for name in READING if name in settings}
        with quiet_notes():
            network = load_network(settings["file"], **reading, **fields)
        say(*network.notes)
        return network
    from lsfd_opt.network import drops

    scenario = scenario_of(fields)
    drops.check_size(scenario, solving=True)
    network = scenario.drop(settings.get("seed", 0))
    check_drawn(network, scenario)
    return network


def check_drawn(network: Network, scenario: Scenario) -> None:
    """Warn if a typing error in the scenario gives SNRs that no real network has."""
    from lsfd_opt.network import plausible

    source = plausible.Source("the gain", noise_dbm=scenario.noise_dbm, is_drawn=True)
    plausible.check_snr(network.gain, network.max_power_mw, network.labels, source, Notes())


def is_simulated(settings: dict[str, Any]) -> bool:
    """Only MR has a closed form, and a number of samples asks to simulate even that."""
    return settings.get("combiner", "mr") != "mr" or "samples" in settings


def moments_of(network: Network, settings: dict[str, Any], built_for_mw: Any = None) -> Moments:
    estimator = settings.get("estimator", "mmse")
    combiner = settings.get("combiner", "mr")
    if not is_simulated(settings):
        return lo.closed_form(network, estimator=estimator)
    sampling = {name: settings[name] for name in ("samples", "seed") if name in settings}
    return lo.monte_carlo(
        network, estimator=estimator, combiner=combiner, power_mw=built_for_mw, **sampling
    )


def directed(moments: Moments, settings: dict[str, Any]) -> Moments | Downlink:
    return lo.Downlink(moments) if settings.get("direction") == "downlink" else moments


def check_direction(options: argparse.Namespace, settings: dict[str, Any]) -> None:
    direction = inputs.choice("direction", settings.get("direction", "uplink"), DIRECTIONS)
    saved = getattr(options, "save_network", None)
    if direction == "uplink" and options.station_power_mw is not None and not saved:
        raise InputError(
            "--station-power-mw has no effect in the uplink. Add --direction downlink."
        )


def check_user_limit(
    options: argparse.Namespace, settings: dict[str, Any], combiners: list[str]
) -> None:
    """Warn if a typed --max-power-mw has no effect, or silences everyone."""
    from lsfd_opt.moments.combiners import WITHOUT_POWERS

    if options.max_power_mw is None:
        return
    if settings.get("direction") != "downlink":
        if options.max_power_mw == 0:
            say("Warning: --max-power-mw is 0, so every SE is 0. Give a positive limit.")
    elif all(combiner in WITHOUT_POWERS for combiner in combiners):
        say(
            "Warning: --max-power-mw limits the users, so it has no effect on this downlink. "
            "The stations' limit is --station-power-mw."
        )


def decoding_of(settings: dict[str, Any]) -> Any:
    from lsfd_opt.decoding.rules import NO_SECOND_LAYER
    from lsfd_opt.moments.combiners import CENTRALISED

    if str(settings.get("combiner")) not in CENTRALISED:
        return settings.get("decoding", "lsfd")
    if settings.get("decoding", "single-layer") != "single-layer":
        raise InputError(f"{NO_SECOND_LAYER} Leave out decoding.")
    return "single-layer"


@contextlib.contextmanager
def quiet_notes() -> Iterator[None]:
    """While loading: `Network.notes` repeats all that is logged or warned of."""
    with log.quiet(), warnings.catch_warnings(action="ignore", category=LsfdWarning):
        yield


def say(*lines: str) -> None:
    for line in lines:
        print(printable(line), file=sys.stderr, flush=True)


@contextlib.contextmanager
def where_to_run(options: argparse.Namespace) -> Iterator[dict[str, Any]]:
    """The `workers` or `client` argument of `sweep`."""
    if options.scheduler is None:
        yield {"workers": options.workers}
        return
    from lsfd_opt.sweeps.workers.cluster import connect

    with connect(options.scheduler) as client:
        yield {"client": client}


def print_json(content: Any) -> None:
    """Print strict JSON, with null for a number that does not exist."""
    plain = json.loads(json.dumps(content), parse_constant=lambda _: None)
    print(json.dumps(plain, allow_nan=False))


def _positions(text: str) -> list[list[float]]:
    try:
        pairs = text.replace(";", " ").replace(", ", ",").split()
        return [[float(x) for x in pair.split(",")] for pair in pairs]
    except ValueError:
        raise argparse.ArgumentTypeError("write positions as '100,200 400,250'") from None
