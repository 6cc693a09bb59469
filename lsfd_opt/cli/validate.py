"""Check the closed forms against a generic solver and a direct simulation."""

import argparse
import dataclasses

import lsfd_opt as lo
from lsfd_opt.cli import options as shared

USAGE = "[FILE]"
_DEFAULT_SAMPLES = 2000


def add_arguments(parser: argparse.ArgumentParser) -> None:
    shared.add_network(parser)
    add = parser.add_argument
    add("--solver", default="clarabel", metavar="NAME", help="clarabel (default), scs, ...")
    text = f"lsfd (default) or single-layer. {shared.DOWNLINK_DECODING_HELP}"
    add("--decoding", metavar="NAME", help=text)
    text = f"simulated blocks (default: {_DEFAULT_SAMPLES}); 0 skips them"
    add("--samples", type=int, metavar="N", help=text)
    shared.add_scenario(parser)


def run(options: argparse.Namespace) -> int:
    fields, settings = shared.read_settings(options)
    network = shared.read_network(fields, settings)
    settings.pop("samples", None)  # They are for the check, and not for the moments under test.
    moments = shared.moments_of(network, settings)
    report = lo.cross_check(
        shared.directed(moments, settings),
        decoding=shared.decoding_of(settings),
        solver=options.solver,
        network=None if options.samples == 0 else network,
        samples=options.samples or _DEFAULT_SAMPLES,
        seed=settings.get("seed", 0),
    )
    if options.json:
        checks = [dataclasses.asdict(check) | {"passed": check.passed} for check in report.checks]
        shared.print_json({"passed": report.passed, "solver": report.solver, "checks": checks})
    else:
        print(f"{network}\n\n{report}")
    return 0 if report.passed else 1
