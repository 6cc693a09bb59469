"""Model on objectives from the literature: python validation/gallery.py [DROPS] [NAME ...]

Each runs on DROPS (50) cellular and as many cell-free drops, in bit/s/Hz and mW and again in bit/s
and W. Every other drop is weak: 32 antennas with 1 km between stations, or a 2 km cell-free area.
SLSQP then starts from each answer, on the same problem written in NumPy.
"""

import sys
import warnings
from types import SimpleNamespace

import cvxpy as cp
import joblib
import numpy as np
from gallery_problems import PROBLEMS, Context
from scipy import optimize

import lsfd_opt as lo

UNITS = {"natural": (1.0, 1.0), "SI": (20e6, 1e-3)}
FREE = {"layout": "cell-free", "cells": 32, "antennas": 4, "users": 16, "pilots": 5}
SCENARIOS = {
    "cellular": (lo.Scenario(), lo.Scenario(antennas=32, station_spacing_m=1000)),
    "cell-free": (lo.Scenario(**FREE), lo.Scenario(**FREE, side_m=2000)),
}
NUMPY = SimpleNamespace(sum=np.sum, log=np.log, power=np.power, multiply=np.multiply, exp=np.exp)
NUMPY.geo_mean = lambda x: np.exp(np.log(x).mean())


def solve(problem, context):
    """The Solution, and the values of the problem's own variables."""
    model, variables = lo.Model(context.moments), []

    def variable(*shape):
        variables.append(cp.Variable(shape))
        return variables[-1]

    rate, power = context.hz * model.se, context.per_mw * model.power_mw
    if problem.direct:
        solution = model.maximize(problem.direct(rate, context))
        return solution, problem.own(context.hz * solution.se, context)
    objective, pairs = problem.write(cp, rate, power, variable, context)
    solution = model.maximize(objective, [high >= low for high, low in pairs])
    return solution, [x.value for x in variables]


def judge(problem, context, solution, own):
    """The worst relative violation, and what SLSQP gains within a factor 2 of each power."""
    limit, sinr = context.moments.max_power_mw, solution.sinr
    # A user who is off may rise to an SINR of 0.01.
    wake = solution.power_mw * 0.01 * min(sinr.max(), 1) / np.maximum(sinr, 1e-300)
    top = np.minimum(2 * solution.power_mw + wake, limit)
    flat = np.concatenate([np.zeros(0), *map(np.ravel, own)])
    unit = np.maximum(abs(flat), 1e-3 * abs(flat).max(initial=0))
    start = np.r_[solution.power_mw / top, flat / unit]

    def terms(x):
        rest = iter(x[len(top) :] * unit)
        power = np.clip(x[: len(top)], 0, 1) * top
        rate = context.hz * lo.evaluate(context.moments, power).se

        def variable(*shape):
            return np.array([next(rest) for _ in range(np.prod(shape, dtype=int))]).reshape(shape)

        objective, pairs = problem.write(NUMPY, rate, context.per_mw * power, variable, context)
        sides = [np.broadcast_arrays(*map(np.ravel, pair)) for pair in pairs] or [
            (np.ones(1), np.zeros(1))
        ]
        return objective, *np.concatenate(sides, axis=1)

    first, high, low = terms(start)
    size = np.maximum(
        np.maximum(abs(high), abs(low)), np.where(low == 0, unit.max(initial=1e-300), 0)
    )
    scale, seen = len(top) if problem.logarithmic else abs(first), {}

    def scaled(x):
        if x.tobytes() not in seen:
            objective, high, low = terms(x)
            seen[x.tobytes()] = (objective - first) / scale, (high - low) / size
        return seen[x.tobytes()]

    bounds = [(x / 2, 1) for x in start[: len(top)]] + [(None, None)] * len(flat)
    rows = {"type": "ineq", "fun": lambda x: scaled(x)[1]}
    options = {"maxiter": 30, "ftol": 1e-10}
    with warnings.catch_warnings(action="ignore"):
        optimize.minimize(
            lambda x: -scaled(x)[0],
            start,
            method="SLSQP",
            bounds=bounds,
            constraints=rows,
            options=options,
        )
    violation = max(0, -scaled(start)[1].min())
    return violation, max(gain for gain, slack in seen.values() if slack.min() >= -violation - 1e-8)


def run(kind, index, names):
    network = SCENARIOS[kind][index % 2].drop(0, index=index)
    rows = []
    for name in names:
        for units, factors in UNITS.items():
            context = Context(network, *factors)
            try:
                with warnings.catch_warnings(action="error", category=lo.ConvergenceWarning):
                    solution, own = solve(PROBLEMS[name], context)
                rows.append(
                    (name, 0, *judge(PROBLEMS[name], context, solution, own), solution.iterations)
                )
            except (lo.LsfdError, lo.ConvergenceWarning) as error:
                rows.append((name, 1, 0, 0, 0))
                print(f"{name}, {kind} drop {index}, {units}: {error}", file=sys.stderr)
            if rows[-1][2] > 1e-6 or rows[-1][3] > 1e-5:
                print(f"{kind} drop {index}, {units}: {rows[-1]}", file=sys.stderr)
    return rows


def main():
    drops, names = int(sys.argv[1]) if sys.argv[1:] else 50, sys.argv[2:] or list(PROBLEMS)
    jobs = (joblib.delayed(run)(kind, i, names) for i in range(drops) for kind in SCENARIOS)
    rows = [row for part in joblib.Parallel(-1)(jobs) for row in part]
    print("| Objective | Failures | Worst violation | Most that SLSQP gains | Median steps |")
    print("|---|---|---|---|---|")
    for name in names:
        failed, violation, gain, steps = np.array([row[1:] for row in rows if row[0] == name]).T
        worst = f"{violation.max():.0e} | {gain.max():.0e} | {np.median(steps):.0f}"
        print(f"| {name} | {failed.sum():.0f} of {len(failed)} | {worst} |")
    return int(any(row[1] or row[2] > 1e-6 or row[3] > 1e-5 for row in rows))


if __name__ == "__main__":
    sys.exit(main())
