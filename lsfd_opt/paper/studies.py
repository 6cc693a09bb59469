"""The paper's sweeps, and its percentages beside ours."""

import csv
import json
import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from importlib import resources
from typing import Any

import pandas as pd

from lsfd_opt.network.scenario import Scenario
from lsfd_opt.sweeps.summary import paired_gain, varied_fields

# The paper's schemes (i) to (vi).
SCHEMES = {
    "single-layer/full-power": "(i) Single-layer, full power",
    "single-layer/wmmse": "(ii) Single-layer, power control",
    "lsfd/full-power": "(iii) LSFD, full power",
    "approximate/full-power": "(iv) Approximate LSFD, full power",
    "lsfd/wmmse": "(v) LSFD, power control",
    "approximate/wmmse": "(vi) Approximate LSFD, power control",
}
ESTIMATORS = ("mmse", "ew-mmse")
TWELVE = tuple(f"{estimator}/mr/{scheme}" for estimator in ESTIMATORS for scheme in SCHEMES)


@dataclass(frozen=True)
class Study:
    """One sweep, and the numbers of the figures drawn from it."""

    name: str
    figures: tuple[int, ...]
    schemes: tuple[str, ...] = TWELVE
    vary: dict[str, list[Any]] = field(default_factory=dict)
    scenario: Scenario = field(default_factory=Scenario)
    drops: int = 300


STUDIES = (
    Study(
        "convergence",
        (3,),
        tuple(
            f"{estimator}/mr/{scheme}"
            for estimator in ESTIMATORS
            for scheme in ("lsfd/wmmse", "single-layer/wmmse", "lsfd/wmmse@iteration-1")
        ),
        scenario=Scenario(correlation=0.8),
    ),
    Study("correlation", (4, 5), vary={"correlation": [0.0, 0.2, 0.4, 0.6, 0.8]}),
    Study("antennas", (6, 7), vary={"antennas": [100, 150, 200, 250, 300]}),
    Study("users", (8, 9), vary={"users_per_cell": [2, 4, 6, 8, 10]}),
    Study(
        "combiners",
        (10,),
        tuple(f"mmse/{c}/{d}/full-power" for c in ("mr", "rzf") for d in ("single-layer", "lsfd")),
        drops=3000,
    ),
)


def compare_claims(figure: int, results: pd.DataFrame) -> Iterator[dict[str, Any]]:
    """Each of a figure's claims, with our gain, its 95% interval, and whether they agree.

    They agree when they differ by at most three standard errors of the difference between two
    runs, plus 0.05 for the paper's rounding.
    """
    text = resources.files("lsfd_opt.paper").joinpath("paper-claims.csv").read_text("utf-8")
    for claim in csv.DictReader(text.splitlines()):
        if int(claim["figure"]) != figure:
            continue
        row: dict[str, Any] = {
            name: value if name in ("scheme", "baseline") else json.loads(value)
            for name, value in claim.items()
        }
        at_point = results
        for name in varied_fields(results):
            at_point = at_point[at_point[name] == row[name]]
        ours = paired_gain(at_point, row["scheme"], row["baseline"]).iloc[0]
        drops, gain = int(ours["drops"]), float(ours["gain_percent"])
        allowed = 3 * row["sd_per_drop"] * math.sqrt(1 / drops + 1 / row["paper_drops"]) + 0.05
        yield row | {
            "drops": drops,
            "our_gain_percent": gain,
            "low": float(ours["low"]),
            "high": float(ours["high"]),
            "allowed_difference": allowed,
            "agrees": abs(gain - row["paper_gain_percent"]) <= allowed,
        }
