"""Which users interfere coherently with each other."""

import numpy as np

from lsfd_opt.inputs import Array


def coherent_groups(mean_gain: Array, output: Array, pilot: Array) -> Array:
    """The pilots [user], merged wherever a user's output has a mean for a user on another.

    `mean_gain` and `output` are as in `Moments`. Users who take the same output are merged too.
    """
    is_taken = output >= 0
    taken = output[is_taken]
    _, takers = np.nonzero(is_taken)
    representative = np.zeros(len(mean_gain), int)  # For each output, one user who takes it.
    representative[taken] = takers
    rows, heard = np.nonzero((mean_gain != 0) & (pilot[representative, None] != pilot))

    # Pairs of users who belong together.
    first = np.concatenate([representative[rows], representative[taken]])
    second = np.concatenate([heard, takers])
    if np.array_equal(pilot[first], pilot[second]):
        return pilot
    return _merged_pilots(pilot, first, second)


def _merged_pilots(pilot: Array, first: Array, second: Array) -> Array:
    """Each user's component, in the graph that joins the pilots of users first[i] and second[i]."""
    from scipy.sparse import coo_array, csgraph

    pilots, node = np.unique(pilot, return_inverse=True)
    edges = (node[first], node[second])
    graph = coo_array((np.ones(len(first)), edges), shape=(len(pilots), len(pilots)))
    _, component = csgraph.connected_components(graph, directed=False)
    return np.asarray(component[node])
