"""What the benchmark times. Each function runs in a process of its own, and returns numbers."""

import json
import sys
import time
import tracemalloc

import numpy as np

import lsfd_opt as lo


def seconds(work, repeats=1):
    """The median time of `work()`."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return float(np.median(times))


def paper_moments(count, **fields):
    return [lo.closed_form(lo.Scenario(**fields).drop(0, index=i)) for i in range(count)]


def closed_form(antennas, method, repeats, correlation=0.5):
    """Seconds, and the peak of allocated bytes."""
    network = lo.Scenario(antennas=antennas, correlation=correlation).drop(0)
    paper_moments(1, antennas=8)
    elapsed = seconds(lambda: lo.closed_form(network, method=method), repeats)
    if method == "dense":
        return elapsed, None
    tracemalloc.start()
    lo.closed_form(network)
    return elapsed, tracemalloc.get_traced_memory()[1]


def twelve_schemes(drops, workers):
    """Seconds for a sweep of all the paper's schemes, the workers' start included."""
    from lsfd_opt.paper.studies import TWELVE

    options = {"workers": workers, "progress": False}
    lo.sweep(lo.Scenario(), TWELVE[:1], drops=1, **options)
    return seconds(lambda: lo.sweep(lo.Scenario(), TWELVE, drops=drops, **options))


def ascent_and_wmmse(drops):
    """Total seconds of each, from full power until within 1e-6 of its own limit."""
    totals = np.zeros(2)
    for moments in paper_moments(drops):
        methods = (
            lambda n, m=moments: lo.max_sum_se(m, search=False, iterations=n, tol=0),
            lambda n, m=moments: lo.wmmse(m, iterations=n, tol=0),
        )
        for i, (method, limit) in enumerate(zip(methods, (300, 5000), strict=True)):
            history = method(limit).history
            needed = int(np.argmax(history >= history[-1] - 1e-6))
            totals[i] += seconds(lambda method=method, needed=needed: method(needed), 3)
    return totals.tolist()


def model_max_min(cells, users_per_cell, drops):
    """Median seconds of `Model`, compilation included, and of the same steps rebuilt each time."""
    import cvxpy as cp

    from lsfd_opt.models.solving import solve
    from lsfd_opt.models.terms import terms

    def compiled(moments):
        model = lo.Model(moments)
        return model.maximize(cp.min(model.se))

    def rebuilt(moments, steps):
        power = moments.max_power_mw
        for _ in range(steps):
            now = lo.evaluate(moments, power)
            _, leak, noise = terms(moments, now.weights)
            level, x = leak @ power + noise, cp.Variable(moments.users)
            z = cp.log(x) - (leak * power / level[:, None]) @ x - noise / level + 1
            slope = moments.prelog / np.log(2) * now.sinr / (1 + now.sinr)
            objective = cp.Maximize(cp.min(now.se + cp.multiply(slope, z)))
            limits = [cp.multiply(power / moments.max_power_mw, x) <= 1]
            solve(cp.Problem(objective, limits), "a step", "CLARABEL", 1e-9)
            power = np.minimum(power * x.value, moments.max_power_mw)

    times = []
    for moments in paper_moments(drops, cells=cells, users_per_cell=users_per_cell):
        steps = compiled(moments).iterations
        works = (lambda m=moments: compiled(m), lambda m=moments, n=steps: rebuilt(m, n))
        times.append([seconds(work) for work in works])
    return np.median(times, axis=0).tolist()


def scenario_to_solution(optimiser, fields, samples=0):
    """Seconds from the scenario to the optimiser's result."""

    def work(scenario):
        network = scenario.drop(0)
        moments = lo.monte_carlo(network, samples=samples) if samples else lo.closed_form(network)
        getattr(lo, optimiser)(moments)

    work(lo.Scenario(cells=1, users_per_cell=1, antennas=2))
    return seconds(lambda: work(lo.Scenario(**fields)))


if __name__ == "__main__":
    print(json.dumps(globals()[sys.argv[1]](*json.loads(sys.argv[2]))))
