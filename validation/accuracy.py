"""Accuracy on many random drops: python validation/accuracy.py [--drops N]

The test suite makes the same comparisons on a few drops. Exits with 1 if a row is past its limit.
"""

import argparse
import sys

import cvxpy as cp
import numpy as np
from joblib import Parallel, delayed

import lsfd_opt as lo
from lsfd_opt import progress


def iterations_to_settle(solution):
    """The first iteration within 1e-6 of where the run ends."""
    return int(np.argmax(solution.history >= solution.history[-1] - 1e-6))


def model_error(moments):
    model = lo.Model(moments)
    return abs(model.maximize(cp.min(model.se)).se.min() - lo.max_min_se(moments).se.min())


def measure(index, thorough):
    network = lo.Scenario().drop(0, index=index)
    moments = lo.closed_form(network)
    fair, model = lo.max_min_se(moments).se.min(), lo.Model(moments)
    large = lo.closed_form(lo.Scenario(cells=16, users_per_cell=10).drop(0, index=index))
    row = {"model": model_error(moments), "large": model_error(large)}
    row["floor"] = (
        0.99 * fair - model.maximize(cp.sum(model.se), [model.se >= 0.99 * fair]).se.min()
    )
    try:
        model.maximize(cp.sum(model.se), [model.se >= 1.01 * fair])
        row["proven"] = False
    except lo.InfeasibleError as error:
        row["proven"] = error.proven
    start = 200 * np.random.default_rng(index).random(network.users) ** 2
    runs = [lo.wmmse(moments, start_mw=each, tol=0) for each in (None, start)]
    row["beats"] = lo.max_sum_se(moments).sum_se >= max(run.sum_se for run in runs) - 1e-6
    row["ascent"] = iterations_to_settle(lo.max_sum_se(moments, search=False))
    row["wmmse"] = iterations_to_settle(runs[0])
    if thorough:
        report = lo.cross_check(moments, network=network)
        errors = {check.name: check.error for check in report.checks}
        row["passed"] = report.passed
        row["blocks"] = max(e for name, e in errors.items() if name.startswith("update"))
        row["runs"] = max(e for name, e in errors.items() if name.startswith("20 "))
    return row


def measure_downlink(index, thorough):
    """Each bracket as drawn, and with an idle station, an unreachable user, and unequal limits."""
    rng, row = np.random.default_rng(index), {}
    scenarios = {"paper": lo.Scenario()} | (
        {"book": lo.Scenario.preset("cell-free-book")} if thorough else {}
    )
    for name, scenario in scenarios.items():
        network = scenario.drop(0, index=index)
        moments = lo.closed_form(network)
        b, c, d = (x[moments.output] for x in (moments.mean_gain, moments.variance, moments.noise))
        d = d * (moments.output >= 0)
        idle, unheard = np.arange(network.stations)[:, None] != 0, np.arange(network.users) != 0
        spread = 1e-6 ** rng.permutation(np.linspace(0, 1, network.stations))
        cases = [
            (b, d, 1),
            (b, d * idle, 1),
            (b * unheard, d, 1),
            (b, d, spread),
            (b * unheard, d * idle, spread),
        ]
        widths = []
        for mean, noise, share in cases:
            own = lo.Moments.from_arrays(mean, c, noise, prelog=moments.prelog)
            downlink = lo.Downlink(own, station_power_mw=share * network.station_power_mw)
            # A user whom nobody reaches makes the optimum 0, so the bracket is that of the others.
            low, high = lo.max_min_se(
                downlink, priority=np.einsum("bnn,bn->n", abs(mean), noise) > 0
            ).bracket
            widths.append(high / low - 1 if lo.max_min_se(downlink).converged else np.inf)
        row[name] = max(widths)
    if thorough:
        downlink = lo.Downlink(lo.closed_form(lo.Scenario().drop(0, index=index)))
        row["downlink model"] = model_error(downlink)
    return row


def measure_sum_se(index):
    row = {}
    for cells, per_cell, antennas in ((16, 2, 16), (9, 3, 12)):
        moments = lo.closed_form(
            lo.Scenario(cells=cells, users_per_cell=per_cell, antennas=antennas).drop(index)
        )
        many = lo.max_sum_se(moments, search=False, random_starts=100, seed=index)
        row[cells] = lo.max_sum_se(moments).sum_se < many.sum_se * (1 - 1e-6)
    moments = lo.closed_form(lo.Scenario(users_per_cell=2).drop(0, index=index))
    low, high = lo.max_sum_se(moments, gap=1e-4).bracket
    row["default"] = high > 1.001 * lo.max_sum_se(moments).sum_se
    start = 200 * np.random.default_rng(index).random(8) ** 2
    row["algorithm"] = 1 - lo.wmmse(moments, start_mw=start, tol=0).sum_se / low
    return row


def measure_all(index, thorough):
    with progress.hidden():
        return measure(index, thorough) | measure_downlink(index, thorough) | measure_sum_se(index)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--drops", type=int, default=200)
    drops = parser.parse_args().drops
    rows = Parallel(-1)(delayed(measure_all)(i, i < drops / 4) for i in range(drops))
    got = {name: [row[name] for row in rows if name in row] for name in rows[0]}
    ascent, wmmse = np.median(got["ascent"]), np.median(got["wmmse"])
    table = [
        ("`validate` fails (drops)", "passed", got["passed"].count(False), 0),
        ("Worst WMMSE block against Clarabel", "blocks", max(got["blocks"]), 1e-5),
        ("Worst 20-iteration run, sum SE", "runs", max(got["runs"]), 1e-5),
        ("`Model` against `max_min_se`, 20 users", "model", max(got["model"]), 1e-5),
        ("`Model` against `max_min_se`, 160 users", "large", max(got["large"]), 1e-5),
        ("SE floor at 99% of max-min, worst shortfall", "floor", max(0, *got["floor"]), 1e-6),
        ("Floor at 101% not proven infeasible (drops)", "proven", got["proven"].count(False), 0),
        (
            "`max_sum_se` below 500 WMMSE iterations (share)",
            "beats",
            1 - np.mean(got["beats"]),
            0.01,
        ),
        (f"Median iterations: ascent {ascent:g} / WMMSE {wmmse:g}", "wmmse", ascent / wmmse, 0.1),
        (
            "`max_sum_se` below 100 random starts, 16 cells of 2, M = 16 (share)",
            16,
            np.mean(got[16]),
            0.01,
        ),
        ("The same, 9 cells of 3, M = 12 (share)", 9, np.mean(got[9]), 0.01),
        (
            "8 users: `max_sum_se` not proven within 0.1% (share)",
            "default",
            np.mean(got["default"]),
            1,
        ),
        (
            "8 users: Algorithm 1 over 0.1% short (share)",
            "algorithm",
            np.mean(np.array(got["algorithm"]) > 1e-3),
            1,
        ),
        ("8 users: Algorithm 1's mean shortfall", "algorithm", np.mean(got["algorithm"]), 1),
        ("8 users: Algorithm 1's worst shortfall", "algorithm", max(got["algorithm"]), 1),
        ("Downlink max-min, widest bracket", "paper", max(got["paper"]), 1.001e-6),
        ("The same on the book preset", "book", max(got["book"]), 1.001e-6),
        (
            "Downlink `Model` against `max_min_se`",
            "downlink model",
            max(got["downlink model"]),
            1e-5,
        ),
    ]
    print("| Check | Drops | Measured |\n|---|---|---|")
    for name, key, value, limit in table:
        print(
            f"| {name} | {len(got[key])} | {value:.2g}{f', PAST {limit:g}' * bool(value > limit)} |"
        )
    return int(any(value > limit for _, _, value, limit in table))


if __name__ == "__main__":
    sys.exit(main())
