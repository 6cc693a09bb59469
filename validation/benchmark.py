"""Speed and memory, each beside its baseline: python validation/benchmark.py [PART ...]

The parts are moments, solvers, model, downlink, design, proof, sweeps, paper, start and growth.
All of them take about half an hour. Run it on an idle Linux or macOS machine.
"""

import argparse
import contextlib
import json
import os
import platform
import statistics
import subprocess
import sys
import tempfile
import time
from importlib.metadata import version
from pathlib import Path

import psutil

ONE_CORE = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"), "1")


def process(*arguments, one_core=False):
    """Run Python. Return its output, the seconds, and the peak GB of its largest process."""
    environment = os.environ | (ONE_CORE if one_core else {})
    with tempfile.TemporaryFile("w+") as output, tempfile.TemporaryFile("w+") as errors:
        start, peak = time.perf_counter(), 0
        child = subprocess.Popen(
            [sys.executable, *arguments], env=environment, stdout=output, stderr=errors
        )
        while not (ended := os.wait4(child.pid, os.WNOHANG))[0]:
            # Workers are not reaped in time to count in wait4's figure, so sample them.
            with contextlib.suppress(psutil.Error):
                workers = psutil.Process(child.pid).children(recursive=True)
                peak = max([peak, *(worker.memory_info().rss for worker in workers)])
            time.sleep(min(0.2, (time.perf_counter() - start) / 50))
        elapsed, child.returncode = time.perf_counter() - start, ended[1]
        output.seek(0), errors.seek(0)
        if child.returncode:
            sys.exit(errors.read())
        own = ended[2].ru_maxrss * (1 if sys.platform == "darwin" else 1024)
        return output.read(), elapsed, max(peak, own) / 1e9


def workload(name, *arguments, one_core=True):
    script = Path(__file__).with_name("workloads.py")
    output, _, peak = process(script, name, json.dumps(arguments), one_core=one_core)
    return json.loads(output), peak


def duration(seconds):
    return (
        f"{1e3 * seconds:.2g} ms".replace("1e+02", "100")
        if seconds < 0.1
        else f"{seconds:.{2 + (seconds >= 10) + (seconds >= 1000)}g} s"
    )


def against(ours, name, theirs):
    return f"{name}: {duration(theirs)} ({theirs / ours:.0f}x)"


def moments():
    for antennas, repeats in ((200, 9), (1000, 1)):
        dense = workload("closed_form", antennas, "dense", repeats)[0][0]
        fast = workload("closed_form", antennas, "auto", 9)[0][0]
        yield (
            f"MMSE closed form, M = {antennas}",
            duration(fast),
            against(fast, "dense algebra", dense),
        )
    for correlation in (0.5, 0.99):
        seconds, size = workload("closed_form", 4096, "auto", 3, correlation)[0]
        name = f"The same, M = 4096, correlation {correlation}"
        yield name, f"{duration(seconds)}, {size / 1e6:.0f} MB", ""
    for combiner in ("lp-mmse", "p-mmse"):
        for samples in (1000, 4000):
            seconds, peak = workload("book_simulation", combiner, samples)
            name = f"`{combiner}`, book preset, {samples} samples"
            yield name, f"{duration(seconds)}, {peak:.2f} GB", ""
    seconds, peak = workload("textbook_drop")
    name = "One drop of `massive-mimo-book`, three combiners"
    yield name, f"{duration(seconds)}, {peak:.2f} GB", ""


def solvers():
    ascent, wmmse = (total / 40 for total in workload("ascent_and_wmmse", 40)[0])
    yield "`max_sum_se` from one start", duration(ascent), against(ascent, "Algorithm 1", wmmse)
    large = {"cells": 100, "users_per_cell": 20, "antennas": 64}
    for optimiser in ("max_sum_se", "max_min_se"):
        seconds, peak = workload("scenario_to_solution", optimiser, large, one_core=False)
        yield (
            f"2000 users, M = 64, scenario to `{optimiser}`",
            f"{duration(seconds)}, {peak:.2f} GB",
            "",
        )
    cell_free = {"layout": "cell-free", "cells": 400, "antennas": 4, "users": 100}
    seconds, _ = workload("scenario_to_solution", "max_min_se", cell_free, one_core=False)
    yield "400 stations, 100 users, scenario to `max_min_se`", duration(seconds), ""


def model():
    for cells, per_cell, drops in ((4, 5, 15), (16, 10, 5)):
        modelled, built_in = workload("model_max_min", cells, per_cell, drops)[0]
        yield (
            f"`Model` max-min, {cells * per_cell} users",
            duration(modelled),
            f"`max_min_se`: {duration(built_in)}",
        )
    seconds, peak = workload("model_step", 64, 10)
    yield "One step of `Model`, 640 users", f"{duration(seconds)}, {peak:.2f} GB", ""


def downlink():
    (ours, bisection, error), _ = workload("downlink_and_bisection")
    baseline = against(ours, "bisection", bisection) + f", the same SE to {error:.0e}"
    yield "Downlink max-min, book preset", duration(ours), baseline
    (ours, signed), _ = workload("nonnegative", 5)
    name = "Non-negative max-min, `three-slope` preset"
    yield name, duration(ours), f"with signs: {duration(signed)}"
    (ours, bisection, error), _ = workload("nonnegative_and_bisection", 40, 16)
    baseline = against(ours, "bisection", bisection) + f", the same SE to {error:.0e}"
    yield "The same, with 40 stations and 16 users", duration(ours), baseline
    yield (
        "Downlink sum SE, book preset",
        duration(workload("downlink", "max_sum_se", 100, 40, 5)[0]),
        "",
    )
    for optimiser, name in (("max_min_se", "max-min"), ("max_sum_se", "sum SE")):
        seconds, peak = workload("downlink", optimiser, 400, 100, 3)
        yield f"Downlink {name}, 400 stations, 100 users", f"{duration(seconds)}, {peak:.2f} GB", ""


def design():
    for objective in ("max-min", "sum-se"):
        (before, after, seconds), _ = workload("pilots", objective, 10)
        yield (
            f"`optimize_pilots`, {objective}",
            f"{after:.3f} in {duration(seconds)}",
            f"as drawn: {before:.3f}",
        )
    (before, after, seconds), _ = workload("book_pilots")
    yield (
        "`optimize_pilots`, max-min, book preset",
        f"{after:.3f} in {duration(seconds)}",
        f"as drawn: {before:.3f}",
    )
    shortfalls, _ = workload("small_assignments", 30)
    within = f"within 0.1% on {sum(x <= 1e-3 for x in shortfalls)} of 30"
    yield (
        "Small cell-free assignments, against exhaustive search",
        f"{within}, at worst {max(shortfalls):.1%} short",
        "",
    )
    (chosen, strongest, seconds), _ = workload("clusters", 10)
    kept = f"{chosen:.1%} of the sum SE, in {duration(seconds)}"
    yield "`choose_clusters`, 160 of 1280 links", kept, f"the two strongest: {strongest:.1%}"


def proof():
    for per_cell, gap in ((2, 1e-3), (3, 1e-2), (5, 1e-2)):
        (seconds, gaps, *shortfalls), peak = workload("proofs", per_cell, gap, 11)
        closed = sum(x <= gap for x in gaps)
        measured = f"{duration(statistics.median(seconds))}, at most {duration(max(seconds))}"
        outcome = f"closed on {closed} of 11, {peak:.2f} GB"
        yield f"Proof within {gap:.1%}, {4 * per_cell} users", f"{measured}; {outcome}", ""
    default, algorithm = (f"{statistics.median(x):.1%}, at most {max(x):.1%}" for x in shortfalls)
    yield "`max_sum_se` below that bound, 20 users", default, f"Algorithm 1: {algorithm}"
    short, _ = workload("algorithm_shortfalls", 100)
    spread = f"{statistics.mean(short):.2%} on average, at most {max(short):.1%}"
    name = "Algorithm 1 below `max_sum_se`, 100 drops of 20 users"
    yield name, f"over 0.1% on {sum(x > 1e-3 for x in short)}; {spread}", ""
    (_, gaps, _, _), peak = workload("proofs", 10, 1e-2, 2)
    yield "Gap after a minute, 40 users", f"{min(gaps):.1%} and {max(gaps):.1%}, {peak:.2f} GB", ""


def sweeps():
    one, two = (workload("twelve_schemes", 3000, workers)[0] for workers in (1, 2))
    yield "A paper drop in a sweep, 12 schemes", duration(one / 3000), ""
    yield (
        "3000 such drops on two workers",
        duration(two),
        f"one worker: {duration(one)} ({one / two:.2f}x)",
    )
    (seconds, single, error), peak = workload("labels", 100_000)
    baseline = f"one by one on one core: {duration(single)}, the same to {error:.0e}"
    name = "100,000 networks solved for max-min fairness, on two workers"
    yield name, f"{duration(seconds)}, {peak:.2f} GB", baseline


def start():
    commands = {
        "`import lsfd_opt`": ("-c", "import lsfd_opt"),
        "`--help`": ("-m", "lsfd_opt", "--help"),
    }
    table = Path(__file__).parent / "reference" / "paper-c05.csv"
    commands["`solve paper-c05.csv`"] = ("-m", "lsfd_opt", "solve", table)
    for name, command in commands.items():
        yield name, duration(statistics.median(process(*command)[1] for _ in range(5))), ""


def growth():
    def solve(fields, samples=0):
        return workload("scenario_to_solution", "max_sum_se", fields, samples)

    usual = solve({})
    pairs = {
        "Antennas, 200 to 2000": (usual, solve({"antennas": 2000})),
        "Users per cell, 5 to 50": (usual, solve({"users_per_cell": 50})),
        "Cells, 4 to 40": (usual, solve({"cells": 40, "rows": 5})),
        "RZF samples, 1000 to 10000": (solve({}, 1000), solve({}, 10000)),
        "Drops in a sweep, 600 to 6000": [workload("twelve_schemes", n, 1) for n in (600, 6000)],
    }
    for name, ((before, low), (after, high)) in pairs.items():
        yield (
            name,
            f"{duration(after)}, {high:.2f} GB",
            f"the usual size: {duration(before)}, {low:.2f} GB",
        )


def paper():
    for figures in ([f"fig{n}" for n in range(3, 10)], ["fig10"]):
        with tempfile.TemporaryDirectory() as out:
            _, seconds, peak = process("-m", "lsfd_opt", "reproduce", *figures, "--out", out)
        name = f"`reproduce` {' to '.join(dict.fromkeys((figures[0], figures[-1])))}"
        yield name, f"{duration(seconds)}, {peak:.2f} GB", ""


def hardware():
    name = platform.processor()
    with contextlib.suppress(OSError, StopIteration):
        lines = Path("/proc/cpuinfo").read_text().splitlines()
        name = next(line for line in lines if line.startswith("model name")).split(": ")[1]
    packages = ", ".join(f"{p} {version(p)}" for p in ("numpy", "scipy", "cvxpy", "clarabel"))
    memory = psutil.virtual_memory().total / 2**30
    machine = f"{name}, {os.cpu_count()} cores, {memory:.0f} GiB"
    return f"{machine}; Python {platform.python_version()}, {packages}"


def main():
    every = moments, solvers, model, downlink, design, proof, sweeps, paper, start, growth
    parts = {part.__name__: part for part in every}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART")
    chosen = parser.parse_args().parts or list(parts)
    if unknown := set(chosen) - set(parts):
        parser.error(f"unknown part {unknown.pop()}; choose from {', '.join(parts)}")
    print(f"{hardware()}\n\n| Work | Measured | Baseline |\n|---|---|---|")
    for part in chosen:
        for row in parts[part]():
            print(f"| {' | '.join(row)} |", flush=True)


if __name__ == "__main__":
    main()
