"""False alarms and the smallest mistakes of compare_moments: python validation/moment_mistakes.py

Each formula is compared with 1000 samples, on drops of the paper's scenario. Zero forcing has a
closed form only without correlation. Exits with 1 on a false alarm, or if a d that is 20% off, or
a count of up to 100 antennas that is off by one, is caught on under 95% of drops.
"""

import argparse
import sys
from pathlib import Path

import numpy as np

import lsfd_opt as lo
from lsfd_opt import progress

sys.path.insert(0, str(Path(__file__).parents[1]))
from tests.checks.closed_forms import zero_forcing_moments

WANTED = 0.95
SIZES = (0.9, 0.7, 0.5, 0.3, 0.2, 0.1, 0.05, 0.03, 0.02, 0.01, 0.005, 0.003)
ANTENNAS = (32, 100, 200)
TERMS = {"b": "mean gain b", "c": "variance c", "d": "noise d"}


def maximum_ratio(network):
    moments = lo.closed_form(network)
    terms = (moments.mean_gain, moments.variance, moments.noise)
    return {name: x[moments.output] for name, x in zip(TERMS, terms, strict=True)}


FORMULAS = {"mr": (maximum_ratio, {}), "zf": (zero_forcing_moments, {"correlation": 0})}


def failures(terms, simulated):
    report = lo.compare_moments(lo.Moments.from_arrays(*terms.values()), simulated)
    return [check for check in report.checks if not check.passed]


def mistaken(terms, name, place, factor):
    values = terms[name].copy()
    values[place] *= factor
    return terms | {name: values}


def smallest_mistake(terms, simulated, name, place, sign):
    """The last of SIZES down to which every mistake is caught."""
    smallest = np.inf
    for size in SIZES:
        if not failures(mistaken(terms, name, place, 1 + sign * size), simulated):
            break
        smallest = size
    return smallest


def one_drop(combiner, antennas, seed):
    """Whether each event happened, and the smallest mistake of each kind."""
    formula, fields = FORMULAS[combiner]
    network = lo.Scenario(antennas=antennas, **fields).drop(seed)
    simulated = lo.monte_carlo(network, combiner=combiner, seed=seed)
    terms = formula(network)
    rng = np.random.default_rng(seed)
    sign = rng.choice([-1, 1])
    bs, user = rng.choice(np.argwhere(terms["d"] > 0))
    miscounted = formula(lo.Scenario(antennas=antennas + sign, **fields).drop(seed))
    by_count = failures(miscounted, simulated)
    by_noise = failures(mistaken(terms, "d", (bs, user), 1 + 0.2 * sign), simulated)
    link = f"noise d at station {bs} for user {user}"
    events = {
        "false alarm": bool(failures(terms, simulated)),
        "one d 20% off": bool(by_noise),
        "  and only it named": [check.where.split(":")[0] for check in by_noise] == [link],
        "  and called common": any("common" in check.where for check in by_noise),
        "antennas off by one": bool(by_count),
        "  and said to be common": any("common" in check.where for check in by_count),
    }
    if antennas != 100:
        return events, {}
    places = {
        "one b": ("b", (bs, user, rng.choice(np.flatnonzero(terms["b"][bs, user])))),
        "one c": ("c", (bs, user, rng.integers(network.users))),
        "one d": ("d", (bs, user)),
    }
    places |= {f"every {name}": (name, ...) for name in TERMS}
    return events, {
        kind: smallest_mistake(terms, simulated, name, place, sign)
        for kind, (name, place) in places.items()
    }


def study(combiner, antennas, drops):
    """Print one setting's results, and return whether they meet the targets."""
    results = []
    with progress.bar(f"{combiner}, {antennas} antennas", drops) as bar:
        for seed in range(drops):
            results.append(one_drop(combiner, antennas, seed))
            bar.update()
    events, mistakes = zip(*results, strict=True)
    counts = {name: sum(each[name] for each in events) for name in events[0]}
    print(f"{combiner}, {antennas} antennas, {drops} drops")
    for name, count in counts.items():
        print(f"  {name:26} {count}")
    for kind in mistakes[0]:
        sizes = [each[kind] for each in mistakes]
        half, most = np.quantile(sizes, [0.5, WANTED], method="inverted_cdf")
        print(f"  {kind:26} {most:.1%} on 95% of drops, {half:.1%} on half", flush=True)
    sharp = counts["one d 20% off"] >= WANTED * drops
    if antennas <= 100:
        sharp = sharp and counts["antennas off by one"] >= WANTED * drops
    return sharp and not counts["false alarm"]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--drops", type=int, default=200)
    drops = parser.parse_args().drops
    met = [study(combiner, antennas, drops) for combiner in FORMULAS for antennas in ANTENNAS]
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main())
