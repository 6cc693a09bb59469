"""What the benchmark times. Each function runs in a process of its own, and returns numbers."""

import itertools
import json
import sys
import tempfile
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
    """Median seconds of `Model`, from its construction, and of the built-in optimiser."""
    import cvxpy as cp

    def modelled(moments):
        model = lo.Model(moments)
        return model.maximize(cp.min(model.se))

    modelled(paper_moments(1)[0])
    times = [
        [seconds(lambda f=f, m=moments: f(m)) for f in (modelled, lo.max_min_se)]
        for moments in paper_moments(drops, cells=cells, users_per_cell=users_per_cell)
    ]
    return np.median(times, axis=0).tolist()


def model_step(cells, users_per_cell):
    import cvxpy as cp

    moments = paper_moments(1, cells=cells, users_per_cell=users_per_cell)[0]
    model = lo.Model(moments, iterations=2, tol=0)
    return seconds(lambda: model.maximize(cp.min(model.se))) / 2


def book(index=0, **fields):
    return lo.Scenario.preset("cell-free-book", **fields).drop(0, index=index)


def book_simulation(combiner, samples):
    lo.monte_carlo(network := book(), combiner=combiner, samples=10)
    return seconds(lambda: lo.monte_carlo(network, combiner=combiner, samples=samples))


def textbook_drop():
    """Seconds for one drop of the textbook's uplink figure, at 100 antennas."""
    network = lo.Scenario.preset("massive-mimo-book").drop(0)
    schemes = [f"mmse/{x}/single-layer/full-power" for x in ("mr", "rzf", "l-mmse")]
    options = {"samples": 100, "bound": "instantaneous", "workers": 1, "progress": False}
    lo.sweep(lo.Scenario(antennas=2), schemes, drops=1, **options)
    return seconds(lambda: lo.sweep([network], schemes, **options), 3)


def downlink(optimiser, cells, users, drops):
    """Median seconds, from the moments."""
    systems = [lo.Downlink(lo.closed_form(book(i, cells=cells, users=users))) for i in range(drops)]
    return float(np.median([seconds(lambda x=x: getattr(lo, optimiser)(x)) for x in systems]))


def downlink_and_bisection():
    """Seconds of both to a relative 1e-6, and their difference."""
    from lsfd_opt.models.reference.downlink import max_min_bisection

    system = lo.Downlink(moments := lo.closed_form(book()))
    fair, start = lo.max_min_se(system).se.min(), time.perf_counter()
    on, bracket = np.ones(moments.users, bool), (0.5 * fair, 1.6 * fair)
    theirs = max_min_bisection(system, moments.output >= 0, on, bracket, 1e-6, "CLARABEL")
    elapsed = time.perf_counter() - start
    return seconds(lambda: lo.max_min_se(system), 5), elapsed, abs(theirs / fair - 1)


def nonnegative(drops):
    """Median seconds of max-min without and with signs."""
    scenario = lo.Scenario.preset("three-slope")
    systems = [lo.Downlink(lo.closed_form(scenario.drop(0, index=i))) for i in range(drops)]
    return [
        np.median([seconds(lambda x=x, d=d: lo.max_min_se(x, decoding=d), 3) for x in systems])
        for d in ("nonnegative", "lsfd")
    ]


def nonnegative_and_bisection(stations, users):
    """Seconds of both to a relative 1e-6, and their difference."""
    from lsfd_opt.models.reference.downlink import max_min_bisection

    scenario = lo.Scenario.preset("three-slope", cells=stations, users=users, pilots=users // 2)
    system = lo.Downlink(lo.closed_form(scenario.drop(0)))
    fair, start = lo.max_min_se(system, decoding="nonnegative").se.min(), time.perf_counter()
    mask, on = np.ones((stations, users), bool), np.ones(users, bool)
    bracket = (0.5 * fair, 1.6 * fair)
    theirs = max_min_bisection(system, mask, on, bracket, 1e-6, "CLARABEL", phase=np.ones(users))
    elapsed = time.perf_counter() - start
    ours = seconds(lambda: lo.max_min_se(system, decoding="nonnegative"), 5)
    return ours, elapsed, abs(theirs / fair - 1)


def pilots(objective, drops):
    """The mean objective before and after, and the mean seconds."""
    start = time.perf_counter()
    runs = [
        lo.optimize_pilots(lo.Scenario().drop(seed), objective=objective)[1]
        for seed in range(drops)
    ]
    before, after = np.mean([run.history[[0, -1]] for run in runs], axis=0)
    return before, after, (time.perf_counter() - start) / drops


def book_pilots():
    """The max-min SE before and after, and the seconds."""
    start = time.perf_counter()
    history = lo.optimize_pilots(book())[1].history
    return history[0], history[-1], time.perf_counter() - start


def small_assignments(drops):
    """How far each drop's max-min assignment is short of exhaustive search."""
    scenario = lo.Scenario.preset("cell-free-book", cells=9, users=6, pilots=2, serving="all")
    shortfalls = []
    for seed in range(drops):
        network = scenario.drop(seed)
        every = (network.replace(pilot=[0, *x]) for x in itertools.product((0, 1), repeat=5))
        best = max(lo.max_min_se(lo.closed_form(x)).se.min() for x in every)
        shortfalls.append(1 - lo.optimize_pilots(network, power=False)[1].se.min() / best)
    return shortfalls


def clusters(drops):
    """The mean share of the full-power sum SE kept by chosen and strongest links; seconds."""
    rows = []
    for seed in range(drops):
        moments = lo.closed_form(network := lo.Scenario(cells=16, antennas=100).drop(seed))
        masks = lo.choose_clusters(moments, links=160), network.strongest(2)
        rows.append(
            [lo.evaluate(moments, decoding=x).sum_se / lo.evaluate(moments).sum_se for x in masks]
        )
    return *np.mean(rows, axis=0), seconds(lambda: lo.choose_clusters(moments, links=160))


def algorithm_1(moments, seed):
    """Its sum SE, run as in the paper: 500 iterations from random powers."""
    random_mw = 200 * np.random.default_rng(seed).random(moments.users) ** 2
    return lo.wmmse(moments, start_mw=random_mw, iterations=500, tol=0).sum_se


def proofs(users_per_cell, gap, drops):
    """For each drop: the seconds, the gap that was reached, and how far below the proven bound the
    default `max_sum_se` and Algorithm 1 are.
    """
    rows = []
    for seed in range(drops):
        moments = lo.closed_form(lo.Scenario(users_per_cell=users_per_cell).drop(seed))
        start = time.perf_counter()
        low, high = lo.max_sum_se(moments, gap=gap, time_limit_s=60).bracket
        elapsed = time.perf_counter() - start
        algorithm = algorithm_1(moments, seed)
        default = lo.max_sum_se(moments).sum_se
        rows.append((elapsed, high / low - 1, 1 - default / high, 1 - algorithm / high))
    return np.transpose(rows).tolist()


def algorithm_shortfalls(drops):
    """How far Algorithm 1 is below the default `max_sum_se` on each of the paper's drops."""
    every = (lo.closed_form(lo.Scenario().drop(seed)) for seed in range(drops))
    return [1 - algorithm_1(x, seed) / lo.max_sum_se(x).sum_se for seed, x in enumerate(every)]


def labels(drops):
    """Seconds for a dataset; for single solves, scaled from every 100th; and their difference."""
    scenario = lo.Scenario(
        layout="cell-free", cells=30, antennas=1, users=10, pilots=5, serving="all"
    )
    with tempfile.TemporaryDirectory() as folder:
        options = {
            "drops": drops,
            "dataset": f"{folder}/labels.npz",
            "workers": 2,
            "progress": False,
        }
        elapsed = seconds(lambda: lo.sweep(scenario, ["mmse/mr/lsfd/max-min"], **options))
        with np.load(options["dataset"]) as data:
            stored = np.stack([data[name][::100, 0] for name in ("se", "power_mw")], axis=1)
    start = time.perf_counter()
    singles = [
        lo.max_min_se(lo.closed_form(scenario.drop(0, index=i))) for i in range(0, drops, 100)
    ]
    error = abs(stored / [(x.se, x.power_mw) for x in singles] - 1).max()
    return elapsed, 100 * (time.perf_counter() - start), error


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
