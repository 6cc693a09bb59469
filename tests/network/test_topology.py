import networkx as nx
import numpy as np
import pytest

import lsfd_opt as lo


def test_queries_on_a_torus():
    network = lo.Scenario(cells=25, users_per_cell=2).drop(0)
    topology = network.topology
    assert topology.neighbours(0) == [1, 4, 5, 20]
    for bs in range(25):
        steps = [min(x, 5 - x) for x in divmod(bs, 5)]
        assert topology.hops(0, bs) == sum(steps)
        assert (bs in topology.cells_within(0, 2)) == (sum(steps) <= 2)
    assert topology.users_of(1) == topology.served_by(1) == [2, 3]
    assert topology.users_of(0, hops=1) == [0, 1, 2, 3, 8, 9, 10, 11, 40, 41]
    assert topology.pilot_sharers(1) == list(range(3, 50, 2))
    assert topology.cluster(7) == list(range(25))
    assert np.flatnonzero(network.within_hops(1)[:, 0]).tolist() == [0, 1, 4, 5, 20]
    assert nx.is_frozen(network.graph)


@pytest.mark.parametrize(
    ("fields", "degrees"),
    [
        ({"cells": 1}, {0}),
        ({"cells": 4}, {2}),
        ({"cells": 9, "wraparound": False}, {2, 3, 4}),
        ({"cells": 100, "wraparound": False}, {2, 3, 4}),
        ({"cells": 80, "rows": 1, "wraparound": False}, {1, 2}),
        ({"cells": 12, "rows": 3}, {4}),
        *[({"layout": "hexagonal", "cells": n}, {6}) for n in (7, 19, 37)],
        ({"layout": "hexagonal", "cells": 7, "wraparound": False}, {3, 6}),
    ],
)
def test_neighbour_counts(fields, degrees):
    network = lo.Scenario(users_per_cell=1, **fields).drop(0)
    assert {len(network.topology.neighbours(bs)) for bs in range(network.stations)} == degrees


@pytest.mark.parametrize(
    "fields",
    [
        {"cells": 16, "pilot_reuse": 2},
        {"cells": 16, "pilot_reuse": 4},
        {"cells": 9, "pilot_reuse": 3},
        {"layout": "hexagonal", "cells": 19, "pilot_reuse": 3, "wraparound": False},
        {"layout": "hexagonal", "cells": 37, "pilot_reuse": 7},
    ],
)
def test_neighbours_never_share_a_reused_pilot(fields):
    network = lo.Scenario(users_per_cell=2, **fields).drop(0)
    assert network.pilots == len(set(network.pilot)) == 2 * fields["pilot_reuse"]
    for user, home in enumerate(network.cell):
        others = network.cell[network.topology.pilot_sharers(user)]
        assert not set(others) & set(network.topology.neighbours(home))
        assert network.topology.cluster(user) == sorted([home, *others])


def test_clusters_follow_the_serving_edges():
    gain = np.array([[4, 1, 2], [3, 5, 1], [1, 2, 6.0]])[..., None, None]
    cellular = lo.Network.from_covariance(gain, cell=[0, 1, 2], pilot=[0, 0, 1])
    assert lo.closed_form(cellular).output.tolist() == [[0, 0, -1], [1, 1, -1], [-1, -1, 2]]
    serving = [[1, 0, 1], [1, 1, 0], [0, 1, 1]]
    free = lo.Network.from_covariance(gain, pilot=[0, 0, 1], serving=serving)
    assert lo.closed_form(free).output.tolist() == [[0, -1, 1], [2, 3, -1], [-1, 4, 5]]
    assert np.array_equal(free.strongest(1), np.eye(3))
    assert np.array_equal(free.strongest(3), serving)
    with pytest.raises(lo.InputError, match="bs must be from 0 to 2"):
        free.topology.neighbours(3)
    with pytest.raises(lo.InputError, match="no positions"):
        _ = free.distance_m


def test_the_outputs_are_the_graphs_serving_edges():
    network = lo.Scenario(layout="cell-free", cells=9, users=6, pilots=2, antennas=2).drop(1)
    edges = {(a[1], b[1]) for a, b, kind in network.graph.edges(data="kind") if kind == "serving"}
    assert edges == set(map(tuple, np.argwhere(lo.closed_form(network).output >= 0).tolist()))
