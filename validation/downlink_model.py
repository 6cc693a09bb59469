"""A downlink `Model` at the field's size: python validation/downlink_model.py NETWORK [PROBLEM ...]

It prints each problem's median time over five drops, the peak memory, and each drop's value. Set
OPENBLAS_NUM_THREADS=1 for one core. To time another commit, put its checkout on PYTHONPATH.
With --ipopt, IPOPT solves them through CVXPY's nonlinear interface, which needs cyipopt.
"""

import argparse
import resource
import time

import cvxpy as cp
import numpy as np

import lsfd_opt as lo

NETWORKS = {
    "book": lo.Scenario.preset("cell-free-book"),
    "book-all": lo.Scenario.preset("cell-free-book", serving="all"),
    "16-cells": lo.Scenario(cells=16, users_per_cell=5),
    "small": lo.Scenario.preset("cell-free-book", cells=10, users=6),
}
AMPLIFIER_EFFICIENCY = 0.4
CIRCUITS_MW = 200
IPOPT_SECONDS = 60


def efficiency(se, station_mw, network, fair):
    consumed_mw = cp.sum(station_mw) / AMPLIFIER_EFFICIENCY + CIRCUITS_MW * network.stations
    return 1000 * cp.sum(se) / consumed_mw, [se >= 0.5 * fair]


def delay(se, station_mw, network, fair):
    return -cp.sum(cp.inv_pos(se)), []


def floors(se, station_mw, network, fair):
    return cp.sum(se), [se >= 0.9 * fair]


def worst_five(se, station_mw, network, fair):
    return cp.sum_smallest(se, 5) + 0.05 * cp.sum(se), []


def fronthaul(se, station_mw, network, fair):
    rate = cp.Variable(se.size, nonneg=True)
    return cp.sum(cp.log(rate)), [rate <= se, network.serving @ rate <= 10.5 * fair]


PROBLEMS = {x.__name__: x for x in (efficiency, delay, floors, worst_five, fronthaul)}


def by_model(network, moments, problem, fair):
    model = lo.Model(lo.Downlink(moments))
    objective, constraints = problem(model.se, model.station_power_mw, network, fair.se.min())
    assert model.maximize(objective, constraints).converged
    return objective.value


def by_ipopt(network, moments, problem, fair):
    """From the max-min optimum, for real mean gains. NaN if it has not finished in time."""
    b, c, d = moments.to_arrays()
    bs, user = np.nonzero(d > 0)
    norm = np.sqrt(d[bs, user])[:, None]
    mean, variance = b[bs, user].real / norm, c[bs, user] / norm**2  # [link, user who hears]
    x = cp.Variable(len(bs), value=fair.weights[bs, user].real * norm[:, 0])
    sent, hears = np.nonzero(abs(b).sum(axis=0) * ~np.eye(moments.users, dtype=bool))
    users = np.arange(moments.users)[:, None]
    signal = (mean.T * (user == users)) @ x
    leaks = (mean.T[hears] * (user == sent[:, None])) @ x
    interference = variance.T @ cp.square(x) + (hears == users) @ cp.square(leaks) + 1
    se = moments.prelog / np.log(2) * cp.log(1 + cp.square(signal) / interference)
    station_mw = (bs == np.arange(network.stations)[:, None]) @ cp.square(x)
    objective, constraints = problem(se, station_mw, network, fair.se.min())
    limits = [station_mw <= network.station_power_mw]
    nonlinear = cp.Problem(cp.Maximize(objective), constraints + limits)
    try:
        nonlinear.solve(nlp=True, solver=cp.IPOPT, max_cpu_time=float(IPOPT_SECONDS), print_level=0)
    except cp.SolverError:
        return np.nan
    return nonlinear.value if nonlinear.status == cp.OPTIMAL else np.nan


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("network", choices=NETWORKS)
    parser.add_argument("problems", nargs="*", metavar="PROBLEM", default=list(PROBLEMS))
    parser.add_argument("--seeds", type=int, nargs="+", default=[1, 2, 3, 4, 5])
    parser.add_argument("--ipopt", action="store_true")
    arguments = parser.parse_args()
    solve = by_ipopt if arguments.ipopt else by_model

    for name in arguments.problems:
        seconds, values = [], []
        for seed in arguments.seeds:
            network = NETWORKS[arguments.network].drop(seed)
            moments = lo.closed_form(network)
            fair = lo.max_min_se(lo.Downlink(moments))
            start = time.process_time()
            values.append(solve(network, moments, PROBLEMS[name], fair))
            seconds.append(time.process_time() - start)
        peak_gb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
        print(
            f"{name:11} median {np.median(seconds):.2f} s, at most {max(seconds):.2f} s,",
            f"{peak_gb:.2f} GB:",
            *(f"{value:.7f}" for value in values),
            flush=True,
        )


if __name__ == "__main__":
    main()
