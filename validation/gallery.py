"""Model on objectives from the literature: python validation/gallery.py [DROPS] [NAME ...]

Each runs on DROPS (50) cellular and as many cell-free drops, in bit/s/Hz and mW and again in bit/s
and W. Every other drop is weak: 32 antennas with 1 km between stations, or a 2 km cell-free area.
SLSQP then starts from each answer, on the same problem written in NumPy. Any error or
warning counts as a failure.
"""

import sys
import warnings

import cvxpy as cp
import joblib
import numpy as np
from gallery_judge import judge
from gallery_problems import PROBLEMS, Context

import lsfd_opt as lo

UNITS = {"natural": (1.0, 1.0), "SI": (20e6, 1e-3)}
FREE = {"layout": "cell-free", "cells": 32, "antennas": 4, "users": 16, "pilots": 5}
FIELDS = {
    "cellular": ({}, {"antennas": 32, "station_spacing_m": 1000}),
    "cell-free": (FREE, FREE | {"side_m": 2000}),
}
# SLSQP has a variable for each link, so the downlink's networks have 12 and 8 users.
FEWER = {"cellular": {"users_per_cell": 3}, "cell-free": {"cells": 12, "users": 8, "pilots": 3}}


def solve(problem, context):
    """The Solution, and the values of the problem's own variables."""
    model, variables = lo.Model(context.system), []

    def variable(*shape):
        variables.append(cp.Variable(shape))
        return variables[-1]

    rate = context.hz * model.se
    power = context.per_mw * (model.link_power_mw if problem.downlink else model.power_mw)
    if problem.direct:
        solution = model.maximize(problem.direct(rate, power, context))
        return solution, problem.own(rate.value, power.value, context)
    objective, pairs = problem.write(cp, rate, power, variable, context)
    solution = model.maximize(objective, [high >= low for high, low in pairs])
    return solution, [x.value for x in variables]


def run(kind, index, names):
    rows = []
    for name in names:
        downlink = PROBLEMS[name].downlink
        fields = FIELDS[kind][index % 2] | (FEWER[kind] if downlink else {})
        network = lo.Scenario(**fields).drop(0, index=index)
        for units, factors in UNITS.items():
            context = Context(network, *factors, downlink=downlink)
            try:
                with warnings.catch_warnings(action="error", category=lo.LsfdWarning):
                    solution, own = solve(PROBLEMS[name], context)
                rows.append(
                    (name, 0, *judge(PROBLEMS[name], context, solution, own), solution.iterations)
                )
            except (lo.LsfdError, lo.LsfdWarning) as error:
                rows.append((name, 1, 0, 0, 0))
                print(f"{name}, {kind} drop {index}, {units}: {error}", file=sys.stderr)
            if rows[-1][2] > 1e-6 or rows[-1][3] > 1e-5:
                print(f"{kind} drop {index}, {units}: {rows[-1]}", file=sys.stderr)
    return rows


def main():
    drops, names = int(sys.argv[1]) if sys.argv[1:] else 50, sys.argv[2:] or list(PROBLEMS)
    jobs = (joblib.delayed(run)(kind, i, names) for i in range(drops) for kind in FIELDS)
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
