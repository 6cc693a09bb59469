"""Speed and memory against their targets: python validation/benchmark.py [PART ...]

The parts are moments, solvers, sweeps, start, growth and paper. All of them take about 20
minutes, most of it in paper. Run it on an idle Linux or macOS machine.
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


def moments():
    for antennas, target, repeats in ((200, 25, 9), (1000, 150, 1)):
        dense = workload("closed_form", antennas, "dense", repeats)[0][0]
        fast = workload("closed_form", antennas, "auto", 9)[0][0]
        measured = f"{dense / fast:.0f}x dense ({1e3 * fast:.1f} ms against {1e3 * dense:.0f} ms)"
        yield f"MMSE closed form, M={antennas}", measured, f"{target}x", dense / fast >= target
    for correlation in (0.5, 0.99):
        small, large = (workload("closed_form", m, "auto", 3, correlation)[0] for m in (512, 4096))
        slower, bigger = (b / a for a, b in zip(small, large, strict=True))
        measured = f"time {slower:.0f}x (to {large[0]:.2f} s), memory {bigger:.1f}x"
        name = f"From M=512 to 4096, correlation {correlation}"
        yield name, measured, "64x, 8x", slower <= 64 and bigger <= 8


def solvers():
    ascent, wmmse = workload("ascent_and_wmmse", 40)[0]
    measured = f"{wmmse / ascent:.0f}x ({25 * ascent:.1f} ms against {25 * wmmse:.0f} ms)"
    yield "`max_sum_se` from one start against WMMSE", measured, "10x", wmmse / ascent >= 10
    for cells, per_cell, drops, target in ((4, 5, 15, 0.1), (16, 10, 5, 2)):
        compiled, rebuilt = workload("model_max_min", cells, per_cell, drops)[0]
        measured = f"{compiled:.2g} s (rebuilt at every step: {rebuilt:.2g} s)"
        yield (
            f"`Model` max-min, {cells * per_cell} users",
            measured,
            f"{target} s",
            compiled <= target,
        )
    large = {"cells": 100, "users_per_cell": 20, "antennas": 64}
    for optimiser in ("max_sum_se", "max_min_se"):
        seconds, peak = workload("scenario_to_solution", optimiser, large, one_core=False)
        name = f"100 cells x 20 users, M=64, to `{optimiser}`"
        yield name, f"{seconds:.1f} s, {peak:.2f} GB", "5 s, 1 GB", seconds <= 5 and peak < 1
    cell_free = {"layout": "cell-free", "cells": 400, "antennas": 4, "users": 100}
    seconds, _ = workload("scenario_to_solution", "max_min_se", cell_free, one_core=False)
    yield "Cell-free, 400 x 4 antennas, 100 users, max-min", f"{seconds:.2f} s", "2 s", seconds <= 2


def sweeps():
    one, two = (workload("twelve_schemes", 3000, workers)[0] for workers in (1, 2))
    yield "A paper drop in a sweep, 12 schemes", f"{one / 3:.1f} ms", "25 ms", one / 3 <= 25
    yield "Two workers against one, 3000 drops", f"{one / two:.2f}x", "1.8x", one / two >= 1.8


def start():
    commands = {
        "`import lsfd_opt`": ("-c", "import lsfd_opt"),
        "`--help`": ("-m", "lsfd_opt", "--help"),
    }
    table = Path(__file__).parent / "reference" / "paper-c05.csv"
    commands["`solve paper-c05.csv`"] = ("-m", "lsfd_opt", "solve", table)
    for (name, command), target in zip(commands.items(), (0.5, 0.5, 1), strict=True):
        seconds = statistics.median(process(*command)[1] for _ in range(5))
        yield name, f"{seconds:.2f} s", f"{target} s", seconds <= target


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
        yield name, f"{before:.3g} to {after:.3g} s, {low:.2f} to {high:.2f} GB", "", None


def paper():
    for figures, target in (([f"fig{n}" for n in range(3, 10)], 60), (["fig10"], 480)):
        with tempfile.TemporaryDirectory() as out:
            _, seconds, peak = process("-m", "lsfd_opt", "reproduce", *figures, "--out", out)
        name = f"`reproduce` {' to '.join(dict.fromkeys((figures[0], figures[-1])))}"
        measured = f"{seconds:.0f} s, {peak:.2f} GB a process"
        yield name, measured, f"{target} s, 1 GB", seconds <= target and peak < 1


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
    parts = {part.__name__: part for part in (moments, solvers, sweeps, paper, start, growth)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART")
    chosen = parser.parse_args().parts or list(parts)
    if unknown := set(chosen) - set(parts):
        parser.error(f"unknown part {unknown.pop()}; choose from {', '.join(parts)}")
    print(f"{hardware()}\n\n| Work | Measured | Target | Met |\n|---|---|---|---|")
    verdicts = []
    for part in chosen:
        for name, measured, target, met in parts[part]():
            verdicts.append({True: "yes", False: "NO", None: ""}[met])
            print(f"| {name} | {measured} | {target} | {verdicts[-1]} |", flush=True)
    return int("NO" in verdicts)


if __name__ == "__main__":
    sys.exit(main())
