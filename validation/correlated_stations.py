"""Correlated stations: python validation/correlated_stations.py [PART ...]

The parts are formulas, checks, samples and size. Together they take about five minutes.
"""

import resource
import sys
import time
import warnings
from pathlib import Path

import numpy as np

import lsfd_opt as lo

sys.path.insert(0, str(Path(__file__).parents[1]))
from tests.moments.support import distorting_users, gaussian, random_correlated
from tests.moments.test_correlated import check_downlink, check_the_optimisers, check_uplink


def formulas():
    for seed in range(100):
        check_uplink(seed)
        check_downlink(seed)
        check_the_optimisers(*random_correlated(seed), downlink=seed % 2, quick=True)
    print("100 random cases agree with the literal formulas and cone programs, in both directions.")


def checks(cases=200, samples=5000):
    """Each user's distortion multiplies all its gains, which adds (1 - kappa) b0 b0^H to q."""
    failed = {"right": 0, "left out": 0, "30% too small": 0}
    for seed in range(cases):
        rng = np.random.default_rng(seed)
        stations, users, kappa = rng.integers(3, 13), rng.integers(2, 5), rng.uniform(0.8, 0.95)
        b0 = gaussian(rng, stations, users, users) * (0.3 + np.eye(users))
        c0 = rng.uniform(0.1, 1, b0.shape)
        d = np.ones((stations, users))
        gain = b0 + np.sqrt(c0) * gaussian(rng, samples, *b0.shape)
        gain *= np.sqrt(kappa) + np.sqrt(1 - kappa) * gaussian(rng, samples, 1, 1, users)
        with warnings.catch_warnings(action="ignore"):
            sampled = lo.Moments.from_samples(gain, d + np.zeros((samples, 1, 1)), correlated=True)
        diagonal = np.eye(stations)[:, :, None, None]
        for name, share in zip(failed, (1, 0, 0.7), strict=True):
            shared = (1 - kappa) * b0[:, None] * b0.conj() * np.where(diagonal, 1, share)
            formula = lo.Moments.from_arrays(np.sqrt(kappa) * b0, diagonal * c0 + shared, d)
            failed[name] += not lo.compare_moments(formula, sampled).passed
    print(f"Formulas that fail, of {cases}, by their covariance: {failed}")


def samples():
    """Weights are fitted to each part of the samples, and judged on the next part."""
    print("| Stations | 200 samples | 1000 samples | 5000 samples |\n|---|---|---|---|")
    for stations in (4, 12, 36):
        gain, noise = distorting_users(40_000, stations=stations)
        cells = []
        for count in (200, 1000, 5000):
            with warnings.catch_warnings(record=True, action="always") as caught:
                parts = [
                    lo.Moments.from_samples(gain[part], noise[part], correlated=True)
                    for part in np.arange(40_000).reshape(-1, count)
                ]
            read = [lo.evaluate(part) for part in parts]
            pairs = zip(np.roll(parts, 1), read, strict=True)
            achieved = sum(lo.evaluate(fresh, weights=x.weights).sum_se for fresh, x in pairs)
            error = sum(x.sum_se for x in read) / achieved - 1
            cells.append(f"{error:.2%}, {len(caught) / len(parts):.0%} warned")
        print(f"| {stations} | {' | '.join(cells)} |")


def size():
    in_draw = []
    gains = 10 ** np.random.default_rng(0).uniform(-2, -0.5, (100, 20))

    def draw(rng, count):
        start = time.perf_counter()
        h = gains * gaussian(rng, count, 100, 20)
        v = h + 0.03 * gaussian(rng, *h.shape)
        factor = np.sqrt(0.9) + np.sqrt(0.1) * gaussian(rng, count, 1, 20)
        result = v.conj()[..., None] * (h * factor)[:, :, None], abs(v) ** 2
        in_draw.append(time.perf_counter() - start)
        return result

    start = time.perf_counter()
    moments = lo.Moments.from_simulation(draw, samples=5000, correlated=True)
    print(
        f"100 stations, 20 users, 5000 samples: {time.perf_counter() - start - sum(in_draw):.1f} s"
    )
    for name, system in (("Up", moments), ("Down", lo.Downlink(moments, station_power_mw=100))):
        start = time.perf_counter()
        lo.max_min_se(system)
        print(f"{name}link max-min: {time.perf_counter() - start:.1f} s")
    print(f"Peak memory: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6:.2f} GB")


if __name__ == "__main__":
    for name in sys.argv[1:] or ("size", "formulas", "checks", "samples"):
        globals()[name]()
