"""How far a study's numbers can be trusted: max-min's optimism, and a quantile's interval.

Run it as: python validation/sampling.py. It takes about two minutes on one core.
"""

import numpy as np

import lsfd_opt as lo

BOOK = lo.Scenario.preset("cell-free-book")
DROPS = 3
# The least of 40 estimates reads low, so the judge needs far more samples than the optimiser.
JUDGING_SAMPLES = 10_000
SMALL = lo.Scenario.preset("three-slope", cells=30, users=20, pilots=10)
POPULATION = 6000
STUDIES = 300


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


def coverage() -> None:
    """How often the interval of a small study holds the 95%-likely SE of all drops."""
    schemes = ["mmse/mr/lsfd/full-power"]
    users = lo.sweep(SMALL, schemes, drops=POPULATION, table="users", workers=1, progress=False)
    truth = users["se"].quantile(0.05)
    rng = np.random.default_rng(0)
    for drops in (6, 20, 100):
        covered = 0
        for _ in range(STUDIES):
            study = users[users["drop"].isin(rng.choice(POPULATION, drops, replace=False))]
            row = lo.summarize(study, metric="se", quantile=0.05).iloc[0]
            covered += row["low"] <= truth <= row["high"]
        print(f"{drops} drops: {covered} of {STUDIES} intervals hold it")


if __name__ == "__main__":
    optimism()
    coverage()
