import dataclasses
import pickle

import numpy as np
import pytest
from scipy import stats

import lsfd_opt as lo
from tests.support import close


def shadowing_db(network):
    return 10 * np.log10(network.gain) - 96 + 148.1 + 37.6 * np.log10(network.distance_m / 1000)


def test_paper_layout_and_wraparound():
    network = lo.Scenario().drop(1)
    assert network.stations_m.tolist() == [[250, 250], [750, 250], [250, 750], [750, 750]]
    direct = network.users_m - network.stations_m[:, None]
    wrapped = (direct + 500) % 1000 - 500
    close(network.distance_m, np.hypot(*wrapped.T).T)
    close(network.angle_deg, np.degrees(np.arctan2(wrapped[..., 1], wrapped[..., 0])))
    flat = lo.Scenario(wraparound=False).drop(1)
    close(flat.distance_m, np.hypot(*direct.T).T)


@pytest.mark.parametrize(
    "fields",
    [
        {},
        {"cells": 6, "rows": 2},
        {"layout": "hexagonal", "cells": 19},
        {"layout": "positions", "stations_m": [[100, 100], [800, 300], [400, 900]]},
    ],
)
def test_users_lie_in_their_cell_and_hear_it_best(fields):
    network = lo.Scenario(users_per_cell=30, **fields).drop(2)
    assert (network.distance_m.argmin(axis=0) == network.cell).all()
    assert (network.gain.argmax(axis=0) == network.cell).all()
    assert network.distance_m.min() >= 35
    assert network.cell.tolist() == sorted(list(range(network.stations)) * 30)


@pytest.mark.parametrize("cells", [7, 19, 37])
def test_hexagonal_wraparound_makes_every_cell_alike(cells):
    network = lo.Scenario(layout="hexagonal", cells=cells, users_per_cell=8).drop(1)
    layout = network.layout
    between = np.sort(abs(layout.offsets(layout.stations)), axis=1)
    close(between, np.tile(between[0], (cells, 1)), atol=1e-6)
    lattice = np.mgrid[-3:4, -3:4].reshape(2, -1).T @ layout.periods
    images = layout.stations[:, None, None] + lattice
    close(network.distance_m, abs(network.user_points[:, None] - images).min(axis=2))


def test_shadowing_and_positions_have_the_right_laws():
    drops = [lo.Scenario(users_per_cell=50).drop(0, index=i) for i in range(20)]
    others, home_rank, radius = [], [], []
    for network in drops:
        z, home = shadowing_db(network), np.arange(4)[:, None] == network.cell
        others += z[~home].tolist()
        gain_db = 10 * np.log10(network.gain)
        lead = gain_db.T[home.T] - np.where(home, -np.inf, gain_db).max(axis=0)
        own = z.T[home.T]
        home_rank += (stats.norm.sf(own / 7) / stats.norm.sf((own - lead) / 7)).tolist()
        radius += network.distance_m[home].tolist()
    assert stats.kstest(others, stats.norm(0, 7).cdf).pvalue > 1e-3
    assert stats.kstest(home_rank, "uniform").pvalue > 1e-3
    share = np.pi * (200**2 - 35**2) / (500**2 - np.pi * 35**2)
    assert stats.binomtest(int((np.array(radius) < 200).sum()), len(radius), share).pvalue > 1e-3


def test_a_drop_depends_only_on_seed_index_and_geometry():
    one = lo.Scenario().drop(3, index=2)
    assert np.array_equal(one.gain, lo.Scenario(antennas=8, correlation=0).drop(3, index=2).gain)
    assert not np.array_equal(one.gain, lo.Scenario().drop(3, index=1).gain)
    assert not np.array_equal(one.gain, lo.Scenario().drop(2, index=3).gain)
    assert one.topology is lo.Scenario().drop(4).topology
    assert pickle.loads(pickle.dumps(lo.Scenario(cells=9))) == lo.Scenario(cells=9)


def test_cell_free_pilots_and_clusters():
    network = lo.Scenario(layout="cell-free", cells=30, users=14, pilots=4, antennas=2).drop(1)
    gain, pilot = network.gain, network.pilot
    assert pilot[:4].tolist() == [0, 1, 2, 3]
    for n in range(4, 14):
        heard = [gain[network.cell[n], :n][pilot[:n] == t].sum() for t in range(4)]
        assert pilot[n] == np.argmin(heard)
    for bs, n in np.ndindex(gain.shape):
        strongest = gain[bs, n] == gain[bs, pilot == pilot[n]].max()
        assert network.serving[bs, n] == (strongest or gain[:, n].argmax() == bs)


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"antenas": 3}, "Did you mean 'antennas'"),
        ({"layout": "hexagon"}, "Did you mean 'hexagonal'"),
        ({"antennas": 2.5}, "whole number"),
        ({"antennas": True}, "must be a number"),
        ({"correlation": 1.1}, "from 0 to 1"),
        ({"noise_dbm": float("nan")}, "noise_dbm"),
        ({"max_power_mw": -1}, "max_power_mw"),
        ({"wraparound": "false"}, "true or false"),
        ({"cells": 6}, "give rows"),
        ({"cells": 6, "rows": 4}, "divisor"),
        ({"los_phase": "known"}, "no effect"),
        ({"users_m": [[1, 1]], "users_per_cell": 2}, "not both"),
        ({"layout": "cell-free", "users": 10**7}, "GB of memory|at most"),
        ({"cells": 1, "users_per_cell": 10**6, "coherence": 10**7}, "GB of memory|at most"),
        ({"layout": "hexagonal", "cells": 4}, "7, 19, 37"),
        ({"users_per_cell": 200}, "fill the coherence block"),
        ({"pilots": 3}, "at least"),
        ({"users": 7}, "no effect"),
        ({"fading": "local-scattering", "correlation": 0.3}, "no effect"),
        ({"layout": "positions"}, "needs stations_m"),
        ({"layout": "positions", "stations_m": [[0, 2000]]}, "side_m"),
        ({"layout": "positions", "stations_m": [[1, 1], [1, 1]]}, "twice"),
        ({"layout": "positions", "stations_m": [[5, 5]], "side_m": 10}, "no room"),
        ({"layout": "hexagonal", "cells": 7, "pilot_reuse": 3}, "has 7 groups"),
        ({"cells": 10**6}, "GB of memory"),
    ],
)
def test_bad_scenarios(fields, message):
    with pytest.raises(lo.InputError, match=message):
        lo.Scenario(**fields).drop(0)


def test_replace_is_checked_too():
    with pytest.raises(lo.InputError, match=r"max_power_mw\[1\] is -1"):
        dataclasses.replace(lo.Scenario(cells=1, users_per_cell=2).drop(0), max_power_mw=[1, -1])
