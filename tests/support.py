"""Reference data, random networks, and literal transcriptions of the paper's formulas."""

import functools
import json
from pathlib import Path

import numpy as np
from hypothesis import strategies as st

import lsfd_opt as lo

ROOT = Path(__file__).parents[1]
REFERENCE = ROOT / "validation" / "reference"
SAMPLES = ROOT / "tests" / "samples"
CASES = ROOT / "tests" / "cases"
PHASES = ["fixed", "known", "unknown"]
TABLES = ["paper-c05", "paper-c08", "uncorrelated", "nine-cells"]
ESTIMATORS = ["mmse", "ew-mmse", "ls"]
# An ascent stops within 1e-8 of a flat top. That fixes single SEs to about its root, in bit/s/Hz.
STATIONARY_SE = 1e-3
seeds = st.integers(0, 2**32 - 1)


def close(actual, desired, rtol=1e-9, atol=0):
    np.testing.assert_allclose(actual, desired, rtol=rtol, atol=atol, equal_nan=False)


def expected(name):
    return json.loads((REFERENCE / f"{name}.json").read_text())


@functools.cache
def reference_network(name):
    if name == "general-covariance":
        return lo.load_network(REFERENCE / f"{name}.npz")
    if "book" in name:
        return lo.load_network(REFERENCE / f"{name}.mat")
    fields = {key: expected(name)[key] for key in ("antennas", "correlation")}
    return lo.load_network(REFERENCE / f"{name}.csv", **fields)


def reference_arrays(name):
    return dict(np.load(REFERENCE / f"{name}.npz"))


def array_network(name, phase=None, pilot_power="pilot_power_mw"):
    """A reference case of the downlink, line of sight or centralised combining."""
    x = reference_arrays(name)
    return lo.Network.from_covariance(
        x["covariance"],
        **{key: x.get(key) for key in ("pilot", "cell", "serving", "los")},
        los_phase=phase,
        pilot_power_mw=x[pilot_power],
        max_power_mw=x.get("max_power_mw", x["power_mw"]),
    )


def agrees(solution, theirs):
    """Within five times the root sum of squares of both standard errors."""
    allowed = 5 * np.hypot(solution.se_standard_error, theirs["standard_error"])
    return (abs(solution.se - theirs["se"]) <= allowed).all()


def covariances(network):
    return np.array([network.covariance(bs) for bs in range(network.stations)])


def random_network(seed, *, spread_db=30, cell_free=None, antennas=None):
    """Any covariances, unequal cells and powers, missing links, shared pilots within a cell."""
    rng = np.random.default_rng(seed)
    stations, users = rng.integers(1, 10), rng.integers(1, 8)
    size = antennas or rng.integers(1, 5)
    factor = rng.standard_normal((stations, users, size, 2 * rng.integers(1, 4))).view(complex)
    gain = 10 ** (spread_db * (rng.random((stations, users)) - 1) / 10)
    home = gain == gain.max(axis=0)
    gain *= home | (rng.random(gain.shape) > 0.1)
    cell_free = rng.random() < 0.5 if cell_free is None else cell_free
    return lo.Network.from_covariance(
        gain[..., None, None] * factor @ factor.conj().swapaxes(2, 3),
        pilot=rng.integers(0, 3, users),
        serving=home | (rng.random(gain.shape) < 0.8) if cell_free else None,
        pilot_power_mw=rng.uniform(10, 200, users),
        max_power_mw=rng.uniform(10, 200, users),
    )


def edge_networks():
    """Legal but unusual networks."""
    base = {"users_per_cell": 2, "antennas": 16}
    changes = {
        "one cell": {"cells": 1},
        "one user": {"cells": 1, "users_per_cell": 1},
        "one antenna": {"antennas": 1},
        "correlation 0": {"correlation": 0},
        "correlation 1": {"correlation": 1},
    }
    networks = {name: lo.Scenario(**base | change).drop(1) for name, change in changes.items()}
    usual = lo.Scenario(**base).drop(1)
    matrices, first = covariances(usual), np.arange(8) == 0

    def rebuilt(scale=1.0, **options):
        scaled = matrices * (scale * np.ones((4, 8)))[:, :, None, None]
        return lo.Network.from_covariance(scaled, cell=usual.cell, pilot=usual.pilot, **options)

    networks["missing links"] = rebuilt(1 - np.eye(4, 8))
    networks["unheard user"] = rebuilt(~first)
    networks["zero power"] = rebuilt(max_power_mw=200 * ~first)
    networks["zero pilot power"] = rebuilt(pilot_power_mw=200 * ~first)
    networks["120 dB"] = rebuilt(np.logspace(3, -9, 8) / usual.gain.max(axis=0))
    return networks


def literal_sinr(moments, power, weights):
    """Theorem 2's SINR, sum by sum."""
    sinr = np.zeros(moments.users)
    for n in range(moments.users):
        taken = [(weights[bs, n], o) for bs, o in enumerate(moments.output[:, n]) if o >= 0]
        coherent = [
            power[j] * abs(sum(np.conj(a) * moments.mean_gain[o, j] for a, o in taken)) ** 2
            for j in range(moments.users)
        ]
        rest = sum(abs(a) ** 2 * (moments.variance[o] @ power + moments.noise[o]) for a, o in taken)
        if coherent[n]:
            sinr[n] = coherent[n] / (sum(coherent[:n]) + sum(coherent[n + 1 :]) + rest)
    return sinr


def weighted_sum_se(decoder, priority, power):
    return priority @ decoder.se(decoder.at(power).sinr)
