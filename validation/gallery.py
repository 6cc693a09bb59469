"""Model on objectives from the literature: python validation/gallery.py [DROPS] [NAME ...]

Each runs on DROPS (50) cellular and as many cell-free drops, in bit/s/Hz and mW and again in bit/s
and W. Every other drop is weak: 32 antennas with 1 km between stations, or a 2 km cell-free area.
SLSQP then starts from each answer, on the same problem written in NumPy. Any error or
warning counts as a failure. With a concave cost on own variables, SLSQP starts from full power too.
"""

import sys
import warnings
from typing import NamedTuple

import cvxpy as cp
import joblib
import numpy as np
import pandas as pd
from gallery_judge import from_full_power, judge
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


class Solve(NamedTuple):
    """`behind` is whether the answer is over 1% below what SLSQP reaches from full power."""

    name: str
    failed: bool = False
    violation: float = 0
    gain: float = 0
    steps: int = 0
    behind: bool = False

    @property
    def is_bad(self):
        return self.failed or self.violation > 1e-6 or self.gain > 1e-5


def solve(problem, context):
    """Each model's Solution, and the values of the problem's own variables."""
    models, variables = [lo.Model(system) for system in context.systems], []

    def variable(*shape):
        variables.append(cp.Variable(shape))
        return variables[-1]

    rates = [context.hz * model.se for model in models]
    powers = [
        context.per_mw * (model.link_power_mw if direction == "downlink" else model.power_mw)
        for model, direction in zip(models, problem.directions, strict=True)
    ]
    joint = lo.JointModel(*models)
    if problem.direct:
        solutions = joint.maximize(problem.direct(rates[0], powers[0], context))
        return solutions, problem.own(rates[0].value, powers[0].value, context)
    objective, pairs = problem.of(cp, rates, powers, variable, context)
    start_mw = problem.start_mw(context) if problem.start_mw else None
    solutions = joint.maximize(objective, [high >= low for high, low in pairs], start_mw=start_mw)
    return solutions, [x.value for x in variables]


def run(kind, index, names):
    rows = []
    for name in names:
        problem = PROBLEMS[name]
        fields = FIELDS[kind][index % 2] | (FEWER[kind] if "downlink" in problem.directions else {})
        network = lo.Scenario(**fields).drop(0, index=index)
        rival = -np.inf
        if problem.at_full_power:
            rival = from_full_power(problem, Context(network, 1.0, 1.0, problem.directions))
        for units, factors in UNITS.items():
            context = Context(network, *factors, problem.directions)
            try:
                with warnings.catch_warnings(action="error", category=lo.LsfdWarning):
                    solutions, own = solve(problem, context)
                violation, gain = judge(problem, context, solutions, own)
                solution = solutions[0]
                behind = solution.history[-1] < rival - 0.01 * abs(rival)
                rows.append(Solve(name, False, violation, gain, solution.iterations, behind))
            except (lo.LsfdError, lo.LsfdWarning) as error:
                rows.append(Solve(name, failed=True))
                print(f"{name}, {kind} drop {index}, {units}: {error}", file=sys.stderr)
            if rows[-1].is_bad or rows[-1].behind:
                print(f"{kind} drop {index}, {units}: {rows[-1]}", file=sys.stderr)
    return rows


def main():
    drops, names = int(sys.argv[1]) if sys.argv[1:] else 50, sys.argv[2:] or list(PROBLEMS)
    jobs = (joblib.delayed(run)(kind, i, names) for i in range(drops) for kind in FIELDS)
    rows = [row for part in joblib.Parallel(-1)(jobs) for row in part]
    table = pd.DataFrame(rows).groupby("name", sort=False)
    print("| Objective | Failures | Worst violation | Most that SLSQP gains | Median steps |")
    print("|---|---|---|---|---|")
    for name, x in table:
        worst = f"{x.violation.max():.0e} | {x.gain.max():.0e} | {x.steps.median():.0f}"
        print(f"| {name} | {x.failed.sum()} of {len(x)} | {worst} |")
    for name, x in table:
        if PROBLEMS[name].at_full_power:
            print(f"{name}: {x.behind.sum()} of {len(x)} over 1% below SLSQP from full power")
    return int(any(row.is_bad for row in rows) or table.behind.mean().max() > 0.05)


if __name__ == "__main__":
    sys.exit(main())
