"""Accuracy on many random paper drops: python validation/accuracy.py [--drops N]

The test suite makes the same comparisons on a few drops. Exits with 1 if a row misses its target.
"""

import argparse
import sys

import cvxpy as cp
import numpy as np
from joblib import Parallel, delayed

import lsfd_opt as lo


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


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--drops", type=int, default=200)
    drops = parser.parse_args().drops
    rows = Parallel(-1)(delayed(measure)(i, i < drops / 4) for i in range(drops))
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
    ]
    print("| Check | Drops | Measured | At most | Met |\n|---|---|---|---|---|")
    for name, key, value, target in table:
        met = "yes" if value <= target else "NO"
        print(f"| {name} | {len(got[key])} | {value:.2g} | {target:g} | {met} |")
    return int(any(value > target for _, _, value, target in table))


if __name__ == "__main__":
    sys.exit(main())
