"""A seed draws the samples that it drew in version 0.4.0, for every sampler.

Each sampler has several chunks in each batch, so that a change in the size of a chunk shows. Where
one takes eigenvectors, whose phases depend on the processor, the fading is uncorrelated.
"""

import numpy as np
import pytest

import lsfd_opt as lo
from tests.support import close

# Other samples would move each figure by 1e-4 or more. Only rounding may differ.
DOUBLE_PRECISION = 1e-8
SINGLE_PRECISION = 1e-5


def one_cell(**fields):
    return lo.Scenario(**{"cells": 1, "users_per_cell": 8, "antennas": 24} | fields).drop(1)


def cell_free():
    fields = {"cells": 2, "users": 8, "pilots": 4, "antennas": 12, "correlation": 0}
    return lo.Scenario(layout="cell-free", serving="all", **fields).drop(1)


def first_ses(moments):
    return lo.evaluate(moments).se[:2]


def observations():
    return first_ses(lo.monte_carlo(one_cell(), combiner="rzf", samples=30_000, seed=3))


def observations_in_single_precision():
    network = one_cell(users_per_cell=16, antennas=256, pilot_power_mw=1, max_power_mw=1)
    return first_ses(lo.monte_carlo(network, combiner="mr", samples=1500, seed=3))


def line_of_sight():
    network = one_cell(users_per_cell=16, correlation=0, rician_factor_db=0, los_phase="unknown")
    return first_ses(lo.monte_carlo(network, combiner="mr", samples=28_000, seed=3))


def channel_samples():
    angle = np.arange(240 * 16 * 24).reshape(240, 1, 16, 24) ** 2 % 1009
    with pytest.warns(lo.LsfdWarning, match="239 samples of a link, without repeats"):
        network = lo.Network.from_samples(np.exp(1j * angle), noise_dbm=0)
    return first_ses(lo.monte_carlo(network, combiner="mr", samples=28_000, seed=3))


def team():
    network = lo.Scenario(cells=1, users_per_cell=2, antennas=128, correlation=0).drop(1)
    return first_ses(lo.monte_carlo(network, combiner="team-mmse", samples=21_000, seed=3))


def many_stations():
    """Few of them serve each user, so that combining takes little time."""
    gain = 1 / (1 + np.arange(100)[:, None] * np.array([1, 2]))
    serving = np.tile(np.arange(100)[:, None] < 2, 2)
    return lo.Network.from_gains(gain, antennas=1, noise_dbm=0, serving=serving)


def centralised():
    return first_ses(lo.monte_carlo(many_stations(), combiner="c-mmse", samples=53_000, seed=3))


def instantaneous_centralised():
    return lo.instantaneous_se(many_stations(), combiner="p-mmse", samples=53_000, seed=3).se


def instantaneous_at_home():
    network = one_cell(users_per_cell=16, correlation=0)
    return lo.instantaneous_se(network, combiner="mr", samples=28_000, seed=3).se[:2]


def drawn_channels():
    channel, estimate = lo.draw_channels(cell_free(), 6000, seed=3)
    return abs(np.array([channel[-1, -1, -1, -1], estimate[-1, -1, -1, -1]]))


def own_simulation(users, samples):
    def draw(rng, count):
        return 1 + rng.random((count, users, users)), rng.random((count, users))

    return first_ses(lo.Moments.from_simulation(draw, samples=samples, seed=3))


def own_simulation_of_few_users():
    return own_simulation(users=2, samples=3000)


def own_simulation_of_many_users():
    return own_simulation(users=150, samples=500)


def cross_check(users=4, samples=1000):
    """It has 50 batches, so several chunks in each take long. That case is in validation/."""
    network = one_cell(users_per_cell=users, antennas=1)
    downlink = lo.Downlink(lo.closed_form(network))
    report = lo.cross_check(downlink, optimisers=False, network=network, samples=samples, seed=3)
    return report.checks[0].error, report.checks[-1].error


def sweep():
    scenario = lo.Scenario(users_per_cell=1, antennas=4)
    options = {"drops": 2, "seed": 3, "samples": 100, "fresh_samples": 100, "workers": 1}
    return lo.sweep(scenario, ["mmse/rzf/lsfd/full-power"], **options)["min_se"]


RELEASED = {
    observations: [0.17632942681, 6.1828829689],
    observations_in_single_precision: [0.09421766362, 2.0122972249],
    line_of_sight: [0.2522549441, 2.2715538041],
    channel_samples: [1.2636971444, 1.2622283673],
    team: [0.76780997482, 6.8984809298],
    centralised: [4.3058924334, 4.0810611454],
    instantaneous_centralised: [5.3048237363, 5.0907938145],
    instantaneous_at_home: [0.52427214803, 2.551383798],
    drawn_channels: [0.76994377999, 0.75775738086],
    own_simulation_of_few_users: [0.94293583422, 0.94711956547],
    own_simulation_of_many_users: [0.0095547783804, 0.0092426016555],
    cross_check: [1.4317934617, 1.2292589249],
    sweep: [0.064497624756, 0.14833799865],
}


@pytest.mark.parametrize("case", RELEASED, ids=lambda case: case.__name__)
def test_a_seed_gives_the_released_result(case):
    is_single = case is observations_in_single_precision
    close(case(), RELEASED[case], SINGLE_PRECISION if is_single else DOUBLE_PRECISION)
