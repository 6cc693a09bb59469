"""Right input gets no warning, on 200 simulations and 200 sweeps: pytest validation

The suite treats every warning as an error.
"""

import numpy as np
import pytest

import lsfd_opt as lo


def scenario_of(number):
    """From one antenna to eight, with and without a line of sight, cellular and cell-free."""
    rng = np.random.default_rng(number)
    fields = {"antennas": int(rng.choice([1, 2, 4, 8])), "correlation": rng.choice([0, 0.5, 0.9])}
    if number % 3 == 0:
        fields |= {"rician_factor_db": 5, "los_phase": rng.choice(["fixed", "known", "unknown"])}
    if number % 4 == 0:
        return lo.Scenario(users_per_cell=1, **fields)
    return lo.Scenario(layout="cell-free", cells=5, users=4, pilots=2, **fields)


@pytest.mark.parametrize("number", range(200))
def test_a_simulation(number):
    network = scenario_of(number).drop(number)
    samples = (20, 137, 1000, 3000)[number // 4 % 4]

    def draw(rng, count):
        h, v = lo.draw_channels(network, count, seed=rng)
        innovation, _ = lo.draw_channels(network, count, seed=rng)
        if number % 2:  # Unit norm, so that the noise is constant but for rounding.
            v /= np.linalg.norm(v, axis=3, keepdims=True)
        gain = v.conj() @ (0.8 * h + 0.6 * innovation).mT
        noise = (abs(v) ** 2).sum(axis=3) * network.serving
        if number % 5:
            return gain, noise
        return gain, noise, 0.1 * abs(v) ** 2 @ abs(h.mT) ** 2

    # The distortion of few antennas, or along a line of sight, looks like a user's own.
    looks_shared = number % 5 == 0 and (network.antennas <= 2 or network.los is not None)
    options = {"correlated": False} if looks_shared else {}
    assert lo.Moments.from_simulation(draw, samples=samples, seed=number, **options).samples
    gain, noise, *_ = draw(np.random.default_rng(number), samples)
    assert lo.Moments.from_samples(gain, noise).samples
    h, _ = lo.draw_channels(network, 10 * network.antennas, seed=number)
    assert lo.Network.from_samples(h, noise_dbm=0).users == 4


@pytest.mark.parametrize("number", range(200))
def test_a_sweep_that_is_resumed_with_other_rounding(number, tmp_path):
    def drawing(rounding):
        def draw_network(rng):
            drop = scenario_of(number).drop(rng)
            gain = drop.gain * (1 + rounding * rng.normal(size=drop.gain.shape))
            options = {"pilot": drop.pilot, "antennas": drop.antennas, "noise_dbm": 0}
            return lo.Network.from_gains(gain, angle_deg=drop.angle_deg, serving="all", **options)

        return draw_network

    control = ("max-min", "sum-se", "proportional-fair", "full-power")[number // 2 % 4]
    options = {"direction": ("uplink", "downlink")[number % 2], "out": tmp_path, "workers": 1}
    for rounding, drops in ((0, 3), (1e-15, 4)):
        results = lo.sweep(drawing(rounding), [f"mmse/mr/lsfd/{control}"], drops=drops, **options)
        assert len(results) == drops
