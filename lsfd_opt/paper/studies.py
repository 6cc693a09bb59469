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
from lsfd_opt.sweeps.results.summary import paired_gain, varied_fields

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
# Each of the six with each estimator.
TWELVE = tuple(f"{estimator}/mr/{scheme}" for estimator in ESTIMATORS for scheme in SCHEMES)

CONVERGENCE_FIGURE = 3
DISTRIBUTION_FIGURE = 10
# Chance alone passes three standard errors in about 0.3% of the claims.
_STANDARD_ERRORS = 3
# Half of the last digit, for a percentage with one decimal.
_ROUNDING_PERCENT = 0.05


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
        figures=(CONVERGENCE_FIGURE,),
        schemes=tuple(
            f"{estimator}/mr/{scheme}"
            for estimator in ESTIMATORS
            for scheme in ("lsfd/wmmse", "single-layer/wmmse", "lsfd/wmmse@iteration-1")
        ),
        scenario=Scenario(correlation=0.8),
    ),
    Study("correlation", figures=(4, 5), vary={"correlation": [0.0, 0.2, 0.4, 0.6, 0.8]}),
    Study("antennas", figures=(6, 7), vary={"antennas": [100, 150, 200, 250, 300]}),
    Study("users", figures=(8, 9), vary={"users_per_cell": [2, 4, 6, 8, 10]}),
    Study(
        "combiners",
        figures=(DISTRIBUTION_FIGURE,),
        schemes=tuple(
            f"mmse/{combiner}/{decoding}/full-power"
            for combiner in ("mr", "rzf")
            for decoding in ("single-layer", "lsfd")
        ),
        drops=3000,
    ),
)


def compare_claims(figure: int, results: pd.DataFrame) -> Iterator[dict[str, Any]]:
    """Each of a figure's claims, with our gain, its 95% interval, and whether they agree."""
    for claim in _read_claims(figure):
        at_point = results
        for name in varied_fields(results):
            at_point = at_point[at_point[name] == claim[name]]
        ours = paired_gain(at_point, claim["scheme"], claim["baseline"]).iloc[0]
        drops = int(ours["drops"])
        gain = float(ours["gain_percent"])
        allowed = _allowed_difference(claim, drops)
        yield claim | {
            "drops": drops,
            "our_gain_percent": gain,
            "low": float(ours["low"]),
            "high": float(ours["high"]),
            "allowed_difference": allowed,
            "agrees": abs(gain - claim["paper_gain_percent"]) <= allowed,
        }


def _read_claims(figure: int) -> Iterator[dict[str, Any]]:
    """A figure's rows of paper-claims.csv. All columns but the two names hold numbers."""
    text = resources.files("lsfd_opt.paper").joinpath("paper-claims.csv").read_text("utf-8")
    for row in csv.DictReader(text.splitlines()):
        if int(row["figure"]) == figure:
            yield {
                name: value if name in ("scheme", "baseline") else json.loads(value)
                for name, value in row.items()
            }


def _allowed_difference(claim: dict[str, Any], drops: int) -> float:
    """3 s sqrt(1 / n + 1 / n_paper) + 0.05, in percentage points.

    That is three standard errors of the difference between runs of n and n_paper drops, with the
    standard deviation s for one drop, plus the paper's rounding.
    """
    both_runs = math.sqrt(1 / drops + 1 / claim["paper_drops"])
    return float(_STANDARD_ERRORS * claim["sd_per_drop"] * both_runs + _ROUNDING_PERCENT)
