"""The proof's time beside that of each search alone: python validation/proof_searches.py [DROPS]

Each proof is to 1%, and a time is that of the processor. A search alone is stopped soon after the
proof's time, since it is then not the better one.
"""

import sys
import time
from unittest import mock

import numpy as np

import lsfd_opt as lo
from lsfd_opt import progress
from lsfd_opt.solvers.proof import certificate

SMALL = {"users_per_cell": 3, "antennas": 64}
SCENARIOS = {
    "the paper's": lo.Scenario(),
    "the paper's, 8 users": lo.Scenario(users_per_cell=2),
    "local scattering, 12 users": lo.Scenario(**SMALL, fading="local-scattering"),
    "`correlation=0.9`, 12 users": lo.Scenario(**SMALL, correlation=0.9),
}
LIMIT_S = 15
SEARCHES_FOR = certificate._searches_for


def seconds(moments, which, limit_s):
    """With the searches of the slice `which`. It is infinite if the gap stays open."""
    with mock.patch.object(certificate, "_searches_for", lambda *x: SEARCHES_FOR(*x)[which]):
        start = time.process_time()
        solution = lo.max_sum_se(moments, gap=0.01, time_limit_s=limit_s)
    return time.process_time() - start if solution.optimum == "global" else np.inf


def main():
    drops = int(sys.argv[1]) if sys.argv[1:] else 5
    print("| Network | The proof | The better search alone |\n|---|---|---|")
    for name, scenario in SCENARIOS.items():
        times = []
        for seed in range(drops):
            moments = lo.closed_form(scenario.drop(seed))
            both = seconds(moments, slice(None), LIMIT_S)
            limit_s = min(1.3 * both + 0.1, LIMIT_S)
            alone = [seconds(moments, slice(first, first + 1), limit_s) for first in (0, 1)]
            times.append((both, min(alone)))
        both, alone = np.median(times, axis=0)
        print(f"| {name} | {both:.2g} s | {alone:.2g} s ({both / alone:.2f}x) |", flush=True)


if __name__ == "__main__":
    with progress.hidden():
        main()
