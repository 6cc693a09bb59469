"""How far a study's numbers can be trusted: max-min's optimism, and a quantile's interval.

Run it as: python validation/sampling.py. It takes about five minutes on one core.
"""

import sys

import numpy as np
import pandas as pd

import lsfd_opt as lo

BOOK = lo.Scenario.preset("cell-free-book")
DROPS = 3
# The least of 40 estimates reads low, so the judge needs far more samples than the optimiser.
JUDGING_SAMPLES = 10_000
SCENARIOS = {
    "cell-free": lo.Scenario(
        layout="cell-free", cells=30, antennas=1, users=10, pilots=5, serving="all"
    ),
    "cellular": lo.Scenario(),
}
CONTROLS = ("full-power", "max-min", "sum-se")
POPULATION = 6000
STUDIES = 300
STUDY_DROPS = (6, 20, 100, 300)
LEAST_COVERAGE = 0.93


def optimism() -> None:
    """Max-min's SE on its own samples, over the least SE that its answer gets on new ones."""
    ratios: dict[int, list[float]] = {100: [], 1000: []}
    for index in range(DROPS):
        network = BOOK.drop(0, index=index)
        judge = lo.monte_carlo(network, combiner="lp-mmse", samples=JUDGING_SAMPLES, seed=0)
        for samples, found in ratios.items():
            moments = lo.monte_carlo(network, combiner="lp-mmse", samples=samples, seed=1)
            fair = lo.max_min_se(moments)
            again = lo.evaluate(judge, fair.power_mw, weights=fair.weights)
            found.append(fair.se.min() / again.se.min())
    for samples, found in ratios.items():
        print(f"{samples} samples: too high by", np.round(100 * (np.array(found) - 1), 1), "%")


def coverage() -> bool:
    """How often the interval of a small study holds the 95%-likely SE of all drops.

    A study draws its drops from those with replacement, so that their quantile is the exact truth.
    """
    print("| Network | Powers |", " | ".join(f"{drops} drops" for drops in STUDY_DROPS), "|")
    print("|---" * (2 + len(STUDY_DROPS)) + "|")
    rng = np.random.default_rng(0)
    least = 1.0
    for name, scenario in SCENARIOS.items():
        for control in CONTROLS:
            scheme = f"mmse/mr/lsfd/{control}"
            users = lo.sweep(scenario, [scheme], drops=POPULATION, table="users", progress=False)
            se = users["se"].to_numpy().reshape(POPULATION, -1)
            shares = [study_shares(se, drops, rng) for drops in STUDY_DROPS]
            cells = [f"{held:.1%} ({is_open:.0%})" for held, is_open in shares]
            print(f"| {name} | `{control}` |", " | ".join(cells), "|")
            least = min(least, *(held for held, _ in shares))
    return least >= LEAST_COVERAGE


def study_shares(se: np.ndarray, drops: int, rng: np.random.Generator) -> tuple[float, float]:
    """From SEs [drop, user], the shares of studies that hold the truth, and that are open below."""
    truth = np.quantile(se, 0.05)
    drop, user = np.indices((drops, se.shape[1])).reshape(2, -1)
    rows = []
    for _ in range(STUDIES):
        drawn = se[rng.integers(len(se), size=drops)].ravel()
        study = pd.DataFrame(
            {"drop": drop, "scheme": "", "user": user, "se": drawn, "status": "ok"}
        )
        rows.append(lo.summarize(study, metric="se", quantile=0.05))
    table = pd.concat(rows)
    holds = (table["low"] <= truth) & (truth <= table["high"])
    return holds.mean(), np.isinf(table["low"]).mean()


if __name__ == "__main__":
    is_covered = coverage()
    optimism()
    sys.exit(not is_covered)
